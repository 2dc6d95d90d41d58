// What the UE's procedures share: the context, the scope of a handler, and each other's services.
#pragma once

#include <cstdint>
#include <string_view>

#include <n1n2/fsm/procedure.h>
#include <n1n2/fsm/user_plane.h>
#include <n1n2/nas5gs.h>
#include <n1n2/nas5gs/error_rules.h>
#include <n1n2/ue.h>
#include <n1n2/ue/detail/contexts.h>

namespace n1n2::ue::detail {

/// Of registration and of service request (TS 24.501 §5.5.1.2.7, §5.6.1.7).
inline constexpr std::uint8_t max_attempts = 5;

// TS 24.007 §11.2.3.1a, §11.2.3.1b.
inline constexpr std::uint8_t max_session_id = 15;
inline constexpr std::uint8_t max_pti = 254;
inline constexpr std::uint8_t max_ssc_value = 7;
/// A request is sent again on four expiries of T3521, T3580, T3581 or T3582, and given up on the
/// fifth.
inline constexpr std::uint8_t max_expiries = 5;

template <class State>
constexpr bool is_one_of(State state, fsm::States states) {
  return (states.mask() & fsm::States{state}.mask()) != 0;
}

struct Device {
  /// Its security capability and its network capability are always there.
  Config config;
  Pool pool;
  UeContext context;

  template <class Predicate>
  SessionSet sessions_where(const Predicate& holds) const {
    SessionSet ids;
    for (const SessionContext& session : pool.get(context.sessions)) {
      if (holds(session)) ids.insert(session.request.id);
    }
    return ids;
  }
  /// The sessions that are in one of these states.
  SessionSet sessions_in(fsm::States states) const;
  SessionSet emergency_sessions() const;
  /// Those with a request that waits for nothing but a connection.
  SessionSet unsent_sessions() const;
  /// The established sessions on which data waits.
  SessionSet sessions_with_data() const {
    return context.service.waiting & sessions_in({SessionState::active});
  }
  /// Those of them for which the UE has yet to ask.
  SessionSet uplink_data_status() const {
    return sessions_with_data() - context.connection.bearers - context.service.asked;
  }
  SessionSet pdu_session_status() const;

  /// Whether anything but data waits for a connection.
  bool has_signalling() const {
    return context.service.signalling || !context.messages.empty() || !unsent_sessions().empty() ||
           context.deregistration.state == DeregistrationState::wanted;
  }
  bool in_emergency() const {
    return context.registration.emergency || !emergency_sessions().empty();
  }
  bool has_usim() const { return !config.without_usim && !context.restrictions.usim_invalid; }
  /// Whether a protected message can be sent now.
  bool is_secure() const {
    return context.connection.state == ConnectionState::connected &&
           context.security.exchange.state == ExchangeState::secure;
  }
  bool has_null_integrity() const {
    return context.security.current &&
           context.security.current->integrity == security::IntegrityAlgorithm::nia0;
  }

  security::System system() const {
    return context.connection.cell ? context.connection.cell->system : security::System::five_gs;
  }
  bool in_eps() const { return system() == security::System::eps; }
  std::span<const BearerContext> eps_bearers() const;
  SessionSet eps_bearer_status() const;
  SessionSet eps_bearers_of(std::uint8_t session) const;
  Opt<std::uint8_t> default_bearer_of(std::uint8_t session) const;
  MoveState move() const { return context.eps ? pool.get(context.eps)->move : MoveState::settled; }
  /// Whether the connection has come from the other system, and has no secure exchange here yet.
  bool has_just_arrived() const {
    return move() == MoveState::arrived && context.security.exchange.radio && !is_secure();
  }
};

struct UeStep {
  UeStep(fsm::Step& running, Device& whole)
      : step(running), device(whole), config(whole.config), ue(whole.context) {}

  fsm::Party party() const {
    return config.supi.empty() ? fsm::Party() : fsm::Party{.supi = config.supi};
  }
  void discard(std::string_view reason) const { step.discard(party(), reason); }
  template <class Command>
  void refuse(const Command& command, std::string_view reason) const {
    step.refuse(party(), fsm::trigger(command), reason);
  }
  void start(fsm::Timer& timer, fsm::Duration length) const { timer.start(step.now, length); }
  bool in_eps() const { return device.in_eps(); }
  /// A timer's length in the system that the UE is in.
  fsm::Duration either(fsm::Duration in_5gs, fsm::Duration in_eps) const {
    return device.in_eps() ? in_eps : in_5gs;
  }
  EpsContext& eps() const { return device.pool.make(ue.eps); }

