// Getting and setting the parts of a value by path.
#include <algorithm>
#include <cstring>
#include <optional>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/number_bounds.h>
#include <n1n2/detail/printing.h>
#include <n1n2/reflect/names.h>
#include <n1n2/reflect/path.h>
#include <n1n2/reflect/text.h>
#ifdef N1N2_HAS_JSON
#include <n1n2/json.h>
#endif

#include "value.h"

struct n1n2_path {
  static constexpr auto own_tag = n1n2::c::Tag::path;
  static constexpr const char* name = "n1n2_path";

  n1n2::c::Tag tag;
  n1n2::reflect::Path path;
};

namespace n1n2::c {
namespace {

using reflect::Kind;
using reflect::Mut;
using reflect::Path;
using reflect::Ref;
using reflect::Type;

// Finding the part

/// Members' names start in lower case. So do schemas', but a type's name follows those.
bool starts_with_member(std::string_view path) {
  const auto is_lower = [](std::string_view name) {
    return !name.empty() && name[0] >= 'a' && name[0] <= 'z';
  };
  const std::size_t dot = path.find('.');
  return is_lower(path) && (dot == std::string_view::npos || is_lower(path.substr(dot + 1)) ||
                            registry().find(path.substr(0, dot)) == nullptr);
}

Path resolve(const Store& store, const char* path) {
  const std::string_view text = text_argument(path);
  const AnyValue content = store.content();
  const Type& root = content && starts_with_member(text) ? content.type() : store.type();
  return or_fail(Path::parse(root, text, &registry()));
}

const Path& resolve(const Store& store, const n1n2_path* handle) {
  const Path& path = checked(handle).path;
  if (path.applies_to(store.type()) || path.root().family == &store.type()) return path;
  fail(ErrorCode::invalid_argument,
       reflect::qualified_name(path.root(), &registry())
           .insert(0, "the path is for ")
           .append(", not ")
           .append(reflect::qualified_name(store.type(), &registry())));
}

/// Puts the path before that of a failure in the part itself.
template <class Body>
auto at_part(const Path& path, const Body& body) {
  try {
    return body();
  } catch (Failure& failure) {
    std::string& inner = failure.error.path;
    if (!path.text().empty() && !inner.empty() && inner[0] != '[') inner.insert(0, 1, '.');
    inner.insert(0, path.text());
    throw;
  }
}

[[noreturn]] void wrong_kind(std::string_view wanted) {
  fail(ErrorCode::invalid_argument, std::string("this is not ").append(wanted));
}

bool is_secret(const Path& path) {
  return std::ranges::any_of(path.steps(), [](const Path::Step& step) {
    return step.field != nullptr && step.field->secret;
  });
}

bool is_number(Kind kind) {
  return kind == Kind::boolean || kind == Kind::integer || kind == Kind::enumeration;
}

// Getting. Each function returns false for N1N2_ABSENT.

struct Source {
  n1n2_value& value;
  const Path& path;
  Ref part;

