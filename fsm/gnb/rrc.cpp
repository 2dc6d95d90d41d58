// A UE's RRC state: suspension, paging, resumption and loss.
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum RadioState;

/// NAS messages that wait for one UE to answer paging. Any more are reported as not delivered.
constexpr std::size_t max_held_messages = 16;

RadioState suspend(UeStep& scope, const Suspend& command);
RadioState page(UeStep& scope, const PagingDue& due);
RadioState resume(UeStep& scope, const radio::ResumeRequest& request);
RadioState stop_paging(UeStep& scope, const PagingGuardExpiry& expiry);
template <class Trigger>
RadioState lose(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<suspend>({connected}, {connected, inactive}),
    fsm::row<page>({inactive}, {paging}),
    fsm::row<resume>({connected, inactive, paging}, {connected, gone}),
    fsm::row<stop_paging>({paging}, {gone}),
    fsm::row<lose<radio::Release>>({connected, inactive, paging}, {gone}),
    fsm::row<lose<Superseded>>({connected, inactive, paging}, {gone}),
};

// TS 38.413 §8.6.4.
void report_undelivered(UeStep& scope, Bytes nas) {
  scope.send_with_ids(ngap::NasNonDeliveryIndication{
      .nas_pdu = nas,
      .cause = ngap::Cause::radio_network(
          scope.ue.radio == gone
              ? ngap::CauseRadioNetwork::radio_connection_with_ue_lost
              : ngap::CauseRadioNetwork::ue_in_rrc_inactive_state_not_reachable)});
}

void transfer(UeStep& scope, Bytes nas) {
  scope.step.transmit(scope.ue.peer, radio::InformationTransfer{scope.ue.number, nas});
}

/// Ends paging, and gives each held message to `dispose`.
void empty_hold(UeStep& scope, void (*dispose)(UeStep&, Bytes)) {
  Pool& pool = scope.node.pool;
  for (HeldMessage& held : pool.get(scope.ue.held)) {
    dispose(scope, pool.get(held.nas));
    pool.free(held.nas);
  }
  pool.free(scope.ue.held);
  scope.ue.paging_guard.stop();
}

RadioState suspend(UeStep& scope, const Suspend& /*command*/) {
  if (scope.ue.connection != ConnectionState::established) {
    scope.step.discard({}, "only a UE with an established context can be suspended");
    return connected;
  }
  scope.step.transmit(scope.ue.peer, radio::Release{scope.ue.number, true});
  return inactive;
}

RadioState page(UeStep& scope, const PagingDue& /*due*/) {
  scope.step.transmit(scope.ue.peer, radio::Paging{scope.ue.number});
  scope.ue.paging_guard.start(scope.step.now, scope.node.config.paging_guard);
  return paging;
}

// A context that the gNB has asked to be rid of is not taken up again.
RadioState resume(UeStep& scope, const radio::ResumeRequest& request) {
  UeContext& ue = scope.ue;
  if (ue.connection != ConnectionState::established) {
    scope.step.transmit(ue.peer, radio::ResumeFailed{ue.number, scope.node.config.resume_fallback});
    return lose(scope, request);
  }
  scope.step.transmit(ue.peer, radio::Resume{ue.number, scope.node.sessions_of(ue)});
  empty_hold(scope, transfer);
  return connected;
}

RadioState stop_paging(UeStep& scope, const PagingGuardExpiry& expiry) {
  scope.step.raise(RequestRelease{.reason = ReleaseReason::unreachable});
  return lose(scope, expiry);
}

template <class Trigger>
RadioState lose(UeStep& scope, const Trigger& /*trigger*/) {
  empty_hold(scope, report_undelivered);
  return gone;
}

}  // namespace

constexpr fsm::Procedure rrc = fsm::procedure<RadioState>("RRC state", "TS 23.502 §4.8", rows);

void deliver(UeStep& scope, Bytes nas) {
  UeContext& ue = scope.ue;
  if (ue.radio == connected) return transfer(scope, nas);
  if (ue.radio == gone || ue.held.size == max_held_messages) return report_undelivered(scope, nas);
  Pool& pool = scope.node.pool;
  pool.assign(pool.push_back(ue.held, {}).nas, nas);
  scope.step.raise(PagingDue{});
}

void reconfigure(UeStep& scope, List<Bytes> nas) {
  UeContext& ue = scope.ue;
  if (ue.radio == connected) {
    return scope.step.transmit(ue.peer,
                               radio::Reconfiguration{ue.number, scope.node.sessions_of(ue), nas});
  }
  // The answer to the UE's resume request names its bearers.
  scope.step.raise(PagingDue{});
  for (const Bytes message : nas) deliver(scope, message);
}

}  // namespace n1n2::gnb::detail
