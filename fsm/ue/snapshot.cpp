// Bringing the UE back. A stale one does not know its uplink COUNT, so it gives up its keys and its
// connection, and updates its registration. It keeps its sessions.
#include <algorithm>

#include <n1n2/fsm/persistence.h>
#include <n1n2/reflect/algorithms.h>

#include "eps.h"

namespace n1n2::ue {
namespace detail {
namespace {

/// Of the lists in the pool. The procedures keep fewer in each.
constexpr std::size_t max_list = 64;

// A challenge that is replayed would bring the same keys back, with their COUNTs at zero. So the
// USIM refuses all that it may have accepted, and the home network resynchronises.
void refuse_old_challenges(Authentication& challenge, const fsm::Leap& leap) {
  security::Sqn highest = challenge.usim.highest;
  leap.advance(highest, security::max_seq_step << security::sqn_index_bits);
  challenge = {.usim = security::sqn_state_at(std::min(highest, security::max_sqn))};
}

void start_anew(UeStep& scope, const fsm::Leap& leap) {
  UeContext& ue = scope.ue;
  reflect::release(ue.security, scope.device.pool);
  ue.security = {};
  refuse_old_challenges(ue.authentication, leap);
  forget_suci(ue);
  leap.advance(ue.identification.concealments);
  ue.last_pti = static_cast<std::uint8_t>(leap.turn(ue.last_pti, max_pti));
  drop_messages(scope, "the UE has been restored, and may have sent it");
  run_procedures(scope, fsm::trigger(ReleaseLocally{}));
  // A gNB takes its ID for the UE from the last octet.
  leap.advance(ue.connection.number, fsm::Leap::stride);
  ue.connection.number += leap.turn(0, 256);
  // The keys of a system that it was leaving are as stale.
  if (scope.device.move() == MoveState::leaving)
    run_procedures(scope, fsm::trigger(SystemChanged{}));
  run_procedures(scope, fsm::trigger(UpdateNeeded{}));
  pursue_wishes(scope);
}

Status check_sessions(const Device& device) {
  std::uint8_t last = 0;
  for (const SessionContext& session : device.pool.get(device.context.sessions)) {
    const std::uint8_t id = session.request.id;
    const Status sound = fsm::require(
        "SessionContext",
        {{id > std::exchange(last, id) && id <= max_session_id, "its ID is out of range or order"},
         {session.state != SessionState::released, "it is released"},
         {is_one_of(session.state, {SessionState::requested, SessionState::active}) ||
              !(session.t3580.running || session.transaction.timer.running),
          "a timer runs for a request that has not been sent"}});
    if (!sound) return sound;
  }
  return {};
}

Status check_bearers(const Device& device) {
  const SessionSet established = device.sessions_in({SessionState::active});
  std::uint8_t last = min_bearer_id - 1;
  for (const BearerContext& bearer : device.eps_bearers()) {
    const Opt<std::uint8_t> linked = device.default_bearer_of(bearer.session);
    const Status sound = fsm::require(
        "BearerContext", {{bearer.id > std::exchange(last, bearer.id) && bearer.id <= max_bearer_id,
                           "its ID is out of range or order"},
                          {established.contains(bearer.session), "its session is not established"},
                          {linked && bearer.is_default == (*linked == bearer.id),
                           "its session has no default bearer, or two"}});
    if (!sound) return sound;
  }
  return {};
}

Status check_move(const Device& device) {
  using enum RegistrationState;
  const UeContext& ue = device.context;
  if (!ue.eps) return {};
  const EpsContext& eps = *device.pool.get(ue.eps);
  const Opt<Origin>& origin = eps.origin;
  return fsm::require(
      "EpsContext",
      {{eps.move == MoveState::settled ||
            (device.config.interworking &&
             is_one_of(ue.registration.state, {attempting_update, updating, deregistering})),
        "it is moving without interworking, or without an update"},
       {origin.has_value() == (eps.move == MoveState::leaving) &&
            (!origin ||
             (origin->move != MoveState::leaving && origin->keys.full &&
              origin->keys.side == security::Side::ue && origin->keys.system != device.system())),
        "its move and its origin disagree"}});
}

Status check_context(const Device& device) {
  using enum RegistrationState;
  const UeContext& ue = device.context;
  const RegistrationState state = ue.registration.state;
  const bool is_idle = ue.connection.state == ConnectionState::idle;
  const auto is_ours = [&](const Opt<security::NasContext>& keys) {
    return !keys || (keys->side == security::Side::ue && keys->system == device.system());
  };
  return fsm::require(
      "UeContext",
      {{std::max({ue.sessions.size, ue.completed_releases.size, ue.back_offs.size, ue.messages.size,
                  ue.restrictions.areas.size, ue.restrictions.plmns.size,
                  ue.restrictions.plmn_attempts.size}) <= max_list,
        "a list is past its limit"},
       {ue.connection.cell || (is_idle && is_one_of(state, {deregistered, attempting})),
        "it has no cell"},
       {!is_idle || ue.security.exchange.state == ExchangeState::open,
        "it is idle, and has secure exchange"},
       {is_ours(ue.security.current) && is_ours(ue.security.partial) &&
            (!ue.security.current || ue.security.current->full),
        "a security context is not a UE's in this system, or the current one is partial"},
       {!device.in_eps() || device.move() == MoveState::leaving ||
            (device
                 .sessions_where([](const SessionContext& session) {
                   return is_one_of(session.procedure, {SessionProcedure::modification_wanted,
                                                        SessionProcedure::modification_requested});
                 })
                 .empty() &&
             (!is_initial(ue.registration) ||
              device.sessions_in({SessionState::wanted}).size() == ue.sessions.size)),
        "a session is in a state that EPS does not have"},
       {ue.deregistration.state == DeregistrationState::idle ||
            (state == deregistered) ==
                (ue.deregistration.state == DeregistrationState::switched_off),
        "its registration and its deregistration disagree"}});
}

}  // namespace
}  // namespace detail

class Ue::Restorer final : public fsm::PersistenceOf<&Ue::state_> {
 public:
  std::string_view role() const override { return "ue"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<detail::UeContext>(), 1, 1}};
    return all;
  }

 private:
  using Device = detail::Device;

  fsm::saved::Settings settings(const Device& device) const override {
    return {.supi = device.config.supi};
  }

  Status check(const Device& device) const override {
    if (Status whole = detail::check_context(device); !whole) return whole;
    if (Status move = detail::check_move(device); !move) return move;
    const Status sessions = detail::check_sessions(device);
    return sessions ? detail::check_bearers(device) : sessions;
  }

  void distrust(fsm::Step& step, std::unique_ptr<Device>& device, const fsm::Leap& leap,
                bool /*links_lost*/) const override {
    detail::UeStep scope(step, *device);
    detail::start_anew(scope, leap);
  }
};

const fsm::Persistence* Ue::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::ue
