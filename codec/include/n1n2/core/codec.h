// Decoding and encoding, for every protocol.
//
// A decoded value borrows from the input and from the arena; both must outlive it. Neither call
// uses the heap or keeps any state, so threads may run them at once with arenas of their own.
//
//   InlineArena<4096> arena;
//   auto pdu = decode<ngap::Pdu>(wire, arena);
//   if (!pdu) return report(pdu.error());
//   Result<Bytes> again = encode(*pdu, buffer);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <type_traits>

#include <n1n2/core/arena.h>
#include <n1n2/core/encoded.h>
#include <n1n2/core/family.h>
#include <n1n2/core/findings.h>
#include <n1n2/core/options.h>
#include <n1n2/core/result.h>
#include <n1n2/detail/codec_state.h>
#include <n1n2/reflect/type.h>

namespace n1n2 {

namespace detail {

inline Result<Bytes> encode(AnyValue value, MutableBytes buffer, const EncodeOptions& options) {
  Encoder encoder(buffer, options);
  const std::uint8_t* end = encoder.write_whole(value);
  if (end == nullptr) [[unlikely]]
    return encoder.failure();
  return Bytes(buffer.data(), end - buffer.data());
}

Result<Bytes> encode_for_release(AnyValue value, MutableBytes buffer, const EncodeOptions& options);
bool is_missing(const reflect::Type& type, const void* record, const void* member);

inline constexpr DecodeOptions default_decode_options{};
inline constexpr EncodeOptions default_encode_options{};

}  // namespace detail

/// A decoded T with its findings, or an Error. T is a record, a family or AnyValue.
template <class T>
class [[nodiscard]] Decoded {
  static constexpr bool is_reference = std::is_base_of_v<AnyValue, T>;

 public:
  Decoded(const reflect::Type& type, Bytes wire, Arena& arena, const DecodeOptions& options) {
    detail::Decoder decoder(wire, arena, options);
    if (!decoder.read_whole(type, wire, value_)) [[unlikely]]
      decoder.report(status_);
    findings_ = decoder.findings();
  }
  /// A value that needed no decoding.
  explicit Decoded(AnyValue value) { static_cast<AnyValue&>(value_) = value; }

  explicit operator bool() const { return static_cast<bool>(status_); }
  const T& operator*() const { return *operator->(); }
  const T* operator->() const {
    assert(status_);
    if constexpr (is_reference) {
      return &value_;
    } else {
      return static_cast<const T*>(value_.address());
    }
  }
  List<Finding> findings() const { return findings_; }
  const Error& error() const { return status_.error(); }

 private:
  std::conditional_t<is_reference, T, AnyValue> value_;
  List<Finding> findings_;
  Status status_;
};

/// Decodes a protocol's Pdu, one given message, or a bare transfer or IE.
template <reflect::Reflected T>
Decoded<T> decode(Bytes wire, Arena& arena,
                  const DecodeOptions& options = detail::default_decode_options) {
  return {reflect::type_of<T>(), wire, arena, options};
}

/// The value of a container, which is decoded now if it holds bytes.
// T is always deduced, or bytes would convert to a container and make `decode<T>` ambiguous.
template <class Named = void, class T>
  requires(std::is_void_v<Named> || std::is_same_v<Named, T>)
Decoded<T> decode(const Encoded<T>& container, Arena& arena,
                  const DecodeOptions& options = detail::default_decode_options) {
  if (!container.holds_bytes()) return Decoded<T>(container.value());
  return decode<T>(container.bytes(), arena, options);
}

/// Decodes a type that is chosen at run time.
inline Decoded<AnyValue> decode(const reflect::Type& type, Bytes wire, Arena& arena,
                                const DecodeOptions& options = detail::default_decode_options) {
  return {type, wire, arena, options};
}

/// Writes a message as a whole PDU, or any other value bare, at the start of `buffer`. The rest
/// of the buffer may be overwritten, and the value must not borrow from it.
inline Result<Bytes> encode(AnyValue value, MutableBytes buffer,
                            const EncodeOptions& options = detail::default_encode_options) {
  // Inline, so that the test disappears where the options are constant.
  return options.peer_release == 0 ? detail::encode(value, buffer, options)
                                   : detail::encode_for_release(value, buffer, options);
}

template <reflect::Reflected T>
  requires(!std::is_base_of_v<AnyValue, T>)
Result<Bytes> encode(const T& value, MutableBytes buffer,
                     const EncodeOptions& options = detail::default_encode_options) {
  return encode(AnyValue(reflect::type_of<T>(), &value), buffer, options);
}

/// Whether a member has a value: an optional one is present, or a mandatory one was not missing.
template <Record T, class Member>
bool has(const T& record, Member T::* member) {
  return record.extras == nullptr ||
         !detail::is_missing(reflect::type_of<T>(), &record, &(record.*member));
}
template <Record T, class Member>
bool has(const T& record, Opt<Member> T::* member) {
  return (record.*member).has_value();
}

}  // namespace n1n2
