// The rules of a shared session. All members have one uplink FAR, the QER of the group's AMBR and
// that of the flow. Each has two PDRs, a downlink FAR and the QER of its own AMBR.
//
// An intermediate UPF has the same PDRs, with tunnels on both sides, and only the flow's QER.
#include <string>

#include <n1n2/groups/pfcp.h>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using pfcp::SourceInterface;
using smf::detail::buffer_and_notify;
using smf::detail::forward;
using smf::detail::UpfRules;

constexpr std::uint16_t stranger_pdr = 1;
constexpr std::uint32_t uplink_far = 1;
constexpr std::uint32_t stranger_far = 2;
constexpr std::uint32_t group_qer = 1;
constexpr std::uint32_t flow_qer = 2;
constexpr pfcp::OuterHeaderRemoval from_tunnel = {.description = pfcp::OuterHeader::gtpu_udp_ipv4};

/// Of its FAR, and of its QER.
std::uint32_t own_rule(const SharingSession& member) { return 3U + member.slot; }

/// At an intermediate UPF.
std::uint32_t n9_far(const SharedSession& shared, const SharingSession* member) {
  return shares_uplink(shared) ? uplink_far : own_rule(*member) + std::uint32_t{max_members};
}

pfcp::GateStatus gates(bool closed) {
  const pfcp::Gate gate = closed ? pfcp::Gate::closed : pfcp::Gate::open;
  return {.uplink = gate, .downlink = gate};
}

// Rounded up, since 0 would let nothing through.
pfcp::BitRates rates_of(const services::Ambr& rates) {
  return {.uplink_kbps = (rates.uplink + 999) / 1000,
          .downlink_kbps = (rates.downlink + 999) / 1000};
}

const Dnn& dnn_of(const SharedStep& scope) {
  return scope.core.config.data_networks[scope.shared.service.data_network].dnn;
}

pfcp::CreateFar far_into(std::uint32_t id, pfcp::DestinationInterface side,
                         const Opt<fsm::TunnelEndpoint>& tunnel, pfcp::ApplyAction otherwise,
                         Arena& arena) {
  pfcp::ForwardingParameters parameters = {.destination_interface = side};
  if (tunnel) parameters.outer_header_creation = pfcp::gtpu_header(tunnel->address, tunnel->teid);
  return {.far_id = id,
          .apply_action = tunnel ? forward : otherwise,
          .forwarding_parameters = arena.keep(parameters)};
}

/// It drops until the anchor has allocated its tunnel.
pfcp::CreateFar far_to_anchor(const SharedStep& scope, const SharingSession* member) {
  return far_into(n9_far(scope.shared, member), pfcp::DestinationInterface::core, {},
                  {.drop = true}, scope.step.arena);
}

// A PDI that cites a Traffic Endpoint has no UE address of its own (TS 29.244 table 7.5.2.2-2). A
// filter is written for the downlink, and the UPF swaps its ends (§5.2.1A.2A).
void select_member(const SharedStep& scope, const SharingSession& member, pfcp::Pdi& pdi) {
  Arena& arena = scope.step.arena;
  const auto address = addresses_of(scope.core.pool, scope.session(member.id).session);
  if (pdi.traffic_endpoint_id.empty()) {
    pdi.ue_ip_address.append(arena,
                             {.is_destination = pdi.source_interface == SourceInterface::core,
                              .ipv4 = address.ipv4,
                              .ipv6 = address.ipv6_prefix});
    if (member.flow_label == 0) return;
  }
  const auto add = [&](const std::string& prefix) {
    pfcp::SdfFilter filter = {.flow_description =
                                  arena.copy_text("permit out ip from any to " + prefix)};
    if (member.flow_label != 0) filter.flow_label = member.flow_label;
    pdi.sdf_filter.append(arena, filter);
  };
  if (address.ipv4) add(to_string(*address.ipv4) + "/32");
  if (address.ipv6_prefix) add(to_string(*address.ipv6_prefix) + "/64");
}

pfcp::Pdi in_tunnel(SourceInterface source, bool is_shared, Arena& arena) {
  pfcp::Pdi pdi = {.source_interface = source};
  if (is_shared) {
    pdi.traffic_endpoint_id.append(
        arena, source == SourceInterface::access ? uplink_endpoint : downlink_endpoint);
  } else {
    pdi.local_f_teid = pfcp::FTeid::choose({.ipv4 = true});
  }
  return pdi;
}

