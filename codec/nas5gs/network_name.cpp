#include <cstddef>
#include <cstdint>

#include <n1n2/nas5gs/network_name.h>

namespace n1n2::nas5gs {
namespace {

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

}  // namespace n1n2::nas5gs
