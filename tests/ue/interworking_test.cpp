// A UE that has both systems, against a scripted network. Its keys are derived here step by step,
// and not by <n1n2/security/mapped.h>, which the UE uses.
#include <random>

#include <n1n2/fsm/key_check.h>
#include <n1n2/interworking.h>
#include <n1n2/reflect/text.h>

#include "eps_network.h"

namespace n1n2::test {
namespace {

using namespace naseps;
using fsm::seconds;
using interworking::Mapping;
using interworking::qfi_bit;
using interworking::Timing;
using security::Direction;
using security::Key256;
using security::System;
using State = ue::RegistrationState;

constexpr std::uint32_t handover_count = 0xffff'ffff;
constexpr interworking::QfiSet both_flows = qfi_bit(15) | qfi_bit(17);

/// Session 5 has the bearers 5 and 7, which map to the flows 15 and 17. Session 6 has the bearers 6
/// and 8 at a gateway that maps nothing.
class UeInterworking : public EpsTest {
 protected:
  UeInterworking() {
    phone.config.dns_requested = false;
    phone.config.eps.default_session_id = 5;
    phone.config.interworking.emplace();
    phone.config.security_capability = nas5gs::UeSecurityCapability{0xe0, 0xe0, 0xe0, 0x60};
  }

  ue::Interworking& settings() { return *phone.config.interworking; }

  Mapping mapping(bool with_voice = true) {
    const interworking::Bearer bearers[] = {
        {.ebi = 5, .is_default = true},
        {.ebi = 7,
         .qci = 1,
         .gbr = interworking::GuaranteedRates{{64'000, 64'000}, {128'000, 128'000}},
         .filters = arena.list({udp_filter(2, 10)})}};
    return *interworking::map_connection({5, {20'000'000, 40'000'000}, 1, {.sst = 1}, home},
                                         List<interworking::Bearer>(bearers, with_voice ? 2 : 1),
                                         {}, arena);
  }
  Encoded<DownlinkPco> pco_for(std::uint8_t ebi, const interworking::PcoFormat& format = {}) {
    return arena.keep(
        DownlinkPco{.items = *interworking::write_mapping(ebi == 5 ? Mapping() : mapping(false),
                                                          mapping(ebi == 7), ebi, format, arena)});
  }

  void attach_with_default(bool mapped) {
    begin_attach();
    authenticate_in_eps(3);
    secure_in_eps();
    kenb = start_as_security(key_count);
    Activation first = activation(5);
    if (mapped) first.protocol_configuration_options = pco_for(5);
    send_with_bearers(attach_accept(first), {5});
    expect<AttachComplete>();
  }
  void connect_both(Timing timing = Timing::early, const interworking::PcoFormat& format = {}) {
    settings().timing = timing;
    attach_with_default(timing == Timing::early);
    Dedication voice = dedication(7, 5);
    if (timing == Timing::early) voice.protocol_configuration_options = pco_for(7, format);
    send_with_bearers(voice, {5, 7});
    EXPECT_FALSE(expect<ActivateDedicatedEpsBearerContextAccept>().protocol_configuration_options);
    connect_pdn(6, 6);
    dedicate(8, 6);
  }

  void camp_in_5gs() {
    system = System::five_gs;
    phone.give(ue::Camp{.gnb = 1, .tai = area});
  }
  /// Plays the MME's check and the AMF's command, and returns the whole request.
  nas5gs::RegistrationRequest prove_in_5gs() {
    const auto request = expect<nas5gs::RegistrationRequest>();
    EXPECT_TRUE(header == HeaderType::plain && request.ue_status->s1_mode_registered &&
                !request.eps_bearer_context_status);
    EXPECT_EQ(*request.mobile_identity.as_guti(), to_guti(eps_guti));
    if (keys.system == System::eps) eps_keys = keys;
    Bytes proof = request.eps_nas_message_container->bytes();
    const auto opened = security::unprotect(phone.crypto(), eps_keys, proof, proof.edit(arena));
    EXPECT_TRUE(opened && decode<TrackingAreaUpdateRequest>(opened->plain, arena));
    fresh_keys = security::make_nas_context(
        security::Side::network,
        security::derive_mapped_kamf(phone.crypto(), eps_keys.key, opened->count), eps_keys.ksi);
    nas5gs::SecurityModeCommand order = command();
    order.ngksi.mapped = true;
    send(order, HeaderType::integrity_new_context);
    return unpack<nas5gs::RegistrationRequest>(
        expect<nas5gs::SecurityModeComplete>().nas_message_container);
  }
  nas5gs::RegistrationRequest move_to_5gs() {
    rest();
    camp_in_5gs();
    return prove_in_5gs();
  }
  void accept_with(const Opt<SessionSet>& bearers, const interworking::Items& items = {}) {
    nas5gs::RegistrationAccept accept = registration_accept(arena);
    accept.eps_bearer_context_status = bearers;
    EXPECT_OK(
        interworking::put_in_nas(accept, *write_items(items, arena), settings().carriers, arena));
    send(accept);
    expect<nas5gs::RegistrationComplete>();
  }

