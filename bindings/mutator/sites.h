// Every value inside a value, as a flat list to choose from.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/detail/value_rules.h>
#include <n1n2/mutator.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::detail::mutation {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Type;

struct Site {
  static constexpr std::size_t no_parent = ~std::size_t{0};

  Mut value;
  const ValueRules* rules = nullptr;
  Place place{};
  std::size_t parent = no_parent;
  /// Which member of its parent it is, or else which element.
  const Field* field = nullptr;
  std::size_t index = 0;
  /// How many containers lie around it.
  unsigned depth = 0;
  /// Whether a member that must be kept lies inside, so that it cannot be replaced as a whole.
  bool holds_kept = false;

  const Type& type() const { return value.type(); }
  Kind kind() const { return value.kind(); }
  Ref ref() const { return value; }
  Place place_of(const Field& member) const {
    return rules->member(place, type(), member, value.address());
  }
  /// Whether it travels by some protocol's encoding.
  bool is_encoded() const;
  /// Whether it is another protocol's container for a 5GS NAS message.
  bool carries_nas() const;
};

inline bool has_encoding(const Type& type) {
  return type.protocol != nullptr && type.wire != nullptr;
}

/// Whether it is a 5GS NAS message, or their family.
bool is_nas(const Type& type);

/// A list of sites, each before those inside it. It writes to the value in place, so that must
/// share nothing with another.
class Sites {
 public:
  enum class Reach : std::uint8_t {
    mutable_only,  ///< Leaves out what the options keep, and what protection overwrites.
    everything,
    opening,  ///< Everything, and decodes each container that holds bytes on the way.
  };

  /// The options have a registry.
  Sites(const MutatorOptions& options, Arena& arena) : options_(options), arena_(arena) {}

  std::span<const Site> collect(Mut root, Reach reach);

  std::span<const Site> all() const { return sites_; }
  const Site* parent_of(const Site& site) const {
    return site.parent != Site::no_parent ? &sites_[site.parent] : nullptr;
  }
  bool is_kept(const Field& field) const;
  /// The type or the family that belongs in a container or a family; null for mere bytes.
  const Type* content_of(const Site& holder) const;
  std::string path_of(const Site& site) const;

 private:
  void add_alone(Ref value, std::size_t parent, unsigned depth);
  void add(Site site);
  void add_members(const Site& owner, std::size_t position);
  void open(const Site& container);
  Mut writable(Ref value) const;

  const MutatorOptions& options_;
  Arena& arena_;
  Reach reach_{};
  std::vector<Site> sites_;
};

}  // namespace n1n2::detail::mutation
