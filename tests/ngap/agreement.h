// Hex and findings in short, from both paths at once. A test fails wherever they differ.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>

#include "support/paths.h"

namespace n1n2::test {

/// The value's encoding as hex, or "code: message" for its error.
std::string hex_of(AnyValue value, EncodeOptions options = {});

template <reflect::Reflected T>
std::string hex_of(const T& value, EncodeOptions options = {}) {
  return hex_of(AnyValue(reflect::type_of<T>(), &value), options);
}

/// The same digits as `hex`, without its spaces.
std::string packed(std::string_view hex);

/// An input with what came of it. The input is held without room to spare, so that the sanitizer
/// sees any read past its end.
class Reading {
 public:
  Reading(const reflect::Type& type, Wire input, DecodeOptions options = {});

  explicit operator bool() const { return static_cast<bool>(decoded_); }
  const Error& error() const { return decoded_.error(); }
  AnyValue value() const { return *decoded_; }
  template <class T>
  const T& as() const {
    return *value().as<T>();
  }
  List<Finding> findings() const { return decoded_.findings(); }
  /// "code id criticality" for each finding, with commas between.
  std::string summary() const;
  std::string encoded_again() const { return hex_of(value()); }

 private:
  Wire wire_;
  HeapArena arena_;
  Decoded<AnyValue> decoded_;
};

}  // namespace n1n2::test
