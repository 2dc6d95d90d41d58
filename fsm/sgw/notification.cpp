// Downlink data for an idle UE: it is buffered, and the MME is asked to page.
#include "core.h"

namespace n1n2::sgw::detail {
namespace {

using State = NotificationState;
using enum NotificationState;

State notify(UeStep& scope, const DataWaiting& signal);
State notify_if_more_urgent(UeStep& scope, const DataWaiting& signal);
State on_acknowledged(UeStep& scope, const gtpv2::DownlinkDataNotificationAcknowledge& answer);
State fail_without_mme(UeStep& scope, const GtpUnanswered& signal);
State lose_ue(UeStep& scope, const gtpv2::DownlinkDataNotificationFailureIndication& indication);
State stop_waiting(UeStep& scope, const TimerExpired& signal);
State follow(UeStep& scope, const BuffersChanged& signal);
State notify_new_mme(UeStep& scope, const MmeChanged& signal);

constexpr fsm::Row rows[] = {
    fsm::row<notify>({idle}, {notifying}),
    fsm::row<notify_if_more_urgent>({paging}, {notifying, paging}),
    fsm::row<on_acknowledged>({notifying}, {notifying, paging, idle}),
    fsm::row<fail_without_mme>({notifying}, {idle}),
    fsm::row<lose_ue>({notifying, paging}, {idle}),
    fsm::row<stop_waiting>({paging}, {idle}),
    fsm::row<follow>({notifying, paging}, {notifying, paging, idle}),
    fsm::row<notify_new_mme>({notifying, paging}, {notifying, idle}),
};

/// Of those that have packets. Null if none has.
const Bearer* most_urgent(const UeStep& scope) {
  const Bearer* best = nullptr;
  for (Connection* connection : connections_of(scope.core, scope.ue)) {
    for (const Bearer& bearer : scope.core.pool.get(connection->bearers)) {
      if (bearer.buffered_packets != 0 &&
          (best == nullptr || bearer.arp_priority_level < best->arp_priority_level))
        best = &bearer;
    }
  }
  return best;
}

State end(UeStep& scope) {
  cancel_notification(scope);
  scope.ue.notified_priority = 0;
  scope.ue.timer.stop();
  for (Connection* connection : connections_of(scope.core, scope.ue)) {
    for (Bearer& bearer : scope.core.pool.get(connection->bearers))
      empty_buffer(scope.step, scope.ue.supi, bearer);
  }
  return idle;
}

State notify(UeStep& scope, const DataWaiting& signal) {
  scope.ue.timer.stop();
  scope.ue.notified_priority = signal.bearer.arp_priority_level;
  send_notification(scope, signal.bearer);
  return notifying;
}

// The MME may then page with priority.
State notify_if_more_urgent(UeStep& scope, const DataWaiting& signal) {
  return signal.bearer.arp_priority_level < scope.ue.notified_priority ? notify(scope, signal)
                                                                       : paging;
}

// TS 29.274 §7.2.11.2. A UE that is on the move will have its tunnels soon.
State on_acknowledged(UeStep& scope, const gtpv2::DownlinkDataNotificationAcknowledge& answer) {
  const CauseValue cause = answer.cause.value;
  if (gtpv2::is_acceptance(cause) || cause == CauseValue::temporarily_rejected_due_to_mobility) {
    scope.ue.timer.start(scope.step.now, scope.core.config.paging_guard);
    const Bearer* bearer = most_urgent(scope);
    return bearer != nullptr ? notify_if_more_urgent(scope, {*bearer}) : paging;
  }
  end(scope);
  if (cause == CauseValue::context_not_found)
    drop_connections(scope, DeletionReason::unknown_to_mme);
  return idle;
}

State fail_without_mme(UeStep& scope, const GtpUnanswered& /*signal*/) { return end(scope); }

State lose_ue(UeStep& scope,
              const gtpv2::DownlinkDataNotificationFailureIndication& /*indication*/) {
  return end(scope);
}

State stop_waiting(UeStep& scope, const TimerExpired& /*signal*/) { return end(scope); }

// The MME gives each PDN connection its tunnels by a request of its own.
State follow(UeStep& scope, const BuffersChanged& /*signal*/) {
  return most_urgent(scope) != nullptr ? scope.ue.notification : end(scope);
}

State notify_new_mme(UeStep& scope, const MmeChanged& /*signal*/) {
  const Bearer* bearer = most_urgent(scope);
  return bearer != nullptr ? notify(scope, {*bearer}) : end(scope);
}

}  // namespace

constexpr fsm::Procedure notification_procedure =
    fsm::procedure<State>("Downlink data notification", "TS 29.274 §7.2.11", rows);

// TS 29.274 table 7.2.11.1-1 and §5.5.2.
void send_notification(const UeStep& scope, const Bearer& bearer) {
  Ue& ue = scope.ue;
  const std::uint8_t ebis[] = {bearer.ebi};
  gtpv2::DownlinkDataNotification notification = {
      .teid = ue.mme_teid,
      .eps_bearer_ids = ebis,
      .arp = gtpv2::Arp{bearer.pre_emption_capability_disabled, bearer.arp_priority_level,
                        bearer.pre_emption_vulnerability_disabled}};
  if (is_kept(ue)) notification.imsi = gtpv2::to_imsi(ue.supi);
  ue.notified = scope.core.gtp.send_request(scope.step, scope.mme(), ue.id, notification);
}

void cancel_notification(const UeStep& scope) {
  if (scope.ue.notified) scope.core.gtp.cancel(scope.ue.mme, *scope.ue.notified);
  scope.ue.notified.reset();
}

}  // namespace n1n2::sgw::detail
