// The private carriers in NGAP, as the gNB and the AMF write and read them.
#pragma once

#include <n1n2/groups/ngap.h>
#include <n1n2/ngap.h>

#include "common.h"

namespace n1n2::groups::detail {

namespace wire = group_ngap;

wire::SharedSession to_wire(fsm::PeerId smf, const SharedState& state);
SharedState from_wire(const wire::SharedSession& session);
wire::MemberSession to_wire(const CellPart& part);
CellPart from_wire(const wire::MemberSession& session);
const wire::Tunnel& to_wire(const fsm::TunnelEndpoint& tunnel, Arena& arena);
Opt<fsm::TunnelEndpoint> from_wire(const Opt<wire::Tunnel>& tunnel);

/// None for a group that has never had one.
inline Opt<wire::Mobility> to_wire(const MobilityPolicy& mobility, std::uint32_t version,
                                   Arena& arena) {
  if (version == 0) return {};
  return arena.keep(wire::Mobility{version, arena.list<std::uint32_t>(mobility.barred_tacs),
                                   mobility.rfsp_index});
}

inline bool ends_path_switch(AnyValue message) {
  return message.as<ngap::PathSwitchRequestAcknowledge>() != nullptr ||
         message.as<ngap::PathSwitchRequestFailure>() != nullptr;
}

/// Past the hooks. Empty if it cannot be encoded, or is too long for a machine to read.
std::vector<std::uint8_t> encode_aside(AnyValue value, bool plmn_in_nas_order = false);
/// Past the hooks too. None if it is malformed.
AnyValue peek_at(Bytes pdu, Arena& arena);

/// Sends a Private Message with one IE, on the stream for what concerns no single UE.
void send_private(fsm::Step& step, fsm::LinkId link, std::uint16_t id, Bytes value);
/// False if the value is too long.
bool send_private(fsm::Step& step, fsm::LinkId link, std::uint16_t id, AnyValue value);

/// The value of the message's IE with this local ID. Empty if it has none.
Bytes private_value(const ngap::PrivateMessage& message, std::uint16_t id);

/// Null if the message has no such IE, or if that is malformed, which the host is told.
template <Record T>
const T* read_private(fsm::Step& step, fsm::LinkId link, const ngap::PrivateMessage& message,
                      std::uint16_t id) {
  const Bytes value = private_value(message, id);
  if (value.empty()) return nullptr;
  const auto decoded = decode<T>(value, step.arena);
  if (decoded) return &*decoded;
  step.discard({.link = link}, decoded.error().message());
  return nullptr;
}

}  // namespace n1n2::groups::detail
