#include "condition.h"

#include <n1n2/detail/fields.h>

namespace n1n2::tlv {
namespace {

bool is_zero_or_empty(const reflect::Type& type, const void* value) {
  if (type.kind != reflect::Kind::list) return detail::load_number(type, value) == 0;
  return detail::load<detail::RawView>(value).size == 0;
}

bool passes(const Term& term, const reflect::Type& type, const void* record) {
  const reflect::Field& field = type.fields[term.field];
  const void* member = detail::find_member(field, record);
  if (term.test == Test::set || term.test == Test::clear) {
    const bool set = member != nullptr && (field.storage != reflect::Storage::plain ||
                                           !is_zero_or_empty(*field.type, member));
    return set == (term.test == Test::set);
  }
  const bool equal = member != nullptr && detail::load_number(*field.type, member) == term.value;
  return equal == (term.test == Test::equals);
}

}  // namespace

bool holds(Condition condition, const reflect::Type& type, const void* record,
           bool null_ciphering) {
  bool group_holds = true;
  for (const Term& term : condition) {
    group_holds = group_holds &&
                  (term.test == Test::null_ciphering ? null_ciphering : passes(term, type, record));
    if (!term.ends_group) continue;
    if (group_holds) return true;
    group_holds = true;
  }
  return condition.empty();
}

const reflect::Type* selected_content(const Shape& shape, const reflect::Type& owner,
                                      const void* value, const reflect::Type& container) {
  if (shape.selected_by == 0) return nullptr;
  const reflect::Field& field = owner.fields[shape.selected_by - 1];
  const void* member = detail::find_member(field, value);
  if (member == nullptr) return nullptr;
  return find_selected(*container.element, detail::load_number(*field.type, member));
}

}  // namespace n1n2::tlv
