// The identities of TS 23.003 as plain values that borrow nothing.
//
// Each protocol's header converts between these and its own wire shapes.
//
//   const Tai area = {.plmn = *Plmn::parse("001-01"), .tac = 7};
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <n1n2/core/result.h>
#include <n1n2/core/small.h>
#include <n1n2/core/views.h>

namespace n1n2 {

/// An MCC and an MNC. It holds any three octets, so a peer's nonsense survives.
struct Plmn {
  /// In the order of NAS and GTP (TS 24.008 §10.5.1.3): 310-410 is 13 00 14.
  Octets<3> octets{};

  /// "310-410" or "310410". The MNCs 01 and 001 differ.
  static Result<Plmn> parse(std::string_view text);

  /// Whether the octets spell three digits and then two or three.
  bool is_valid() const;
  std::string mcc() const;
  std::string mnc() const;

  friend constexpr bool operator==(const Plmn&, const Plmn&) = default;
};

/// A subscriber's permanent identity in IMSI form.
class Supi {
 public:
  static constexpr std::size_t min_digits = 6;
  static constexpr std::size_t max_digits = 15;

  /// The digits, with or without "imsi-" before them.
  static Result<Supi> parse(std::string_view text);

  std::string_view digits() const { return {digits_.data(), digits_.size()}; }
  bool empty() const { return digits_.empty(); }

  friend bool operator==(const Supi&, const Supi&) = default;
  friend std::strong_ordering operator<=>(const Supi& left, const Supi& right) {
    return left.digits() <=> right.digits();
  }

 private:
  SmallList<char, max_digits> digits_;
};

/// A concealed IMSI (TS 23.003 §2.2B).
struct Suci {
  static constexpr std::size_t max_output_octets = 64;

  Plmn home_plmn{};
  SmallList<char, 4> routing_indicator{};  ///< One to four digits.
  std::uint8_t protection_scheme{};        ///< 0 is null, 1 is profile A and 2 is profile B.
  std::uint8_t home_network_key_id{};
  /// As on the wire. Under the null scheme it is the MSIN in swapped BCD.
  SmallBytes<max_output_octets> scheme_output{};

  friend bool operator==(const Suci&, const Suci&) = default;
};

struct Guami {
  Plmn plmn{};
  std::uint8_t amf_region_id{};
  std::uint16_t amf_set_id{};  ///< 10 bits.
  std::uint8_t amf_pointer{};  ///< 6 bits.

  friend constexpr bool operator==(const Guami&, const Guami&) = default;
};

/// A 5G-GUTI.
struct Guti {
  Guami guami{};
  std::uint32_t tmsi{};

  friend constexpr bool operator==(const Guti&, const Guti&) = default;
};

struct Tai {
  Plmn plmn{};
  std::uint32_t tac{};  ///< 24 bits.

  friend constexpr bool operator==(const Tai&, const Tai&) = default;
};

/// A slice. An SST alone and one with the SD FFFFFF are the same slice (TS 23.003 §28.4.2).
struct Snssai {
  static constexpr std::uint32_t no_sd = 0xffffff;

  std::uint8_t sst{};
  std::uint32_t sd = no_sd;

  constexpr bool has_sd() const { return sd != no_sd; }
  friend constexpr bool operator==(const Snssai&, const Snssai&) = default;
};

/// A data network name or an APN, held as length-prefixed labels (TS 23.003 §9.1).
class Dnn {
 public:
  static constexpr std::size_t max_octets = 100;
  static constexpr std::size_t max_label_octets = 63;

  /// From dotted text: "a.bc" is 01 61 02 62 63.
  static Result<Dnn> parse(std::string_view text);
  /// From the wire. Fails unless the labels fill `labels` exactly.
  static Result<Dnn> from_labels(ByteSpan labels);

  ByteSpan labels() const { return {labels_.data(), labels_.size()}; }
  bool empty() const { return labels_.empty(); }

  /// Case does not matter.
  friend bool operator==(const Dnn& left, const Dnn& right);

 private:
  SmallBytes<max_octets> labels_;
};

std::string to_string(const Plmn& plmn);  ///< "310410"
std::string to_string(const Supi& supi);  ///< "imsi-310410123456789"
std::string to_string(const Dnn& dnn);    ///< "a.bc"

}  // namespace n1n2
