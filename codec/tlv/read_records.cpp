// Reading the fields of records, and choices, and making their side records.
#include <algorithm>
#include <tuple>
#include <utility>

#include "condition.h"
#include "reader.h"

namespace n1n2::tlv {

using reflect::Field;
using reflect::Storage;
using reflect::Type;

bool Reader::read_composite(const Shape& shape, const Type& type, void* value) {
  Owner owner = {*shape.layout, type, value};
  const std::uint8_t* outer_end = end_;
  SpareBits* outer_spare = spare_;
  if (type.has_extras) spare_ = &owner.spare;
  const bool read = shape.form == Form::record ? read_record(owner) : read_choice(owner);
  spare_ = outer_spare;
  end_ = outer_end;
  return read && attach_extras(owner);
}

bool Reader::read_record(Owner& record) {
  const std::uint8_t* begin = at_;
  bool owns_end = &record.layout == outermost_ && record.type.has_extras;
  std::size_t slots[max_slots];
  for (const Step& step : record.layout.steps) {
    if (step.op == Op::extent) {
      if (!read_extension(record, step, begin)) return false;
      break;
    }
    owns_end = owns_end || step.op == Op::length;
    if (!read_step(record, step, slots)) return false;
  }
  if (record.layout.framing != Framing::none) return read_ies(record);
  if (!owns_end) return true;
  return finish_contents(&record.layout, record.type.has_extras ? &record.surplus : nullptr) &&
         note_surplus(record, nullptr, record.surplus);
}

bool Reader::read_step(Owner& record, const Step& step, std::size_t* slots) {
  const auto start = std::pair(at_, bit_);
  std::uint64_t bits = 0;
  switch (step.op) {
    case Op::member:
      return read_field(record, step, slots) ||
             decoder_.inside(record.type.fields[step.field].name);
    case Op::spare: return read_spare(step.bits, step.value);
    case Op::length: {
      Bytes contents;
      if (!read_length(step.bits, step.plus, contents)) return false;
      end_ = contents.end();
      return true;
    }
    case Op::require:
      return holds(step.when, record.type, record.value) ||
             fail(ErrorCode::malformed, "these values are not allowed together");
    default: break;
  }
  if (!read_bits(step.bits, bits)) return false;
  if (step.op == Op::flag) {
    slots[step.flag_slot] = bits;
  } else if (step.op == Op::count) {
    // A count below zero must not read as `uncounted`; it is out of every list's range.
    slots[step.count_slot] = std::min<std::size_t>(bits - step.plus, uncounted - 1);
  } else if (bits != step.value) {
    std::tie(at_, bit_) = start;
    return fail(ErrorCode::malformed, step.op == Op::message_type
                                          ? "this is another message"
                                          : "these bits have a fixed value");
  }
  return true;
}

/// The octets after an extent, as far as they go.
bool Reader::read_extension(Owner& record, const Step& extent, const std::uint8_t* begin) {
  const std::uint8_t* first = at_;
  for (const Step* step = &extent + 1; step != record.layout.steps.end() && at_ != end_; ++step) {
    const auto bits_left =
        static_cast<unsigned>(std::min<std::size_t>(8 * remaining() - bit_, 255));
    const bool read = step->op == Op::spare ? read_spare(std::min<unsigned>(step->bits, bits_left))
                                            : read_step(record, *step, nullptr);
    if (!read) return false;
  }
  if (at_ != first && at_[-1] == 0) {
    const Field& field = record.type.fields[extent.field];
    detail::store_number(*field.type, detail::advance(record.value, field.offset), at_ - begin);
  }
  return true;
}

bool Reader::read_field(Owner& record, const Step& step, const std::size_t* slots) {
  if (step.is_ie) return read_mandatory_ie(record, step);
  const std::size_t count = step.count_slot != Step::no_slot ? slots[step.count_slot] : uncounted;
  switch (step.presence) {
    case Presence::always: break;
    case Presence::flagged:
      if (slots[step.flag_slot] == 0) return true;
      break;
    case Presence::in_place:
      if (slots[step.flag_slot] == 0) return read_spare(step.shape->least_bits);
      break;
    case Presence::conditional:
      if (!holds(step.when, record.type, record.value)) return true;
      break;
    case Presence::trailing:
      if (at_ == end_ || (step.shape->fixed && 8 * remaining() < step.shape->least_bits))
        return true;
      break;
    case Presence::unless_empty: return read_unless_empty(record, step);
  }
  return read_member(record, step, count);
}

/// A sender of an earlier release stops before the length, which is kept as a spare bit is.
bool Reader::read_unless_empty(Owner& record, const Step& step) {
  if (!keep_spare(at_ == end_ ? 1 : 0)) return false;
  if (at_ == end_) return true;
  const std::uint8_t* start = at_;
  std::uint64_t length = 0;
  if (!read_bits(8 * step.shape->length_octets, length)) return false;
  if (length == 0) return true;
  at_ = start;
  return read_member(record, step, uncounted);
}

bool Reader::read_member(Owner& record, const Step& step, std::size_t count) {
  const Field& field = record.type.fields[step.field];
  void* value = make_member(field, record.value);
  if (value == nullptr) return false;
  if (!has_own_entry(step, record.type)) {
    return read_shape(*step.shape, *field.type, value, nullptr, count);
  }
  WireIe entry = {.id = field.id};
  SpareBits spare;
  SpareBits* outer_spare = std::exchange(spare_, &spare);
  const bool read = read_shape(*step.shape, *field.type, value, &entry.surplus, count);
  spare_ = outer_spare;
  entry.spare = spare.octets.list();
  if (!read || (entry.spare.empty() && entry.surplus.empty())) return read;
  return note_surplus(record, &field, entry.surplus) && add_entry(record, entry);
}

// With `allow_missing` the receiver learns the message, and can answer as TS 24.501 §7.5 says.
bool Reader::read_mandatory_ie(Owner& record, const Step& step) {
  const Field& field = record.type.fields[step.field];
  if (at_ == end_) return add_missing(record, field, /*arrived=*/false);
  const std::uint8_t* start = at_;
  const bool may_go_on = decoder_.options.allow_missing && bit_ == 0;
  const SpareBits spare = record.spare;
  const detail::Decoder::Checkpoint checkpoint = decoder_.checkpoint();
  if (read_member(record, step, uncounted)) return true;
  const unsigned length_bits = 8 * step.shape->length_octets;
  if (!may_go_on || (length_bits == 0 && decoder_.error().code() != ErrorCode::truncated)) {
    return false;
  }

  decoder_.restore(checkpoint);
  record.spare = spare;
  clear_member(field, record.value);
  decoder_.inside(field.name);
  if (!decoder_.tolerate(finding_at(FindingCode::malformed_ie, record, field), start)) return false;
  at_ = start;
  bit_ = 0;
  Bytes contents;
  if (length_bits != 0 && read_length(length_bits, step.shape->length_plus, contents)) {
    at_ = contents.end();
    const WireIe entry = {.id = field.id, .role = IeRole::malformed, .value = contents};
    if (!add_entry(record, entry)) return false;
  } else {
    record.surplus = take(remaining());
  }
  return add_missing(record, field, /*arrived=*/true);
}

bool Reader::read_choice(Owner& choice) {
  const auto start = std::pair(at_, bit_);
  std::uint64_t tag = 0;
  if (!read_bits(choice.layout.unlisted->tag.bits, tag)) return false;
  std::tie(at_, bit_) = start;
  const Step* step = find_alternative(choice.layout, tag);
  if (step == nullptr) {
    if (!choice.type.extensible) return fail(ErrorCode::malformed, "no alternative has this tag");
    const bool is_ie = choice.layout.unlisted->shape->length_octets != 0;
    const Finding finding = {
        .code = is_ie ? FindingCode::unknown_ie : FindingCode::unknown_extension,
        .criticality = Criticality::ignore,
        .id = static_cast<std::uint32_t>(tag),
        .within = &choice.type};
    return decoder_.note(finding, at_) &&
           keep_alternative(choice, *choice.layout.unlisted, IeRole::unknown);
  }

  const detail::Decoder::Checkpoint checkpoint = decoder_.checkpoint();
  if (read_alternative(choice, *step)) return true;
  const Field& field = choice.type.fields[step->field];
  decoder_.inside(field.name);
  if (step->tag.shared) step = choice.layout.unlisted;
  if (!choice.type.extensible || step->shape->length_octets == 0) return false;
  decoder_.restore(checkpoint);
  detail::initialise(choice.type, choice.value);
  choice.spare = {};
  choice.surplus = {};
  std::tie(at_, bit_) = start;
  return decoder_.tolerate(finding_at(FindingCode::malformed_ie, choice, field), at_) &&
         (keep_alternative(choice, *step, IeRole::malformed) || decoder_.inside(field.name));
}

bool Reader::read_alternative(Owner& choice, const Step& step) {
  const Field& field = choice.type.fields[step.field];
  detail::store(choice.value, offsetof(detail::ChoiceHead, which),
                static_cast<std::uint16_t>(step.field + 1));
  void* value = make_member(field, choice.value);
  return value != nullptr && read_tag(step.tag) &&
         read_shape(*step.shape, *field.type, value, &choice.surplus) &&
         note_surplus(choice, &field, choice.surplus);
}

bool Reader::keep_alternative(Owner& choice, const Step& step, IeRole role) {
  std::uint64_t tag = 0;
  if (!read_bits(step.tag.bits, tag)) return false;
  Bytes contents(at_, remaining());
  const Shape& shape = *step.shape;
  if (shape.length_octets != 0 &&
      !read_length(8 * shape.length_octets, shape.length_plus, contents)) {
    return false;
  }
  at_ = contents.end();
  return add_entry(choice,
                   {.id = static_cast<std::uint32_t>(tag), .role = role, .value = contents});
}

void* Reader::make_member(const Field& field, void* owner) {
  void* member = detail::advance(owner, field.offset);
  if (field.storage == Storage::borrowed) {
    void* value = decoder_.make(*field.type);
    if (value == nullptr) decoder_.fail_for_room(at_);
    detail::store(member, 0, value);
    return value;
  }
  if (field.storage == Storage::optional) detail::store(member, field.type->size, true);
  if (field.type->initial != nullptr) detail::initialise(*field.type, member);
  return member;
}

void Reader::clear_member(const Field& field, void* owner) {
  void* member = detail::advance(owner, field.offset);
  if (field.storage == Storage::borrowed) return detail::store<const void*>(member, 0, nullptr);
  std::memset(member, 0, field.type->size + (field.storage == Storage::optional ? 1 : 0));
}

bool Reader::add_entry(Owner& owner, const WireIe& entry) {
  return owner.ies.push_back(decoder_.arena, entry) || decoder_.fail_for_room(at_);
}

/// One that arrived has a finding already, which says why it was of no use.
bool Reader::add_missing(Owner& record, const Field& field, bool arrived) {
  if (!decoder_.options.allow_missing) return fail(ErrorCode::missing);
  return (arrived || decoder_.note(finding_at(FindingCode::missing_ie, record, field), at_)) &&
         (record.missing.push_back(decoder_.arena, field.id) || decoder_.fail_for_room(at_));
}

// A receiver ignores what a later release may have added (TS 24.007 §11.4.2).
bool Reader::note_surplus(const Owner& owner, const Field* field, Bytes surplus) {
  if (surplus.empty()) return true;
  const Finding finding = {.code = FindingCode::longer_than_needed,
                           .id = field != nullptr ? field->id : Field::no_id,
                           .within = &owner.type,
                           .field = field};
  return decoder_.note(finding, surplus.data());
}

Finding Reader::finding_at(FindingCode code, const Owner& owner, const Field& field) {
  return {.code = code,
          .criticality = field.criticality,
          .id = field.id,
          .within = &owner.type,
          .field = &field};
}

bool Reader::attach_extras(const Owner& owner) {
  const Extras extras = {.ies = owner.ies.list(),
                         .missing = owner.missing.list(),
                         .spare = owner.spare.octets.list(),
                         .surplus = owner.surplus};
  if (extras.ies.empty() && extras.missing.empty() && extras.spare.empty() &&
      extras.surplus.empty()) {
    return true;
  }
  void* memory = decoder_.arena.allocate(sizeof extras);
  if (memory == nullptr) return decoder_.fail_for_room(at_);
  detail::store<const Extras*>(owner.value, owner.type.extras_offset, new (memory) Extras(extras));
  return true;
}

}  // namespace n1n2::tlv
