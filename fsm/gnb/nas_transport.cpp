// The Initial UE Message, and NAS in both directions.
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum ConnectionState;

void send_initial(UeStep& scope, const radio::Setup& setup);
ConnectionState complete_connection(UeStep& scope, const Answered& answered);
void send_down(UeStep& scope, const ngap::DownlinkNasTransport& transport);
void send_up(UeStep& scope, const radio::InformationTransfer& transfer);
void hold_uplink(UeStep& scope, const radio::InformationTransfer& transfer);
ConnectionState associate(UeStep& scope, const ngap::PathSwitchRequestAcknowledge& acknowledge);

constexpr fsm::Row rows[] = {
    fsm::row<send_initial>({opening}),
    fsm::row<complete_connection>({opening}, {open}),
    fsm::row<send_down>({open, established, releasing}),
    fsm::row<send_up>({open, established, releasing}),
    fsm::row<hold_uplink>({unassociated}),
    fsm::row<associate>({unassociated}, {established}),
};

ngap::RrcEstablishmentCause to_wire(radio::EstablishmentCause cause) {
  switch (cause) {
    case radio::EstablishmentCause::mo_signalling:
      return ngap::RrcEstablishmentCause::mo_signalling;
    case radio::EstablishmentCause::mo_data: return ngap::RrcEstablishmentCause::mo_data;
    case radio::EstablishmentCause::mt_access: return ngap::RrcEstablishmentCause::mt_access;
    case radio::EstablishmentCause::emergency: return ngap::RrcEstablishmentCause::emergency;
    case radio::EstablishmentCause::high_priority_access:
      return ngap::RrcEstablishmentCause::high_priority_access;
    case radio::EstablishmentCause::mo_sms: return ngap::RrcEstablishmentCause::mo_sms;
    default: return ngap::RrcEstablishmentCause::not_available;
  }
}

void send_initial(UeStep& scope, const radio::Setup& setup) {
  ngap::InitialUeMessage message = {.ran_ue_ngap_id = scope.ue.id,
                                    .nas_pdu = setup.nas,
                                    .user_location_information = scope.location(),
                                    .rrc_establishment_cause = to_wire(setup.cause)};
  if (setup.guti && setup.in_registration_area)
    message.five_g_s_tmsi = scope.step.arena.keep(ngap::s_tmsi_of(*setup.guti));
  if (scope.node.config.request_context)
    message.ue_context_request = ngap::UeContextRequest::requested;
  scope.send(message);
  scope.ue.guard.start(scope.step.now, scope.node.config.answer_guard);
}

ConnectionState complete_connection(UeStep& scope, const Answered& answered) {
  scope.node.set_core_id(scope.ue, answered.amf_id);
  scope.ue.guard.stop();
  return open;
}

void send_down(UeStep& scope, const ngap::DownlinkNasTransport& transport) {
  deliver(scope, transport.nas_pdu.bytes());
}

void pass_up(UeStep& scope, Bytes nas) {
  scope.send_with_ids(
      ngap::UplinkNasTransport{.nas_pdu = nas, .user_location_information = scope.location()});
}

void send_up(UeStep& scope, const radio::InformationTransfer& transfer) {
  pass_up(scope, transfer.nas);
}

// The AMF may give the connection a new ID when it switches the path.
void hold_uplink(UeStep& scope, const radio::InformationTransfer& transfer) {
  if (!hold(scope, transfer.nas)) scope.step.discard({}, "too much NAS waits for the path switch");
}

ConnectionState associate(UeStep& scope, const ngap::PathSwitchRequestAcknowledge& acknowledge) {
  scope.node.set_core_id(scope.ue, acknowledge.amf_ue_ngap_id);
  empty_hold(scope, pass_up);
  return established;
}

}  // namespace

constexpr fsm::Procedure nas_transport =
    fsm::procedure<ConnectionState>("NAS transport", "TS 38.413 §8.6", rows);

}  // namespace n1n2::gnb::detail