void add_member(const SharedStep& scope, Place place, const SharingSession& member,
                UpfRules& rules) {
  constexpr std::uint32_t precedence = smf::detail::default_precedence;
  Arena& arena = scope.step.arena;
  const SharedSession& shared = scope.shared;
  const bool relays = place == Place::intermediate;
  const List<std::uint32_t> qers =
      relays ? arena.list({flow_qer}) : arena.list({own_rule(member), group_qer, flow_qer});
  pfcp::CreatePdr up = {.pdr_id = uplink_pdr(member),
                        .precedence = precedence,
                        .pdi = in_tunnel(SourceInterface::access, shares_uplink(shared), arena),
                        .outer_header_removal = from_tunnel,
                        .far_id = relays ? n9_far(shared, &member) : uplink_far,
                        .qer_id = qers};
  up.pdi.qfi.append(arena, shared_qfi);
  pfcp::CreatePdr down = {.pdr_id = downlink_pdr(member),
                          .precedence = filter_precedence(shared, member).value_or(precedence),
                          .pdi = {.source_interface = SourceInterface::core,
                                  .network_instance = dnn_of(scope).labels()},
                          .far_id = own_rule(member),
                          .qer_id = qers};
  if (relays) {
    down.pdi = in_tunnel(SourceInterface::core, shares_downlink(shared), arena);
    down.outer_header_removal = from_tunnel;
  }
  select_member(scope, member, up.pdi);
  select_member(scope, member, down.pdi);
  rules.pdrs.append(arena, up);
  rules.pdrs.append(arena, down);

  rules.fars.append(arena,
                    far_into(own_rule(member), pfcp::DestinationInterface::access,
                             place == Place::anchor ? shared.anchor->downlink : member.downlink,
                             buffer_and_notify, arena));
  if (!relays) {
    rules.qers.append(arena, {.qer_id = own_rule(member),
                              .gate_status = gates(false),
                              .maximum_bitrate = rates_of(shared.installed.member.session_ambr)});
  } else if (!shares_uplink(shared)) {
    rules.fars.append(arena, far_to_anchor(scope, &member));
  }
}

UpfRules common_rules(const SharedStep& scope, Place place) {
  Arena& arena = scope.step.arena;
  const SharedSession& shared = scope.shared;
  UpfRules rules;
  if (place != Place::intermediate) {
    const pfcp::ForwardingParameters to_network = {
        .destination_interface = pfcp::DestinationInterface::core,
        .network_instance = dnn_of(scope).labels()};
    rules.fars.append(arena, {.far_id = uplink_far,
                              .apply_action = forward,
                              .forwarding_parameters = arena.keep(to_network)});
    rules.qers.append(arena, {.qer_id = group_qer,
                              .qer_correlation_id = shared.id,
                              .gate_status = gates(shared.installed.gated),
                              .maximum_bitrate = rates_of(shared.installed.group_ambr)});
  } else if (shares_uplink(shared)) {
    rules.fars.append(arena, far_to_anchor(scope, nullptr));
  }
  rules.qers.append(
      arena, {.qer_id = flow_qer, .gate_status = gates(false), .qos_flow_identifier = shared_qfi});
  if (!shares_uplink(shared)) return rules;
  // It drops what is from no member, and is the PDR that a session without members must have.
  rules.pdrs.append(arena, {.pdr_id = stranger_pdr,
                            .precedence = std::uint32_t{UINT32_MAX},
                            .pdi = in_tunnel(SourceInterface::access, true, arena),
                            .outer_header_removal = from_tunnel,
                            .far_id = stranger_far});
  rules.fars.append(arena, {.far_id = stranger_far, .apply_action = {.drop = true}});
  return rules;
}

template <class Request>
Request with_sharing(const SharedStep& scope, Place place, Request request,
                     const SharingSession* member) {
  Arena& arena = scope.step.arena;
  const SharedSession& shared = scope.shared;
  const bool has_n3 = place != Place::anchor;
  group_pfcp::Sharing value = {.aggregates = shared.aggregates,
                               .tags = shared.tags,
                               .locates_in_band = has_n3 && shared.locates_in_band,
                               .mode = static_cast<std::uint8_t>(shared.mode),
                               .shared_id = shared.id,
                               .group = scope.group.name};
  if (member != nullptr) {
    value.leaves = member->state == MemberState::leaving;
    value.pdr_id = uplink_pdr(*member);
    value.supi = arena.copy_text(to_string(scope.session(member->id).session.supi));
  }
  // Only a UPF allocates its F-TEIDs (TS 29.244 §5.5.1), so the TEID of N3 is no more than a wish.
  if (!has_n3 && shared.anchor->reuses_teid && !value.leaves &&
      !(shares_uplink(shared) && shared.anchor->linked)) {
    value.preferred_teid = shared.anchor->n3->teid;
  }
  const Carriers& carriers = scope.config.carriers;
  const auto key =
      group_pfcp::sharing.with_id(std::uint32_t{carriers.enterprise} << 16 | carriers.pfcp_ie);
  if (!set(request, key, value, arena))
    scope.step.discard({.link = shared.upf}, "a shared session's private IE has no room");
  return request;
}

