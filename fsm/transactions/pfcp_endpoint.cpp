#include "pfcp_endpoint.h"

#include <algorithm>

namespace n1n2::fsm::detail {

void for_each_message(Step& step, Bytes datagram, const std::function<void(Bytes)>& take) {
  for (std::size_t taken = 0; taken < max_bundled_messages; ++taken) {
    // The header alone says where the next one starts.
    const Bytes rest = pfcp::check(datagram, AnyValue(), {}).rest;
    take(datagram.first(datagram.size() - rest.size()));
    if (rest.empty()) return;
    datagram = rest;
  }
  step.discard({}, "the datagram has more than 256 PFCP messages");
}

bool PfcpEndpoint::answers_open_request(LinkId link, const pfcp::Header& response) const {
  const Result<pfcp::Header> asked = pfcp::read_header(request(link, response.sequence_number));
  return asked && pfcp::response_type(asked->message_type) == response.message_type;
}

Opt<PfcpArrival> PfcpEndpoint::receive(Step& step, LinkId link, Bytes bytes,
                                       const PeerSeid& peer_seid) {
  const Party peer = {.link = link};
  Received received;
  if (const Result<pfcp::Header> header = pfcp::read_header(bytes)) {
    // TS 29.244 §6.4: a response that is repeated or comes too late.
    if (pfcp::is_response(header->message_type) && !answers_open_request(link, *header)) return {};
    received =
        step.receive<pfcp::Pdu>(peer, bytes.first(std::min(header->size_octets, bytes.size())));
    if (!received && !received.malformed) return {};
  }
  PfcpArrival arrival = {.link = link,
                         .bytes = bytes,
                         .verdict = pfcp::check(bytes, received.message, received.findings)};
  const pfcp::Verdict& verdict = arrival.verdict;
  const pfcp::Header& header = verdict.header;
  // The host has already been told of a message that does not decode.
  if (verdict.action != pfcp::Action::proceed && !received.malformed) {
    step.discard(peer, verdict.reason);
  }
  if (verdict.action == pfcp::Action::discard) return {};
  if (verdict.action == pfcp::Action::answer) {
    reject(step, link, verdict, header.seid ? peer_seid(*header.seid) : Opt<std::uint64_t>());
    return {};
  }
  if (pfcp::is_response(header.message_type)) {
    arrival.owner = close(link, header.sequence_number);
  } else if (verdict.message.as<pfcp::HeartbeatRequest>() != nullptr) {
    step.send(peer, 0,
              pfcp::HeartbeatResponse{.sequence_number = header.sequence_number,
                                      .recovery_time_stamp = recovery_});
  }
  return arrival;
}

void PfcpEndpoint::refuse(Step& step, const PfcpArrival& request, pfcp::Cause cause) const {
  pfcp::Verdict verdict = request.verdict;
  verdict.cause = cause;
  reject(step, request.link, verdict, {});
}

void PfcpEndpoint::reject(Step& step, LinkId link, const pfcp::Verdict& verdict,
                          const Opt<std::uint64_t>& peer_seid) const {
  const Party peer = {.link = link};
  const Result<pfcp::Pdu> response = pfcp::answer(verdict,
                                                  {.node_id = pfcp::NodeId::ipv4(address_),
                                                   .recovery_time_stamp = recovery_,
                                                   .peer_seid = peer_seid},
                                                  step.arena);
  if (!response) return step.discard(peer, response.error().message());
  step.send_bytes(link, 0, step.encode(peer, static_cast<const AnyValue&>(*response)));
}

}  // namespace n1n2::fsm::detail
