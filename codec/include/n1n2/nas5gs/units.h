// Bit rates, timers and time zones, between plain numbers and the scaled units of NAS.
//
// A number that no unit holds exactly is an error, unless the caller says which way to round.
// Among exact units the largest is taken. Nothing here borrows.
//
//   accept.t3512_value = *to_gprs_timer_3(54 * 60, Rounding::up);
#pragma once

#include <cstdint>

#include <n1n2/core.h>
#include <n1n2/nas5gs/messages.h>

namespace n1n2::nas5gs {

/// `down` and `up` give the nearest value on that side. `up` fails past the largest.
enum class Rounding : std::uint8_t { exact, down, up };

Result<ScaledBitRate> to_scaled_bit_rate(std::uint64_t bits_per_second,
                                         Rounding rounding = Rounding::exact);
/// Fails past 64 bits, which the largest units can reach (TS 24.501 §9.11.4.14).
Result<std::uint64_t> to_bits_per_second(ScaledBitRate rate);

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

}  // namespace n1n2::nas5gs
