#include <string>
#include <utility>

#include "network.h"

namespace n1n2::test {
namespace {

using namespace nas5gs;
using fsm::seconds;
using State = ue::RegistrationState;
using UeRegistration = UeTest;

// TS 24.501 §5.5.1.2, §4.4.6 a.
TEST_F(UeRegistration, WithoutKeysTheWholeRequestWaitsForSecurityModeComplete) {
  switch_on();
  const auto request = expect<RegistrationRequest>();
  EXPECT_EQ(to_hex(initial->nas), "7e004179000d0100f110f0ff000000000000242e02e0e0");
  EXPECT_FALSE(request.requested_nssai);
  authenticate();
  EXPECT_EQ(header, HeaderType::plain);

  SecurityModeCommand asking = command();
  asking.imeisv_request = ImeisvRequest::requested;
  send(asking, HeaderType::integrity_new_context);
  const auto complete = expect<SecurityModeComplete>();
  EXPECT_EQ(header, HeaderType::integrity_ciphered_new_context);
  EXPECT_EQ(complete.imeisv, phone.config.imeisv);
  const auto whole = unpack<RegistrationRequest>(complete.nas_message_container);
  EXPECT_EQ(*to_suci(whole.mobile_identity), *to_suci(request.mobile_identity));
  EXPECT_TRUE(whole.requested_nssai && whole.mm_capability);

  accept_registration();
  EXPECT_EQ(event<ue::Registered>().guti, first_guti);
  EXPECT_THAT(summary().registration_area, testing::ElementsAre(area));
  EXPECT_THAT(summary().allowed_nssai, testing::ElementsAre(Snssai{.sst = 1}));
  EXPECT_FALSE(phone->next_deadline());
}

// §4.4.6 b.
TEST_F(UeRegistration, WithKeysItUsesItsGutiAndNeedsNoAuthentication) {
  rest_with({1});
  phone.give(ue::Register{});
  const auto outer = expect<RegistrationRequest>();
  EXPECT_EQ(header, HeaderType::integrity);
  EXPECT_EQ(*outer.mobile_identity.as_guti(), first_guti);
  EXPECT_EQ(outer.ngksi.value, 0);
  EXPECT_FALSE(outer.requested_nssai || outer.mm_capability || outer.last_visited_registered_tai);
  EXPECT_EQ(inside(outer).last_visited_registered_tai, area);
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  accept_registration();
  EXPECT_EQ(header, HeaderType::integrity_ciphered);
}

// §5.4.3.3.
TEST_F(UeRegistration, TheSuciStaysTheSameWhileT3519Runs) {
  const security::HomeNetworkKey key = {1, security::ProtectionScheme::profile_a, {7}};
  phone.config.suci = {.home_plmn = home,
                       .scheme = key.scheme,
                       .key_id = key.id,
                       .public_key = *security::public_key_of(phone.crypto(), key)};
  phone.config.t3519 = seconds(5);
  switch_on();
  const Suci first = *to_suci(expect<RegistrationRequest>().mobile_identity);
  EXPECT_EQ(*security::deconceal(phone.crypto(), first, {&key, 1}), phone.config.supi);
  const IdentityRequest request = {.identity_type = IdentityType::suci};
  send(request, HeaderType::plain);
  EXPECT_EQ(*to_suci(expect<IdentityResponse>().mobile_identity), first);
  phone.wait(seconds(5));
  send(request, HeaderType::plain);
  EXPECT_NE(*to_suci(expect<IdentityResponse>().mobile_identity), first);
}

// §5.5.1.2.8 c.
TEST_F(UeRegistration, ARepeatedAcceptIsCompletedAgain) {
  register_ue();
  accept_registration();
  EXPECT_THAT(phone.take<ue::Registered>(), testing::IsEmpty());
}

// §5.5.1.2.7.
TEST_F(UeRegistration, FiveAttemptsAreT3511ApartAndThenT3502Runs) {
  rest_with({});
  phone.give(ue::Register{});
  for (int attempt = 1; attempt <= 5; ++attempt) {
    EXPECT_NE(expect<RegistrationRequest>().mobile_identity.as_guti(), nullptr);
    phone.wait(seconds(15));
    expect_radio<radio::Release>();
    EXPECT_EQ(event<ue::RegistrationFailed>().state, State::attempting);
    phone.wait(attempt < 5 ? seconds(9) : seconds(719));
    EXPECT_TRUE(silent());
    phone.wait(seconds(1));
  }
  const auto request = expect<RegistrationRequest>();
  EXPECT_NE(request.mobile_identity.as_suci(), nullptr);
  EXPECT_EQ(request.ngksi.value, security::no_ksi);
  radio(radio::Release{});
  phone.wait(seconds(10));
  expect<RegistrationRequest>();
}

// §5.5.1.2.5.
TEST_F(UeRegistration, AnIllegalUeStopsUntilItIsSwitchedOnAgain) {
  switch_on();
  phone.give(ue::EstablishSession{.id = 1});
  expect<RegistrationRequest>();
  authenticate();
  secure();
  send(RegistrationReject{.cause = MmCause::illegal_ue});
  EXPECT_EQ(event<ue::RegistrationFailed>().state, State::deregistered);
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  phone.wait(seconds(10));
  expect_radio<radio::Release>();
  phone.give(ue::Camp{.gnb = 2, .tai = other_area});
  EXPECT_TRUE(silent());
  EXPECT_FALSE(phone->next_deadline());
  phone.give(ue::Register{});
  expect<RegistrationRequest>();
}

TEST_F(UeRegistration, AForbiddenAreaOrPlmnIsLeftAlone) {
  switch_on();
  expect<RegistrationRequest>();
  send(RegistrationReject{.cause = MmCause::tracking_area_not_allowed}, HeaderType::plain);
  radio(radio::Release{});
  phone.give(ue::Camp{.gnb = 2, .tai = area});
  EXPECT_TRUE(silent());
  phone.give(ue::Camp{.gnb = 3, .tai = other_area});
  expect<RegistrationRequest>();
  authenticate();
  secure();
  send(RegistrationReject{.cause = MmCause::plmn_not_allowed});
  radio(radio::Release{});
  phone.give(ue::Camp{.gnb = 4, .tai = {home, 9}});
  EXPECT_TRUE(silent());
  phone.give(ue::Camp{.gnb = 5, .tai = {*Plmn::parse("001-02"), 9}});
  expect<RegistrationRequest>();
}

TEST_F(UeRegistration, OnlyAProtectedRejectSetsTheLengthOfT3346) {
  const RegistrationReject congested = {.cause = MmCause::congestion,
                                        .t3346_value = *to_gprs_timer(120)};
  switch_on();
  expect<RegistrationRequest>();
  send(congested, HeaderType::plain);
  radio(radio::Release{});
  const fsm::Duration drawn = *phone->next_deadline() - phone.now;
  EXPECT_TRUE(drawn > fsm::minutes(15) && drawn <= fsm::minutes(30));
  phone.wait(drawn);
  expect<RegistrationRequest>();
  authenticate();
  secure();
  send(congested);
  radio(radio::Release{});
  EXPECT_EQ(phone->next_deadline(), phone.now + seconds(120));
}

// §5.3.9.
TEST_F(UeRegistration, T3346HoldsOnlyInItsPlmn) {
  switch_on();
  expect<RegistrationRequest>();
  send(RegistrationReject{MmCause::congestion, *to_gprs_timer(120)}, HeaderType::plain);
  radio(radio::Release{});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area});
  EXPECT_TRUE(silent());
  phone.give(ue::Camp{.gnb = 3, .tai = {*Plmn::parse("001-02"), 9}});
  expect<RegistrationRequest>();
}

