// The ciphering and integrity algorithms, and how a network chooses among them. Plain values.
//
//   const CipheringAlgorithm ciphering[] = {CipheringAlgorithm::nea2, CipheringAlgorithm::nea0};
//   const IntegrityAlgorithm integrity[] = {IntegrityAlgorithm::nia2};
//   auto chosen = select_algorithms(provider, ciphering, integrity,
//                                   {.ciphering = 0xf0, .integrity = 0x70});
//   if (!chosen) return reject_registration();
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include <n1n2/core/result.h>

namespace n1n2::security {

class Provider;

/// The identifiers of TS 33.501 §5.11.1: null, SNOW 3G, AES and ZUC. EPS numbers them alike.
enum class CipheringAlgorithm : std::uint8_t { nea0, nea1, nea2, nea3 };
enum class IntegrityAlgorithm : std::uint8_t { nia0, nia1, nia2, nia3 };

std::string_view to_string(CipheringAlgorithm algorithm);  ///< "nea2"
std::string_view to_string(IntegrityAlgorithm algorithm);  ///< "nia2"

struct Algorithms {
  CipheringAlgorithm ciphering{};
  IntegrityAlgorithm integrity{};

  friend constexpr bool operator==(const Algorithms&, const Algorithms&) = default;
};

/// The first two octets of a UE security capability, in which the top bit is algorithm 0
/// (TS 24.501 §9.11.3.54). It is for choosing; a Security Mode Command replays the IE itself.
struct Capability {
  std::uint8_t ciphering{};
  std::uint8_t integrity{};

  constexpr bool has(CipheringAlgorithm algorithm) const {
    return has_bit(ciphering, static_cast<unsigned>(algorithm));
  }
  constexpr bool has(IntegrityAlgorithm algorithm) const {
    return has_bit(integrity, static_cast<unsigned>(algorithm));
  }

  friend constexpr bool operator==(const Capability&, const Capability&) = default;

 private:
  static constexpr bool has_bit(std::uint8_t bitmap, unsigned index) {
    return index < 8 && (bitmap & (0x80U >> index)) != 0;
  }
};

/// All that `provider` supports, for a UE to announce.
Capability capability_of(const Provider& provider);

/// The orders of preference of a network that is given none.
inline constexpr CipheringAlgorithm default_ciphering[] = {
    CipheringAlgorithm::nea2, CipheringAlgorithm::nea1, CipheringAlgorithm::nea3,
    CipheringAlgorithm::nea0};
inline constexpr IntegrityAlgorithm default_integrity[] = {
    IntegrityAlgorithm::nia2, IntegrityAlgorithm::nia1, IntegrityAlgorithm::nia3};

/// The first of each list that both the UE and `provider` support (TS 33.501 §6.7.1.1), or
/// `not_found`. NIA0 is never chosen, even when listed: see `make_emergency_context`.
Result<Algorithms> select_algorithms(const Provider& provider,
                                     std::span<const CipheringAlgorithm> ciphering_preference,
                                     std::span<const IntegrityAlgorithm> integrity_preference,
                                     Capability ue);

}  // namespace n1n2::security
