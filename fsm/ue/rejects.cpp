// What a 5GMM or an EMM cause takes from the UE: its USIM, a PLMN or a tracking area.
//
// Anybody can send a reject without integrity protection. The UE obeys one only until T3247
// expires, and for good only after several (TS 24.501 §5.3.20.2).
#include <algorithm>

#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;
using nas5gs::MmCause;

/// Of each list. The oldest entry makes room for a new one (§5.3.13).
constexpr std::size_t max_entries = 40;

template <class T>
T& append(Pool& pool, Pooled<T>& list, const T& entry) {
  if (list.size == max_entries) pool.erase(list, 0);
  return pool.push_back(list, entry);
}

template <class T>
void erase_provisional(Pool& pool, Pooled<T>& list) {
  for (std::size_t i = list.size; i-- > 0;) {
    if (pool.get(list)[i].provisional) pool.erase(list, i);
  }
}

/// From the given length to twice that, so that the UEs of a cell do not return together.
fsm::Duration spread(const UeStep& scope, unsigned shortest_minutes) {
  const unsigned shortest_seconds = shortest_minutes * 60;
  const std::string_view digits = scope.config.supi.digits();
  const Octets<1> occasion = {static_cast<std::uint8_t>(scope.ue.connection.number)};
  const security::Digest digest = scope.step.crypto.sha256(
      {ByteSpan(reinterpret_cast<const std::uint8_t*>(digits.data()), digits.size()), occasion});
  const unsigned draw = digest[0] * 256U + digest[1];
  return fsm::seconds(shortest_seconds + (draw * shortest_seconds >> 16));
}

void start_t3247(UeStep& scope) {
  fsm::Timer& timer = scope.ue.restrictions.t3247;
  if (!timer.running) scope.start(timer, spread(scope, 30));
}

void forbid_area(UeStep& scope) {
  const Tai tai = scope.ue.connection.cell->tai;
  append(scope.device.pool, scope.ue.restrictions.areas,
         {tai, !scope.verified, scope.device.system()});
  SmallList<Tai, 16>& area = scope.ue.registration.area;
  if (in_area(scope.ue.registration, tai)) area.erase(std::ranges::find(area, tai) - area.begin());
}

/// Counts an unprotected reject. False once there have been too many to doubt.
bool give_benefit_of_doubt(const UeStep& scope, std::uint8_t& counter) {
  if (scope.verified || counter >= scope.config.max_unprotected_rejects) return false;
  ++counter;
  return true;
}

void forbid_plmn(UeStep& scope, Opt<security::System> only_in = {}) {
  Pool& pool = scope.device.pool;
  Restrictions& restrictions = scope.ue.restrictions;
  const Plmn plmn = scope.ue.connection.cell->tai.plmn;
  bool provisional = false;
  if (!scope.verified) {
    const auto counters = pool.get(restrictions.plmn_attempts);
    const auto known = std::ranges::find(counters, plmn, &PlmnAttempts::plmn);
    PlmnAttempts& attempts =
        known != counters.end() ? *known : append(pool, restrictions.plmn_attempts, {.plmn = plmn});
    provisional = give_benefit_of_doubt(scope, attempts.count);
  }
  append(pool, restrictions.plmns, {plmn, provisional, only_in});
}

RegistrationState distrust_usim(UeStep& scope) {
  forget_identity(scope.ue);
  if (give_benefit_of_doubt(scope, scope.ue.restrictions.usim_attempts)) {
    forbid_area(scope);
    return deregister(scope, attempting);
  }
  scope.ue.restrictions.usim_invalid = true;
  return deregister(scope, deregistered);
}

}  // namespace

bool is_forbidden(const Device& device, const Tai& tai) {
  const Restrictions& lists = device.context.restrictions;
  const security::System system = device.system();
  for (const ForbiddenArea& area : device.pool.get(lists.areas)) {
    if (area.tai == tai && area.system == system) return true;
  }
  return std::ranges::any_of(device.pool.get(lists.plmns), [&](const ForbiddenPlmn& entry) {
    return entry.plmn == tai.plmn && entry.only_in.value_or(system) == system;
  });
}

