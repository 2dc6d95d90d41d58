// NAS in and out of an N2 connection: whose message it is, whether its protection is good enough
// (TS 24.501 §4.4.4.3, §4.4.5, §4.4.6), and sending again what is not answered.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using security::HeaderType;

/// Verifies a message, and so uses up its COUNT.
Result<security::Unprotected> verify(fsm::Step& step, Ue& ue, Bytes wire) {
  return security::unprotect(step.crypto, ue.security, wire,
                             step.arena.make_list<std::uint8_t>(wire.size()));
}

/// The messages that count even unprotected or unverified, until secure exchange is established.
bool counts_unverified(AnyValue message) {
  return message.as<nas::RegistrationRequest>() || message.as<nas::ServiceRequest>() ||
         message.as<nas::IdentityResponse>() || message.as<nas::AuthenticationResponse>() ||
         message.as<nas::AuthenticationFailure>() || message.as<nas::SecurityModeReject>();
}

void refuse(UeStep& s, AnyValue message, nas::MmCause cause) {
  if (message.as<nas::RegistrationRequest>()) {
    send_nas(s, encode_nas(s, nas::RegistrationReject{.cause = cause}));
  } else if (message.as<nas::ServiceRequest>()) {
    send_nas(s, encode_nas(s, nas::ServiceReject{.cause = cause}));
  } else if (!message.as<nas::MmStatus>()) {
    send_nas(s, encode_nas(s, nas::MmStatus{.cause = cause}));
  }
}

void deliver(UeStep& s, const fsm::Received& received) {
  if (!received) return;
  if (nas::has_invalid_mandatory_information(received.findings)) {
    return refuse(s, received.message, nas::MmCause::invalid_mandatory_information);
  }
  const auto* transport = received.message.as<nas::UlNasTransport>();
  if (transport != nullptr && s.ue.registered &&
      transport->payload_container_type == nas::PayloadContainerType::n1_sm_information) {
    return route_session_message(s, *transport);
  }
  if (!s.offer(received.message)) s.step.unclaimed(s.party(), received.message, received.bytes);
}

/// The registered UE that an initial message names, and the 5G-TMSI that it uses.
Ue* claimed_ue(const Node& amf, AnyValue message, std::uint32_t& tmsi) {
  Guti guti;
  if (const auto* service = message.as<nas::ServiceRequest>()) {
    guti = nas::to_guti(service->s_tmsi, amf.config.guami);
  } else if (const auto* request = message.as<nas::RegistrationRequest>();
             request && request->mobile_identity.as_guti()) {
    guti = *request->mobile_identity.as_guti();
  }
  tmsi = guti.tmsi;
  Ue* ue = amf.find_by_guti(guti);
  if (ue == nullptr || !ue->registered) return nullptr;
  // Once another AMF has been promised the keys, using them here would use a COUNT twice. Keys
  // whose COUNTs run out are replaced by treating the UE as unproven (§4.4.3.5).
  return ue->departure == DepartureState::idle && !security::needs_rekey(ue->security) ? ue
                                                                                       : nullptr;
}

void attach(UeStep& s, const Connection& connection) {
  if (s.ue.serving != 0) s.step.raise(Abort{});
  s.pool.push_back(s.ue.connections, connection);
  s.amf.index(s.ue, connection);
  s.ue.serving = connection.id;

  release_old_connections(s);
  s.drain();
}

}  // namespace

