// What each shard knows of the UPFs: which can take a session, and which have lost theirs.
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "core.h"
#include "extension.h"

namespace n1n2::smf::detail {
namespace {

// TS 23.527 §4.3.2: the UE is asked to establish the session again, where that can succeed.
ReleaseWanted release_for(const SessionStep& scope, ReleaseReason reason) {
  const Session& session = scope.session;
  ReleaseWanted wanted = {.session = session.id, .reason = reason, .notify_amf = true};
  if (!session.five_gs) return wanted;
  if (!is_accepted(session)) {
    wanted.reject_cause = nas5gs::SmCause::network_failure;
    scope.report(SessionRejected{.cause = *wanted.reject_cause});
    return wanted;
  }
  wanted.command =
      ReleaseCommand{.rejection = {.cause = reason == ReleaseReason::path_failure
                                                ? nas5gs::SmCause::network_failure
                                                : nas5gs::SmCause::reactivation_requested}};
  return wanted;
}

/// Whether a feature keeps the user plane's session alive after the loss of one of its UPFs.
bool goes_on_without(fsm::Step& step, Core& core, UserPlane& plane, fsm::LinkId link,
                     bool was_asked) {
  if (core.pool.get(plane.legs).front().link == link) return false;
  const SessionStep scope = {step, core, *core.sessions.find(core.pool.get(plane.sessions)[0])};
  if (!is_live(scope.session) || !ask_features(&Extension::outlives_upf, scope, link)) return false;
  leg_at(core, &plane, link)->up_seid.reset();
  if (was_asked) end_exchange(step, core, plane.id, fsm::trigger(UpfSilent{}));
  step.raise(SessionTouched{.session = scope.session.id});
  return true;
}

}  // namespace

bool is_associated(const Core& core, fsm::LinkId link) {
  const Association* association = core.associations.find(link);
  return association != nullptr && association->state == AssociationState::associated;
}

Opt<fsm::LinkId> select_upf(fsm::Step& step, Core& core, const DataNetwork& network) {
  std::vector<fsm::LinkId> links = core.associations.ids();
  std::erase_if(links, [&](fsm::LinkId link) { return network.upf && *network.upf != link; });
  for (const fsm::LinkId link : links) {
    if (is_associated(core, link)) return link;
  }
  for (const fsm::LinkId link : links) want_association(step, core, {.link = link});
  return {};
}

void want_association(fsm::Step& step, Core& core, const UpfWanted& wanted) {
  if (!fsm::is_first(core.config.shard)) return step.forward(0, wanted);
  if (wanted.denied) {
    deliver_to_association(step, core, wanted.link, fsm::trigger(AssociationLost{}));
  } else {
    deliver_to_association(step, core, wanted.link, fsm::trigger(AssociationWanted{}));
  }
}

// The UPF may give these SEIDs to new sessions, so no request may name them again. All the sessions
// end now, but the messages of a great many are spread over ticks.
void lose_sessions(fsm::Step& step, Core& core, fsm::LinkId link, ReleaseReason reason) {
  absl::flat_hash_set<fsm::detail::Owner> interrupted;
  core.pfcp.cancel(link, [&](fsm::detail::Owner owner) {
    return owner > heartbeat_owner && (interrupted.insert(owner), true);
  });
  fsm::each_feature<Extension>(step, [&](Extension& feature) { feature.on_upf_lost(step, link); });
  std::size_t lost = 0;
  for (const std::uint64_t id : core.user_planes.ids()) {
    UserPlane& plane = *core.user_planes.find(id);
    const Leg* leg = leg_at(core, &plane, link);
    const bool was_asked = plane.requester && (plane.legs.size == 1 || interrupted.contains(id));
    // A response to an open Establishment Request could still bring such a SEID.
    if (leg == nullptr || !(leg->up_seid || was_asked)) continue;
    if (goes_on_without(step, core, plane, link, was_asked)) continue;
    ++lost;
    if (was_asked) {
      plane.requester.reset();
      plane.for_feature = false;
    }
    for (const SmContextRef ref : core.pool.get(plane.sessions)) {
      Session& session = *core.sessions.find(ref);
      SessionStep scope = {step, core, session};
      if (session.release == ReleaseState::idle) {
        fsm::dispatch(release_procedure, session.release, scope,
                      fsm::trigger(release_for(scope, reason)));
      } else if (!plane.requester) {
        fsm::dispatch(release_procedure, session.release, scope, fsm::trigger(UpfSilent{}));
      }
      if (lost <= fsm::max_contexts_per_tick) {
        step.raise(SessionTouched{.session = ref});
      } else {
        session.wait.start(step.now, {});
        schedule(core, session);
      }
    }
    leg_at(core, &plane, link)->up_seid.reset();
  }
}

void on_news(fsm::Step& step, Core& core, const UpfNews& news) {
  core.associations.create(news.link).state =
      news.associated ? AssociationState::associated : AssociationState::unassociated;
  if (!news.sessions_lost) return;
  lose_sessions(step, core, news.link, *news.sessions_lost);
  step.forward(0, UpfNewsHeard{news.link});
}

}  // namespace n1n2::smf::detail
