// Getting the parts of a value by path. Each getter returns false for N1N2_ABSENT.
#include <n1n2/detail/printing.h>
#include <n1n2/reflect/names.h>
#include <n1n2/reflect/text.h>
#ifdef N1N2_HAS_JSON
#include <n1n2/json.h>
#endif

#include "path.h"

namespace n1n2::c {
namespace {

using reflect::Kind;
using reflect::Mut;
using reflect::Path;
using reflect::Ref;
using reflect::Type;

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

#ifdef N1N2_HAS_JSON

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

#endif

}  // namespace
}  // namespace n1n2::c

using namespace n1n2;
using namespace n1n2::c;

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

#else

n1n2_status n1n2_get_json(n1n2_value*, const char*, uint32_t, const char**, n1n2_error* error) {
  return left_out(error, "JSON");
}

#endif
