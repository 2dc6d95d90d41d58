// Bare clauses are those of TS 24.501.
#include <algorithm>
#include <cstring>

#include <n1n2/security/keys.h>
#include <n1n2/security/nas.h>

#include "octets.h"

namespace n1n2::security {
namespace {

// The layout of a protected message (§9.1.1).
constexpr std::uint8_t mobility_management = 0x7e;
constexpr std::size_t type_offset = 1;
constexpr std::size_t mac_offset = 2;
constexpr std::size_t sequence_number_offset = 6;
/// A discriminator, a header type and a message type.
constexpr std::size_t min_plain_message_octets = 3;

/// How many COUNTs pass before a sequence number comes round again.
constexpr std::uint32_t sequence_numbers = 256;

Direction sending(const NasContext& context) {
  return context.side == Side::ue ? Direction::uplink : Direction::downlink;
}

Direction receiving(const NasContext& context) {
  return context.side == Side::ue ? Direction::downlink : Direction::uplink;
}

template <class Context>
auto& next_count(Context& context, Direction direction) {
  return direction == Direction::uplink ? context.next_uplink_count : context.next_downlink_count;
}

bool has_null_integrity(const NasContext& context) {
  return context.integrity == IntegrityAlgorithm::nia0;
}

/// Only under NIA0 may a COUNT wrap (§4.4.3.5).
std::uint32_t wrapped(const NasContext& context, std::uint32_t count) {
  return has_null_integrity(context) ? count & max_nas_count : count;
}

Error partial_context() {
  return Error(ErrorCode::invalid_state, "the security context has no algorithms yet");
}

Result<AlgorithmInput> input_for_sending(const NasContext& context) {
  if (!context.full) return partial_context();
  const Direction direction = sending(context);
  const std::uint32_t count = next_count(context, direction);
  if (count > max_nas_count) {
    return Error(ErrorCode::limit_exceeded, "the NAS COUNT is used up; new keys are needed");
  }
  return AlgorithmInput{count, context.bearer, direction};
}

Status cipher(Provider& provider, const NasContext& context, AlgorithmInput input,
              MutableBytes data) {
  return provider.cipher(context.ciphering, context.ciphering_key, input, data, 8 * data.size());
}

/// It covers the sequence number and all that follows (§4.4.3.3).
Result<Mac> mac_of(Provider& provider, const NasContext& context, AlgorithmInput input,
                   ByteSpan wire) {
  const ByteSpan covered = wire.subspan(sequence_number_offset);
  return provider.mac(context.integrity, context.integrity_key, input, covered, 8 * covered.size());
}

/// The COUNT under which a protected message is genuine and new.
Result<std::uint32_t> verify(Provider& provider, const NasContext& context,
                             const Envelope& envelope, ByteSpan wire) {
  const Direction direction = receiving(context);
  const std::uint32_t count =
      wrapped(context, estimate_count(next_count(context, direction), envelope.sequence_number));
  if (has_null_integrity(context)) return count;  // TS 33.501 §D.1

  if (count <= max_nas_count) {
    const Result<Mac> expected =
        mac_of(provider, context, {count, context.bearer, direction}, wire);
    if (!expected) return expected.error();
    if (equal_in_constant_time(*expected, envelope.mac)) return count;
  }
  // The message is refused either way. Trying the COUNT that has gone by only names the reason.
  if (count >= sequence_numbers) {
    const Result<Mac> earlier =
        mac_of(provider, context, {count - sequence_numbers, context.bearer, direction}, wire);
    if (earlier && equal_in_constant_time(*earlier, envelope.mac)) {
      return Error(ErrorCode::replayed, "the NAS COUNT has been used or passed");
    }
  }
  return Error(ErrorCode::integrity_failure, "the NAS MAC does not verify");
}

}  // namespace

NasContext make_nas_context(Side side, const Key256& kamf, std::uint8_t ngksi, Access access) {
  return {.kamf = kamf, .side = side, .bearer = static_cast<std::uint8_t>(access), .ngksi = ngksi};
}

Status set_algorithms(Provider& provider, NasContext& context, Algorithms algorithms) {
  if (algorithms.integrity == IntegrityAlgorithm::nia0) {
    return Error(ErrorCode::invalid_argument, "NIA0 is only for unauthenticated emergency service");
  }
  if (!provider.supports(algorithms.ciphering) || !provider.supports(algorithms.integrity)) {
    return Error(ErrorCode::unsupported, "the provider lacks one of the algorithms");
  }
  context.ciphering = algorithms.ciphering;
  context.integrity = algorithms.integrity;
  context.ciphering_key = derive_nas_key(provider, context.kamf, algorithms.ciphering);
  context.integrity_key = derive_nas_key(provider, context.kamf, algorithms.integrity);
  context.full = true;
  return {};
}

NasContext make_emergency_context(Side side, const Key256& kamf, Access access) {
  constexpr std::uint8_t emergency_ngksi = 0;  // §5.4.2.2
  NasContext context = make_nas_context(side, kamf, emergency_ngksi, access);
  context.ciphering = CipheringAlgorithm::nea0;
  context.integrity = IntegrityAlgorithm::nia0;
  context.full = true;
  return context;
}

bool needs_rekey(const NasContext& context) {
  return !has_null_integrity(context) &&
         std::max(context.next_uplink_count, context.next_downlink_count) >= rekey_nas_count;
}

Result<Bytes> protect(Provider& provider, NasContext& context, HeaderType type, ByteSpan plain,
                      MutableBytes out) {
  const Result<AlgorithmInput> input = input_for_sending(context);
  if (!input) return input.error();
  if (type == HeaderType::plain || type > HeaderType::integrity_ciphered_new_context) {
    return Error(ErrorCode::invalid_argument, "this header type is not one of protection");
  }
  if (plain.size() < min_plain_message_octets || plain.size() > max_plain_message_octets) {
    return Error(ErrorCode::out_of_range, "the NAS message is too short or too long");
  }
  if (out.size() < security_header_octets + plain.size()) return Error(ErrorCode::buffer_too_small);

  const MutableBytes wire = out.first(security_header_octets + plain.size());
  const MutableBytes payload = wire.subspan(security_header_octets);
  std::memmove(payload.data(), plain.data(), plain.size());
  wire[0] = mobility_management;
  wire[type_offset] = static_cast<std::uint8_t>(type);
  wire[sequence_number_offset] = static_cast<std::uint8_t>(input->count);

  // Ciphering comes before the MAC (§4.4.4.1).
  if (is_ciphered(type)) {
    if (Status done = cipher(provider, context, *input, payload); !done) return done.error();
  }
  const Result<Mac> mac = mac_of(provider, context, *input, wire);
  if (!mac) return mac.error();
  std::ranges::copy(*mac, wire.data() + mac_offset);

  next_count(context, input->direction) = wrapped(context, input->count + 1);
  return Bytes(wire.data(), wire.size());
}

Result<Unprotected> unprotect(Provider& provider, NasContext& context, ByteSpan wire,
                              MutableBytes out) {
  if (!context.full) return partial_context();
  const Result<Envelope> envelope = read_envelope(wire);
  if (!envelope) return envelope.error();
  if (envelope->type == HeaderType::plain) {
    return Error(ErrorCode::integrity_failure, "the NAS message is not protected");
  }
  if (out.size() < envelope->payload.size()) return Error(ErrorCode::buffer_too_small);

  const Result<std::uint32_t> count = verify(provider, context, *envelope, wire);
  if (!count) return count.error();

  const MutableBytes plain = out.first(envelope->payload.size());
  std::memmove(plain.data(), envelope->payload.data(), plain.size());
  const AlgorithmInput input = {*count, context.bearer, receiving(context)};
  if (is_ciphered(envelope->type)) {
    if (Status done = cipher(provider, context, input, plain); !done) return done.error();
  }

  next_count(context, input.direction) = wrapped(context, *count + 1);
  return Unprotected{envelope->type, *count, Bytes(plain.data(), plain.size())};
}

Status cipher_container(Provider& provider, const NasContext& context, MutableBytes value) {
  const Result<AlgorithmInput> input = input_for_sending(context);
  if (!input) return input.error();
  return cipher(provider, context, *input, value);
}

Status decipher_container(Provider& provider, const NasContext& context, std::uint32_t count,
                          MutableBytes value) {
  if (!context.full) return partial_context();
  return cipher(provider, context, {count, context.bearer, receiving(context)}, value);
}

Result<Envelope> read_envelope(ByteSpan wire) {
  if (wire.size() < min_plain_message_octets) {
    return Error(ErrorCode::truncated, nullptr, 8 * wire.size());
  }
  if (wire[0] != mobility_management) {
    return Error(ErrorCode::malformed, "this is not a 5GMM message", 0);
  }
  // The other half of the octet is spare (§9.5).
  const HeaderType type{static_cast<std::uint8_t>(wire[type_offset] & 0x0f)};
  if (type > HeaderType::integrity_ciphered_new_context) {
    return Error(ErrorCode::malformed, "the security header type is reserved", 8 * type_offset + 4);
  }
  if (type == HeaderType::plain) return Envelope{.payload = wire};
  if (wire.size() < security_header_octets + min_plain_message_octets) {
    return Error(ErrorCode::truncated, nullptr, 8 * wire.size());
  }
  return Envelope{.type = type,
                  .mac = detail::slice<4>(wire, mac_offset),
                  .sequence_number = wire[sequence_number_offset],
                  .payload = wire.subspan(security_header_octets)};
}

}  // namespace n1n2::security
