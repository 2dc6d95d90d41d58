#include "gtp_endpoint.h"

#include <algorithm>

#include <n1n2/detail/invalid.h>
#include <n1n2/fsm/persistence.h>

namespace n1n2::fsm::detail {
namespace {

using n1n2::detail::invalid;

constexpr Owner echo_owner = UINT64_MAX;
constexpr unsigned own_sequence_bits = 23;

// TS 29.274 table 6.1-1.
constexpr std::uint8_t context_response = 131;
constexpr std::uint8_t context_acknowledge = 132;

/// Whether a message of this type is the answer to one of that.
bool answers(std::uint8_t type, std::uint8_t asked) {
  return asked == context_response ? type == context_acknowledge
                                   : gtpv2::response_type(asked) == type;
}

// TS 23.007 §18: a counter that has rolled over is higher too.
bool is_higher(std::uint8_t counter, std::uint8_t than) {
  const auto ahead = static_cast<std::uint8_t>(counter - than);
  return ahead != 0 && ahead < 128;
}

Opt<std::uint8_t> recovery_of(AnyValue message) {
  const reflect::Field* field = message ? message.type().find_field("recovery") : nullptr;
  if (field == nullptr) return {};
  const reflect::Ref value = reflect::ref(message).member(*field);
  return value ? static_cast<std::uint8_t>(value.number()) : Opt<std::uint8_t>();
}

template <class Event>
void announce(Step& step, const Event& event, const GtpEndpoint::Take& take) {
  step.emit(event);
  take({.link = event.link, .message = AnyValue(reflect::type_of<Event>(), &event)});
}

}  // namespace

Status check(const GtpConfig& config, const Shard& shard) {
  if (config.peers.empty()) return {};
  if (shard.count > 1) return invalid("peers", "must be empty with several shards");
  if (config.address == Ipv4Address()) return invalid("address", "must be set");
  for (const GtpPeer& peer : config.peers) {
    if (std::ranges::count(config.peers, peer.link, &GtpPeer::link) > 1 ||
        std::ranges::count(config.peers, peer.address, &GtpPeer::address) > 1) {
      return invalid("peers", "has a link or an address twice");
    }
  }
  if (const Status valid = check(config.retransmission); !valid)
    return Error(valid.error()).inside("retransmission");
  if (config.response_lifetime <= Duration::zero())
    return invalid("response_lifetime", "must be positive");
  if (config.max_stored_responses == 0) return invalid("max_stored_responses", "must be positive");
  // TS 23.007 §20.1.
  if (config.echo_interval != Duration::zero() && config.echo_interval < seconds(60))
    return invalid("echo_interval", "must be zero, or 60 seconds at least");
  return {};
}

// TS 23.003 §9.1: it is the last three labels, and no Network Identifier ends in "gprs".
Dnn network_identifier(const Dnn& apn) {
  constexpr std::size_t operator_labels = 3;
  const ByteSpan labels = apn.labels();
  SmallList<std::size_t, Dnn::max_octets> starts;
  for (std::size_t at = 0; at < labels.size(); at += std::size_t{1} + labels[at])
    (void)starts.push_back(at);
  if (starts.size() <= operator_labels ||
      Dnn::from_labels(labels.subspan(starts[starts.size() - 1])).value_or({}) !=
          *Dnn::parse("gprs")) {
    return apn;
  }
  return Dnn::from_labels(labels.first(starts[starts.size() - operator_labels])).value_or(apn);
}

GtpEndpoint::GtpEndpoint(Pool& pool, const GtpConfig& config)
    : pool_(pool),
      config_(config),
      requests_(pool, config.retransmission, {}, own_sequence_bits),
      paths_(pool),
      responses_(pool) {}

Opt<Ipv4Address> GtpEndpoint::address_of(LinkId link) const {
  const auto* peer = std::ranges::find(config_.peers, link, &GtpPeer::link);
  return peer != config_.peers.end() ? peer->address : Opt<Ipv4Address>();
}

Opt<LinkId> GtpEndpoint::link_to(const Ipv4Address& address) const {
  const auto* peer = std::ranges::find(config_.peers, address, &GtpPeer::address);
  return peer != config_.peers.end() ? peer->link : Opt<LinkId>();
}

Opt<LinkId> GtpEndpoint::link_to(const gtpv2::FTeid& f_teid) const {
  return f_teid.ipv4 ? link_to(*f_teid.ipv4) : Opt<LinkId>();
}

gtpv2::FTeid GtpEndpoint::f_teid(gtpv2::InterfaceType type, std::uint32_t teid) const {
  return gtpv2::f_teid(type, {.ipv4 = config_.address}, teid);
}

gtpv2::FTeid GtpEndpoint::f_teid(gtpv2::InterfaceType type, LinkId link, std::uint32_t teid) const {
  return gtpv2::f_teid(type, {.ipv4 = address_of(link)}, teid);
}

// Receiving

bool GtpEndpoint::handle(Step& step, const Input& input, const Take& take) {
  if (const auto* bytes = input.as<BytesReceived>(); bytes != nullptr && serves(bytes->link)) {
    receive(step, bytes->link, bytes->bytes, take);
  } else if (const auto* up = input.as<LinkUp>(); up != nullptr && serves(up->link)) {
    GtpPath& path = paths_.create(up->link);
    path.probed = true;
    send_echo(step, path);
  } else if (const auto* down = input.as<LinkDown>(); down != nullptr && serves(down->link)) {
    GtpPath& path = paths_.create(down->link);
    if (path.echo) cancel(path.id, *path.echo);
    path.echo = {};
    path.probed = false;
    path.next_echo.stop();
    schedule(path);
  } else {
    return false;
  }
  return true;
}

void GtpEndpoint::receive(Step& step, LinkId link, Bytes datagram, const Take& take) {
  const Bytes rest = take_one(step, link, datagram, /*piggybacked=*/false, take);
  if (!rest.empty()) take_one(step, link, rest, /*piggybacked=*/true, take);
}

/// Gives the message that rides on this one.
Bytes GtpEndpoint::take_one(Step& step, LinkId link, Bytes bytes, bool piggybacked,
                            const Take& take) {
  const Party peer = {.link = link};
  const auto judge = [&](const Received& received) {
    return piggybacked ? gtpv2::check_piggybacked(bytes, received.message, received.findings)
                       : gtpv2::check(bytes, received.message, received.findings);
  };
  Received received;
  if (const Result<gtpv2::Header> header = gtpv2::read_header(bytes);
      header && header->version == gtpv2::version) {
    received =
        step.receive<gtpv2::Pdu>(peer, bytes.first(std::min(header->size_octets, bytes.size())));
    if (!received && !received.malformed) return judge(received).rest;
  }
  const gtpv2::Verdict verdict = judge(received);
  // The host has already been told of a message that does not decode.
  if (verdict.action != gtpv2::Action::proceed && !received.malformed)
    step.discard(peer, verdict.reason);
  if (verdict.action == gtpv2::Action::discard) return verdict.rest;

  const GtpArrival arrival = {.link = link,
                              .message = verdict.message,
                              .teid = verdict.header.teid.value_or(0),
                              .bytes = bytes.first(bytes.size() - verdict.rest.size())};
  if (verdict.action != gtpv2::Action::answer && gtpv2::is_response(verdict.header.message_type)) {
    take_response(step, arrival, verdict, take);
  } else {
    take_initial(step, arrival, verdict, take);
  }
  return verdict.rest;
}

/// The number under which the message that this one answers is open.
Opt<std::uint32_t> GtpEndpoint::answered_by(LinkId link, const gtpv2::Header& header) const {
  const std::uint32_t number =
      header.sequence_number | (header.message_type == context_acknowledge ? triggered_bit : 0);
  const Result<gtpv2::Header> asked = gtpv2::read_header(requests_.request(link, number));
  return asked && answers(header.message_type, asked->message_type) ? number : Opt<std::uint32_t>();
}

void GtpEndpoint::close(Step& step, GtpArrival& arrival, std::uint32_t sequence_number) {
  arrival.sequence_number = sequence_number;
  arrival.request = step.arena.copy(requests_.request(arrival.link, sequence_number));
  arrival.owner = requests_.close(arrival.link, sequence_number);
}

void GtpEndpoint::take_response(Step& step, GtpArrival arrival, const gtpv2::Verdict& verdict,
                                const Take& take) {
  const gtpv2::Header& header = verdict.header;
  const bool is_sound = verdict.action == gtpv2::Action::proceed;
  const bool wants_reply = is_sound && header.message_type == context_response;
  // TS 29.274 §7.6: one that is repeated or comes too late is dropped, unless it wants a reply.
  if (!answered_by(arrival.link, header)) {
    if (wants_reply) answer_repeat(step, requester_of(arrival, header.sequence_number));
    return;
  }
  if (is_sound) note_peer(step, arrival.link, arrival.message, take);
  // The role may have given the request up on hearing of a restart.
  const Opt<std::uint32_t> number = answered_by(arrival.link, header);
  if (!number) return;
  close(step, arrival, *number);
  if (arrival.owner == echo_owner) return end_echo(step, arrival.link, /*failed=*/false, take);
  if (wants_reply) {
    arrival.requester = requester_of(arrival, header.sequence_number);
    store(step, *arrival.requester);
  }
  const GtpUnanswered unanswered;
  if (!is_sound) arrival.message = AnyValue(reflect::type_of<GtpUnanswered>(), &unanswered);
  take(arrival);
}

void GtpEndpoint::take_initial(Step& step, GtpArrival arrival, const gtpv2::Verdict& verdict,
                               const Take& take) {
  const LinkId link = arrival.link;
  const std::uint32_t number = verdict.header.sequence_number;
  if (verdict.action != gtpv2::Action::proceed)
    return reject(step, {.link = link, .sequence_number = number}, verdict, {});
  note_peer(step, link, arrival.message, take);
  if (arrival.message.as<gtpv2::EchoRequest>() != nullptr) {
    gtpv2::EchoResponse response;
    return step.send_bytes(link, 0, encode(step, {.link = link}, number, response));
  }
  const GtpRequester requester = requester_of(arrival, number);
  if (answer_repeat(step, requester)) return;
  store(step, requester);
  if (gtpv2::response_type(verdict.header.message_type)) arrival.requester = requester;

  const Result<gtpv2::Header> command = gtpv2::read_header(requests_.request(link, number));
  const bool is_triggered = arrival.message.as<gtpv2::CreateBearerRequest>() != nullptr ||
                            arrival.message.as<gtpv2::UpdateBearerRequest>() != nullptr ||
                            arrival.message.as<gtpv2::DeleteBearerRequest>() != nullptr;
  if (is_triggered && (number & triggered_bit) != 0 && command) close(step, arrival, number);
  take(arrival);
}

// Responses

// A repeat has the very same bytes (TS 29.274 §7.6). The sequence number alone would not do: a peer
// that has restarted uses it again.
GtpRequester GtpEndpoint::requester_of(const GtpArrival& request,
                                       std::uint32_t sequence_number) const {
  const LinkId link = request.link;
  // FNV-1a, which is the same in every process, as a snapshot needs.
  std::uint64_t digest = 0xcbf29ce484222325;
  const auto absorb = [&](std::uint64_t value) { digest = (digest ^ value) * 0x100000001b3; };
  const GtpPath* path = paths_.find(link);
  absorb(link);
  // A Recovery IE tells the peer's lives apart, and then a late repeat from an earlier one is
  // known.
  absorb(path != nullptr && !recovery_of(request.message) ? path->restarts : 0);
  // The first octet says only whether it rides on another message.
  for (const std::uint8_t octet : request.bytes.from(1)) absorb(octet);
  return {.link = link, .sequence_number = sequence_number, .digest = digest};
}

bool GtpEndpoint::answer_repeat(Step& step, const GtpRequester& requester) const {
  const StoredResponse* stored = responses_.find(requester.digest);
  if (stored == nullptr || stored->link != requester.link) return false;
  step.send_bytes(requester.link, 0, pool_.get(stored->bytes));
  return true;
}

StoredResponse& GtpEndpoint::store(Step& step, const GtpRequester& requester) {
  if (responses_.size() >= config_.max_stored_responses &&
      responses_.find(requester.digest) == nullptr) {
    responses_.erase(responses_.due(Time::max())->id);
  }
  StoredResponse& stored = responses_.create(requester.digest);
  stored.link = requester.link;
  pool_.free(stored.bytes);
  stored.timer.start(step.now, config_.response_lifetime);
  responses_.schedule(stored, stored.timer.deadline);
  return stored;
}

void GtpEndpoint::send_stored(Step& step, const GtpRequester& to, Bytes response) {
  pool_.assign(store(step, to).bytes, response);
  step.send_bytes(to.link, 0, response);
}

// The peer chose the number. With the bit set it is none of those of our own requests.
std::uint32_t GtpEndpoint::open_triggered(Step& step, const GtpRequester& to, Owner owner,
                                          Bytes message) {
  pool_.assign(store(step, to).bytes, message);
  requests_.open(step, to.link, to.sequence_number | triggered_bit, owner, message);
  return to.sequence_number | triggered_bit;
}

void GtpEndpoint::refuse(Step& step, const GtpArrival& request, gtpv2::CauseValue cause,
                         const Opt<std::uint32_t>& peer_teid) {
  gtpv2::Verdict verdict = {.header = *gtpv2::read_header(request.bytes),
                            .cause = gtpv2::Cause{.value = cause}};
  verdict.header.sequence_number = request.requester->sequence_number;
  static_cast<AnyValue&>(verdict.message) = request.message;
  reject(step, *request.requester, verdict, peer_teid);
}

void GtpEndpoint::hand_to_host(Step& step, const GtpArrival& arrival) {
  if (!step.unclaimed({.link = arrival.link}, arrival.message, arrival.bytes) && arrival.requester)
    refuse(step, arrival, gtpv2::CauseValue::service_not_supported);
}

// A faulty request has no digest. Its repeat is judged again, with the same result.
void GtpEndpoint::reject(Step& step, const GtpRequester& to, const gtpv2::Verdict& verdict,
                         const Opt<std::uint32_t>& peer_teid) {
  const Party peer = {.link = to.link};
  const Result<gtpv2::Pdu> response =
      gtpv2::answer(verdict, {.recovery = restart_counter(), .peer_teid = peer_teid}, step.arena);
  if (!response) return step.discard(peer, response.error().message());
  const Bytes bytes = step.encode(peer, static_cast<const AnyValue&>(*response));
  if (to.digest != 0) return send_stored(step, to, bytes);
  step.send_bytes(to.link, 0, bytes);
}

// Requests

void GtpEndpoint::cancel(LinkId link, std::uint32_t sequence_number) {
  // A request that a hook has dropped is open with no bytes.
  if (requests_.is_open(link, sequence_number)) requests_.close(link, sequence_number);
}

void GtpEndpoint::cancel(LinkId link, const std::function<bool(Owner)>& unwanted) {
  requests_.cancel(link, [&](Owner owner) { return owner != echo_owner && unwanted(owner); });
}

void GtpEndpoint::tick(Step& step, const Take& take) {
  requests_.tick(step, [&](const Abandoned& request) {
    if (request.owner == echo_owner) return end_echo(step, request.link, /*failed=*/true, take);
    const GtpUnanswered unanswered;
    take({.link = request.link,
          .message = AnyValue(reflect::type_of<GtpUnanswered>(), &unanswered),
          .owner = request.owner,
          .sequence_number = request.sequence_number,
          .request = request.request});
  });
  while (GtpPath* path = paths_.due(step.now)) send_echo(step, *path);
  for (std::size_t handled = 0; handled < max_contexts_per_tick; ++handled) {
    const StoredResponse* stored = responses_.due(step.now);
    if (stored == nullptr) break;
    responses_.erase(stored->id);
  }
}

// Paths

// TS 23.007 §18. A lower counter is that of a message which a later one has overtaken.
void GtpEndpoint::note_peer(Step& step, LinkId link, AnyValue message, const Take& take) {
  GtpPath& path = paths_.create(link);
  if (std::exchange(path.failed, false)) announce(step, GtpPathChanged{.link = link}, take);
  const Opt<std::uint8_t> counter = recovery_of(message);
  if (!counter) return;
  if (!path.restart_counter) path.restart_counter = counter;
  if (!is_higher(*counter, *path.restart_counter)) return;
  path.restart_counter = counter;
  ++path.restarts;
  announce(step, GtpPeerRestarted{.link = link, .restart_counter = *counter}, take);
}

void GtpEndpoint::send_echo(Step& step, GtpPath& path) {
  if (!path.echo)
    path.echo = send_request(step, {.link = path.id}, echo_owner, gtpv2::EchoRequest{});
  path.next_echo.stop();
  schedule(path);
}

void GtpEndpoint::end_echo(Step& step, LinkId link, bool failed, const Take& take) {
  GtpPath& path = paths_.create(link);
  path.echo = {};
  if (path.probed && config_.echo_interval > Duration::zero())
    path.next_echo.start(step.now, config_.echo_interval);
  schedule(path);
  if (failed && !std::exchange(path.failed, true))
    announce(step, GtpPathChanged{.link = link, .failed = true}, take);
}

void GtpEndpoint::schedule(const GtpPath& path) {
  paths_.schedule(path, path.next_echo.running ? path.next_echo.deadline : Opt<Time>());
}

std::uint8_t GtpEndpoint::restart_counter() const {
  return static_cast<std::uint8_t>(config_.restart_counter + node_.restarts);
}

// The sequence numbers go on, so that a response from before is not taken for a new one.
void GtpEndpoint::restart(Step& step, unsigned count) {
  node_.restarts = static_cast<std::uint8_t>(node_.restarts + count);
  for (const std::uint64_t id : responses_.ids()) responses_.erase(id);
  for (const GtpPeer& peer : config_.peers) {
    requests_.cancel(peer.link, [](Owner) { return true; });
    GtpPath* path = paths_.find(peer.link);
    if (path == nullptr) continue;
    *path = {.id = peer.link, .probed = path->probed};
    send_echo(step, *path);
  }
}

void GtpEndpoint::restart(Step& step, const Leap& leap) {
  requests_.restart(leap);
  restart(step, leap.epochs);
}

// State

std::size_t GtpEndpoint::open_count() const {
  const auto echoes = std::ranges::count_if(config_.peers, [&](const GtpPeer& peer) {
    const GtpPath* path = paths_.find(peer.link);
    return path != nullptr && path->echo && requests_.is_open(peer.link, *path->echo);
  });
  return requests_.open_count() - static_cast<std::size_t>(echoes);
}

Opt<Time> GtpEndpoint::next_deadline() const {
  return earlier(requests_.next_deadline(),
                 earlier(paths_.next_deadline(), responses_.next_deadline()));
}

void GtpEndpoint::save(const std::function<void(reflect::Ref)>& visit) const {
  if (node_.restarts != 0) visit(reflect::ref(node_));
  paths_.save(visit);
  responses_.save(visit);
  requests_.save(visit);
}

bool GtpEndpoint::holds(reflect::Ref record) const {
  if (const Opt<LinkId> link = Transactions::link_of(record)) return serves(*link);
  return &record.type() == &reflect::type_of<GtpNode>() || paths_.holds(record) ||
         responses_.holds(record);
}

Status GtpEndpoint::load(reflect::Ref record) {
  if (!holds(record)) return Error(ErrorCode::invalid_argument, "this machine has no such record");
  if (&record.type() == &reflect::type_of<GtpNode>()) {
    node_ = *static_cast<const GtpNode*>(record.address());
  } else if (paths_.holds(record)) {
    if (!serves(static_cast<const GtpPath*>(record.address())->id))
      return Error(ErrorCode::invalid_argument, "a path's link is not among the GTPv2-C peers");
    const Result<GtpPath*> path = paths_.load(record);
    if (!path) return path.error();
    schedule(**path);
  } else if (responses_.holds(record)) {
    const Result<StoredResponse*> stored = responses_.load(record);
    if (!stored) return stored.error();
    responses_.schedule(**stored, (*stored)->timer.deadline);
  } else {
    return requests_.load(record);
  }
  return {};
}

}  // namespace n1n2::fsm::detail
