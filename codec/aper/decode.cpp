// Records, choices, lists and IE containers.
#include "decode.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include <n1n2/detail/aper_straight.h>
#include <n1n2/detail/fields.h>

namespace n1n2::detail::aper {
namespace {

/// An id, a criticality and a length.
constexpr std::size_t least_ie_bits = 32;

bool read_record(Reader& reader, const Type& type, void* record);
bool read_choice(Reader& reader, const Type& type, void* choice);
bool read_list(Reader& reader, const Type& type, void* value);

constexpr ByKind<bool(Reader&, const Type&, void*)> readers({
    .null = [](Reader&, const Type&, void*) { return true; },
    .boolean = read_boolean,
    .integer = read_integer,
    .enumeration = read_enumeration,
    .string = read_string,
    .record = read_record,
    .choice = read_choice,
    .list = read_list,
    .container = read_container,
});

[[gnu::always_inline]] inline bool read_value(Reader& reader, const Type& type, void* value) {
  return readers[type.kind](reader, type, value);
}

/// Makes a member present, or returns null if the arena is full.
[[gnu::always_inline]] inline void* emplace(Decoder& decoder, const Field& field, void* owner) {
  void* member = advance(owner, field.offset);
  if (field.storage == Storage::optional) store(member, field.type->size, true);
  if (field.storage != Storage::borrowed) return member;
  void* record = decoder.make(*field.type);
  store(member, 0, record);
  return record;
}

[[gnu::always_inline]] inline bool read_member(Reader& reader, const Field& field, void* owner) {
  void* member = emplace(reader.decoder, field, owner);
  const bool read = member != nullptr ? read_value(reader, *field.type, member)
                                      : reader.decoder.fail_for_room(reader.position());
  return read || reader.decoder.inside(field.name);
}

bool read_wrapped_member(Decoder& decoder, const Field& field, const Contents& contents,
                         void* owner) {
  void* member = emplace(decoder, field, owner);
  if (member == nullptr) return decoder.fail_for_room(contents.source);
  const Relocation relocation(decoder, contents);
  return read_whole(decoder, *field.type, contents.bytes, member) || decoder.inside(field.name);
}

/// Room for the entries of one of a side record's lists, or null.
template <class T>
T* make_side_list(Reader& reader, const Type& type, void* value, List<T> Extras::* list,
                  std::size_t count) {
  Extras* extras = side_record(reader.decoder, type, value, reader.position());
  if (extras == nullptr) return nullptr;
  const std::span<T> entries = reader.decoder.arena.make_list<T>(count);
  if (entries.empty()) return reader.decoder.fail_for_room(reader.position()), nullptr;
  extras->*list = entries;
  return entries.data();
}

/// A ProtocolIE-Field or a ProtocolExtensionField.
struct IeFrame {
  const std::uint8_t* start = nullptr;
  std::uint32_t id = 0;
  Criticality criticality{};
  /// Its place among the listed IEs, or their count.
  std::size_t index = 0;
  Contents contents;

  Finding finding(FindingCode code, const Type& within, const Field* field = nullptr) const {
    return {.code = code, .criticality = criticality, .id = id, .within = &within, .field = field};
  }
  WireIe entry(IeRole role) const {
    return {.id = id,
            .role = role,
            .criticality = criticality,
            .value = role == IeRole::member ? Bytes() : contents.bytes};
  }
};

[[gnu::always_inline]] inline bool read_frame(Reader& reader, List<Field> ies, std::size_t hint,
                                              IeFrame& frame) {
  Bytes head;
  if (!reader.aligned_bits(24, head)) return false;
  frame.start = head.data();
  frame.id = head[0] << 8 | head[1];
  frame.index = find_ie(ies, frame.id, hint);
  if (reader.criticality(head[2], frame.criticality) && reader.open_type(frame.contents)) {
    return true;
  }
  return frame.index < ies.size() && reader.decoder.inside(ies[frame.index].name);
}

/// Reads one container into the members of a record.
class ContainerReader {
 public:
  ContainerReader(Reader& reader, const Type& type, void* record)
      : reader_(reader), type_(type), record_(record), ies_(ies_of(type)) {}

  [[gnu::noinline]] bool read() {
    const std::uint64_t least = layout_of(type_).slot == Slot::ies ? 0 : 1;
    if (!reader_.constrained(max_container_ies - least, count_)) return false;
    count_ += least;
    if (count_ > reader_.bits_left() / least_ie_bits) {
      return reader_.fail(ErrorCode::truncated, "the input is too short for its count of IEs");
    }
    std::size_t position = 0;
    if (!read_regular_ies(position)) return false;
    for (; position < count_; ++position) {
      if (!read_ie(position)) return false;
    }
    return mandatory_seen_ == layout_of(type_).mandatory_ie_count || note_missing();
  }

