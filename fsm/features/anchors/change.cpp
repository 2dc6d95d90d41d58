// Adding an anchor, removing one, or inserting an intermediate UPF: first the UPFs that stay, then
// the gNB, and last the UPFs that go. A change that fails runs again, towards the old path.
#include <algorithm>

#include "anchoring.h"
#include "n2.h"

namespace n1n2::anchors::detail {
namespace {

using State = ChangeState;
using enum ChangeState;
using services::UpCnxState;

State begin(AnchorStep& scope, const ChangePlanned& signal);
State check_withdrawal(AnchorStep& scope, const Turn& signal);
State stop_withdrawing(AnchorStep& scope, const TimerExpired& signal);
State start(AnchorStep& scope, const Turn& signal);
template <class Outcome>
State go_on(AnchorStep& scope, const Outcome& outcome);
State switch_gnb(AnchorStep& scope, const Turn& signal);
void on_gnb_answer(AnchorStep& scope, const GnbReport& gnb);
void follow(AnchorStep& scope, const Updated& signal);
void stop_awaiting_gnb(AnchorStep& scope, const TimerExpired& signal);
State stop_draining(AnchorStep& scope, const TimerExpired& signal);
State delete_next(AnchorStep& scope, const Turn& signal);
State on_deleted(AnchorStep& scope, const pfcp::SessionDeletionResponse& response);
State delete_again(AnchorStep& scope, const UpfSilent& signal);
State abandon(AnchorStep& scope, const SessionReleasing& signal);

constexpr fsm::States ahead = {configuring, switching_gnb, draining, idle};

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {withdrawing, waiting}),
    fsm::row<check_withdrawal>({withdrawing}, {withdrawing, waiting}),
    fsm::row<stop_withdrawing>({withdrawing}, {waiting}),
    fsm::row<start>({waiting}, {waiting, configuring, switching_gnb, draining, idle}),
    fsm::row<go_on<pfcp::SessionEstablishmentResponse>>({configuring}, ahead),
    fsm::row<go_on<pfcp::SessionModificationResponse>>({configuring}, ahead),
    fsm::row<go_on<UpfSilent>>({configuring}, ahead),
    fsm::row<switch_gnb>({switching_gnb}, ahead),
    fsm::row<on_gnb_answer>({switching_gnb}),
    fsm::row<follow>({switching_gnb}),
    fsm::row<stop_awaiting_gnb>({switching_gnb}),
    fsm::row<stop_draining>({draining}, {deleting}),
    fsm::row<delete_next>({deleting}, {deleting, idle}),
    fsm::row<on_deleted>({deleting}, {deleting, idle}),
    fsm::row<delete_again>({deleting}, {deleting, idle}),
    fsm::row<abandon>({withdrawing, waiting, configuring, switching_gnb, draining, deleting},
                      {idle}),
};

constexpr std::uint8_t max_deletion_attempts = 3;

// TS 23.502 §4.3.5.5 step 2.
State begin(AnchorStep& scope, const ChangePlanned& /*signal*/) {
  scope.step.raise(smf::detail::SessionTouched{.session = scope.session.id});
  Change& change = scope.change();
  if (change.kind != ChangeKind::remove || change.notices.advertisements.empty()) return waiting;
  publish(scope, change.notices);
  change.timer.start(scope.step.now, scope.core.config.paging_guard);
  return withdrawing;
}

State check_withdrawal(AnchorStep& scope, const Turn& /*signal*/) {
  return scope.own.notices.advertisements.empty() ? stop_withdrawing(scope, {}) : withdrawing;
}

// A UE that has not been reached is told when it next has a user plane.
State stop_withdrawing(AnchorStep& scope, const TimerExpired& /*signal*/) {
  scope.change().timer.stop();
  scope.step.raise(smf::detail::SessionTouched{.session = scope.session.id});
  return waiting;
}

State finish(AnchorStep& scope) {
  conclude(scope);
  scope.step.raise(smf::detail::SessionTouched{.session = scope.session.id});
  return idle;
}

