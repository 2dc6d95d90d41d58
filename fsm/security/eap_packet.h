// The packet format of EAP (RFC 3748 §4) and of EAP-AKA' (RFC 4187 §8.1, §10).
#pragma once

#include <algorithm>
#include <array>
#include <initializer_list>

#include <n1n2/security/eap_aka.h>

#include "engine.h"
#include "octets.h"

namespace n1n2::security::eap::detail {

using security::detail::big_endian;
using security::detail::number_of;
using security::detail::require;
using security::detail::slice;

enum class Type : std::uint8_t { identity = 1, notification = 2, nak = 3, aka_prime = 50 };

enum class Subtype : std::uint8_t {
  challenge = 1,
  authentication_reject = 2,
  synchronization_failure = 4,
  identity = 5,
  notification = 12,
  client_error = 14,
};

enum class At : std::uint8_t {
  rand = 1,
  autn = 2,
  res = 3,
  auts = 4,
  permanent_id_req = 10,
  mac = 11,
  notification = 12,
  any_id_req = 13,
  identity = 14,
  fullauth_id_req = 17,
  client_error_code = 22,
  kdf_input = 23,
  kdf = 24,
};

inline constexpr std::size_t header_octets = 4;
inline constexpr std::size_t aka_header_octets = 8;
inline constexpr std::size_t word_octets = 4;
inline constexpr std::size_t mac_octets = 16;
/// An attribute from this type up may be ignored.
inline constexpr std::uint8_t first_skippable = 128;
inline constexpr Octets<2> reserved{};

/// HMAC-SHA-256-128 of a packet in which the MAC is zero (RFC 9048 §3.4.2).
inline Octets<mac_octets> mac_of(Provider& provider, const Key256& k_aut, ByteSpan packet) {
  return slice<mac_octets>(provider.hmac_sha256(k_aut, packet), 0);
}

class Writer {
 public:
  Writer(Code code, std::uint8_t identifier) {
    append(Octets<header_octets>{static_cast<std::uint8_t>(code), identifier});
  }
  Writer(Code code, std::uint8_t identifier, Type type) : Writer(code, identifier) {
    append(Octets<1>{static_cast<std::uint8_t>(type)});
  }
  Writer(Code code, std::uint8_t identifier, Subtype subtype)
      : Writer(code, identifier, Type::aka_prime) {
    append(Octets<3>{static_cast<std::uint8_t>(subtype)});
  }

  /// Every caller's input is bounded so that the packet fits.
  Writer& append(ByteSpan octets) {
    for (const std::uint8_t octet : octets) require(packet_.push_back(octet));
    packet_[3] = static_cast<std::uint8_t>(packet_.size());
    return *this;
  }

  Writer& add(At type, std::initializer_list<ByteSpan> parts) {
    const std::size_t start = packet_.size();
    append(Octets<2>{static_cast<std::uint8_t>(type)});
    for (const ByteSpan part : parts) append(part);
    while (packet_.size() % word_octets != 0) append(Octets<1>{});
    packet_[start + 1] = static_cast<std::uint8_t>((packet_.size() - start) / word_octets);
    return *this;
  }

  /// Ends the packet with AT_MAC.
  Writer& sign(Provider& provider, const Key256& k_aut) {
    add(At::mac, {reserved, Octets<mac_octets>{}});
    std::ranges::copy(mac_of(provider, k_aut, packet_), packet_.end() - mac_octets);
    return *this;
  }

  Packet packet() const { return packet_; }

 private:
  Packet packet_;
};

/// An EAP-AKA' packet, which it borrows.
class Message {
 public:
  /// None if an attribute overruns, has the wrong size, is repeated, or is unknown and must not be
  /// skipped.
  static Opt<Message> parse(ByteSpan packet) {
    if (packet.size() < aka_header_octets) return {};
    Message message;
    message.packet_ = packet;
    for (ByteSpan rest = packet.subspan(aka_header_octets); !rest.empty();) {
      const std::size_t size = rest.size() < word_octets ? 0 : rest[1] * word_octets;
      if (size == 0 || size > rest.size()) return {};
      if (rest[0] < first_skippable && !message.take(At{rest[0]}, rest.subspan(2, size - 2))) {
        return {};
      }
      rest = rest.subspan(size);
    }
    return message;
  }

  Subtype subtype() const { return Subtype{packet_[header_octets + 1]}; }
  const SmallList<std::uint16_t, max_kdfs>& kdfs() const { return kdfs_; }
  bool has(At type) const { return !value(type).empty(); }
  /// All that follows the type and the length.
  ByteSpan value(At type) const { return values_[static_cast<std::size_t>(type)]; }

  /// The first two octets of an attribute that is there, and what follows them.
  std::uint16_t number(At type) const {
    return static_cast<std::uint16_t>(number_of(value(type).first(2)));
  }
  ByteSpan body(At type) const { return value(type).subspan(2); }

  /// The text of an attribute that starts with its length. Empty if it is absent or overruns.
  std::string_view text(At type) const {
    if (!has(type) || number(type) > body(type).size()) return {};
    return {reinterpret_cast<const char*>(body(type).data()), number(type)};
  }

  bool is_signed(Provider& provider, const Key256& k_aut) const {
    if (!has(At::mac)) return false;
    const ByteSpan mac = body(At::mac);
    Octets<max_packet_octets> copy{};
    std::ranges::copy(packet_, copy.begin());
    std::fill_n(copy.data() + (mac.data() - packet_.data()), mac_octets, std::uint8_t{0});
    return equal_in_constant_time(mac, mac_of(provider, k_aut, {copy.data(), packet_.size()}));
  }

 private:
  static bool fits(At type, std::size_t size) {
    switch (type) {
      case At::rand:
      case At::autn:
      case At::mac: return size == reserved.size() + sizeof(Block);
      case At::auts: return size == sizeof(Auts);
      case At::permanent_id_req:
      case At::notification:
      case At::any_id_req:
      case At::fullauth_id_req:
      case At::client_error_code:
      case At::kdf: return size == 2;
      case At::res:
      case At::identity:
      case At::kdf_input: return true;
    }
    return false;
  }

  bool take(At type, ByteSpan octets) {
    if (!fits(type, octets.size())) return false;
    if (type == At::kdf) return kdfs_.push_back(static_cast<std::uint16_t>(number_of(octets)));
    if (has(type)) return false;
    values_[static_cast<std::size_t>(type)] = octets;
    return true;
  }

  ByteSpan packet_;
  std::array<ByteSpan, static_cast<std::size_t>(At::kdf) + 1> values_{};
  SmallList<std::uint16_t, max_kdfs> kdfs_;
};

}  // namespace n1n2::security::eap::detail
