// A session's bearers: their indexes, and their forms in the mapping, in GTPv2-C and in a query.
#include <algorithm>

#include "eps.h"
#include "n1.h"

namespace n1n2::smf::detail {
namespace {

constexpr std::uint64_t bits_per_kilobit = 1000;

interworking::Rates plain(const services::Ambr& rates) { return {rates.uplink, rates.downlink}; }
services::Ambr ambr_of(const interworking::Rates& rates) { return {rates.uplink, rates.downlink}; }

BearerQos qos_of(const QosFlow& flow, const EpsBearer* bearer) {
  BearerQos qos = {.qci = flow.five_qi, .arp = {.priority_level = flow.arp_priority_level}};
  if (flow.gbr)
    qos.gbr = interworking::GuaranteedRates{plain(flow.gbr->guaranteed), plain(flow.gbr->maximum)};
  if (bearer != nullptr)
    qos.arp = {flow.arp_priority_level, bearer->may_preempt, bearer->preemptable};
  return qos;
}

// TS 29.274 §7.2.1.
void evict(const SessionStep& scope, std::uint8_t ebi) {
  if (scope.eps().linked_ebi == ebi) {
    tell(scope, Part::release,
         ReleaseWanted{.reason = ReleaseReason::replaced, .notify_amf = true});
  } else if (scope.is_in_eps()) {
    abandon_bearer_change(scope);
    if (const EpsBearer* bearer = find_bearer(scope, ebi)) remove_bearer(scope, *bearer);
  } else {
    unlink_bearer(scope, *find_bearer(scope, ebi));
  }
}

void describe(const Core& core, const Session& session, std::vector<PdnView>& infos) {
  const EpsPart& eps = *core.pool.get(session.eps);
  if (eps.connection < ConnectionState::active) return;
  const UserPlane& plane = *core.user_planes.find(*session.user_plane);
  const Leg& leg = core.pool.get(plane.legs).front();
  const UeAddress address = addresses_of(core.pool, session);
  PdnView& info = infos.emplace_back(
      PdnView{.supi = session.supi,
              .linked_ebi = eps.linked_ebi,
              .apn = core.config.data_networks[session.data_network].dnn,
              .type = session.type,
              .ipv4 = address.ipv4,
              .ipv6_prefix = address.ipv6_prefix,
              .apn_ambr = session.qos.session_ambr,
              .sgw = eps.sgw,
              .teid = eps.teid,
              .sgw_teid = eps.sgw_teid,
              .upf = leg.link,
              .up_seid = leg.up_seid.value_or(0),
              .busy = eps.requester || eps.changing || plane.requester || session.five_gs});
  const std::span<const QosFlow> flows = core.pool.get(session.qos.flows);
  for (const EpsBearer& bearer : core.pool.get(eps.bearers)) {
    if (bearer.pending) continue;
    info.bearers.push_back({bearer.ebi, qos_of(*find_flow(flows, bearer.qfi), &bearer), bearer.qfi,
                            bearer.mapped, bearer.pgw.value_or({}), bearer.sgw.value_or({})});
  }
}

}  // namespace

EpsBearer* find_bearer(const SessionStep& scope, std::uint8_t ebi) {
  for (EpsBearer& bearer : bearers_of(scope)) {
    if (bearer.ebi == ebi && !bearer.pending) return &bearer;
  }
  return nullptr;
}

const EpsBearer* bearer_of_flow(std::span<const EpsBearer> bearers, std::uint8_t qfi) {
  const auto bearer = std::ranges::find(bearers, qfi, &EpsBearer::qfi);
  return bearer != bearers.end() ? &*bearer : nullptr;
}

// A bearer that has gone may still have its rules at the UPF.
EpsBearer& add_bearer(const SessionStep& scope, EpsBearer bearer) {
  const Layout* installed = scope.core.pool.get(scope.eps().installed);
  const auto has_slot = [&](Pooled<EpsBearer> bearers) {
    return std::ranges::count(scope.core.pool.get(bearers), bearer.slot, &EpsBearer::slot) != 0;
  };
  while (has_slot(scope.eps().bearers) || (installed != nullptr && has_slot(installed->bearers)))
    ++bearer.slot;
  return scope.core.pool.push_back(scope.eps().bearers, bearer);
}

bool free_ebi(fsm::Step& step, Core& core, const Supi& supi, std::uint8_t ebi) {
  Session* holder = core.sessions.find(core.by_ebi.get(key_of(supi, ebi)));
  if (holder != nullptr) evict({step, core, *holder}, ebi);
  return holder != nullptr && holder->releasing;
}

void claim_ebi(const SessionStep& scope, std::uint8_t ebi) {
  Core& core = scope.core;
  const std::uint64_t key = key_of(scope.session.supi, ebi);
  if (core.by_ebi.get(key) != scope.session.id) free_ebi(scope.step, core, scope.session.supi, ebi);
  core.by_ebi.set(key, scope.session.id);
}

void unlink_bearer(const SessionStep& scope, const EpsBearer& bearer) {
  if (bearer.has_uplink) note_installed(scope);
  if (!bearer.pending) scope.core.by_ebi.erase(key_of(scope.session.supi, bearer.ebi));
  scope.core.pool.erase(scope.eps().bearers,
                        static_cast<std::size_t>(&bearer - bearers_of(scope).data()));
}

void remove_bearer(const SessionStep& scope, const EpsBearer& bearer) {
  Arena& arena = scope.step.arena;
  note_installed(scope);
  const std::uint8_t flows[] = {bearer.qfi};
  const Verdict<Qos> rest =
      apply_change(scope.qos(), {.deleted_flows = flows}, {scope.session.type, UINT16_MAX}, arena);
  if (!rest.cause) store(scope.core.pool, scope.session.qos, rest.value, arena);
  if (!bearer.pending && scope.is_in_eps())
    scope.step.emit(BearerChanged{scope.session.supi, bearer.ebi, BearerChange::deleted});
  unlink_bearer(scope, bearer);
}

// `max_sessions` leaves numbers free.
void assign_teid(const SessionStep& scope) {
  Core& core = scope.core;
  std::uint32_t& teid = scope.eps().teid;
  while (teid == 0 || core.by_teid.contains(teid)) teid = ++core.node.last_teid;
  core.by_teid.set(teid, scope.session.id);
}

void index_eps(Core& core, const Session& session) {
  const EpsPart& eps = *core.pool.get(session.eps);
  if (eps.teid != 0) core.by_teid.set(eps.teid, session.id);
  for (const EpsBearer& bearer : core.pool.get(eps.bearers)) {
    if (!bearer.pending && !session.releasing)
      core.by_ebi.set(key_of(session.supi, bearer.ebi), session.id);
  }
}

Mapping mapping_of(const SessionStep& scope, const Qos& qos) {
  return mapping_of(scope, qos, bearers_of(scope));
}

Mapping mapping_of(const SessionStep& scope, const Qos& qos, std::span<const EpsBearer> bearers) {
  Arena& arena = scope.step.arena;
  Mapping mapping = {.session = scope.eps().session};
  mapping.session->session_ambr = plain(qos.session_ambr);
  for (const QosFlow& flow : qos.flows) {
    const EpsBearer* bearer = bearer_of_flow(bearers, flow.qfi);
    const BearerQos given = qos_of(flow, bearer);
    mapping.flows.append(arena, {flow.qfi, bearer != nullptr ? bearer->ebi : std::uint8_t{0},
                                 given.qci, given.gbr, given.arp});
  }
  std::ranges::sort(mapping.flows.edit(arena), {}, &interworking::Flow::qfi);
  interworking::Rule first = {default_rule_id, qos.flows.front().qfi, default_precedence, true};
  if (scope.session.type != nas5gs::PduSessionType::unstructured)
    first.filters.append(arena, interworking::match_all(arena));
  mapping.rules.append(arena, first);
  for (const QosRule& rule : qos.rules)
    mapping.rules.append(arena, {rule.id, rule.qfi, rule.precedence, false, rule.packet_filters});
  return mapping;
}

Verdict<Qos> qos_of(const SessionStep& scope, const Mapping& mapping) {
  Arena& arena = scope.step.arena;
  Qos qos = {.session_ambr = ambr_of(mapping.session->session_ambr)};
  for (const bool is_default : {true, false}) {
    for (const interworking::Flow& flow : mapping.flows) {
      if ((&flow == interworking::default_flow(mapping)) != is_default) continue;
      QosFlow converted = {flow.qfi, flow.five_qi, flow.arp.value_or({}).priority_level};
      if (flow.gbr)
        converted.gbr = GuaranteedRates{ambr_of(flow.gbr->guaranteed), ambr_of(flow.gbr->maximum)};
      qos.flows.append(arena, converted);
    }
  }
  for (const interworking::Rule& rule : mapping.rules) {
    if (!rule.is_default)
      qos.rules.append(arena, {rule.id, rule.precedence, rule.qfi, rule.filters});
  }
  return settle(qos, scope.limits(), arena);
}

// A default bearer, the only one that an MME asks for, has no guaranteed rate.
BearerQos from_gtp(const gtpv2::BearerQos& qos) {
  return {.qci = qos.qci,
          .arp = {qos.arp.priority_level, !qos.arp.pre_emption_capability_disabled,
                  !qos.arp.pre_emption_vulnerability_disabled}};
}

gtpv2::BearerQos to_gtp(const interworking::Bearer& bearer) {
  const interworking::Arp arp = bearer.arp.value_or({});
  const interworking::GuaranteedRates rates = bearer.gbr.value_or({});
  return {.arp = {!arp.may_preempt, arp.priority_level, !arp.preemptable},
          .qci = bearer.qci,
          .maximum_uplink_kbps = rates.maximum.uplink / bits_per_kilobit,
          .maximum_downlink_kbps = rates.maximum.downlink / bits_per_kilobit,
          .guaranteed_uplink_kbps = rates.guaranteed.uplink / bits_per_kilobit,
          .guaranteed_downlink_kbps = rates.guaranteed.downlink / bits_per_kilobit};
}

// A settled rate fits.
gtpv2::Ambr to_gtp(const services::Ambr& ambr) {
  return {static_cast<std::uint32_t>(ambr.uplink / bits_per_kilobit),
          static_cast<std::uint32_t>(ambr.downlink / bits_per_kilobit)};
}

const nas_common::Tft& tft_of(const interworking::Bearer& bearer, Arena& arena) {
  return arena.keep(nas_common::Tft{.operation = nas_common::TftOperation::create,
                                    .packet_filters = bearer.filters});
}

gtpv2::FTeid uplink_f_teid(const EpsBearer& bearer) {
  const fsm::TunnelEndpoint tunnel = bearer.pgw.value_or({});
  return gtpv2::f_teid(gtpv2::InterfaceType::s5_s8_pgw_gtpu, tunnel.address, tunnel.teid);
}

// The two enumerations have the same five values, and unstructured data is non-IP.
gtpv2::PdnType to_pdn_type(nas5gs::PduSessionType type) {
  return static_cast<gtpv2::PdnType>(type);
}

Opt<Ipv6Address> ipv6_address_of(const SessionStep& scope) {
  Opt<Ipv6Address> address = addresses_of(scope.core.pool, scope.session).ipv6_prefix;
  if (address) std::ranges::copy(interface_id, std::span(address->octets).last<8>().begin());
  return address;
}

std::vector<PdnView> describe_connections(const Core& core, const Opt<Supi>& supi) {
  std::vector<PdnView> infos;
  const auto add = [&](std::uint64_t key, SmContextRef id) {
    const Session* session = core.sessions.find(id);
    if (session != nullptr && key == key_of(session->supi, core.pool.get(session->eps)->linked_ebi))
      describe(core, *session, infos);
  };
  if (supi) {
    for (std::uint8_t ebi = 1; ebi <= interworking::max_ebi; ++ebi)
      add(key_of(*supi, ebi), core.by_ebi.get(key_of(*supi, ebi)));
    return infos;
  }
  core.by_ebi.for_each(add);
  std::ranges::sort(infos, {},
                    [](const PdnView& info) { return std::pair(info.supi, info.linked_ebi); });
  return infos;
}

}  // namespace n1n2::smf::detail
