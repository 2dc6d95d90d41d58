// The mutations. Each chooses a site and edits it in place. None asks whether the whole still
// encodes: the Mutator tries that, and throws the copy away if it does not.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/random.h>

#include "sites.h"

namespace n1n2::detail::mutation {

class Editor {
 public:
  /// No message is longer.
  static constexpr std::size_t max_octets = std::size_t{1} << 20;

  enum class Outcome : std::uint8_t {
    edited,
    failed,   ///< The value may be spoilt.
    no_site,  ///< The value is as it was.
  };
  enum class Checks : std::uint8_t { on, off };

  /// The options have a registry. All that is edited lies in `arena`.
  Editor(const MutatorOptions& options, RandomValues& random, Arena& arena);

  /// Names the value for the next edits, and another for `cross` to take from.
  void start(Mut root, Mut donor);
  Outcome apply(Mutation mutation);
  /// Where the last edit was made.
  std::string path() const;

  /// Remembers the members of the original that the options keep.
  void note_kept(Mut original);
  /// Where an edit has made such a member anew, gives it the original's value.
  bool restore_kept(Mut root);

  /// Makes the value anew, and small.
  bool generate(Mut root);
  /// The encoding of a value, with one length or count in it wrong. It leaves the value as it is.
  Result<Bytes> with_wrong_length(Ref value);

  /// The result lies in the arena.
  Result<Bytes> encode(Ref value, Checks checks);
  /// One that shares nothing with the original.
  Result<Mut> copy_of(Ref value);

  bool one_in(std::uint64_t count) { return random_.up_to(count - 1) == 0; }

 private:
  /// Each is as likely as `weigh` says. Null if it gives all of them 0.
  template <class Weigh>
  const Site* any_site(const Sites& sites, Weigh weigh) {
    const Site* chosen = nullptr;
    std::uint64_t total = 0;
    for (const Site& site : sites.all()) {
      const std::uint64_t weight = weigh(site);
      total += weight;
      if (weight != 0 && random_.up_to(total - 1) < weight) chosen = &site;
    }
    return chosen;
  }
  template <class Weigh>
  bool choose(Weigh weigh) {
    chosen_ = any_site(sites_, weigh);
    return chosen_ != nullptr;
  }
  std::size_t index_below(std::size_t size) { return random_.up_to(size - 1); }

  // edit_structure.cpp
  bool insert();
  bool drop();
  bool repeat();
  bool reorder();
  bool switch_type();
  bool cross();
  bool omit();
  bool add_unknown();
  bool fill(Mut value, const ValueRules& rules, const Place& place);
  bool replace(const Site& site);
  bool assign(Ref from, Mut to);
  bool is_absent(const Site& record, const Field& field) const;
  /// Whether a receiver of the record finds this about one of its IEs.
  bool is_read_with(Ref record, FindingCode code, const Field& field);
  bool graft(Ref scion);
  bool repeat_element(Mut list, std::size_t index, std::size_t copies);
  bool repeat_ie(const Site& record, const Field& field);
  bool add_unknown_ie(const Site& record, bool at_end);
  bool change_criticality(const Site& record);
  const Type* any_message(const Site& holder);
  bool make_message(const Site& holder);

  // edit_values.cpp
  bool change();
  bool exceed();
  bool break_length();
  bool change_number(const Site& site);
  bool change_bits(const Site& site);
  bool change_octets(const Site& site);
  bool exceed_number(const Site& site);
  bool set_size(const Site& site, std::size_t size);
  bool lengthen(const Site& site);

  const MutatorOptions& options_;
  RandomValues& random_;
  Arena& arena_;
  Sites sites_;
  /// Of the donor, or of a copy that is lengthened.
  Sites other_sites_;
  Ref donor_;
  std::vector<Site> kept_;
  const Site* chosen_ = nullptr;
  /// The member that it has gained, if it has.
  const Field* added_ = nullptr;
  std::unique_ptr<std::uint8_t[]> buffer_;
};

/// Whether it is a record that may have IEs besides its members.
inline bool takes_ies(const Site& site) {
  return site.kind() == Kind::record && site.type().has_extras && has_encoding(site.type());
}

/// A record's side record for writing, or null.
inline Extras* own_extras(Mut record) {
  const Result<Mut> extras = record.extras();
  return extras ? static_cast<Extras*>(extras->address()) : nullptr;
}

}  // namespace n1n2::detail::mutation
