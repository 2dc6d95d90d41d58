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
  EXPECT_EQ(amf->connection_count(), 2);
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
  EXPECT_EQ(amf->ue_count(), 0);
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
  EXPECT_EQ(amf->connection_count(), 0);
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
  EXPECT_EQ(setup.security_key, security::derive_kgnb(*crypto, keys.kamf, count));
  EXPECT_EQ(ngap::sessions_in(setup.pdu_session_resource_setup_list_cxt_req), SessionSet({2}));
  const auto& accept =
      must_be<nas::ServiceAccept>(open(setup.nas_pdu->bytes(), HeaderType::integrity_ciphered));
  EXPECT_EQ(accept.pdu_session_reactivation_result, SessionSet({7}));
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
  EXPECT_EQ(amf->ue_count(), 1);
  EXPECT_EQ(amf->connection_count(), 0);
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

    while (amf->next_deadline()) expire();
    for (const amf::UeView& ue : amf->ues()) EXPECT_TRUE(ue.registered && !ue.busy);

    from_gnb(1, setup_request());
    while (amf->next_deadline()) expire();
    EXPECT_EQ(amf->connection_count(), 0);
    EXPECT_LE(amf->ue_count(), 1);
    sent.clear();
    calls.clear();
    usim = {};
  }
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
