// The SMF's tables, and what its procedures share.
#pragma once

#include <cstdint>
#include <map>
#include <utility>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/smf.h>
#include <n1n2/smf/detail/contexts.h>

#include "address_pools.h"
#include "pfcp_endpoint.h"

namespace n1n2::smf::detail {

using services::ProblemCause;
using services::SmContextRef;
using services::UpCnxState;

/// The QoS flow of the default rule, which N1, N2 and N4 must agree on.
inline constexpr std::uint8_t default_qfi = 1;

/// Owns the PFCP requests that concern no session. User planes count from 1.
inline constexpr fsm::detail::Owner node_owner = 0;

struct Core {
  explicit Core(const Config& settings) : config(settings) {}

  Session* find(const Supi& supi, std::uint8_t pdu_session_id) const {
    const auto entry = by_pdu_session.find({supi, pdu_session_id});
    return entry != by_pdu_session.end() ? sessions.find(entry->second) : nullptr;
  }

  const Config config;
  Pool pool;
  Node node;
  fsm::Contexts<Association> associations{pool};
  fsm::Contexts<Session> sessions{pool};
  fsm::Contexts<UserPlane> user_planes{pool};
  fsm::Contexts<UpdateCall> update_calls{pool};
  fsm::detail::PfcpEndpoint pfcp{pool, config.pfcp, config.recovery_time_stamp};

  AddressPools addresses{config, node};
  /// The sessions that are not being released.
  std::map<std::pair<Supi, std::uint8_t>, SmContextRef> by_pdu_session;
};

struct SessionStep {
  fsm::Step& step;
  Core& core;
  Session& session;

  /// Only for a session that has one.
  FiveGsPart& five_gs() const { return *core.pool.get(session.five_gs); }
  UserPlane& plane() const { return *core.user_planes.find(*session.user_plane); }
  Leg& access_leg() const { return core.pool.get(plane().legs).front(); }

  const DataNetwork& network() const { return core.config.data_networks[session.data_network]; }
  fsm::Party ue() const { return {.supi = session.supi}; }
};

extern const fsm::Procedure association_procedure;
extern const fsm::Procedure establishment_procedure;
extern const fsm::Procedure update_procedure;
extern const fsm::Procedure notification_procedure;
extern const fsm::Procedure release_procedure;

// session.cpp

/// Gives a trigger to the first of the session's procedures that takes it. Not for use in
/// their handlers.
bool deliver(SessionStep scope, AnyValue trigger);
/// Runs the signals that have been raised, and all that follows from them.
void run_signals(fsm::Step& step, Core& core);

/// Whether an AMF has been given the session's reference, and can still use it.
bool is_live(const Session& session);
Opt<Ipv4Address> ipv4_of(const Pool& pool, const Session& session);
/// Null if there is no user plane, or it has no leg there.
Leg* leg_at(Core& core, const UserPlane* plane, fsm::LinkId link);
void schedule(Core& core, const Session& session);

/// Starts the session's one call, which `send_call` then sends and repeats.
void open_call(SessionStep& scope);
template <class Request>
void send_call(SessionStep& scope, fsm::PeerId peer, const Request& request) {
  scope.session.call.peer = peer;
  scope.step.call(peer, scope.session.call.token, request);
}
void on_reply(fsm::Step& step, Core& core, const fsm::ReplyReceived& reply);
void fire_call_timers(fsm::Step& step, Core& core);

// association.cpp

bool deliver_to_association(fsm::Step& step, Core& core, fsm::LinkId link, AnyValue trigger);
/// None if no UPF of this network is associated. Those that could be are then asked again.
Opt<fsm::LinkId> select_upf(fsm::Step& step, Core& core, const DataNetwork& network);

// establishment.cpp

void on_create(fsm::Step& step, Core& core, const Caller& caller,
               const services::CreateSmContext& call);

// update_call.cpp

void on_update_call(fsm::Step& step, Core& core, const Caller& caller,
                    const services::UpdateSmContexts& request);
/// Answers the first update in the session's queue, and takes it out.
void answer_first_update(SessionStep& scope, const Answer& answer);

// downlink_data.cpp

void on_report(fsm::Step& step, Core& core, fsm::LinkId link, const fsm::Received& received,
               const pfcp::SessionReportRequest& request);

// release.cpp

void on_release_call(fsm::Step& step, Core& core, const Caller& caller,
                     const services::ReleaseSmContext& request);

}  // namespace n1n2::smf::detail
