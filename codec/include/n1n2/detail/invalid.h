// How a check of a configuration or a command names what is wrong.
#pragma once

#include <n1n2/core/error.h>

namespace n1n2::detail {

inline Error invalid(const char* member, const char* reason) {
  return Error(ErrorCode::invalid_argument, reason).inside(member);
}

}  // namespace n1n2::detail
