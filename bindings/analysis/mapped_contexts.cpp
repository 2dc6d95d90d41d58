// The context that a UE takes along to the other system (TS 33.501 §8).
//
// Each key depends on a COUNT or an NH that an attempt which the capture lacks may have moved on.
// So a few are derived, and a MAC picks among them.
#include <n1n2/naseps.h>

#include "nas_security.h"

namespace n1n2::analysis::detail {
namespace {

using namespace security;

constexpr std::uint32_t guesses = 4;

const Context* keyed(Ue& ue, System system) {
  const Context* context = ue.security_in(system).current.get();
  return context != nullptr && context->key ? context : nullptr;
}

void map_to_eps(Scene& scene, Direction direction) {
  Ue& ue = *scene.ue;
  Context mapped = {.is_mapped = true};
  if (ue.eps_algorithms) {
    mapped.ciphering = ue.eps_algorithms->ciphering;
    mapped.integrity = ue.eps_algorithms->integrity;
  }
  if (const Context* source = ue.security_in(System::five_gs).current.get()) {
    mapped.ksi = source->ksi;
    // The COUNTs carry on (§8.6.1). The uplink one has just been used; the downlink one is next.
    mapped.counts = {Counts{source->counts[0].next}, Counts{source->counts[1].next}};
    const std::uint32_t count =
        direction == Direction::uplink ? source->counts[0].next - 1 : source->counts[1].next;
    for (std::uint32_t i = 0; source->key && i < guesses; ++i) {
      mapped.guesses.push_back(
          derive_mapped_kasme(scene.keyring.provider(), *source->key, direction, count + i));
    }
  }
  ue.security_in(System::eps) = {.current = std::make_unique<Context>(std::move(mapped))};
}

/// The container's value has a MAC, the algorithms and the key set identifier (TS 24.501
/// §9.11.2.9).
void map_to_5gs_in_handover(Scene& scene, ByteSpan container) {
  constexpr std::size_t value_octets = 8;
  Ue& ue = *scene.ue;
  Context mapped = {.is_mapped = true};
  if (container.size() >= value_octets) {
    const ByteSpan value = container.last(value_octets);
    mapped.ciphering = static_cast<CipheringAlgorithm>(value[4] >> 4);
    mapped.integrity = static_cast<IntegrityAlgorithm>(value[4] & 0x0f);
    mapped.ksi = static_cast<std::uint8_t>(value[5] & 0x07);
  }
  if (const Context* source = keyed(ue, System::eps); source != nullptr && ue.enb_key) {
    Provider& provider = scene.keyring.provider();
    Key256 nh = *ue.enb_key;
    for (std::uint32_t i = 0; i < guesses; ++i) {
      mapped.guesses.push_back(derive_mapped_kamf(provider, *source->key, nh));
      nh = derive_nh(provider, *source->key, nh, System::eps);
    }
  }
  ue.security_in(System::five_gs) = {.current = std::make_unique<Context>(std::move(mapped))};
}

}  // namespace

bool is_idle_move_to_eps(Scene& scene, AnyValue plain) {
  const auto* request = plain.as<naseps::TrackingAreaUpdateRequest>();
  if (request == nullptr || !request->ksi.mapped || scene.ue->nas_system != Opt(System::five_gs))
    return false;
  return !scene.connection()->is_from_handover;
}

void map_idle_to_eps(Scene& scene) { map_to_eps(scene, Direction::uplink); }

std::vector<Key256> kamfs_mapped_when_idle(Scene& scene) {
  std::vector<Key256> keys;
  const Context* source = keyed(*scene.ue, System::eps);
  for (std::uint32_t i = 0; source != nullptr && i < guesses; ++i) {
    keys.push_back(
        derive_mapped_kamf(scene.keyring.provider(), *source->key, source->counts[0].next + i));
  }
  return keys;
}

void follow_handover_keys(Scene& scene, const RadioFacts& facts) {
  Ue& ue = *scene.ue;
  scene.connection()->is_from_handover = true;
  if (ue.nas_system && *ue.nas_system != facts.system) {
    if (facts.system == System::eps) return map_to_eps(scene, Direction::downlink);
    return map_to_5gs_in_handover(scene, facts.security_container);
  }
  // Within 5GS the container may bring a new KAMF, from the downlink COUNT (§6.9.2.3.3).
  Context* context = ue.security_in(System::five_gs).current.get();
  if (facts.security_container.empty() || context == nullptr) return;
  Context changed;
  if (context->key)
    changed.guesses = {*context->key,
                       derive_kamf_prime(scene.keyring.provider(), *context->key,
                                         Direction::downlink, context->counts[1].next)};
  *context = std::move(changed);
}

}  // namespace n1n2::analysis::detail
