// What the handovers over Xn and over N2 share.
#pragma once

#include <string_view>

#include "node.h"

namespace n1n2::gnb::detail {

/// Why a handover cannot begin, or null.
const char* bar_to_handover(const Node& node, const UeContext& ue, const HandOver& command);

inline xn::HandoverId handover_id(const UeContext& ue) { return {ue.peer, ue.number, ue.attempt}; }

/// The cause with which a handover makes other procedures fail.
inline RadioCause handover_triggered(const UeContext& ue) {
  return ue.route == HandoverRoute::xn ? RadioCause::xn_handover_triggered
                                       : RadioCause::ng_intra_system_handover_triggered;
}

/// A context at the target, for a UE that has yet to arrive.
UeContext& expect_ue(Node& node, const xn::HandoverId& id, HandoverRoute route,
                     const LinkContext& link);
/// The target's command for the UE, without `gnb`.
radio::HandoverCommand write_command(const UeStep& scope);
/// Sends the UE to the target, and starts the overall timer.
HandoverState send_away(UeStep& scope, radio::HandoverCommand command, fsm::Duration overall);
/// Stops the timer and tells the host.
HandoverState end_handover(UeStep& scope, HandoverOutcome outcome, std::string_view cause = {});

std::string_view name_of(const ngap::Cause& cause);

/// Of the bearers that go on at the target. There is no PDCP here, so none has counted anything.
List<BearerStatus> bearer_status(const SessionSet& bearers, Arena& arena);
ngap::RanStatusTransferTransparentContainer to_wire(List<BearerStatus> bearers, Arena& arena);
List<BearerStatus> from_wire(const ngap::RanStatusTransferTransparentContainer& container,
                             Arena& arena);

/// The RRC containers of a handover over N2: a HandoverPreparationInformation that names the
/// handover, and a HandoverCommand. Reading gives none for a container that we did not write.
Bytes write_preparation(const xn::HandoverId& id, Arena& arena);
Opt<xn::HandoverId> read_preparation(Bytes container);

struct PreparedCommand {
  std::uint32_t attempt = 0;
  radio::HandoverCommand command{};
};

Bytes write_prepared(const PreparedCommand& prepared, Arena& arena);
Opt<PreparedCommand> read_prepared(Bytes container);

/// Makes the target's context for a handover over N2, or refuses it.
void receive_handover_request(LinkStep& scope, const ngap::HandoverRequest& request);

}  // namespace n1n2::gnb::detail
