// What an AMF's message must pass before a procedure sees it (TS 38.413 §10).
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using RadioCause = ngap::CauseRadioNetwork;

/// maxnoofErrors.
constexpr std::size_t max_reported_ies = 256;

struct Ids {
  Opt<std::uint64_t> amf;
  Opt<std::uint32_t> ran;
};

template <class Message>
bool read_ids(AnyValue any, Ids& ids) {
  const Message* message = any.as<Message>();
  if (message == nullptr) return false;
  if (has(*message, &Message::amf_ue_ngap_id)) ids.amf = message->amf_ue_ngap_id;
  if (has(*message, &Message::ran_ue_ngap_id)) ids.ran = message->ran_ue_ngap_id;
  return true;
}

/// None unless it is a UE-associated message that a procedure takes.
Opt<Ids> ids_of(AnyValue message) {
  Ids ids;
  if (const auto* command = message.as<ngap::UeContextReleaseCommand>()) {
    if (const auto* pair = command->ue_ngap_ids.as_ue_ngap_id_pair())
      ids = {pair->amf_ue_ngap_id, pair->ran_ue_ngap_id};
    if (const auto* amf = command->ue_ngap_ids.as_amf_ue_ngap_id()) ids.amf = *amf;
    return ids;
  }
  const bool known = read_ids<ngap::DownlinkNasTransport>(message, ids) ||
                     read_ids<ngap::InitialContextSetupRequest>(message, ids) ||
                     read_ids<ngap::PduSessionResourceSetupRequest>(message, ids) ||
                     read_ids<ngap::PduSessionResourceReleaseCommand>(message, ids);
  return known ? Opt<Ids>(ids) : Opt<Ids>();
}

bool is_unknown_or_missing(const Finding& finding) {
  return finding.code == FindingCode::unknown_ie || finding.code == FindingCode::missing_ie ||
         finding.code == FindingCode::malformed_ie;
}

/// One message on its way in.
class Arrival {
 public:
  Arrival(fsm::Step& step, Node& node, LinkContext& link, const fsm::Received& received)
      : step_(step), node_(node), link_(link), received_(received) {}

  void route() {
    const AnyValue message = received_.message;
    if (const auto* error = message.as<ngap::ErrorIndication>()) return obey(*error);
    if (const Opt<Ids> ids = ids_of(message)) return route_to_ue(*ids);
    if (const auto* unknown = message.as<ngap::UnknownMessage>()) refuse(*unknown);
    // A faulty response ends its procedure without a word to the AMF (§10.3.4.2, §10.3.5).
    LinkStep scope = {step_, node_, link_};
    if (syntax_error(received_.findings) || !fsm::dispatch(ng_setup, link_.state, scope, message))
      return unclaimed();
    node_.settle(link_);
  }

 private:
  void route_to_ue(const Ids& ids) {
    Opt<ngap::CauseProtocol> error = syntax_error(received_.findings);
    if (!error && !ids.amf) error = ngap::CauseProtocol::abstract_syntax_error_reject;
    if (error) return reject(ids, ngap::Cause::protocol(*error));

    UeContext* ue = find(ids);
    if (ue == nullptr) return disown(ids, RadioCause::unknown_local_ue_ngap_id);
    if (ue->amf_id && ue->amf_id != ids.amf)
      return disown(ids, RadioCause::inconsistent_remote_ue_ngap_id);

    UeStep scope = {step_, node_, *ue};
    if (const auto ies = faulty_ies(); !ies.empty()) {
      scope.diagnostics =
          step_.arena.keep(ngap::CriticalityDiagnostics{.ies_criticality_diagnostics = ies});
      // This one procedure has no response to carry the report.
      if (received_.message.as<ngap::DownlinkNasTransport>() != nullptr)
        indicate(ids, ngap::Cause::protocol(notified), true);
    }
    const Answered answered = {*ids.amf};
    fsm::dispatch(nas_transport, ue->connection, scope, fsm::trigger(answered));
    if (!run_procedures(scope, received_.message)) unclaimed();
  }

  UeContext* find(const Ids& ids) const {
    if (ids.ran) return node_.ue_on(link_.id, *ids.ran);
    const std::vector<std::uint32_t> ran_ids = node_.ran_ids_of(link_.id, *ids.amf);
    return ran_ids.empty() ? nullptr : node_.ues.find(ran_ids.front());
  }

  // §10.6.
  void disown(const Ids& ids, RadioCause cause) {
    indicate(ids, ngap::Cause::radio_network(cause), false);
    release(ids);
  }

  void obey(const ngap::ErrorIndication& error) {
    const RadioCause* cause = error.cause ? error.cause->as_radio_network() : nullptr;
    if (cause == nullptr || (*cause != RadioCause::unknown_local_ue_ngap_id &&
                             *cause != RadioCause::inconsistent_remote_ue_ngap_id)) {
      return unclaimed();
    }
    release({error.amf_ue_ngap_id, error.ran_ue_ngap_id});
  }