  fsm::Step& step;
  Device& device;
  const Config& config;
  UeContext& ue;
  /// The NAS message at hand as it arrived, and whether it has passed its integrity check.
  Bytes wire{};
  bool verified = false;
  /// The UE has been paged in this step, and has yet to answer.
  bool paged = false;
  /// The ESM message at hand came in an Attach Accept.
  bool completes_attach = false;
};

struct SessionStep : UeStep {
  std::uint8_t id() const { return context.request.id; }

  SessionContext& context;
};

extern const fsm::Procedure connection_control;
extern const fsm::Procedure registration;
extern const fsm::Procedure identification;
extern const fsm::Procedure authentication;
extern const fsm::Procedure security_mode;
extern const fsm::Procedure service_request;
extern const fsm::Procedure configuration_update;
extern const fsm::Procedure ue_deregistration;
extern const fsm::Procedure network_deregistration;
extern const fsm::Procedure nas_transport;
extern const fsm::Procedure session_establishment;
extern const fsm::Procedure session_modification;
extern const fsm::Procedure session_release;
extern const fsm::Procedure attach;
extern const fsm::Procedure tracking_area_update;
extern const fsm::Procedure pdn_connectivity;
extern const fsm::Procedure pdn_disconnection;
extern const fsm::Procedure eps_bearer_control;
extern const fsm::Procedure system_change;

inline constexpr const fsm::Procedure* all_procedures[] = {
    &connection_control,     &registration,
    &identification,         &authentication,
    &security_mode,          &service_request,
    &configuration_update,   &ue_deregistration,
    &network_deregistration, &nas_transport,
    &session_establishment,  &session_modification,
    &session_release,        &attach,
    &tracking_area_update,   &pdn_connectivity,
    &pdn_disconnection,      &eps_bearer_control,
    &system_change};

/// The length of a GPRS timer. None if it is absent or deactivated.
template <class Timer>
Opt<fsm::Duration> length_of(const Opt<Timer>& timer) {
  const Opt<std::uint32_t> length = timer ? nas5gs::to_seconds(*timer) : Opt<std::uint32_t>();
  return length ? Opt<fsm::Duration>(fsm::seconds(*length)) : Opt<fsm::Duration>();
}

/// From either system's IE.
template <class Selected>
security::Algorithms to_algorithms(const Selected& selected) {
  return {static_cast<security::CipheringAlgorithm>(selected.ciphering),
          static_cast<security::IntegrityAlgorithm>(selected.integrity)};
}

/// Empty if nothing is stored. It borrows from the arena alone.
template <class Value>
Value decode_stored(const Pool& pool, PooledBytes stored, Arena& arena) {
  if (stored.empty()) return {};
  const auto decoded = decode<Value>(arena.copy(pool.get(stored)), arena);
  return decoded ? *decoded : Value();
}

// engine.cpp

/// Gives a trigger to each mobility procedure, and runs the signals that follow. False if none
/// took it.
bool run_procedures(UeStep& scope, AnyValue trigger);
/// The same for one session's procedure.
bool run_session(UeStep& scope, std::uint8_t id, AnyValue trigger);
void run_signals(UeStep& scope);
void fire_timers(UeStep& scope);
Opt<fsm::Time> earliest_deadline(const Device& device);
/// Whether the UE has a cell that it may use.
bool has_service(const Device& device);
/// Whether a procedure that has a row for this message is there, in whatever state.
bool is_implemented(AnyValue message);
/// Starts whatever the UE's wishes call for and its state allows. Every input ends with this.
void pursue_wishes(UeStep& scope);

// connection.cpp

/// Keeps the UE from using its present cell for a time.
void bar_cell(UeStep& scope);
/// Derives NHs until the chain has this count. False if it had it already.
bool advance_chain(security::Provider& crypto, const security::NasContext& context, RadioKeys& keys,
                   std::uint8_t ncc);
/// Tells the host if the sessions that have a radio bearer change.
void set_bearers(UeStep& scope, const SessionSet& bearers);
/// Why the UE sets up a connection, if neither an emergency nor paging outranks `usual`.
radio::EstablishmentCause establishment_cause(const UeStep& scope, radio::EstablishmentCause usual);

// packets.cpp

void carry_uplink(UeStep& scope, const user_plane::PacketReceived& command);
void carry_downlink(UeStep& scope, fsm::PeerId gnb, const user_plane::RadioPacket& carried);

// protection.cpp

/// Whether the bytes begin as a plain 5GMM message does.
inline bool has_mm_header(Bytes bytes) {
  return bytes.size() >= 3 && bytes[0] == 0x7e && bytes[1] == 0;
}

/// What clause 7 says of a message. One of an undefined type proceeds, to be offered to the host.
template <class Pdu>
nas_common::Verdict<Pdu> judge(UeStep& scope, Bytes plain, const fsm::Received& received) {
  const auto verdict = check(plain, scope.step.as_decoded<Pdu>(received), nas_common::Receiver::ue,
                             scope.step.arena);
  if (!verdict) return {.action = error_rules::Action::discard};
  const bool undefined = nas5gs::MmCause{verdict->cause} ==
                         nas5gs::MmCause::message_type_non_existent_or_not_implemented;
  return received && undefined ? nas_common::Verdict<Pdu>() : *verdict;
}

/// Checks and deciphers a downlink message, and gives it to the procedures.
void receive_nas(UeStep& scope, Bytes wire);
/// Sends a plain message under the header type that is given, or else the connection's.
void send_plain(UeStep& scope, Bytes plain, Opt<security::HeaderType> type = {});

template <Record Message>
void send_nas(UeStep& scope, const Message& message) {
  send_plain(scope, scope.step.encode(scope.party(), message));
}

/// Keeps the request, and sends it if there is a connection. Otherwise it returns what the NAS
/// message container must hold, which is empty without a security context.
Opt<Bytes> begin_request(UeStep& scope, Bytes whole);
void connect(UeStep& scope, Bytes initial, radio::EstablishmentCause cause);
/// Sends a request that needs no container, on a new connection if there is none.
void send_initial(UeStep& scope, Bytes plain);
/// The same for an Attach or a Tracking Area Update Request.
void send_unciphered(UeStep& scope, Bytes plain);
/// The Service Request of EPS, which is only ever a connection's first message.
void send_short_request(UeStep& scope, radio::EstablishmentCause cause);

/// Sends a Registration or Service Request; from idle mode, as TS 24.501 §4.4.6 has it.
template <Record Message>
void send_request(UeStep& scope, const Message& whole, Message cleartext,
                  radio::EstablishmentCause cause) {
  const Opt<Bytes> container = begin_request(scope, scope.step.encode(scope.party(), whole));
  if (!container) return;
  if (!container->empty()) cleartext.nas_message_container = Encoded<nas5gs::Pdu>(*container);
  connect(scope, scope.step.encode(scope.party(), cleartext), cause);
}

nas5gs::KeySetIdentifier current_ngksi(const UeContext& ue);

// authentication.cpp

/// The partial context that an EAP-Success gives, if it follows an accepted EAP-AKA' challenge.
Opt<security::NasContext> context_from_eap(UeStep& scope, Bytes eap_message, Bytes abba,
                                           std::uint8_t ngksi);

// identification.cpp

/// The GUTI, or else the SUCI, or without a USIM the IMEI. It borrows from the context.
nas5gs::MobileIdentity own_identity(UeStep& scope);
/// The stored SUCI, or a fresh one. None without a USIM.
Opt<Suci> own_suci(UeStep& scope);
void forget_suci(UeContext& ue);

// registration.cpp

/// What a Registration, Attach or Tracking Area Update Reject says.
struct Rejection {
  nas5gs::MmCause cause{};
  Opt<nas5gs::GprsTimer> t3346_value{};
  Opt<nas5gs::GprsTimer> t3502_value{};
  Opt<nas5gs::RejectedNssai> rejected_nssai{};
};

/// The steps that every kind of registration has. Each returns the next state.
RegistrationState begin_attempt(UeStep& scope);
RegistrationState report_success(UeStep& scope);
RegistrationState obey_rejection(UeStep& scope, const Rejection& reject);
/// The first step in taking an Accept.
void end_attempts(UeStep& scope);
/// The length of T3510, T3410 or T3430, whichever guards the present attempt.
fsm::Duration attempt_guard(const UeStep& scope);
/// The length of T3502 or T3402.
fsm::Duration long_retry(const UeStep& scope);

bool in_area(const Registration& registered, const Tai& tai);
bool is_initial(const Registration& registered);
void reset_attempts(Registration& registered);
void forget_identity(UeContext& ue);
/// Forgets the slices and timers of the PLMN that the UE has left.
void leave_plmn(UeContext& ue);
/// Ends the registration and its sessions. The result is `next`, unless the UE was leaving anyway
/// or was registered for an emergency.
RegistrationState deregister(UeStep& scope, RegistrationState next, bool renew_sessions = false);
/// Ends it without a word, and starts again with the same sessions unless the UE was leaving.
RegistrationState register_anew(UeStep& scope);

// rejects.cpp

/// The 5GMM cause that does to the UE what this one does in the system that it is in.
nas5gs::MmCause effect_of(const UeStep& scope, nas5gs::MmCause cause);
bool is_forbidden(const Device& device, const Tai& tai);
/// Starts T3346, if the cause is congestion and the value is one to obey.
bool back_off(UeStep& scope, nas5gs::MmCause cause, const Opt<nas5gs::GprsTimer>& t3346);
/// Obeys a cause that disables the USIM or forbids the place. None for any other. `updating` is
/// for a reject that may leave the UE registered.
Opt<RegistrationState> obey_restriction(UeStep& scope, nas5gs::MmCause cause, bool updating);
/// After a Registration Accept, unprotected rejects are counted anew.
void reset_reject_counters(UeStep& scope);
void lift_provisional_restrictions(UeStep& scope);
void lift_all_restrictions(UeStep& scope);

// slices.cpp

SmallList<Snssai, 8> requested_slices(const Device& device);
/// Each list replaces the stored one if it is there, but rejected slices add up.
void take_slices(Slices& slices, const Opt<nas5gs::Nssai>& configured,
                 const Opt<nas5gs::Nssai>& allowed, const Opt<nas5gs::RejectedNssai>& rejected);
/// Forgets what held only in the registration area that the UE has left.
void leave_slices(Slices& slices);
bool is_rejected(const Slices& slices, const Snssai& slice);

// service.cpp

/// Stops waiting on the sessions that an Accept says were not reactivated.
void take_reactivation_result(UeStep& scope, const Opt<SessionSet>& failed,
                              const Opt<nas5gs::ReactivationErrorCauses>& causes);

// nas_transport.cpp

void send_to_smf(UeStep& scope, std::uint8_t id, Bytes message, nas5gs::UlNasTransport transport);

template <Record Message>
void send_sm(UeStep& scope, const Message& message, const nas5gs::UlNasTransport& transport = {}) {
  send_to_smf(scope, message.pdu_session_id, scope.step.encode(scope.party(), message), transport);
}

void drop_messages(UeStep& scope, std::string_view reason);

// sm_routing.cpp

/// Takes a 5GSM message to its session, or answers as TS 24.501 clause 7 says.
void receive_sm(UeStep& scope, const nas5gs::DlNasTransport& transport);

// session.cpp

SessionContext* find_session(Device& device, std::uint8_t id);
Session describe(const Device& device, const SessionContext& context, Arena& arena);
void add_session(UeStep& scope, const EstablishSession& command);
void end_sessions(UeStep& scope, const SessionSet& ids, Opt<nas5gs::MmCause> cause = {});
/// Ends the established sessions that the network does not have.
void take_session_status(UeStep& scope, const Opt<SessionSet>& status);
List<nas5gs::UplinkPcoItem> dns_requests(nas5gs::PduSessionType type, Arena& arena);
void take_ambr(Grant& grant, const nas5gs::SessionAmbr& ambr);
void take_options(SessionStep& scope, const Opt<Encoded<nas5gs::DownlinkPco>>& options);
std::uint8_t allocate_pti(UeStep& scope);
bool is_in_use(const Device& device, std::uint8_t pti);
inline bool is_being_released(const SessionContext& session) {
  return is_one_of(session.procedure,
                   {SessionProcedure::release_wanted, SessionProcedure::release_requested});
}
/// Frees what a modification or a release holds.
SessionProcedure end_transaction(SessionStep& scope);

// session_release.cpp

SessionProcedure want_release(SessionStep& scope, nas5gs::SmCause cause);
bool is_completed_release(const Device& device, std::uint8_t id, std::uint8_t pti);
void forget_completed_release(UeStep& scope, std::uint8_t id);

// qos.cpp

struct QosVerdict {
  enum class Action : std::uint8_t { accept, repair, reject, release };

