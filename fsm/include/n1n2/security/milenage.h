// The authentication functions f1 to f5* of TS 35.206, with its standard constants.
//
// A Milenage object stands for one RAND. It borrows the provider and copies the rest.
//
//   const Credentials credentials = {.k = k, .opc = derive_opc(provider, k, op)};
//   const Milenage milenage(provider, credentials, rand);
//   const Octets<8> res = milenage.res();
#pragma once

#include <array>
#include <cstdint>

#include <n1n2/security/provider.h>
#include <n1n2/security/types.h>

namespace n1n2::security {

/// The secrets that a USIM and its home network share.
struct Credentials {
  Key128 k{};
  Key128 opc{};

  friend constexpr bool operator==(const Credentials&, const Credentials&) = default;
};

Key128 derive_opc(Provider& provider, const Key128& k, const Key128& op);

class Milenage {
 public:
  Milenage(Provider& provider, const Credentials& credentials, const Rand& rand);

  /// `management_field` is what TS 33.102 calls AMF.
  Octets<8> mac_a(Sqn sqn, std::uint16_t management_field) const;  ///< f1
  Octets<8> mac_s(Sqn sqn, std::uint16_t management_field) const;  ///< f1*
  Octets<8> res() const;                                           ///< f2
  Key128 ck() const;                                               ///< f3
  Key128 ik() const;                                               ///< f4
  /// The anonymity keys are numbers of 48 bits, since their one use is to mask an SQN.
  Sqn ak() const;       ///< f5
  Sqn ak_star() const;  ///< f5*

 private:
  Block out1(Sqn sqn, std::uint16_t management_field) const;

  Provider* provider_;
  Credentials credentials_;
  Block temp_{};
  std::array<Block, 4> out2_to_5_{};
};

}  // namespace n1n2::security
