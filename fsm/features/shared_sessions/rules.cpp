// The rules of a shared session. All members have one uplink FAR, the QER of the group's AMBR and
// that of the flow. Each has two PDRs, a downlink FAR and the QER of its own AMBR.
#include <string>

#include <n1n2/groups/pfcp.h>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using smf::detail::buffer_and_notify;
using smf::detail::forward;
using smf::detail::UpfRules;

constexpr std::uint8_t shared_endpoint = 1;
constexpr std::uint16_t stranger_pdr = 1;
constexpr std::uint32_t uplink_far = 1;
constexpr std::uint32_t stranger_far = 2;
constexpr std::uint32_t group_qer = 1;
constexpr std::uint32_t flow_qer = 2;
constexpr pfcp::OuterHeaderRemoval from_tunnel = {.description = pfcp::OuterHeader::gtpu_udp_ipv4};

/// Of its FAR, and of its QER.
std::uint32_t own_rule(const SharingSession& member) { return 3U + member.slot; }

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

pfcp::Pdi in_shared_tunnel(Arena& arena) {
  return {.source_interface = pfcp::SourceInterface::access,
          .traffic_endpoint_id = arena.list({shared_endpoint})};
}

// A PDI that cites a Traffic Endpoint has no UE address of its own (TS 29.244 table 7.5.2.2-2). The
// filter is written for the downlink, and the UPF swaps its ends (§5.2.1A.2A).
pfcp::Pdi uplink_detection(const SharedStep& scope, const smf::detail::UeAddress& address) {
  Arena& arena = scope.step.arena;
  if (scope.shared.mode == TunnelMode::dedicated) {
    pfcp::Pdi pdi = {.source_interface = pfcp::SourceInterface::access};
    pdi.local_f_teid = pfcp::FTeid::choose({.ipv4 = true});
    pdi.ue_ip_address.append(arena, {.ipv4 = address.ipv4, .ipv6 = address.ipv6_prefix});
    return pdi;
  }
  pfcp::Pdi pdi = in_shared_tunnel(arena);
  const auto add = [&](const std::string& prefix) {
    pdi.sdf_filter.append(
        arena, {.flow_description = arena.copy_text("permit out ip from any to " + prefix)});
  };
  if (address.ipv4) add(to_string(*address.ipv4) + "/32");
  if (address.ipv6_prefix) add(to_string(*address.ipv6_prefix) + "/64");
  return pdi;
}

void add_member(const SharedStep& scope, const SharingSession& member, UpfRules& rules) {
  constexpr std::uint32_t precedence = smf::detail::default_precedence;
  Arena& arena = scope.step.arena;
  const auto address = addresses_of(scope.core.pool, scope.session(member.id).session);
  const List<std::uint32_t> qers = arena.list({own_rule(member), group_qer, flow_qer});
  pfcp::CreatePdr up = {.pdr_id = uplink_pdr(member),
                        .precedence = precedence,
                        .pdi = uplink_detection(scope, address),
                        .outer_header_removal = from_tunnel,
                        .far_id = uplink_far,
                        .qer_id = qers};
  up.pdi.qfi.append(arena, shared_qfi);
  pfcp::CreatePdr down = {.pdr_id = downlink_pdr(member),
                          .precedence = precedence,
                          .pdi = {.source_interface = pfcp::SourceInterface::core,
                                  .network_instance = dnn_of(scope).labels()},
                          .far_id = own_rule(member),
                          .qer_id = qers};
  down.pdi.ue_ip_address.append(
      arena, {.is_destination = true, .ipv4 = address.ipv4, .ipv6 = address.ipv6_prefix});
  rules.pdrs.append(arena, up);
  rules.pdrs.append(arena, down);

  pfcp::ForwardingParameters to_access = {.destination_interface =
                                              pfcp::DestinationInterface::access};
  if (const Opt<fsm::TunnelEndpoint>& tunnel = member.downlink)
    to_access.outer_header_creation = pfcp::gtpu_header(tunnel->address, tunnel->teid);
  rules.fars.append(arena, {.far_id = own_rule(member),
                            .apply_action = member.downlink ? forward : buffer_and_notify,
                            .forwarding_parameters = arena.keep(to_access)});
  rules.qers.append(arena,
                    {.qer_id = own_rule(member),
                     .gate_status = gates(false),
                     .maximum_bitrate = rates_of(scope.shared.installed.member.session_ambr)});
}

