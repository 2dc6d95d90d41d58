// N2 handover between two gNBs of this AMF (TS 23.502 §4.9.1.3, TS 38.413 §8.4.1 to §8.4.7).
//
// The source serves the UE, and owns its sessions, until Handover Notify. So a failure or a cancel
// has only the target to release, and the SMFs to tell.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum HandoverState;
using ngap::CauseRadioNetwork;
using services::N2SmInfoType;

HandoverState begin(UeStep& s, const ngap::HandoverRequired& request);
void ignore_repeat(UeStep& /*s*/, const ngap::HandoverRequired& /*request*/) {}
HandoverState take_answer(UeStep& s, const LegAnswered& answer);
HandoverState check_legs(UeStep& s, const SessionSettled& /*signal*/);
HandoverState confirm(UeStep& s, const ngap::HandoverRequestAcknowledge& answer);
HandoverState take_failure(UeStep& s, const ngap::HandoverFailure& failure);
void relay_status(UeStep& s, const ngap::UplinkRanStatusTransfer& status);
HandoverState complete(UeStep& s, const ngap::HandoverNotify& notify);
HandoverState cancel(UeStep& s, const ngap::HandoverCancel& /*request*/);
void acknowledge_cancel(UeStep& s, const ngap::HandoverCancel& /*request*/);
HandoverState stop_waiting(UeStep& s, const GuardExpired& /*signal*/);
HandoverState lose_target(UeStep& s, const TargetLost& /*signal*/);
HandoverState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::States running = {preparing, allocating, confirming, executing};
constexpr fsm::States any = {idle, preparing, allocating, confirming, executing};

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {preparing, idle}),
    fsm::row<ignore_repeat>(running),
    fsm::row<take_answer>({preparing}, {preparing, allocating, idle}),
    fsm::row<check_legs>({preparing}, {preparing, allocating, idle}),
    fsm::row<confirm>({allocating}, {confirming, idle}),
    fsm::row<take_failure>({allocating}, {idle}),
    fsm::row<take_answer>({confirming}, {confirming, executing, idle}),
    fsm::row<check_legs>({confirming}, {confirming, executing, idle}),
    fsm::row<relay_status>({executing}),
    fsm::row<complete>({executing}, {idle}),
    fsm::row<cancel>(running, {idle}),
    // It has crossed our failure.
    fsm::row<acknowledge_cancel>({idle}),
    fsm::row<stop_waiting>(running, {idle}),
    fsm::row<lose_target>({allocating, confirming, executing}, {idle}),
    fsm::row<abort>(running, any),
};

ngap::Cause target_failure() {
  return radio_cause(CauseRadioNetwork::ho_failure_in_target_5gc_ngran_node_or_target_system);
}

/// Undoes the preparation at the SMFs and at the target.
HandoverState undo(UeStep& s, HandoverOutcome outcome) {
  for (const Leg& leg : s.pool.get(move_of(s).legs)) {
    Session* session = s.session(leg.session);
    if (session != nullptr && leg.prepared) queue_update(s, *session, UpdateKind::cancel_handover);
  }
  if (Connection* target = s.connection(move_of(s).target))
    s.tell(*target, release_for(radio_cause(CauseRadioNetwork::handover_cancelled)));
  end_move(s, HandoverKind::n2, outcome);
  return idle;
}

HandoverState fail(UeStep& s, HandoverOutcome outcome, ngap::HandoverPreparationFailure failure) {
  // After the command the source has a timer of its own, and nothing that we could tell it.
  if (s.ue.handover != executing && s.ue.serving == move_of(s).source)
    send(s, *s.serving(), failure);
  return undo(s, outcome);
}

