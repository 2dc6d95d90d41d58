// The rules of the form that the writer, the reader and the JSON Schema must agree on.
#pragma once

#include <cstdint>

#include <n1n2/detail/printing.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::json::detail {

/// Readers that keep numbers in doubles round whatever is larger.
inline constexpr std::uint64_t max_exact_number = std::uint64_t{1} << 53;

/// Whether a record's object needs this key, unless the side record says that the IE was missing.
inline bool must_be_given(const reflect::Type& record, const reflect::Field& field) {
  if (field.storage != reflect::Storage::plain || field.omissible) return false;
  const bool has_default = record.initial != nullptr && field.type->kind != reflect::Kind::record &&
                           !is_zero(reflect::Ref(record, record.initial).member(field));
  return !has_default && !n1n2::detail::goes_without_saying(record, field);
}

}  // namespace n1n2::json::detail
