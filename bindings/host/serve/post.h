// Takes each input and output to the thread that it is for.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include <n1n2/amf/router.h>
#include <n1n2/smf.h>

#include "mailbox.h"
#include "recorder.h"

namespace n1n2::serve {

/// Where everything runs. It does not change once the threads have started.
struct Layout {
  std::vector<Mailbox<fsm::Input>*> workers;
  /// For each role, the worker of each of its shards. A role that runs elsewhere has none.
  std::array<std::vector<std::size_t>, role_count> shards;
  Mailbox<fsm::Output>* network = nullptr;
};

/// One thread's outgoing letters. They leave at `flush`, with one lock and one wake-up for each
/// thread that gets any.
class Post {
 public:
  Post(const Layout& layout, const fsm::Shard& shard, Recorder& recorder)
      : layout_(layout), recorder_(recorder), amf_router_(shard), smf_router_(shard) {}

  /// Copies an input for the shards that the role's router names.
  void deliver(Role to, const fsm::Input& input) { route(to, kept(input, arena_)); }

  /// Carries a machine's output, which must last until `flush`. False if it is only an event.
  bool carry(Role from, const fsm::Output& output);

  void flush();

 private:
  template <MemberOf<fsm::Input> T>
  void route_as(Role to, const T& input);
  void route(Role to, const fsm::Input& input);
  void add(Role to, std::uint8_t shard, const fsm::Input& input);

  const Layout& layout_;
  Recorder& recorder_;
  amf::Router amf_router_;
  smf::Router smf_router_;
  HeapArena arena_{no_cap};
  std::vector<std::vector<Letter<fsm::Input>>> for_workers_;
  std::vector<Letter<fsm::Output>> for_network_;
};

}  // namespace n1n2::serve
