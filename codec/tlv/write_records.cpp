// Writing the fields of records, and choices.
#include <algorithm>
#include <utility>

#include "condition.h"
#include "writer.h"

namespace n1n2::tlv {
namespace {

using reflect::Field;
using reflect::Type;

constexpr Extras no_extras{};

const WireIe* find_entry(const Extras& extras, std::uint32_t id, IeRole role) {
  for (const WireIe& entry : extras.ies) {
    if (entry.id == id && entry.role == role) return &entry;
  }
  return nullptr;
}

}  // namespace

bool Writer::write_composite(const Shape& shape, const Type& type, const void* value) {
  const Extras* extras = detail::extras_of(type, value);
  Owner owner = {*shape.layout, type, value, extras != nullptr ? *extras : no_extras};
  if (extras == &detail::overflow_extras || owner.extras.ies.overflowed() ||
      owner.extras.missing.overflowed() || owner.extras.spare.overflowed()) {
    return fail(ErrorCode::arena_exhausted);
  }
  if (!type.has_extras) return write_record(owner);
  const Bytes outer_spare = std::exchange(spare_, owner.extras.spare);
  const bool written = shape.form == Form::record ? write_record(owner) : write_choice(owner);
  spare_ = outer_spare;
  return written;
}

bool Writer::write_record(Owner& record) {
  std::uint8_t* begin = at_;
  if (!write_steps(record, record.layout.steps.begin())) return false;
  if (record.extent != nullptr && !trim_extension(record, begin)) return false;
  if (record.layout.framing != Framing::none) {
    const std::uint8_t* first_ie = at_;
    if (!write_ies(record)) return false;
    if (record.cut_at != nullptr && at_ != first_ie) {
      fail(ErrorCode::missing, "no IE can follow a mandatory one that is missing");
      return encoder_.inside(record.cut_at->name);
    }
    surplus_limit_ = record.surplus_is_stale ? 0 : unlimited;
  }
  if (!write_surplus(record.extras.surplus)) return false;
  if (record.layout.framing != Framing::none) surplus_limit_ = 0;
  return close_length(record.length);
}

bool Writer::write_steps(Owner& record, const Step* first) {
  for (const Step* step = first; step != record.layout.steps.end(); ++step) {
    if (step->presence == Presence::trailing &&
        detail::find_member(record.type.fields[step->field], record.value) == nullptr) {
      return write_after_absent(record, *step);
    }
    if (step->presence == Presence::unless_empty) {
      const bool was_left_out = next_spare() != 0;
      if (detail::find_member(record.type.fields[step->field], record.value) == nullptr) {
        return write_after_empty(record, *step, was_left_out);
      }
    }
    if (!write_step(record, *step)) return false;
  }
  return true;
}

/// Writes a length of zero and the rest of the record, or nothing if both are still left out.
bool Writer::write_after_empty(Owner& record, const Step& absent, bool was_left_out) {
  const auto is_absent = [&](const Step& step) {
    return step.op == Op::member &&
           detail::find_member(record.type.fields[step.field], record.value) == nullptr;
  };
  if (was_left_out && std::all_of(&absent, record.layout.steps.end(), is_absent)) {
    surplus_limit_ = 0;
    return true;
  }
  return write_bits(8 * absent.shape->length_octets, 0) && write_steps(record, &absent + 1);
}

bool Writer::write_step(Owner& record, const Step& step) {
  switch (step.op) {
    case Op::member:
      return write_field(record, step) || encoder_.inside(record.type.fields[step.field].name);
    case Op::spare: return write_spare(step.bits, step.value);
    case Op::fixed:
    case Op::message_type: return write_bits(step.bits, step.value);
    case Op::flag:
      return write_bits(1,
                        detail::find_member(record.type.fields[step.field], record.value) ? 1 : 0);
    case Op::count: return write_count(record, step);
    case Op::length: return open_length(step.bits, step.plus, record.length);
    case Op::extent:
      record.extent = &step;
      record.extension = at_;
      extension_ = Extension::inside;
      return true;
    case Op::require:
      return holds(step.when, record.type, record.value) ||
             fail_if_checked(ErrorCode::invalid_argument, "these values are not allowed together");
  }
  return false;
}

bool Writer::write_count(const Owner& record, const Step& count) {
  std::uint64_t total = 0;
  const Field* last = nullptr;
  for (const Step& step : record.layout.steps) {
    if (step.op != Op::member || step.count_slot != count.count_slot) continue;
    const Field& field = record.type.fields[step.field];
    const void* member = detail::find_member(field, record.value);
    const auto list = member != nullptr ? detail::load<detail::RawView>(member) : detail::RawView{};
    if (list.data == detail::overflow_mark) {
      return fail(ErrorCode::arena_exhausted), encoder_.inside(field.name);
    }
    if (last == nullptr || list.size != 0) last = &field;
    total += list.size;
  }
  total += count.plus;
  if (total >> count.bits == 0) return write_bits(count.bits, total);
  fail(ErrorCode::out_of_range, "the size is out of range");
  return encoder_.inside(last->name);
}

bool Writer::write_field(Owner& record, const Step& step) {
  if (step.is_ie && !record.extras.missing.empty()) return write_mandatory_ie(record, step);
  const Field& field = record.type.fields[step.field];
  const void* value = detail::find_member(field, record.value);
  if (step.presence == Presence::conditional) {
    if (holds(step.when, record.type, record.value)) {
      if (value == nullptr) {
        return fail_if_checked(ErrorCode::missing, "the other members call for this one");
      }
    } else if (value == nullptr || (field.storage == reflect::Storage::plain &&
                                    detail::load<detail::RawView>(value).size == 0)) {
      return true;
    } else if (!fail_if_checked(ErrorCode::invalid_argument,
                                "the other members leave no place for this one")) {
      return false;
    }
  }
  if (value != nullptr) return write_member(record, step, value);
  return step.presence != Presence::in_place || write_spare(step.shape->least_bits);
}

/// Writes the rest of a record after a field that is known to be absent by the length alone.
bool Writer::write_after_absent(Owner& record, const Step& absent) {
  std::uint8_t* start = at_;
  const Bytes spare = spare_;
  if (!write_steps(record, &absent + 1)) return false;
  const std::size_t size = absent.shape->fixed ? absent.shape->least_bits / 8 : 1;
  const std::size_t following = at_ - start;
  if (following < size) {
    surplus_limit_ = std::min(surplus_limit_, size - following - 1);
    return true;
  }
  if (!absent.has_filler) {
    fail(ErrorCode::missing, "what follows would be read as this member");
    return encoder_.inside(record.type.fields[absent.field].name);
  }
  at_ = start;
  spare_ = spare;
  return write_bits(absent.shape->least_bits, absent.value) && write_steps(record, &absent + 1);
}

bool Writer::write_member(const Owner& record, const Step& step, const void* value) {
  const Field& field = record.type.fields[step.field];
  if (!has_own_entry(step, record.type)) return write_shape(*step.shape, *field.type, value, {});
  const WireIe* found = find_entry(record.extras, field.id, IeRole::member);
  const WireIe entry = found != nullptr ? *found : WireIe{};
  const Bytes outer_spare = std::exchange(spare_, entry.spare);
  const bool written = write_shape(*step.shape, *field.type, value, entry.surplus);
  spare_ = outer_spare;
  return written;
}

/// In a message that lacked a mandatory IE. Only those at the end can be left out.
bool Writer::write_mandatory_ie(Owner& record, const Step& step) {
  if (record.cut_at != nullptr) return true;
  const auto unsent = [&](const Step& one) {
    return detail::stays_unsent(record.type.fields[one.field], record.value, record.extras);
  };
  const Field& field = record.type.fields[step.field];
  if (const WireIe* kept = find_entry(record.extras, field.id, IeRole::malformed)) {
    if (unsent(step)) return write_kept(*step.shape, kept->value);
  } else if (bit_ == 0 && std::all_of(&step, record.layout.steps.end(), [&](const Step& later) {
               return later.is_ie && unsent(later);
             })) {
    record.cut_at = &field;
    return true;
  } else if (std::ranges::find(record.extras.missing, field.id) != record.extras.missing.end()) {
    record.surplus_is_stale = true;
  }
  return write_member(record, step, detail::advance(record.value, field.offset));
}

bool Writer::trim_extension(const Owner& record, const std::uint8_t* begin) {
  const Field& field = record.type.fields[record.extent->field];
  const std::uint64_t least =
      detail::load_number(*field.type, detail::advance(record.value, field.offset));
  if (std::exchange(extension_, Extension::outside) == Extension::past_the_buffer) {
    if (static_cast<std::uint64_t>(at_ - begin) < least) return fail(ErrorCode::buffer_too_small);
    surplus_limit_ = 0;
  }
  while (at_ > record.extension && static_cast<std::uint64_t>(at_ - begin) > least &&
         at_[-1] == 0) {
    --at_;
    surplus_limit_ = 0;
  }
  return true;
}

bool Writer::write_choice(const Owner& choice) {
  const auto which = detail::load<std::uint16_t>(choice.value, offsetof(detail::ChoiceHead, which));
  if (which == 0) {
    if (choice.extras.ies.empty()) return fail(ErrorCode::missing, "no alternative is chosen");
    const WireIe& kept = choice.extras.ies.front();
    const Step* known = find_alternative(choice.layout, kept.id);
    const Step& step = known != nullptr && !known->tag.shared ? *known : *choice.layout.unlisted;
    if (kept.id >> step.tag.bits != 0 || (bit_ + step.tag.bits) % 8 != 0) {
      return fail(ErrorCode::out_of_range, "no alternative can have this tag");
    }
    return write_bits(step.tag.bits, kept.id) && write_kept(*step.shape, kept.value);
  }
  const Step& step = choice.layout.steps[which - 1];
  const Field& field = choice.type.fields[step.field];
  std::uint8_t* start = at_;
  if (!write_tag(step.tag) ||
      !write_shape(*step.shape, *field.type, detail::find_member(field, choice.value),
                   choice.extras.surplus)) {
    return encoder_.inside(field.name);
  }
  finish_tag(step.tag, start);
  return true;
}

}  // namespace n1n2::tlv
