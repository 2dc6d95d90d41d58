// The last step of the SMF's modification: every UPF of the session gets the new QoS, or none.
#include "anchoring.h"

namespace n1n2::anchors::detail {
namespace {

using State = QosState;
using enum QosState;
using Response = pfcp::SessionModificationResponse;

State begin(AnchorStep& scope, const QosWanted& signal);
template <class Outcome>
State go_on(AnchorStep& scope, const Outcome& outcome);
State abandon(AnchorStep& scope, const SessionReleasing& signal);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {installing}),
    fsm::row<go_on<Response>>({installing, reverting}, {installing, reverting, idle}),
    fsm::row<go_on<UpfSilent>>({installing, reverting}, {installing, reverting, idle}),
    fsm::row<abandon>({installing, reverting}, {idle}),
};

Qos target_of(const AnchorStep& scope, State state) {
  if (state == reverting) return scope.qos();
  return load(scope.core.pool, scope.modification().wanted, scope.step.arena);
}

// The modification waits for a response, even if nothing that a UPF knows of has changed.
State begin(AnchorStep& scope, const QosWanted& /*signal*/) {
  const Qos wanted = target_of(scope, installing);
  if (configure_next(scope, wanted)) return installing;
  station_at(scope, access_upf(scope))->restate = true;
  configure_next(scope, wanted);
  return installing;
}

template <class Outcome>
State go_on(AnchorStep& scope, const Outcome& outcome) {
  State state = scope.own.qos;
  const fsm::LinkId upf = *scope.own.asked;
  const Answer answer = note_answer(scope, target_of(scope, state), outcome);
  if (answer == Answer::refused && state == installing) {
    state = reverting;
  } else if (answer != Answer::accepted && !do_without(scope, upf)) {
    tell(scope, smf::detail::Part::modification, UpfSilent{});
    return idle;
  }
  if (configure_next(scope, target_of(scope, state))) return state;
  tell(scope, smf::detail::Part::modification,
       Response{.cause = state == installing ? pfcp::Cause::request_accepted
                                             : pfcp::Cause::rule_creation_modification_failure});
  return idle;
}

State abandon(AnchorStep& /*scope*/, const SessionReleasing& /*signal*/) { return idle; }

}  // namespace

constexpr fsm::Procedure qos_procedure =
    fsm::procedure<State>("QoS at all anchors", "TS 23.502 §4.3.3.2", rows);

}  // namespace n1n2::anchors::detail
