// A move between EPS and 5GS over N26, in idle mode or by handover.
//
// An idle UE is `leaving` until the new system accepts it, and keeps all that it had in the old
// one, so a move that fails loses nothing. A handover takes the sessions across at once, and the UE
// has `arrived` until it has registered.
#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using enum MoveState;

MoveState reselect(UeStep& scope, const Reselected& reselection);
MoveState arrive(UeStep& scope, const HandedAcross& handover);
void forget_attempt(UeStep& scope, const ConnectionEnded& end);
MoveState settle_in_5gs(UeStep& scope, const nas5gs::RegistrationAccept& accept);
MoveState settle_in_eps(UeStep& scope, const naseps::TrackingAreaUpdateAccept& accept);
MoveState abandon(UeStep& scope, const RegistrationEnded& end);

constexpr fsm::States any = {settled, leaving, arrived};

constexpr fsm::Row rows[] = {
    fsm::row<reselect>(any, any),
    fsm::row<arrive>({settled, arrived}, {arrived}),
    fsm::row<forget_attempt>({leaving}),
    fsm::row<settle_in_5gs>({leaving, arrived}, any),
    fsm::row<settle_in_eps>({leaving, arrived}, any),
    fsm::row<abandon>({leaving, arrived}, {settled}),
};

// With no area left, the UE updates its registration. It does so on its return too, since the old
// system may have given its context away.
MoveState reselect(UeStep& scope, const Reselected& /*reselection*/) {
  EpsContext& eps = scope.eps();
  Registration& registered = scope.ue.registration;
  Security& keys = scope.ue.security;
  if (eps.move == leaving) {
    const Origin origin = *std::exchange(eps.origin, {});
    registered.area = origin.area;
    registered.last_visited = origin.last_visited;
    keys.current = origin.keys;
    keys.mapped = origin.mapped;
    return origin.move;
  }
  eps.origin = Origin{.move = eps.move,
                      .area = std::exchange(registered.area, {}),
                      .last_visited = std::exchange(registered.last_visited, {}),
                      .keys = *keys.current,
                      .mapped = keys.mapped};
  forget_attempt(scope, {});
  return leaving;
}

/// What cannot be read names nothing.
interworking::Items items_in(UeStep& scope, Bytes bytes) {
  const Result<interworking::Items> items = interworking::read_items(bytes, scope.step.arena);
  if (!items) scope.discard(items.error().message());
  return items.value_or({});
}

MoveState arrive(UeStep& scope, const HandedAcross& handover) {
  scope.ue.registration.area = {};
  scope.ue.registration.last_visited.reset();
  if (scope.in_eps()) {
    transfer_to_eps(scope);
    return arrived;
  }
  const interworking::Items inside = items_in(scope, handover.items);
  const List<Bytes> alongside = items_in(scope, handover.alongside).contexts;
  transfer_to_5gs(
      scope, {.flows = inside.flows, .contexts = alongside.empty() ? inside.contexts : alongside});
  return arrived;
}

// Each attempt maps its keys anew, from the COUNT of its own request.
void forget_attempt(UeStep& scope, const ConnectionEnded& /*end*/) {
  scope.ue.security.current.reset();
  scope.ue.security.mapped = false;
}

MoveState settle(UeStep& scope) {
  scope.eps().origin.reset();
  scope.ue.registration.t3502_length = scope.ue.registration.t3512_length = {};
  return settled;
}

// An AMF that has not understood the list of flows answers with the bearers.
MoveState settle_in_5gs(UeStep& scope, const nas5gs::RegistrationAccept& accept) {
  const MoveState state = scope.eps().move;
  if (scope.ue.registration.state != RegistrationState::updating) return state;
  const Interworking& settings = *scope.config.interworking;
  const Opt<SessionSet>& bearers = accept.eps_bearer_context_status;
  if (state == arrived) {
    if (bearers) keep_flows_of(scope, *bearers);
    return settle(scope);
  }
  const interworking::Items items = items_in(
      scope, interworking::items_in_nas(accept.extras, settings.carriers, scope.step.arena));
  Survivors survivors = {.bearers = bearers, .contexts = items.contexts};
  if (!items.flows.empty() || (settings.status == StatusForm::flows && !bearers))
    survivors.flows = items.flows;
  transfer_to_5gs(scope, survivors);
  return settle(scope);
}

MoveState settle_in_eps(UeStep& scope, const naseps::TrackingAreaUpdateAccept& /*accept*/) {
  const MoveState state = scope.eps().move;
  if (scope.ue.registration.state != RegistrationState::updating) return state;
  if (state == leaving) transfer_to_eps(scope);
  return settle(scope);
}

