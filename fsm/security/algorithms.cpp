#include <algorithm>

#include <n1n2/security/algorithms.h>
#include <n1n2/security/provider.h>

namespace n1n2::security {

std::string_view to_string(CipheringAlgorithm algorithm) {
  switch (algorithm) {
    case CipheringAlgorithm::nea0: return "nea0";
    case CipheringAlgorithm::nea1: return "nea1";
    case CipheringAlgorithm::nea2: return "nea2";
    case CipheringAlgorithm::nea3: return "nea3";
  }
  return "unknown";
}

std::string_view to_string(IntegrityAlgorithm algorithm) {
  switch (algorithm) {
    case IntegrityAlgorithm::nia0: return "nia0";
    case IntegrityAlgorithm::nia1: return "nia1";
    case IntegrityAlgorithm::nia2: return "nia2";
    case IntegrityAlgorithm::nia3: return "nia3";
  }
  return "unknown";
}

Capability capability_of(const Provider& provider) {
  Capability capability;
  for (std::uint8_t index = 0; index < 8; ++index) {
    const auto bit = static_cast<std::uint8_t>(0x80 >> index);
    if (provider.supports(CipheringAlgorithm{index})) capability.ciphering |= bit;
    if (provider.supports(IntegrityAlgorithm{index})) capability.integrity |= bit;
  }
  return capability;
}

Result<Algorithms> select_algorithms(const Provider& provider,
                                     std::span<const CipheringAlgorithm> ciphering_preference,
                                     std::span<const IntegrityAlgorithm> integrity_preference,
                                     Capability ue) {
  const auto common = [&](auto algorithm) {
    return ue.has(algorithm) && provider.supports(algorithm);
  };
  const auto ciphering = std::ranges::find_if(ciphering_preference, common);
  if (ciphering == ciphering_preference.end()) {
    return Error(ErrorCode::not_found, "the UE has no acceptable ciphering algorithm");
  }
  // NIA0 is only for unauthenticated emergency service (TS 33.501 §5.5.2).
  const auto integrity = std::ranges::find_if(integrity_preference, [&](auto algorithm) {
    return algorithm != IntegrityAlgorithm::nia0 && common(algorithm);
  });
  if (integrity == integrity_preference.end()) {
    return Error(ErrorCode::not_found, "the UE has no acceptable integrity algorithm");
  }
  return Algorithms{*ciphering, *integrity};
}

}  // namespace n1n2::security
