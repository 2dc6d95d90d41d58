// What a new session is to be: our own proposal, and the checks that the host's answer must pass.
#include <algorithm>
#include <span>

#include "core.h"

namespace n1n2::smf::detail {

using nas5gs::PduSessionType;
using nas5gs::SmCause;

// TS 24.501 §6.4.1.3 and §6.4.1.4.1.
Verdict<PduSessionType> select_type(const DataNetwork& network, const Opt<PduSessionType>& asked) {
  const auto& types = network.session_types;
  const PduSessionType first = types.empty() ? PduSessionType::ipv4 : types[0];
  if (!asked || allows(network, *asked)) return {.value = asked.value_or(first)};
  if (!is_part_of(*asked, PduSessionType::ipv4v6)) {
    return {.cause = SmCause::unknown_pdu_session_type};
  }
  const bool ipv4 = allows(network, PduSessionType::ipv4);
  const bool ipv6 = allows(network, PduSessionType::ipv6);
  if (asked == PduSessionType::ipv4v6 && (ipv4 || ipv6)) {
    return {.value = ipv4 && first != PduSessionType::ipv6 ? PduSessionType::ipv4
                                                           : PduSessionType::ipv6};
  }
  if (ipv4) return {.cause = SmCause::pdu_session_type_ipv4_only_allowed};
  if (ipv6) return {.cause = SmCause::pdu_session_type_ipv6_only_allowed};
  if (types.size() > 1) return {.cause = SmCause::unknown_pdu_session_type};
  return {.cause = first == PduSessionType::ethernet
                       ? SmCause::pdu_session_type_ethernet_only_allowed
                       : SmCause::pdu_session_type_unstructured_only_allowed};
}

SessionDecision propose_session(const SessionStep& scope) {
  const DataNetwork& network = scope.network();
  const Opt<fsm::LinkId> upf = select_upf(scope.step, scope.core, network);
  SessionDecision decision = {.type = scope.session.type,
                              .upf = upf.value_or(0),
                              .dns_servers = network.dns_servers,
                              .ipv6_dns_servers = network.ipv6_dns_servers,
                              .mtu = network.mtu,
                              .qos = scope.qos()};
  if (!upf) decision.rejection = Rejection{.cause = SmCause::network_failure};
  return decision;
}

bool is_usable(const SessionStep& scope, const SessionDecision& decision) {
  if (decision.rejection) return true;
  const PduSessionType type = decision.type;
  const Opt<PduSessionType>& asked = scope.opening().wishes.type;
  const QosLimits limits = {type, scope.five_gs().max_packet_filters};
  return is_known(type) && is_part_of(type, asked.value_or(type)) &&
         (!decision.ipv4 || has_ipv4(type)) && (!decision.ipv6_prefix || has_ipv6(type)) &&
         scope.core.addresses.is_free({decision.ipv4, decision.ipv6_prefix}) &&
         is_associated(scope.core, decision.upf) &&
         decision.host_data.size() <= max_host_data_octets &&
         !settle(decision.qos, limits, scope.step.arena).cause;
}

bool adopt(const SessionStep& scope, const SessionDecision& decision) {
  Core& core = scope.core;
  Session& session = scope.session;
  Arena& arena = scope.step.arena;
  session.type = decision.type;
  UeAddress address = {.ipv4 = decision.ipv4};
  if (decision.ipv6_prefix) {
    Ipv6Address prefix = *decision.ipv6_prefix;
    std::ranges::fill(std::span(prefix.octets).last<8>(), 0);
    address.ipv6_prefix = prefix;
  }
  core.addresses.take(address);
  if (has_ipv4(session.type) && !address.ipv4) {
    address.ipv4 = core.addresses.allocate_ipv4(session.data_network);
  }
  if (has_ipv6(session.type) && !address.ipv6_prefix) {
    address.ipv6_prefix = core.addresses.allocate_prefix(session.data_network);
  }
  if (address.ipv4 || address.ipv6_prefix) core.pool.push_back(session.addresses, address);
  // A UE that can have one of its two families is given that (TS 24.501 §6.4.1.3).
  if (session.type == PduSessionType::ipv4v6 && !(address.ipv4 && address.ipv6_prefix)) {
    session.type = address.ipv4 ? PduSessionType::ipv4 : PduSessionType::ipv6;
  }
  const Verdict<Qos> qos = settle(decision.qos, scope.limits(), arena);
  if (qos.cause || has_ipv4(session.type) != address.ipv4.has_value() ||
      has_ipv6(session.type) != address.ipv6_prefix.has_value()) {
    return false;
  }
  store(core.pool, session.qos, qos.value, arena);
  core.pool.assign(session.host_data, decision.host_data);
  Opening& opening = scope.opening();
  opening.dns_servers = decision.dns_servers;
  opening.ipv6_dns_servers = decision.ipv6_dns_servers;
  opening.mtu = decision.mtu;
  core.pool.free(opening.request);
  core.pool.free(opening.pei);
  return true;
}

}  // namespace n1n2::smf::detail
