// An EPS bearer at the UE and at the eNB: activation, modification and deactivation
// (TS 24.301 §6.4). Whoever starts one of these gets a BearerSettled at its end.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum BearerState;

BearerState activate(BearerStep& s, const Activate& signal);
BearerState modify(BearerStep& s, const Modify& signal);
BearerState deactivate(BearerStep& s, const Deactivate& signal);
template <class Accept>
BearerState take_accept(BearerStep& s, const Accept& accept);
template <class Reject>
BearerState take_reject(BearerStep& s, const Reject& reject);
BearerState take_tunnel(BearerStep& s, const RadioSetUp& news);
BearerState take_modified(BearerStep& s, const RadioModified& /*news*/);
BearerState take_failure(BearerStep& s, const RadioFailed& /*news*/);
BearerState ask_again(BearerStep& s, const NasTimerExpired& /*signal*/);
BearerState abort(BearerStep& s, const Abort& /*signal*/);
BearerState lose(BearerStep& s, const Lost& /*signal*/);
void command_again(BearerStep& s, const NasTimerExpired& /*signal*/) { s.self.told = false; }
BearerState remove(BearerStep& s, const Remove& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<activate>({reserved}, {activating}),
    fsm::row<take_accept<nas::ActivateDefaultEpsBearerContextAccept>>({activating},
                                                                      {activating, active}),
    fsm::row<take_accept<nas::ActivateDedicatedEpsBearerContextAccept>>({activating},
                                                                        {activating, active}),
    fsm::row<take_reject<nas::ActivateDefaultEpsBearerContextReject>>({activating}, {gone}),
    fsm::row<take_reject<nas::ActivateDedicatedEpsBearerContextReject>>({activating}, {gone}),
    fsm::row<take_tunnel>({activating, active}, {activating, active}),
    fsm::row<modify>({active}, {modifying}),
    fsm::row<take_accept<nas::ModifyEpsBearerContextAccept>>({modifying}, {modifying, active}),
    fsm::row<take_reject<nas::ModifyEpsBearerContextReject>>({modifying}, {active}),
    fsm::row<take_modified>({modifying}, {modifying, active}),
    fsm::row<take_failure>({activating, modifying}, {gone, active}),
    fsm::row<deactivate>({activating, active, modifying}, {deactivating}),
    fsm::row<take_accept<nas::DeactivateEpsBearerContextAccept>>({deactivating}, {gone}),
    fsm::row<ask_again>({activating, modifying, deactivating},
                        {activating, modifying, deactivating, active, gone}),
    fsm::row<abort>({activating, modifying, deactivating}, {active, gone}),
    fsm::row<lose>({active, modifying}, {lost}),
    fsm::row<command_again>({lost}),
    fsm::row<remove>({reserved, activating, active, modifying, deactivating, lost}, {gone}),
};

void report(BearerStep& s, BearerChange change) {
  if (s.self.ebi != s.self.linked_ebi || change == BearerChange::modified)
    s.step.emit(BearerChanged{s.ue.imsi, s.self.ebi, change});
}

void end_exchange(BearerStep& s, CauseValue cause) {
  Bearer& bearer = s.self;
  if (bearer.state == activating || bearer.state == modifying || bearer.state == deactivating)
    s.step.raise(BearerSettled{bearer.ebi, cause});
  stop_awaiting(s, bearer.pending);
  bearer.awaits_ue = bearer.awaits_enb = false;
  bearer.new_qos.reset();
}

/// Ends the exchange once both the UE and the eNB have agreed.
BearerState settle(BearerStep& s) {
  const BearerState state = s.self.state;
  if (s.self.awaits_ue || s.self.awaits_enb) return state;
  s.self.qos = s.self.new_qos.value_or(s.self.qos);
  end_exchange(s, CauseValue::request_accepted);
  report(s, state == activating  ? BearerChange::created
            : state == modifying ? BearerChange::modified
                                 : BearerChange::deleted);
  return state == deactivating ? gone : active;
}

/// A deactivation cannot fail (§6.4.4.5), and a modification leaves what was there (§6.4.3.6).
BearerState fail(BearerStep& s, CauseValue cause) {
  Bearer& bearer = s.self;
  if (bearer.state == deactivating) return remove(s, {});
  if (bearer.state == activating && s.ue.attached && (bearer.enb || bearer.awaits_enb))
    release_e_rabs(s, {bearer.ebi});
  end_exchange(s, cause);
  report(s, BearerChange::refused);
  return bearer.state == modifying ? active : gone;
}

