// The entry points: which message, which path, and which containers to open.
#include <algorithm>

#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/tlv_straight.h>

#include "condition.h"
#include "reader.h"
#include "writer.h"

namespace n1n2::tlv {
namespace {

using detail::Decoder;
using reflect::Field;
using reflect::Type;

bool is_downlink(const Telltale& telltale, Bytes wire, NasDirection direction) {
  if (direction != NasDirection::unknown) return direction == NasDirection::downlink;
  return telltale.octet >= wire.size() || wire[telltale.octet] < telltale.min ||
         wire[telltale.octet] > telltale.max;
}

const Type* route_message(const Type& family, Bytes wire, NasDirection direction) {
  std::uint32_t head = 0;
  if (wire.size() >= sizeof head) [[likely]] {
    head = static_cast<std::uint32_t>(load_big_endian<4>(wire.data()));
  } else {
    for (std::size_t i = 0; i < wire.size(); ++i) head |= std::uint32_t{wire[i]} << (24 - 8 * i);
  }
  for (const Route& route : root_of(family).routes) {
    if ((head & route.mask) != route.value) continue;
    if (route.type_octet == Route::untyped) {
      if (route.telltale.octet == 0) [[likely]]
        return family.members[route.members[0] - 1];
      const bool second = is_downlink(route.telltale, wire, direction);
      return family.members[route.members[second ? 1 : 0] - 1];
    }
    if (route.type_octet >= wire.size()) continue;
    const std::size_t place = route.members[wire[route.type_octet]];
    if (place != 0) return family.members[place - 1];
  }
  return nullptr;
}

bool open_inside(Decoder& decoder, const Shape& shape, const Type& type, const void* value);

/// `selected` is the type of the contents, where another member has told that.
[[gnu::always_inline]] inline bool open_value(Decoder& decoder, const Shape& shape,
                                              const Type& type, const void* value,
                                              const Type* selected = nullptr) {
  if (shape.form != Form::container) return open_inside(decoder, shape, type, value);
  auto& container = *static_cast<detail::RawEncoded*>(const_cast<void*>(value));
  return selected != nullptr ? decoder.open_as(*selected, container)
                             : decoder.open_container(type, container);
}

bool open_elements(Decoder& decoder, const Shape& element, const Type& type, const void* value) {
  const auto list = detail::load<detail::RawView>(value);
  for (std::size_t i = 0; i < list.size; ++i) {
    const void* each = detail::advance(list.data, i * type.element->size);
    if (!open_value(decoder, element, *type.element, each)) return decoder.inside_element(i);
  }
  return true;
}

[[gnu::always_inline]] inline bool open_member(Decoder& decoder, const Holder& holder,
                                               const Type& owner, const void* value) {
  const Field& field = owner.fields[holder.field];
  const void* member = detail::find_member(field, value);
  if (member == nullptr) return true;
  const Extras* extras = detail::extras_of(owner, value);
  if (extras != nullptr && detail::stays_unsent(field, value, *extras)) return true;
  const Shape& shape = *holder.shape;
  const Type* selected =
      shape.selected_by != 0 ? selected_content(shape, owner, value, *field.type) : nullptr;
  if (selected == nullptr && !shape.open.empty() &&
      !holds(shape.open, owner, value, decoder.options.null_ciphering)) {
    return true;
  }
  return (holder.repeats ? open_elements(decoder, shape, *field.type, member)
                         : open_value(decoder, shape, *field.type, member, selected)) ||
         decoder.inside(field.name);
}

/// Runs after either path, when the members that say what a container holds are all known.
bool open_inside(Decoder& decoder, const Shape& shape, const Type& type, const void* value) {
  if (shape.form == Form::list) return open_elements(decoder, *shape.element, type, value);
  if (shape.form == Form::choice) {
    const auto which = detail::load<std::uint16_t>(value, offsetof(detail::ChoiceHead, which));
    if (which == 0) return true;
    const Step& step = shape.layout->steps[which - 1];
    return !step.shape->has_containers ||
           open_member(decoder, {step.shape, step.field}, type, value);
  }
  return std::ranges::all_of(shape.layout->holders, [&](const Holder& holder) {
    return open_member(decoder, holder, type, value);
  });
}

bool note_unknown_message(Decoder& decoder, const Type& type, const void* value, Bytes wire) {
  Finding finding = {.code = FindingCode::unknown_message, .within = &type};
  if (const Field* field = type.find_field("message_type")) {
    const void* number = detail::advance(value, field->offset);
    finding.id = static_cast<std::uint32_t>(detail::load_number(*field->type, number));
  }
  return decoder.note(finding, wire.data());
}

[[gnu::noinline]] std::uint8_t* interpret(detail::Encoder& encoder, const Type& type,
                                          const void* value, std::uint8_t* out) {
  std::uint8_t* end = Writer(encoder, out).write_whole(*root_of(type).shape, type, value);
  if (end == nullptr) encoder.inside(type.name);
  return end;
}

[[gnu::always_inline]] inline bool decode_as(Decoder& decoder, const Type& type, Bytes wire,
                                             AnyValue& out) {
  const Root& root = root_of(type);
  if (root.decode == nullptr || decoder.options.tables_only) {
    return decode_by_tables(decoder, type, wire, out);
  }
  return root.decode(decoder, type, wire, out);
}

[[gnu::noinline]] bool decode_any_message(Decoder& decoder, const Type& family, Bytes wire,
                                          AnyValue& out) {
  if (const Type* type = route_message(family, wire, decoder.options.nas_direction)) {
    return decode_as(decoder, *type, wire, out);
  }
  if (wire.empty()) return decoder.fail(ErrorCode::truncated, nullptr, wire.data());
  return decoder.fail(ErrorCode::malformed, "no message of this protocol starts like this",
                      wire.data());
}

[[gnu::cold]] bool fail_not_alone(detail::Failure& failure) {
  return failure.fail(Error(ErrorCode::unsupported, "only a named type can be coded on its own"));
}

[[gnu::noinline]] std::uint8_t* encode_held(detail::Encoder& encoder, const void* family,
                                            std::uint8_t* out) {
  const auto message = detail::load<AnyValue>(family);
  if (!message) return encoder.fail(ErrorCode::missing, "there is no message to encode"), nullptr;
  return encode(encoder, message.type(), message.address(), out);
}

}  // namespace

const Type* find_message(const Type& family, Bytes wire, NasDirection direction) {
  return route_message(family, wire, direction);
}

bool open_containers(Decoder& decoder, AnyValue value) {
  const Shape& shape = *root_of(value.type()).shape;
  return !shape.has_containers || open_value(decoder, shape, value.type(), value.address()) ||
         decoder.inside(value.type().name);
}

[[gnu::noinline]] bool decode_by_tables(Decoder& decoder, const Type& type, Bytes wire,
                                        AnyValue& out) {
  if (type.wire == nullptr) return fail_not_alone(decoder);
  void* value = decoder.make(type);
  if (value == nullptr) return decoder.fail_for_room(wire.data());
  out = AnyValue(type, value);
  const Root& root = root_of(type);
  if (!Reader(decoder, wire).read_whole(*root.shape, type, value) ||
      (root.unknown && !note_unknown_message(decoder, type, value, wire))) {
    return decoder.inside(type.name);
  }
  return !decoder.options.nested || open_containers(decoder, out);
}

bool decode(Decoder& decoder, const Type& type, Bytes wire, AnyValue& out) {
  if (type.wire == nullptr) return fail_not_alone(decoder);
  if (type.kind != reflect::Kind::family) return decode_as(decoder, type, wire, out);
  // The usual message is told by its type, which lies in its first four octets.
  if (wire.size() >= sizeof(Route::value)) [[likely]] {
    const auto head = static_cast<std::uint32_t>(load_big_endian<4>(wire.data()));
    for (const Route& route : root_of(type).routes) {
      if ((head & route.mask) != route.value) continue;
      const std::size_t place =
          route.type_octet != Route::untyped ? route.members[wire[route.type_octet]] : 0;
      if (place == 0) break;
      return decode_as(decoder, *type.members[place - 1], wire, out);
    }
  }
  return decode_any_message(decoder, type, wire, out);
}

std::uint8_t* encode(detail::Encoder& encoder, const Type& type, const void* value,
                     std::uint8_t* out) {
  if (type.wire == nullptr) return fail_not_alone(encoder), nullptr;
  const Root& root = root_of(type);
  if (root.encode != nullptr && !encoder.options.tables_only) {
    if (std::uint8_t* end = root.encode(encoder, value, out)) return end;
  }
  if (type.kind == reflect::Kind::family) return encode_held(encoder, value, out);
  return interpret(encoder, type, value, out);
}

}  // namespace n1n2::tlv
