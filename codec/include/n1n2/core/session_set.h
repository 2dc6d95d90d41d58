// A set of PDU session IDs, as a value. It converts between NGAP's lists and NAS's bitmaps.
//
// It holds the IDs 0 to 255. An ID that a carrier cannot hold is an error, never dropped.
//
//   SessionSet wanted = {1, 2, 3, 4}, active = {2, 4, 5, 6};
//   for (std::uint8_t id : active - wanted) deactivate(id);
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>

#include <n1n2/core/result.h>

namespace n1n2 {

class SessionSet {
 public:
  static constexpr unsigned id_count = 256;

  /// Yields the IDs in rising order.
  class Iterator {
   public:
    using value_type = std::uint8_t;
    using difference_type = std::ptrdiff_t;

    constexpr Iterator() = default;
    constexpr std::uint8_t operator*() const { return static_cast<std::uint8_t>(id_); }
    constexpr Iterator& operator++() {
      id_ = set_->first_from(id_ + 1);
      return *this;
    }
    constexpr Iterator operator++(int) {
      const Iterator before = *this;
      ++*this;
      return before;
    }
    friend constexpr bool operator==(const Iterator&, const Iterator&) = default;

   private:
    friend SessionSet;
    constexpr Iterator(const SessionSet* set, unsigned id) : set_(set), id_(id) {}
    const SessionSet* set_ = nullptr;
    unsigned id_ = 0;
  };
  using value_type = std::uint8_t;
  using iterator = Iterator;
  using const_iterator = Iterator;

  constexpr SessionSet() = default;
  constexpr SessionSet(std::initializer_list<std::uint8_t> ids) {
    for (const std::uint8_t id : ids) insert(id);
  }

  /// From any range of integers.
  template <class Ids>
  static Result<SessionSet> from_ids(const Ids& ids) {
    SessionSet set;
    for (const auto id : ids) {
      if (static_cast<std::uint64_t>(id) >= id_count) {
        return Error(ErrorCode::out_of_range, "a PDU session ID is 0 to 255");
      }
      set.insert(static_cast<std::uint8_t>(id));
    }
    return set;
  }
  /// From "1,2,5". Empty text is the empty set.
  static Result<SessionSet> parse(std::string_view text);

  /// The ID that the least significant bit of a bitmap stands for.
  enum class FirstId : std::uint8_t { zero, one };

  static constexpr SessionSet from_bitmap(std::uint64_t bitmap, FirstId first = FirstId::zero) {
    SessionSet set;
    set.words_[0] = first == FirstId::one ? bitmap << 1 : bitmap;
    set.words_[1] = first == FirstId::one ? bitmap >> 63 : 0;
    return set;
  }
  /// Fails if an ID has no bit among `width_bits`, which is at most 64.
  Result<std::uint64_t> to_bitmap(unsigned width_bits, FirstId first = FirstId::zero) const;

  /// NAS has bit n for PSI n, from 1 to 15; bit 0 is spare (TS 24.501 §9.11.3.44).
  static constexpr SessionSet from_psi_bitmap(std::uint16_t bitmap) {
    return from_bitmap(bitmap & psi_bits);
  }
  Result<std::uint16_t> to_psi_bitmap() const {
    if (((words_[0] & ~psi_bits) | words_[1] | words_[2] | words_[3]) != 0) [[unlikely]] {
      return Error(ErrorCode::out_of_range, "NAS carries only the PDU session IDs 1 to 15");
    }
    return static_cast<std::uint16_t>(words_[0]);
  }

  constexpr bool contains(std::uint8_t id) const { return (words_[id / 64] & bit(id)) != 0; }
  constexpr void insert(std::uint8_t id) { words_[id / 64] |= bit(id); }
  constexpr void erase(std::uint8_t id) { words_[id / 64] &= ~bit(id); }
  constexpr bool empty() const { return *this == SessionSet(); }
  constexpr std::size_t size() const {
    std::size_t count = 0;
    for (const std::uint64_t word : words_) count += std::popcount(word);
    return count;
  }
  constexpr Iterator begin() const { return {this, first_from(0)}; }
  constexpr Iterator end() const { return {this, id_count}; }

  /// Union, intersection and difference.
  constexpr SessionSet& operator|=(const SessionSet& other) {
    for (unsigned i = 0; i < word_count; ++i) words_[i] |= other.words_[i];
    return *this;
  }
  constexpr SessionSet& operator&=(const SessionSet& other) {
    for (unsigned i = 0; i < word_count; ++i) words_[i] &= other.words_[i];
    return *this;
  }
  constexpr SessionSet& operator-=(const SessionSet& other) {
    for (unsigned i = 0; i < word_count; ++i) words_[i] &= ~other.words_[i];
    return *this;
  }
  friend constexpr SessionSet operator|(SessionSet a, const SessionSet& b) { return a |= b; }
  friend constexpr SessionSet operator&(SessionSet a, const SessionSet& b) { return a &= b; }
  friend constexpr SessionSet operator-(SessionSet a, const SessionSet& b) { return a -= b; }
  friend constexpr bool operator==(const SessionSet&, const SessionSet&) = default;

 private:
  static constexpr unsigned word_count = id_count / 64;
  static constexpr std::uint64_t psi_bits = 0xfffe;

  static constexpr std::uint64_t bit(unsigned id) { return std::uint64_t{1} << id % 64; }
  constexpr unsigned first_from(unsigned id) const {
    for (; id < id_count; id = (id / 64 + 1) * 64) {
      if (const std::uint64_t rest = words_[id / 64] >> id % 64; rest != 0) {
        return id + std::countr_zero(rest);
      }
    }
    return id_count;
  }

  std::uint64_t words_[word_count] = {};
};

/// "{1,2,5}"
std::string to_string(const SessionSet& set);

}  // namespace n1n2
