// Registration and NAS security, as the network sees them.
#include "rig.h"

namespace n1n2::test {
namespace {

using security::HeaderType;
using Registration = AmfTest;

TEST_F(Registration, LeavesARegisteredUeWithNoTimer) {
  start();
  Link on;
  register_ue(on);
  EXPECT_TRUE(view().registered);
  EXPECT_EQ(view().guti, guti);
  EXPECT_FALSE(view().busy);
  EXPECT_FALSE(amf->next_deadline());
  EXPECT_TRUE(sent.empty());
}

// TS 23.502 §4.2.2.2.2 step 6; TS 24.501 §4.4.4.3.
TEST_F(Registration, AnUnknownGutiGetsAnIdentityRequestAndTheRequestIsAskedForAgain) {
  start();
  Link on;
  nas::RegistrationRequest request = registration_request();
  const nas::MobileIdentity suci = request.mobile_identity;
  request.mobile_identity = nas::MobileIdentity::guti({config.guami, 77});
  initial(on, wire(nas::SecurityProtectedMessage{
                  .security_header_type = nas::SecurityHeaderType::integrity, .message = request}));
  EXPECT_EQ(expect_plain<nas::IdentityRequest>(on).identity_type, nas::IdentityType::suci);
  uplink(on, wire(nas::IdentityResponse{.mobile_identity = suci}));
  answer_challenge(on);
  EXPECT_TRUE(
      take_security_command(on).additional_5g_security_information->retransmission_requested);
}

// TS 24.501 §4.4.6.
TEST_F(Registration, TakesTheWholeRequestFromSecurityModeComplete) {
  config.slices = SmallList<Snssai, 16>::of({{.sst = 1}, {.sst = 2}});
  subscriber.slices = SmallList<Snssai, 8>::of({{.sst = 1}, {.sst = 2}});
  start();
  Link on;
  nas::RegistrationRequest request = registration_request();
  initial(on, wire(request));
  answer_challenge(on);
  take_security_command(on);
  // An SD of FFFFFF is no SD (TS 23.003 §28.4.2).
  request.requested_nssai = arena.list<nas::SNssai>({{.sst = 2, .sd = 0xffffff}, {.sst = 9}});
  uplink(on, protect(nas::SecurityModeComplete{.nas_message_container = request},
                     HeaderType::integrity_ciphered_new_context));
  const nas::Nssai allowed = *expect_nas<nas::RegistrationAccept>(on).allowed_nssai;
  ASSERT_EQ(allowed.size(), 1);
  EXPECT_EQ(nas::to_snssai(allowed[0]), (Snssai{.sst = 2}));
}

// TS 24.501 §5.4.2.2.
TEST_F(Registration, ReplaysCapabilitiesOfEveryLengthAsTheyArrived) {
  start();
  std::uint32_t ran_id = 0;
  for (const char* hex : {"e060", "e060f070", "e060f07001020304"}) {
    capability = *nas::to_ue_security_capability(octets(hex));
    Link on = {.ran_id = ++ran_id};
    initial(on, wire(registration_request()));
    answer_challenge(on);
    const auto replayed =
        *nas::to_octets(take_security_command(on).replayed_ue_security_capabilities);
    EXPECT_EQ(to_hex(replayed), hex);
  }
}

// TS 24.501 §5.5.1.2.8; TS 33.501 §5.5.2.
TEST_F(Registration, RejectsAUeThatOffersOnlyNullIntegrity) {
  start();
  capability.integrity = 0x80;
  Link on;
  initial(on, wire(registration_request()));
  answer_challenge(on);
  EXPECT_EQ(expect_plain<nas::RegistrationReject>(on).cause,
            nas::MmCause::ue_security_capabilities_mismatch);
  expect_ngap<ngap::UeContextReleaseCommand>();
  from_gnb(1, ngap::UeContextReleaseComplete{.amf_ue_ngap_id = on.amf_id, .ran_ue_ngap_id = 1});
  EXPECT_EQ(amf->counts().ues, 0);

  config.integrity = decltype(config.integrity)::of({security::IntegrityAlgorithm::nia0});
  EXPECT_EQ(amf::check(config).error().path(), "integrity");
}

// TS 33.501 §6.1.3.3.2; TS 24.501 §5.4.1.3.7 f.
TEST_F(Registration, ResynchronisesOnceAndRejectsASecondSynchFailure) {
  start();
  const auto fail_synch = [&](Link& on) {
    const auto& challenge = expect_plain<nas::AuthenticationRequest>(on);
    const auto result = security::answer_challenge(*crypto, subscriber.credentials, usim,
                                                   *challenge.rand, *challenge.autn,
                                                   security::ServingNetworkName(config.guami.plmn));
    ASSERT_EQ(result.verdict, security::Verdict::synch_failure);
    uplink(on, wire(nas::AuthenticationFailure{.cause = nas::MmCause::synch_failure,
                                               .authentication_failure_parameter = result.auts}));
  };
  usim = security::sqn_state_at(100'000);
  Link first;
  initial(first, wire(registration_request()));
  fail_synch(first);
  answer_challenge(first);
  take_security_command(first);

  usim = security::sqn_state_at(200'000);
  Link second = {.ran_id = 2};
  initial(second, wire(registration_request()));
  fail_synch(second);
  usim = security::sqn_state_at(300'000);
  fail_synch(second);
  expect_plain<nas::AuthenticationReject>(second);
}

// TS 24.501 §5.4.1.3.7 e.
TEST_F(Registration, SendsTheSameChallengeWithAnotherNgksiButNotForEver) {
  start();
  Link on;
  initial(on, wire(registration_request()));
  const auto first = expect_plain<nas::AuthenticationRequest>(on);
  std::vector<int> tried = {first.ngksi.value};
  for (int i = 0; i < 2; ++i) {
    uplink(on, wire(nas::AuthenticationFailure{.cause = nas::MmCause::ngksi_already_in_use}));
    const auto again = expect_plain<nas::AuthenticationRequest>(on);
    EXPECT_EQ(again.rand, first.rand);
    tried.push_back(again.ngksi.value);
  }
  EXPECT_THAT(tried, testing::ElementsAre(0, 1, 2));
  uplink(on, wire(nas::AuthenticationFailure{.cause = nas::MmCause::ngksi_already_in_use}));
  expect_plain<nas::AuthenticationReject>(on);
}

TEST_F(Registration, RejectsAWrongResStar) {
  start();
  Link on;
  initial(on, wire(registration_request()));
  expect_plain<nas::AuthenticationRequest>(on);
  uplink(on, wire(nas::AuthenticationResponse{.authentication_response_parameter = Octets<16>{}}));
  expect_plain<nas::AuthenticationReject>(on);
  EXPECT_EQ(*expect_ngap<ngap::UeContextReleaseCommand>().cause.as_nas(),
            ngap::CauseNas::authentication_failure);
  EXPECT_FALSE(amf->ue(subscriber.supi));
}

// TS 24.501 §5.4.1.3.7 b.
TEST_F(Registration, SendsAChallengeFiveTimesAndThenLeavesNothing) {
  start();
  Link on;
  initial(on, wire(registration_request()));
  for (int i = 0; i < 5; ++i) {
    expect_plain<nas::AuthenticationRequest>(on);
    expire();
  }
  EXPECT_EQ(now.time_since_epoch(), fsm::seconds(30));
  expect_ngap<ngap::UeContextReleaseCommand>();
  while (amf->next_deadline()) expire();
  EXPECT_EQ(amf->counts().ues, 0);
  EXPECT_EQ(amf->counts().connections, 0);
}

// TS 24.501 §5.5.1.2.8 a and c; §4.4.3.1.
TEST_F(Registration, SendsTheSameAcceptUnderANewCountUntilTheConnectionIsLost) {
  start();
  Link on;
  initial(on, wire(registration_request()));
  answer_challenge(on);
  complete_security(on);
  guti = *expect_nas<nas::RegistrationAccept>(on).guti;
  from_gnb(1, ngap::InitialContextSetupResponse{.amf_ue_ngap_id = on.amf_id, .ran_ue_ngap_id = 1});
  expire();
  EXPECT_EQ(expect_nas<nas::RegistrationAccept>(on).guti, guti);
  give(fsm::LinkDown{.link = 1});
  EXPECT_EQ(amf->next_deadline(), now + config.t3512 + config.reachable_margin);
  EXPECT_TRUE(view().registered);
}

// TS 24.501 §4.4.4.3, §4.4.5.
TEST_F(Registration, OnceSecureDiscardsWhatIsUnprotectedUncipheredOrReplayed) {
  config.ciphering = decltype(config.ciphering)::of({security::CipheringAlgorithm::nea0});
  start();
  Link on;
  register_ue(on);
  const nas::ServiceRequest request = service_request({});
  uplink(on, wire(request));
  uplink(on, wire(registration_request()));
  uplink(on, protect(request, HeaderType::integrity));
  EXPECT_TRUE(sent.empty());
  EXPECT_EQ(events<fsm::Discarded>().size(), 3);

  // Under NEA0 the header says ciphered all the same, both ways.
  const Bytes good = protect(request);
  uplink(on, good);
  expect_nas<nas::ServiceAccept>(on, HeaderType::integrity_ciphered);
  uplink(on, good);
  EXPECT_TRUE(sent.empty());
  EXPECT_EQ(events<fsm::Discarded>().size(), 4);
}

// TS 24.501 §4.4.3.1.
TEST_F(Registration, FollowsTheUplinkCountPastSequenceNumber255AndAcrossLosses) {
  start();
  Link on;
  register_ue(on);
  for (const std::uint32_t count : {255, 256, 400}) {
    keys.next_uplink_count = count;
    uplink(on, protect(service_request({})));
    expect_nas<nas::ServiceAccept>(on);
  }
}

// TS 24.501 §7.5.1, §7.6.1.
TEST_F(Registration, AnUnknownIeIsSkippedUnlessItMustBeComprehended) {
  start();
  const auto with = [&](const char* ie) {
    return arena.copy(octets(to_hex(wire(registration_request())) + ie));
  };
  Link skipped;
  initial(skipped, with("6f0100"));
  expect_plain<nas::AuthenticationRequest>(skipped);
  Link refused = {.ran_id = 2};
  initial(refused, with("050100"));
  EXPECT_EQ(expect_plain<nas::RegistrationReject>(refused).cause,
            nas::MmCause::invalid_mandatory_information);
  expect_ngap<ngap::UeContextReleaseCommand>();
}

// TS 24.501 §5.5.1.2.8 f.
TEST_F(Registration, ANewcomerReplacesARegisteredUeOnlyOnceItIsProven) {
  start();
  Link old;
  register_ue(old);
  establish(old, 1);
  Link fresh = {.link = 2};
  initial(fresh, wire(registration_request()));
  answer_challenge(fresh);
  EXPECT_EQ(view().active, SessionSet({1}));
  EXPECT_EQ(amf->counts().ues, 2);
  EXPECT_TRUE(calls.empty());

  complete_security(fresh);
  EXPECT_EQ(ngap::ue_ids_of(fsm::trigger(expect_ngap<ngap::UeContextReleaseCommand>())).amf,
            old.amf_id);
  EXPECT_NE(expect_nas<nas::RegistrationAccept>(fresh).guti, guti);
  must_be<services::ReleaseSmContext>(next_call().request);
  EXPECT_EQ(amf->counts().ues, 1);
}

// TS 24.501 §5.5.1.3.4.
TEST_F(Registration, AnUpdateDropsTheSessionsThatTheUeNoLongerHasAndMayChangeItsSlices) {
  config.slices = {Snssai{.sst = 1}, Snssai{.sst = 2}};
  subscriber.slices = {Snssai{.sst = 1}, Snssai{.sst = 2}};
  start();
  Link on;
  register_ue(on);
  establish(on, 1);
  nas::RegistrationRequest request = {
      .registration_type = {.value = nas::RegistrationKind::mobility_updating},
      .mobile_identity = nas::MobileIdentity::guti(guti),
      .requested_nssai = arena.list<nas::SNssai>({{.sst = 2}}),
      .pdu_session_status = SessionSet{}};
  uplink(on, protect(request));
  EXPECT_EQ(ngap::sessions_in(expect_ngap<ngap::PduSessionResourceReleaseCommand>()
                                  .pdu_session_resource_to_release_list_rel_cmd),
            SessionSet({1}));
  const auto& accept = expect_nas<nas::RegistrationAccept>(on);
  EXPECT_EQ(accept.pdu_session_status, SessionSet());
  EXPECT_EQ((*accept.allowed_nssai)[0].sst, 2);
  must_be<services::ReleaseSmContext>(next_call().request);
}

// TS 24.501 §8.2.6.4, §5.5.1.3.5.
TEST_F(Registration, APeriodicUpdateFromAnUnknownUeIsToldToStartAgain) {
  start();
  Link on;
  initial(on, wire(nas::RegistrationRequest{
                  .registration_type = {.value = nas::RegistrationKind::periodic_updating},
                  .mobile_identity = nas::MobileIdentity::guti({config.guami, 77})}));
  EXPECT_EQ(expect_plain<nas::RegistrationReject>(on).cause,
            nas::MmCause::ue_identity_cannot_be_derived_by_the_network);
}

// TS 24.501 §4.4.3.5.
TEST_F(Registration, KeysAreGivenUpBeforeTheirCountWraps) {
  start();
  Link on;
  register_ue(on);
  keys.next_uplink_count = security::rekey_nas_count;
  edit_context(
      [](amf::detail::Ue& ue) { ue.security.next_uplink_count = security::rekey_nas_count; });
  uplink(on, protect(service_request({})));
  expect_ngap<ngap::UeContextReleaseCommand>();

  nas::RegistrationRequest request = registration_request();
  request.registration_type.value = nas::RegistrationKind::mobility_updating;
  request.mobile_identity = nas::MobileIdentity::guti(guti);
  on = {.ran_id = 2};
  initial(on, protect(request, HeaderType::integrity));
  expect_plain<nas::IdentityRequest>(on);
}

TEST_F(Registration, AnOverlongRequestIsNotKept) {
  start();
  Link on;
  nas::RegistrationRequest request = registration_request();
  request.eps_nas_message_container = arena.make_list<std::uint8_t>(5000);
  initial(on, wire(request));
  EXPECT_EQ(expect_plain<nas::RegistrationReject>(on).cause,
            nas::MmCause::protocol_error_unspecified);
}

TEST_F(Registration, AUeThatRegistersAgainAndAgainHoldsFourConnectionsAtMost) {
  start();
  for (std::uint32_t ran_id = 1; ran_id <= 6; ++ran_id) {
    Link on = {.ran_id = ran_id};
    initial(on, wire(registration_request()));
    answer_challenge(on);
    complete_security(on);
    sent.clear();
  }
  EXPECT_EQ(amf->counts().connections, 4);
}

TEST_F(Registration, AHookReadsAndAddsIes) {
  struct Tagger : fsm::Hooks {
    AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& memory) override {
      if (passage.heading == fsm::Passage::Heading::in) seen.emplace_back(message.type().name);
      if (auto* accept = message.edit<nas::RegistrationAccept>(memory))
        accept->equivalent_plmns = memory.list({*Plmn::parse("310410")});
      return message;
    }
    std::vector<std::string> seen;
  } tagger;
  start();
  hooks = {&tagger};
  Link on;
  initial(on, wire(registration_request()));
  answer_challenge(on);
  complete_security(on);
  EXPECT_EQ(to_string((*expect_nas<nas::RegistrationAccept>(on).equivalent_plmns)[0]), "310410");
  EXPECT_THAT(tagger.seen, testing::ElementsAre("InitialUeMessage", "RegistrationRequest",
                                                "UplinkNasTransport", "AuthenticationResponse",
                                                "UplinkNasTransport", "SecurityModeComplete"));
}

TEST_F(Registration, PastTheLimitANewUeIsTurnedAway) {
  config.max_ues = 1;
  start();
  Link on;
  register_ue(on);
  initial({.ran_id = 2}, wire(registration_request()));
  EXPECT_EQ(*expect_ngap<ngap::UeContextReleaseCommand>().cause.as_misc(),
            ngap::CauseMisc::control_processing_overload);
  EXPECT_EQ(amf->counts().connections, 1);
}

}  // namespace
}  // namespace n1n2::test
