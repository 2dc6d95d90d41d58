// The address pools of the data networks. What is in use is a cache of the sessions' addresses.
//
// Of n shards, each hands out every nth address of a pool, so that none has to ask another.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include <n1n2/fsm/index.h>
#include <n1n2/smf/detail/contexts.h>

namespace n1n2::smf::detail {

/// The first 64 bits.
std::uint64_t prefix_number(const Ipv6Address& address);
Ipv6Address prefix_of(std::uint64_t number);

class AddressPools {
 public:
  /// It borrows both.
  AddressPools(const Config& config, Node& node);

  /// Goes round the pool, so that an address rests for as long as it can. None if all are in use.
  Opt<Ipv4Address> allocate_ipv4(std::size_t network);
  Opt<Ipv6Address> allocate_prefix(std::size_t network);
  /// Whether they are not in use, and are not another shard's to hand out.
  bool is_free(const UeAddress& address) const;
  bool is_in_use(const UeAddress& address) const;
  /// They must not be in use. They need not be from a pool.
  void take(const UeAddress& address);
  void give_back(const UeAddress& address);
  /// Keeps them from being handed out, in use or not, or ends that.
  void reserve(const UeAddress& address, bool reserved);

  std::size_t addresses_in_use() const { return ipv4_.size(); }
  std::size_t prefixes_in_use() const { return prefixes_.size(); }

 private:
  using Cursors = decltype(Node::pool_cursors);

  /// The addresses or the prefixes, as numbers.
  class Family {
   public:
    explicit Family(const fsm::Shard& shard) : shard_(shard) {}

    void set_pool(std::size_t network, std::uint64_t first, std::uint32_t count);
    Opt<std::uint64_t> allocate(std::size_t network, Cursors& cursors);
    bool is_free(std::uint64_t number) const;
    void take(std::uint64_t number);
    void give_back(std::uint64_t number);
    void reserve(std::uint64_t number, bool reserved);
    bool is_in_use(std::uint64_t number) const { return in_use_.contains(number); }
    std::size_t size() const { return in_use_.size(); }

   private:
    struct Range {
      std::uint64_t first{};
      std::uint32_t count{};
      /// Of this shard's, those that are in use or reserved.
      std::uint32_t taken{};

      bool has(std::uint64_t number) const { return number - first < count; }
    };

    /// The pool from which this shard hands it out, or null.
    Range* share_of(std::uint64_t number);

    const fsm::Shard& shard_;
    std::array<Range, Cursors::capacity()> pools_{};
    // Pools do not overlap, so one set does for all.
    fsm::Index<bool> in_use_;
    fsm::Index<bool> reserved_;
  };

  Node& node_;
  Family ipv4_;
  Family prefixes_;
};

}  // namespace n1n2::smf::detail
