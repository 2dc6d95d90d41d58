#include <algorithm>
#include <bit>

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

/// Shows `visit` each of a record's fields that is not flat, for as long as it returns true.
template <class Visit>
void visit_indirect_fields(const Type& record, Visit visit) {
  constexpr std::size_t last_bit = 63;
  for (std::uint64_t bits = record.indirect_fields; bits != 0; bits &= bits - 1) {
    std::size_t index = std::countr_zero(bits);
    do {
      if (!visit(record.fields[index++])) return;
    } while (index > last_bit && index < record.fields.size());
  }
}

/// The walk of `detach`. Each step is false once it has failed, and adds its name to the error.
class Detacher {
 public:
  Detacher(Arena& arena, Status& status) : arena_(arena), status_(status) {}

  /// Its cases are not inlined, so that the commonest do not pay for the registers of the rest.
  [[gnu::always_inline]] bool detach(const Type& type, void* value) {
    switch (type.kind) {
      case Kind::record: return detach_members(type, value);
      case Kind::choice: return detach_alternative(type, value);
      case Kind::octets:
      case Kind::text:
      case Kind::list: return detach_elements(type, value);
      case Kind::bits: return detach_bits(value);
      case Kind::encoded: return detach_container(value);
      case Kind::family: return detach_content(value);
      default: return true;
    }
  }

 private:
  /// Null if there is no room, or if the original already stands for something that had none.
  void* duplicate(const void* original, std::size_t size) {
    const bool lost = original == detail::overflow_mark || original == &detail::overflow_extras;
    void* memory = lost ? nullptr : arena_.allocate(size);
    if (memory == nullptr) return fail(ErrorCode::arena_exhausted), nullptr;
    return size != 0 ? std::memcpy(memory, original, size) : memory;
  }

  /// Null if it fails.
  const void* deep_copy(const Type& type, const void* original) {
    void* copy = duplicate(original, type.size);
    return copy != nullptr && (type.flat || detach(type, copy)) ? copy : nullptr;
  }

  [[gnu::noinline]] bool detach_pointer(const Type& type, void* pointer) {
    const void* original = detail::load<const void*>(pointer);
    if (original == nullptr) return true;
    const void* copy = deep_copy(type, original);
    if (copy != nullptr) detail::store(pointer, 0, copy);
    return copy != nullptr;
  }

  [[gnu::always_inline]] bool detach_member(const Field& field, void* owner) {
    void* member = detail::advance(owner, field.offset);
    switch (field.storage) {
      case Storage::optional:
        if (!detail::load<bool>(member, field.type->size)) return true;
        [[fallthrough]];
      case Storage::plain: return detach(*field.type, member) || inside(field.name);
      case Storage::borrowed: return detach_pointer(*field.type, member) || inside(field.name);
      case Storage::handle: break;
    }
    return detail::load<std::uint32_t>(member) == 0 || needs_pool() || inside(field.name);
  }

  bool detach_extras(const Type& type, void* value) {
    return detail::extras_of(type, value) == nullptr ||
           detach_pointer(type_of<Extras>(), detail::advance(value, type.extras_offset));
  }

  [[gnu::noinline]] bool detach_members(const Type& type, void* record) {
    bool whole = true;
    visit_indirect_fields(type,
                          [&](const Field& field) { return whole = detach_member(field, record); });
    return whole && detach_extras(type, record);
  }

  [[gnu::noinline]] bool detach_alternative(const Type& type, void* choice) {
    const Field* chosen = Ref(type, choice).chosen();
    return (chosen == nullptr || detach_member(*chosen, choice)) && detach_extras(type, choice);
  }

  [[gnu::noinline]] bool detach_elements(const Type& type, void* value) {
    if (type.flat) return true;
    if (type.holding == Holding::pooled) return needs_pool();
    const bool is_list = type.kind == Kind::list;
    if (type.holding != Holding::view) {
      const Mut list(type, value, nullptr);
      const std::size_t size = Ref(list).size();
      return size == 0 || detach_each(*type.element, list.element(0).address(), size);
    }
    const auto view = detail::load<detail::RawView>(value);
    void* copy = duplicate(view.data, view.size * (is_list ? type.element->size : 1));
    if (copy == nullptr) return false;
    detail::store(value, 0, detail::RawView{view.size != 0 ? copy : nullptr, view.size});
    return !is_list || type.element->flat || detach_each(*type.element, copy, view.size);
  }

