// NAS in and out of an N2 connection: whose message it is, whether its protection is good enough
// (TS 24.501 §4.4.4.3, §4.4.5, §4.4.6), and sending again what is not answered.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using security::HeaderType;

/// Verifies a message, and so uses up its COUNT.
Result<security::Unprotected> verify(fsm::Step& step, Ue& ue, Bytes wire) {
  return security::unprotect(step.crypto, ue.security, wire, step.scratch(wire.size()));
}

bool is_plain(Bytes wire) {
  const auto envelope = security::read_envelope(wire);
  return envelope && envelope->type == HeaderType::plain;
}

/// Some UEs mark an initial message as ciphered though it is in clear, as it must be (§4.4.6). The
/// MAC does not cover the mark, so putting it right admits nothing that could not come anyway.
Bytes rightly_marked(Bytes wire, Arena& arena) {
  const auto envelope = security::read_envelope(wire);
  if (!envelope || envelope->type != HeaderType::integrity_ciphered || !is_plain(envelope->payload))
    return wire;
  const MutableBytes octets = wire.edit(arena);
  if (!octets.empty()) octets[1] = static_cast<std::uint8_t>(HeaderType::integrity);
  return wire;
}

/// The messages that count even unprotected or unverified, until secure exchange is established.
bool counts_unverified(AnyValue message) {
  return message.as<nas::RegistrationRequest>() || message.as<nas::ServiceRequest>() ||
         message.as<nas::IdentityResponse>() || message.as<nas::AuthenticationResponse>() ||
         message.as<nas::AuthenticationFailure>() || message.as<nas::SecurityModeReject>() ||
         message.as<nas::DeregistrationRequestUeOriginating>();
}

/// The registered UE that an initial message names.
Ue* claimed_ue(const Node& amf, AnyValue message, const Opt<Guti>& guti) {
  Ue* ue = guti ? amf.find_by_guti(*guti) : nullptr;
  if (ue == nullptr || !ue->registered) return nullptr;
  // Under NIA0 every MAC is good, so a new registration proves nothing by it.
  const auto* request = message.as<nas::RegistrationRequest>();
  if (ue->unauthenticated && request != nullptr && !is_update(*request)) return nullptr;
  // Once another holder has been promised the keys, using them here would use a COUNT twice. Keys
  // whose COUNTs run out are replaced by treating the UE as unproven (§4.4.3.5).
  const bool ours = ue->departure == DepartureState::idle && ue->hand_out != HandOutState::yielding;
  return ours && !security::needs_rekey(ue->security) ? ue : nullptr;
}

void attach(UeStep& s, const Connection& connection) {
  if (s.ue.serving != 0) s.step.raise(Abort{});
  s.add_connection(connection);
  s.ue.serving = connection.id;
  release_old_connections(s);
  s.drain();
}

/// The registration that follows a handover from EPS has the form of an initial message (§4.4.2.5).
[[gnu::noinline]] bool receive_request_after_handover(UeStep& s, const security::Envelope& envelope,
                                                      Bytes wire) {
  if (envelope.type != HeaderType::integrity || !s.pool.get(s.ue.eps)->mapped) return false;
  const fsm::Received outer = s.step.receive<nas::Pdu>(s.party(), envelope.payload);
  if (outer.message.as<nas::RegistrationRequest>() == nullptr) return false;
  const auto verified = verify(s.step, s.ue, wire);
  if (!verified) return false;
  s.incoming = {.verified = true, .count = verified->count, .wire = wire};
  deliver_nas(s, open_initial_message(s, outer, verified->count));
  return true;
}

}  // namespace

void receive_initial_nas(GnbStep& gnb, std::uint16_t stream, const Connection& connection,
                         Bytes wire, bool sought) {
  fsm::Step& step = gnb.step;
  wire = rightly_marked(wire, step.arena);
  const auto envelope = security::read_envelope(wire);
  fsm::Received outer;
  if (envelope && envelope->type <= HeaderType::integrity) {
    outer = step.receive<nas::Pdu>({}, envelope->payload);
  } else {
    step.discard(
        {}, envelope ? "an initial NAS message is never ciphered" : envelope.error().message());
  }

  // Only a verified message touches a context that exists. Any other gets one of its own, until
  // authentication shows whose it is (TS 24.501 §5.5.1.2.8).
  const Opt<Guti> guti = guti_named_by(outer.message, gnb.amf.config.guami);
  Ue* ue = claimed_ue(gnb.amf, outer.message, guti);
  const auto verified = ue != nullptr ? verify(step, *ue, wire) : Error(ErrorCode::not_found);
  if (!verified) {
    if (gnb.amf.has_store() && !sought && guti && envelope->type != HeaderType::plain &&
        gnb.amf.is_served(*guti) && gnb.amf.find_by_guti(*guti) == nullptr)
      return seek(gnb, stream, connection, wire, *guti);
    if (!takes_stranger(gnb, connection)) return shed(gnb, stream, connection, outer.message);
    ue = gnb.amf.create_ue();
  }
  if (ue == nullptr) return turn_away(gnb, stream, connection);

  UeStep s(step, gnb.amf, *ue);
  attach(s, connection);
  if (verified) {
    s.incoming = {.verified = true, .count = verified->count, .wire = wire};
    s.serving()->secure = true;
    // The connection may be over before this step is.
    s.run(reachability, &Ue::reachability, LeftIdle{});
    s.serving()->key_count = verified->count;
    if (ue->eps) note_return(s, outer.message);
    // A UE that has missed its new GUTI is given another (§5.5.1.2.8 a).
    if (ue->tmsi == guti->tmsi) {
      forget_old_tmsi(s);
    } else {
      ue->changes.guti = true;
    }
    deliver_nas(s, open_initial_message(s, outer, verified->count));
  } else if (outer.malformed || counts_unverified(outer.message)) {
    if (envelope->type != HeaderType::plain) s.incoming.wire = wire;
    deliver_nas(s, outer);
  } else if (outer) {
    step.unclaimed({}, outer.message, outer.bytes);
  }
  s.drain();
  // A connection on which nothing has started would stay for ever.
  const bool started = ue->registration != RegistrationState::idle ||
                       ue->service != ServiceState::idle ||
                       ue->deregistration != DeregistrationState::idle;
  if (!started && s.serving() != nullptr && s.serving()->ran_context == RanContextState::none) {
    release_serving(s, ngap::CauseNas::unspecified);
  }
  s.finish();
}

