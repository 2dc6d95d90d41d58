// Descriptors for osmocom's asn1c runtime, built from our tables when they are first needed.
//
// They and their structs have the layout that the asn1c compiler gives, and the runtime does all
// the work on bits. They last as long as the program, and nothing changes them once built; the
// runtime merely declares them without const.
#pragma once

#include <cstddef>
#include <string>
#include <unordered_map>
#include <vector>

#include <n1n2/detail/aper.h>

#include "value.h"

// It renames what the headers below declare.
#include <private_names.h>
//
#include <ANY.h>
#include <BIT_STRING.h>
#include <BOOLEAN.h>
#include <INTEGER.h>
#include <asn_SET_OF.h>
#include <constr_CHOICE.h>
#include <constr_SEQUENCE.h>
#include <constr_SEQUENCE_OF.h>

namespace n1n2::asn1c::detail {

namespace aper = n1n2::detail::aper;

static_assert(sizeof(long) == 8, "every integer is the runtime's native one");

/// Which of the runtime's structs a value is.
enum class Shape {
  null,
  boolean,
  integer,
  enumeration,
  octets,
  bits,
  open,
  sequence,
  choice,
  list
};

struct Descriptor : asn_TYPE_descriptor_t {
  Shape shape = Shape::null;
  /// Of its struct; zero while it is being built.
  std::size_t size = 0;
  /// Of a sequence or a choice, the members before the extension marker.
  std::size_t root_count = 0;
  bool extensible = false;
  /// What the open type of a Keyed holds, by key.
  std::unordered_map<long, Descriptor*> by_key;
  /// What an OCTET STRING (CONTAINING ...) holds.
  Descriptor* content = nullptr;

  // What the base points at.
  std::vector<asn_TYPE_member_t> members;
  std::vector<int> optional_members;
  std::vector<asn_INTEGER_enum_map_t> enumerators;
  asn_per_constraints_s limits{};
  asn_INTEGER_specifics_s integer{};
  asn_SEQUENCE_specifics_s sequence{};
  asn_CHOICE_specifics_s choice{};
  asn_SET_OF_specifics_s list{};

  Descriptor& member_type(std::size_t index) const {
    return static_cast<Descriptor&>(*members[index].type);
  }
  /// A member of the struct at `owner`; null if it is held by a pointer that is null.
  void* member(void* owner, std::size_t index) const;
  /// Whether a sequence had additions that its struct cannot hold. Aligned PER does not use the
  /// context that keeps this.
  int& lost_additions(void* owner) const;
};

/// An open type or a container: its octets, and their value if a second pass could read them.
struct Open {
  ANY_t bytes;
  Descriptor* type;
  void* value;

  /// Frees the value, so that the octets are encoded as they are.
  void collapse();
};

/// An IE with its id, or a message with its procedure code.
struct Keyed {
  long key;
  long criticality;
  Open open;
};

/// How a choice's struct starts.
struct Choice {
  /// The member, counted from one.
  int present;
};

inline const aper::Layout& layout_of(const reflect::Type& type) {
  return *static_cast<const aper::Layout*>(type.wire);
}

/// The IEs of a record's container, or of a choice's.
inline List<reflect::Field> ies_of(const reflect::Type& type) {
  return type.fields.from(layout_of(type).root_count).first(layout_of(type).ie_count);
}

/// For each member of a record's or a choice's descriptor, our field; null for the container.
std::vector<const reflect::Field*> members_of(const reflect::Type& type);

}  // namespace n1n2::asn1c::detail