  bool hand_back(std::string_view text, const char** out) const {
    out_argument(out) = value.text.assign(text).c_str();
    return true;
  }
  bool hand_back_bytes(const std::uint8_t** out) const {
    // A caller may pass the pointer to memcpy even with a size of 0.
    value.bytes.reserve(1);
    out_argument(out) = value.bytes.data();
    return true;
  }
};

template <class Where, class Getter, class... Arguments>
n1n2_status get(n1n2_value* value, Where where, n1n2_error* error, Getter getter,
                Arguments... arguments) {
  return guarded(error, [&]() -> n1n2_status {
    const Store& store = checked(value).store;
    const Path& path = resolve(store, where);
    const Ref root = path.root().family == &store.type() ? store.ref().content() : store.ref();
    value->opened.reset();
    const Ref part = or_fail(path.get(root, value->opened, value->decoding));
    if (part && at_part(path, [&] { return getter(Source{*value, path, part}, arguments...); })) {
      return N1N2_OK;
    }
    return report(error, N1N2_ABSENT, path.text(), "this is not there");
  });
}

n1n2_kind kind_of(const Type& type) {
  switch (type.kind) {
    case Kind::null: break;
    case Kind::boolean: return N1N2_KIND_BOOLEAN;
    case Kind::integer: return type.is_signed ? N1N2_KIND_SIGNED : N1N2_KIND_UNSIGNED;
    case Kind::enumeration: return N1N2_KIND_ENUMERATION;
    case Kind::octets: return N1N2_KIND_OCTETS;
    case Kind::bits: return N1N2_KIND_BITS;
    case Kind::text: return N1N2_KIND_TEXT;
    case Kind::sessions: return N1N2_KIND_SESSIONS;
    case Kind::record: return N1N2_KIND_RECORD;
    case Kind::choice: return N1N2_KIND_CHOICE;
    case Kind::list: return N1N2_KIND_LIST;
    case Kind::encoded: return N1N2_KIND_CONTAINER;
    case Kind::family: return N1N2_KIND_FAMILY;
  }
  return N1N2_KIND_NULL;
}

bool get_kind(const Source& from, n1n2_kind* kind) {
  if (kind != nullptr) *kind = kind_of(from.part.type());
  return true;
}

std::uint64_t number_of(Ref part, bool as_signed) {
  const bool is_bits = part.kind() == Kind::bits && part.bits().is_number();
  if (!is_bits && !is_number(part.kind())) wrong_kind("a number");
  const std::uint64_t number = is_bits ? part.bits().number() : part.number();
  if (as_signed != part.type().is_signed && number >> 63 != 0) {
    fail(ErrorCode::out_of_range,
         as_signed ? "this is too large for an int64_t" : "this is negative");
  }
  return number;
}

bool get_uint(const Source& from, std::uint64_t* number) {
  out_argument(number) = number_of(from.part, false);
  return true;
}

bool get_int(const Source& from, std::int64_t* number) {
  out_argument(number) = static_cast<std::int64_t>(number_of(from.part, true));
  return true;
}

bool get_octets(const Source& from, const std::uint8_t** octets, std::size_t* size) {
  const Ref part = from.part;
  std::vector<std::uint8_t>& bytes = from.value.bytes;
  if (part.kind() == Kind::sessions) {
    bytes.clear();
    for (const std::uint8_t id : part.sessions()) bytes.push_back(id);
  } else if (part.kind() == Kind::encoded && part.content()) {
    const EncodeOptions options = {.plmn_in_nas_order = from.value.decoding.plmn_in_nas_order};
    bytes.resize(
        encode_into({part.content().type(), part.content().address()}, bytes, options).size());
  } else if (part.kind() == Kind::octets || part.kind() == Kind::text ||
             part.kind() == Kind::encoded) {
    const ByteSpan held = part.octets();
    bytes.assign(held.begin(), held.end());
  } else {
    wrong_kind("octets");
  }
  out_argument(size) = bytes.size();
  return from.hand_back_bytes(octets);
}

bool get_bits(const Source& from, const std::uint8_t** octets, std::size_t* size_bits) {
  if (from.part.kind() != Kind::bits) wrong_kind("a bit string");
  const Bits bits = from.part.bits();
  from.value.bytes.resize(bits.size_octets());
  for (std::size_t i = 0; i < bits.size_octets(); ++i) from.value.bytes[i] = bits.octet(i);
  out_argument(size_bits) = bits.size_bits();
  return from.hand_back_bytes(octets);
}

bool get_text(const Source& from, const char** out) {
  const Type& type = from.part.type();
  std::string text;
  if (type.notation != nullptr) {
    if (!type.notation->print(from.part.address(), text)) {
      fail(ErrorCode::unsupported, "this value has no usual form");
    }
  } else if (type.kind == Kind::enumeration) {
    const reflect::Enumerator* known = type.find_enumerator(from.part.number());
    if (known == nullptr) fail(ErrorCode::unsupported, "this value has a number, and no name");
    text = known->name;
  } else if (type.kind == Kind::text) {
    text = from.part.text();
  } else {
    wrong_kind("text");
  }
  if (text.find('\0') != std::string::npos) fail(ErrorCode::unsupported, "this text holds a NUL");
  return from.hand_back(text, out);
}

bool get_size(const Source& from, std::size_t* size) {
  if (from.part.kind() != Kind::list) wrong_kind("a list");
  out_argument(size) = from.part.size();
  return true;
}

bool get_name(const Source& from, const char** name) {
  Ref named = from.part;
  if (named.kind() == Kind::choice) {
    return named.chosen() != nullptr && from.hand_back(named.chosen()->name, name);
  }
  if (named.kind() == Kind::family || named.kind() == Kind::encoded) {
    named = named.content();
  } else if (named.kind() != Kind::record) {
    wrong_kind("a record, a choice, a family or a container");
  }
  return named && from.hand_back(reflect::member_name(named.type(), &registry()), name);
}

bool get_value(const Source& from, n1n2_value* into) {
  checked(into).replace([&](Mut empty, Arena&) { assign(from.part, empty); });
  return true;
}

bool get_members(const Source& from, const char** out) {
  if (from.part.kind() != Kind::record && from.part.kind() != Kind::choice) {
    wrong_kind("a record or a choice");
  }
  std::string names;
  const auto add = [&](const char* name) { names.append(names.empty() ? "" : " ").append(name); };
  for (const reflect::Field& field : from.part.type().fields) {
    if (from.part.member(field)) add(field.name);
  }
  if (from.part.extras()) add("extras");
  return from.hand_back(names, out);
}

bool describe(const Source& from, std::uint32_t flags, const char** text) {
  check_flags(flags, N1N2_ONE_LINE);
  if (is_secret(from.path)) return from.hand_back(detail::hidden_secret, text);
  return from.hand_back(flags != 0 ? reflect::to_summary(from.part) : reflect::to_text(from.part),
                        text);
}

// Setting

class Target {
 public:
  Target(n1n2_value& value, const Path& path) : value_(value), path_(path) {}

