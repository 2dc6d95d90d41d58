// How to decode and encode, for every protocol. <n1n2/core/codec.h> has the calls.
//
// Options are plain values that any thread may read. A registry must outlive the calls that name
// it.
//
//   auto pdu = decode<ngap::Pdu>(wire, arena, {.nested = true, .allow_missing = true});
#pragma once

#include <cstdint>
#include <string_view>

#include <n1n2/core/views.h>
#include <n1n2/reflect/type.h>

namespace n1n2 {

/// How deep containers may lie inside containers. One that lies deeper stays bytes.
inline constexpr unsigned max_container_depth = 8;

class AnyPrivateIe;

/// What a program knows besides the type in hand.
struct Registry {
  /// For containers that hold another protocol.
  List<const reflect::Protocol*> protocols{};
  /// See <n1n2/private_ie.h>.
  List<const AnyPrivateIe*> private_ies{};

  const reflect::Protocol* find(std::string_view name) const;
};

/// Which way a NAS message travels: `uplink` is from the UE.
enum class NasDirection : std::uint8_t { unknown, uplink, downlink };

struct DecodeOptions {
  /// Decodes every container too; those of another protocol, if `registry` has it.
  bool nested = false;
  /// Makes a missing mandatory IE a finding instead of an error. Ask `has` before reading one.
  bool allow_missing = false;
  /// For a peer that puts a three-digit MNC into NGAP or S1AP in the order of NAS.
  bool plmn_in_nas_order = false;
  /// Says that NAS is ciphered with the null algorithm, so `nested` opens what is marked ciphered.
  bool null_ciphering = false;
  /// Makes `nested` open only containers of a whole message, such as the 5GSM message in a NAS
  /// transport. Transfers, QoS rules, PCO and the like stay bytes.
  bool messages_only = false;
  /// Leaves out the straight-line code. The result is the same.
  bool tables_only = false;
  const Registry* registry = nullptr;
  /// Tells apart the EPS NAS messages that share a type. If it is unknown, their octets do.
  NasDirection nas_direction = NasDirection::unknown;
};

/// What becomes of a member that the peer's release does not have. An enumerator, an alternative
/// or a message cannot be left out, and is refused either way.
enum class UnknownToPeer : std::uint8_t { refuse, leave_out };

struct EncodeOptions {
  bool plmn_in_nas_order = false;
  bool tables_only = false;
  /// The release of an older peer, such as 15; 0 for one that knows all that we do. It does not
  /// reach side records, containers that hold bytes, or those of another protocol.
  std::uint8_t peer_release = 0;
  UnknownToPeer unknown_to_peer = UnknownToPeer::refuse;
};

}  // namespace n1n2
