// A short list held by value, for records that must hold no pointer.
//
// The capacity of a member may grow in any release, so name its type with `auto` or `decltype`.
//
//   auto allowed = SmallList<Snssai, 8>::of({{.sst = 1}});
//   if (!allowed.push_back(slice)) return too_many();
#pragma once

#include <cassert>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <span>

namespace n1n2 {

template <class T, std::size_t Capacity>
class SmallList {
  static_assert(Capacity <= 255);

 public:
  using value_type = T;
  using iterator = const T*;
  using const_iterator = const T*;

  constexpr SmallList() = default;
  /// The count is checked when each of these three is compiled.
  template <std::same_as<T>... More>
    requires(sizeof...(More) < Capacity)
  constexpr SmallList(const T& first, const More&... more)
      : size_(1 + sizeof...(More)), elements_{first, more...} {}
  template <std::size_t Size>
    requires(std::same_as<T, char> && Size - 1 <= Capacity)
  constexpr SmallList(const char (&literal)[Size]) {
    (void)assign({literal, Size - 1});
  }
  template <std::size_t Count>
    requires(Count <= Capacity)
  static constexpr SmallList of(const T (&elements)[Count]) {
    SmallList list;
    (void)list.assign(elements);
    return list;
  }

  /// Each is false, and changes nothing, when the elements would not fit.
  [[nodiscard]] constexpr bool assign(std::span<const T> elements) {
    if (elements.size() > Capacity) return false;
    size_ = static_cast<std::uint8_t>(elements.size());
    for (std::size_t i = 0; i < size_; ++i) elements_[i] = elements[i];
    return true;
  }
  [[nodiscard]] constexpr bool push_back(const T& element) {
    if (size_ == Capacity) return false;
    elements_[size_++] = element;
    return true;
  }
  constexpr void erase(std::size_t index) {
    assert(index < size_);
    for (--size_; index < size_; ++index) elements_[index] = elements_[index + 1];
  }
  constexpr void clear() { size_ = 0; }

  static constexpr std::size_t capacity() { return Capacity; }
  constexpr std::size_t size() const { return size_; }
  constexpr bool empty() const { return size_ == 0; }
  constexpr const T* data() const { return elements_; }
  constexpr T* data() { return elements_; }
  constexpr const T* begin() const { return elements_; }
  constexpr const T* end() const { return elements_ + size_; }
  constexpr T* begin() { return elements_; }
  constexpr T* end() { return elements_ + size_; }
  constexpr const T& operator[](std::size_t index) const {
    assert(index < size_);
    return elements_[index];
  }
  constexpr T& operator[](std::size_t index) {
    assert(index < size_);
    return elements_[index];
  }

  friend constexpr bool operator==(const SmallList& left, const SmallList& right) {
    if (left.size_ != right.size_) return false;
    for (std::size_t i = 0; i < left.size_; ++i) {
      if (!(left.elements_[i] == right.elements_[i])) return false;
    }
    return true;
  }

 private:
  // Reflection relies on this order: the count, then the elements at their own alignment.
  std::uint8_t size_ = 0;
  T elements_[Capacity]{};
};

template <std::size_t Capacity>
using SmallBytes = SmallList<std::uint8_t, Capacity>;

}  // namespace n1n2
