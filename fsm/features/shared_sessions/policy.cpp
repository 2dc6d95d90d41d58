// What the SMF decides for a shared session from its group's policy: what the tunnels do with
// packets, and the group AMBR, of which only a part holds while a gNB is congested.
#include <tuple>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

constexpr std::uint64_t whole = 100;

template <class Shared>
auto treatment_of(Shared& shared) {
  return std::tie(shared.aggregates, shared.tags, shared.locates_in_band, shared.shares_address);
}

// A report of a location must name its member. IPv4 has no flow label.
auto treatment_for(const SharedSession& shared, const SharingPolicy& policy) {
  const bool in_band = policy.locates_in_band && shared.mode == TunnelMode::hop_on;
  return std::tuple(policy.aggregates_packets && shares_uplink(shared),
                    (policy.treats_members_apart && shares_uplink(shared)) || in_band, in_band,
                    policy.shares_address && shared.type == nas5gs::PduSessionType::ipv6);
}

}  // namespace

void lay_out(SharedSession& shared, const Policy& policy) {
  const bool hops_on = shared.prepared && policy.mode == TunnelMode::shared;
  shared.mode = hops_on ? TunnelMode::hop_on : policy.mode;
  treatment_of(shared) = treatment_for(shared, policy.sharing);
}

bool has_layout(const SharedSession& shared, const Policy& policy) {
  const TunnelMode mode = shared.mode == TunnelMode::hop_on ? TunnelMode::shared : shared.mode;
  return mode == policy.mode && treatment_of(shared) == treatment_for(shared, policy.sharing);
}

services::Ambr rate_for(const SharedSession& shared, const Policy& policy) {
  const auto own = std::ranges::find(policy.sharing.rates, shared.id, &SessionRate::shared_id);
  return own != policy.sharing.rates.end() ? own->group_ambr : policy.group_ambr;
}

void grant(const SharedStep& scope, services::Ambr rate) {
  SharedSession& shared = scope.shared;
  const std::uint64_t percent = shared.throttled ? scope.config.congested_percent : whole;
  const auto part_of = [&](std::uint64_t all) { return (all * percent + whole - 1) / whole; };
  shared.granted = rate;
  shared.wanted.group_ambr = {part_of(rate.uplink), part_of(rate.downlink)};
}

bool note_qos_notice(const Scope& scope, SharingSession& member, bool fulfilled) {
  if (scope.config.congested_percent == whole) return false;
  member.congested = !fulfilled;
  group_step(scope, member.group).touch();
  return true;
}

void follow_congestion(const SharedStep& scope) {
  const bool congested =
      std::ranges::any_of(scope.pool().get(scope.shared.members),
                          [&](SmContextRef id) { return scope.records.member(id)->congested; });
  if (std::exchange(scope.shared.throttled, congested) != congested)
    grant(scope, scope.shared.granted);
}

}  // namespace n1n2::groups::sharing
