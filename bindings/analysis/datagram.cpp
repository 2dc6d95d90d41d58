#include "datagram.h"

#include "checks.h"
#include "sessions.h"

namespace n1n2::analysis::detail {
namespace {

NodeId node_at(Scene& scene, const capture::Pdu& pdu, const capture::Endpoint& end,
               const Dialect& dialect, bool is_sender) {
  // A node may send from any port. Only two on one address need theirs, and with no addresses all
  // that is known is who asks.
  const bool shares_address = pdu.source.address == pdu.destination.address;
  const Key which = pdu.source == pdu.destination ? is_sender : shares_address ? end.port : 0;
  return scene.node(key_of(&dialect, address_key(end.address), which), Role::unknown, end.address);
}

Key transaction_key(const Dialect& dialect, NodeId requester, NodeId responder, std::uint8_t type,
                    std::uint32_t sequence_number) {
  return key_of(&dialect, requester, responder, type, sequence_number);
}

/// A node with several addresses may answer from another. On loopback a packet's source may be
/// any of the host's addresses, and then not even the requester is known.
Key loose_key(const capture::Pdu& pdu, const Dialect& dialect, NodeId requester, std::uint8_t type,
              std::uint32_t sequence_number) {
  const Opt<Ipv4Address>& source = pdu.source.address.ipv4;
  const bool is_loopback = pdu.source.address == pdu.destination.address ||
                           (source && *source == Ipv4Address{{127, 0, 0, 1}});
  return key_of('Q', &dialect, is_loopback ? 0 : requester + 1, type, sequence_number);
}

/// The key of the latest such request that is still open, or 0.
Key find_loosely(Scene& scene, Key loose) {
  Key* latest = scene.open_requests.find(loose);
  const Transaction* transaction = latest != nullptr ? scene.transactions.find(*latest) : nullptr;
  return transaction == nullptr || scene.is_overdue(transaction->request.first) ? 0 : *latest;
}

void close(Scene& scene, const Transaction& transaction) {
  Ue* ue = scene.find_ue(transaction.ue);
  if (ue != nullptr && ue->open_transactions != 0) --ue->open_transactions;
}

void open(Scene& scene, const capture::Pdu& pdu, const Dialect& dialect, Key key, Key loose) {
  const Key contents = key_of(absl::MakeConstSpan(pdu.bytes));
  Transaction& transaction = scene.transactions[key];
  Request& request = transaction.request;
  if (transaction.contents == contents) {
    if (request.frames.size() < Report::max_frames) request.frames.push_back(pdu.frame);
    return;
  }
  if (request.type != nullptr) {
    // The sender has restarted, or does not count.
    close(scene, transaction);
    conclude_transaction(scene, transaction);
  }
  const AnyValue message = scene.message.value;
  transaction = {.request = {.type = &message.type(), .to = scene.message.to, .first = scene.now},
                 .contents = contents};
  transaction.earlier = std::exchange(scene.open_requests[loose], key);
  if (scene.is_checking()) request.frames = {pdu.frame};
  if (scene.ue == nullptr) return;
  transaction.ue = scene.ue->id;
  ++scene.ue->open_transactions;
  if (!scene.follows_sessions() || !dialect.has_effect(message)) return;
  if (pdu.bytes.size() > Transaction::max_bytes) return lose_sight_of_downlinks(scene);
  transaction.bytes.assign(pdu.bytes.begin(), pdu.bytes.end());
}

}  // namespace

Key session_key(const Dialect& dialect, const TransportAddress& address, std::uint64_t id) {
  return key_of(&dialect, address_key(address), id);
}

void cast(Scene& scene, Role sender, Role receiver) {
  for (const auto& [node, role] :
       {std::pair(scene.message.from, sender), {scene.message.to, receiver}}) {
    if (scene.nodes[node].role == Role::unknown) scene.nodes[node].role = role;
  }
}

void follow_datagram(Scene& scene, const capture::Pdu& pdu, const Dialect& dialect) {
  Message& message = scene.message;
  const Opt<DatagramHeader> header = dialect.read_header(pdu.bytes);
  const bool is_response = header && header->answers;
  message.from = node_at(scene, pdu, pdu.source, dialect, !is_response);
  message.to = node_at(scene, pdu, pdu.destination, dialect, is_response);
  if (!header) return;

  const NodeId requester = is_response ? message.to : message.from;
  const NodeId responder = is_response ? message.from : message.to;
  const std::uint8_t type = header->answers.value_or(header->type);
  const Key loose = loose_key(pdu, dialect, requester, type, header->sequence_number);
  Key key = transaction_key(dialect, requester, responder, type, header->sequence_number);
  if (is_response && scene.transactions.find(key) == nullptr) key = find_loosely(scene, loose);
  Transaction answered;
  if (Transaction* known = scene.transactions.find(key)) {
    if (is_response || known->contents == key_of(absl::MakeConstSpan(pdu.bytes)))
      scene.ue = scene.find_ue(known->ue);
    if (is_response) {
      answered = std::move(*known);
      scene.transactions.erase(key);
      close(scene, answered);
      if (answered.earlier != 0) {
        scene.open_requests[loose] = answered.earlier;
      } else {
        scene.open_requests.erase(loose);
      }
    }
  }
  if (scene.ue == nullptr && header->session != 0)
    scene.ue = scene.holder_of(session_key(dialect, pdu.destination.address, header->session));
  if (!message.value) return;

  dialect.identify(scene, pdu, *header);
  check_datagram_cause(scene, message.value);
  if (header->wants_answer) open(scene, pdu, dialect, key, loose);
  if (answered.bytes.empty() || scene.ue == nullptr || !is_acceptance(message.value)) return;
  const auto request =
      decode(*answered.request.type, answered.bytes, scene.arena, {.allow_missing = true});
  if (request) dialect.accept(scene, pdu, *request, answered.request.first);
}

}  // namespace n1n2::analysis::detail
