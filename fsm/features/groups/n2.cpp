#include "n2.h"

namespace n1n2::groups::detail {
namespace {

constexpr std::uint16_t common_stream = 0;
/// Leaves room for the Private Message around a value.
constexpr std::size_t max_value_octets = fsm::Step::max_message_octets - 64;

}  // namespace

wire::SharedSession to_wire(fsm::PeerId smf, const SharedState& state) {
  return {.smf = smf,
          .shared_id = state.shared_id,
          .mode = static_cast<wire::TunnelMode>(state.mode),
          .version = state.version,
          .group_ambr_uplink = state.group_ambr.uplink,
          .group_ambr_downlink = state.group_ambr.downlink,
          .aggregates = state.aggregates,
          .tags = state.tags,
          .locates_in_band = state.locates_in_band};
}

SharedState from_wire(const wire::SharedSession& session) {
  return {.shared_id = session.shared_id,
          .mode = static_cast<TunnelMode>(session.mode),
          .version = session.version,
          .group_ambr = {session.group_ambr_uplink, session.group_ambr_downlink},
          .aggregates = session.aggregates,
          .tags = session.tags,
          .locates_in_band = session.locates_in_band};
}

wire::MemberSession to_wire(const CellPart& part) {
  wire::MemberSession session = {part.pdu_session_id, part.smf, part.shared_id};
  if (part.tag.ipv4) session.ipv4 = part.tag.ipv4->number();
  session.ipv6_prefix = part.tag.ipv6_prefix;
  session.number = part.tag.number;
  if (part.tag.flow_label != 0) session.flow_label = part.tag.flow_label;
  return session;
}

CellPart from_wire(const wire::MemberSession& session) {
  CellPart part = {session.pdu_session_id, session.smf, session.shared_id};
  if (session.ipv4) part.tag.ipv4 = Ipv4Address::of(*session.ipv4);
  part.tag.ipv6_prefix = session.ipv6_prefix;
  part.tag.number = session.number;
  part.tag.flow_label = session.flow_label.value_or(0);
  return part;
}

const wire::Tunnel& to_wire(const fsm::TunnelEndpoint& tunnel, Arena& arena) {
  return arena.keep(wire::Tunnel{.address = tunnel.address.to_bits(arena), .teid = tunnel.teid});
}

Opt<fsm::TunnelEndpoint> from_wire(const Opt<wire::Tunnel>& tunnel) {
  if (!tunnel) return {};
  const Result<TransportAddress> address = TransportAddress::from_bits(tunnel->address);
  if (!address) return {};
  return fsm::TunnelEndpoint{*address, tunnel->teid};
}

std::vector<std::uint8_t> encode_aside(AnyValue value, bool plmn_in_nas_order) {
  for (const std::size_t room : {max_value_octets / 256, max_value_octets / 16, max_value_octets}) {
    std::vector<std::uint8_t> buffer(room);
    const Result<Bytes> bytes = encode(value, buffer, {.plmn_in_nas_order = plmn_in_nas_order});
    if (bytes) return {bytes->begin(), bytes->end()};
  }
  return {};
}

AnyValue peek_at(Bytes pdu, Arena& arena) {
  const auto decoded = decode(reflect::type_of<ngap::Pdu>(), pdu, arena, {.allow_missing = true});
  return decoded ? *decoded : AnyValue();
}

void send_private(fsm::Step& step, fsm::LinkId link, std::uint16_t id, Bytes value) {
  const ngap::PrivateIe ies[] = {
      {.id = ngap::PrivateIeId::local(id), .criticality = Criticality::ignore, .value = value}};
  step.send({.link = link}, common_stream, ngap::PrivateMessage{.private_ies = ies});
}

bool send_private(fsm::Step& step, fsm::LinkId link, std::uint16_t id, AnyValue value) {
  const std::vector<std::uint8_t> bytes = encode_aside(value);
  if (!bytes.empty()) send_private(step, link, id, Bytes(bytes));
  return !bytes.empty();
}

Bytes private_value(const ngap::PrivateMessage& message, std::uint16_t id) {
  const ngap::PrivateIe* found = find_where(message.private_ies, [&](const ngap::PrivateIe& ie) {
    return ie.id.as_local() != nullptr && *ie.id.as_local() == id;
  });
  return found != nullptr ? found->value : Bytes();
}

}  // namespace n1n2::groups::detail
