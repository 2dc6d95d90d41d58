// What an AMF's message must pass before a procedure sees it (TS 38.413 §10).
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using RadioCause = ngap::CauseRadioNetwork;

using Ids = ngap::UeIds;

/// Whether it is a UE-associated message that a procedure takes.
bool concerns_ue(AnyValue message) {
  return message.as<ngap::DownlinkNasTransport>() ||
         message.as<ngap::InitialContextSetupRequest>() ||
         message.as<ngap::PduSessionResourceSetupRequest>() ||
         message.as<ngap::PduSessionResourceReleaseCommand>() ||
         message.as<ngap::UeContextReleaseCommand>();
}

/// One message on its way in.
class Arrival {
 public:
  Arrival(fsm::Step& step, Node& node, LinkContext& link, const fsm::Received& received)
      : step_(step),
        node_(node),
        link_(link),
        received_(received),
        judgement_(ngap::judge(received.message, received.findings, step.arena)) {}

  void route() {
    const AnyValue message = received_.message;
    if (const auto* error = message.as<ngap::ErrorIndication>()) return obey(*error);
    if (concerns_ue(message)) return route_to_ue(ngap::ue_ids_of(message));
    if (judgement_.cause)
      indicate(ngap::ue_ids_of(message), *judgement_.cause, judgement_.diagnostics);
    LinkStep scope = {step_, node_, link_};
    if (!judgement_.proceed || !fsm::dispatch(ng_setup, link_.state, scope, message))
      return unclaimed();
    node_.settle(link_);
  }

 private:
  void route_to_ue(const Ids& ids) {
    if (!judgement_.proceed || !ids.amf) {
      return reject(ids, judgement_.cause.value_or(ngap::Cause::protocol(
                             ngap::CauseProtocol::abstract_syntax_error_reject)));
    }
    UeContext* ue = find(ids);
    if (ue == nullptr) return disown(ids, RadioCause::unknown_local_ue_ngap_id);
    if (ue->amf_id && ue->amf_id != ids.amf)
      return disown(ids, RadioCause::inconsistent_remote_ue_ngap_id);

    UeStep scope = {step_, node_, *ue};
    scope.diagnostics = diagnostics_for_answer();
    // This one procedure has no response to carry the report.
    if (judgement_.cause && received_.message.as<ngap::DownlinkNasTransport>() != nullptr) {
      indicate(ids, *judgement_.cause, judgement_.diagnostics);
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
    indicate(ids, ngap::Cause::radio_network(cause));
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
    if (received_.message.as<ngap::InitialContextSetupRequest>() == nullptr || !ids.amf ||
        !ids.ran) {
      return indicate(ids, cause, judgement_.diagnostics);
    }
    node_.send(
        step_, link_.id, stream_of(ids),
        ngap::InitialContextSetupFailure{.amf_ue_ngap_id = *ids.amf,
                                         .ran_ue_ngap_id = *ids.ran,
                                         .cause = cause,
                                         .criticality_diagnostics = diagnostics_for_answer()});
  }

  Opt<ngap::CriticalityDiagnostics> diagnostics_for_answer() const {
    return ngap::diagnostics_for_answer(judgement_, step_.arena);
  }

  void indicate(const Ids& ids, const ngap::Cause& cause,
                const Opt<ngap::CriticalityDiagnostics>& diagnostics = {}) {
    node_.send(step_, link_.id, stream_of(ids),
               ngap::ErrorIndication{.amf_ue_ngap_id = ids.amf,
                                     .ran_ue_ngap_id = ids.ran,
                                     .cause = cause,
                                     .criticality_diagnostics = diagnostics});
  }

  std::uint16_t stream_of(const Ids& ids) const {
    if (!ids.amf && !ids.ran) return common_stream;
    const UeContext* ue = find(ids);
    return ue != nullptr ? ue->stream : common_stream + 1;
  }

  void unclaimed() { step_.unclaimed({.link = link_.id}, received_.message, received_.bytes); }

  fsm::Step& step_;
  Node& node_;
  LinkContext& link_;
  const fsm::Received& received_;
  ngap::Judgement judgement_;
};

}  // namespace

void receive_ngap(fsm::Step& step, Node& node, LinkContext& link, const fsm::BytesReceived& input) {
  const fsm::Received received =
      step.receive<ngap::Pdu>({.link = link.id}, input.bytes, node.plmn_in_nas_order(link.id));
  if (received.malformed && !ngap::begins_as_error_indication(input.bytes)) {
    node.send(step, link.id, common_stream,
              ngap::ErrorIndication{
                  .cause = ngap::Cause::protocol(ngap::CauseProtocol::transfer_syntax_error)});
  }
  if (received) Arrival(step, node, link, received).route();
}

}  // namespace n1n2::gnb::detail
