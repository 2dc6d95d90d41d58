// What the decoder and the encoder both work out from a type's table.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include <n1n2/detail/aper.h>

namespace n1n2::detail::aper {

using reflect::Field;
using reflect::Kind;
using reflect::Storage;
using reflect::Type;

/// A size below this that has an upper bound is sent as a constrained number (X.691 §11.9.4.1).
inline constexpr std::uint64_t constrained_size_limit = 65536;
/// A length that starts with this octet or a higher one is a fragment's (X.691 §11.9.3.8).
inline constexpr std::uint8_t first_fragment_mark = 0xc0;
inline constexpr std::uint64_t max_container_ies = 65535;
/// A fixed string of more bits than this starts on an octet (X.691 §16.9, §17.6).
inline constexpr std::size_t max_unaligned_string_bits = 16;

inline const Layout& layout_of(const Type& type) { return *static_cast<const Layout*>(type.wire); }
inline Form form_of(const Type& type) { return static_cast<Form>(type.form); }

/// How many root members come before the container, or all of them if there is none.
inline std::size_t slot_position_of(const Layout& layout) {
  return layout.slot != Slot::none ? layout.slot_position : layout.root_count;
}

inline List<Field> root_of(const Type& type) {
  return type.fields.first(layout_of(type).root_count);
}
inline List<Field> ies_of(const Type& type) {
  return type.fields.from(layout_of(type).root_count).first(layout_of(type).ie_count);
}
inline List<Field> additions_of(const Type& type) {
  return type.fields.from(layout_of(type).root_count + layout_of(type).ie_count);
}

/// The interpreter's functions for each kind of value. Each saves only the registers that it needs.
template <class Function>
class ByKind {
 public:
  struct Functions {
    Function *null, *boolean, *integer, *enumeration, *string, *record, *choice, *list, *container;
  };

  constexpr explicit ByKind(const Functions& of) {
    for (Function*& function : table_) function = of.string;
    table_[index_of(Kind::null)] = of.null;
    table_[index_of(Kind::boolean)] = of.boolean;
    table_[index_of(Kind::integer)] = of.integer;
    table_[index_of(Kind::enumeration)] = of.enumeration;
    table_[index_of(Kind::record)] = of.record;
    table_[index_of(Kind::choice)] = of.choice;
    table_[index_of(Kind::list)] = of.list;
    table_[index_of(Kind::encoded)] = of.container;
  }

  Function* operator[](Kind kind) const { return table_[index_of(kind)]; }

 private:
  static constexpr std::size_t index_of(Kind kind) { return static_cast<std::size_t>(kind); }

  Function* table_[static_cast<std::size_t>(Kind::family) + 1] = {};
};

/// An extensible size admits any length, but an empty bit string is a member that was never set.
inline bool is_unset_bits(const Type& type, std::size_t units) {
  return units == 0 && type.min != 0 && type.kind == Kind::bits;
}

/// The IE's place, or the list's size. IEs mostly come in order, so the search starts at `hint`.
inline std::size_t find_ie(List<Field> ies, std::uint32_t id, std::size_t hint = 0) {
  for (std::size_t i = hint; i < ies.size(); ++i) {
    if (ies[i].id == id) return i;
  }
  for (std::size_t i = 0; i < hint; ++i) {
    if (ies[i].id == id) return i;
  }
  return ies.size();
}

/// Places among a container's listed IEs.
class IeSet {
 public:
  bool contains(std::size_t index) const { return (words_[index / 64] >> index % 64 & 1) != 0; }
  void insert(std::size_t index) { words_[index / 64] |= std::uint64_t{1} << index % 64; }

 private:
  std::uint64_t words_[max_listed_ies / 64] = {};
};

inline unsigned bits_for(std::uint64_t number) {
  return static_cast<unsigned>(std::bit_width(number));
}
inline unsigned octets_for(std::uint64_t number) { return (bits_for(number | 1) + 7) / 8; }

/// The octets of the shortest two's complement form.
inline unsigned signed_octets_for(std::uint64_t number, bool negative) {
  return bits_for(negative ? ~number : number) / 8 + 1;
}

}  // namespace n1n2::detail::aper
