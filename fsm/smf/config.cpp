#include <cstdint>
#include <span>
#include <utility>

#include <n1n2/detail/invalid.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/smf.h>

#include "address_pools.h"
#include "gtp_endpoint.h"
#include "qos.h"

namespace n1n2::smf {
namespace {

using detail::allows;
using n1n2::detail::invalid;
using nas5gs::PduSessionType;

/// Empty for a family that the data network does not have.
struct Range {
  std::uint64_t first{};
  std::uint64_t count{};

  bool overlaps(const Range& other) const {
    return count != 0 && other.count != 0 &&
           (other.first - first < count || first - other.first < other.count);
  }
};

Range addresses_of(const DataNetwork& network) {
  if (!allows(network, PduSessionType::ipv4)) return {};
  return {network.first_address.number(), network.address_count};
}

Range prefixes_of(const DataNetwork& network) {
  if (!allows(network, PduSessionType::ipv6)) return {};
  return {detail::prefix_number(network.first_prefix), network.prefix_count};
}

Status check_network(const DataNetwork& network, std::span<const DataNetwork> earlier) {
  if (network.dnn.empty()) return invalid("dnn", "must not be empty");
  for (const PduSessionType type : network.session_types) {
    if (!detail::is_known(type)) return invalid("session_types", "has a type that is unknown");
  }
  if (network.address_count == 0) return invalid("address_count", "must not be 0");
  if (network.prefix_count == 0) return invalid("prefix_count", "must not be 0");
  const Range addresses = addresses_of(network);
  const Range prefixes = prefixes_of(network);
  if (addresses.first + addresses.count > std::uint64_t{1} << 32) {
    return invalid("address_count", "runs past 255.255.255.255");
  }
  if (prefixes.first + prefixes.count < prefixes.first) {
    return invalid("prefix_count", "runs past the last prefix");
  }
  for (const DataNetwork& other : earlier) {
    constexpr const char* overlap = "the pool overlaps that of an earlier data network";
    if (addresses.overlaps(addresses_of(other))) return invalid("first_address", overlap);
    if (prefixes.overlaps(prefixes_of(other))) return invalid("first_prefix", overlap);
  }
  return {};
}

Status check_durations(const Config& config) {
  using Named = std::pair<const char*, fsm::Duration>;
  for (const auto& [name, length] :
       {Named{"t3591", config.t3591}, Named{"t3592", config.t3592},
        Named{"activation_guard", config.activation_guard},
        Named{"handover_guard", config.handover_guard}, Named{"paging_guard", config.paging_guard},
        Named{"temporary_reject_guard", config.temporary_reject_guard},
        Named{"max_path_failure", config.max_path_failure}}) {
    if (length <= fsm::Duration::zero()) return invalid(name, "must be positive");
  }
  for (const auto& [name, length] : {Named{"back_off", config.back_off},
                                     Named{"heartbeat_interval", config.heartbeat_interval}}) {
    if (length < fsm::Duration::zero()) return invalid(name, "must not be negative");
  }
  return {};
}

Status check_policy(const Config& config) {
  if (!config.delegated.session && !config.delegated.modification) return {};
  if (config.policy.peer == 0) return invalid("peer", "must name who takes the decisions");
  if (config.policy.patience <= fsm::Duration::zero())
    return invalid("patience", "must be positive");
  return {};
}

}  // namespace

Status check(const Config& config) {
  // A P-GW alone asks no UDM.
  if (config.udm == 0 && config.gtp.peers.empty())
    return invalid("udm", "must name the UDM's peer");
  if (config.data_networks.empty()) return invalid("data_networks", "must not be empty");
  for (std::size_t i = 0; i < config.data_networks.size(); ++i) {
    const Status network = check_network(config.data_networks[i], {config.data_networks.data(), i});
    if (!network) return Error(network.error()).inside_element(i).inside("data_networks");
  }
  using Named = std::pair<const char*, Status>;
  for (const auto& [name, status] :
       {Named{"pfcp", fsm::detail::check(config.pfcp)},
        Named{"calls", fsm::detail::check(config.calls)}, Named{"policy", check_policy(config)},
        Named{"shard", fsm::check(config.shard)},
        Named{"gtp", fsm::detail::check(config.gtp, config.shard)}}) {
    if (!status) return Error(status.error()).inside(name);
  }
  if (config.interworking.enabled && config.gtp.peers.empty())
    return invalid("enabled", "needs S-GWs in gtp.peers").inside("interworking");
  if (config.interworking.delivery == interworking::Delivery::partial &&
      !config.interworking.carriers.enabled)
    return invalid("delivery", "can be partial only with the private carriers")
        .inside("interworking");
  if (config.commits && !config.gtp.peers.empty())
    return invalid("commits", "cannot be set for a P-GW");
  if (config.max_sessions > fsm::detail::max_owners) {
    return invalid("max_sessions", "must be 8,388,608 at most");
  }
  if (const Status durations = check_durations(config); !durations) return durations;
  return fsm::check_bounds(reflect::ref(config));
}

}  // namespace n1n2::smf
