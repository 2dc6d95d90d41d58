// SHA-256 and its HMAC for the default provider. Neither allocates, and neither can fail.
#pragma once

#include <initializer_list>

#include <n1n2/security/provider.h>

namespace n1n2::security::detail {

Digest sha256(std::initializer_list<ByteSpan> parts);
Digest hmac_sha256(const Key256& key, ByteSpan message);

}  // namespace n1n2::security::detail
