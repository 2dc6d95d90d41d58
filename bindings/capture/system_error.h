// The operating system's reason for a failure, as an Error.
#pragma once

#include <cerrno>
#include <cstring>

#include <n1n2/core/error.h>

namespace n1n2::capture {

/// The text of every number that a system call sets is a constant, as Error requires.
inline Error system_error(int number) {
  return Error(number == ENOENT ? ErrorCode::not_found : ErrorCode::invalid_argument,
               std::strerror(number));
}

}  // namespace n1n2::capture
