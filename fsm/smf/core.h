// The SMF's tables, and what its procedures share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/nas5gs.h>
#include <n1n2/smf.h>
#include <n1n2/smf/detail/contexts.h>

#include "address_pools.h"
#include "gtp_endpoint.h"
#include "pfcp_endpoint.h"
#include "qos.h"

namespace n1n2::smf::detail {

using services::N2SmInfoType;
using services::ProblemCause;
using services::SmContextRef;
using services::UpCnxState;

/// They own the PFCP requests that concern no session. The number of a user plane is higher.
inline constexpr fsm::detail::Owner node_owner = 0;
inline constexpr fsm::detail::Owner heartbeat_owner = 1;

/// A token is the session and, in so many bits, the number of its call.
inline constexpr unsigned call_number_bits = 16;
/// Of a command, at the expiry of T3591 or T3592 (TS 24.501 §6.3.2.5 a and §6.3.3.5 a).
inline constexpr std::uint8_t max_nas_retransmissions = 4;
/// Of a 5GSM message or an NGAP transfer from an AMF.
inline constexpr std::size_t max_container_octets = 65535;

inline std::uint64_t key_of(const Supi& supi, std::uint8_t pdu_session_id) {
  return fsm::key_of(supi) << 8 | pdu_session_id;
}

struct Core {
  explicit Core(const Config& settings) : config(settings) {}

  Session* find(const Supi& supi, std::uint8_t pdu_session_id) const {
    return sessions.find(by_pdu_session.get(key_of(supi, pdu_session_id)));
  }

  const Config config;
  Pool pool;
  Node node;
  fsm::Contexts<Association> associations{pool};
  fsm::Contexts<Session> sessions{pool};
  fsm::Contexts<UserPlane> user_planes{pool};
  fsm::Contexts<UpdateCall> update_calls{pool};
  fsm::detail::PfcpEndpoint pfcp{pool, config.pfcp, config.address, config.recovery_time_stamp,
                                 config.shard};
  fsm::detail::GtpEndpoint gtp{pool, config.gtp};

  AddressPools addresses{config, node};
  /// The sessions that the UE has or is to get: those of `holds_its_id`.
  fsm::Index<SmContextRef> by_pdu_session;
  /// By SUPI and EBI, for each bearer that is not pending, until the session's release begins.
  fsm::Index<SmContextRef> by_ebi;
  fsm::Index<SmContextRef> by_teid;
};

struct SessionStep {
  fsm::Step& step;
  Core& core;
  Session& session;
  /// Of the trigger, if that is an S-GW's message.
  const fsm::detail::GtpArrival* arrival = nullptr;

  /// Each only for a session that has one.
  FiveGsPart& five_gs() const { return *core.pool.get(session.five_gs); }
  EpsPart& eps() const { return *core.pool.get(session.eps); }
  Opening& opening() const {
    return *core.pool.get(session.five_gs ? five_gs().opening : eps().opening);
  }
  Outcome& outcome() const { return *core.pool.get(five_gs().outcome); }
  Modification& modification() const { return *core.pool.get(five_gs().modifying); }
  Handover& handover() const { return *core.pool.get(five_gs().moving); }
  Release& release() const { return *core.pool.get(session.releasing); }
  UserPlane& plane() const { return *core.user_planes.find(*session.user_plane); }
  Leg& access_leg() const { return core.pool.get(plane().legs).front(); }

  const DataNetwork& network() const { return core.config.data_networks[session.data_network]; }
  fsm::Party ue() const { return {.supi = session.supi}; }
  Qos qos() const { return load(core.pool, session.qos, step.arena); }
  QosLimits limits() const {
    return {session.type,
            session.five_gs ? five_gs().max_packet_filters : std::uint16_t{UINT16_MAX}};
  }
  bool is_in_eps() const { return session.eps && eps().serving; }
  /// A copy in the step's arena, which outlasts a change to the session.
  Bytes bytes(PooledBytes stored) const { return step.arena.copy(core.pool.get(stored)); }

