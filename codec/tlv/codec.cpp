// The entry points: which message, which path, and which containers to open.
#include <algorithm>

#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/tlv/straight.h>

#include "condition.h"
#include "reader.h"
#include "writer.h"

namespace n1n2::tlv {
namespace {

using detail::Decoder;
using reflect::Field;
using reflect::Type;

constexpr const char* not_alone = "only a named type can be coded on its own";

bool is_downlink(const Telltale& telltale, Bytes wire, NasDirection direction) {
  if (direction != NasDirection::unknown) return direction == NasDirection::downlink;
  return telltale.octet >= wire.size() || wire[telltale.octet] < telltale.min ||
         wire[telltale.octet] > telltale.max;
}

/// `direction` is a reference so that it is read only where it matters.
[[gnu::always_inline]] inline const Type* route_message(const Type& family, Bytes wire,
                                                        const NasDirection& direction) {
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

bool open_containers(Decoder& decoder, const Shape& shape, const Type& type, const void* value);

bool open_member(Decoder& decoder, const Shape& shape, const Type& owner, const void* value,
                 const Field& field, bool repeats) {
  if (!shape.has_containers) return true;
  const Type* selected = selected_content(shape, owner, value, *field.type);
  if (selected == nullptr && !holds(shape.open, owner, value, decoder.options.null_ciphering)) {
    return true;
  }
  const void* member = detail::find_member(field, value);
  const Extras* extras = detail::extras_of(owner, value);
  if (member == nullptr || (extras != nullptr && detail::stays_unsent(field, value, *extras))) {
    return true;
  }
  const Shape occurrences = {.form = Form::list, .element = &shape};
  const Type narrowed = {.element = selected};
  return open_containers(decoder, repeats ? occurrences : shape,
                         selected != nullptr ? narrowed : *field.type, member) ||
         decoder.inside(field.name);
}

/// Runs after either path, when the members that say what a container holds are all known.
bool open_containers(Decoder& decoder, const Shape& shape, const Type& type, const void* value) {
  if (shape.form == Form::container) {
    auto container = detail::load<detail::RawEncoded>(value);
    if (!decoder.open_container(type, container)) return false;
    detail::store(const_cast<void*>(value), 0, container);
    return true;
  }
  if (shape.form == Form::list) {
    const auto list = detail::load<detail::RawView>(value);
    for (std::size_t i = 0; i < list.size; ++i) {
      const void* element = detail::advance(list.data, i * type.element->size);
      if (!open_containers(decoder, *shape.element, *type.element, element)) {
        return decoder.inside_element(i);
      }
    }
    return true;
  }
  const auto open_step = [&](const Step& step) {
    return step.shape == nullptr ||
           open_member(decoder, *step.shape, type, value, type.fields[step.field], false);
  };
  if (shape.form == Form::choice) {
    const auto which = detail::load<std::uint16_t>(value, offsetof(detail::ChoiceHead, which));
    return which == 0 || open_step(shape.layout->steps[which - 1]);
  }
  return std::ranges::all_of(shape.layout->steps, open_step) &&
         std::ranges::all_of(shape.layout->ies, [&](const Ie& ie) {
           return open_member(decoder, *ie.shape, type, value, type.fields[ie.field], ie.repeats);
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

/// Everything but the usual case. `read` says that straight-line code has made the value.
[[gnu::noinline]] bool finish_decoding(Decoder& decoder, const Type& type, Bytes wire, void* value,
                                       bool read) {
  const Root& root = root_of(type);
  if (!read) detail::initialise(type, value);
  const bool opens = decoder.options.nested && root.shape->has_containers;
  return ((read || Reader(decoder, wire).read_whole(*root.shape, type, value)) &&
          (!root.unknown || note_unknown_message(decoder, type, value, wire)) &&
          (!opens || open_containers(decoder, *root.shape, type, value))) ||
         decoder.inside(type.name);
}

}  // namespace

const Type* find_message(const Type& family, Bytes wire, NasDirection direction) {
  return route_message(family, wire, direction);
}

const Type* find_selected(const Type& family, std::uint64_t selector) {
  for (const Type* record : family.members) {
    if (selector != 0 && root_of(*record).selector == selector) return record;
  }
  return nullptr;
}

bool decode(Decoder& decoder, const Type& type, Bytes wire, AnyValue& out) {
  if (type.wire == nullptr) return decoder.fail(Error(ErrorCode::unsupported, not_alone));
  const Type* actual = type.kind == reflect::Kind::family
                           ? route_message(type, wire, decoder.options.nas_direction)
                           : &type;
  if (actual == nullptr) {
    if (wire.empty()) return decoder.fail(ErrorCode::truncated, nullptr, wire.data());
    return decoder.fail(ErrorCode::malformed, "no message of this protocol starts like this",
                        wire.data());
  }
  void* value = decoder.arena.allocate(actual->size);
  if (value == nullptr) return decoder.fail_for_room(wire.data());
  out = AnyValue(*actual, value);
  const Root& root = root_of(*actual);
  if (root.decode == nullptr || decoder.options.tables_only || wire.empty()) {
    return finish_decoding(decoder, *actual, wire, value, /*read=*/false);
  }
  detail::initialise(*actual, value);
  const Arena::Mark mark = decoder.arena.mark();
  const bool read = root.decode(decoder.arena, wire.begin(), wire.end(), value) == wire.end();
  if (read && !decoder.options.nested && !root.unknown) [[likely]]
    return true;
  if (!read) decoder.arena.rewind(mark);
  return finish_decoding(decoder, *actual, wire, value, read);
}

std::uint8_t* encode(detail::Encoder& encoder, const Type& type, const void* value,
                     std::uint8_t* out) {
  if (type.wire == nullptr) return encoder.fail(ErrorCode::unsupported, not_alone), nullptr;
  if (type.kind == reflect::Kind::family) {
    const auto message = detail::load<AnyValue>(value);
    if (!message) return encoder.fail(ErrorCode::missing, "there is no message to encode"), nullptr;
    return encode(encoder, message.type(), message.address(), out);
  }
  const Root& root = root_of(type);
  if (root.encode != nullptr && !encoder.options.tables_only) {
    if (std::uint8_t* end = root.encode(encoder, value, out)) return end;
  }
  return interpret(encoder, type, value, out);
}

}  // namespace n1n2::tlv
