// Handover over Xn, as its source and as its target, and the path switch that ends it.
#include <algorithm>
#include <functional>

#include <n1n2/security/keys.h>

#include "admission.h"
#include "handover.h"

namespace n1n2::gnb::detail {
namespace {

using enum HandoverState;
using Outcome = HandoverOutcome;

HandoverState request(UeStep& scope, const HandOver& command);
HandoverState execute(UeStep& scope, const xn::HandoverRequestAcknowledge& acknowledge);
HandoverState stay(UeStep& scope, const xn::HandoverPreparationFailure& failure);
HandoverState finish(UeStep& scope, const xn::UeContextRelease& release);
template <class Trigger, Outcome outcome>
HandoverState cancel(UeStep& scope, const Trigger& trigger);
HandoverState give_up(UeStep& scope, const HandoverExpiry& expiry);

HandoverState admit(UeStep& scope, const xn::HandoverRequest& request);
void acknowledge_again(UeStep& scope, const xn::HandoverRequest& request);
HandoverState switch_path(UeStep& scope, const radio::HandoverComplete& complete);
HandoverState take_over(UeStep& scope, const ngap::PathSwitchRequestAcknowledge& acknowledge);
template <class Trigger, Outcome outcome>
HandoverState drop(UeStep& scope, const Trigger& trigger);
HandoverState disown(UeStep& scope, const HandoverExpiry& expiry);
HandoverState abort(UeStep& scope, const ContextEnded& end);

constexpr fsm::Row rows[] = {
    // At the source.
    fsm::row<request>({none}, {preparing}),
    fsm::row<execute>({preparing}, {executing}),
    fsm::row<stay>({preparing}, {none}),
    fsm::row<finish>({executing}, {none}),
    fsm::row<cancel<CancelHandover, Outcome::cancelled>>({preparing}, {none}),
    fsm::row<cancel<ngap::PduSessionResourceReleaseCommand, Outcome::cancelled>>({preparing},
                                                                                 {none}),
    fsm::row<cancel<HandoverExpiry, Outcome::timed_out>>({preparing}, {none}),
    fsm::row<cancel<RequestRelease, Outcome::aborted>>({preparing, executing}, {none}),
    fsm::row<cancel<ContextEnded, Outcome::aborted>>({preparing, executing}, {none}),
    fsm::row<give_up>({executing}, {none}),
    // At the target.
    fsm::row<admit>({none}, {expecting, none}),
    fsm::row<acknowledge_again>({expecting}),
    fsm::row<switch_path>({expecting}, {switching}),
    fsm::row<take_over>({switching}, {none}),
    fsm::row<drop<xn::HandoverCancel, Outcome::cancelled>>({expecting}, {none}),
    fsm::row<drop<HandoverExpiry, Outcome::timed_out>>({expecting}, {none}),
    fsm::row<drop<RequestRelease, Outcome::aborted>>({expecting}, {none}),
    fsm::row<drop<ngap::PathSwitchRequestFailure, Outcome::refused>>({switching}, {none}),
    fsm::row<disown>({switching}, {none}),
    fsm::row<abort>({expecting, switching}, {none}),
};

/// Of the calls that have no reply.
constexpr fsm::Token no_token = 0;

fsm::Token token_of(const UeContext& ue) { return fsm::Token{ue.id} << 32 | ue.attempt; }

HandoverState request(UeStep& scope, const HandOver& command) {
  scope.ue.partner = command.target;
  ++scope.ue.attempt;
  ask_target(scope);
  return preparing;
}

HandoverState execute(UeStep& scope, const xn::HandoverRequestAcknowledge& acknowledge) {
  const radio::HandoverCommand& command = acknowledge.command;
  scope.step.call(scope.ue.partner, no_token,
                  xn::SnStatusTransfer{handover_id(scope.ue),
                                       bearer_status(command.bearers, scope.step.arena)});
  return send_away(scope, command, scope.node.config.txn_reloc_overall);
}

HandoverState stay(UeStep& scope, const xn::HandoverPreparationFailure& failure) {
  return end_handover(scope, Outcome::refused, failure.cause.view());
}

// The AMF has dropped this connection in the path switch, so it is told nothing.
HandoverState finish(UeStep& scope, const xn::UeContextRelease& /*release*/) {
  scope.step.raise(ReleaseLocally{ReleaseOrigin::handover});
  return end_handover(scope, Outcome::completed);
}

template <class Trigger, Outcome outcome>
HandoverState cancel(UeStep& scope, const Trigger& /*trigger*/) {
  scope.step.call(scope.ue.partner, no_token, xn::HandoverCancel{handover_id(scope.ue)});
  return end_handover(scope, outcome);
}

HandoverState give_up(UeStep& scope, const HandoverExpiry& /*expiry*/) {
  scope.step.raise(RequestRelease{.reason = ReleaseReason::txn_reloc_overall_expiry});
  return end_handover(scope, Outcome::timed_out);
}

void acknowledge(UeStep& scope) {
  scope.step.reply(scope.ue.partner, scope.node.pool.get(scope.ue.path_switch)->token,
                   xn::HandoverRequestAcknowledge{write_command(scope)});
}

HandoverState admit(UeStep& scope, const xn::HandoverRequest& request) {
  UeContext& ue = scope.ue;
  PathSwitch& pending = *scope.node.pool.get(ue.path_switch);
  ue.guami = request.guami;
  ue.security = {.capabilities = request.capabilities, .kgnb = request.key, .ncc = request.ncc};
  pending.source_amf_id = request.amf_ue_ngap_id;
  for (const Tunnel& tunnel : request.tunnels) {
    if (scope.node.tunnel_of(ue, tunnel.session) != nullptr) continue;
    const Opt<RadioCause> cause = judge_room(scope, tunnel.slice);
    if (!cause) {
      open_session(scope, tunnel);
    } else {
      (cause == RadioCause::slice_not_supported ? pending.unsupported : pending.surplus)
          .insert(tunnel.session);
    }
  }
  if (ue.tunnels.empty()) {
    const std::string_view cause = name_of(to_cause(
        pending.surplus.empty() ? RadioCause::slice_not_supported
                                : RadioCause::no_radio_resources_available_in_target_cell));
    scope.step.reply(ue.partner, pending.token, xn::HandoverPreparationFailure{cause});
    scope.step.raise(ReleaseLocally{ReleaseOrigin::handover_failure});
    return end_handover(scope, Outcome::refused, cause);
  }
  acknowledge(scope);
  ue.handover_timer.start(scope.step.now, scope.node.config.arrival_guard);
  return expecting;
}

void acknowledge_again(UeStep& scope, const xn::HandoverRequest& /*request*/) {
  acknowledge(scope);
}

HandoverState switch_path(UeStep& scope, const radio::HandoverComplete& /*complete*/) {
  UeContext& ue = scope.ue;
  Arena& arena = scope.step.arena;
  const PathSwitch& pending = *scope.node.pool.get(ue.path_switch);
  ngap::PathSwitchRequest request = {.ran_ue_ngap_id = ue.id,
                                     .source_amf_ue_ngap_id = pending.source_amf_id,
                                     .user_location_information = scope.location(),
                                     .ue_security_capabilities = to_wire(ue.security.capabilities)};
  for (const Tunnel& tunnel : scope.node.pool.get(ue.tunnels)) {
    const ngap::PathSwitchRequestTransfer transfer = {
        .dl_ngu_up_tnl_information = to_wire(tunnel.downlink, arena),
        .qos_flow_accepted_list = flow_list<ngap::QosFlowAcceptedItem>(tunnel, arena)};
    request.pdu_session_resource_to_be_switched_dl_list.append(
        arena, {tunnel.session, scope.encode(transfer)});
  }
  const SessionSet refused = pending.unsupported | pending.surplus;
  for (const std::uint8_t id : refused) {
    const ngap::PathSwitchRequestSetupFailedTransfer transfer = {
        to_cause(pending.surplus.contains(id) ? RadioCause::radio_resources_not_available
                                              : RadioCause::slice_not_supported)};
    append(request.pdu_session_resource_failed_to_setup_list_ps_req, {id, scope.encode(transfer)},
           arena);
  }
  scope.send(request);
  ue.handover_timer.start(scope.step.now, scope.node.config.answer_guard);
  return switching;
}

void move_uplink(UeStep& scope, const ngap::PduSessionResourceSwitchedItem& item) {
  const auto* transfer = open_transfer<ngap::PathSwitchRequestAcknowledgeTransfer>(
                             scope.step, scope.node, scope.ue.link,
                             item.path_switch_request_acknowledge_transfer.bytes())
                             .value;
  Tunnel* tunnel = scope.node.tunnel_of(scope.ue, item.pdu_session_id);
  if (tunnel == nullptr || transfer == nullptr || !transfer->ul_ngu_up_tnl_information) return;
  const Opt<fsm::TunnelEndpoint> uplink = from_wire(*transfer->ul_ngu_up_tnl_information);
  if (!uplink || *uplink == tunnel->uplink) return;
  tunnel->uplink = *uplink;
  scope.step.emit(TunnelModified{.ue = scope.ue.peer, .tunnel = *tunnel});
}

// The AMF corrects what the source has altered (TS 33.501 §6.7.3.1). The radio cannot change
// algorithms, so a connection that was admitted without the protection that is due must end.
void correct_capabilities(UeStep& scope, const xn::SecurityCapabilities& genuine) {
  xn::SecurityCapabilities& held = scope.ue.security.capabilities;
  if (has_null_integrity(held) != has_null_integrity(genuine) ||
      judge_algorithms(scope.node.config, genuine)) {
    scope.step.raise(RequestRelease{.reason = ReleaseReason::ran_generated});
  }
  held = genuine;
}

HandoverState take_over(UeStep& scope, const ngap::PathSwitchRequestAcknowledge& acknowledge) {
  UeContext& ue = scope.ue;
  ue.security.unused = NextHop{acknowledge.security_context.next_hop_nh,
                               acknowledge.security_context.next_hop_chaining_count};
  if (acknowledge.ue_security_capabilities)
    correct_capabilities(scope, from_wire(*acknowledge.ue_security_capabilities));
  for (const auto& item : acknowledge.pdu_session_resource_switched_list) move_uplink(scope, item);
  const SessionSet released =
      scope.node.tunnel_ids(ue) &
      ngap::sessions_in(acknowledge.pdu_session_resource_released_list_ps_ack);
  for (const std::uint8_t id : released) close_session(scope, id);
  if (!released.empty()) reconfigure(scope, {});
  scope.step.call(ue.partner, no_token, xn::UeContextRelease{handover_id(ue)});
  return end_handover(scope, Outcome::completed);
}

template <class Trigger, Outcome outcome>
HandoverState drop(UeStep& scope, const Trigger& /*trigger*/) {
  scope.step.raise(ReleaseLocally{ReleaseOrigin::handover_failure});
  return end_handover(scope, outcome);
}

// If only the answer was lost, the AMF has a connection that nothing but a reset can name.
HandoverState disown(UeStep& scope, const HandoverExpiry& expiry) {
  run_procedures(LinkStep{scope.step, scope.node, *scope.node.links.find(scope.ue.link)},
                 fsm::trigger(Orphaned{scope.ue.id}));
  return drop<HandoverExpiry, Outcome::timed_out>(scope, expiry);
}

HandoverState abort(UeStep& scope, const ContextEnded& /*end*/) {
  return end_handover(scope, Outcome::aborted);
}

/// The context that has this handover with this neighbour, or null.
UeContext* find(const Node& node, fsm::PeerId partner, const xn::HandoverId& id) {
  for (const std::uint32_t ran_id : node.contexts_of(id.ue)) {
    UeContext* ue = node.ues.find(ran_id);
    if (handover_id(*ue) == id && ue->route == HandoverRoute::xn && ue->partner == partner)
      return ue;
  }
  return nullptr;
}

/// Ends the connection's earlier handovers to this cell, whose cancellation may have been lost.
/// False if the request is itself a late one.
bool supersede(fsm::Step& step, Node& node, const xn::HandoverId& id) {
  for (const std::uint32_t ran_id : node.contexts_of(id.ue)) {
    UeContext& ue = *node.ues.find(ran_id);
    if (ue.number != id.connection) continue;
    if (ue.attempt >= id.attempt) return false;
    run_procedures(UeStep{step, node, ue}, fsm::trigger(xn::HandoverCancel{handover_id(ue)}));
  }
  return true;
}

Opt<ngap::Cause> judge(const Node& node, fsm::PeerId source, const xn::HandoverRequest& request) {
  constexpr std::uint64_t amf_id_count = std::uint64_t{1} << 40;
  const auto is_sound = [](const Tunnel& tunnel) {
    const auto& qfis = tunnel.qfis;
    return !qfis.empty() && std::ranges::adjacent_find(qfis, std::greater_equal()) == qfis.end() &&
           !judge_flow(qfis[qfis.size() - 1], 1, {});
  };
  if (request.handover.ue == 0 || request.amf_ue_ngap_id >= amf_id_count ||
      request.tunnels.empty() || !std::ranges::all_of(request.tunnels, is_sound)) {
    return to_cause(ngap::CauseProtocol::semantic_error);
  }
  const Neighbour* neighbour = node.neighbour(source);
  if (neighbour == nullptr || neighbour->system != Ng::system ||
      amf_with(node, request.guami) == nullptr)
    return to_cause(RadioCause::ho_target_not_allowed);
  return judge_algorithms(node.config, request.capabilities);
}

void receive_request(fsm::Step& step, Node& node, const fsm::CallReceived& call,
                     const xn::HandoverRequest& request) {
  if (UeContext* known = find(node, call.peer, request.handover)) {
    if (known->handover == expecting) run_procedures(UeStep{step, node, *known}, call.request);
    return;
  }
  Opt<ngap::Cause> refusal = judge(node, call.peer, request);
  if (!refusal && !supersede(step, node, request.handover)) return;
  if (!refusal && node.is_full())
    refusal = to_cause(RadioCause::no_radio_resources_available_in_target_cell);
  if (refusal) {
    step.reply(call.peer, call.token, xn::HandoverPreparationFailure{name_of(*refusal)});
    return step.emit(HandoverEnded{request.handover.ue, HandoverRoute::xn, true, Outcome::refused,
                                   name_of(*refusal)});
  }
  UeContext& ue =
      expect_ue(node, request.handover, HandoverRoute::xn, *amf_with(node, request.guami));
  ue.partner = call.peer;
  node.pool.make(ue.path_switch).token = call.token;
  run_procedures(UeStep{step, node, ue}, call.request);
}

}  // namespace

constexpr fsm::Procedure xn_handover =
    fsm::procedure<HandoverState>("Xn handover", "TS 23.502 §4.9.1.2, TS 38.413 §8.4.4", rows);

// The key comes from an unused NH if there is one, and else from KgNB (TS 33.501 §6.9.2.3.2).
void ask_target(UeStep& scope) {
  UeContext& ue = scope.ue;
  const Neighbour& target = *scope.node.neighbour(ue.partner);
  const NextHop base = ue.security.unused.value_or({ue.security.kgnb, ue.security.ncc});
  scope.step.call(ue.partner, token_of(ue),
                  xn::HandoverRequest{.handover = handover_id(ue),
                                      .guami = ue.guami,
                                      .amf_ue_ngap_id = *ue.amf_id,
                                      .capabilities = ue.security.capabilities,
                                      .key = security::derive_target_kgnb(
                                          scope.step.crypto, base.nh, target.pci, target.arfcn),
                                      .ncc = base.ncc,
                                      .tunnels = scope.node.pool.get(ue.tunnels)});
  ue.handover_timer.start(scope.step.now, scope.node.config.txn_reloc_prep);
}

bool receive_call(fsm::Step& step, Node& node, const fsm::CallReceived& call) {
  if (const auto* request = call.request.as<xn::HandoverRequest>()) {
    receive_request(step, node, call, *request);
    return true;
  }
  const xn::HandoverId* id = nullptr;
  if (const auto* cancellation = call.request.as<xn::HandoverCancel>())
    id = &cancellation->handover;
  if (const auto* status = call.request.as<xn::SnStatusTransfer>()) id = &status->handover;
  if (const auto* release = call.request.as<xn::UeContextRelease>()) id = &release->handover;
  if (id == nullptr) return false;
  // Without a context it is late or repeated.
  if (UeContext* ue = find(node, call.peer, *id))
    run_procedures(UeStep{step, node, *ue}, call.request);
  return true;
}

void receive_reply(fsm::Step& step, Node& node, const fsm::ReplyReceived& reply) {
  UeContext* ue = node.ues.find(static_cast<std::uint32_t>(reply.token >> 32));
  if (ue == nullptr || token_of(*ue) != reply.token || ue->partner != reply.peer) return;
  const auto* acknowledge = reply.response.as<xn::HandoverRequestAcknowledge>();
  const bool is_usable = acknowledge != nullptr
                             ? acknowledge->command.connection == ue->number
                             : reply.response.as<xn::HandoverPreparationFailure>() != nullptr;
  // Any other reply, such as a host's report that the call failed, is a refusal.
  const xn::HandoverPreparationFailure failure;
  run_procedures(UeStep{step, node, *ue},
                 is_usable ? fsm::trigger(reply.response) : fsm::trigger(failure));
}

}  // namespace n1n2::gnb::detail
