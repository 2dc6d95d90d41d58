// How each protocol delimits its IEs, known or not, and what else both halves of the interpreter
// must agree on.
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/detail/tlv_tables.h>

namespace n1n2::tlv {

struct Frame {
  std::uint32_t id = 0;
  /// Null if the layout does not list it.
  const Ie* ie = nullptr;
  /// Of a half-octet IE, the whole octet.
  Bytes contents{};
  /// Null if the IE runs past the end.
  const std::uint8_t* next = nullptr;
  /// The spare bits before a GTPv2-C instance.
  std::uint8_t spare = 0;
};

/// The IE that starts at `at`, which is before `end`.
Frame read_frame(const Layout& layout, const std::uint8_t* at, const std::uint8_t* end);

const Ie* find_ie(const Layout& layout, std::uint32_t id);
Format format_of_unknown(Framing framing, std::uint32_t id);
Criticality criticality_of_unknown(Framing framing, std::uint32_t id);

/// Whether a receiver expects the IEs in the order of their table.
inline bool is_ordered(Framing framing) {
  return framing != Framing::pfcp && framing != Framing::gtpv2;
}

/// The type of a GTPv2-C IE whose real type, from 256, follows its header (TS 29.274 §8.2.1A).
inline constexpr std::uint32_t extended_type = 254;

/// A PFCP vendor IE has its enterprise in the high half of its id (TS 29.244 §8.1.1).
inline bool is_vendor_ie(std::uint32_t id) { return (id & 0x8000) != 0; }

inline bool is_mandatory(const Ie& ie, const reflect::Field& field) {
  return ie.repeats ? field.type->min > 0 : field.storage == reflect::Storage::plain;
}

/// Whether a field keeps its spare bits and surplus in an entry of its own, as an IE does.
inline bool has_own_entry(const Step& step, const reflect::Type& record) {
  return record.has_extras && step.shape->length_octets != 0;
}

/// The commonest shape by far: a number with nothing around it.
inline bool is_bare_number(const Shape& shape) {
  return shape.form == Form::number && shape.least_bits == shape.value_bits;
}

inline bool has_spare_bits(const Tag& tag) { return tag.mask != (1u << tag.bits) - 1; }

/// The first alternative of a choice that a tag matches, or null.
inline const Step* find_alternative(const Layout& choice, std::uint64_t tag) {
  for (const Step& step : choice.steps) {
    if (((tag ^ step.tag.value) & step.tag.mask) == 0) return &step;
  }
  return nullptr;
}

/// The type of one occurrence.
inline const reflect::Type& type_of_ie(const Ie& ie, const reflect::Field& field) {
  return ie.repeats ? *field.type->element : *field.type;
}

}  // namespace n1n2::tlv