// §4.6.2.2.
TEST_F(UeRegistration, ADeregisteredUeTakesNoSlicesToAnotherPlmn) {
  register_ue();
  phone.give(ue::Deregister{.switch_off = true});
  EXPECT_EQ(summary().allowed_nssai.size(), 1U);
  phone.give(ue::Camp{.gnb = 3, .tai = {*Plmn::parse("001-02"), 9}});
  EXPECT_TRUE(summary().allowed_nssai.empty());
}

// §5.3.8 a.
TEST_F(UeRegistration, OnlyAPeriodicUpdateKeepsAT3502ThatItsAcceptOmits) {
  register_ue();
  const RegistrationAccept bare = {.registration_result = {.value = RegisteredAccess::three_gpp}};
  RegistrationAccept timed = bare;
  timed.t3512_value = *to_gprs_timer_3(60);
  timed.t3502_value = *to_gprs_timer(120);
  for (const bool periodic : {true, false}) {
    send(timed);
    radio(radio::Release{});
    periodic ? phone.wait(seconds(60)) : phone.give(ue::UpdateRegistration{});
    expect<RegistrationRequest>();
    send(bare);
    phone.give(ue::UpdateRegistration{});
    expect<RegistrationRequest>();
    send(RegistrationReject{.cause = MmCause::protocol_error_unspecified});
    radio(radio::Release{});
    const fsm::Duration t3502 = *phone->next_deadline() - phone.now;
    EXPECT_EQ(t3502, periodic ? fsm::minutes(2) : fsm::minutes(12));
    phone.wait(t3502);
    expect<RegistrationRequest>();
  }
}

