#include <algorithm>
#include <span>
#include <utility>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/value_rules.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2 {
namespace {

using reflect::Field;
using reflect::Ref;
using reflect::Type;

constexpr Extras no_extras{};

const Extras& extras_of(AnyValue record) {
  const Extras* extras = detail::extras_of(record.type(), record.address());
  return extras != nullptr ? *extras : no_extras;
}

Error unsuited(const AnyPrivateIe& key) {
  return Error(ErrorCode::invalid_argument, "this record cannot carry an IE with this id")
      .inside(key.name);
}

/// Tries ever more of the arena, since only encoding tells the size.
Result<Bytes> encode_in(Arena& arena, AnyValue value) {
  constexpr std::size_t first_try_octets = 64;
  for (std::size_t size = first_try_octets;; size = std::min(4 * size, max_private_ie_octets)) {
    const Arena::Mark mark = arena.mark();
    auto* buffer = static_cast<std::uint8_t*>(arena.allocate(size));
    if (buffer == nullptr) return Error(ErrorCode::arena_exhausted);
    Result<Bytes> wire = encode(value, {buffer, size});
    if (wire) return wire;
    arena.rewind(mark);
    if (wire.error().code() != ErrorCode::buffer_too_small) return wire;
    if (size == max_private_ie_octets) {
      return Error(ErrorCode::limit_exceeded, "a private IE has at most 65,535 octets");
    }
  }
}

/// The members after the last one that the side record lists. Unlisted, they would be sent last.
List<Field> unlisted_tail(const Type& type, List<WireIe> entries) {
  std::size_t start = type.fields.size();
  while (start > 0 &&
         std::ranges::find(entries, type.fields[start - 1].id, &WireIe::id) == entries.end()) {
    --start;
  }
  return type.fields.from(start);
}

/// The record's entries with `entry` in the place of those of its id, or else at the very end.
List<WireIe> entries_with(AnyValue record, std::uint32_t id, const WireIe* entry, Arena& arena) {
  const List<WireIe> old = extras_of(record).ies;
  const List<Field> tail = unlisted_tail(record.type(), old);
  const auto is_sent = [&](const Field& field) {
    const Ref member = reflect::ref(record).member(field);
    return field.id != Field::no_id && member && !(field.implied && reflect::is_zero(member));
  };
  const std::span<WireIe> entries =
      arena.make_list<WireIe>(old.size() + std::ranges::count_if(tail, is_sent) + 1);
  if (entries.empty()) return entries;
  std::size_t count = 0;
  for (const WireIe& kept : old) {
    if (kept.id != id) {
      entries[count++] = kept;
    } else if (entry != nullptr) {
      entries[count] = kept;
      entries[count++].value = std::exchange(entry, nullptr)->value;
    }
  }
  if (entry == nullptr) return entries.first(count);
  for (const Field& field : tail) {
    if (!is_sent(field)) continue;
    entries[count].id = field.id;
    entries[count++].criticality = entry->criticality ? field.criticality : Opt<Criticality>();
  }
  entries[count++] = *entry;
  return entries.first(count);
}

}  // namespace

bool AnyPrivateIe::suits(const Type& record) const {
  return record.kind == reflect::Kind::record && record.has_extras && record.protocol == protocol &&
         (carriers.empty() || std::ranges::find(carriers, &record) != carriers.end()) &&
         std::ranges::find(record.fields, id, &Field::id) == record.fields.end();
}

const AnyPrivateIe* find_private_ie(const Registry& registry, const Type& record,
                                    std::uint32_t id) {
  for (const AnyPrivateIe* key : registry.private_ies) {
    if (key->id == id && key->suits(record)) return key;
  }
  return nullptr;
}

Result<AnyValue> reflect::get_private_ie(AnyValue record, const AnyPrivateIe& key, Arena& arena) {
  if (!key.suits(record.type())) return unsuited(key);
  const List<WireIe> entries = extras_of(record).ies;
  const WireIe* entry = std::ranges::find(entries, key.id, &WireIe::id);
  if (entry == entries.end()) return AnyValue();
  const Decoded<AnyValue> value = decode(*key.type, entry->value, arena);
  if (!value) return Error(value.error()).inside(key.name);
  return *value;
}

Status reflect::set_private_ie(const Type& type, void* record, const AnyPrivateIe& key,
                               const void* value, Arena& arena) {
  if (!key.suits(type)) return unsuited(key);
  Extras extras = extras_of({type, record});
  if (&extras_of({type, record}) == &detail::overflow_extras || extras.ies.overflowed()) {
    return Error(ErrorCode::arena_exhausted);
  }
  WireIe entry = {.id = key.id, .role = IeRole::unknown, .criticality = key.criticality};
  if (value != nullptr) {
    const Result<Bytes> wire = encode_in(arena, {*key.type, value});
    if (!wire) return Error(wire.error()).inside(key.name);
    if (!type.protocol->rules->admits_ie(type, key.id, wire->size())) return unsuited(key);
    entry.value = *wire;
  } else if (std::ranges::find(extras.ies, key.id, &WireIe::id) == extras.ies.end()) {
    return {};
  }
  extras.ies = entries_with({type, record}, key.id, value != nullptr ? &entry : nullptr, arena);
  const Extras* kept = arena.keep_extras(extras);
  if (extras.ies.overflowed() || kept == &detail::overflow_extras) {
    return Error(ErrorCode::arena_exhausted);
  }
  detail::store(record, type.extras_offset, kept);
  return {};
}

}  // namespace n1n2