/// Forgets the UPFs that are out of the path and have no session. Gives the next of the others.
Opt<fsm::LinkId> next_to_delete(const AnchorStep& scope) {
  SmallList<fsm::LinkId, max_stations> unused;
  for (const Station& station : scope.pool().get(scope.own.stations)) {
    if (!is_in_use(scope, station.upf)) (void)unused.push_back(station.upf);
  }
  Opt<fsm::LinkId> next;
  for (const fsm::LinkId upf : unused) {
    if (!leg_at(scope, upf)->up_seid) {
      drop_station(scope, upf);
    } else if (!next || upf == scope.change().upf) {
      next = upf;
    }
  }
  return next;
}

State drain(AnchorStep& scope) {
  if (!next_to_delete(scope)) return finish(scope);
  scope.change().attempts = 0;
  scope.change().timer.start(scope.step.now, scope.config.transit_time);
  return draining;
}

/// From now on the SMF's own procedures deal with the UPF that is to face the gNB.
void commit(const AnchorStep& scope) {
  const std::span<Leg> legs = scope.core.pool.get(scope.plane().legs);
  const auto access = std::ranges::find(legs, access_upf(scope), &Leg::link);
  if (access == legs.begin()) return;
  // If the old one comes back, the gNB may have changed meanwhile.
  if (!is_in_use(scope, legs[0].link)) station_at(scope, legs[0].link)->restate = true;
  std::rotate(legs.begin(), access, access + 1);
}

bool is_gnb_done(const AnchorStep& scope) {
  const Change& change = scope.change();
  return scope.plane().state == UpCnxState::deactivated ||
         (change.gnb_uplink == scope.access_leg().cn_tunnel && !change.restates);
}

/// A UPF that is being associated anew would keep a session that we then take for lost.
bool lacks_association(const AnchorStep& scope) {
  const Change& change = scope.change();
  const auto lacks = [&](const Opt<fsm::LinkId>& upf) {
    return upf && station_at(scope, *upf) == nullptr && !is_associated(scope.core, *upf);
  };
  return !change.undoing && (lacks(change.upf) || lacks(change.after.branch));
}

State fail(AnchorStep& scope, ChangeFailure reason);

State configure(AnchorStep& scope) {
  if (lacks_association(scope)) return fail(scope, ChangeFailure::upf_lost);
  if (configure_next(scope, scope.qos())) return configuring;
  commit(scope);
  scope.step.raise(smf::detail::SessionTouched{.session = scope.session.id});
  return is_gnb_done(scope) ? drain(scope) : switching_gnb;
}

void set_path(const AnchorStep& scope, bool forward) {
  const Change& change = scope.change();
  scope.own.path = forward ? change.after : change.before;
  if (change.kind != ChangeKind::insert_intermediate)
    anchor_at(scope, change.upf)->in_path = forward == (change.kind == ChangeKind::add);
  for (Station& station : scope.pool().get(scope.own.stations)) {
    if (change.restates && station.upf != change.after.branch) station.restate = forward;
  }
}

State start(AnchorStep& scope, const Turn& /*signal*/) {
  if (!is_quiet(scope) || scope.five_gs().modifying) return waiting;
  scope.change().gnb_uplink = scope.access_leg().cn_tunnel;
  set_path(scope, true);
  return configure(scope);
}

/// If the old path cannot be had either, the session is of no use.
State fail(AnchorStep& scope, ChangeFailure reason) {
  Change& change = scope.change();
  if (change.undoing) {
    smf::detail::give_up_on_upf(scope);
    return scope.own.change;
  }
  set_path(scope, false);
  change.failure = change.failure.value_or(reason);
  change.undoing = true;
  change.restates = change.awaits_gnb = false;
  change.attempts = 0;
  change.timer.stop();
  return configure(scope);
}

template <class Outcome>
State go_on(AnchorStep& scope, const Outcome& outcome) {
  const fsm::LinkId upf = *scope.own.asked;
  const Answer answer = note_answer(scope, scope.qos(), outcome);
  const Change& change = scope.change();
  if (answer == Answer::refused) return fail(scope, ChangeFailure::upf_refused);
  if (change.failure && !change.undoing) return fail(scope, *change.failure);
  if (answer == Answer::accepted || (change.undoing && do_without(scope, upf)))
    return configure(scope);
  return fail(scope, ChangeFailure::upf_silent);
}

