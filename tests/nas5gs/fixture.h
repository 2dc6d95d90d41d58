// What the 5GS NAS tests share.
#pragma once

#include <string>

#include <n1n2/nas5gs.h>

#include "tlv/checks.h"

namespace n1n2::nas5gs {

using test::briefly;
using test::encoded;
using test::hex;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::StartsWith;

inline constexpr Plmn test_plmn = {{0x00, 0xf1, 0x10}};

/// An initial Registration Request with a 5G-GUTI, and then these IEs.
inline std::string registration_with(std::string_view ies) {
  return hex("7e0041 79 000b f2 00f110 01 0041 00000007" + std::string(ies));
}

}  // namespace n1n2::nas5gs
