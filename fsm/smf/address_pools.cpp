#include "address_pools.h"

namespace n1n2::smf::detail {

Opt<Ipv4Address> AddressPools::allocate(std::size_t network) {
  const DataNetwork& pool = config_.data_networks[network];
  if (counts_[network] == pool.address_count) return {};
  while (node_.pool_cursors.size() <= network) (void)node_.pool_cursors.push_back(0);
  for (std::uint32_t& cursor = node_.pool_cursors[network];;) {
    const std::uint32_t offset = cursor % pool.address_count;
    cursor = offset + 1;
    const Ipv4Address address = Ipv4Address::of(pool.first_address.number() + offset);
    if (take(network, address)) return address;
  }
}

bool AddressPools::take(std::size_t network, const Ipv4Address& address) {
  const DataNetwork& pool = config_.data_networks[network];
  if (address.number() - pool.first_address.number() >= pool.address_count) return false;
  if (!in_use_.insert(address.number()).second) return false;
  ++counts_[network];
  return true;
}

void AddressPools::give_back(std::size_t network, const Ipv4Address& address) {
  if (in_use_.erase(address.number()) != 0) --counts_[network];
}

}  // namespace n1n2::smf::detail
