// Takes each S1AP message to its connection, and answers those that fit none (TS 36.413 clause 10).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using s1ap::CauseRadioNetwork;

/// A message, and where its answer goes.
struct Delivery {
  EnbStep& enb;
  const fsm::Received& received;
  std::uint16_t stream{};
  s1ap::UeIds ids{};

  void indicate_error(const s1ap::Cause& cause,
                      const Opt<s1ap::CriticalityDiagnostics>& diagnostics = {}) const {
    send(enb, stream, fsm::trigger(s1ap::ErrorIndication{ids.mme, ids.enb, cause, diagnostics}));
  }
  void refuse_out_of_place() const {
    const auto cause = s1ap::CauseProtocol::message_not_compatible_with_receiver_state;
    send(enb, stream, s1ap::refuse(received.message, s1ap::Cause::protocol(cause), enb.step.arena));
  }
};

void lose(EnbStep& enb, ConnectionId id) {
  Ue* ue = enb.mme.by_connection.get(id);
  if (ue == nullptr) return;
  serve(enb.step, enb.mme, *ue, [&](UeStep& s) {
    // An eNB has no say over another's connections.
    if (s.connection(id)->link == enb.self.id) s.tell(*s.connection(id), Lost{});
  });
}

bool is_about_ids(const s1ap::ErrorIndication& indication) {
  const auto* cause = indication.cause ? indication.cause->as_radio_network() : nullptr;
  return cause != nullptr && *cause >= CauseRadioNetwork::unknown_mme_ue_s1ap_id &&
         *cause <= CauseRadioNetwork::unknown_pair_ue_s1ap_id;
}

/// Unless a hook takes it, a request that we know is out of place, and one that we do not is
/// answered as its criticality says.
void answer_unexpected(const Delivery& in, const Opt<Supi>& imsi = {}) {
  fsm::Step& step = in.enb.step;
  if (step.unclaimed({in.enb.self.id, imsi}, in.received.message, in.received.bytes)) return;
  if (is_handled(in.received.message.type())) return in.refuse_out_of_place();
  const auto request = s1ap::request_in(in.received.bytes, step.arena);
  if (!request || request->procedure_criticality == Criticality::ignore) return;
  in.indicate_error(
      s1ap::Cause::protocol(request->procedure_criticality == Criticality::reject
                                ? s1ap::CauseProtocol::abstract_syntax_error_reject
                                : s1ap::CauseProtocol::abstract_syntax_error_ignore_and_notify),
      request);
}

/// False if the message is out of place.
bool deliver(UeStep& s, Connection& connection, AnyValue message) {
  if (s.tell(connection, message)) return true;
  if (connection.state == ConnectionState::incoming)
    return fsm::dispatch(arrival, s.ue.arrival, s, message);
  // It has crossed our release command.
  if (connection.id != s.ue.serving) return true;
  if (const auto* uplink = message.as<s1ap::UplinkNasTransport>()) {
    if (has(*uplink, &s1ap::UplinkNasTransport::tai))
      connection.tai = {uplink->tai.plmn_identity, uplink->tai.tac};
    if (has(*uplink, &s1ap::UplinkNasTransport::eutran_cgi))
      connection.cell = {uplink->eutran_cgi.plmn_identity, uplink->eutran_cgi.cell_id};
    receive_nas(s, uplink->nas_pdu.bytes());
  } else if (const auto* radio = message.as<s1ap::UeCapabilityInfoIndication>()) {
    if (connection.secure && radio->ue_radio_capability.size() <= max_kept_octets)
      s.pool.assign(s.ue.radio_capability, radio->ue_radio_capability);
  } else if (message.as<s1ap::NasNonDeliveryIndication>() != nullptr) {
    s.step.discard(s.party(), "the eNB could not deliver a NAS message");
  } else {
    return take_e_rab_message(s, message) || fsm::dispatch(departure, s.ue.departure, s, message);
  }
  return true;
}

/// The target of a handover names its end of the connection in its first message.
void learn_enb_id(UeStep& s, Connection& connection, const Opt<std::uint32_t>& enb_id) {
  if (connection.enb_ue_s1ap_id || s.mme.connection_with(connection.link, enb_id) != 0) return;
  s.mme.unindex(connection);
  connection.enb_ue_s1ap_id = enb_id;
  s.mme.index(s.ue, connection);
}

