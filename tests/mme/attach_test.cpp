// The attach at the MME, with its authentication and security mode control.
#include "rig.h"

namespace n1n2::test {
namespace {

using fsm::seconds;
using mme::DetachReason;

class Attach : public MmeTest {
 protected:
  /// The first copy has been taken. Four more follow, and then the connection is released.
  template <class Message>
  void stay_silent() {
    pass(seconds(30));
    for (int i = 0; i < 4; ++i) to_ue<Message>();
    released();
    EXPECT_FALSE(only<mme::AttachFailed>().cause);
  }
  void expect_reject(EmmCause cause) {
    EXPECT_EQ(to_ue<nas::AttachReject>().cause, cause);
    released();
    EXPECT_EQ(machine().counts().ues, 0U);
  }
  void begin_with_guti() {
    nas::AttachRequest request = attach_request();
    request.eps_mobile_identity = nas::EpsMobileIdentity::guti({plmn, 9, 9, 9});
    initial(wire(request));
  }
};

TEST_F(Attach, GivesKeysABearerAndAGuti) {
  const auto& request = begin_attach();
  EXPECT_EQ(*gtpv2::to_supi(*request.imsi), subscriber.supi);
  EXPECT_EQ(request.teid, 0U);
  EXPECT_EQ(to_string(request.apn), "internet.mnc001.mcc001.gprs");
  EXPECT_EQ(request.bearer_contexts_to_be_created[0].bearer_qos.qci, 9);
  const auto& setup = get_accept(request);
  EXPECT_EQ(setup.security_key, security::derive_kenb(crypto(), keys.key, 0));
  EXPECT_EQ(setup.e_rab_to_be_setup_list_ctxt_su_req[0].gtp_teid, 0x105U);
  EXPECT_EQ(setup.ue_aggregate_maximum_bitrate.ue_aggregate_maximum_bit_rate_dl, 1'000'000'000U);
  from_ue(nas::AttachComplete{wire(nas::ActivateDefaultEpsBearerContextAccept{5})});
  EXPECT_TRUE(is_quiet(sgw)) << "the eNB has yet to answer";
  admit(setup);
  EXPECT_EQ(modified().teid, sgw_teid);
  EXPECT_EQ(only<mme::UeAttached>().guti, guti);
  EXPECT_EQ(to_string(*ue().pdns.at(0).ipv4), "10.45.0.5");
  EXPECT_TRUE(ue().attached && !ue().busy && hss->subscriber(subscriber.supi)->serving_mme);
}

// TS 24.301 §5.4.2.7 e.
TEST_F(Attach, IdentifiesAndResynchronisesOnce) {
  usim = security::sqn_state_at(1 << 20);
  begin_with_guti();
  identify();
  authenticate();
  authenticate();
  secure();
  to_sgw<gtpv2::CreateSessionRequest>();
  EXPECT_EQ(hss.take<udm::Resynchronised>().size(), 1U);
}

TEST_F(Attach, RejectsAWrongKeyOrResponse) {
  initial(wire(attach_request()));
  to_ue<nas::AuthenticationRequest>();
  uplink(wire(nas::AuthenticationResponse{arena.copy(octets("0011223344556677"))}));
  to_ue<nas::AuthenticationReject>();
  released();
  subscriber.credentials.k.fill(0x22);
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::AuthenticationReject>();
  released();
  EXPECT_EQ(machine().counts().ues, 0U);
}

TEST_F(Attach, RejectsWithTheCauseThatFits) {
  nas::AttachRequest request = attach_request();
  request.ue_network_capability.eps_integrity = 0x80;
  initial(wire(request));
  authenticate();
  expect_reject(EmmCause::ue_security_capabilities_mismatch);
  request = attach_request();
  request.esm_message_container = wire(nas::EsmInformationResponse{.pti = 1});
  initial(wire(request));
  authenticate();
  secure();
  expect_reject(EmmCause::invalid_mandatory_information);
  initial(arena.copy(octets("07 41 71 00")));
  expect_reject(EmmCause::invalid_mandatory_information);
  initial(wire(attach_request()));
  authenticate();
  hss.give(udm::Withdraw{subscriber.supi});
  secure();
  expect_reject(EmmCause::eps_services_and_non_eps_services_not_allowed);
  initial(wire(attach_request()));
  expect_reject(EmmCause::eps_services_and_non_eps_services_not_allowed);
}

TEST_F(Attach, GivesUpOnASilentHss) {
  for (const bool at_once : {true, false}) {
    hss_is_silent = at_once;
    initial(wire(attach_request()));
    if (!at_once) {
      authenticate();
      hss_is_silent = true;
      secure();
    }
    calls.clear();
    pass(seconds(12));
    EXPECT_EQ(calls.size(), 2U);
    expect_reject(EmmCause::network_failure);
  }
}

TEST_F(Attach, GivesUpOnASilentUe) {
  begin_with_guti();
  to_ue<nas::IdentityRequest>();
  stay_silent<nas::IdentityRequest>();
  initial(wire(attach_request()));
  to_ue<nas::AuthenticationRequest>();
  stay_silent<nas::AuthenticationRequest>();
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::SecurityModeCommand>();
  stay_silent<nas::SecurityModeCommand>();
  admit(get_accept(begin_attach()));
  stay_silent<nas::AttachAccept>();
  EXPECT_EQ(deleted(), 5);
  EXPECT_EQ(machine().counts().ues, 0U);
  EXPECT_FALSE(hss->subscriber(subscriber.supi)->serving_mme);
}

// TS 24.301 §5.5.1.2.7 a.
TEST_F(Attach, EndsWithItsConnectionAtAnyPoint) {
  for (int steps = 0; steps < 5; ++steps) {
    hss_is_silent = false;
    begin_with_guti();
    if (steps > 0) identify();
    if (steps > 1) authenticate();
    hss_is_silent = steps == 3;
    if (steps > 2) secure();
    set_up(enb1);
    sent[enb1].clear();
    if (steps == 4) {
      create(to_sgw<gtpv2::CreateSessionRequest>());
      deleted();
    }
    EXPECT_EQ(machine().counts().ues, 0U) << steps;
  }
}

TEST_F(Attach, EndsAtASecurityModeReject) {
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::SecurityModeCommand>();
  uplink(wire(nas::SecurityModeReject{EmmCause::security_mode_rejected_unspecified}));
  released();
  EXPECT_EQ(machine().counts().ues, 0U);
}

// TS 24.301 §5.4.3.4.
TEST_F(Attach, GoesByTheReplayedRequest) {
  const Bytes altered = wire(attach_request());
  initial(altered);
  authenticate();
  EXPECT_EQ(*to_ue<nas::SecurityModeCommand>().hash_mme,
            security::hash_initial_message(crypto(), altered));
  nas::PdnConnectivityRequest pdn = first_pdn;
  pdn.pdn_type = nas::PdnType::ipv6;
  uplink(protect(
      wire(nas::SecurityModeComplete{.replayed_nas_message_container = wire(attach_request(pdn))}),
      HeaderType::integrity_ciphered_new_context));
  EXPECT_EQ(to_sgw<gtpv2::CreateSessionRequest>().pdn_type, gtpv2::PdnType::ipv6);
}

TEST_F(Attach, AsksForEsmInformation) {
  nas::PdnConnectivityRequest pdn = first_pdn;
  pdn.esm_information_transfer_flag = true;
  const auto begin = [&] {
    initial(wire(attach_request(pdn)));
    authenticate();
    secure();
    EXPECT_EQ(to_ue<nas::EsmInformationRequest>().pti, 1);
  };
  begin();
  pass(seconds(12));
  for (int i = 0; i < 2; ++i) to_ue<nas::EsmInformationRequest>();
  const auto& reject = to_ue<nas::AttachReject>();
  EXPECT_EQ(reject.cause, EmmCause::esm_failure);
  EXPECT_EQ(must_be<nas::PdnConnectivityReject>(open(*reject.esm_message_container)).cause,
            EsmCause::esm_information_not_received);
  released();
  begin();
  const Bytes options = arena.copy(octets("80 000d00"));
  from_ue(nas::EsmInformationResponse{0, 1, *Dnn::parse("ims"), options});
  const auto& request = to_sgw<gtpv2::CreateSessionRequest>();
  EXPECT_EQ(to_string(request.apn), "ims.mnc001.mcc001.gprs");
  EXPECT_EQ(request.pco->bytes(), options);
}

// TS 24.301 §5.5.1.2.7 d and e.
TEST_F(Attach, TellsARepeatFromAnotherRequest) {
  nas::AttachRequest request = attach_request();
  request.drx_parameter.emplace();
  initial(wire(request));
  to_ue<nas::AuthenticationRequest>();
  uplink(wire(request));
  EXPECT_TRUE(is_quiet(enb1));
  uplink(wire(attach_request()));
  authenticate();
  secure();
  get_accept(to_sgw<gtpv2::CreateSessionRequest>());
  uplink(protect(wire(attach_request()), HeaderType::integrity));
  EXPECT_EQ(*to_ue<nas::AttachAccept>().guti, guti);
}

// TS 24.301 §5.5.1.2.7 f.
TEST_F(Attach, ReplacesAnOldOneOnlyOnceTheUeIsProven) {
  attach();
  const std::uint32_t old_teid = teid;
  link = enb2;
  initial(wire(attach_request()));
  authenticate();
  EXPECT_TRUE(ue().attached && is_quiet(sgw) && is_quiet(enb1));
  secure();
  EXPECT_EQ(deleted(), 5);
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_NE(teid, old_teid);
  EXPECT_EQ(only<mme::UeDetached>().reason, DetachReason::attached_again);
  EXPECT_EQ(machine().counts().ues, 1U);
  go_idle();

  nas::AttachRequest request = attach_request();
  request.eps_mobile_identity = nas::EpsMobileIdentity::guti(guti);
  initial(protect(wire(request), HeaderType::integrity));
  deleted();
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  EXPECT_EQ(take<mme::UeAuthenticated>().size(), 2U) << "a verified request needs none";
}

TEST_F(Attach, ALateProofDoesNotDisplaceALaterOne) {
  initial(wire(attach_request()));
  authenticate();
  to_ue<nas::SecurityModeCommand>();
  const Bytes late =
      protect(wire(nas::SecurityModeComplete{}), HeaderType::integrity_ciphered_new_context);
  const std::pair old(mme_id, enb_id);
  link = enb2;
  attach();
  link = enb1;
  std::tie(mme_id, enb_id) = old;
  uplink(late);
  released();
  EXPECT_TRUE(ue().attached && ue().connected && is_quiet(sgw));
}

TEST_F(Attach, FailsWithItsContextSetup) {
  get_accept(begin_attach());
  from_enb(s1ap::InitialContextSetupFailure{.cause = s1ap::Cause::misc({})});
  released();
  deleted();
  get_accept(begin_attach());
  pass(seconds(3));
  released();
  deleted();
  EXPECT_EQ(machine().counts().ues, 0U);
}

TEST_F(Attach, ADefaultBearerThatTheEnbLeavesOutEndsEvenACompletedOne) {
  const auto& setup = get_accept(begin_attach());
  from_ue(nas::AttachComplete{wire(nas::ActivateDefaultEpsBearerContextAccept{5})});
  const s1ap::ERabSetupItemCtxtSuRes unusable[] = {{5, Bits::of(0, 8), 1}};
  EXPECT_EQ(setup.e_rab_to_be_setup_list_ctxt_su_req.size(), 1U);
  from_enb(s1ap::InitialContextSetupResponse{.e_rab_setup_list_ctxt_su_res = unusable});
  EXPECT_EQ(deleted(), 5);
}

// TS 33.401 §7.2.5.2.2.
TEST_F(Attach, TheRadioKeyGoesByTheLastSecurityModeComplete) {
  const auto& request = begin_attach();
  EXPECT_TRUE(request.ue_time_zone);
  uplink(protect(wire(nas::SecurityModeComplete{}), HeaderType::integrity_ciphered_new_context));
  EXPECT_EQ(get_accept(request).security_key, security::derive_kenb(crypto(), keys.key, 1));
}

TEST_F(Attach, APeriodicUpdateHasTheGprsAlgorithmsReplayed) {
  nas::AttachRequest request = attach_request();
  request.ms_network_capability.emplace().gea1 = true;
  initial(wire(request));
  authenticate();
  secure();
  finish_attach(to_sgw<gtpv2::CreateSessionRequest>());
  go_idle();
  initial(wire(update_request(nas::UpdateKind::periodic)));
  identify();
  authenticate();
  EXPECT_EQ(to_ue<nas::SecurityModeCommand>().replayed_ue_security_capabilities.gprs_ciphering,
            0x40);
}

}  // namespace
}  // namespace n1n2::test
