// The UE's keys in a move between the systems. Clauses are those of TS 33.501.
//
// It holds one context at a time, and maps it each time that it moves: it keeps no native 5G
// context while it is in EPS.
#include <n1n2/security/mapped.h>

#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using security::NasContext;
using security::System;

MutableBytes room_for(UeStep& scope, Bytes plain) {
  return scope.step.scratch(plain.size() + security::security_header_octets);
}

/// With the algorithms that the AMF has chosen for EPS (§6.7.2). None if it has chosen none.
Opt<NasContext> map_to_eps(UeStep& scope, const NasContext& five_gs, security::Direction direction,
                           std::uint32_t count) {
  const Opt<nas5gs::EpsSecurityAlgorithms>& chosen = scope.ue.security.eps_algorithms;
  NasContext mapped = security::map_to_eps(scope.step.crypto, five_gs, direction, count);
  if (!chosen || !security::set_algorithms(scope.step.crypto, mapped, to_algorithms(*chosen)))
    return {};
  return mapped;
}

// §8.3.2 step 8.
Opt<NasContext> map_for_enb(UeStep& scope, Bytes container) {
  const auto parameters = decode<nas5gs::N1ModeToS1ModeContainer>(container, scope.step.arena);
  if (!parameters) return {};
  NasContext five_gs = *scope.ue.security.current;
  const std::uint32_t count =
      security::estimate_count(five_gs.next_downlink_count, parameters->sequence_number);
  if (count > security::max_nas_count) return {};
  five_gs.next_downlink_count = count + 1;
  return map_to_eps(scope, five_gs, security::Direction::downlink, count);
}

// §8.4.2 step 8.
Opt<NasContext> map_for_gnb(UeStep& scope, Bytes container) {
  security::Provider& crypto = scope.step.crypto;
  const Security& keys = scope.ue.security;
  const auto parameters = decode<nas5gs::S1ModeToN1ModeContainer>(container, scope.step.arena);
  if (!parameters) return {};
  const auto [ciphering, integrity] = parameters->algorithms;
  const nas5gs::UeSecurityCapability& capability = *scope.config.security_capability;
  RadioKeys chain = *keys.exchange.radio;
  advance_chain(crypto, *keys.current, chain, parameters->next_hop_chaining_count);
  NasContext mapped = security::map_to_5gs(crypto, *keys.current, chain.nh);
  mapped.ksi = parameters->ng_ksi.value;
  if (!supports(capability, ciphering) || !supports(capability, integrity) ||
      !security::set_algorithms(crypto, mapped, to_algorithms(parameters->algorithms))) {
    return {};
  }
  const Result<security::Mac> mac = security::container_mac(crypto, mapped, container);
  return mac && security::equal_in_constant_time(*mac, parameters->mac) ? mapped
                                                                        : Opt<NasContext>();
}

nas5gs::EpsSecurityAlgorithms algorithms_of(const NasContext& eps) {
  return {static_cast<std::uint8_t>(eps.ciphering), static_cast<std::uint8_t>(eps.integrity)};
}

}  // namespace

// §8.2.
Bytes proof_for_mme(UeStep& scope) {
  Origin& origin = *scope.eps().origin;
  const Bytes plain = scope.step.encode(
      scope.party(), naseps::TrackingAreaUpdateRequest{
                         .ksi = {origin.mapped, origin.keys.ksi},
                         .old_guti = naseps::to_eps_guti(scope.ue.registration.guti.value_or({}))});
  origin.proof_count = origin.keys.next_uplink_count;
  scope.ue.security.eps_algorithms = algorithms_of(origin.keys);
  return security::protect(scope.step.crypto, origin.keys, security::HeaderType::integrity, plain,
                           room_for(scope, plain))
      .value_or({});
}

Opt<NasContext> context_mapped_from_eps(UeStep& scope) {
  if (scope.device.move() != MoveState::leaving) return {};
  const Origin& origin = *scope.eps().origin;
  if (!origin.proof_count) return {};
  return security::map_to_5gs(scope.step.crypto, origin.keys, *origin.proof_count);
}

// §8.5.2.
void send_under_5g_keys(UeStep& scope, Bytes plain) {
  if (!begin_request(scope, plain)) return;
  Security& keys = scope.ue.security;
  NasContext& five_gs = scope.eps().origin->keys;
  const std::uint32_t count = five_gs.next_uplink_count;
  const Result<Bytes> wire =
      security::protect_in_eps(scope.step.crypto, five_gs, plain, room_for(scope, plain));
  if (!wire) return scope.discard(wire.error().message());
  keys.current = map_to_eps(scope, five_gs, security::Direction::uplink, count);
  keys.mapped = keys.current.has_value();
  keys.exchange = {.initial_count = count, .kgnb_count = count};
  scope.step.raise(
      Connect{establishment_cause(scope, radio::EstablishmentCause::mo_signalling), *wire});
}

bool map_keys_in_handover(UeStep& scope, Bytes container) {
  security::Provider& crypto = scope.step.crypto;
  Security& keys = scope.ue.security;
  if (!keys.current || !keys.exchange.radio) return false;
  const Opt<NasContext> mapped =
      scope.in_eps() ? map_for_gnb(scope, container) : map_for_enb(scope, container);
  if (!mapped) return false;
  if (scope.in_eps()) keys.eps_algorithms = algorithms_of(*keys.current);
  const security::Key256 first =
      mapped->system == System::eps
          ? security::derive_kenb(crypto, mapped->key, security::handover_count)
          : security::derive_kgnb(crypto, mapped->key, security::handover_count);
  keys.current = mapped;
  keys.mapped = true;
  keys.partial.reset();
  keys.exchange = {.radio = RadioKeys{.kgnb = first, .nh = first}};
  return true;
}

}  // namespace n1n2::ue::detail