 private:
  /// Reads on while each IE is listed, in its turn, with its criticality and in one piece.
  bool read_regular_ies(std::size_t& position) {
    Decoder& decoder = reader_.decoder;
    const Field* field = ies_.begin();
    for (; position < count_ && reader_.bits_left() >= least_ie_bits; ++position, ++field) {
      const std::uint8_t* const head = reader_.position();
      const std::uint64_t id = load_octets<2>(head);
      while (field != ies_.end() && field->id != id) ++field;
      const std::uint8_t* p = head + 3;
      Bytes contents;
      if (field == ies_.end() || static_cast<Criticality>(head[2] >> 6) != field->criticality ||
          !take_open_type(p, reader_.end(), contents)) {
        break;
      }
      reader_.move_to(p);
      mark_seen(field - ies_.begin());
      void* member = emplace(decoder, *field, record_);
      if (member == nullptr) return decoder.fail_for_room(contents.data());
      if (!read_whole(decoder, *field->type, contents, member)) return decoder.inside(field->name);
    }
    return true;
  }

  void mark_seen(std::size_t index) {
    seen_.insert(index);
    mandatory_seen_ += ies_[index].storage == Storage::plain ? 1 : 0;
    next_ = std::max(next_, index + 1);
  }

  [[gnu::noinline]] bool read_ie(std::size_t position) {
    Decoder& decoder = reader_.decoder;
    IeFrame frame;
    if (!read_frame(reader_, ies_, next_, frame)) return false;
    if (frame.index == ies_.size()) {
      return keep(position, frame.entry(IeRole::unknown)) &&
             decoder.note(frame.finding(FindingCode::unknown_ie, type_), frame.start);
    }
    const Field& field = ies_[frame.index];
    if (seen_.contains(frame.index)) {
      return keep(position, frame.entry(IeRole::repeated)) &&
             decoder.note(frame.finding(FindingCode::repeated_ie, type_, &field), frame.start);
    }
    const bool misplaced = frame.index < next_;
    if (misplaced || frame.criticality != field.criticality || arrivals_ != nullptr) {
      if (!keep(position, frame.entry(IeRole::member))) return false;
    }
    if (misplaced &&
        !decoder.note(frame.finding(FindingCode::misplaced_ie, type_, &field), frame.start)) {
      return false;
    }
    mark_seen(frame.index);
    return read_wrapped_member(decoder, field, frame.contents, record_);
  }

  /// From the first irregular IE on, the side record lists them all.
  bool keep(std::size_t position, const WireIe& entry) {
    if (arrivals_ == nullptr) {
      arrivals_ = make_side_list(reader_, type_, record_, &Extras::ies, count_);
      if (arrivals_ == nullptr) return false;
      // Those before it were regular, so the schema has their order and their criticality.
      for (std::size_t index = 0, earlier = 0; earlier < position; ++index) {
        if (!seen_.contains(index)) continue;
        arrivals_[earlier].id = ies_[index].id;
        arrivals_[earlier++].criticality = ies_[index].criticality;
      }
    }
    arrivals_[position] = entry;
    return true;
  }

  bool note_missing() {
    Decoder& decoder = reader_.decoder;
    for (std::size_t index = 0; index < ies_.size(); ++index) {
      const Field& field = ies_[index];
      if (field.storage != Storage::plain || seen_.contains(index)) continue;
      if (!decoder.options.allow_missing && !field.omissible) {
        return reader_.fail(ErrorCode::missing) || decoder.inside(field.name);
      }
      Extras* extras = side_record(decoder, type_, record_, reader_.position());
      if (extras == nullptr) return false;
      extras->missing.append(decoder.arena, field.id);
      if (extras->missing.overflowed()) return decoder.fail_for_room(reader_.position());
      if (field.omissible) continue;
      const IeFrame absent = {.id = field.id, .criticality = field.criticality, .contents = {}};
      const Finding finding = absent.finding(FindingCode::missing_ie, type_, &field);
      if (!decoder.note(finding, reader_.position())) return false;
    }
    return true;
  }

