// Taking a new NAS security context into use (TS 24.501 §5.4.2).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum SecurityModeState;

SecurityModeState begin(UeStep& s, const Secure& signal);
SecurityModeState take_decision(UeStep& s, const AlgorithmsDecision& decision);
SecurityModeState take_refusal(UeStep& s, const services::Problem& /*problem*/);
SecurityModeState stop_waiting(UeStep& s, const CallExpired& /*signal*/);
SecurityModeState complete(UeStep& s, const nas::SecurityModeComplete& answer);
void take_repeat(UeStep& s, const nas::SecurityModeComplete& /*answer*/);
SecurityModeState take_reject(UeStep& s, const nas::SecurityModeReject& /*answer*/);
SecurityModeState command_again(UeStep& s, const NasTimerExpired& /*t3560*/);
SecurityModeState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {deciding, commanded, idle}),
    fsm::row<take_decision>({deciding}, {commanded, idle}),
    fsm::row<take_refusal>({deciding}, {idle}),
    fsm::row<stop_waiting>({deciding}, {commanded, idle}),
    fsm::row<complete>({commanded}, {idle}),
    fsm::row<take_repeat>({idle}),
    fsm::row<take_reject>({commanded}, {idle}),
    fsm::row<command_again>({commanded}, {commanded, idle}),
    fsm::row<abort>({deciding, commanded}, {idle}),
};

SecurityMode& data(UeStep& s) { return *s.pool.get(s.ue.securing); }

SecurityModeState command(UeStep& s) {
  const security::NasContext& context = s.ue.security;
  nas::SecurityModeCommand command = {
      .selected_nas_security_algorithms = {static_cast<nas::TypeOfCiphering>(context.ciphering),
                                           static_cast<nas::TypeOfIntegrity>(context.integrity)},
      .ngksi = {.value = context.ksi},
      // Exactly what arrived, however long, or the UE takes it for an attack (§5.4.2.2).
      .replayed_ue_security_capabilities = s.ue.capability};
  if (s.config.request_imeisv) command.imeisv_request = nas::ImeisvRequest::requested;
  if (s.amf.has_n26()) offer_eps_algorithms(s, command);
  if (data(s).ask_for_request)
    command.additional_5g_security_information.emplace().retransmission_requested = true;
  if (!data(s).eap_success.empty()) {
    command.eap_message = s.bytes(data(s).eap_success);
    command.abba = Bytes(security::initial_abba);
  }
  const Bytes plain = encode_nas(s, command);
  send_nas(s, plain, /*new_context=*/true);
  await_answer(s, plain, s.config.t3560, /*new_context=*/true);
  return commanded;
}

AlgorithmsDecision propose(UeStep& s) {
  const auto chosen =
      security::select_algorithms(s.step.crypto, s.config.ciphering, s.config.integrity,
                                  {s.ue.capability.ciphering, s.ue.capability.integrity});
  return chosen ? AlgorithmsDecision{chosen->ciphering, chosen->integrity} : AlgorithmsDecision{};
}

/// The library refuses NIA0.
SecurityModeState apply(UeStep& s, const AlgorithmsDecision& decision) {
  if (security::set_algorithms(s.step.crypto, s.ue.security,
                               {decision.ciphering, decision.integrity}))
    return command(s);
  s.step.raise(Failed{nas::MmCause::ue_security_capabilities_mismatch,
                      "the UE has no algorithm that we accept"});
  return idle;
}

SecurityModeState begin(UeStep& s, const Secure& signal) {
  s.ue.security = signal.security;
  s.pool.make(s.ue.securing).ask_for_request = signal.ask_for_request;
  s.pool.assign(data(s).eap_success, signal.eap_success);
  if (signal.security.full) return command(s);
  if (!s.config.delegated.algorithms) return apply(s, propose(s));
  ask_policy(s, s.pool.make(s.ue.call), DecideAlgorithms{signal.supi, s.ue.capability, propose(s)});
  return deciding;
}

SecurityModeState fall_back(UeStep& s, PolicyFault fault) {
  return falls_back(s.step, s.config, s.pool.get(s.ue.registering)->supi, "DecideAlgorithms", fault)
             ? apply(s, propose(s))
             : take_refusal(s, {});
}

SecurityModeState take_decision(UeStep& s, const AlgorithmsDecision& decision) {
  const bool usable =
      decision.integrity == security::IntegrityAlgorithm::nia0 ||
      security::select_algorithms(s.step.crypto, {&decision.ciphering, 1}, {&decision.integrity, 1},
                                  {s.ue.capability.ciphering, s.ue.capability.integrity});
  return usable ? apply(s, decision) : fall_back(s, PolicyFault::unusable);
}

SecurityModeState take_refusal(UeStep& s, const services::Problem& /*problem*/) {
  s.step.raise(Failed{nas::MmCause::congestion, "the host's policy has chosen no algorithms"});
  return idle;
}

SecurityModeState stop_waiting(UeStep& s, const CallExpired& /*signal*/) {
  end_call(s);
  return fall_back(s, PolicyFault::silent);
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
  end_call(s);
  return idle;
}

}  // namespace

const fsm::Procedure security_mode =
    fsm::procedure<SecurityModeState>("Security mode control", "TS 24.501 §5.4.2", rows);

}  // namespace n1n2::amf::detail
