// Which UEs a cell takes: by the core's state, and by their algorithms.
#pragma once

#include <n1n2/security/algorithms.h>

#include "station.h"

namespace n1n2::ran::detail {

inline constexpr std::uint8_t everything_percent = 100;
inline constexpr std::size_t algorithm_bits = 16;

// A repeat of a whole reset would end a connection that began after the first.
template <class Link>
bool takes_connections(const Link& link) {
  return link.state == LinkState::ready && link.reset != decltype(link.reset)::whole;
}

/// Both protocols have these four overload actions. Another bars data and signalling.
template <class Barring, class Action>
Barring barring_for(Action action) {
  switch (action) {
    case Action::reject_non_emergency_mo_dt: return Barring::data;
    case Action::permit_emergency_sessions_and_mobile_terminated_services_only:
      return Barring::all_but_emergency_and_terminating;
    case Action::permit_high_priority_sessions_and_mobile_terminated_services_only:
      return Barring::all_but_priority_and_terminating;
    default: return Barring::data_and_signalling;
  }
}

// §8.7.7.2.
template <class Barring>
bool covers(Barring barring, radio::EstablishmentCause cause) {
  using enum radio::EstablishmentCause;
  switch (barring) {
    case Barring::data: return cause == mo_data || cause == mo_sms;
    case Barring::data_and_signalling:
      return cause == mo_data || cause == mo_sms || cause == mo_signalling;
    case Barring::all_but_emergency_and_terminating:
      return cause != emergency && cause != mt_access;
    case Barring::all_but_priority_and_terminating:
      return cause != high_priority_access && cause != mt_access;
    default: return false;
  }
}

// The factors have none in common with 100. So the percentage is exact over any 100 UEs in a row,
// and over any 100 attempts of one UE, whatever the order in which they come.
template <class Link>
bool bars(const Link& link, fsm::PeerId peer, const radio::Setup& setup) {
  const std::uint64_t lot =
      (std::uint64_t{peer} * 37 + std::uint64_t{setup.connection} * 61) % everything_percent;
  return link.overload && covers(link.overload->barring, setup.cause) &&
         lot < link.overload->percent;
}

/// A bitmap of algorithms, whose highest bit stands for algorithm 1.
inline std::uint16_t bitmap_of(const Bits& bits) {
  const auto octet = [&](std::size_t i) { return i < bits.size_octets() ? bits.octet(i) : 0; };
  return static_cast<std::uint16_t>(octet(0) << 8 | octet(1));
}

/// For an algorithm other than the null one, which has no bit.
template <class Algorithm>
bool has_bit(std::uint16_t bitmap, Algorithm algorithm) {
  const auto number = static_cast<unsigned>(algorithm);
  return number != 0 && number <= algorithm_bits && (bitmap >> (algorithm_bits - number) & 1) != 0;
}

template <class Config>
bool can_cipher(const Config& config, std::uint16_t ciphering) {
  return std::ranges::any_of(config.ciphering, [&](security::CipheringAlgorithm algorithm) {
    return has_bit(ciphering, algorithm);
  });
}

// Every UE has both null algorithms, but null integrity is no fallback (TS 33.501 §5.3.3).
template <class Config>
bool allows_algorithms(const Config& config, std::uint16_t ciphering, std::uint16_t integrity) {
  const auto is_common = [&](security::IntegrityAlgorithm algorithm) {
    return algorithm == security::IntegrityAlgorithm::nia0 ? integrity == 0
                                                           : has_bit(integrity, algorithm);
  };
  return (can_cipher(config, ciphering) ||
          std::ranges::count(config.ciphering, security::CipheringAlgorithm::nea0) != 0) &&
         std::ranges::any_of(config.integrity, is_common);
}

}  // namespace n1n2::ran::detail
