// Activation and deactivation of a session's user plane, one update at a time. `decide` says what
// to do, and this carries it out.
#include <algorithm>

#include "core.h"
#include "n4.h"

namespace n1n2::smf::detail {
namespace {

using State = UpdateState;
using enum UpdateState;

State apply(SessionStep& scope, const UpdateDue& signal);
State check_response(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State fail_without_upf(SessionStep& scope, const UpfSilent& signal);
State check_repair(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State give_up(SessionStep& scope, const UpfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<apply>({ready}, {ready, modifying}),
    fsm::row<check_response>({modifying}, {ready, repairing}),
    fsm::row<fail_without_upf>({modifying}, {repairing}),
    fsm::row<check_repair>({repairing}, {ready}),
    fsm::row<give_up>({repairing}, {ready}),
};

/// Of how many AMFs a session remembers the last update.
constexpr std::size_t max_remembered_amfs = 4;

const QueuedUpdate& first_update(const SessionStep& scope) {
  return scope.core.pool.get(scope.five_gs().updates).front();
}

LastUpdate* last_update_from(const SessionStep& scope, fsm::PeerId amf) {
  const std::span<LastUpdate> known = scope.core.pool.get(scope.five_gs().last_updates);
  const auto found = std::ranges::find(known, amf, &LastUpdate::amf);
  return found != known.end() ? &*found : nullptr;
}

void remember(SessionStep& scope, const LastUpdate& update) {
  Pool& pool = scope.core.pool;
  FiveGsPart& five_gs = scope.five_gs();
  LastUpdate* place = last_update_from(scope, update.amf);
  if (place == nullptr && five_gs.last_updates.size < max_remembered_amfs) {
    place = &pool.push_back(five_gs.last_updates, {});
  } else if (place == nullptr) {
    place = &*std::ranges::find_if(pool.get(five_gs.last_updates), [&](const LastUpdate& other) {
      return other.amf != five_gs.serving_amf && scope.plane().activated_by != other.amf;
    });
  }
  *place = update;
  std::ranges::sort(pool.get(five_gs.last_updates), {}, &LastUpdate::amf);
}

void change(SessionStep& scope, UpCnxState state, const Opt<fsm::TunnelEndpoint>& an_tunnel) {
  UserPlane& plane = scope.plane();
  if (plane.state == state && plane.an_tunnel == an_tunnel) return;
  plane.state = state;
  plane.an_tunnel = an_tunnel;
  if (an_tunnel) plane.data_waiting = false;
  scope.step.emit(UserPlaneChanged{.supi = scope.session.supi,
                                   .pdu_session_id = scope.five_gs().pdu_session_id,
                                   .state = state,
                                   .an_tunnel = an_tunnel});
}

/// Takes its own copy of the outcome, since answering frees the stored one.
void conclude(SessionStep& scope, Outcome outcome) {
  const QueuedUpdate& update = first_update(scope);
  Answer& answer = outcome.answer;
  if (outcome.deactivate_first) change(scope, UpCnxState::deactivated, {});
  change(scope, *answer.state, outcome.an_tunnel);
  scope.plane().activated_by = outcome.activated_by;
  if (answer.problem) {
    scope.step.emit(UpdateRefused{.supi = scope.session.supi,
                                  .pdu_session_id = scope.five_gs().pdu_session_id,
                                  .amf = update.amf,
                                  .kind = update.kind,
                                  .cause = *answer.problem});
  } else {
    answer.problem = update.setup_problem;
  }
  if (outcome.remember) remember(scope, {update.amf, *update.sequence, answer});
  answer_first_update(scope, answer);
}

Decision decide_first(const SessionStep& scope, const LastUpdate* last) {
  const QueuedUpdate& update = first_update(scope);
  const UserPlane& plane = scope.plane();
  return decide(
      {.state = plane.state,
       .has_an_tunnel = plane.an_tunnel.has_value(),
       .activation_barred = scope.five_gs().activation_barred,
       .serving_amf = scope.five_gs().serving_amf,
       .activated_by = plane.activated_by,
       .last_sequence = last != nullptr ? last->sequence : Opt<std::uint64_t>()},
      {.amf = update.amf,
       .kind = update.kind,
       .form = update.form,
       .delete_indicated = update.delete_indicated,
       .names_amf = update.names_amf,
       .sequence = update.sequence},
      {.guard = scope.core.config.guard, .standard_only = scope.core.config.standard_only});
}

/// A stale update says nothing of what the serving AMF is doing now.
bool shows_setup(const QueuedUpdate& update, const Decision& decision) {
  return update.kind != UpdateKind::none && update.kind != UpdateKind::deactivate &&
         decision.problem != ProblemCause::late_overlapping_request &&
         decision.problem != ProblemCause::not_serving_amf;
}

State apply(SessionStep& scope, const UpdateDue& /*signal*/) {
  const QueuedUpdate& update = first_update(scope);
  const LastUpdate* last = last_update_from(scope, update.amf);
  const Decision decision = decide_first(scope, last);
  if (last != nullptr && decision.repeat_answer) {
    answer_first_update(scope, last->answer);
    return ready;
  }
  if (shows_setup(update, decision)) scope.step.raise(SetupUnderWay{.session = scope.session.id});
  scope.five_gs().serving_amf = decision.serving_amf;
  Outcome outcome = {.answer = {.problem = decision.problem,
                                .state = decision.state,
                                .with_setup_request = decision.send_setup_request},
                     .an_tunnel = scope.plane().an_tunnel,
                     .activated_by = decision.activated_by,
                     .deactivate_first = decision.deactivate_first,
                     .remember = decision.remember};
  if (decision.tunnel == TunnelStep::remove) outcome.an_tunnel.reset();
  if (decision.tunnel == TunnelStep::install) outcome.an_tunnel = update.an_tunnel;
  if (outcome.an_tunnel == scope.plane().an_tunnel) {
    conclude(scope, outcome);
    return ready;
  }
  scope.core.pool.make(scope.five_gs().outcome) = outcome;
  request_downlink(scope, outcome.an_tunnel);
  return modifying;
}

// The UPF may still send to a gNB that has lost the UE, so it is told once more to buffer.
State fail(SessionStep& scope, ProblemCause problem) {
  conclude(scope, {.answer = {.problem = problem, .state = UpCnxState::deactivated},
                   .remember = scope.core.pool.get(scope.five_gs().outcome)->remember});
  request_downlink(scope, {});
  return repairing;
}

State check_response(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  if (!pfcp::is_acceptance(response.cause)) {
    return fail(scope, response.cause == pfcp::Cause::no_resources_available
                           ? ProblemCause::insufficient_up_resources
                           : ProblemCause::unspecified);
  }
  conclude(scope, *scope.core.pool.get(scope.five_gs().outcome));
  return ready;
}

State fail_without_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  return fail(scope, ProblemCause::upf_not_responding);
}

State check_repair(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  return pfcp::is_acceptance(response.cause) ? ready : give_up(scope, {});
}

State give_up(SessionStep& scope, const UpfSilent& /*signal*/) {
  scope.step.raise(ReleaseWanted{
      .session = scope.session.id, .reason = ReleaseReason::upf_failed, .notify_amf = true});
  return ready;
}

}  // namespace

constexpr fsm::Procedure update_procedure =
    fsm::procedure<State>("User plane update", "TS 29.502 §5.2.2.3.2", rows);

}  // namespace n1n2::smf::detail