fsm::Received open_initial_message(UeStep& s, const fsm::Received& outer, std::uint32_t count) {
  Opt<Encoded<nas::Pdu>> container;
  if (const auto* request = outer.message.as<nas::RegistrationRequest>())
    container = request->nas_message_container;
  if (const auto* request = outer.message.as<nas::ServiceRequest>())
    container = request->nas_message_container;
  if (const auto* request = outer.message.as<nas::DeregistrationRequestUeOriginating>())
    container = request->nas_message_container;
  if (!container) return outer;
  Bytes value = container->bytes();
  if (!security::decipher_container(s.step.crypto, s.ue.security, count, value.edit(s.step.arena)))
    return outer;
  // Some UEs leave it in clear. The MAC covers it, and to refuse it would hide nothing any more.
  if (!is_plain(value) && is_plain(container->bytes())) value = container->bytes();
  const fsm::Received whole = s.step.receive<nas::Pdu>(s.party(), value);
  // The cleartext IEs are verified too, so they stand if the container is of no use.
  return whole && &whole.message.type() == &outer.message.type() ? whole : outer;
}

void receive_nas(UeStep& s, Bytes wire) {
  const auto envelope = security::read_envelope(wire);
  if (!envelope) return s.step.discard(s.party(), envelope.error().message());
  const bool secure = s.serving()->secure;
  // The MAC does not cover the header type, so this comes before the COUNT is used up.
  if (secure && !is_ciphered(envelope->type)) {
    if (s.ue.eps && receive_request_after_handover(s, *envelope, wire)) return;
    return s.step.discard(s.party(), "the NAS message is not ciphered, though security is on");
  }
  if (is_ciphered(envelope->type)) {
    const auto verified = verify(s.step, s.ue, wire);
    if (!verified) return s.step.discard(s.party(), verified.error().message());
    s.incoming = {.verified = true, .count = verified->count, .wire = wire};
    if (security::needs_rekey(s.ue.security))
      return release_serving(s, ngap::CauseNas::unspecified);
    const fsm::Received received = s.step.receive<nas::Pdu>(s.party(), verified->plain);
    if (secure || received.message.as<nas::SecurityModeComplete>()) return deliver_nas(s, received);
    return s.step.discard(s.party(), "only Security Mode Complete may be ciphered at this point");
  }
  const fsm::Received received = s.step.receive<nas::Pdu>(s.party(), envelope->payload);
  if (received && !counts_unverified(received.message)) {
    return s.step.discard(s.party(), "this NAS message counts only if it is protected");
  }
  if (envelope->type != HeaderType::plain) s.incoming.wire = wire;
  deliver_nas(s, received);
}

Bytes protect(UeStep& s, Bytes plain, bool new_context) {
  const Connection* connection = s.serving();
  if (connection == nullptr || plain.empty()) return {};
  if (!connection->secure && !new_context) return plain;
  const auto wire = security::protect(
      s.step.crypto, s.ue.security,
      new_context ? HeaderType::integrity_new_context : HeaderType::integrity_ciphered, plain,
      s.step.scratch(plain.size() + security::security_header_octets));
  if (wire) return *wire;
  s.step.discard(s.party(), wire.error().message());
  s.step.raise(Unusable{connection->id});
  return {};
}

void send_protected_nas(UeStep& s, Bytes wire) {
  const Connection* connection = s.serving();
  if (connection == nullptr || wire.empty()) return;
  send(s, *connection, ngap::DownlinkNasTransport{.nas_pdu = wire});
}

void send_nas(UeStep& s, Bytes plain, bool new_context) {
  send_protected_nas(s, protect(s, plain, new_context));
}

Bytes wrap_session_message(UeStep& s, std::uint8_t id, Bytes message) {
  if (message.empty()) return {};
  return encode_nas(
      s, nas::DlNasTransport{.payload_container_type = nas::PayloadContainerType::n1_sm_information,
                             .payload_container = message,
                             .pdu_session_id = id});
}

void await_answer(UeStep& s, Bytes plain, fsm::Duration interval, bool new_context) {
  Retransmission& kept = s.pool.make(s.ue.retransmission);
  s.pool.assign(kept.message, plain);
  kept.interval = interval;
  kept.new_context = new_context;
  kept.undelivered = false;
  kept.timer.start(s.step.now, interval);
}

void stop_awaiting(UeStep& s) { reflect::release(s.ue.retransmission, s.pool); }

bool retransmit(UeStep& s) {
  Retransmission& kept = *s.pool.get(s.ue.retransmission);
  if (kept.timer.expiries > max_nas_retransmissions) {
    stop_awaiting(s);
    return false;
  }
  send_nas(s, s.bytes(kept.message), kept.new_context);
  kept.timer.restart(s.step.now, kept.interval);
  return true;
}

}  // namespace n1n2::amf::detail
