// Finding the part of a value that a path names, for getting and setting alike.
#pragma once

#include <n1n2/reflect/path.h>

#include "value.h"

struct n1n2_path {
  static constexpr auto own_tag = n1n2::c::Tag::path;
  static constexpr const char* name = "n1n2_path";

  n1n2::c::Tag tag;
  n1n2::reflect::Path path;
};

namespace n1n2::c {

reflect::Path resolve(const Store& store, const char* path);
const reflect::Path& resolve(const Store& store, const n1n2_path* handle);

bool is_secret(const reflect::Path& path);
bool is_whole_pdu(const reflect::Path& path);

/// Puts the path before that of a failure in the part itself.
template <class Body>
auto at_part(const reflect::Path& path, const Body& body) {
  try {
    return body();
  } catch (Failure& failure) {
    std::string& inner = failure.error.path;
    if (!path.text().empty() && !inner.empty() && inner[0] != '[') inner.insert(0, 1, '.');
    inner.insert(0, path.text());
    throw;
  }
}

[[noreturn]] void wrong_kind(std::string_view wanted);

inline bool is_number(reflect::Kind kind) {
  using reflect::Kind;
  return kind == Kind::boolean || kind == Kind::integer || kind == Kind::enumeration;
}

}  // namespace n1n2::c