  Action action = Action::accept;
  nas5gs::SmCause cause{};
  /// For a repair: what the UE must ask the network to delete. They borrow from the arena.
  ModifySession deletions{};
};

/// Checks an Accept's or a command's QoS, and keeps the result unless it is to be rejected or the
/// session released.
QosVerdict take_qos(SessionStep& scope, const Opt<Encoded<nas5gs::QosRules>>& rules,
                    const Opt<Encoded<nas5gs::QosFlowDescriptions>>& flows, bool establishing);
/// Encodes the lists as the values of their IEs. If that fails, nothing changes.
Status store_qos(Pool& pool, const ModifySession& lists, PooledBytes& rules, PooledBytes& flows);
List<nas5gs::QosRule> stored_rules(const Pool& pool, const Grant& grant, Arena& arena);
/// The largest number, for a rate that is larger still.
std::uint64_t bits_per_second(nas5gs::ScaledBitRate rate);
void describe_qos(const Pool& pool, const Grant& grant, Session& session, Arena& arena);

// session_modification.cpp

/// Starts the release or the modification that a verdict calls for, if any.
SessionProcedure follow_verdict(SessionStep& scope, const QosVerdict& verdict);

// back_off.cpp

/// What a reject, a Release Command or a returned request says of trying again.
struct Refusal {
  nas5gs::SmCause cause{};
  Opt<nas5gs::GprsTimer3> timer{};
  Opt<nas5gs::CongestionReattemptIndicator> indicator{};
  /// Whose timer a cause other than congestion starts. None for a Release Command.
  Opt<BackOffTimer> procedure{};
};

void start_back_off(UeStep& scope, const EstablishSession& request, const Refusal& refusal);
/// Whether the session's next request must wait.
bool is_held_back(const Device& device, const SessionContext& session);
/// Stops T3396, T3584 and T3585 for requests like this one.
void end_congestion(UeStep& scope, const EstablishSession& request);
void end_all_congestion(UeStep& scope);
void end_expired_back_offs(UeStep& scope);
/// Only timers for congestion outlast switching off.
void end_back_offs_at_switch_off(UeStep& scope);

// eps_messages.cpp

/// Whether the bytes begin as a plain EMM or ESM message does.
bool has_eps_header(Bytes plain);
/// Whether an EPS network may send it before secure exchange is established.
bool may_come_early_in_eps(AnyValue message);
void deliver_in_eps(UeStep& scope, Bytes plain, const fsm::Received& received);

// pdn_connectivity.cpp

/// False while back-off timers hold back every PDN that an attach could ask for.
bool has_pdn_to_attach_with(const Device& device);

// eps_bearers.cpp

EpsBearer describe(const Pool& pool, const BearerContext& bearer, Arena& arena);
void drop_eps_bearers(UeStep& scope, std::uint8_t session);
/// Ends the bearers that the radio has left out, and an attachment that has none left.
void review_eps_bearers(UeStep& scope);

// system_change.cpp

/// Whether the UE would take its sessions along, if it changed its system now.
bool can_change_system(const Device& device);
/// Adds what a Registration Request says of a move from EPS.
void describe_move(UeStep& scope, nas5gs::RegistrationRequest& cleartext,
                   nas5gs::RegistrationRequest& whole);

// mapped_keys.cpp

/// The partial context that the latest Registration Request of a UE that leaves EPS has prepared.
Opt<security::NasContext> context_mapped_from_eps(UeStep& scope);
/// Takes the target system's keys into use, up to the first of the access stratum. If the NAS
/// container does not verify, it is false and changes nothing.
bool map_keys_in_handover(UeStep& scope, Bytes container);

// mapped_bearers.cpp

/// Follows any change of a PDU session's QoS.
void take_mapped_bearers(SessionStep& scope,
                         const Opt<Encoded<nas5gs::MappedEpsBearerContexts>>& contexts);
/// Takes the slice and the SSC mode from the command that first maps a session that came from EPS.
void take_late_mapping(SessionStep& scope, const nas5gs::PduSessionModificationCommand& command);

// tft.cpp

List<nas_common::TftPacketFilter> stored_filters(const Pool& pool, const BearerContext& bearer,
                                                 Arena& arena);

}  // namespace n1n2::ue::detail
