#include "curves.h"

#include <openssl/evp.h>
#include <openssl/obj_mac.h>

#include "octets.h"

namespace n1n2::security::detail {
namespace {

using Key = Handle<EVP_PKEY, EVP_PKEY_free>;
using Point = Handle<EC_POINT, EC_POINT_clear_free>;

Error library_failure() {
  return Error(ErrorCode::unsupported, "OpenSSL lacks this curve, or is out of memory");
}

Error bad_point() { return Error(ErrorCode::malformed, "the public key is not a usable point"); }

Key x25519_key(const Key256& private_key) {
  return Key(EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, nullptr, private_key.data(),
                                          private_key.size()));
}

PublicKey as_public_key(ByteSpan octets) {
  PublicKey key;
  (void)key.assign(octets);
  return key;
}

/// OpenSSL would also take the point at infinity and the hybrid forms.
bool is_compressed_or_uncompressed(ByteSpan point) {
  return point.size() == 33 || (point.size() == 65 && point[0] == POINT_CONVERSION_UNCOMPRESSED);
}

}  // namespace

Result<PublicKey> x25519_public_key(const Key256& private_key) {
  const ErrorScope errors;
  const Key key = x25519_key(private_key);
  Octets<32> point{};
  std::size_t size = point.size();
  if (!key || EVP_PKEY_get_raw_public_key(key.get(), point.data(), &size) != 1) {
    return library_failure();
  }
  return as_public_key(point);
}

Result<Key256> x25519_shared_secret(const Key256& private_key, ByteSpan peer_public_key) {
  if (peer_public_key.size() != 32) return bad_point();
  const ErrorScope errors;
  const Key ours = x25519_key(private_key);
  const Key theirs(EVP_PKEY_new_raw_public_key(EVP_PKEY_X25519, nullptr, peer_public_key.data(),
                                               peer_public_key.size()));
  if (!ours || !theirs) return library_failure();
  const Handle<EVP_PKEY_CTX, EVP_PKEY_CTX_free> context(EVP_PKEY_CTX_new(ours.get(), nullptr));
  if (!context || EVP_PKEY_derive_init(context.get()) != 1) return library_failure();

  // OpenSSL refuses the all-zero secret that a point of small order gives (RFC 7748 §6.1).
  Key256 secret{};
  std::size_t size = secret.size();
  if (EVP_PKEY_derive_set_peer(context.get(), theirs.get()) != 1 ||
      EVP_PKEY_derive(context.get(), secret.data(), &size) != 1) {
    return bad_point();
  }
  return secret;
}

Result<PublicKey> P256::public_key(const Key256& private_key) {
  const ErrorScope errors;
  if (!open()) return library_failure();
  const auto point = multiply(private_key, nullptr);
  if (!point) return point.error();
  return as_public_key(*point);
}

// The cofactor is 1, so this is also the cofactor primitive that TS 33.501 §C.3.4.2 names.
Result<Key256> P256::shared_secret(const Key256& private_key, ByteSpan peer_public_key) {
  const ErrorScope errors;
  if (!open()) return library_failure();
  const Point peer(EC_POINT_new(group_.get()));
  if (!peer) return library_failure();
  if (!is_compressed_or_uncompressed(peer_public_key) ||
      EC_POINT_oct2point(group_.get(), peer.get(), peer_public_key.data(), peer_public_key.size(),
                         numbers_.get()) != 1) {
    return bad_point();
  }
  const auto point = multiply(private_key, peer.get());
  if (!point) return point.error();
  return slice<32>(*point, 1);
}

// Put off until first use, since only a UE and a home network need it.
bool P256::open() {
  if (!group_) group_.reset(EC_GROUP_new_by_curve_name(NID_X9_62_prime256v1));
  if (!numbers_) numbers_.reset(BN_CTX_new());
  return group_ && numbers_;
}

Result<Octets<33>> P256::multiply(const Key256& private_key, const EC_POINT* point) {
  const Handle<BIGNUM, BN_clear_free> scalar(
      BN_bin2bn(private_key.data(), sizeof private_key, nullptr));
  const Point product(EC_POINT_new(group_.get()));
  if (!scalar || !product) return library_failure();
  BN_set_flags(scalar.get(), BN_FLG_CONSTTIME);
  if (BN_is_zero(scalar.get()) || BN_cmp(scalar.get(), EC_GROUP_get0_order(group_.get())) >= 0) {
    return Error(ErrorCode::invalid_argument,
                 "a P-256 private key is above zero and below the order of the curve");
  }

  const BIGNUM* const of_generator = point == nullptr ? scalar.get() : nullptr;
  const BIGNUM* const of_point = point == nullptr ? nullptr : scalar.get();
  Octets<33> compressed{};
  if (EC_POINT_mul(group_.get(), product.get(), of_generator, point, of_point, numbers_.get()) !=
          1 ||
      EC_POINT_point2oct(group_.get(), product.get(), POINT_CONVERSION_COMPRESSED,
                         compressed.data(), compressed.size(),
                         numbers_.get()) != compressed.size()) {
    return library_failure();
  }
  return compressed;
}

}  // namespace n1n2::security::detail
