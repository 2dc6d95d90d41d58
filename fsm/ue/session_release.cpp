// PDU session release, whichever side asks for it.
#include <algorithm>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum SessionProcedure;
using nas5gs::SmCause;

SessionProcedure note_wish(SessionStep& scope, const ReleaseSession& command);
SessionProcedure request(SessionStep& scope, const TransactionDue& due);
SessionProcedure time_out(SessionStep& scope, const T3582Expiry& expiry);
void obey(SessionStep& scope, const nas5gs::PduSessionReleaseCommand& command);
void obey_invalid(SessionStep& scope, const InvalidReleaseCommand& command);
void obey_reject(SessionStep& scope, const nas5gs::PduSessionReleaseReject& reject);
void release_locally(SessionStep& scope, const AbortTransaction& abort);
void ignore(SessionStep& scope, const nas5gs::PduSessionModificationCommand& command);

constexpr fsm::States any = {none, modification_wanted, modification_requested, release_wanted,
                             release_requested};
constexpr fsm::States running = {release_wanted, release_requested};

constexpr fsm::Row rows[] = {
    fsm::row<note_wish>(any, running),
    fsm::row<request>({release_wanted}, {release_requested}),
    fsm::row<time_out>({release_requested}, {release_wanted}),
    fsm::row<obey>(any),  // Also §6.4.2.5 c and §6.4.3.5 c.
    fsm::row<obey_invalid>(any),
    fsm::row<obey_reject>(running),
    fsm::row<release_locally>(running),
    fsm::row<ignore>(running),  // §6.4.3.5 b
};

SessionProcedure note_wish(SessionStep& scope, const ReleaseSession& command) {
  return want_release(scope, command.cause);
}

SessionProcedure request(SessionStep& scope, const TransactionDue& /*due*/) {
  Transaction& transaction = scope.context.transaction;
  if (transaction.pti == 0) transaction.pti = allocate_pti(scope);
  send_sm(scope,
          nas5gs::PduSessionReleaseRequest{
              .pdu_session_id = scope.id(), .pti = transaction.pti, .cause = transaction.cause});
  transaction.timer.restart(scope.step.now, scope.config.t3582);
  return release_requested;
}

// §6.4.3.5 a.
SessionProcedure time_out(SessionStep& scope, const T3582Expiry& /*expiry*/) {
  if (scope.context.transaction.timer.expiries == max_expiries) release_locally(scope, {});
  return release_wanted;
}

void complete(SessionStep& scope, std::uint8_t pti, Opt<SmCause> cause) {
  send_sm(scope, nas5gs::PduSessionReleaseComplete{
                     .pdu_session_id = scope.id(), .pti = pti, .cause = cause});
  if (pti == 0) return;
  Pool& pool = scope.device.pool;
  forget_completed_release(scope, scope.id());
  pool.push_back(scope.ue.completed_releases, {scope.id(), pti});
  std::ranges::sort(pool.get(scope.ue.completed_releases), {}, &CompletedRelease::id);
}

// §6.3.3.3.
void obey(SessionStep& scope, const nas5gs::PduSessionReleaseCommand& command) {
  const bool renew = command.cause == SmCause::reactivation_requested;
  if (renew || !command.back_off_timer_value) end_congestion(scope, scope.context.request);
  start_back_off(
      scope, scope.context.request,
      {command.cause, command.back_off_timer_value, command.sm_congestion_re_attempt_indicator});
  complete(scope, command.pti, {});
  scope.step.raise(EndSession{.id = scope.id(), .sm_cause = command.cause, .renew = renew});
}

// §7.5.3 c.
void obey_invalid(SessionStep& scope, const InvalidReleaseCommand& command) {
  complete(scope, command.pti, SmCause::invalid_mandatory_information);
  scope.step.raise(EndSession{.id = scope.id()});
}

// §6.4.3.4.
void obey_reject(SessionStep& scope, const nas5gs::PduSessionReleaseReject& reject) {
  release_locally(scope, {.sm_cause = reject.cause});
}

// The PDU session status of a registration tells the network (§6.4.3.5 a, d).
void release_locally(SessionStep& scope, const AbortTransaction& abort) {
  scope.step.raise(EndSession{scope.id(), abort.mm_cause, abort.sm_cause});
  if (abort.sm_cause != SmCause::invalid_pdu_session_identity) scope.step.raise(UpdateNeeded{});
}

void ignore(SessionStep& scope, const nas5gs::PduSessionModificationCommand& /*command*/) {
  scope.discard("the Modification Command is for a session that the UE is releasing");
}

}  // namespace

constexpr fsm::Procedure session_release =
    fsm::procedure<SessionProcedure>("PDU session release", "TS 24.501 §6.3.3, §6.4.3", rows);

SessionProcedure want_release(SessionStep& scope, SmCause cause) {
  SessionContext& context = scope.context;
  if (is_being_released(context)) return context.procedure;
  if (context.procedure != none) scope.step.emit(ModificationFailed{.id = scope.id()});
  end_transaction(scope);
  context.transaction.cause = cause;
  return release_wanted;
}

bool is_completed_release(const Device& device, std::uint8_t id, std::uint8_t pti) {
  return std::ranges::count(device.pool.get(device.context.completed_releases),
                            CompletedRelease{id, pti}) != 0;
}

void forget_completed_release(UeStep& scope, std::uint8_t id) {
  Pool& pool = scope.device.pool;
  const auto releases = pool.get(scope.ue.completed_releases);
  const auto found = std::ranges::find(releases, id, &CompletedRelease::id);
  if (found != releases.end()) pool.erase(scope.ue.completed_releases, found - releases.begin());
}

}  // namespace n1n2::ue::detail
