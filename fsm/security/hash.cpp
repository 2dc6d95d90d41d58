#include "hash.h"

// OpenSSL 3.0's EVP digests and MACs allocate each time they start, even in a reused context. The
// older calls run the same assembly on the stack.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/crypto.h>
#include <openssl/sha.h>

namespace n1n2::security::detail {

Digest sha256(std::initializer_list<ByteSpan> parts) {
  SHA256_CTX context;
  SHA256_Init(&context);
  for (const ByteSpan part : parts) SHA256_Update(&context, part.data(), part.size());
  Digest digest;
  SHA256_Final(digest.data(), &context);
  return digest;
}

// RFC 2104.
Digest hmac_sha256(const Key256& key, ByteSpan message) {
  Octets<SHA256_CBLOCK> padded_key;
  const auto hash_under = [&](std::uint8_t pad, ByteSpan text) {
    padded_key.fill(pad);
    for (std::size_t i = 0; i < key.size(); ++i) padded_key[i] ^= key[i];
    return sha256({padded_key, text});
  };
  const Digest digest = hash_under(0x5c, hash_under(0x36, message));
  OPENSSL_cleanse(padded_key.data(), padded_key.size());
  return digest;
}

}  // namespace n1n2::security::detail
