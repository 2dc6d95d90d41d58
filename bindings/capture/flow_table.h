// State kept per flow of packets, with the least recently used entry at hand for eviction.
#pragma once

#include <compare>
#include <cstdint>
#include <list>
#include <map>
#include <utility>

#include <n1n2/core/address.h>

namespace n1n2::capture {

/// Whatever tells one flow from another: up to three numbers, and a pair of addresses.
struct FlowKey {
  std::array<std::uint64_t, 3> numbers{};
  Octets<16> source{};
  Octets<16> destination{};

  FlowKey& between(const TransportAddress& from, const TransportAddress& to) {
    source = octets_of(from);
    destination = octets_of(to);
    return *this;
  }
  friend auto operator<=>(const FlowKey&, const FlowKey&) = default;
  friend bool operator==(const FlowKey&, const FlowKey&) = default;

 private:
  // IPv4 takes its mapped form (RFC 4291 §2.5.5.2).
  static Octets<16> octets_of(const TransportAddress& address) {
    if (address.ipv6) return address.ipv6->octets;
    if (!address.ipv4) return {};
    const Octets<4>& ipv4 = address.ipv4->octets;
    return {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff, ipv4[0], ipv4[1], ipv4[2], ipv4[3]};
  }
};

template <class Value>
class FlowTable {
 public:
  /// Null if absent. A value stays where it is until it is erased.
  Value* find(const FlowKey& key) {
    // Packets come in runs, and in turns with those of the other direction.
    auto recent = by_use_.rbegin();
    for (int i = 0; i < 2 && recent != by_use_.rend(); ++i, ++recent) {
      if (recent->first.numbers != key.numbers || recent->first != key) continue;
      by_use_.splice(by_use_.end(), by_use_, std::prev(recent.base()));
      return &by_use_.back().second;
    }
    const auto found = index_.find(key);
    if (found == index_.end()) return nullptr;
    by_use_.splice(by_use_.end(), by_use_, found->second);
    return &found->second->second;
  }
  Value& operator[](const FlowKey& key) {
    if (Value* found = find(key)) return *found;
    index_[key] = by_use_.emplace(by_use_.end(), key, Value{});
    return by_use_.back().second;
  }
  void erase(const FlowKey& key) {
    const auto entry = index_.extract(key);
    if (entry) by_use_.erase(entry.mapped());
  }
  void trim(std::size_t limit) {
    while (size() > limit) erase(oldest().first);
  }

  std::size_t size() const { return index_.size(); }
  const std::pair<FlowKey, Value>& oldest() const { return by_use_.front(); }

 private:
  using Entries = std::list<std::pair<FlowKey, Value>>;

  Entries by_use_;
  std::map<FlowKey, typename Entries::iterator> index_;
};

}  // namespace n1n2::capture