HandoverState begin(UeStep& s, const ngap::HandoverRequired& request) {
  const ngap::TargetRanNodeId* target = request.target_id.as_target_ran_node_id();
  const auto link =
      target != nullptr ? link_of(s.amf, target->global_ran_node_id) : Opt<fsm::LinkId>();
  const bool supported = request.handover_type == ngap::HandoverType::intra5gs;
  if (!supported || !link || !can_move(s, *s.serving())) {
    const CauseRadioNetwork cause = !supported ? CauseRadioNetwork::ho_target_not_allowed
                                    : !link    ? CauseRadioNetwork::unknown_target_id
                                            : CauseRadioNetwork::interaction_with_other_procedure;
    send(s, *s.serving(), ngap::HandoverPreparationFailure{.cause = radio_cause(cause)});
    s.step.emit(
        HandoverEnded{s.ue.supi, HandoverKind::n2, HandoverOutcome::refused, s.serving()->link});
    return idle;
  }
  begin_move(s, *s.serving(), *link);
  Move& move = move_of(s);
  move.target_tai = ngap::from_wire(target->selected_tai);
  move.cause = release_for(request.cause).cause;
  s.pool.assign(move.container, request.source_to_target_transparent_container);
  for (const ngap::PduSessionResourceItemHoRqd& item : request.pdu_session_resource_list_ho_rqd) {
    Leg* leg = add_leg(s, item.pdu_session_id);
    Session* session = s.session(item.pdu_session_id);
    if (leg == nullptr || !is_movable(s, session) || !has_room(*session)) continue;
    leg->prepared = true;
    leg->sequence =
        queue_update(s, *session, UpdateKind::prepare_handover,
                     item.handover_required_transfer.bytes(), N2SmInfoType::handover_required);
  }
  if (!legs_wait(s)) return fail(s, HandoverOutcome::refused, {.cause = target_failure()});
  await_smfs(s);
  return preparing;
}

HandoverState request_resources(UeStep& s) {
  Move& move = move_of(s);
  const Gnb* gnb = s.amf.gnbs.find(move.target_link);
  if (gnb == nullptr || gnb->state != GnbState::set_up || gnb->reset != ResetState::idle)
    return fail(s, HandoverOutcome::connection_lost, {.cause = target_failure()});
  auto items =
      items_of_legs(s, false, &ngap::PduSessionResourceSetupItemHoReq::handover_request_transfer);
  for (auto& item : items.edit(s.step.arena))
    item.s_nssai = ngap::to_wire(s.session(item.pdu_session_id)->s_nssai);
  const Connection& target = add_target(s, move.target_tai, {});
  send(s, target,
       ngap::HandoverRequest{.handover_type = ngap::HandoverType::intra5gs,
                             .cause = cause_in(s, move.cause),
                             .ue_aggregate_maximum_bit_rate = ran_ambr(s.ue),
                             .ue_security_capabilities = ran_capabilities(s.ue),
                             .security_context = next_hop(s),
                             .pdu_session_resource_setup_list_ho_req = items,
                             .allowed_nssai = ran_slices(s),
                             .source_to_target_transparent_container = s.bytes(move.container),
                             .guami = ngap::to_wire(s.config.guami)});
  s.pool.free(move.container);
  move.guard.start(s.step.now, s.config.gnb_guard);
  return allocating;
}

HandoverState command(UeStep& s) {
  using Moved = ngap::PduSessionResourceHandoverItem;
  using Left = ngap::PduSessionResourceToReleaseItemHoCmd;
  Move& move = move_of(s);
  send(s, *s.serving(),
       ngap::HandoverCommand{
           .handover_type = ngap::HandoverType::intra5gs,
           .pdu_session_resource_handover_list =
               items_of_legs(s, false, &Moved::handover_command_transfer),
           .pdu_session_resource_to_release_list_ho_cmd = unless_empty(
               items_of_legs(s, true, &Left::handover_preparation_unsuccessful_transfer)),
           .target_to_source_transparent_container = s.bytes(move.container)});
  s.pool.free(move.container);
  move.guard.start(s.step.now, s.config.handover_guard);
  return executing;
}

HandoverState take_answer(UeStep& s, const LegAnswered& answer) {
  note_answer(
      s, answer,
      s.ue.handover == preparing ? N2SmInfoType::pdu_res_setup_req : N2SmInfoType::handover_cmd,
      N2SmInfoType::handover_prep_fail);
  return check_legs(s, {});
}

HandoverState check_legs(UeStep& s, const SessionSettled& /*signal*/) {
  if (legs_wait(s)) return s.ue.handover;
  if (!is_intact(s)) return fail(s, HandoverOutcome::connection_lost, {.cause = target_failure()});
  if (moving_sessions(s).empty())
    return fail(s, HandoverOutcome::refused_by_smfs, {.cause = target_failure()});
  return s.ue.handover == preparing ? request_resources(s) : command(s);
}

template <class Item, class Transfer>
Bytes transfer_for(const Leg& leg, List<Item> items, Encoded<Transfer> Item::* transfer) {
  const auto* item = std::ranges::find(items, leg.session, &Item::pdu_session_id);
  return item != items.end() ? (item->*transfer).bytes() : Bytes();
}

