// The NAS security context of 5GS or EPS, and the protection of NAS messages under it (§4.4 of
// both TS 24.501 and TS 24.301).
//
// A context is plain data: copy it, store it, or try a message on a copy and keep the copy only if
// all is well. A call that fails leaves it unchanged. Returned bytes lie in the caller's buffers.
//
//   NasContext context = make_nas_context(Side::network, kamf, ngksi);
//   if (auto keyed = set_algorithms(provider, context, chosen); !keyed) return keyed.error();
//   auto wire = protect(provider, context, HeaderType::integrity_new_context, command, buffer);
//   auto reply = unprotect(provider, context, received, scratch);
#pragma once

#include <cstddef>
#include <cstdint>

#include <n1n2/core/result.h>
#include <n1n2/core/views.h>
#include <n1n2/security/algorithms.h>
#include <n1n2/security/provider.h>
#include <n1n2/security/types.h>

namespace n1n2::security {

/// The security header type (TS 24.501 §9.3, TS 24.301 §9.3.1).
enum class HeaderType : std::uint8_t {
  plain = 0,
  integrity = 1,
  integrity_ciphered = 2,
  integrity_new_context = 3,           ///< Security Mode Command.
  integrity_ciphered_new_context = 4,  ///< Security Mode Complete.
  integrity_partially_ciphered = 5,    ///< EPS: the caller ciphers the containers' values.
  service_request = 12,                ///< EPS: the message that is a header and no more.
};

constexpr bool is_ciphered(HeaderType type) {
  return type == HeaderType::integrity_ciphered ||
         type == HeaderType::integrity_ciphered_new_context;
}

/// What protection adds to a message. In EPS it is one octet less.
inline constexpr std::size_t security_header_octets = 7;
inline constexpr std::size_t service_request_octets = 4;
inline constexpr std::size_t max_plain_message_octets = Provider::max_input_octets - 1;

inline constexpr std::uint32_t max_nas_count = 0xff'ffff;
/// The COUNT from which `needs_rekey` holds. It leaves 65,536 messages for finishing.
inline constexpr std::uint32_t rekey_nas_count = 0xff'0000;

/// The key set identifier that means "no key is available" (TS 24.501 §9.11.3.32).
inline constexpr std::uint8_t no_ksi = 7;

enum class Side : std::uint8_t { ue, network };

struct NasContext {
  Key256 key{};  ///< KAMF, or in EPS KASME.
  Key128 ciphering_key{};
  Key128 integrity_key{};
  /// Each is the lowest COUNT not yet used: the next to send, or the least to accept.
  std::uint32_t next_uplink_count{};
  std::uint32_t next_downlink_count{};
  CipheringAlgorithm ciphering{};
  IntegrityAlgorithm integrity{};
  Side side{};
  std::uint8_t bearer = static_cast<std::uint8_t>(Access::three_gpp);
  std::uint8_t ksi = no_ksi;  ///< ngKSI, or in EPS eKSI.
  /// False in a partial context, which has no algorithms yet and so protects and accepts nothing.
  bool full{};
  System system{};

  friend constexpr bool operator==(const NasContext&, const NasContext&) = default;
};

/// The partial context that an authentication leaves, with both COUNTs at zero.
NasContext make_nas_context(Side side, const Key256& kamf, std::uint8_t ngksi,
                            Access access = Access::three_gpp);
/// The same for EPS, where BEARER is 0 (TS 33.401 §8.1.1).
NasContext make_eps_context(Side side, const Key256& kasme, std::uint8_t eksi);

/// Derives the NAS keys and makes the context full. The COUNTs carry on. Fails with `unsupported`
/// for an algorithm that `provider` lacks, and with `invalid_argument` for NIA0.
Status set_algorithms(Provider& provider, NasContext& context, Algorithms algorithms);

/// A full context with NIA0 and NEA0, for unauthenticated emergency service (TS 33.501 §10.2.2).
/// It checks no MAC, has no replay protection, and lets its COUNTs wrap.
NasContext make_emergency_context(Side side, const Key256& kamf, Access access = Access::three_gpp);

/// Whether a COUNT is close to its end, so that the AMF must authenticate again (§4.4.3.5).
bool needs_rekey(const NasContext& context);

/// Writes the protected message at the start of `out`, which may overlap `plain`, and uses up one
/// COUNT. After the last COUNT it fails with `limit_exceeded`: release the connection.
Result<Bytes> protect(Provider& provider, NasContext& context, HeaderType type, ByteSpan plain,
                      MutableBytes out);

/// An EPS Service Request (TS 24.301 §8.2.25), at the start of `out`. It uses up one COUNT.
Result<Bytes> protect_service_request(Provider& provider, NasContext& context, MutableBytes out);

struct Unprotected {
  HeaderType type{};
  std::uint32_t count{};  ///< For `derive_kgnb` and `decipher_container`.
  Bytes plain{};
};

/// Verifies a protected message, then writes its plain form at the start of `out`, which may
/// overlap `wire`. Fails with `integrity_failure`, also for a message that is not protected, or
/// with `replayed`. The MAC does not cover the header type: the caller checks that it suits the
/// message (§4.4.5). An EPS Service Request is its own plain form.
Result<Unprotected> unprotect(Provider& provider, NasContext& context, ByteSpan wire,
                              MutableBytes out);

/// Ciphers the value of an initial message's NAS message container in place (§4.4.6), with the
/// COUNT that the next `protect` will use.
Status cipher_container(Provider& provider, const NasContext& context, MutableBytes value);
/// Deciphers it in place. `count` is what `unprotect` gave for the message around it.
Status decipher_container(Provider& provider, const NasContext& context, std::uint32_t count,
                          MutableBytes value);

/// What can be seen of a mobility management message without keys. None of it is verified.
struct Envelope {
  HeaderType type{};
  Mac mac{};                       ///< A Service Request has only the last two octets,
  std::uint8_t sequence_number{};  ///< and only five bits.
  /// Points into the input. It is the plain message unless `is_ciphered(type)`.
  Bytes payload{};
};

/// A plain message is its own payload, and so is an EPS Service Request.
Result<Envelope> read_envelope(ByteSpan wire, System system = System::five_gs);

/// The lowest COUNT from `next_count` up that ends in `sequence_number` (§4.4.3.1). It may exceed
/// `max_nas_count`.
constexpr std::uint32_t estimate_count(std::uint32_t next_count, std::uint8_t sequence_number) {
  return next_count + static_cast<std::uint8_t>(sequence_number - next_count);
}

/// How many COUNTs pass before a sequence number comes round again.
constexpr std::uint32_t sequence_numbers(HeaderType type) {
  return type == HeaderType::service_request ? 32 : 256;
}

/// The same estimate for a message of any type.
constexpr std::uint32_t estimate_count(std::uint32_t next_count, const Envelope& envelope) {
  return next_count + (envelope.sequence_number - next_count) % sequence_numbers(envelope.type);
}

}  // namespace n1n2::security
