// The encoding's entry points and rules, and the envelope around a message.
#include <n1n2/detail/aper_straight.h>

#include "decode.h"
#include "encode.h"

namespace n1n2::detail::aper {
namespace {

/// The kind of message, the procedure and its criticality, an octet each.
constexpr std::ptrdiff_t head_octets = 3;
constexpr unsigned criticality_shift = 6;

const Procedures& procedures_of(const Type& family) {
  return *static_cast<const Procedures*>(family.wire);
}

std::size_t kind_in(const Type& family, std::uint8_t first_octet) {
  return first_octet >> procedures_of(family).kind_shift;
}

const Type* find_message(const Type& family, std::size_t kind, std::size_t procedure) {
  const List<const Type*> messages = procedures_of(family).messages;
  const std::size_t id = procedure * message_kinds + kind;
  return kind < message_kinds && id < messages.size() ? messages[id] : nullptr;
}

[[gnu::cold]] bool inside(Failure& failure, const Type& type) {
  const char* name = type.standard_name != nullptr ? type.standard_name : type.name;
  return failure.inside(name != nullptr ? name : "");
}

/// `Read` fills an empty value.
template <auto Read>
[[gnu::noinline]] bool read_new(Decoder& decoder, const Type& type, Bytes contents, AnyValue& out) {
  void* value = decoder.arena.allocate(type.size);
  if (value == nullptr) [[unlikely]] {
    return decoder.fail_for_room(contents.data()) || inside(decoder, type);
  }
  out = AnyValue(type, value);
  initialise(type, value);
  return Read(decoder, type, contents, value) || inside(decoder, type);
}

/// Makes a value in the arena from all of `contents`.
[[gnu::always_inline]] inline bool read_bare(Decoder& decoder, const Type& type, Bytes contents,
                                             AnyValue& out) {
  const bool straight =
      type.wire != nullptr && layout_of(type).decode != nullptr && !decoder.options.tables_only;
  return straight ? layout_of(type).decode(decoder, type, contents, out)
                  : read_new<read_whole>(decoder, type, contents, out);
}

/// A message's length has failed. If the input was cut short, finds the member that was cut.
[[gnu::cold]] bool locate_cut(Decoder& decoder, const Type& type, const std::uint8_t* contents,
                              const std::uint8_t* end) {
  const Error outer = decoder.error();
  AnyValue partial;
  if (contents != nullptr && outer.code() == ErrorCode::truncated &&
      !read_bare(decoder, type, Bytes(contents, end - contents), partial) &&
      decoder.error().code() == ErrorCode::truncated) {
    return false;
  }
  return decoder.fail(outer) || inside(decoder, type);
}

[[gnu::noinline]] bool read_any_pdu(Decoder& decoder, const Type& family, Bytes wire,
                                    AnyValue& out) {
  Reader reader(decoder, wire);
  Bytes head;
  Criticality criticality{};
  if (!reader.aligned_bits(head_octets * 8, head)) return inside(decoder, family);
  if (kind_in(family, head[0]) >= message_kinds) {
    return decoder.fail(ErrorCode::malformed, "this is no request, outcome or failure",
                        wire.data()) ||
           inside(decoder, family);
  }
  if (!reader.criticality(head[2], criticality)) return inside(decoder, family);
  const Type* type = find_message(family, kind_in(family, head[0]), head[1]);
  if (type == nullptr) {
    const Finding unknown = {
        .code = FindingCode::unknown_message, .criticality = criticality, .id = head[1]};
    return decoder.note(unknown, wire.data()) &&
           read_bare(decoder, *procedures_of(family).unknown, wire, out);
  }
  Contents contents;
  if (!reader.open_type(contents)) {
    // Fragments have lengths between them, which would read as part of the message.
    const bool whole = wire.size() > head_octets && wire[head_octets] < first_fragment_mark;
    return locate_cut(decoder, *type, whole ? contents.source : nullptr, wire.end());
  }
  if (const Relocation relocation(decoder, contents);
      !read_bare(decoder, *type, contents.bytes, out)) {
    return false;
  }
  if (criticality != layout_of(*type).criticality) {
    Extras* extras = side_record(decoder, *type, const_cast<void*>(out.address()), wire.data());
    if (extras == nullptr) return false;
    extras->criticality = criticality;
  }
  return reader.bits_left() == 0 ||
         decoder.note({.code = FindingCode::trailing_bytes}, reader.position());
}

bool read_pdu(Decoder& decoder, const Type& family, Bytes wire, AnyValue& out) {
  // The usual envelope: a known message with its specified criticality, in one piece to the end.
  if (wire.size() > head_octets) [[likely]] {
    const Type* type = find_message(family, kind_in(family, wire[0]), wire[1]);
    const Bytes rest = wire.from(head_octets);
    const bool is_short = rest.size() <= 0x80;
    const Bytes contents = rest.from(is_short ? 1 : 2);
    const bool fills_input = is_short
                                 ? rest[0] == contents.size()
                                 : contents.size() >= 0x80 && contents.size() < fragment_units &&
                                       load_octets<2>(rest.data()) == (0x8000 | contents.size());
    if (fills_input && type != nullptr &&
        static_cast<Criticality>(wire[2] >> criticality_shift) == layout_of(*type).criticality)
        [[likely]] {
      return read_bare(decoder, *type, contents, out);
    }
  }
  return read_any_pdu(decoder, family, wire, out);
}

[[gnu::noinline]] bool read_given_message(Decoder& decoder, const Type& type, Bytes wire,
                                          AnyValue& out) {
  return read_pdu(decoder, *type.family, wire, out) &&
         (&out.type() == &type ||
          decoder.fail(ErrorCode::malformed, "this is another message", wire.data()) ||
          inside(decoder, type));
}

[[gnu::cold]] std::uint8_t* fail_inside(Encoder& encoder, const Type& type) {
  return inside(encoder, type), nullptr;
}

[[gnu::always_inline]] inline std::uint8_t* write_pdu(Encoder& encoder, const Type& type,
                                                      const void* message, std::uint8_t* out) {
  const Layout& layout = layout_of(type);
  Criticality criticality = layout.criticality;
  if (const auto* extras = load<const Extras*>(message, type.extras_offset)) [[unlikely]] {
    criticality = extras->criticality.value_or(criticality);
    if (criticality > Criticality::notify) return encoder.fail(ErrorCode::out_of_range), nullptr;
  }
  if (encoder.end - out <= head_octets) return encoder.fail(ErrorCode::buffer_too_small), nullptr;
  std::uint8_t* contents = out + head_octets + 1;
  const Octets<head_octets> head = {
      layout.first_octet, layout.procedure_code,
      static_cast<std::uint8_t>(static_cast<unsigned>(criticality) << criticality_shift)};
  std::memcpy(out, head.data(), head.size());
  std::uint8_t* end = write_whole(encoder, type, message, contents);
  return end != nullptr ? close_open_type(encoder, contents, end) : nullptr;
}

[[gnu::noinline]] std::uint8_t* write_message(Encoder& encoder, const Type& type,
                                              const void* message, std::uint8_t* out) {
  out = write_pdu(encoder, type, message, out);
  return out != nullptr ? out : fail_inside(encoder, type);
}

/// Whatever has no envelope to write: a transfer, an IE, or a family's reference to its message.
[[gnu::noinline]] std::uint8_t* write_bare(Encoder& encoder, const Type& type, const void* value,
                                           std::uint8_t* out) {
  if (type.kind == Kind::family) [[unlikely]] {
    const auto message = load<AnyValue>(value);
    if (!message) return encoder.fail(ErrorCode::missing, "there is no message to encode"), nullptr;
    return encode(encoder, message.type(), message.address(), out);
  }
  out = write_whole(encoder, type, value, out);
  return out != nullptr ? out : fail_inside(encoder, type);
}

/// Nothing around a value bears on it, so its place is that of its type.
Place place_of(const Type& type) {
  Place place = {.min = type.min, .max = type.max};
  if (type.kind == Kind::integer && type.wire != nullptr) place.values = layout_of(type).values;
  if (form_of(type) == Form::object_identifier) place.spelling = Spelling::object_identifier;
  const bool needs_extension = type.kind == Kind::record &&
                               type.fields.size() == root_of(type).size() &&
                               layout_of(type).slot == Slot::mandatory_extensions;
  const bool is_unknown_message = type.family != nullptr && type.id == Field::no_id;
  place.has_no_values = needs_extension || is_unknown_message;
  return place;
}

}  // namespace

constinit const ValueRules value_rules = {
    .alone = place_of,
    .member = [](const Place&, const Type&, const Field& field,
                 const void*) { return place_of(*field.type); },
    .element = [](const Place&, const Type& list) { return place_of(*list.element); },
    .admits_ie =
        [](const Type& record, std::uint32_t id, std::size_t) {
          return layout_of(record).slot != Slot::none && id <= UINT16_MAX;
        }};

bool decode(Decoder& decoder, const Type& type, Bytes wire, AnyValue& out) {
  if (type.kind == Kind::family) return read_pdu(decoder, type, wire, out);
  if (type.family == nullptr) return read_bare(decoder, type, wire, out);
  return read_given_message(decoder, type, wire, out);
}

bool decode_by_tables(Decoder& decoder, const Type& type, Bytes contents, AnyValue& out) {
  return read_new<read_by_tables>(decoder, type, contents, out);
}

std::uint8_t* encode(Encoder& encoder, const Type& type, const void* value, std::uint8_t* out) {
  return type.id != Field::no_id ? write_message(encoder, type, value, out)
                                 : write_bare(encoder, type, value, out);
}

}  // namespace n1n2::detail::aper
