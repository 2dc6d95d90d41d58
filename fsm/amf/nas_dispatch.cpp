// Takes a plain NAS message to its procedure, its SMF or the host, and answers one that fits none
// (TS 24.501 clause 7, §5.4.5.2).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

/// The two requests have a reject for it (§5.5.1.2.8 b, §5.6.1.8 b).
bool passes_error_rules(UeStep& s, const fsm::Received& received) {
  const auto verdict = nas::check(received.bytes, s.step.as_decoded<nas::Pdu>(received),
                                  nas::Receiver::network, s.step.arena);
  if (!verdict) return false;
  if (verdict->action == nas::Action::proceed) return true;
  const nas::MmCause cause{verdict->cause};
  if (received.message.as<nas::RegistrationRequest>() != nullptr) {
    send_nas(s, encode_nas(s, nas::RegistrationReject{.cause = cause}));
  } else if (received.message.as<nas::ServiceRequest>() != nullptr) {
    send_nas(s, encode_nas(s, nas::ServiceReject{.cause = cause}));
  } else if (verdict->reply.as<nas::MmStatus>() != nullptr) {
    send_nas(s, s.step.encode(s.party(), verdict->reply));
  }
  if (received) s.step.discard(s.party(), "the NAS message breaks the rules of TS 24.501 clause 7");
  return false;
}

void relay(UeStep& s, const nas::UlNasTransport& transport) {
  using enum nas::PayloadContainerType;
  if (transport.payload_container_type == n1_sm_information)
    return route_session_message(s, transport);
  if (transport.payload_container_type == sms && !s.ue.sms)
    return s.step.discard(s.party(), "the UE is not registered for SMS");
  s.step.emit(
      PayloadReceived{.supi = s.ue.supi,
                      .type = transport.payload_container_type,
                      .payload = transport.payload_container.bytes(),
                      .additional_information = transport.additional_information.value_or({})});
}

/// False if no procedure takes it now.
bool dispatch(UeStep& s, AnyValue message) {
  if (const auto* status = message.as<nas::MmStatus>()) {
    s.step.emit(StatusReceived{s.party().supi, status->cause});
    return true;
  }
  // A deregistration that we have begun says what may overrule it (§5.5.2.3.5).
  if (s.ue.deregistration != DeregistrationState::idle)
    return fsm::dispatch(deregistration, s.ue.deregistration, s, message);
  const auto* transport = message.as<nas::UlNasTransport>();
  if (transport == nullptr || !s.ue.registered) return s.offer(message);
  relay(s, *transport);
  return true;
}

}  // namespace

void deliver_nas(UeStep& s, const fsm::Received& received) {
  if ((!received && !received.malformed) || !passes_error_rules(s, received)) return;
  const AnyValue message = received.message;
  if (dispatch(s, message) || s.step.unclaimed(s.party(), message, received.bytes)) return;
  // The UE would drop a status that is not protected (§4.4.4.2).
  if (!s.is_connected()) return;
  const bool known = is_handled(message.type()) || message.as<nas::UlNasTransport>() != nullptr;
  send_nas(
      s,
      encode_nas(
          s, nas::MmStatus{
                 .cause = known ? nas::MmCause::message_type_not_compatible_with_the_protocol_state
                                : nas::MmCause::message_type_non_existent_or_not_implemented}));
}

}  // namespace n1n2::amf::detail
