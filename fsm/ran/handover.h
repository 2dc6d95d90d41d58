// What a gNB and an eNB both do in a handover through the core (§8.4.1 to §8.4.5).
#pragma once

#include "arrival.h"
#include "containers.h"

namespace n1n2::ran::detail {

using gnb::HandoverOutcome;
using gnb::HandoverState;
using gnb::Neighbour;
using gnb::detail::ContextEnded;
using gnb::detail::Departed;
using gnb::detail::HandoverExpiry;

inline constexpr unsigned nr_cell_bits = 36;
inline constexpr unsigned eutra_cell_bits = 28;
inline constexpr unsigned macro_enb_bits = 20;

inline std::uint64_t cell_identity(const Neighbour& station) {
  const unsigned bits = station.system == security::System::eps ? eutra_cell_bits : nr_cell_bits;
  return std::uint64_t{station.id} << (bits - station.id_bits) | station.cell;
}

template <class Config>
const Neighbour* find_neighbour(const Config& config, fsm::PeerId peer) {
  const auto* found = std::ranges::find(config.neighbours, peer, &Neighbour::peer);
  return found != config.neighbours.end() ? found : nullptr;
}

/// Why a handover cannot begin, or null.
template <class Node>
const char* bar_to_handover(const Node& node, const typename Node::Ue& ue, fsm::PeerId target) {
  if (find_neighbour(node.config, target) == nullptr) return "the target is not a neighbour";
  if (ue.handover != HandoverState::none) return "another handover has not ended";
  if (ue.connection != ConnectionState::established || ue.radio != RadioState::connected)
    return "the UE is not connected with AS security";
  // Neither Handover Required nor Path Switch Request can have an empty list.
  return ue.tunnels.empty() ? "the UE has no active session" : nullptr;
}

template <class Ue>
xn::HandoverId handover_id(const Ue& ue) {
  return {ue.peer, ue.number, ue.attempt};
}

template <class Cause>
std::string_view name_of(const Cause& cause) {
  std::string_view name;
  const auto look_up = [&]<class Group>(const Group* value) {
    if (value == nullptr) return;
    const auto* named = reflect::type_of<Group>().find_enumerator(static_cast<unsigned>(*value));
    if (named != nullptr) name = named->name;
  };
  look_up(cause.as_radio_network());
  look_up(cause.as_transport());
  look_up(cause.as_nas());
  look_up(cause.as_protocol());
  look_up(cause.as_misc());
  return name;
}

/// The command for a UE that is to change its system.
inline radio::MobilityCommand to_mobility_command(const PreparedCommand& prepared) {
  const radio::HandoverCommand& command = prepared.command;
  return {.connection = command.connection,
          .tai = command.tai,
          .pci = command.pci,
          .arfcn = command.arfcn,
          .ncc = command.ncc,
          .bearers = command.bearers,
          .nas_container = prepared.nas_container,
          .items = prepared.items};
}

/// Sends the UE to the target, and starts the overall timer.
template <class Node, class Command>
HandoverState send_away(UeScope<Node>& scope, Command command, fsm::Duration overall) {
  command.gnb = scope.ue.partner;
  scope.step.transmit(scope.ue.peer, command);
  scope.step.raise(Departed{});
  scope.ue.handover_timer.start(scope.step.now, overall);
  return HandoverState::executing;
}

/// A context at the target, for a UE that has yet to arrive.
template <class Node>
typename Node::Ue& expect(Node& node, const xn::HandoverId& id, const typename Node::Link& link) {
  typename Node::Ue& ue = node.admit(id, link);
  ue.connection = ConnectionState::established;
  ue.radio = RadioState::expected;
  ue.attempt = id.attempt;
  return ue;
}

/// Makes the target's context, or refuses it for the cause that `judge` gives. An earlier handover
/// of the UE keeps its context until the core releases it.
template <class Container, class Node, class Request, class Judge>
void receive_handover_request(LinkScope<Node>& scope, const Request& request, const Judge& judge) {
  using P = typename Node::Protocol;
  fsm::Step& step = scope.step;
  Node& node = scope.node;
  const fsm::LinkId link = scope.link.id;
  if (!node.ran_ids_of(link, request.*P::requested_id).empty())
    return step.discard({.link = link}, "the Handover Request has been answered already");
  const auto [container, fault] =
      open_transfer<Container>(step, node, link, request.source_to_target_transparent_container);
  Opt<xn::HandoverId> id;
  Opt<typename P::Cause> refusal = fault;
  if (container != nullptr) {
    id = read_preparation(P::system, container->rrc_container, step.arena);
    refusal = P::Cause::protocol(P::CauseProtocol::semantic_error);
    if (id) refusal = judge(scope, request, *container);
  }
  if (!refusal) {
    auto& ue = P::expect_through_core(node, *id, scope.link);
    run_procedures(UeScope<Node>{step, node, ue, scope.diagnostics}, fsm::trigger(request));
    return;
  }
  node.send(step, link, common_stream + 1,
            typename P::HandoverFailure{request.*P::requested_id, *refusal, scope.diagnostics});
  step.emit(gnb::HandoverEnded{id ? id->ue : 0, gnb::HandoverRoute::n2, true,
                               HandoverOutcome::refused, name_of(*refusal)});
}

/// The handlers that differ in nothing but names. The role's `end_handover` tells the host.
template <class Node>
struct HandoverSteps {
  using P = typename Node::Protocol;
  using Scope = UeScope<Node>;

  static HandoverState stay(Scope& scope, const typename P::PreparationFailure& failure) {
    return end_handover(scope, HandoverOutcome::refused, name_of(failure.cause));
  }

  // The release is how the source hears of success, and the target of a cancellation.
  static HandoverState finish(Scope& scope, const typename P::ReleaseCommand& command) {
    if (scope.ue.handover == HandoverState::expecting)
      return end_handover(scope, HandoverOutcome::cancelled);
    const auto* cause = command.cause.as_radio_network();
    const bool succeeded = cause != nullptr && *cause == P::RadioCause::successful_handover;
    return end_handover(scope, succeeded ? HandoverOutcome::completed : HandoverOutcome::aborted);
  }

  // Until the answer, a Handover Command or a Preparation Failure finds no row (§8.4.1.3).
  template <class Trigger, typename P::RadioCause cause>
  static HandoverState cancel(Scope& scope, const Trigger& /*trigger*/) {
    scope.send_with_ids(typename P::HandoverCancel{.cause = P::Cause::radio_network(cause)});
    scope.ue.outcome = std::is_same_v<Trigger, HandoverExpiry> ? HandoverOutcome::timed_out
                                                               : HandoverOutcome::cancelled;
    scope.ue.handover_timer.start(scope.step.now, scope.node.config.*P::preparation_timer);
    return HandoverState::cancelling;
  }

  // A missing answer counts as given (§8.4.5.4).
  template <class Trigger>
  static HandoverState end_cancelling(Scope& scope, const Trigger& /*trigger*/) {
    return end_handover(scope, std::exchange(scope.ue.outcome, {}));
  }

  // §8.3.3.4.
  template <gnb::ReleaseReason reason>
  static HandoverState give_up(Scope& scope, const HandoverExpiry& /*expiry*/) {
    scope.step.raise(gnb::RequestRelease{.reason = reason});
    return end_handover(scope, HandoverOutcome::timed_out);
  }

  template <class Trigger>
  static HandoverState abort(Scope& scope, const Trigger& /*trigger*/) {
    return end_handover(scope, HandoverOutcome::aborted);
  }
};

}  // namespace n1n2::ran::detail
