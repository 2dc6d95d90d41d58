// Takes each input of a sharded AMF to its shard, or to all of them (<n1n2/fsm/shards.h>).
//
// It keeps nothing of an input, so each thread that reads inputs can have its own. The host gives a
// Tick to the shard whose deadline it is, and a Forward to the shard that it names.
//
//   amf::Router router(config.shard);
//   const fsm::Destination to = router.route(input);
#pragma once

#include <n1n2/fsm/shards.h>

namespace n1n2::amf {

class Router {
 public:
  /// `shard` has passed `fsm::check`. Its index does not matter.
  explicit Router(const fsm::Shard& shard) : shard_(shard) {}

  fsm::Destination route(const fsm::Input& input);

 private:
  fsm::Destination route(const fsm::BytesReceived& received);
  fsm::Destination owner_of(std::uint64_t id) const;

  fsm::Shard shard_;
  HeapArena arena_;
};

}  // namespace n1n2::amf
