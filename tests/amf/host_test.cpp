// The host's policy, and its hold on a UE's context.
#include "rig.h"

namespace n1n2::test {
namespace {

using amf::PolicyFault;

class Host : public AmfTest {
 protected:
  Host() { config.policy.peer = policy_peer; }

  /// A UE on a new connection, as far as the Security Mode Command.
  void authenticate() {
    ue = {.ran_id = ue.ran_id + 1};
    initial(ue, wire(registration_request()));
    answer_challenge(ue);
  }
  void secure() {
    authenticate();
    complete_security(ue);
  }
  /// Each of the ways in which a decision comes to nothing, after `ask` has caused the question.
  void expect_refusals(const std::function<void()>& ask, const fsm::Response& unusable,
                       const std::string& refusal) {
    const auto refused = [&] {
      EXPECT_EQ(said(), refusal);
      if (refusal.ends_with("UeContextReleaseCommand")) release_complete(ue);
    };
    ask();
    answer(next_call(), services::Problem{});
    refused();
    ask();
    const fsm::SendCall question = next_call();
    give(fsm::ReplyReceived{smf_peer, question.token, unusable});
    EXPECT_EQ(said(), "") << "only the policy's peer decides";
    give(fsm::ReplyReceived{policy_peer, question.token, unusable});
    EXPECT_EQ(last<amf::PolicyFailed>().reason, PolicyFault::unusable);
    refused();
    ask();
    const fsm::SendCall unanswered = next_call();
    expire();
    EXPECT_EQ(last<amf::PolicyFailed>().reason, PolicyFault::silent);
    refused();
    give(fsm::ReplyReceived{policy_peer, unanswered.token, unusable});
    EXPECT_EQ(said(), "") << "a late answer is harmless";
  }
  /// The question is void once its connection is gone.
  void expect_abort(const std::function<void()>& ask) {
    ask();
    const fsm::SendCall question = next_call();
    release_complete(ue);
    answer(question, services::Problem{});
    EXPECT_EQ(said(), "");
    EXPECT_EQ(amf->counts().ues, 0U);
  }

