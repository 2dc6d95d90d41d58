#include "n4.h"

#include <algorithm>
#include <cassert>
#include <cstdint>

#include "eps.h"
#include "extension.h"
#include "packet_filters.h"

namespace n1n2::smf::detail {
namespace {

using nas5gs::PduSessionType;

constexpr std::uint32_t qer_of(std::uint8_t qfi) { return session_qer + qfi; }
constexpr pfcp::GateStatus open_gates = {.uplink = pfcp::Gate::open, .downlink = pfcp::Gate::open};

template <class Request>
void send(SessionStep& scope, const Leg& leg, const Request& request) {
  UserPlane& plane = scope.plane();
  assert(!plane.requester);
  plane.requester = scope.session.id;
  if (ask_features(&Extension::carries, scope, fsm::trigger(request))) return;
  scope.core.pfcp.send_request(scope.step, {.link = leg.link, .supi = scope.session.supi}, plane.id,
                               request);
}

pfcp::FTeid uplink_tunnel(const SessionStep& scope, const Qos& qos) {
  const Leg& leg = scope.access_leg();
  if (leg.cn_tunnel.address.ipv4 || leg.cn_tunnel.address.ipv6) {
    const fsm::TunnelEndpoint& given = leg.cn_tunnel;
    return pfcp::FTeid::assigned(
        {.teid = given.teid, .ipv4 = given.address.ipv4, .ipv6 = given.address.ipv6});
  }
  // PDRs with the same Choose ID get one tunnel (TS 29.244 §5.5.3).
  pfcp::ChooseFTeid choice = {.ipv4 = true};
  if (!qos.rules.empty()) choice.choose_id = std::uint8_t{1};
  return pfcp::FTeid::choose(choice);
}

/// None if the rule has filters, but not for this direction.
Opt<pfcp::CreatePdr> detection_rule(const SessionStep& scope, const Qos& qos, const QosRule& rule,
                                    bool downlink) {
  using Direction = nas5gs::PacketFilterDirection;
  Arena& arena = scope.step.arena;
  pfcp::CreatePdr pdr = {.pdr_id = static_cast<std::uint16_t>(2 * rule.id - (downlink ? 0 : 1)),
                         .precedence = std::uint32_t{rule.precedence},
                         .far_id = std::uint32_t{downlink ? downlink_rule : uplink_rule}};
  pfcp::Pdi& pdi = pdr.pdi;
  for (const nas5gs::PacketFilter& filter : rule.packet_filters) {
    if (filter.direction != (downlink ? Direction::uplink : Direction::downlink)) {
      add_filter(pdi, filter, scope.session.type, arena);
    }
  }
  const bool matches_all = pdi.sdf_filter.empty() && pdi.ethernet_packet_filter.empty();
  if (matches_all && !rule.packet_filters.empty()) return {};
  for (const UeAddress& address : scope.core.pool.get(scope.session.addresses)) {
    pdi.ue_ip_address.append(
        arena, {.is_destination = downlink, .ipv4 = address.ipv4, .ipv6 = address.ipv6_prefix});
  }
  if (downlink) {
    pdi.source_interface = pfcp::SourceInterface::core;
    pdi.network_instance = scope.network().dnn.labels();
    if (scope.session.type == PduSessionType::ethernet) {
      pdi.ethernet_pdu_session_information = pfcp::EthernetPduSessionInformation{.ethi = true};
    }
  } else {
    pdi.source_interface = pfcp::SourceInterface::access;
    pdi.local_f_teid = uplink_tunnel(scope, qos);
    pdi.qfi.append(arena, rule.qfi);
    pdr.outer_header_removal =
        pfcp::OuterHeaderRemoval{.description = pfcp::OuterHeader::gtpu_udp_ipv4};
  }
  // The session's AMBR does not hold for a GBR flow (TS 23.501 §5.7.2.6).
  if (!find_flow(qos.flows, rule.qfi)->gbr) pdr.qer_id.append(arena, session_qer);
  pdr.qer_id.append(arena, qer_of(rule.qfi));
  return arena.keep(pdr);
}

pfcp::BitRates rates_of(const services::Ambr& rates) {
  return {.uplink_kbps = rates.uplink / 1000, .downlink_kbps = rates.downlink / 1000};
}

/// A Create QER or an Update QER.
template <class Qer>
Qer qer_for(const QosFlow& flow) {
  Qer qer = {
      .qer_id = qer_of(flow.qfi), .gate_status = open_gates, .qos_flow_identifier = flow.qfi};
  if (flow.gbr) {
    qer.maximum_bitrate = rates_of(flow.gbr->maximum);
    qer.guaranteed_bitrate = rates_of(flow.gbr->guaranteed);
  }
  return qer;
}

}  // namespace

pfcp::PdnType pdn_type_of(PduSessionType type) {
  switch (type) {
    case PduSessionType::ipv6: return pfcp::PdnType::ipv6;
    case PduSessionType::ipv4v6: return pfcp::PdnType::ipv4v6;
    case PduSessionType::ethernet: return pfcp::PdnType::ethernet;
    case PduSessionType::unstructured: return pfcp::PdnType::non_ip;
    default: return pfcp::PdnType::ipv4;
  }
}

List<pfcp::CreatePdr> detection_rules(const SessionStep& scope, const Qos& qos, std::uint64_t ids) {
  List<pfcp::CreatePdr> pdrs;
  const auto add = [&](const QosRule& rule) {
    if ((ids & bit(rule.id)) == 0) return;
    for (const bool downlink : {false, true}) {
      const Opt<pfcp::CreatePdr> pdr = detection_rule(scope, qos, rule, downlink);
      if (pdr) pdrs.append(scope.step.arena, *pdr);
    }
  };
  add({.id = default_rule_id, .precedence = default_precedence, .qfi = qos.flows.front().qfi});
  for (const QosRule& rule : qos.rules) add(rule);
  return pdrs;
}

pfcp::CreateQer enforcement_rule(const QosFlow& flow) { return qer_for<pfcp::CreateQer>(flow); }

UpfRules common_rules(const SessionStep& scope, const Qos& qos) {
  Arena& arena = scope.step.arena;
  const pfcp::ForwardingParameters& to_network = arena.keep(
      pfcp::ForwardingParameters{.destination_interface = pfcp::DestinationInterface::core,
                                 .network_instance = scope.network().dnn.labels()});
  UpfRules rules;
  rules.fars.append(
      arena, {.far_id = uplink_rule, .apply_action = forward, .forwarding_parameters = to_network});
  rules.qers.append(arena, {.qer_id = session_qer,
                            .gate_status = open_gates,
                            .maximum_bitrate = rates_of(qos.session_ambr)});
  return rules;
}

// The shards take turns at the numbers.
fsm::TunnelEndpoint own_tunnel(const SessionStep& scope, std::uint64_t number) {
  const fsm::Shard& shard = scope.core.config.shard;
  return {
      .address = {.ipv4 = scope.network().n3_address},
      .teid = static_cast<std::uint32_t>((number * shard.count + shard.index) % UINT32_MAX + 1)};
}

Opt<fsm::TunnelEndpoint> tunnel_of(const pfcp::CreatedPdr& pdr) {
  const pfcp::AssignedFTeid* tunnel =
      pdr.local_f_teid.empty() ? nullptr : pdr.local_f_teid.front().as_assigned();
  if (tunnel == nullptr || (!tunnel->ipv4 && !tunnel->ipv6)) return {};
  return fsm::TunnelEndpoint{.address = {tunnel->ipv4, tunnel->ipv6}, .teid = tunnel->teid};
}

// TS 29.244 §7.5.2.
pfcp::SessionEstablishmentRequest establishment_of(const SessionStep& scope,
                                                   const UpfRules& rules) {
  const Ipv4Address& address = scope.core.config.address;
  pfcp::SessionEstablishmentRequest request = {
      .node_id = pfcp::NodeId::ipv4(address),
      .cp_f_seid = {.seid = scope.plane().id, .ipv4 = address},
      .create_pdr = rules.pdrs,
      .create_far = rules.fars,
      .create_qer = rules.qers,
      .pdn_type = pdn_type_of(scope.session.type),
      .apn_dnn = scope.network().dnn};
  if (scope.session.five_gs) request.s_nssai = scope.five_gs().s_nssai;
  return request;
}

void request_session(SessionStep& scope, const UpfRules& rules) {
  send(scope, scope.access_leg(), establishment_of(scope, rules));
}

void request_modification(SessionStep& scope, pfcp::SessionModificationRequest request) {
  const Leg& leg = scope.access_leg();
  request.seid = *leg.up_seid;
  send(scope, leg, request);
}

void request_establishment(SessionStep& scope) {
  Arena& arena = scope.step.arena;
  if (scope.network().n3_address)
    scope.access_leg().cn_tunnel = own_tunnel(scope, scope.plane().id / fsm::slot_count);
  const Qos qos = scope.qos();
  const pfcp::ForwardingParameters to_access = {.destination_interface =
                                                    pfcp::DestinationInterface::access};
  UpfRules rules = common_rules(scope, qos);
  rules.pdrs = detection_rules(scope, qos, UINT64_MAX);
  rules.fars.append(arena, {.far_id = downlink_rule,
                            .apply_action = buffer_and_notify,
                            .forwarding_parameters = to_access});
  for (const QosFlow& flow : qos.flows) rules.qers.append(arena, enforcement_rule(flow));
  tell_features(&Extension::amend_rules, scope, rules);
  request_session(scope, rules);
}

bool note_establishment(SessionStep& scope, const pfcp::SessionEstablishmentResponse& response) {
  if (!pfcp::is_acceptance(response.cause) || !response.up_f_seid) return false;
  Leg& leg = scope.access_leg();
  leg.up_seid = response.up_f_seid->seid;
  if (scope.network().n3_address) return true;
  // All uplink PDRs share one tunnel.
  for (const pfcp::CreatedPdr& pdr : response.created_pdr) {
    const Opt<fsm::TunnelEndpoint> tunnel = tunnel_of(pdr);
    if (!tunnel) continue;
    leg.cn_tunnel = *tunnel;
    return true;
  }
  return false;
}

// TS 23.502 §4.2.3.2 step 18a and §4.2.6 step 6a.
void request_downlink(SessionStep& scope, const Opt<fsm::TunnelEndpoint>& an_tunnel) {
  // TS 23.502 §4.11.1.2.2.3 step 8: the UE has arrived from EPS.
  if (scope.is_in_eps()) {
    commit_to_five_gs(scope, scope.five_gs().outcome ? scope.outcome().lost_flows : 0);
    return request_modification(scope, take_changes(scope, scope.qos(), an_tunnel));
  }
  pfcp::UpdateForwardingParameters to_access = {.destination_interface =
                                                    pfcp::DestinationInterface::access};
  pfcp::UpdateFar fars[] = {{.far_id = downlink_rule, .apply_action = buffer_and_notify}};
  if (an_tunnel) {
    to_access.outer_header_creation = pfcp::gtpu_header(an_tunnel->address, an_tunnel->teid);
    // The target gNB holds new packets back until the old path has ended
    // (TS 23.502 §4.9.1.2.2 step 5).
    if (scope.plane().an_tunnel)
      to_access.pfcpsm_req_flags = pfcp::ModificationFlags{.sndem = true};
    fars[0].apply_action = forward;
    fars[0].update_forwarding_parameters = to_access;
  }
  request_modification(scope, {.update_far = fars});
}

// TS 29.244 §5.2.3.1.
void request_drop(SessionStep& scope) {
  const pfcp::UpdateFar fars[] = {{.far_id = downlink_rule, .apply_action = buffer_and_notify}};
  request_modification(
      scope, {.update_far = fars, .pfcpsm_req_flags = pfcp::ModificationFlags{.drobu = true}});
}

// TS 23.502 §4.3.3.2 steps 8 and 12, as one.
void request_qos(SessionStep& scope, const Qos& wanted) {
  if (ask_features(&Extension::install_qos, scope, wanted)) return;
  if (scope.session.eps)
    return request_modification(scope, take_changes(scope, wanted, scope.plane().an_tunnel));
  Arena& arena = scope.step.arena;
  const Qos old = scope.qos();
  const QosParts parts = difference(old, wanted);
  pfcp::SessionModificationRequest request;
  const List<pfcp::CreatePdr> before = detection_rules(scope, old, parts.rules);
  const List<pfcp::CreatePdr> after = detection_rules(scope, wanted, parts.rules);
  const auto has_pdr = [](List<pfcp::CreatePdr> pdrs, std::uint16_t id) {
    return std::ranges::count(pdrs, id, &pfcp::CreatePdr::pdr_id) != 0;
  };
  for (const pfcp::CreatePdr& pdr : before) {
    if (!has_pdr(after, pdr.pdr_id)) request.remove_pdr.append(arena, {.pdr_id = pdr.pdr_id});
  }
  for (const pfcp::CreatePdr& pdr : after) {
    if (has_pdr(before, pdr.pdr_id)) {
      request.update_pdr.append(arena, {.pdr_id = pdr.pdr_id,
                                        .precedence = pdr.precedence,
                                        .pdi = pdr.pdi,
                                        .qer_id = pdr.qer_id});
    } else {
      request.create_pdr.append(arena, pdr);
    }
  }
  for (const QosFlow& flow : old.flows) {
    if (find_flow(wanted.flows, flow.qfi) == nullptr) {
      request.remove_qer.append(arena, {.qer_id = qer_of(flow.qfi)});
    }
  }
  for (const QosFlow& flow : wanted.flows) {
    if (find_flow(old.flows, flow.qfi) == nullptr) {
      request.create_qer.append(arena, enforcement_rule(flow));
    } else if ((parts.flows & bit(flow.qfi)) != 0) {
      request.update_qer.append(arena, qer_for<pfcp::UpdateQer>(flow));
    }
  }
  if (parts.session_ambr) {
    request.update_qer.append(
        arena, {.qer_id = session_qer, .maximum_bitrate = rates_of(wanted.session_ambr)});
  }
  request_modification(scope, request);
}

void request_deletion(SessionStep& scope, const Leg& leg) {
  send(scope, leg, pfcp::SessionDeletionRequest{.seid = *leg.up_seid});
}

void end_exchange(fsm::Step& step, Core& core, fsm::detail::Owner user_plane, AnyValue trigger) {
  UserPlane* plane = core.user_planes.find(user_plane);
  if (plane == nullptr) {
    fsm::any_feature<Extension>(step, [&](Extension& feature) {
      return feature.on_own_outcome(step, user_plane, trigger);
    });
    return;
  }
  if (!plane->requester) return;
  Session* requester = core.sessions.find(*plane->requester);
  plane->requester.reset();
  if (std::exchange(plane->for_feature, false) && requester != nullptr) {
    ask_features(&Extension::on_outcome, {step, core, *requester}, trigger);
  } else if (requester != nullptr) {
    // Only the procedure that made the request is in a state that takes its outcome.
    for (const Part part : {Part::release, Part::establishment, Part::update, Part::modification,
                            Part::notification, Part::connection, Part::installation}) {
      if (deliver({step, core, *requester}, part, trigger)) break;
    }
  }
  for (const SmContextRef session : core.pool.get(plane->sessions)) {
    step.raise(SessionTouched{.session = session});
  }
}

}  // namespace n1n2::smf::detail
