// Which AMF serves a subscriber: Nudm_UECM (TS 23.502 §4.2.2.2.2, step 14, and §4.5.3).
#include <algorithm>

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

constexpr fsm::Row rows[] = {
    fsm::row<enter>({unregistered}, {registered, unregistered}),
    fsm::row<replace>({registered}),
    fsm::row<leave>({unregistered, registered}, {unregistered, registered}),
    fsm::row<report_change>({registered}),
    fsm::row<withdraw>({registered}, {unregistered}),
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

}  // namespace

constexpr fsm::Procedure amf_registration =
    fsm::procedure<RegistrationState>("AMF registration", "TS 23.502 §4.2.2.2.2", rows);

void update_registration(Database& database, const Call& call, SubscriberContext& context,
                         AnyValue trigger) {
  RegistrationStep scope = {call.step, database, context, call};
  fsm::dispatch(amf_registration, context.registration_state, scope, trigger);
}

}  // namespace n1n2::udm::detail
