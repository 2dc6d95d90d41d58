// Which AMF or MME serves a subscriber: Nudm_UECM (TS 23.502 §4.2.2.2.2, step 14, and §4.5.3), and
// the location management of S6a.
#include <algorithm>
#include <utility>

#include "database.h"

namespace n1n2::udm::detail {
namespace {

using services::DeregistrationReason;
using enum RegistrationState;

struct RegistrationStep {
  fsm::Step& step;
  Database& database;
  SubscriberContext& context;
  Call call;
};

RegistrationState enter(RegistrationStep& scope, const services::RegisterAmf& request);
void replace(RegistrationStep& scope, const services::RegisterAmf& request);
RegistrationState leave(RegistrationStep& scope, const services::DeregisterAmf& request);
void report_change(RegistrationStep& scope, const DataChanged& change);
RegistrationState withdraw(RegistrationStep& scope, const Withdraw& command);
RegistrationState hand_to_eps(RegistrationStep& scope, const LeftSystem& news);

constexpr fsm::Row rows[] = {
    fsm::row<enter>({unregistered}, {registered, unregistered}),
    fsm::row<replace>({registered}),
    fsm::row<leave>({unregistered, registered}, {unregistered, registered}),
    fsm::row<report_change>({registered}),
    fsm::row<withdraw>({registered}, {unregistered}),
    fsm::row<hand_to_eps>({registered}, {unregistered}),
};

RegistrationState locate(RegistrationStep& scope, const s6a::UpdateLocation& request);
RegistrationState purge(RegistrationStep& scope, const s6a::PurgeUe& request);
RegistrationState withdraw_from_eps(RegistrationStep& scope, const Withdraw& command);
RegistrationState hand_on(RegistrationStep& scope, const LeftSystem& news);

constexpr fsm::Row mme_rows[] = {
    fsm::row<locate>({unregistered, registered}, {unregistered, registered}),
    fsm::row<purge>({unregistered, registered}, {unregistered, registered}),
    fsm::row<withdraw_from_eps>({registered}, {unregistered}),
    fsm::row<hand_on>({registered}, {unregistered}),
};

bool same(const Registration& left, const Registration& right) {
  return left.amf == right.amf && left.ref == right.ref;
}

bool has_ended(const SubscriberContext& context, const Registration& registration) {
  return std::ranges::any_of(context.ended,
                             [&](const Registration& each) { return same(each, registration); });
}

void end(SubscriberContext& context, const Registration& registration) {
  if (has_ended(context, registration)) return;
  while (!context.ended.push_back(registration)) context.ended.erase(0);
}

// A late copy of a call gets the answer that the first one had.
RegistrationState enter(RegistrationStep& scope, const services::RegisterAmf& request) {
  const Registration registration = {scope.call.peer, request.registration_ref};
  scope.call.answer(services::NoContent{});
  if (has_ended(scope.context, registration)) return unregistered;
  scope.context.serving = registration;
  scope.context.guami = request.guami;
  fsm::dispatch(mme_registration, scope.context.location_state, scope,
                fsm::trigger(LeftSystem{request.initial_registration}));
  return registered;
}

void replace(RegistrationStep& scope, const services::RegisterAmf& request) {
  SubscriberContext& context = scope.context;
  const Registration registration = {scope.call.peer, request.registration_ref};
  scope.call.answer(services::NoContent{});
  if (same(registration, context.serving) || has_ended(context, registration)) return;
  if (registration.amf != context.serving.amf) {
    notify(scope.step, scope.database, context,
           request.initial_registration ? DeregistrationReason::ue_initial_registration
                                        : DeregistrationReason::ue_registration_area_change);
  }
  end(context, context.serving);
  context.serving = registration;
  context.guami = request.guami;
}

// It may have overtaken the call that it undoes.
RegistrationState leave(RegistrationStep& scope, const services::DeregisterAmf& request) {
  SubscriberContext& context = scope.context;
  const Registration registration = {scope.call.peer, request.registration_ref};
  scope.call.answer(services::NoContent{});
  end(context, registration);
  if (!same(registration, context.serving)) return context.registration_state;
  context.serving = {};
  context.guami = {};
  return unregistered;
}

void report_change(RegistrationStep& scope, const DataChanged& /*change*/) {
  notify(scope.step, scope.database, scope.context, {});
}

RegistrationState withdraw(RegistrationStep& scope, const Withdraw& /*command*/) {
  notify(scope.step, scope.database, scope.context, DeregistrationReason::subscription_withdrawn);
  return unregistered;
}

// TS 23.502 §4.11.1.3.2, step 14.
RegistrationState hand_to_eps(RegistrationStep& scope, const LeftSystem& news) {
  SubscriberContext& context = scope.context;
  notify(scope.step, scope.database, context,
         news.initial ? DeregistrationReason::ue_initial_registration
                      : DeregistrationReason::five_gs_to_eps_mobility);
  end(context, std::exchange(context.serving, {}));
  context.guami = {};
  return unregistered;
}

RegistrationState cancel(RegistrationStep& scope, s6a::CancellationType type) {
  cancel_location(scope.step, scope.database, scope.context, type);
  end(scope.context, std::exchange(scope.context.mme, {}));
  return unregistered;
}

RegistrationState hand_on(RegistrationStep& scope, const LeftSystem& news) {
  return cancel(scope, news.initial ? s6a::CancellationType::initial_attach_procedure
                                    : s6a::CancellationType::mme_update_procedure);
}

RegistrationState withdraw_from_eps(RegistrationStep& scope, const Withdraw& /*command*/) {
  return cancel(scope, s6a::CancellationType::subscription_withdrawal);
}

// The last MME is told also if it has restarted since, which is how it learns of a re-attach.
RegistrationState locate(RegistrationStep& scope, const s6a::UpdateLocation& request) {
  SubscriberContext& context = scope.context;
  const Registration registration = {scope.call.peer, request.registration_ref};
  scope.call.answer(eps_data_of(context.subscriber));
  if (same(registration, context.mme) || has_ended(context, registration))
    return context.location_state;
  const LeftSystem news = {request.initial_attach};
  if (context.location_state == registered && context.mme.amf != registration.amf)
    hand_on(scope, news);
  if (context.mme.amf != 0) end(context, context.mme);
  context.mme = registration;
  fsm::dispatch(amf_registration, context.registration_state, scope, fsm::trigger(news));
  return registered;
}

RegistrationState purge(RegistrationStep& scope, const s6a::PurgeUe& request) {
  SubscriberContext& context = scope.context;
  const Registration registration = {scope.call.peer, request.registration_ref};
  scope.call.answer(services::NoContent{});
  end(context, registration);
  if (!same(registration, context.mme)) return context.location_state;
  context.mme = {};
  return unregistered;
}

}  // namespace

constexpr fsm::Procedure mme_registration =
    fsm::procedure<RegistrationState>("MME registration", "TS 23.401 §5.3.2", mme_rows);
constexpr fsm::Procedure amf_registration =
    fsm::procedure<RegistrationState>("AMF registration", "TS 23.502 §4.2.2.2.2", rows);

void update_registration(Database& database, const Call& call, SubscriberContext& context,
                         AnyValue trigger) {
  RegistrationStep scope = {call.step, database, context, call};
  fsm::dispatch(amf_registration, context.registration_state, scope, trigger);
  fsm::dispatch(mme_registration, context.location_state, scope, trigger);
}

}  // namespace n1n2::udm::detail
