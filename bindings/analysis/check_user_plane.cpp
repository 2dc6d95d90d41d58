// Two faults of a release: it takes a session from where the UE now is, or it leaves a session
// where the UE was (TS 23.502 §4.2.3.2 and §4.2.6).
#include <algorithm>

#include "checks.h"
#include "sessions.h"

namespace n1n2::analysis::detail {
namespace {

constexpr std::chrono::seconds promptly(1);

std::string frame_text(const Moment& moment) { return "frame " + std::to_string(moment.frame); }

const Connection* newest_live(const Ue& ue) {
  for (std::size_t i = ue.connections.size(); i-- > 0;) {
    if (!ue.connections[i].is_released) return &ue.connections[i];
  }
  return nullptr;
}

/// The leg that the UE is using.
const Leg* present_leg(const Ue& ue, const Session& session) {
  const Connection* connection = newest_live(ue);
  if (connection == nullptr || connection->release_asked ||
      session.life != Session::Life::established)
    return nullptr;
  const auto found = std::ranges::find_if(session.legs, [&](const Leg& leg) {
    return leg.connection == connection->number && leg.ready && !leg.released;
  });
  return found != session.legs.end() ? &*found : nullptr;
}

/// Whether the core should have acted by now. A capture may end sooner than patience does. Then it
/// is enough that the core has done as much for another session, and has nothing more under way.
template <class IsDone>
bool has_had_time(Scene& scene, const Ue& ue, const Moment& since, Ending ending,
                  const IsDone& is_done_for) {
  if (scene.is_overdue(since)) return true;
  if (ending != Ending::capture) return false;
  if (ue.open_transactions == 0 && std::ranges::any_of(ue.sessions, is_done_for)) return true;
  scene.doubt(Doubt::Kind::ends_early, since.frame);
  return false;
}

void report_late_release(Scene& scene, const Ue& ue, const Session& session, const Leg& victim) {
  const Session::LateRelease& late = session.late;
  std::string text = to_string(session) + " was set up at " + scene.name_of(victim.radio) + " in " +
                     frame_text(victim.ready);
  const std::string release =
      "the late release at " + scene.name_of(late.from) + " in " + frame_text(late.released);
  std::vector<std::uint64_t> frames = {late.released.frame, victim.ready.frame};
  if (late.stopped) {
    text += ", and was deactivated in " + frame_text(late.stopped) + ", after " + release;
    frames.insert(frames.begin(), late.stopped.frame);
  } else {
    text += ", but after " + release + " its downlink was never sent there";
  }
  scene.report(Fault::Kind::late_release, &ue, std::move(frames), std::move(text),
               session.system == System::eps ? "TS 23.401 §5.3.5" : "TS 23.502 §4.2.3.2, §4.2.6");
}

/// Judges a leg that has not been served since a late release.
void conclude_unserved(Scene& scene, const Ue& ue, Session& session, const Leg& leg,
                       Ending ending) {
  if (!session.late.released || session.late.stopped || !session.has_downlink || leg.was_served ||
      !leg.ready)
    return;
  const auto is_served_there = [&](const Session& other) {
    return std::ranges::any_of(other.legs, [&](const Leg& each) {
      return each.connection == leg.connection && each.was_served;
    });
  };
  if (has_had_time(scene, ue, leg.ready, ending, is_served_there))
    report_late_release(scene, ue, session, leg);
}

void conclude_stale(Scene& scene, const Ue& ue, const Session& session, Ending ending) {
  if (!session.has_downlink || session.downlink == 0) return;
  const Leg* leg = nullptr;
  for (const Leg& each : session.legs) {
    if (each.tunnel != session.downlink) continue;
    // A radio node may use the same tunnel on a later connection.
    if (!each.released) return;
    if (leg == nullptr || each.released.frame > leg->released.frame) leg = &each;
  }
  if (leg == nullptr || !leg->was_cut) return;
  const auto has_left_there = [&](const Session& other) {
    // A UE that is connected elsewhere may be about to have it there.
    return newest_live(ue) == nullptr && other.has_downlink &&
           other.downlink_changed.frame > leg->released.frame &&
           std::ranges::any_of(other.legs, [&](const Leg& each) {
             return each.connection == leg->connection && each.was_served &&
                    each.tunnel != other.downlink;
           });
  };
  const Moment& since = session.downlink_changed.frame > leg->released.frame
                            ? session.downlink_changed
                            : leg->released;
  if (!has_had_time(scene, ue, since, ending, has_left_there)) return;
  scene.report(
      Fault::Kind::stale_tunnel, &ue, {leg->released.frame, session.downlink_changed.frame},
      "the downlink of " + to_string(session) + " was sent to " + scene.name_of(leg->radio) +
          " in " + frame_text(session.downlink_changed) + ", and still went there " +
          (ending == Ending::capture ? "at the end" : "until " + frame_text(scene.now)) +
          ", though its tunnel was released in " + frame_text(leg->released),
      session.system == System::eps ? "TS 23.401 §5.3.5" : "TS 23.502 §4.2.6");
}

void flush_stopped(Scene& scene, const Ue& ue, Session& session) {
  if (!session.late.stopped) return;
  report_late_release(scene, ue, session, session.late.victim);
  session.late = {};
}

}  // namespace

void check_release(Scene& scene, Ue& ue, Session& session, const Leg& leg) {
  if (!scene.is_checking()) return;
  // A core that stops a downlink and at once releases its tunnel means to (TS 23.502 §4.3.7).
  if (session.late.stopped && leg.connection == session.late.victim.connection &&
      scene.now.time - session.late.stopped.time < promptly)
    session.late = {};
  const Connection* own = ue.connection(leg.connection);
  // Only the release of a whole connection can be late.
  if (own == nullptr || !own->is_released) return;
  if (leg.connection == session.late.connection)
    conclude_unserved(scene, ue, session, leg, Ending::procedure);
  flush_stopped(scene, ue, session);
  session.late = {};
  if (const Connection* other = newest_live(ue)) {
    session.late = {.released = scene.now, .from = leg.radio, .connection = other->number};
  }
}

void check_downlink(Scene& scene, Ue& ue, Session& session, Key tunnel, const Moment& asked) {
  if (!scene.is_checking()) return;
  conclude_stale(scene, ue, session, Ending::procedure);
  flush_stopped(scene, ue, session);
  Session::LateRelease& late = session.late;
  const Leg* leg = present_leg(ue, session);
  if (tunnel != 0 || !session.has_downlink || leg == nullptr || leg->tunnel != session.downlink)
    return;
  // The core may deactivate before the release is complete (TS 23.502 §4.2.6, step 5).
  for (const Leg& old : session.legs) {
    const Connection* leaving = old.released ? nullptr : ue.connection(old.connection);
    if (leaving != nullptr && leaving->release_asked)
      late = {leaving->release_asked, old.radio, leg->connection};
  }
  if (leg->connection != late.connection || asked.frame < late.released.frame ||
      scene.is_overdue(late.released))
    return;
  // It is reported later, since NAS may yet show that the session is being released.
  late.victim = *leg;
  late.stopped = asked;
}

void conclude_session(Scene& scene, Ue& ue, Session& session, Ending ending) {
  if (!scene.is_checking()) return;
  const Leg* leg = present_leg(ue, session);
  if (leg != nullptr && leg->connection == session.late.connection)
    conclude_unserved(scene, ue, session, *leg, ending);
  flush_stopped(scene, ue, session);
  conclude_stale(scene, ue, session, ending);
  const auto ready =
      std::ranges::find_if(session.legs, [](const Leg& each) { return each.ready.frame != 0; });
  if (ready != session.legs.end() && std::ranges::none_of(session.legs, &Leg::was_served) &&
      !session.has_downlink) {
    scene.doubt(Doubt::Kind::no_user_plane, ready->ready.frame);
  }
}

}  // namespace n1n2::analysis::detail
