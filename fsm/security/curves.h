// X25519 and P-256 for the default provider.
#pragma once

#include <openssl/bn.h>
#include <openssl/ec.h>

#include <n1n2/security/provider.h>

#include "openssl.h"

namespace n1n2::security::detail {

Result<PublicKey> x25519_public_key(const Key256& private_key);
Result<Key256> x25519_shared_secret(const Key256& private_key, ByteSpan peer_public_key);

class P256 {
 public:
  Result<PublicKey> public_key(const Key256& private_key);
  Result<Key256> shared_secret(const Key256& private_key, ByteSpan peer_public_key);

 private:
  bool open();
  /// The compressed product of the key and `point`, or the generator if that is null.
  Result<Octets<33>> multiply(const Key256& private_key, const EC_POINT* point);

  Handle<EC_GROUP, EC_GROUP_free> group_;
  Handle<BN_CTX, BN_CTX_free> numbers_;
};

}  // namespace n1n2::security::detail
