#include <n1n2/smf/decision.h>

namespace n1n2::smf {
namespace {

using services::ActivationForm;
using services::ProblemCause;
using services::UpCnxState;

bool passes_guard(const SessionFacts& session, const UpdateFacts& update) {
  // An old AMF must still be able to take down what it set up, and nothing else.
  if (update.kind == UpdateKind::deactivate) {
    return !session.activated_by || *session.activated_by == update.amf;
  }
  return update.names_amf || update.amf == session.serving_amf;
}

void deactivate(const SessionFacts& session, Decision& decision) {
  decision.tunnel = session.has_an_tunnel ? TunnelStep::remove : TunnelStep::keep;
  decision.state = UpCnxState::deactivated;
  decision.activated_by.reset();
}

// The UE has left the old gNB whatever the answer is, so that tunnel goes.
void refuse_barred(const SessionFacts& session, Decision& decision) {
  deactivate(session, decision);
  decision.problem = ProblemCause::insufficient_up_resources;
}

// TS 29.502 §5.2.2.3.2.2 step 2a, TS 23.502 §4.2.3.2 step 8a.
void activate(const SessionFacts& session, const UpdateFacts& update, ActivationForm form,
              Decision& decision) {
  if (session.activation_barred) return refuse_barred(session, decision);
  const bool deletes = form != ActivationForm::activate_delete || update.delete_indicated;
  decision.deactivate_first =
      form == ActivationForm::reactivate && session.state != UpCnxState::deactivated;
  decision.tunnel = deletes && session.has_an_tunnel ? TunnelStep::remove : TunnelStep::keep;
  decision.state = UpCnxState::activating;
  decision.activated_by = update.amf;
  decision.send_setup_request = true;
}

}  // namespace

Decision decide(const SessionFacts& session, const UpdateFacts& update, const Rules& rules) {
  Decision decision = {.serving_amf = session.serving_amf,
                       .state = session.state,
                       .activated_by = session.activated_by};
  if (update.sequence && !rules.standard_only) {
    decision.repeat_answer = update.sequence == session.last_sequence;
    if (decision.repeat_answer) return decision;
    if (*update.sequence < session.last_sequence.value_or(0)) {
      decision.problem = ProblemCause::late_overlapping_request;
      return decision;
    }
    decision.remember = true;
  }
  if (rules.guard && !rules.standard_only && !passes_guard(session, update)) {
    decision.problem = ProblemCause::not_serving_amf;
    return decision;
  }
  // A target AMF serves the UE only once it has arrived (TS 29.502 §5.2.2.3.4.3).
  if (update.names_amf && update.kind != UpdateKind::handover) decision.serving_amf = update.amf;
  switch (update.kind) {
    case UpdateKind::activate:
      activate(session, update, rules.standard_only ? ActivationForm::activate : update.form,
               decision);
      break;
    case UpdateKind::switch_path:
      if (session.activation_barred) {
        refuse_barred(session, decision);
        break;
      }
      [[fallthrough]];
    case UpdateKind::setup_succeeded:
      decision.tunnel = TunnelStep::install;
      decision.state = UpCnxState::activated;
      decision.activated_by = update.amf;
      break;
    case UpdateKind::deactivate:
    case UpdateKind::setup_failed: deactivate(session, decision); break;
    default: break;
  }
  return decision;
}

}  // namespace n1n2::smf
