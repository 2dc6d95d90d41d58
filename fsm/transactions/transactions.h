// Reliable requests over UDP: sequence numbers, retransmission and repeated requests.
//
// It deals in bytes and 24-bit sequence numbers, so it suits PFCP (TS 29.244 §6.4) and GTPv2-C
// alike. Its records are in the machine's pool, and are saved with the machine's own.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <set>
#include <vector>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/detail/transaction_records.h>
#include <n1n2/fsm/shards.h>
#include <n1n2/fsm/step.h>

namespace n1n2::fsm {
struct Leap;
}

namespace n1n2::fsm::detail {

/// The number of the context that a request is made for.
using Owner = std::uint64_t;

/// So many contexts cannot use up the sequence numbers.
inline constexpr std::uint32_t max_owners = 1 << 23;

/// A request that has had its last try, and is closed.
struct Abandoned {
  LinkId link{};
  Owner owner{};
  std::uint32_t sequence_number{};
  /// In the step's arena.
  Bytes request{};
};

Status check(const Retransmission& retransmission);

class Transactions {
 public:
  /// Its own sequence numbers have `own_bits` of the 24.
  Transactions(Pool& pool, const Retransmission& retransmission, const Shard& shard = {},
               unsigned own_bits = 24);

  /// So many contexts cannot use up this shard's sequence numbers.
  std::size_t owner_limit() const { return lanes_.size() * (max_owners / slot_count); }
  /// One owner's numbers rise, and hardly depend on what other owners do. Each ends in one of the
  /// shard's slots, so a response can be routed by it.
  /// `high_bits` are set in it, above its own.
  std::uint32_t next_sequence_number(LinkId link, Owner owner, std::uint32_t high_bits = 0);
  /// Sends a request, and repeats it until it is closed or given up.
  void open(Step& step, LinkId link, std::uint32_t sequence_number, Owner owner, Bytes request);
  bool is_open(LinkId link, std::uint32_t sequence_number) const;
  /// Empty unless this request is open.
  ByteSpan request(LinkId link, std::uint32_t sequence_number) const;
  /// Closes an open request.
  Owner close(LinkId link, std::uint32_t sequence_number);
  /// Closes the link's open requests whose owners are `unwanted`.
  void cancel(LinkId link, const std::function<bool(Owner)>& unwanted);
  /// Forgets everything, as a restart does.
  void clear();
  /// After a stale snapshot: forgets the open requests, and goes on with numbers far from theirs.
  void restart(const Leap& leap);

  /// Repeats the requests that are due, and tells `give_up` of those that have had their last try.
  void tick(Step& step, const std::function<void(const Abandoned&)>& give_up);

  /// False for a request that must not be acted on. If it is the last one again, its response is
  /// sent again; one that a later request has overtaken gets none.
  bool admit(Step& step, LinkId link, std::uint32_t sequence_number, const LastAnswer& last) const;
  /// Sends the response to an admitted request, and keeps it in `last`.
  void answer(Step& step, LinkId link, std::uint32_t sequence_number, Bytes response,
              LastAnswer& last);

  std::size_t open_count() const { return requests_.size(); }
  Opt<Time> next_deadline() const { return requests_.next_deadline(); }
  void save(const std::function<void(reflect::Ref)>& visit) const;
  /// None for a record that is not one of its own.
  static Opt<LinkId> link_of(reflect::Ref record);
  /// Fails for such a record.
  Status load(reflect::Ref record);
  /// Only what these owners need, on these links.
  void save_part(const std::set<LinkId>& links, const std::set<Owner>& owners,
                 const std::function<void(reflect::Ref)>& visit) const;
  /// Takes such a part in, or nothing of it. No lane stays behind the other's, or the peer would
  /// take its owners' next requests for late ones.
  Status merge(const Transactions& other);

 private:
  std::uint32_t era(LinkId link) const;

  Pool& pool_;
  Retransmission retransmission_;
  std::vector<Slot> lanes_;
  /// A power of two.
  std::uint32_t lane_length_;
  Contexts<TransactionPeer> peers_;
  Contexts<OpenRequest> requests_;
};

}  // namespace n1n2::fsm::detail
