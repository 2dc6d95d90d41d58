// A UE's context on its way between AMFs, and between shards. The test plays the other side.
#include "rig.h"

namespace n1n2::test {
namespace {

using security::HeaderType;

class Transfer : public AmfTest {
 protected:
  Transfer() {
    Guami other = config.guami;
    other.amf_set_id = 9;
    config.amfs = {amf::AmfPeer{other_amf, other, true}};
  }

  fsm::Response fetch(const SessionSet& wanted) {
    nas::RegistrationRequest request = update_request();
    request.uplink_data_status = wanted;
    return call(other_amf,
                services::TransferUeContext{guti, services::TransferReason::mobi_reg,
                                            protect(request, HeaderType::integrity), true});
  }
  void report(bool transferred) {
    call(other_amf, services::UpdateRegistrationStatus{guti, transferred});
  }

  /// A UE of the other AMF asks to be ours. Returns what that AMF has of it.
  services::UeContextTransferred arrive() {
    guti = {config.amfs[0].guami, 7};
    keys = security::make_nas_context(security::Side::ue, {1}, 0);
    EXPECT_OK(security::set_algorithms(
        *crypto, keys, {security::CipheringAlgorithm::nea2, security::IntegrityAlgorithm::nia2}));
    ue = {.ran_id = ue.ran_id + 1};
    initial(ue, protect(update_request(), HeaderType::integrity));
    security::NasContext theirs = keys;
    theirs.side = security::Side::network;
    return {.supi = subscriber.supi,
            .security = theirs,
            .ue_security_capability = arena.list({capability.ciphering, capability.integrity}),
            .allowed_nssai = config.slices,
            .sessions = arena.list<services::PduSessionContext>({{1, smf_peer, 1, {.sst = 1}}})};
  }
  void prove_identity() {
    expect_plain<nas::IdentityRequest>(ue);
    uplink(ue,
           wire(nas::IdentityResponse{.mobile_identity = registration_request().mobile_identity}));
    answer_challenge(ue);
    complete_security(ue);
  }
};

// TS 23.502 §4.2.2.2.2 steps 4, 5, 10 and 17.
TEST_F(Transfer, InGivesTheKeysAndTheSessions) {
  start();
  const services::UeContextTransferred context = arrive();
  expire();
  EXPECT_EQ(said(), "TransferUeContext; TransferUeContext");
  next_call();
  answer(next_call(), context);
  EXPECT_EQ(said(),
            "InitialContextSetupRequest(RegistrationAccept); UpdateRegistrationStatus; "
            "UpdateSmContexts(1)");
  EXPECT_EQ(must_be<services::UpdateSmContexts>(calls.back().request).updates[0].guami,
            config.guami);
  oblige_all();
  EXPECT_EQ(view().sessions, SessionSet({1}));
}

// TS 29.518 §5.2.2.2.1.
TEST_F(Transfer, InThatIsRefusedIsAskedForAgainOnceTheUeIsProven) {
  start();
  services::UeContextTransferred context = arrive();
  answer(next_call(), services::Problem{.status = 403});
  prove_identity();
  const fsm::SendCall again = next_call();
  EXPECT_EQ(must_be<services::TransferUeContext>(again.request).supi, subscriber.supi);
  context.security = {};
  answer(again, context);
  expect_nas<nas::RegistrationAccept>(ue);
  EXPECT_EQ(view().sessions, SessionSet({1}));
}

TEST_F(Transfer, InThatNeverComesLeavesTheUeWithoutSessions) {
  start();
  const services::UeContextTransferred context = arrive();
  give(amf::ResetGnb{1});
  from_gnb(1, ngap::NgResetAcknowledge{});
  answer(next_call(), context);
  EXPECT_EQ(said(), "NgReset");
  arrive();
  answer(next_call(), services::Problem{.status = 404});
  prove_identity();
  answer(next_call(), services::Problem{.status = 404});
  EXPECT_EQ(said(), "InitialContextSetupRequest(RegistrationAccept)");
}

TEST_F(Transfer, InTakesNoNullIntegrityAndEachSessionOnce) {
  start();
  services::UeContextTransferred context = arrive();
  context.security = security::make_emergency_context(security::Side::network, {});
  answer(next_call(), context);
  EXPECT_EQ(said(), "DownlinkNasTransport(IdentityRequest)");
  context = arrive();
  const std::vector<services::PduSessionContext> repeated(3000, context.sessions[0]);
  context.sessions = repeated;
  answer(next_call(), context);
  EXPECT_EQ(view().sessions, SessionSet({1}));
}

TEST_F(Transfer, OutThatIsConfirmedLateStillEndsTheContext) {
  start_with({1});
  go_idle(ue);
  fetch({});
  expire();
  report(true);
  EXPECT_EQ(said(), "");
  EXPECT_EQ(amf->counts().ues, 0U);
}

// TS 23.502 §4.2.2.2.2 step 14d.
TEST_F(Transfer, OutThatOnlyTheUdmConfirmsLeavesTheSessionsAlone) {
  start_with({1});
  go_idle(ue);
  fetch({});
  expire();
  const services::RegisterAmf theirs = {subscriber.supi, 1, config.amfs[0].guami};
  tell_udm(fsm::CallReceived{other_amf, 1, theirs});
  EXPECT_EQ(said(), "");
  EXPECT_EQ(amf->counts().ues, 0U);
}

TEST_F(Transfer, OutThatIsCalledOffCostsTheKeys) {
  start_with();
  go_idle(ue);
  fetch({});
  report(false);
  initial({.link = 2}, protect_initial(service_request({})));
  EXPECT_EQ(said(), "DownlinkNasTransport(ServiceReject)@2; UeContextReleaseCommand@2");
}

TEST_F(Transfer, OutAtOnceSparesWhatTheUeWants) {
  start_with({1, 2});
  EXPECT_EQ(must_be<services::UeContextTransferred>(fetch({1})).sessions.size(), 2U);
  EXPECT_EQ(transfer(1, true), "temporary_reject_registration_ongoing");
  report(true);
  release_complete(ue);
  EXPECT_EQ(said(), "UeContextReleaseCommand; UpdateSmContexts(2 deactivated)");
  oblige_all();
  EXPECT_EQ(amf->counts().ues, 0U);
}

TEST_F(Transfer, OutAfterDeactivationAnswersLast) {
  config.transfer_strategy = amf::TransferStrategy::after_deactivate;
  start_with({1});
  EXPECT_FALSE(fetch({1}));
  release_complete(ue);
  EXPECT_EQ(said(), "UeContextReleaseCommand; UpdateSmContexts(1 deactivated)");
  oblige_all();
  EXPECT_EQ(must_be<services::UeContextTransferred>(last<fsm::SendReply>().response).supi,
            subscriber.supi);
}

TEST_F(Transfer, OutThatIsNotConfirmedCostsTheKeysAndNeverTheOtherAmfsSessions) {
  config.smfs[0].extended = false;
  start_with({1});
  go_idle(ue);
  fetch({});
  expire();
  initial({.link = 2}, protect_initial(service_request({})));
  EXPECT_EQ(said(), "DownlinkNasTransport(ServiceReject)@2; UeContextReleaseCommand@2");
  give(fsm::LinkDown{2});
  while (amf->next_deadline()) expire();
  EXPECT_EQ(last<amf::UeDeregistered>().reason, amf::DeregistrationReason::implicit);
  EXPECT_EQ(said(), "");
}

class Shard : public AmfTest {
 protected:
  Shard() { config.shard.count = 2; }

