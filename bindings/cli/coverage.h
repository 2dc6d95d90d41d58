// Which IEs of a protocol its schema types, and which it leaves as bytes.
#pragma once

#include <cstddef>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <n1n2/reflect/type.h>

namespace n1n2::cli {

/// Those that the standard defines, without the records that stand for all the others.
std::vector<const reflect::Type*> messages_of(const reflect::Protocol& protocol);

/// Whether a member has an identifier of its own on the wire.
bool has_wire_id(const reflect::Field& field);

/// The IEs at any depth of the types that are added, short of another protocol's messages. An IE is
/// a member of a message, or has a wire id. It counts once for each type, or if that is written in
/// place, for each name.
class Coverage {
 public:
  /// All of a protocol's messages, transfers and other types.
  explicit Coverage(const reflect::Protocol& protocol);
  explicit Coverage(const reflect::Type& message);

  std::size_t typed_count() const { return is_opaque_.size() - opaque().size(); }
  /// Those that are nothing but octets of varying size, in alphabetical order.
  std::vector<std::string> opaque() const;

 private:
  void add(const reflect::Type& type);

  std::set<const reflect::Type*> visited_;
  std::map<std::string, bool> is_opaque_;
};

}  // namespace n1n2::cli