/// Whether a member that is not leaving has its packets sent here once the open request is done.
bool stays_in_use(const SharedStep& scope, const fsm::TunnelEndpoint& tunnel) {
  return std::ranges::any_of(scope.pool().get(scope.shared.members), [&](SmContextRef id) {
    const SharingSession& member = *scope.records.member(id);
    return member.state != MemberState::leaving &&
           (member.asked ? member.downlink : scope.session(id).plane().an_tunnel) == tunnel;
  });
}

/// Whether the UPF may hold packets for a member that could still be reached.
bool others_buffer(const SharedStep& scope) {
  return std::ranges::any_of(scope.pool().get(scope.shared.members), [&](SmContextRef id) {
    return scope.session(id).plane().data_reported;
  });
}

}  // namespace

std::uint16_t uplink_pdr(const SharingSession& member) {
  return static_cast<std::uint16_t>(2 + 2 * member.slot);
}

Opt<std::uint32_t> filter_precedence(const SharedSession& shared, const SharingSession& member) {
  if (member.flow_label == 0 && !(shared.anchor && shares_downlink(shared))) return {};
  return std::uint32_t{smf::detail::default_precedence} + member.slot;
}

Opt<fsm::TunnelEndpoint> tunnel_in(List<pfcp::CreatedPdr> created, std::uint16_t pdr) {
  const auto found = std::ranges::find(created, pdr, &pfcp::CreatedPdr::pdr_id);
  if (found == created.end()) return {};
  return smf::detail::tunnel_of(*found);
}

Opt<fsm::TunnelEndpoint> endpoint_in(List<pfcp::CreatedTrafficEndpoint> created, std::uint8_t id) {
  const auto found =
      std::ranges::find(created, id, &pfcp::CreatedTrafficEndpoint::traffic_endpoint_id);
  if (found == created.end()) return {};
  return smf::detail::tunnel_of({.local_f_teid = found->local_f_teid});
}

List<pfcp::CreatedPdr> created_uplink(const SharingSession& member,
                                      const fsm::TunnelEndpoint& tunnel, Arena& arena) {
  const pfcp::FTeid given = pfcp::FTeid::assigned(
      {.teid = tunnel.teid, .ipv4 = tunnel.address.ipv4, .ipv6 = tunnel.address.ipv6});
  return arena.list(
      {pfcp::CreatedPdr{.pdr_id = uplink_pdr(member), .local_f_teid = arena.list({given})}});
}

pfcp::SessionEstablishmentRequest establishment_of(const SharedStep& scope, Place place,
                                                   const SharingSession* member) {
  Arena& arena = scope.step.arena;
  const SharedSession& shared = scope.shared;
  const Ipv4Address& address = scope.core.config.address;
  UpfRules rules = common_rules(scope, place);
  if (member != nullptr) add_member(scope, place, *member, rules);
  pfcp::SessionEstablishmentRequest request = {.node_id = pfcp::NodeId::ipv4(address),
                                               .cp_f_seid = {.seid = shared.seid, .ipv4 = address},
                                               .create_pdr = rules.pdrs,
                                               .create_far = rules.fars,
                                               .create_qer = rules.qers,
                                               .pdn_type = smf::detail::pdn_type_of(shared.type),
                                               .apn_dnn = dnn_of(scope)};
  request.s_nssai = shared.service.s_nssai;
  const auto add_endpoint = [&](std::uint8_t id) {
    request.create_traffic_endpoint.append(
        arena, {.traffic_endpoint_id = id, .local_f_teid = pfcp::FTeid::choose({.ipv4 = true})});
  };
  if (shares_uplink(shared)) add_endpoint(uplink_endpoint);
  if (place == Place::intermediate && shares_downlink(shared)) add_endpoint(downlink_endpoint);
  return with_sharing(scope, place, request, member);
}

