// What comes of reading a person's text: a name, a path or JSON.
//
// Unlike an Error, a ReadError owns its words, since they quote the text.
//
//   Parsed<Path> path = Path::parse(type, text);
//   if (!path) return report(path.error().message());
#pragma once

#include <cassert>
#include <optional>
#include <string>
#include <utility>

#include <n1n2/core/error.h>

namespace n1n2::reflect {

struct ReadError {
  ErrorCode code = ErrorCode::malformed;
  std::string path{};  ///< The names and indices down to the fault; empty for the whole text.
  std::string reason{};

  static ReadError of(const Error& error) {
    return {.code = error.code(), .path = error.path(), .reason = std::string(error.reason())};
  }
  std::string message() const { return path.empty() ? reason : path + ": " + reason; }
};

/// A T or a ReadError.
template <class T>
class [[nodiscard]] Parsed {
 public:
  Parsed(T value) : value_(std::move(value)) {}
  Parsed(ReadError error) : error_(std::move(error)) {}

  explicit operator bool() const { return value_.has_value(); }
  const T& operator*() const& { return *operator->(); }
  T& operator*() & { return *operator->(); }
  T operator*() && { return std::move(*operator->()); }
  const T* operator->() const {
    assert(value_);
    return &*value_;  // NOLINT(bugprone-unchecked-optional-access): the caller has checked.
  }
  T* operator->() { return const_cast<T*>(std::as_const(*this).operator->()); }
  const ReadError& error() const {
    assert(!value_);
    return error_;
  }

 private:
  std::optional<T> value_;
  ReadError error_;
};

/// Success, written `return {};`, or a ReadError.
template <>
class [[nodiscard]] Parsed<void> {
 public:
  Parsed() = default;
  Parsed(ReadError error) : error_(std::move(error)), ok_(false) {}

  explicit operator bool() const { return ok_; }
  const ReadError& error() const {
    assert(!ok_);
    return error_;
  }

 private:
  ReadError error_;
  bool ok_ = true;
};

}  // namespace n1n2::reflect
