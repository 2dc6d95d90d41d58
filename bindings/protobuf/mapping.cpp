#include "mapping.h"

#include <algorithm>

#include <n1n2/reflect/algorithms.h>

namespace n1n2::protobuf::detail {

using reflect::Field;
using reflect::Kind;
using reflect::Storage;
using reflect::Type;

Form form_of(const Type& type) {
  switch (type.kind) {
    case Kind::null: return Form::null;
    case Kind::boolean:
    case Kind::integer:
    case Kind::enumeration: return Form::number;
    case Kind::octets: return type.notation != nullptr ? Form::readable : Form::bytes;
    case Kind::bits: return type.notation != nullptr ? Form::readable : Form::bits;
    case Kind::text: return Form::readable;
    case Kind::sessions: return Form::sessions;
    case Kind::record: return Form::record;
    case Kind::choice: return Form::choice;
    case Kind::list: return Form::list;
    case Kind::encoded: return Form::container;
    case Kind::family: break;
  }
  return Form::family;
}

NumberedMembers::NumberedMembers(const Type& owner) : fields_(owner.fields) {
  // A table is in the order of the wire, where `after=` moves a member. Its struct is not.
  if (std::ranges::is_sorted(fields_, {}, &Field::offset)) return;
  for (const Field& field : fields_) reordered_.push_back(&field);
  std::ranges::sort(reordered_, {}, &Field::offset);
}

std::uint32_t family_number(std::string_view schema, const Type& record) {
  // From just past the numbers that Protobuf keeps for itself, to its largest.
  constexpr std::uint32_t first = 20000, end = std::uint32_t{1} << 29;
  std::uint32_t hash = 2166136261U;  // FNV-1a
  for (const std::string_view part :
       {schema, std::string_view("."), std::string_view(record.name)}) {
    for (const char c : part) hash = (hash ^ static_cast<std::uint8_t>(c)) * 16777619U;
  }
  return first + hash % (end - first);
}

const Type* content_type(const Type& container, const Registry* registry) {
  if (container.element != nullptr || registry == nullptr) return container.element;
  const reflect::Protocol* protocol = registry->find(container.foreign);
  return protocol != nullptr ? protocol->pdu : nullptr;
}

bool can_hold(const Type& holder, const Type& type) {
  if (holder.kind == Kind::family) {
    return type.family == &holder ||
           std::ranges::find(holder.members, &type) != holder.members.end();
  }
  if (holder.element == nullptr) {
    return type.protocol != nullptr && std::string_view(type.protocol->name) == holder.foreign &&
           type.protocol->pdu != nullptr && can_hold(*type.protocol->pdu, type);
  }
  return holder.element->kind == Kind::family ? can_hold(*holder.element, type)
                                              : holder.element == &type;
}

bool has_default(const Type& owner, const Field& field) {
  return owner.initial != nullptr && field.storage == Storage::plain &&
         !is_zero(reflect::Ref(owner, owner.initial).member(field));
}

bool is_mandatory_ie(const Type& owner, const Field& field) {
  return owner.kind == Kind::record && owner.has_extras && field.storage == Storage::plain &&
         field.id != Field::no_id && !field.implied;
}

bool is_repeated(const Type& owner, const Field& field) {
  return field.type->kind == Kind::list && owner.kind == Kind::record &&
         field.storage == Storage::plain && !has_default(owner, field);
}

bool has_presence(const Type& owner, const Field& field) {
  if (owner.kind == Kind::choice || field.storage != Storage::plain) return true;
  return has_default(owner, field) ||
         (is_mandatory_ie(owner, field) && field.type->kind != Kind::list);
}

bool has_secrets(const Type& owner) { return std::ranges::any_of(owner.fields, &Field::secret); }

}  // namespace n1n2::protobuf::detail