  /// Sets the network's keys to the mapped ones, and gives the eNB's command.
  radio::MobilityCommand command_to_5gs(interworking::QfiSet qfis, List<Bytes> contexts = {}) {
    security::Provider& crypto = phone.crypto();
    Key256 nh = kenb;
    for (int hop = 0; hop < 2; ++hop) nh = security::derive_nh(crypto, keys.key, nh, System::eps);
    eps_keys = keys;
    keys = security::make_nas_context(security::Side::network,
                                      security::derive_mapped_kamf(crypto, keys.key, nh), keys.ksi);
    EXPECT_OK(security::set_algorithms(crypto, keys, algorithms));
    keys.next_downlink_count = 1;
    const Wire covered = octets("222b0000");
    const security::Mac mac = *crypto.mac(keys.integrity, keys.integrity_key,
                                          {handover_count, 1, Direction::downlink}, covered, 32);
    const interworking::SessionFlows flows[] = {{5, qfis}};
    return {.gnb = 1,
            .tai = area,
            .pci = 9,
            .arfcn = 632628,
            .bearers = {5},
            .nas_container = arena.copy(ByteSpan(octets(to_hex(mac) + "222b0000"))),
            .items = *interworking::write_items({flows, contexts}, arena)};
  }
  nas5gs::RegistrationRequest hand_to_5gs(const radio::MobilityCommand& order) {
    security::Provider& crypto = phone.crypto();
    radio(order);
    system = System::five_gs;
    const Key256 first = security::derive_kgnb(crypto, keys.key, handover_count);
    EXPECT_EQ(expect_radio<radio::HandoverComplete>().key_check,
              radio::key_check(crypto, security::derive_target_kgnb(crypto, first, 9, 632628)));
    const auto outer = expect<nas5gs::RegistrationRequest>();
    EXPECT_TRUE(header == HeaderType::integrity && !initial && outer.ngksi.mapped &&
                !outer.eps_nas_message_container);
    return inside(outer);
  }

  /// Registers natively, with session 5 as it is mapped and session 2 without an EBI.
  void register_with_mapped_bearers() {
    system = System::five_gs;
    switch_on();
    expect<nas5gs::RegistrationRequest>();
    authenticate(2);
    nas5gs::SecurityModeCommand order = command();
    order.selected_eps_nas_security_algorithms = EpsSecurityAlgorithms{2, 2};
    send(order, HeaderType::integrity_new_context);
    EXPECT_TRUE(unpack<nas5gs::RegistrationRequest>(
                    expect<nas5gs::SecurityModeComplete>().nas_message_container)
                    .s1_ue_network_capability->n1_mode);
    start_as_security(count);
    accept_registration();
    establish(2);
    phone.give(ue::EstablishSession{.id = 5});
    const auto qos = *interworking::to_command(mapping(), {}, arena);
    const nas5gs::MappedEpsBearerContext contexts[] = {
        *interworking::to_mapped_context(mapping(), 5, arena),
        *interworking::to_mapped_context(mapping(), 7, arena)};
    const nas5gs::MappedEpsBearerContexts all = {contexts};
    send_sm(nas5gs::PduSessionEstablishmentAccept{
        .pdu_session_id = 5,
        .pti = expect_sm<nas5gs::PduSessionEstablishmentRequest>().pti,
        .selected_ssc_mode = nas5gs::SscMode::mode_1,
        .selected_pdu_session_type = nas5gs::PduSessionType::ipv4,
        .authorized_qos_rules = *qos.authorized_qos_rules,
        .session_ambr = *qos.session_ambr,
        .pdu_address = nas5gs::PduAddress{.ipv4 = Ipv4Address{{10, 45, 0, 5}}},
        .s_nssai = nas5gs::SNssai{1},
        .mapped_eps_bearer_contexts = Encoded<nas5gs::MappedEpsBearerContexts>(all),
        .authorized_qos_flow_descriptions = qos.authorized_qos_flow_descriptions});
    EXPECT_EQ(summary().eps_bearers, (SessionSet{5, 7}));
    phone.forget_outputs();
  }
  /// Sets the network's keys to those that its 5G ones map to.
  void map_to_eps(Direction direction, std::uint32_t used) {
    const security::NasContext native = keys;
    keys = security::make_eps_context(
        security::Side::network,
        security::derive_mapped_kasme(phone.crypto(), native.key, direction, used), native.ksi);
    keys.next_uplink_count = native.next_uplink_count;
    keys.next_downlink_count = native.next_downlink_count;
    EXPECT_OK(security::set_algorithms(phone.crypto(), keys, algorithms));
  }
  TrackingAreaUpdateRequest move_to_eps() {
    rest();
    camp_in_eps();
    keys.system = System::eps;
    const auto request = expect<TrackingAreaUpdateRequest>();
    map_to_eps(Direction::uplink, count);
    return request;
  }
  void accept_update(const SessionSet& bearers) {
    send(TrackingAreaUpdateAccept{.guti = eps_guti,
                                  .tai_list = *to_tai_list({&area, 1}, arena),
                                  .eps_bearer_context_status = bearers});
    expect<TrackingAreaUpdateComplete>();
  }

