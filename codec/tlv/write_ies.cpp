// Writing the IEs of a record: in the order of its side record, and otherwise of its schema.
#include <algorithm>
#include <utility>

#include "writer.h"

namespace n1n2::tlv {
namespace {

using detail::RawView;
using reflect::Field;
using reflect::Type;

/// The values that a member has to send: none, one, or the elements of a list.
RawView occurrences_of(const Ie& ie, const Field& field, const void* record, const Extras& extras) {
  const void* value = detail::find_member(field, record);
  if (value == nullptr) return {};
  if (ie.repeats) return detail::load<RawView>(value);
  return detail::stays_unsent(field, record, extras) ? RawView{} : RawView{value, 1};
}

/// An entry of a field before the IEs, which is written with that field.
bool is_positional(const Type& type, const Layout& layout, const WireIe& entry) {
  return entry.role != IeRole::unknown && std::ranges::any_of(layout.steps, [&](const Step& step) {
           return step.op == Op::member && type.fields[step.field].id == entry.id;
         });
}

}  // namespace

bool Writer::write_ies(const Owner& record) {
  const List<Ie> ies = record.layout.ies;
  Tally tally;
  for (const Ie& ie : ies) {
    const Field& field = record.type.fields[ie.field];
    if (!ie.repeats) continue;
    const auto list = detail::load<RawView>(record.value, field.offset);
    const bool unsent = detail::stays_unsent(field, record.value, record.extras);
    if (!check_size(list.data, list.size, unsent ? 0 : field.type->min, field.type->max) &&
        !waives_size()) {
      return encoder_.inside(field.name);
    }
  }
  for (const WireIe& entry : record.extras.ies) {
    const Ie* ie = find_ie(record.layout, entry.id);
    if (ie == nullptr) continue;
    const std::size_t index = ie - ies.begin();
    if (entry.role == IeRole::member) ++tally.listed[index];
    if (entry.role == IeRole::malformed && !ie->repeats) ++tally.listed[index];
  }
  for (const WireIe& entry : record.extras.ies) {
    if (is_positional(record.type, record.layout, entry)) continue;
    if (!write_entry(record, entry, tally)) return false;
  }
  return write_unlisted(record, ies.end(), tally);
}

bool Writer::write_entry(const Owner& record, const WireIe& entry, Tally& tally) {
  const Ie* ie = find_ie(record.layout, entry.id);
  if (ie == nullptr) {
    if (entry.role == IeRole::member) return true;
    return write_kept_ie(format_of_unknown(record.layout.framing, entry.id), entry);
  }
  const std::size_t index = ie - record.layout.ies.begin();
  const Field& field = record.type.fields[ie->field];
  const bool is_set = occurrences_of(*ie, field, record.value, record.extras).size != 0;
  if (!write_unlisted(record, ie, tally)) return false;
  if (entry.role == IeRole::member) {
    // The last entry of a list brings the elements that were added to it.
    const bool last = ++tally.passed[index] == tally.listed[index];
    return write_occurrences(record, *ie, tally.passed[index], entry, tally) &&
           (!last || write_occurrences(record, *ie, unlimited, {}, tally));
  }
  if (entry.role == IeRole::malformed && !ie->repeats) {
    if (is_set) return write_occurrences(record, *ie, 1, {}, tally);
    tally.kept_malformed[index] = true;
  }
  // A receiver would take a repeat for the IE that has been removed.
  if (entry.role == IeRole::repeated && !is_set && !tally.kept_malformed[index]) return true;
  return write_kept_ie(ie->format, entry) || encoder_.inside(field.name);
}

bool Writer::write_unlisted(const Owner& record, const Ie* until, Tally& tally) {
  const List<Ie> ies = record.layout.ies;
  for (; ies.begin() + tally.next_unlisted < until; ++tally.next_unlisted) {
    if (tally.listed[tally.next_unlisted] != 0) continue;
    if (!write_occurrences(record, ies[tally.next_unlisted], unlimited, {}, tally)) return false;
  }
  return true;
}

bool Writer::write_occurrences(const Owner& record, const Ie& ie, std::size_t count,
                               const WireIe& entry, Tally& tally) {
  const Field& field = record.type.fields[ie.field];
  const Type& type = type_of_ie(ie, field);
  const RawView values = occurrences_of(ie, field, record.value, record.extras);
  std::uint32_t& written = tally.written[&ie - record.layout.ies.begin()];
  for (; written < std::min(count, values.size); ++written) {
    const void* value = detail::advance(values.data, std::size_t{written} * type.size);
    if (write_occurrence(ie, type, value, entry)) continue;
    if (ie.repeats) encoder_.inside_element(written);
    return encoder_.inside(field.name);
  }
  return true;
}

bool Writer::write_occurrence(const Ie& ie, const Type& type, const void* value,
                              const WireIe& entry) {
  Length length;
  const Bytes outer_spare = std::exchange(spare_, entry.spare);
  const bool written = open_ie(ie.format, ie.id, length) &&
                       write_shape(*ie.shape, type, value, {}) &&
                       (length.bits == 0 || write_surplus(entry.surplus)) && close_length(length);
  spare_ = outer_spare;
  return written;
}

bool Writer::write_kept_ie(Format format, const WireIe& entry) {
  Length length;
  const Bytes outer_spare = std::exchange(spare_, entry.spare);
  const bool opened = open_ie(format, entry.id, length);
  spare_ = outer_spare;
  if (!opened) return false;
  if (format == Format::gtpv2_shared && entry.value.empty()) {
    return fail(ErrorCode::out_of_range, "the contents of this IE start with its instance");
  }
  if (format == Format::half) return write_bits(4, entry.value.empty() ? 0 : entry.value[0]);
  return write_bytes(entry.value) && close_length(length);
}

bool Writer::open_ie(Format format, std::uint32_t id, Length& length) {
  if (format == Format::gtpv2) return open_gtpv2_ie(id, length);
  const bool vendor = format == Format::pfcp && is_vendor_ie(id);
  if (!vendor && id > (format == Format::pfcp ? 0xffffu : 0xffu)) {
    return fail(ErrorCode::out_of_range, "no IE can have this identifier");
  }
  switch (format) {
    case Format::half: return write_bits(4, id >> 4);
    case Format::tv: return write_bits(8, id);
    case Format::tlv: return write_bits(8, id) && open_length(8, 0, length);
    case Format::tlv_e: return write_bits(8, id) && open_length(16, 0, length);
    case Format::pfcp:
      return write_bits(16, id) && open_length(16, 0, length) &&
             (!vendor || write_bits(16, id >> 16));
    case Format::gtpv2:
    case Format::gtpv2_shared: return write_bits(8, id) && open_length(16, -1, length);
  }
  return false;
}

// TS 29.274 §8.2.1. The length does not count the octet of the instance.
bool Writer::open_gtpv2_ie(std::uint32_t id, Length& length) {
  const std::uint32_t instance = id >> instance_shift;
  const std::uint32_t type = id & ((1u << instance_shift) - 1);
  if (instance > 0xf || type > 0xffff) {
    return fail(ErrorCode::out_of_range, "no IE can have this identifier");
  }
  const bool extended = type > 0xff;
  return write_bits(8, extended ? extended_type : type) && open_length(16, -1, length) &&
         write_spare(4) && write_bits(4, instance) && (!extended || write_bits(16, type));
}

}  // namespace n1n2::tlv
