// What the SMF grants by itself when a UE asks for QoS rules and flows (TS 24.501 §6.4.2).
#include <algorithm>
#include <cstdint>

#include "core.h"

namespace n1n2::smf::detail {
namespace {

using nas5gs::QosFlowOperation;
using nas5gs::QosRuleOperation;
using nas5gs::SmCause;

constexpr SmCause semantic_error = SmCause::semantic_error_in_the_qos_operation;
constexpr SmCause syntactical_error = SmCause::syntactical_error_in_the_qos_operation;

// TS 23.501 table 5.7.4-1.
constexpr std::uint8_t gbr_5qis[] = {1,  2,  3,  4,  65, 66, 67, 71, 72, 73, 74,
                                     76, 82, 83, 84, 85, 86, 87, 88, 89, 90};
constexpr std::uint8_t non_gbr_5qis[] = {5, 6, 7, 8, 9, 10, 69, 70, 79, 80};

/// The causes with which a UE reports a fault in what it was sent (§6.4.2.6 a).
constexpr SmCause repair_causes[] = {SmCause::semantic_error_in_the_tft_operation,
                                     SmCause::syntactical_error_in_the_tft_operation,
                                     SmCause::semantic_errors_in_packet_filters,
                                     SmCause::syntactical_error_in_packet_filters,
                                     semantic_error,
                                     syntactical_error,
                                     SmCause::invalid_mapped_eps_bearer_identity};

struct Grant {
  Arena& arena;
  Qos qos;
  std::uint64_t max_rate{};
  QosChange change{};
  /// Of the last flow that the request creates, to which a rule without a QFI goes.
  Opt<std::uint8_t> new_qfi{};
};

/// The lowest from 1 that neither list has. Both are shorter than the numbers.
template <class Item>
std::uint8_t unused(List<Item> old, List<Item> added, std::uint8_t Item::* id, std::uint8_t from) {
  while (std::ranges::count(old, from, id) + std::ranges::count(added, from, id) != 0) ++from;
  return from;
}

Opt<SmCause> read_parameters(const Grant& grant, const nas5gs::QosFlowDescription& asked,
                             QosFlow& flow) {
  GuaranteedRates rates = flow.gbr.value_or({});
  const auto read = [](const nas5gs::ScaledBitRate* given, std::uint64_t& rate) {
    if (given != nullptr) rate = nas5gs::to_bits_per_second(*given).value_or(UINT64_MAX);
  };
  for (const nas5gs::QosFlowParameter& parameter : asked.parameters) {
    if (const std::uint8_t* five_qi = parameter.as_five_qi()) flow.five_qi = *five_qi;
    read(parameter.as_gfbr_uplink(), rates.guaranteed.uplink);
    read(parameter.as_gfbr_downlink(), rates.guaranteed.downlink);
    read(parameter.as_mfbr_uplink(), rates.maximum.uplink);
    read(parameter.as_mfbr_downlink(), rates.maximum.downlink);
  }
  flow.gbr.reset();
  if (std::ranges::count(non_gbr_5qis, flow.five_qi) != 0) return {};
  if (std::ranges::count(gbr_5qis, flow.five_qi) == 0) return SmCause::unsupported_5qi_value;
  if (rates.maximum == services::Ambr{}) rates.maximum = rates.guaranteed;
  if (rates.maximum == services::Ambr{}) return syntactical_error;
  if (std::max(rates.maximum.uplink, rates.maximum.downlink) > grant.max_rate) {
    return SmCause::qos_not_accepted;
  }
  flow.gbr = rates;
  return {};
}

/// Like the default one, with a number of its own.
QosFlow new_flow(Grant& grant) {
  QosFlow flow = grant.qos.flows.front();
  flow.qfi = unused(grant.qos.flows, grant.change.flows, &QosFlow::qfi, 1);
  grant.new_qfi = flow.qfi;
  return flow;
}

Opt<SmCause> grant_one(Grant& grant, const nas5gs::QosFlowDescription& asked) {
  const QosFlow* old = find_flow(grant.qos.flows, asked.qfi);
  if (old == grant.qos.flows.begin()) return semantic_error;
  if (asked.operation == QosFlowOperation::delete_description) {
    grant.change.deleted_flows.append(grant.arena, asked.qfi);
    return {};
  }
  const bool creates = asked.operation == QosFlowOperation::create;
  if (!creates && asked.operation != QosFlowOperation::modify) return syntactical_error;
  if (creates == (old != nullptr)) return semantic_error;
  QosFlow flow = old != nullptr ? *old : new_flow(grant);
  if (const Opt<SmCause> cause = read_parameters(grant, asked, flow)) return cause;
  grant.change.flows.append(grant.arena, flow);
  return {};
}

/// The filters that a rule has after the operation.
List<nas5gs::PacketFilter> filters_after(Arena& arena, const QosRule& rule,
                                         const nas5gs::QosRule& asked) {
  List<nas5gs::PacketFilter> filters;
  if (asked.operation != QosRuleOperation::replace_filters) {
    for (const nas5gs::PacketFilter& filter : rule.packet_filters) {
      if (std::ranges::count(asked.deleted_filter_ids, filter.id) == 0)
        filters.append(arena, filter);
    }
  }
  // The UE leaves the numbers of new filters to us (§9.11.4.13).
  for (nas5gs::PacketFilter filter : asked.packet_filters) {
    filter.id = unused(filters, {}, &nas5gs::PacketFilter::id, 1);
    filters.append(arena, filter);
  }
  return filters;
}

QosRule new_rule(Grant& grant, const nas5gs::QosRule& asked) {
  if (!grant.new_qfi && asked.flow && asked.flow->segregation) {
    grant.change.flows.append(grant.arena, new_flow(grant));
  }
  return {.id = unused(grant.qos.rules, grant.change.rules, &QosRule::id, default_rule_id + 1),
          .precedence = unused(grant.qos.rules, grant.change.rules, &QosRule::precedence, 1),
          .qfi = grant.new_qfi.value_or(grant.qos.flows.front().qfi)};
}

Opt<SmCause> grant_one(Grant& grant, const nas5gs::QosRule& asked) {
  if (asked.is_default || asked.id == default_rule_id) return semantic_error;
  if (asked.operation < QosRuleOperation::create ||
      asked.operation > QosRuleOperation::modify_without_filters) {
    return syntactical_error;
  }
  if (asked.operation == QosRuleOperation::delete_rule) {
    grant.change.deleted_rules.append(grant.arena, asked.id);
    return {};
  }
  const QosRule* old = find_rule(grant.qos.rules, asked.id);
  if ((asked.operation == QosRuleOperation::create) == (old != nullptr)) return semantic_error;
  QosRule rule = old != nullptr ? *old : new_rule(grant, asked);
  rule.packet_filters = filters_after(grant.arena, rule, asked);
  if (asked.precedence.value_or(0) != 0) rule.precedence = *asked.precedence;
  if (asked.flow && find_flow(grant.qos.flows, asked.flow->qfi) != nullptr)
    rule.qfi = asked.flow->qfi;
  grant.change.rules.append(grant.arena, rule);
  return {};
}

template <class Container, class Item>
Opt<SmCause> grant_all(Grant& grant, const Opt<Encoded<Container>>& ie,
                       List<Item> Container::* items, std::size_t limit) {
  if (!ie) return {};
  const auto decoded = decode(*ie, grant.arena);
  if (!decoded) return syntactical_error;
  if (((*decoded).*items).size() > limit) return SmCause::insufficient_resources;
  for (const Item& item : (*decoded).*items) {
    if (const Opt<SmCause> cause = grant_one(grant, item)) return cause;
  }
  return {};
}

}  // namespace

ModificationDecision propose_modification(const SessionStep& scope,
                                          const nas5gs::PduSessionModificationRequest& request) {
  if (scope.network().emergency &&
      (!request.cause || std::ranges::count(repair_causes, *request.cause) == 0)) {
    return {.rejection = Rejection{.cause = SmCause::request_rejected_unspecified}};
  }
  Grant grant = {scope.step.arena, scope.qos(), scope.network().max_requested_flow_rate};
  Opt<SmCause> cause = grant_all(grant, request.requested_qos_flow_descriptions,
                                 &nas5gs::QosFlowDescriptions::descriptions, max_qos_flows);
  if (!cause) {
    cause = grant_all(grant, request.requested_qos_rules, &nas5gs::QosRules::rules, max_qos_rules);
  }
  if (!cause) cause = apply_change(grant.qos, grant.change, scope.limits(), grant.arena).cause;
  if (cause) return {.rejection = Rejection{.cause = *cause}};
  return {.change = grant.change};
}

}  // namespace n1n2::smf::detail
