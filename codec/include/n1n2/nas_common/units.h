// Bit rates, timers and time zones, between plain numbers and the scaled units of NAS.
//
// A number that no unit holds exactly is an error, unless the caller says which way to round.
// Among exact units the largest is taken. Nothing here borrows.
//
//   accept.t3512_value = *to_gprs_timer_3(54 * 60, Rounding::up);
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas_common/types.h>

namespace n1n2::nas_common {

/// `down` and `up` give the nearest value on that side. `up` fails past the largest.
enum class Rounding : std::uint8_t { exact, down, up };

Result<ScaledBitRate> to_scaled_bit_rate(std::uint64_t bits_per_second,
                                         Rounding rounding = Rounding::exact);
/// Fails past 64 bits, which the largest units can reach (TS 24.501 §9.11.4.14).
Result<std::uint64_t> to_bits_per_second(ScaledBitRate rate);

/// In bits per second.
struct BitRates {
  std::uint64_t uplink = 0;
  std::uint64_t downlink = 0;

  friend constexpr bool operator==(const BitRates&, const BitRates&) = default;
};

struct BearerBitRates {
  BitRates maximum{};
  BitRates guaranteed{};

  friend constexpr bool operator==(const BearerBitRates&, const BearerBitRates&) = default;
};

/// An EPS IE, and the one that goes beside it if a rate is more than it can hold.
template <class Ie, class ExtendedIe>
struct WithExtension {
  Ie value{};
  Opt<ExtendedIe> extended{};
};

/// For a bearer with a guaranteed rate. Any other is just `EpsQos{.qci = 9}`.
Result<WithExtension<EpsQos, ExtendedEpsQos>> to_eps_qos(std::uint8_t qci,
                                                         const BearerBitRates& rates,
                                                         Rounding rounding = Rounding::exact);
Result<WithExtension<ApnAmbr, ExtendedApnAmbr>> to_apn_ambr(const BitRates& rates,
                                                            Rounding rounding = Rounding::exact);
/// A rate that is absent, or that asks for the subscribed one, reads as zero. Fails past 64 bits.
Result<BearerBitRates> to_bit_rates(const EpsQos& qos, const Opt<ExtendedEpsQos>& extended = {});
Result<BitRates> to_bit_rates(const ApnAmbr& ambr, const Opt<ExtendedApnAmbr>& extended = {});

Result<GprsTimer> to_gprs_timer(std::uint32_t seconds, Rounding rounding = Rounding::exact);
/// Never uses the unit of 320 hours, which only some timers have (TS 24.008 §10.5.7.4a).
Result<GprsTimer3> to_gprs_timer_3(std::uint32_t seconds, Rounding rounding = Rounding::exact);
/// None for a timer that is deactivated.
Opt<std::uint32_t> to_seconds(GprsTimer timer);
/// The unit of 320 hours reads as that, as it does in a protected message.
Opt<std::uint32_t> to_seconds(GprsTimer3 timer);

/// From the minutes by which local time is ahead of universal time, in whole quarters of an hour.
Result<TimeZone> to_time_zone(int minutes);
constexpr int to_minutes(TimeZone zone) {
  return (zone.negative ? -15 : 15) * (zone.tens * 10 + zone.units);
}

}  // namespace n1n2::nas_common
