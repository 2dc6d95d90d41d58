// What every generated choice starts with. Its payload follows at `choice_payload_offset`.
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core/extras.h>

namespace n1n2::detail {

struct ChoiceHead {
  const Extras* extras = nullptr;
  /// One more than the alternative's place among the fields; 0 for none of them.
  std::uint16_t which = 0;
};

inline constexpr std::size_t choice_payload_offset = sizeof(ChoiceHead);

}  // namespace n1n2::detail
