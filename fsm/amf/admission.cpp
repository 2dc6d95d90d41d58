// Whether a UE may register, with which slices and in which area (TS 23.501 §5.15.5.2.1,
// TS 24.501 §5.5.1.2.4).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum AdmissionState;

AdmissionState begin(UeStep& s, const Admit& /*signal*/);
AdmissionState take_decision(UeStep& s, const RegistrationDecision& decision);
AdmissionState take_refusal(UeStep& s, const services::Problem& /*problem*/);
AdmissionState stop_waiting(UeStep& s, const CallExpired& /*signal*/);
AdmissionState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {idle, deciding}),  fsm::row<take_decision>({deciding}, {idle}),
    fsm::row<take_refusal>({deciding}, {idle}), fsm::row<stop_waiting>({deciding}, {idle}),
    fsm::row<abort>({deciding}, {idle}),
};

List<Snssai> requested_slices(UeStep& s, const nas::RegistrationRequest& request) {
  List<Snssai> slices;
  for (const nas::SNssai& each : request.requested_nssai.value_or({}))
    slices.append(s.step.arena, nas::to_snssai(each));
  return slices;
}

RegistrationDecision propose(UeStep& s, const nas::RegistrationRequest& request) {
  const Tai& tai = s.serving()->tai;
  RegistrationDecision proposal = {
      .area = {tai}, .t3512 = s.config.t3512, .ue_ambr = s.ue.subscribed_ambr};
  const auto* area = std::ranges::find_if(
      s.config.areas, [&](const RegistrationArea& each) { return holds(each.tais, tai); });
  if (area != s.config.areas.end()) proposal.area = area->tais;

  const std::span<const Snssai> before = s.pool.get(s.ue.allowed_nssai);
  if (is_emergency(s, request) && s.config.emergency) {
    // The gNB needs a slice, though the UE is told of none.
    proposal.allowed_nssai = {s.config.emergency->s_nssai};
    proposal.ue_ambr = {s.config.emergency->ue_ambr, s.config.emergency->ue_ambr};
  } else if (is_update(request) && !request.requested_nssai && !before.empty()) {
    (void)proposal.allowed_nssai.assign(before);
  } else {
    proposal.allowed_nssai = allowed_of(s, requested_slices(s, request));
  }
  if (proposal.allowed_nssai.empty()) proposal.cause = nas::MmCause::no_network_slices_available;
  return proposal;
}

AdmissionState apply(UeStep& s, const RegistrationDecision& decision, Text why_not) {
  if (decision.cause) {
    s.step.raise(Failed{decision.cause, why_not, decision.back_off});
    return idle;
  }
  s.pool.assign(s.ue.allowed_nssai, decision.allowed_nssai);
  s.pool.assign(s.ue.area, decision.area);
  s.ue.t3512 = decision.t3512;
  s.ue.ambr = decision.ue_ambr;
  s.step.raise(Admitted{});
  return idle;
}

AdmissionState apply_proposal(UeStep& s) {
  return apply(s, propose(s, kept_request(s)), "the UE may use none of our slices");
}

AdmissionState begin(UeStep& s, const Admit& /*signal*/) {
  if (!s.config.delegated.registrations) return apply_proposal(s);
  const nas::RegistrationRequest& request = kept_request(s);
  ask_policy(s, s.pool.make(s.ue.call),
             DecideRegistration{.supi = s.ue.supi,
                                .kind = kind_of(request),
                                .tai = s.serving()->tai,
                                .imeisv = s.ue.imeisv,
                                .requested_nssai = requested_slices(s, request),
                                .subscribed_nssai = s.pool.get(s.ue.subscribed_nssai),
                                .request = s.bytes(s.pool.get(s.ue.registering)->request),
                                .proposal = propose(s, request)});
  return deciding;
}

bool is_usable(const UeStep& s, const RegistrationDecision& decision) {
  if (decision.cause) return !decision.back_off || to_gprs_timer(*decision.back_off);
  const auto is_served = [&](const Snssai& slice) { return holds(s.config.slices, slice); };
  const auto is_ours = [&](const Tai& tai) {
    return tai.plmn == s.config.guami.plmn && tai.tac <= max_tac;
  };
  return !decision.allowed_nssai.empty() &&
         std::ranges::all_of(decision.allowed_nssai, is_served) && !decision.area.empty() &&
         std::ranges::all_of(decision.area, is_ours) && decision.t3512 > fsm::Duration() &&
         to_gprs_timer_3(decision.t3512);
}

AdmissionState fall_back(UeStep& s, PolicyFault fault) {
  return falls_back(s.step, s.config, s.ue.supi, "DecideRegistration", fault) ? apply_proposal(s)
                                                                              : take_refusal(s, {});
}

AdmissionState take_decision(UeStep& s, const RegistrationDecision& decision) {
  return is_usable(s, decision) ? apply(s, decision, "the host's policy rejects the UE")
                                : fall_back(s, PolicyFault::unusable);
}

/// Without T3346, the UE tries again after T3511.
AdmissionState take_refusal(UeStep& s, const services::Problem& /*problem*/) {
  return apply(s, {.cause = nas::MmCause::congestion}, "the host's policy has not admitted the UE");
}

AdmissionState stop_waiting(UeStep& s, const CallExpired& /*signal*/) {
  end_call(s);
  return fall_back(s, PolicyFault::silent);
}

AdmissionState abort(UeStep& s, const Abort& /*signal*/) {
  end_call(s);
  return idle;
}

}  // namespace

const fsm::Procedure admission =
    fsm::procedure<AdmissionState>("Admission and slice selection", "TS 24.501 §5.5.1.2.4", rows);

Slices allowed_of(const UeStep& s, std::span<const Snssai> wanted) {
  const std::span<const Snssai> subscribed = s.pool.get(s.ue.subscribed_nssai);
  Slices allowed;
  const auto allow = [&](const Snssai& slice) {
    if (holds(subscribed, slice) && !holds(allowed, slice)) (void)allowed.push_back(slice);
  };
  std::ranges::for_each(wanted, allow);
  if (allowed.empty())
    std::ranges::for_each(subscribed.first(s.ue.default_slices.value_or(0)), allow);
  return allowed;
}

}  // namespace n1n2::amf::detail
