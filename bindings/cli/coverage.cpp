#include "coverage.h"

#include <algorithm>
#include <iterator>

#include <n1n2/detail/value_rules.h>

namespace n1n2::cli {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Type;

bool is_message(const Type& type) {
  return type.family != nullptr && type.family == type.protocol->pdu;
}

bool stands_for_unknown_messages(const Type& type) {
  return is_message(type) && type.protocol->rules->alone(type).has_no_values;
}

/// A wrapper around such octets shows no more than they do.
bool is_opaque(const Type& type) {
  if (type.notation != nullptr) return false;
  if (type.kind == Kind::list) return is_opaque(*type.element);
  if (type.kind == Kind::record) return type.fields.size() == 1 && is_opaque(*type.fields[0].type);
  return type.kind == Kind::octets && type.min != type.max;
}

/// An IE that repeats is a list, and one that is opened on demand is a container.
std::string name_of(const Field& ie) {
  const Type* type = ie.type;
  while (type->name == nullptr && type->element != nullptr) type = type->element;
  const bool has_own_name = type->name != nullptr && type->kind != Kind::family;
  return has_own_name ? std::string(type->display_name()) : ie.name;
}

}  // namespace

std::vector<const Type*> messages_of(const reflect::Protocol& protocol) {
  std::vector<const Type*> messages;
  std::ranges::copy_if(protocol.pdu->members, std::back_inserter(messages), [](const Type* type) {
    return is_message(*type) && !stands_for_unknown_messages(*type);
  });
  return messages;
}

// The TLV protocols number the members that have no id on the wire from 0x10000.
bool has_wire_id(const Field& field) { return field.id != Field::no_id && field.id >> 16 != 1; }

Coverage::Coverage(const reflect::Protocol& protocol) {
  for (const Type* type : protocol.types) add(*type);
}

Coverage::Coverage(const Type& message) { add(message); }

std::vector<std::string> Coverage::opaque() const {
  std::vector<std::string> names;
  for (const auto& [name, is_opaque] : is_opaque_) {
    if (is_opaque) names.push_back(name);
  }
  return names;
}

void Coverage::add(const Type& type) {
  if (!visited_.insert(&type).second || stands_for_unknown_messages(type)) return;
  if (type.element != nullptr) add(*type.element);
  for (const Field& field : type.fields) {
    if (is_message(type) || has_wire_id(field))
      is_opaque_[name_of(field)] |= is_opaque(*field.type);
    add(*field.type);
  }
}

}  // namespace n1n2::cli
