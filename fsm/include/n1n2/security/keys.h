// The key hierarchies of 5GS and EPS, from Annex A of TS 33.501 and of TS 33.401. Each function
// returns a new key and keeps nothing.
//
//   const ServingNetworkName name(plmn);
//   const Key256 kseaf = derive_kseaf(provider, kausf, name);
//   const Key256 kamf = derive_kamf(provider, kseaf, supi, initial_abba);
//   const Key256 kgnb = derive_kgnb(provider, kamf, uplink_count);
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string_view>

#include <n1n2/core/identity.h>
#include <n1n2/core/result.h>
#include <n1n2/core/small.h>
#include <n1n2/security/algorithms.h>
#include <n1n2/security/provider.h>
#include <n1n2/security/types.h>

namespace n1n2::security {

/// What binds RES* and the keys to one network (TS 33.501 §6.1.1.4).
class ServingNetworkName {
 public:
  static constexpr std::size_t max_octets = 64;

  /// "5G:mnc001.mcc001.3gppnetwork.org" (TS 24.501 §9.12.1).
  explicit ServingNetworkName(const Plmn& plmn);
  /// A name as a service call carries it. A non-public network's ends in its NID.
  static Result<ServingNetworkName> parse(std::string_view text);

  std::string_view text() const { return {text_.data(), text_.size()}; }

  friend bool operator==(const ServingNetworkName&, const ServingNetworkName&) = default;

 private:
  ServingNetworkName() = default;

  SmallList<char, max_octets> text_;
};

/// The only ABBA defined so far (TS 33.501 §A.7.1). A UE uses whichever it is sent.
inline constexpr Octets<2> initial_abba = {0x00, 0x00};
/// What the IE's length octet allows. Passing a longer one is a bug.
inline constexpr std::size_t max_abba_octets = 255;

/// The limit on FC, the parameters and their two-octet lengths together.
inline constexpr std::size_t max_kdf_input_octets = 512;

/// The generic function of TS 33.220 §B.2, for keys that have no name here.
Result<Key256> kdf(Provider& provider, const Key256& key, std::uint8_t fc,
                   std::initializer_list<ByteSpan> parameters);

/// `concealed_sqn` is SQN xor AK, as AUTN begins.
Key256 derive_kausf(Provider& provider, const Key128& ck, const Key128& ik,
                    const ServingNetworkName& name, Sqn concealed_sqn);
/// RES* or XRES*, from a RES of 4 to 16 octets.
ResStar derive_res_star(Provider& provider, const Key128& ck, const Key128& ik,
                        const ServingNetworkName& name, const Rand& rand, ByteSpan res);
Key256 derive_kseaf(Provider& provider, const Key256& kausf, const ServingNetworkName& name);
Key256 derive_kamf(Provider& provider, const Key256& kseaf, const Supi& supi, ByteSpan abba);

/// KNASenc and KNASint, from KAMF or KASME.
Key128 derive_nas_key(Provider& provider, const Key256& key, CipheringAlgorithm algorithm,
                      System system = System::five_gs);
Key128 derive_nas_key(Provider& provider, const Key256& key, IntegrityAlgorithm algorithm,
                      System system = System::five_gs);

/// KgNB, or KN3IWF for non-3GPP access. The COUNT is that of the message that ended idle mode, or
/// of a later Security Mode Complete (TS 33.501 §6.8.1.2.2).
Key256 derive_kgnb(Provider& provider, const Key256& kamf, std::uint32_t uplink_count,
                   Access access = Access::three_gpp);
/// From KAMF or KASME. `previous` is KgNB or KeNB for the first NH, and then the NH before.
Key256 derive_nh(Provider& provider, const Key256& key, const Key256& previous,
                 System system = System::five_gs);
/// KNG-RAN*, the KgNB of a handover's target cell, from the present KgNB or from a fresh NH.
Key256 derive_target_kgnb(Provider& provider, const Key256& key, std::uint16_t pci,
                          std::uint32_t arfcn_dl);
/// KAMF': with the downlink COUNT in a handover, or the Registration Request's uplink COUNT.
Key256 derive_kamf_prime(Provider& provider, const Key256& kamf, Direction direction,
                         std::uint32_t count);

// EPS.

Key256 derive_kasme(Provider& provider, const Key128& ck, const Key128& ik,
                    const Plmn& serving_network, Sqn concealed_sqn);
Key256 derive_kenb(Provider& provider, const Key256& kasme, std::uint32_t uplink_count);
/// KeNB*, from the present KeNB or from a fresh NH.
Key256 derive_target_kenb(Provider& provider, const Key256& key, std::uint16_t pci,
                          std::uint32_t earfcn_dl);
/// HASH-MME of a plain Attach Request or Tracking Area Update Request (TS 33.401 §I.2).
Octets<8> hash_initial_message(Provider& provider, ByteSpan plain);

// Between the two (TS 33.501 §A.14, §A.15).

/// KASME': with the downlink COUNT in a handover, or in idle mode with the uplink COUNT of the
/// Tracking Area Update Request.
Key256 derive_mapped_kasme(Provider& provider, const Key256& kamf, Direction direction,
                           std::uint32_t count);
/// KAMF' in idle mode, with the COUNT of the EPS message inside the Registration Request.
Key256 derive_mapped_kamf(Provider& provider, const Key256& kasme, std::uint32_t uplink_count);
/// KAMF' in a handover.
Key256 derive_mapped_kamf(Provider& provider, const Key256& kasme, const Key256& nh);

}  // namespace n1n2::security
