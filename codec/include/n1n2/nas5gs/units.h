// The bit rates, timers and time zones of <n1n2/nas_common/units.h>, under the name of 5GS NAS.
//
//   accept.t3512_value = *to_gprs_timer_3(54 * 60, Rounding::up);
#pragma once

#include <n1n2/nas5gs/messages.h>
#include <n1n2/nas_common/units.h>

namespace n1n2::nas5gs {

using nas_common::Rounding;
using nas_common::to_bits_per_second;
using nas_common::to_gprs_timer;
using nas_common::to_gprs_timer_3;
using nas_common::to_minutes;
using nas_common::to_scaled_bit_rate;
using nas_common::to_seconds;
using nas_common::to_time_zone;

}  // namespace n1n2::nas5gs
