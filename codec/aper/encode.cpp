// Records, choices, lists and IE containers.
#include "encode.h"

#include <algorithm>
#include <utility>

#include <n1n2/detail/fields.h>

namespace n1n2::detail::aper {
namespace {

constexpr Extras no_extras{};

bool write_record(Writer& writer, const Type& type, const void* record);
bool write_choice(Writer& writer, const Type& type, const void* choice);
bool write_list(Writer& writer, const Type& type, const void* value);

constexpr ByKind<bool(Writer&, const Type&, const void*)> writers({
    .null = [](Writer&, const Type&, const void*) { return true; },
    .boolean = write_boolean,
    .integer = write_number,
    .enumeration = write_number,
    .string = write_string,
    .record = write_record,
    .choice = write_choice,
    .list = write_list,
    .container = write_container,
});

[[gnu::always_inline]] inline bool write_value(Writer& writer, const Type& type,
                                               const void* value) {
  return writers[type.kind](writer, type, value);
}

[[gnu::always_inline]] inline bool write_wrapped(Writer& writer, const Type& type,
                                                 const void* value) {
  return writer.open_type(
      [&](std::uint8_t* contents) { return write_whole(writer.encoder, type, value, contents); });
}

bool write_kept(Writer& writer, const WireIe& entry) {
  if (entry.value.overflowed()) return writer.encoder.fail(ErrorCode::arena_exhausted);
  return writer.unbounded(entry.value.data(), entry.value.size(), 8);
}

/// Sixteen bits that say what follows, and its criticality.
[[gnu::always_inline]] inline bool write_head(Writer& writer, std::uint32_t identity,
                                              Criticality criticality) {
  if (identity > UINT16_MAX || criticality > Criticality::notify) {
    return writer.encoder.fail(ErrorCode::out_of_range, "there is no such id or criticality");
  }
  writer.align();
  return writer.bits(24, identity << 8 | static_cast<unsigned>(criticality) << 6);
}

[[gnu::always_inline]] inline bool write_ie(Writer& writer, const Field& field, const void* member,
                                            Criticality criticality) {
  return (write_head(writer, field.id, criticality) &&
          write_wrapped(writer, *field.type, member)) ||
         writer.encoder.inside(field.name);
}

bool write_kept_ie(Writer& writer, const WireIe& entry) {
  return (write_head(writer, entry.id, entry.criticality.value_or(Criticality::ignore)) &&
          write_kept(writer, entry)) ||
         writer.encoder.inside("extras");
}

/// A value's side record, or an empty one. Null, with the error set, if the arena had overflowed.
[[gnu::always_inline]] inline const Extras* side_record(Encoder& encoder, const Type& type,
                                                        const void* value) {
  const Extras* extras = extras_of(type, value);
  if (extras == nullptr) return &no_extras;
  if (extras == &overflow_extras || extras->ies.overflowed() || extras->additions.overflowed() ||
      extras->missing.overflowed()) {
    return encoder.fail(ErrorCode::arena_exhausted), nullptr;
  }
  return extras;
}

/// Writes the IEs of one record: those of its side record in their order, and the other members
/// where the schema has them.
class ContainerWriter {
 public:
  ContainerWriter(Writer& writer, const Type& type, const void* record, const Extras& extras)
      : writer_(writer), type_(type), record_(record), extras_(extras), ies_(ies_of(type)) {}

  [[gnu::noinline]] bool write() {
    std::uint8_t* count_at = writer_.align();
    if (!writer_.bits(16, 0)) return false;
    if (!(&extras_ == &no_extras ? write_members() : write_as_arrived())) return false;
    if (count_ > max_container_ies) {
      return writer_.encoder.fail(ErrorCode::out_of_range, "a container has at most 65,535 IEs");
    }
    const std::uint64_t least = layout_of(type_).slot == Slot::ies ? 0 : 1;
    if (count_ < least) return writer_.encoder.fail(ErrorCode::missing, "this needs an extension");
    count_at[0] = static_cast<std::uint8_t>((count_ - least) >> 8);
    count_at[1] = static_cast<std::uint8_t>(count_ - least);
    return true;
  }

 private:
  bool write_members() {
    Writer& writer = writer_;
    const void* record = record_;
    for (const Field& field : ies_) {
      const void* value = find_member(field, record);
      if (value == nullptr) continue;
      ++count_;
      if (!write_ie(writer, field, value, field.criticality)) return false;
    }
    return true;
  }

  bool write_as_arrived() {
    for (const WireIe& entry : extras_.ies) {
      const std::size_t index =
          entry.role == IeRole::member ? find_ie(ies_, entry.id) : ies_.size();
      if (index < ies_.size()) placed_.insert(index);
    }
    for (const WireIe& entry : extras_.ies) {
      if (!write_entry(entry)) return false;
    }
    return write_unplaced(ies_.size());
  }

  const void* member(const Field& field) const {
    if (!extras_.missing.empty() && stays_unsent(field, record_, extras_)) return nullptr;
    return find_member(field, record_);
  }

  bool write_member(const Field& field, Criticality criticality) {
    const void* value = member(field);
    if (value == nullptr) return true;
    ++count_;
    return write_ie(writer_, field, value, criticality);
  }

