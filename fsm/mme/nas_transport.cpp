// NAS in and out of an S1 connection: whose message it is, whether its protection is good enough
// (TS 24.301 §4.4.4.3, §4.4.5), the error rules of clause 7, and sending again what is not
// answered.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using security::HeaderType;

/// The one message that is protected before secure exchange is established (§5.4.3.2).
constexpr std::uint8_t security_mode_command_type = 0x5d;

/// Verifies a message, and so uses up its COUNT.
Result<security::Unprotected> verify(fsm::Step& step, Ue& ue, Bytes wire) {
  return security::unprotect(step.crypto, ue.security, wire, step.scratch(wire.size()));
}

template <class... Messages>
bool is_one_of(AnyValue message) {
  return ((message.as<Messages>() != nullptr) || ...);
}

bool is_never_ciphered(AnyValue message) {
  return is_one_of<nas::AttachRequest, nas::TrackingAreaUpdateRequest>(message);
}

bool is_initial(AnyValue message) {
  return is_never_ciphered(message) ||
         is_one_of<nas::DetachRequestUeOriginating, nas::ServiceRequest,
                   nas::ExtendedServiceRequest>(message);
}

/// The messages that count even unprotected or unverified, until secure exchange is established.
bool counts_unverified(AnyValue message) {
  return is_initial(message) ||
         is_one_of<nas::IdentityResponse, nas::AuthenticationResponse, nas::AuthenticationFailure,
                   nas::SecurityModeReject, nas::DetachAccept>(message);
}

/// A Service Request names nobody, so the eNB's word stands for it.
Opt<std::uint32_t> m_tmsi_named_by(const Node& mme, AnyValue message,
                                   const Opt<s1ap::STmsi>& from_enb) {
  const auto of = [&](const nas::EpsMobileIdentity& identity) {
    return identity.as_guti() != nullptr ? mme.own_m_tmsi(*identity.as_guti())
                                         : Opt<std::uint32_t>();
  };
  if (const auto* request = message.as<nas::AttachRequest>())
    return of(request->eps_mobile_identity);
  if (const auto* request = message.as<nas::DetachRequestUeOriginating>())
    return of(request->eps_mobile_identity);
  if (const auto* request = message.as<nas::TrackingAreaUpdateRequest>())
    return mme.own_m_tmsi(request->old_guti);
  if (const auto* request = message.as<nas::ExtendedServiceRequest>()) return request->m_tmsi;
  if (from_enb && from_enb->mmec == mme.config.gummei.mme_code) return from_enb->m_tmsi;
  return {};
}

/// False if no procedure takes it now.
bool dispatch(UeStep& s, AnyValue message) {
  if (const auto* status = message.as<nas::EmmStatus>()) {
    s.step.emit(StatusReceived{s.imsi(), static_cast<std::uint8_t>(status->cause)});
    return true;
  }
  // A detach that we have begun goes on, unless the UE's attach is what it asks for (§5.5.2.3.5).
  if (s.ue.detach != DetachState::idle &&
      !(s.ue.detaching.reattach_required && is_one_of<nas::AttachRequest>(message))) {
    fsm::dispatch(detach, s.ue.detach, s, message);
    return true;
  }
  return s.offer(message) || take_esm(s, message);
}

void deliver(UeStep& s, const fsm::Received& received) {
  const AnyValue message = read_nas(s, received);
  if (!message) return;
  s.incoming.plain = received.bytes;
  // The UE would drop a status that is not protected (§4.4.4.2).
  if (dispatch(s, message) || s.step.unclaimed(s.party(), message, received.bytes) ||
      !s.is_secure())
    return;
  const auto cause = is_handled(message.type())
                         ? nas::EmmCause::message_type_not_compatible_with_the_protocol_state
                         : nas::EmmCause::message_type_non_existent_or_not_implemented;
  const auto status =
      nas::make_status(received.bytes, static_cast<std::uint8_t>(cause), s.step.arena);
  if (status) send_plain(s, s.step.encode(s.party(), *status));
}

void turn_away(EnbStep& enb, std::uint16_t stream, const Connection& connection) {
  enb.step.discard({.link = enb.self.id}, "there are max_ues contexts");
  const s1ap::UeS1apIdPair ids = {connection.id, *connection.enb_ue_s1ap_id};
  send(enb, stream,
       fsm::trigger(s1ap::UeContextReleaseCommand{
           s1ap::UeS1apIds::ue_s1ap_id_pair(ids),
           s1ap::Cause::misc(s1ap::CauseMisc::control_processing_overload)}));
}

}  // namespace

