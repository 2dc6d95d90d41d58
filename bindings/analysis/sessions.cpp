#include "sessions.h"

#include <algorithm>

#include "checks.h"

namespace n1n2::analysis {

std::string_view to_string(SessionState state) {
  constexpr std::string_view names[] = {"requested", "activating", "active",  "interrupted",
                                        "inactive",  "released",   "rejected"};
  return names[static_cast<std::size_t>(state)];
}

namespace detail {
namespace {

using Life = Session::Life;

/// Where the radio node's tunnels are found, apart from the core's.
Key radio_tunnel_key(Key tunnel) { return key_of('D', tunnel); }

bool has_ended(const Session& session) {
  return session.life == Life::released || session.life == Life::rejected;
}

Session& session_of(Ue& ue, System system, std::uint8_t id) {
  Session* session = ue.session(system, id);
  return session != nullptr ? *session
                            : ue.sessions.emplace_back(Session{.system = system, .id = id});
}

void restart(Scene& scene, Ue& ue, Session& session, Life life) {
  conclude_session(scene, ue, session, Ending::procedure);
  session = {.system = session.system,
             .id = session.id,
             .life = life,
             .shown_state = session.shown_state,
             .shown_at = session.shown_at};
}

Leg* live_leg(Session& session, std::uint64_t connection) {
  const auto found = std::ranges::find_if(
      session.legs, [&](const Leg& leg) { return leg.connection == connection && !leg.released; });
  return found != session.legs.end() ? &*found : nullptr;
}

Leg& add_leg(Session& session, const Connection& connection) {
  if (Leg* leg = live_leg(session, connection.number)) return *leg;
  std::vector<Leg>& legs = session.legs;
  // The one that has the downlink is kept for as long as it does.
  std::erase_if(legs,
                [&](const Leg& leg) { return leg.released && leg.tunnel != session.downlink; });
  if (legs.size() == Session::max_legs)
    legs.erase(legs.begin() + (legs[0].tunnel == session.downlink ? 1 : 0));
  return legs.emplace_back(Leg{connection.number, connection.radio});
}

void release_leg(Scene& scene, Ue& ue, Session& session, std::uint64_t connection) {
  Leg* leg = live_leg(session, connection);
  if (leg == nullptr) return;
  check_release(scene, ue, session, *leg);
  leg->released = scene.now;
  const Connection* own = ue.connection(connection);
  leg->was_cut = own != nullptr && own->is_released;
}

/// The core's tunnel is what PFCP or GTPv2-C has set up, and stays for the session's life.
void claim_core_tunnel(Scene& scene, System system, const SessionItem& item) {
  if (Ue* holder = scene.holder_of(item.tunnel)) {
    // A UE that comes back under an identity that it got in cipher is known by its sessions.
    const Session* held = holder->session(system, item.id);
    const bool may_be_back = held != nullptr && !has_ended(*held) && scene.ue->supi.empty() &&
                             scene.ue->sessions.empty() && !scene.connection()->has_own_security;
    if (holder->connections.empty() || may_be_back) scene.merge(holder);
  }
  scene.give(item.tunnel);
}

std::pair<SessionState, Opt<NodeId>> state_of(Ue& ue, const Session& session) {
  if (session.life == Life::requested) return {SessionState::requested, {}};
  if (session.life == Life::released) return {SessionState::released, {}};
  if (session.life == Life::rejected) return {SessionState::rejected, {}};
  const Leg* newest = nullptr;
  for (const Leg& leg : session.legs) {
    if (leg.released) continue;
    if (session.has_downlink && leg.ready && leg.tunnel == session.downlink)
      return {SessionState::active, leg.radio};
    const Connection* connection = ue.connection(leg.connection);
    if (connection != nullptr && !connection->release_asked) newest = &leg;
  }
  if (newest == nullptr) return {SessionState::inactive, {}};
  if (newest->ready && !session.has_downlink) return {SessionState::active, newest->radio};
  if (!newest->was_served) return {SessionState::activating, newest->radio};
  const bool has_moved =
      newest->connection != ue.connections.back().number && !ue.connections.back().is_released;
  if (has_moved || session.life == Life::releasing) return {SessionState::inactive, {}};
  return {SessionState::interrupted, newest->radio};
}

}  // namespace

std::string to_string(const Session& session) {
  return (session.system == System::eps ? "bearer " : "session ") + std::to_string(session.id);
}

void show_sessions(Scene& scene, Ue& ue) {
  if (!scene.options.on_session) return;
  for (Session& session : ue.sessions) {
    const auto [state, at] = state_of(ue, session);
    if (session.shown_state == Opt(state) && session.shown_at == at) continue;
    session.shown_state = state;
    session.shown_at = at;
    scene.options.on_session({scene.now.frame, ue.id, session.system, session.id, state, at});
  }
}

void follow_resources(Scene& scene, const RadioFacts& facts, Direction direction) {
  if (facts.sessions.empty() || scene.connection()->is_released) return;
  for (const SessionItem& item : facts.sessions) {
    if (item.list != SessionItem::List::other) {
      Session* session = scene.ue->session(facts.system, item.id);
      // A modification that fails leaves the leg as it was.
      const Leg* leg = session != nullptr ? live_leg(*session, scene.connection_number) : nullptr;
      if (leg != nullptr && (item.list == SessionItem::List::released || !leg->ready)) {
        release_leg(scene, *scene.ue, *session, scene.connection_number);
      }
      continue;
    }
    if (item.tunnel == 0) continue;
    if (direction == Direction::downlink) claim_core_tunnel(scene, facts.system, item);
    Session& session = session_of(*scene.ue, facts.system, item.id);
    if (has_ended(session) || session.life == Life::requested) session.life = Life::established;
    Leg& leg = add_leg(session, *scene.connection());
    if (direction == Direction::downlink) continue;
    leg.tunnel = item.tunnel;
    leg.ready = scene.now;
    leg.was_served = session.has_downlink && session.downlink == item.tunnel;
    scene.give(radio_tunnel_key(item.tunnel));
  }
  show_sessions(scene, *scene.ue);
}

void release_resources(Scene& scene, Ue& ue, const Connection& connection) {
  for (Session& session : ue.sessions) release_leg(scene, ue, session, connection.number);
  show_sessions(scene, ue);
}

void set_life(Scene& scene, System system, std::uint8_t id, Life life) {
  Session& session = session_of(*scene.ue, system, id);
  if (life == Life::releasing) {
    if (!has_ended(session)) session.life = life;
  } else if (life == Life::established && !has_ended(session)) {
    session.life = life;
  } else {
    // A release that was asked for in NAS explains a downlink that stopped just before.
    if (life == Life::released && !scene.is_overdue(session.late.stopped)) session.late = {};
    restart(scene, *scene.ue, session, life);
  }
  // An accept comes with the request for its leg, and the two make one change.
  if (life != Life::established) show_sessions(scene, *scene.ue);
}

void end_sessions(Scene& scene, System system) {
  for (Session& session : scene.ue->sessions) {
    if (session.system == system && !has_ended(session))
      restart(scene, *scene.ue, session, Life::released);
  }
  show_sessions(scene, *scene.ue);
}

Session* session_with(Ue& ue, Key tunnel) {
  Session* found = nullptr;
  std::uint64_t latest = 0;
  for (Session& session : ue.sessions) {
    for (const Leg& leg : session.legs) {
      if (leg.tunnel != tunnel || leg.ready.frame <= latest) continue;
      found = &session;
      latest = leg.ready.frame;
    }
  }
  return found;
}

Ue* holder_of_radio_tunnel(Scene& scene, Key tunnel) {
  return scene.holder_of(radio_tunnel_key(tunnel));
}

void set_downlink(Scene& scene, Session& session, Key tunnel, const Moment& asked) {
  if (session.has_downlink && session.downlink == tunnel) return;
  check_downlink(scene, *scene.ue, session, tunnel, asked);
  session.has_downlink = true;
  session.downlink = tunnel;
  session.downlink_changed = asked;
  for (Leg& leg : session.legs) leg.was_served |= leg.ready && leg.tunnel == tunnel;
  show_sessions(scene, *scene.ue);
}

void lose_sight_of_downlinks(Scene& scene) {
  for (Session& session : scene.ue->sessions) {
    if (session.has_downlink) scene.doubt(Doubt::Kind::no_user_plane, scene.now.frame);
    forget_downlink(scene, session);
  }
}

void forget_downlink(Scene& scene, Session& session) {
  if (!session.has_downlink) return;
  conclude_session(scene, *scene.ue, session, Ending::procedure);
  session.has_downlink = false;
  session.late = {};
}

}  // namespace detail
}  // namespace n1n2::analysis
