// Registering at the UDM, fetching the subscription, and following the UDM's notices (TS 23.502
// §4.2.2.2.2 step 14, §4.2.2.3.3, §4.5.1).
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum SubscriptionState;

SubscriptionState begin(UeStep& s, const FetchSubscription& /*signal*/);
SubscriptionState go_on(UeStep& s, const services::NoContent& /*answer*/);
SubscriptionState take_data(UeStep& s, const services::AccessAndMobilityData& data);
SubscriptionState take_problem(UeStep& s, const services::Problem& problem);
SubscriptionState call_again(UeStep& s, const CallExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    // What is being fetched may be older than the change that we have just been told of.
    fsm::row<begin>({idle, fetching}, {registering, fetching}),
    fsm::row<go_on>({registering}, {fetching}),
    fsm::row<take_data>({fetching}, {idle}),
    fsm::row<take_problem>({registering, fetching}, {idle}),
    fsm::row<call_again>({registering, fetching}, {registering, fetching, idle}),
};

Call& call(UeStep& s) { return s.pool.make(s.ue.subscribing); }

SubscriptionState register_amf(UeStep& s) {
  const Text pei = s.ue.imeisv;
  s.step.call(
      s.config.udm, start_call(s, call(s)),
      services::RegisterAmf{.supi = s.ue.supi,
                            .registration_ref = s.ue.registration_ref,
                            .guami = s.config.guami,
                            .initial_registration = s.ue.registering && !is_update(kept_request(s)),
                            .pei = unless_empty(pei)});
  return registering;
}

SubscriptionState fetch(UeStep& s) {
  s.step.call(s.config.udm, start_call(s, call(s)),
              services::GetAccessAndMobilityData{.supi = s.ue.supi});
  return fetching;
}

SubscriptionState begin(UeStep& s, const FetchSubscription& /*signal*/) {
  call(s) = {};
  if (s.ue.default_slices || s.ue.subscription == fetching) return fetch(s);
  // The UDM takes a reference that has ended for a late call, so none is used twice.
  s.ue.registration_ref = s.amf.next_ue_id();
  return register_amf(s);
}

SubscriptionState go_on(UeStep& s, const services::NoContent& /*answer*/) {
  call(s) = {};
  return fetch(s);
}

/// A UE with an emergency session keeps that, and its registration for it (TS 24.501 §5.5.2.1).
void withdraw(UeStep& s, const Deregistration& request) {
  if (!has_emergency_session(s)) return s.step.raise(DeregistrationWanted{request});
  s.ue.emergency = s.ue.changes.emergency = true;
  release_disallowed_sessions(s);
}

void follow_change(UeStep& s) {
  const Slices allowed = allowed_of(s, s.pool.get(s.ue.allowed_nssai));
  if (!s.config.delegated.registrations) s.ue.ambr = s.ue.subscribed_ambr;
  if (!allowed.empty()) return change_slices(s, allowed);
  if (!has_emergency_session(s)) s.pool.free(s.ue.allowed_nssai);
  withdraw(s, {.reason = DeregistrationReason::subscription_changed,
               .cause = nas::MmCause::no_network_slices_available});
}

SubscriptionState take_data(UeStep& s, const services::AccessAndMobilityData& data) {
  s.pool.free(s.ue.subscribed_nssai);
  const auto add_served = [&](List<Snssai> slices) {
    for (const Snssai& slice : slices) {
      if (holds(s.config.slices, slice) && !holds(s.pool.get(s.ue.subscribed_nssai), slice))
        s.pool.push_back(s.ue.subscribed_nssai, slice);
    }
  };
  add_served(data.default_single_nssais);
  s.ue.default_slices = static_cast<std::uint8_t>(s.ue.subscribed_nssai.size);
  add_served(data.single_nssais);
  s.pool.assign(s.ue.default_dnn, data.default_dnn.value_or({}).labels());
  s.ue.subscribed_ambr = data.subscribed_ue_ambr;
  if (s.ue.registration == RegistrationState::subscribing) {
    s.pool.assign(s.ue.allowed_nssai, allowed_of(s, s.pool.get(s.ue.allowed_nssai)));
    s.step.raise(Subscribed{});
  } else if (s.ue.registration > RegistrationState::subscribing &&
             s.ue.registration < RegistrationState::accepted) {
    s.ue.subscription_outdated = true;
  } else if (s.ue.registered && !s.ue.emergency && s.ue.departure == DepartureState::idle) {
    follow_change(s);
  }
  return idle;
}

SubscriptionState take_problem(UeStep& s, const services::Problem& problem) {
  // The next registration asks again.
  s.ue.default_slices.reset();
  const bool unknown = problem.cause == services::ProblemCause::user_not_found;
  s.step.raise(SubscriptionUnavailable{unknown ? nas::MmCause::services_not_allowed
                                               : nas::MmCause::protocol_error_unspecified});
  return idle;
}

SubscriptionState call_again(UeStep& s, const CallExpired& /*signal*/) {
  if (!may_call_again(s, call(s)) || s.ue.registration_ref == 0) return take_problem(s, {});
  return s.ue.subscription == registering ? register_amf(s) : fetch(s);
}

}  // namespace

const fsm::Procedure subscription =
    fsm::procedure<SubscriptionState>("UDM registration", "TS 23.502 §4.2.2.2.2 step 14", rows);

void leave_udm(UeStep& s) {
  if (s.ue.registration_ref == 0) return;
  // It is made once. If it is lost, the UDM's next notice gets a 404.
  s.step.call(s.config.udm, 0,
              services::DeregisterAmf{s.ue.supi, s.ue.registration_ref, s.config.guami});
}

void take_notice(UeStep& s, services::DeregistrationReason reason) {
  using enum services::DeregistrationReason;
  if (reason != reregistration_required) s.ue.registration_ref = 0;
  s.ue.default_slices.reset();
  // A transfer that is under way has its own end.
  if (s.ue.departure != DepartureState::idle) return;
  if (reason == reregistration_required) {
    if (s.ue.registered)
      s.step.raise(DeregistrationWanted{{DeregistrationReason::subscription_changed, true}});
  } else if (reason == ue_registration_area_change && s.ue.registered && !s.ue.security.full) {
    // A transfer that we had given up on has succeeded, so the sessions are the new AMF's.
    s.run(departure, &Ue::departure, services::UpdateRegistrationStatus{.transferred = true});
  } else if (reason == five_gs_to_eps_mobility && s.ue.eps) {
    s.step.raise(MovedToEps{});
  } else if (reason != subscription_withdrawn) {
    deregister_locally(s, DeregistrationReason::registered_elsewhere);
  } else if (s.ue.registered) {
    withdraw(s, {.reason = DeregistrationReason::subscription_withdrawn,
                 .cause = nas::MmCause::services_not_allowed});
  } else {
    s.step.raise(Failed{nas::MmCause::services_not_allowed, "the subscription is withdrawn"});
  }
}

}  // namespace n1n2::amf::detail
