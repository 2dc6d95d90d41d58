// What a server serves when its settings name no subscribers. These keys are public knowledge.
//
//   ue::Config phone = {.supi = test_network::supi(0), .credentials = test_network::credentials};
#pragma once

#include <cstdint>
#include <string>

#include <n1n2/core/identity.h>
#include <n1n2/security/milenage.h>
#include <n1n2/security/suci.h>

namespace n1n2::test_network {

/// 001-01.
inline constexpr Plmn plmn = {{0x00, 0xf1, 0x10}};
inline constexpr Snssai slice = {.sst = 1};
inline constexpr char dnn[] = "internet";
inline constexpr std::uint32_t subscriber_count = 1'000'000;

/// From imsi-001010000000001, whose index is 0.
inline Supi supi(std::uint32_t index) {
  return *Supi::parse("00" + std::to_string(1'010'000'000'001 + index));
}

/// Of every subscriber: the pair that test SIMs and other stacks' examples have.
inline constexpr security::Credentials credentials = {
    .k = {0x46, 0x5b, 0x5c, 0xe8, 0xb1, 0x99, 0xb4, 0x9f, 0xaa, 0x5f, 0x0a, 0x2e, 0xe2, 0x38, 0xa6,
          0xbc},
    .opc = {0xe8, 0xed, 0x28, 0x9d, 0xeb, 0xa9, 0x52, 0xe4, 0x28, 0x3b, 0x54, 0xe8, 0x8e, 0x61,
            0x83, 0xca}};

/// That of TS 33.501 §C.4.3.
inline constexpr security::HomeNetworkKey home_network_key = {
    .id = 1,
    .scheme = security::ProtectionScheme::profile_a,
    .private_key = {0xc5, 0x3c, 0x22, 0x20, 0x8b, 0x61, 0x86, 0x0b, 0x06, 0xc6, 0x2e,
                    0x54, 0x06, 0xa7, 0xb3, 0x30, 0xc2, 0xb5, 0x77, 0xaa, 0x55, 0x58,
                    0x98, 0x15, 0x10, 0xd1, 0x28, 0x24, 0x7d, 0x38, 0xbd, 0x1d}};

}  // namespace n1n2::test_network
