// What the handovers over Xn and over N2 share.
#pragma once

#include <string_view>

#include "node.h"

namespace n1n2::gnb::detail {

/// The cause with which a handover makes other procedures fail.
inline RadioCause handover_triggered(const UeContext& ue) {
  if (ue.crosses_systems) return RadioCause::ng_inter_system_handover_triggered;
  return ue.route == HandoverRoute::xn ? RadioCause::xn_handover_triggered
                                       : RadioCause::ng_intra_system_handover_triggered;
}

/// A context at the target, for a UE that has yet to arrive.
UeContext& expect_ue(Node& node, const xn::HandoverId& id, HandoverRoute route,
                     const LinkContext& link);
/// The target's command for the UE, without `gnb`.
radio::HandoverCommand write_command(const UeStep& scope);
/// Stops the timer and tells the host.
HandoverState end_handover(UeStep& scope, HandoverOutcome outcome, std::string_view cause = {});

/// Of the bearers that go on at the target. There is no PDCP here, so none has counted anything.
List<BearerStatus> bearer_status(const SessionSet& bearers, Arena& arena);
ngap::RanStatusTransferTransparentContainer to_wire(List<BearerStatus> bearers, Arena& arena);
List<BearerStatus> from_wire(const ngap::RanStatusTransferTransparentContainer& container,
                             Arena& arena);

/// The UE's stay in this cell, for its history.
ngap::LastVisitedNgranCellInformation visit_here(const UeStep& scope);

// xn_handover.cpp

/// Sends the Handover Request of the present attempt, and starts TXnRELOCprep.
void ask_target(UeStep& scope);

// eps_containers.cpp

ngap::TargetId enb_as_target(const Neighbour& enb, Arena& arena);
Bytes container_for_enb(UeStep& scope, const Neighbour& enb);
/// None if the eNB's container, or the AMF's parameters for the UE, are missing or faulty.
Opt<PreparedCommand> command_from_enb(UeStep& scope, const ngap::HandoverCommand& command);
/// For a UE that comes from EPS: the flows that are admitted, and the AMF's session contexts.
Bytes items_for_ue(UeStep& scope, const ngap::HandoverRequest& request);

}  // namespace n1n2::gnb::detail
