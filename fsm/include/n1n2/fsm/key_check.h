// What stands for the MAC-I of the radio's Security Mode Command. It keeps nothing.
//
//   if (command.key_check != radio::key_check(crypto, kgnb)) give_up_connection();
#pragma once

#include <n1n2/security/provider.h>

namespace n1n2::radio {

inline Octets<4> key_check(security::Provider& crypto, const security::Key256& kgnb) {
  const security::Digest digest = crypto.sha256({kgnb});
  return {digest[0], digest[1], digest[2], digest[3]};
}

}  // namespace n1n2::radio
