#include "bundles.h"

#include <n1n2/fsm/user_plane.h>

#include "digest.h"
#include "n2.h"

namespace n1n2::groups::detail {
namespace {

constexpr std::size_t max_items = 64;
/// Of one node. A packet for a further tunnel does not wait.
constexpr std::size_t max_open_bundles = 4096;
constexpr std::size_t least_octets = 128;
constexpr fsm::Duration longest_delay = fsm::seconds(1);

// The most that each takes on the wire, apart from the packet.
constexpr std::size_t header_octets = 9;
constexpr std::size_t item_octets = 8;
constexpr std::size_t location_octets = 27;

std::size_t size_of(const Carried& item) {
  return item_octets + (item.location ? location_octets : 0) + item.packet.size();
}

/// Two tunnels may have the same, and then take turns.
std::uint64_t key_of(const fsm::TunnelEndpoint& tunnel) {
  return mix(digest(to_string(tunnel.address)), tunnel.teid);
}

/// A lone packet with nothing to add goes as a G-PDU.
Result<Bytes> write(const Bundler& s, const OpenBundle& bundle) {
  Arena& arena = s.step.arena;
  const std::span<const WaitingPacket> waiting = s.pool.get(bundle.packets);
  packets::Gtpu message = {.teid = bundle.to.teid};
  if (const WaitingPacket& first = waiting.front(); waiting.size() == 1 && !first.member) {
    if (first.qfi) message.container = packets::SessionContainer{bundle.uplink, *first.qfi};
    message.payload = s.pool.get(first.packet);
    return packets::write_gtpu(message, arena);
  }
  group_gtpu::Bundle value = {.uplink = bundle.uplink};
  for (const WaitingPacket& each : waiting) {
    group_gtpu::Item item = {.member = each.member, .qfi = each.qfi};
    if (each.location) item.location = to_wire(*each.location, arena);
    item.packet = s.pool.get(each.packet);
    value.items.append(arena, item);
  }
  const Result<Bytes> payload = encode(value, s.step.scratch(bundle.octets));
  if (!payload) return payload.error();
  message.type = static_cast<packets::GtpuType>(s.carriers.gtpu_type);
  message.payload = *payload;
  return packets::write_gtpu(message, arena);
}

void close(const Bundler& s, const OpenBundle& bundle) {
  if (const Result<Bytes> datagram = write(s, bundle)) {
    s.step.emit(user_plane::SendGtpu{bundle.to.address, *datagram});
  } else {
    s.step.discard({}, "the packet is too long for its tunnel");
  }
  s.open.erase(bundle.id);
}

}  // namespace

void Bundler::send(const fsm::TunnelEndpoint& to, bool uplink, const Carried& item,
                   bool may_wait) const {
  const std::uint64_t key = key_of(to);
  if (const OpenBundle* earlier = open.find(key);
      earlier != nullptr && (earlier->to != to || earlier->uplink != uplink ||
                             earlier->octets + size_of(item) > limits.max_octets))
    close(*this, *earlier);
  OpenBundle& bundle = open.create(key);
  if (bundle.packets.empty()) {
    bundle = {.id = key, .to = to, .uplink = uplink, .octets = header_octets};
    bundle.timer.start(step.now, limits.delay);
    open.schedule(bundle, bundle.timer.deadline);
  }
  pool.assign(pool.push_back(bundle.packets, {item.member, item.qfi, item.location}).packet,
              item.packet);
  bundle.octets += static_cast<std::uint32_t>(size_of(item));
  if (!may_wait || bundle.octets >= limits.max_octets || bundle.packets.size == max_items ||
      open.size() > max_open_bundles)
    close(*this, bundle);
}

void Bundler::send_due() const {
  for (std::size_t served = 0; served < fsm::max_contexts_per_tick; ++served) {
    const OpenBundle* bundle = open.due(step.now);
    if (bundle == nullptr) return;
    close(*this, *bundle);
  }
}

const group_gtpu::Bundle* read_bundle(fsm::Step& step, const packets::Gtpu& message) {
  const auto decoded = decode<group_gtpu::Bundle>(message.payload, step.arena);
  if (decoded && decoded.findings().empty()) return &*decoded;
  step.discard({}, "a bundle is malformed: " +
                       (decoded ? "octets follow its last item" : decoded.error().message()));
  return nullptr;
}

Carried from_wire(const group_gtpu::Item& item) {
  return {item.packet, item.qfi, item.member, from_wire(item.location)};
}

Status check(const Bundling& bundling) {
  if (bundling.max_octets < least_octets) return invalid("bundling", "max_octets is at least 128");
  if (bundling.delay <= fsm::Duration::zero() || bundling.delay > longest_delay)
    return invalid("bundling", "delay is longer than zero, and at most a second");
  return {};
}

Status check_bundles(const fsm::Contexts<OpenBundle>& open) {
  return fsm::check_each(open, [](const OpenBundle& bundle) {
    return fsm::require(
        "OpenBundle",
        {{!bundle.packets.empty() && bundle.timer.running, "it is empty, or waits for ever"},
         {bundle.packets.size < max_items && bundle.octets <= UINT16_MAX, "it is too large"}});
  });
}

}  // namespace n1n2::groups::detail
