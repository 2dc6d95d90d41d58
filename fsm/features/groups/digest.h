// FNV-1a, for keys and tags that nobody gains by forging.
#pragma once

#include <cstdint>
#include <string_view>

namespace n1n2::groups::detail {

inline std::uint64_t digest(std::string_view text) {
  constexpr std::uint64_t basis = 0xcbf29ce484222325;
  constexpr std::uint64_t prime = 0x100000001b3;
  std::uint64_t hash = basis;
  for (const char letter : text) hash = (hash ^ static_cast<std::uint8_t>(letter)) * prime;
  return hash;
}

inline std::uint64_t mix(std::uint64_t hash, std::uint64_t number) {
  constexpr std::uint64_t spread = 0x9e3779b97f4a7c15;
  hash = (hash ^ number) * spread;
  return hash ^ hash >> 32;
}

}  // namespace n1n2::groups::detail