pfcp::SessionModificationRequest addition_of(const SharedStep& scope, Place place,
                                             const SharingSession& member) {
  UpfRules rules;
  add_member(scope, place, member, rules);
  const pfcp::SessionModificationRequest request = {
      .create_pdr = rules.pdrs, .create_far = rules.fars, .create_qer = rules.qers};
  return with_sharing(scope, place, request, &member);
}

pfcp::SessionModificationRequest removal_of(const SharedStep& scope, Place place,
                                            const SharingSession& member) {
  Arena& arena = scope.step.arena;
  pfcp::SessionModificationRequest request;
  request.remove_pdr.append(arena, {.pdr_id = uplink_pdr(member)});
  request.remove_pdr.append(arena, {.pdr_id = downlink_pdr(member)});
  request.remove_far.append(arena, {.far_id = own_rule(member)});
  if (place != Place::intermediate) {
    request.remove_qer.append(arena, {.qer_id = own_rule(member)});
  } else if (!shares_uplink(scope.shared)) {
    request.remove_far.append(arena, {.far_id = n9_far(scope.shared, &member)});
  }
  return with_sharing(scope, place, request, &member);
}

pfcp::SessionModificationRequest uplink_change(const SharedStep& scope,
                                               const SharingSession* member) {
  Arena& arena = scope.step.arena;
  const fsm::TunnelEndpoint& tunnel = *scope.shared.anchor->uplink;
  const pfcp::UpdateForwardingParameters to_anchor = {
      .destination_interface = pfcp::DestinationInterface::core,
      .outer_header_creation = pfcp::gtpu_header(tunnel.address, tunnel.teid)};
  pfcp::SessionModificationRequest request;
  request.update_far.append(arena, {.far_id = n9_far(scope.shared, member),
                                    .apply_action = forward,
                                    .update_forwarding_parameters = arena.keep(to_anchor)});
  return request;
}

pfcp::SessionModificationRequest downlink_changes(const SharedStep& scope) {
  Arena& arena = scope.step.arena;
  pfcp::SessionModificationRequest request;
  std::vector<fsm::TunnelEndpoint> left;
  for (const SmContextRef id : scope.pool().get(scope.shared.members)) {
    const SharingSession& member = *scope.records.member(id);
    if (!member.asked) continue;
    pfcp::UpdateFar far = {.far_id = own_rule(member), .apply_action = buffer_and_notify};
    if (const Opt<fsm::TunnelEndpoint>& tunnel = member.downlink) {
      pfcp::UpdateForwardingParameters to_access = {
          .destination_interface = pfcp::DestinationInterface::access,
          .outer_header_creation = pfcp::gtpu_header(tunnel->address, tunnel->teid)};
      // An End Marker ends a tunnel for all, so only the last to leave it asks for one.
      const Opt<fsm::TunnelEndpoint>& old = scope.session(id).plane().an_tunnel;
      if (member.marks_end && old && !has(left, *old)) {
        left.push_back(*old);
        if (!stays_in_use(scope, *old))
          to_access.pfcpsm_req_flags = pfcp::ModificationFlags{.sndem = true};
      }
      far.apply_action = forward;
      far.update_forwarding_parameters = arena.keep(to_access);
    }
    request.update_far.append(arena, far);
    // The flag empties the buffers of all (TS 29.244 §5.2.3.1).
    if (member.drops && !others_buffer(scope))
      request.pfcpsm_req_flags = pfcp::ModificationFlags{.drobu = true};
  }
  return request;
}

pfcp::SessionModificationRequest terms_change(const SharedStep& scope) {
  Arena& arena = scope.step.arena;
  const Terms& terms = scope.shared.announced;
  pfcp::SessionModificationRequest request;
  request.update_qer.append(arena, {.qer_id = group_qer,
                                    .gate_status = gates(terms.gated),
                                    .maximum_bitrate = rates_of(terms.group_ambr)});
  if (terms.member.session_ambr == scope.shared.installed.member.session_ambr) return request;
  for (const SmContextRef id : scope.pool().get(scope.shared.members)) {
    const SharingSession& member = *scope.records.member(id);
    if (member.state == MemberState::joining || member.doubted) continue;
    request.update_qer.append(arena, {.qer_id = own_rule(member),
                                      .maximum_bitrate = rates_of(terms.member.session_ambr)});
  }
  return request;
}

}  // namespace n1n2::groups::sharing
