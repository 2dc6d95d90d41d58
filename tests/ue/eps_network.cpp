#include "eps_network.h"

namespace n1n2::test {

using namespace naseps;

void EpsTest::camp_in_eps(const Tai& tai) {
  system = security::System::eps;
  phone.give(ue::Camp{.gnb = enb_peer, .tai = tai, .system = system});
}

AttachRequest EpsTest::expect_attach() {
  const auto request = expect<AttachRequest>();
  pti = request.esm_message_container.as<PdnConnectivityRequest>()->pti;
  key_count = count;
  return request;
}

AttachRequest EpsTest::begin_attach() {
  camp_in_eps();
  phone.give(ue::Register{});
  return expect_attach();
}

void EpsTest::authenticate_in_eps(std::uint8_t ksi) {
  send(eps_challenge(ksi), HeaderType::plain);
  EXPECT_EQ(to_hex(expect<AuthenticationResponse>().authentication_response_parameter),
            to_hex(eps_vector.xres));
}

void EpsTest::secure_in_eps() {
  send(eps_command(), HeaderType::integrity_new_context);
  expect<SecurityModeComplete>();
  key_count = count;
}

void EpsTest::accept_attach() {
  start_as_security(key_count);
  send_with_bearers(attach_accept(activation(5)), {5});
  expect<AttachComplete>();
}

void EpsTest::attach() {
  begin_attach();
  authenticate_in_eps();
  secure_in_eps();
  accept_attach();
  phone.forget_outputs();
}

void EpsTest::connect_pdn(std::uint8_t session, std::uint8_t bearer) {
  phone.give(ue::EstablishSession{.id = session, .dnn = *Dnn::parse("ims")});
  pti = expect<PdnConnectivityRequest>().pti;
  send_with_bearers(activation(bearer), summary().eps_radio_bearers | SessionSet{bearer});
  expect<ActivateDefaultEpsBearerContextAccept>();
  phone.forget_outputs();
}

void EpsTest::dedicate(std::uint8_t bearer, std::uint8_t linked) {
  send_with_bearers(dedication(bearer, linked), summary().eps_radio_bearers | SessionSet{bearer});
  expect<ActivateDedicatedEpsBearerContextAccept>();
  phone.forget_outputs();
}

void EpsTest::rest() {
  radio(radio::Release{});
  phone.forget_outputs();
}

void EpsTest::set_up_bearers(const SessionSet& bearers) {
  start_as_security(count);
  radio(radio::Reconfiguration{.bearers = bearers});
}

AuthenticationRequest EpsTest::eps_challenge(std::uint8_t ksi) {
  sqn = *security::next_sqn(sqn);
  eps_vector = security::make_eps_vector(phone.crypto(), ue_config().credentials, sqn,
                                         {static_cast<std::uint8_t>(eps_vector.rand[0] + 1)}, home);
  fresh_keys = security::make_eps_context(security::Side::network, eps_vector.kasme, ksi);
  return {.ksi = {.value = ksi}, .rand = eps_vector.rand, .autn = eps_vector.autn};
}

SecurityModeCommand EpsTest::eps_command() {
  keys = fresh_keys;
  EXPECT_OK(security::set_algorithms(phone.crypto(), keys, algorithms));
  return {.selected_nas_security_algorithms = {static_cast<std::uint8_t>(algorithms.ciphering),
                                               static_cast<std::uint8_t>(algorithms.integrity)},
          .ksi = {.value = keys.ksi},
          .replayed_ue_security_capabilities = {0xe0, 0x60}};
}

AttachAccept EpsTest::attach_accept(const Activation& activation) {
  return {.eps_attach_result = AttachResult::eps_only,
          .t3412_value = {GprsTimerUnit::deactivated},
          .tai_list = *to_tai_list({&area, 1}, arena),
          .esm_message_container = arena.keep(activation),
          .guti = eps_guti};
}

EpsTest::Activation EpsTest::activation(std::uint8_t bearer) {
  return {.eps_bearer_id = bearer,
          .pti = pti,
          .eps_qos = {.qci = 9},
          .access_point_name = *Dnn::parse(bearer == 5 ? "internet" : "ims"),
          .pdn_address = PdnAddress::ipv4({{10, 45, 0, bearer}}),
          .apn_ambr = to_apn_ambr({50'000'000, 100'000'000})->value};
}

TftPacketFilter EpsTest::udp_filter(std::uint8_t id, std::uint8_t precedence) {
  return {PacketFilterDirection::bidirectional, id, precedence,
          arena.list<TftComponent>({TftComponent::protocol(17)})};
}

EpsTest::Dedication EpsTest::dedication(std::uint8_t bearer, std::uint8_t linked,
                                        std::uint8_t filter, std::uint8_t precedence) {
  return {.eps_bearer_id = bearer,
          .linked_eps_bearer_id = linked,
          .eps_qos = to_eps_qos(1, {{128'000, 128'000}, {64'000, 64'000}})->value,
          .tft = arena.keep(Tft{TftOperation::create,
                                arena.list<TftPacketFilter>({udp_filter(filter, precedence)})})};
}

}  // namespace n1n2::test
