// Takes each input of a sharded SMF to its shard, or to all of them (<n1n2/fsm/shards.h>).
//
// It keeps nothing of an input, so each thread that reads inputs can have its own.
//
//   smf::Router router(config.shard);
//   const fsm::Destination to = router.route(input);
#pragma once

#include <n1n2/fsm/shards.h>

namespace n1n2::smf {

class Router {
 public:
  /// `shard` has passed `fsm::check`. Its index does not matter.
  explicit Router(const fsm::Shard& shard) : shard_(shard) {}

  fsm::Destination route(const fsm::Input& input) const;

 private:
  fsm::Shard shard_;
};

}  // namespace n1n2::smf