UpfRules common_rules(const SharedStep& scope) {
  Arena& arena = scope.step.arena;
  const SharedSession& shared = scope.shared;
  UpfRules rules;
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
  rules.qers.append(
      arena, {.qer_id = flow_qer, .gate_status = gates(false), .qos_flow_identifier = shared_qfi});
  if (shared.mode == TunnelMode::dedicated) return rules;
  // It drops what is from no member, and is the PDR that a session without members must have.
  rules.pdrs.append(arena, {.pdr_id = stranger_pdr,
                            .precedence = std::uint32_t{UINT32_MAX},
                            .pdi = in_shared_tunnel(arena),
                            .outer_header_removal = from_tunnel,
                            .far_id = stranger_far});
  rules.fars.append(arena, {.far_id = stranger_far, .apply_action = {.drop = true}});
  return rules;
}

template <class Request>
Request with_sharing(const SharedStep& scope, Request request, const SharingSession* member) {
  Arena& arena = scope.step.arena;
  group_pfcp::Sharing value = {.mode = static_cast<std::uint8_t>(scope.shared.mode),
                               .shared_id = scope.shared.id,
                               .group = scope.group.name};
  if (member != nullptr) {
    value.leaves = member->state == MemberState::leaving;
    value.pdr_id = uplink_pdr(*member);
    value.supi = arena.copy_text(to_string(scope.session(member->id).session.supi));
  }
  const Carriers& carriers = scope.config.carriers;
  const auto key =
      group_pfcp::sharing.with_id(std::uint32_t{carriers.enterprise} << 16 | carriers.pfcp_ie);
  if (!set(request, key, value, arena))
    scope.step.discard({.link = scope.shared.upf}, "a shared session's private IE has no room");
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

pfcp::SessionEstablishmentRequest establishment_of(const SharedStep& scope,
                                                   const SharingSession* member) {
  Arena& arena = scope.step.arena;
  const SharedSession& shared = scope.shared;
  const Ipv4Address& address = scope.core.config.address;
  UpfRules rules = common_rules(scope);
  if (member != nullptr) add_member(scope, *member, rules);
  pfcp::SessionEstablishmentRequest request = {.node_id = pfcp::NodeId::ipv4(address),
                                               .cp_f_seid = {.seid = shared.seid, .ipv4 = address},
                                               .create_pdr = rules.pdrs,
                                               .create_far = rules.fars,
                                               .create_qer = rules.qers,
                                               .pdn_type = smf::detail::pdn_type_of(shared.type),
                                               .apn_dnn = dnn_of(scope)};
  request.s_nssai = shared.service.s_nssai;
  if (shared.mode != TunnelMode::dedicated) {
    request.create_traffic_endpoint.append(arena,
                                           {.traffic_endpoint_id = shared_endpoint,
                                            .local_f_teid = pfcp::FTeid::choose({.ipv4 = true})});
  }
  return with_sharing(scope, request, member);
}

pfcp::SessionModificationRequest addition_of(const SharedStep& scope,
                                             const SharingSession& member) {
  UpfRules rules;
  add_member(scope, member, rules);
  const pfcp::SessionModificationRequest request = {
      .create_pdr = rules.pdrs, .create_far = rules.fars, .create_qer = rules.qers};
  return with_sharing(scope, request, &member);
}

pfcp::SessionModificationRequest removal_of(const SharedStep& scope, const SharingSession& member) {
  Arena& arena = scope.step.arena;
  pfcp::SessionModificationRequest request;
  request.remove_pdr.append(arena, {.pdr_id = uplink_pdr(member)});
  request.remove_pdr.append(arena, {.pdr_id = downlink_pdr(member)});
  request.remove_far.append(arena, {.far_id = own_rule(member)});
  request.remove_qer.append(arena, {.qer_id = own_rule(member)});
  return with_sharing(scope, request, &member);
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
