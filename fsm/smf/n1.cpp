#include "n1.h"

#include <algorithm>
#include <chrono>

#include "eps.h"
#include "extension.h"

namespace n1n2::smf::detail {
namespace {

using nas5gs::DownlinkPcoItem;
using nas5gs::PduSessionType;
using nas5gs::SmCause;

/// 31 times 10 hours, the most that a GPRS timer 3 can state here.
constexpr std::int64_t max_back_off_seconds = std::int64_t{310} * 3600;

Opt<nas5gs::GprsTimer3> back_off_of(const Rejection& rejection) {
  if (!rejection.back_off) return {};
  const std::int64_t seconds =
      std::clamp<std::int64_t>(std::chrono::ceil<std::chrono::seconds>(*rejection.back_off).count(),
                               0, max_back_off_seconds);
  return nas5gs::to_gprs_timer_3(static_cast<std::uint32_t>(seconds), nas5gs::Rounding::up)
      .value_or({});
}

nas5gs::SessionAmbr ambr_of(const Qos& qos) {
  return {.downlink = scaled(qos.session_ambr.downlink), .uplink = scaled(qos.session_ambr.uplink)};
}

// TS 24.501 §6.2.5.1.1.2: it matches every packet, which for unstructured data takes no filter.
nas5gs::QosRule default_rule(const SessionStep& scope, std::uint8_t qfi) {
  Arena& arena = scope.step.arena;
  nas5gs::QosRule rule =
      to_nas({.id = default_rule_id, .precedence = default_precedence, .qfi = qfi});
  rule.is_default = true;
  if (scope.session.type == PduSessionType::unstructured) return rule;
  rule.packet_filters.append(
      arena, {.direction = nas5gs::PacketFilterDirection::bidirectional,
              .id = 1,
              .components = arena.list({nas5gs::PacketFilterComponent::match_all()})});
  return rule;
}

nas5gs::QosFlowDescription describe(const SessionStep& scope, const QosFlow& flow) {
  Arena& arena = scope.step.arena;
  using Parameter = nas5gs::QosFlowParameter;
  nas5gs::QosFlowDescription description = {
      .qfi = flow.qfi, .operation = nas5gs::QosFlowOperation::create, .replaces_parameters = true};
  List<Parameter>& parameters = description.parameters;
  parameters.append(arena, Parameter::five_qi(flow.five_qi));
  if (flow.gbr) {
    parameters.append(arena, Parameter::gfbr_uplink(scaled(flow.gbr->guaranteed.uplink)));
    parameters.append(arena, Parameter::gfbr_downlink(scaled(flow.gbr->guaranteed.downlink)));
    parameters.append(arena, Parameter::mfbr_uplink(scaled(flow.gbr->maximum.uplink)));
    parameters.append(arena, Parameter::mfbr_downlink(scaled(flow.gbr->maximum.downlink)));
  }
  if (const EpsBearer* bearer = bearer_of_flow(scope, flow.qfi))
    parameters.append(arena, Parameter::eps_bearer_id(bearer->ebi));
  return description;
}

// TS 24.008 §10.5.6.3. IPCP gives an address by refusing the one that was proposed (RFC 1877).
void add_ipv4_options(List<DownlinkPcoItem>& items, const Opening& opening, Arena& arena) {
  const UeWishes& wishes = opening.wishes;
  const auto& servers = opening.dns_servers;
  if (wishes.ipcp_identifier && !servers.empty()) {
    nas5gs::IpcpPacket packet = {.code = nas5gs::IpcpCode::configure_nak,
                                 .identifier = *wishes.ipcp_identifier};
    packet.options.append(arena, nas5gs::IpcpOption::primary_dns_server(servers[0]));
    if (servers.size() > 1) {
      packet.options.append(arena, nas5gs::IpcpOption::secondary_dns_server(servers[1]));
    }
    items.append(arena, DownlinkPcoItem::ipcp(packet));
  }
  for (const Ipv4Address& server : servers) {
    if (wishes.dns) items.append(arena, DownlinkPcoItem::dns_server_ipv4_address(server));
  }
  if (wishes.ipv4_mtu) items.append(arena, DownlinkPcoItem::ipv4_link_mtu(opening.mtu));
}

template <class Message>
Message message_of(const Reply& reply) {
  return {.pdu_session_id = reply.pdu_session_id, .pti = reply.pti, .cause = reply.rejection.cause};
}

}  // namespace

void note_options(const nas5gs::UplinkPco& options, UeWishes& wishes) {
  const auto is_dns = [](const nas5gs::IpcpOption& option) {
    return option.as_primary_dns_server() != nullptr;
  };
  for (const nas5gs::UplinkPcoItem& item : options.items) {
    using Which = nas5gs::UplinkPcoItem::Which;
    wishes.dns |= item.which() == Which::dns_server_ipv4_address_request;
    wishes.ipv6_dns |= item.which() == Which::dns_server_ipv6_address_request;
    wishes.ipv4_mtu |= item.which() == Which::ipv4_link_mtu_request;
    wishes.ethernet_mtu |= item.which() == Which::ethernet_mtu_request;
    wishes.unstructured_mtu |= item.which() == Which::unstructured_link_mtu_request;
    const nas5gs::IpcpPacket* ipcp = item.as_ipcp();
    if (ipcp != nullptr && ipcp->code == nas5gs::IpcpCode::configure_request &&
        std::ranges::any_of(ipcp->options, is_dns)) {
      wishes.ipcp_identifier = ipcp->identifier;
    }
  }
}

List<DownlinkPcoItem> options_for(PduSessionType type, const Opening& opening, Arena& arena) {
  const UeWishes& wishes = opening.wishes;
  List<DownlinkPcoItem> items;
  if (has_ipv4(type)) add_ipv4_options(items, opening, arena);
  if (has_ipv6(type) && wishes.ipv6_dns) {
    for (const Ipv6Address& server : opening.ipv6_dns_servers) {
      items.append(arena, DownlinkPcoItem::dns_server_ipv6_address(server));
    }
  }
  if (type == PduSessionType::ethernet && wishes.ethernet_mtu) {
    items.append(arena, DownlinkPcoItem::ethernet_mtu(opening.mtu));
  }
  if (type == PduSessionType::unstructured && wishes.unstructured_mtu) {
    items.append(arena, DownlinkPcoItem::unstructured_link_mtu(opening.mtu));
  }
  return items;
}

UeWishes wishes_in(const nas5gs::PduSessionEstablishmentRequest& request, Arena& arena) {
  UeWishes wishes = {.type = request.pdu_session_type,
                     .always_on = request.always_on_pdu_session_requested.value_or(false)};
  // TS 24.501 §9.11.4.11: an unused value stands for IPv4v6.
  if (wishes.type && !is_known(*wishes.type)) wishes.type = PduSessionType::ipv4v6;
  if (!request.extended_protocol_configuration_options) return wishes;
  const auto options = decode(*request.extended_protocol_configuration_options, arena);
  if (options) note_options(*options, wishes);
  return wishes;
}

// TS 24.501 §6.4.1.3.
Bytes encode_accept(const SessionStep& scope, std::uint8_t pti, const Opening& opening) {
  Arena& arena = scope.step.arena;
  const PduSessionType type = scope.session.type;
  const Qos qos = scope.qos();
  nas5gs::QosRules rules;
  nas5gs::QosFlowDescriptions flows;
  rules.rules.append(arena, default_rule(scope, qos.flows.front().qfi));
  for (const QosRule& rule : qos.rules) rules.rules.append(arena, to_nas(rule));
  for (const QosFlow& flow : qos.flows) flows.descriptions.append(arena, describe(scope, flow));
  nas5gs::PduSessionEstablishmentAccept accept = {.pdu_session_id = scope.five_gs().pdu_session_id,
                                                  .pti = pti,
                                                  .selected_ssc_mode = nas5gs::SscMode::mode_1,
                                                  .selected_pdu_session_type = type,
                                                  .authorized_qos_rules = rules,
                                                  .session_ambr = ambr_of(qos),
                                                  .authorized_qos_flow_descriptions = flows};
  if (has_ipv4(type) || has_ipv6(type)) {
    nas5gs::PduAddress address = {.ipv4 = addresses_of(scope.core.pool, scope.session).ipv4};
    if (has_ipv6(type)) address.ipv6_interface_id = interface_id;
    accept.pdu_address = address;
  }
  if (!scope.network().emergency) {
    accept.s_nssai = nas5gs::to_s_nssai(scope.five_gs().s_nssai);
    accept.dnn = scope.network().dnn;
  }
  if (opening.wishes.type == PduSessionType::ipv4v6 && has_ipv4(type) != has_ipv6(type)) {
    accept.cause = has_ipv4(type) ? SmCause::pdu_session_type_ipv4_only_allowed
                                  : SmCause::pdu_session_type_ipv6_only_allowed;
  }
  accept.mapped_eps_bearer_contexts = mapped_contexts(scope, qos, {});
  if (opening.wishes.always_on) accept.always_on_pdu_session_indication = false;
  nas5gs::DownlinkPco options = {.items = options_for(type, opening, arena)};
  tell_features(&Extension::add_accept_options, scope, options.items);
  if (!options.items.empty()) accept.extended_protocol_configuration_options = options;
  tell_features(&Extension::amend_accept, scope, accept);
  return scope.step.encode(scope.ue(), accept);
}

Bytes encode_reply(fsm::Step& step, const Supi& supi, const Reply& reply) {
  const fsm::Party ue = {.supi = supi};
  if (reply.kind == ReplyKind::establishment_reject) {
    auto reject = message_of<nas5gs::PduSessionEstablishmentReject>(reply);
    reject.back_off_timer_value = back_off_of(reply.rejection);
    if (reject.cause == SmCause::not_supported_ssc_mode) {
      reject.allowed_ssc_mode = nas5gs::AllowedSscModes{.mode_1 = true};
    }
    return step.encode(ue, reject);
  }
  if (reply.kind == ReplyKind::modification_reject) {
    auto reject = message_of<nas5gs::PduSessionModificationReject>(reply);
    reject.back_off_timer_value = back_off_of(reply.rejection);
    return step.encode(ue, reject);
  }
  return reply.kind == ReplyKind::release_reject
             ? step.encode(ue, message_of<nas5gs::PduSessionReleaseReject>(reply))
             : step.encode(ue, message_of<nas5gs::SmStatus>(reply));
}

List<DownlinkPcoItem> command_options(const SessionStep& scope) {
  List<DownlinkPcoItem> items;
  tell_features(&Extension::add_command_options, scope, items);
  return items;
}

// TS 24.501 §6.3.2.2. A UE lets a new rule or flow replace one of the same number, and takes the
// deletion of one that it lacks (§6.3.2.4), so these two operations do for what is in doubt.
Bytes encode_modification_command(const SessionStep& scope, const Qos& wanted,
                                  const QosParts& parts, std::uint8_t pti) {
  Arena& arena = scope.step.arena;
  const Qos old = scope.qos();
  const QosParts& doubt = scope.five_gs().ue_doubt.parts;
  nas5gs::QosRules rules;
  nas5gs::QosFlowDescriptions flows;
  for (std::uint8_t id = 1; id <= max_qos_id; ++id) {
    if ((parts.rules & bit(id)) != 0) {
      nas5gs::QosRule rule = {.id = id, .operation = nas5gs::QosRuleOperation::delete_rule};
      if (id == default_rule_id) {
        rule = default_rule(scope, wanted.flows.front().qfi);
      } else if (const QosRule* given = find_rule(wanted.rules, id)) {
        rule = to_nas(*given);
        if (find_rule(old.rules, id) != nullptr && (doubt.rules & bit(id)) == 0) {
          rule.operation = nas5gs::QosRuleOperation::replace_filters;
        }
      }
      rules.rules.append(arena, rule);
    }
    if ((parts.flows & bit(id)) == 0) continue;
    nas5gs::QosFlowDescription flow = {.qfi = id,
                                       .operation = nas5gs::QosFlowOperation::delete_description};
    if (const QosFlow* given = find_flow(wanted.flows, id)) {
      flow = describe(scope, *given);
      if (find_flow(old.flows, id) != nullptr && (doubt.flows & bit(id)) == 0) {
        flow.operation = nas5gs::QosFlowOperation::modify;
      }
    }
    flows.descriptions.append(arena, flow);
  }
  nas5gs::PduSessionModificationCommand command = {.pdu_session_id = scope.five_gs().pdu_session_id,
                                                   .pti = pti};
  if (parts.session_ambr) command.session_ambr = ambr_of(wanted);
  command.mapped_eps_bearer_contexts = mapped_contexts(scope, wanted, parts);
  const nas5gs::DownlinkPco options = {.items = command_options(scope)};
  if (!options.items.empty()) command.extended_protocol_configuration_options = options;
  // Only a UE that has come from EPS without a mapping lacks the default rule.
  if (scope.session.eps && (parts.rules & bit(default_rule_id)) != 0)
    command.extended_protocol_configuration_options = late_options(scope, wanted);
  if (!rules.rules.empty()) command.authorized_qos_rules = rules;
  if (!flows.descriptions.empty()) command.authorized_qos_flow_descriptions = flows;
  return scope.step.encode(scope.ue(), command);
}

// TS 24.501 §6.3.3.2.
Bytes encode_release_command(const SessionStep& scope, const ReleaseCommand& command) {
  return scope.step.encode(scope.ue(), nas5gs::PduSessionReleaseCommand{
                                           .pdu_session_id = scope.five_gs().pdu_session_id,
                                           .pti = command.pti,
                                           .cause = command.rejection.cause,
                                           .back_off_timer_value = back_off_of(command.rejection)});
}

}  // namespace n1n2::smf::detail