  /// The UE has this mapping and one session, in this system, with its address and its bearers.
  void expect_only(const Mapping& expected, ue::Access access) {
    ASSERT_EQ(summary().sessions, SessionSet{5});
    const ue::Session session = phone->sessions()[0];
    EXPECT_TRUE(session.access == access && to_string(*session.addresses[0].ipv4) == "10.45.0.5");
    EXPECT_EQ(summary().eps_bearers, SessionSet::from_bitmap(interworking::ebis_of(expected)));
    EXPECT_EQ(to_text(phone->mapping(5, arena)), to_text(expected));
  }

  Key256 kenb{};
  security::NasContext eps_keys{};
};

TEST_F(UeInterworking, ItSaysInItsPcoHowItWouldMove) {
  settings().carriers.enabled = true;
  phone.give(ue::Register{});
  phone.give(ue::EstablishSession{.id = 1, .ssc_mode = nas5gs::SscMode::mode_1});
  camp_in_eps();
  const AttachRequest request = expect_attach();
  EXPECT_TRUE(request.ue_network_capability.n1_mode &&
              request.ue_additional_security_capability->integrity == 0xe000);
  EXPECT_THAT(to_hex(all_sent()[0].bytes),
              testing::HasSubstr("271580001a0101002300002400ff000700f11003000101"));
}

TEST_F(UeInterworking, ItKeepsAMappingBesideEachBearerWhetherFullOrPartial) {
  settings().carriers.enabled = true;
  connect_both(Timing::early, {interworking::Delivery::partial, false, settings().carriers});
  EXPECT_EQ(to_text(phone->mapping(5, arena)), to_text(mapping()));
  EXPECT_TRUE(phone->mapping(6, arena).flows.empty());
  send_with_bearers(DeactivateEpsBearerContextRequest{7, 0, EsmCause{36}}, {5, 6, 8});
  EXPECT_EQ(to_text(phone->mapping(5, arena)), to_text(mapping(false)));
}

TEST_F(UeInterworking, AConnectionHasTheSscModeThatTheGatewaySelects) {
  settings().carriers.enabled = true;
  begin_attach();
  authenticate_in_eps();
  secure_in_eps();
  Mapping selected = mapping(false);
  selected.session->ssc_mode = 2;
  const DownlinkPco pco = {.items = *interworking::write_mapping(
                               {}, selected, 5, {.carriers = settings().carriers}, arena)};
  Activation first = activation(5);
  first.protocol_configuration_options = pco;
  send(attach_accept(first));
  EXPECT_EQ(event<ue::SessionEstablished>().session.ssc_mode, nas5gs::SscMode::mode_2);
}

TEST_F(UeInterworking, AFaultyMappingLeavesItsBearerInEpsAlone) {
  attach_with_default(true);
  const Wire truncated = octets("80001c0402000621");
  Dedication voice = dedication(7, 5);
  voice.protocol_configuration_options = Encoded<DownlinkPco>(truncated);

  send_with_bearers(voice, {5, 7});
  const auto accept = expect<ActivateDedicatedEpsBearerContextAccept>();
  EXPECT_EQ(interworking::refusal_in(*accept.protocol_configuration_options->as()),
            nas5gs::SmCause{84});
  EXPECT_TRUE(event<ue::MappingRefused>().eps_bearer_id == 7 && summary().eps_bearers.contains(7));
  EXPECT_EQ(move_to_5gs().eps_bearer_context_status, SessionSet{5});
}

TEST_F(UeInterworking, AnIdleMoveKeepsTheMappedBearersThatTheAcceptNames) {
  connect_both();
  rest();
  system = System::five_gs;
  phone.give(ue::Camp{.gnb = 1, .tai = area, .data = {5, 6}});
  const auto request = prove_in_5gs();
  EXPECT_EQ(request.uplink_data_status, SessionSet{5});
  EXPECT_TRUE(request.eps_bearer_context_status == (SessionSet{5, 7}) &&
              request.pdu_session_status == SessionSet{5} && request.mm_capability->s1_mode);
  EXPECT_TRUE(summary().moving && summary().eps_bearers.size() == 4);
  accept_with(SessionSet{5});
  expect_only(mapping(false), ue::Access::three_gpp);
  EXPECT_TRUE(event<ue::SessionEnded>().id == 6 && event<ue::DataRefused>().id == 6);
  EXPECT_EQ(event<ue::SessionTransferred>().session.ambr.downlink, 40'000'000U);
  radio(radio::Reconfiguration{.bearers = {5}});
  rest();
  phone.give(ue::RequestService{});
  EXPECT_EQ(expect<nas5gs::ServiceRequest>().ngksi, (KeySetIdentifier{true, 3}));
}

// TS 24.501 §5.4.2.3. Its algorithms of UMTS are in no cleartext IE, so no AMF can replay them.
TEST_F(UeInterworking, ItIgnoresTheReplayedS1Capabilities) {
  phone.config.eps.network_capability = nas5gs::S1UeNetworkCapability{
      .eps_ciphering = 0xe0, .eps_integrity = 0x60, .umts_ciphering = 0xc0, .umts_integrity = 0x40};
  system = System::five_gs;
  switch_on();
  expect<nas5gs::RegistrationRequest>();
  authenticate(2);
  nas5gs::SecurityModeCommand order = command();
  order.selected_eps_nas_security_algorithms = EpsSecurityAlgorithms{2, 2};
  order.replayed_s1_ue_security_capabilities = {{0xe0, 0x60}};
  send(order, HeaderType::integrity_new_context);
  expect<nas5gs::SecurityModeComplete>();
}

TEST_F(UeInterworking, AFailedMoveLeavesEpsWhole) {
  connect_both();
  move_to_5gs();
  radio(radio::Release{});
  phone.wait(seconds(10));
  prove_in_5gs();
  send(nas5gs::RegistrationReject{nas5gs::MmCause{9}});
  rest();
  camp_in_eps();
  keys = eps_keys;
  const auto request = expect<TrackingAreaUpdateRequest>();
  EXPECT_TRUE(request.old_guti == eps_guti && request.ksi == (KeySetIdentifier{false, 3}) &&
              !request.ue_status && !summary().moving);
  EXPECT_EQ(request.eps_bearer_context_status, (SessionSet{5, 6, 7, 8}));
  EXPECT_EQ(to_text(phone->mapping(5, arena)), to_text(mapping()));
}

TEST_F(UeInterworking, AfterFiveRejectsItRegistersAnewAndAsksForNothingOld) {
  connect_both();
  rest();
  camp_in_5gs();
  for (int attempt = 0; attempt < 5; ++attempt) {
    EXPECT_TRUE(expect<nas5gs::RegistrationRequest>().eps_nas_message_container);
    send(nas5gs::RegistrationReject{nas5gs::MmCause{9}}, HeaderType::plain);
    radio(radio::Release{});
    if (attempt < 4) phone.wait(seconds(10));
  }
  EXPECT_NE(expect<nas5gs::RegistrationRequest>().mobile_identity.as_suci(), nullptr);
  EXPECT_TRUE(!summary().moving && phone->sessions().empty() && summary().eps_bearers.empty());
}

TEST_F(UeInterworking, ALateMappingComesByAModificationCommand) {
  connect_both(Timing::late);
  EXPECT_EQ(move_to_5gs().eps_bearer_context_status, (SessionSet{5, 6, 7, 8}));
  const auto delivery = *interworking::to_command(mapping(), {}, arena);
  send_sm(delivery);
  accept_with(SessionSet{5, 7});
  EXPECT_TRUE(summary().eps_bearers == (SessionSet{5, 7}) &&
              phone->sessions()[0].qos_rules.empty());
  send_sm(delivery);
  expect_sm<nas5gs::PduSessionModificationComplete>();
  expect_only(mapping(), ue::Access::three_gpp);
}

TEST_F(UeInterworking, ALateUeListsDerivedFlowsAndTakesItsSessionIdFromItsBearer) {
  settings() = {
      .status = ue::StatusForm::flows, .proposes_session_id = false, .carriers = {.enabled = true}};
  phone.config.eps.default_session_id = 1;
  connect_both(Timing::late);
  const auto request = move_to_5gs();
  const auto listed = *interworking::read_items(
      interworking::items_in_nas(request.extras, settings().carriers, arena), arena);
  ASSERT_TRUE(listed.flows.size() == 2 && !request.eps_bearer_context_status);
  EXPECT_EQ(listed.flows[0], (interworking::SessionFlows{5, both_flows}));
  EXPECT_EQ(listed.flows[1], (interworking::SessionFlows{6, qfi_bit(16) | qfi_bit(18)}));
  const interworking::SessionFlows survivors[] = {{5, qfi_bit(15)}};
  const Bytes contexts[] = {*interworking::write_context(mapping(), settings().carriers, arena)};
  accept_with({}, {survivors, contexts});
  expect_only(mapping(false), ue::Access::three_gpp);
  EXPECT_EQ(event<ue::SessionTransferred>().former_id, 1);

  phone.config.interworking->qfi_policy.scheme = interworking::QfiScheme::allocated;
  EXPECT_FALSE(ue::check(phone.config));
}

TEST_F(UeInterworking, AHandoverKeepsTheFlowsThatTheGnbHasAdmitted) {
  connect_both();
  const auto request = hand_to_5gs(command_to_5gs(qfi_bit(15) | qfi_bit(33)));
  expect_only(mapping(false), ue::Access::three_gpp);
  event<fsm::Discarded>();
  EXPECT_TRUE(request.eps_bearer_context_status == SessionSet{5} &&
              request.pdu_session_status == SessionSet{5} && summary().bearers == SessionSet{5});
  accept_with({});
  const QosRule rules[] = {{.id = 2, .operation = QosRuleOperation::delete_rule}};
  const QosRules deletion = {rules};
  send_sm(nas5gs::PduSessionModificationCommand{
      .pdu_session_id = 5, .authorized_qos_rules = Encoded<QosRules>(deletion)});
  expect_sm<nas5gs::PduSessionModificationComplete>();
  EXPECT_TRUE(state() == State::registered && !phone->next_deadline());
}

TEST_F(UeInterworking, ALateHandoverBringsTheContextAndTheAcceptMayStillEndABearer) {
  connect_both(Timing::late);
  const Bytes contexts[] = {*interworking::write_context(mapping(), {}, arena)};
  radio::MobilityCommand order = command_to_5gs(both_flows);
  order.alongside = *interworking::write_items({.contexts = contexts}, arena);
  hand_to_5gs(order);
  expect_only(mapping(), ue::Access::three_gpp);
  accept_with(SessionSet{5});
  expect_only(mapping(false), ue::Access::three_gpp);
}

TEST_F(UeInterworking, WithoutItsDefaultFlowASessionEnds) {
  connect_both();
  hand_to_5gs(command_to_5gs(qfi_bit(17)));
  EXPECT_TRUE(phone->sessions().empty() && summary().eps_bearers.empty());
}

TEST_F(UeInterworking, AForgedContainerLeavesTheUeInEps) {
  connect_both();
  radio::MobilityCommand order = command_to_5gs(both_flows);
  order.nas_container.edit(arena)[0] ^= 1;
  radio(order);
  keys = eps_keys;
  expect_radio<radio::Release>();
  EXPECT_EQ(expect<TrackingAreaUpdateRequest>().eps_bearer_context_status,
            (SessionSet{5, 6, 7, 8}));
}

TEST_F(UeInterworking, AnIdleUeFallsBackToEpsAndReturns) {
  register_with_mapped_bearers();
  const auto request = move_to_eps();
  EXPECT_TRUE(request.old_guti == to_eps_guti(first_guti) &&
              request.ue_status->n1_mode_registered && request.ksi == (KeySetIdentifier{true, 2}) &&
              header == HeaderType::integrity);
  EXPECT_EQ(request.eps_bearer_context_status, (SessionSet{5, 7}));
  accept_update({5, 7});
  expect_only(mapping(), ue::Access::eps);
  EXPECT_TRUE(event<ue::SessionEnded>().id == 2 && phone->eps_bearers()[1].qci == 1 &&
              phone->packet_filters(7, arena)[0].precedence == 10);
  move_to_5gs();
  accept_with(SessionSet{5, 7});
  expect_only(mapping(), ue::Access::three_gpp);
}

TEST_F(UeInterworking, AHandoverToEpsKeepsTheBearersThatTheEnbHasAdmitted) {
  register_with_mapped_bearers();
  security::Provider& crypto = phone.crypto();
  // An earlier attempt has used a COUNT up.
  const std::uint32_t used = keys.next_downlink_count + 1;
  keys.next_downlink_count = used + 1;
  map_to_eps(Direction::downlink, used);
  Key256 nh = security::derive_kenb(crypto, keys.key, handover_count);
  for (int hop = 0; hop < 2; ++hop) nh = security::derive_nh(crypto, keys.key, nh, System::eps);
  const Wire container = {static_cast<std::uint8_t>(used)};
  radio(radio::MobilityCommand{.gnb = enb_peer,
                               .tai = area,
                               .pci = 7,
                               .arfcn = 1850,
                               .ncc = 2,
                               .bearers = {5},
                               .nas_container = container});
  system = System::eps;
  EXPECT_EQ(expect_radio<radio::HandoverComplete>().key_check,
            radio::key_check(crypto, security::derive_target_kenb(crypto, nh, 7, 1850)));
  EXPECT_EQ(expect<TrackingAreaUpdateRequest>().eps_bearer_context_status, SessionSet{5});
  EXPECT_TRUE(header == HeaderType::integrity && !initial);
  accept_update({5});
  expect_only(mapping(false), ue::Access::eps);
  EXPECT_EQ(summary().bearers, SessionSet{5});
}

TEST_F(UeInterworking, AMappedBearerGoesWithItsFlowAndWithoutAnyTheUeAttaches) {
  register_with_mapped_bearers();
  const nas5gs::MappedEpsBearerContext contexts[] = {
      {.eps_bearer_id = 5, .operation = nas5gs::MappedBearerOperation::delete_bearer}};
  const nas5gs::MappedEpsBearerContexts deletion = {contexts};
  send_sm(nas5gs::PduSessionModificationCommand{
      .pdu_session_id = 5,
      .mapped_eps_bearer_contexts = Encoded<nas5gs::MappedEpsBearerContexts>(deletion)});
  expect_sm<nas5gs::PduSessionModificationComplete>();
  EXPECT_TRUE(summary().eps_bearers.empty() && phone.take<ue::EpsBearerChanged>().empty());
  rest();
  camp_in_eps();
  expect_attach();
}

TEST_F(UeInterworking, WhileNoSystemAcceptsItNoOrderOfEventsCostsItABearer) {
  constexpr unsigned seed = 23502;
  std::mt19937 random(seed);
  connect_both();
  for (int step = 0; step < 400; ++step) {
    const auto turn = random();
    const std::uint8_t id = static_cast<std::uint8_t>(turn / 16 % 7);
    switch (turn % 8) {
      case 0: camp_in_5gs(); break;
      case 1: camp_in_eps({home, 1U + id % 2}); break;
      case 2: phone.give(ue::SendData{{id}}); break;
      case 3: phone.give(ue::EstablishSession{.id = id}); break;
      case 4: radio(radio::Release{.suspend = id == 0}); break;
      case 5: radio(radio::MobilityCommand{.gnb = 9, .tai = area}); break;
      default: phone.wait(seconds(id * 4));
    }
    for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) {
      if (const auto* setup = sent.message.as<radio::Setup>()) connection = setup->connection;
    }
    phone.forget_outputs();
    gnb = summary().cell->gnb;
    ASSERT_EQ(summary().eps_bearers, (SessionSet{5, 6, 7, 8})) << "seed " << seed << ", " << step;
    ASSERT_EQ(summary().moving, system == System::five_gs) << "seed " << seed << ", " << step;
  }
  EXPECT_EQ(to_text(phone->mapping(5, arena)), to_text(mapping()));
}

}  // namespace
}  // namespace n1n2::test
