// RAN Configuration Update.
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum UpdateState;

UpdateState start(LinkStep& scope, const UpdateConfiguration& command);
template <class Trigger>
UpdateState send(LinkStep& scope, const Trigger& trigger);
UpdateState finish(LinkStep& scope, const ngap::RanConfigurationUpdateAcknowledge& acknowledge);
UpdateState wait(LinkStep& scope, const ngap::RanConfigurationUpdateFailure& failure);
UpdateState repeat(LinkStep& scope, const UpdateExpiry& expiry);
template <class Trigger>
UpdateState abandon(LinkStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<start>({idle, due}, {due, updating}),
    fsm::row<send<ngap::NgSetupResponse>>({due}, {updating}),
    fsm::row<finish>({updating, waiting}, {idle}),
    fsm::row<wait>({updating}, {waiting, idle}),
    fsm::row<repeat>({updating, waiting}, {updating, idle}),
    fsm::row<abandon<fsm::LinkUp>>({due, updating, waiting}, {idle}),
    fsm::row<abandon<fsm::LinkDown>>({due, updating, waiting}, {idle}),
};

// An NG Setup Request with the old settings may be on its way.
UpdateState start(LinkStep& scope, const UpdateConfiguration& command) {
  return scope.link.state == LinkState::ready ? send(scope, command) : due;
}

template <class Trigger>
UpdateState send(LinkStep& scope, const Trigger& /*trigger*/) {
  const Served& served = scope.node.served;
  ngap::RanConfigurationUpdate update = {.supported_ta_list =
                                             supported_areas(served, scope.step.arena)};
  if (!served.name.empty()) update.ran_node_name = Text(served.name);
  scope.send(update);
  scope.link.update_timer.restart(scope.step.now, scope.node.config.repeat.timeout);
  return updating;
}

UpdateState end(LinkStep& scope, bool acknowledged) {
  scope.link.update_timer.stop();
  scope.step.emit(UpdateEnded{scope.link.id, acknowledged});
  return idle;
}

UpdateState finish(LinkStep& scope,
                   const ngap::RanConfigurationUpdateAcknowledge& /*acknowledge*/) {
  return end(scope, true);
}

// Without a Time to Wait, nothing suggests that another attempt would fare better (§8.7.2.3).
UpdateState wait(LinkStep& scope, const ngap::RanConfigurationUpdateFailure& failure) {
  if (!failure.time_to_wait) return end(scope, false);
  scope.link.update_timer.restart(scope.step.now,
                                  fsm::seconds(ngap::to_seconds(*failure.time_to_wait)));
  return waiting;
}

UpdateState repeat(LinkStep& scope, const UpdateExpiry& expiry) {
  if (scope.link.update_timer.expiries > scope.node.config.repeat.retries) return end(scope, false);
  return send(scope, expiry);
}

// The next NG Setup carries the new settings.
template <class Trigger>
UpdateState abandon(LinkStep& scope, const Trigger& /*trigger*/) {
  return end(scope, false);
}

}  // namespace

constexpr fsm::Procedure ran_update =
    fsm::procedure<UpdateState>("RAN Configuration Update", "TS 38.413 §8.7.2", rows);

}  // namespace n1n2::gnb::detail
