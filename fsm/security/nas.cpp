// Bare clauses are those of TS 24.501.
#include <algorithm>
#include <cstring>

#include <n1n2/security/keys.h>
#include <n1n2/security/nas.h>

#include "octets.h"

namespace n1n2::security {
namespace {

// Protocol discriminators (TS 24.007 §11.2.3.1.1). Those of EPS take half an octet.
constexpr std::uint8_t five_gmm = 0x7e;
constexpr std::uint8_t emm = 0x07;
constexpr std::uint8_t esm = 0x02;

/// A protected message (§9.1.1; TS 24.301 §9.1). The sequence number follows the MAC.
struct Layout {
  std::size_t mac_offset;
  std::size_t min_plain_octets;
  HeaderType last_type;

  constexpr std::size_t sequence_number_offset() const { return mac_offset + sizeof(Mac); }
  constexpr std::size_t header_octets() const { return sequence_number_offset() + 1; }
};

constexpr Layout layout_of(System system) {
  return system == System::eps ? Layout{1, 2, HeaderType::integrity_partially_ciphered}
                               : Layout{2, 3, HeaderType::integrity_ciphered_new_context};
}

/// Of a Service Request, the octets that the MAC covers, and those that hold its end
/// (TS 24.301 §9.9.3.28).
constexpr std::size_t short_mac_octets = 2;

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
                   HeaderType type, ByteSpan wire) {
  const bool is_short = type == HeaderType::service_request;
  const ByteSpan covered = is_short
                               ? wire.first(short_mac_octets)
                               : wire.subspan(layout_of(context.system).sequence_number_offset());
  Result<Mac> mac =
      provider.mac(context.integrity, context.integrity_key, input, covered, 8 * covered.size());
  if (mac && is_short) return Mac{0, 0, (*mac)[2], (*mac)[3]};
  return mac;
}

/// The COUNT under which a protected message is genuine and new.
Result<std::uint32_t> verify(Provider& provider, const NasContext& context,
                             const Envelope& envelope, ByteSpan wire) {
  const Direction direction = receiving(context);
  const std::uint32_t count =
      wrapped(context, estimate_count(next_count(context, direction), envelope));
  if (has_null_integrity(context)) return count;  // TS 33.501 §D.1

  if (count <= max_nas_count) {
    const Result<Mac> expected =
        mac_of(provider, context, {count, context.bearer, direction}, envelope.type, wire);
    if (!expected) return expected.error();
    if (equal_in_constant_time(*expected, envelope.mac)) return count;
  }
  // The message is refused either way. Trying the COUNT that has gone by only names the reason.
  if (const std::uint32_t round = sequence_numbers(envelope.type); count >= round) {
    const Result<Mac> earlier =
        mac_of(provider, context, {count - round, context.bearer, direction}, envelope.type, wire);
    if (earlier && equal_in_constant_time(*earlier, envelope.mac)) {
      return Error(ErrorCode::replayed, "the NAS COUNT has been used or passed");
    }
  }
  return Error(ErrorCode::integrity_failure, "the NAS MAC does not verify");
}

/// Needs two octets.
Result<HeaderType> read_header_type(ByteSpan wire, System system) {
  if (system == System::five_gs) {
    if (wire[0] != five_gmm) return Error(ErrorCode::malformed, "this is not a 5GMM message", 0);
    // The other half of the octet is spare (§9.5).
    return HeaderType{static_cast<std::uint8_t>(wire[1] & 0x0f)};
  }
  // An ESM message has its bearer where the header type would be.
  if ((wire[0] & 0x0f) == esm) return HeaderType::plain;
  if ((wire[0] & 0x0f) != emm) return Error(ErrorCode::malformed, "this is not EPS NAS", 4);
  // Types 13 to 15 read as 12 (TS 24.301 §9.3.1).
  return std::min(HeaderType{static_cast<std::uint8_t>(wire[0] >> 4)}, HeaderType::service_request);
}

void write_header_type(MutableBytes wire, System system, HeaderType type) {
  if (system == System::eps) {
    wire[0] = static_cast<std::uint8_t>(static_cast<unsigned>(type) << 4 | emm);
  } else {
    wire[0] = five_gmm;
    wire[1] = static_cast<std::uint8_t>(type);
  }
}

}  // namespace

NasContext make_nas_context(Side side, const Key256& kamf, std::uint8_t ngksi, Access access) {
  return {.key = kamf, .side = side, .bearer = static_cast<std::uint8_t>(access), .ksi = ngksi};
}

