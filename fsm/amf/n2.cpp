// Takes each NGAP message to its connection, and answers those that fit none (TS 38.413 clause 10).
#include <vector>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using ngap::CauseRadioNetwork;

void indicate_error(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                    const ngap::Cause& cause,
                    const Opt<ngap::CriticalityDiagnostics>& diagnostics = {}) {
  send(gnb, stream,
       ngap::ErrorIndication{.amf_ue_ngap_id = ids.amf,
                             .ran_ue_ngap_id = ids.ran,
                             .cause = cause,
                             .criticality_diagnostics = diagnostics});
}

void lose(GnbStep& gnb, ConnectionId id) {
  Ue* ue = gnb.amf.find_by_connection(id);
  if (ue == nullptr) return;
  // One input may lose any number of connections, so each gives its scratch memory back.
  const auto mark = gnb.step.arena.mark();
  UeStep s(gnb.step, gnb.amf, *ue);
  // A gNB has no say over another's connections.
  if (s.connection(id)->link == gnb.self.id) s.tell(*s.connection(id), Lost{});
  s.finish();
  gnb.step.arena.rewind(mark);
}

bool is_about_ids(const ngap::ErrorIndication& indication) {
  const CauseRadioNetwork* cause =
      indication.cause ? indication.cause->as_radio_network() : nullptr;
  return cause != nullptr && (*cause == CauseRadioNetwork::unknown_local_ue_ngap_id ||
                              *cause == CauseRadioNetwork::inconsistent_remote_ue_ngap_id);
}

void refuse_out_of_place(GnbStep& gnb, std::uint16_t stream, AnyValue message) {
  const auto cause = ngap::CauseProtocol::message_not_compatible_with_receiver_state;
  send(gnb, stream, ngap::refuse(message, ngap::Cause::protocol(cause), gnb.step.arena));
}

/// Unless a hook takes it, a request that we know is out of place (§10.4), and one that we do not
/// is answered as its criticality says (§10.3.4.1). Responses and Error Indications get no answer.
void answer_unexpected(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                       const fsm::Received& received, const Opt<Supi>& supi = {}) {
  if (!gnb.speaks || gnb.step.unclaimed({gnb.self.id, supi}, received.message, received.bytes))
    return;
  using enum ngap::CauseProtocol;
  Arena& arena = gnb.step.arena;
  if (is_handled(received.message.type()))
    return refuse_out_of_place(gnb, stream, received.message);
  const Opt<ngap::CriticalityDiagnostics> request = ngap::request_in(received.bytes, arena);
  if (!request || request->procedure_criticality == Criticality::ignore) return;
  const bool rejects = request->procedure_criticality == Criticality::reject;
  indicate_error(gnb, stream, ids,
                 ngap::Cause::protocol(rejects ? abstract_syntax_error_reject
                                               : abstract_syntax_error_ignore_and_notify),
                 request);
}

bool is_from_handover_target(AnyValue message) {
  return message.as<ngap::HandoverRequestAcknowledge>() || message.as<ngap::HandoverFailure>() ||
         message.as<ngap::HandoverNotify>();
}

/// A handover within 5GS refuses what the moves to and from EPS do not take.
bool is_for_eps(const UeStep& s, AnyValue message) {
  const auto* required = message.as<ngap::HandoverRequired>();
  return s.ue.handover == HandoverState::idle &&
         (required == nullptr || required->handover_type == ngap::HandoverType::fivegs_to_eps);
}