/// In an attach, the request travels in the Attach Accept and under its timer (§6.4.1.2).
BearerState activate(BearerStep& s, const Activate& signal) {
  s.self.awaits_ue = s.self.awaits_enb = true;
  if (!s.ue.attached) return activating;
  set_up_e_rab(s, s.self, signal.nas);
  await_answer(s, s.self.pending, signal.nas, s.config.t3485);
  return activating;
}

BearerState modify(BearerStep& s, const Modify& signal) {
  s.self.new_qos = signal.qos;
  s.self.awaits_ue = true;
  s.self.awaits_enb = signal.changes_radio;
  signal.changes_radio ? modify_e_rab(s, s.self, signal.nas) : send_plain(s, signal.nas);
  await_answer(s, s.self.pending, signal.nas, s.config.t3486);
  return modifying;
}

/// The request has been sent, with the release of the E-RABs that it takes along.
BearerState deactivate(BearerStep& s, const Deactivate& signal) {
  end_exchange(s, CauseValue::context_not_found);
  s.self.awaits_ue = true;
  await_answer(s, s.self.pending, signal.nas, s.config.t3495);
  return deactivating;
}

template <class Accept>
BearerState take_accept(BearerStep& s, const Accept& accept) {
  note_options(s, s.self.ebi, options_in(accept));
  s.self.awaits_ue = false;
  // The timer goes on for the eNB, with nothing to send again.
  s.pool.free(s.self.pending.message);
  return settle(s);
}

/// TS 29.274 annex C.
CauseValue gtp_cause_for(nas::EsmCause cause) {
  switch (cause) {
    case nas::EsmCause::semantic_error_in_the_tft_operation:
      return CauseValue::semantic_error_in_the_tft_operation;
    case nas::EsmCause::syntactical_error_in_the_tft_operation:
      return CauseValue::syntactic_error_in_the_tft_operation;
    case nas::EsmCause::semantic_errors_in_packet_filters:
      return CauseValue::semantic_errors_in_packet_filters;
    case nas::EsmCause::syntactical_errors_in_packet_filters:
      return CauseValue::syntactic_errors_in_packet_filters;
    case nas::EsmCause::invalid_eps_bearer_identity: return CauseValue::context_not_found;
    default: return CauseValue::ue_refuses;
  }
}

template <class Reject>
BearerState take_reject(BearerStep& s, const Reject& reject) {
  note_options(s, s.self.ebi, options_in(reject));
  return fail(s, gtp_cause_for(reject.cause));
}

BearerState take_tunnel(BearerStep& s, const RadioSetUp& news) {
  s.self.enb = news.tunnel;
  // A new dedicated bearer's goes in the Create Bearer Response.
  s.self.told = s.self.state == activating && s.self.ebi != s.self.linked_ebi;
  s.self.awaits_enb = false;
  return s.self.state == active ? active : settle(s);
}

BearerState take_modified(BearerStep& s, const RadioModified& /*news*/) {
  s.self.awaits_enb = false;
  return settle(s);
}

BearerState take_failure(BearerStep& s, const RadioFailed& /*news*/) {
  s.self.awaits_enb = false;
  return fail(s, CauseValue::no_resources_available);
}

BearerState ask_again(BearerStep& s, const NasTimerExpired& /*signal*/) {
  if (!s.self.awaits_ue) return fail(s, CauseValue::no_resources_available);
  return retransmit(s, s.self.pending) ? s.self.state : fail(s, CauseValue::ue_not_responding);
}

BearerState abort(BearerStep& s, const Abort& /*signal*/) {
  return fail(s, CauseValue::ue_not_responding);
}

BearerState lose(BearerStep& s, const Lost& /*signal*/) {
  if (s.self.enb) release_e_rabs(s, {s.self.ebi});
  end_exchange(s, CauseValue::context_not_found);
  s.self.told = false;
  return lost;
}

BearerState remove(BearerStep& s, const Remove& /*signal*/) {
  const BearerState state = s.self.state;
  end_exchange(
      s, state == deactivating ? CauseValue::request_accepted : CauseValue::context_not_found);
  if (state > activating) report(s, BearerChange::deleted);
  s.self.enb.reset();
  return gone;
}

}  // namespace

const fsm::Procedure eps_bearer = fsm::procedure<BearerState>("EPS bearer", "TS 24.301 §6.4", rows);

}  // namespace n1n2::mme::detail
