// What holds between an AMF's records whenever no step runs.
#include <n1n2/fsm/persistence.h>

#include "procedures.h"
#include "snapshot.h"

namespace n1n2::amf::detail {
namespace {

using fsm::require;

/// Of connections, sessions, updates, legs and what waits. The procedures keep fewer of each.
constexpr std::size_t max_list = 64;

template <class State>
bool runs(State state) {
  return state != State::idle;
}

/// Whether a procedure has its record just while it runs.
template <class State, class Data>
bool agrees(State state, Handle<Data> data) {
  return runs(state) == static_cast<bool>(data);
}

const Connection* connection_of(const Pool& pool, const Ue& ue, ConnectionId id) {
  const std::span<const Connection> all = pool.get(ue.connections);
  const auto found = std::ranges::find(all, id, &Connection::id);
  return found != all.end() ? &*found : nullptr;
}

// Of two contexts with one identity, the index has only the later.
Status check_identities(const Node& amf, const Ue& ue) {
  const auto is_own = [&](const Opt<std::uint32_t>& tmsi) {
    return !tmsi || amf.find_by_tmsi(*tmsi) == &ue;
  };
  return require(
      "Ue", {{ue.id != 0 && amf.applicants.find(ue.id) == nullptr, "its number is 0, or is taken"},
             {ue.supi.empty() || amf.find_by_supi(ue.supi) == &ue, "another has its SUPI"},
             {is_own(ue.tmsi) && is_own(ue.old_tmsi) && (!ue.tmsi || ue.tmsi != ue.old_tmsi),
              "a 5G-TMSI is there twice"},
             {!ue.registered || !ue.supi.empty(), "it is registered, and has no SUPI"},
             {!ue.security.full || ue.security.side == security::Side::network,
              "its security context is a UE's"},
             {std::max({ue.connections.size, ue.sessions.size, ue.waiting.size}) <= max_list &&
                  ue.allowed_nssai.size <= max_allowed_slices &&
                  ue.area.size <= decltype(UeView::area)::capacity() &&
                  ue.subscribed_nssai.size <= UINT8_MAX && ue.host_data.size <= max_host_octets,
              "a list is past its limit"},
             {ue.default_slices.value_or(0) <= ue.subscribed_nssai.size,
              "it has more default slices than slices"},
             {(ue.reachability != ReachabilityState::stopped) == ue.supervision.running,
              "its reachability and its timer disagree"},
             {ue.registered || !ue.connections.empty() || earliest_timer(ue, amf.pool),
              "nothing would ever end it"}});
}

Status check_records(const Ue& ue) {
  const int awaited_answers = runs(ue.identification) +
                              (ue.authentication == AuthenticationState::challenged) +
                              (ue.security_mode == SecurityModeState::commanded) +
                              (ue.registration == RegistrationState::accepted) +
                              (ue.configuration == ConfigurationState::commanded) +
                              (ue.deregistration == DeregistrationState::requested);
  const bool calls = ue.authentication == AuthenticationState::fetching_challenge ||
                     ue.authentication == AuthenticationState::confirming ||
                     ue.security_mode == SecurityModeState::deciding || runs(ue.admission) ||
                     runs(ue.guti_allocation);
  return require(
      "Ue",
      {{agrees(ue.registration, ue.registering) && agrees(ue.authentication, ue.authenticating) &&
            agrees(ue.security_mode, ue.securing) && agrees(ue.subscription, ue.subscribing) &&
            agrees(ue.activation, ue.activating) && agrees(ue.arrival, ue.arriving) &&
            agrees(ue.departure, ue.departing) && agrees(ue.paging, ue.t3513) &&
            agrees(ue.claim, ue.claiming) && agrees(ue.hand_out, ue.leaving) &&
            runs(ue.handover) + runs(ue.path_switch) == (ue.moving ? 1 : 0),
        "a procedure's state and its record disagree"},
       {awaited_answers <= (ue.retransmission ? 1 : 0),
        "it awaits the answer to a message that it lacks"},
       {!calls || ue.call, "it awaits the reply to a call that it lacks"}});
}

Status check_nesting(const Node& amf, const Ue& ue) {
  using enum RegistrationState;
  const RegistrationState outer = ue.registration;
  const Connection* serving = connection_of(amf.pool, ue, ue.serving);
  const Arrival* arriving = amf.pool.get(ue.arriving);
  const bool talks = runs(outer) || runs(ue.service) || runs(ue.configuration) ||
                     runs(ue.activation) || ue.deregistration == DeregistrationState::requested;
  return require(
      "Ue", {{ue.serving == 0 || (serving != nullptr && serving->state == ConnectionState::open),
              "its serving connection is not there, or is not open"},
             {!talks || serving != nullptr, "a NAS procedure runs without a connection"},
             {(!runs(ue.identification) || outer == identifying) &&
                  (!runs(ue.authentication) || outer == authenticating) &&
                  (!runs(ue.security_mode) || outer == securing) &&
                  (!runs(ue.admission) || outer == admitting) &&
                  (!runs(ue.guti_allocation) || outer == allocating ||
                   ue.configuration == ConfigurationState::allocating) &&
                  (ue.arrival != ArrivalState::fetching || outer == fetching_context ||
                   outer == fetching_sessions),
              "a procedure and the one that it is a part of disagree"},
             {arriving == nullptr ||
                  std::ranges::count(amf.config.amfs, arriving->guti.guami, &AmfPeer::guami) != 0,
              "it comes from an AMF that the configuration lacks"}});
}

Status check_move(const Pool& pool, const Ue& ue) {
  const Move* move = pool.get(ue.moving);
  if (move == nullptr) return {};
  const Connection* target = connection_of(pool, ue, move->target);
  const bool has_answered = ue.handover > HandoverState::allocating || runs(ue.path_switch);
  return require(
      "Move", {{ue.serving != 0 && ue.serving == move->source, "its source does not serve the UE"},
               {ue.handover == HandoverState::preparing
                    ? move->target == 0
                    : target != nullptr && target->state == ConnectionState::incoming &&
                          (!has_answered || target->ran_ue_ngap_id),
                "its target does not suit its state"},
               {move->guard.running, "it has no timer"}});
}

Status check_eps(const Node& amf, const Ue& ue) {
  const Eps* eps = amf.pool.get(ue.eps);
  if (eps == nullptr) return {};
  const Crossing* crossing = amf.pool.get(eps->crossing);
  const bool has_target =
      eps->entry >= EntryState::allocating && eps->entry <= EntryState::executing;
  const Connection* target =
      crossing != nullptr ? connection_of(amf.pool, ue, crossing->connection) : nullptr;
  const bool registers =
      runs(eps->entry) && eps->entry <= EntryState::accepting && eps->entry != EntryState::moving;
  return require(
      "Eps",
      {{runs(eps->entry) + runs(eps->exit) == (crossing != nullptr ? 1 : 0),
        "a move's state and its record disagree"},
       {crossing == nullptr || crossing->parts.size <= max_list, "it has too many parts"},
       {crossing == nullptr || eps->exit == ExitState::left || amf.gtp.serves(crossing->link),
        "it moves to or from an MME that the configuration lacks"},
       {!registers || runs(ue.registration), "it enters outside a registration"},
       {!has_target ||
            (target != nullptr && target->state == ConnectionState::incoming && ue.serving == 0),
        "its target does not suit its state"}});
}

Status check_connection(const Node& amf, const Ue& ue, const Connection& connection) {
  const Opt<std::uint32_t>& ran_id = connection.ran_ue_ngap_id;
  const Move* move = amf.pool.get(ue.moving);
  const Crossing* crossing = ue.eps ? amf.pool.get(amf.pool.get(ue.eps)->crossing) : nullptr;
  return require(
      "Connection",
      {{connection.id != 0 && amf.find_by_connection(connection.id) == &ue &&
            connection_of(amf.pool, ue, connection.id) == &connection &&
            (!ran_id || amf.connection_with(connection.link, ran_id) == connection.id),
        "an NGAP ID is 0, or is there twice"},
       {amf.gnbs.find(connection.link) != nullptr, "its gNB is not there"},
       {connection.state != ConnectionState::closed, "it is closed"},
       {connection.state != ConnectionState::open || (ran_id && connection.id == ue.serving),
        "it is open, and lacks a RAN UE NGAP ID or does not serve the UE"},
       {connection.state != ConnectionState::incoming ||
            (move != nullptr && move->target == connection.id) ||
            (crossing != nullptr && crossing->connection == connection.id),
        "it is the target of no handover"}});
}

Status check_session(const Ue& ue, const Session& session, SessionSet& live) {
  const bool is_live = session.state < SessionState::releasing;
  const bool is_new = !is_live || !live.contains(session.id);
  if (is_live) live.insert(session.id);
  const bool calls = session.call.token != 0 || session.call.guard.running;
  return require("Session", {{session.id != 0 && session.id <= max_pdu_session_id && is_new,
                              "its ID is out of range, or is there twice"},
                             {session.state != SessionState::gone, "it is gone"},
                             {session.updates.size <= max_list, "it has too many updates"},
                             {session.call.is_policy == (session.state == SessionState::selecting),
                              "its state and its call disagree"},
                             {session.call.is_policy ? session.updates.empty()
                                                     : calls != session.updates.empty(),
                              "its call and its updates disagree"},
                             {session.plane != PlaneState::inactive || session.owner == 0,
                              "it is inactive, and has a connection"},
                             {!ue.supi.empty() || !is_live, "its UE has no SUPI"}});
}

Status check_ue(const Node& amf, const Ue& ue) {
  Status sound = check_identities(amf, ue);
  if (sound) sound = check_records(ue);
  if (sound) sound = check_nesting(amf, ue);
  if (sound) sound = check_move(amf.pool, ue);
  if (sound) sound = check_eps(amf, ue);
  for (const Connection& connection : amf.pool.get(ue.connections)) {
    if (sound) sound = check_connection(amf, ue, connection);
  }
  SessionSet live;
  for (const Session& session : amf.pool.get(ue.sessions)) {
    if (sound) sound = check_session(ue, session, live);
  }
  return sound;
}

}  // namespace

Status check_consistency(const Node& amf) {
  const Status applicants = fsm::check_each(amf.applicants, [&](const Applicant& applicant) {
    return require("Applicant",
                   {{runs(applicant.state) && applicant.guard.running, "it awaits nothing"},
                    {amf.gnbs.find(applicant.link) != nullptr, "its gNB is not there"}});
  });
  if (!applicants) return applicants;
  return fsm::check_each(amf.ues, [&](const Ue& ue) { return check_ue(amf, ue); });
}

}  // namespace n1n2::amf::detail
