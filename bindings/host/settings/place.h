// Errors that start with "FILE:LINE", as editors understand it.
#pragma once

#include <cstdint>
#include <string>

#include <n1n2/reflect/parsed.h>

namespace n1n2::settings::detail {

/// Line 0 stands for the whole file.
inline reflect::ReadError error_at(const std::string& file, std::uint64_t line,
                                   std::string reason) {
  return {.path = line != 0 ? file + ':' + std::to_string(line) : file,
          .reason = std::move(reason)};
}

inline reflect::ReadError unreadable(const std::string& file, const Error& error) {
  return {.code = error.code(), .path = file, .reason = std::string(error.reason())};
}

}  // namespace n1n2::settings::detail
