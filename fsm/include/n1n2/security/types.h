// The values that every part of security speaks of. All are plain data and borrow nothing.
//
//   const bool authenticated = equal_in_constant_time(res_star, vector.xres_star);
#pragma once

#include <cstdint>

#include <n1n2/core/views.h>

namespace n1n2::security {

using Key128 = Octets<16>;
using Key256 = Octets<32>;

using Rand = Octets<16>;
using Autn = Octets<16>;  ///< SQN xor AK, the management field, and MAC-A.
using Auts = Octets<14>;  ///< SQN xor AK*, and MAC-S.
/// RES or XRES, as Milenage makes it. EPS uses it unchanged.
using Res = Octets<8>;
/// RES*, XRES*, HRES* or HXRES*.
using ResStar = Octets<16>;

/// An authentication sequence number, of 48 bits.
using Sqn = std::uint64_t;
inline constexpr Sqn max_sqn = (Sqn{1} << 48) - 1;

/// Both systems use the same algorithms, with keys and message headers of their own.
enum class System : std::uint8_t { five_gs, eps };

/// The DIRECTION input of the algorithms (TS 33.501 §D.2.1.1).
enum class Direction : std::uint8_t { uplink = 0, downlink = 1 };

/// Each value is both the access type distinguisher (TS 33.501 §A.9) and the BEARER of NAS
/// messages on that access (§6.4.2.2).
enum class Access : std::uint8_t { three_gpp = 1, non_three_gpp = 2 };

/// Takes a time that depends on the sizes alone.
[[nodiscard]] bool equal_in_constant_time(ByteSpan left, ByteSpan right);

}  // namespace n1n2::security
