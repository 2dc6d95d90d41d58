// The conditions of `when=`, `open=` and `require`.
#pragma once

#include <n1n2/tlv/tables.h>

namespace n1n2::tlv {

bool holds(Condition condition, const reflect::Type& type, const void* record,
           bool null_ciphering = false);

}  // namespace n1n2::tlv