  [[gnu::noinline]] bool detach_each(const Type& element, void* first, std::size_t size) {
    for (std::size_t i = 0; i < size; ++i) {
      if (detach(element, detail::advance(first, i * element.size))) continue;
      status_ = Error(status_.error()).inside_element(i);
      return false;
    }
    return true;
  }

  [[gnu::noinline]] bool detach_bits(void* value) {
    const auto bits = detail::load<Bits>(value);
    if (bits.is_number()) return true;
    const auto* copy =
        static_cast<const std::uint8_t*>(duplicate(bits.borrowed().data(), bits.size_octets()));
    if (copy == nullptr) return false;
    detail::store(value, 0, Bits::leading(Bytes(copy, bits.size_octets()), bits.size_bits()));
    return true;
  }

  [[gnu::noinline]] bool detach_container(void* value) {
    auto held = detail::load<detail::RawEncoded>(value);
    held.data =
        held.type != nullptr ? deep_copy(*held.type, held.data) : duplicate(held.data, held.size);
    if (held.data != nullptr) detail::store(value, 0, held);
    return held.data != nullptr;
  }

  [[gnu::noinline]] bool detach_content(void* value) {
    const auto record = detail::load<AnyValue>(value);
    if (!record) return true;
    const void* copy = deep_copy(record.type(), record.address());
    if (copy != nullptr) detail::store(value, 0, AnyValue(record.type(), copy));
    return copy != nullptr;
  }

  [[gnu::cold, gnu::noinline]] bool fail(ErrorCode code, const char* reason = nullptr) {
    status_ = Error(code, reason);
    return false;
  }
  [[gnu::cold, gnu::noinline]] bool inside(const char* name) {
    status_ = Error(status_.error()).inside(name);
    return false;
  }
  bool needs_pool() { return fail(ErrorCode::invalid_argument, "this needs a pool"); }

  Arena& arena_;
  Status& status_;
};

/// Most handles and pooled lists are empty, and both begin with their slot.
bool is_empty_in_pool(const Field& field, const void* record) {
  return (field.storage == Storage::handle || field.type->holding == Holding::pooled) &&
         detail::load<std::uint32_t>(record, field.offset) == 0;
}

[[gnu::noinline]] void release_members(const Type& type, void* record, Pool& pool) {
  visit_indirect_fields(type, [&](const Field& field) {
    if (!is_empty_in_pool(field, record)) detail::release_member(field, record, pool);
    return true;
  });
}

[[gnu::noinline]] void release_alternative(const Type& type, void* choice, Pool& pool) {
  if (const Field* chosen = Ref(type, choice).chosen())
    detail::release_member(*chosen, choice, pool);
}

/// Frees the memory of a list or a string, and nothing that is inside it.
void release_block(const Type& type, void* value, Pool& pool) {
  if (type.holding != Holding::pooled) return;
  const auto list = detail::load<Pooled<std::byte>>(value);
  detail::store(value, 0, Pooled<std::byte>());
  if (!list.empty())
    pool.deallocate(list.slot, list.size * (type.kind == Kind::list ? type.element->size : 1));
}

[[gnu::noinline]] void release_elements(const Type& type, void* value, Pool& pool) {
  const Mut list(type, value, nullptr, &pool);
  for (std::size_t i = 0; i < Ref(list).size(); ++i)
    release(*type.element, list.element(i).address(), pool);
  release_block(type, value, pool);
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

Status detach(const Type& type, void* value, Arena& arena) {
  Status status;
  Detacher(arena, status).detach(type, value);
  return status;
}

void release(const Type& type, void* value, Pool& pool) {
  if (type.flat) return;
  if (type.kind == Kind::record) return release_members(type, value, pool);
  if (type.kind == Kind::choice) return release_alternative(type, value, pool);
  if (type.holding == Holding::view) return;
  if (type.kind == Kind::list && !type.element->flat) return release_elements(type, value, pool);
  release_block(type, value, pool);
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
  pool.deallocate(slot, field.type->size);
  store(member, 0, std::uint32_t{0});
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
