#include "n4.h"

namespace n1n2::smf::detail {
namespace {

// The PDR and the FAR of one direction have the same number.
constexpr std::uint16_t uplink_rule = 1;
constexpr std::uint16_t downlink_rule = 2;
constexpr std::uint32_t session_qers[] = {1};
constexpr std::uint32_t default_precedence = 255;
constexpr std::uint8_t default_qfis[] = {default_qfi};
constexpr pfcp::ApplyAction forward = {.forw = true};
constexpr pfcp::ApplyAction buffer_and_notify = {.nocp = true, .buff = true};

template <class Request>
void send(SessionStep& scope, const Leg& leg, const Request& request) {
  UserPlane& plane = scope.plane();
  assert(!plane.requester);
  plane.requester = scope.session.id;
  scope.core.pfcp.send_request(scope.step, {.link = leg.link, .supi = scope.session.supi}, plane.id,
                               request);
}

List<pfcp::CreatePdr> detection_rules(const SessionStep& scope) {
  Arena& arena = scope.step.arena;
  List<pfcp::UeIpAddress> sources;
  List<pfcp::UeIpAddress> destinations;
  for (const UeAddress& address : scope.core.pool.get(scope.session.addresses)) {
    sources.append(arena, {.ipv4 = address.ipv4, .ipv6 = address.ipv6_prefix});
    destinations.append(
        arena, {.is_destination = true, .ipv4 = address.ipv4, .ipv6 = address.ipv6_prefix});
  }
  const Bytes network = scope.network().dnn.labels();
  return arena.list<pfcp::CreatePdr>(
      {{.pdr_id = uplink_rule,
        .precedence = default_precedence,
        .pdi = {.source_interface = pfcp::SourceInterface::access,
                .local_f_teid = pfcp::FTeid::choose({.ipv4 = true}),
                .ue_ip_address = sources,
                .qfi = default_qfis},
        .outer_header_removal =
            pfcp::OuterHeaderRemoval{.description = pfcp::OuterHeader::gtpu_udp_ipv4},
        .far_id = uplink_rule,
        .qer_id = session_qers},
       {.pdr_id = downlink_rule,
        .precedence = default_precedence,
        .pdi = {.source_interface = pfcp::SourceInterface::core,
                .network_instance = network,
                .ue_ip_address = destinations},
        .far_id = downlink_rule,
        .qer_id = session_qers}});
}

}  // namespace

// TS 29.244 §7.5.2.
void request_establishment(SessionStep& scope) {
  const Session& session = scope.session;
  const Ipv4Address& address = scope.core.config.address;
  const pfcp::ForwardingParameters to_network = {
      .destination_interface = pfcp::DestinationInterface::core,
      .network_instance = scope.network().dnn.labels()};
  const pfcp::ForwardingParameters to_access = {.destination_interface =
                                                    pfcp::DestinationInterface::access};
  const pfcp::CreateFar fars[] = {
      {.far_id = uplink_rule, .apply_action = forward, .forwarding_parameters = to_network},
      {.far_id = downlink_rule,
       .apply_action = buffer_and_notify,
       .forwarding_parameters = to_access}};
  const pfcp::CreateQer qers[] = {
      {.qer_id = session_qers[0],
       .gate_status = {.uplink = pfcp::Gate::open, .downlink = pfcp::Gate::open},
       .maximum_bitrate = pfcp::BitRates{.uplink_kbps = session.ambr.uplink / 1000,
                                         .downlink_kbps = session.ambr.downlink / 1000},
       .qos_flow_identifier = default_qfi}};
  pfcp::SessionEstablishmentRequest request = {
      .node_id = pfcp::NodeId::ipv4(address),
      .cp_f_seid = {.seid = scope.plane().id, .ipv4 = address},
      .create_pdr = detection_rules(scope),
      .create_far = fars,
      .create_qer = qers,
      .pdn_type = pfcp::PdnType::ipv4,
      .apn_dnn = scope.network().dnn};
  if (session.five_gs) request.s_nssai = scope.five_gs().s_nssai;
  send(scope, scope.access_leg(), request);
}

bool note_establishment(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  if (!pfcp::is_acceptance(response.cause) || !response.up_f_seid) return false;
  Leg& leg = scope.access_leg();
  leg.up_seid = response.up_f_seid->seid;
  for (const pfcp::CreatedPdr& pdr : response.created_pdr) {
    if (pdr.pdr_id != uplink_rule || pdr.local_f_teid.empty()) continue;
    const pfcp::AssignedFTeid* tunnel = pdr.local_f_teid.front().as_assigned();
    if (tunnel == nullptr || (!tunnel->ipv4 && !tunnel->ipv6)) continue;
    leg.cn_tunnel = {.address = {tunnel->ipv4, tunnel->ipv6}, .teid = tunnel->teid};
    return true;
  }
  return false;
}

// TS 23.502 §4.2.3.2 step 17a and §4.2.6 step 6a.
void request_downlink(SessionStep& scope, const Opt<fsm::TunnelEndpoint>& an_tunnel) {
  pfcp::UpdateForwardingParameters to_access = {.destination_interface =
                                                    pfcp::DestinationInterface::access};
  pfcp::UpdateFar fars[] = {{.far_id = downlink_rule, .apply_action = buffer_and_notify}};
  if (an_tunnel) {
    to_access.outer_header_creation = pfcp::gtpu_header(an_tunnel->address, an_tunnel->teid);
    fars[0].apply_action = forward;
    fars[0].update_forwarding_parameters = to_access;
  }
  const Leg& leg = scope.access_leg();
  send(scope, leg, pfcp::SessionModificationRequest{.seid = *leg.up_seid, .update_far = fars});
}

void request_deletion(SessionStep& scope, const Leg& leg) {
  send(scope, leg, pfcp::SessionDeletionRequest{.seid = *leg.up_seid});
}

void end_exchange(fsm::Step& step, Core& core, fsm::detail::Owner user_plane, AnyValue trigger) {
  UserPlane* plane = core.user_planes.find(user_plane);
  if (plane == nullptr || !plane->requester) return;
  Session* requester = core.sessions.find(*plane->requester);
  plane->requester.reset();
  if (requester != nullptr) deliver({step, core, *requester}, trigger);
  for (const SmContextRef session : core.pool.get(plane->sessions)) {
    step.raise(SessionTouched{.session = session});
  }
}

}  // namespace n1n2::smf::detail
