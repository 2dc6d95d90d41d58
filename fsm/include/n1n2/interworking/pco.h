// What a UE and a combined gateway tell each other about 5GS in the PCO of EPS messages: whether a
// connection can move, and its mapping (TS 24.008 §10.5.6.3, TS 24.501 §6.1.4.1).
//
// The functions that write return containers, to go after any others in a PCO. What is returned
// borrows from the arguments and from the arena.
//
//   pco.items = *write_mapping(before, after, bearer.ebi, {}, arena);      // the gateway
//   const Reading read = read_mapping(pco, stored, bearer, psi, {}, arena);  // the UE
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/interworking/mapping.h>

namespace n1n2::interworking {

/// Of a PCO's value. A longer one must be an extended PCO.
inline constexpr std::size_t max_pco_octets = 251;

List<nas_common::UplinkPcoItem> write_wishes(const Wishes& wishes, const Carriers& carriers,
                                             Arena& arena);
Wishes read_wishes(const nas_common::UplinkPco& pco, const Carriers& carriers);

/// At a combined gateway. No connection of a standalone P-GW is eligible.
bool is_eligible(const Wishes& wishes, const Eligibility& policy, Timing timing);
/// A default bearer never is.
bool is_excluded(const Bearer& bearer, const Eligibility& policy);
/// The mode that was asked for if it is subscribed, or else the lowest that is. No request asks for
/// mode 1, and an empty subscription is not checked.
std::uint8_t select_ssc_mode(const Opt<std::uint8_t>& requested, ByteSpan subscribed);

struct PcoFormat {
  Delivery delivery{};
  /// For an extended PCO, to a UE whose Wishes have them.
  bool long_containers{};
  Carriers carriers{};
};

/// What takes a UE from one mapping to the other, as far as this bearer is concerned. The default
/// bearer also has the session data that is new. Fails if a container cannot hold its contents.
Result<List<nas_common::DownlinkPcoItem>> write_mapping(const Mapping& before, const Mapping& after,
                                                        std::uint8_t ebi, const PcoFormat& format,
                                                        Arena& arena);

struct Reading {
  /// With a cause, or if the PCO says nothing of 5GS, it is as it was.
  Mapping mapping{};
  /// For the PCO of the UE's accept, by `UplinkPcoItem::sm_cause`.
  Opt<nas_common::SmCause> cause{};
};

/// Applies the PCO that activates or modifies `bearer`, which has its new QoS and TFT. The mapping
/// gets session data once the S-NSSAI and the Session-AMBR have come. Its PDU session ID is the
/// private item's, or else `proposed_id`, or else the default bearer's EBI.
Reading read_mapping(const nas_common::DownlinkPco& pco, const Mapping& stored,
                     const Bearer& bearer, const Opt<std::uint8_t>& proposed_id,
                     const Carriers& carriers, Arena& arena);

/// The cause with which a UE has refused a mapping, if it has.
Opt<nas_common::SmCause> refusal_in(const nas_common::UplinkPco& pco);

}  // namespace n1n2::interworking