// TS 24.301 §5.5.1.2.5, §5.5.3.2.5, §5.6.1.5. A number that only 5GMM has counts as #111
// (§9.9.3.9).
MmCause effect_of(const UeStep& scope, MmCause cause) {
  using enum naseps::EmmCause;
  if (!scope.in_eps()) return cause;
  switch (static_cast<naseps::EmmCause>(cause)) {
    case eps_services_and_non_eps_services_not_allowed: return MmCause::services_not_allowed;
    case requested_service_option_not_authorized_in_this_plmn: return MmCause::plmn_not_allowed;
    case eps_services_not_allowed_in_this_plmn:
    case severe_network_failure: return MmCause::n1_mode_not_allowed;
    case no_eps_bearer_context_activated: return MmCause::implicitly_deregistered;
    default: break;
  }
  const bool only_5gmm =
      cause == MmCause::n1_mode_not_allowed || cause == MmCause::serving_network_not_authorized;
  return only_5gmm ? MmCause::protocol_error_unspecified : cause;
}

// An unprotected value is not trusted: the UE takes one from the default range of 15 to 30
// minutes (§5.5.1.2.5).
bool back_off(UeStep& scope, MmCause cause, const Opt<nas5gs::GprsTimer>& t3346) {
  const fsm::Duration length = length_of(t3346).value_or({});
  if (cause != MmCause::congestion || length == fsm::Duration::zero()) return false;
  scope.start(scope.ue.registration.t3346, scope.verified ? length : spread(scope, 15));
  return true;
}

// §5.5.1.2.5, §5.5.1.3.5, §5.5.2.3.2, §5.6.1.5.
Opt<RegistrationState> obey_restriction(UeStep& scope, MmCause cause, bool updating) {
  const bool at_home = scope.ue.connection.cell->tai.plmn == scope.config.suci.home_plmn;
  bool keeps_identity = false;
  switch (effect_of(scope, cause)) {
    case MmCause::illegal_ue:
    case MmCause::illegal_me:
    case MmCause::services_not_allowed:
      if (!scope.verified) start_t3247(scope);
      return distrust_usim(scope);
    case MmCause::plmn_not_allowed:
    case MmCause::serving_network_not_authorized:
      at_home && !scope.verified ? forbid_area(scope) : forbid_plmn(scope);
      break;
    case MmCause::n1_mode_not_allowed:
      keeps_identity = updating && !scope.in_eps();
      forbid_plmn(scope, scope.device.system());
      break;
    case MmCause::roaming_not_allowed_in_this_tracking_area:
    case MmCause::no_suitable_cells_in_tracking_area: keeps_identity = updating; [[fallthrough]];
    case MmCause::tracking_area_not_allowed: forbid_area(scope); break;
    default: return {};
  }
  if (!scope.verified) start_t3247(scope);
  reset_attempts(scope.ue.registration);
  if (keeps_identity && !scope.ue.registration.emergency) return attempting_update;
  forget_identity(scope.ue);
  return deregister(scope, attempting);
}

// §5.5.1.2.4, §5.5.1.3.4.
void reset_reject_counters(UeStep& scope) {
  Restrictions& restrictions = scope.ue.restrictions;
  restrictions.usim_attempts = 0;
  for (PlmnAttempts& attempts : scope.device.pool.get(restrictions.plmn_attempts)) {
    if (attempts.plmn == scope.ue.connection.cell->tai.plmn) attempts.count = 0;
  }
}

void lift_provisional_restrictions(UeStep& scope) {
  erase_provisional(scope.device.pool, scope.ue.restrictions.areas);
  erase_provisional(scope.device.pool, scope.ue.restrictions.plmns);
}

void lift_all_restrictions(UeStep& scope) {
  Restrictions& restrictions = scope.ue.restrictions;
  scope.device.pool.free(restrictions.areas);
  scope.device.pool.free(restrictions.plmns);
  restrictions.usim_invalid = false;
  restrictions.t3247.stop();
}

}  // namespace n1n2::ue::detail
