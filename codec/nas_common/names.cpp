// A network's name in its two codings, and how people write it and other names.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <utility>

#include <n1n2/detail/digits.h>
#include <n1n2/detail/tlv_straight.h>
#include <n1n2/nas_common/network_name.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::nas_common {
namespace {

using n1n2::detail::swap_pairs;

constexpr std::size_t max_text_octets = 254;
constexpr unsigned septet_bits = 7;
constexpr unsigned escape = 0x1b;
constexpr std::size_t npos = std::u16string_view::npos;

// The GSM default alphabet, and the letters that follow an escape (TS 23.038 §6.2.1).
constexpr std::u16string_view alphabet =
    u"@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    u"¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";
constexpr std::u16string_view escaped_letters = u"\f^{}\\[~]|€";
constexpr std::string_view escaped_codes = "\x0a\x14\x28\x29\x2f\x3c\x3d\x3e\x40\x65";
static_assert(alphabet.size() == 128 && escaped_letters.size() == escaped_codes.size());

bool is_surrogate(unsigned letter) { return (letter & 0xf800) == 0xd800; }

void append_utf8(std::string& text, unsigned letter) {
  const unsigned continuations = letter < 0x80 ? 0 : letter < 0x800 ? 1 : 2;
  constexpr unsigned lead[] = {0x00, 0xc0, 0xe0};
  text += static_cast<char>(lead[continuations] | letter >> 6 * continuations);
  for (unsigned i = continuations; i-- > 0;)
    text += static_cast<char>(0x80 | (letter >> 6 * i & 0x3f));
}

/// Removes the first letter of the text. None unless it is valid and in UCS2.
Opt<char16_t> take_letter(std::string_view& utf8) {
  const auto first = static_cast<std::uint8_t>(utf8.front());
  const std::size_t size = first < 0x80           ? 1
                           : first >> 5 == 0b110  ? 2
                           : first >> 4 == 0b1110 ? 3
                                                  : 0;
  if (size == 0 || size > utf8.size()) return {};
  unsigned letter = size == 1 ? first : first & 0x7fu >> size;
  for (const char next : utf8.substr(1, size - 1)) {
    if ((next & 0xc0) != 0x80) return {};
    letter = letter << 6 | (next & 0x3f);
  }
  constexpr unsigned least[] = {0, 0x80, 0x800};
  if (letter < least[size - 1] || is_surrogate(letter)) return {};
  utf8.remove_prefix(size);
  return static_cast<char16_t>(letter);
}

/// Septets are packed from the lowest bit of the first octet up.
unsigned septet_at(Bytes octets, std::size_t index) {
  const std::size_t bit = index * septet_bits;
  const unsigned high = bit / 8 + 1 < octets.size() ? octets[bit / 8 + 1] : 0;
  return (high << 8 | octets[bit / 8]) >> bit % 8 & 0x7f;
}

std::string from_septets(const NetworkName& name) {
  std::string text;
  const std::size_t bits = 8 * name.text.size();
  const std::size_t count =
      bits == 0 ? 0 : (bits - name.spare_bits_in_last_octet % 8) / septet_bits;
  for (std::size_t i = 0; i < count; ++i) {
    unsigned septet = septet_at(name.text, i);
    std::size_t escaped = npos;
    if (septet == escape) {
      if (++i == count) break;
      septet = septet_at(name.text, i);
      escaped = escaped_codes.find(static_cast<char>(septet));
    }
    append_utf8(text, escaped != npos ? escaped_letters[escaped] : alphabet[septet]);
  }
  return text;
}

/// Both codings of a name, as far as each can hold it.
class Codings {
 public:
  void add(char16_t letter) {
    if (const std::size_t at = alphabet.find(letter); at != npos && at != escape) {
      add_septet(at);
    } else if (const std::size_t escaped = escaped_letters.find(letter); escaped != npos) {
      add_septet(escape);
      add_septet(escaped_codes[escaped]);
    } else {
      fits_septets_ = false;
    }
    fits_ucs2_ = fits_ucs2_ && ucs2_.push_back(static_cast<std::uint8_t>(letter >> 8)) &&
                 ucs2_.push_back(static_cast<std::uint8_t>(letter));
  }

  Result<NetworkName> best(Arena& arena) const {
    if (!fits_septets_ && !fits_ucs2_)
      return Error(ErrorCode::out_of_range, "the name is too long");
    NetworkName name = {
        .coding = fits_septets_ ? NameCoding::gsm_default_alphabet : NameCoding::ucs2,
        .text = arena.copy(fits_septets_ ? packed_ : ucs2_)};
    if (fits_septets_) name.spare_bits_in_last_octet = static_cast<std::uint8_t>(-bits_ % 8);
    if (name.text.overflowed()) return Error(ErrorCode::arena_exhausted);
    return name;
  }

