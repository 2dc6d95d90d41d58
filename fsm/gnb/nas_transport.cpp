// The Initial UE Message, and NAS in both directions.
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum ConnectionState;

void send_initial(UeStep& scope, const radio::Setup& setup);
ConnectionState complete_connection(UeStep& scope, const Answered& answered);
void send_down(UeStep& scope, const ngap::DownlinkNasTransport& transport);
void send_up(UeStep& scope, const radio::InformationTransfer& transfer);

constexpr fsm::Row rows[] = {
    fsm::row<send_initial>({opening}),
    fsm::row<complete_connection>({opening}, {open}),
    fsm::row<send_down>({open, established, releasing}),
    fsm::row<send_up>({open, established, releasing}),
};

ngap::RrcEstablishmentCause to_wire(radio::EstablishmentCause cause) {
  switch (cause) {
    case radio::EstablishmentCause::mo_signalling:
      return ngap::RrcEstablishmentCause::mo_signalling;
    case radio::EstablishmentCause::mo_data: return ngap::RrcEstablishmentCause::mo_data;
    case radio::EstablishmentCause::mt_access: return ngap::RrcEstablishmentCause::mt_access;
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
  scope.ue.amf_id = answered.amf_id;
  scope.ue.guard.stop();
  return open;
}

void send_down(UeStep& scope, const ngap::DownlinkNasTransport& transport) {
  deliver(scope, transport.nas_pdu.bytes());
}

void send_up(UeStep& scope, const radio::InformationTransfer& transfer) {
  scope.send_with_ids(ngap::UplinkNasTransport{.nas_pdu = transfer.nas,
                                               .user_location_information = scope.location()});
}

}  // namespace

constexpr fsm::Procedure nas_transport =
    fsm::procedure<ConnectionState>("NAS transport", "TS 38.413 §8.6", rows);

}  // namespace n1n2::gnb::detail
