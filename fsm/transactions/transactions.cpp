#include "transactions.h"

#include <n1n2/fsm/persistence.h>

namespace n1n2::fsm::detail {
namespace {

constexpr unsigned sequence_bits = 24;
constexpr std::uint32_t sequence_count = std::uint32_t{1} << sequence_bits;

// The numbers are dealt out in lanes, each with its own counter. With one counter for all, every
// order of unrelated requests would leave a different state behind, at both ends.
constexpr std::uint32_t lane_count = slot_count;

// Sequence numbers wrap, so one says which of two requests is older only if few lie between them.
// Two eras of requests move a peer that counts like us by a quarter of the numbers at most.
constexpr std::uint64_t requests_per_era = sequence_count / lane_count / 8;

constexpr std::uint8_t max_retries = 100;

std::uint64_t key(LinkId link, std::uint32_t sequence_number) {
  return std::uint64_t{link} << sequence_bits | sequence_number;
}

}  // namespace

Status check(const Retransmission& retransmission) {
  if (retransmission.timeout <= Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "must be positive").inside("timeout");
  }
  if (retransmission.retries > max_retries) {
    return Error(ErrorCode::invalid_argument, "must be 100 at most").inside("retries");
  }
  return {};
}

Transactions::Transactions(Pool& pool, const Retransmission& retransmission, const Shard& shard,
                           unsigned own_bits)
    : pool_(pool),
      retransmission_(retransmission),
      lane_length_((std::uint32_t{1} << own_bits) / lane_count),
      peers_(pool),
      requests_(pool) {
  for (Slot slot = 0; slot < slot_count; ++slot) {
    if (owns(shard, slot)) lanes_.push_back(slot);
  }
}

std::uint32_t Transactions::next_sequence_number(LinkId link, Owner owner,
                                                 std::uint32_t high_bits) {
  TransactionPeer& peer = peers_.create(link);
  // Owners that end in one slot, as the sessions of one UE do, still get different lanes.
  const Owner first_lane = owner / slot_count + owner % slot_count;
  for (std::uint32_t taken = 0;; ++taken) {
    const std::size_t lane = (first_lane + taken / lane_length_) % lanes_.size();
    while (peer.lanes.size <= lane) pool_.push_back(peer.lanes, 0);
    std::uint32_t& counter = pool_.get(peer.lanes)[lane];
    counter = (counter + 1) & (lane_length_ - 1);
    const std::uint32_t number = high_bits | (counter * lane_count + lanes_[lane]);
    if (requests_.find(key(link, number)) == nullptr) return number;
  }
}

void Transactions::open(Step& step, LinkId link, std::uint32_t sequence_number, Owner owner,
                        Bytes request) {
  OpenRequest& open = requests_.create(key(link, sequence_number));
  open.owner = owner;
  pool_.assign(open.bytes, request);
  open.timer.start(step.now, retransmission_.timeout);
  requests_.schedule(open, open.timer.deadline);
  step.send_bytes(link, 0, request);
}

bool Transactions::is_open(LinkId link, std::uint32_t sequence_number) const {
  return requests_.find(key(link, sequence_number)) != nullptr;
}

ByteSpan Transactions::request(LinkId link, std::uint32_t sequence_number) const {
  const OpenRequest* open = requests_.find(key(link, sequence_number));
  return open != nullptr ? pool_.get(open->bytes) : ByteSpan();
}

Owner Transactions::close(LinkId link, std::uint32_t sequence_number) {
  const Owner owner = requests_.find(key(link, sequence_number))->owner;
  requests_.erase(key(link, sequence_number));
  return owner;
}

void Transactions::cancel(LinkId link, const std::function<bool(Owner)>& unwanted) {
  for (const std::uint64_t id : requests_.ids()) {
    if (id >> sequence_bits == link && unwanted(requests_.find(id)->owner)) requests_.erase(id);
  }
}

void Transactions::clear() {
  for (const std::uint64_t id : requests_.ids()) requests_.erase(id);
  for (const LinkId link : peers_.ids()) peers_.erase(link);
}

void Transactions::restart(const Leap& leap) {
  for (const std::uint64_t id : requests_.ids()) requests_.erase(id);
  for (const LinkId link : peers_.ids()) {
    Pooled<std::uint32_t>& lanes = peers_.find(link)->lanes;
    while (lanes.size < lanes_.size()) pool_.push_back(lanes, 0);
    for (std::uint32_t& counter : pool_.get(lanes)) counter = leap.turn(counter, lane_length_);
  }
}

