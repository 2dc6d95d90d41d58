#include "n1.h"

#include <algorithm>

#include <n1n2/nas5gs/error_rules.h>

namespace n1n2::smf::detail {
namespace {

using nas5gs::PduSessionType;
using nas5gs::SmCause;

constexpr std::uint8_t default_rule_id = 1;
constexpr std::uint8_t lowest_precedence = 255;
/// The network reads 4, 5 and 6 as modes 1, 2 and 3 (TS 24.501 §9.11.4.16).
constexpr nas5gs::SscMode unused_ssc_mode_1{4};
constexpr std::uint64_t max_ngap_bits_per_second = 4'000'000'000'000;

nas5gs::ScaledBitRate scaled(std::uint64_t bits_per_second) {
  return nas5gs::to_scaled_bit_rate(bits_per_second, nas5gs::Rounding::down).value_or({});
}

// TS 24.501 §6.2.5.1.1.2: the default rule matches every packet, and is tried last.
const nas5gs::QosRules& default_rules(Arena& arena) {
  const nas5gs::PacketFilter filter = {
      .direction = nas5gs::PacketFilterDirection::bidirectional,
      .id = 1,
      .components = arena.list({nas5gs::PacketFilterComponent::match_all()})};
  const nas5gs::QosRule rule = {.id = default_rule_id,
                                .operation = nas5gs::QosRuleOperation::create,
                                .is_default = true,
                                .packet_filters = arena.list({filter}),
                                .precedence = lowest_precedence,
                                .flow = nas5gs::QosRuleFlow{.qfi = default_qfi}};
  return arena.keep(nas5gs::QosRules{.rules = arena.list({rule})});
}

const nas5gs::QosFlowDescriptions& default_flow(Arena& arena, std::uint8_t five_qi) {
  const nas5gs::QosFlowDescription flow = {
      .qfi = default_qfi,
      .operation = nas5gs::QosFlowOperation::create,
      .replaces_parameters = true,
      .parameters = arena.list({nas5gs::QosFlowParameter::five_qi(five_qi)})};
  return arena.keep(nas5gs::QosFlowDescriptions{.descriptions = arena.list({flow})});
}

// TS 24.008 §10.5.6.3. IPCP gives an address by refusing the one that was proposed (RFC 1877).
List<nas5gs::DownlinkPcoItem> dns_items(const SessionStep& scope) {
  Arena& arena = scope.step.arena;
  const UeWishes& wishes = scope.five_gs().wishes;
  const auto& servers = scope.network().dns_servers;
  List<nas5gs::DownlinkPcoItem> items;
  if (wishes.ipcp_identifier && !servers.empty()) {
    nas5gs::IpcpPacket packet = {.code = nas5gs::IpcpCode::configure_nak,
                                 .identifier = *wishes.ipcp_identifier};
    packet.options.append(arena, nas5gs::IpcpOption::primary_dns_server(servers[0]));
    if (servers.size() > 1) {
      packet.options.append(arena, nas5gs::IpcpOption::secondary_dns_server(servers[1]));
    }
    items.append(arena, nas5gs::DownlinkPcoItem::ipcp(packet));
  }
  if (!wishes.asked_for_dns) return items;
  for (const Ipv4Address& server : servers) {
    items.append(arena, nas5gs::DownlinkPcoItem::dns_server_ipv4_address(server));
  }
  return items;
}

}  // namespace

Opt<SmCause> objection_to(const nas5gs::PduSessionEstablishmentRequest& request,
                          List<Finding> findings) {
  using Request = nas5gs::PduSessionEstablishmentRequest;
  // TS 24.501 §7.5.3.
  if (!has(request, &Request::integrity_protection_maximum_data_rate) ||
      nas5gs::has_invalid_mandatory_information(findings)) {
    return SmCause::invalid_mandatory_information;
  }
  const PduSessionType type = request.pdu_session_type.value_or(PduSessionType::ipv4);
  if (type == PduSessionType::ipv6) return SmCause::pdu_session_type_ipv4_only_allowed;
  if (type == PduSessionType::unstructured || type == PduSessionType::ethernet) {
    return SmCause::unknown_pdu_session_type;
  }
  const nas5gs::SscMode mode = request.ssc_mode.value_or(nas5gs::SscMode::mode_1);
  if (mode != nas5gs::SscMode::mode_1 && mode != unused_ssc_mode_1) {
    return SmCause::not_supported_ssc_mode;
  }
  return {};
}

UeWishes wishes_in(const nas5gs::PduSessionEstablishmentRequest& request, Arena& arena) {
  // TS 24.501 §9.11.4.11: an unused value stands for IPv4v6.
  UeWishes wishes = {.asked_for_ipv4v6 = request.pdu_session_type.value_or(PduSessionType::ipv4) !=
                                         PduSessionType::ipv4};
  if (!request.extended_protocol_configuration_options) return wishes;
  const auto options = decode(*request.extended_protocol_configuration_options, arena);
  if (!options) return wishes;
  const auto is_dns = [](const nas5gs::IpcpOption& option) {
    return option.as_primary_dns_server() != nullptr;
  };
  for (const nas5gs::UplinkPcoItem& item : options->items) {
    if (item.which() == nas5gs::UplinkPcoItem::Which::dns_server_ipv4_address_request) {
      wishes.asked_for_dns = true;
    }
    const nas5gs::IpcpPacket* ipcp = item.as_ipcp();
    if (ipcp != nullptr && ipcp->code == nas5gs::IpcpCode::configure_request &&
        std::ranges::any_of(ipcp->options, is_dns)) {
      wishes.ipcp_identifier = ipcp->identifier;
    }
  }
  return wishes;
}

std::uint64_t expressible_rate(std::uint64_t bits_per_second) {
  return nas5gs::to_bits_per_second(scaled(std::min(bits_per_second, max_ngap_bits_per_second)))
      .value_or(0);
}

// TS 24.501 §6.4.1.3.
Bytes encode_accept(const SessionStep& scope) {
  Arena& arena = scope.step.arena;
  const Session& session = scope.session;
  const FiveGsPart& five_gs = scope.five_gs();
  nas5gs::PduSessionEstablishmentAccept accept = {
      .pdu_session_id = five_gs.pdu_session_id,
      .pti = five_gs.origin.pti,
      .selected_ssc_mode = nas5gs::SscMode::mode_1,
      .selected_pdu_session_type = PduSessionType::ipv4,
      .authorized_qos_rules = default_rules(arena),
      .session_ambr = {.downlink = scaled(session.ambr.downlink),
                       .uplink = scaled(session.ambr.uplink)},
      .pdu_address = nas5gs::PduAddress{.ipv4 = ipv4_of(scope.core.pool, session)},
      .s_nssai = nas5gs::to_s_nssai(five_gs.s_nssai),
      .authorized_qos_flow_descriptions = default_flow(arena, session.five_qi),
      .dnn = scope.network().dnn};
  if (five_gs.wishes.asked_for_ipv4v6) accept.cause = SmCause::pdu_session_type_ipv4_only_allowed;
  const nas5gs::DownlinkPco options = {.items = dns_items(scope)};
  if (!options.items.empty()) accept.extended_protocol_configuration_options = options;
  return scope.step.encode(scope.ue(), accept);
}

Bytes encode_reject(fsm::Step& step, const Supi& supi, std::uint8_t pdu_session_id,
                    std::uint8_t pti, SmCause cause) {
  nas5gs::PduSessionEstablishmentReject reject = {
      .pdu_session_id = pdu_session_id, .pti = pti, .cause = cause};
  if (cause == SmCause::not_supported_ssc_mode) {
    reject.allowed_ssc_mode = nas5gs::AllowedSscModes{.mode_1 = true};
  }
  return step.encode({.supi = supi}, reject);
}

// TS 24.501 §7.4.
Bytes decline_message(const SessionStep& scope, Bytes message) {
  constexpr std::uint8_t sm_discriminator = 0x2e;
  constexpr std::size_t pti_offset = 2;
  const fsm::Received received = scope.step.receive<nas5gs::Pdu>(scope.ue(), message);
  if (!received) return {};
  scope.step.unclaimed(scope.ue(), received.message, message);
  if (message[0] != sm_discriminator || received.message.as<nas5gs::SmStatus>() != nullptr)
    return {};
  return scope.step.encode(
      scope.ue(), nas5gs::SmStatus{.pdu_session_id = scope.five_gs().pdu_session_id,
                                   .pti = message[pti_offset],
                                   .cause = SmCause::message_type_non_existent_or_not_implemented});
}

}  // namespace n1n2::smf::detail
