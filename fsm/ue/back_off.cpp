// The 5GSM back-off timers: T3396, T3584 and T3585 for congestion (TS 24.501 §6.2.7, §6.2.8), and
// the one for other causes (§6.2.12).
#include <algorithm>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum BackOffTimer;
using nas5gs::SmCause;

/// The oldest makes room for a new one.
constexpr std::size_t max_back_offs = 32;

bool is_for_congestion(BackOffTimer kind) { return is_one_of(kind, {t3396, t3584, t3585}); }

// §6.4.1.4.2, §6.4.1.4.3.
Opt<BackOffTimer> timer_for(const Refusal& refusal) {
  switch (refusal.cause) {
    case SmCause::insufficient_resources: return t3396;
    case SmCause::insufficient_resources_for_specific_slice_and_dnn: return t3584;
    case SmCause::insufficient_resources_for_specific_slice: return t3585;
    case SmCause::unknown_pdu_session_type:
    case SmCause::reactivation_requested:
    case SmCause::out_of_ladn_service_area:
    case SmCause::pdu_session_type_ipv4_only_allowed:
    case SmCause::pdu_session_type_ipv6_only_allowed:
    case SmCause::pdu_session_does_not_exist:
    case SmCause::pdu_session_type_ipv4v6_only_allowed:
    case SmCause::pdu_session_type_unstructured_only_allowed:
    case SmCause::pdu_session_type_ethernet_only_allowed:
    case SmCause::not_supported_ssc_mode:
    case SmCause::uas_services_not_allowed: return {};
    default: return refusal.procedure;
  }
}

/// Whether the UE backs off even if the network gives no value.
bool is_lasting(SmCause cause) {
  return cause == SmCause::operator_determined_barring ||
         cause == SmCause::missing_or_unknown_dnn ||
         cause == SmCause::service_option_not_supported ||
         cause == SmCause::requested_service_option_not_subscribed ||
         cause == SmCause::missing_or_unknown_dnn_in_a_slice;
}

BackOffScope scope_of(const UeStep& scope, const EstablishSession& request, BackOffTimer kind,
                      const Refusal& refusal) {
  BackOffScope covered = {
      .kind = kind, .any_slice = kind == t3396 || refusal.cause == SmCause::missing_or_unknown_dnn};
  if (!is_one_of(kind, {t3584, t3585}) || !refusal.indicator.value_or({}).all_plmns)
    covered.plmn = scope.ue.connection.cell->tai.plmn;
  if (kind != t3585) covered.dnn = request.dnn;
  if (!covered.any_slice) covered.slice = request.slice;
  return covered;
}

bool covers(const BackOffScope& covered, const Opt<Cell>& cell, const EstablishSession& request) {
  return (!covered.plmn || (cell && cell->tai.plmn == *covered.plmn)) &&
         (!covered.dnn || *covered.dnn == request.dnn) &&
         (covered.any_slice || covered.slice == request.slice);
}

template <class Predicate>
void end_where(UeStep& scope, const Predicate& holds) {
  Pool& pool = scope.device.pool;
  for (std::size_t i = scope.ue.back_offs.size; i-- > 0;) {
    if (holds(pool.get(scope.ue.back_offs)[i])) pool.erase(scope.ue.back_offs, i);
  }
}

}  // namespace

// A value of zero stops the timer, and one that is deactivated lasts until the UE is switched off.
void start_back_off(UeStep& scope, const EstablishSession& request, const Refusal& refusal) {
  const Opt<BackOffTimer> kind = timer_for(refusal);
  if (!kind || request.emergency || !(refusal.timer || is_lasting(refusal.cause))) return;
  BackOff entry = {.scope = scope_of(scope, request, *kind, refusal)};
  end_where(scope, [&](const BackOff& old) { return old.scope == entry.scope; });
  const Opt<fsm::Duration> length =
      refusal.timer ? length_of(refusal.timer) : Opt<fsm::Duration>(scope.config.sm_retry);
  if (length == fsm::Duration::zero()) return;
  if (length) scope.start(entry.timer, *length);
  Pool& pool = scope.device.pool;
  if (scope.ue.back_offs.size == max_back_offs) pool.erase(scope.ue.back_offs, 0);
  pool.push_back(scope.ue.back_offs, entry);
  scope.step.emit(BackOffStarted{request.id, *kind, length});
}

// No timer holds back an emergency, a release or a retransmission.
bool is_held_back(const Device& device, const SessionContext& session) {
  const bool establishing = session.state == SessionState::wanted;
  const bool modifying = session.state == SessionState::active && session.transaction.pti == 0 &&
                         session.procedure == SessionProcedure::modification_wanted;
  if (session.request.emergency || !(establishing || modifying)) return false;
  return std::ranges::any_of(device.pool.get(device.context.back_offs), [&](const BackOff& entry) {
    const BackOffTimer kind = entry.scope.kind;
    return (is_for_congestion(kind) || kind == (establishing ? establishment : modification)) &&
           covers(entry.scope, device.context.connection.cell, session.request);
  });
}

void end_congestion(UeStep& scope, const EstablishSession& request) {
  if (request.emergency) return;
  end_where(scope, [&](const BackOff& entry) {
    return is_for_congestion(entry.scope.kind) &&
           covers(entry.scope, scope.ue.connection.cell, request);
  });
}

void end_all_congestion(UeStep& scope) {
  end_where(scope, [](const BackOff& entry) { return is_for_congestion(entry.scope.kind); });
}

void end_expired_back_offs(UeStep& scope) {
  end_where(scope, [&](BackOff& entry) { return entry.timer.fire(scope.step.now); });
}

void end_back_offs_at_switch_off(UeStep& scope) {
  end_where(scope, [](const BackOff& entry) {
    return !entry.timer.running || !is_for_congestion(entry.scope.kind);
  });
}

}  // namespace n1n2::ue::detail
