// Which NAS messages the UE takes, and how it protects its own (TS 24.501 §4.4.4.2 to §4.4.6,
// TS 24.301 §4.4.4.2, §4.4.5).
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using nas5gs::MmCause;
using security::HeaderType;

bool needs_integrity(MmCause cause) {
  return cause == MmCause::not_authorized_for_this_cag_or_authorized_for_cag_cells_only ||
         cause == MmCause::plmn_not_allowed_to_operate_at_the_present_ue_location;
}

/// What the network may send before secure exchange is established (§4.4.4.2).
bool may_come_early(AnyValue message) {
  if (const auto* request = message.as<nas5gs::IdentityRequest>())
    return request->identity_type == nas5gs::IdentityType::suci;
  if (const auto* reject = message.as<nas5gs::ServiceReject>())
    return !needs_integrity(reject->cause);
  if (const auto* reject = message.as<nas5gs::RegistrationReject>()) {
    return !needs_integrity(reject->cause) &&
           reject->cause != MmCause::selected_n3iwf_is_not_compatible_with_the_allowed_nssai &&
           reject->cause != MmCause::selected_tngf_is_not_compatible_with_the_allowed_nssai;
  }
  return message.as<nas5gs::AuthenticationRequest>() != nullptr ||
         message.as<nas5gs::AuthenticationResult>() != nullptr ||
         message.as<nas5gs::AuthenticationReject>() != nullptr ||
         message.as<nas5gs::DeregistrationAcceptUeOriginating>() != nullptr;
}

bool header_suits(HeaderType type, AnyValue message) {
  const bool command = message.as<nas5gs::SecurityModeCommand>() != nullptr ||
                       message.as<naseps::SecurityModeCommand>() != nullptr;
  if (type == HeaderType::integrity_new_context) return command;
  if (type == HeaderType::integrity_ciphered) return !command;
  return may_come_early(message) || may_come_early_in_eps(message);
}

// A STATUS is never answered with another, and an unverified message gets none.
void send_status(UeStep& scope, AnyValue message, MmCause cause) {
  if (scope.verified && message.as<nas5gs::MmStatus>() == nullptr)
    send_nas(scope, nas5gs::MmStatus{.cause = cause});
}

void deliver(UeStep& scope, Bytes plain, const fsm::Received& received) {
  const AnyValue message = received.message;
  const nas5gs::Verdict verdict = judge<nas5gs::Pdu>(scope, plain, received);
  if (verdict.action != nas5gs::Action::proceed) {
    if (received) scope.discard("an IE that the message needs is missing, wrong or unknown");
    if (verdict.reply) send_status(scope, message, MmCause{verdict.cause});
    return;
  }
  if (const auto* status = message.as<nas5gs::MmStatus>())
    return scope.step.emit(StatusReceived{.mm_cause = status->cause});  // §5.4.6.2
  const auto* transport = message.as<nas5gs::DlNasTransport>();
  if (transport != nullptr &&
      transport->payload_container_type == nas5gs::PayloadContainerType::n1_sm_information) {
    return receive_sm(scope, *transport);
  }
  if (run_procedures(scope, message)) return;
  // §7.4.
  if (!scope.step.unclaimed(scope.party(), message, received.bytes)) {
    send_status(scope, message,
                is_implemented(message)
                    ? MmCause::message_type_not_compatible_with_the_protocol_state
                    : MmCause::message_type_non_existent_or_not_implemented);
  }
}

/// Empty if it fails. After the last COUNT the keys are useless (§4.4.3.5).
Bytes protect(UeStep& scope, Bytes plain, HeaderType type) {
  const bool is_short = type == HeaderType::service_request;
  if (type == HeaderType::plain || (plain.empty() && !is_short)) return plain;
  Opt<security::NasContext>& current = scope.ue.security.current;
  const auto out =
      scope.step.arena.make_list<std::uint8_t>(plain.size() + security::security_header_octets);
  security::Provider& crypto = scope.step.crypto;
  const Result<Bytes> wire = is_short ? security::protect_service_request(crypto, *current, out)
                                      : security::protect(crypto, *current, type, plain, out);
  if (wire) return *wire;
  scope.step.discard(scope.party(), wire.error().message());
  if (current->next_uplink_count > security::max_nas_count) {
    current.reset();
    scope.step.raise(ReleaseLocally{});
  }
  return {};
}

void transmit(UeStep& scope, Bytes wire) {
  const Connection& connection = scope.ue.connection;
  scope.step.transmit(connection.cell->gnb, radio::InformationTransfer{connection.number, wire});
}

void open_connection(UeStep& scope, Bytes initial, HeaderType type,
                     radio::EstablishmentCause cause) {
  Security& keys = scope.ue.security;
  const std::uint32_t count = keys.current ? keys.current->next_uplink_count : 0;
  const Bytes wire = protect(scope, initial, type);
  if (wire.empty()) return;
  if (scope.ue.connection.state != ConnectionState::idle) {
    keys.exchange.initial_count = count;
    return transmit(scope, wire);
  }
  keys.exchange = {.initial_count = count, .kgnb_count = count};
  scope.step.raise(Connect{cause, wire});
}

}  // namespace

