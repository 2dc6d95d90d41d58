#include <algorithm>

#include <n1n2/detail/datagram.h>
#include <n1n2/detail/fields.h>
#include <n1n2/pfcp/removal.h>

namespace n1n2::pfcp::detail {
namespace {

using n1n2::detail::datagram::has_null_length;
using reflect::Field;
using reflect::Type;

/// Null unless the member is an IE that may be absent.
const Field* optional_ie_at(const Type& type, const void* record, const void* member) {
  const Field* field = std::ranges::find_if(type.fields, [&](const Field& candidate) {
    return n1n2::detail::advance(record, candidate.offset) == member;
  });
  if (field == type.fields.end() || field->id == Field::no_id) return nullptr;
  return field->storage != reflect::Storage::plain || field->implied ? field : nullptr;
}

}  // namespace

bool is_removed(const Type& type, const void* record, const void* member) {
  const Field* field = optional_ie_at(type, record, member);
  if (field == nullptr) return false;
  const reflect::Ref value = reflect::Ref(type, record).member(*field);
  if (value && field->storage != reflect::Storage::plain) return has_null_length(value);
  for (std::size_t i = 0; value && i < value.size(); ++i) {
    if (has_null_length(value[i])) return true;
  }
  const Extras* extras = n1n2::detail::extras_of(type, record);
  return extras != nullptr && std::ranges::any_of(extras->ies, [&](const WireIe& entry) {
           return entry.id == field->id && entry.role == IeRole::malformed && entry.value.empty();
         });
}

Status mark_removed(const Type& type, void* record, const void* member, Arena& arena) {
  const Field* field = optional_ie_at(type, record, member);
  if (field == nullptr) {
    return Error(ErrorCode::invalid_argument, "only an IE that may be absent can be removed");
  }
  const reflect::Mut owner(type, record, &arena);
  owner.clear(*field);
  if (is_removed(type, record, member)) return {};
  const Result<reflect::Mut> extras = owner.extras();
  if (!extras) return extras.error();
  List<WireIe>& entries = static_cast<Extras*>(extras->address())->ies;
  entries.append(arena, WireIe{.id = field->id, .role = IeRole::malformed});
  return entries.overflowed() ? Error(ErrorCode::arena_exhausted) : Status();
}

}  // namespace n1n2::pfcp::detail
