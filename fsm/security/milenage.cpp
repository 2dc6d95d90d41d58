// The names follow TS 35.206 §4.1.
#include <algorithm>

#include <n1n2/security/milenage.h>

#include "octets.h"

namespace n1n2::security {
namespace {

using detail::big_endian;
using detail::exclusive_or;
using detail::slice;
using detail::sqn_octets;

/// What sets one output apart from the others: r, and the last octet of c.
struct Variation {
  std::size_t rotation_bits;
  std::uint8_t constant;
};

constexpr Variation variation1 = {64, 0};
constexpr Variation variations2_to_5[] = {{0, 1}, {32, 2}, {64, 4}, {96, 8}};

Block vary(Block block, Variation variation) {
  std::ranges::rotate(block, block.begin() + variation.rotation_bits / 8);
  block.back() ^= variation.constant;
  return block;
}

Block encrypt(Provider& provider, const Key128& key, Block block) {
  provider.aes_encrypt(key, {&block, 1});
  return block;
}

}  // namespace

Key128 derive_opc(Provider& provider, const Key128& k, const Key128& op) {
  return exclusive_or(encrypt(provider, k, op), op);
}

Milenage::Milenage(Provider& provider, const Credentials& credentials, const Rand& rand)
    : provider_(&provider),
      credentials_(credentials),
      temp_(encrypt(provider, credentials.k, exclusive_or(rand, credentials.opc))) {
  // The four blocks are independent, so one call lets the processor overlap them.
  for (std::size_t i = 0; i < out2_to_5_.size(); ++i) {
    out2_to_5_[i] = vary(exclusive_or(temp_, credentials.opc), variations2_to_5[i]);
  }
  provider.aes_encrypt(credentials.k, out2_to_5_);
  for (Block& out : out2_to_5_) out = exclusive_or(out, credentials.opc);
}

Block Milenage::out1(Sqn sqn, std::uint16_t management_field) const {
  const Octets<8> half = detail::join(big_endian<sqn_octets>(sqn), big_endian<2>(management_field));
  const Block in1 = detail::join(half, half);
  const Block input = exclusive_or(temp_, vary(exclusive_or(in1, credentials_.opc), variation1));
  return exclusive_or(encrypt(*provider_, credentials_.k, input), credentials_.opc);
}

Octets<8> Milenage::mac_a(Sqn sqn, std::uint16_t management_field) const {
  return slice<8>(out1(sqn, management_field), 0);
}

Octets<8> Milenage::mac_s(Sqn sqn, std::uint16_t management_field) const {
  return slice<8>(out1(sqn, management_field), 8);
}

Octets<8> Milenage::res() const { return slice<8>(out2_to_5_[0], 8); }
Key128 Milenage::ck() const { return out2_to_5_[1]; }
Key128 Milenage::ik() const { return out2_to_5_[2]; }
Sqn Milenage::ak() const { return detail::number_of(slice<sqn_octets>(out2_to_5_[0], 0)); }
Sqn Milenage::ak_star() const { return detail::number_of(slice<sqn_octets>(out2_to_5_[3], 0)); }

}  // namespace n1n2::security
