// Records what an AMF and an SMF are given while real UEs go through their cycle, so that a
// measurement can replay it without the peers.
//
// A UE arrives by registering, setting up a session and going idle. It leaves by a Service Request
// and a deregistration. A turn is one UE leaving and another arriving: the whole cycle, at a
// constant population.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <n1n2/amf.h>
#include <n1n2/smf.h>

namespace n1n2::bench {

struct Plan {
  /// Those that arrive first.
  std::size_t ues = 0;
  /// Copies of an idle UE that the AMF imports, evenly between those. They have no peers.
  std::size_t bystanders = 0;
  /// Each takes one of the first UEs, in random order, so there are at most `ues` in all.
  std::size_t warm_up_turns = 0;
  std::size_t turns = 0;
  /// How many UEs are active at once. Their messages mix at random.
  std::size_t active = 64;
  std::uint8_t shards = 1;
};

/// One input to a machine, with what it gave.
struct Entry {
  fsm::Time now;
  fsm::Input input;
  List<fsm::Output> outputs;
  /// If a shard has forwarded it: which, and how many Forwards that one had given before.
  Opt<std::uint8_t> forwarder;
  std::size_t forward_number = 0;
};

struct Tape {
  /// Before the first UE, while the first ones arrive, and the turns.
  std::vector<Entry> set_up, growth, warm_up, turns;
  /// Only they, and in order, so that a replay finds them in the cache as a host does.
  std::unique_ptr<HeapArena> inputs = std::make_unique<HeapArena>(SIZE_MAX / 4);
};

struct Recording {
  /// One for each shard.
  std::vector<Tape> amfs;
  Tape smf;
  HeapArena arena{SIZE_MAX / 4};
};

/// Throws if a UE does not complete a step, or if a machine drops or refuses anything.
std::unique_ptr<Recording> record(const Plan& plan);

amf::Config amf_config(std::uint8_t shard = 0, std::uint8_t shards = 1);
smf::Config smf_config();
std::unique_ptr<security::Provider> new_provider();

/// Its octets follow from the draw alone, so a replay gets those of its recording.
class RepeatableRandom final : public fsm::Random {
 public:
  void fill(const fsm::Draw& draw, MutableBytes out) override;
};

}  // namespace n1n2::bench
