// A mapping as QoS rules and QoS flow descriptions (TS 24.501 §9.11.4.12 and §9.11.4.13).
#include <algorithm>

#include <n1n2/nas5gs.h>
#include <n1n2/reflect/algorithms.h>

#include "coding.h"

namespace n1n2::interworking::detail {
namespace {

using nas_common::PacketFilter;
using nas_common::QosFlowDescription;
using nas_common::QosFlowOperation;
using nas_common::QosRule;
using nas_common::QosRuleOperation;
using Parameter = nas_common::QosFlowParameter;

constexpr SmCause semantic_error = SmCause::semantic_error_in_the_qos_operation;
constexpr SmCause syntactical_error = SmCause::syntactical_error_in_the_qos_operation;
constexpr std::size_t max_filters_per_rule = 15;

/// In whole megabits or kilobits where that is exact, as EPS has them.
nas_common::ScaledBitRate scaled(std::uint64_t bits_per_second) {
  using enum nas_common::BitRateUnit;
  for (const auto& [unit, size] : {std::pair(mbps_1, 1'000'000U), std::pair(kbps_1, 1'000U)}) {
    if (bits_per_second % size == 0 && bits_per_second / size <= UINT16_MAX)
      return {unit, static_cast<std::uint16_t>(bits_per_second / size)};
  }
  return nas_common::to_scaled_bit_rate(bits_per_second, nas_common::Rounding::down).value_or({});
}

const Rule* find_rule(const Mapping& mapping, std::uint8_t id) {
  const Rule* rule = std::ranges::find(mapping.rules, id, &Rule::id);
  return rule != mapping.rules.end() ? rule : nullptr;
}

// Writing

QosFlowDescription describe(const Flow& flow, QosFlowOperation operation, bool names_ebi,
                            Arena& arena) {
  QosFlowDescription description = {
      .qfi = flow.qfi, .operation = operation, .replaces_parameters = true};
  List<Parameter>& parameters = description.parameters;
  parameters.append(arena, Parameter::five_qi(flow.five_qi));
  if (flow.gbr) {
    parameters.append(arena, Parameter::gfbr_uplink(scaled(flow.gbr->guaranteed.uplink)));
    parameters.append(arena, Parameter::gfbr_downlink(scaled(flow.gbr->guaranteed.downlink)));
    parameters.append(arena, Parameter::mfbr_uplink(scaled(flow.gbr->maximum.uplink)));
    parameters.append(arena, Parameter::mfbr_downlink(scaled(flow.gbr->maximum.downlink)));
  }
  if (names_ebi && flow.ebi != 0) parameters.append(arena, Parameter::eps_bearer_id(flow.ebi));
  return description;
}

QosRule to_nas(const Rule& rule, QosRuleOperation operation) {
  return {.id = rule.id,
          .operation = operation,
          .is_default = rule.is_default,
          .packet_filters = rule.filters,
          .precedence = rule.precedence,
          .flow = nas_common::QosRuleFlow{.qfi = rule.qfi}};
}

// Reading

template <class Item>
void erase_if(List<Item>& items, Arena& arena, const auto& unwanted) {
  const std::span<Item> copy = items.edit(arena);
  items = items.first(
      static_cast<std::size_t>(std::ranges::remove_if(copy, unwanted).begin() - copy.begin()));
}

/// False for a rate that is too high to hold.
bool read_parameter(const Parameter& parameter, Flow& flow) {
  if (const auto* five_qi = parameter.as_five_qi()) flow.five_qi = *five_qi;
  if (const auto* ebi = parameter.as_eps_bearer_id()) flow.ebi = *ebi;
  GuaranteedRates rates = flow.gbr.value_or({});
  const std::pair<const nas_common::ScaledBitRate*, std::uint64_t*> places[] = {
      {parameter.as_gfbr_uplink(), &rates.guaranteed.uplink},
      {parameter.as_gfbr_downlink(), &rates.guaranteed.downlink},
      {parameter.as_mfbr_uplink(), &rates.maximum.uplink},
      {parameter.as_mfbr_downlink(), &rates.maximum.downlink}};
  for (const auto& [given, place] : places) {
    if (given == nullptr) continue;
    const Result<std::uint64_t> rate = nas_common::to_bits_per_second(*given);
    if (!rate) return false;
    *place = *rate;
    flow.gbr = rates;
  }
  return true;
}

Opt<SmCause> apply(const QosFlowDescription& description, const Opt<std::uint8_t>& ebi,
                   Mapping& mapping, Arena& arena) {
  const Flow* old = find_by_qfi(mapping, description.qfi);
  if (description.qfi == 0) return syntactical_error;
  if (old != nullptr && ebi && old->ebi != *ebi) return semantic_error;
  // Without a 5QI, the QFI is the 5QI.
  Flow flow = {.qfi = description.qfi, .five_qi = description.qfi};
  if (description.operation == QosFlowOperation::modify) {
    if (old == nullptr) return semantic_error;
    flow = *old;
    if (description.replaces_parameters) flow.gbr.reset();
  } else if (description.operation != QosFlowOperation::create &&
             description.operation != QosFlowOperation::delete_description) {
    return syntactical_error;
  }
  erase_if(mapping.flows, arena, [&](const Flow& each) { return each.qfi == description.qfi; });
  if (description.operation == QosFlowOperation::delete_description) return {};
  for (const Parameter& parameter : description.parameters) {
    if (!read_parameter(parameter, flow)) return syntactical_error;
  }
  if (ebi) flow.ebi = *ebi;
  mapping.flows.append(arena, flow);
  return {};
}

/// The filters that a rule has after an operation which modifies it.
List<PacketFilter> filters_after(const QosRule& change, List<PacketFilter> filters, Arena& arena) {
  if (change.operation == QosRuleOperation::replace_filters) return change.packet_filters;
  erase_if(filters, arena, [&](const PacketFilter& filter) {
    return std::ranges::count(change.deleted_filter_ids, filter.id) != 0 ||
           std::ranges::count(change.packet_filters, filter.id, &PacketFilter::id) != 0;
  });
  for (const PacketFilter& filter : change.packet_filters) filters.append(arena, filter);
  return filters;
}

/// `foreign` are the flows of the other bearers.
Opt<SmCause> apply(const QosRule& change, QfiSet foreign, Mapping& mapping, Arena& arena) {
  using enum QosRuleOperation;
  const Rule* old = find_rule(mapping, change.id);
  if (change.id == 0 || change.operation < create || change.operation > modify_without_filters ||
      (change.operation == create && (!change.flow || !change.precedence))) {
    return syntactical_error;
  }
  if (old == nullptr && change.operation == delete_rule) return {};
  if (old != nullptr ? (foreign & qfi_bit(old->qfi)) != 0 : change.operation != create)
    return semantic_error;
  Rule rule = {.id = change.id, .is_default = change.is_default, .filters = change.packet_filters};
  if (change.operation != create) {
    if (change.operation == delete_rule ? old->is_default : old->is_default != change.is_default)
      return semantic_error;
    rule = *old;
    rule.filters = filters_after(change, old->filters, arena);
  }
  rule.precedence = change.precedence.value_or(rule.precedence);
  if (change.flow) rule.qfi = change.flow->qfi;
  if (rule.qfi == 0) return syntactical_error;
  if ((foreign & qfi_bit(rule.qfi)) != 0) return semantic_error;
  erase_if(mapping.rules, arena, [&](const Rule& each) { return each.id == change.id; });
  if (change.operation != delete_rule) mapping.rules.append(arena, rule);
  return {};
}

/// Whether no packet can match it.
bool is_contradictory(const PacketFilter& filter) {
  bool is_ipv4 = false;
  bool is_ipv6 = false;
  for (const nas_common::PacketFilterComponent& part : filter.components) {
    is_ipv4 |= part.as_ipv4_remote_address() != nullptr || part.as_ipv4_local_address() != nullptr;
    is_ipv6 |= part.as_ipv6_remote_prefix() != nullptr || part.as_ipv6_local_prefix() != nullptr;
    for (const nas_common::PortRange* range :
         {part.as_local_port_range(), part.as_remote_port_range()}) {
      if (range != nullptr && range->low > range->high) return true;
    }
  }
  return is_ipv4 && is_ipv6;
}

}  // namespace

nas_common::SessionAmbr to_session_ambr(const Rates& rates) {
  return {.downlink = scaled(rates.downlink), .uplink = scaled(rates.uplink)};
}

Opt<Rates> to_rates(const nas_common::SessionAmbr& ambr) {
  const Result<std::uint64_t> uplink = nas_common::to_bits_per_second(ambr.uplink);
  const Result<std::uint64_t> downlink = nas_common::to_bits_per_second(ambr.downlink);
  return uplink && downlink ? Rates{*uplink, *downlink} : Opt<Rates>();
}

nas_common::DownlinkPcoItem slice_of(const SessionData& session) {
  return nas_common::DownlinkPcoItem::s_nssai({nas5gs::to_s_nssai(session.s_nssai), session.plmn});
}

Operations operations_between(const Mapping& before, const Mapping& after,
                              const Opt<std::uint8_t>& ebi, Arena& arena) {
  const auto counts = [&](const Mapping& mapping, std::uint8_t qfi) {
    const Flow* flow = find_by_qfi(mapping, qfi);
    return flow != nullptr && flow->ebi == ebi.value_or(flow->ebi);
  };
  Operations operations;
  for (const Rule& rule : before.rules) {
    if (counts(before, rule.qfi) && find_rule(after, rule.id) == nullptr)
      operations.rules.append(arena, {.id = rule.id, .operation = QosRuleOperation::delete_rule});
  }
  for (const Rule& rule : after.rules) {
    const Rule* old = find_rule(before, rule.id);
    if (!counts(after, rule.qfi) || (old != nullptr && equal(*old, rule))) continue;
    operations.rules.append(arena, to_nas(rule, old != nullptr ? QosRuleOperation::replace_filters
                                                               : QosRuleOperation::create));
  }
  for (const Flow& flow : before.flows) {
    if (!counts(before, flow.qfi) || find_by_qfi(after, flow.qfi) != nullptr) continue;
    operations.descriptions.append(
        arena, {.qfi = flow.qfi, .operation = QosFlowOperation::delete_description});
  }
  for (const Flow& flow : after.flows) {
    const Flow* old = find_by_qfi(before, flow.qfi);
    if (!counts(after, flow.qfi) ||
        (old != nullptr && old->five_qi == flow.five_qi && old->gbr == flow.gbr))
      continue;
    operations.descriptions.append(
        arena, describe(flow, old != nullptr ? QosFlowOperation::modify : QosFlowOperation::create,
                        !ebi, arena));
  }
  return operations;
}

Opt<SmCause> apply(const Operations& operations, const Opt<std::uint8_t>& ebi, Mapping& mapping,
                   Arena& arena) {
  // Each operation copies the list, so their number bounds the work.
  if (operations.rules.size() > 2 * std::size_t{UINT8_MAX} ||
      operations.descriptions.size() > 2 * std::size_t{max_qfi}) {
    return syntactical_error;
  }
  QfiSet foreign = 0;
  for (const Flow& flow : mapping.flows) {
    if (ebi && flow.ebi != *ebi) foreign |= qfi_bit(flow.qfi);
  }
  for (const QosFlowDescription& description : operations.descriptions) {
    if (const Opt<SmCause> cause = apply(description, ebi, mapping, arena)) return cause;
  }
  for (const QosRule& rule : operations.rules) {
    if (const Opt<SmCause> cause = apply(rule, foreign, mapping, arena)) return cause;
  }
  return {};
}

Opt<SmCause> fault_in(const Mapping& mapping) {
  if (std::ranges::count(mapping.rules, true, &Rule::is_default) != 1) return semantic_error;
  for (const Rule& rule : mapping.rules) {
    if (find_by_qfi(mapping, rule.qfi) == nullptr ||
        std::ranges::count(mapping.rules, rule.precedence, &Rule::precedence) > 1 ||
        std::ranges::count(mapping.rules, rule.id, &Rule::id) > 1) {
      return semantic_error;
    }
    if (rule.filters.size() > max_filters_per_rule || (rule.filters.empty() && !rule.is_default))
      return syntactical_error;
    for (const PacketFilter& filter : rule.filters) {
      if (std::ranges::count(rule.filters, filter.id, &PacketFilter::id) > 1)
        return SmCause::syntactical_error_in_packet_filters;
      if (is_contradictory(filter)) return SmCause::semantic_errors_in_packet_filters;
    }
  }
  return {};
}

}  // namespace n1n2::interworking::detail
