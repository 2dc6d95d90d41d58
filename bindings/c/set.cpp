// Setting the parts of a value by path.
#include <cstring>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/number_bounds.h>
#include <n1n2/reflect/names.h>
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

#ifdef N1N2_HAS_JSON

n1n2_status n1n2_set_json(n1n2_value* value, const char* path, const char* json, uint32_t flags,
                          n1n2_error* error) {
  return set(value, path, error, set_json, json, flags);
}

#else

n1n2_status n1n2_set_json(n1n2_value*, const char*, const char*, uint32_t, n1n2_error* error) {
  return left_out(error, "JSON");
}

#endif