void Transactions::tick(Step& step, const std::function<void(const Abandoned&)>& give_up) {
  for (std::size_t handled = 0; handled < max_contexts_per_tick; ++handled) {
    OpenRequest* open = requests_.due(step.now);
    if (open == nullptr) return;
    const auto link = static_cast<LinkId>(open->id >> sequence_bits);
    open->timer.fire(step.now);
    if (open->timer.expiries > retransmission_.retries) {
      const Bytes request = step.arena.copy(pool_.get(open->bytes));
      const auto number = static_cast<std::uint32_t>(open->id % sequence_count);
      give_up({link, close(link, number), number, request});
      continue;
    }
    open->timer.restart(step.now, retransmission_.timeout);
    requests_.schedule(*open, open->timer.deadline);
    step.send_bytes(link, 0, pool_.get(open->bytes));
  }
}

std::uint32_t Transactions::era(LinkId link) const {
  const TransactionPeer* peer = peers_.find(link);
  return peer != nullptr ? static_cast<std::uint32_t>(peer->requests_answered / requests_per_era)
                         : 0;
}

bool Transactions::admit(Step& step, LinkId link, std::uint32_t sequence_number,
                         const LastAnswer& last) const {
  if (!last.sequence_number || era(link) - last.era > 1) return true;
  const std::uint32_t ahead = (sequence_number - *last.sequence_number) % sequence_count;
  if (ahead == 0) step.send_bytes(link, 0, pool_.get(last.response));
  return ahead != 0 && ahead < sequence_count / 2;
}

void Transactions::answer(Step& step, LinkId link, std::uint32_t sequence_number, Bytes response,
                          LastAnswer& last) {
  ++peers_.create(link).requests_answered;
  last.sequence_number = sequence_number;
  last.era = era(link);
  pool_.assign(last.response, response);
  step.send_bytes(link, 0, response);
}

void Transactions::save(const std::function<void(reflect::Ref)>& visit) const {
  peers_.save(visit);
  requests_.save(visit);
}

void Transactions::save_part(const std::set<LinkId>& links, const std::set<Owner>& owners,
                             const std::function<void(reflect::Ref)>& visit) const {
  for (const LinkId link : links) {
    if (const TransactionPeer* peer = peers_.find(link)) visit(reflect::ref(*peer, &pool_));
  }
  if (owners.empty()) return;
  requests_.save([&](reflect::Ref request) {
    if (owners.contains(static_cast<const OpenRequest*>(request.address())->owner)) visit(request);
  });
}

Status Transactions::merge(const Transactions& other) {
  if (std::ranges::any_of(other.requests_.ids(),
                          [&](std::uint64_t id) { return requests_.find(id) != nullptr; })) {
    return Error(ErrorCode::invalid_state, "a request with the same sequence number is open");
  }
  for (const LinkId link : other.peers_.ids()) {
    const std::span<const std::uint32_t> theirs = other.pool_.get(other.peers_.find(link)->lanes);
    Pooled<std::uint32_t>& lanes = peers_.create(link).lanes;
    for (std::size_t lane = 0; lane < theirs.size(); ++lane) {
      if (lanes.size == lane) pool_.push_back(lanes, theirs[lane]);
      std::uint32_t& ours = pool_.get(lanes)[lane];
      if ((theirs[lane] - ours) % lane_length_ < lane_length_ / 2) ours = theirs[lane];
    }
  }
  other.requests_.save([&](reflect::Ref request) { (void)load(request); });
  return {};
}

Opt<LinkId> Transactions::link_of(reflect::Ref record) {
  if (Contexts<TransactionPeer>::holds(record))
    return static_cast<const TransactionPeer*>(record.address())->id;
  if (!Contexts<OpenRequest>::holds(record)) return {};
  return static_cast<LinkId>(static_cast<const OpenRequest*>(record.address())->id >>
                             sequence_bits);
}

Status Transactions::load(reflect::Ref record) {
  if (peers_.holds(record)) {
    const auto peer = peers_.load(record);
    if (!peer) return peer.error();
    if ((*peer)->lanes.size <= lane_count) return {};
    peers_.erase((*peer)->id);
    return Error(ErrorCode::invalid_argument, "a peer has more than 128 lanes");
  }
  if (!requests_.holds(record)) {
    return Error(ErrorCode::invalid_argument, "this machine has no such record");
  }
  const auto open = requests_.load(record);
  if (!open) return open.error();
  if (!(*open)->timer.running || (*open)->id > key(UINT32_MAX, sequence_count - 1)) {
    requests_.erase((*open)->id);
    return Error(ErrorCode::invalid_argument, "an open request has no timer, or no link");
  }
  requests_.schedule(**open, (*open)->timer.deadline);
  return {};
}

}  // namespace n1n2::fsm::detail
