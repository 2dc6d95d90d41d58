// Reading the IEs of a record, with the rules of TS 24.501 §7.6 and §7.7 and TS 29.244 §7.6.
#include <algorithm>
#include <utility>

#include "reader.h"

namespace n1n2::tlv {

using detail::RawView;
using reflect::Field;
using reflect::Type;

bool Reader::read_ies(Owner& record) {
  Section section = {.begin = at_};
  while (at_ != end_) {
    const std::uint8_t* start = at_;
    const Frame frame = read_frame(record.layout, at_, end_);
    if (frame.next == nullptr) {
      if (!keep_overrun(record, section, frame)) return false;
      break;
    }
    const bool in_order =
        section.furthest == nullptr || frame.ie == nullptr || frame.ie >= section.furthest;
    WireIe entry = {.id = frame.id};
    if (!read_ie(record, section, frame, entry)) return false;
    if (entry.role != IeRole::member && !keep_as_bytes(frame, entry)) return false;
    if (entry.role == IeRole::member && !in_order && is_ordered(record.layout.framing)) {
      const Field& field = record.type.fields[frame.ie->field];
      if (!decoder_.note(finding_at(FindingCode::misplaced_ie, record, field), start)) return false;
    }
    if (in_order && frame.ie != nullptr) section.furthest = frame.ie;
    const bool regular =
        entry.role == IeRole::member && in_order && entry.spare.empty() && entry.surplus.empty();
    if (!regular && !section.listing && !list_earlier_ies(record, section, start)) return false;
    if (section.listing && !add_entry(record, entry)) return false;
    at_ = frame.next;
  }
  return check_mandatory_ies(record, section);
}

/// Sets the entry's role, and its member if the role is that.
bool Reader::read_ie(Owner& record, Section& section, const Frame& frame, WireIe& entry) {
  const std::uint8_t* start = at_;
  if (frame.ie == nullptr) {
    entry.role = IeRole::unknown;
    return decoder_.note({.code = FindingCode::unknown_ie,
                          .criticality = criticality_of_unknown(record.layout.framing, frame.id),
                          .id = frame.id,
                          .within = &record.type},
                         start);
  }
  const Ie& ie = *frame.ie;
  const Field& field = record.type.fields[ie.field];
  const std::size_t index = frame.ie - record.layout.ies.begin();
  const bool first = !section.arrived[index];
  section.arrived[index] = true;
  if (first && ie.repeats && !reserve_occurrences(record, ie)) return false;
  if (ie.repeats ? detail::load<RawView>(record.value, field.offset).size == field.type->max
                 : !first) {
    entry.role = IeRole::repeated;
    return decoder_.note(finding_at(FindingCode::repeated_ie, record, field), start);
  }

  const detail::Decoder::Checkpoint checkpoint = decoder_.checkpoint();
  if (read_occurrence(record, frame, entry)) {
    section.filled[index] = true;
    return note_surplus(record, &field, entry.surplus);
  }
  decoder_.inside(field.name);
  if (is_mandatory(ie, field) && !decoder_.options.allow_missing) return false;
  decoder_.restore(checkpoint);
  if (!ie.repeats) clear_member(field, record.value);
  entry.role = IeRole::malformed;
  return decoder_.tolerate(finding_at(FindingCode::malformed_ie, record, field), start);
}

bool Reader::keep_as_bytes(const Frame& frame, WireIe& entry) {
  entry = {.id = frame.id, .role = entry.role, .value = frame.contents};
  if (frame.spare == 0) return true;
  entry.spare = decoder_.arena.copy(Bytes(&frame.spare, 1));
  return !entry.spare.overflowed() || decoder_.fail_for_room(at_);
}

bool Reader::read_occurrence(Owner& record, const Frame& frame, WireIe& entry) {
  const Ie& ie = *frame.ie;
  const Field& field = record.type.fields[ie.field];
  const Type& type = type_of_ie(ie, field);
  RawView list;
  void* value = nullptr;
  if (ie.repeats) {
    list = detail::load<RawView>(record.value, field.offset);
    value = detail::advance(const_cast<void*>(list.data), list.size * type.size);
    detail::initialise(type, value);
  } else {
    value = make_member(field, record.value);
    if (value == nullptr) return false;
  }

  SpareBits spare;
  SpareBits* outer_spare = std::exchange(spare_, &spare);
  const std::uint8_t* outer_end = std::exchange(end_, frame.contents.end());
  at_ = frame.contents.begin();
  bit_ = ie.format == Format::half ? 4 : 0;
  const bool read = (ie.format != Format::gtpv2 || keep_spare(frame.spare)) &&
                    read_shape(*ie.shape, type, value, nullptr) &&
                    finish_contents(ie.shape->layout, &entry.surplus);
  bit_ = 0;
  end_ = outer_end;
  spare_ = outer_spare;
  entry.spare = spare.octets.list();
  if (!ie.repeats) return read;
  if (!read) return decoder_.inside_element(list.size);
  ++list.size;
  detail::store(record.value, field.offset, list);
  return true;
}

/// Gives an empty list room for every occurrence from the cursor on.
bool Reader::reserve_occurrences(Owner& record, const Ie& ie) {
  const Field& field = record.type.fields[ie.field];
  std::size_t count = 0;
  for (const std::uint8_t* at = at_; at != nullptr && at != end_ && count < field.type->max;) {
    const Frame frame = read_frame(record.layout, at, end_);
    count += frame.ie == &ie ? 1 : 0;
    at = frame.next;
  }
  const void* data = decoder_.arena.allocate(count * field.type->element->size);
  detail::store(record.value, field.offset, RawView{data, 0});
  return data != nullptr || decoder_.fail_for_room(at_);
}

bool Reader::keep_overrun(Owner& record, Section& section, const Frame& frame) {
  fail(ErrorCode::truncated, ie_overrun);
  Finding finding = {.criticality = criticality_of_unknown(record.layout.framing, frame.id),
                     .id = frame.id,
                     .within = &record.type};
  if (frame.ie != nullptr) {
    const Field& field = record.type.fields[frame.ie->field];
    decoder_.inside(field.name);
    if (is_mandatory(*frame.ie, field) && !decoder_.options.allow_missing) return false;
    finding = finding_at(FindingCode::malformed_ie, record, field);
    section.arrived[frame.ie - record.layout.ies.begin()] = true;
  }
  if (!decoder_.tolerate(finding, at_)) return false;
  record.surplus = take(remaining());
  return true;
}

bool Reader::list_earlier_ies(Owner& record, Section& section, const std::uint8_t* until) {
  section.listing = true;
  for (const std::uint8_t* at = section.begin; at != until;) {
    const Frame frame = read_frame(record.layout, at, until);
    if (!add_entry(record, {.id = frame.id})) return false;
    at = frame.next;
  }
  return true;
}

bool Reader::check_mandatory_ies(Owner& record, const Section& section) {
  for (std::size_t index = 0; index < record.layout.ies.size(); ++index) {
    const Ie& ie = record.layout.ies[index];
    const Field& field = record.type.fields[ie.field];
    if (!is_mandatory(ie, field) || section.filled[index]) continue;
    if (!add_missing(record, field, section.arrived[index])) return decoder_.inside(field.name);
  }
  return true;
}

}  // namespace n1n2::tlv