/// False if the message is out of place.
bool deliver(UeStep& s, Connection& connection, AnyValue message) {
  const bool serves = connection.id == s.ue.serving;
  if (const auto* uplink = message.as<ngap::UplinkNasTransport>()) {
    if (!serves) {
      s.step.discard(s.party(), "NAS on an old connection");
      return true;
    }
    connection.tai = ngap::tai_of(uplink->user_location_information).value_or(connection.tai);
    if (const auto* nr = uplink->user_location_information.as_user_location_information_nr())
      connection.nr_cell_id = nr->nr_cgi.nr_cell_identity;
    receive_nas(s, uplink->nas_pdu.bytes());
  } else if (const auto* radio = message.as<ngap::UeRadioCapabilityInfoIndication>()) {
    if (connection.secure) s.pool.assign(s.ue.radio_capability, radio->ue_radio_capability);
  } else if (message.as<ngap::NasNonDeliveryIndication>() != nullptr) {
    if (s.ue.retransmission) s.pool.get(s.ue.retransmission)->undelivered = true;
    s.step.emit(NasNotDelivered{s.party().supi});
  } else if (!s.tell(connection, message)) {
    const bool takes_part =
        is_from_handover_target(message) ? connection.state == ConnectionState::incoming : serves;
    if (takes_part && s.ue.eps && is_for_eps(s, message) && tell_eps(s, message)) return true;
    if (takes_part && fsm::dispatch(handover, s.ue.handover, s, message)) return true;
    // What we know has crossed our release command.
    return connection.state > ConnectionState::incoming && is_handled(message.type());
  }
  return true;
}

/// The target of a handover names its end of the connection in its first message.
bool learn_ran_id(GnbStep& gnb, Ue& ue, Connection& connection, std::uint32_t ran_id) {
  if (gnb.amf.connection_with(gnb.self.id, ran_id) != 0) return false;
  connection.ran_ue_ngap_id = ran_id;
  gnb.amf.index(ue, connection);
  return true;
}

void receive_for_ue(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                    const fsm::Received& received) {
  // Either ID may be missing, where its criticality is ignore.
  const ConnectionId id = ids.amf ? *ids.amf : gnb.amf.connection_with(gnb.self.id, ids.ran);
  CauseRadioNetwork cause = CauseRadioNetwork::unknown_local_ue_ngap_id;
  if (Ue* ue = gnb.amf.find_by_connection(id)) {
    UeStep s(gnb.step, gnb.amf, *ue);
    Connection& connection = *s.connection(id);
    if (connection.link == gnb.self.id) {
      if (!ids.ran || ids.ran == connection.ran_ue_ngap_id ||
          (!connection.ran_ue_ngap_id && learn_ran_id(gnb, *ue, connection, *ids.ran))) {
        gnb.speaks = true;
        if (!deliver(s, connection, received.message))
          answer_unexpected(gnb, stream, ids, received, s.party().supi);
        return s.finish();
      }
      cause = CauseRadioNetwork::inconsistent_remote_ue_ngap_id;
    }
  }
  lose(gnb, ids);
  // The last message of a connection gets no answer.
  if (!received.message.as<ngap::UeContextReleaseComplete>() &&
      !received.message.as<ngap::HandoverFailure>()) {
    indicate_error(gnb, stream, ids, radio_cause(cause));
  }
}

/// Obeys the criticality of what we do not comprehend or miss. False if the procedure fails.
bool passes_error_rules(GnbStep& gnb, std::uint16_t stream, const ngap::UeIds& ids,
                        const fsm::Received& received) {
  // Even a message that we do not know comes with a finding.
  if (received.findings.empty()) return true;
  const ngap::Verdict verdict = ngap::check(received.message, received.findings, gnb.step.arena);
  send(gnb, stream, verdict.reply);
  gnb.diagnostics = verdict.diagnostics;
  // A handover's answer comes in a later step, so the report goes ahead of it.
  if (verdict.diagnostics && ids.ran) {
    const auto cause = ngap::CauseProtocol::abstract_syntax_error_ignore_and_notify;
    indicate_error(gnb, stream, ids, ngap::Cause::protocol(cause), verdict.diagnostics);
  }
  const bool proceeds = verdict.action == ngap::Action::proceed;
  if (!proceeds && gnb.speaks) gnb.step.discard({.link = gnb.self.id}, verdict.finding->message());
  return proceeds;
}

