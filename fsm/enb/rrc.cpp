// Whether a UE can be reached by radio.
#include "node.h"

namespace n1n2::enb::detail {
namespace {

using enum RadioState;

template <class Trigger>
RadioState lose(UeStep& scope, const Trigger& trigger);

constexpr fsm::Row rows[] = {
    fsm::row<lose<radio::Release>>({connected}, {gone}),
    fsm::row<lose<Superseded>>({connected}, {gone}),
};

template <class Trigger>
RadioState lose(UeStep& /*scope*/, const Trigger& /*trigger*/) {
  return gone;
}

}  // namespace

constexpr fsm::Procedure rrc = fsm::procedure<RadioState>("RRC state", "TS 36.331 §5.3", rows);

void deliver(UeStep& scope, Bytes nas) {
  const UeContext& ue = scope.ue;
  if (ue.radio == connected)
    return scope.step.transmit(ue.peer, radio::InformationTransfer{ue.number, nas});
  scope.send_with_ids(s1ap::NasNonDeliveryIndication{
      .nas_pdu = nas, .cause = to_cause(RadioCause::radio_connection_with_ue_lost)});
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
