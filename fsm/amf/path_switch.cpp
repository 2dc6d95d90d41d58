// The AMF's part in an Xn handover (TS 23.502 §4.9.1.2.2, TS 38.413 §8.4.4).
//
// The target gets a connection of its own, with a new AMF UE NGAP ID. The source serves the UE
// until the SMFs have answered, so a request that fails leaves nothing half moved.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum PathSwitchState;
using services::N2SmInfoType;

PathSwitchState begin(UeStep& s, const ngap::PathSwitchRequest& request);
PathSwitchState take_answer(UeStep& s, const LegAnswered& answer);
PathSwitchState check_legs(UeStep& s, const SessionSettled& /*signal*/);
PathSwitchState stop_waiting(UeStep& s, const GuardExpired& /*signal*/);
PathSwitchState lose_target(UeStep& s, const TargetLost& /*signal*/);
PathSwitchState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {switching, idle}),
    fsm::row<take_answer>({switching}, {switching, idle}),
    fsm::row<check_legs>({switching}, {switching, idle}),
    fsm::row<stop_waiting>({switching}, {idle}),
    fsm::row<lose_target>({switching}, {idle}),
    fsm::row<abort>({switching}, {switching, idle}),
};

PathSwitchState begin(UeStep& s, const ngap::PathSwitchRequest& request) {
  const Tai tai = ngap::tai_of(request.user_location_information).value_or(s.serving()->tai);
  const ConnectionId target = add_target(s, tai, request.ran_ue_ngap_id).id;
  // A source could have bid them down (TS 33.501 §6.7.3.1).
  move_of(s).corrects_capabilities =
      !equal(request.ue_security_capabilities, ran_capabilities(s.ue));
  for (const auto& item : request.pdu_session_resource_to_be_switched_dl_list) {
    Leg* leg = add_leg(s, item.pdu_session_id);
    Session* session = s.session(item.pdu_session_id);
    if (leg == nullptr || !is_movable(s, session)) continue;
    s.tell(*session, SwitchPath{target, item.path_switch_request_transfer.bytes()});
    leg->sequence = session->sequence;
  }
  for (const auto& item : request.pdu_session_resource_failed_to_setup_list_ps_req.value_or({})) {
    Session* session = s.session(item.pdu_session_id);
    if (!is_movable(s, session)) continue;
    s.tell(*session, ResourcesDropped{{N2SmInfoType::path_switch_setup_fail,
                                       item.path_switch_request_setup_failed_transfer.bytes()}});
  }
  await_smfs(s);
  return check_legs(s, {});
}

/// The UE has left the source, and the target will not keep it (§8.4.4.3).
PathSwitchState fail(UeStep& s, HandoverOutcome outcome) {
  Move& move = move_of(s);
  for (Leg& leg : s.pool.get(move.legs)) {
    if (!leg.failed || leg.sequence != 0) fail_leg(s, leg);
  }
  if (Connection* target = s.connection(move.target);
      target != nullptr && target->state == ConnectionState::incoming) {
    using Item = ngap::PduSessionResourceReleasedItemPsFail;
    send(s, *target,
         ngap::PathSwitchRequestFailure{
             .pdu_session_resource_released_list_ps_fail =
                 items_of_legs(s, true, &Item::path_switch_request_unsuccessful_transfer)});
    s.tell(*target, Lost{});
  }
  if (Connection* source = s.connection(move.source)) {
    s.tell(*source,
           release_for(radio_cause(
               ngap::CauseRadioNetwork::ho_failure_in_target_5gc_ngran_node_or_target_system)));
  }
  end_move(s, HandoverKind::xn, outcome);
  return idle;
}

