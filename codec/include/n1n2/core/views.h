// The borrowing members of a message: List, Bytes and Text.
//
// A view points into the decoded input, an arena or a named variable, which must outlive it.
// Making one from a temporary does not compile.
//
//   const std::uint8_t pdu[] = {0x7e, 0x00, 0x43};
//   Bytes bytes = pdu;
#pragma once

#include <array>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <type_traits>

namespace n1n2 {

class Arena;

/// Parameter types for functions that keep nothing, and so may be given temporaries.
using ByteSpan = std::span<const std::uint8_t>;
using MutableBytes = std::span<std::uint8_t>;

/// A fixed number of octets, held by value.
template <std::size_t Size>
using Octets = std::array<std::uint8_t, Size>;

namespace detail {

/// What a view points at when its arena had no room for it, so that encoding it fails.
/// Visible, so that a user who hides symbols shares its address with our shared libraries.
[[gnu::visibility("default")]] alignas(
    std::max_align_t) inline constexpr unsigned char overflow_mark[1] = {};

/// Contiguous elements of type T that outlive the expression: a variable, or another view.
template <class Range, class T>
concept LastingRangeOf =
    (std::is_lvalue_reference_v<Range> ||
     std::ranges::enable_borrowed_range<std::remove_cvref_t<Range>>) &&
    requires(Range& range) {
      std::size(range);
      requires std::is_same_v<std::remove_cvref_t<decltype(*std::data(range))>, T>;
    };

}  // namespace detail

template <class T>
class List {
 public:
  using value_type = T;
  using iterator = const T*;
  using const_iterator = const T*;

  constexpr List() = default;
  constexpr explicit List(const T* data, std::size_t size) : data_(data), size_(size) {}
  // The range is deduced, since g++ 12 lets a braced temporary past a deleted array overload.
  template <class Range>
    requires(!std::is_same_v<std::remove_cvref_t<Range>, List> && detail::LastingRangeOf<Range, T>)
  constexpr List(Range&& range) : data_(std::data(range)), size_(std::size(range)) {}

  constexpr const T* data() const { return data_; }
  constexpr std::size_t size() const { return size_; }
  constexpr bool empty() const { return size_ == 0; }
  constexpr const T* begin() const { return data_; }
  constexpr const T* end() const { return data_ + size_; }
  constexpr const T& operator[](std::size_t index) const {
    assert(index < size_);
    return data_[index];
  }
  constexpr const T& front() const { return (*this)[0]; }
  constexpr const T& back() const { return (*this)[size_ - 1]; }
  constexpr List first(std::size_t count) const {
    assert(count <= size_);
    return List(data_, count);
  }
  constexpr List from(std::size_t index) const {
    assert(index <= size_);
    return List(data_ + index, size_ - index);
  }

  /// Whether this stands for a list that an arena had no room for.
  bool overflowed() const { return static_cast<const void*>(data_) == detail::overflow_mark; }

  /// Copies the elements into `arena`, points at the copy and returns it for writing.
  std::span<T> edit(Arena& arena);
  /// Points at a copy in `arena` with one more element. Copies every element each time.
  void append(Arena& arena, const T& element);

 private:
  const T* data_ = nullptr;
  std::size_t size_ = 0;
};

using Bytes = List<std::uint8_t>;

inline bool operator==(Bytes left, Bytes right) {
  return left.size() == right.size() &&
         (left.empty() || __builtin_memcmp(left.data(), right.data(), left.size()) == 0);
}

class Text {
 public:
  constexpr Text() = default;
  constexpr Text(std::string_view text) : data_(text.data()), size_(text.size()) {}
  constexpr Text(const char* text) : Text(std::string_view(text)) {}
  template <class String>
    requires(std::is_class_v<std::remove_cvref_t<String>> &&
             !std::is_same_v<std::remove_cvref_t<String>, Text> &&
             detail::LastingRangeOf<String, char>)
  constexpr Text(String&& text) : data_(text.data()), size_(text.size()) {}
  /// A temporary string would otherwise get in as a string_view.
  template <class String>
    requires(std::is_class_v<String> && std::is_convertible_v<String, std::string_view> &&
             !detail::LastingRangeOf<String, char>)
  Text(String&& temporary) = delete;

  constexpr const char* data() const { return data_; }
  constexpr std::size_t size() const { return size_; }
  constexpr bool empty() const { return size_ == 0; }
  constexpr std::string_view view() const { return {data_, size_}; }

  friend constexpr bool operator==(Text left, Text right) { return left.view() == right.view(); }

 private:
  const char* data_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace n1n2

template <class T>
inline constexpr bool std::ranges::enable_borrowed_range<n1n2::List<T>> = true;
