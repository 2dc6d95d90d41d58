// The IPv4 pools of the data networks. What is in use is a cache of the sessions' addresses.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include <absl/container/flat_hash_set.h>

#include <n1n2/smf/detail/contexts.h>

namespace n1n2::smf::detail {

class AddressPools {
 public:
  /// It borrows both.
  AddressPools(const Config& config, Node& node) : config_(config), node_(node) {}

  /// Goes round the pool, so that an address rests for as long as it can. None if all are in use.
  Opt<Ipv4Address> allocate(std::size_t network);
  /// False if the address is not a free one of this pool.
  bool take(std::size_t network, const Ipv4Address& address);
  void give_back(std::size_t network, const Ipv4Address& address);

  std::size_t in_use() const { return in_use_.size(); }

 private:
  const Config& config_;
  Node& node_;
  // Pools do not overlap, so one set does for all.
  absl::flat_hash_set<std::uint32_t> in_use_;
  std::array<std::uint32_t, decltype(Config::data_networks)::capacity()> counts_{};
};

}  // namespace n1n2::smf::detail
