// The UE's request to leave a PDN. The network grants it by deactivating the default bearer.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum SessionProcedure;

SessionProcedure request(SessionStep& scope, const DisconnectDue& due);
SessionProcedure obey_reject(SessionStep& scope, const naseps::PdnDisconnectReject& reject);

constexpr fsm::Row rows[] = {
    fsm::row<request>({release_wanted}, {release_requested}),
    fsm::row<obey_reject>({release_wanted, release_requested},
                          {none, release_wanted, release_requested}),
};

// §6.5.2.2.
SessionProcedure request(SessionStep& scope, const DisconnectDue& /*due*/) {
  Transaction& transaction = scope.context.transaction;
  if (transaction.pti == 0) transaction.pti = allocate_pti(scope);
  send_nas(scope,
           naseps::PdnDisconnectRequest{
               .pti = transaction.pti,
               .linked_eps_bearer_id = scope.device.default_bearer_of(scope.id()).value_or(0)});
  transaction.timer.restart(scope.step.now, scope.config.eps.t3492);
  return release_requested;
}

// §6.5.2.4.
SessionProcedure obey_reject(SessionStep& scope, const naseps::PdnDisconnectReject& reject) {
  const nas5gs::SmCause cause = by_number(reject.cause);
  if (reject.cause == naseps::EsmCause::last_pdn_disconnection_not_allowed) {
    scope.step.emit(ModificationFailed{.id = scope.id(), .sm_cause = cause});
    return end_transaction(scope);
  }
  scope.step.raise(AbortTransaction{.id = scope.id(), .sm_cause = cause});
  return scope.context.procedure;
}

}  // namespace

constexpr fsm::Procedure pdn_disconnection =
    fsm::procedure<SessionProcedure>("PDN disconnection", "TS 24.301 §6.5.2", rows);

}  // namespace n1n2::ue::detail
