#include "node_host.h"

#include <n1n2/fsm/radio.h>
#include <n1n2/fsm/shards.h>
#include <n1n2/fsm/user_plane.h>
#include <n1n2/sim/records.h>
#include <n1n2/sim/shards.h>
#include <n1n2/upf/records.h>

namespace n1n2::sim::detail {
namespace {

constexpr std::size_t digest_octets = 12;

std::string shortened(const security::Digest& digest) {
  return {digest.begin(), digest.begin() + digest_octets};
}

constexpr fsm::Discarded no_route = {.reason = "the simulated network has no such link or peer"};

}  // namespace

void extend(History& history, const History& later) {
  history.failed_links.insert(later.failed_links.begin(), later.failed_links.end());
  if (history.reused_count.empty()) history.reused_count = later.reused_count;
  for (const auto& [subject, letters] : later.stories) history.stories[subject] += letters;
  for (const auto& [input, message] : later.protected_messages) {
    const auto known = history.protected_messages.emplace(input, message).first;
    if (known->second == message || !history.reused_count.empty()) continue;
    history.reused_count = input.substr(digest_octets) + " protected two messages under one key";
  }
}

NodeHost::NodeHost(const Network& network, security::Provider& crypto, std::uint64_t seed,
                   Plaintexts* plaintexts)
    : ForwardingProvider(crypto), network_(network), seed_(seed), plaintexts_(plaintexts) {}

std::unique_ptr<fsm::Machine> NodeHost::make(NodeId node) {
  const Node& plan = network_.node(node);
  std::unique_ptr<fsm::Machine> machine = plan.factory({.crypto = *this, .random = *this});
  for (const auto& hooks : plan.hooks) machine->add_hooks(*hooks);
  return machine;
}

const Effects& NodeHost::step(NodeId node, fsm::Machine& machine, fsm::Time now,
                              const fsm::Input& input) {
  begin(node);
  const auto* failing = input.as<FailingRequest>();
  if (failing != nullptr) machine.handle(now, upf::FailNext{failing->silent}, outbox_);
  machine.handle(now, failing != nullptr ? failing->request : input, outbox_);
  for (const Watcher& watcher : network_.node(node).watchers) watcher(input, outbox_, *this);
  return finish();
}

const Effects& NodeHost::intervene(NodeId node, fsm::Machine& machine,
                                   const std::function<void(fsm::Machine&, fsm::Outbox&)>& act) {
  begin(node);
  const auto* shards = dynamic_cast<const Shards*>(&machine);
  if (shards == nullptr) {
    act(machine, outbox_);
    return finish();
  }
  std::uint8_t index = 0;
  for (const auto& shard : shards->machines()) {
    fsm::Outbox own;
    act(*shard, own);
    for (const fsm::Output& output : own) {
      const auto* forward = output.as<fsm::Forward>();
      const Forwarded between =
          forward != nullptr ? Forwarded{index, forward->shard, forward->input} : Forwarded{};
      const fsm::Forward wrapped = {.input = between};
      if (!outbox_.add(forward != nullptr ? fsm::Output(wrapped) : output))
        effects_.events.push_back(no_route);
    }
    ++index;
  }
  return finish();
}

void NodeHost::begin(NodeId node) {
  node_ = node;
  outbox_.clear();
  packets_.clear();
  arena_.reset();
  effects_.sent.clear();
  effects_.events.clear();
  effects_.history = {};
}

const Effects& NodeHost::finish() {
  for (const fsm::Output& output : outbox_) route(output);
  return effects_;
}

void NodeHost::route(const fsm::Output& output) {
  if (const auto* bytes = output.as<fsm::SendBytes>()) {
    const Link link = bytes->link - 1 < network_.link_count() ? network_.link(bytes->link) : Link();
    const bool fits =
        (link.first == node_ || link.second == node_) &&
        (is_udp(link.medium) || (is_sctp(link.medium) && bytes->stream < Network::sctp_streams));
    send(bytes->link, fits, is_sctp(link.medium) ? bytes->stream : 0,
         fsm::BytesReceived{bytes->link, bytes->stream, bytes->bytes});
  } else if (const auto* call = output.as<fsm::SendCall>()) {
    send_to_peer(call->peer, Medium::service, fsm::CallReceived{node_, call->token, call->request});
  } else if (const auto* reply = output.as<fsm::SendReply>()) {
    send_to_peer(reply->peer, Medium::service,
                 fsm::ReplyReceived{node_, reply->token, reply->response});
  } else if (const auto* radio = output.as<fsm::SendRadio>()) {
    if (radio->peer == 0) return broadcast(radio->message);
    send_to_peer(radio->peer, Medium::radio, fsm::RadioReceived{node_, radio->message});
  } else if (const auto* forwarded = output.as<fsm::Forward>()) {
    forward(*forwarded);
  } else if (!follow_route(output)) {
    effects_.events.push_back(output);
  }
}

bool NodeHost::follow_route(const fsm::Output& output) {
  const auto* datagram = output.as<user_plane::SendGtpu>();
  const auto* plain = output.as<user_plane::SendPacket>();
  if (datagram == nullptr && plain == nullptr) return false;
  const TransportAddress destination =
      datagram != nullptr ? datagram->to
                          : packets::read_packet(plain->packet).value_or({}).flow.destination;
  for (const Route& route : network_.node(node_).routes) {
    if (!contains(route.destinations, destination)) continue;
    if (datagram != nullptr) {
      send(route.link, true, 0, user_plane::GtpuReceived{datagram->bytes});
    } else {
      send(route.link, true, 0, user_plane::PacketReceived{plain->packet, plain->session});
    }
    return true;
  }
  return false;
}

void NodeHost::broadcast(const fsm::RadioMessage& message) {
  auto* kept = arena_.make<fsm::RadioReceived>();
  if (kept == nullptr) return effects_.events.push_back(no_route);
  *kept = {node_, message};
  Broadcast to = {.cell = node_};
  if (const auto* paging = message.as<radio::CorePaging>()) {
    to.channel = channel_of_tmsi(paging->tmsi);
  } else if (const auto* in_eps = message.as<radio::EpsPaging>()) {
    to.channel = in_eps->imsi ? channel_of_imsi(*in_eps->imsi) : channel_of_m_tmsi(in_eps->m_tmsi);
  }
  effects_.sent.push_back({{}, *kept, to});
}

void NodeHost::pass_on(NodeId peer, const fsm::Input& packet) {
  const Opt<fsm::LinkId> link = network_.find_user_link(node_, peer);
  const fsm::Forward holder = {.input = packet};
  if (!link || !packets_.add(fsm::Output(holder))) {
    return effects_.events.push_back(no_route);
  }
  const fsm::Input& kept = packets_[packets_.size() - 1].as<fsm::Forward>()->input;
  effects_.sent.push_back({{peer, *link, Lane::calls}, kept});
}

void NodeHost::note(std::string_view subject, char letter) {
  effects_.history.stories[std::string(subject)] += letter;
}

// Each node is its own shard 0. One that has more wraps what they forward.
void NodeHost::forward(const fsm::Forward& forward) {
  if (forward.shard != 0 || !forward.input) return effects_.events.push_back(no_route);
  const auto* between = forward.input.as<Forwarded>();
  const std::size_t pair = between != nullptr ? between->from * fsm::slot_count + between->to : 0;
  effects_.sent.push_back(
      {{node_, 0, Lane::forwards + static_cast<std::uint32_t>(pair)}, forward.input});
}

template <class Input>
void NodeHost::send_to_peer(NodeId peer, Medium medium, const Input& input) {
  constexpr std::uint32_t slot =
      std::is_same_v<Input, fsm::ReplyReceived> ? Lane::replies : Lane::calls;
  const Opt<fsm::LinkId> link = network_.find_link(node_, peer);
  send(link, link && network_.link(*link).medium == medium, slot - 1, input);
}

template <class Input>
void NodeHost::send(Opt<fsm::LinkId> link, bool fits, std::uint16_t stream, const Input& input) {
  Input* kept = fits ? arena_.make<Input>() : nullptr;
  if (kept == nullptr) return effects_.events.push_back(no_route);
  *kept = input;
  effects_.sent.push_back({{network_.link(*link).other(node_), *link, stream + 1U}, *kept});
}

void NodeHost::fill(const fsm::Draw& draw, MutableBytes out) {
  Generator generator(seed_);
  generator.absorb(static_cast<std::uint64_t>(draw.purpose));
  for (const char digit : draw.subject.digits()) generator.absorb(static_cast<std::uint8_t>(digit));
  generator.absorb(draw.count);
  for (std::uint8_t& octet : out) octet = static_cast<std::uint8_t>(generator.next());
}

// The same calls serve to verify and to decipher, which only the direction tells apart.
bool NodeHost::protects(security::AlgorithmInput input) const {
  return node_ != 0 &&
         network_.node(node_).is_ue == (input.direction == security::Direction::uplink);
}

void NodeHost::note_use(const security::Key128& key, security::AlgorithmInput input,
                        ByteSpan message) {
  const bool is_uplink = input.direction == security::Direction::uplink;
  const std::string count = shortened(sha256({key, {&input.bearer, 1}})) +
                            (is_uplink ? "uplink" : "downlink") + " COUNT " +
                            std::to_string(input.count);
  extend(effects_.history, {.protected_messages = {{count, shortened(sha256({message}))}}});
}

Status NodeHost::cipher(security::CipheringAlgorithm algorithm, const security::Key128& key,
                        security::AlgorithmInput input, MutableBytes data,
                        std::size_t length_bits) {
  if (algorithm == security::CipheringAlgorithm::nea0 || !protects(input)) {
    return ForwardingProvider::cipher(algorithm, key, input, data, length_bits);
  }
  note_use(key, input, data);
  std::vector<std::uint8_t> plain(data.begin(), data.end());
  const Status ciphered = ForwardingProvider::cipher(algorithm, key, input, data, length_bits);
  if (plaintexts_ != nullptr) (*plaintexts_)[{data.begin(), data.end()}] = std::move(plain);
  return ciphered;
}

Result<security::Mac> NodeHost::mac(security::IntegrityAlgorithm algorithm,
                                    const security::Key128& key, security::AlgorithmInput input,
                                    ByteSpan message, std::size_t length_bits) {
  if (algorithm != security::IntegrityAlgorithm::nia0 && protects(input)) {
    note_use(key, input, message);
  }
  return ForwardingProvider::mac(algorithm, key, input, message, length_bits);
}

}  // namespace n1n2::sim::detail
