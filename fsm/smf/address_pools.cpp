#include "address_pools.h"

#include <algorithm>

#include "qos.h"

namespace n1n2::smf::detail {
namespace {

constexpr std::size_t prefix_octets = 8;

}  // namespace

std::uint64_t prefix_number(const Ipv6Address& address) {
  std::uint64_t number = 0;
  for (std::size_t i = 0; i < prefix_octets; ++i) number = number << 8 | address.octets[i];
  return number;
}

Ipv6Address prefix_of(std::uint64_t number) {
  Ipv6Address prefix;
  for (std::size_t i = 0; i < prefix_octets; ++i) {
    prefix.octets[i] = static_cast<std::uint8_t>(number >> 8 * (prefix_octets - 1 - i));
  }
  return prefix;
}

void AddressPools::Family::set_pool(std::size_t network, std::uint64_t first, std::uint32_t count) {
  pools_[network] = {.first = first, .count = count};
}

Opt<std::uint64_t> AddressPools::Family::allocate(std::size_t network, Cursors& cursors) {
  const Range& pool = pools_[network];
  const std::uint64_t share =
      (std::uint64_t{pool.count} + shard_.count - 1 - shard_.index) / shard_.count;
  if (pool.taken >= share) return {};
  while (cursors.size() <= network) (void)cursors.push_back(0);
  for (std::uint32_t& cursor = cursors[network];;) {
    const std::uint64_t place = cursor % share;
    cursor = static_cast<std::uint32_t>(place + 1);
    const std::uint64_t number = pool.first + place * shard_.count + shard_.index;
    if (in_use_.contains(number) || reserved_.contains(number)) continue;
    take(number);
    return number;
  }
}

bool AddressPools::Family::is_free(std::uint64_t number) const {
  return !in_use_.contains(number) && !reserved_.contains(number) &&
         std::ranges::none_of(pools_, [&](const Range& pool) {
           return pool.has(number) && (number - pool.first) % shard_.count != shard_.index;
         });
}

AddressPools::Family::Range* AddressPools::Family::share_of(std::uint64_t number) {
  for (Range& pool : pools_) {
    if (pool.has(number) && (number - pool.first) % shard_.count == shard_.index) return &pool;
  }
  return nullptr;
}

void AddressPools::Family::take(std::uint64_t number) {
  in_use_.set(number, true);
  if (Range* pool = share_of(number); pool != nullptr && !reserved_.contains(number)) ++pool->taken;
}

void AddressPools::Family::give_back(std::uint64_t number) {
  in_use_.erase(number);
  if (Range* pool = share_of(number); pool != nullptr && !reserved_.contains(number)) --pool->taken;
}

void AddressPools::Family::reserve(std::uint64_t number, bool reserved) {
  Range* pool = share_of(number);
  if (pool == nullptr || reserved_.contains(number) == reserved) return;
  reserved_.set(number, reserved);
  if (!in_use_.contains(number)) pool->taken = reserved ? pool->taken + 1 : pool->taken - 1;
}

AddressPools::AddressPools(const Config& config, Node& node)
    : node_(node), ipv4_(config.shard), prefixes_(config.shard) {
  for (std::size_t i = 0; i < config.data_networks.size(); ++i) {
    const DataNetwork& network = config.data_networks[i];
    if (allows(network, nas5gs::PduSessionType::ipv4)) {
      ipv4_.set_pool(i, network.first_address.number(), network.address_count);
    }
    if (allows(network, nas5gs::PduSessionType::ipv6)) {
      prefixes_.set_pool(i, prefix_number(network.first_prefix), network.prefix_count);
    }
  }
}

Opt<Ipv4Address> AddressPools::allocate_ipv4(std::size_t network) {
  const Opt<std::uint64_t> number = ipv4_.allocate(network, node_.pool_cursors);
  if (!number) return {};
  return Ipv4Address::of(static_cast<std::uint32_t>(*number));
}

Opt<Ipv6Address> AddressPools::allocate_prefix(std::size_t network) {
  const Opt<std::uint64_t> number = prefixes_.allocate(network, node_.prefix_cursors);
  if (!number) return {};
  return prefix_of(*number);
}

bool AddressPools::is_free(const UeAddress& address) const {
  if (address.borrowed) return true;
  return (!address.ipv4 || ipv4_.is_free(address.ipv4->number())) &&
         (!address.ipv6_prefix || prefixes_.is_free(prefix_number(*address.ipv6_prefix)));
}

bool AddressPools::is_in_use(const UeAddress& address) const {
  return (address.ipv4 && ipv4_.is_in_use(address.ipv4->number())) ||
         (address.ipv6_prefix && prefixes_.is_in_use(prefix_number(*address.ipv6_prefix)));
}

void AddressPools::reserve(const UeAddress& address, bool reserved) {
  if (address.ipv4) ipv4_.reserve(address.ipv4->number(), reserved);
  if (address.ipv6_prefix) prefixes_.reserve(prefix_number(*address.ipv6_prefix), reserved);
}

void AddressPools::take(const UeAddress& address) {
  if (address.borrowed) return;
  if (address.ipv4) ipv4_.take(address.ipv4->number());
  if (address.ipv6_prefix) prefixes_.take(prefix_number(*address.ipv6_prefix));
}

void AddressPools::give_back(const UeAddress& address) {
  if (address.borrowed) return;
  if (address.ipv4) ipv4_.give_back(address.ipv4->number());
  if (address.ipv6_prefix) prefixes_.give_back(prefix_number(*address.ipv6_prefix));
}

}  // namespace n1n2::smf::detail
