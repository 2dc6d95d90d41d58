// Which step a UE takes next, how it starts, and when it is over.
#include "crowd.h"

#include <algorithm>
#include <utility>

namespace n1n2::load {
namespace {

using ue::ConnectionState;

/// The step that takes a UE towards `goal`, or none if it is there.
Opt<Step> step_towards(Step goal, const ue::Summary& state, const SessionSet& wanted) {
  using enum Step;
  const bool is_connected = state.connection == ConnectionState::connected;
  if (state.registration == ue::RegistrationState::deregistered) return registration;
  switch (goal) {
    case registration: return {};
    case session: return state.sessions == wanted ? Opt<Step>() : session;
    case idle:
    case service: return is_connected ? idle : service;
    case deregistration: return deregistration;
    default:
      if (state.sessions != wanted) return session;
      return is_connected && state.bearers == wanted ? goal : service;
  }
}

}  // namespace

std::string_view to_string(Step step) {
  return reflect::type_of<Step>().find_enumerator(static_cast<std::uint64_t>(step))->name;
}

Crowd::Crowd(const Plan& plan, net::Loop& loop, OnEnd on_end)
    : plan_(plan),
      settings_(plan.settings),
      on_end_(std::move(on_end)),
      ran_(plan, loop, *this),
      members_(settings_.ues),
      sessions_(std::size_t{settings_.ues} * settings_.sessions) {
  for (std::uint8_t id = 1; id <= settings_.sessions; ++id) wanted_.insert(id);
  for (const net::Address& address : plan.amfs) report_.amfs.push_back({address});
}

void Crowd::begin(UeIndex ue, std::span<const Step> steps, fsm::Time due) {
  Member& member = members_[ue];
  if (member.is_registered) {
    const ue::Summary state = ran_.machine(ue).summary();
    const auto is_reached = [&](Step goal) { return !step_towards(goal, state, wanted_); };
    if (std::ranges::all_of(steps, is_reached)) dismiss(ue);
  }
  member.steps = steps;
  member.has_abandoned = false;
  member.wake = due;
  enter(member, Phase::pausing);
  ran_.review_soon(ue);
  ran_.settle();
}

void Crowd::enter(Member& member, Phase phase) {
  under_way_ -= member.phase >= Phase::running ? 1 : 0;
  under_way_ += phase >= Phase::running ? 1 : 0;
  member.phase = phase;
}

void Crowd::review(UeIndex ue) {
  Member& member = members_[ue];
  const bool is_running = member.phase >= Phase::running;
  if (is_running && member.failure.empty()) {
    if (is_done(ue)) return complete(ue);
    if (ran_.now() >= member.attempt.deadline)
      blame(ue, member.attempt.is_turned_away ? "the AMF is in overload, or gone" : "timeout");
  }
  if (!member.failure.empty()) return fail(ue);
  if (member.phase == Phase::pausing && ran_.now() >= member.wake) return advance(ue, member.wake);
  if (!is_running) ran_.park(ue);
}

void Crowd::advance(UeIndex ue, fsm::Time due) {
  Member& member = members_[ue];
  const ue::Summary state = ran_.machine(ue).summary();
  while (!member.steps.empty()) {
    const Step goal = member.steps.front();
    const Opt<Step> step = step_towards(goal, state, wanted_);
    const fsm::Time free_to_move = member.last_completion + settings_.dwell;
    if ((step == Step::xn_handover || step == Step::race) && due < free_to_move)
      return pause(ue, free_to_move);
    if (!step || *step == goal) member.steps = member.steps.subspan(1);
    if (!step) continue;
    member.attempt = {.step = *step,
                      .is_listed = *step == goal,
                      .due = due,
                      .deadline = ran_.now() + settings_.timeout};
    enter(member, Phase::running);
    ran_.remind(ue, member.attempt.deadline);
    return start(ue);
  }
  enter(member, Phase::free);
  ran_.remind(ue, {});
  member.is_registered ? ran_.review_soon(ue) : ran_.switch_off(ue);
  on_end_(ue, {});
}

void Crowd::start(UeIndex ue) {
  const CellIndex cell = ran_.cell_of(ue);
  const SessionSet held = ran_.machine(ue).summary().sessions;
  switch (const Step step = members_[ue].attempt.step) {
    case Step::registration: return ran_.tell_ue(ue, ue::Register{});
    case Step::session:
      for (const std::uint8_t id : wanted_ - held) {
        ran_.tell_ue(ue, ue::EstablishSession{.id = id,
                                              .dnn = settings_.dnn,
                                              .slice = settings_.slice,
                                              .type = settings_.session_type});
      }
      return;
    case Step::idle: return ran_.tell_gnb(cell, ue, gnb::RequestRelease{ran_.peer(ue)});
    case Step::service:
      return held.empty() ? ran_.tell_ue(ue, ue::RequestService{})
                          : ran_.tell_ue(ue, ue::SendData{held});
    case Step::handover:
    case Step::xn_handover:
      return ran_.tell_gnb(
          cell, ue,
          gnb::HandOver{ran_.peer(ue), plan_.cell_after(cell) + 1,
                        step == Step::handover ? gnb::HandoverRoute::n2 : gnb::HandoverRoute::xn});
    case Step::race: return start_race(ue);
    case Step::release: return release_sessions(ue);
    case Step::deregistration: give_up_sessions(ue); return ran_.tell_ue(ue, ue::Deregister{});
  }
}

void Crowd::release_sessions(UeIndex ue) {
  give_up_sessions(ue);
  for (const std::uint8_t id : wanted_) ran_.tell_ue(ue, ue::ReleaseSession{id});
}

bool Crowd::is_done(UeIndex ue) {
  const Attempt& attempt = members_[ue].attempt;
  const ue::Summary state = ran_.machine(ue).summary();
  const bool is_idle = state.connection == ConnectionState::idle;
  const bool is_served =
      state.connection == ConnectionState::connected && state.bearers == state.sessions;
  switch (attempt.step) {
    case Step::registration: return state.registration == ue::RegistrationState::registered;
    case Step::session: return state.sessions == wanted_;
    case Step::idle: return attempt.is_answered || attempt.is_abandoned;
    case Step::service: return attempt.is_answered && is_served;
    case Step::handover:
    case Step::xn_handover:
      if (attempt.handover_ends == 2 && !is_served) blame(ue, "a session was left behind");
      return attempt.handover_ends == 2 && is_served;
    case Step::race: return follow_race(ue, state);
    case Step::release: return state.sessions.empty();
    case Step::deregistration:
      if (state.registration != ue::RegistrationState::deregistered || !is_idle) return false;
      if (attempt.is_abandoned) return true;
      if (!attempt.is_answered) blame(ue, "no Deregistration Accept");
      return attempt.is_answered;
  }
  return false;
}

void Crowd::complete(UeIndex ue) {
  Member& member = members_[ue];
  const Attempt& attempt = member.attempt;
  Tally& tally = tallies_[attempt.step];
  if (attempt.is_abandoned) {
    ++tally.abandoned;
    member.has_abandoned = true;
  } else {
    tally.latencies.add(attempt.served.value_or(ran_.now()) - attempt.due);
    tally.retried += attempt.is_retried ? 1 : 0;
    if (const Opt<std::size_t> amf = ran_.links().speaker()) ++report_.amfs[*amf].completed;
  }
  member.last_completion = ran_.now();
  const bool pauses =
      settings_.pause > fsm::Duration() && attempt.is_listed && !member.steps.empty();
  pauses ? pause(ue, ran_.now() + settings_.pause) : advance(ue, ran_.now());
}

void Crowd::pause(UeIndex ue, fsm::Time end) {
  enter(members_[ue], Phase::pausing);
  ran_.remind(ue, members_[ue].wake = end);
  ran_.park(ue);
}

void Crowd::fail(UeIndex ue) {
  Member& member = members_[ue];
  const std::string cause = member.failure;
  std::optional<Step> step;
  if (member.phase >= Phase::running) ++tallies_[step.emplace(member.attempt.step)].failed;
  ++failures_.try_emplace({step, cause}, Failure{step, cause, 0, plan_.supi(ue)})
        .first->second.count;
  ++failure_count_;
  if (!std::exchange(member.has_ever_failed, true)) ++report_.failed_ues;
  const bool had_script = member.phase != Phase::free;
  dismiss(ue);
  if (had_script) on_end_(ue, cause);
}

void Crowd::dismiss(UeIndex ue) {
  Member& member = members_[ue];
  member.failure.clear();
  enter(member, Phase::free);
  set_registered(member, false);
  give_up_sessions(ue);
  ran_.switch_off(ue);
}

Report Crowd::report() {
  Report report = report_;
  const Links& links = ran_.links();
  report.sctp = links.kind();
  report.messages_sent = links.sent();
  report.messages_received = links.received();
  for (std::size_t amf = 0; amf < report.amfs.size(); ++amf)
    report.amfs[amf].associations_lost = links.losses_by_amf()[amf];
  for (const auto& [step, tally] : tallies_) {
    report.steps.push_back({step, tally.latencies.size(), tally.retried, tally.abandoned,
                            tally.failed, tally.latencies.latency()});
  }
  for (const auto& [key, failure] : failures_) report.failures.push_back(failure);
  std::ranges::sort(report.failures, std::ranges::greater(), &Failure::count);
  return report;
}

}  // namespace n1n2::load
