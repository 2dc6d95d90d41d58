#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cstring>
#include <vector>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/printing.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>

namespace n1n2 {
namespace detail {
namespace {

/// Empty if it has none, or a very long one.
std::vector<std::uint8_t> encoding_of(AnyValue value) {
  std::vector<std::uint8_t> buffer(2 * max_private_ie_octets);
  buffer.resize(n1n2::encode(value, buffer).value_or({}).size());
  return buffer;
}

bool replace_extras(const PrivateValues& found, AnyValue record, Extras extras, Arena& arena) {
  const reflect::Type& type = record.type();
  extras.ies = {};
  void* rebuilt = arena.allocate(type.size);
  if (rebuilt == nullptr || !reflect::is_zero(reflect::ref(extras))) return false;
  std::memcpy(rebuilt, record.address(), type.size);
  store<const Extras*>(rebuilt, type.extras_offset, nullptr);
  for (const auto& [key, value] : found.values) {
    if (!reflect::set_private_ie(type, rebuilt, *key, value.address(), arena)) return false;
  }
  const std::vector<std::uint8_t> wire = encoding_of(record);
  return !wire.empty() && wire == encoding_of({type, rebuilt});
}

}  // namespace

bool Character::is_control() const {
  const bool breaks_or_reverses =
      (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || breaks_or_reverses;
}

Character first_character(std::string_view text) {
  const auto lead = static_cast<std::uint8_t>(text[0]);
  const auto size = static_cast<std::size_t>(std::countl_one(lead));
  if (size == 0) return {lead, 1};
  if (size == 1 || size > 4 || size > text.size()) return {};
  char32_t code = lead & (0x7fU >> size);
  for (std::size_t i = 1; i < size; ++i) {
    if ((text[i] & 0xc0) != 0x80) return {};
    code = code << 6 | (text[i] & 0x3f);
  }
  constexpr std::array<char32_t, 3> least_of_size = {0x80, 0x800, 0x10000};
  const bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < least_of_size[size - 2] || code > 0x10ffff || is_surrogate) return {};
  return {code, size};
}

bool is_utf8(std::string_view text) {
  while (!text.empty()) {
    const std::size_t size = first_character(text).size;
    if (size == 0) return false;
    text.remove_prefix(size);
  }
  return true;
}

void append_escape(char32_t code, std::string& out) {
  const Octets<2> octets = {static_cast<std::uint8_t>(code >> 8), static_cast<std::uint8_t>(code)};
  out.append("\\u").append(to_hex(octets));
}

void append_integer(reflect::Ref integer, std::string& out) {
  const std::uint64_t number = integer.number();
  char digits[20];
  const char* end =
      integer.type().is_signed
          ? std::to_chars(digits, std::end(digits), static_cast<std::int64_t>(number)).ptr
          : std::to_chars(digits, std::end(digits), number).ptr;
  out.append(digits, end - digits);
}

void append_hex(Bits bits, std::string& out) {
  for (std::size_t i = 0; i < bits.size_octets(); ++i) out += to_hex(Octets<1>{bits.octet(i)});
}

bool reads_as_number(reflect::Ref bits) {
  const reflect::Type& type = bits.type();
  return type.min != type.max && type.max <= Bits::max_number_bits && bits.bits().is_number();
}

bool goes_without_saying(const reflect::Type& owner, const reflect::Field& field) {
  if (field.storage != reflect::Storage::plain) return false;
  return field.implied || &owner == &reflect::type_of<Extras>() ||
         (&owner == &reflect::type_of<WireIe>() && field.type->kind == reflect::Kind::octets);
}

bool extras_hold_secret(reflect::Ref record) {
  const auto* extras = static_cast<const Extras*>(record.extras().address());
  if (extras == nullptr) return false;
  // What a service call has that we do not know, beside a key, may be another key.
  const bool has_unknown = record.type().protocol == nullptr && !extras->additions.empty();
  return std::ranges::any_of(record.type().fields, [&](const reflect::Field& field) {
    return field.secret && (has_unknown || std::ranges::any_of(extras->ies, [&](const WireIe& ie) {
                              return ie.id == field.id && !ie.value.empty();
                            }));
  });
}

PrivateValues private_values(reflect::Ref record, const Registry* registry, Arena& arena) {
  const Extras* extras = extras_of(record.type(), record.address());
  if (registry == nullptr || extras == nullptr) return {};
  const AnyValue whole(record.type(), record.address());
  PrivateValues found;
  for (const AnyPrivateIe* key : registry->private_ies) {
    if (find_private_ie(*registry, record.type(), key->id) != key) continue;
    if (std::ranges::count(extras->ies, key->id, &WireIe::id) != 1) continue;
    const Result<AnyValue> value = reflect::get_private_ie(whole, *key, arena);
    const Bytes wire = std::ranges::find(extras->ies, key->id, &WireIe::id)->value;
    if (value && std::ranges::equal(encoding_of(*value), wire)) {
      found.values.push_back({key, reflect::ref(*value)});
    }
  }
  std::ranges::sort(found.values, {}, [&](const PrivateValues::Named& named) {
    return std::ranges::find(extras->ies, named.key->id, &WireIe::id);
  });
  found.replace_extras = !found.values.empty() && replace_extras(found, whole, *extras, arena);
  return found;
}

}  // namespace detail

std::string escaped(std::string_view text) {
  const auto is_plain = [](char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; };
  std::string out(text.begin(), std::ranges::find_if_not(text, is_plain));
  text.remove_prefix(out.size());
  while (!text.empty()) {
    const detail::Character next = detail::first_character(text);
    if (next.size == 0) {
      out.append("\\x").append(to_hex(Octets<1>{static_cast<std::uint8_t>(text[0])}));
    } else if (next.is_control()) {
      detail::append_escape(next.code, out);
    } else {
      if (next.code == '"' || next.code == '\\') out += '\\';
      out += text.substr(0, next.size);
    }
    text.remove_prefix(std::max<std::size_t>(next.size, 1));
  }
  return out;
}

}  // namespace n1n2
