// What every role knows of the standardised 5QIs.
//
//   if (fsm::is_gbr(flow.five_qi) && !flow.guaranteed) refuse(flow);
#pragma once

#include <cstdint>

namespace n1n2::fsm {

/// Whether its flows have a guaranteed bit rate (TS 23.501 table 5.7.4-1).
constexpr bool is_gbr(std::uint64_t five_qi) {
  return (five_qi >= 1 && five_qi <= 4) || (five_qi >= 65 && five_qi <= 67) ||
         (five_qi >= 71 && five_qi <= 76) || (five_qi >= 82 && five_qi <= 90);
}

}  // namespace n1n2::fsm
