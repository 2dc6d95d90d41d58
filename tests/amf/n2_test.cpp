// The N2 interface: its error rules, its connections, and the sessions that ride on them.
#include <random>

#include "rig.h"

namespace n1n2::test {
namespace {

using security::HeaderType;

class N2 : public AmfTest {
 protected:
  /// An Initial UE Message with one more IE at its end.
  ngap::InitialUeMessage with_ie(std::uint32_t ran_id, const WireIe& ie) {
    ngap::InitialUeMessage message =
        initial_message({.ran_id = ran_id}, wire(registration_request()));
    const List<WireIe> ies =
        arena.list<WireIe>({{.id = 85}, {.id = 38}, {.id = 121}, {.id = 90}, ie});
    message.extras = arena.keep_extras({.ies = ies});
    return message;
  }
  WireIe unknown(Criticality criticality) {
    return {.id = 9999,
            .role = IeRole::unknown,
            .criticality = criticality,
            .value = arena.list<std::uint8_t>({0})};
  }
  SessionSet sessions_in(const fsm::SendCall& call, services::UpCnxState state) {
    const auto updates = must_be<services::UpdateSmContexts>(call.request).updates;
    for (const auto& update : updates) EXPECT_EQ(update.up_cnx_state, state);
    return ngap::sessions_in(updates);
  }
};

// TS 38.413 §10.3.4.2.
TEST_F(N2, AnUnknownIeIsTreatedAsItsCriticalitySays) {
  start();
  from_gnb(1, with_ie(1, unknown(Criticality::ignore)));
  expect_ngap<ngap::DownlinkNasTransport>();

  from_gnb(1, with_ie(2, unknown(Criticality::notify)));
  const auto& notice = expect_ngap<ngap::ErrorIndication>();
  EXPECT_EQ(*notice.cause->as_protocol(),
            ngap::CauseProtocol::abstract_syntax_error_ignore_and_notify);
  EXPECT_EQ((*notice.criticality_diagnostics->ies_criticality_diagnostics)[0].ie_id, 9999);
  expect_ngap<ngap::DownlinkNasTransport>();

  from_gnb(1, with_ie(3, unknown(Criticality::reject)));
  const auto& refusal = expect_ngap<ngap::ErrorIndication>();
  EXPECT_EQ(*refusal.cause->as_protocol(), ngap::CauseProtocol::abstract_syntax_error_reject);
  EXPECT_EQ(refusal.ran_ue_ngap_id, 3U);
  EXPECT_TRUE(sent.empty());
  EXPECT_EQ(amf->counts().connections, 2);
}

TEST_F(N2, AnUnknownExtensionThatMustBeRejectedFailsNgSetup) {
  start();
  ngap::NgSetupRequest request = setup_request();
  request.supported_ta_list.edit(arena)[0].extras =
      arena.keep_extras({.ies = arena.list({unknown(Criticality::reject)})});
  from_gnb(1, request);
  const auto& failure = expect_ngap<ngap::NgSetupFailure>();
  EXPECT_EQ((*failure.criticality_diagnostics->ies_criticality_diagnostics)[0].type_of_error,
            ngap::TypeOfError::not_understood);
}

// TS 38.413 §10.3.6.
TEST_F(N2, ARepeatedIeRejectsTheProcedure) {
  start();
  from_gnb(
      1, with_ie(1, {.id = 90, .role = IeRole::repeated, .value = arena.list<std::uint8_t>({0})}));
  EXPECT_EQ(*expect_ngap<ngap::ErrorIndication>().cause->as_protocol(),
            ngap::CauseProtocol::abstract_syntax_error_falsely_constructed_message);
  EXPECT_EQ(amf->counts().ues, 0);
}

// TS 38.413 §10.3.5.
TEST_F(N2, AMissingIeStopsTheProcedureOnlyIfItsCriticalityIsReject) {
  start();
  Link on;
  register_ue(on);
  const auto without = [&](std::uint32_t id) {
    return arena.keep_extras({.missing = arena.list({id})});
  };
  from_gnb(1,
           ngap::UeContextReleaseRequest{
               .amf_ue_ngap_id = on.amf_id, .cause = ngap::Cause::nas({}), .extras = without(85)});
  EXPECT_EQ((*expect_ngap<ngap::ErrorIndication>()
                  .criticality_diagnostics->ies_criticality_diagnostics)[0]
                .type_of_error,
            ngap::TypeOfError::missing);

  from_gnb(1, ngap::UeContextReleaseRequest{
                  .amf_ue_ngap_id = on.amf_id, .ran_ue_ngap_id = 1, .extras = without(15)});
  expect_ngap<ngap::UeContextReleaseCommand>();
  from_gnb(1, ngap::UeContextReleaseComplete{.ran_ue_ngap_id = 1, .extras = without(10)});
  EXPECT_EQ(amf->counts().connections, 0);
}

// TS 38.413 §10.2, §8.7.1.3.
TEST_F(N2, GarbageAndForeignPlmnsAreRefused) {
  start();
  const auto garbage = octets("000f40ff");
  give(fsm::BytesReceived{.link = 1, .bytes = garbage});
  EXPECT_EQ(*expect_ngap<ngap::ErrorIndication>().cause->as_protocol(),
            ngap::CauseProtocol::transfer_syntax_error);

  const auto broken_indication = octets("000940ff");
  give(fsm::BytesReceived{.link = 1, .bytes = broken_indication});
  EXPECT_TRUE(sent.empty());

  ngap::NgSetupRequest request = setup_request();
  request.supported_ta_list.edit(arena)[0].broadcast_plmn_list.edit(arena)[0].plmn_identity =
      *Plmn::parse("001001");
  from_gnb(1, request);
  EXPECT_EQ(*expect_ngap<ngap::NgSetupFailure>().cause.as_misc(),
            ngap::CauseMisc::unknown_plmn_or_snpn);
  initial({}, wire(registration_request()));
  expect_ngap<ngap::ErrorIndication>();
}

TEST_F(N2, AThreeDigitMncInNasOrderIsTakenOnlyFromAPeerThatIsMarkedSo) {
  config.guami.plmn = *Plmn::parse("310410");
  start();
  const Bytes request =
      *encode(setup_request(), arena.make_list<std::uint8_t>(256), {.plmn_in_nas_order = true});
  give(fsm::BytesReceived{.link = 1, .bytes = request});
  expect_ngap<ngap::NgSetupFailure>();
  give(amf::UseNasPlmnOrder{.link = 1});
  give(fsm::BytesReceived{.link = 1, .bytes = request});
  EXPECT_THAT(to_hex(sent.front().bytes), testing::HasSubstr("130014"));
  expect_ngap<ngap::NgSetupResponse>();
}

// TS 38.413 §10.6.
TEST_F(N2, AGnbCannotTouchAnothersConnection) {
  start();
  Link on;
  register_ue(on);
  from_gnb(2, ngap::UeContextReleaseRequest{
                  .amf_ue_ngap_id = on.amf_id, .ran_ue_ngap_id = 1, .cause = ngap::Cause::nas({})});
  EXPECT_EQ(*expect_ngap<ngap::ErrorIndication>().cause->as_radio_network(),
            ngap::CauseRadioNetwork::unknown_local_ue_ngap_id);
  from_gnb(2, ngap::UeContextReleaseComplete{.amf_ue_ngap_id = on.amf_id, .ran_ue_ngap_id = 1});
  EXPECT_TRUE(view().connections.at(0).serving);
}

// TS 24.501 §4.4.6; TS 33.501 §6.8.1.2.2.
TEST_F(N2, AServiceRequestNamesItsSessionsInTheCipheredContainerAndGivesKgnbItsCount) {
  start();
  Link first;
  register_ue(first);
  establish(first, 1);
  establish(first, 2);
  go_idle(first);

  Link second = {.link = 2};
  const std::uint32_t count = keys.next_uplink_count;
  initial(second, protect_initial(service_request(SessionSet{2, 7})));
  EXPECT_EQ(sessions_in(calls.front(), services::UpCnxState::activating), SessionSet({2}));
  oblige(next_call());
  const auto& setup = expect_ngap<ngap::InitialContextSetupRequest>();
  EXPECT_EQ(setup.security_key, security::derive_kgnb(*crypto, keys.key, count));
  EXPECT_EQ(ngap::sessions_in(setup.pdu_session_resource_setup_list_cxt_req), SessionSet({2}));
  const auto& accept =
      must_be<nas::ServiceAccept>(open(setup.nas_pdu->bytes(), HeaderType::integrity_ciphered));
  EXPECT_EQ(accept.pdu_session_reactivation_result, SessionSet({7}));
}

// As UERANSIM 3.2.6 sends it.
TEST_F(N2, AServiceRequestsContainerCountsThoughItIsInClear) {
  start();
  Link first;
  register_ue(first);
  establish(first, 1);
  go_idle(first);
  ASSERT_NE(keys.ciphering, security::CipheringAlgorithm::nea0);

  nas::ServiceRequest request = service_request({});
  request.nas_message_container = wire(service_request(SessionSet{1}));
  initial({.ran_id = 2}, protect(request, HeaderType::integrity));
  ASSERT_FALSE(calls.empty());
  EXPECT_EQ(sessions_in(calls.front(), services::UpCnxState::activating), SessionSet({1}));
}

// TS 24.501 §4.4.4.3.
TEST_F(N2, AServiceRequestWithABadMacChangesNothing) {
  start();
  Link old;
  register_ue(old);
  establish(old, 1);
  keys.integrity_key[0] ^= 1;
  Link forged = {.link = 2};
  initial(forged, protect_initial(service_request(SessionSet{1})));
  EXPECT_EQ(expect_plain<nas::ServiceReject>(forged).cause,
            nas::MmCause::ue_identity_cannot_be_derived_by_the_network);
  EXPECT_EQ(ngap::ue_ids_of(fsm::trigger(expect_ngap<ngap::UeContextReleaseCommand>())).amf,
            forged.amf_id);
  EXPECT_TRUE(calls.empty());
  EXPECT_EQ(view().active, SessionSet({1}));
}

// TS 23.502 §4.2.3.2 step 4.
TEST_F(N2, AReleaseCompleteWithNoListOrAWrongOneStillDeactivatesWhatHasNotMoved) {
  start();
  Link old;
  register_ue(old);
  for (const std::uint8_t id : SessionSet{1, 2}) establish(old, id);
  Link fresh = {.link = 2};
  initial(fresh, protect_initial(service_request(SessionSet{1})));
  EXPECT_EQ(*expect_ngap<ngap::UeContextReleaseCommand>().cause.as_radio_network(),
            ngap::CauseRadioNetwork::release_due_to_cn_detected_mobility);
  oblige(next_call());
  const ngap::UeContextReleaseComplete complete = {
      .amf_ue_ngap_id = old.amf_id,
      .ran_ue_ngap_id = 1,
      .pdu_session_resource_list_cxt_rel_cpl =
          ngap::session_list<ngap::PduSessionResourceItemCxtRelCpl>({1, 200}, arena)};
  from_gnb(1, complete);
  EXPECT_EQ(sessions_in(next_call(), services::UpCnxState::deactivated), SessionSet({2}));
  from_gnb(1, complete);
  EXPECT_TRUE(calls.empty());
  EXPECT_TRUE(view().connections.at(0).serving);
}

TEST_F(N2, AnSmfThatNeverAnswersCostsTheSessionItsUserPlaneAndTheUeLearnsWhy) {
  start();
  Link on;
  register_ue(on);
  establish(on, 1);
  go_idle(on);
  on = {.ran_id = 2};
  initial(on, protect_initial(service_request(SessionSet{1})));
  const fsm::SendCall first = next_call();
  for (int i = 0; i < 2; ++i) {
    expire();
    EXPECT_EQ(next_call().token, first.token);
  }
  expire();
  const auto& accept = expect_nas<nas::ServiceAccept>(on);
  EXPECT_EQ(accept.pdu_session_reactivation_result, SessionSet({1}));
  EXPECT_EQ((*accept.pdu_session_reactivation_result_error_cause)[0].cause,
            nas::MmCause::insufficient_user_plane_resources_for_the_pdu_session);
  // The SMF may have acted on any of those calls.
  EXPECT_EQ(sessions_in(next_call(), services::UpCnxState::deactivated), SessionSet({1}));
  oblige(first);
  EXPECT_TRUE(sent.empty());
}

// TS 24.501 §5.4.5.2.5.
TEST_F(N2, MessagesThatPileUpForABusySmfAreSentBack) {
  start();
  Link on;
  register_ue(on);
  establish(on, 1);
  const nas::SmStatus status = {.pdu_session_id = 1};
  for (int i = 0; i < 5; ++i) {
    EXPECT_TRUE(sent.empty());
    uplink(on, protect(nas::UlNasTransport{
                   .payload_container_type = nas::PayloadContainerType::n1_sm_information,
                   .payload_container = status,
                   .pdu_session_id = 1}));
  }
  EXPECT_EQ(expect_nas<nas::DlNasTransport>(on).cause, nas::MmCause::payload_was_not_forwarded);
  EXPECT_EQ(calls.size(), 1);
}

// TS 38.413 §8.7.1.1; TS 23.502 §4.2.6.
TEST_F(N2, ASecondNgSetupFreesItsConnectionsAndIdlesTheRegistered) {
  start();
  Link on;
  register_ue(on);
  establish(on, 1);
  initial({.ran_id = 2}, wire(registration_request()));
  sent.clear();
  from_gnb(1, setup_request());
  expect_ngap<ngap::NgSetupResponse>();
  EXPECT_EQ(sessions_in(next_call(), services::UpCnxState::deactivated), SessionSet({1}));
  EXPECT_EQ(amf->counts().ues, 1);
  EXPECT_EQ(amf->counts().connections, 0);
}

// The NAS is damaged before it is protected, so that it gets past the integrity check.
TEST_F(N2, DamagedMessagesLeaveNothingWaitingWithoutATimer) {
  std::mt19937 generator(20260101);
  const auto damaged = [&](Bytes bytes) {
    const MutableBytes copy = bytes.edit(arena);
    copy[generator() % copy.size()] ^= static_cast<std::uint8_t>(1U << generator() % 8);
    return bytes;
  };
  for (std::uint32_t round = 1; round <= 20; ++round) {
    SCOPED_TRACE(round);
    start();
    const std::size_t empty = amf->counts().pool_bytes;
    Link on = {.ran_id = round};
    register_ue(on);
    establish(on, 1);
    nas::RegistrationRequest update = registration_request();
    update.registration_type.value = nas::RegistrationKind::mobility_updating;
    update.uplink_data_status = update.pdu_session_status = SessionSet{1};
    const nas::PduSessionEstablishmentRequest session = {.pdu_session_id = 1, .pti = 1};
    const Bytes nas_samples[] = {
        wire(update), wire(service_request(SessionSet{1})), wire(nas::SecurityModeComplete{}),
        wire(nas::UlNasTransport{
            .payload_container_type = nas::PayloadContainerType::n1_sm_information,
            .payload_container = session,
            .pdu_session_id = 1,
            .request_type = nas::RequestType::initial_request})};
    const Bytes ngap_samples[] = {
        wire(initial_message({.ran_id = 1000 + round}, nas_samples[0])),
        wire(ngap::InitialContextSetupResponse{.amf_ue_ngap_id = on.amf_id,
                                               .ran_ue_ngap_id = round}),
        wire(ngap::UeContextReleaseComplete{.amf_ue_ngap_id = on.amf_id, .ran_ue_ngap_id = round})};
    for (int i = 0; i < 12; ++i) {
      uplink(on, *security::protect(*crypto, keys, HeaderType::integrity_ciphered,
                                    damaged(nas_samples[generator() % 4]),
                                    arena.make_list<std::uint8_t>(256)));
    }
    for (int i = 0; i < 6; ++i)
      give(fsm::BytesReceived{1, 1, damaged(ngap_samples[generator() % 3])});

    while (amf->next_deadline().value_or(fsm::Time::max()) < now + fsm::minutes(2)) expire();
    for (const amf::UeView& each : amf->ues()) EXPECT_TRUE(each.registered && !each.busy);

    from_gnb(1, setup_request());
    while (amf->next_deadline()) expire();
    EXPECT_EQ(amf->counts().connections, 0);
    EXPECT_EQ(amf->counts().pool_bytes, empty);
    sent.clear();
    calls.clear();
    usim = {};
  }
}

// TS 38.413 §8.7.4.2.2.
TEST_F(N2, AResetOfSomeConnectionsSparesTheRestAndNamesAllInItsAnswer) {
  start_with({1});
  initial({.ran_id = 2}, wire(registration_request()));
  said();
  const ngap::UeAssociatedLogicalNgConnectionItem named[] = {{.ran_ue_ngap_id = 2U},
                                                             {.amf_ue_ngap_id = 999U}};
  ngap::NgReset reset = {.cause = ngap::Cause::misc({}),
                         .reset_type = ngap::ResetType::part_of_ng_interface(named)};
  from_gnb(1, reset);
  EXPECT_EQ(said(), "NgResetAcknowledge");
  EXPECT_EQ(latest<ngap::NgResetAcknowledge>().ue_associated_logical_ng_connection_list->size(),
            2U);
  EXPECT_EQ(amf->counts().ues, 1U);

  reset.reset_type = ngap::ResetType::ng_interface({});
  from_gnb(2, reset);
  EXPECT_EQ(said(), "NgResetAcknowledge@2");
  from_gnb(1, reset);
  EXPECT_EQ(said(), "NgResetAcknowledge; UpdateSmContexts(1 deactivated)");
  EXPECT_TRUE(view().registered);
}

// TS 38.413 §8.7.4.2.1, §8.7.4.4.1.
TEST_F(N2, OurResetDropsWhatCrossesItAndIsSentThreeTimesAtMost) {
  start_with();
  give(amf::ResetGnb{1});
  EXPECT_EQ(said(), "NgReset");
  initial({.ran_id = 2}, wire(registration_request()));
  EXPECT_EQ(said(), "");
  from_gnb(1, ngap::NgResetAcknowledge{});
  EXPECT_EQ(last<amf::GnbChanged>().change, amf::GnbChange::reset_acknowledged);
  EXPECT_EQ(amf->counts().connections, 0U);

  give(amf::ResetGnb{2});
  for (int i = 0; i < 3; ++i) expire();
  EXPECT_EQ(said(), "NgReset@2; NgReset@2; NgReset@2");
  EXPECT_EQ(last<amf::GnbChanged>().change, amf::GnbChange::reset_unanswered);
}

// TS 38.413 §8.7.2.
TEST_F(N2, AGnbThatChangesItsTrackingAreaIsNoLongerAskedToPage) {
  start_with();
  go_idle(ue);
  ngap::SupportedTaList areas = setup_request().supported_ta_list;
  areas.edit(arena)[0].tac = 7;
  from_gnb(2, ngap::RanConfigurationUpdate{.supported_ta_list = areas});
  EXPECT_EQ(said(), "RanConfigurationUpdateAcknowledge@2");
  areas.edit(arena)[0].broadcast_plmn_list.edit(arena)[0].plmn_identity = *Plmn::parse("99970");
  from_gnb(1, ngap::RanConfigurationUpdate{.supported_ta_list = areas});
  EXPECT_EQ(said(), "RanConfigurationUpdateFailure");
  give(amf::UpdateUe{.supi = subscriber.supi, .new_guti = true});
  EXPECT_EQ(said(), "Paging");
}

// TS 38.413 §8.7.3.
TEST_F(N2, AnAmfUpdateWaitsAsToldAndALaterChangeFollowsIt) {
  start();
  give(amf::UpdateConfiguration{.relative_capacity = std::uint8_t{10}});
  EXPECT_EQ(said(), "AmfConfigurationUpdate; AmfConfigurationUpdate@2");
  from_gnb(2, ngap::AmfConfigurationUpdateFailure{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(last<amf::GnbChanged>().change, amf::GnbChange::update_refused);
  from_gnb(1, ngap::AmfConfigurationUpdateFailure{.cause = ngap::Cause::misc({}),
                                                  .time_to_wait = ngap::TimeToWait::v10s});
  expire();
  EXPECT_EQ(now.time_since_epoch(), fsm::seconds(10));
  EXPECT_EQ(said(), "AmfConfigurationUpdate");
  give(amf::UpdateConfiguration{.relative_capacity = std::uint8_t{20}});
  EXPECT_EQ(said(), "AmfConfigurationUpdate@2");
  from_gnb(1, ngap::AmfConfigurationUpdateAcknowledge{});
  EXPECT_EQ(said(), "AmfConfigurationUpdate");
  EXPECT_EQ(latest<ngap::AmfConfigurationUpdate>().relative_amf_capacity, std::uint8_t{20});
}

// TS 38.413 §8.7.7; TS 24.501 §5.3.9.
TEST_F(N2, AnOverloadedAmfTurnsAwayAllButThoseItHasPaged) {
  start_with();
  go_idle(ue);
  give(amf::StartOverload{.back_off = fsm::Duration(fsm::minutes(2))});
  EXPECT_EQ(said(), "OverloadStart; OverloadStart@2");
  from_gnb(2, setup_request(2));
  EXPECT_EQ(said(), "NgSetupResponse@2; OverloadStart@2");
  initial({.link = 2}, wire(registration_request()));
  EXPECT_EQ(said(), "DownlinkNasTransport(RegistrationReject)@2; UeContextReleaseCommand@2");
  EXPECT_EQ(nas::to_seconds(*latest<nas::RegistrationReject>().t3346_value), 120U);
  come_back();
  EXPECT_EQ(said(), "DownlinkNasTransport(ServiceReject); UeContextReleaseCommand");
  EXPECT_EQ(latest<nas::ServiceReject>().cause, nas::MmCause::congestion);
  release_complete(ue);

  give(amf::SendNas{.supi = subscriber.supi, .message = wire(nas::MmStatus{})});
  EXPECT_EQ(said(), "Paging; Paging@2");
  come_back();
  EXPECT_THAT(said(), testing::StartsWith("InitialContextSetupRequest(ServiceAccept)"));
  give(amf::StopOverload{});
  EXPECT_EQ(said(), "OverloadStop; OverloadStop@2");
}

// TS 38.413 §10.3.4.1, §10.4; TS 24.501 §7.4.
TEST_F(N2, WhatIsNotExpectedGetsItsAnswerAndChangesNothing) {
  start_with({1});
  const auto state = [&] {
    std::string text;
    amf->save([&](reflect::Ref record) { text += to_text(record); });
    return text;
  };
  const std::string before = state();
  from_gnb(ue, ngap::HandoverNotify{.user_location_information = location()});
  EXPECT_EQ(said(), "ErrorIndication");
  EXPECT_EQ(*latest<ngap::ErrorIndication>().cause->as_protocol(),
            ngap::CauseProtocol::message_not_compatible_with_receiver_state);
  from_gnb(ue, ngap::UeContextSuspendRequest{});
  EXPECT_EQ(said(), "ErrorIndication");
  EXPECT_EQ(*latest<ngap::ErrorIndication>().cause->as_protocol(),
            ngap::CauseProtocol::abstract_syntax_error_reject);
  from_gnb(ue, ngap::InitialContextSetupResponse{});
  from_gnb(1, ngap::NgResetAcknowledge{});
  from_gnb(1, ngap::ErrorIndication{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(said(), "");
  EXPECT_EQ(events<fsm::Unclaimed>().size(), 5U);
  EXPECT_EQ(state(), before);

  uplink(ue, protect(nas::ConfigurationUpdateComplete{}));
  EXPECT_EQ(said(), "DownlinkNasTransport(MmStatus)");
  EXPECT_EQ(latest<nas::MmStatus>().cause,
            nas::MmCause::message_type_not_compatible_with_the_protocol_state);
  uplink(ue, protect(nas::NotificationResponse{}));
  EXPECT_EQ(said(), "DownlinkNasTransport(MmStatus)");
  EXPECT_EQ(latest<nas::MmStatus>().cause,
            nas::MmCause::message_type_non_existent_or_not_implemented);
  uplink(ue, protect(nas::MmStatus{.cause = nas::MmCause::protocol_error_unspecified}));
  EXPECT_EQ(said(), "");
  EXPECT_EQ(last<amf::StatusReceived>().cause, nas::MmCause::protocol_error_unspecified);
  EXPECT_EQ(view().active, SessionSet({1}));
}

// TS 23.502 §4.2.6; TS 38.413 §8.7.1.1.
TEST_F(N2, ALostAssociationFreesTheUnregisteredAndIdlesTheRegistered) {
  start_with({1});
  initial({.ran_id = 2}, wire(registration_request()));
  said();
  give(fsm::LinkDown{1});
  EXPECT_EQ(said(), "UpdateSmContexts(1 deactivated)");
  oblige_all();
  give(fsm::LinkUp{1});
  from_gnb(1, setup_request());
  EXPECT_EQ(said(), "NgSetupResponse");
  EXPECT_EQ(amf->counts().ues, 1U);
  come_back();
  EXPECT_EQ(said(), "InitialContextSetupRequest(ServiceAccept)");
}

TEST_F(N2, AGnbThatFailsOrIgnoresAContextSetupLosesTheConnection) {
  start_with();
  go_idle(ue);
  come_back();
  from_gnb(ue, ngap::InitialContextSetupFailure{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(said(), "InitialContextSetupRequest(ServiceAccept); UeContextReleaseCommand");
  from_gnb(ue, ngap::UeContextReleaseRequest{.cause = ngap::Cause::misc({})});
  EXPECT_EQ(said(), "");
  release_complete(ue);
  come_back();
  for (int i = 0; i < 3; ++i) expire();
  EXPECT_EQ(said(),
            "InitialContextSetupRequest(ServiceAccept); UeContextReleaseCommand; "
            "UeContextReleaseCommand");
  EXPECT_EQ(amf->counts().connections, 0U);
}

TEST(Strategies, GiveTheRequestsOfTheWorkedCase) {
  using enum amf::Strategy;
  const SessionSet wanted = {1, 2, 3, 4};
  const SessionSet active = {2, 4, 5, 6};
  EXPECT_EQ(amf::plan_request(activate_first, wanted, true), (amf::Plan{.activate = wanted}));
  EXPECT_EQ(amf::plan_request(release_first, wanted, true), (amf::Plan{.wait = wanted}));
  EXPECT_EQ(amf::plan_request(release_first, wanted, false), (amf::Plan{.activate = wanted}));
  EXPECT_EQ(amf::plan_release(naive, {.active = active, .moved = wanted}),
            (amf::Plan{.deactivate = active}));
  EXPECT_EQ(amf::plan_release(activate_first, {.active = active, .moved = wanted}),
            (amf::Plan{.deactivate = {5, 6}}));
  EXPECT_EQ(amf::plan_release(release_first, {.active = active, .waiting = wanted}),
            (amf::Plan{.deactivate = {5, 6}, .move = {2, 4}, .activate = {1, 3}}));
  EXPECT_EQ(amf::plan_release(deactivate_first, {.active = active, .waiting = wanted}),
            (amf::Plan{.deactivate = active, .activate = wanted}));
  EXPECT_EQ(amf::plan_departure(amf::TransferStrategy::first, wanted, active), SessionSet({5, 6}));
  EXPECT_EQ(amf::plan_departure(amf::usable_strategy(amf::TransferStrategy::first, false, true),
                                wanted, active),
            active);
  EXPECT_EQ(amf::usable_strategy(amf::TransferStrategy::first, true, false),
            amf::TransferStrategy::after_deactivate);
}

}  // namespace
}  // namespace n1n2::test
