// Converts between our values and a product's own asn1c structs, so that it can move over one
// message at a time.
//
// Values travel as aligned PER through the product's own runtime: osmocom's libasn1c or the
// mouse07410 fork, told apart by their signatures. This header includes and links neither. It keeps
// no state, so it is as safe in threads as that runtime is.
//
//   Result<asn1c::Ptr<NGAP_PDU_t>> theirs = asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, paging);
//   Result<ngap::Pdu> ours = asn1c::from_struct<ngap::Pdu>(asn_DEF_NGAP_PDU, theirs->get(), arena);
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>

#include <n1n2/core/codec.h>

namespace n1n2::asn1c {

/// The longest encoding that is converted.
inline constexpr std::size_t max_encoded_octets = std::size_t{16} << 20;

namespace detail {

/// Room for an encoding of unknown length, which for most is on the stack.
class Scratch {
 public:
  MutableBytes room() { return {heap_ ? heap_.get() : first_, size_}; }
  /// Forgets the contents. False at the limit.
  bool grow() {
    if (size_ >= max_encoded_octets) return false;
    size_ *= 16;
    heap_ = std::make_unique_for_overwrite<std::uint8_t[]>(size_);
    return true;
  }

  template <class T>
  Result<Bytes> encode(const T& value, const EncodeOptions& options) {
    for (;;) {
      Result<Bytes> wire = n1n2::encode(value, room(), options);
      if (wire || wire.error().code() != ErrorCode::buffer_too_small) return wire;
      if (!grow()) return Error(ErrorCode::limit_exceeded, "the encoding is longer than 16 MiB");
    }
  }

 private:
  std::uint8_t first_[4096];
  std::unique_ptr<std::uint8_t[]> heap_;
  std::size_t size_ = sizeof first_;
};

// The runtime's functions are found through the descriptor's type, where these are instantiated.

template <class Descriptor>
auto encode_to_buffer(Descriptor* descriptor, void* value, MutableBytes out) {
  if constexpr (requires { aper_encode_to_buffer(descriptor, value, out.data(), out.size()); }) {
    return aper_encode_to_buffer(descriptor, value, out.data(), out.size());
  } else {
    return aper_encode_to_buffer(descriptor, nullptr, value, out.data(), out.size());
  }
}

/// The last argument is zero in both runtimes, for the struct itself as well as its contents.
template <class Descriptor>
void free_struct(const void* erased, void* value) {
  auto* descriptor = static_cast<Descriptor*>(const_cast<void*>(erased));
  if constexpr (requires { descriptor->op; }) {
    descriptor->op->free_struct(descriptor, value, {});
  } else {
    descriptor->free_struct(descriptor, value, {});
  }
}

}  // namespace detail

/// Frees a struct as ASN_STRUCT_FREE does.
class Deleter {
 public:
  Deleter() = default;
  template <class Descriptor>
    requires requires(Descriptor& descriptor) { descriptor.xml_tag; }
  explicit Deleter(Descriptor& descriptor)
      : descriptor_(&descriptor), free_(detail::free_struct<Descriptor>) {}

  void operator()(void* value) const { free_(descriptor_, value); }

 private:
  const void* descriptor_ = nullptr;
  void (*free_)(const void* descriptor, void* value) = nullptr;
};

/// Owns a struct of the runtime's. `release()` hands it to code that frees it itself.
template <class Struct>
using Ptr = std::unique_ptr<Struct, Deleter>;

/// Our value as the Struct that `descriptor` describes, which borrows nothing from it. A message
/// becomes a whole PDU; an IE or a transfer is bare.
template <class Struct, class Descriptor, class T>
Result<Ptr<Struct>> to_struct(Descriptor& descriptor, const T& value,
                              const EncodeOptions& options = {}) {
  detail::Scratch scratch;
  const Result<Bytes> wire = scratch.encode(value, options);
  if (!wire) return wire.error();
  void* made = nullptr;
  const auto read = aper_decode_complete(nullptr, &descriptor, &made, wire->data(), wire->size());
  // A runtime that fails leaves what it had built for its caller to free.
  Ptr<Struct> owner(static_cast<Struct*>(made), Deleter(descriptor));
  if (read.code != decltype(read.code){}) {
    return Error(ErrorCode::unsupported, "the asn1c runtime cannot decode this value")
        .inside(descriptor.name);
  }
  if (read.consumed != wire->size()) {
    return Error(ErrorCode::unsupported, "the asn1c runtime read only a part of this value")
        .inside(descriptor.name);
  }
  return owner;
}

/// A struct's aligned PER, in `arena`. Decode that where the findings matter.
template <class Descriptor>
Result<Bytes> encode_struct(Descriptor& descriptor, const void* value, Arena& arena) {
  if (value == nullptr) {
    return Error(ErrorCode::invalid_argument, "the struct is null").inside(descriptor.name);
  }
  detail::Scratch scratch;
  const auto write = [&] {
    // A value of no bits is sent as one zero octet (X.691 §11.1.3).
    scratch.room()[0] = 0;
    return detail::encode_to_buffer(&descriptor, const_cast<void*>(value), scratch.room());
  };
  auto written = write();
  // The runtime does not tell a full buffer from a bad value.
  while (written.encoded < 0 && scratch.grow()) written = write();
  if (written.encoded < 0) {
    Error error(ErrorCode::invalid_argument, "the asn1c runtime cannot encode this struct");
    const auto* culprit = written.failed_type;
    if (culprit != nullptr && culprit != &descriptor) error.inside(culprit->name);
    return error.inside(descriptor.name);
  }
  const auto bits = static_cast<std::size_t>(written.encoded);
  const Bytes wire = arena.copy(scratch.room().first(std::max<std::size_t>((bits + 7) / 8, 1)));
  if (wire.overflowed()) return Error(ErrorCode::arena_exhausted);
  return wire;
}

/// A struct as our T, which borrows from `arena` alone. T is a protocol's Pdu, the message that the
/// PDU must hold, an IE or a transfer.
template <reflect::Reflected T, class Descriptor>
Result<T> from_struct(Descriptor& descriptor, const void* value, Arena& arena,
                      const DecodeOptions& options = {}) {
  const Result<Bytes> wire = encode_struct(descriptor, value, arena);
  if (!wire) return wire.error();
  const Decoded<T> decoded = n1n2::decode<T>(*wire, arena, options);
  if (!decoded) return decoded.error();
  return *decoded;
}

/// The same for a type that is chosen at run time. An IE that is a number, a string or a list has
/// no C++ type of its own, so it needs this, and an AnyValue for `to_struct`.
template <class Descriptor>
Result<AnyValue> from_struct(Descriptor& descriptor, const void* value, const reflect::Type& type,
                             Arena& arena, const DecodeOptions& options = {}) {
  const Result<Bytes> wire = encode_struct(descriptor, value, arena);
  if (!wire) return wire.error();
  const Decoded<AnyValue> decoded = n1n2::decode(type, *wire, arena, options);
  if (!decoded) return decoded.error();
  return *decoded;
}

}  // namespace n1n2::asn1c
