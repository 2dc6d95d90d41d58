// The handlers of NG Setup and S1 Setup, and of a link's loss (§8.7.1).
#pragma once

#include "station.h"

namespace n1n2::ran::detail {

template <class Node>
struct SetupSteps {
  using P = typename Node::Protocol;
  using Scope = LinkScope<Node>;

  // The setup erases the core's side of every UE's connection (§8.7.1.1).
  static LinkState start(Scope& scope, const fsm::LinkUp& up) {
    release_all(scope, ReleaseOrigin::link_loss);
    forget_core(scope);
    scope.link.overload.reset();
    scope.link.streams = up.streams;
    scope.link.relative_capacity = 0;
    scope.link.attempts = 0;
    return request(scope);
  }

  static LinkState accept(Scope& scope, const typename P::SetupResponse& response) {
    learn_core(scope, response);
    scope.link.attempts = 0;
    scope.link.retry.stop();
    return report(scope, LinkState::ready);
  }

  // Time to Wait is the least that the station must wait (§8.7.1.3).
  static LinkState wait(Scope& scope, const typename P::SetupFailure& failure) {
    fsm::Duration length = scope.node.config.setup_retry;
    if (failure.time_to_wait)
      length = std::max<fsm::Duration>(length, fsm::seconds(to_seconds(*failure.time_to_wait)));
    scope.link.retry.start(scope.step.now, length);
    return report(scope, LinkState::waiting);
  }

  static LinkState retry(Scope& scope, const RetryExpiry& /*expiry*/) {
    if (scope.link.attempts < scope.node.config.max_setup_attempts) return request(scope);
    scope.link.retry.stop();
    return report(scope, LinkState::failed);
  }

  static LinkState lose(Scope& scope, const fsm::LinkDown& /*loss*/) {
    release_all(scope, ReleaseOrigin::link_loss);
    return report(scope, LinkState::down);
  }

 private:
  static LinkState request(Scope& scope) {
    send_setup_request(scope);
    ++scope.link.attempts;
    scope.link.retry.start(scope.step.now, scope.node.config.setup_retry);
    return report(scope, LinkState::setting_up);
  }

  static LinkState report(Scope& scope, LinkState state) {
    if (state != scope.link.state)
      scope.step.emit(gnb::LinkChanged{.link = scope.link.id, .state = state});
    return state;
  }
};

}  // namespace n1n2::ran::detail
