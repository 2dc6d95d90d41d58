// A notice of a group's change, one to each function that serves it, repeated until it is answered.
#include "notices.h"

#include "digest.h"

namespace n1n2::groups::detail {
namespace {

using enum WatchState;

struct WatchStep : Notices {
  GroupWatch& self;
};

WatchState send(WatchStep& s, const Changed& /*signal*/);
WatchState finish(WatchStep& s, const fsm::ReplyReceived& reply);
WatchState retry(WatchStep& s, const Expiry& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<send>({current}, {told}),
    fsm::row<finish>({told}, {told, current}),
    fsm::row<retry>({told}, {told, current}),
};

WatchState send(WatchStep& s, const Changed& /*signal*/) {
  s.notifier.send_notice(s.step, s.self);
  s.self.timer.restart(s.step.now, s.repeat.timeout);
  return told;
}

WatchState end(WatchStep& s, bool accepted) {
  s.step.emit(GroupNoticeEnded{s.self.group, s.self.peer, accepted});
  return current;
}

WatchState finish(WatchStep& s, const fsm::ReplyReceived& reply) {
  const auto* problem = reply.response.as<services::Problem>();
  if (problem != nullptr && is_passing(*problem)) return told;
  if (problem != nullptr && problem->status == not_found.status)
    s.notifier.unwatch(s.self.group, s.self.peer);
  return end(s, problem == nullptr);
}

WatchState retry(WatchStep& s, const Expiry& /*signal*/) {
  return s.self.timer.expiries <= s.repeat.retries ? send(s, {}) : end(s, false);
}

void drive(const Notices& notices, GroupWatch& watch, AnyValue trigger) {
  WatchStep scope = {notices, watch};
  fsm::dispatch(notice, watch.state, scope, trigger);
  if (watch.state == current) return notices.watches.erase(watch.id);
  notices.watches.schedule(watch, watch.timer.deadline);
}

}  // namespace

constexpr fsm::Procedure notice =
    fsm::procedure<WatchState>("Notice of a group's change", "private", rows);

void Notices::watch(Pooled<fsm::PeerId>& watchers, fsm::PeerId peer) const {
  if (watchers.size < max_watchers) insert_once(pool, watchers, peer);
}

void Notices::tell(const GroupId& group, std::uint32_t version,
                   std::span<const fsm::PeerId> peers) const {
  for (const fsm::PeerId peer : peers) {
    GroupWatch& watch = watches.create(mix(mix(key_of(group), peer), version) | feature_bit);
    watch.group = group;
    watch.peer = peer;
    watch.version = version;
    drive(*this, watch, fsm::trigger(Changed{}));
  }
}

bool Notices::take(const fsm::Input& input) const {
  if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    GroupWatch* watch = watches.find(reply->token);
    if (watch == nullptr || watch->peer != reply->peer) return false;
    drive(*this, *watch, fsm::trigger(*reply));
    return true;
  }
  if (input.as<fsm::Tick>() == nullptr) return false;
  for (std::size_t served = 0; served < fsm::max_contexts_per_tick; ++served) {
    GroupWatch* watch = watches.due(step.now);
    if (watch == nullptr) break;
    watch->timer.fire(step.now);
    drive(*this, *watch, fsm::trigger(Expiry{}));
  }
  return true;
}

}  // namespace n1n2::groups::detail