  /// Names the UE and the session in an event.
  template <class Event>
  void report(Event event) const {
    event.supi = session.supi;
    event.pdu_session_id = session.five_gs ? five_gs().pdu_session_id : std::uint8_t{0};
    step.emit(event);
  }
};

extern const fsm::Procedure association_procedure;
extern const fsm::Procedure establishment_procedure;
extern const fsm::Procedure update_procedure;
extern const fsm::Procedure notification_procedure;
extern const fsm::Procedure modification_procedure;
extern const fsm::Procedure handover_procedure;
extern const fsm::Procedure release_procedure;
extern const fsm::Procedure connection_procedure;
extern const fsm::Procedure bearer_procedure;
extern const fsm::Procedure installation_procedure;
extern const fsm::Procedure move_procedure;

// session.cpp

enum class Part : std::uint8_t {
  establishment,
  update,
  notification,
  modification,
  handover,
  release,
  connection,
  bearer,
  installation,
  move
};

/// Gives a trigger to one of the session's procedures. Of their handlers only the update's may do
/// so, and the others raise a signal, so that no procedure is entered twice.
bool deliver(SessionStep scope, Part part, AnyValue trigger);
template <reflect::Reflected Trigger>
bool tell(SessionStep scope, Part part, const Trigger& trigger) {
  return deliver(scope, part, fsm::trigger(trigger));
}
/// Runs the signals that have been raised, and all that follows from them.
void run_signals(fsm::Step& step, Core& core);
void fire_session_timers(fsm::Step& step, Core& core);
void schedule(Core& core, const Session& session);

/// A release, which begins when the present transition is over. The AMF is told at its end.
void want_release(const SessionStep& scope, ReleaseReason reason,
                  const Opt<ReleaseCommand>& command = {});
/// Such a release, for a session whose rules at the UPF are unknown or wrong.
void give_up_on_upf(const SessionStep& scope);

/// Whether an AMF has been given the session's reference, and can still use it.
bool is_live(const Session& session);
/// Whether it is live, and its Accept has been sent.
bool is_accepted(const Session& session);
/// Whether it is not being released, or the UE has yet to take part in that.
bool holds_its_id(const Pool& pool, const Session& session);
/// Whether no gNB is being given the QoS that a modification would change.
bool is_settled(const SessionStep& scope);
/// Whether an N2 handover is being prepared or carried out.
bool is_moving(const FiveGsPart& five_gs);
/// The first of each family.
UeAddress addresses_of(const Pool& pool, const Session& session);
/// Null if there is no user plane, or it has no leg there.
Leg* leg_at(Core& core, const UserPlane* plane, fsm::LinkId link);
void create_user_plane(const SessionStep& scope, fsm::LinkId upf);
/// A context with the next of a counter's numbers, in the slot of this UE.
template <class Context>
Context& create_next(fsm::Contexts<Context>& contexts, std::uint64_t& counter, const Supi& supi) {
  for (;;) {
    // A UE that has come from another SMF may have a number that we have yet to reach.
    const std::uint64_t id = ++counter * fsm::slot_count + fsm::slot_of(supi);
    if (contexts.find(id) == nullptr) return contexts.create(id);
  }
}

// calls.cpp

/// Starts a call, which `send_call` then sends and repeats.
void open_call(const SessionStep& scope, OpenCall& call);
template <class Request>
void send_call(const SessionStep& scope, OpenCall& call, fsm::PeerId peer, const Request& request) {
  call.peer = peer;
  call.held = false;
  scope.step.call(peer, call.token, request);
}
/// Starts and sends a call that is not repeated.
void ask_policy(const SessionStep& scope, OpenCall& call, const fsm::Request& request);
/// For the serving AMF, with whichever of the two parts is given.
services::N1N2MessageTransfer transfer_of(const SessionStep& scope, Bytes n1_sm_message,
                                          Opt<N2SmInfoType> type = {}, Bytes n2_sm_info = {});
/// Sends again what an AMF has held up, or what went to one that no longer serves the UE.
void redirect_calls(const SessionStep& scope);
/// False if none is due.
bool fire_call_timer(const SessionStep& scope);
void on_reply(fsm::Step& step, Core& core, const fsm::ReplyReceived& reply);
void on_transfer_failed(fsm::Step& step, Core& core, const Caller& caller,
                        const services::N1N2TransferFailed& notice);

// association.cpp

bool deliver_to_association(fsm::Step& step, Core& core, fsm::LinkId link, AnyValue trigger);
void fire_association_timers(fsm::Step& step, Core& core);
void schedule(Core& core, const Association& association);

// upfs.cpp

bool is_associated(const Core& core, fsm::LinkId link);
/// None if no UPF of this network is associated. Those that could be are then asked again.
Opt<fsm::LinkId> select_upf(fsm::Step& step, Core& core, const DataNetwork& network);
/// Has the first shard, which may be this one, set up the association.
void want_association(fsm::Step& step, Core& core, const UpfWanted& wanted);
/// Releases this shard's sessions at a UPF, without a word to it.
void lose_sessions(fsm::Step& step, Core& core, fsm::LinkId link, ReleaseReason reason);
void on_news(fsm::Step& step, Core& core, const UpfNews& news);

// create_call.cpp

void on_create(fsm::Step& step, Core& core, const Caller& caller,
               const services::CreateSmContext& call);
/// Answers CreateSmContext with a Reject.
void send_refusal(fsm::Step& step, const Origin& origin, const Supi& supi,
                  std::uint8_t pdu_session_id, const Rejection& rejection,
                  const Opt<ProblemCause>& problem = {});
/// Cause #26, with the back-off unless it is an emergency.
Rejection exhaustion(const Config& config, const DataNetwork& network);

// session_policy.cpp

/// The type that a UE gets, or the cause for which it gets none.
Verdict<nas5gs::PduSessionType> select_type(const DataNetwork& network,
                                            const Opt<nas5gs::PduSessionType>& asked);
SessionDecision propose_session(const SessionStep& scope);
/// Whether a decision, unless it is a rejection, can be carried out.
bool is_usable(const SessionStep& scope, const SessionDecision& decision);
/// Puts a usable decision into the session. False if an address is lacking.
bool adopt(const SessionStep& scope, const SessionDecision& decision);

// update_call.cpp

void on_update_call(fsm::Step& step, Core& core, const Caller& caller,
                    const services::UpdateSmContexts& request);
/// Answers the first update in the session's queue, and takes it out.
void answer_first_update(const SessionStep& scope, const Answer& answer);

// uplink.cpp

/// A UE's 5GSM message, after the rules of TS 24.501 clause 7 that need no state.
struct Uplink {
  /// None if it is to be ignored, or to be answered with `reply`.
  AnyValue message{};
  Bytes bytes{};
  Opt<Reply> reply{};
};

Uplink read_uplink(fsm::Step& step, const Supi& supi, Bytes bytes);
/// Gives the message to its procedure. Returns what the UE is to be told at once.
Opt<Reply> take_uplink(const SessionStep& scope, const Uplink& uplink);
/// The same for a session that does not exist.
Opt<Reply> refuse_uplink(const Uplink& uplink);

// qos_request.cpp

/// Our own answer to what a UE asks for (TS 24.501 §6.4.2).
ModificationDecision propose_modification(const SessionStep& scope,
                                          const nas5gs::PduSessionModificationRequest& request);

// modification.cpp

/// Ends a modification that is under way, since the session is being released.
void abandon_modification(const SessionStep& scope);

// downlink_data.cpp

void on_report(fsm::Step& step, Core& core, const fsm::detail::PfcpArrival& arrival,
               const pfcp::SessionReportRequest& request);

// release.cpp

void on_release_call(fsm::Step& step, Core& core, const Caller& caller,
                     const services::ReleaseSmContext& request);
/// Answers the first update of a session that is being released.
void take_update_in_release(const SessionStep& scope);

}  // namespace n1n2::smf::detail
