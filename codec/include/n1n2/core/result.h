// A value or an Error. It owns its value; reading the side that it does not hold is a bug.
//
//   Result<Plmn> plmn = Plmn::parse("001-01");
//   if (!plmn) return plmn.error();
//   use(*plmn);
#pragma once

#include <cassert>
#include <new>
#include <type_traits>
#include <utility>

#include <n1n2/core/error.h>

namespace n1n2 {

template <class T>
class [[nodiscard]] Result {
 public:
  Result(const T& value) : value_(value), ok_(true) {}
  Result(T&& value) : value_(std::move(value)), ok_(true) {}
  Result(const Error& error) : error_(error), ok_(false) {}

  Result(const Result& other) { adopt(other); }
  Result(Result&& other) noexcept { adopt(std::move(other)); }
  Result& operator=(Result other) noexcept {
    destroy();
    adopt(std::move(other));
    return *this;
  }
  ~Result() { destroy(); }

  explicit operator bool() const { return ok_; }

  const T& operator*() const& { return *operator->(); }
  T& operator*() & { return *operator->(); }
  T operator*() && { return std::move(*operator->()); }
  const T* operator->() const {
    assert(ok_);
    return &value_;
  }
  T* operator->() {
    assert(ok_);
    return &value_;
  }
  T value_or(const T& fallback) const { return ok_ ? value_ : fallback; }

  const Error& error() const {
    assert(!ok_);
    return error_;
  }

 private:
  template <class Other>
  void adopt(Other&& other) {
    ok_ = other.ok_;
    if (ok_) {
      new (static_cast<void*>(&value_)) T(std::forward<Other>(other).value_);
    } else {
      new (&error_) Error(other.error_);
    }
  }
  void destroy() {
    if (ok_) value_.~T();
  }

  union {
    T value_;
    Error error_;
  };
  bool ok_;
};

/// Success, written `return {};`, or an Error.
template <>
class [[nodiscard]] Result<void> {
 public:
  Result() : ok_(true) {}
  Result(const Error& error) : error_(error), ok_(false) {}

  explicit operator bool() const { return ok_; }
  const Error& error() const {
    assert(!ok_);
    return error_;
  }

 private:
  union {
    Error error_;
  };
  bool ok_;
};

using Status = Result<void>;

}  // namespace n1n2
