#include <algorithm>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::reflect {
namespace {

bool equal_members(Ref left, Ref right) {
  return equal(left.extras(), right.extras()) &&
         std::ranges::all_of(left.type().fields, [&](const Field& field) {
           return equal(left.member(field), right.member(field));
         });
}

bool equal_elements(Ref left, Ref right) {
  if (left.size() != right.size()) return false;
  for (std::size_t i = 0; i < left.size(); ++i) {
    if (!equal(left[i], right[i])) return false;
  }
  return true;
}

/// Whether the value stands for one that an arena had no room for. A copy must not hide that.
bool overflowed(Ref value) {
  switch (value.kind()) {
    case Kind::record: return value.extras().address() == &detail::overflow_extras;
    case Kind::octets:
    case Kind::text:
    case Kind::list:
    case Kind::encoded:
      return value.type().holding == Holding::view &&
             detail::load<const void*>(value.address()) == detail::overflow_mark;
    default: return false;
  }
}

Status copy_into(Ref from, const Result<Mut>& to) { return to ? copy(from, *to) : to.error(); }

Status copy_members(Ref from, Mut to) {
  for (const Field& field : from.type().fields) {
    const Ref member = from.member(field);
    if (!member) {
      // The empty value may have had a default here.
      if (field.storage == Storage::optional) to.clear(field);
    } else if (const Status copied = copy_into(member, to.member(field)); !copied) {
      return Error(copied.error()).inside(field.name);
    }
  }
  return from.extras() ? copy_into(from.extras(), to.extras()) : Status();
}

Status copy_elements(Ref from, Mut to) {
  if (const Status resized = to.resize(from.size()); !resized) return resized;
  for (std::size_t i = 0; i < from.size(); ++i) {
    if (const Status copied = copy(from[i], to.element(i)); !copied) {
      return Error(copied.error()).inside_element(i);
    }
  }
  return {};
}

}  // namespace

bool equal(Ref left, Ref right) {
  if (!left || !right) return !left && !right;
  if (&left.type() != &right.type()) return false;
  switch (left.kind()) {
    case Kind::null: return true;
    case Kind::boolean:
    case Kind::integer:
    case Kind::enumeration: return left.number() == right.number();
    case Kind::octets:
    case Kind::text: return std::ranges::equal(left.octets(), right.octets());
    case Kind::bits: return left.bits() == right.bits();
    case Kind::sessions: return left.sessions() == right.sessions();
    case Kind::record:
    case Kind::choice: return equal_members(left, right);
    case Kind::list: return equal_elements(left, right);
    case Kind::encoded:
      return equal(left.content(), right.content()) &&
             std::ranges::equal(left.octets(), right.octets());
    case Kind::family: return equal(left.content(), right.content());
  }
  return false;
}

bool is_zero(Ref value) {
  if (!value) return true;
  switch (value.kind()) {
    case Kind::null: return true;
    case Kind::boolean:
    case Kind::integer:
    case Kind::enumeration: return value.number() == 0;
    case Kind::octets:
    case Kind::text:
      if (value.type().holding != Holding::fixed) return value.octets().empty();
      return std::ranges::all_of(value.octets(), [](std::uint8_t octet) { return octet == 0; });
    case Kind::bits: return value.bits().size_bits() == 0;
    case Kind::sessions: return value.sessions().empty();
    case Kind::record:
      return !value.extras() && std::ranges::all_of(value.type().fields, [&](const Field& field) {
        return field.storage == Storage::plain ? is_zero(value.member(field))
                                               : !value.member(field);
      });
    case Kind::choice: return value.chosen() == nullptr && !value.extras();
    case Kind::list: return value.size() == 0;
    case Kind::encoded: return !value.content() && value.octets().empty();
    case Kind::family: return !value.content();
  }
  return false;
}

Status copy(Ref from, Mut to) {
  assert(&from.type() == &to.type());
  if (overflowed(from)) return Error(ErrorCode::arena_exhausted);
  switch (from.kind()) {
    case Kind::null: return {};
    case Kind::boolean:
    case Kind::integer:
    case Kind::enumeration: return to.set_number(from.number());
    case Kind::octets:
    case Kind::text: return to.set_octets(from.octets());
    case Kind::bits: return to.set_bits(from.bits());
    case Kind::sessions: to.set_sessions(from.sessions()); return {};
    case Kind::record:
    case Kind::choice: return copy_members(from, to);
    case Kind::list: return copy_elements(from, to);
    case Kind::encoded:
    case Kind::family: break;
  }
  if (const Ref content = from.content()) return copy_into(content, to.content(content.type()));
  return from.kind() == Kind::encoded ? to.set_octets(from.octets()) : Status();
}

void release(const Type& type, void* value, Pool& pool) {
  if (type.kind == Kind::record) {
    for (const Field& field : type.fields) detail::release_member(field, value, pool);
  }
  if (type.kind == Kind::choice) {
    if (const Field* chosen = Ref(type, value).chosen())
      detail::release_member(*chosen, value, pool);
  }
  if (type.holding == Holding::view) return;
  const Mut owner(type, value, nullptr, &pool);
  if (type.kind == Kind::list) {
    for (std::size_t i = 0; i < Ref(owner).size(); ++i) {
      release(*type.element, owner.element(i).address(), pool);
    }
  }
  if (type.holding == Holding::pooled) {
    const auto list = detail::load<Pooled<std::byte>>(value);
    pool.reallocate(list.slot, list.size * (type.kind == Kind::list ? type.element->size : 1), 0);
    detail::store(value, 0, Pooled<std::byte>());
  }
}

}  // namespace n1n2::reflect

namespace n1n2::detail {

void release_member(const reflect::Field& field, void* record, Pool& pool) {
  void* member = advance(record, field.offset);
  if (field.storage == reflect::Storage::borrowed) return;
  if (field.storage != reflect::Storage::handle) return reflect::release(*field.type, member, pool);
  const auto slot = load<std::uint32_t>(member);
  if (slot == 0) return;
  reflect::release(*field.type, pool.address(slot), pool);
  store(member, 0, pool.reallocate(slot, field.type->size, 0));
}

bool stays_unsent(const reflect::Field& field, const void* record, const Extras& extras) {
  return field.storage == reflect::Storage::plain &&
         std::ranges::find(extras.missing, field.id) != extras.missing.end() &&
         reflect::is_zero({*field.type, advance(record, field.offset)});
}

bool is_missing(const reflect::Type& type, const void* record, const void* member) {
  return std::ranges::any_of(type.fields, [&](const reflect::Field& field) {
    return advance(record, field.offset) == member &&
           stays_unsent(field, record, *extras_of(type, record));
  });
}

}  // namespace n1n2::detail
