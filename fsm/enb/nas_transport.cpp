// The Initial UE Message, and NAS in both directions.
#include <n1n2/nas_common.h>

#include "node.h"

namespace n1n2::enb::detail {
namespace {

using enum ConnectionState;

void send_initial(UeStep& scope, const radio::Setup& setup);
ConnectionState complete_connection(UeStep& scope, const Answered& answered);
void send_down(UeStep& scope, const s1ap::DownlinkNasTransport& transport);
void send_up(UeStep& scope, const radio::InformationTransfer& transfer);

constexpr fsm::Row rows[] = {
    fsm::row<send_initial>({opening}),
    fsm::row<complete_connection>({opening}, {open}),
    fsm::row<send_down>({open, established, releasing}),
    fsm::row<send_up>({open, established, releasing}),
};

s1ap::RrcEstablishmentCause to_wire(radio::EstablishmentCause cause) {
  using Wire = s1ap::RrcEstablishmentCause;
  switch (cause) {
    case radio::EstablishmentCause::mo_data:
    case radio::EstablishmentCause::mo_sms: return Wire::mo_data;
    case radio::EstablishmentCause::mt_access: return Wire::mt_access;
    case radio::EstablishmentCause::emergency: return Wire::emergency;
    case radio::EstablishmentCause::high_priority_access: return Wire::high_priority_access;
    default: return Wire::mo_signalling;
  }
}

// A UE gives RRC its S-TMSI in its own area, and elsewhere its GUMMEI (TS 24.301 §5.3.1.1).
void send_initial(UeStep& scope, const radio::Setup& setup) {
  Arena& arena = scope.step.arena;
  s1ap::InitialUeMessage message = {.enb_ue_s1ap_id = scope.ue.id,
                                    .nas_pdu = setup.nas,
                                    .tai = scope.node.tai(),
                                    .eutran_cgi = scope.node.cell(),
                                    .rrc_establishment_cause = to_wire(setup.cause)};
  if (setup.guti) {
    const nas_common::EpsGuti guti = nas_common::to_eps_guti(*setup.guti);
    if (setup.in_registration_area) {
      message.s_tmsi = arena.keep(s1ap::STmsi{guti.mme_code, guti.m_tmsi});
    } else {
      message.gummei_id = arena.keep(s1ap::Gummei{guti.plmn, guti.mme_group_id, guti.mme_code});
    }
  }
  scope.send(message);
  scope.ue.guard.start(scope.step.now, scope.node.config.answer_guard);
}

ConnectionState complete_connection(UeStep& scope, const Answered& answered) {
  scope.node.set_core_id(scope.ue, answered.amf_id);
  scope.ue.guard.stop();
  return open;
}

void send_down(UeStep& scope, const s1ap::DownlinkNasTransport& transport) {
  deliver(scope, transport.nas_pdu.bytes());
}

void send_up(UeStep& scope, const radio::InformationTransfer& transfer) {
  scope.send_with_ids(s1ap::UplinkNasTransport{
      .nas_pdu = transfer.nas, .eutran_cgi = scope.node.cell(), .tai = scope.node.tai()});
}

}  // namespace

constexpr fsm::Procedure nas_transport =
    fsm::procedure<ConnectionState>("NAS transport", "TS 36.413 §8.6", rows);

}  // namespace n1n2::enb::detail
