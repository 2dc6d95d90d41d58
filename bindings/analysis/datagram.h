// Follows PFCP and GTPv2-C: their transactions, whose each session is, and where downlink data
// goes.
#pragma once

#include "scene.h"

namespace n1n2::analysis::detail {

/// What the two protocols' headers have in common.
struct DatagramHeader {
  std::uint8_t type{};
  /// The type of the request that a response answers.
  Opt<std::uint8_t> answers{};
  bool wants_answer = false;
  std::uint32_t sequence_number{};
  /// The receiver's SEID or TEID; 0 for none.
  std::uint64_t session{};
};

/// What differs between them.
struct Dialect {
  Opt<DatagramHeader> (*read_header)(ByteSpan wire);
  /// Says whose the message is, and who its ends are. The UE may be known already.
  void (*identify)(Scene& scene, const capture::Pdu& pdu, const DatagramHeader& header);
  /// Whether a request has an effect that `accept` must see.
  bool (*has_effect)(AnyValue request);
  /// Takes a request of the UE in hand when its response, the scene's message, accepts it.
  void (*accept)(Scene& scene, const capture::Pdu& response, AnyValue request, const Moment& asked);
};

extern const Dialect pfcp_dialect;
extern const Dialect gtpv2_dialect;

void follow_datagram(Scene& scene, const capture::Pdu& pdu, const Dialect& dialect);

/// Stands for a SEID or a TEID of the node with this address.
Key session_key(const Dialect& dialect, const TransportAddress& address, std::uint64_t id);

/// Gives the message's ends their roles, if they have none.
void cast(Scene& scene, Role sender, Role receiver);

}  // namespace n1n2::analysis::detail
