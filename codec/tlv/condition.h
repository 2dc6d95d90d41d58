// The conditions of `when=`, `open=`, `require` and `expect`, and the choice of `selected_by=`.
#pragma once

#include <n1n2/detail/tlv_tables.h>

namespace n1n2::tlv {

bool holds(Condition condition, const reflect::Type& type, const void* record,
           bool null_ciphering = false);

/// The record of a container's family that another member of `owner` selects, or null.
const reflect::Type* selected_content(const Shape& shape, const reflect::Type& owner,
                                      const void* value, const reflect::Type& container);

}  // namespace n1n2::tlv
