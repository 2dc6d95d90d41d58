#include "network.h"

#include <n1n2/fsm/key_check.h>
#include <n1n2/naseps.h>

namespace n1n2::test {
namespace {

template <class R>
void must(const R& result) {
  if (!result) throw std::runtime_error(result.error().message());
}

}  // namespace

ue::Config ue_config() {
  ue::Config config = {.supi = *Supi::parse("001010000000042"),
                       .credentials = {.k = {1, 2, 3}, .opc = {4, 5, 6}},
                       .suci = {.home_plmn = home},
                       .security_capability = nas5gs::UeSecurityCapability{0xe0, 0xe0},
                       .requested_nssai = SmallList<Snssai, 8>::of({{.sst = 1}})};
  EXPECT_TRUE(config.imeisv.assign(std::string_view("4901542032375186")));
  return config;
}

void UeTest::switch_on() {
  phone.give(ue::Camp{.gnb = 1, .tai = area});
  phone.give(ue::Register{});
}

void UeTest::authenticate(std::uint8_t ngksi) {
  send(challenge(ngksi), HeaderType::plain);
  EXPECT_EQ(expect<nas5gs::AuthenticationResponse>().authentication_response_parameter,
            vector.xres_star);
}

void UeTest::secure() {
  send(command(), HeaderType::integrity_new_context);
  expect<nas5gs::SecurityModeComplete>();
}

void UeTest::accept_registration() {
  send(registration_accept(arena));
  expect<nas5gs::RegistrationComplete>();
}

void UeTest::register_ue() {
  switch_on();
  expect<nas5gs::RegistrationRequest>();
  authenticate();
  secure();
  accept_registration();
  phone.forget_outputs();
}

void UeTest::establish(std::uint8_t id) {
  phone.give(ue::EstablishSession{.id = id});
  const auto request = expect_sm<nas5gs::PduSessionEstablishmentRequest>();
  const Wire accept = session_accept(id, request.pti);
  const Bytes nas[] = {accept};
  radio(radio::Reconfiguration{.bearers = summary().bearers | SessionSet{id}, .nas = nas});
}

void UeTest::rest_with(const SessionSet& ids) {
  register_ue();
  for (const std::uint8_t id : ids) establish(id);
  radio(radio::Release{});
  phone.forget_outputs();
}

nas5gs::AuthenticationRequest UeTest::challenge(std::uint8_t ngksi) {
  security::Provider& crypto = phone.crypto();
  const security::ServingNetworkName name(home);
  sqn = *security::next_sqn(sqn);
  vector = security::make_vector(crypto, ue_config().credentials, sqn,
                                 {static_cast<std::uint8_t>(vector.rand[0] + 1)}, name);
  derive_keys(vector.kausf, ngksi);
  return {.ngksi = {.value = ngksi},
          .abba = security::initial_abba,
          .rand = vector.rand,
          .autn = vector.autn};
}

void UeTest::derive_keys(const security::Key256& kausf, std::uint8_t ngksi) {
  security::Provider& crypto = phone.crypto();
  const auto kseaf = security::derive_kseaf(crypto, kausf, security::ServingNetworkName(home));
  const auto kamf = security::derive_kamf(crypto, kseaf, phone.config.supi, security::initial_abba);
  fresh_keys = security::make_nas_context(security::Side::network, kamf, ngksi);
}

security::Key256 UeTest::start_as_security(std::uint32_t uplink_count) {
  const auto kgnb = system == security::System::eps
                        ? security::derive_kenb(phone.crypto(), keys.key, uplink_count)
                        : security::derive_kgnb(phone.crypto(), keys.key, uplink_count);
  radio(radio::SecurityModeCommand{.key_check = radio::key_check(phone.crypto(), kgnb)});
  return kgnb;
}

nas5gs::SecurityModeCommand UeTest::command() {
  keys = fresh_keys;
  must(security::set_algorithms(phone.crypto(), keys, algorithms));
  return {.selected_nas_security_algorithms = {nas5gs::TypeOfCiphering(algorithms.ciphering),
                                               nas5gs::TypeOfIntegrity(algorithms.integrity)},
          .ngksi = {.value = keys.ksi},
          .replayed_ue_security_capabilities = *phone.config.security_capability};
}

nas5gs::RegistrationAccept UeTest::registration_accept(Arena& arena) {
  const Snssai slice = {.sst = 1};
  return {.registration_result = {.value = nas5gs::RegisteredAccess::three_gpp},
          .guti = first_guti,
          .tai_list = *nas5gs::to_tai_list({&area, 1}, arena),
          .allowed_nssai = nas5gs::to_nssai({&slice, 1}, arena),
          .t3512_value = nas5gs::GprsTimer3{nas5gs::GprsTimer3Unit::deactivated}};
}

Wire UeTest::session_accept(std::uint8_t id, std::uint8_t pti) {
  const Wire default_rule = octets("01 0006 31 31 01 01 ff 09");
  const nas5gs::ScaledBitRate rate = {nas5gs::BitRateUnit::mbps_1, 100};
  const nas5gs::PduSessionEstablishmentAccept accept = {
      .pdu_session_id = id,
      .pti = pti,
      .selected_ssc_mode = nas5gs::SscMode::mode_1,
      .selected_pdu_session_type = nas5gs::PduSessionType::ipv4v6,
      .authorized_qos_rules = default_rule,
      .session_ambr = {rate, rate},
      .pdu_address = nas5gs::PduAddress{.ipv6_interface_id = Octets<8>{0, 0, 0, 0, 0, 0, 0, id},
                                        .ipv4 = Ipv4Address{{10, 0, 0, id}}}};
  return wire_of(nas5gs::DlNasTransport{
      .payload_container_type = nas5gs::PayloadContainerType::n1_sm_information,
      .payload_container = accept,
      .pdu_session_id = id});
}

void UeTest::send_plain(Bytes plain) {
  Wire wire(plain.size() + security::security_header_octets);
  const auto sealed =
      security::protect(phone.crypto(), keys, HeaderType::integrity_ciphered, plain, wire);
  must(sealed);
  wire.resize(sealed->size());
  send_wire(wire);
}

void UeTest::send_sm_bytes(const Wire& message) {
  send(nas5gs::DlNasTransport{
      .payload_container_type = nas5gs::PayloadContainerType::n1_sm_information,
      .payload_container = Bytes(message),
      .pdu_session_id = message.at(1)});
}

std::vector<tshark::Message> UeTest::all_sent() const {
  std::vector<tshark::Message> messages;
  for (const fsm::Output& output : phone.history()) {
    const auto* sent = output.as<fsm::SendRadio>();
    Bytes nas;
    if (sent == nullptr) continue;
    if (const auto* setup = sent->message.as<radio::Setup>()) nas = setup->nas;
    if (const auto* transfer = sent->message.as<radio::InformationTransfer>()) nas = transfer->nas;
    if (nas.empty()) continue;
    messages.push_back({nas[0] == 0x7e ? "nas5gs" : "naseps", {nas.begin(), nas.end()}});
  }
  return messages;
}

bool UeTest::silent() {
  for (const fsm::SendRadio& sent : phone.take<fsm::SendRadio>()) uplink_.push_back(sent);
  return uplink_.empty();
}

AnyValue UeTest::next_radio() {
  if (silent()) return {};
  const fsm::SendRadio sent = uplink_.front();
  uplink_.pop_front();
  gnb = sent.peer;
  return sent.message;
}

AnyValue UeTest::next_nas() {
  const AnyValue message = next_radio();
  Bytes wire;
  initial.reset();
  if (const auto* setup = message.as<radio::Setup>()) {
    initial = *setup;
    connection = setup->connection;
    wire = setup->nas;
  } else if (const auto* transfer = message.as<radio::InformationTransfer>()) {
    EXPECT_EQ(transfer->connection, connection);
    wire = transfer->nas;
  } else {
    return message;
  }
  header = security::read_envelope(wire, system)->type;
  if (header != HeaderType::plain) {
    const auto opened =
        security::unprotect(phone.crypto(), keys, wire, arena.make_list<std::uint8_t>(wire.size()));
    must(opened);
    count = opened->count;
    wire = opened->plain;
  }
  if (system == security::System::five_gs) return open(Encoded<nas5gs::Pdu>(wire), false);
  const auto pdu = naseps::decode(wire, arena, {.nested = true});
  must(pdu);
  EXPECT_TRUE(pdu.findings().empty());
  return *pdu;
}

AnyValue UeTest::open(const Opt<Encoded<nas5gs::Pdu>>& container, bool ciphered) {
  if (!container) return {};
  Bytes bytes = container->bytes();
  if (ciphered) must(security::decipher_container(phone.crypto(), keys, count, bytes.edit(arena)));
  const auto pdu = nas5gs::decode(bytes, arena);
  must(pdu);
  const bool has_private_ie =
      phone.config.interworking.value_or({}).status == ue::StatusForm::flows;
  EXPECT_LE(pdu.findings().size(), has_private_ie ? 1U : 0U);
  return *pdu;
}

Wire UeTest::protect(AnyValue message, HeaderType type) {
  Wire buffer(1024);
  Result<Bytes> wire = encode(message, buffer);
  must(wire);
  if (type != HeaderType::plain)
    wire = security::protect(phone.crypto(), keys, type, *wire, buffer);
  must(wire);
  return {wire->begin(), wire->end()};
}

}  // namespace n1n2::test
