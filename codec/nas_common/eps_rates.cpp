// The bit rates of EPS. Each is up to three octets whose steps grow, and past those a scaled number
// in another IE (TS 24.301 §9.9.4.2, §9.9.4.3, §9.9.4.29 and §9.9.4.30).
#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <iterator>

#include <n1n2/nas_common/units.h>

namespace n1n2::nas_common {
namespace {

constexpr std::uint64_t kbps = 1000;
constexpr std::uint64_t mbps = 1000 * kbps;

/// The codes after the run before, up to `last`, each of which adds a step.
struct Run {
  std::uint8_t last;
  std::uint64_t step;
};

struct Scale {
  /// What code 0 would stand for.
  std::uint64_t origin;
  std::array<Run, 3> runs;

  constexpr std::uint8_t last() const { return runs.back().last; }
  /// A code past the last reads as the last.
  constexpr std::uint64_t rate(std::uint8_t code) const {
    std::uint64_t total = origin;
    std::uint8_t first = 0;
    for (const Run& run : runs) {
      total += (std::clamp(code, first, run.last) - first) * run.step;
      first = run.last;
    }
    return total;
  }
};

constexpr std::uint8_t zero_rate = 0xff;
constexpr Scale first_scale = {0, {{{0x40, kbps}, {0x80, 8 * kbps}, {0xfe, 64 * kbps}}}};
constexpr Scale second_scale = {8600 * kbps,
                                {{{0x4a, 100 * kbps}, {0xba, mbps}, {0xfa, 2 * mbps}}}};
constexpr Scale third_scale = {256 * mbps,
                               {{{0x3d, 4 * mbps}, {0xa1, 10 * mbps}, {0xf6, 100 * mbps}}}};
constexpr std::uint64_t ambr_step = 256 * mbps;
constexpr std::uint8_t last_ambr_step = 0xfe;

using Codes = std::array<std::uint8_t, 3>;

std::uint64_t low_rate(const Codes& codes) {
  if (codes[1] != 0) return second_scale.rate(codes[1]);
  return codes[0] == zero_rate ? 0 : first_scale.rate(codes[0]);
}

std::uint64_t qos_rate(const Codes& codes) {
  return codes[2] != 0 ? third_scale.rate(codes[2]) : low_rate(codes);
}

std::uint64_t ambr_rate(const Codes& codes) {
  return low_rate(codes) + (codes[2] <= last_ambr_step ? codes[2] * ambr_step : 0);
}

/// The codes of the nth of all the rates that the octets of an EPS QoS hold, which rise.
Codes nth_qos_codes(unsigned n) {
  if (n == 0) return {zero_rate, 0, 0};
  Codes codes{};
  const std::uint8_t lasts[] = {first_scale.last(), second_scale.last(), third_scale.last()};
  for (std::size_t i = 0; i < codes.size(); ++i) {
    codes[i] = static_cast<std::uint8_t>(std::min<unsigned>(n, lasts[i]));
    n -= codes[i];
  }
  return codes;
}

constexpr unsigned low_count = first_scale.last() + second_scale.last();
constexpr unsigned qos_count = low_count + third_scale.last();
constexpr unsigned ambr_count = low_count * (last_ambr_step + 1u);

/// The same for an APN-AMBR, where the third octet adds to the others.
Codes nth_ambr_codes(unsigned n) {
  if (n == 0) return {zero_rate, 0, 0};
  Codes codes = nth_qos_codes((n - 1) % low_count + 1);
  codes[2] = static_cast<std::uint8_t>((n - 1) / low_count);
  return codes;
}

struct Coding {
  Codes (*nth)(unsigned n);
  std::uint64_t (*rate)(const Codes& codes);
  unsigned count;
  ExtendedRateUnit least_unit;