  const Type& type() const { return path_.type(); }
  const Path& path() const { return path_; }
  const DecodeOptions& decoding() const { return value_.decoding; }

  /// Builds the part aside, so that a failure of `fill` leaves no trace.
  template <class Fill>
  void replace(const Fill& fill) const {
    if (path_.steps().empty() && &type() == &value_.store.type()) {
      return at_part(path_, [&] { value_.replace(fill); });
    }
    const Mut root = value_.store.edit();
    const Mut part = or_fail(Mut::make(type(), value_.store.arena()));
    at_part(path_, [&] { fill(part, value_.store.arena()); });
    std::memcpy(make_in(root).address(), part.address(), type().size);
  }

  Mut make() const { return make_in(value_.store.edit()); }

  void remove() const {
    Mut root = value_.store.edit();
    if (starts_at_record()) {
      const Ref record = Ref(root).content();
      if (!record || &record.type() != &path_.root()) return;
      root = in_place(record);
    }
    const reflect::Parsed<void> removed = path_.remove(root, value_.store.arena(), options());
    if (!removed) throw Failure(removed.error());
  }

 private:
  /// Whether the value is of a family, and the path starts at one of its records.
  bool starts_at_record() const { return path_.root().family == &value_.store.type(); }
  reflect::EditOptions options() const { return {.decoding = value_.decoding, .in_place = true}; }
  Mut in_place(Ref part) const {
    return {part.type(), const_cast<void*>(part.address()), &value_.store.arena()};
  }

  Mut make_in(Mut root) const {
    Arena& arena = value_.store.arena();
    if (!starts_at_record()) return or_fail(path_.make(root, arena, options()));
    const Ref old = Ref(root).content();
    const Mut record = old && &old.type() == &path_.root()
                           ? in_place(old)
                           : or_fail(Mut::make(path_.root(), arena));
    const Mut part = or_fail(path_.make(record, arena, options()));
    detail::store(root.address(), 0, AnyValue(record.type(), record.address()));
    return part;
  }

