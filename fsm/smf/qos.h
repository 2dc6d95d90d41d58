// A session's type and QoS as values: checking, changing, comparing and storing them. What is
// returned borrows from the arena and from the arguments.
#pragma once

#include <algorithm>
#include <cstdint>

#include <n1n2/nas5gs.h>
#include <n1n2/smf/detail/contexts.h>

namespace n1n2::smf::detail {

inline constexpr std::uint8_t default_rule_id = 1;
inline constexpr std::uint8_t default_precedence = 255;
/// Of a flow, and of a rule.
inline constexpr std::uint8_t max_qos_id = 63;
/// What a UE supports that states no number (TS 24.501 §6.4.1.3).
inline constexpr std::uint16_t default_max_packet_filters = 16;

/// A value, unless there is a cause for refusing.
template <class T>
struct Verdict {
  T value{};
  Opt<nas5gs::SmCause> cause{};
};

constexpr bool has_ipv4(nas5gs::PduSessionType type) {
  return type == nas5gs::PduSessionType::ipv4 || type == nas5gs::PduSessionType::ipv4v6;
}
constexpr bool has_ipv6(nas5gs::PduSessionType type) {
  return type == nas5gs::PduSessionType::ipv6 || type == nas5gs::PduSessionType::ipv4v6;
}
constexpr bool is_known(nas5gs::PduSessionType type) {
  return type >= nas5gs::PduSessionType::ipv4 && type <= nas5gs::PduSessionType::ethernet;
}
/// Whether it is the same type, or one family of IPv4v6.
constexpr bool is_part_of(nas5gs::PduSessionType part, nas5gs::PduSessionType whole) {
  return part == whole ||
         (whole == nas5gs::PduSessionType::ipv4v6 && (has_ipv4(part) || has_ipv6(part)));
}
bool allows(const DataNetwork& network, nas5gs::PduSessionType type);

/// The bit of a flow or a rule in `QosParts`.
constexpr std::uint64_t bit(std::uint8_t id) { return std::uint64_t{1} << (id & max_qos_id); }
constexpr bool any(const QosParts& parts) {
  return parts.flows != 0 || parts.rules != 0 || parts.session_ambr;
}
constexpr QosParts both(const QosParts& left, const QosParts& right) {
  return {.flows = left.flows | right.flows,
          .rules = left.rules | right.rules,
          .session_ambr = left.session_ambr || right.session_ambr};
}

/// Null if there is none.
inline const QosFlow* find_flow(List<QosFlow> flows, std::uint8_t qfi) {
  const QosFlow* flow = std::ranges::find(flows, qfi, &QosFlow::qfi);
  return flow != flows.end() ? flow : nullptr;
}
inline const QosRule* find_rule(List<QosRule> rules, std::uint8_t id) {
  const QosRule* rule = std::ranges::find(rules, id, &QosRule::id);
  return rule != rules.end() ? rule : nullptr;
}

struct QosLimits {
  nas5gs::PduSessionType type{};
  std::uint16_t max_packet_filters{};
};

/// In order, and with rates that NAS, NGAP and PFCP can all state; or the 5GSM cause of its fault.
Verdict<Qos> settle(const Qos& qos, const QosLimits& limits, Arena& arena);
/// The result is settled.
Verdict<Qos> apply_change(const Qos& qos, const QosChange& change, const QosLimits& limits,
                          Arena& arena);
QosParts difference(const Qos& before, const Qos& after);
/// With the flows whose bits are set, and their rules.
Qos only_flows(const Qos& qos, std::uint64_t flows, Arena& arena);

/// Rounded down.
nas5gs::ScaledBitRate scaled(std::uint64_t bits_per_second);
/// With the operation `create`.
nas5gs::QosRule to_nas(const QosRule& rule);

/// `qos` is settled, or has no rules.
void store(Pool& pool, StoredQos& stored, const Qos& qos, Arena& arena);
/// It borrows nothing from the pool.
Qos load(const Pool& pool, const StoredQos& stored, Arena& arena);

}  // namespace n1n2::smf::detail
