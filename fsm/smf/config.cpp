#include <n1n2/smf.h>

#include "transactions.h"

namespace n1n2::smf {
namespace {

Error invalid(const char* member, const char* reason) {
  return Error(ErrorCode::invalid_argument, reason).inside(member);
}

std::uint64_t end_of_pool(const DataNetwork& network) {
  return std::uint64_t{network.first_address.number()} + network.address_count;
}

Status check_network(const DataNetwork& network, std::span<const DataNetwork> earlier) {
  if (network.dnn.empty()) return invalid("dnn", "must not be empty");
  if (network.address_count == 0) return invalid("address_count", "must not be 0");
  if (end_of_pool(network) > std::uint64_t{1} << 32) {
    return invalid("address_count", "runs past 255.255.255.255");
  }
  for (const DataNetwork& other : earlier) {
    if (network.first_address.number() < end_of_pool(other) &&
        other.first_address.number() < end_of_pool(network)) {
      return invalid("first_address", "the pool overlaps that of an earlier data network");
    }
  }
  return {};
}

}  // namespace

Status check(const Config& config) {
  if (config.udm == 0) return invalid("udm", "must name the UDM's peer");
  if (config.data_networks.empty()) return invalid("data_networks", "must not be empty");
  for (std::size_t i = 0; i < config.data_networks.size(); ++i) {
    const Status network = check_network(config.data_networks[i], {config.data_networks.data(), i});
    if (!network) return Error(network.error()).inside_element(i).inside("data_networks");
  }
  if (const Status pfcp = fsm::detail::check(config.pfcp); !pfcp) {
    return Error(pfcp.error()).inside("pfcp");
  }
  if (const Status calls = fsm::detail::check(config.calls); !calls) {
    return Error(calls.error()).inside("calls");
  }
  if (config.max_sessions > fsm::detail::max_owners) {
    return invalid("max_sessions", "must be 8,388,608 at most");
  }
  return {};
}

}  // namespace n1n2::smf