  n1n2_value& value_;
  const Path& path_;
};

template <class Where, class Setter, class... Arguments>
n1n2_status set(n1n2_value* value, Where where, n1n2_error* error, Setter setter,
                Arguments... arguments) {
  return guarded(error, [&] {
    const Path& path = resolve(checked(value).store, where);
    setter(Target(*value, path), arguments...);
    return N1N2_OK;
  });
}

void store_number(Mut part, std::uint64_t number, bool is_signed) {
  const Type& type = part.type();
  const bool is_bits = type.kind == Kind::bits && type.min == type.max && type.max != 0 &&
                       type.max <= Bits::max_number_bits;
  if (!is_bits && !is_number(type.kind)) wrong_kind("a number");
  const detail::NumberBounds bounds =
      is_bits ? detail::NumberBounds{.max = ~std::uint64_t{0} >> (64 - type.max)}
              : detail::bounds_of(type);
  if ((is_signed != bounds.is_signed && number >> 63 != 0) || !bounds.hold(number)) {
    fail(ErrorCode::out_of_range, std::string("expected ").append(bounds.describe()));
  }
  or_fail(is_bits ? part.set_bits(Bits::of(number, type.max)) : part.set_number(number));
}

void set_uint(const Target& to, std::uint64_t number) {
  to.replace([&](Mut part, Arena&) { store_number(part, number, false); });
}

void set_int(const Target& to, std::int64_t number) {
  to.replace([&](Mut part, Arena&) { store_number(part, number, true); });
}

void set_octets(const Target& to, const std::uint8_t* data, std::size_t size) {
  to.replace([&](Mut part, Arena&) {
    const ByteSpan octets = bytes_argument(data, size);
    const Kind kind = part.kind();
    if (kind == Kind::octets || kind == Kind::text || kind == Kind::encoded) {
      return or_fail(part.set_octets(octets));
    }
    if (kind != Kind::sessions) wrong_kind("octets");
    SessionSet sessions;
    for (const std::uint8_t id : octets) sessions.insert(id);
    part.set_sessions(sessions);
  });
}

void set_bits(const Target& to, const std::uint8_t* data, std::size_t size_bits) {
  to.replace([&](Mut part, Arena&) {
    if (part.kind() != Kind::bits) wrong_kind("a bit string");
    if (size_bits / 8 > N1N2_MAX_WIRE_BYTES) fail(ErrorCode::limit_exceeded, "this is too long");
    const ByteSpan octets = bytes_argument(data, (size_bits + 7) / 8);
    or_fail(part.set_bits(Bits::leading(Bytes(octets.data(), octets.size()), size_bits)));
  });
}

void set_text(const Target& to, const char* given) {
  to.replace([&](Mut part, Arena&) {
    const std::string_view text = text_argument(given);
    const Type& type = part.type();
    if (type.notation != nullptr) return or_fail(part.parse(text));
    if (type.kind == Kind::text) return or_fail(part.set_text(text));
    if (type.kind != Kind::enumeration) wrong_kind("text");
    if (const reflect::Enumerator* known = type.find_enumerator(text)) {
      return or_fail(part.set_number(known->value));
    }
    std::vector<std::string_view> names;
    for (const reflect::Enumerator& known : type.enumerators) names.emplace_back(known.name);
    throw Failure(reflect::no_such("value", text, names));
  });
}

void set_size(const Target& to, std::size_t size) {
  const Type& type = to.type();
  at_part(to.path(), [&] {
    if (type.kind != Kind::list) wrong_kind("a list");
    const bool is_bounded =
        type.holding == reflect::Holding::small || (type.protocol != nullptr && !type.extensible);
    if ((is_bounded && size > type.max) || size > N1N2_MAX_VALUE_BYTES / type.element->size) {
      fail(ErrorCode::out_of_range, "this is more than the list can hold");
    }
  });
  const Mut list = to.make();
  at_part(to.path(), [&] { or_fail(list.resize(size)); });
}

void set_value(const Target& to, n1n2_value* from) {
  to.replace(
      [&](Mut part, Arena&) { assign(checked(from).store.ref(), part, to.path().steps().size()); });
}

void set_present(const Target& to) { to.make(); }

void set_absent(const Target& to) { to.remove(); }

#ifdef N1N2_HAS_JSON

bool is_whole_pdu(const Path& path) {
  const Type& type = path.type();
  return path.steps().empty() && type.protocol != nullptr && type.protocol->pdu == &type;
}

bool get_json(const Source& from, std::uint32_t flags, const char** out) {
  check_flags(flags, N1N2_SECRETS);
  const json::WriteOptions options = {.secrets = flags != 0,
                                      .plmn_in_nas_order = from.value.decoding.plmn_in_nas_order,
                                      .registry = &registry()};
  const Store& store = from.value.store;
  std::string text;
  if (is_secret(from.path) && !options.secrets) {
    text.append("\"").append(detail::hidden_secret).append("\"");
  } else if (is_whole_pdu(from.path) && store.content()) {
    text = json::write_message({.value = store.content(), .wire = store.wire()}, options);
  } else {
    json::append(from.part, text, options);
  }
  return from.hand_back(text, out);
}

void set_json(const Target& to, const char* given, std::uint32_t flags) {
  check_flags(flags, 0);
  const json::ReadOptions options = {.registry = &registry(),
                                     .protocol = to.type().protocol,
                                     .plmn_in_nas_order = to.decoding().plmn_in_nas_order};
  to.replace([&](Mut part, Arena& arena) {
    const std::string_view text = text_argument(given);
    if (is_whole_pdu(to.path())) {
      HeapArena scratch(N1N2_MAX_VALUE_BYTES);
      return assign(reflect::ref(or_fail(json::read_message(text, scratch, options))), part);
    }
    const json::Parsed<void> read = json::read_into(text, part, arena, options);
    if (read) return;
    json::ReadError fault = read.error();
    // The usual wording quotes what it found.
    if (is_secret(to.path())) fault.reason = "this is not a valid value for the secret";
    throw Failure(fault);
  });
}

#endif

}  // namespace
}  // namespace n1n2::c

