#include "keyring.h"

#include <algorithm>
#include <ranges>

#include <n1n2/security/eap_aka.h>

namespace n1n2::analysis::detail {
namespace {

using namespace security;

Sqn concealed_sqn_of(const Autn& autn) {
  Sqn sqn = 0;
  for (const std::uint8_t octet : ByteSpan(autn).first(6)) sqn = sqn << 8 | octet;
  return sqn;
}

/// As a USIM that has seen nothing yet would answer.
eap::Answer answer_eap(Provider& provider, const Challenge& challenge,
                       const Credentials& credentials, const Plmn& network, const Supi& supi) {
  SqnState usim;
  return eap::answer_request(provider, {credentials, supi, ServingNetworkName(network)}, usim,
                             challenge.eap);
}

}  // namespace

Result<Keyring> Keyring::create(const Keys& keys) {
  Keyring ring;
  Result<std::unique_ptr<Provider>> provider = make_provider();
  if (!provider) return provider.error();
  ring.provider_ = std::move(*provider);
  ring.home_network_ = keys.home_network;

  std::map<std::pair<Key128, Key128>, std::size_t> known;
  for (const SubscriberKeys& given : keys.subscribers) {
    if (given.kamf) ring.roots_.insert({given.supi, {System::five_gs, *given.kamf, given.supi}});
    if (given.kasme) ring.roots_.insert({given.supi, {System::eps, *given.kasme, given.supi}});
    if (!given.k) continue;
    if (!given.opc && !given.op) return Error(ErrorCode::invalid_argument, "K needs OPc or OP");
    const Key128 value = given.opc ? *given.opc : *given.op;
    Credentials direct = {*given.k, value};
    Credentials derived = {*given.k, derive_opc(*ring.provider_, *given.k, value)};
    if (!given.opc) std::swap(direct, derived);
    const auto [entry, is_new] = known.try_emplace({direct.k, direct.opc}, ring.secrets_.size());
    if (is_new) ring.secrets_.push_back({direct, derived, !given.opc});
    Secret& secret = ring.secrets_[entry->second];
    secret.is_anyones |= given.supi.empty();
    if (given.supi.empty()) continue;
    secret.supis.push_back(given.supi);
    ring.secrets_by_supi_.emplace(given.supi, entry->second);
  }
  return ring;
}

Supi Keyring::reveal(const Suci& suci) const {
  if (const Result<Supi> supi = deconceal(*provider_, suci, {})) return *supi;
  for (HomeNetworkKey key : home_network_) {
    key.id = suci.home_network_key_id;
    key.scheme = ProtectionScheme{suci.protection_scheme};
    if (const Result<Supi> supi = deconceal(*provider_, suci, {&key, 1})) return *supi;
  }
  return {};
}

bool Keyring::fits(const Challenge& challenge, const Credentials& credentials) const {
  if (!challenge.eap.empty()) {
    // AUTN is checked before AT_MAC, which takes the SUPI.
    return std::ranges::any_of(challenge.networks, [&](const Plmn& network) {
      const eap::Answer::Kind kind =
          answer_eap(*provider_, challenge, credentials, network, {}).kind;
      return kind == eap::Answer::Kind::accepted || kind == eap::Answer::Kind::client_error;
    });
  }
  const Milenage milenage(*provider_, credentials, challenge.rand);
  const auto management_field =
      static_cast<std::uint16_t>(challenge.autn[6] << 8 | challenge.autn[7]);
  return std::ranges::equal(
      milenage.mac_a(concealed_sqn_of(challenge.autn) ^ milenage.ak(), management_field),
      ByteSpan(challenge.autn).last(8));
}

Opt<Keyring::Misfit> Keyring::fit(Challenge& challenge, const Supi& supi) const {
  std::vector<std::size_t> candidates;
  for (auto [named, end] = secrets_by_supi_.equal_range(supi); named != end; ++named)
    candidates.push_back(named->second);
  Misfit misfit = {.has_keys = !candidates.empty()};
  const auto fit_any = [&] {
    for (const std::size_t index : candidates) {
      challenge.keys = index;
      if (fits(challenge, secrets_[index].credentials)) return true;
    }
    return false;
  };
  if (fit_any()) return {};
  for (std::size_t i = 0; i < std::min(secrets_.size(), max_guesses); ++i) candidates.push_back(i);
  if (fit_any()) return {};

  for (const std::size_t index : candidates) {
    const Secret& secret = secrets_[index];
    misfit.has_keys |= secret.is_anyones;
    if (!fits(challenge, secret.mistaken)) continue;
    return Misfit{true, secret.was_op ? "what was given as OP is the OPc"
                                      : "what was given as OPc is the OP"};
  }
  return misfit;
}

void Keyring::confirm(Challenge& challenge, ByteSpan res_star) const {
  const Milenage milenage(*provider_, secrets_[challenge.keys].credentials, challenge.rand);
  const auto found = std::ranges::find_if(challenge.networks, [&](const Plmn& network) {
    return std::ranges::equal(
        res_star, derive_res_star(*provider_, milenage.ck(), milenage.ik(),
                                  ServingNetworkName(network), challenge.rand, milenage.res()));
  });
  if (found == challenge.networks.end()) return;
  challenge.networks = {*found};
  challenge.is_answered = true;
}

Opt<Key256> Keyring::kamf_of(const Challenge& challenge, const Plmn& network,
                             const Supi& supi) const {
  const Credentials& credentials = secrets_[challenge.keys].credentials;
  const ServingNetworkName name(network);
  Key256 kausf;
  if (challenge.eap.empty()) {
    const Milenage milenage(*provider_, credentials, challenge.rand);
    kausf = derive_kausf(*provider_, milenage.ck(), milenage.ik(), name,
                         concealed_sqn_of(challenge.autn));
  } else {
    const eap::Answer answer = answer_eap(*provider_, challenge, credentials, network, supi);
    if (answer.kind != eap::Answer::Kind::accepted) return {};
    kausf = answer.kausf;
  }
  const ByteSpan abba =
      ByteSpan(challenge.abba).first(std::min(challenge.abba.size(), max_abba_octets));
  return derive_kamf(*provider_, derive_kseaf(*provider_, kausf, name), supi, abba);
}

bool Keyring::try_derived(const Challenge& challenge, System system, const Supi& supi,
                          const Trial& trial) const {
  const Secret& secret = secrets_[challenge.keys];
  if (system == System::eps) {
    // KASME does not depend on the IMSI, and so proves none.
    const Milenage milenage(*provider_, secret.credentials, challenge.rand);
    return std::ranges::any_of(challenge.networks, [&](const Plmn& network) {
      return trial(derive_kasme(*provider_, milenage.ck(), milenage.ik(), network,
                                concealed_sqn_of(challenge.autn)),
                   supi);
    });
  }
  const auto try_for = [&](const Supi& candidate) {
    return std::ranges::any_of(challenge.networks, [&](const Plmn& network) {
      const Opt<Key256> kamf = kamf_of(challenge, network, candidate);
      return kamf && trial(*kamf, candidate);
    });
  };
  if (!supi.empty() && try_for(supi)) return true;
  return std::ranges::any_of(
      std::span(secret.supis).first(std::min(secret.supis.size(), max_guesses)), try_for);
}

bool Keyring::try_given(System system, const Supi& supi, const Trial& trial) const {
  const auto try_among = [&](auto root, auto end) {
    for (std::size_t tried = 0; root != end && tried < max_guesses; ++root, ++tried) {
      if (root->second.system == system && trial(root->second.key, root->second.supi)) return true;
    }
    return false;
  };
  if (supi.empty()) return try_among(roots_.begin(), roots_.end());
  return try_among(roots_.lower_bound(supi), roots_.upper_bound(supi)) ||
         try_among(roots_.begin(), roots_.upper_bound(Supi()));
}

}  // namespace n1n2::analysis::detail