void receive_initial_nas(EnbStep& enb, std::uint16_t stream,
                         const s1ap::InitialUeMessage& message) {
  fsm::Step& step = enb.step;
  Node& mme = enb.mme;
  const Bytes wire = message.nas_pdu.bytes();
  const auto envelope = security::read_envelope(wire, security::System::eps);
  fsm::Received received;
  if (envelope && !is_ciphered(envelope->type)) {
    received = step.receive<nas::Pdu>({}, envelope->payload);
  } else {
    step.discard({},
                 envelope ? "an initial message is never ciphered" : envelope.error().message());
  }

  // Only a verified message touches a context that exists. Any other gets one of its own, until
  // authentication shows whose it is (§5.5.1.2.7 f). So does a UE whose COUNTs run out (§4.4.3.5).
  const Opt<std::uint32_t> m_tmsi = m_tmsi_named_by(mme, received.message, message.s_tmsi);
  Ue* ue = m_tmsi ? mme.by_m_tmsi.get(*m_tmsi) : nullptr;
  const bool may_verify = ue != nullptr && ue->attached && is_initial(received.message) &&
                          !security::needs_rekey(ue->security);
  const auto verified = may_verify ? verify(step, *ue, wire) : Error(ErrorCode::not_found);
  if (!verified) ue = mme.create_ue();
  const Connection connection = {
      .id = mme.next_connection_id(),
      .enb_ue_s1ap_id = message.enb_ue_s1ap_id,
      .link = enb.self.id,
      .secure = static_cast<bool>(verified),
      .key_count = verified ? verified->count : 0,
      .tai = {message.tai.plmn_identity, message.tai.tac},
      .cell = {message.eutran_cgi.plmn_identity, message.eutran_cgi.cell_id}};
  if (ue == nullptr) return turn_away(enb, stream, connection);

  UeStep s(step, mme, *ue);
  serve_on(s, connection);
  s.incoming = {.verified = connection.secure, .wire = wire, .m_tmsi = m_tmsi};
  if (verified) settle_m_tmsi(s, *m_tmsi);
  if (received.malformed || is_initial(received.message)) {
    deliver(s, received);
  } else if (received) {
    step.unclaimed({}, received.message, received.bytes);
  }
  s.finish();
}

void receive_nas(UeStep& s, Bytes wire) {
  const auto envelope = security::read_envelope(wire, security::System::eps);
  if (!envelope) return s.step.discard(s.party(), envelope.error().message());
  s.incoming.wire = wire;
  const bool secure = s.is_secure();
  fsm::Received received;
  if (!is_ciphered(envelope->type)) {
    received = s.step.receive<nas::Pdu>(s.party(), envelope->payload);
    // The MAC does not cover the header type, so this comes before the COUNT is used up.
    if (secure ? !is_never_ciphered(received.message)
               : received && !counts_unverified(received.message))
      return s.step.discard(s.party(), "this NAS message counts only if it is ciphered");
    if (!secure) return deliver(s, received);
  }
  const auto verified = verify(s.step, s.ue, wire);
  if (!verified) return s.step.discard(s.party(), verified.error().message());
  if (security::needs_rekey(s.ue.security)) return release_serving(s, s1ap::CauseNas::unspecified);
  s.incoming.verified = true;
  if (!received) received = s.step.receive<nas::Pdu>(s.party(), verified->plain);
  if (!secure && !is_one_of<nas::SecurityModeComplete>(received.message))
    return s.step.discard(s.party(), "only Security Mode Complete may be ciphered at this point");
  // KeNB goes by the latest of these messages (TS 33.401 §7.2.5.2.2, §7.2.7).
  const bool completes = is_one_of<nas::SecurityModeComplete>(received.message);
  if (s.serving()->ran_context == RanContextState::none &&
      (completes || is_never_ciphered(received.message)))
    s.serving()->key_count = verified->count;
  // It answers a command that we have repeated.
  if (secure && completes) return;
  deliver(s, received);
}

/// The requests that start a connection have a reject for it (§5.5.1.2.7 b, §5.5.3.2.7 b).
AnyValue read_nas(UeStep& s, const fsm::Received& received) {
  if (!received && !received.malformed) return {};
  const auto verdict = nas::check(received.bytes, s.step.as_decoded<nas::Pdu>(received),
                                  nas::Receiver::network, s.step.arena);
  if (!verdict) return {};
  if (verdict->action == nas::Action::proceed) return received.message;
  const nas::EmmCause cause{verdict->cause};
  if (is_one_of<nas::AttachRequest>(received.message)) {
    send_nas(s, nas::AttachReject{.cause = cause});
  } else if (is_one_of<nas::TrackingAreaUpdateRequest>(received.message)) {
    send_nas(s, nas::TrackingAreaUpdateReject{.cause = cause});
  } else if (is_one_of<nas::ExtendedServiceRequest>(received.message)) {
    send_nas(s, nas::ServiceReject{.cause = cause});
  } else if (verdict->reply && s.is_secure() && s.ue.attach == AttachState::idle) {
    send_plain(s, s.step.encode(s.party(), verdict->reply));
  }
  if (received) s.step.discard(s.party(), "the NAS message breaks the rules of TS 24.301 clause 7");
  return {};
}

Bytes protect(UeStep& s, Bytes plain) {
  if (s.serving() == nullptr || plain.empty()) return {};
  const bool is_command = plain.size() > 1 && plain[1] == security_mode_command_type;
  if (!s.is_secure() && !is_command) return plain;
  const auto wire = security::protect(
      s.step.crypto, s.ue.security,
      s.is_secure() ? HeaderType::integrity_ciphered : HeaderType::integrity_new_context, plain,
      s.step.scratch(plain.size() + security::security_header_octets));
  if (wire) return *wire;
  s.step.discard(s.party(), wire.error().message());
  return {};
}

void send_plain(UeStep& s, Bytes plain) {
  const Bytes wire = protect(s, plain);
  if (!wire.empty()) send(s, *s.serving(), s1ap::DownlinkNasTransport{.nas_pdu = wire});
}

void await_answer(UeStep& s, Retransmission& pending, Bytes plain, fsm::Duration interval) {
  s.pool.assign(pending.message, plain);
  pending.interval = interval;
  pending.timer.start(s.step.now, interval);
}

void stop_awaiting(UeStep& s, Retransmission& pending) {
  s.pool.free(pending.message);
  pending = {};
}

bool retransmit(UeStep& s, Retransmission& pending, unsigned limit) {
  if (pending.timer.expiries > limit) {
    stop_awaiting(s, pending);
    return false;
  }
  send_plain(s, s.bytes(pending.message));
  pending.timer.restart(s.step.now, pending.interval);
  return true;
}

}  // namespace n1n2::mme::detail