  Reader& reader_;
  const Type& type_;
  void* record_;
  List<Field> ies_;
  std::uint64_t count_ = 0;
  /// The place after the furthest IE so far.
  std::size_t next_ = 0;
  IeSet seen_;
  std::size_t mandatory_seen_ = 0;
  WireIe* arrivals_ = nullptr;
};

bool keep_addition(Reader& reader, const Type& type, void* value, std::uint64_t index,
                   const Contents& contents) {
  Decoder& decoder = reader.decoder;
  Extras* extras = side_record(decoder, type, value, contents.source);
  if (extras == nullptr) return false;
  const auto id = static_cast<std::uint32_t>(index);
  extras->additions.append(decoder.arena,
                           {.id = id, .role = IeRole::unknown, .value = contents.bytes});
  if (extras->additions.overflowed()) return decoder.fail_for_room(contents.source);
  return decoder.note({.code = FindingCode::unknown_extension, .id = id, .within = &type},
                      contents.source);
}

/// X.691 §19.7 to 19.9.
[[gnu::noinline]] bool read_additions(Reader& reader, const Type& type, void* record) {
  const List<Field> known = additions_of(type);
  std::uint64_t count = 0;
  if (!reader.bits(7, count)) return false;
  if (++count > max_additions) {
    return reader.fail(ErrorCode::limit_exceeded, "a record has at most 64 extension additions");
  }
  bool present[max_additions] = {};
  for (std::size_t i = 0; i < count; ++i) {
    if (!reader.flag(present[i])) return false;
  }
  if (count != known.size() || std::ranges::count(present, true) == 0) {
    Extras* extras = side_record(reader.decoder, type, record, reader.position());
    if (extras == nullptr) return false;
    extras->addition_count = static_cast<std::uint32_t>(count);
  }
  for (std::size_t i = 0; i < count; ++i) {
    if (!present[i]) continue;
    Contents contents;
    if (!reader.open_type(contents)) return false;
    const bool read = i < known.size()
                          ? read_wrapped_member(reader.decoder, known[i], contents, record)
                          : keep_addition(reader, type, record, i, contents);
    if (!read) return false;
  }
  return true;
}

bool read_record(Reader& reader, const Type& type, void* record) {
  const Layout& layout = layout_of(type);
  const unsigned flag_count = layout.optional_count + (type.extensible ? 1 : 0);
  std::uint64_t preamble = 0;
  if (!reader.bits(flag_count, preamble)) return false;
  preamble = flag_count != 0 ? preamble << (64 - flag_count) : 0;
  const auto next_flag = [&] { return std::exchange(preamble, preamble << 1) >> 63 != 0; };
  const bool extended = type.extensible && next_flag();
  const Field* field = type.fields.begin();
  const auto read_members = [&](std::size_t before) __attribute__((always_inline)) {
    for (const Field* const end = type.fields.begin() + before; field != end; ++field) {
      const bool present = field->storage == Storage::plain || next_flag();
      if (present && !read_member(reader, *field, record)) return false;
    }
    return true;
  };
  if (!read_members(slot_position_of(layout))) return false;
  if (layout.slot != Slot::none) {
    const bool present = layout.slot != Slot::extensions || next_flag();
    if (present && !ContainerReader(reader, type, record).read()) return false;
    if (!read_members(layout.root_count)) return false;
  }
  return !extended || read_additions(reader, type, record);
}

const Field& choose(const Type& type, const Field* field, void* choice) {
  const auto which = static_cast<std::uint16_t>(field - type.fields.data() + 1);
  store(choice, offsetof(ChoiceHead, which), which);
  return *field;
}

bool read_single_container(Reader& reader, const Type& type, void* choice) {
  const List<Field> ies = ies_of(type);
  IeFrame frame;
  if (!read_frame(reader, ies, 0, frame)) return false;
  const bool known = frame.index < ies.size();
  if (!known || frame.criticality != ies[frame.index].criticality) {
    WireIe* entry = make_side_list(reader, type, choice, &Extras::ies, 1);
    if (entry == nullptr) return false;
    *entry = frame.entry(known ? IeRole::member : IeRole::unknown);
  }
  if (!known) return reader.decoder.note(frame.finding(FindingCode::unknown_ie, type), frame.start);
  return read_wrapped_member(reader.decoder, choose(type, &ies[frame.index], choice),
                             frame.contents, choice);
}

bool read_choice(Reader& reader, const Type& type, void* choice) {
  const Layout& layout = layout_of(type);
  bool extended = false;
  std::uint64_t index = 0;
  if (type.extensible && !reader.flag(extended)) return false;
  if (extended) {
    const List<Field> known = additions_of(type);
    Contents contents;
    if (!reader.normally_small(index) || !reader.open_type(contents)) return false;
    if (index >= known.size()) return keep_addition(reader, type, choice, index, contents);
    return read_wrapped_member(reader.decoder, choose(type, &known[index], choice), contents,
                               choice);
  }
  const bool has_slot = layout.slot != Slot::none;
  if (!reader.constrained(layout.root_count - (has_slot ? 0 : 1), index)) return false;
  if (has_slot && index == layout.slot_position) return read_single_container(reader, type, choice);
  if (has_slot && index > layout.slot_position) --index;
  return read_member(reader, choose(type, &type.fields[index], choice), choice);
}

/// Another IE stands in the place of a list's item, whose members are then all missing.
[[gnu::cold]] bool keep_foreign_item(Reader& reader, const Type& list, const IeFrame& frame,
                                     void* item) {
  Decoder& decoder = reader.decoder;
  if (!decoder.options.allow_missing) {
    return decoder.fail(ErrorCode::missing, "another IE is in this item's place", frame.start);
  }
  WireIe* entry = make_side_list(reader, *list.element, item, &Extras::ies, 1);
  std::uint32_t* missing = make_side_list(reader, *list.element, item, &Extras::missing, 1);
  if (entry == nullptr || missing == nullptr) return false;
  *entry = frame.entry(IeRole::unknown);
  *missing = Field::no_id;
  const Layout& layout = layout_of(list);
  const IeFrame absent = {.id = layout.item_id, .criticality = layout.criticality, .contents = {}};
  return decoder.note(frame.finding(FindingCode::unknown_ie, list), frame.start) &&
         decoder.note(absent.finding(FindingCode::missing_ie, list), frame.start);
}

/// One element of a list of single containers.
[[gnu::noinline]] bool read_item(Reader& reader, const Type& list, void* item) {
  IeFrame frame;
  if (!read_frame(reader, {}, 0, frame)) return false;
  if (frame.id != layout_of(list).item_id) return keep_foreign_item(reader, list, frame, item);
  if (const Relocation relocation(reader.decoder, frame.contents);
      !read_whole(reader.decoder, *list.element, frame.contents.bytes, item)) {
    return false;
  }
  if (frame.criticality == layout_of(list).criticality) return true;
  Extras* extras = side_record(reader.decoder, *list.element, item, frame.start);
  if (extras != nullptr) extras->criticality = frame.criticality;
  return extras != nullptr;
}

/// Appends `count` elements to a list.
bool read_elements(Reader& reader, const Type& type, std::size_t count, RawView& list) {
  const Type& element = *type.element;
  // The generator sees to it that every element takes a bit.
  const std::size_t least_bits = form_of(type) == Form::single_containers ? least_ie_bits : 1;
  if (count * least_bits > reader.bits_left()) {
    return reader.fail(ErrorCode::truncated, "the input is too short for its count of elements");
  }
  if (count == 0) return true;
  void* elements = reader.decoder.make(element, list.size + count);
  if (elements == nullptr) return reader.decoder.fail_for_room(reader.position());
  if (list.size != 0) std::memcpy(elements, list.data, list.size * element.size);
  list = {elements, list.size + count};
  for (std::size_t i = list.size - count; i < list.size; ++i) {
    void* value = advance(elements, i * element.size);
    const bool read = form_of(type) == Form::single_containers ? read_item(reader, type, value)
                                                               : read_value(reader, element, value);
    if (!read) return reader.decoder.inside_element(i);
  }
  return true;
}

bool read_list(Reader& reader, const Type& type, void* value) {
  const Reader start = reader;
  Size size;
  if (!read_size(reader, type, size)) return false;
  RawView list;
  for (bool more = true; more;) {
    more = false;
    if (size.unbounded && !reader.length(size.units, more)) return false;
    if (list.size + size.units > max_list_size) {
      return start.fail(ErrorCode::limit_exceeded, "a list has at most 65,536 elements");
    }
    if (!read_elements(reader, type, size.units, list)) return false;
  }
  store(value, 0, list);
  size.units = list.size;
  return !size.unbounded || check_size(start, type, size);
}

}  // namespace

bool read_by_tables(Decoder& decoder, const Type& type, Bytes contents, void* value) {
  Reader reader(decoder, contents);
  if (!read_value(reader, type, value)) return false;
  if (reader.bits_left() < 8) [[likely]]
    return true;
  reader.align();
  // A value of no bits is sent as one zero octet (X.691 §11.1.3).
  const std::size_t used = std::max<std::size_t>(reader.position() - contents.begin(), 1);
  return used >= contents.size() ||
         decoder.note({.code = FindingCode::trailing_bytes, .within = &type}, reader.position());
}

}  // namespace n1n2::detail::aper
