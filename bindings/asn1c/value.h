// A struct of our private asn1c runtime, which this owns. It needs none of the runtime's headers.
//
//   std::optional<Value> value = Value::decode(descriptor_of(*ngap::protocol.pdu), wire);
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include <n1n2/core/result.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::asn1c::detail {

struct Descriptor;

bool is_aper(const reflect::Type& type);

/// For a type of an aligned-PER schema; for a message, the descriptor of the whole PDU.
Descriptor& descriptor_of(const reflect::Type& type);

/// The runtime's aligned PER for one of its structs; none if it fails or has no room.
std::optional<Bytes> encode(Descriptor& type, void* address, MutableBytes buffer);

class Value {
 public:
  enum class Secrets : bool { leave_out, keep };

  /// Open types and containers are decoded too; one that the runtime cannot read stays octets.
  static std::optional<Value> decode(Descriptor& type, ByteSpan wire);
  /// Copies a value as our decoder left it, member by member. No aligned PER is involved.
  static Value of(reflect::Ref decoded, Secrets secrets);

  Value(Value&& other) noexcept
      : type_(other.type_), address_(std::exchange(other.address_, nullptr)) {}
  Value& operator=(Value&&) = delete;
  ~Value();

  Descriptor& type() const { return *type_; }
  void* address() const { return address_; }
  Result<std::string> to_xer() const;

 private:
  Value(Descriptor& type, void* address) : type_(&type), address_(address) {}

  Descriptor* type_;
  void* address_;
};

}  // namespace n1n2::asn1c::detail
