// Names for a .proto file that protoc accepts, and that its C++ output compiles with.
#pragma once

#include <set>
#include <string>
#include <string_view>

namespace n1n2::protobuf::detail {

/// InitialUeMessage as initial_ue_message.
std::string snake_case(std::string_view name);
std::string upper_case(std::string name);
/// nas_common as NasCommon.
std::string camel_case(std::string_view name);

/// Each hands out the wanted name, or if it would clash, that name with a number at its end. The
/// first to ask keeps it, so what a schema appends renames nothing.

/// The messages, enumerations and enumerators of a package.
class PackageNames {
 public:
  std::string take(const std::string& wanted);
  /// Those of one enumeration must also differ by more than their underscores.
  std::string take_enumerator(const std::string& enumeration, const std::string& wanted);

 private:
  std::set<std::string> taken_;
};

/// The fields of a message.
class FieldNames {
 public:
  enum class Shape : unsigned char { number, string_or_message, repeated };
  std::string take(std::string wanted, Shape shape);

 private:
  std::set<std::string> taken_;
};

}  // namespace n1n2::protobuf::detail
