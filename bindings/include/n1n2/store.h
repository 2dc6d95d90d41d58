// Where a set of instances keep their UEs, so that any can serve those of one that has died.
// docs/failover.md has the guarantees.
//
// A Store holds bytes and knows who owns them. It blocks, and one thread uses it at a time. A
// Keeper (<n1n2/store/keeper.h>) makes its batches from what an AMF and an SMF commit.
//
//   std::unique_ptr<store::Store> redis = store::make_redis({.socket = "/run/redis/redis.sock"});
//   const store::Membership member = redis->join(instance, instances);
//   if (member.fault) return report(member.fault->reason);
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <n1n2/core/identity.h>
#include <n1n2/fsm/time.h>

namespace n1n2::store {

/// Of the keys and the records. A store that has another is refused.
inline constexpr std::uint32_t format_version = 1;

/// A UE has one part from the AMF, which is number 0, and one for each PDU session ID.
inline constexpr std::size_t part_count = 16;
/// What one batch brings of UEs that others have taken, and deletes of those left by the dead.
inline constexpr std::size_t max_chores = 1024;

struct Fault {
  /// This instance has been replaced, or the store has lost what it had confirmed.
  bool final{};
  std::string reason{};
};

struct Membership {
  /// With one, the rest does not count. So too in an Answer.
  std::optional<Fault> fault{};
  std::uint8_t instance{};
  /// Counts the joins of all instances, from 1. It is what owns UEs, and so the fencing token.
  std::uint64_t start{};
  /// What the join before this one gave as `instances`; 0 if there was none.
  std::uint8_t earlier_instances{};
  /// Those of all stored parts.
  std::vector<std::string> names{};
};

/// It is refused unless the writer owns the UE, or claims it. It is refused too if another UE has
/// one of its names, and the writer then no longer owns the UE.
struct Write {
  Supi supi{};
  std::uint8_t part{};
  /// Makes the writer the owner. If it was not, all the UE's parts are removed first.
  bool claims{};
  /// Empty removes the part. A UE goes with its last.
  std::string value{};
  /// The 5G-TMSIs and addresses that the part holds. They have no spaces.
  std::vector<std::string> names{};
};

/// It is carried out as a whole, in the order of its lists, and is durable before it is answered.
struct Batch {
  std::uint8_t instance{};
  std::uint64_t start{};
  /// Counts from 1. After a fault the same batch is given again, and has its effect only once.
  std::uint64_t number{};
  /// The UEs of a start that has given no batch for so long are deleted.
  fsm::Duration orphan_lifetime{};
  std::vector<Write> writes{};
  /// Names whose UE is to be read.
  std::vector<std::string> reads{};
  /// UEs to be owned from now on, and read.
  std::vector<Supi> takes{};
  /// Names that may have become free.
  std::vector<std::string> probes{};
};

struct StoredUe {
  /// Empty if there is none.
  Supi supi{};
  /// By number, up to the last that it has. A read gives only the AMF's.
  std::vector<std::string> parts{};
};

struct Answer {
  std::optional<Fault> fault{};
  /// Those with a write that was refused, and those that others have taken.
  std::vector<Supi> lost{};
  /// One for each of the batch's.
  std::vector<StoredUe> reads{};
  std::vector<StoredUe> takes{};
  std::vector<bool> free{};
};

class Store {
 public:
  virtual ~Store() = default;

  /// From now on the batches of this instance's earlier starts get a final fault.
  /// `instances` is the number among which it believes the pools to be divided.
  virtual Membership join(std::uint8_t instance, std::uint8_t instances) = 0;
  virtual Answer apply(const Batch& batch) = 0;
};

/// One in this process's memory. Unlike others, any number of threads may share it.
std::unique_ptr<Store> make_memory();

}  // namespace n1n2::store