  const std::string reject = "DownlinkNasTransport(RegistrationReject); UeContextReleaseCommand";
};

TEST_F(Host, DecidesOnConnectionsAndTheirIds) {
  config.delegated.connections = true;
  start();
  const auto ask = [&] { initial({.ran_id = ++ue.ran_id}, wire(registration_request())); };
  const amf::ConnectionDecision no_id = {.amf_ue_ngap_id = 0};
  expect_refusals(ask, no_id, "UeContextReleaseCommand");
  ask();
  answer(next_call(), amf::ConnectionDecision{.amf_ue_ngap_id = 0xff'ffff'ffff});
  EXPECT_EQ(expect_ngap<ngap::DownlinkNasTransport>().amf_ue_ngap_id, 0xff'ffff'ffffU);
  ask();
  give(fsm::LinkDown{1});
  EXPECT_EQ(amf->counts().undecided_connections, 0U);
}

TEST_F(Host, DecidesOnAlgorithmsButOnlyAmongTheUes) {
  config.delegated.algorithms = true;
  start();
  using enum security::CipheringAlgorithm;
  const amf::AlgorithmsDecision lacking = {nea3, security::IntegrityAlgorithm::nia2};
  expect_refusals([&] { authenticate(); }, lacking, reject);
  expect_abort([&] { authenticate(); });
  authenticate();
  answer(next_call(), amf::AlgorithmsDecision{nea0, security::IntegrityAlgorithm::nia0});
  EXPECT_EQ(said(), reject);
  authenticate();
  answer(next_call(), amf::AlgorithmsDecision{nea0, security::IntegrityAlgorithm::nia2});
  EXPECT_EQ(take_security_command(ue).selected_nas_security_algorithms.ciphering,
            nas::TypeOfCiphering::ea0);
}

TEST_F(Host, DecidesOnRegistrations) {
  config.delegated.registrations = true;
  config.slices = {Snssai{.sst = 1}, Snssai{.sst = 2}};
  start();
  const amf::RegistrationDecision no_slices = {};
  expect_refusals([&] { secure(); }, no_slices, reject);
  expect_abort([&] { secure(); });
  secure();
  const fsm::SendCall question = next_call();
  amf::RegistrationDecision decision = must_be<amf::DecideRegistration>(question.request).proposal;
  decision.allowed_nssai = {Snssai{.sst = 2}};
  decision.t3512 = fsm::minutes(10);
  answer(question, decision);
  const auto& accept = expect_nas<nas::RegistrationAccept>(ue);
  EXPECT_EQ((*accept.allowed_nssai)[0].sst, 2);
  EXPECT_EQ(nas::to_seconds(*accept.t3512_value), 600U);
}

TEST_F(Host, DecidesOnGutis) {
  config.delegated.gutis = true;
  start();
  const amf::GutiDecision all_ones = {UINT32_MAX};
  expect_refusals([&] { secure(); }, all_ones, reject);
  expect_abort([&] { secure(); });
  secure();
  answer(next_call(), amf::GutiDecision{0xc0ffee});
  EXPECT_EQ(expect_nas<nas::RegistrationAccept>(ue).guti->tmsi, 0xc0ffeeU);
}

TEST_F(Host, DecidesOnSessionsAndTheirSmfs) {
  config.delegated.sessions = true;
  start_with();
  const amf::SessionDecision no_smf = {};
  expect_refusals([&] { ask_for_session(ue, 1); }, no_smf, "DownlinkNasTransport(DlNasTransport)");
  ask_for_session(ue, 1);
  answer(next_call(), amf::SessionDecision{.cause = nas::MmCause::congestion,
                                           .back_off = fsm::Duration(fsm::minutes(10))});
  said();
  EXPECT_EQ(nas::to_seconds(*latest<nas::DlNasTransport>().back_off_timer_value), 600U);
  ask_for_session(ue, 1);
  answer(next_call(),
         amf::SessionDecision{.smf = 42, .s_nssai = {.sst = 1}, .dnn = *Dnn::parse("a")});
  EXPECT_EQ(next_call().peer, 42U);
}

TEST_F(Host, MayHaveTheProposalStandWhenItIsSilent) {
  config.delegated = {true, true, true, true, true};
  config.policy.when_silent = fsm::WhenSilent::use_proposal;
  start();
  initial(ue, wire(registration_request()));
  expire();
  answer_challenge(ue);
  expire();
  complete_security(ue);
  expire();
  expire();
  EXPECT_EQ(said(),
            "InitialContextSetupRequest(RegistrationAccept); DecideConnection; DecideAlgorithms; "
            "DecideRegistration; DecideGuti");
  EXPECT_EQ(events<amf::PolicyFailed>().size(), 4U);
}

TEST_F(Host, ExportsAUeAndImportsItIntoAnotherAmfWithItsCounts) {
  start_with({1});
  give(amf::SetHostData{subscriber.supi, opaque});
  give(amf::UpdateUe{.supi = subscriber.supi, .new_guti = true});
  give(amf::ExportUe{subscriber.supi});
  EXPECT_TRUE(events<amf::UeExported>().empty()) << "a procedure runs";
  said();
  uplink(ue, protect(nas::ConfigurationUpdateComplete{}));
  const amf::UeRecord record = last<amf::UeExported>().ue;
  EXPECT_EQ(said(), "");
  EXPECT_EQ(amf->counts().ues, 0U);
  EXPECT_EQ(record.security.next_downlink_count, keys.next_downlink_count);

  start();
  give(amf::ImportUe{record});
  give(amf::ImportUe{record});
  EXPECT_EQ(last<fsm::CommandRefused>().reason.view(), "the SUPI is registered here");
  EXPECT_EQ(view().host_data.size(), 1U);
  EXPECT_EQ(view().active, SessionSet({1}));
  give(amf::SendNas{subscriber.supi, wire(nas::Notification{})});
  EXPECT_EQ(said(), "DownlinkNasTransport(Notification)");
  go_idle(ue);
}

TEST_F(Host, IsToldWhenAUeCannotBeExported) {
  config.t3555 = fsm::minutes(1);
  start_with();
  give(amf::UpdateUe{.supi = subscriber.supi, .new_guti = true});
  give(amf::ExportUe{subscriber.supi});
  expire();
  EXPECT_EQ(last<fsm::CommandRefused>().reason.view(), "the UE's procedures do not end");
  give(amf::ExportUe{subscriber.supi});
  said();
  secure();
  EXPECT_EQ(last<fsm::CommandRefused>().reason.view(), "the UE has registered again");
  EXPECT_TRUE(events<amf::UeExported>().empty());
}

TEST_F(Host, KeepsItsDataThroughANewRegistration) {
  start_with();
  give(amf::SetHostData{subscriber.supi, opaque});
  secure();
  EXPECT_EQ(view().host_data.size(), 1U);
  give(amf::Deregister{*Supi::parse("001019999999999")});
  EXPECT_EQ(last<fsm::CommandRefused>().reason.view(), "no such UE is registered");
}

}  // namespace
}  // namespace n1n2::test