// Its identity is one that this system has not given it.
MoveState abandon(UeStep& scope, const RegistrationEnded& /*end*/) {
  forget_identity(scope.ue);
  return settle(scope);
}

/// What a UE that leaves EPS would take along.
struct Luggage {
  SessionSet bearers;
  List<interworking::SessionFlows> flows;
  /// By their PDU session IDs.
  SessionSet sessions;
  SessionSet with_data;
};

void pack(UeStep& scope, const SessionContext& session, Luggage& luggage) {
  const Interworking& settings = *scope.config.interworking;
  const Mapping mapping = stored_mapping(scope.device.pool, session, scope.step.arena);
  SessionSet bearers = scope.device.eps_bearers_of(session.request.id);
  interworking::SessionFlows flows = {pdu_session_id_of(scope, session),
                                      interworking::qfis_of(mapping)};
  if (settings.timing == interworking::Timing::early || !mapping.flows.empty()) {
    bearers &= SessionSet::from_bitmap(interworking::ebis_of(mapping));
  } else {
    for (const std::uint8_t id : bearers) {
      if (const Result<std::uint8_t> qfi = interworking::derive_qfi(settings.qfi_policy, id))
        flows.qfis |= interworking::qfi_bit(*qfi);
    }
  }
  if (bearers.empty()) return;
  luggage.bearers |= bearers;
  luggage.flows.append(scope.step.arena, flows);
  luggage.sessions.insert(flows.pdu_session_id);
  if (scope.ue.service.asked.contains(session.request.id))
    luggage.with_data.insert(flows.pdu_session_id);
}

// TS 24.501 §5.5.1.3.2.
void describe_luggage(UeStep& scope, nas5gs::RegistrationRequest& whole) {
  Arena& arena = scope.step.arena;
  const Interworking& settings = *scope.config.interworking;
  Luggage luggage;
  for (const SessionContext& session : scope.device.pool.get(scope.ue.sessions))
    pack(scope, session, luggage);
  whole.pdu_session_status = luggage.sessions;
  whole.uplink_data_status.reset();
  if (!luggage.with_data.empty()) whole.uplink_data_status = luggage.with_data;
  // No list of flows would leave it to the MME's view.
  if (settings.status == StatusForm::bearers || luggage.flows.empty()) {
    whole.eps_bearer_context_status = luggage.bearers;
    return;
  }
  const Bytes items = interworking::write_items({.flows = luggage.flows}, arena).value_or({});
  if (const Status put = interworking::put_in_nas(whole, items, settings.carriers, arena); !put)
    scope.discard(put.error().message());
}

}  // namespace

constexpr fsm::Procedure system_change =
    fsm::procedure<MoveState>("Inter-system change", "TS 24.501 §4.8.2, §5.1.4", rows);

// In EPS a UE needs a PDN connection, so one without a mapped bearer attaches instead.
bool can_change_system(const Device& device) {
  using enum RegistrationState;
  const UeContext& ue = device.context;
  if (device.move() == leaving) return ue.deregistration.state == DeregistrationState::idle;
  return device.config.interworking && !device.eps_bearers().empty() && ue.registration.guti &&
         ue.security.current && !device.has_null_integrity() && !ue.registration.emergency &&
         ue.deregistration.state == DeregistrationState::idle &&
         is_one_of(ue.registration.state, {registered, attempting_update, updating});
}

void describe_move(UeStep& scope, nas5gs::RegistrationRequest& cleartext,
                   nas5gs::RegistrationRequest& whole) {
  whole.ue_status = cleartext.ue_status = nas5gs::UeStatus{.s1_mode_registered = true};
  if (scope.eps().move == arrived) {
    whole.eps_bearer_context_status = scope.device.eps_bearer_status();
    return;
  }
  const Bytes proof = scope.ue.security.current ? Bytes() : proof_for_mme(scope);
  if (!proof.empty())
    whole.eps_nas_message_container = cleartext.eps_nas_message_container =
        Encoded<naseps::Pdu>(proof);
  describe_luggage(scope, whole);
}

// TS 24.301 §5.5.3.2.2.
void describe_move(UeStep& scope, naseps::TrackingAreaUpdateRequest& request) {
  request.ue_status = naseps::UeStatus{.n1_mode_registered = true};
  const Opt<Origin>& origin = scope.eps().origin;
  if (origin && !scope.ue.security.current) request.ksi = {true, origin->keys.ksi};
}

}  // namespace n1n2::ue::detail