void receive_initial_nas(GnbStep& gnb, const Connection& connection, Bytes wire) {
  fsm::Step& step = gnb.step;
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
  std::uint32_t tmsi = 0;
  Ue* ue = outer ? claimed_ue(gnb.amf, outer.message, tmsi) : nullptr;
  const auto verified = ue != nullptr ? verify(step, *ue, wire) : Error(ErrorCode::not_found);
  if (!verified) ue = gnb.amf.create_ue();
  if (ue == nullptr) {
    const ngap::UeNgapIdPair ids = {connection.id, connection.ran_ue_ngap_id};
    return send(gnb, connection.stream,
                ngap::UeContextReleaseCommand{
                    .ue_ngap_ids = ngap::UeNgapIds::ue_ngap_id_pair(ids),
                    .cause = ngap::Cause::misc(ngap::CauseMisc::control_processing_overload)});
  }

  UeStep s(step, gnb.amf, *ue);
  attach(s, connection);
  if (verified) {
    s.incoming = {.verified = true, .count = verified->count, .wire = wire};
    s.serving()->secure = true;
    s.serving()->key_count = verified->count;
    if (ue->tmsi == tmsi) forget_old_tmsi(s);
    deliver(s, open_initial_message(s, outer, verified->count));
  } else if (outer && counts_unverified(outer.message)) {
    if (envelope->type != HeaderType::plain) s.incoming.wire = wire;
    deliver(s, outer);
  } else if (outer) {
    step.unclaimed({}, outer.message, outer.bytes);
  }
  s.drain();
  // A connection on which nothing has started would stay for ever.
  const bool started =
      ue->registration != RegistrationState::idle || ue->service != ServiceState::idle;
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
  if (!container) return outer;
  Bytes value = container->bytes();
  if (!security::decipher_container(s.step.crypto, s.ue.security, count, value.edit(s.step.arena)))
    return outer;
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
    return s.step.discard(s.party(), "the NAS message is not ciphered, though security is on");
  }
  if (is_ciphered(envelope->type)) {
    const auto verified = verify(s.step, s.ue, wire);
    if (!verified) return s.step.discard(s.party(), verified.error().message());
    s.incoming = {.verified = true, .count = verified->count, .wire = wire};
    if (security::needs_rekey(s.ue.security))
      return release_serving(s, ngap::CauseNas::unspecified);
    const fsm::Received received = s.step.receive<nas::Pdu>(s.party(), verified->plain);
    if (secure || received.message.as<nas::SecurityModeComplete>()) return deliver(s, received);
    return s.step.discard(s.party(), "only Security Mode Complete may be ciphered at this point");
  }
  const fsm::Received received = s.step.receive<nas::Pdu>(s.party(), envelope->payload);
  if (received && !counts_unverified(received.message)) {
    return s.step.discard(s.party(), "this NAS message counts only if it is protected");
  }
  if (envelope->type != HeaderType::plain) s.incoming.wire = wire;
  deliver(s, received);
}

Bytes protect(UeStep& s, Bytes plain, bool new_context) {
  const Connection* connection = s.serving();
  if (connection == nullptr || plain.empty()) return {};
  if (!connection->secure && !new_context) return plain;
  const auto wire = security::protect(
      s.step.crypto, s.ue.security,
      new_context ? HeaderType::integrity_new_context : HeaderType::integrity_ciphered, plain,
      s.step.arena.make_list<std::uint8_t>(plain.size() + security::security_header_octets));
  if (wire) return *wire;
  s.step.discard(s.party(), wire.error().message());
  s.step.raise(Unusable{connection->id});
  return {};
}

void send_protected_nas(UeStep& s, Bytes wire) {
  const Connection* connection = s.serving();
  if (connection == nullptr || wire.empty()) return;
  send(s, *connection,
       ngap::DownlinkNasTransport{.amf_ue_ngap_id = connection->id,
                                  .ran_ue_ngap_id = connection->ran_ue_ngap_id,
                                  .nas_pdu = wire});
}

void send_nas(UeStep& s, Bytes plain, bool new_context) {
  send_protected_nas(s, protect(s, plain, new_context));
}

Bytes wrap_session_message(UeStep& s, std::uint8_t id, Bytes message, Opt<nas::MmCause> cause) {
  return encode_nas(
      s, nas::DlNasTransport{.payload_container_type = nas::PayloadContainerType::n1_sm_information,
                             .payload_container = message,
                             .pdu_session_id = id,
                             .cause = cause});
}

void await_answer(UeStep& s, Bytes plain, fsm::Duration interval, bool new_context) {
  Retransmission& kept = s.pool.make(s.ue.retransmission);
  s.pool.assign(kept.message, plain);
  kept.interval = interval;
  kept.new_context = new_context;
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
