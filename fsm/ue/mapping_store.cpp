// The QoS flows that a PDN connection would have in 5GS, as the UE keeps them in EPS.
#include <algorithm>

#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

/// In the store a mapping has all its parts, whatever the UE may send.
constexpr interworking::Carriers in_store = {.enabled = true};

interworking::Rates to_rates(const BitRates& rates) { return {rates.uplink, rates.downlink}; }

Opt<interworking::GuaranteedRates> to_rates(const Opt<BitRates>& guaranteed,
                                            const Opt<BitRates>& maximum) {
  if (!guaranteed || !maximum) return {};
  return interworking::GuaranteedRates{to_rates(*guaranteed), to_rates(*maximum)};
}

Opt<std::uint8_t> proposed_id(const UeStep& scope, const EstablishSession& wish) {
  return scope.config.interworking->proposes_session_id ? wish.id : Opt<std::uint8_t>();
}

}  // namespace

Mapping stored_mapping(const Pool& pool, const SessionContext& session, Arena& arena) {
  if (session.mapping.empty()) return {};
  return interworking::read_context(arena.copy(pool.get(session.mapping)), in_store, arena)
      .value_or({});
}

Mapping present_mapping(const Device& device, const SessionContext& session, Arena& arena) {
  const Grant& grant = session.grant;
  Mapping mapping = {.session = interworking::SessionData{
                         session.request.id, to_rates(grant.ambr),
                         static_cast<std::uint8_t>(grant.ssc_mode), grant.slice.value_or({}),
                         device.context.connection.cell.value_or({}).tai.plmn}};
  Session summary;
  describe_qos(device.pool, grant, summary, arena);
  for (const QosFlow& flow : summary.qos_flows) {
    mapping.flows.append(arena, {flow.qfi, flow.eps_bearer_id.value_or(0), flow.five_qi,
                                 to_rates(flow.guaranteed, flow.maximum)});
  }
  for (const nas5gs::QosRule& rule : stored_rules(device.pool, grant, arena)) {
    const std::uint8_t qfi = rule.flow->qfi;
    mapping.rules.append(arena,
                         {rule.id, qfi, *rule.precedence, rule.is_default, rule.packet_filters});
    if (interworking::find_by_qfi(mapping, qfi) == nullptr)
      mapping.flows.append(arena, {.qfi = qfi, .five_qi = qfi});
  }
  std::ranges::sort(mapping.flows.edit(arena), {}, &interworking::Flow::qfi);
  std::ranges::sort(mapping.rules.edit(arena), {}, &interworking::Rule::id);
  return mapping;
}

Status store_mapping(UeStep& scope, SessionContext& session, const Mapping& mapping) {
  const Result<Bytes> bytes = mapping.session
                                  ? interworking::write_context(mapping, in_store, scope.step.arena)
                                  : Result<Bytes>(Bytes());
  if (!bytes) return bytes.error();
  scope.device.pool.assign(session.mapping, *bytes);
  return {};
}

std::uint8_t pdu_session_id_of(UeStep& scope, const SessionContext& session) {
  const Mapping mapping = stored_mapping(scope.device.pool, session, scope.step.arena);
  if (mapping.session) return mapping.session->pdu_session_id;
  const std::uint8_t id = session.request.id;
  return proposed_id(scope, session.request)
      .value_or(scope.device.default_bearer_of(id).value_or(id));
}

void add_wishes(UeStep& scope, const EstablishSession& wish, List<naseps::UplinkPcoItem>& items) {
  const Interworking& settings = *scope.config.interworking;
  interworking::Wishes wishes = {.pdu_session_id = proposed_id(scope, wish),
                                 .long_containers = settings.long_containers,
                                 .transferable = wish.transferable,
                                 .eligibility_ssc_mode = wish.eligibility_ssc_mode};
  if (wish.ssc_mode) wishes.requested_ssc_mode = static_cast<std::uint8_t>(*wish.ssc_mode);
  Arena& arena = scope.step.arena;
  for (const auto& item : interworking::write_wishes(wishes, settings.carriers, arena))
    items.append(arena, item);
}

// A faulty mapping does not keep the bearer from working in EPS (TS 24.501 §6.1.4.1).
Opt<Encoded<naseps::UplinkPco>> take_mapping(SessionStep& scope, const BearerContext& bearer,
                                             const Opt<Encoded<naseps::DownlinkPco>>& options) {
  if (!scope.config.interworking || !options) return {};
  Arena& arena = scope.step.arena;
  const Pool& pool = scope.device.pool;
  const auto pco = decode(*options, arena);
  if (!pco) return {};
  interworking::Reading reading = interworking::read_mapping(
      *pco, stored_mapping(pool, scope.context, arena),
      {.ebi = bearer.id,
       .is_default = bearer.is_default,
       .qci = bearer.qci,
       .gbr = to_rates(bearer.guaranteed, bearer.maximum),
       .filters = stored_filters(pool, bearer, arena)},
      proposed_id(scope, scope.context.request), scope.config.interworking->carriers, arena);
  if (!reading.cause && !store_mapping(scope, scope.context, reading.mapping))
    reading.cause = nas5gs::SmCause::insufficient_resources;
  if (const auto& data = reading.mapping.session; data && !reading.cause)
    scope.context.grant.ssc_mode = static_cast<nas5gs::SscMode>(data->ssc_mode & max_ssc_value);
  if (!reading.cause) return {};
  scope.step.emit(MappingRefused{bearer.id, *reading.cause});
  return Encoded<naseps::UplinkPco>(arena.keep(
      naseps::UplinkPco{.items = arena.list({naseps::UplinkPcoItem::sm_cause(*reading.cause)})}));
}

void trim_mapping(UeStep& scope, SessionContext& session) {
  Pool& pool = scope.device.pool;
  Arena& arena = scope.step.arena;
  const interworking::EbiSet left = to_ebis(scope.device.eps_bearers_of(session.request.id));
  const Mapping trimmed =
      interworking::keep_bearers(stored_mapping(pool, session, arena), left, arena);
  if (!store_mapping(scope, session, trimmed)) pool.free(session.mapping);
}

}  // namespace n1n2::ue::detail
