#include "node.h"

#include "../ran/uplink.h"
#include "extension.h"

namespace n1n2::gnb::detail {

ngap::GlobalRanNodeId node_id_of(const Neighbour& gnb, Arena& arena) {
  return ngap::GlobalRanNodeId::global_gnb_id(
      arena.keep(ngap::GlobalGnbId{.plmn_identity = gnb.tai.plmn,
                                   .gnb_id = ngap::GnbId::gnb_id(Bits::of(gnb.id, gnb.id_bits))}));
}

ngap::NrCgi cell_of(const Neighbour& gnb) {
  return {.plmn_identity = gnb.tai.plmn, .nr_cell_identity = cell_identity(gnb)};
}

Neighbour self(const Node& node) {
  Neighbour gnb = as_neighbour(0, node.config);
  gnb.tai = node.served.tai;
  return gnb;
}

ngap::UserLocationInformation Node::location(Arena& arena) const {
  return ngap::UserLocationInformation::user_location_information_nr(
      arena.keep(ngap::UserLocationInformationNr{.nr_cgi = cell_of(self(*this)),
                                                 .tai = ngap::to_wire(served.tai)}));
}

// A handover comes first, so that it is cancelled before whatever interrupts it is carried out.
bool offer(UeStep& scope, AnyValue trigger) {
  UeContext& ue = scope.ue;
  bool taken = fsm::dispatch(ue.route == HandoverRoute::xn ? xn_handover : n2_handover, ue.handover,
                             scope, trigger);
  for (const fsm::Procedure* procedure :
       {&nas_transport, &context_setup, &session_management, &context_release}) {
    taken |= fsm::dispatch(*procedure, ue.connection, scope, trigger);
  }
  return fsm::dispatch(rrc, ue.radio, scope, trigger) || taken;
}

bool offer(LinkStep& scope, AnyValue trigger) {
  LinkContext& link = scope.link;
  bool taken = fsm::dispatch(ng_setup, link.state, scope, trigger);
  taken |= fsm::dispatch(amf_status, link.state, scope, trigger);
  taken |= fsm::dispatch(ng_reset, link.reset, scope, trigger);
  return fsm::dispatch(ran_update, link.update, scope, trigger) || taken;
}

void tell_features(const UeStep& scope) {
  fsm::each_feature<Extension>(scope.step, [&](Extension& feature) { feature.on_changed(scope); });
}

Opt<fsm::Time> earliest_timer(const UeContext& ue) {
  Opt<fsm::Time> earliest;
  consider(earliest, ue.guard);
  consider(earliest, ue.paging_guard);
  consider(earliest, ue.handover_timer);
  return earliest;
}

Opt<fsm::Time> earliest_timer(const LinkContext& link) {
  Opt<fsm::Time> earliest;
  consider(earliest, link.retry);
  consider(earliest, link.reset_timer);
  consider(earliest, link.update_timer);
  return earliest;
}

AnyValue fire(LinkContext& link, fsm::Time now) {
  static constexpr RetryExpiry retry;
  static constexpr ResetExpiry reset;
  static constexpr UpdateExpiry update;
  if (link.retry.fire(now)) return fsm::trigger(retry);
  if (link.reset_timer.fire(now)) return fsm::trigger(reset);
  link.update_timer.fire(now);
  return fsm::trigger(update);
}

AnyValue fire(UeContext& ue, fsm::Time now) {
  static constexpr GuardExpiry guard;
  static constexpr PagingGuardExpiry paging;
  static constexpr HandoverExpiry handover;
  if (ue.guard.fire(now)) return fsm::trigger(guard);
  if (ue.paging_guard.fire(now)) return fsm::trigger(paging);
  ue.handover_timer.fire(now);
  return fsm::trigger(handover);
}

bool Ng::concerns_ue(AnyValue message) {
  return is_any<ngap::DownlinkNasTransport, ngap::InitialContextSetupRequest,
                ngap::UeContextModificationRequest, ngap::UeContextReleaseCommand,
                ngap::PduSessionResourceSetupRequest, ngap::PduSessionResourceModifyRequest,
                ngap::PduSessionResourceReleaseCommand, ngap::HandoverCommand,
                ngap::HandoverPreparationFailure, ngap::HandoverCancelAcknowledge,
                ngap::DownlinkRanStatusTransfer, ngap::PathSwitchRequestAcknowledge,
                ngap::PathSwitchRequestFailure>(message);
}

bool receive_radio(fsm::Step& step, Node& node, const fsm::RadioReceived& input) {
  if (const auto* carried = input.message.as<user_plane::RadioPacket>()) {
    carry_uplink(step, node, input.peer, *carried);
    return true;
  }
  return Uplink<Node>(step, node, input.peer)
      .take_any<radio::InformationTransfer, radio::Setup, radio::ResumeRequest, radio::Release,
                radio::HandoverComplete>(input.message);
}

}  // namespace n1n2::gnb::detail