void receive_for_ue(const Delivery& in) {
  EnbStep& enb = in.enb;
  // Either ID may be missing, where its criticality is ignore.
  const ConnectionId id = in.ids.mme.value_or(enb.mme.connection_with(enb.self.id, in.ids.enb));
  CauseRadioNetwork cause = CauseRadioNetwork::unknown_mme_ue_s1ap_id;
  if (Ue* ue = enb.mme.by_connection.get(id)) {
    UeStep s(enb.step, enb.mme, *ue);
    Connection& connection = *s.connection(id);
    if (connection.link == enb.self.id) {
      learn_enb_id(s, connection, in.ids.enb);
      if (!in.ids.enb || in.ids.enb == connection.enb_ue_s1ap_id) {
        if (!deliver(s, connection, in.received.message)) answer_unexpected(in, s.imsi());
        return s.finish();
      }
      cause = CauseRadioNetwork::unknown_pair_ue_s1ap_id;
    }
  }
  lose(enb, in.ids);
  // The last message of a connection gets no answer.
  if (in.received.message.as<s1ap::UeContextReleaseComplete>() == nullptr &&
      in.received.message.as<s1ap::HandoverFailure>() == nullptr)
    in.indicate_error(s1ap::Cause::radio_network(cause));
}

/// Obeys the criticality of what we do not comprehend or miss. False if the procedure fails.
bool passes_error_rules(const Delivery& in) {
  if (in.received.findings.empty()) return true;
  fsm::Step& step = in.enb.step;
  const s1ap::Verdict verdict = s1ap::check(in.received.message, in.received.findings, step.arena);
  send(in.enb, in.stream, verdict.reply);
  in.enb.diagnostics = verdict.diagnostics;
  const bool proceeds = verdict.action == s1ap::Action::proceed;
  if (!proceeds) step.discard({.link = in.enb.self.id}, verdict.finding->message());
  return proceeds;
}

void open_connection(const Delivery& in, const s1ap::InitialUeMessage& message) {
  if (in.enb.mme.connection_with(in.enb.self.id, in.ids.enb) == 0)
    return receive_initial_nas(in.enb, in.stream, message);
  lose(in.enb, in.ids);
  in.indicate_error(s1ap::Cause::radio_network(CauseRadioNetwork::unknown_enb_ue_s1ap_id));
}

}  // namespace

void receive_s1ap(EnbStep& enb, const fsm::BytesReceived& input) {
  const fsm::Party from = {.link = enb.self.id};
  const fsm::Received received = enb.step.receive<s1ap::Pdu>(from, input.bytes);
  if (received.malformed) {
    const auto failed = enb.step.as_decoded<s1ap::Pdu>(received);
    send(enb, 0, s1ap::check(input.bytes, failed, enb.step.arena).reply);
  }
  if (!received) return;
  const AnyValue message = received.message;
  const s1ap::UeIds ids = s1ap::ue_ids_of(message);
  const bool names_ue = ids.mme || ids.enb;
  const Delivery in = {enb, received, names_ue ? input.stream : std::uint16_t{0}, ids};
  if (!passes_error_rules(in) || fsm::dispatch(s1_setup, enb.self.state, enb, message)) return;

  if (const auto* indication = message.as<s1ap::ErrorIndication>()) {
    if (is_about_ids(*indication)) return lose(enb, ids);
    answer_unexpected(in);
  } else if (enb.self.state != EnbState::set_up) {
    in.refuse_out_of_place();
  } else if (names_ue && enb.self.reset == ResetState::requested) {
    enb.step.discard(from, "the message has crossed our Reset");
  } else if (const auto* initial = message.as<s1ap::InitialUeMessage>()) {
    open_connection(in, *initial);
  } else if (ids.mme || enb.mme.connection_with(enb.self.id, ids.enb) != 0) {
    receive_for_ue(in);
  } else if (!fsm::dispatch(s1_reset, enb.self.reset, enb, message)) {
    answer_unexpected(in);
  }
}

void send(EnbStep& enb, std::uint16_t stream, AnyValue message) {
  // The peer may use more streams towards us than we have towards it.
  if (message)
    enb.step.send({.link = enb.self.id}, stream < enb.self.streams ? stream : 0, message);
}

void lose(EnbStep& enb, const s1ap::UeIds& ids) {
  lose(enb, enb.mme.connection_with(enb.self.id, ids.enb));
  lose(enb, ids.mme.value_or(0));
}

void lose_connections(EnbStep& enb) {
  for (const ConnectionId id : enb.mme.connections_on(enb.self.id)) lose(enb, id);
}

}  // namespace n1n2::mme::detail
