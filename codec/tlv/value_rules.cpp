// The TLV tables as rules for code that makes values.
#include <algorithm>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/value_rules.h>

#include "condition.h"
#include "framing.h"

namespace n1n2::tlv {
namespace {

using detail::Attendance;
using detail::Place;
using detail::Spelling;
using reflect::Field;
using reflect::Type;

const Shape& shape_at(const Place& place) { return *static_cast<const Shape*>(place.table); }

Place place_of(const Shape& shape) {
  Place place = {.min = shape.min, .max = shape.max, .table = &shape};
  if (shape.form == Form::labels) place.spelling = Spelling::labels;
  if (shape.form == Form::digits || shape.form == Form::identity_digits) {
    place.spelling = Spelling::digits;
  }
  return place;
}

Place alone(const Type& type) {
  if (type.wire == nullptr) return {.has_no_values = true};
  const Root& root = root_of(type);
  Place place = root.shape != nullptr ? place_of(*root.shape) : Place();
  place.has_no_values = root.unknown;
  return place;
}

Place place_in(const Shape& shape, const Type& owner, const Field& field, const void* value) {
  Place place = place_of(shape);
  place.content = selected_content(shape, owner, value, *field.type);
  place.is_opaque = place.content == nullptr && !holds(shape.open, owner, value, true);
  if (shape.last_type != 0) place.message_ids = {shape.first_type, shape.last_type};
  return place;
}

/// Whether a field would be taken for an earlier one that only the length shows to be absent.
bool follows_a_gap(const Layout& layout, const Step& step, const Type& owner, const void* value) {
  for (const Step* earlier = layout.steps.begin(); earlier != &step; ++earlier) {
    if (earlier->presence == Presence::trailing &&
        earlier->shape->least_bits <= step.shape->least_bits &&
        detail::find_member(owner.fields[earlier->field], value) == nullptr) {
      return true;
    }
  }
  return false;
}

Place member(const Place& outer, const Type& owner, const Field& field, const void* value) {
  const Layout& layout = *shape_at(outer).layout;
  for (const Ie& ie : layout.ies) {
    if (&owner.fields[ie.field] != &field) continue;
    Place place = place_in(*ie.shape, owner, field, value);
    if (ie.repeats) {
      place = {.min = field.type->min, .max = field.type->max, .table = ie.shape, .repeats = true};
    }
    if (ie.repeats ? place.min == 0 : field.storage != reflect::Storage::plain) {
      place.attendance = Attendance::optional_ie;
    }
    return place;
  }
  for (const Step& step : layout.steps) {
    if (step.op != Op::member || &owner.fields[step.field] != &field) continue;
    Place place = place_in(*step.shape, owner, field, value);
    if (step.presence == Presence::conditional) {
      place.attendance = holds(step.when, owner, value) ? Attendance::needed : Attendance::barred;
    } else if (step.presence == Presence::trailing && follows_a_gap(layout, step, owner, value)) {
      place.attendance = Attendance::barred;
    }
    return place;
  }
  // An extent, which is zero in the shortest form.
  return {.attendance = Attendance::barred};
}

Place element(const Place& list, const Type& /*type*/) {
  return place_of(list.repeats ? shape_at(list) : *shape_at(list).element);
}

bool admits_ie(const Type& record, std::uint32_t id, std::size_t size) {
  const Layout& layout = *root_of(record).shape->layout;
  if (layout.framing == Framing::none) return false;
  // A NAS receiver knows an IE's format by its IEI alone, and some IEIs leave no room for a value.
  const bool is_half = id <= 0xff && find_ie(layout, id & 0xf0) != nullptr;
  return format_of_unknown(layout.framing, id) != Format::tv || (size == 0 && !is_half);
}

bool is_coherent(const Type& record, const void* value) {
  return record.wire == nullptr ||
         std::ranges::all_of(root_of(record).shape->layout->expectations,
                             [&](const Step& step) { return holds(step.when, record, value); });
}

}  // namespace

constinit const detail::ValueRules value_rules = {.alone = alone,
                                                  .member = member,
                                                  .element = element,
                                                  .admits_ie = admits_ie,
                                                  .is_coherent = is_coherent,
                                                  .needs_trial = true};

}  // namespace n1n2::tlv
