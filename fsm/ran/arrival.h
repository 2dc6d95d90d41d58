// What the core's message must pass before a procedure sees it (clause 10).
#pragma once

#include <n1n2/core/action.h>

#include "station.h"

namespace n1n2::ran::detail {

/// One message on its way in.
template <class Node>
class Arrival {
  using P = typename Node::Protocol;
  using Cause = typename P::Cause;
  using CauseProtocol = typename P::CauseProtocol;
  using ErrorIndication = typename P::ErrorIndication;

 public:
  Arrival(fsm::Step& step, Node& node, typename Node::Link& link, const fsm::Received& received)
      : step_(step),
        node_(node),
        link_(link),
        received_(received),
        verdict_(P::check(received.message, received.findings, step.arena)) {}

  void route() {
    const AnyValue message = received_.message;
    const Ids ids = P::ids_of(message);
    if (const auto* error = message.as<ErrorIndication>()) return obey(*error, ids);
    send(ids, verdict_.reply);
    if (verdict_.action != error_rules::Action::proceed) {
      if (!verdict_.reply || is_any<typename P::UnknownMessage>(message)) unclaimed();
      return;
    }
    if (P::concerns_ue(message)) return route_to_ue(ids);
    LinkScope<Node> scope = {step_, node_, link_, verdict_.diagnostics};
    if (!P::opens_context(scope, message) && !run_procedures(scope, message)) unexpected(ids);
  }

 private:
  void route_to_ue(const Ids& ids) {
    const AnyValue message = received_.message;
    auto* ue = ids.core || ids.ran ? find(ids) : nullptr;
    // It ends a connection that never had the core's ID, so a repeat must not end any other.
    if (P::ends_unassociated(message)) {
      if (ue == nullptr || !run_procedures(UeScope<Node>{step_, node_, *ue}, message)) unclaimed();
      return;
    }
    if (!ids.core)
      return indicate(ids, Cause::protocol(CauseProtocol::abstract_syntax_error_reject));
    if (ue == nullptr) return disown(ids, ids.ran ? P::unknown_ran_id : P::unknown_core_id);
    if (const auto& known = ue->*P::core_id; known && *known != *ids.core)
      return disown(ids, P::inconsistent_ids);

    UeScope<Node> scope = {step_, node_, *ue, verdict_.diagnostics};
    if (ue->connection == ConnectionState::opening && P::is_request(received_.bytes))
      offer(scope, fsm::trigger(Answered{*ids.core}));
    if (!run_procedures(scope, message)) unexpected(ids);
  }

  // A response that is not awaited is handled locally.
  void unexpected(const Ids& ids) {
    if (unclaimed()) return;
    if (!P::is_handled(received_.message)) return unsupported(ids);
    // §10.4.
    const Cause cause = Cause::protocol(CauseProtocol::message_not_compatible_with_receiver_state);
    send(ids, P::refuse(received_.message, cause, step_.arena));
  }

  // A procedure that is not supported counts as not comprehended (§10.3.2, §10.3.4.1).
  void unsupported(const Ids& ids) {
    const auto request = P::request_in(received_.bytes, step_.arena);
    if (!request || request->procedure_criticality == Criticality::ignore) return;
    const CauseProtocol cause = request->procedure_criticality == Criticality::reject
                                    ? CauseProtocol::abstract_syntax_error_reject
                                    : CauseProtocol::abstract_syntax_error_ignore_and_notify;
    ErrorIndication indication = P::indication(ids, Cause::protocol(cause));
    indication.criticality_diagnostics = request;
    send(ids, indication);
  }

  typename Node::Ue* find(const Ids& ids) const {
    if (ids.ran) return node_.ue_on(link_.id, *ids.ran);
    const std::vector<std::uint32_t> ran_ids = node_.ran_ids_of(link_.id, *ids.core);
    return ran_ids.empty() ? nullptr : node_.ues.find(ran_ids.front());
  }

  // §10.6.
  void disown(const Ids& ids, typename P::RadioCause cause) {
    indicate(ids, Cause::radio_network(cause));
    release(ids);
  }

  void obey(const ErrorIndication& error, const Ids& ids) {
    const auto* cause = error.cause ? error.cause->as_radio_network() : nullptr;
    const auto disowning = {P::unknown_ran_id, P::unknown_core_id, P::inconsistent_ids};
    if (cause != nullptr && std::ranges::count(disowning, *cause) != 0) return release(ids);
    unclaimed();
  }

  /// Releases every connection on this link that has either ID.
  void release(const Ids& ids) {
    LinkScope<Node> scope = {step_, node_, link_};
    release_named(scope, ids, ReleaseOrigin::erroneous_id);
  }

  void indicate(const Ids& ids, const Cause& cause) {
    const ErrorIndication indication = P::indication(ids, cause);
    send(ids, indication);
  }

  void send(const Ids& ids, const typename P::Pdu& message) {
    if (message) node_.send(step_, link_.id, stream_of(ids), message);
  }

  std::uint16_t stream_of(const Ids& ids) const {
    if (!ids.core && !ids.ran) return common_stream;
    const auto* ue = find(ids);
    return ue != nullptr ? ue->stream : common_stream + 1;
  }

  bool unclaimed() {
    return step_.unclaimed({.link = link_.id}, received_.message, received_.bytes);
  }

  fsm::Step& step_;
  Node& node_;
  typename Node::Link& link_;
  const fsm::Received& received_;
  typename P::Verdict verdict_;
};

/// Checks the core's message, and takes it to its context.
template <class Node>
void receive_bytes(fsm::Step& step, Node& node, typename Node::Link& link, Bytes bytes) {
  using P = typename Node::Protocol;
  using Pdu = typename P::Pdu;
  const bool nas_order = node.plmn_in_nas_order(link.id);
  const fsm::Received received = step.receive<Pdu>({.link = link.id}, bytes, nas_order);
  if (received.malformed) {
    // The protocol's own `check` is found by the type.
    const Pdu reply = check(bytes, step.as_decoded<Pdu>(received, nas_order), step.arena).reply;
    if (reply) node.send(step, link.id, common_stream, reply);
  }
  if (received) Arrival<Node>(step, node, link, received).route();
}

/// A transfer or a container that has been decoded and judged, or else why it cannot be used.
template <Record T, class Cause>
struct Opened {
  const T* value = nullptr;
  Cause fault{};
};

/// `T` belongs to the node's own protocol.
template <Record T, class Node, class P = typename Node::Protocol>
Opened<T, typename P::Cause> open_transfer(fsm::Step& step, const Node& node, fsm::LinkId link,
                                           Bytes bytes) {
  const fsm::Received received =
      step.receive<T>({.link = link}, bytes, node.plmn_in_nas_order(link));
  if (!received) return {.fault = P::Cause::protocol(P::CauseProtocol::transfer_syntax_error)};
  const auto judgement = P::judge(received.message, received.findings, step.arena);
  if (!judgement.proceed)
    return {.fault = judgement.cause.value_or(P::Cause::protocol(P::CauseProtocol::unspecified))};
  return {.value = received.message.template as<T>()};
}

}  // namespace n1n2::ran::detail
