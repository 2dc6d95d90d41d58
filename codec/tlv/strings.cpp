#include <algorithm>

#include <n1n2/detail/tlv_strings.h>

namespace n1n2::tlv {
namespace {

constexpr std::string_view alphabet = "0123456789*#abcf";
constexpr unsigned filler_half = 0xf;
constexpr unsigned odd_count_bit = 0x08;

unsigned half(ByteSpan octets, std::size_t index) {
  return octets[index / 2] >> (index % 2 * 4) & 0xf;
}

void set_half(std::uint8_t* octets, std::size_t index, std::size_t value) {
  const unsigned shift = index % 2 * 4;
  octets[index / 2] =
      static_cast<std::uint8_t>((octets[index / 2] & ~(0xfu << shift)) | value << shift);
}

}  // namespace

std::size_t unpack_digits(ByteSpan octets, Filler filler, std::span<char> digits) {
  std::size_t count = 2 * octets.size();
  while (count > 0 && half(octets, count - 1) == filler_half) {
    --count;
    if (filler == Filler::one) break;
  }
  if (count > digits.size()) return bad_digits;
  for (std::size_t i = 0; i < count; ++i) digits[i] = alphabet[half(octets, i)];
  return count;
}

bool pack_digits(std::string_view digits, MutableBytes octets) {
  std::ranges::fill(octets, 0xff);
  for (std::size_t i = 0; i < digits.size(); ++i) {
    const bool decimal = digits[i] >= '0' && digits[i] <= '9';
    const std::size_t value = decimal ? digits[i] - '0' : alphabet.find(digits[i]);
    if (value == std::string_view::npos) return false;
    set_half(octets.data(), i, value);
  }
  return true;
}

std::size_t unpack_identity_digits(ByteSpan octets, std::span<char> digits) {
  if (octets.empty()) return bad_digits;
  const bool odd = (octets[0] & odd_count_bit) != 0;
  const std::size_t most = 2 * octets.size() - (odd ? 1 : 2);
  for (std::size_t count = 0; count < most; ++count) {
    const unsigned digit = half(octets, count + 1);
    if (digit == filler_half && !odd && count % 2 == 0) return count;
    if (digit > 9 || count == digits.size()) return bad_digits;
    digits[count] = alphabet[digit];
  }
  return most;
}

bool pack_identity_digits(std::string_view digits, std::uint8_t* octets) {
  std::fill_n(octets, digits.size() / 2 + 1, 0xff);
  set_half(octets, 0, digits.size() % 2 * odd_count_bit);
  for (std::size_t i = 0; i < digits.size(); ++i) {
    if (digits[i] < '0' || digits[i] > '9') return false;
    set_half(octets, i + 1, digits[i] - '0');
  }
  return true;
}

}  // namespace n1n2::tlv
