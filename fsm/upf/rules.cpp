#include "rules.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "filters.h"

namespace n1n2::upf::detail {
namespace {

/// No peer takes the count near its end, from where it would come round to TEIDs that are in use.
constexpr std::uint32_t max_skipped_teid = UINT32_MAX / 2;

pfcp::FailedRuleId name_of(const Pdr& pdr) { return pfcp::FailedRuleId::pdr(pdr.id); }
pfcp::FailedRuleId name_of(const Far& far) { return pfcp::FailedRuleId::far(far.id); }
pfcp::FailedRuleId name_of(const Qer& qer) { return pfcp::FailedRuleId::qer(qer.id); }

template <class Rule>
std::vector<Rule> copy_of(const Pool& pool, Pooled<Rule> rules) {
  const std::span<const Rule> stored = pool.get(rules);
  return {stored.begin(), stored.end()};
}

Rates rates_of(const pfcp::BitRates& rates) {
  return {rates.uplink_kbps * 1000, rates.downlink_kbps * 1000};
}

Opt<fsm::TunnelEndpoint> tunnel_of(const pfcp::OuterHeaderCreation& header) {
  if (!header.teid) return {};
  return fsm::TunnelEndpoint{.address = {header.ipv4, header.ipv6}, .teid = *header.teid};
}

}  // namespace

RuleChange::RuleChange(Core& core, Session& session, Arena& arena)
    : core_(core),
      session_(session),
      arena_(arena),
      pdrs_(copy_of(core.pool, session.pdrs)),
      fars_(copy_of(core.pool, session.fars)),
      qers_(copy_of(core.pool, session.qers)),
      filters_(copy_of(core.pool, session.filters)),
      endpoints_(copy_of(core.pool, session.endpoints)),
      last_teid_(core.node.last_teid) {}

void RuleChange::refuse(const pfcp::FailedRuleId& rule) {
  if (!refusal_) refusal_ = rule;
}

template <class Rule>
Rule* RuleChange::add(std::vector<Rule>& rules, decltype(Rule::id) id) {
  const Rule rule = {.id = id};
  if (rules.size() < max_rules && find(rules, id) == nullptr) return &rules.emplace_back(rule);
  refuse(name_of(rule));
  return nullptr;
}

template <class Rule>
Rule* RuleChange::existing(std::vector<Rule>& rules, decltype(Rule::id) id) {
  Rule* rule = find(rules, id);
  if (rule == nullptr) refuse(name_of(Rule{.id = id}));
  return rule;
}

template <class Rule>
void RuleChange::remove(std::vector<Rule>& rules, decltype(Rule::id) id) {
  if (const Rule* rule = existing(rules, id)) rules.erase(rules.begin() + (rule - rules.data()));
}

template <class Request>
void RuleChange::create_all(const Request& request) {
  for (const auto& endpoint : request.create_traffic_endpoint) create(endpoint);
  for (const pfcp::CreatePdr& create : request.create_pdr) {
    Pdr* pdr = add(pdrs_, create.pdr_id);
    if (pdr == nullptr) return;
    pdr->precedence = create.precedence.value_or(std::numeric_limits<std::uint32_t>::max());
    pdr->far = create.far_id;
    set_qers(*pdr, create.qer_id);
    set_detection(*pdr, create.pdi);
  }
  for (const pfcp::CreateFar& create : request.create_far) {
    Far* far = add(fars_, create.far_id);
    if (far == nullptr) return;
    set_action(*far, create.apply_action);
    if (create.forwarding_parameters && create.forwarding_parameters->outer_header_creation) {
      far->tunnel = tunnel_of(*create.forwarding_parameters->outer_header_creation);
    }
  }
  for (const pfcp::CreateQer& create : request.create_qer) {
    Qer* qer = add(qers_, create.qer_id);
    if (qer == nullptr) return;
    qer->downlink_open = create.gate_status.downlink == pfcp::Gate::open;
    qer->uplink_closed = create.gate_status.uplink != pfcp::Gate::open;
    qer->qfi = create.qos_flow_identifier;
    if (create.qer_correlation_id && create.maximum_bitrate)
      qer->aggregate_rate = rates_of(*create.maximum_bitrate);
  }
}

// TS 29.244 §5.2.1A.2. Of its parts the model takes the tunnel alone.
void RuleChange::create(const pfcp::CreateTrafficEndpoint& endpoint) {
  const std::uint8_t id = endpoint.traffic_endpoint_id;
  remove_endpoint(id);
  Opt<fsm::TunnelEndpoint>& tunnel = endpoints_.emplace_back(TrafficEndpoint{.id = id}).tunnel;
  if (!endpoint.local_f_teid) return;
  if (const auto* given = endpoint.local_f_teid->as_assigned()) {
    tunnel = take_tunnel(*given);
    return;
  }
  tunnel = fsm::TunnelEndpoint{.address = {.ipv4 = core_.config.n3_address}, .teid = next_teid()};
  const pfcp::FTeid chosen =
      pfcp::FTeid::assigned({.teid = last_teid_, .ipv4 = tunnel->address.ipv4});
  created_endpoints_.append(arena_,
                            {.traffic_endpoint_id = id, .local_f_teid = arena_.list({chosen})});
}

// The PDRs that cite it go too.
void RuleChange::remove_endpoint(std::uint8_t id) {
  std::erase_if(endpoints_, [id](const TrafficEndpoint& endpoint) { return endpoint.id == id; });
  std::erase_if(pdrs_, [id](const Pdr& pdr) { return pdr.endpoint == id; });
  std::erase_if(filters_, [&](const Filter& filter) { return find(pdrs_, filter.pdr) == nullptr; });
}

void RuleChange::apply(const pfcp::SessionEstablishmentRequest& request) {
  restores_ = request.pfcpse_req_flags && request.pfcpse_req_flags->resti;
  create_all(request);
}

void RuleChange::apply(const pfcp::SessionModificationRequest& request) {
  for (const pfcp::RemovePdr& rule : request.remove_pdr) remove(pdrs_, rule.pdr_id);
  for (const auto& gone : request.remove_traffic_endpoint)
    remove_endpoint(gone.traffic_endpoint_id);
  if (!request.remove_pdr.empty()) {
    std::erase_if(filters_,
                  [&](const Filter& filter) { return find(pdrs_, filter.pdr) == nullptr; });
  }
  for (const pfcp::RemoveFar& rule : request.remove_far) remove(fars_, rule.far_id);
  for (const pfcp::RemoveQer& rule : request.remove_qer) remove(qers_, rule.qer_id);
  create_all(request);
  for (const pfcp::UpdatePdr& change : request.update_pdr) update(change);
  for (const pfcp::UpdateFar& change : request.update_far) update(change);
  for (const pfcp::UpdateQer& change : request.update_qer) update(change);
}

void RuleChange::update(const pfcp::UpdatePdr& change) {
  Pdr* pdr = refusal_ ? nullptr : existing(pdrs_, change.pdr_id);
  if (pdr == nullptr) return;
  if (change.precedence) pdr->precedence = *change.precedence;
  if (change.far_id) pdr->far = change.far_id;
  if (!change.qer_id.empty()) set_qers(*pdr, change.qer_id);
  if (change.pdi) set_detection(*pdr, *change.pdi);
}

void RuleChange::update(const pfcp::UpdateFar& change) {
  Far* far = existing(fars_, change.far_id);
  if (far == nullptr) return;
  if (change.apply_action) set_action(*far, *change.apply_action);
  const auto& parameters = change.update_forwarding_parameters;
  if (parameters && parameters->outer_header_creation) {
    const Opt<fsm::TunnelEndpoint> old =
        std::exchange(far->tunnel, tunnel_of(*parameters->outer_header_creation));
    // TS 29.244 table 7.5.4.3-2.
    const bool marks = parameters->pfcpsm_req_flags && parameters->pfcpsm_req_flags->sndem;
    if (marks && old && old != far->tunnel) ended_.push_back(*old);
  }
}

void RuleChange::update(const pfcp::UpdateQer& change) {
  Qer* qer = existing(qers_, change.qer_id);
  if (qer == nullptr) return;
  if (change.gate_status) {
    qer->downlink_open = change.gate_status->downlink == pfcp::Gate::open;
    qer->uplink_closed = change.gate_status->uplink != pfcp::Gate::open;
  }
  if (change.qos_flow_identifier) qer->qfi = change.qos_flow_identifier;
  if (qer->aggregate_rate && change.maximum_bitrate)
    qer->aggregate_rate = rates_of(*change.maximum_bitrate);
}

// A PDI replaces the one before it as a whole (TS 29.244 table 7.5.4.2-1).
void RuleChange::set_detection(Pdr& pdr, const pfcp::Pdi& pdi) {
  pdr.downlink = pdi.source_interface == pfcp::SourceInterface::core ||
                 pdi.source_interface == pfcp::SourceInterface::sgi_lan_n6_lan;
  pdr.filtered = !pdi.sdf_filter.empty() || pdi.application_id.has_value();
  pdr.from_smf = pdi.source_interface == pfcp::SourceInterface::cp_function;
  pdr.qfis = 0;
  for (const std::uint8_t qfi : pdi.qfi) pdr.qfis |= std::uint64_t{1} << (qfi & 63);
  std::erase_if(filters_, [&](const Filter& filter) { return filter.pdr == pdr.id; });
  read_filters(pdr.id, pdi, filters_);
  if (filters_.size() > max_filters) refuse(name_of(pdr));
  pdr.ue_address.reset();
  pdr.ue_prefix.reset();
  for (const pfcp::UeIpAddress& address : pdi.ue_ip_address) {
    if (!pdr.ue_address) pdr.ue_address = address.ipv4;
    if (!pdr.ue_prefix) pdr.ue_prefix = address.ipv6;
  }
  if (pdr.ue_prefix) std::ranges::fill(std::span(pdr.ue_prefix->octets).last<8>(), 0);
  pdr.tunnel.reset();
  pdr.endpoint.reset();
  if (!pdi.traffic_endpoint_id.empty()) {
    const TrafficEndpoint* endpoint = find(endpoints_, pdi.traffic_endpoint_id.front());
    if (endpoint == nullptr) return refuse(name_of(pdr));
    pdr.endpoint = endpoint->id;
    pdr.tunnel = endpoint->tunnel;
  }
  if (!pdi.local_f_teid) return;
  if (const auto* choice = pdi.local_f_teid->as_choose()) {
    pdr.tunnel = choose_tunnel(pdr, *choice);
  } else if (const auto* given = pdi.local_f_teid->as_assigned()) {
    pdr.tunnel = take_tunnel(*given);
  }
}

void RuleChange::set_qers(Pdr& pdr, List<std::uint32_t> ids) {
  if (!pdr.qers.assign(ids)) refuse(name_of(pdr));
}

// TS 29.244 §8.2.26: these three exclude each other.
void RuleChange::set_action(Far& far, const pfcp::ApplyAction& action) {
  if (int{action.drop} + int{action.forw} + int{action.buff} != 1) refuse(name_of(far));
  far.forward = action.forw;
  far.buffer = action.buff;
  far.notify = action.buff && action.nocp;
}

std::uint32_t RuleChange::next_teid() {
  const std::uint32_t wish = std::exchange(preferred_teid_, 0);
  if (wish > last_teid_ && wish <= max_skipped_teid) return last_teid_ = wish;
  if (++last_teid_ == 0) ++last_teid_;
  return last_teid_;
}

// TS 29.244 §5.5.1. To name a tunnel that the session has, or restores, is not to allocate one.
fsm::TunnelEndpoint RuleChange::take_tunnel(const pfcp::AssignedFTeid& given) {
  const fsm::TunnelEndpoint tunnel = {.address = {given.ipv4, given.ipv6}, .teid = given.teid};
  const auto has_it = [&](const auto& rule) { return rule.tunnel == tunnel; };
  if (restores_) {
    if (tunnel.teid <= max_skipped_teid) last_teid_ = std::max(last_teid_, tunnel.teid);
  } else if (!core_.config.takes_given_teids &&
             std::ranges::none_of(core_.pool.get(session_.pdrs), has_it) &&
             std::ranges::none_of(core_.pool.get(session_.endpoints), has_it)) {
    dictates_tunnel_ = true;
  }
  return tunnel;
}

// TS 29.244 §5.5.3.
fsm::TunnelEndpoint RuleChange::choose_tunnel(const Pdr& pdr, const pfcp::ChooseFTeid& choice) {
  std::uint32_t unshared = 0;
  std::uint32_t& teid = choice.choose_id ? teid_by_choose_id_[*choice.choose_id] : unshared;
  if (teid == 0) teid = next_teid();
  const Ipv4Address& address = core_.config.n3_address;
  const pfcp::FTeid chosen = pfcp::FTeid::assigned({.teid = teid, .ipv4 = address});
  if (created_.size() < max_rules) {
    created_.append(arena_, {.pdr_id = pdr.id, .local_f_teid = arena_.list({chosen})});
  } else {
    refuse(name_of(pdr));
  }
  return {.address = {.ipv4 = address}, .teid = teid};
}

Opt<pfcp::FailedRuleId> RuleChange::commit() {
  for (const Pdr& pdr : pdrs_) {
    const auto unknown_qer = [&](std::uint32_t id) { return find(qers_, id) == nullptr; };
    if ((pdr.far && find(fars_, *pdr.far) == nullptr) ||
        std::ranges::any_of(pdr.qers, unknown_qer)) {
      refuse(name_of(pdr));
    }
  }
  if (refusal_) return refusal_;
  core_.pool.assign(session_.pdrs, pdrs_);
  core_.pool.assign(session_.fars, fars_);
  core_.pool.assign(session_.qers, qers_);
  core_.pool.assign(session_.filters, filters_);
  core_.pool.assign(session_.endpoints, endpoints_);
  core_.node.last_teid = last_teid_;
  return {};
}

AddressKey key_of(const Ipv4Address& address) {
  AddressKey key{};
  std::ranges::copy(address.octets, key.begin());
  return key;
}

AddressKey key_of(const Ipv6Address& address) {
  AddressKey key{};
  std::ranges::copy(std::span(address.octets).first<8>(), key.begin());
  key.back() = 6;
  return key;
}

AddressKey key_of(std::uint32_t teid) {
  AddressKey key = key_of(Ipv4Address::of(teid));
  key.back() = 't';
  return key;
}

SmallList<AddressKey, 3> keys_of(const Pdr& pdr) {
  SmallList<AddressKey, 3> keys;
  if (pdr.tunnel) (void)keys.push_back(key_of(pdr.tunnel->teid));
  if (pdr.downlink && pdr.ue_address) (void)keys.push_back(key_of(*pdr.ue_address));
  if (pdr.downlink && pdr.ue_prefix) (void)keys.push_back(key_of(*pdr.ue_prefix));
  return keys;
}

// TS 29.244 §5.2.1.
Match match_downlink(const Pool& pool, const Session& session, const Opt<AddressKey>& address,
                     const Opt<std::uint32_t>& precedence) {
  const Pdr* best = nullptr;
  for (const Pdr& pdr : pool.get(session.pdrs)) {
    if (!pdr.downlink || (pdr.filtered && pdr.precedence != precedence)) continue;
    if (address && std::ranges::count(keys_of(pdr), *address) == 0) continue;
    if (best == nullptr || pdr.precedence < best->precedence) best = &pdr;
  }
  const Far* far =
      best != nullptr && best->far ? find(pool.get(session.fars), *best->far) : nullptr;
  if (far == nullptr) return {};

  Match match = {.pdr = best->id};
  for (const std::uint32_t id : best->qers) {
    const Qer* qer = find(pool.get(session.qers), id);
    if (qer == nullptr || !qer->downlink_open) return {};
    if (qer->qfi) match.route.qfi = qer->qfi;
  }
  if (far->buffer) {
    match.route.treatment = Treatment::buffered;
  } else if (far->forward && far->tunnel) {
    match.route.treatment = Treatment::forwarded;
    match.route.tunnel = far->tunnel;
  }
  return match;
}

}  // namespace n1n2::upf::detail
