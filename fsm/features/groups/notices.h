// What the UDM's store of groups and the PCF's share: telling those who have fetched a group.
#pragma once

#include "common.h"

namespace n1n2::groups::detail {

/// Of one group. A later one gets its answer, but no notices.
inline constexpr std::size_t max_watchers = 64;

class Notifier {
 public:
  virtual ~Notifier() = default;

  virtual void send_notice(fsm::Step& step, const GroupWatch& watch) = 0;
  /// The peer no longer has the group.
  virtual void unwatch(const GroupId& group, fsm::PeerId peer) = 0;
};

struct Notices {
  void watch(Pooled<fsm::PeerId>& watchers, fsm::PeerId peer) const;
  void tell(const GroupId& group, std::uint32_t version, std::span<const fsm::PeerId> peers) const;
  /// Takes a Tick, or the reply to a notice. False for any other input.
  bool take(const fsm::Input& input) const;

  fsm::Step& step;
  Notifier& notifier;
  const Repeat& repeat;
  Pool& pool;
  fsm::Contexts<GroupWatch>& watches;
};

extern const fsm::Procedure notice;

}  // namespace n1n2::groups::detail
