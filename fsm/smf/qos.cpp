#include "qos.h"

#include <array>
#include <bitset>
#include <span>
#include <utility>

#include <n1n2/reflect/algorithms.h>
#include <n1n2/smf.h>

#include "packet_filters.h"

namespace n1n2::smf::detail {
namespace {

using nas5gs::SmCause;

constexpr std::uint64_t max_ngap_bits_per_second = 4'000'000'000'000;
constexpr std::size_t max_filters_per_rule = 15;
constexpr std::uint8_t max_filter_id = 15;
constexpr std::uint8_t lowest_arp_priority = 15;
/// So that the Accept fits one NAS message, with room to spare.
constexpr std::size_t max_rules_octets = 4096;

using RulesBuffer = std::array<std::uint8_t, max_rules_octets>;

void lower(services::Ambr& rates) {
  for (std::uint64_t* rate : {&rates.uplink, &rates.downlink}) {
    *rate =
        nas5gs::to_bits_per_second(scaled(std::min(*rate, max_ngap_bits_per_second))).value_or(0);
  }
}

Result<Bytes> encode_rules(List<QosRule> rules, RulesBuffer& buffer, Arena& arena) {
  if (rules.empty()) return Bytes();
  nas5gs::QosRules all;
  for (const QosRule& rule : rules) all.rules.append(arena, to_nas(rule));
  return encode(all, buffer);
}

Opt<SmCause> fault_in_flows(List<QosFlow> flows) {
  if (flows.empty() || flows.front().gbr) return SmCause::semantic_error_in_the_qos_operation;
  std::uint64_t seen = 0;
  for (const QosFlow& flow : flows) {
    if (flow.qfi == 0 || flow.qfi > max_qos_id || (seen & bit(flow.qfi)) != 0 ||
        flow.arp_priority_level == 0 || flow.arp_priority_level > lowest_arp_priority) {
      return SmCause::syntactical_error_in_the_qos_operation;
    }
    seen |= bit(flow.qfi);
    if (flow.gbr && (flow.gbr->guaranteed.uplink > flow.gbr->maximum.uplink ||
                     flow.gbr->guaranteed.downlink > flow.gbr->maximum.downlink)) {
      return SmCause::semantic_error_in_the_qos_operation;
    }
  }
  return {};
}

// TS 24.501 §6.3.2.4 has the UE refuse these, so they are never sent.
Opt<SmCause> fault_in_rules(const Qos& qos, const QosLimits& limits) {
  std::uint64_t ids = bit(default_rule_id);
  std::bitset<256> precedences;
  precedences.set(default_precedence);
  std::size_t filters = 1;
  for (const QosRule& rule : qos.rules) {
    if (rule.id == 0 || rule.id > max_qos_id || rule.packet_filters.empty() ||
        rule.packet_filters.size() > max_filters_per_rule) {
      return SmCause::syntactical_error_in_the_qos_operation;
    }
    if ((ids & bit(rule.id)) != 0 || precedences.test(rule.precedence) ||
        find_flow(qos.flows, rule.qfi) == nullptr) {
      return SmCause::semantic_error_in_the_qos_operation;
    }
    ids |= bit(rule.id);
    precedences.set(rule.precedence);
    std::uint64_t filter_ids = 0;
    for (const nas5gs::PacketFilter& filter : rule.packet_filters) {
      if (filter.id > max_filter_id || (filter_ids & bit(filter.id)) != 0) {
        return SmCause::syntactical_error_in_packet_filters;
      }
      filter_ids |= bit(filter.id);
      if (!can_enforce(filter, limits.type)) return SmCause::semantic_errors_in_packet_filters;
    }
    filters += rule.packet_filters.size();
  }
  if (filters > limits.max_packet_filters) return SmCause::insufficient_resources;
  return {};
}

template <class Item>
void put(List<Item>& items, const Item& item, std::uint8_t Item::* id, Arena& arena) {
  const Item* old = std::ranges::find(items, item.*id, id);
  if (old == items.end()) return items.append(arena, item);
  const auto place = static_cast<std::size_t>(old - items.begin());
  items.edit(arena)[place] = item;
}

template <class Item>
std::uint64_t differing(List<Item> left, List<Item> right, std::uint8_t Item::* id) {
  std::uint64_t ids = 0;
  for (const auto& [these, those] : {std::pair(left, right), std::pair(right, left)}) {
    for (const Item& item : these) {
      const auto is_same = [&](const Item& other) { return equal(item, other); };
      if (std::ranges::none_of(those, is_same)) ids |= bit(item.*id);
    }
  }
  return ids;
}

}  // namespace

bool allows(const DataNetwork& network, nas5gs::PduSessionType type) {
  if (network.session_types.empty()) return type == nas5gs::PduSessionType::ipv4;
  return std::ranges::any_of(network.session_types, [type](nas5gs::PduSessionType each) {
    return is_part_of(type, each);
  });
}

Verdict<Qos> settle(const Qos& qos, const QosLimits& limits, Arena& arena) {
  if (qos.flows.size() > max_qos_flows || qos.rules.size() >= max_qos_rules) {
    return {.cause = SmCause::insufficient_resources};
  }
  // TS 23.501 §5.7.1.4.
  if (limits.type == nas5gs::PduSessionType::unstructured &&
      (qos.flows.size() > 1 || !qos.rules.empty())) {
    return {.cause = SmCause::semantic_error_in_the_qos_operation};
  }
  if (const Opt<SmCause> cause = fault_in_flows(qos.flows)) return {.cause = cause};
  if (const Opt<SmCause> cause = fault_in_rules(qos, limits)) return {.cause = cause};
  RulesBuffer buffer;
  if (!encode_rules(qos.rules, buffer, arena)) {
    return {.cause = SmCause::syntactical_error_in_packet_filters};
  }
  Qos settled = qos;
  lower(settled.session_ambr);
  const std::span<QosFlow> flows = settled.flows.edit(arena);
  if (flows.empty()) return {.cause = SmCause::insufficient_resources};
  for (QosFlow& flow : flows) {
    if (!flow.gbr) continue;
    GuaranteedRates rates = *flow.gbr;
    lower(rates.guaranteed);
    lower(rates.maximum);
    flow.gbr = rates;
  }
  std::ranges::sort(flows.subspan(1), {}, &QosFlow::qfi);
  std::ranges::sort(settled.rules.edit(arena), {}, &QosRule::id);
  return {.value = settled};
}

Verdict<Qos> apply_change(const Qos& qos, const QosChange& change, const QosLimits& limits,
                          Arena& arena) {
  const auto names = [](List<std::uint8_t> ids, std::uint8_t id) {
    return std::ranges::count(ids, id) != 0;
  };
  if (change.flows.size() > max_qos_flows || change.rules.size() > max_qos_rules) {
    return {.cause = SmCause::insufficient_resources};
  }
  if (names(change.deleted_flows, qos.flows.front().qfi) ||
      names(change.deleted_rules, default_rule_id)) {
    return {.cause = SmCause::semantic_error_in_the_qos_operation};
  }
  Qos changed = {.session_ambr = change.session_ambr.value_or(qos.session_ambr)};
  for (const QosFlow& flow : qos.flows) {
    if (!names(change.deleted_flows, flow.qfi)) changed.flows.append(arena, flow);
  }
  for (const QosRule& rule : qos.rules) {
    if (!names(change.deleted_rules, rule.id) && !names(change.deleted_flows, rule.qfi)) {
      changed.rules.append(arena, rule);
    }
  }
  for (const QosFlow& flow : change.flows) {
    // An Update QER has no way to take a rate away.
    const QosFlow* old = find_flow(qos.flows, flow.qfi);
    if (old != nullptr && old->gbr.has_value() != flow.gbr.has_value()) {
      return {.cause = SmCause::semantic_error_in_the_qos_operation};
    }
    put(changed.flows, flow, &QosFlow::qfi, arena);
  }
  for (const QosRule& rule : change.rules) put(changed.rules, rule, &QosRule::id, arena);
  return settle(changed, limits, arena);
}

QosParts difference(const Qos& before, const Qos& after) {
  return {.flows = differing(before.flows, after.flows, &QosFlow::qfi),
          .rules = differing(before.rules, after.rules, &QosRule::id),
          .session_ambr = before.session_ambr != after.session_ambr};
}

Qos only_flows(const Qos& qos, std::uint64_t flows, Arena& arena) {
  Qos kept = {.session_ambr = qos.session_ambr};
  for (const QosFlow& flow : qos.flows) {
    if ((flows & bit(flow.qfi)) != 0) kept.flows.append(arena, flow);
  }
  for (const QosRule& rule : qos.rules) {
    if ((flows & bit(rule.qfi)) != 0) kept.rules.append(arena, rule);
  }
  return kept;
}

nas5gs::ScaledBitRate scaled(std::uint64_t bits_per_second) {
  return nas5gs::to_scaled_bit_rate(bits_per_second, nas5gs::Rounding::down).value_or({});
}

nas5gs::QosRule to_nas(const QosRule& rule) {
  return {.id = rule.id,
          .operation = nas5gs::QosRuleOperation::create,
          .packet_filters = rule.packet_filters,
          .precedence = rule.precedence,
          .flow = nas5gs::QosRuleFlow{.qfi = rule.qfi}};
}

void store(Pool& pool, StoredQos& stored, const Qos& qos, Arena& arena) {
  RulesBuffer buffer;
  stored.session_ambr = qos.session_ambr;
  pool.assign(stored.flows, qos.flows);
  pool.assign(stored.rules, encode_rules(qos.rules, buffer, arena).value_or({}));
}

Qos load(const Pool& pool, const StoredQos& stored, Arena& arena) {
  Qos qos = {.session_ambr = stored.session_ambr, .flows = arena.list(pool.get(stored.flows))};
  if (stored.rules.empty()) return qos;
  const auto decoded = decode<nas5gs::QosRules>(arena.copy(pool.get(stored.rules)), arena);
  if (!decoded) return qos;
  for (const nas5gs::QosRule& rule : decoded->rules) {
    qos.rules.append(arena, {.id = rule.id,
                             .precedence = rule.precedence.value_or(0),
                             .qfi = rule.flow.value_or({}).qfi,
                             .packet_filters = rule.packet_filters});
  }
  return qos;
}

}  // namespace n1n2::smf::detail
