#include <n1n2/reflect/type.h>

namespace n1n2::reflect {
namespace {

/// Letters in lower case and digits; 0 for anything else.
char fold(char c) {
  if (c >= 'A' && c <= 'Z') return static_cast<char>(c - 'A' + 'a');
  return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') ? c : '\0';
}

bool same_name(const char* known, std::string_view given) {
  if (known == nullptr) return false;
  for (const char c : given) {
    if (fold(c) == '\0') continue;
    while (*known != '\0' && fold(*known) == '\0') ++known;
    if (fold(*known) != fold(c)) return false;
    ++known;
  }
  while (*known != '\0' && fold(*known) == '\0') ++known;
  return *known == '\0';
}

const Type* find_named(List<const Type*> types, std::string_view name) {
  // Two names may differ only in case or punctuation, so an exact one goes first.
  for (const Type* type : types) {
    if (type->display_name() == name || type->name == name) return type;
  }
  for (const Type* type : types) {
    if (same_name(type->standard_name, name) || same_name(type->name, name)) return type;
  }
  return nullptr;
}

}  // namespace

std::string_view Type::display_name() const {
  if (standard_name != nullptr) return standard_name;
  return name != nullptr ? name : "";
}

const Field* Type::find_field(std::string_view field_name) const {
  for (const Field& field : fields) {
    if (field.name == field_name) return &field;
  }
  return nullptr;
}

const Enumerator* Type::find_enumerator(std::uint64_t value) const {
  for (const Enumerator& enumerator : enumerators) {
    if (enumerator.value == value) return &enumerator;
  }
  return nullptr;
}

const Enumerator* Type::find_enumerator(std::string_view enumerator_name) const {
  for (const Enumerator& enumerator : enumerators) {
    if (enumerator.name == enumerator_name) return &enumerator;
  }
  return nullptr;
}

const Type* Type::find_member(std::string_view member_name) const {
  return find_named(members, member_name);
}

const Type* Protocol::find_type(std::string_view type_name) const {
  return find_named(types, type_name);
}

}  // namespace n1n2::reflect
