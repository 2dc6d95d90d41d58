#include "layout.h"

#include <algorithm>

namespace n1n2::protobuf::detail {
namespace {

using reflect::Type;
using Types = std::set<const Type*>;

/// Looks through the lists and containers that are written in place.
bool is_among(const Type* type, const Types& types) {
  while (type->name == nullptr && type->element != nullptr) type = type->element;
  return types.contains(type);
}

bool refers_to(const Type& type, const Types& types) {
  const auto is_one = [&](const Type* other) { return is_among(other, types); };
  return (type.element != nullptr && is_one(type.element)) ||
         std::ranges::any_of(type.members, is_one) ||
         std::ranges::any_of(type.fields, is_one, &reflect::Field::type);
}

/// A schema's families that other schemas have joined, and its types that lead to one of them.
Types open_families(const reflect::Schema& schema, const Registry& registry) {
  Types found;
  for (const Type* type : schema.types) {
    if (type->kind != reflect::Kind::family) continue;
    if (members_of(*type, &registry).size() > type->members.size()) found.insert(type);
  }
  for (std::size_t before = 0; before != found.size();) {
    before = found.size();
    for (const Type* type : schema.types) {
      if (refers_to(*type, found)) found.insert(type);
    }
  }
  return found;
}

}  // namespace

Layout::Layout(const Registry& registry) {
  for (const reflect::Schema* schema : registry.protocols) {
    place(*schema, open_families(*schema, registry));
  }
}

void Layout::place(const reflect::Schema& schema, const Types& with_families) {
  File* first = &files_.emplace_back(File{.schema = &schema, .name = schema.name});
  File* second = first;
  if (!with_families.empty()) {
    second = &files_.emplace_back(
        File{.schema = &schema, .name = first->name + "_families", .has_families = true});
  }
  for (const Type* type : schema.types) {
    File* file = with_families.contains(type) ? second : first;
    file->types.push_back(type);
    places_[type] = file;
  }
}

const File* Layout::file_of(const Type& type) const {
  const auto found = places_.find(&type);
  return found != places_.end() ? found->second : nullptr;
}

bool Layout::reaches(const File& from, const File& to) {
  std::set<const File*> seen = {&from};
  for (std::vector<const File*> pending = {&from}; !pending.empty();) {
    const File* file = pending.back();
    pending.pop_back();
    for (const auto& [name, imported] : file->imports) {
      if (seen.insert(imported).second) pending.push_back(imported);
    }
  }
  return seen.contains(&to);
}

}  // namespace n1n2::protobuf::detail
