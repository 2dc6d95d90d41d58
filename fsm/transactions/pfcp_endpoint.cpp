#include "pfcp_endpoint.h"

namespace n1n2::fsm::detail {

Opt<PfcpFault> fault_in(const Received& request) {
  for (const Finding& finding : request.findings) {
    const auto id = static_cast<std::uint16_t>(finding.id);
    if (finding.code == FindingCode::missing_ie) {
      return PfcpFault{pfcp::Cause::mandatory_ie_missing, id};
    }
    if (finding.code == FindingCode::malformed_ie && finding.field != nullptr &&
        finding.field->storage == reflect::Storage::plain && !finding.field->implied) {
      return PfcpFault{pfcp::Cause::mandatory_ie_incorrect, id};
    }
  }
  return {};
}

bool PfcpEndpoint::answers_open_request(LinkId link, const pfcp::Header& response) const {
  const Result<pfcp::Header> asked = pfcp::read_header(request(link, response.sequence_number));
  return asked && response.message_type == asked->message_type + 1;
}

PfcpArrival PfcpEndpoint::receive(Step& step, LinkId link, Bytes bytes) {
  const Party peer = {.link = link};
  const Result<pfcp::Header> header = pfcp::read_header(bytes);
  if (!header) {
    step.discard(peer, header.error().message());
    return {};
  }
  const bool is_response = pfcp::is_response(header->message_type);
  // TS 29.244 §7.6.2. Answering a response could go on for ever.
  if (header->version != pfcp::version && !is_response) {
    step.send(peer, 0,
              pfcp::VersionNotSupportedResponse{.sequence_number = header->sequence_number});
    return {};
  }
  // TS 29.244 §6.4: a response that is repeated or comes too late.
  if (is_response && !answers_open_request(link, *header)) return {};

  const Received received = step.receive<pfcp::Pdu>(peer, bytes);
  if (!received) return {};
  if (received.message.as<pfcp::HeartbeatRequest>() != nullptr) {
    step.send(peer, 0,
              pfcp::HeartbeatResponse{.sequence_number = header->sequence_number,
                                      .recovery_time_stamp = recovery_});
  }
  PfcpArrival arrival = {.received = received, .header = *header};
  if (is_response && received.message.as<pfcp::UnknownMessage>() != nullptr) return {};
  if (is_response) arrival.owner = close(link, header->sequence_number);
  return arrival;
}

}  // namespace n1n2::fsm::detail
