// Taking a new NAS security context into use (TS 24.501 §5.4.2).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum SecurityModeState;

SecurityModeState command(UeStep& s, const Secure& signal);
SecurityModeState complete(UeStep& s, const nas::SecurityModeComplete& answer);
void take_repeat(UeStep& s, const nas::SecurityModeComplete& /*answer*/);
SecurityModeState take_reject(UeStep& s, const nas::SecurityModeReject& /*answer*/);
SecurityModeState command_again(UeStep& s, const NasTimerExpired& /*t3560*/);
SecurityModeState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<command>({idle}, {commanded, idle}),
    fsm::row<complete>({commanded}, {idle}),
    fsm::row<take_repeat>({idle}),
    fsm::row<take_reject>({commanded}, {idle}),
    fsm::row<command_again>({commanded}, {commanded, idle}),
    fsm::row<abort>({commanded}, {idle}),
};

SecurityModeState command(UeStep& s, const Secure& signal) {
  security::NasContext context = signal.security;
  const auto chosen =
      security::select_algorithms(s.step.crypto, s.config.ciphering, s.config.integrity,
                                  {s.ue.capability.ciphering, s.ue.capability.integrity});
  if (!chosen || !security::set_algorithms(s.step.crypto, context, *chosen)) {
    s.step.raise(Failed{nas::MmCause::ue_security_capabilities_mismatch,
                        "the UE has no algorithm that we accept"});
    return idle;
  }
  s.ue.security = context;

  nas::SecurityModeCommand command = {
      .selected_nas_security_algorithms = {static_cast<nas::TypeOfCiphering>(chosen->ciphering),
                                           static_cast<nas::TypeOfIntegrity>(chosen->integrity)},
      .ngksi = {.value = context.ngksi},
      // Exactly what arrived, however long, or the UE takes it for an attack (§5.4.2.2).
      .replayed_ue_security_capabilities = s.ue.capability};
  if (s.config.request_imeisv) command.imeisv_request = nas::ImeisvRequest::requested;
  if (signal.ask_for_request)
    command.additional_5g_security_information.emplace().retransmission_requested = true;
  const Bytes plain = encode_nas(s, command);
  send_nas(s, plain, /*new_context=*/true);
  await_answer(s, plain, s.config.t3560, /*new_context=*/true);
  return commanded;
}

SecurityModeState complete(UeStep& s, const nas::SecurityModeComplete& answer) {
  stop_awaiting(s);
  s.serving()->secure = true;
  s.serving()->key_count = s.incoming.count;
  if (answer.imeisv) s.ue.imeisv = *answer.imeisv;
  s.step.raise(Secured{answer.nas_message_container.value_or({}).bytes()});
  return idle;
}

/// The UE has answered a retransmission too, and KgNB follows the latest (TS 33.501 §6.8.1.2.2).
void take_repeat(UeStep& s, const nas::SecurityModeComplete& /*answer*/) {
  if (s.serving()->ran_context == RanContextState::none) s.serving()->key_count = s.incoming.count;
}

SecurityModeState take_reject(UeStep& s, const nas::SecurityModeReject& /*answer*/) {
  stop_awaiting(s);
  s.step.raise(Failed{.reason = "the UE rejects the Security Mode Command"});
  return idle;
}

SecurityModeState command_again(UeStep& s, const NasTimerExpired& /*t3560*/) {
  if (retransmit(s)) return commanded;
  s.step.raise(Failed{.reason = "the UE did not answer the Security Mode Command"});
  return idle;
}

SecurityModeState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s);
  return idle;
}

}  // namespace

const fsm::Procedure security_mode =
    fsm::procedure<SecurityModeState>("Security mode control", "TS 24.501 §5.4.2", rows);

}  // namespace n1n2::amf::detail
