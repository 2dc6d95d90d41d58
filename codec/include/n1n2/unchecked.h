// An encoder that sends what the standard forbids, for testing a receiver.
//
// The result borrows from the buffer. Nothing keeps state, so threads may run it at once.
//
//   item.qos_flow_identifier = 200;
//   Result<Bytes> wire = encode_unchecked(message, buffer);
#pragma once

#include <type_traits>

#include <n1n2/core/codec.h>

namespace n1n2 {

/// Like `encode` with the usual options, but numbers and sizes may be outside their bounds, names
/// may have broken labels, and members need not go together. Every length is still right. It fails
/// for what the wire cannot carry, such as a number with more bits than its field.
Result<Bytes> encode_unchecked(AnyValue value, MutableBytes buffer);

template <reflect::Reflected T>
  requires(!std::is_base_of_v<AnyValue, T>)
Result<Bytes> encode_unchecked(const T& value, MutableBytes buffer) {
  return encode_unchecked(AnyValue(reflect::type_of<T>(), &value), buffer);
}

namespace detail {

/// An encoding asks this only once a check has failed, so a valid value does not pay for it.
[[gnu::cold]] bool is_unchecked(const Encoder& encoder);

}  // namespace detail
}  // namespace n1n2
