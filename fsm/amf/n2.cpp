// Takes each NGAP message to its connection, and answers those that fit none (TS 38.413 clause 10).
#include <algorithm>
#include <vector>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using ngap::CauseRadioNetwork;

void indicate_error(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                    const ngap::Cause& cause,
                    const Opt<ngap::CriticalityDiagnostics>& diagnostics = {}) {
  // The peer may use more streams towards us than we have towards it.
  send(gnb, stream < gnb.self.streams ? stream : 0,
       ngap::ErrorIndication{.amf_ue_ngap_id = ids.amf,
                             .ran_ue_ngap_id = ids.ran,
                             .cause = cause,
                             .criticality_diagnostics = diagnostics});
}

void lose(GnbStep& gnb, ConnectionId id) {
  Ue* ue = gnb.amf.find_by_connection(id);
  if (ue == nullptr) return;
  UeStep s(gnb.step, gnb.amf, *ue);
  // A gNB has no say over another's connections.
  if (s.connection(id)->link == gnb.self.id) s.tell(*s.connection(id), Lost{});
  s.finish();
}

ConnectionId connection_with(const GnbStep& gnb, const Opt<std::uint32_t>& ran_id) {
  if (!ran_id) return 0;
  const auto entry = gnb.amf.by_ran_id.find({gnb.self.id, *ran_id});
  return entry != gnb.amf.by_ran_id.end() ? entry->second : 0;
}

/// Releases whatever has either of the IDs, as both ends do after an error in them (§10.6).
void lose(GnbStep& gnb, const ngap::UeIds& ids) {
  lose(gnb, connection_with(gnb, ids.ran));
  lose(gnb, ids.amf.value_or(0));
}

void open_connection(GnbStep& gnb, std::uint16_t stream, const ngap::InitialUeMessage& message) {
  const ngap::UeIds ids = {.ran = message.ran_ue_ngap_id};
  if (connection_with(gnb, ids.ran) != 0) {
    lose(gnb, ids);
    return indicate_error(
        gnb, stream, ids,
        ngap::Cause::radio_network(CauseRadioNetwork::inconsistent_remote_ue_ngap_id));
  }
  const Opt<Tai> tai = ngap::tai_of(message.user_location_information);
  if (!tai)
    return indicate_error(gnb, stream, ids,
                          ngap::Cause::protocol(ngap::CauseProtocol::semantic_error));
  const ConnectionId id = gnb.amf.next_connection_id();
  // Stream 0 is for messages that concern no UE (TS 38.412 §7).
  const unsigned ue_streams = std::max<unsigned>(gnb.self.streams, 1) - 1;
  const Connection connection = {
      .id = id,
      .ran_ue_ngap_id = message.ran_ue_ngap_id,
      .link = gnb.self.id,
      .stream = static_cast<std::uint16_t>(ue_streams != 0 ? 1 + id % ue_streams : 0),
      .tai = *tai};
  receive_initial_nas(gnb, connection, message.nas_pdu.bytes());
}

bool is_about_ids(const ngap::ErrorIndication& indication) {
  const CauseRadioNetwork* cause =
      indication.cause ? indication.cause->as_radio_network() : nullptr;
  return cause != nullptr && (*cause == CauseRadioNetwork::unknown_local_ue_ngap_id ||
                              *cause == CauseRadioNetwork::inconsistent_remote_ue_ngap_id);
}

void deliver(UeStep& s, Connection& connection, const fsm::Received& received) {
  if (const auto* uplink = received.message.as<ngap::UplinkNasTransport>()) {
    if (connection.id != s.ue.serving) return s.step.discard(s.party(), "NAS on an old connection");
    connection.tai = ngap::tai_of(uplink->user_location_information).value_or(connection.tai);
    receive_nas(s, uplink->nas_pdu.bytes());
  } else if (const auto* radio = received.message.as<ngap::UeRadioCapabilityInfoIndication>()) {
    if (connection.secure) s.pool.assign(s.ue.radio_capability, radio->ue_radio_capability);
  } else if (!s.tell(connection, received.message)) {
    s.step.unclaimed({connection.link, s.party().supi}, received.message, received.bytes);
  }
}