PathSwitchState acknowledge(UeStep& s) {
  if (!is_intact(s)) return fail(s, HandoverOutcome::connection_lost);
  if (moving_sessions(s).empty()) return fail(s, HandoverOutcome::refused_by_smfs);
  using Switched = ngap::PduSessionResourceSwitchedItem;
  using Released = ngap::PduSessionResourceReleasedItemPsAck;
  const ngap::UeSecurityCapabilities capabilities = ran_capabilities(s.ue);
  ngap::PathSwitchRequestAcknowledge answer = {
      .security_context = next_hop(s),
      .pdu_session_resource_switched_list =
          items_of_legs(s, false, &Switched::path_switch_request_acknowledge_transfer),
      .pdu_session_resource_released_list_ps_ack = unless_empty(
          items_of_legs(s, true, &Released::path_switch_request_unsuccessful_transfer)),
      .allowed_nssai = ran_slices(s)};
  if (move_of(s).corrects_capabilities) answer.ue_security_capabilities = capabilities;
  arrive(s);
  send(s, *s.serving(), answer);
  // The target releases the source's context over Xn.
  s.tell(*s.connection(move_of(s).source), Lost{});
  end_move(s, HandoverKind::xn, HandoverOutcome::completed);
  return idle;
}

PathSwitchState take_answer(UeStep& s, const LegAnswered& answer) {
  note_answer(s, answer, N2SmInfoType::path_switch_req_ack, N2SmInfoType::path_switch_req_fail);
  return check_legs(s, {});
}

PathSwitchState check_legs(UeStep& s, const SessionSettled& /*signal*/) {
  return legs_wait(s) ? switching : acknowledge(s);
}

PathSwitchState stop_waiting(UeStep& s, const GuardExpired& /*signal*/) {
  return fail(s, HandoverOutcome::timed_out);
}

PathSwitchState lose_target(UeStep& s, const TargetLost& /*signal*/) {
  return fail(s, HandoverOutcome::connection_lost);
}

PathSwitchState abort(UeStep& s, const Abort& /*signal*/) {
  return s.ue.serving != move_of(s).source ? fail(s, HandoverOutcome::connection_lost) : switching;
}

void refuse(GnbStep& gnb, std::uint16_t stream, const ngap::PathSwitchRequest& request,
            ngap::CauseRadioNetwork cause) {
  send(gnb, stream, ngap::refuse(ngap::Pdu(request), radio_cause(cause), gnb.step.arena));
}

}  // namespace

const fsm::Procedure path_switch =
    fsm::procedure<PathSwitchState>("Path switch", "TS 23.502 §4.9.1.2.2", rows);

void receive_path_switch(GnbStep& gnb, std::uint16_t stream,
                         const ngap::PathSwitchRequest& request) {
  if (gnb.amf.connection_with(gnb.self.id, request.ran_ue_ngap_id) != 0)
    return gnb.step.discard({.link = gnb.self.id}, "the Path Switch Request is a repeat");
  Ue* ue = gnb.amf.find_by_connection(request.source_amf_ue_ngap_id);
  if (ue == nullptr)
    return refuse(gnb, stream, request, ngap::CauseRadioNetwork::unknown_local_ue_ngap_id);
  const auto& asked = request.pdu_session_resource_to_be_switched_dl_list;
  if (ngap::sessions_in(asked).size() != asked.size())  // §8.4.4.4
    return refuse(gnb, stream, request, ngap::CauseRadioNetwork::multiple_pdu_session_id_instances);
  UeStep s(gnb.step, gnb.amf, *ue);
  const Connection& source = *s.connection(request.source_amf_ue_ngap_id);
  const auto is_at_source = [&](const auto& item) {
    const Session* session = s.session(item.pdu_session_id);
    return session != nullptr && session->owner == source.id;
  };
  // A request that fits nothing of the UE's leaves the UE alone, whichever gNB has sent it.
  if (!can_move(s, source) || std::ranges::none_of(asked, is_at_source)) {
    refuse(gnb, stream, request, ngap::CauseRadioNetwork::interaction_with_other_procedure);
    if (!ue->supi.empty()) {
      gnb.step.emit(HandoverEnded{ue->supi, HandoverKind::xn, HandoverOutcome::refused, source.link,
                                  gnb.self.id});
    }
    return;
  }
  begin_move(s, source, gnb.self.id);
  s.run(path_switch, &Ue::path_switch, request);
  s.finish();
}

}  // namespace n1n2::amf::detail