 private:
  void add_septet(std::size_t septet) {
    for (unsigned i = 0; i < septet_bits && fits_septets_; ++i, ++bits_) {
      fits_septets_ = bits_ % 8 != 0 || packed_.push_back(0);
      if (fits_septets_)
        packed_[bits_ / 8] |= static_cast<std::uint8_t>((septet >> i & 1) << bits_ % 8);
    }
  }

  SmallBytes<max_text_octets> packed_;
  SmallBytes<max_text_octets> ucs2_;
  std::size_t bits_ = 0;
  bool fits_septets_ = true;
  bool fits_ucs2_ = true;
};

}  // namespace

Result<std::string> to_utf8(const NetworkName& name) {
  if (name.coding == NameCoding::gsm_default_alphabet) return from_septets(name);
  if (name.coding != NameCoding::ucs2)
    return Error(ErrorCode::unsupported, "this coding is reserved");
  std::string text;
  for (std::size_t i = 0; i < name.text.size(); i += 2) {
    if (i + 1 == name.text.size() || is_surrogate(name.text[i] << 8)) {
      return Error(ErrorCode::malformed, "this is not UCS2");
    }
    append_utf8(text, name.text[i] << 8 | name.text[i + 1]);
  }
  return text;
}

Result<NetworkName> to_network_name(std::string_view utf8, Arena& arena) {
  Codings codings;
  while (!utf8.empty()) {
    const Opt<char16_t> letter = take_letter(utf8);
    if (!letter) return Error(ErrorCode::invalid_argument, "this is not UTF-8 that UCS2 can hold");
    codings.add(*letter);
  }
  return codings.best(arena);
}

namespace detail {
namespace {

/// Only a name in the coding that we would choose for it.
bool print_network_name(const void* value, std::string& text) {
  const auto& name = *static_cast<const NetworkName*>(value);
  const Result<std::string> utf8 = to_utf8(name);
  if (!utf8) return false;
  text = *utf8;
  HeapArena arena;
  const Result<NetworkName> again = to_network_name(text, arena);
  return again && n1n2::equal(*again, name);
}

Status parse_network_name(std::string_view text, void* value, Arena& arena) {
  const Result<NetworkName> name = to_network_name(text, arena);
  if (!name) return name.error();
  *static_cast<NetworkName*>(value) = *name;
  return {};
}

bool is_label_letter(char letter) { return letter > ' ' && letter <= '~' && letter != '.'; }

bool print_fqdn(const void* value, std::string& text) {
  Bytes rest = *static_cast<const Bytes*>(value);
  if (rest.empty() || !tlv::are_labels(rest)) return false;
  for (text.clear(); !rest.empty(); rest = rest.from(1 + rest[0])) {
    const Bytes label = rest.from(1).first(rest[0]);
    if (!std::ranges::all_of(label, is_label_letter)) return false;
    text.append(text.empty() ? "" : ".").append(label.begin(), label.end());
  }
  return true;
}

Status parse_fqdn(std::string_view text, void* value, Arena& arena) {
  const std::span<std::uint8_t> labels = arena.make_list<std::uint8_t>(text.size() + 1);
  if (labels.empty()) return Error(ErrorCode::arena_exhausted);
  std::ranges::copy(text, labels.begin() + 1);
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t size = std::min(text.find('.', start), text.size()) - start;
    if (size == 0 || size > Dnn::max_label_octets) {
      return Error(ErrorCode::invalid_argument, "expected a name such as server.example.org");
    }
    labels[start] = static_cast<std::uint8_t>(size);
    start += size + 1;
  }
  *static_cast<Bytes*>(value) = labels;
  return {};
}

/// An F at the end is shown, since it may be a digit as well as a filler.
bool print_swapped_hex(const void* value, std::string& text) {
  text = to_hex(*static_cast<const Bytes*>(value));
  swap_pairs(text);
  return !text.empty();
}

Status parse_swapped_hex(std::string_view text, void* value, Arena& arena) {
  std::string hex = std::string(text).append(text.size() % 2, 'f');
  swap_pairs(hex);
  const std::span<std::uint8_t> octets = arena.make_list<std::uint8_t>(hex.size() / 2);
  if (octets.size() != hex.size() / 2) return Error(ErrorCode::arena_exhausted);
  if (hex.empty() || !from_hex(hex, octets)) {
    return Error(ErrorCode::invalid_argument, "expected hexadecimal digits");
  }
  *static_cast<Bytes*>(value) = octets;
  return {};
}

}  // namespace

const reflect::Notation network_name_notation = {print_network_name, parse_network_name};
const reflect::Notation fqdn_notation = {print_fqdn, parse_fqdn};
const reflect::Notation swapped_hex_notation = {print_swapped_hex, parse_swapped_hex};

}  // namespace detail
}  // namespace n1n2::nas_common