// §5.5.1.3.4.
TEST_F(UeRegistration, AnAcceptWithoutAGutiIsCompletedIfAnotherIeNeedsIt) {
  register_ue();
  const std::pair<std::string, bool> ies[] = {
      {"", false},
      {"3102 0101", true},  // Configured NSSAI.
      {"760000", true},     // No more access categories.
      {"6701 21", true},    // UE radio capability ID.
      {"1b01 44", true}};   // Truncated 5G-S-TMSI configuration.
  for (const auto& [hex, completed] : ies) {
    SCOPED_TRACE(hex);
    phone.give(ue::UpdateRegistration{});
    expect<RegistrationRequest>();
    const Wire accept = octets("7e0042 0101" + hex);
    send_plain(accept);
    if (completed) expect<RegistrationComplete>();
    EXPECT_TRUE(silent() && summary().registration == State::registered);
  }
}

// §5.5.1.2.7 d.
TEST_F(UeRegistration, AProtocolErrorUsesUpTheAttempts) {
  switch_on();
  expect<RegistrationRequest>();
  send(RegistrationReject{.cause = MmCause::protocol_error_unspecified}, HeaderType::plain);
  radio(radio::Release{});
  EXPECT_EQ(phone->next_deadline(), phone.now + fsm::minutes(12));
}

// §5.5.1.3.2 a.
TEST_F(UeRegistration, LeavingTheAreaWithDataUpdatesAndAsksForBearers) {
  rest_with({1, 2, 3});
  phone.give(ue::Camp{.gnb = 2, .tai = area});
  EXPECT_TRUE(silent());
  phone.give(ue::Camp{.gnb = 3, .tai = other_area, .data = {1, 2}});
  const auto request = expect_initial<RegistrationRequest>();
  EXPECT_EQ(gnb, 3U);
  EXPECT_FALSE(initial->in_registration_area);
  EXPECT_EQ(request.registration_type.value, RegistrationKind::mobility_updating);
  EXPECT_EQ(request.uplink_data_status, SessionSet({1, 2}));
  EXPECT_EQ(request.pdu_session_status, SessionSet({1, 2, 3}));

  RegistrationAccept accept = registration_accept(arena);
  accept.pdu_session_status = SessionSet{1, 2};
  accept.pdu_session_reactivation_result = SessionSet{2};
  send(accept);
  expect<RegistrationComplete>();
  EXPECT_TRUE(event<ue::Registered>().update);
  EXPECT_EQ(event<ue::SessionEnded>().id, 3);
  EXPECT_EQ(event<ue::DataRefused>().id, 2);
  EXPECT_EQ(summary().waiting_data, SessionSet{1});
  radio(radio::Reconfiguration{.bearers = {1}});
  EXPECT_TRUE(silent() && summary().waiting_data.empty() && !phone->next_deadline());
}

// §5.5.1.3.7 c, f.
TEST_F(UeRegistration, AnUpdateThatIsCutShortAsksForTheSameBearersAgain) {
  rest_with({1});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area, .data = {1}});
  expect<RegistrationRequest>();
  phone.give(ue::Camp{.gnb = 3, .tai = {home, 3}});
  expect_radio<radio::Release>();
  EXPECT_EQ(gnb, 2U);
  EXPECT_EQ(expect_initial<RegistrationRequest>().uplink_data_status, SessionSet{1});
  phone.wait(seconds(15 + 10));
  expect_radio<radio::Release>();
  EXPECT_EQ(expect_initial<RegistrationRequest>().uplink_data_status, SessionSet{1});
}

// §5.5.1.3.5.
TEST_F(UeRegistration, AnUpdateRejectedForItsIdentityBecomesAnInitialRegistration) {
  rest_with({1});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area, .data = {1}});
  expect<RegistrationRequest>();
  send(RegistrationReject{.cause = MmCause::ue_identity_cannot_be_derived_by_the_network},
       HeaderType::plain);
  EXPECT_EQ(event<ue::DataRefused>().id, 1);
  EXPECT_TRUE(silent());
  radio(radio::Release{});
  const auto request = expect<RegistrationRequest>();
  EXPECT_EQ(request.registration_type.value, RegistrationKind::initial);
  EXPECT_NE(request.mobile_identity.as_suci(), nullptr);
}

