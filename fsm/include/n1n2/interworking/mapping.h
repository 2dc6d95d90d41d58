// Between the bearers of a PDN connection and the QoS flows of a PDU session (TS 23.502 §4.11.1.1).
//
// A Mapping is a value. Each function returns a new one, which borrows from its arguments and from
// the arena. A bearer gets one flow, and each filter of its TFT one QoS rule.
//
//   Result<Mapping> mapping = map_connection(session, bearers, policy, arena);
//   const Flow* flow = find_by_ebi(*mapping, 7);
#pragma once

#include <cstdint>

#include <n1n2/interworking/records.h>
#include <n1n2/nas_common.h>

namespace n1n2::interworking {

inline constexpr std::uint8_t max_ebi = 15;
inline constexpr std::uint8_t max_qfi = 63;
inline constexpr std::uint8_t default_rule_id = 1;
/// Of the rule that matches all, for a default bearer without a TFT.
inline constexpr std::uint8_t default_precedence = 255;

/// Bit n stands for the EBI n, as in the EPS bearer context status, or for the QFI n.
using EbiSet = std::uint16_t;
using QfiSet = std::uint64_t;
constexpr EbiSet ebi_bit(std::uint8_t ebi) { return static_cast<EbiSet>(1U << (ebi & max_ebi)); }
constexpr QfiSet qfi_bit(std::uint8_t qfi) { return QfiSet{1} << (qfi & max_qfi); }

/// Fails if that QFI is `taken`, or if there is none.
Result<std::uint8_t> derive_qfi(const QfiPolicy& policy, std::uint8_t ebi, QfiSet taken = 0);

// The store

/// Each is null if there is none. Of several flows of one bearer, the first.
const Flow* find_by_ebi(const Mapping& mapping, std::uint8_t ebi);
const Flow* find_by_qfi(const Mapping& mapping, std::uint8_t qfi);
const Flow* default_flow(const Mapping& mapping);
EbiSet ebis_of(const Mapping& mapping);
QfiSet qfis_of(const Mapping& mapping);

struct Resolved {
  const Mapping* mapping{};
  const Flow* flow{};
};
/// Among all of a UE's connections. Without a PDU session ID, exactly one must have the QFI.
Opt<Resolved> resolve(List<Mapping> mappings, const Opt<std::uint8_t>& pdu_session_id,
                      std::uint8_t qfi);

/// With these flows or bearers alone, and their rules. Without the default flow nothing is left.
Mapping keep_flows(const Mapping& mapping, QfiSet qfis, Arena& arena);
Mapping keep_bearers(const Mapping& mapping, EbiSet ebis, Arena& arena);

// From EPS to 5GS

/// Adds a bearer, or maps one anew. It keeps its QFI, and a filter that stays keeps its rule's ID.
/// Fails if a precedence or a filter ID is there twice, or if a dedicated bearer has no filter.
Result<Mapping> map_bearer(const Mapping& mapping, const Bearer& bearer, const QfiPolicy& policy,
                           Arena& arena);
/// All at once: the default bearer first, and the others in their order.
Result<Mapping> map_connection(const SessionData& session, List<Bearer> bearers,
                               const QfiPolicy& policy, Arena& arena);

/// Fails for an IPv6 mask that is no prefix.
Result<nas_common::PacketFilter> to_packet_filter(const nas_common::TftPacketFilter& filter,
                                                  Arena& arena);
/// The filter of the default rule.
nas_common::PacketFilter match_all(Arena& arena);

// From 5GS to EPS

/// The bearer that stands for the flows with this EBI. A default bearer that has the rule which
/// matches all gets no TFT. A rule's first filter has its precedence, and each other the next that
/// is free. Fails if a TFT cannot state the rules.
Result<Bearer> to_bearer(const Mapping& mapping, std::uint8_t ebi, Arena& arena);

/// The highest rates up to these that the NAS of both systems can state.
GuaranteedRates representable(const GuaranteedRates& rates);
/// The same for an APN-AMBR.
Rates representable(const Rates& ambr);

}  // namespace n1n2::interworking
