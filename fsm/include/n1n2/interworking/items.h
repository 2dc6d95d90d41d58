// The private items that travel outside a PCO, their envelopes, and a mapping in the NAS of 5GS.
//
// An item is one octet of type, two of length, and its value. What is returned borrows from the
// arguments and from the arena. The envelopes do nothing unless their Carriers are enabled.
//
//   Status put = put_in_nas(request, *write_items({.flows = flows}, arena), carriers, arena);
//   const Result<Items> items = read_items(items_in_nas(request.extras, carriers, arena), arena);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/interworking/mapping.h>
#include <n1n2/nas5gs.h>

namespace n1n2::interworking {

/// Of flow lists, and of contexts.
inline constexpr std::size_t max_sessions = 15;

struct Items {
  /// Item 7, one for each session.
  List<SessionFlows> flows{};
  /// Item 8, one for each session, as `write_context` makes them.
  List<Bytes> contexts{};
};

Result<Bytes> write_items(const Items& items, Arena& arena);
/// Skips the types that it does not know.
Result<Items> read_items(Bytes bytes, Arena& arena);

// A mapping in 5GS

/// The PDU Session Modification Command that creates all of a mapping, with each flow's EBI and the
/// S-NSSAI. The SSC mode and the ARPs go too if the carriers are enabled. It has session data.
Result<nas5gs::PduSessionModificationCommand> to_command(const Mapping& mapping,
                                                         const Carriers& carriers, Arena& arena);
/// Fails unless it creates a whole mapping.
Result<Mapping> from_command(const nas5gs::PduSessionModificationCommand& command,
                             const Carriers& carriers, Arena& arena);

/// That command in plain form. It also serves to keep a mapping as bytes.
Result<Bytes> write_context(const Mapping& mapping, const Carriers& carriers, Arena& arena);
Result<Mapping> read_context(Bytes context, const Carriers& carriers, Arena& arena);

/// What a UE in 5GS is told of a bearer (TS 24.501 §9.11.4.8). The default one has the APN-AMBR.
Result<nas5gs::MappedEpsBearerContext> to_mapped_context(const Mapping& mapping, std::uint8_t ebi,
                                                         Arena& arena);

// Envelopes

namespace detail {
Status append_ies(const reflect::Type& type, void* message, const Extras*& extras,
                  const WireIe& entry, std::size_t max_octets, Arena& arena);
Bytes join_ies(const Extras* extras, std::uint32_t id, Arena& arena);
}  // namespace detail

/// After the IEs that a Registration Request or Accept has so far. Past 255 octets it is repeated.
template <Record Message>
Status put_in_nas(Message& message, Bytes items, const Carriers& carriers, Arena& arena) {
  if (!carriers.enabled) return {};
  return detail::append_ies(reflect::type_of<Message>(), &message, message.extras,
                            {.id = carriers.iei, .role = IeRole::unknown, .value = items},
                            UINT8_MAX, arena);
}
inline Bytes items_in_nas(const Extras* extras, const Carriers& carriers, Arena& arena) {
  return carriers.enabled ? detail::join_ies(extras, carriers.iei, arena) : Bytes();
}

/// The same for a message of NGAP or S1AP.
template <Record Message>
Status put_in_protocol_ie(Message& message, Bytes items, const Carriers& carriers, Arena& arena) {
  if (!carriers.enabled) return {};
  return detail::append_ies(reflect::type_of<Message>(), &message, message.extras,
                            {carriers.protocol_ie_id, IeRole::unknown, Criticality::ignore, items},
                            SIZE_MAX, arena);
}
inline Bytes items_in_protocol_ie(const Extras* extras, const Carriers& carriers, Arena& arena) {
  return carriers.enabled ? detail::join_ies(extras, carriers.protocol_ie_id, arena) : Bytes();
}

/// The same for a message of GTPv2-C.
template <Record Message>
void put_in_private_extension(Message& message, Bytes items, const Carriers& carriers,
                              Arena& arena) {
  if (!carriers.enabled || items.empty()) return;
  message.private_extension.append(arena,
                                   {.enterprise_id = carriers.enterprise_id, .value = items});
}
template <Record Message>
Bytes items_in_private_extension(const Message& message, const Carriers& carriers) {
  for (const auto& extension : message.private_extension) {
    if (carriers.enabled && extension.enterprise_id == carriers.enterprise_id)
      return extension.value;
  }
  return {};
}

}  // namespace n1n2::interworking
