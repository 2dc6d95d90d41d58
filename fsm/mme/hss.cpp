// The MME's registration at the HSS, and its end from either side (TS 23.401 §5.3.2, §5.3.9).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum LocationState;

LocationState begin(UeStep& s, const Locate& /*signal*/);
LocationState take_data(UeStep& s, const s6a::SubscriptionData& data);
LocationState take_problem(UeStep& s, const services::Problem& problem);
LocationState call_again(UeStep& s, const CallExpired& /*signal*/);
LocationState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {updating}),        fsm::row<take_data>({updating}, {idle}),
    fsm::row<take_problem>({updating}, {idle}), fsm::row<call_again>({updating}, {updating, idle}),
    fsm::row<abort>({updating}, {idle}),
};

constexpr std::uint16_t server_error = 500;

LocationState update(UeStep& s) {
  s6a::UpdateLocation question = {s.ue.imsi, s.ue.registration_ref,
                                  /*initial_attach=*/s.ue.attach != AttachState::idle};
  if (!s.ue.imeisv.empty())
    question.imeisv = Text(std::string_view(s.ue.imeisv.data(), s.ue.imeisv.size()));
  call_hss(s, question);
  return updating;
}

LocationState begin(UeStep& s, const Locate& /*signal*/) {
  s.ue.registration_ref =
      s.mme.next_number(s.mme.state.last_registration, [](std::uint32_t) { return false; });
  return update(s);
}

LocationState take_data(UeStep& s, const s6a::SubscriptionData& data) {
  Subscription& kept = s.ue.subscription;
  kept = {data.ue_ambr, data.apn_ambr, data.qci, data.arp_priority_level, kept.apns};
  s.pool.assign(kept.apns, data.apns.first(std::min(data.apns.size(), max_apns)));
  s.step.raise(Located{});
  return abort(s, {});
}

LocationState take_problem(UeStep& s, const services::Problem& problem) {
  s.step.raise(failure_for(problem));
  return abort(s, {});
}

LocationState call_again(UeStep& s, const CallExpired& /*signal*/) {
  return may_call_again(s) ? update(s) : take_problem(s, {});
}

LocationState abort(UeStep& s, const Abort& /*signal*/) {
  s.ue.call = {};
  return idle;
}

/// News of its last registration is then out of date.
bool is_about_to_register(const Ue& ue) {
  using enum ArrivalState;
  return (ue.attach != AttachState::idle && ue.attach < AttachState::locating) ||
         (ue.attached &&
          (ue.arrival == pausing || ue.arrival == clearing || ue.arrival == relocating));
}

void cancel(UeStep& s, s6a::CancellationType type) {
  s.ue.registration_ref = 0;
  if (type != s6a::CancellationType::subscription_withdrawal && is_about_to_register(s.ue)) return;
  // Without S10, only an AMF takes a UE over.
  if (type == s6a::CancellationType::mme_update_procedure && s.ue.attached &&
      s.ue.arrival == ArrivalState::idle && !s.config.n26.amfs.empty())
    return s.step.raise(MovedAway{});
  if (type != s6a::CancellationType::subscription_withdrawal)
    return detach_locally(s, DetachReason::attached_elsewhere);
  const Detaching why = {.reason = DetachReason::subscription_withdrawn,
                         .cause = nas::EmmCause::eps_services_not_allowed};
  if (!s.ue.attached) return detach_locally(s, why.reason);
  s.run(detach, &Ue::detach, DetachWanted{why});
}

}  // namespace

const fsm::Procedure location_update =
    fsm::procedure<LocationState>("Location update", "TS 23.401 §5.3.2", rows);

Failed failure_for(const services::Problem& problem) {
  switch (problem.cause) {
    case services::ProblemCause::user_not_found:
      return {nas::EmmCause::eps_services_and_non_eps_services_not_allowed,
              "the HSS has no such subscriber"};
    case services::ProblemCause::serving_network_not_authorized:
      return {nas::EmmCause::plmn_not_allowed, "the HSS does not admit this network"};
    default: return {nas::EmmCause::network_failure, "the HSS has failed, or does not answer"};
  }
}

/// It is sent once: an HSS that misses it only sends a needless Cancel Location later.
void purge(UeStep& s) {
  if (s.ue.registration_ref == 0) return;
  s.step.call(s.config.hss, fsm::Token{s.ue.id} << 32 | ++s.ue.serial,
              s6a::PurgeUe{s.ue.imsi, s.ue.registration_ref});
}

void receive_call(fsm::Step& step, Node& mme, const fsm::CallReceived& call) {
  const auto* notice = call.request.as<s6a::CancelLocation>();
  if (notice == nullptr || call.peer != mme.config.hss || notice->imsi.empty()) {
    step.unclaimed({}, call.request ? AnyValue(call.request) : fsm::trigger(call));
    return;
  }
  step.reply(call.peer, call.token, services::NoContent{});
  if (Ue* ue = mme.find_by_imsi(notice->imsi)) {
    // One for an earlier registration says nothing of this one.
    if (ue->registration_ref == notice->registration_ref)
      serve(step, mme, *ue, [&](UeStep& s) { cancel(s, notice->type); });
  } else if (notice->type != s6a::CancellationType::subscription_withdrawal) {
    note_reattach(step, mme, notice->imsi, Reattached{});
  }
}

void receive_reply(fsm::Step& step, Node& mme, const fsm::ReplyReceived& reply) {
  Ue* ue = mme.ues.find(static_cast<UeId>(reply.token >> 32));
  if (ue == nullptr || ue->call.token != reply.token || reply.peer != mme.config.hss) return;
  serve(step, mme, *ue, [&](UeStep& s) {
    // A server's fault may pass, so it counts as an expiry of the call's timer.
    const auto* problem = reply.response.as<services::Problem>();
    if (problem == nullptr || problem->status < server_error) return s.offer(reply.response);
    s.ue.call.guard.fire(s.ue.call.guard.deadline);
    return s.offer(fsm::trigger(CallExpired{}));
  });
}

}  // namespace n1n2::mme::detail
