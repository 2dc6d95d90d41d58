// The AMF's transition tables, and what their files offer each other.
#pragma once

#include "step.h"

namespace n1n2::amf::detail {

// Of a gNB.
extern const fsm::Procedure ng_setup;
extern const fsm::Procedure ng_reset;
extern const fsm::Procedure amf_configuration;
// Of a connection.
extern const fsm::Procedure connection_admission;
extern const fsm::Procedure connection_release;
extern const fsm::Procedure resource_setup;
// Of a session.
extern const fsm::Procedure session_relay;
extern const fsm::Procedure user_plane;
// Of a UE.
extern const fsm::Procedure registration;
extern const fsm::Procedure identification;
extern const fsm::Procedure authentication;
extern const fsm::Procedure security_mode;
extern const fsm::Procedure subscription;
extern const fsm::Procedure admission;
extern const fsm::Procedure guti_allocation;
extern const fsm::Procedure configuration_update;
extern const fsm::Procedure deregistration;
extern const fsm::Procedure reachability;
extern const fsm::Procedure paging;
extern const fsm::Procedure service_request;
extern const fsm::Procedure session_activation;
extern const fsm::Procedure handover;
extern const fsm::Procedure path_switch;
extern const fsm::Procedure arrival;
extern const fsm::Procedure departure;
extern const fsm::Procedure supi_claim;
extern const fsm::Procedure hand_out;
// Of a UE's EPS record.
extern const fsm::Procedure eps_entry;
extern const fsm::Procedure eps_exit;

// amf.cpp

/// Whether any table has a row for it.
bool is_handled(const reflect::Type& trigger);

// config.cpp

/// None unless NAS has a unit that holds the length exactly.
Opt<nas::GprsTimer> to_gprs_timer(fsm::Duration length);
Opt<nas::GprsTimer3> to_gprs_timer_3(fsm::Duration length);

// router.cpp

/// The SUPI by which a call or a command names its UE.
Opt<Supi> supi_named_by(const fsm::Input& input);
/// The GUTI in an initial NAS message. `own` supplies what a 5G-S-TMSI leaves out.
Opt<Guti> guti_named_by(AnyValue message, const Guami& own);
/// The AMF UE NGAP ID of the connection that a message is about.
Opt<ConnectionId> connection_named_by(const ngap::Routing& routing);

// commands.cpp

/// False if it is none of ours.
bool obey(fsm::Step& step, Node& amf, const fsm::Input& command);

// calls_in.cpp

void receive_call(fsm::Step& step, Node& amf, const fsm::CallReceived& call);

// n2.cpp

void receive_ngap(GnbStep& gnb, const fsm::BytesReceived& input);
/// Releases locally whichever of the gNB's connections has either of the IDs.
void lose(GnbStep& gnb, const ngap::UeIds& ids);
/// Releases every connection of a gNB locally.
void lose_connections(GnbStep& gnb);
/// False, after an Error Indication, if the gNB already has a connection with this ID.
bool is_new_ran_id(GnbStep& gnb, std::uint16_t stream, std::uint32_t ran_id);

/// Does nothing for none.
void send(GnbStep& gnb, std::uint16_t stream, const ngap::Pdu& message);
template <Record Message>
void send(GnbStep& gnb, std::uint16_t stream, const Message& message) {
  send(gnb, stream, ngap::Pdu(message));
}

template <Record Message>
void send(UeStep& s, fsm::LinkId link, std::uint16_t stream, const Message& message) {
  const Gnb* gnb = s.amf.gnbs.find(link);
  if (gnb == nullptr || gnb->state != GnbState::set_up) return;
  s.step.send({.link = link, .supi = s.party().supi}, stream, message, gnb->plmn_in_nas_order);
}

/// Fills in the connection's two IDs, in the caller's own message, since some are large.
template <Record Message>
void send(UeStep& s, const Connection& connection, Message&& message) {
  if constexpr (requires { message.amf_ue_ngap_id; }) message.amf_ue_ngap_id = connection.id;
  if constexpr (requires { message.ran_ue_ngap_id; })
    message.ran_ue_ngap_id = *connection.ran_ue_ngap_id;
  send(s, connection.link, connection.stream, message);
}

inline void report(GnbStep& gnb, GnbChange change) {
  if (gnb.speaks) gnb.step.emit(GnbChanged{gnb.self.id, change});
}

inline ngap::Cause radio_cause(ngap::CauseRadioNetwork cause) {
  return ngap::Cause::radio_network(cause);
}

// ng_setup.cpp

/// Empty if it is too long to be one that we keep.
RanNodeId node_id_of(const ngap::GlobalRanNodeId& id);

// amf_configuration.cpp

Text name_of(const Node& amf);
bool is_amf_name(std::string_view name);
std::uint8_t capacity_of(const Node& amf);
/// Sends Overload Start or Overload Stop, as the AMF is now.
void tell_load(GnbStep& gnb);
/// The T3346 with which the UE's request is to be rejected, if any.
Opt<fsm::Duration> congestion_for(const UeStep& s);

// pressure.cpp

/// False at the gNB's limit, which it is then told of.
bool takes_connection(GnbStep& gnb);
void review_crowding(GnbStep& gnb);
/// Whether there is room for a UE that has yet to prove who it is.
bool takes_stranger(const GnbStep& gnb, const Connection& connection);
/// Answers the initial NAS message of one for which there is none.
void shed(GnbStep& gnb, std::uint16_t stream, const Connection& connection, AnyValue message);

// store.cpp

Status check_store(const Config& config);
/// At the end of a step.
void commit(UeStep& s);
void drop_ue(fsm::Step& step, Node& amf, const DropUe& command);

// connection_admission.cpp

void open_connection(GnbStep& gnb, std::uint16_t stream, const ngap::InitialUeMessage& message);
void turn_away(GnbStep& gnb, std::uint16_t stream, const Connection& connection);
/// Keeps the message until the store has been asked for its UE.
void seek(GnbStep& gnb, std::uint16_t stream, const Connection& connection, Bytes nas,
          const Guti& guti);
void tell(fsm::Step& step, Node& amf, Applicant& applicant, AnyValue trigger);
/// Those of a gNB with this ID, or all of them.
void forget_applicants(GnbStep& gnb, const Opt<std::uint32_t>& ran_id);

// connection_release.cpp

Release release_for(const ngap::Cause& cause);
ngap::Cause cause_in(UeStep& s, const EncodedCause& encoded);
/// Gives up the oldest connections that are being released, if the UE has too many.
void limit_connections(UeStep& s);
/// Releases all but the serving connection, because the UE has turned up elsewhere.
void release_old_connections(UeStep& s);
/// Releases them all.
void stop_serving(UeStep& s);
/// Whether no gNB serves the UE, or is yet to answer a release in time.
bool is_released(const UeStep& s);
void release_serving(UeStep& s, ngap::CauseNas cause);

// resource_setup.cpp

ngap::UeSecurityCapabilities ran_capabilities(const Ue& ue);
ngap::UeAggregateMaximumBitRate ran_ambr(const Ue& ue);
ngap::AllowedNssai ran_slices(UeStep& s);
/// Sends a protected NAS message on the serving connection, and with it sets up the UE's context
/// at the gNB and the sessions that are `ready`.
void send_with_resources(UeStep& s, Bytes nas);
/// Each is for one session on the serving connection. `nas` is protected, or empty.
void send_session_setup(UeStep& s, const Session& session, Bytes transfer, Bytes nas);
void send_session_modify(UeStep& s, std::uint8_t id, Bytes transfer, Bytes nas);
/// Without a transfer from the SMF, the AMF writes one.
void send_session_release(UeStep& s, std::uint8_t id, Bytes transfer = {}, Bytes nas = {});

// move.cpp

Move& move_of(UeStep& s);
/// Whether a handover of either kind can start from this connection.
bool can_move(const UeStep& s, const Connection& source);
void begin_move(UeStep& s, const Connection& source, fsm::LinkId target_link);
Connection& add_target(UeStep& s, const Tai& tai, const Opt<std::uint32_t>& ran_id);
/// Whether the session has its tunnel at the source, and can go along.
bool is_movable(UeStep& s, const Session* session);
/// Whether the source still serves the UE, and the target, if there is one yet, still awaits it.
bool is_intact(UeStep& s);
/// A leg counts as failed until its SMF says otherwise. Null if the session has one.
Leg* add_leg(UeStep& s, std::uint8_t session);
void fail_leg(UeStep& s, Leg& leg);
void await_smfs(UeStep& s);
/// Keeps the SMF's transfer if it is of one of these types.
void note_answer(UeStep& s, const LegAnswered& answer, services::N2SmInfoType success,
                 services::N2SmInfoType failure);
/// Whether an SMF is yet to answer. The leg of a session that has gone fails.
bool legs_wait(UeStep& s);
/// Those that have not failed.
SessionSet moving_sessions(UeStep& s);
/// Derives the target's NH (TS 33.501 §6.9.2.3.2 and §6.9.2.3.3).
ngap::SecurityContext next_hop(UeStep& s);
/// The connection's latest NH, which at first is one that no gNB is ever given.
void start_key_chain(UeStep& s, Connection& connection);
/// The target serves the UE from now on.
void arrive(UeStep& s);
void end_move(UeStep& s, HandoverKind kind, HandoverOutcome outcome);

/// An item for each leg that has failed, or for each that has not. Where the SMF has given no
/// reason for a failure, the AMF does.
template <class Item, class Transfer>
List<Item> items_of_legs(UeStep& s, bool failed, Encoded<Transfer> Item::* transfer) {
  List<Item> items;
  for (const Leg& leg : s.pool.get(move_of(s).legs)) {
    if (leg.failed != failed) continue;
    Item item = {.pdu_session_id = leg.session};
    item.*transfer = s.bytes(leg.transfer);
    if constexpr (requires { Transfer::cause; }) {
      if (leg.transfer.empty()) {
        item.*transfer = s.step.arena.keep(Transfer{
            .cause = radio_cause(ngap::CauseRadioNetwork::release_due_to_5gc_generated_reason)});
      }
    }
    items.append(s.step.arena, item);
  }
  return items;
}

template <class T>
Opt<T> unless_empty(const T& list) {
  return list.empty() ? Opt<T>() : Opt<T>(list);
}

// handover.cpp

/// None unless a gNB with this ID is set up.
Opt<fsm::LinkId> link_of(const Node& amf, const ngap::GlobalRanNodeId& node);

// path_switch.cpp

void receive_path_switch(GnbStep& gnb, std::uint16_t stream,
                         const ngap::PathSwitchRequest& request);

// nas_transport.cpp

void receive_initial_nas(GnbStep& gnb, std::uint16_t stream, const Connection& connection,
                         Bytes wire, bool sought = false);
void receive_nas(UeStep& s, Bytes wire);
/// The whole of an initial message whose MAC has been verified: its container, deciphered, or
/// else itself (TS 24.501 §4.4.6).
fsm::Received open_initial_message(UeStep& s, const fsm::Received& outer, std::uint32_t count);

template <Record Message>
Bytes encode_nas(UeStep& s, const Message& message) {
  return s.step.encode(s.party(), message);
}
/// Protects a message as the serving connection requires. Empty if that cannot be done.
Bytes protect(UeStep& s, Bytes plain, bool new_context = false);
void send_protected_nas(UeStep& s, Bytes wire);
void send_nas(UeStep& s, Bytes plain, bool new_context = false);
/// A DL NAS Transport with a 5GSM message in it, in plain form. Empty for none.
Bytes wrap_session_message(UeStep& s, std::uint8_t id, Bytes message);

/// Keeps a message that has been sent, and starts its timer.
void await_answer(UeStep& s, Bytes plain, fsm::Duration interval, bool new_context = false);
void stop_awaiting(UeStep& s);
/// Sends it again after an expiry. False when it has been sent often enough.
bool retransmit(UeStep& s);

// nas_dispatch.cpp

void deliver_nas(UeStep& s, const fsm::Received& received);

// agenda.cpp

/// Those whose SMF waits for the UE to be reached.
SessionSet awaited_sessions(const UeStep& s);
/// Whether a message for the UE or its gNB can go now.
bool can_deliver(const UeStep& s);
/// Keeps something until it can be delivered. False if too much is waiting.
bool deliver_later(UeStep& s, std::uint8_t session, std::uint64_t reference, Bytes nas,
                   const Opt<services::N2SmInfo>& n2 = {});
void drop_waiting(UeStep& s, std::uint8_t session);
/// Tells the host and the SMFs that nothing which waits will be delivered.
void fail_waiting(UeStep& s);
void start_what_is_due(UeStep& s);

// calls.cpp

/// Whether an SMF takes the added members of the calls, and so has a guard.
bool is_extended(const Config& config, fsm::PeerId smf);
fsm::Token token_for(UeId ue, std::uint8_t session, std::uint64_t count);
UeId ue_of(fsm::Token token);
/// Starts or repeats a call: gives it a token if it has none, and runs its timer.
fsm::Token start_call(UeStep& s, Call& call);
/// The call of the 5GMM procedures, of which there is one at a time.
fsm::Token start_call(UeStep& s);
void end_call(UeStep& s);
bool may_call_again(const UeStep& s, const Call& call);
/// A server's fault may pass, so it counts as an expiry of the call's timer. False if the answer
/// is another, or the attempts are used up.
bool is_worth_repeating(const UeStep& s, Call& call, const fsm::Response& response);
void receive_reply(fsm::Step& step, Node& amf, const fsm::ReplyReceived& reply);

template <Record Question>
void ask_policy(UeStep& s, Call& call, const Question& question) {
  call = {.token = token_for(s.ue.id, 0, ++s.ue.serial), .is_policy = true};
  call.guard.start(s.step.now, s.config.policy.patience);
  s.step.call(s.config.policy.peer, call.token, question);
}
/// Reports that the host has not decided. True if the proposal is to stand.
bool falls_back(fsm::Step& step, const Config& config, const Opt<Supi>& supi, Text decision,
                PolicyFault fault);

// session_updates.cpp

/// Queues something for a session's SMF, and returns its sequence number.
std::uint64_t queue_update(UeStep& s, Session& session, UpdateKind kind, Bytes payload = {},
                           const Opt<services::N2SmInfoType>& n2_type = {});
/// Whether the session takes an update that a peer could ask for without end.
bool has_room(const Session& session);
void drop_updates(UeStep& s, Session& session);
/// Sends each session's first update, if it is not in flight: one call for each SMF and kind.
void send_updates(UeStep& s);
void answer_sessions(UeStep& s, const fsm::ReplyReceived& reply);
void session_call_expired(UeStep& s, Session& session);

// session_relay.cpp

void route_session_message(UeStep& s, const nas::UlNasTransport& transport);
/// Moves the UE's other sessions in memory.
Session& add_session(UeStep& s, std::uint8_t id, fsm::PeerId smf, const Snssai& slice,
                     const Dnn& dnn);
/// Has its SMF release a session that came from a context which is gone.
void release_orphan(UeStep& s, const SessionRecord& record);
Dnn dnn_in(const UeStep& s, PooledBytes labels);
/// Has their SMFs release the sessions whose slice the UE may no longer use.
void release_disallowed_sessions(UeStep& s);
bool is_allowed(const UeStep& s, const Session& session);
bool has_emergency_session(const UeStep& s);

// user_plane.cpp

/// Whether the serving gNB has resources for it, or has been asked for them.
bool has_resources(const UeStep& s, const Session& session);

// session_activation.cpp

/// What an Accept tells the UE about its sessions (TS 24.501 §5.6.1.4.1).
struct SessionOutcome {
  Opt<SessionSet> status;
  Opt<SessionSet> failed;
  Opt<nas::ReactivationErrorCauses> causes;
};
SessionOutcome session_outcome(UeStep& s);

// registration_messages.cpp

/// A context borrows nothing, so it keeps the request encoded, as the hooks left it.
Bytes bytes_of(UeStep& s, const nas::RegistrationRequest& request);
/// It lasts for the step.
const nas::RegistrationRequest& kept_request(UeStep& s);
/// Any type that is not defined reads as initial (TS 24.501 §9.11.3.7).
nas::RegistrationKind kind_of(const nas::RegistrationRequest& request);
bool is_update(const nas::RegistrationRequest& request);
/// Whether the UE is, or asks to be, registered for emergency services only.
bool is_emergency(const UeStep& s, const nas::RegistrationRequest& request);
/// In plain form.
Bytes make_accept(UeStep& s, const nas::RegistrationRequest& request);
Bytes make_reject(UeStep& s, const Failed& failure);

// admission.cpp

/// Those of `wanted` that are subscribed and served here; failing any, the defaults.
Slices allowed_of(const UeStep& s, std::span<const Snssai> wanted);

// subscription.cpp

void leave_udm(UeStep& s);
void take_notice(UeStep& s, services::DeregistrationReason reason);

// configuration_update.cpp

/// Changes the allowed slices outside a registration.
void change_slices(UeStep& s, const Slices& allowed);

// deregistration.cpp

/// Whether a registration ends the deregistration that we have begun (TS 24.501 §5.5.2.3.5 d, e).
bool overrules_deregistration(UeStep& s, const nas::RegistrationRequest& request);
/// Ends the registration here, with the sessions and the connection, and tells the UE nothing.
void deregister_locally(UeStep& s, DeregistrationReason reason);
/// The same for a UE whose sessions and connections are another's business.
void forget_registration(UeStep& s);

// reachability.cpp

/// A UE that has been told to back off may stay silent for that long.
void allow_for_back_off(UeStep& s, fsm::Duration back_off);

// arrival.cpp

const AmfPeer& old_amf(UeStep& s);

// hand_out.cpp

/// Without a word to the SMFs or the UDM, for whom the UE is still this AMF's.
void forget_silently(UeStep& s);
/// The longest that a UE's procedures and calls take to end.
fsm::Duration settling_time(const Config& config);

// identity.cpp

/// Whether another context has a fresher proof of this SUPI, so that what we have just heard is
/// stale: the UE has moved on, and holds other keys.
bool is_overtaken(const UeStep& s, const Supi& supi, Proof proof);
/// Gives the context its proven SUPI, and takes over the sessions and the connections of any
/// other context of this shard that had it.
void claim_supi(UeStep& s, const Supi& supi, Proof proof);
/// No IMSI has the country code 000.
Supi stand_in_supi(const Ue& ue);
void assign_tmsi(UeStep& s, std::uint32_t tmsi);
void forget_old_tmsi(UeStep& s);
Guti guti_of(const UeStep& s);

// supi_claim.cpp

/// Passes an input on if it names a SUPI that another shard holds.
bool passes_on(fsm::Step& step, const Node& amf, const fsm::Input& input);
/// False if it is not from another shard.
bool receive_from_shard(fsm::Step& step, Node& amf, const fsm::Input& input);
void unclaim(UeStep& s);

// n26.cpp

Status check_n26(const Config& config);
/// Takes what belongs to a link of N26, and gives a Tick to the requests there. False for all else.
bool receive_n26(fsm::Step& step, Node& amf, const fsm::Input& input);
/// Null unless the request is an update under a GUTI that is mapped from one of our MMEs'.
const MmePeer* mme_named_by(const Config& config, const nas::RegistrationRequest& request);
/// Gives the UE its EPS record if it can use S1 mode.
void offer_eps_algorithms(UeStep& s, nas::SecurityModeCommand& command);
/// Gives a trigger to the procedures of the UE's EPS record, which it makes if there is none.
bool tell_eps(UeStep& outer, AnyValue trigger);
/// These are only for a UE that has the record.
void note_return(UeStep& s, AnyValue initial_message);
void fire_eps_timers(UeStep& outer);
bool answer_parts(UeStep& outer, const fsm::ReplyReceived& reply);
void consider_eps(Opt<fsm::Time>& earliest, const Eps& eps, const Pool& pool);
void inherit_eps(UeStep& s, UeStep& old);

// eps_sessions.cpp, for a UE that has an EPS record

SessionSet ebis_in_use(const Ue& ue, const Pool& pool);
void free_ebis(UeStep& outer, std::uint8_t session);
services::EbisAssigned assign_ebis(UeStep& outer, const services::AssignEbis& call);
void add_eps_outcome(UeStep& outer, const nas::RegistrationRequest& request,
                     nas::RegistrationAccept& accept);

// ue_record.cpp

/// Without its connection.
UeRecord idle_record_of(UeStep& s);
UeRecord record_of(UeStep& s);
/// Takes the registration and the sessions, but not the identities, keys or connection.
void inherit(UeStep& s, const UeRecord& record);
void import_ue(fsm::Step& step, Node& amf, const ImportUe& command);

}  // namespace n1n2::amf::detail