HandoverState confirm(UeStep& s, const ngap::HandoverRequestAcknowledge& answer) {
  Move& move = move_of(s);
  s.pool.assign(move.container, answer.target_to_source_transparent_container);
  for (Leg& leg : s.pool.get(move.legs)) {
    if (leg.failed) continue;
    const Bytes admitted =
        transfer_for(leg, answer.pdu_session_resource_admitted_list,
                     &ngap::PduSessionResourceAdmittedItem::handover_request_acknowledge_transfer);
    const Bytes refused =
        transfer_for(leg, answer.pdu_session_resource_failed_to_setup_list_ho_ack.value_or({}),
                     &ngap::PduSessionResourceFailedToSetupItemHoAck::
                         handover_resource_allocation_unsuccessful_transfer);
    fail_leg(s, leg);
    leg.admitted = !admitted.empty();
    Session* session = s.session(leg.session);
    if (!is_movable(s, session) || (admitted.empty() && refused.empty())) continue;
    leg.sequence = queue_update(
        s, *session, UpdateKind::confirm_handover, leg.admitted ? admitted : refused,
        leg.admitted ? N2SmInfoType::handover_req_ack : N2SmInfoType::handover_res_alloc_fail);
  }
  if (!legs_wait(s) || !s.connection(move.target)->ran_ue_ngap_id)
    return fail(s, HandoverOutcome::refused_by_target, {.cause = target_failure()});
  await_smfs(s);
  return confirming;
}

/// The target keeps nothing, so it gets no release command (§8.4.2.3).
HandoverState take_failure(UeStep& s, const ngap::HandoverFailure& failure) {
  s.tell(*s.connection(move_of(s).target), Lost{});
  return fail(
      s, HandoverOutcome::refused_by_target,
      {.cause = has(failure, &ngap::HandoverFailure::cause) ? failure.cause : target_failure(),
       .target_to_source_failure_transparent_container =
           failure.target_to_source_failure_transparent_container});
}

void relay_status(UeStep& s, const ngap::UplinkRanStatusTransfer& status) {
  send(s, *s.connection(move_of(s).target),
       ngap::DownlinkRanStatusTransfer{.ran_status_transfer_transparent_container =
                                           status.ran_status_transfer_transparent_container});
}

HandoverState complete(UeStep& s, const ngap::HandoverNotify& notify) {
  arrive(s);
  Connection& target = *s.serving();
  target.tai = ngap::tai_of(notify.user_location_information).value_or(target.tai);
  for (const Leg& leg : s.pool.get(move_of(s).legs)) {
    Session* session = s.session(leg.session);
    if (!leg.failed && leg.admitted && is_movable(s, session)) {
      s.tell(*session, HandedOver{});
      continue;
    }
    // What stays behind is deactivated when the source is released.
    if (leg.admitted) send_session_release(s, leg.session);
  }
  s.tell(*s.connection(move_of(s).source),
         release_for(radio_cause(CauseRadioNetwork::successful_handover)));
  end_move(s, HandoverKind::n2, HandoverOutcome::completed);
  return idle;
}

HandoverState cancel(UeStep& s, const ngap::HandoverCancel& request) {
  acknowledge_cancel(s, request);
  return undo(s, HandoverOutcome::cancelled);
}

void acknowledge_cancel(UeStep& s, const ngap::HandoverCancel& /*request*/) {
  send(s, *s.serving(), ngap::HandoverCancelAcknowledge{});
}

HandoverState stop_waiting(UeStep& s, const GuardExpired& /*signal*/) {
  return fail(s, HandoverOutcome::timed_out, {.cause = target_failure()});
}

HandoverState lose_target(UeStep& s, const TargetLost& /*signal*/) {
  return fail(s, HandoverOutcome::connection_lost, {.cause = target_failure()});
}

HandoverState abort(UeStep& s, const Abort& /*signal*/) {
  return s.ue.serving != move_of(s).source ? undo(s, HandoverOutcome::connection_lost)
                                           : s.ue.handover;
}

}  // namespace

const fsm::Procedure handover =
    fsm::procedure<HandoverState>("N2 handover", "TS 23.502 §4.9.1.3", rows);

Opt<fsm::LinkId> link_of(const Node& amf, const ngap::GlobalRanNodeId& node) {
  const RanNodeId id = node_id_of(node);
  const std::string key(id.begin(), id.end());
  const auto entry = amf.gnbs_by_node_id.lower_bound({key, 0});
  return entry != amf.gnbs_by_node_id.end() && entry->first == key ? entry->second
                                                                   : Opt<fsm::LinkId>();
}

}  // namespace n1n2::amf::detail