bool run_node_procedures(GnbStep& gnb, AnyValue message) {
  return fsm::dispatch(ng_setup, gnb.self.state, gnb, message) ||
         (gnb.self.state == GnbState::set_up &&
          (fsm::dispatch(ng_reset, gnb.self.reset, gnb, message) ||
           fsm::dispatch(amf_configuration, gnb.self.amf_update, gnb, message)));
}

}  // namespace

void receive_ngap(GnbStep& gnb, const fsm::BytesReceived& input) {
  const fsm::Party from = {.link = gnb.self.id};
  const auto received = gnb.step.receive<ngap::Pdu>(from, input.bytes, gnb.self.plmn_in_nas_order);
  if (received.malformed) {
    // A router reads only the IDs, and has given a message with one to this shard alone.
    const Opt<ngap::Routing> routing = ngap::routing_of(input.bytes);
    gnb.speaks |= routing && connection_named_by(*routing);
    const auto failed = gnb.step.as_decoded<ngap::Pdu>(received, gnb.self.plmn_in_nas_order);
    send(gnb, 0, ngap::check(input.bytes, failed, gnb.step.arena).reply);
  }
  if (!received) return;
  const ngap::UeIds ids = ngap::ue_ids_of(received.message);
  const auto* initial = received.message.as<ngap::InitialUeMessage>();
  const auto* path = received.message.as<ngap::PathSwitchRequest>();
  // A router has given these to this shard alone.
  const bool names_ue = ids.amf || initial != nullptr || path != nullptr;
  gnb.speaks |= names_ue;
  if (!passes_error_rules(gnb, names_ue || ids.ran ? input.stream : 0, ids, received)) return;
  if (!names_ue && run_node_procedures(gnb, received.message)) return;

  if (const auto* indication = received.message.as<ngap::ErrorIndication>()) {
    if (is_about_ids(*indication)) return lose(gnb, ids);
    answer_unexpected(gnb, input.stream, ids, received);
  } else if (gnb.self.state != GnbState::set_up) {
    refuse_out_of_place(gnb, input.stream, received.message);
  } else if (names_ue && gnb.self.reset == ResetState::requested) {
    gnb.step.discard(from, "the message has crossed our NG Reset");
  } else if (initial != nullptr) {
    open_connection(gnb, input.stream, *initial);
  } else if (path != nullptr) {
    receive_path_switch(gnb, input.stream, *path);
  } else if (ids.amf || gnb.amf.connection_with(gnb.self.id, ids.ran) != 0) {
    receive_for_ue(gnb, input.stream, ids, received);
  } else {
    answer_unexpected(gnb, input.stream, ids, received);
  }
}

void send(GnbStep& gnb, std::uint16_t stream, const ngap::Pdu& message) {
  if (!gnb.speaks || !message) return;
  // The peer may use more streams towards us than we have towards it.
  gnb.step.send({.link = gnb.self.id}, stream < gnb.self.streams ? stream : 0, message,
                gnb.self.plmn_in_nas_order);
}

// Both ends do so after an error in the IDs (§10.6).
void lose(GnbStep& gnb, const ngap::UeIds& ids) {
  if (ids.ran) forget_applicants(gnb, ids.ran);
  lose(gnb, gnb.amf.connection_with(gnb.self.id, ids.ran));
  lose(gnb, ids.amf.value_or(0));
}

void lose_connections(GnbStep& gnb) {
  forget_applicants(gnb, {});
  for (const ConnectionId id : gnb.amf.connections_on(gnb.self.id)) lose(gnb, id);
}

bool is_new_ran_id(GnbStep& gnb, std::uint16_t stream, std::uint32_t ran_id) {
  const ConnectionId known = gnb.amf.connection_with(gnb.self.id, ran_id);
  if (known == 0) return true;
  lose(gnb, known);
  indicate_error(gnb, stream, {.ran = ran_id},
                 radio_cause(CauseRadioNetwork::inconsistent_remote_ue_ngap_id));
  return false;
}

}  // namespace n1n2::amf::detail
