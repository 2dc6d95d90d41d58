// What an AMF's message must pass before a procedure sees it (TS 38.413 §10).
#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

using Ids = ngap::UeIds;

template <class... Messages>
bool is_any(AnyValue message) {
  return ((message.as<Messages>() != nullptr) || ...);
}

/// Whether a procedure takes it, in a context that the gNB has.
bool concerns_ue(AnyValue message) {
  return is_any<ngap::DownlinkNasTransport, ngap::InitialContextSetupRequest,
                ngap::UeContextModificationRequest, ngap::UeContextReleaseCommand,
                ngap::PduSessionResourceSetupRequest, ngap::PduSessionResourceModifyRequest,
                ngap::PduSessionResourceReleaseCommand, ngap::HandoverCommand,
                ngap::HandoverPreparationFailure, ngap::HandoverCancelAcknowledge,
                ngap::DownlinkRanStatusTransfer, ngap::PathSwitchRequestAcknowledge,
                ngap::PathSwitchRequestFailure>(message);
}

/// One message on its way in.
class Arrival {
 public:
  Arrival(fsm::Step& step, Node& node, LinkContext& link, const fsm::Received& received)
      : step_(step),
        node_(node),
        link_(link),
        received_(received),
        reaction_(ngap::react(received.message, received.findings, step.arena)) {}

  void route() {
    const AnyValue message = received_.message;
    if (const auto* error = message.as<ngap::ErrorIndication>()) return obey(*error);
    const Ids ids = ngap::ue_ids_of(message);
    send(ids, reaction_.reply);
    if (!reaction_.proceed) {
      if (!reaction_.reply || is_any<ngap::UnknownMessage>(message)) unclaimed();
      return;
    }
    if (concerns_ue(message)) return route_to_ue(ids);
    LinkStep scope = {step_, node_, link_, reaction_.diagnostics};
    if (const auto* request = message.as<ngap::HandoverRequest>())
      return receive_handover_request(scope, *request);
    if (!run_procedures(scope, message)) unexpected(ids);
  }

 private:
  void route_to_ue(const Ids& ids) {
    const AnyValue message = received_.message;
    UeContext* ue = ids.amf || ids.ran ? find(ids) : nullptr;
    // It ends a connection that never had the AMF's ID, so a repeat must not end any other.
    if (is_any<ngap::PathSwitchRequestFailure>(message)) {
      if (ue == nullptr || !run_procedures(UeStep{step_, node_, *ue}, message)) unclaimed();
      return;
    }
    if (!ids.amf) return indicate(ids, to_cause(ngap::CauseProtocol::abstract_syntax_error_reject));
    if (ue == nullptr) return disown(ids, RadioCause::unknown_local_ue_ngap_id);
    if (ue->amf_id && ue->amf_id != ids.amf)
      return disown(ids, RadioCause::inconsistent_remote_ue_ngap_id);

    UeStep scope = {step_, node_, *ue, reaction_.diagnostics};
    const Answered answered = {*ids.amf};
    if (is_request()) fsm::dispatch(nas_transport, ue->connection, scope, fsm::trigger(answered));
    if (!run_procedures(scope, message)) unexpected(ids);
  }

  bool is_request() const {
    return ngap::header_of(received_.bytes)->kind == ngap::MessageKind::initiating_message;
  }

  // §10.4. A response that is not awaited is handled locally.
  void unexpected(const Ids& ids) {
    if (!unclaimed()) refuse(ids, ngap::CauseProtocol::message_not_compatible_with_receiver_state);
  }

  UeContext* find(const Ids& ids) const {
    if (ids.ran) return node_.ue_on(link_.id, *ids.ran);
    const std::vector<std::uint32_t> ran_ids = node_.ran_ids_of(link_.id, *ids.amf);
    return ran_ids.empty() ? nullptr : node_.ues.find(ran_ids.front());
  }

  // §10.6.
  void disown(const Ids& ids, RadioCause cause) {
    indicate(ids, to_cause(cause));
    release(ids);
  }

  void obey(const ngap::ErrorIndication& error) {
    const RadioCause* cause = error.cause ? error.cause->as_radio_network() : nullptr;
    if (cause == nullptr || (*cause != RadioCause::unknown_local_ue_ngap_id &&
                             *cause != RadioCause::inconsistent_remote_ue_ngap_id)) {
      unclaimed();
      return;
    }
    release({error.amf_ue_ngap_id, error.ran_ue_ngap_id});
  }

  /// Releases every connection on this link that has either ID.
  void release(const Ids& ids) {
    LinkStep scope = {step_, node_, link_};
    release_named(scope, ids, ReleaseOrigin::erroneous_id);
  }

  void refuse(const Ids& ids, ngap::CauseProtocol cause) {
    send(ids, ngap::refuse(received_.message, to_cause(cause), step_.arena));
  }

  void indicate(const Ids& ids, const ngap::Cause& cause) {
    const ngap::ErrorIndication indication = {
        .amf_ue_ngap_id = ids.amf, .ran_ue_ngap_id = ids.ran, .cause = cause};
    send(ids, indication);
  }

  void send(const Ids& ids, const ngap::Pdu& message) {
    if (message) node_.send(step_, link_.id, stream_of(ids), message);
  }

  std::uint16_t stream_of(const Ids& ids) const {
    if (!ids.amf && !ids.ran) return common_stream;
    const UeContext* ue = find(ids);
    return ue != nullptr ? ue->stream : common_stream + 1;
  }

  bool unclaimed() {
    return step_.unclaimed({.link = link_.id}, received_.message, received_.bytes);
  }

  fsm::Step& step_;
  Node& node_;
  LinkContext& link_;
  const fsm::Received& received_;
  ngap::Reaction reaction_;
};

}  // namespace

void receive_ngap(fsm::Step& step, Node& node, LinkContext& link, const fsm::BytesReceived& input) {
  const fsm::Received received =
      step.receive<ngap::Pdu>({.link = link.id}, input.bytes, node.plmn_in_nas_order(link.id));
  if (received.malformed) {
    const auto failed = step.as_decoded<ngap::Pdu>(received, node.plmn_in_nas_order(link.id));
    if (const ngap::Pdu reply = ngap::react(failed, input.bytes, step.arena).reply)
      node.send(step, link.id, common_stream, reply);
  }
  if (received) Arrival(step, node, link, received).route();
}

}  // namespace n1n2::gnb::detail