using namespace n1n2;
using namespace n1n2::c;

n1n2_status n1n2_path_new(const char* type, const char* text, n1n2_path** path, n1n2_error* error) {
  return guarded(error, [&] {
    out_argument(path) = nullptr;
    const Type& root = type_named(type);
    *path = new n1n2_path{Tag::path, or_fail(Path::parse(root, text_argument(text), &registry()))};
    return N1N2_OK;
  });
}

void n1n2_path_free(n1n2_path* path) { free_handle(path); }

n1n2_status n1n2_path_set_index(n1n2_path* path, size_t which, size_t index, n1n2_error* error) {
  return guarded(error, [&] {
    if (index > UINT32_MAX) fail(ErrorCode::out_of_range, "no list is that long");
    if (!checked(path).path.set_index(which, static_cast<std::uint32_t>(index))) {
      fail(ErrorCode::invalid_argument, "the path has too few indices");
    }
    return N1N2_OK;
  });
}

n1n2_status n1n2_get_kind(n1n2_value* value, const char* path, n1n2_kind* kind, n1n2_error* error) {
  return get(value, path, error, get_kind, kind);
}
n1n2_status n1n2_get_kind_at(n1n2_value* value, const n1n2_path* path, n1n2_kind* kind,
                             n1n2_error* error) {
  return get(value, path, error, get_kind, kind);
}

n1n2_status n1n2_get_uint(n1n2_value* value, const char* path, uint64_t* number,
                          n1n2_error* error) {
  return get(value, path, error, get_uint, number);
}
n1n2_status n1n2_get_uint_at(n1n2_value* value, const n1n2_path* path, uint64_t* number,
                             n1n2_error* error) {
  return get(value, path, error, get_uint, number);
}

n1n2_status n1n2_get_int(n1n2_value* value, const char* path, int64_t* number, n1n2_error* error) {
  return get(value, path, error, get_int, number);
}
n1n2_status n1n2_get_int_at(n1n2_value* value, const n1n2_path* path, int64_t* number,
                            n1n2_error* error) {
  return get(value, path, error, get_int, number);
}

n1n2_status n1n2_get_octets(n1n2_value* value, const char* path, const uint8_t** octets,
                            size_t* size, n1n2_error* error) {
  return get(value, path, error, get_octets, octets, size);
}
n1n2_status n1n2_get_octets_at(n1n2_value* value, const n1n2_path* path, const uint8_t** octets,
                               size_t* size, n1n2_error* error) {
  return get(value, path, error, get_octets, octets, size);
}

n1n2_status n1n2_get_bits(n1n2_value* value, const char* path, const uint8_t** octets,
                          size_t* size_bits, n1n2_error* error) {
  return get(value, path, error, get_bits, octets, size_bits);
}
n1n2_status n1n2_get_bits_at(n1n2_value* value, const n1n2_path* path, const uint8_t** octets,
                             size_t* size_bits, n1n2_error* error) {
  return get(value, path, error, get_bits, octets, size_bits);
}

n1n2_status n1n2_get_text(n1n2_value* value, const char* path, const char** text,
                          n1n2_error* error) {
  return get(value, path, error, get_text, text);
}
n1n2_status n1n2_get_text_at(n1n2_value* value, const n1n2_path* path, const char** text,
                             n1n2_error* error) {
  return get(value, path, error, get_text, text);
}

n1n2_status n1n2_get_size(n1n2_value* value, const char* path, size_t* size, n1n2_error* error) {
  return get(value, path, error, get_size, size);
}
n1n2_status n1n2_get_size_at(n1n2_value* value, const n1n2_path* path, size_t* size,
                             n1n2_error* error) {
  return get(value, path, error, get_size, size);
}

n1n2_status n1n2_get_name(n1n2_value* value, const char* path, const char** name,
                          n1n2_error* error) {
  return get(value, path, error, get_name, name);
}
n1n2_status n1n2_get_name_at(n1n2_value* value, const n1n2_path* path, const char** name,
                             n1n2_error* error) {
  return get(value, path, error, get_name, name);
}

n1n2_status n1n2_get_value(n1n2_value* value, const char* path, n1n2_value* into,
                           n1n2_error* error) {
  return get(value, path, error, get_value, into);
}
n1n2_status n1n2_get_value_at(n1n2_value* value, const n1n2_path* path, n1n2_value* into,
                              n1n2_error* error) {
  return get(value, path, error, get_value, into);
}

