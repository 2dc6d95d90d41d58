// What becomes of a UE whose MME has restarted. The bearers that the policy selects are kept, and
// data on them has the MME page by IMSI, until it says that the UE has attached again.
#include <algorithm>

#include "core.h"

namespace n1n2::sgw::detail {
namespace {

using State = RestorationState;
using enum RestorationState;

State lose_mme(UeStep& scope, const MmeRestarted& signal);
State select_bearers(UeStep& scope, const TimerExpired& signal);
State notify(UeStep& scope, const DataWaiting& signal);
State on_acknowledged(UeStep& scope, const gtpv2::DownlinkDataNotificationAcknowledge& answer);
State stay_without_mme(UeStep& scope, const GtpUnanswered& signal);
void on_failure(UeStep& scope, const gtpv2::DownlinkDataNotificationFailureIndication& indication);
void stop_keeping(UeStep& scope, const TimerExpired& signal);

constexpr fsm::Row rows[] = {
    fsm::row<lose_mme>({served}, {awaiting_turn}),
    fsm::row<select_bearers>({awaiting_turn}, {kept}),
    fsm::row<notify>({kept}, {notifying, kept}),
    fsm::row<on_acknowledged>({notifying}, {kept}),
    fsm::row<stay_without_mme>({notifying}, {kept}),
    fsm::row<on_failure>({kept, notifying}),
    fsm::row<stop_keeping>({kept, notifying}),
};

bool is_selected(const Restoration& policy, const Dnn& apn, const Bearer& bearer) {
  const auto matches = [&](const BearerSelector& selector) {
    return selector.qci.value_or(bearer.qci) == bearer.qci && selector.apn.value_or(apn) == apn &&
           bearer.arp_priority_level <= selector.arp_priority_level.value_or(UINT8_MAX);
  };
  return policy.enabled && (policy.keep.empty() || std::ranges::any_of(policy.keep, matches));
}

// The MME may give its TEIDs to other UEs now, so nothing more is sent to them. All else waits for
// the UE's turn, since there may be a great many.
State lose_mme(UeStep& scope, const MmeRestarted& /*signal*/) {
  Ue& ue = scope.ue;
  cancel_notification(scope);
  ue.notification = NotificationState::idle;
  ue.notified_priority = 0;
  ue.mme_teid = 0;
  for (Connection* connection : connections_of(scope.core, ue)) {
    for (Opt<Relay>* relay : {&connection->session_request, &connection->command}) {
      if (*relay) (*relay)->requester.reset();
    }
    if (connection->bearer_request) end_relay_without_mme({scope.step, scope.core, *connection});
  }
  ue.timer.start(scope.step.now, {});
  return awaiting_turn;
}

// TS 23.007 §25.2.1: the default bearer stays for the sake of any other.
void keep_selected(const ConnectionStep& scope) {
  Connection& connection = scope.connection;
  const auto is_wanted = [&](const Bearer& bearer) {
    return is_selected(scope.core.config.restoration, connection.apn, bearer);
  };
  if (!is_established(connection) || connection.unannounced ||
      std::ranges::none_of(scope.bearers(), is_wanted)) {
    tell(scope, Dropped{DeletionReason::not_kept, /*tell_pgw=*/!connection.unannounced});
    return;
  }
  gtpv2::DeleteBearerCommand command = {.teid = connection.pgw_teid};
  for (std::size_t i = scope.bearers().size(); i-- > 0;) {
    Bearer& bearer = scope.bearers()[i];
    bearer.enb.reset();
    empty_buffer(scope.step, connection.supi, bearer);
    if (i == 0 || is_wanted(bearer)) continue;
    command.bearer_contexts.append(scope.step.arena, {.eps_bearer_id = bearer.ebi});
    remove_bearer(scope, bearer);
  }
  if (!command.bearer_contexts.empty())
    scope.core.gtp.send_request(scope.step, scope.pgw(), connection.id, command);
  scope.step.emit(ConnectionKept{connection.supi, connection.linked_ebi});
}

State select_bearers(UeStep& scope, const TimerExpired& /*signal*/) {
  for (Connection* connection : connections_of(scope.core, scope.ue))
    keep_selected({scope.step, scope.core, *connection});
  scope.ue.timer.start(scope.step.now, scope.core.config.restoration.keep_timer);
  return kept;
}

// §25.2.2 notifies once for each ARP. We do so for any packet that follows the acknowledgement, so
// that an MME which has since learnt of a new attach can have the bearers released.
State notify(UeStep& scope, const DataWaiting& signal) {
  const Connection& connection = *find_bearer(scope.core, scope.ue, signal.bearer.ebi).connection;
  if (!is_selected(scope.core.config.restoration, connection.apn, signal.bearer)) return kept;
  send_notification(scope, signal.bearer);
  return notifying;
}

// §25.2.3.
void release_if_reattached(UeStep& scope, const gtpv2::Cause& cause) {
  if (cause.value == CauseValue::ue_already_re_attached)
    drop_connections(scope, DeletionReason::reattached);
}

State on_acknowledged(UeStep& scope, const gtpv2::DownlinkDataNotificationAcknowledge& answer) {
  release_if_reattached(scope, answer.cause);
  return kept;
}

State stay_without_mme(UeStep& /*scope*/, const GtpUnanswered& /*signal*/) { return kept; }

void on_failure(UeStep& scope, const gtpv2::DownlinkDataNotificationFailureIndication& indication) {
  release_if_reattached(scope, indication.cause);
}

void stop_keeping(UeStep& scope, const TimerExpired& /*signal*/) {
  drop_connections(scope, DeletionReason::keep_timer);
}

}  // namespace

constexpr fsm::Procedure restoration_procedure =
    fsm::procedure<State>("Service restoration", "TS 23.007 §25.2", rows);

// TS 23.007 §16.1A. Each context is then due at once, and the ticks spread their messages out.
void on_peer_restart(fsm::Step& step, Core& core, fsm::LinkId link) {
  const MmeRestarted restarted;
  for (const std::uint32_t id : core.ues.ids()) {
    Ue& ue = *core.ues.find(id);
    UeStep scope = {step, core, ue};
    if (ue.mme == link &&
        fsm::dispatch(restoration_procedure, ue.restoration, scope, fsm::trigger(restarted)))
      schedule(core, ue);
    for (Connection* connection : connections_of(core, ue)) {
      if (connection->pgw != link || !is_established(*connection)) continue;
      // The P-GW may give this TEID to another connection.
      connection->pgw_teid = 0;
      connection->turn.start(step.now, {});
      schedule(core, *connection);
    }
  }
  // What nothing waits for would reach a TEID that means something else.
  core.gtp.cancel(link, [&](fsm::detail::Owner owner) {
    const auto id = static_cast<std::uint32_t>(owner);
    return core.connections.find(id) == nullptr && core.ues.find(id) == nullptr;
  });
}

}  // namespace n1n2::sgw::detail
