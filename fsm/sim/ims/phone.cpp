// The UE's SIP side: REGISTER with its retransmissions, a call out, and a call in that may be
// forked.
#include <algorithm>

#include <n1n2/fsm/user_plane.h>

#include "nodes.h"

namespace n1n2::sim::detail {
namespace {

using address_policy::Direction;

// T1 and T2 of TS 24.229 Table 7.7.1. The last wait ends at about timer F, which is 64 times T1.
constexpr fsm::Duration t1 = fsm::seconds(2);
constexpr fsm::Duration t2 = fsm::seconds(16);
constexpr std::uint8_t max_expiries = 10;
/// How long the other branches of a fork may take.
constexpr fsm::Duration fork_patience = fsm::milliseconds(200);

constexpr const char* instance = ";+sip.instance=\"<urn:gsma:imei:00101000-000001-0>\"";
constexpr const char* access_type = "P-Access-Network-Info: 3GPP-NR-FDD\r\n";

std::string call_id_of(const ims::RegisterDue& request) {
  return "register-" + std::to_string(request.registration);
}

Opt<ims::Address> address_for(const ims::Steering& steering, const sip::Stream& stream) {
  ims::Traffic traffic = invite_traffic(stream.media, Direction::out);
  traffic.source_port = stream.port;
  traffic.destination_port = {};
  return ims::select_for_media(steering, traffic);
}

}  // namespace

Opt<fsm::Time> Phone::next_deadline() const {
  Opt<fsm::Time> earliest;
  consider(earliest, state_.timer_e);
  consider(earliest, state_.fork_timer);
  return earliest;
}

void Phone::run(fsm::Step& step, const fsm::Input& input) {
  const auto* told = input.as<UeEvent>();
  const fsm::Output event = told != nullptr ? told->event : fsm::Output();
  if (const auto* changed = event.as<ims::SteeringChanged>()) {
    state_.steering = changed->steering;
    if (state_.request && !session_of(state_.request->source)) end_register(step, {.status = 503});
  } else if (const auto* due = event.as<ims::RegisterDue>()) {
    state_.request = *due;
    state_.timer_e.start(step.now, t1);
    send_register(step);
  } else if (const auto* received = input.as<user_plane::PacketReceived>()) {
    receive(step, received->packet);
  } else if (const auto* command = input.as<PlaceCall>()) {
    call(step, *command);
  } else if (input.as<fsm::Tick>() != nullptr) {
    fire_timers(step);
  } else {
    step.unclaimed({}, input);
  }
}

void Phone::fire_timers(fsm::Step& step) {
  if (state_.fork_timer.fire(step.now)) {
    if (const std::optional<sip::Datagram> invite = take_held()) accept(step, *invite);
  }
  fsm::Timer& timer = state_.timer_e;
  if (!timer.fire(step.now)) return;
  if (timer.expiries == max_expiries) return end_register(step, {.status = 408});
  timer.restart(step.now, std::min(t1 * (1 << timer.expiries), t2));
  send_register(step);
}

void Phone::receive(fsm::Step& step, Bytes packet) {
  const std::optional<sip::Datagram> datagram = sip::read_datagram(packet);
  if (!datagram || !session_of(datagram->flow.destination)) return;
  const sip::Message& message = datagram->message;
  if (message.method == "INVITE" && message.status == 0)
    return take_invite(step, *datagram, packet);
  if (message.status < 200) return;
  if (message.method == "INVITE") return take_answer(step, *datagram);
  if (state_.request && message.call_id == call_id_of(*state_.request) &&
      message.cseq == state_.request->cseq) {
    end_register(step, message);
  }
}

void Phone::send_register(fsm::Step& step) const {
  const ims::RegisterDue& request = *state_.request;
  const std::string call_id = call_id_of(request);
  sip::Message message = {
      .method = "REGISTER",
      .uri = std::string("sip:").append(sip::home_domain),
      .via = sip::via(request.source, "-" + call_id + "-" + std::to_string(request.cseq)),
      .from = identity() + ";tag=" + call_id,
      .to = identity(),
      .call_id = call_id,
      .cseq = request.cseq,
      .headers = access_type};
  message.headers += request.reg_id ? "Supported: path, outbound\r\n" : "Supported: path\r\n";
  for (const ims::ContactField& field : request.contacts) {
    const sip::Contact contact = {field.address, field.removed ? 0 : sip::registration_seconds,
                                  request.reg_id, field.anchor, instance};
    message.contacts.push_back(contact);
  }
  sip::send(step, request.source, request.p_cscf, message, request.session);
}

void Phone::end_register(fsm::Step& step, const sip::Message& response) {
  ims::RegisterAnswered answered = {.registration = state_.request->registration,
                                    .cseq = state_.request->cseq,
                                    .status = response.status,
                                    .policy = response.policy};
  for (const sip::Contact& contact : response.contacts)
    answered.expires_seconds =
        std::min(answered.expires_seconds, contact.expires.value_or(UINT32_MAX));
  state_.request.reset();
  state_.timer_e.stop();
  step.emit(UeCommand{answered});
}

void Phone::call(fsm::Step& step, const PlaceCall& command) {
  std::vector<sip::Stream> streams = streams_of(command);
  const Opt<ims::Address> contact =
      ims::select_for_sip(state_.steering, invite_traffic(streams[0].media, Direction::out));
  if (!contact) return step.refuse({}, fsm::Input(command), "the UE is not registered with IMS");
  state_.offered.clear();
  for (sip::Stream& stream : streams) {
    stream.address = address_for(state_.steering, stream).value_or(*contact).address;
    (void)state_.offered.push_back(stream.address);
  }
  const std::string call_id = "call-out-" + std::to_string(++state_.calls);
  const std::string callee = std::string("sip:callee@").append(sip::home_domain);
  sip::send(step, contact->address, *contact->p_cscf,
            {.method = "INVITE",
             .uri = callee,
             .via = sip::via(contact->address, "-" + call_id),
             .from = identity() + ";tag=" + call_id,
             .to = "<" + callee + ">",
             .call_id = call_id,
             .cseq = 1,
             .contacts = {{contact->address}},
             .headers = access_type,
             .streams = streams},
            contact->session);
}

void Phone::take_answer(fsm::Step& step, const sip::Datagram& response) {
  const sip::Message& message = response.message;
  reply(step, response, sip::ack_for(message, response.flow.destination, response.flow.source));
  for (std::size_t i = 0; i < std::min(message.streams.size(), state_.offered.size()); ++i) {
    const sip::Stream& peer = message.streams[i];
    const auto port = static_cast<std::uint16_t>(sip::first_media_port + 2 * i);
    if (const Opt<std::uint8_t> session = session_of(state_.offered[i]))
      sip::send_media(step, {peer.media, state_.offered[i], port}, peer, *session);
  }
  state_.offered.clear();
}

// Of the branches of a fork, one is answered and the rest are merged requests (RFC 3261 §8.2.2.2).
void Phone::take_invite(fsm::Step& step, const sip::Datagram& invite, Bytes packet) {
  const sip::Message& message = invite.message;
  const std::string media = message.streams.empty() ? "" : message.streams[0].media;
  const Opt<ims::Address> chosen =
      ims::select_for_sip(state_.steering, invite_traffic(media, Direction::out));
  const bool is_chosen = !chosen || chosen->address == invite.flow.destination;
  if (std::ranges::equal(state_.answered, message.call_id) || (!is_chosen && !state_.held.empty()))
    return reply(step, invite, sip::response_to(message, 482));
  if (is_chosen) {
    accept(step, invite);
    if (const std::optional<sip::Datagram> other = take_held())
      reply(step, *other, sip::response_to(other->message, 482));
    return;
  }
  pool_.assign(state_.held, packet);
  state_.fork_timer.start(step.now, fork_patience);
}

void Phone::accept(fsm::Step& step, const sip::Datagram& invite) {
  const std::vector<sip::Stream>& offer = invite.message.streams;
  sip::Message answer = sip::response_to(invite.message, 200);
  answer.contacts = {{invite.flow.destination}};
  for (sip::Stream stream : offer) {
    const Opt<ims::Address> own = address_for(state_.steering, stream);
    stream.address = own ? own->address : invite.flow.destination;
    answer.streams.push_back(stream);
  }
  (void)state_.answered.assign(invite.message.call_id);
  reply(step, invite, answer);
  for (std::size_t i = 0; i < offer.size(); ++i) {
    if (const Opt<std::uint8_t> session = session_of(answer.streams[i].address))
      sip::send_media(step, answer.streams[i], offer[i], *session);
  }
}

std::optional<sip::Datagram> Phone::take_held() {
  const std::span<const std::uint8_t> packet = pool_.get(state_.held);
  std::optional<sip::Datagram> invite = sip::read_datagram(packet);
  pool_.free(state_.held);
  state_.fork_timer.stop();
  return invite;
}

void Phone::reply(fsm::Step& step, const sip::Datagram& to, const sip::Message& message) const {
  if (const Opt<std::uint8_t> session = session_of(to.flow.destination))
    sip::send(step, to.flow.destination, to.flow.source, message, session);
}

Opt<std::uint8_t> Phone::session_of(const TransportAddress& address) const {
  const auto& all = state_.steering.addresses;
  const auto* found = std::ranges::find(all, address, &ims::Address::address);
  return found != all.end() ? found->session : Opt<std::uint8_t>();
}

// TS 23.003 §13.4B.
std::string Phone::identity() const {
  return std::string("<sip:").append(supi_.digits()).append("@").append(sip::home_domain) + ">";
}

}  // namespace n1n2::sim::detail
