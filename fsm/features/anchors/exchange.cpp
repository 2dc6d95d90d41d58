// Brings a session's UPFs to the rules that they should have, one request at a time.
#include <algorithm>
#include <vector>

#include <n1n2/reflect/algorithms.h>

#include "anchoring.h"

namespace n1n2::anchors::detail {
namespace {

using Request = pfcp::SessionModificationRequest;
using smf::detail::downlink_rule;

constexpr std::size_t usual_rules_octets = 2048;

Bytes encode_rules(const UpfRules& rules, Arena& arena) {
  const Request all = {
      .create_pdr = rules.pdrs, .create_far = rules.fars, .create_qer = rules.qers};
  for (const std::size_t room : {usual_rules_octets, fsm::Step::max_message_octets}) {
    std::vector<std::uint8_t> buffer(room);
    if (const Result<Bytes> wire = encode(all, buffer)) return arena.copy(*wire);
  }
  return {};
}

UpfRules decode_rules(Bytes wire, Arena& arena) {
  const auto pdu = decode<pfcp::Pdu>(wire, arena);
  const Request* all = pdu ? pdu->as<Request>() : nullptr;
  return all != nullptr ? UpfRules{all->create_pdr, all->create_far, all->create_qer} : UpfRules{};
}

pfcp::UpdatePdr update_to(const pfcp::CreatePdr& pdr, Arena& arena) {
  return {.pdr_id = pdr.pdr_id,
          .precedence = pdr.precedence,
          .pdi = arena.keep(pdr.pdi),
          .far_id = pdr.far_id,
          .qer_id = pdr.qer_id};
}

pfcp::UpdateFar update_to(const pfcp::CreateFar& far, Arena& arena) {
  const pfcp::ForwardingParameters& given = *far.forwarding_parameters;
  return {.far_id = far.far_id,
          .apply_action = far.apply_action,
          .update_forwarding_parameters = arena.keep(pfcp::UpdateForwardingParameters{
              .destination_interface = given.destination_interface,
              .network_instance = given.network_instance,
              .outer_header_creation = given.outer_header_creation})};
}

pfcp::UpdateQer update_to(const pfcp::CreateQer& qer, Arena& /*arena*/) {
  return {.qer_id = qer.qer_id,
          .gate_status = qer.gate_status,
          .maximum_bitrate = qer.maximum_bitrate,
          .guaranteed_bitrate = qer.guaranteed_bitrate,
          .qos_flow_identifier = qer.qos_flow_identifier};
}

/// Returns whether they differ.
template <class Rule, class Id, class Remove, class Update>
bool compare(List<Rule> present, List<Rule> wanted, Id Rule::* id, List<Remove>& removed,
             List<Rule>& created, List<Update>& updated, Arena& arena) {
  for (const Rule& rule : present) {
    if (std::ranges::count(wanted, rule.*id, id) == 0) removed.append(arena, {rule.*id});
  }
  for (const Rule& rule : wanted) {
    const Rule* old = std::ranges::find(present, rule.*id, id);
    if (old == present.end()) {
      created.append(arena, rule);
    } else if (!equal(*old, rule)) {
      updated.append(arena, update_to(rule, arena));
    }
  }
  return !removed.empty() || !created.empty() || !updated.empty();
}

/// The downlink FAR that the UPF is to get, with the gNB's tunnel if it faces that.
pfcp::CreateFar live_far(const AnchorStep& scope, fsm::LinkId upf, const UpfRules& rules) {
  if (upf == access_upf(scope)) return access_far(scope.plane().an_tunnel, scope.step.arena);
  return *std::ranges::find(rules.fars, downlink_rule, &pfcp::CreateFar::far_id);
}

template <class Message>
void ask(const AnchorStep& scope, fsm::LinkId upf, const Message& request) {
  scope.own.asked = upf;
  smf::detail::request_for_feature(scope, upf, request);
}

bool is_established(const AnchorStep& scope, fsm::LinkId upf) {
  const Leg* leg = leg_at(scope, upf);
  return leg != nullptr && leg->up_seid;
}

void establish(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos) {
  if (station_at(scope, upf) != nullptr) drop_station(scope, upf);
  scope.core.pool.push_back(scope.plane().legs, {.link = upf});
  scope.pool().push_back(scope.own.stations, {.upf = upf});
  UpfRules rules = rules_at(scope, upf, qos);
  const pfcp::CreateFar downlink = live_far(scope, upf, rules);
  for (pfcp::CreateFar& far : rules.fars.edit(scope.step.arena)) {
    if (far.far_id == downlink_rule) far = downlink;
  }
  ask(scope, upf, smf::detail::establishment_of(scope, rules));
}

/// False if the UPF has its rules.
bool modify(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos) {
  Arena& arena = scope.step.arena;
  const Station& station = *station_at(scope, upf);
  const bool in_doubt = !station.doubted.empty();
  const Bytes wire = encode_rules(rules_at(scope, upf, qos), arena);
  if (!in_doubt && !station.restate && std::ranges::equal(wire, scope.pool().get(station.rules)))
    return false;
  // Both are decoded, so that equal rules have one form.
  const UpfRules present =
      decode_rules(scope.copy(in_doubt ? station.doubted : station.rules), arena);
  const UpfRules wanted = decode_rules(wire, arena);
  if (wanted.fars.empty()) return false;
  Request request = {.seid = *leg_at(scope, upf)->up_seid};
  bool differ = compare(present.pdrs, wanted.pdrs, &pfcp::CreatePdr::pdr_id, request.remove_pdr,
                        request.create_pdr, request.update_pdr, arena);
  differ |= compare(present.fars, wanted.fars, &pfcp::CreateFar::far_id, request.remove_far,
                    request.create_far, request.update_far, arena);
  differ |= compare(present.qers, wanted.qers, &pfcp::CreateQer::qer_id, request.remove_qer,
                    request.create_qer, request.update_qer, arena);
  const pfcp::UpdateFar downlink = update_to(live_far(scope, upf, wanted), arena);
  const std::span<pfcp::UpdateFar> fars = request.update_far.edit(arena);
  if (const auto far = std::ranges::find(fars, downlink_rule, &pfcp::UpdateFar::far_id);
      far != fars.end()) {
    *far = downlink;
  } else if (station.restate || in_doubt) {
    request.update_far.append(arena, downlink);
  } else if (!differ) {
    return false;
  }
  ask(scope, upf, request);
  return true;
}

bool configure(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos) {
  if (is_established(scope, upf)) return modify(scope, upf, qos);
  establish(scope, upf, qos);
  return true;
}

}  // namespace

// TS 23.502 §4.3.5.4 steps 2 to 6. Each UPF comes after those whose tunnels it needs.
bool configure_next(const AnchorStep& scope, const Qos& qos) {
  const Path path = scope.own.path;
  const auto each_anchor = [&](bool established) {
    return std::ranges::any_of(scope.anchors(), [&](const Anchor& anchor) {
      return anchor.in_path && !anchor.lost && !is_on(path, anchor.upf) &&
             is_established(scope, anchor.upf) == established && configure(scope, anchor.upf, qos);
    });
  };
  const auto intermediate = [&](bool established) {
    return path.intermediate && is_established(scope, *path.intermediate) == established &&
           configure(scope, *path.intermediate, qos);
  };
  return each_anchor(false) || (path.branch && configure(scope, *path.branch, qos)) ||
         intermediate(false) || each_anchor(true) || intermediate(true);
}

bool note_rules(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos,
                List<pfcp::CreatedPdr> created) {
  const bool is_complete = note_tunnels(scope, upf, qos, created);
  Station& station = *station_at(scope, upf);
  scope.pool().assign(station.rules, encode_rules(rules_at(scope, upf, qos), scope.step.arena));
  scope.pool().free(station.doubted);
  station.restate = false;
  return is_complete;
}

Answer note_answer(const AnchorStep& scope, const Qos& qos,
                   const pfcp::SessionEstablishmentResponse& response) {
  const fsm::LinkId upf = *std::exchange(scope.own.asked, {});
  if (!pfcp::is_acceptance(response.cause) || !response.up_f_seid) return Answer::refused;
  leg_at(scope, upf)->up_seid = response.up_f_seid->seid;
  return note_rules(scope, upf, qos, response.created_pdr) ? Answer::accepted : Answer::refused;
}

// A UPF takes all of a request or none (TS 29.244 §6.3.3.3). So one that cannot undo what it has
// left unanswered, for want of those rules, has never had it.
Answer note_answer(const AnchorStep& scope, const Qos& qos,
                   const pfcp::SessionModificationResponse& response) {
  if (response.cause == pfcp::Cause::session_context_not_found ||
      response.cause == pfcp::Cause::no_established_pfcp_association) {
    return note_answer(scope, qos, UpfSilent{});
  }
  const fsm::LinkId upf = *std::exchange(scope.own.asked, {});
  if (pfcp::is_acceptance(response.cause))
    return note_rules(scope, upf, qos, response.created_pdr) ? Answer::accepted : Answer::refused;
  Station& station = *station_at(scope, upf);
  if (station.doubted.empty() || !response.failed_rule_id) return Answer::refused;
  scope.pool().free(station.doubted);
  return Answer::accepted;
}

Answer note_answer(const AnchorStep& scope, const Qos& qos, const UpfSilent& /*signal*/) {
  const fsm::LinkId upf = *std::exchange(scope.own.asked, {});
  scope.pool().assign(station_at(scope, upf)->doubted,
                      encode_rules(rules_at(scope, upf, qos), scope.step.arena));
  return Answer::none;
}

void drop_station(const AnchorStep& scope, fsm::LinkId upf) {
  Pooled<Leg>& legs = scope.plane().legs;
  const Leg* leg = leg_at(scope, upf);
  scope.core.pool.erase(legs, static_cast<std::size_t>(leg - scope.core.pool.get(legs).data()));
  Station& station = *station_at(scope, upf);
  reflect::release(station, scope.pool());
  Pooled<Station>& stations = scope.own.stations;
  scope.pool().erase(stations,
                     static_cast<std::size_t>(&station - scope.pool().get(stations).data()));
}

}  // namespace n1n2::anchors::detail
