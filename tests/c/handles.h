// The C ABI's handles, freed when a test leaves their scope.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>

#include <n1n2/c.h>

#include "support/data.h"

namespace n1n2::test {

template <class Handle, void (*Free)(Handle*)>
class Held {
 public:
  explicit Held(Handle* handle = nullptr) : handle_(handle) {}
  Held(const Held&) = delete;
  Held& operator=(const Held&) = delete;
  ~Held() { Free(handle_); }

  operator Handle*() const { return handle_; }
  Handle** out() { return &handle_; }

 private:
  Handle* handle_;
};

using CError = Held<n1n2_error, n1n2_error_free>;
using CPath = Held<n1n2_path, n1n2_path_free>;
using CMachine = Held<n1n2_machine, n1n2_machine_free>;

/// The one that every call of a test is given.
inline n1n2_error* error() {
  static const CError shared(n1n2_error_new());
  return shared;
}

/// For a call that the test depends on.
inline void must(n1n2_status status) {
  if (status != N1N2_OK) throw std::runtime_error(n1n2_error_message(error()));
}

class CValue : public Held<n1n2_value, n1n2_value_free> {
 public:
  explicit CValue(const std::string& type) { must(n1n2_value_new(type.c_str(), out(), error())); }

  n1n2_status decode(std::string_view hex, std::uint32_t flags = 0) const {
    const auto wire = octets(hex);
    return n1n2_decode(*this, wire.data(), wire.size(), flags, error());
  }
  /// Or why there is none.
  std::string hex(std::uint32_t flags = 0) const {
    const std::uint8_t* wire = nullptr;
    std::size_t size = 0;
    if (n1n2_encode(*this, flags, &wire, &size, error()) != N1N2_OK) {
      return n1n2_error_message(error());
    }
    return to_hex(ByteSpan(wire, size));
  }
};

}  // namespace n1n2::test
