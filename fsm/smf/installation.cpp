// Keeps the UPF's rules in line with a session that has bearers. The other procedures change the
// session at any time; once the user plane is free, the UPF is sent the difference.
#include <algorithm>

#include <n1n2/reflect/algorithms.h>

#include "eps.h"

namespace n1n2::smf::detail {
namespace {

using State = InstallationState;
using enum InstallationState;

State install(SessionStep& scope, const InstallationDue& signal);
State check_response(SessionStep& scope, const pfcp::SessionModificationResponse& response);
State abandon_upf(SessionStep& scope, const UpfSilent& signal);

constexpr fsm::Row rows[] = {
    fsm::row<install>({idle}, {installing, idle}),
    fsm::row<check_response>({installing}, {idle}),
    fsm::row<abandon_upf>({installing}, {idle}),
};

// A bearer has an uplink PDR, a FAR and a QER with this number, but the default one keeps the FAR
// that it has in 5GS, so that the UPF can mark the end of the old path.
constexpr std::uint16_t first_bearer_rule = 0x100;
constexpr std::uint16_t rule_of(const EpsBearer& bearer) {
  return static_cast<std::uint16_t>(first_bearer_rule + bearer.slot);
}
constexpr std::uint32_t far_of(const EpsBearer& bearer) {
  return bearer.slot == 0 ? downlink_rule : rule_of(bearer);
}

struct View {
  Qos qos;
  std::span<const EpsBearer> bearers;
  bool serving;
  bool has_five_gs;
  Opt<fsm::TunnelEndpoint> an_tunnel;
};

pfcp::CreateFar downlink_far(std::uint32_t id, const Opt<fsm::TunnelEndpoint>& tunnel,
                             Arena& arena) {
  pfcp::ForwardingParameters to_access = {.destination_interface =
                                              pfcp::DestinationInterface::access};
  if (tunnel) to_access.outer_header_creation = pfcp::gtpu_header(tunnel->address, tunnel->teid);
  return {.far_id = id,
          .apply_action = tunnel ? forward : buffer_and_notify,
          .forwarding_parameters = arena.keep(to_access)};
}

List<std::uint32_t> qers_of(const QosFlow& flow, const EpsBearer& bearer, Arena& arena) {
  const std::uint32_t both[] = {session_qer, rule_of(bearer)};
  return arena.list(std::span(both).last(flow.gbr ? 1 : 2));
}

// On S5-U the tunnel says which bearer a packet is of, and no packet has a QFI.
void add_bearer_rules(const SessionStep& scope, const QosFlow& flow, const EpsBearer& bearer,
                      UpfRules& rules) {
  Arena& arena = scope.step.arena;
  pfcp::CreateQer qer = enforcement_rule(flow);
  qer.qer_id = rule_of(bearer);
  qer.qos_flow_identifier.reset();
  rules.qers.append(arena, qer);

  pfcp::CreatePdr pdr = {
      .pdr_id = rule_of(bearer),
      .precedence = std::uint32_t{default_precedence},
      .outer_header_removal =
          pfcp::OuterHeaderRemoval{.description = pfcp::OuterHeader::gtpu_udp_ipv4},
      .far_id = std::uint32_t{uplink_rule},
      .qer_id = qers_of(flow, bearer, arena)};
  pdr.pdi.source_interface = pfcp::SourceInterface::access;
  pdr.pdi.local_f_teid = pfcp::FTeid::choose({.ipv4 = true});
  if (const Opt<fsm::TunnelEndpoint>& given = bearer.pgw)
    pdr.pdi.local_f_teid = pfcp::FTeid::assigned(
        {.teid = given->teid, .ipv4 = given->address.ipv4, .ipv6 = given->address.ipv6});
  for (const UeAddress& address : scope.core.pool.get(scope.session.addresses))
    pdr.pdi.ue_ip_address.append(arena, {.ipv4 = address.ipv4, .ipv6 = address.ipv6_prefix});
  rules.pdrs.append(arena, pdr);
}

/// Leads a downlink PDR to its bearer. False if that has no tunnel yet.
bool lead_to_bearer(const View& view, pfcp::CreatePdr& pdr, Arena& arena) {
  const QosRule* rule = find_rule(view.qos.rules, static_cast<std::uint8_t>(pdr.pdr_id / 2));
  const QosFlow& flow =
      rule != nullptr ? *find_flow(view.qos.flows, rule->qfi) : view.qos.flows.front();
  const EpsBearer* bearer = bearer_of_flow(view.bearers, flow.qfi);
  if (bearer == nullptr || !bearer->sgw) return false;
  pdr.far_id = far_of(*bearer);
  pdr.qer_id = qers_of(flow, *bearer, arena);
  return true;
}

// While a UE moves between the systems, the uplink of both is open.
UpfRules rules_for(const SessionStep& scope, const View& view) {
  Arena& arena = scope.step.arena;
  UpfRules rules = common_rules(scope, view.qos);
  for (pfcp::CreatePdr pdr : detection_rules(scope, view.qos, UINT64_MAX)) {
    const bool is_uplink = pdr.pdi.source_interface == pfcp::SourceInterface::access;
    if (is_uplink ? view.has_five_gs : !view.serving || lead_to_bearer(view, pdr, arena))
      rules.pdrs.append(arena, pdr);
  }
  if (!view.serving) rules.fars.append(arena, downlink_far(downlink_rule, view.an_tunnel, arena));
  for (const QosFlow& flow : view.qos.flows) {
    if (view.has_five_gs) rules.qers.append(arena, enforcement_rule(flow));
    const EpsBearer* bearer = bearer_of_flow(view.bearers, flow.qfi);
    if (bearer == nullptr || !bearer->has_uplink) continue;
    add_bearer_rules(scope, flow, *bearer, rules);
    if (view.serving && bearer->sgw)
      rules.fars.append(arena, downlink_far(far_of(*bearer), bearer->sgw, arena));
  }
  return rules;
}

pfcp::UpdatePdr update_of(const pfcp::CreatePdr& /*old*/, const pfcp::CreatePdr& pdr,
                          Arena& arena) {
  return {.pdr_id = pdr.pdr_id,
          .precedence = pdr.precedence,
          .pdi = arena.keep(pdr.pdi),
          .far_id = pdr.far_id,
          .qer_id = pdr.qer_id};
}

pfcp::UpdateFar update_of(const pfcp::CreateFar& old, const pfcp::CreateFar& far, Arena& arena) {
  pfcp::UpdateFar update = {.far_id = far.far_id, .apply_action = far.apply_action};
  if (!far.apply_action.forw) return update;
  pfcp::UpdateForwardingParameters to_access = {.destination_interface =
                                                    pfcp::DestinationInterface::access};
  to_access.outer_header_creation = far.forwarding_parameters->outer_header_creation;
  if (old.apply_action.forw) to_access.pfcpsm_req_flags = pfcp::ModificationFlags{.sndem = true};
  update.update_forwarding_parameters = arena.keep(to_access);
  return update;
}

pfcp::UpdateQer update_of(const pfcp::CreateQer& /*old*/, const pfcp::CreateQer& qer,
                          Arena& /*arena*/) {
  return {.qer_id = qer.qer_id,
          .maximum_bitrate = qer.maximum_bitrate,
          .guaranteed_bitrate = qer.guaranteed_bitrate};
}

template <class Create, class Id, class Update, class Remove>
void compare(List<Create> before, List<Create> after, Id Create::* id, List<Create>& created,
             List<Update>& updated, List<Remove>& removed, Arena& arena) {
  for (const Create& old : before) {
    if (std::ranges::count(after, old.*id, id) == 0) removed.append(arena, {old.*id});
  }
  for (const Create& rule : after) {
    const Create* old = std::ranges::find(before, rule.*id, id);
    if (old == before.end()) {
      created.append(arena, rule);
    } else if (!equal(*old, rule)) {
      updated.append(arena, update_of(*old, rule, arena));
    }
  }
}

pfcp::SessionModificationRequest changes_for(const SessionStep& scope, const Qos& qos,
                                             const Opt<fsm::TunnelEndpoint>& an_tunnel) {
  Arena& arena = scope.step.arena;
  Pool& pool = scope.core.pool;
  note_installed(scope);
  const Layout& old = *pool.get(scope.eps().installed);
  const UpfRules before = rules_for(scope, View{load(pool, old.qos, arena), pool.get(old.bearers),
                                                old.serving, old.has_five_gs, old.an_tunnel});
  const UpfRules after = rules_for(scope, qos, an_tunnel);
  if (!scope.session.five_gs) scope.access_leg().cn_tunnel = {};
  pfcp::SessionModificationRequest request;
  compare(before.pdrs, after.pdrs, &pfcp::CreatePdr::pdr_id, request.create_pdr, request.update_pdr,
          request.remove_pdr, arena);
  compare(before.fars, after.fars, &pfcp::CreateFar::far_id, request.create_far, request.update_far,
          request.remove_far, arena);
  compare(before.qers, after.qers, &pfcp::CreateQer::qer_id, request.create_qer, request.update_qer,
          request.remove_qer, arena);
  return request;
}

State install(SessionStep& scope, const InstallationDue& /*signal*/) {
  EpsPart& eps = scope.eps();
  const pfcp::SessionModificationRequest request =
      changes_for(scope, scope.qos(), scope.plane().an_tunnel);
  const bool is_empty = reflect::is_zero(reflect::ref(request));
  if (eps.bearer == BearerState::reserving && !is_empty)
    std::swap(eps.installed, eps.before_request);
  reflect::release(eps.installed, scope.core.pool);
  if (is_empty) return idle;
  request_modification(scope, request);
  return installing;
}

State check_response(SessionStep& scope, const pfcp::SessionModificationResponse& response) {
  EpsPart& eps = scope.eps();
  if (pfcp::is_acceptance(response.cause)) {
    reflect::release(eps.before_request, scope.core.pool);
    return note_tunnels(scope, response.created_pdr) ? idle : abandon_upf(scope, {});
  }
  // A UPF that has no room for one more bearer has changed nothing. The rest is sent again.
  const bool is_full = response.cause == pfcp::Cause::no_resources_available ||
                       response.cause == pfcp::Cause::rule_creation_modification_failure;
  if (!is_full || !eps.before_request) return abandon_upf(scope, {});
  tell(scope, Part::bearer, TunnelRefused{});
  reflect::release(eps.installed, scope.core.pool);
  std::swap(eps.installed, eps.before_request);
  return idle;
}

State abandon_upf(SessionStep& scope, const UpfSilent& /*signal*/) {
  give_up_on_upf(scope);
  return idle;
}

}  // namespace

constexpr fsm::Procedure installation_procedure =
    fsm::procedure<State>("Bearers at the UPF", "TS 29.244 §7.5.4", rows);

void note_installed(const SessionStep& scope) {
  Pool& pool = scope.core.pool;
  EpsPart& eps = scope.eps();
  if (eps.installed) return;
  Layout& layout = pool.make(eps.installed);
  store(pool, layout.qos, scope.qos(), scope.step.arena);
  pool.assign(layout.bearers, bearers_of(scope));
  layout.serving = eps.serving;
  layout.has_five_gs = bool{scope.session.five_gs};
  layout.an_tunnel = scope.plane().an_tunnel;
  scope.step.raise(SessionTouched{.session = scope.session.id});
}

void note_installed_qos(const SessionStep& scope) {
  if (Layout* layout = scope.core.pool.get(scope.eps().installed))
    store(scope.core.pool, layout->qos, scope.qos(), scope.step.arena);
}

void open_uplink(const SessionStep& scope, EpsBearer& bearer) {
  bearer.has_uplink = true;
  if (scope.network().n3_address) bearer.pgw = own_tunnel(scope, ++scope.core.node.last_user_plane);
}

UpfRules rules_for(const SessionStep& scope, const Qos& qos,
                   const Opt<fsm::TunnelEndpoint>& an_tunnel) {
  return rules_for(scope, View{qos, bearers_of(scope), scope.eps().serving,
                               bool{scope.session.five_gs}, an_tunnel});
}

pfcp::SessionModificationRequest take_changes(const SessionStep& scope, const Qos& qos,
                                              const Opt<fsm::TunnelEndpoint>& an_tunnel) {
  const pfcp::SessionModificationRequest request = changes_for(scope, qos, an_tunnel);
  reflect::release(scope.eps().installed, scope.core.pool);
  return request;
}

bool note_tunnels(const SessionStep& scope, List<pfcp::CreatedPdr> created) {
  const Layout* installed = scope.core.pool.get(scope.eps().installed);
  for (const pfcp::CreatedPdr& pdr : created) {
    const Opt<fsm::TunnelEndpoint> tunnel = tunnel_of(pdr);
    if (!tunnel) continue;
    if (pdr.pdr_id < first_bearer_rule) scope.access_leg().cn_tunnel = *tunnel;
    for (EpsBearer& bearer : bearers_of(scope)) {
      if (bearer.has_uplink && !bearer.pgw && rule_of(bearer) == pdr.pdr_id) bearer.pgw = tunnel;
    }
  }
  // The session has changed since the request, and what it lacks may not have been asked for yet.
  if (installed != nullptr) return true;
  return std::ranges::none_of(
             bearers_of(scope),
             [](const EpsBearer& bearer) { return bearer.has_uplink && !bearer.pgw; }) &&
         (!scope.session.five_gs || scope.access_leg().cn_tunnel.address != TransportAddress{});
}

}  // namespace n1n2::smf::detail