NasContext make_eps_context(Side side, const Key256& kasme, std::uint8_t eksi) {
  return {.key = kasme, .side = side, .bearer = 0, .ksi = eksi, .system = System::eps};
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
  context.ciphering_key =
      derive_nas_key(provider, context.key, algorithms.ciphering, context.system);
  context.integrity_key =
      derive_nas_key(provider, context.key, algorithms.integrity, context.system);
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
  const Layout layout = layout_of(context.system);
  if (type == HeaderType::plain || type > layout.last_type) {
    return Error(ErrorCode::invalid_argument, "this header type is not one of protection");
  }
  if (plain.size() < layout.min_plain_octets || plain.size() > max_plain_message_octets) {
    return Error(ErrorCode::out_of_range, "the NAS message is too short or too long");
  }
  if (out.size() < layout.header_octets() + plain.size()) return Error(ErrorCode::buffer_too_small);

  const MutableBytes wire = out.first(layout.header_octets() + plain.size());
  const MutableBytes payload = wire.subspan(layout.header_octets());
  std::memmove(payload.data(), plain.data(), plain.size());
  write_header_type(wire, context.system, type);
  wire[layout.sequence_number_offset()] = static_cast<std::uint8_t>(input->count);

  // Ciphering comes before the MAC (§4.4.4.1).
  if (is_ciphered(type)) {
    if (Status done = cipher(provider, context, *input, payload); !done) return done.error();
  }
  const Result<Mac> mac = mac_of(provider, context, *input, type, wire);
  if (!mac) return mac.error();
  std::ranges::copy(*mac, wire.data() + layout.mac_offset);

  next_count(context, input->direction) = wrapped(context, input->count + 1);
  return Bytes(wire.data(), wire.size());
}

Result<Bytes> protect_service_request(Provider& provider, NasContext& context, MutableBytes out) {
  constexpr HeaderType type = HeaderType::service_request;
  const Result<AlgorithmInput> input = input_for_sending(context);
  if (!input) return input.error();
  if (context.system != System::eps || context.side != Side::ue) {
    return Error(ErrorCode::invalid_argument, "only a UE in EPS sends this message");
  }
  if (out.size() < service_request_octets) return Error(ErrorCode::buffer_too_small);

  const MutableBytes wire = out.first(service_request_octets);
  write_header_type(wire, System::eps, type);
  wire[1] = static_cast<std::uint8_t>(context.ksi * 32U + input->count % sequence_numbers(type));
  const Result<Mac> mac = mac_of(provider, context, *input, type, wire);
  if (!mac) return mac.error();
  std::ranges::copy(ByteSpan(*mac).last(short_mac_octets), wire.data() + short_mac_octets);

  context.next_uplink_count = wrapped(context, input->count + 1);
  return Bytes(wire.data(), wire.size());
}

Result<Unprotected> unprotect(Provider& provider, NasContext& context, ByteSpan wire,
                              MutableBytes out) {
  if (!context.full) return partial_context();
  const Result<Envelope> envelope = read_envelope(wire, context.system);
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

Result<Envelope> read_envelope(ByteSpan wire, System system) {
  const Layout layout = layout_of(system);
  const auto truncated = [&] { return Error(ErrorCode::truncated, nullptr, 8 * wire.size()); };
  if (wire.size() < layout.min_plain_octets) return truncated();
  const Result<HeaderType> type = read_header_type(wire, system);
  if (!type) return type.error();
  if (*type == HeaderType::plain) return Envelope{.payload = wire};
  if (system == System::eps && *type == HeaderType::service_request) {
    if (wire.size() < service_request_octets) return truncated();
    return Envelope{.type = *type,
                    .mac = {0, 0, wire[2], wire[3]},
                    .sequence_number = static_cast<std::uint8_t>(wire[1] % sequence_numbers(*type)),
                    .payload = wire};
  }
  if (*type > layout.last_type) {
    return Error(ErrorCode::malformed, "the security header type is reserved",
                 system == System::eps ? 0 : 12);
  }
  if (wire.size() < layout.header_octets() + layout.min_plain_octets) return truncated();
  return Envelope{.type = *type,
                  .mac = detail::slice<4>(wire, layout.mac_offset),
                  .sequence_number = wire[layout.sequence_number_offset()],
                  .payload = wire.subspan(layout.header_octets())};
}

}  // namespace n1n2::security
