// Time as the host tells it, and a timer as plain data. Nothing here reads a clock.
//
//   context.t3560.start(now, config.t3560);
//   if (context.t3560.fire(now)) retransmit();
#pragma once

#include <chrono>
#include <cstdint>

#include <n1n2/core/opt.h>

namespace n1n2::fsm {

using Duration = std::chrono::microseconds;
using std::chrono::milliseconds;
using std::chrono::minutes;
using std::chrono::seconds;

/// The host's clock, real or simulated. Its origin is the host's choice.
struct HostClock {};
using Time = std::chrono::time_point<HostClock, Duration>;

/// A timer lives in its context, so it is saved, loaded and freed with it.
struct Timer {
  Time deadline{};
  /// How often it has fired since it was last started.
  std::uint8_t expiries{};
  bool running{};

  constexpr void start(Time now, Duration length) { *this = {now + length, 0, true}; }
  /// Runs again and keeps the count, for a retransmission.
  constexpr void restart(Time now, Duration length) { *this = {now + length, expiries, true}; }
  constexpr void stop() { *this = {}; }

  /// Stops the timer and counts the expiry, if it is due.
  constexpr bool fire(Time now) {
    if (!running || now < deadline) return false;
    *this = {{}, static_cast<std::uint8_t>(expiries + 1), false};
    return true;
  }

  friend constexpr bool operator==(const Timer&, const Timer&) = default;
};

/// Lowers `earliest` to the timer's deadline, if it runs.
constexpr void consider(Opt<Time>& earliest, const Timer& timer) {
  if (timer.running && (!earliest || timer.deadline < *earliest)) earliest = timer.deadline;
}

}  // namespace n1n2::fsm
