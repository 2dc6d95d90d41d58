// The IMS stub: a registrar (RFC 3261 §10.3), and the far end of each call.
#include <algorithm>

#include <n1n2/fsm/user_plane.h>

#include "nodes.h"

namespace n1n2::sim::detail {

void Stub::run(fsm::Step& step, const fsm::Input& input) {
  if (const auto* received = input.as<user_plane::PacketReceived>()) {
    receive(step, received->packet);
  } else if (const auto* command = input.as<PlaceCall>()) {
    call(step, *command);
  } else if (const auto* answer = input.as<AnswerRegisters>()) {
    state_.answer = *answer;
  } else {
    step.unclaimed({}, input);
  }
}

void Stub::receive(fsm::Step& step, Bytes packet) {
  const Result<packets::Packet> ip = packets::read_packet(packet);
  if (!ip) return step.discard({}, ip.error().reason());
  const packets::Flow& flow = ip->flow;
  if (flow.destination == media_) {
    const Result<Bytes> payload = packets::read_udp_payload(*ip);
    if (!payload) return step.discard({}, payload.error().reason());
    return sip::send_udp(
        step,
        {flow.destination, flow.source, packets::udp, flow.destination_port, flow.source_port},
        *payload, {});
  }
  const std::optional<sip::Datagram> datagram = sip::read_datagram(packet);
  if (!datagram) return step.discard({}, "the packet is neither SIP nor media");
  const sip::Message& message = datagram->message;
  const auto reply = [&](const sip::Message& own) {
    sip::send(step, flow.destination, flow.source, own);
  };
  if (message.method == "REGISTER" && message.status == 0) {
    reply(answer_register(*datagram, step.arena));
  } else if (message.method == "INVITE" && message.status == 0) {
    reply(answer_invite(*datagram));
  } else if (message.method == "INVITE" && message.status >= 200) {
    reply(sip::ack_for(message, flow.destination, flow.source));
  }
}

sip::Message Stub::answer_register(const sip::Datagram& request, Arena& arena) {
  sip::Message response = sip::response_to(request.message, bind(request));
  if (response.status != 200) return response;
  for (const Binding& binding : state_.bindings)
    response.contacts.push_back(
        {binding.contact, sip::registration_seconds, binding.reg_id, binding.anchor});
  if (std::ranges::any_of(request.message.contacts,
                          [](const sip::Contact& each) { return each.reg_id.has_value(); })) {
    response.headers = "Require: outbound\r\n";
  }
  const Bytes policy = write_block(state_.answer.policy.value_or({}), arena).value_or({});
  response.policy.assign(policy.begin(), policy.end());
  return response;
}

/// The status of the response. A repeated request is obeyed again, which changes nothing.
std::uint16_t Stub::bind(const sip::Datagram& request) {
  constexpr std::uint16_t server_error = 500;
  if (state_.answer.status != 200) return state_.answer.status;
  LastRequest last = {.cseq = request.message.cseq};
  if (!last.call_id.assign(request.message.call_id)) return server_error;
  auto& requests = state_.last_requests;
  const LastRequest* known = std::ranges::find(requests, last.call_id, &LastRequest::call_id);
  if (known != requests.end() && known->cseq > last.cseq) return server_error;

  auto bindings = state_.bindings;
  for (const sip::Contact& contact : request.message.contacts) {
    Binding* bound = std::ranges::find(bindings, contact.address, &Binding::contact);
    const Binding binding = {contact.address, last.call_id, contact.reg_id,
                             bound != bindings.end() ? bound->p_cscf : request.flow.destination,
                             contact.anchor};
    if (contact.expires == Opt<std::uint32_t>(0)) {
      if (bound != bindings.end())
        bindings.erase(static_cast<std::size_t>(bound - bindings.begin()));
    } else if (bound != bindings.end()) {
      *bound = binding;
    } else if (!bindings.push_back(binding)) {
      return server_error;
    }
  }
  state_.bindings = bindings;
  if (known != requests.end()) requests.erase(static_cast<std::size_t>(known - requests.data()));
  if (requests.size() == requests.capacity()) requests.erase(0);
  (void)requests.push_back(last);
  return 200;
}

// A P-CSCF serves only the addresses that are registered (TS 24.229 §5.2.6.3).
sip::Message Stub::answer_invite(const sip::Datagram& invite) const {
  if (std::ranges::count(state_.bindings, invite.flow.source, &Binding::contact) == 0)
    return sip::response_to(invite.message, 403);
  sip::Message answer = sip::response_to(invite.message, 200);
  answer.contacts = {{invite.flow.destination}};
  answer.streams = invite.message.streams;
  for (sip::Stream& stream : answer.streams) stream.address = media_;
  return answer;
}

void Stub::call(fsm::Step& step, const PlaceCall& command) {
  const Opt<TransportAddress> chosen = choose_contact(command);
  if (!chosen) return step.refuse({}, fsm::Input(command), "the UE has no contact");
  const std::string call_id = "call-in-" + std::to_string(++state_.calls);
  const std::string domain = std::string("@").append(sip::home_domain) + ">";
  sip::Message invite = {.method = "INVITE",
                         .from = "<sip:caller" + domain + ";tag=" + call_id,
                         .to = "<sip:subscriber" + domain,
                         .call_id = call_id,
                         .cseq = 1,
                         .streams = streams_of(command)};
  for (sip::Stream& stream : invite.streams) stream.address = media_;
  std::string branch = "-" + call_id + "-a";
  for (const Binding& binding : state_.bindings) {
    if (!command.fork && binding.contact != *chosen) continue;
    invite.uri = "sip:" + sip::host_and_port(binding.contact);
    invite.via = sip::via(binding.p_cscf, branch);
    invite.contacts = {{binding.p_cscf}};
    sip::send(step, binding.p_cscf, binding.contact, invite);
    ++branch.back();
  }
}

Opt<TransportAddress> Stub::choose_contact(const PlaceCall& command) const {
  const address_policy::Block policy = state_.answer.policy.value_or({});
  ims::Steering steering;
  steering.primary = policy.primary.value_or(steering.primary);
  (void)steering.rules.assign(policy.rules);
  for (const Binding& binding : state_.bindings) {
    (void)steering.addresses.push_back(
        {.address = binding.contact,
         .contact = static_cast<std::uint8_t>(steering.addresses.size())});
  }
  const Opt<ims::Address> chosen = ims::select_for_sip(
      steering, invite_traffic(command.video ? "video" : "audio", address_policy::Direction::in));
  return chosen ? chosen->address : Opt<TransportAddress>();
}

}  // namespace n1n2::sim::detail
