#include <algorithm>
#include <cassert>

#include <n1n2/security/aka.h>

#include "octets.h"

namespace n1n2::security {
namespace {

using detail::big_endian;
using detail::join;
using detail::number_of;
using detail::slice;
using detail::sqn_octets;

/// AUTS does not carry the management field, so MAC-S takes zeros for it (TS 33.102 §6.3.3).
constexpr std::uint16_t resynchronisation_field = 0;

std::uint64_t seq_of(Sqn sqn) { return sqn >> sqn_index_bits; }
std::size_t index_of(Sqn sqn) { return sqn % sqn_slots; }

bool is_within_step(Sqn sqn, Sqn highest) { return seq_of(sqn) <= seq_of(highest) + max_seq_step; }

// One slot for each IND lets vectors that went to different nodes arrive out of order
// (TS 33.102 §C.2.2).
bool is_fresh(const SqnState& state, Sqn sqn) {
  if (state.used_slots == 0) return true;
  if (!is_within_step(sqn, state.highest)) return false;
  const std::size_t index = index_of(sqn);
  return (state.used_slots >> index & 1) == 0 ||
         seq_of(sqn) > number_of(slice<sqn_octets>(state.slots, index * sqn_octets));
}

void record(SqnState& state, Sqn sqn) {
  const std::size_t index = index_of(sqn);
  std::ranges::copy(big_endian<sqn_octets>(seq_of(sqn)), state.slots.data() + index * sqn_octets);
  state.used_slots |= std::uint32_t{1} << index;
  state.highest = std::max(state.highest, sqn);
}

Auts make_auts(const Milenage& milenage, Sqn highest) {
  return join(big_endian<sqn_octets>(highest ^ milenage.ak_star()),
              milenage.mac_s(highest, resynchronisation_field));
}

Autn make_autn(const Milenage& milenage, Sqn sqn, std::uint16_t management_field) {
  assert(sqn <= max_sqn);
  management_field |= separation_bit;  // TS 33.501 §6.1.3.2.0, step 1; TS 33.401 §6.1.2
  return join(big_endian<sqn_octets>(sqn ^ milenage.ak()), big_endian<2>(management_field),
              milenage.mac_a(sqn, management_field));
}

Sqn concealed_sqn_of(const Autn& autn) { return number_of(slice<sqn_octets>(autn, 0)); }

/// The USIM's part, which is the same in both systems.
Verdict check_autn(const Milenage& milenage, SqnState& state, const Autn& autn) {
  const auto management_field = static_cast<std::uint16_t>(number_of(slice<2>(autn, sqn_octets)));
  const Sqn sqn = concealed_sqn_of(autn) ^ milenage.ak();

  // The MAC comes first, so that a forger learns nothing about the state.
  if (!equal_in_constant_time(slice<8>(autn, 8), milenage.mac_a(sqn, management_field))) {
    return Verdict::mac_failure;
  }
  if ((management_field & separation_bit) == 0) return Verdict::no_separation_bit;
  if (!is_fresh(state, sqn)) return Verdict::synch_failure;
  record(state, sqn);
  return Verdict::accepted;
}

template <class Answer>
Answer refusal(Verdict verdict, const Milenage& milenage, const SqnState& state) {
  return {.verdict = verdict,
          .auts = verdict == Verdict::synch_failure ? make_auts(milenage, state.highest) : Auts{}};
}

}  // namespace

Result<Sqn> next_sqn(Sqn last) {
  if (seq_of(last) >= seq_of(max_sqn)) {
    return Error(ErrorCode::limit_exceeded, "the subscriber's sequence numbers are used up");
  }
  return (seq_of(last) + 1) << sqn_index_bits | index_of(last + 1);
}

HomeVector make_vector(Provider& provider, const Credentials& credentials, Sqn sqn,
                       const Rand& rand, const ServingNetworkName& name,
                       std::uint16_t management_field) {
  const Milenage milenage(provider, credentials, rand);
  const Autn autn = make_autn(milenage, sqn, management_field);
  return {
      .rand = rand,
      .autn = autn,
      .xres_star =
          derive_res_star(provider, milenage.ck(), milenage.ik(), name, rand, milenage.res()),
      .kausf = derive_kausf(provider, milenage.ck(), milenage.ik(), name, concealed_sqn_of(autn)),
  };
}

EpsVector make_eps_vector(Provider& provider, const Credentials& credentials, Sqn sqn,
                          const Rand& rand, const Plmn& serving_network,
                          std::uint16_t management_field) {
  const Milenage milenage(provider, credentials, rand);
  const Autn autn = make_autn(milenage, sqn, management_field);
  return {
      .rand = rand,
      .autn = autn,
      .xres = milenage.res(),
      .kasme = derive_kasme(provider, milenage.ck(), milenage.ik(), serving_network,
                            concealed_sqn_of(autn)),
  };
}

Result<Sqn> resynchronise(Provider& provider, const Credentials& credentials, Sqn last,
                          const Rand& rand, const Auts& auts) {
  const Milenage milenage(provider, credentials, rand);
  const Sqn highest = number_of(slice<sqn_octets>(auts, 0)) ^ milenage.ak_star();
  if (!equal_in_constant_time(auts, make_auts(milenage, highest))) {
    return Error(ErrorCode::integrity_failure, "the MAC in AUTS does not verify");
  }
  // A recorded AUTS verifies for ever, so it must not wind back a counter that is in order.
  const Result<Sqn> next = next_sqn(last);
  const bool in_order = next && seq_of(*next) > seq_of(highest) && is_within_step(*next, highest);
  return in_order ? last : highest;
}

ResStar hash_res_star(Provider& provider, const Rand& rand, const ResStar& res_star) {
  return slice<16>(provider.sha256({rand, res_star}), 16);
}

bool matches_hxres_star(Provider& provider, const Rand& rand, ByteSpan res_star,
                        const ResStar& hxres_star) {
  return res_star.size() == sizeof(ResStar) &&
         equal_in_constant_time(hash_res_star(provider, rand, slice<16>(res_star, 0)), hxres_star);
}

SqnState sqn_state_at(Sqn highest) {
  assert(highest <= max_sqn);
  SqnState state;
  for (std::size_t index = 0; index < sqn_slots; ++index) {
    record(state, seq_of(highest) << sqn_index_bits | index);
  }
  state.highest = highest;
  return state;
}

ChallengeAnswer answer_challenge(Provider& provider, const Credentials& credentials,
                                 SqnState& state, const Rand& rand, const Autn& autn,
                                 const ServingNetworkName& name) {
  const Milenage milenage(provider, credentials, rand);
  const Verdict verdict = check_autn(milenage, state, autn);
  if (verdict != Verdict::accepted) return refusal<ChallengeAnswer>(verdict, milenage, state);
  return {
      .verdict = verdict,
      .res_star =
          derive_res_star(provider, milenage.ck(), milenage.ik(), name, rand, milenage.res()),
      .kausf = derive_kausf(provider, milenage.ck(), milenage.ik(), name, concealed_sqn_of(autn)),
  };
}

EpsChallengeAnswer answer_eps_challenge(Provider& provider, const Credentials& credentials,
                                        SqnState& state, const Rand& rand, const Autn& autn,
                                        const Plmn& serving_network) {
  const Milenage milenage(provider, credentials, rand);
  const Verdict verdict = check_autn(milenage, state, autn);
  if (verdict != Verdict::accepted) return refusal<EpsChallengeAnswer>(verdict, milenage, state);
  return {
      .verdict = verdict,
      .res = milenage.res(),
      .kasme = derive_kasme(provider, milenage.ck(), milenage.ik(), serving_network,
                            concealed_sqn_of(autn)),
  };
}

}  // namespace n1n2::security