  std::uint64_t most() const { return rate(nth(count)); }
};

constexpr Coding qos_coding = {nth_qos_codes, qos_rate, qos_count, ExtendedRateUnit::kbps_200};
constexpr Coding ambr_coding = {nth_ambr_codes, ambr_rate, ambr_count, ExtendedRateUnit::mbps_4};

Error inexact() {
  return Error(ErrorCode::out_of_range, "no unit holds this exactly; say how to round it");
}

/// A rate that needs the extended IE gets the highest codes.
Result<Codes> to_codes(const Coding& coding, std::uint64_t rate, Rounding rounding) {
  rate = std::min(rate, coding.most());
  unsigned low = 0;
  for (unsigned high = coding.count; low < high;) {
    const unsigned middle = (low + high) / 2;
    if (coding.rate(coding.nth(middle)) < rate) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  if (coding.rate(coding.nth(low)) == rate || rounding == Rounding::up) return coding.nth(low);
  if (rounding == Rounding::exact) return inexact();
  return coding.nth(low - 1);
}

/// A unit below the least reads as that, and one past the last as the last.
std::uint64_t size_of(const Coding& coding, ExtendedRateUnit unit) {
  unit = std::clamp(unit, coding.least_unit, ExtendedRateUnit::pbps_256);
  if (unit == ExtendedRateUnit::kbps_200) return 200 * kbps;
  // From 1 Mbit/s on these are the units of 5GS.
  const auto same = static_cast<std::uint8_t>(static_cast<unsigned>(unit) + 4);
  return *to_bits_per_second({BitRateUnit{same}, 1});
}

/// One unit for two rates: the finest that holds them. One that the octets hold is sent as zero.
Result<ExtendedBitRates> to_extended(const Coding& coding, const BitRates& rates,
                                     Rounding rounding) {
  const auto last = static_cast<unsigned>(ExtendedRateUnit::pbps_256);
  for (auto code = static_cast<unsigned>(coding.least_unit); code <= last; ++code) {
    const ExtendedRateUnit unit{static_cast<std::uint8_t>(code)};
    const std::uint64_t size = size_of(coding, unit);
    bool exact = true;
    const auto scale = [&](std::uint64_t rate) -> std::uint64_t {
      if (rate <= coding.most()) return 0;
      exact = exact && rate % size == 0;
      return rate / size + (rounding == Rounding::up && rate % size != 0 ? 1 : 0);
    };
    const std::uint64_t uplink = scale(rates.uplink);
    const std::uint64_t downlink = scale(rates.downlink);
    const bool fits = std::max(uplink, downlink) <= UINT16_MAX;
    if (!fits || (!exact && rounding == Rounding::exact)) continue;
    return ExtendedBitRates{unit, static_cast<std::uint16_t>(uplink),
                            static_cast<std::uint16_t>(downlink)};
  }
  return inexact();
}

/// Takes the extended IE's rate if it is one that the octets cannot hold. False past 64 bits.
bool extend(const Coding& coding, ExtendedBitRate extended, std::uint64_t& rate) {
  const std::uint64_t size = size_of(coding, extended.unit);
  if (extended.value > UINT64_MAX / size) return false;
  if (extended.value * size > coding.most()) rate = extended.value * size;
  return true;
}

bool extend(const ExtendedBitRates& extended, BitRates& rates) {
  return extend(qos_coding, {extended.unit, extended.uplink}, rates.uplink) &&
         extend(qos_coding, {extended.unit, extended.downlink}, rates.downlink);
}

Error too_wide() { return Error(ErrorCode::out_of_range, "this bit rate does not fit in 64 bits"); }

}  // namespace

Result<WithExtension<EpsQos, ExtendedEpsQos>> to_eps_qos(std::uint8_t qci,
                                                         const BearerBitRates& rates,
                                                         Rounding rounding) {
  const std::uint64_t all[] = {rates.maximum.uplink, rates.maximum.downlink,
                               rates.guaranteed.uplink, rates.guaranteed.downlink};
  Codes codes[std::size(all)];
  for (std::size_t i = 0; i < std::size(all); ++i) {
    const Result<Codes> one = to_codes(qos_coding, all[i], rounding);
    if (!one) return one.error();
    codes[i] = *one;
  }
  const auto octets = [&](std::size_t i) -> Opt<EpsBitRateCodes> {
    const EpsBitRateCodes four = {codes[0][i], codes[1][i], codes[2][i], codes[3][i]};
    return four != EpsBitRateCodes{} ? four : Opt<EpsBitRateCodes>();
  };
  WithExtension<EpsQos, ExtendedEpsQos> qos = {{qci, octets(0), octets(1), octets(2)}};
  if (std::ranges::max(all) <= qos_coding.most()) return qos;
  const Result<ExtendedBitRates> maximum = to_extended(qos_coding, rates.maximum, rounding);
  const Result<ExtendedBitRates> guaranteed = to_extended(qos_coding, rates.guaranteed, rounding);
  if (!maximum || !guaranteed) return inexact();
  qos.extended = ExtendedEpsQos{*maximum, *guaranteed};
  return qos;
}

Result<WithExtension<ApnAmbr, ExtendedApnAmbr>> to_apn_ambr(const BitRates& rates,
                                                            Rounding rounding) {
  const Result<Codes> down = to_codes(ambr_coding, rates.downlink, rounding);
  const Result<Codes> up = to_codes(ambr_coding, rates.uplink, rounding);
  if (!down || !up) return inexact();
  const auto octets = [&](std::size_t i) { return ApnAmbrCodes{(*down)[i], (*up)[i]}; };
  WithExtension<ApnAmbr, ExtendedApnAmbr> ambr = {{octets(0)}};
  if (octets(2) != ApnAmbrCodes{}) ambr.value.extended_2 = octets(2);
  if (octets(1) != ApnAmbrCodes{} || ambr.value.extended_2) ambr.value.extended = octets(1);
  if (std::max(rates.uplink, rates.downlink) <= ambr_coding.most()) return ambr;
  const auto downlink = to_extended(ambr_coding, {.downlink = rates.downlink}, rounding);
  const auto uplink = to_extended(ambr_coding, {.uplink = rates.uplink}, rounding);
  if (!downlink || !uplink) return inexact();
  ambr.extended =
      ExtendedApnAmbr{{downlink->unit, downlink->downlink}, {uplink->unit, uplink->uplink}};
  return ambr;
}

Result<BearerBitRates> to_bit_rates(const EpsQos& qos, const Opt<ExtendedEpsQos>& extended) {
  const auto rate = [&](std::uint8_t EpsBitRateCodes::* code) {
    return qos_rate({qos.rates.value_or({}).*code, qos.extended.value_or({}).*code,
                     qos.extended_2.value_or({}).*code});
  };
  using C = EpsBitRateCodes;
  BearerBitRates rates = {{rate(&C::maximum_uplink), rate(&C::maximum_downlink)},
                          {rate(&C::guaranteed_uplink), rate(&C::guaranteed_downlink)}};
  if (!extended) return rates;
  if (!extend(extended->maximum, rates.maximum) ||
      !extend(extended->guaranteed, rates.guaranteed)) {
    return too_wide();
  }
  return rates;
}

Result<BitRates> to_bit_rates(const ApnAmbr& ambr, const Opt<ExtendedApnAmbr>& extended) {
  const auto rate = [&](std::uint8_t ApnAmbrCodes::* code) {
    return ambr_rate(
        {ambr.rates.*code, ambr.extended.value_or({}).*code, ambr.extended_2.value_or({}).*code});
  };
  BitRates rates = {rate(&ApnAmbrCodes::uplink), rate(&ApnAmbrCodes::downlink)};
  if (!extended) return rates;
  if (!extend(ambr_coding, extended->uplink, rates.uplink) ||
      !extend(ambr_coding, extended->downlink, rates.downlink)) {
    return too_wide();
  }
  return rates;
}

}  // namespace n1n2::nas_common
