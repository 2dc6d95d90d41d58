// Which EPS messages the UE takes, and where each goes.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using naseps::EmmCause;

constexpr std::uint8_t plain_emm_header = 0x07;
constexpr std::uint8_t esm_discriminator = 2;

bool is_esm(Bytes plain) { return plain.size() >= 3 && (plain[0] & 0xf) == esm_discriminator; }

template <class Reject>
bool is_early_reject(AnyValue message) {
  const Reject* reject = message.as<Reject>();
  return reject != nullptr && reject->cause != EmmCause::not_authorized_for_this_csg &&
         reject->cause != EmmCause::plmn_not_allowed_to_operate_at_the_present_ue_location;
}

// An unverified message gets no answer.
void reply(UeStep& scope, AnyValue message) {
  if (message && scope.verified) send_plain(scope, scope.step.encode(scope.party(), message));
}

// §7.4.
void report_unexpected(UeStep& scope, const fsm::Received& received) {
  if (scope.step.unclaimed(scope.party(), received.message, received.bytes)) return;
  const EmmCause cause = is_implemented(received.message)
                             ? EmmCause::message_type_not_compatible_with_the_protocol_state
                             : EmmCause::message_type_non_existent_or_not_implemented;
  const Result<naseps::Pdu> status =
      naseps::make_status(received.bytes, static_cast<std::uint8_t>(cause), scope.step.arena);
  if (status) reply(scope, *status);
}

/// False if clause 7 has dealt with the message.
bool screen(UeStep& scope, Bytes plain, const fsm::Received& received) {
  const naseps::Verdict verdict = judge<naseps::Pdu>(scope, plain, received);
  if (verdict.action == naseps::Action::proceed) return static_cast<bool>(received);
  if (received) scope.discard("an IE that the message needs is missing, wrong or unknown");
  if (!scope.completes_attach) reply(scope, verdict.reply);
  if (verdict.action == naseps::Action::release) {
    deactivate_bearer(scope, static_cast<std::uint8_t>(plain[0] >> 4));
    run_signals(scope);
  }
  return false;
}

void take_container(UeStep& scope, const Encoded<naseps::Pdu>& container) {
  const Bytes plain = container.bytes();
  if (!is_esm(plain)) return scope.discard("the container holds no ESM message");
  const fsm::Received received = scope.step.receive<naseps::Pdu>(scope.party(), plain);
  if (screen(scope, plain, received) && !route_esm(scope, received.message))
    scope.discard("this ESM message does not belong in an attach");
}

// A UE that cannot take the default bearer detaches (§5.5.1.2.6 j).
void complete_attach(UeStep& scope, const naseps::AttachAccept& accept) {
  scope.completes_attach = true;
  take_container(scope, accept.esm_message_container);
  scope.completes_attach = false;
  if (scope.device.eps_bearer_status().empty()) run_procedures(scope, fsm::trigger(Deregister{}));
}

}  // namespace

bool has_eps_header(Bytes plain) {
  return is_esm(plain) || (plain.size() >= 2 && plain[0] == plain_emm_header);
}

// §4.4.4.2.
bool may_come_early_in_eps(AnyValue message) {
  if (const auto* request = message.as<naseps::IdentityRequest>())
    return request->identity_type == naseps::IdentityType::imsi;
  return is_early_reject<naseps::AttachReject>(message) ||
         is_early_reject<naseps::TrackingAreaUpdateReject>(message) ||
         is_early_reject<naseps::ServiceReject>(message) ||
         message.as<naseps::AuthenticationRequest>() != nullptr ||
         message.as<naseps::AuthenticationReject>() != nullptr ||
         message.as<naseps::DetachAccept>() != nullptr;
}

void deliver_in_eps(UeStep& scope, Bytes plain, const fsm::Received& received) {
  if (!screen(scope, plain, received)) return;
  const AnyValue message = received.message;
  if (const auto* status = message.as<naseps::EmmStatus>())
    return scope.step.emit(StatusReceived{.mm_cause = by_number(status->cause)});  // §5.7
  if (!(is_esm(plain) ? route_esm(scope, message) : run_procedures(scope, message)))
    return report_unexpected(scope, received);

  const auto* accept = message.as<naseps::AttachAccept>();
  if (accept != nullptr && scope.ue.registration.state == RegistrationState::registered)
    complete_attach(scope, *accept);
  const auto* reject = message.as<naseps::AttachReject>();
  if (reject != nullptr && reject->esm_message_container && scope.verified)
    take_container(scope, *reject->esm_message_container);
}

}  // namespace n1n2::ue::detail
