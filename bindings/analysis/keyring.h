// The keys that were given, and the search for those that fit.
//
// Nothing is taken on trust: AUTN's MAC picks the subscriber's key, and a NAS MAC proves what is
// derived from it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string_view>
#include <vector>

#include "ue.h"

namespace n1n2::analysis::detail {

class Keyring {
 public:
  /// How many keys, and then how many SUPIs, are tried for a UE that the keys do not name.
  static constexpr std::size_t max_guesses = 1024;

  static Result<Keyring> create(const Keys& keys);

  bool empty() const { return secrets_.empty() && roots_.empty(); }
  security::Provider& provider() const { return *provider_; }

  /// Empty if it cannot be revealed.
  Supi reveal(const Suci& suci) const;

  struct Misfit {
    /// Whether any keys were meant for this UE.
    bool has_keys = false;
    std::string_view hint{};
  };
  /// Sets the challenge's `keys`, or says why not. EAP that is no challenge fits nothing.
  Opt<Misfit> fit(Challenge& challenge, const Supi& supi) const;
  /// Narrows the challenge's `networks` to the one that RES* was made for, if there is one.
  void confirm(Challenge& challenge, ByteSpan res_star) const;

  /// Takes a KAMF or a KASME with the SUPI that goes with it, and says whether it is the one.
  using Trial = std::function<bool(const security::Key256& key, const Supi& supi)>;
  /// Tries each key that a challenge may have led to.
  bool try_derived(const Challenge& challenge, System system, const Supi& supi,
                   const Trial& trial) const;
  /// Tries each of those that were given outright.
  bool try_given(System system, const Supi& supi, const Trial& trial) const;

  bool has_fitted = false;

 private:
  struct Secret {
    security::Credentials credentials{};
    /// What they would be if OP and OPc had been mistaken for each other.
    security::Credentials mistaken{};
    bool was_op = false;
    bool is_anyones = false;
    std::vector<Supi> supis{};
  };
  struct Root {
    System system{};
    security::Key256 key{};
    Supi supi{};
  };

  bool fits(const Challenge& challenge, const security::Credentials& credentials) const;
  Opt<security::Key256> kamf_of(const Challenge& challenge, const Plmn& network,
                                const Supi& supi) const;

  std::unique_ptr<security::Provider> provider_;
  std::vector<security::HomeNetworkKey> home_network_;
  std::vector<Secret> secrets_;
  std::multimap<Supi, std::size_t> secrets_by_supi_;
  std::multimap<Supi, Root> roots_;
};

}  // namespace n1n2::analysis::detail
