// A session's updates, one at a time. `decide` says what becomes of the user plane, and this
// carries it out; what else an update brings goes to the procedure that it is for.
#include <algorithm>
#include <span>

#include "core.h"
#include "extension.h"
#include "n2.h"
#include "n4.h"

namespace n1n2::smf::detail {
namespace {

using State = UpdateState;
using enum UpdateState;
using services::HoState;

State apply(SessionStep& scope, const UpdateDue& signal);
State check_response(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State fail_without_upf(SessionStep& scope, const UpfSilent& signal);
State stop_activating(SessionStep& scope, const TimerExpired& signal);
State check_repair(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State give_up(SessionStep& scope, const UpfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<apply>({ready}, {ready, modifying}),
    fsm::row<check_response>({modifying}, {ready, repairing}),
    fsm::row<fail_without_upf>({modifying}, {repairing}),
    fsm::row<stop_activating>({ready}, {ready, repairing}),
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
  if (an_tunnel) plane.data_waiting = plane.data_reported = false;
  scope.report(UserPlaneChanged{.state = state, .an_tunnel = an_tunnel});
}

/// Lets the other procedures follow a fresh update.
void spread(SessionStep& scope, const Updated& signal, bool handed_over = false) {
  FiveGsPart& five_gs = scope.five_gs();
  const UpCnxState state = scope.plane().state;
  if (state != UpCnxState::activating) {
    five_gs.activation_guard.stop();
  } else if (signal.kind == UpdateKind::activate) {
    five_gs.activation_guard.start(scope.step.now, scope.core.config.activation_guard);
  }
  // A setup request has all of the session's QoS.
  if (state != UpCnxState::activated || handed_over) five_gs.gnb_doubt = {};
  if (state != UpCnxState::activated) five_gs.lost_flows = 0;
  if (signal.kind == UpdateKind::setup_succeeded && !five_gs.modifying) {
    five_gs.ue_doubt.due = any(five_gs.ue_doubt.parts);
  }
  if (handed_over) {
    tell(scope, Part::handover, HandoverNotified{});
  } else {
    tell(scope, Part::handover, signal);
  }
  for (const Part part : {Part::establishment, Part::notification, Part::modification}) {
    tell(scope, part, signal);
  }
  tell_features(&Extension::on_updated, scope, signal);
  redirect_calls(scope);
}

void conclude(SessionStep& scope) {
  const Outcome outcome = scope.outcome();
  const QueuedUpdate update = first_update(scope);
  Answer answer = outcome.answer;
  if (outcome.deactivate_first) change(scope, UpCnxState::deactivated, {});
  change(scope, *answer.state, outcome.an_tunnel);
  scope.plane().activated_by = outcome.activated_by;
  scope.five_gs().lost_flows |= outcome.lost_flows;
  if (answer.problem && !outcome.gnb_failed) {
    scope.report(UpdateRefused{.amf = update.amf, .kind = outcome.kind, .cause = *answer.problem});
  }
  if (update.n2_type == N2SmInfoType::path_switch_req) {
    answer.transfer =
        answer.problem ? N2SmInfoType::path_switch_req_fail : N2SmInfoType::path_switch_req_ack;
  }
  const bool handed_over = outcome.kind == UpdateKind::switch_path && !answer.problem &&
                           update.ho_state == HoState::completed;
  if (handed_over) answer.ho_state = HoState::completed;
  if (outcome.remember) remember(scope, {update.amf, *update.sequence, answer});
  answer_first_update(scope, answer);
  if (!outcome.fresh) return;
  spread(scope,
         {.kind = outcome.kind,
          .setup_refused = update.n2_type == N2SmInfoType::pdu_res_setup_fail,
          .amf_changed = outcome.amf_changed},
         handed_over);
}

/// The first update, with its containers read.
struct Reading {
  UpdateKind kind{};
  Opt<GnbReport> gnb{};
  Opt<HoState> ho_state{};
  Uplink uplink{};
};

Opt<HoState> handover_step(const QueuedUpdate& update) {
  if (update.ho_state) return update.ho_state;
  if (update.n2_type == N2SmInfoType::handover_required) return HoState::preparing;
  if (update.n2_type == N2SmInfoType::handover_req_ack ||
      update.n2_type == N2SmInfoType::handover_res_alloc_fail) {
    return HoState::prepared;
  }
  return {};
}

UpdateKind kind_of(const GnbReport& gnb, std::uint8_t default_qfi) {
  using enum N2SmInfoType;
  switch (gnb.type) {
    case pdu_res_setup_rsp:
      return gnb.tunnel ? UpdateKind::setup_succeeded : UpdateKind::setup_failed;
    case path_switch_req: return gnb.tunnel ? UpdateKind::switch_path : UpdateKind::setup_failed;
    case pdu_res_setup_fail:
    case path_switch_setup_fail:
    case pdu_res_rel_rsp:
    case pdu_res_nty_rel: return UpdateKind::setup_failed;
    case pdu_res_nty:
      // Without its default flow, the session is of no use at that gNB.
      return (gnb.lost_flows & bit(default_qfi)) != 0 ? UpdateKind::setup_failed : UpdateKind::none;
    default: return UpdateKind::none;
  }
}

Reading read_first(const SessionStep& scope) {
  const QueuedUpdate& update = first_update(scope);
  Reading reading = {.ho_state = handover_step(update)};
  if (!update.n1_sm_message.empty()) {
    reading.uplink = read_uplink(scope.step, scope.session.supi, scope.bytes(update.n1_sm_message));
  }
  if (update.n2_type) {
    reading.gnb = read_transfer(scope, *update.n2_type, scope.bytes(update.n2_sm_info));
    reading.kind = kind_of(*reading.gnb, scope.core.pool.get(scope.session.qos.flows).front().qfi);
  }
  const auto* anew = reading.uplink.message.as<nas5gs::PduSessionEstablishmentRequest>();
  if (reading.ho_state == HoState::completed && scope.five_gs().moving && scope.handover().target) {
    reading.kind = UpdateKind::switch_path;
    reading.gnb = GnbReport{.type = N2SmInfoType::handover_req_ack,
                            .tunnel = scope.handover().target,
                            .lost_flows = scope.handover().lost_flows};
  } else if (reading.ho_state) {
    reading.kind = UpdateKind::handover;
  } else if (reading.kind != UpdateKind::none) {
    return reading;
  } else if (update.up_cnx_state == UpCnxState::deactivated) {
    reading.kind = UpdateKind::deactivate;
  } else if (update.up_cnx_state == UpCnxState::activating ||
             (anew != nullptr && anew->pdu_session_id == scope.five_gs().pdu_session_id)) {
    reading.kind = UpdateKind::activate;
  }
  return reading;
}

Decision decide_first(const SessionStep& scope, const Reading& reading, const LastUpdate* last) {
  const QueuedUpdate& update = first_update(scope);
  const UserPlane& plane = scope.plane();
  const bool is_target =
      reading.ho_state && scope.five_gs().moving && scope.handover().amf == update.amf;
  return decide(
      {.state = plane.state,
       .has_an_tunnel = plane.an_tunnel.has_value(),
       .activation_barred = scope.five_gs().activation_barred,
       .serving_amf = scope.five_gs().serving_amf,
       .activated_by = plane.activated_by,
       .last_sequence = last != nullptr ? last->sequence : Opt<std::uint64_t>()},
      {.amf = update.amf,
       .kind = reading.kind,
       .form = update.form,
       .delete_indicated = update.delete_indicated,
       .names_amf = update.names_amf || is_target,
       .sequence = update.sequence},
      {.guard = scope.core.config.guard, .standard_only = scope.core.config.standard_only});
}

void take_handover_step(SessionStep& scope, const Reading& reading) {
  const QueuedUpdate& update = first_update(scope);
  const HoState step = *reading.ho_state;
  Answer& answer = scope.outcome().answer;
  if (step == HoState::preparing) {
    tell(scope, Part::handover, HandoverRequired{.amf = update.amf, .gnb = reading.gnb});
  } else if (step == HoState::prepared) {
    tell(scope, Part::handover,
         HandoverAcknowledged{.gnb = reading.gnb, .transfer = scope.bytes(update.n2_sm_info)});
  } else if (step == HoState::cancelled) {
    tell(scope, Part::handover, HandoverCancelled{});
    answer.ho_state = step;
  } else if (scope.five_gs().handover == HandoverState::completed) {
    answer.ho_state = step;
  }
  if (answer.ho_state) return;
  if (!answer.problem) answer.problem = ProblemCause::unspecified;
  if (step != HoState::completed) answer.transfer = N2SmInfoType::handover_prep_fail;
}

void take_report(SessionStep& scope, const GnbReport& gnb) {
  using enum N2SmInfoType;
  Outcome& outcome = scope.outcome();
  if (gnb.type == pdu_res_mod_rsp || gnb.type == pdu_res_mod_fail) {
    if (gnb.tunnel && outcome.an_tunnel) outcome.an_tunnel = gnb.tunnel;
    if (!ask_features(&Extension::on_gnb_answer, scope, gnb)) tell(scope, Part::modification, gnb);
  } else if (outcome.kind != UpdateKind::setup_failed) {
    outcome.lost_flows = gnb.lost_flows;
  } else if (gnb.lacks_resources || gnb.type == pdu_res_setup_rsp || gnb.type == path_switch_req) {
    outcome.gnb_failed = true;
    outcome.answer.problem =
        gnb.lacks_resources ? ProblemCause::insufficient_up_resources : ProblemCause::unspecified;
  }
}

/// What an update brings besides its wish for the user plane.
void take_contents(SessionStep& scope, const Reading& reading) {
  // The guard lets an old AMF deactivate, but not speak for the UE or release the session.
  const Config& config = scope.core.config;
  if (reading.kind == UpdateKind::deactivate && config.guard && !config.standard_only &&
      first_update(scope).amf != scope.five_gs().serving_amf) {
    return;
  }
  if (reading.kind == UpdateKind::handover) {
    take_handover_step(scope, reading);
  } else if (reading.gnb) {
    take_report(scope, *reading.gnb);
  }
  scope.outcome().answer.reply = take_uplink(scope, reading.uplink);
  // TS 23.502 §4.3.4.2 step 1f.
  if (first_update(scope).release) {
    want_release(scope, ReleaseReason::amf_requested,
                 ReleaseCommand{.rejection = {.cause = nas5gs::SmCause::regular_deactivation}});
  }
}

State apply(SessionStep& scope, const UpdateDue& /*signal*/) {
  FiveGsPart& five_gs = scope.five_gs();
  const Reading reading = read_first(scope);
  const LastUpdate* last = last_update_from(scope, first_update(scope).amf);
  const Decision decision = decide_first(scope, reading, last);
  if (last != nullptr && decision.repeat_answer) {
    answer_first_update(scope, last->answer);
    return ready;
  }
  Outcome& outcome = scope.core.pool.make(five_gs.outcome);
  outcome = {.kind = reading.kind,
             .answer = {.problem = decision.problem, .state = decision.state},
             .an_tunnel = scope.plane().an_tunnel,
             .activated_by = decision.activated_by,
             .deactivate_first = decision.deactivate_first,
             .remember = decision.remember,
             .fresh = decision.problem != ProblemCause::late_overlapping_request &&
                      decision.problem != ProblemCause::not_serving_amf,
             .amf_changed = decision.serving_amf != five_gs.serving_amf};
  five_gs.serving_amf = decision.serving_amf;
  if (decision.send_setup_request) outcome.answer.transfer = N2SmInfoType::pdu_res_setup_req;
  if (decision.tunnel == TunnelStep::remove) outcome.an_tunnel.reset();
  if (decision.tunnel == TunnelStep::install) outcome.an_tunnel = reading.gnb->tunnel;
  if (outcome.fresh) take_contents(scope, reading);
  if (outcome.an_tunnel == scope.plane().an_tunnel) {
    conclude(scope);
    return ready;
  }
  request_downlink(scope, outcome.an_tunnel);
  return modifying;
}

// The UPF may still send to a gNB that has lost the UE, so it is told once more to buffer.
State fail(SessionStep& scope, ProblemCause problem) {
  Outcome& outcome = scope.outcome();
  outcome = {.kind = outcome.kind,
             .answer = {.problem = problem,
                        .state = UpCnxState::deactivated,
                        .reply = outcome.answer.reply},
             .remember = outcome.remember,
             .fresh = outcome.fresh,
             .amf_changed = outcome.amf_changed};
  conclude(scope);
  request_downlink(scope, {});
  return repairing;
}

State check_response(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  if (!pfcp::is_acceptance(response.cause)) {
    return fail(scope, response.cause == pfcp::Cause::no_resources_available
                           ? ProblemCause::insufficient_up_resources
                           : ProblemCause::unspecified);
  }
  conclude(scope);
  return ready;
}

State fail_without_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  return fail(scope, ProblemCause::upf_not_responding);
}

// Data is reported again from now on. A setup response that comes after all is still taken.
State stop_activating(SessionStep& scope, const TimerExpired& /*signal*/) {
  const bool forwards = scope.plane().an_tunnel.has_value();
  change(scope, UpCnxState::deactivated, {});
  scope.plane().activated_by.reset();
  spread(scope, {.kind = UpdateKind::deactivate});
  if (!forwards) return ready;
  request_downlink(scope, {});
  return repairing;
}

State check_repair(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  return pfcp::is_acceptance(response.cause) ? ready : give_up(scope, {});
}

State give_up(SessionStep& scope, const UpfSilent& /*signal*/) {
  give_up_on_upf(scope);
  return ready;
}

}  // namespace

constexpr fsm::Procedure update_procedure =
    fsm::procedure<State>("User plane update", "TS 29.502 §5.2.2.3.2", rows);

}  // namespace n1n2::smf::detail