void receive_for_ue(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                    const fsm::Received& received) {
  // Either ID may be missing, where its criticality is ignore.
  const ConnectionId id = ids.amf.value_or(connection_with(gnb, ids.ran));
  CauseRadioNetwork cause = CauseRadioNetwork::unknown_local_ue_ngap_id;
  if (Ue* ue = gnb.amf.find_by_connection(id)) {
    UeStep s(gnb.step, gnb.amf, *ue);
    Connection& connection = *s.connection(id);
    if (connection.link == gnb.self.id) {
      if (ids.ran.value_or(connection.ran_ue_ngap_id) == connection.ran_ue_ngap_id) {
        deliver(s, connection, received);
        return s.finish();
      }
      cause = CauseRadioNetwork::inconsistent_remote_ue_ngap_id;
    }
  }
  lose(gnb, ids);
  // The last message of a connection gets no answer.
  if (received.message.as<ngap::UeContextReleaseComplete>() == nullptr) {
    indicate_error(gnb, stream, ids, ngap::Cause::radio_network(cause));
  }
}

/// Obeys the criticality of what we do not comprehend or miss. False if the procedure fails.
bool passes_error_rules(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                        const fsm::Received& received) {
  const ngap::Judgement judgement =
      ngap::judge(received.message, received.findings, gnb.step.arena);
  const bool is_setup = received.message.as<ngap::NgSetupRequest>() != nullptr;
  if (is_setup) gnb.diagnostics = ngap::diagnostics_for_answer(judgement, gnb.step.arena);
  if (is_setup && !judgement.proceed) {
    send(gnb, 0,
         ngap::NgSetupFailure{.cause = *judgement.cause,
                              .criticality_diagnostics = gnb.diagnostics});
  } else if (!is_setup && judgement.cause) {
    indicate_error(gnb, stream, ids, *judgement.cause, judgement.diagnostics);
  }
  if (!judgement.proceed) gnb.step.discard({.link = gnb.self.id}, judgement.finding->message());
  return judgement.proceed;
}

}  // namespace

void receive_ngap(GnbStep& gnb, const fsm::BytesReceived& input) {
  const fsm::Party from = {.link = gnb.self.id};
  const auto received = gnb.step.receive<ngap::Pdu>(from, input.bytes, gnb.self.plmn_in_nas_order);
  if (received.malformed && !ngap::begins_as_error_indication(input.bytes)) {
    indicate_error(gnb, 0, {}, ngap::Cause::protocol(ngap::CauseProtocol::transfer_syntax_error));
  }
  if (!received) return;
  const ngap::UeIds ids = ngap::ue_ids_of(received.message);
  if (!passes_error_rules(gnb, input.stream, ids, received)) return;
  if (fsm::dispatch(ng_setup, gnb.self.state, gnb, received.message)) return;

  if (const auto* indication = received.message.as<ngap::ErrorIndication>()) {
    if (is_about_ids(*indication)) return lose(gnb, ids);
    gnb.step.unclaimed(from, received.message, received.bytes);
  } else if (gnb.self.state != GnbState::set_up) {
    indicate_error(
        gnb, input.stream, ids,
        ngap::Cause::protocol(ngap::CauseProtocol::message_not_compatible_with_receiver_state));
  } else if (const auto* initial = received.message.as<ngap::InitialUeMessage>()) {
    open_connection(gnb, input.stream, *initial);
  } else if (ids.amf || (ids.ran && connection_with(gnb, ids.ran) != 0)) {
    receive_for_ue(gnb, input.stream, ids, received);
  } else {
    gnb.step.unclaimed(from, received.message, received.bytes);
  }
}

void lose_connections(GnbStep& gnb) {
  std::vector<ConnectionId> lost;
  for (const auto& [key, id] : gnb.amf.by_ran_id) {
    if (key.first == gnb.self.id) lost.push_back(id);
  }
  std::ranges::sort(lost);
  for (const ConnectionId id : lost) lose(gnb, id);
}

}  // namespace n1n2::amf::detail
