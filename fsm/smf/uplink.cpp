// A UE's 5GSM message: the error rules of TS 24.501 clause 7, and the procedure that it belongs to.
#include <n1n2/nas5gs/error_rules.h>

#include "extension.h"

namespace n1n2::smf::detail {
namespace {

using nas5gs::SmCause;
using EstablishmentRequest = nas5gs::PduSessionEstablishmentRequest;
using ModificationRequest = nas5gs::PduSessionModificationRequest;
using ReleaseRequest = nas5gs::PduSessionReleaseRequest;

// The header of TS 24.501 §9.1.1, which a message has even if the rest cannot be read.
constexpr std::uint8_t sm_discriminator = 0x2e;
constexpr std::size_t id_offset = 1;
constexpr std::size_t pti_offset = 2;
constexpr std::size_t header_octets = 4;
constexpr std::uint8_t unassigned_pti = 0;
constexpr std::uint8_t reserved_pti = 255;

template <class... Messages>
bool is_any(AnyValue message) {
  return (... || (message.as<Messages>() != nullptr));
}

bool is_request(AnyValue message) {
  return is_any<EstablishmentRequest, ModificationRequest, ReleaseRequest>(message);
}

bool has_procedure(AnyValue message) {
  return is_request(message) ||
         is_any<nas5gs::PduSessionModificationComplete, nas5gs::PduSessionModificationCommandReject,
                nas5gs::PduSessionReleaseComplete, nas5gs::SmStatus>(message);
}

Reply reply_to(Bytes message, ReplyKind kind, SmCause cause) {
  return {kind, message[id_offset], message[pti_offset], {.cause = cause}};
}

Reply status(Bytes message, SmCause cause) { return reply_to(message, ReplyKind::status, cause); }

/// Of the refusal that goes with a request, or of that refusal itself.
ReplyKind kind_for(AnyValue message) {
  if (is_any<EstablishmentRequest, nas5gs::PduSessionEstablishmentReject>(message)) {
    return ReplyKind::establishment_reject;
  }
  if (is_any<ModificationRequest, nas5gs::PduSessionModificationReject>(message)) {
    return ReplyKind::modification_reject;
  }
  return is_any<ReleaseRequest, nas5gs::PduSessionReleaseReject>(message)
             ? ReplyKind::release_reject
             : ReplyKind::status;
}

bool is_command_out(const SessionStep& scope, std::uint8_t pti) {
  return scope.five_gs().modifying && scope.modification().pti == pti &&
         scope.modification().ue_touched;
}

bool is_release_out(const SessionStep& scope, std::uint8_t pti) {
  return scope.session.release == ReleaseState::commanding && scope.release().command->pti == pti;
}

// TS 24.501 §6.5.3.
void take_status(const SessionStep& scope, const nas5gs::SmStatus& report) {
  const FiveGsPart& five_gs = scope.five_gs();
  const SmCause cause = report.cause;
  scope.report(StatusReceived{.pti = report.pti, .cause = cause});
  const bool about_accept = !five_gs.past_accept && report.pti == five_gs.origin.pti;
  const bool by_pti = cause == SmCause::pti_mismatch || cause == SmCause::invalid_pti_value;
  const bool by_session = cause == SmCause::invalid_mandatory_information ||
                          cause == SmCause::message_type_non_existent_or_not_implemented;
  if (cause == SmCause::invalid_pdu_session_identity ||
      (cause == SmCause::pti_mismatch && about_accept)) {
    want_release(scope, ReleaseReason::unknown_to_ue);
  } else if (by_session || (by_pti && is_release_out(scope, report.pti))) {
    tell(scope, Part::release, UeGaveUp{.cause = cause});
  }
  if (five_gs.modifying &&
      is_command_out(scope, by_session ? scope.modification().pti : report.pti) &&
      (by_session || by_pti)) {
    tell(scope, Part::modification, UeGaveUp{.cause = cause});
  }
}

// TS 24.501 §6.3.2.3 and §6.3.2.4.
Opt<Reply> take_answer(const SessionStep& scope, Bytes message, const Opt<SmCause>& cause) {
  // The release has ended the modification, and the UE will hear of it.
  if (scope.session.releasing) return {};
  if (const std::uint8_t pti = message[pti_offset]; !is_command_out(scope, pti)) {
    if (pti == unassigned_pti && ask_features(&Extension::on_ue_answer, scope, cause)) return {};
    return status(message, SmCause::pti_mismatch);
  }
  if (cause == SmCause::invalid_pdu_session_identity) {
    want_release(scope, ReleaseReason::unknown_to_ue);
  } else {
    tell(scope, Part::modification, UeAnswer{.cause = cause});
  }
  return {};
}

// TS 24.501 §6.4.2.3 and §6.4.2.4.
Opt<Reply> take_modification_request(const SessionStep& scope, const Uplink& uplink,
                                     const ModificationRequest& request) {
  const bool is_free = scope.five_gs().modification == ModificationState::idle;
  ModificationDecision proposal = propose_modification(scope, request);
  tell_features(&Extension::amend_proposal, scope, request, proposal);
  tell(scope, Part::modification,
       UeRequest{.pti = request.pti, .n1_sm_message = uplink.bytes, .proposal = proposal});
  if (!is_free || scope.five_gs().modifying || !proposal.rejection) return {};
  return reply_to(uplink.bytes, ReplyKind::modification_reject, proposal.rejection->cause);
}

Opt<Reply> take_request(const SessionStep& scope, const Uplink& uplink) {
  // TS 24.501 §6.3.3.5 b and c.
  if (scope.session.releasing) return {};
  const std::uint8_t pti = uplink.bytes[pti_offset];
  scope.five_gs().past_accept = true;
  if (const auto* request = uplink.message.as<ModificationRequest>()) {
    return take_modification_request(scope, uplink, *request);
  }
  if (uplink.message.as<ReleaseRequest>() != nullptr) {
    // §6.4.3.3, which also ends a modification (§6.3.2.5 c).
    want_release(scope, ReleaseReason::ue_requested,
                 ReleaseCommand{.pti = pti, .rejection = {.cause = SmCause::regular_deactivation}});
    return {};
  }
  // The request type was "existing PDU session" (§6.3.2.5 h).
  tell(scope, Part::modification, UeGaveUp{});
  return reply_to(uplink.bytes, ReplyKind::establishment_accept, SmCause::insufficient_resources);
}

}  // namespace

Uplink read_uplink(fsm::Step& step, const Supi& supi, Bytes bytes) {
  const fsm::Party ue = {.supi = supi};
  if (bytes.size() < header_octets || bytes.size() > max_container_octets ||
      bytes[0] != sm_discriminator || bytes[pti_offset] == reserved_pti) {
    step.discard(ue, "the 5GSM message has no usable header");
    return {};
  }
  const fsm::Received received = step.receive<nas5gs::Pdu>(ue, bytes);
  if (!received && !received.malformed) return {};
  const bool is_ours = has_procedure(received.message);
  if (received && !is_ours && step.unclaimed(ue, received.message, bytes)) return {};
  // TS 24.501 §7.3.1 c.
  if (is_request(received.message) && bytes[pti_offset] == unassigned_pti) {
    return {.reply = status(bytes, SmCause::invalid_pti_value)};
  }
  if (is_ours && received.findings.empty()) return {received.message, bytes};

  const auto decoded = step.as_decoded<nas5gs::Pdu>(received);
  const auto verdict = nas5gs::check(bytes, decoded, nas5gs::Receiver::network, step.arena);
  if (!verdict || verdict->action == nas5gs::Action::discard) return {};
  if (verdict->action != nas5gs::Action::proceed) {
    return {.reply = reply_to(bytes, kind_for(verdict->reply), SmCause{verdict->cause})};
  }
  if (is_ours) return {received.message, bytes};
  // §7.3.1 b and §7.4.
  const bool authenticates =
      is_any<nas5gs::PduSessionAuthenticationComplete, nas5gs::ServiceLevelAuthenticationComplete>(
          received.message);
  return {.reply = status(bytes, authenticates && bytes[pti_offset] != unassigned_pti
                                     ? SmCause::invalid_pti_value
                                     : SmCause::message_type_non_existent_or_not_implemented)};
}

Opt<Reply> take_uplink(const SessionStep& scope, const Uplink& uplink) {
  const AnyValue message = uplink.message;
  if (!message || uplink.bytes[id_offset] != scope.five_gs().pdu_session_id) {
    return refuse_uplink(uplink);
  }
  if (is_request(message)) return take_request(scope, uplink);
  if (const auto* report = message.as<nas5gs::SmStatus>()) {
    take_status(scope, *report);
    return {};
  }
  if (const auto* complete = message.as<nas5gs::PduSessionReleaseComplete>()) {
    if (!is_release_out(scope, complete->pti)) return status(uplink.bytes, SmCause::pti_mismatch);
    tell(scope, Part::release, ReleaseCompleted{});
    return {};
  }
  const auto* reject = message.as<nas5gs::PduSessionModificationCommandReject>();
  return take_answer(scope, uplink.bytes, reject != nullptr ? reject->cause : Opt<SmCause>());
}

// TS 24.501 §6.4.2.6 b, §6.4.3.6 a, §6.4.1.7 and §7.3.2.
Opt<Reply> refuse_uplink(const Uplink& uplink) {
  if (!is_request(uplink.message)) return uplink.reply;
  const ReplyKind kind = kind_for(uplink.message);
  return reply_to(uplink.bytes, kind,
                  kind == ReplyKind::establishment_reject ? SmCause::pdu_session_does_not_exist
                                                          : SmCause::invalid_pdu_session_identity);
}

}  // namespace n1n2::smf::detail
