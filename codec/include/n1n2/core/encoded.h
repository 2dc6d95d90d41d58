// A container inside a message, which holds either bytes or a value: a NAS-PDU, a transfer.
//
// Decoding leaves it as bytes unless asked, or if they are malformed. Encoding takes either.
// It borrows both.
//
//   item.pdu_session_resource_setup_request_transfer = transfer;  // encoded in place
//   auto transfer = decode(item.pdu_session_resource_setup_request_transfer, arena);
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#include <n1n2/core/arena.h>
#include <n1n2/core/family.h>
#include <n1n2/core/views.h>

namespace n1n2 {

namespace detail {

/// The layout of every Encoded<T>: bytes while `type` is null.
struct RawEncoded {
  const void* data = nullptr;
  std::size_t size = 0;
  const reflect::Type* type = nullptr;

  Bytes bytes() const { return Bytes(static_cast<const std::uint8_t*>(data), size); }
};

template <class Value, class T>
concept ContentOf =
    (std::is_same_v<Value, T> && !std::is_base_of_v<AnyValue, Value>) || MemberOf<Value, T>;

}  // namespace detail

/// T is a record or a family. It may be incomplete, as another protocol's Pdu is.
template <class T>
class Encoded {
 public:
  constexpr Encoded() = default;
  template <detail::LastingRangeOf<std::uint8_t> Range>
  constexpr Encoded(Range&& bytes) : raw_{std::data(bytes), std::size(bytes), nullptr} {}
  template <detail::ContentOf<T> Value>
  constexpr Encoded(const Value& value) : raw_{&value, 0, &reflect::type_of<Value>()} {}
  template <detail::ContentOf<T> Value>
  Encoded(const Value&& temporary) = delete;
  template <class Family>
    requires std::is_same_v<Family, T>
  constexpr Encoded(const OneOf<Family>& one)
      : raw_{one.address(), 0, one ? &one.type() : nullptr} {}

  constexpr bool holds_bytes() const { return raw_.type == nullptr; }
  /// Empty when it holds a value.
  Bytes bytes() const { return holds_bytes() ? raw_.bytes() : Bytes(); }
  /// None when it holds bytes.
  AnyValue value() const { return holds_bytes() ? AnyValue() : AnyValue(*raw_.type, raw_.data); }

  /// Null unless it holds a Value.
  template <detail::ContentOf<T> Value = T>
  const Value* as() const {
    return value().template as<Value>();
  }
  /// Points at a copy in `arena` and returns it for writing. Null unless it holds a Value.
  template <detail::ContentOf<T> Value = T>
  Value* edit(Arena& arena) {
    if (as<Value>() == nullptr) return nullptr;
    Opt<Value> copy = *as<Value>();
    Value* writable = copy.edit(arena);
    raw_.data = copy.get();
    return writable;
  }

 private:
  detail::RawEncoded raw_;
};

}  // namespace n1n2
