// The AMF's transition tables, and what their files offer each other.
#pragma once

#include "node.h"

namespace n1n2::amf::detail {

// Of a gNB.
extern const fsm::Procedure ng_setup;
// Of a connection.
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
extern const fsm::Procedure service_request;
extern const fsm::Procedure session_activation;
extern const fsm::Procedure arrival;
extern const fsm::Procedure departure;

// n2.cpp

struct GnbStep {
  fsm::Step& step;
  Node& amf;
  Gnb& self;
  /// What the answer to the present message must report.
  Opt<ngap::CriticalityDiagnostics> diagnostics{};
};

void receive_ngap(GnbStep& gnb, const fsm::BytesReceived& input);
/// Releases every connection of a gNB locally.
void lose_connections(GnbStep& gnb);

template <Record Message>
void send(GnbStep& gnb, std::uint16_t stream, const Message& message) {
  gnb.step.send({.link = gnb.self.id}, stream, message, gnb.self.plmn_in_nas_order);
}

template <Record Message>
void send(UeStep& s, const Connection& connection, const Message& message) {
  const Gnb* gnb = s.amf.gnbs.find(connection.link);
  if (gnb == nullptr) return;
  s.step.send({.link = connection.link, .supi = s.party().supi}, connection.stream, message,
              gnb->plmn_in_nas_order);
}

// connection_release.cpp

Release release_for(const ngap::Cause& cause);
/// Releases all but the serving connection, because the UE has turned up elsewhere.
void release_old_connections(UeStep& s);
void release_serving(UeStep& s, ngap::CauseNas cause);

// resource_setup.cpp

/// Sends a protected NAS message on the serving connection, and with it sets up the UE's context
/// at the gNB and the sessions that are `ready`.
void send_with_resources(UeStep& s, Bytes nas);
/// Sets up one session on the serving connection. `nas` is for that session, or empty.
void send_session_setup(UeStep& s, const Session& session, Bytes transfer, Bytes nas);
/// Frees the gNB's resources of a session that is released locally.
void send_session_release(UeStep& s, const Session& session);

// nas_transport.cpp

void receive_initial_nas(GnbStep& gnb, const Connection& connection, Bytes wire);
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
/// A DL NAS Transport with a 5GSM message in it, in plain form.
Bytes wrap_session_message(UeStep& s, std::uint8_t id, Bytes message, Opt<nas::MmCause> cause = {});

/// Keeps a message that has been sent, and starts its timer.
void await_answer(UeStep& s, Bytes plain, fsm::Duration interval, bool new_context = false);
void stop_awaiting(UeStep& s);
/// Sends it again after an expiry. False when it has been sent often enough.
bool retransmit(UeStep& s);

// calls.cpp

/// Whether an SMF takes the added members of the calls, and so has a guard.
bool is_extended(const Config& config, fsm::PeerId smf);
/// Starts or repeats a call: gives it a token if it has none, and runs its timer.
fsm::Token start_call(UeStep& s, Call& call);
/// The UE's own call, of which there is one at a time.
fsm::Token start_call(UeStep& s);
void end_call(UeStep& s);
bool may_call_again(const UeStep& s, const Call& call);
void receive_reply(fsm::Step& step, Node& amf, const fsm::ReplyReceived& reply);

/// Queues something for a session's SMF.
void queue_update(UeStep& s, Session& session, UpdateKind kind, Bytes payload = {});
void drop_updates(UeStep& s, Session& session);
/// Sends each session's first update, if it is not in flight: one call for each SMF and kind.
void send_updates(UeStep& s);
void session_call_expired(UeStep& s, Session& session);

// session_relay.cpp

void route_session_message(UeStep& s, const nas::UlNasTransport& transport);
/// The answer for the SMF: none, or why not.
Opt<services::ProblemCause> relay_from_smf(UeStep& s, Session& session,
                                           const services::N1N2MessageTransfer& transfer);
Session& add_session(UeStep& s, std::uint8_t id, fsm::PeerId smf, const Snssai& slice,
                     const Dnn& dnn);

// session_activation.cpp

/// What an Accept tells the UE about its sessions (TS 24.501 §5.6.1.4.1).
struct SessionOutcome {
  Opt<SessionSet> status;
  Opt<SessionSet> failed;
  Opt<nas::ReactivationErrorCauses> causes;
};
SessionOutcome session_outcome(UeStep& s);

// registration.cpp

Result<nas::GprsTimer3> periodic_timer(const Config& config);

// identity.cpp

/// Whether another context has a fresher proof of this SUPI, so that what we have just heard is
/// stale: the UE has moved on, and holds other keys.
bool is_overtaken(const UeStep& s, const Supi& supi, Proof proof);
/// Gives the context its proven SUPI, and takes over the sessions and the connections of any
/// other context that had it. True if there was one, and no other AMF has had it since.
bool claim_supi(UeStep& s, const Supi& supi, Proof proof);
void assign_tmsi(UeStep& s);
void forget_old_tmsi(UeStep& s);
Guti guti_of(const UeStep& s);

}  // namespace n1n2::amf::detail