// §5.3.7, §8.2.6.
TEST_F(UeRegistration, T3512RunsOnlyInIdleModeAndBringsAPeriodicUpdate) {
  register_ue();
  RegistrationAccept accept = registration_accept(arena);
  accept.t3512_value = *to_gprs_timer_3(600);
  send(accept);
  expect<RegistrationComplete>();
  EXPECT_FALSE(phone->next_deadline());
  radio(radio::Release{});
  phone.wait(seconds(599));
  EXPECT_TRUE(silent());
  phone.wait(seconds(1));
  const auto request = expect_initial<RegistrationRequest>();
  EXPECT_EQ(request.registration_type.value, RegistrationKind::periodic_updating);
  EXPECT_FALSE(request.ue_security_capability || request.requested_nssai);

  send(RegistrationAccept{.registration_result = accept.registration_result});
  EXPECT_TRUE(silent() && event<ue::Registered>().update);
  radio(radio::Release{});
  EXPECT_EQ(phone->next_deadline(), phone.now + seconds(600));
}

// §5.5.1.3.7 e1.
TEST_F(UeRegistration, ASuspensionRestartsAnUpdateOnTheResumedConnection) {
  register_ue();
  phone.give(ue::UpdateRegistration{});
  expect<RegistrationRequest>();
  phone.give(ue::UpdateRegistration{});
  EXPECT_EQ(event<fsm::CommandRefused>().command, "UpdateRegistration");
  radio(radio::Release{.suspend = true});
  expect_radio<radio::ResumeRequest>();
  radio(radio::Resume{});
  EXPECT_EQ(expect<RegistrationRequest>().registration_type.value,
            RegistrationKind::mobility_updating);
  EXPECT_THAT(phone.take<ue::RegistrationFailed>(), testing::IsEmpty());
}

// §5.3.20.2.
TEST_F(UeRegistration, UnprotectedRejectsDisableTheUsimOnlyAfterSeveralTries) {
  phone.config.max_unprotected_rejects = 2;
  switch_on();
  for (const State next : {State::attempting, State::attempting, State::deregistered}) {
    expect<RegistrationRequest>();
    send(RegistrationReject{.cause = MmCause::illegal_ue}, HeaderType::plain);
    radio(radio::Release{});
    EXPECT_EQ(event<ue::RegistrationFailed>().state, next);
    const fsm::Duration t3247 = *phone->next_deadline() - phone.now;
    EXPECT_TRUE(t3247 >= fsm::minutes(30) && t3247 <= fsm::minutes(60));
    EXPECT_TRUE(silent());
    phone.wait(t3247);
  }
  EXPECT_TRUE(silent());
}

// §5.5.1.2.4.
TEST_F(UeRegistration, UnprotectedRejectsAreCountedAnewAfterAnAccept) {
  phone.config.max_unprotected_rejects = 1;
  for (const MmCause cause : {MmCause::illegal_ue, MmCause::illegal_ue,
                              MmCause::n1_mode_not_allowed, MmCause::n1_mode_not_allowed}) {
    switch_on();
    expect<RegistrationRequest>();
    send(RegistrationReject{.cause = cause}, HeaderType::plain);
    radio(radio::Release{});
    phone.wait(*phone->next_deadline() - phone.now);
    expect<RegistrationRequest>();
    authenticate();
    secure();
    accept_registration();
    radio(radio::Release{});
  }
}

// §4.6.2.2, §5.5.1.3.4.
TEST_F(UeRegistration, ARejectedSliceIsNotAskedForUntilTheUeLeavesTheArea) {
  const Snssai one = {.sst = 1};
  const Snssai two = {.sst = 2};
  const auto both = SmallList<Snssai, 8>::of({one, two});
  register_ue();
  phone.give(ue::EstablishSession{.id = 1, .slice = two});
  send_wire(session_accept(1, expect_sm<PduSessionEstablishmentRequest>().pti));
  phone.give(ue::UpdateRegistration{both});
  EXPECT_EQ(expect<RegistrationRequest>().requested_nssai->size(), 2U);

  const RejectedSNssai rejected[] = {{SliceRejectionCause::not_available_in_registration_area, 2}};
  RegistrationAccept accept = registration_accept(arena);
  accept.configured_nssai = to_nssai(both, arena);
  accept.rejected_nssai = rejected;
  send(accept);
  expect<RegistrationComplete>();
  EXPECT_EQ(event<ue::SessionEnded>().id, 1);
  EXPECT_TRUE(summary().configured_nssai.size() == 2 && summary().rejected_nssai[0].slice == two);
  phone.give(ue::EstablishSession{.id = 2, .slice = two});
  EXPECT_EQ(event<ue::SessionEnded>().id, 2);
  phone.give(ue::UpdateRegistration{});
  EXPECT_EQ(expect<RegistrationRequest>().requested_nssai->size(), 1U);
  accept_registration();

  radio(radio::Release{});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area});
  EXPECT_EQ(expect_initial<RegistrationRequest>().requested_nssai->size(), 2U);
}

