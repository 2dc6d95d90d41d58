// 5G-AKA (TS 33.501 §6.1.3.2) and EPS-AKA (TS 33.401 §6.1) for the home network, the serving
// network and the UE. One subscriber's sequence numbers serve both.
//
// The caller stores the sequence numbers and draws RAND. Nothing is kept between calls.
//
//   const HomeVector vector = make_vector(provider, credentials, sqn, rand, name);      // UDM
//   const ResStar hxres_star = hash_res_star(provider, rand, vector.xres_star);         // AUSF
//   auto answer = answer_challenge(provider, credentials, usim, rand, vector.autn, name);  // UE
//   if (matches_hxres_star(provider, rand, answer.res_star, hxres_star)) confirm();     // AMF
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core/result.h>
#include <n1n2/security/keys.h>
#include <n1n2/security/milenage.h>
#include <n1n2/security/provider.h>
#include <n1n2/security/types.h>

namespace n1n2::security {

/// An SQN is a counter, SEQ, and then an index, IND, of five bits (TS 33.102 Annex C).
inline constexpr unsigned sqn_index_bits = 5;
inline constexpr std::size_t sqn_slots = std::size_t{1} << sqn_index_bits;
/// The furthest that SEQ may jump, so that nobody can drive a USIM to the end of its numbers.
inline constexpr std::uint64_t max_seq_step = std::uint64_t{1} << 28;

/// The bit of AUTN's management field that marks a vector as made for EPS or 5G.
inline constexpr std::uint16_t separation_bit = 0x8000;

// The home network.

struct HomeVector {
  Rand rand{};
  Autn autn{};
  ResStar xres_star{};
  Key256 kausf{};
};

/// The SQN to use after `last`: SEQ and IND both step. Fails rather than wrap.
Result<Sqn> next_sqn(Sqn last);

/// Always sets the separation bit. `sqn` is at most `max_sqn`.
HomeVector make_vector(Provider& provider, const Credentials& credentials, Sqn sqn,
                       const Rand& rand, const ServingNetworkName& name,
                       std::uint16_t management_field = separation_bit);

struct EpsVector {
  Rand rand{};
  Autn autn{};
  Res xres{};
  Key256 kasme{};
};

/// As `make_vector`. The MME compares RES with XRES by `equal_in_constant_time`.
EpsVector make_eps_vector(Provider& provider, const Credentials& credentials, Sqn sqn,
                          const Rand& rand, const Plmn& serving_network,
                          std::uint16_t management_field = separation_bit);

/// Verifies the AUTS that answered `rand`, and returns what to store in place of `last`: the
/// USIM's highest SQN, or `last` itself if the USIM will accept its successor (TS 33.102 §6.3.5).
Result<Sqn> resynchronise(Provider& provider, const Credentials& credentials, Sqn last,
                          const Rand& rand, const Auts& auts);

// The serving network. The home network then compares RES* with XRES* by equal_in_constant_time.

/// HXRES* from XRES*, or HRES* from RES* (TS 33.501 §A.5).
ResStar hash_res_star(Provider& provider, const Rand& rand, const ResStar& res_star);

/// `res_star` is as the UE sent it, of any length.
[[nodiscard]] bool matches_hxres_star(Provider& provider, const Rand& rand, ByteSpan res_star,
                                      const ResStar& hxres_star);

// The USIM and the mobile equipment.

/// The sequence numbers that a USIM has accepted. A blank one accepts any first challenge.
struct SqnState {
  Sqn highest{};
  std::uint32_t used_slots{};     ///< Bit IND is set once that slot holds a number.
  Octets<6 * sqn_slots> slots{};  ///< For each IND the last SEQ, in six octets, high one first.

  friend constexpr bool operator==(const SqnState&, const SqnState&) = default;
};

/// A USIM that has used up every SEQ as far as that of `highest`.
SqnState sqn_state_at(Sqn highest);

/// Each failure has the value of its 5GMM and EMM cause (TS 24.501 §5.4.1.3.6).
enum class Verdict : std::uint8_t {
  accepted = 0,
  mac_failure = 20,
  synch_failure = 21,
  no_separation_bit = 26,  ///< "Non-5G" or "non-EPS authentication unacceptable".
};

struct ChallengeAnswer {
  Verdict verdict = Verdict::mac_failure;
  ResStar res_star{};  ///< When accepted.
  Key256 kausf{};      ///< When accepted.
  Auts auts{};         ///< After a synch failure.
};

/// Changes `state` only when it accepts. The same challenge is then stale, so a UE keeps RAND and
/// RES* to answer a retransmission (TS 24.501 §5.4.1.3.3).
[[nodiscard]] ChallengeAnswer answer_challenge(Provider& provider, const Credentials& credentials,
                                               SqnState& state, const Rand& rand, const Autn& autn,
                                               const ServingNetworkName& name);

struct EpsChallengeAnswer {
  Verdict verdict = Verdict::mac_failure;
  Res res{};       ///< When accepted.
  Key256 kasme{};  ///< When accepted.
  Auts auts{};     ///< After a synch failure.
};

/// As `answer_challenge`.
[[nodiscard]] EpsChallengeAnswer answer_eps_challenge(Provider& provider,
                                                      const Credentials& credentials,
                                                      SqnState& state, const Rand& rand,
                                                      const Autn& autn,
                                                      const Plmn& serving_network);

}  // namespace n1n2::security