// TS 23.502 §4.3.5.4 step 6. Only the gNB's answer counts, so the AMF's is not awaited. A gNB that
// refuses may be about to lose the UE, so it is asked again later like one that is silent.
State switch_gnb(AnchorStep& scope, const Turn& /*signal*/) {
  Change& change = scope.change();
  const fsm::Retransmission& calls = scope.core.config.calls;
  if (!is_quiet(scope)) return switching_gnb;
  if (change.failure && !change.undoing) {
    if (change.awaits_gnb) change.gnb_uplink.reset();
    return fail(scope, *change.failure);
  }
  if (is_gnb_done(scope)) return drain(scope);
  if (change.timer.running) return switching_gnb;
  if (change.attempts++ > calls.retries) return fail(scope, ChangeFailure::gnb_failed);
  smf::detail::OpenCall call;
  open_call(scope, call);
  send_call(scope, call, scope.five_gs().serving_amf,
            transfer_of(scope, {}, services::N2SmInfoType::pdu_res_mod_req,
                        smf::detail::encode_uplink_switch(scope)));
  change.awaits_gnb = true;
  change.timer.start(scope.step.now, calls.timeout);
  return switching_gnb;
}

void on_gnb_answer(AnchorStep& scope, const GnbReport& gnb) {
  Change& change = scope.change();
  if (change.attempts == 0 || gnb.malformed) return;
  change.awaits_gnb = false;
  if (gnb.type != services::N2SmInfoType::pdu_res_mod_rsp) return;
  change.gnb_uplink = scope.access_leg().cn_tunnel;
  change.restates = false;
}

// The gNB that has the session now may have got either tunnel.
void follow(AnchorStep& scope, const Updated& signal) {
  if (signal.kind == smf::UpdateKind::none) return;
  Change& change = scope.change();
  change.gnb_uplink.reset();
  change.awaits_gnb = false;
  change.attempts = 0;
  change.timer.stop();
}

void stop_awaiting_gnb(AnchorStep& scope, const TimerExpired& /*signal*/) {
  if (std::exchange(scope.change().awaits_gnb, false)) scope.change().gnb_uplink.reset();
}

State stop_draining(AnchorStep& /*scope*/, const TimerExpired& /*signal*/) { return deleting; }

// TS 23.502 §4.3.5.5 steps 5 and 6.
State delete_next(AnchorStep& scope, const Turn& /*signal*/) {
  const Opt<fsm::LinkId> upf = next_to_delete(scope);
  if (!upf) return finish(scope);
  scope.own.asked = upf;
  smf::detail::request_for_feature(
      scope, *upf, pfcp::SessionDeletionRequest{.seid = *leg_at(scope, *upf)->up_seid});
  return deleting;
}

State end_deletion(AnchorStep& scope, bool is_gone) {
  const fsm::LinkId upf = *std::exchange(scope.own.asked, {});
  Change& change = scope.change();
  if (is_gone || ++change.attempts >= max_deletion_attempts) {
    leg_at(scope, upf)->up_seid.reset();
    change.attempts = 0;
  }
  // The session's own updates go first.
  return scope.five_gs().updates.empty() ? delete_next(scope, {}) : deleting;
}

State on_deleted(AnchorStep& scope, const pfcp::SessionDeletionResponse& response) {
  return end_deletion(scope, pfcp::is_acceptance(response.cause) ||
                                 response.cause == pfcp::Cause::session_context_not_found);
}

State delete_again(AnchorStep& scope, const UpfSilent& /*signal*/) {
  return end_deletion(scope, false);
}

State abandon(AnchorStep& scope, const SessionReleasing& /*signal*/) {
  const Change& change = scope.change();
  scope.report(AnchorChangeFailed{.kind = change.kind,
                                  .upf = change.upf,
                                  .reason = change.failure.value_or(ChangeFailure::released)});
  reflect::release(scope.own.changing, scope.pool());
  return idle;
}

}  // namespace

constexpr fsm::Procedure change_procedure =
    fsm::procedure<State>("Change of anchors", "TS 23.502 §4.3.5.3 to §4.3.5.5", rows);

}  // namespace n1n2::anchors::detail
