// IEs of your own in a standard's messages.
//
// A private IE is never a member. A schema of your own declares it and generates a key, and its
// value travels in the side record of the message, or of any record that has IEs or extensions.
// Results borrow from the record and the arena.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   if (Status added = set(message, acme::load, 80, arena); !added) return added;
//   Result<const acme::Load*> load = get(*pdu->as<ngap::InitialUeMessage>(), acme::load, arena);
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

#include <n1n2/core/arena.h>
#include <n1n2/core/codec.h>
#include <n1n2/reflect/type.h>

namespace n1n2 {

/// The most octets that `set` encodes a value to, which is what a length of 16 bits counts.
inline constexpr std::size_t max_private_ie_octets = 65535;

/// A key as reflection sees it. Listed in a Registry, its IE is no `unknown_ie` to `decode`, and
/// text and JSON show its value.
class AnyPrivateIe {
 public:
  /// The schema's name and the key's: "acme.load".
  const char* name = nullptr;
  const reflect::Type* type = nullptr;
  /// As in WireIe.
  std::uint32_t id = 0;
  /// In aligned PER.
  Opt<Criticality> criticality{};
  const reflect::Protocol* protocol = nullptr;
  /// The records that may carry it; if none is listed, any of the protocol.
  List<const reflect::Type*> carriers{};

  /// Whether the record is one of those, and has no member with this id.
  bool suits(const reflect::Type& record) const;
};

template <class T>
class PrivateIeKey : public AnyPrivateIe {
 public:
  /// For a deployment that has given the IE another id than its schema does.
  constexpr PrivateIeKey with_id(std::uint32_t other) const {
    PrivateIeKey key = *this;
    key.id = other;
    return key;
  }
};

/// The key that a registry has for an IE of a record, or null.
const AnyPrivateIe* find_private_ie(const Registry& registry, const reflect::Type& record,
                                    std::uint32_t id);

namespace reflect {

/// As `get` and `set` below, for types that are known at run time. A null `value` removes the IE.
Result<AnyValue> get_private_ie(AnyValue record, const AnyPrivateIe& key, Arena& arena);
Status set_private_ie(const Type& type, void* record, const AnyPrivateIe& key, const void* value,
                      Arena& arena);

}  // namespace reflect

/// Decodes the IE. Null if the record lacks it, and an error if it is malformed.
template <Record R, class T>
Result<const T*> get(const R& record, const PrivateIeKey<T>& key, Arena& arena) {
  const Result<AnyValue> value =
      reflect::get_private_ie({reflect::type_of<R>(), &record}, key, arena);
  if (!value) return value.error();
  return static_cast<const T*>(value->address());
}

/// Encodes the value now, so it need not outlive the call. A new IE goes after all the others.
/// If this fails, the record is as it was.
template <Record R, class T>
Status set(R& record, const PrivateIeKey<T>& key, const std::type_identity_t<T>& value,
           Arena& arena) {
  return reflect::set_private_ie(reflect::type_of<R>(), &record, key, &value, arena);
}

template <Record R>
Status erase(R& record, const AnyPrivateIe& key, Arena& arena) {
  return reflect::set_private_ie(reflect::type_of<R>(), &record, key, nullptr, arena);
}

}  // namespace n1n2