// The MAC does not cover the header type. So a message is tried on a copy of the context, and its
// COUNT is used up only if the type suits what is inside.
void receive_nas(UeStep& scope, Bytes wire) {
  fsm::Step& step = scope.step;
  Security& keys = scope.ue.security;
  // §5.5.2.2.6 d, e.
  if (is_one_of(scope.ue.deregistration.state,
                {DeregistrationState::switching_off, DeregistrationState::switched_off})) {
    return scope.discard("the UE is switched off");
  }
  const Result<security::Envelope> envelope = security::read_envelope(wire, scope.device.system());
  if (!envelope) return step.discard(scope.party(), envelope.error().message());
  const HeaderType type = envelope->type;
  const bool ciphered = type == HeaderType::integrity_ciphered;
  const bool command = type == HeaderType::integrity_new_context;
  if (type >= HeaderType::integrity_ciphered_new_context)
    return step.discard(scope.party(), "only a UE sends this header type");
  if (keys.exchange.state == ExchangeState::secure && !ciphered && !command)
    return step.discard(scope.party(), "the message should have been protected and ciphered");

  Bytes plain = envelope->payload;
  Opt<security::NasContext> advanced;
  if (keys.current && (ciphered || type == HeaderType::integrity)) {
    security::NasContext trial = *keys.current;
    const auto opened = security::unprotect(step.crypto, trial, wire,
                                            step.arena.make_list<std::uint8_t>(wire.size()));
    if (opened) {
      plain = opened->plain;
      advanced = trial;
    } else if (ciphered || opened.error().code() == ErrorCode::replayed) {
      return step.discard(scope.party(), opened.error().message());
    }
  } else if (ciphered) {
    return step.discard(scope.party(), "there is no security context to decipher with");
  }

  const bool in_eps = scope.in_eps();
  const fsm::Received received = in_eps ? step.receive<naseps::Pdu>(scope.party(), plain)
                                        : step.receive<nas5gs::Pdu>(scope.party(), plain);
  // What is deciphered without having been ciphered is noise, and has no header.
  const bool has_header = in_eps ? has_eps_header(plain) : has_mm_header(plain);
  if (!received && !(received.malformed && ciphered && has_header)) return;
  if (!header_suits(type, received.message))
    return step.discard(scope.party(), "the message may not come under this header type");
  if (advanced) keys.current = advanced;
  if (ciphered) run_procedures(scope, fsm::trigger(CipheredMessage{}));
  scope.wire = wire;
  scope.verified = advanced.has_value();
  in_eps ? deliver_in_eps(scope, plain, received) : deliver(scope, plain, received);
}

// The type is the same under the null algorithm (§4.4.5).
void send_plain(UeStep& scope, Bytes plain, Opt<HeaderType> type) {
  const Security& keys = scope.ue.security;
  const bool secure = keys.exchange.state == ExchangeState::secure;
  if (secure && !keys.current) return;
  const HeaderType usual = secure         ? HeaderType::integrity_ciphered
                           : keys.current ? HeaderType::integrity
                                          : HeaderType::plain;
  const Bytes wire = protect(scope, plain, type.value_or(usual));
  if (!wire.empty()) transmit(scope, wire);
}

Opt<Bytes> begin_request(UeStep& scope, Bytes whole) {
  Security& keys = scope.ue.security;
  scope.device.pool.assign(keys.request, whole);
  keys.request_was_unprotected = !keys.current;
  if (whole.empty()) return {};
  // The first request after a handover from the other system is like one from idle mode (§4.4.2.5).
  if (scope.ue.connection.state != ConnectionState::idle && !scope.device.has_just_arrived()) {
    send_plain(scope, whole);
    return {};
  }
  if (!keys.current || scope.in_eps()) return Bytes();
  Bytes container = whole;
  const Status ciphered = security::cipher_container(scope.step.crypto, *keys.current,
                                                     container.edit(scope.step.arena));
  if (ciphered) return container;
  scope.step.discard(scope.party(), ciphered.error().message());
  if (keys.current->next_uplink_count > security::max_nas_count) keys.current.reset();
  return {};
}

void connect(UeStep& scope, Bytes initial, radio::EstablishmentCause cause) {
  const bool has_keys = scope.ue.security.current.has_value();
  open_connection(scope, initial, has_keys ? HeaderType::integrity : HeaderType::plain, cause);
}

void send_initial(UeStep& scope, Bytes plain) {
  if (begin_request(scope, plain))
    connect(scope, plain, establishment_cause(scope, radio::EstablishmentCause::mo_signalling));
}

// TS 24.301 §4.4.5. A KeNB that is yet to come is from this request's COUNT (TS 33.401 §7.2.7).
void send_unciphered(UeStep& scope, Bytes plain) {
  Security& keys = scope.ue.security;
  if (scope.ue.connection.state == ConnectionState::idle || !keys.current)
    return send_initial(scope, plain);
  scope.device.pool.assign(keys.request, plain);
  if (!keys.exchange.radio) keys.exchange.kgnb_count = keys.current->next_uplink_count;
  send_plain(scope, plain, HeaderType::integrity);
}

void send_short_request(UeStep& scope, radio::EstablishmentCause cause) {
  open_connection(scope, {}, HeaderType::service_request, cause);
}

nas5gs::KeySetIdentifier current_ngksi(const UeContext& ue) {
  if (!ue.security.current) return {.value = security::no_ksi};
  return {ue.security.mapped, ue.security.current->ksi};
}

}  // namespace n1n2::ue::detail