// §5.4.4.3.
TEST_F(UeRegistration, AConfigurationUpdateGivesAGutiThatPagingThenUses) {
  register_ue();
  send(ConfigurationUpdateCommand{
      .configuration_update_indication =
          ConfigurationUpdateIndication{.acknowledgement_requested = true},
      .guti = second_guti,
      .full_name_for_network = *to_network_name("Example", arena)});
  expect<ConfigurationUpdateComplete>();
  const auto updated = event<ue::ConfigurationUpdated>();
  EXPECT_EQ(updated.guti, second_guti);
  EXPECT_EQ(updated.full_name, "Example");
  radio(radio::Release{});
  page(first_page);
  EXPECT_TRUE(silent());
  page({2, 3, second_guti.tmsi});
  EXPECT_EQ(expect<ServiceRequest>().s_tmsi, to_s_tmsi(second_guti));
}

TEST_F(UeRegistration, AnUpdateThatTheNetworkAsksForStartsFromIdleMode) {
  register_ue();
  send(ConfigurationUpdateCommand{.configuration_update_indication = ConfigurationUpdateIndication{
                                      .registration_requested = true}});
  EXPECT_TRUE(silent() && event<ue::ConfigurationUpdated>().registration_requested);
  radio(radio::Release{});
  EXPECT_EQ(expect_initial<RegistrationRequest>().registration_type.value,
            RegistrationKind::mobility_updating);
}

// §5.4.4.5 e.
TEST_F(UeRegistration, AConfigurationUpdateGoesOnBesideAServiceRequest) {
  rest_with({1});
  phone.give(ue::SendData{{1}});
  expect<ServiceRequest>();
  send(ConfigurationUpdateCommand{.guti = second_guti});
  EXPECT_EQ(summary().guti, second_guti);
  send(ServiceAccept{.pdu_session_reactivation_result = SessionSet{1}});
  EXPECT_EQ(event<ue::DataRefused>().id, 1);
}

TEST_F(UeRegistration, TsharkReadsTheInitialMessagesAndTheirContainers) {
  algorithms.ciphering = security::CipheringAlgorithm::nea0;
  rest_with({5});
  phone.give(ue::SendData{{5}});
  phone.give(ue::Camp{.gnb = 2, .tai = other_area});
  const tshark::Capture capture(all_sent());
  EXPECT_THAT(tshark::complaints(capture.path()), testing::IsEmpty());
  const std::vector<std::vector<std::string>> expected = {
      {"0x41", ""}, {"0x57", ""},       {"0x5e,0x41", ""}, {"0x43", ""},
      {"0x67", ""}, {"0x4c,0x4c", "1"}, {"0x41,0x41", "1"}};
  EXPECT_EQ(
      tshark::fields(capture.path(), {"nas_5gs.mm.message_type", "nas_5gs.ul_data_sts_psi_5_b5"}),
      expected);
}

TEST(UeConfig, CheckNamesWhatIsWrong) {
  EXPECT_OK(ue::check(ue_config()));
  const auto fault = [](void (*spoil)(ue::Config&)) {
    ue::Config config = ue_config();
    spoil(config);
    const Status status = ue::check(config);
    return status ? "" : status.error().message();
  };
  using testing::HasSubstr;
  EXPECT_THAT(fault([](ue::Config& c) { c.supi = {}; }), HasSubstr("supi"));
  EXPECT_THAT(fault([](ue::Config& c) { c.suci.home_plmn = *Plmn::parse("99970"); }),
              HasSubstr("home PLMN"));
  EXPECT_THAT(fault([](ue::Config& c) { c.suci.scheme = security::ProtectionScheme::profile_a; }),
              HasSubstr("public key"));
  EXPECT_THAT(fault([](ue::Config& c) { c.imeisv.erase(0); }), HasSubstr("imeisv"));
  EXPECT_THAT(fault([](ue::Config& c) { c.security_capability->integrity = 0x80; }),
              HasSubstr("NIA0"));
  EXPECT_THAT(fault([](ue::Config& c) { c.t3510 = {}; }), HasSubstr("timer"));
}

}  // namespace
}  // namespace n1n2::test
