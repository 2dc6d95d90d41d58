#include <algorithm>
#include <string>

#include <n1n2/security/keys.h>

#include "engine.h"
#include "octets.h"

namespace n1n2::security {
namespace {

using detail::big_endian;
using detail::join;
using detail::octets_of;

/// The FC of each derivation, with its clause of TS 33.501.
enum class Function : std::uint8_t {
  algorithm_key = 0x69,  // §A.8
  kausf = 0x6a,          // §A.2
  res_star = 0x6b,       // §A.4
  kseaf = 0x6c,          // §A.6
  kamf = 0x6d,           // §A.7
  kgnb = 0x6e,           // §A.9
  nh = 0x6f,             // §A.10
  target_kgnb = 0x70,
  kamf_prime = 0x72,       // §A.13
  kasme_when_idle = 0x73,  // §A.14
  kasme_in_handover = 0x74,
  kamf_when_idle = 0x75,  // §A.15
  kamf_in_handover = 0x76,
  // TS 33.401.
  kasme = 0x10,              // §A.2
  kenb = 0x11,               // §A.3
  eps_nh = 0x12,             // §A.4
  target_kenb = 0x13,        // §A.5
  eps_algorithm_key = 0x15,  // §A.7
};

// The algorithm type distinguishers of §A.8.
constexpr Octets<1> nas_ciphering = {0x01};
constexpr Octets<1> nas_integrity = {0x02};

/// For parameters whose stated bounds keep them within `max_kdf_input_octets`.
Key256 derive(Provider& provider, const Key256& key, Function function,
              std::initializer_list<ByteSpan> parameters) {
  const Result<Key256> derived =
      kdf(provider, key, static_cast<std::uint8_t>(function), parameters);
  detail::require(static_cast<bool>(derived));
  return *derived;
}

Key128 low_half(const Key256& key) { return detail::slice<16>(key, 16); }

template <class Enum>
Octets<1> one_octet(Enum value) {
  return {static_cast<std::uint8_t>(value)};
}

Key128 algorithm_key(Provider& provider, const Key256& key, System system, Octets<1> type,
                     Octets<1> algorithm) {
  const Function function =
      system == System::eps ? Function::eps_algorithm_key : Function::algorithm_key;
  return low_half(derive(provider, key, function, {type, algorithm}));
}

}  // namespace

ServingNetworkName::ServingNetworkName(const Plmn& plmn) {
  constexpr std::string_view pattern = "5G:mnc000.mcc000.3gppnetwork.org";
  (void)text_.assign(pattern);
  std::ranges::copy_backward(plmn.mnc(), text_.begin() + pattern.find(".mcc"));
  std::ranges::copy_backward(plmn.mcc(), text_.begin() + pattern.find(".3gpp"));
}

Result<ServingNetworkName> ServingNetworkName::parse(std::string_view text) {
  constexpr std::string_view service_code = "5G:";
  ServingNetworkName name;
  if (!text.starts_with(service_code) || text == service_code || !name.text_.assign(text)) {
    return Error(ErrorCode::invalid_argument,
                 "expected \"5G:\" and a network identifier, in at most 64 octets");
  }
  return name;
}

Result<Key256> kdf(Provider& provider, const Key256& key, std::uint8_t fc,
                   std::initializer_list<ByteSpan> parameters) {
  Octets<max_kdf_input_octets> input;
  input[0] = fc;
  std::size_t size = 1;
  for (const ByteSpan parameter : parameters) {
    const Octets<2> length = big_endian<2>(parameter.size());
    if (parameter.size() + length.size() > input.size() - size) {
      return Error(ErrorCode::limit_exceeded, "the key derivation's parameters are too long");
    }
    std::ranges::copy(length, std::ranges::copy(parameter, input.data() + size).out);
    size += parameter.size() + length.size();
  }
  return provider.hmac_sha256(key, {input.data(), size});
}

Key256 derive_kausf(Provider& provider, const Key128& ck, const Key128& ik,
                    const ServingNetworkName& name, Sqn concealed_sqn) {
  return derive(provider, join(ck, ik), Function::kausf,
                {octets_of(name.text()), big_endian<detail::sqn_octets>(concealed_sqn)});
}

ResStar derive_res_star(Provider& provider, const Key128& ck, const Key128& ik,
                        const ServingNetworkName& name, const Rand& rand, ByteSpan res) {
  return low_half(
      derive(provider, join(ck, ik), Function::res_star, {octets_of(name.text()), rand, res}));
}

Key256 derive_kseaf(Provider& provider, const Key256& kausf, const ServingNetworkName& name) {
  return derive(provider, kausf, Function::kseaf, {octets_of(name.text())});
}

Key256 derive_kamf(Provider& provider, const Key256& kseaf, const Supi& supi, ByteSpan abba) {
  return derive(provider, kseaf, Function::kamf, {octets_of(supi.digits()), abba});
}

Key128 derive_nas_key(Provider& provider, const Key256& key, CipheringAlgorithm algorithm,
                      System system) {
  return algorithm_key(provider, key, system, nas_ciphering, one_octet(algorithm));
}

Key128 derive_nas_key(Provider& provider, const Key256& key, IntegrityAlgorithm algorithm,
                      System system) {
  return algorithm_key(provider, key, system, nas_integrity, one_octet(algorithm));
}

Key256 derive_kgnb(Provider& provider, const Key256& kamf, std::uint32_t uplink_count,
                   Access access) {
  return derive(provider, kamf, Function::kgnb, {big_endian<4>(uplink_count), one_octet(access)});
}

Key256 derive_nh(Provider& provider, const Key256& key, const Key256& previous, System system) {
  return derive(provider, key, system == System::eps ? Function::eps_nh : Function::nh, {previous});
}

Key256 derive_target_kgnb(Provider& provider, const Key256& key, std::uint16_t pci,
                          std::uint32_t arfcn_dl) {
  return derive(provider, key, Function::target_kgnb,
                {big_endian<2>(pci), big_endian<3>(arfcn_dl)});
}

Key256 derive_kamf_prime(Provider& provider, const Key256& kamf, Direction direction,
                         std::uint32_t count) {
  return derive(provider, kamf, Function::kamf_prime, {one_octet(direction), big_endian<4>(count)});
}

Key256 derive_kasme(Provider& provider, const Key128& ck, const Key128& ik,
                    const Plmn& serving_network, Sqn concealed_sqn) {
  return derive(provider, join(ck, ik), Function::kasme,
                {serving_network.octets, big_endian<detail::sqn_octets>(concealed_sqn)});
}

Key256 derive_kenb(Provider& provider, const Key256& kasme, std::uint32_t uplink_count) {
  return derive(provider, kasme, Function::kenb, {big_endian<4>(uplink_count)});
}

Key256 derive_target_kenb(Provider& provider, const Key256& key, std::uint16_t pci,
                          std::uint32_t earfcn_dl) {
  const Octets<3> earfcn = big_endian<3>(earfcn_dl);
  // It takes a third octet only when it needs one.
  return derive(provider, key, Function::target_kenb,
                {big_endian<2>(pci), ByteSpan(earfcn).last(earfcn[0] == 0 ? 2 : 3)});
}

Octets<8> hash_initial_message(Provider& provider, ByteSpan plain) {
  return detail::slice<8>(provider.hmac_sha256(Key256{}, plain), 24);
}

Key256 derive_mapped_kasme(Provider& provider, const Key256& kamf, Direction direction,
                           std::uint32_t count) {
  const Function function =
      direction == Direction::uplink ? Function::kasme_when_idle : Function::kasme_in_handover;
  return derive(provider, kamf, function, {big_endian<4>(count)});
}

Key256 derive_mapped_kamf(Provider& provider, const Key256& kasme, std::uint32_t uplink_count) {
  return derive(provider, kasme, Function::kamf_when_idle, {big_endian<4>(uplink_count)});
}

Key256 derive_mapped_kamf(Provider& provider, const Key256& kasme, const Key256& nh) {
  return derive(provider, kasme, Function::kamf_in_handover, {nh});
}

}  // namespace n1n2::security