  /// Releases every connection on this link that has either ID.
  void release(const Ids& ids) {
    std::vector<std::uint32_t> ran_ids;
    if (ids.amf) ran_ids = node_.ran_ids_of(link_.id, *ids.amf);
    if (ids.ran) ran_ids.push_back(*ids.ran);
    const ReleaseLocally signal = {.origin = ReleaseOrigin::erroneous_id};
    for (const std::uint32_t id : ran_ids) {
      if (UeContext* ue = node_.ue_on(link_.id, id))
        run_procedures({step_, node_, *ue}, fsm::trigger(signal));
    }
  }

  // By the procedure's failure message where it has one that can be filled in (§10.3.4.2).
  void reject(const Ids& ids, const ngap::Cause& cause) {
    if (received_.message.as<ngap::InitialContextSetupRequest>() == nullptr || !ids.amf || !ids.ran)
      return indicate(ids, cause, true);
    ngap::CriticalityDiagnostics diagnostics;
    if (const auto ies = faulty_ies(); !ies.empty()) diagnostics.ies_criticality_diagnostics = ies;
    node_.send(step_, link_.id, stream_of(ids),
               ngap::InitialContextSetupFailure{.amf_ue_ngap_id = *ids.amf,
                                                .ran_ue_ngap_id = *ids.ran,
                                                .cause = cause,
                                                .criticality_diagnostics = diagnostics});
  }

  // §10.3.4.1.
  void refuse(const ngap::UnknownMessage& unknown) {
    if (unknown.criticality == Criticality::ignore) return;
    const bool rejected = unknown.criticality == Criticality::reject;
    indicate({},
             ngap::Cause::protocol(rejected ? ngap::CauseProtocol::abstract_syntax_error_reject
                                            : notified),
             true);
  }

  void indicate(const Ids& ids, const ngap::Cause& cause, bool with_diagnostics) {
    // The first three octets of any PDU hold its kind, its procedure and its criticality.
    const Bytes head = received_.bytes;
    ngap::CriticalityDiagnostics diagnostics = {
        .procedure_code = head[1],
        .triggering_message = static_cast<ngap::TriggeringMessage>(head[0] >> 5),
        .procedure_criticality = static_cast<Criticality>(head[2] >> 6)};
    if (const auto ies = faulty_ies(); !ies.empty()) diagnostics.ies_criticality_diagnostics = ies;
    ngap::ErrorIndication error = {
        .amf_ue_ngap_id = ids.amf, .ran_ue_ngap_id = ids.ran, .cause = cause};
    if (with_diagnostics) error.criticality_diagnostics = diagnostics;
    node_.send(step_, link_.id, stream_of(ids), error);
  }

  List<ngap::CriticalityDiagnosticsIeItem> faulty_ies() const {
    List<ngap::CriticalityDiagnosticsIeItem> ies;
    for (const Finding& finding : received_.findings) {
      const Criticality criticality = finding.criticality.value_or(Criticality::ignore);
      if (!is_unknown_or_missing(finding) || criticality == Criticality::ignore) continue;
      if (ies.size() == max_reported_ies) break;
      ies.append(step_.arena, {.ie_criticality = criticality,
                               .ie_id = static_cast<ngap::ProtocolIeId>(finding.id),
                               .type_of_error = finding.code == FindingCode::missing_ie
                                                    ? ngap::TypeOfError::missing
                                                    : ngap::TypeOfError::not_understood});
    }
    return ies;
  }

  std::uint16_t stream_of(const Ids& ids) const {
    if (!ids.amf && !ids.ran) return common_stream;
    const UeContext* ue = find(ids);
    return ue != nullptr ? ue->stream : common_stream + 1;
  }

  void unclaimed() { step_.unclaimed({.link = link_.id}, received_.message, received_.bytes); }

  static constexpr auto notified = ngap::CauseProtocol::abstract_syntax_error_ignore_and_notify;

  fsm::Step& step_;
  Node& node_;
  LinkContext& link_;
  const fsm::Received& received_;
};

}  // namespace

Opt<ngap::CauseProtocol> syntax_error(List<Finding> findings) {
  for (const Finding& finding : findings) {
    if (finding.code == FindingCode::repeated_ie)
      return ngap::CauseProtocol::abstract_syntax_error_falsely_constructed_message;
    if (is_unknown_or_missing(finding) && finding.criticality == Criticality::reject)
      return ngap::CauseProtocol::abstract_syntax_error_reject;
  }
  return {};
}

void receive_ngap(fsm::Step& step, Node& node, LinkContext& link, const fsm::BytesReceived& input) {
  const fsm::Received received =
      step.receive<ngap::Pdu>({.link = link.id}, input.bytes, node.plmn_in_nas_order(link.id));
  if (received) Arrival(step, node, link, received).route();
}

}  // namespace n1n2::gnb::detail
