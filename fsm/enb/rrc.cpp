// Whether a UE can be reached by radio.
#include "node.h"

namespace n1n2::enb::detail {
namespace {

using enum RadioState;

template <class Trigger, RadioState next>
RadioState become(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<become<Departed, departed>>({connected}, {departed}),
    fsm::row<become<radio::HandoverComplete, connected>>({expected}, {connected}),
    fsm::row<become<HandoverExpiry, gone>>({expected, departed}, {gone}),
    fsm::row<become<radio::Release, gone>>({connected, expected, departed}, {gone}),
    fsm::row<become<Superseded, gone>>({connected, expected, departed}, {gone}),
};

template <class Trigger, RadioState next>
RadioState become(UeStep& /*scope*/, const Trigger& /*trigger*/) {
  return next;
}

}  // namespace

constexpr fsm::Procedure rrc = fsm::procedure<RadioState>("RRC state", "TS 36.331 §5.3", rows);

void deliver(UeStep& scope, Bytes nas) {
  const UeContext& ue = scope.ue;
  if (ue.radio == connected)
    return scope.step.transmit(ue.peer, radio::InformationTransfer{ue.number, nas});
  scope.send_with_ids(s1ap::NasNonDeliveryIndication{
      .nas_pdu = nas,
      .cause = to_cause(ue.radio == gone ? RadioCause::radio_connection_with_ue_lost
                                         : RadioCause::s1_inter_system_handover_triggered)});
}

void reconfigure(UeStep& scope, List<Bytes> nas) {
  const UeContext& ue = scope.ue;
  if (ue.radio == connected) {
    return scope.step.transmit(ue.peer,
                               radio::Reconfiguration{ue.number, scope.node.tunnel_ids(ue), nas});
  }
  for (const Bytes message : nas) deliver(scope, message);
}

}  // namespace n1n2::enb::detail
