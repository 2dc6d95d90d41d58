// Ownership of OpenSSL's objects.
#pragma once

#include <memory>

#include <openssl/err.h>

namespace n1n2::security::detail {

template <auto Free>
struct FreeWith {
  template <class T>
  void operator()(T* object) const {
    Free(object);
  }
};

template <class T, auto Free>
using Handle = std::unique_ptr<T, FreeWith<Free>>;

/// Keeps our failures out of the thread's error queue, which the host's TLS code also reads.
class ErrorScope {
 public:
  ErrorScope() { ERR_set_mark(); }
  ErrorScope(const ErrorScope&) = delete;
  ErrorScope& operator=(const ErrorScope&) = delete;
  ~ErrorScope() { ERR_pop_to_mark(); }
};

}  // namespace n1n2::security::detail