n1n2_status n1n2_set_uint(n1n2_value* value, const char* path, uint64_t number, n1n2_error* error) {
  return set(value, path, error, set_uint, number);
}
n1n2_status n1n2_set_uint_at(n1n2_value* value, const n1n2_path* path, uint64_t number,
                             n1n2_error* error) {
  return set(value, path, error, set_uint, number);
}

n1n2_status n1n2_set_int(n1n2_value* value, const char* path, int64_t number, n1n2_error* error) {
  return set(value, path, error, set_int, number);
}
n1n2_status n1n2_set_int_at(n1n2_value* value, const n1n2_path* path, int64_t number,
                            n1n2_error* error) {
  return set(value, path, error, set_int, number);
}

n1n2_status n1n2_set_octets(n1n2_value* value, const char* path, const uint8_t* octets, size_t size,
                            n1n2_error* error) {
  return set(value, path, error, set_octets, octets, size);
}
n1n2_status n1n2_set_octets_at(n1n2_value* value, const n1n2_path* path, const uint8_t* octets,
                               size_t size, n1n2_error* error) {
  return set(value, path, error, set_octets, octets, size);
}

n1n2_status n1n2_set_bits(n1n2_value* value, const char* path, const uint8_t* octets,
                          size_t size_bits, n1n2_error* error) {
  return set(value, path, error, set_bits, octets, size_bits);
}
n1n2_status n1n2_set_bits_at(n1n2_value* value, const n1n2_path* path, const uint8_t* octets,
                             size_t size_bits, n1n2_error* error) {
  return set(value, path, error, set_bits, octets, size_bits);
}

n1n2_status n1n2_set_text(n1n2_value* value, const char* path, const char* text,
                          n1n2_error* error) {
  return set(value, path, error, set_text, text);
}
n1n2_status n1n2_set_text_at(n1n2_value* value, const n1n2_path* path, const char* text,
                             n1n2_error* error) {
  return set(value, path, error, set_text, text);
}

n1n2_status n1n2_set_size(n1n2_value* value, const char* path, size_t size, n1n2_error* error) {
  return set(value, path, error, set_size, size);
}
n1n2_status n1n2_set_size_at(n1n2_value* value, const n1n2_path* path, size_t size,
                             n1n2_error* error) {
  return set(value, path, error, set_size, size);
}

n1n2_status n1n2_set_value(n1n2_value* value, const char* path, n1n2_value* from,
                           n1n2_error* error) {
  return set(value, path, error, set_value, from);
}
n1n2_status n1n2_set_value_at(n1n2_value* value, const n1n2_path* path, n1n2_value* from,
                              n1n2_error* error) {
  return set(value, path, error, set_value, from);
}

n1n2_status n1n2_set_present(n1n2_value* value, const char* path, n1n2_error* error) {
  return set(value, path, error, set_present);
}
n1n2_status n1n2_set_present_at(n1n2_value* value, const n1n2_path* path, n1n2_error* error) {
  return set(value, path, error, set_present);
}

n1n2_status n1n2_set_absent(n1n2_value* value, const char* path, n1n2_error* error) {
  return set(value, path, error, set_absent);
}
n1n2_status n1n2_set_absent_at(n1n2_value* value, const n1n2_path* path, n1n2_error* error) {
  return set(value, path, error, set_absent);
}

n1n2_status n1n2_get_members(n1n2_value* value, const char* path, const char** names,
                             n1n2_error* error) {
  return get(value, path, error, get_members, names);
}

n1n2_status n1n2_describe(n1n2_value* value, const char* path, uint32_t flags, const char** text,
                          n1n2_error* error) {
  return get(value, path, error, describe, flags, text);
}

#ifdef N1N2_HAS_JSON

n1n2_status n1n2_get_json(n1n2_value* value, const char* path, uint32_t flags, const char** json,
                          n1n2_error* error) {
  return get(value, path, error, get_json, flags, json);
}

n1n2_status n1n2_set_json(n1n2_value* value, const char* path, const char* json, uint32_t flags,
                          n1n2_error* error) {
  return set(value, path, error, set_json, json, flags);
}

#else

n1n2_status n1n2_get_json(n1n2_value*, const char*, uint32_t, const char**, n1n2_error* error) {
  return left_out(error, "JSON");
}

n1n2_status n1n2_set_json(n1n2_value*, const char*, const char*, uint32_t, n1n2_error* error) {
  return left_out(error, "JSON");
}

#endif