  bool write_entry(const WireIe& entry) {
    if (entry.role != IeRole::member) {
      ++count_;
      return write_kept_ie(writer_, entry);
    }
    const std::size_t index = find_ie(ies_, entry.id);
    if (index == ies_.size()) {
      return writer_.encoder.fail(ErrorCode::invalid_argument, "no member has this entry's id") ||
             writer_.encoder.inside("extras");
    }
    const Field& field = ies_[index];
    return write_unplaced(index) &&
           write_member(field, entry.criticality.value_or(field.criticality));
  }

  bool write_unplaced(std::size_t before) {
    if (next_ >= before) return true;
    const void* record = record_;
    for (const Field& field : ies_.first(before).from(std::exchange(next_, before))) {
      if (find_member(field, record) == nullptr || placed_.contains(&field - ies_.data())) continue;
      if (!write_member(field, field.criticality)) return false;
    }
    return true;
  }

  Writer& writer_;
  const Type& type_;
  const void* record_;
  const Extras& extras_;
  List<Field> ies_;
  IeSet placed_;
  std::size_t next_ = 0;
  std::size_t count_ = 0;
};

/// Whether a container of extensions, which are all optional, has anything to send.
bool has_extensions(const Type& type, const void* record, const Extras& extras) {
  for (const Field& field : ies_of(type)) {
    if (find_member(field, record) != nullptr) return true;
  }
  return !extras.ies.empty() && std::ranges::any_of(extras.ies, [](const WireIe& ie) {
    return ie.role != IeRole::member;
  });
}

/// The length of a record's bitmap of additions; 0 if it has none.
[[gnu::noinline]] std::size_t addition_count(const Type& type, const void* record,
                                             const Extras& extras) {
  const List<Field> known = additions_of(type);
  std::size_t needed = 0;
  for (std::size_t i = 0; i < known.size(); ++i) {
    if (find_member(known[i], record) != nullptr) needed = i + 1;
  }
  for (const WireIe& entry : extras.additions) needed = std::max(needed, std::size_t{entry.id} + 1);
  if (extras.addition_count != 0) return std::max<std::size_t>(needed, extras.addition_count);
  return needed != 0 ? std::max(needed, known.size()) : 0;
}

/// X.691 §19.7 to 19.9.
[[gnu::noinline]] bool write_additions(Writer& writer, const Type& type, const void* record,
                                       const Extras& extras, std::size_t count) {
  if (count > max_additions) {
    return writer.encoder.fail(ErrorCode::limit_exceeded,
                               "a record has at most 64 extension additions");
  }
  const List<Field> known = additions_of(type);
  const auto member = [&](std::size_t i) {
    return i < known.size() ? find_member(known[i], record) : nullptr;
  };
  const WireIe* kept[max_additions] = {};
  for (const WireIe& entry : extras.additions) kept[entry.id] = &entry;
  if (!writer.bits(7, count - 1)) return false;
  for (std::size_t i = 0; i < count; ++i) {
    if (!writer.flag(member(i) != nullptr || kept[i] != nullptr)) return false;
  }
  for (std::size_t i = 0; i < count; ++i) {
    if (member(i) != nullptr) {
      if (!write_wrapped(writer, *known[i].type, member(i)))
        return writer.encoder.inside(known[i].name);
    } else if (kept[i] != nullptr && !write_kept(writer, *kept[i])) {
      return false;
    }
  }
  return true;
}

/// Appends a presence bit for each of the members that is optional.
[[gnu::always_inline]] inline std::uint64_t add_flags(std::uint64_t preamble, List<Field> fields,
                                                      const void* record) {
  for (const Field& field : fields) {
    if (field.storage == Storage::plain) continue;
    preamble = preamble << 1 | (find_member(field, record) != nullptr ? 1 : 0);
  }
  return preamble;
}

[[gnu::always_inline]] inline bool write_root_members(Writer& writer, List<Field> fields,
                                                      const void* record) {
  for (const Field& field : fields) {
    const void* member = find_member(field, record);
    if (member != nullptr && !write_value(writer, *field.type, member)) {
      return writer.encoder.inside(field.name);
    }
  }
  return true;
}

bool write_record(Writer& writer, const Type& type, const void* record) {
  const Layout& layout = layout_of(type);
  const Extras* extras = side_record(writer.encoder, type, record);
  if (extras == nullptr) return false;
  std::size_t additions = 0;
  if (extras != &no_extras || !additions_of(type).empty()) {
    additions = addition_count(type, record, *extras);
    if ((additions != 0 && !type.extensible) ||
        (!extras->ies.empty() && layout.slot == Slot::none)) {
      return writer.encoder.fail(ErrorCode::invalid_argument,
                                 "this record has no place for these") ||
             writer.encoder.inside("extras");
    }
  }
  const bool has_container = layout.slot == Slot::extensions ? has_extensions(type, record, *extras)
                                                             : layout.slot != Slot::none;
  const std::size_t slot = slot_position_of(layout);
  const List<Field> before_slot = root_of(type).first(slot);
  const List<Field> after_slot = root_of(type).from(slot);
  std::uint64_t preamble = add_flags(additions != 0 ? 1 : 0, before_slot, record);
  if (layout.slot == Slot::extensions) preamble = preamble << 1 | (has_container ? 1 : 0);
  preamble = add_flags(preamble, after_slot, record);
  if (!writer.bits(layout.optional_count + (type.extensible ? 1 : 0), preamble) ||
      !write_root_members(writer, before_slot, record) ||
      (has_container && !ContainerWriter(writer, type, record, *extras).write()) ||
      !write_root_members(writer, after_slot, record)) {
    return false;
  }
  return additions == 0 || write_additions(writer, type, record, *extras, additions);
}

bool write_root_index(Writer& writer, const Type& type, std::size_t index) {
  const Layout& layout = layout_of(type);
  return (!type.extensible || writer.flag(false)) &&
         writer.constrained(layout.root_count - (layout.slot != Slot::none ? 0 : 1), index);
}

/// An alternative of a later release, which only the side record has.
bool write_unlisted(Writer& writer, const Type& type, const Extras& extras) {
  const Layout& layout = layout_of(type);
  if (layout.slot != Slot::none && extras.ies.size() == 1 && extras.ies[0].role != IeRole::member) {
    return write_root_index(writer, type, layout.slot_position) &&
           write_kept_ie(writer, extras.ies[0]);
  }
  if (type.extensible && extras.additions.size() == 1) {
    return writer.flag(true) && writer.normally_small(extras.additions[0].id) &&
           write_kept(writer, extras.additions[0]);
  }
  return writer.encoder.fail(ErrorCode::missing, "no alternative is chosen");
}

bool write_choice(Writer& writer, const Type& type, const void* choice) {
  const Layout& layout = layout_of(type);
  const Extras* extras = side_record(writer.encoder, type, choice);
  if (extras == nullptr) return false;
  const auto which = load<std::uint16_t>(choice, offsetof(ChoiceHead, which));
  if (which == 0) return write_unlisted(writer, type, *extras);
  const std::size_t index = which - 1;
  const Field& field = type.fields[index];
  const void* member = find_member(field, choice);
  if (index < layout.root_count) {
    const bool after_slot = layout.slot != Slot::none && index >= layout.slot_position;
    return (write_root_index(writer, type, index + (after_slot ? 1 : 0)) &&
            write_value(writer, *field.type, member)) ||
           writer.encoder.inside(field.name);
  }
  if (field.id != Field::no_id) {
    const bool kept = !extras->ies.empty() && extras->ies[0].id == field.id;
    return write_root_index(writer, type, layout.slot_position) &&
           write_ie(
               writer, field, member,
               kept ? extras->ies[0].criticality.value_or(field.criticality) : field.criticality);
  }
  return (writer.flag(true) && writer.normally_small(index - layout.root_count - layout.ie_count) &&
          write_wrapped(writer, *field.type, member)) ||
         writer.encoder.inside(field.name);
}

/// Whether another IE came in the item's place, and none of its members has been set since.
bool is_foreign_item(const Type& type, const void* item, const Extras& extras) {
  return extras.ies.size() == 1 && !extras.missing.empty() &&
         std::ranges::all_of(type.fields, [&](const Field& field) {
           return find_member(field, item) == nullptr || stays_unsent(field, item, extras);
         });
}

/// One element of a list of single containers.
[[gnu::noinline]] bool write_item(Writer& writer, const Type& list, const void* item) {
  const Extras* extras = side_record(writer.encoder, *list.element, item);
  if (extras == nullptr) return false;
  if (is_foreign_item(*list.element, item, *extras)) return write_kept_ie(writer, extras->ies[0]);
  const Layout& layout = layout_of(list);
  return write_head(writer, layout.item_id, extras->criticality.value_or(layout.criticality)) &&
         write_wrapped(writer, *list.element, item);
}

bool write_list(Writer& writer, const Type& type, const void* value) {
  const auto list = load<RawView>(value);
  if (list.data == overflow_mark) return writer.encoder.fail(ErrorCode::arena_exhausted);
  bool unbounded = false;
  if (!write_size(writer, type, list.size, unbounded)) return false;
  std::size_t next = 0;
  for (bool more = true; more;) {
    more = false;
    std::size_t piece = list.size - next;
    if (unbounded && !writer.length(piece, more)) return false;
    for (; piece > 0; --piece, ++next) {
      const void* element = advance(list.data, next * type.element->size);
      const bool written = form_of(type) == Form::single_containers
                               ? write_item(writer, type, element)
                               : write_value(writer, *type.element, element);
      if (!written) return writer.encoder.inside_element(next);
    }
  }
  return true;
}

}  // namespace

std::uint8_t* write_by_tables(Encoder& encoder, const Type& type, const void* value,
                              std::uint8_t* out) {
  Writer writer(encoder, out);
  if (!write_value(writer, type, value)) return nullptr;
  // A value of no bits is sent as one zero octet (X.691 §11.1.3).
  return writer.align() != out || writer.bits(8, 0) ? writer.align() : nullptr;
}

}  // namespace n1n2::detail::aper
