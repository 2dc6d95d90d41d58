// Which .proto file declares each type, and which files import which.
//
// Protobuf forbids files that import each other. An open family, such as fsm.Input, names records
// of schemas that import its own. So it goes into a second file of its package, NAME_families,
// with the types of its schema that lead to it.
#pragma once

#include <deque>
#include <map>
#include <set>
#include <string>
#include <vector>

#include <n1n2/reflect/names.h>

namespace n1n2::protobuf::detail {

struct File {
  const reflect::Schema* schema = nullptr;
  /// "ngap", or "fsm_families".
  std::string name{};
  bool has_families = false;
  std::vector<const reflect::Type*> types{};
  std::map<std::string, const File*> imports{};
};

class Layout {
 public:
  /// The registry must outlive it.
  explicit Layout(const Registry& registry);

  std::deque<File>& files() { return files_; }
  /// Null if the registry lacks the type's schema.
  const File* file_of(const reflect::Type& type) const;

  /// Whether `from` imports `to`, directly or not.
  static bool reaches(const File& from, const File& to);

 private:
  void place(const reflect::Schema& schema, const std::set<const reflect::Type*>& with_families);

  std::deque<File> files_;
  std::map<const reflect::Type*, const File*> places_;
};

}  // namespace n1n2::protobuf::detail
