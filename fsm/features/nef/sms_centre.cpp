// The model SMS centre. It hands a device trigger to its host in place of sending a short message,
// keeps one for an absent UE as long as it is valid, and reports (TS 23.502 §4.13.2.2 steps 8 to
// 12).
#include "run.h"

namespace n1n2::nef {
namespace detail {
namespace {

class Centre final : public Agent<Records<KeptTrigger, AbsentUe>, ModelConfig> {
 public:
  using Agent::Agent;

  bool obey(Run& run, const fsm::Input& command) override;
  bool serve(Run& run, const Caller& caller, AnyValue request) override;
  bool deliver(Run& run, const Owner& owner, AnyValue trigger) override;
  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Centre>(config);
  }
};

using enum DeliveryState;
using DeliveryStep = Scoped<Centre, KeptTrigger>;

DeliveryState attempt(DeliveryStep& scope, const Begin& signal);
DeliveryState expire(DeliveryStep& scope, const Elapsed& signal);

constexpr fsm::Row rows[] = {
    fsm::row<attempt>({idle, kept}, {kept, idle}),
    fsm::row<expire>({kept}, {idle}),
};

constexpr fsm::Procedure delivery =
    fsm::procedure<DeliveryState>("Delivery of a device trigger", "TS 23.502 §4.13.2.2", rows);

DeliveryState report(DeliveryStep& scope, bool is_delivered) {
  const SubmitTrigger& request = scope.self.request;
  scope.run.call(
      {}, scope.self.nef,
      ReportTrigger{request.af, {request.context, request.trigger.reference, is_delivered}});
  return idle;
}

DeliveryState attempt(DeliveryStep& scope, const Begin& /*signal*/) {
  const SubmitTrigger& request = scope.self.request;
  if (scope.function.all<AbsentUe>().find(fsm::key_of(request.supi)) != nullptr) {
    scope.self.alarm = scope.run.alarm(scope.as(Part::trigger), request.trigger.validity);
    return kept;
  }
  if (scope.self.alarm != 0) scope.run.cancel(scope.self.alarm);
  scope.step.emit(TriggerDelivered{request.supi, request.af_id, request.trigger});
  return report(scope, true);
}

DeliveryState expire(DeliveryStep& scope, const Elapsed& /*signal*/) {
  return report(scope, false);
}

bool Centre::obey(Run& run, const fsm::Input& command) {
  const auto* change = command.as<SetReachable>();
  if (change == nullptr) return false;
  const std::uint64_t key = fsm::key_of(change->supi);
  all<AbsentUe>().erase(key);
  if (!change->reachable) {
    if (all<AbsentUe>().size() >= config.max_records)
      return run.step.refuse({.supi = change->supi}, command, "too many UEs are absent"), true;
    all<AbsentUe>().create(key);
    return true;
  }
  for (const bool is_urgent : {true, false}) {
    for (const std::uint64_t id : all<KeptTrigger>().ids()) {
      const SubmitTrigger& request = all<KeptTrigger>().find(id)->request;
      if (request.supi == change->supi && request.trigger.has_priority == is_urgent)
        deliver(run, {Part::trigger, id}, fsm::trigger(Begin{}));
    }
  }
  return true;
}

bool Centre::serve(Run& run, const Caller& caller, AnyValue request) {
  const auto* submission = request.as<SubmitTrigger>();
  if (submission == nullptr || !is_valid(submission->trigger)) return false;
  if (all<KeptTrigger>().size() >= config.max_records)
    return run.refuse(caller, Cause::insufficient_resources), true;
  KeptTrigger& record = all<KeptTrigger>().create(run.new_number());
  record.nef = caller.peer;
  record.request = *submission;
  run.conclude(caller, {});
  return deliver(run, {Part::trigger, record.id}, fsm::trigger(Begin{}));
}

bool Centre::deliver(Run& run, const Owner& owner, AnyValue trigger) {
  return drive<KeptTrigger>(run, *this, delivery, owner.id, trigger);
}

std::span<const fsm::Procedure* const> Centre::procedures() const {
  static constexpr const fsm::Procedure* tables[] = {&delivery};
  return tables;
}

}  // namespace
}  // namespace detail

SmsCentre::SmsCentre(const ModelConfig& config, const fsm::Host& host)
    : Function("sms-centre", host) {
  add_feature(std::make_unique<detail::Centre>(config));
}

}  // namespace n1n2::nef
