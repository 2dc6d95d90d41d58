// An optional member.
//
// Scalars, views, domain types and choices are held by value. A record (a generated struct with
// `extras`) is borrowed, so it must be a named variable or be kept in an arena.
//
//   message.ran_node_name = "gnb-1";
//   message.ue_aggregate_maximum_bit_rate = arena.keep(UeAggregateMaximumBitRate{...});
#pragma once

#include <cassert>
#include <type_traits>
#include <utility>

namespace n1n2 {

class Arena;
struct Extras;

/// The value of ASN.1's NULL, and of an IE that says all it has to say by being there.
struct Null {
  friend constexpr bool operator==(Null, Null) = default;
};

template <class T>
concept Record = requires(T& value) { value.extras = static_cast<const Extras*>(nullptr); };

/// A parameter that refuses a temporary, because the callee keeps its address.
template <class T>
class Borrow {
 public:
  constexpr Borrow(const T& value) : value_(&value) {}
  Borrow(const T&& temporary) = delete;
  constexpr const T* get() const { return value_; }

 private:
  const T* value_;
};

template <class T>
class Opt {
 public:
  constexpr Opt() = default;
  constexpr Opt(const T& value) : value_(value), present_(true) {}
  template <class From>
    requires(std::is_class_v<T> && !std::is_same_v<std::remove_cvref_t<From>, Opt> &&
             std::is_convertible_v<From, T>)
  constexpr Opt(From&& value) : value_(std::forward<From>(value)), present_(true) {}

  constexpr bool has_value() const { return present_; }
  constexpr explicit operator bool() const { return present_; }
  constexpr const T& operator*() const { return *operator->(); }
  constexpr T& operator*() { return *operator->(); }
  constexpr const T* operator->() const {
    assert(present_);
    return &value_;
  }
  constexpr T* operator->() {
    assert(present_);
    return &value_;
  }
  constexpr T value_or(const T& fallback) const { return present_ ? value_ : fallback; }

  /// Makes the member present and empty.
  constexpr T& emplace() {
    present_ = true;
    return value_ = T{};
  }
  constexpr void reset() { *this = Opt(); }

  constexpr bool operator==(const Opt& other) const {
    return present_ == other.present_ && (!present_ || value_ == other.value_);
  }

 private:
  // Reflection relies on this order.
  T value_{};
  bool present_ = false;
};

template <Record T>
class Opt<T> {
 public:
  constexpr Opt() = default;
  constexpr Opt(const T& value) : value_(&value) {}
  Opt(const T&& temporary) = delete;

  constexpr bool has_value() const { return value_ != nullptr; }
  constexpr explicit operator bool() const { return value_ != nullptr; }
  constexpr const T& operator*() const { return *operator->(); }
  constexpr const T* operator->() const {
    assert(value_ != nullptr);
    return value_;
  }
  constexpr const T* get() const { return value_; }
  constexpr void reset() { value_ = nullptr; }

  /// Points at a copy in `arena` (an empty record if there was none) and returns it for writing.
  /// Null when the arena is full.
  T* edit(Arena& arena);

 private:
  const T* value_ = nullptr;
};

}  // namespace n1n2
