#include "protocols.h"

#include "wire.h"

namespace n1n2::capture {
namespace {

constexpr Protocol protocols[] = {
    {"ngap", "ngap", ip_protocol::sctp, 38412, 60},  // TS 38.412 §7
    {"s1ap", "s1ap", ip_protocol::sctp, 36412, 18},  // TS 36.412 §7
    {"gtpv2", "gtpv2", ip_protocol::udp, 2123},      // TS 29.274 §4.2.1
    {"pfcp", "pfcp", ip_protocol::udp, 8805},        // TS 29.244 §4.2.2
    {"nas5gs", "nas-5gs"},
    {"naseps", "nas-eps"},
};

template <class Predicate>
const Protocol* find(Predicate matches) {
  const Protocol* found = std::ranges::find_if(protocols, matches);
  return found == std::end(protocols) ? nullptr : found;
}

}  // namespace

const Protocol* protocol_named(std::string_view name) {
  return find([&](const Protocol& protocol) { return protocol.name == name; });
}

const Protocol* protocol_of_dissector(std::string_view dissector) {
  if (dissector == plain_naseps_dissector) return protocol_named("naseps");
  return find([&](const Protocol& protocol) { return protocol.dissector == dissector; });
}

const Protocol* protocol_of_port(std::uint8_t transport, std::uint16_t port) {
  return find([&](const Protocol& protocol) {
    return protocol.transport == transport && protocol.port == port;
  });
}

const Protocol* protocol_of_ppid(std::uint32_t ppid) {
  if (ppid == 0) return nullptr;
  // The sockets API does not convert a PPID to network order, and some senders forget to.
  return find([&](const Protocol& protocol) {
    return protocol.ppid == ppid || protocol.ppid << 24 == ppid;
  });
}

Error unknown_protocol() {
  return Error(ErrorCode::not_found,
               "the protocols are ngap, nas5gs, s1ap, naseps, gtpv2 and pfcp");
}

}  // namespace n1n2::capture
