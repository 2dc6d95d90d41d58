// A UE's RRC state: suspension, paging, resumption, handover and loss.
#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

using enum RadioState;

/// NAS messages that may wait in one context.
constexpr std::size_t max_held_messages = 16;

RadioState suspend(UeStep& scope, const Suspend& command);
RadioState page(UeStep& scope, const PagingDue& due);
RadioState resume(UeStep& scope, const radio::ResumeRequest& request);
RadioState stop_paging(UeStep& scope, const PagingGuardExpiry& expiry);
RadioState depart(UeStep& scope, const Departed& departure);
RadioState arrive(UeStep& scope, const radio::HandoverComplete& complete);
void take_n2_status(UeStep& scope, const ngap::DownlinkRanStatusTransfer& transfer);
void take_xn_status(UeStep& scope, const xn::SnStatusTransfer& transfer);
template <class Trigger>
RadioState lose(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<suspend>({connected}, {connected, inactive}),
    fsm::row<page>({inactive}, {paging}),
    fsm::row<resume>({connected, inactive, paging}, {connected, gone}),
    fsm::row<stop_paging>({paging}, {gone}),
    fsm::row<depart>({connected}, {departed}),
    fsm::row<arrive>({expected}, {connected}),
    fsm::row<take_n2_status>({expected, connected, inactive, paging, departed, gone}),
    fsm::row<take_xn_status>({expected, connected}),
    fsm::row<lose<HandoverExpiry>>({expected, departed}, {gone}),
    fsm::row<lose<radio::Release>>({connected, inactive, paging, expected, departed}, {gone}),
    fsm::row<lose<Superseded>>({connected, inactive, paging, expected, departed}, {gone}),
};

// TS 38.413 §8.6.4.
void report_undelivered(UeStep& scope, Bytes nas) {
  const UeContext& ue = scope.ue;
  RadioCause cause = RadioCause::radio_connection_with_ue_lost;
  if (ue.radio == departed) cause = handover_triggered(ue);
  if (ue.radio == inactive || ue.radio == paging)
    cause = RadioCause::ue_in_rrc_inactive_state_not_reachable;
  scope.send_with_ids(ngap::NasNonDeliveryIndication{.nas_pdu = nas, .cause = to_cause(cause)});
}

void transfer(UeStep& scope, Bytes nas) {
  scope.step.transmit(scope.ue.peer, radio::InformationTransfer{scope.ue.number, nas});
}

RadioState suspend(UeStep& scope, const Suspend& command) {
  if (scope.ue.connection != ConnectionState::established ||
      scope.ue.handover != HandoverState::none) {
    scope.step.refuse({}, fsm::trigger(command),
                      "the UE has no established context, or is being handed over");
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
  scope.step.transmit(ue.peer, radio::Resume{ue.number, scope.node.tunnel_ids(ue)});
  ue.paging_guard.stop();
  empty_hold(scope, transfer);
  return connected;
}

RadioState stop_paging(UeStep& scope, const PagingGuardExpiry& expiry) {
  scope.step.raise(RequestRelease{.reason = ReleaseReason::unreachable});
  return lose(scope, expiry);
}

RadioState depart(UeStep& /*scope*/, const Departed& /*departure*/) { return departed; }

RadioState arrive(UeStep& scope, const radio::HandoverComplete& /*complete*/) {
  UeContext& ue = scope.ue;
  if (ue.bearers_outdated)
    scope.step.transmit(ue.peer, radio::Reconfiguration{ue.number, scope.node.tunnel_ids(ue)});
  ue.bearers_outdated = false;
  empty_hold(scope, transfer);
  return connected;
}

// The status may come after the UE. Without a handover it is ignored (TS 38.413 §8.4.7.3).
void take_status(UeStep& scope, List<BearerStatus> bearers) {
  if (scope.ue.status_due) scope.step.emit(StatusTransferred{scope.ue.peer, bearers});
  scope.ue.status_due = false;
}

void take_n2_status(UeStep& scope, const ngap::DownlinkRanStatusTransfer& transfer) {
  take_status(scope,
              from_wire(transfer.ran_status_transfer_transparent_container, scope.step.arena));
}

void take_xn_status(UeStep& scope, const xn::SnStatusTransfer& transfer) {
  take_status(scope, transfer.bearers);
}

template <class Trigger>
RadioState lose(UeStep& scope, const Trigger& /*trigger*/) {
  scope.ue.paging_guard.stop();
  // What is held during a path switch is the UE's own, and still goes to the AMF.
  if (scope.ue.connection != ConnectionState::unassociated) empty_hold(scope, report_undelivered);
  return gone;
}

}  // namespace

constexpr fsm::Procedure rrc = fsm::procedure<RadioState>("RRC state", "TS 23.502 §4.8", rows);

bool hold(UeStep& scope, Bytes nas) {
  if (scope.ue.held.size == max_held_messages || nas.size() > fsm::Step::max_message_octets)
    return false;
  Pool& pool = scope.node.pool;
  pool.assign(pool.push_back(scope.ue.held, {}).nas, nas);
  return true;
}

void empty_hold(UeStep& scope, void (*dispose)(UeStep&, Bytes)) {
  Pool& pool = scope.node.pool;
  for (HeldMessage& held : pool.get(scope.ue.held)) {
    dispose(scope, pool.get(held.nas));
    pool.free(held.nas);
  }
  pool.free(scope.ue.held);
}

void deliver(UeStep& scope, Bytes nas) {
  const RadioState state = scope.ue.radio;
  if (state == connected) return transfer(scope, nas);
  if (state == gone || state == departed || !hold(scope, nas))
    return report_undelivered(scope, nas);
  scope.step.raise(PagingDue{});
}

void reconfigure(UeStep& scope, List<Bytes> nas) {
  UeContext& ue = scope.ue;
  if (ue.radio == connected) {
    return scope.step.transmit(ue.peer,
                               radio::Reconfiguration{ue.number, scope.node.tunnel_ids(ue), nas});
  }
  if (ue.radio == expected) ue.bearers_outdated = true;
  // The answer to the UE's resume request names its bearers.
  scope.step.raise(PagingDue{});
  for (const Bytes message : nas) deliver(scope, message);
}

}  // namespace n1n2::gnb::detail