  /// As far as the claim of the SUPI.
  void claim() {
    ue = {.ran_id = ue.ran_id + 1};
    initial(ue, wire(registration_request()));
    answer_challenge(ue);
    complete_security(ue);
    holder = must_be<amf::detail::ClaimSupi>(last<fsm::Forward>().input).holder;
  }
  amf::detail::SupiYielded yielded_with_session() {
    amf::UeRecord record = {.supi = subscriber.supi};
    record.sessions = arena.list<amf::SessionRecord>({{3, smf_peer, 3}});
    return {subscriber.supi, record};
  }
  void start_registered() {
    start();
    claim();
    give(amf::detail::SupiYielded{subscriber.supi});
    guti = *expect_nas<nas::RegistrationAccept>(ue).guti;
    from_gnb(ue, ngap::InitialContextSetupResponse{});
    uplink(ue, protect(nas::RegistrationComplete{}));
    establish(ue, 1);
  }
  amf::detail::SupiYielded yielded() const {
    const std::vector<fsm::Forward> all = events<fsm::Forward>();
    const auto found = std::ranges::find_if(all, [](const fsm::Forward& each) {
      return each.input.as<amf::detail::SupiYielded>() != nullptr;
    });
    return must_be<amf::detail::SupiYielded>(found != all.end() ? found->input : fsm::Input());
  }

  amf::detail::UeId holder = 0;
};

TEST_F(Shard, AcceptsAUeOnlyOnceNoOtherHasIt) {
  start();
  claim();
  EXPECT_EQ(said(), "");
  give(yielded_with_session());
  EXPECT_EQ(said(), "InitialContextSetupRequest(RegistrationAccept); ReleaseSmContext");
  EXPECT_EQ(fsm::slot_of(view().guti->tmsi) % 2, 0);
}

TEST_F(Shard, GoesOnWithoutAnAnswerAndReleasesWhatComesLate) {
  start();
  claim();
  expire();
  EXPECT_EQ(said(), "InitialContextSetupRequest(RegistrationAccept)");
  give(yielded_with_session());
  EXPECT_EQ(said(), "ReleaseSmContext");
}

TEST_F(Shard, YieldsAUeOnceItsConnectionAndCallsAreOver) {
  start_registered();
  give(amf::detail::YieldSupi{subscriber.supi, holder, 1});
  release_complete(ue);
  EXPECT_EQ(said(), "UeContextReleaseCommand; UpdateSmContexts(1 deactivated)");
  EXPECT_THROW(yielded(), std::runtime_error);
  oblige_all();
  EXPECT_EQ(yielded().ue->sessions.size(), 1U);
  EXPECT_EQ(amf->counts().ues, 0U);
}

TEST_F(Shard, YieldsInTheEndThoughAnSmfIsSilent) {
  start_registered();
  const ngap::PduSessionResourceNotifyItem items[] = {{1, Bytes(opaque)}};
  for (int i = 0; i < 3; ++i)
    from_gnb(ue, ngap::PduSessionResourceNotify{.pdu_session_resource_notify_list = items});
  give(amf::detail::YieldSupi{subscriber.supi, holder, 1});
  while (amf->counts().ues != 0) expire();
  EXPECT_EQ(now.time_since_epoch(), fsm::seconds(30));
  EXPECT_EQ(yielded().ue->sessions.size(), 1U);
}

}  // namespace
}  // namespace n1n2::test
