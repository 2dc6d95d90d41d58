#include <algorithm>
#include <array>
#include <cstdlib>
#include <span>

#include <n1n2/nas_common/units.h>

namespace n1n2::nas_common {
namespace {

struct Unit {
  std::uint8_t code;
  std::uint64_t size;
};

struct Scaled {
  std::uint8_t code;
  std::uint16_t value;
};

constexpr unsigned max_timer_value = 31;
constexpr unsigned max_rate_value = 65535;

// Each table rises (TS 24.008 §10.5.7.3 and §10.5.7.4a).
constexpr Unit timer_units[] = {{0, 2}, {1, 60}, {2, 360}};
constexpr Unit timer_3_units[] = {{3, 2},    {4, 30},    {5, 60},       {0, 600},
                                  {1, 3600}, {2, 36000}, {6, 1'152'000}};

// 1, 4, 16, 64 and 256 of each of kbit/s to Pbit/s (TS 24.501 §9.11.4.14).
constexpr auto rate_units = [] {
  std::array<Unit, 25> units{};
  std::uint64_t thousands = 1;
  for (unsigned i = 0; i < units.size(); ++i) {
    if (i % 5 == 0) thousands *= 1000;
    units[i] = {static_cast<std::uint8_t>(i + 1), thousands << 2 * (i % 5)};
  }
  return units;
}();

Result<Scaled> scale(std::uint64_t amount, std::span<const Unit> units, std::uint64_t max_value,
                     Rounding rounding) {
  if (amount == 0) return Scaled{units.front().code, 0};
  Opt<Scaled> best;
  std::uint64_t best_distance = 0;
  for (const Unit& unit : units) {
    std::uint64_t value = std::min(amount / unit.size, max_value);
    std::uint64_t distance = amount - value * unit.size;
    if (distance != 0 && rounding != Rounding::down) {
      if (rounding == Rounding::exact || value == max_value) continue;
      ++value;
      distance = unit.size - distance;
    }
    if (best && (distance > best_distance || value == 0)) continue;
    best = Scaled{unit.code, static_cast<std::uint16_t>(value)};
    best_distance = distance;
  }
  if (best) return *best;
  return Error(ErrorCode::out_of_range, rounding == Rounding::exact
                                            ? "no unit holds this exactly; say how to round it"
                                            : "this is more than the largest unit can hold");
}

Opt<std::uint32_t> seconds_in(std::span<const Unit> units, unsigned code, unsigned value) {
  const auto unit = std::ranges::find(units, code, &Unit::code);
  if (unit == units.end()) return {};
  return static_cast<std::uint32_t>(unit->size * value);
}

}  // namespace

Result<ScaledBitRate> to_scaled_bit_rate(std::uint64_t bits_per_second, Rounding rounding) {
  const Result<Scaled> scaled = scale(bits_per_second, rate_units, max_rate_value, rounding);
  if (!scaled) return scaled.error();
  return ScaledBitRate{BitRateUnit{scaled->code}, scaled->value};
}

// Unit 0 reads as the smallest, and those past the last as the largest.
Result<std::uint64_t> to_bits_per_second(ScaledBitRate rate) {
  const std::size_t code =
      std::clamp<std::size_t>(static_cast<std::size_t>(rate.unit), 1, rate_units.size());
  const std::uint64_t size = rate_units[code - 1].size;
  if (rate.value > UINT64_MAX / size) {
    return Error(ErrorCode::out_of_range, "this bit rate does not fit in 64 bits");
  }
  return rate.value * size;
}

Result<GprsTimer> to_gprs_timer(std::uint32_t seconds, Rounding rounding) {
  const Result<Scaled> scaled = scale(seconds, timer_units, max_timer_value, rounding);
  if (!scaled) return scaled.error();
  return GprsTimer{GprsTimerUnit{scaled->code}, static_cast<std::uint8_t>(scaled->value)};
}

Result<GprsTimer3> to_gprs_timer_3(std::uint32_t seconds, Rounding rounding) {
  const auto units = std::span(timer_3_units).first(std::size(timer_3_units) - 1);
  const Result<Scaled> scaled = scale(seconds, units, max_timer_value, rounding);
  if (!scaled) return scaled.error();
  return GprsTimer3{GprsTimer3Unit{scaled->code}, static_cast<std::uint8_t>(scaled->value)};
}

Opt<std::uint32_t> to_seconds(GprsTimer timer) {
  if (timer.unit == GprsTimerUnit::deactivated) return {};
  // A unit that is not defined reads as a minute.
  const bool defined = timer.unit <= GprsTimerUnit::six_minutes;
  const GprsTimerUnit unit = defined ? timer.unit : GprsTimerUnit::one_minute;
  return seconds_in(timer_units, static_cast<unsigned>(unit), timer.value);
}

Opt<std::uint32_t> to_seconds(GprsTimer3 timer) {
  return seconds_in(timer_3_units, static_cast<unsigned>(timer.unit), timer.value);
}

Result<TimeZone> to_time_zone(int minutes) {
  constexpr int max_quarters = 79;
  const int quarters = std::abs(minutes / 15);
  if (minutes % 15 != 0 || quarters > max_quarters) {
    return Error(ErrorCode::out_of_range, "a time zone is up to 79 whole quarters of an hour");
  }
  return TimeZone{static_cast<std::uint8_t>(quarters % 10), minutes < 0,
                  static_cast<std::uint8_t>(quarters / 10)};
}

}  // namespace n1n2::nas_common
