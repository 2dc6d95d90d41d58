// The UE's list of EPS bearer contexts, and what follows from it.
#include <algorithm>

#include <n1n2/reflect/algorithms.h>

#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

BitRates to_rates(const naseps::BitRates& rates) { return {rates.uplink, rates.downlink}; }

/// The sessions whose default bearer has a radio bearer.
SessionSet sessions_on_air(const Device& device, const SessionSet& radio_bearers) {
  SessionSet sessions;
  for (const BearerContext& bearer : device.eps_bearers()) {
    if (bearer.is_default && radio_bearers.contains(bearer.id)) sessions.insert(bearer.session);
  }
  return sessions;
}

}  // namespace

std::span<const BearerContext> Device::eps_bearers() const {
  return context.eps ? pool.get(pool.get(context.eps)->bearers) : std::span<const BearerContext>();
}

SessionSet Device::eps_bearer_status() const {
  SessionSet ids;
  for (const BearerContext& bearer : eps_bearers()) ids.insert(bearer.id);
  return ids;
}

SessionSet Device::eps_bearers_of(std::uint8_t session) const {
  SessionSet ids;
  for (const BearerContext& bearer : eps_bearers()) {
    if (bearer.session == session) ids.insert(bearer.id);
  }
  return ids;
}

Opt<std::uint8_t> Device::default_bearer_of(std::uint8_t session) const {
  for (const BearerContext& bearer : eps_bearers()) {
    if (bearer.session == session && bearer.is_default) return bearer.id;
  }
  return {};
}

BearerContext* find_bearer(Device& device, std::uint8_t id) {
  if (!device.context.eps) return nullptr;
  const auto bearers = device.pool.get(device.pool.get(device.context.eps)->bearers);
  const auto found = std::ranges::find(bearers, id, &BearerContext::id);
  return found != bearers.end() ? &*found : nullptr;
}

BearerContext& add_bearer(UeStep& scope, const BearerContext& bearer) {
  deactivate_bearer(scope, bearer.id);
  Pool& pool = scope.device.pool;
  pool.push_back(scope.eps().bearers, bearer);
  std::ranges::sort(pool.get(scope.eps().bearers), {}, &BearerContext::id);
  return *find_bearer(scope.device, bearer.id);
}

// The rates of a bearer that has no guaranteed one are ignored (§9.9.4.3).
void take_bearer_qos(BearerContext& bearer, const naseps::EpsQos& qos,
                     const Opt<naseps::ExtendedEpsQos>& extended) {
  bearer.qci = qos.qci;
  bearer.guaranteed = bearer.maximum = {};
  const Result<naseps::BearerBitRates> rates = naseps::to_bit_rates(qos, extended);
  if (!rates || *rates == naseps::BearerBitRates()) return;
  bearer.guaranteed = to_rates(rates->guaranteed);
  bearer.maximum = to_rates(rates->maximum);
}

void take_apn_ambr(BitRates& rates, const Opt<naseps::ApnAmbr>& ambr,
                   const Opt<naseps::ExtendedApnAmbr>& extended) {
  if (!ambr) return;
  const Result<naseps::BitRates> given = naseps::to_bit_rates(*ambr, extended);
  rates = given ? to_rates(*given) : BitRates{UINT64_MAX, UINT64_MAX};
}

EpsBearer describe(const Pool& pool, const BearerContext& bearer, Arena& arena) {
  EpsBearer summary = {.id = bearer.id,
                       .session = bearer.session,
                       .is_default = bearer.is_default,
                       .qci = bearer.qci,
                       .guaranteed = bearer.guaranteed,
                       .maximum = bearer.maximum};
  for (const naseps::TftPacketFilter& filter : stored_filters(pool, bearer, arena))
    (void)summary.packet_filter_ids.push_back(filter.id);
  return summary;
}

// A context that is only mapped is not active.
void report_bearer(UeStep& scope, BearerChange change, const BearerContext& bearer) {
  if (find_session(scope.device, bearer.session)->access != Access::eps) return;
  scope.step.emit(EpsBearerChanged{change, describe(scope.device.pool, bearer, scope.step.arena)});
}

void erase_bearer(UeStep& scope, std::uint8_t id) {
  Pool& pool = scope.device.pool;
  Pooled<BearerContext>& bearers = scope.eps().bearers;
  BearerContext* bearer = find_bearer(scope.device, id);
  SessionContext& session = *find_session(scope.device, bearer->session);
  report_bearer(scope, BearerChange::deactivated, *bearer);
  reflect::release(*bearer, pool);
  pool.erase(bearers, bearer - pool.get(bearers).data());
  if (!session.mapping.empty()) trim_mapping(scope, session);
}

void drop_eps_bearers(UeStep& scope, std::uint8_t session) {
  for (const std::uint8_t id : scope.device.eps_bearers_of(session)) erase_bearer(scope, id);
}

void deactivate_bearer(UeStep& scope, std::uint8_t id, EndSession end) {
  const BearerContext* bearer = find_bearer(scope.device, id);
  if (bearer == nullptr) return;
  if (!bearer->is_default) return erase_bearer(scope, id);
  end.id = bearer->session;
  drop_eps_bearers(scope, end.id);
  scope.step.raise(end);
}

void deactivate_bearers(UeStep& scope, const SessionSet& ids) {
  for (const std::uint8_t id : ids) deactivate_bearer(scope, id);
}

// A UE with a user plane has a radio bearer for every context, and a UE that is attached has a PDN
// connection (§6.4.4.6).
void review_eps_bearers(UeStep& scope) {
  const Device& device = scope.device;
  const SessionSet on_air = scope.eps().radio_bearers;
  if (!on_air.empty()) deactivate_bearers(scope, device.eps_bearer_status() - on_air);
  run_signals(scope);
  set_bearers(scope, sessions_on_air(device, on_air));
  if (device.eps_bearers().empty() && scope.ue.deregistration.state == DeregistrationState::idle)
    run_procedures(scope, fsm::trigger(LastConnectionLost{}));
}

}  // namespace n1n2::ue::detail
