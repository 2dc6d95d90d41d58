#include <algorithm>
#include <string>

#include <n1n2/core/hex.h>
#include <n1n2/security/eap_aka.h>

#include "eap_packet.h"

namespace n1n2::security::eap {
namespace {

using detail::At;
using detail::header_octets;
using detail::Message;
using detail::reserved;
using detail::Subtype;
using detail::Type;
using detail::Writer;
using security::detail::big_endian;
using security::detail::join;
using security::detail::number_of;
using security::detail::octets_of;
using security::detail::slice;
using security::detail::sqn_octets;

constexpr std::uint8_t ck_ik_prime_fc = 0x20;  // TS 33.402 §A.2
constexpr std::size_t max_text_octets = 255;
/// The key derivation function of RFC 9048 §3.3, and the only one.
constexpr std::uint16_t default_kdf = 1;
constexpr std::uint16_t unable_to_process_packet = 0;
// The S and P bits of a notification's code (RFC 4187 §10.19).
constexpr std::uint16_t success_bit = 0x8000;
constexpr std::uint16_t before_challenge_bit = 0x4000;
/// What leaves room for the headers in a Packet.
constexpr std::size_t max_identity_octets = 240;

/// PRF' (RFC 9048 §3.4.1) of "EAP-AKA'" and the identity, as far as the keys need it.
Octets<7 * sizeof(Digest)> master_key(Provider& provider, const Key256& key,
                                      std::string_view identity) {
  constexpr std::string_view label = "EAP-AKA'";
  Octets<7 * sizeof(Digest)> output{};
  Octets<sizeof(Digest) + label.size() + max_text_octets + 1> input{};
  std::uint8_t* counter = input.data() + sizeof(Digest);
  counter = std::ranges::copy(octets_of(label), counter).out;
  counter = std::ranges::copy(octets_of(identity), counter).out;
  for (std::size_t done = 0; done < output.size(); done += sizeof(Digest)) {
    ++*counter;
    // Each round but the first starts with the one before it.
    const std::uint8_t* first = input.data() + (done == 0 ? sizeof(Digest) : 0);
    const std::uint8_t* last = counter + 1;
    const Digest round = provider.hmac_sha256(key, ByteSpan(first, last));
    std::ranges::copy(round, input.data());
    std::ranges::copy(round, output.data() + done);
  }
  return output;
}

Keys keys_for(Provider& provider, const Milenage& milenage, const ServingNetworkName& name,
              const Autn& autn, const Supi& supi) {
  return *derive_keys(provider, milenage.ck(), milenage.ik(), name.text(),
                      number_of(slice<sqn_octets>(autn, 0)), supi.digits());
}

/// For a packet whose header has been read. What follows its length is padding (RFC 3748 §4).
ByteSpan trimmed(ByteSpan packet) { return packet.first(number_of(packet.subspan(2, 2))); }

bool is_expected_res(const Message& message, const Expected& expected) {
  const std::size_t size = expected.xres.size();
  return message.has(At::res) && message.number(At::res) == size * 8 &&
         message.body(At::res).size() >= size &&
         equal_in_constant_time(message.body(At::res).first(size), expected.xres);
}

Reply check_message(Provider& provider, const Expected& expected, const Message& message) {
  using enum Reply::Kind;
  switch (message.subtype()) {
    case Subtype::challenge:
      // AT_KDF here would ask for another function than the one that was offered.
      return {message.kdfs().empty() && message.is_signed(provider, expected.k_aut) &&
                      is_expected_res(message, expected)
                  ? authenticated
                  : invalid};
    case Subtype::synchronization_failure: {
      const auto& kdfs = message.kdfs();
      const bool as_offered = kdfs.empty() || (kdfs.size() == 1 && kdfs[0] == default_kdf);
      if (!as_offered || !message.has(At::auts)) return {invalid};
      return {.kind = synch_failure, .auts = slice<sizeof(Auts)>(message.value(At::auts), 0)};
    }
    case Subtype::identity:
      if (message.text(At::identity).empty()) return {invalid};
      return {.kind = identity, .identity = message.text(At::identity)};
    case Subtype::notification:
      return {!message.has(At::mac) || message.is_signed(provider, expected.k_aut) ? notified
                                                                                   : invalid};
    case Subtype::authentication_reject: return {rejected};
    case Subtype::client_error: return {client_error};
  }
  return {invalid};
}

/// A SUCI as a network access identifier (TS 23.003 §28.7.3). Empty if it has no such form.
std::string nai_of(const Opt<Suci>& suci) {
  constexpr std::size_t tag_octets = 8;
  if (!suci || suci->protection_scheme > 2) return {};
  const ByteSpan output = suci->scheme_output;
  std::string nai = "type0.rid";
  nai.append(suci->routing_indicator.data(), suci->routing_indicator.size());
  nai += ".schid" + std::to_string(suci->protection_scheme);
  if (suci->protection_scheme == 0) {
    nai += ".userid";
    for (const std::uint8_t octet : output) {
      for (const int digit : {octet & 0xf, octet >> 4}) {
        if (digit <= 9) nai += static_cast<char>('0' + digit);
      }
    }
  } else {
    const std::size_t key_octets = suci->protection_scheme == 1 ? 32 : 33;
    if (output.size() <= key_octets + tag_octets) return {};
    nai += ".hnkey" + std::to_string(suci->home_network_key_id);
    nai += ".ecckey" + to_hex(output.first(key_octets));
    nai += ".cip" + to_hex(output.subspan(key_octets, output.size() - key_octets - tag_octets));
    nai += ".mac" + to_hex(output.last(tag_octets));
  }
  const std::string mnc = suci->home_plmn.mnc();
  nai += (mnc.size() == 2 ? "@5gc.mnc0" : "@5gc.mnc") + mnc;
  nai += ".mcc" + suci->home_plmn.mcc() + ".3gppnetwork.org";
  return nai.size() <= max_identity_octets ? nai : std::string();
}

/// The peer's side of one request.
struct Responder {
  using enum Answer::Kind;

  Provider& provider;
  const Peer& peer;
  std::uint8_t identifier;

  template <class Kind>
  Writer start(Kind kind) const {
    return {Code::response, identifier, kind};
  }

  Answer reject() const { return {rejected, start(Subtype::authentication_reject).packet()}; }

  Answer fail() const {
    return {client_error, start(Subtype::client_error)
                              .add(At::client_error_code, {big_endian<2>(unable_to_process_packet)})
                              .packet()};
  }

  // RFC 9048 §3.2. None if the challenge is under the default function.
  Opt<Answer> negotiate(const Message& message) const {
    const auto& kdfs = message.kdfs();
    if (std::ranges::count(kdfs, default_kdf) == 0) return reject();
    // Only the first may come twice: the server puts the peer's choice before its whole list.
    for (std::size_t i = kdfs[0] == default_kdf ? 1 : 0; i < kdfs.size(); ++i) {
      if (std::count(kdfs.begin() + i, kdfs.end(), kdfs[i]) > 1) return fail();
    }
    if (kdfs[0] == default_kdf) return {};
    return Answer{negotiating,
                  start(Subtype::challenge).add(At::kdf, {big_endian<2>(default_kdf)}).packet()};
  }

  // TS 24.501 §5.4.1.2.2.2 to §5.4.1.2.2.4
  Answer challenge(const Message& message, SqnState& usim) const {
    if (!message.has(At::rand) || !message.has(At::autn) || !message.has(At::mac)) return fail();
    if (const Opt<Answer> other = negotiate(message)) return *other;
    if (message.text(At::kdf_input) != peer.name.text()) return reject();

    const Rand rand = slice<sizeof(Rand)>(message.body(At::rand), 0);
    const Autn autn = slice<sizeof(Autn)>(message.body(At::autn), 0);
    SqnState next = usim;
    const ChallengeAnswer aka =
        answer_challenge(provider, peer.credentials, next, rand, autn, peer.name);
    if (aka.verdict == Verdict::synch_failure) {
      Writer response = start(Subtype::synchronization_failure).add(At::auts, {aka.auts});
      for (const std::uint16_t kdf : message.kdfs()) response.add(At::kdf, {big_endian<2>(kdf)});
      return {synch_failure, response.packet()};
    }
    if (aka.verdict != Verdict::accepted) return reject();

    const Milenage milenage(provider, peer.credentials, rand);
    const Keys keys = keys_for(provider, milenage, peer.name, autn, peer.supi);
    if (!message.is_signed(provider, keys.k_aut)) return fail();
    usim = next;
    const Octets<8> res = milenage.res();
    return {.kind = accepted,
            .response = start(Subtype::challenge)
                            .add(At::res, {big_endian<2>(res.size() * 8), res})
                            .sign(provider, keys.k_aut)
                            .packet(),
            .kausf = kausf_of(keys),
            .k_aut = keys.k_aut};
  }

  // TS 33.501 §F.2
  Answer identify(const Message& message) const {
    const std::string nai = nai_of(peer.suci);
    if (nai.empty() || message.has(At::permanent_id_req) ||
        message.has(At::any_id_req) == message.has(At::fullauth_id_req)) {
      return fail();
    }
    return {identity, start(Subtype::identity)
                          .add(At::identity, {big_endian<2>(nai.size()), octets_of(nai)})
                          .packet()};
  }

  // RFC 4187 §6.1, §9.10, §9.11
  Answer acknowledge(const Message& message) const {
    if (!message.has(At::notification)) return fail();
    const std::uint16_t code = message.number(At::notification);
    Writer response = start(Subtype::notification);
    if ((code & before_challenge_bit) != 0) {
      if ((code & success_bit) != 0 || message.has(At::mac)) return fail();
    } else {
      if (!peer.k_aut || !message.is_signed(provider, *peer.k_aut)) return fail();
      response.sign(provider, *peer.k_aut);
    }
    return {.kind = notified, .response = response.packet(), .notification = code};
  }

  Answer answer(const Opt<Message>& message, SqnState& usim) const {
    if (!message) return fail();
    if (message->subtype() == Subtype::challenge) return challenge(*message, usim);
    if (message->subtype() == Subtype::identity) return identify(*message);
    return message->subtype() == Subtype::notification ? acknowledge(*message) : fail();
  }
};

}  // namespace

Result<Header> read_header(ByteSpan packet) {
  if (packet.size() < header_octets || number_of(packet.subspan(2, 2)) > packet.size()) {
    return Error(ErrorCode::truncated, "the EAP packet is shorter than it says");
  }
  const Code code{packet[0]};
  const bool has_type = code == Code::request || code == Code::response;
  const std::size_t size = trimmed(packet).size();
  if (code < Code::request || code > Code::failure || size < header_octets + (has_type ? 1 : 0)) {
    return Error(ErrorCode::malformed, "the EAP packet's code or length is not valid");
  }
  if (size > max_packet_octets) {
    return Error(ErrorCode::limit_exceeded, "the EAP packet is longer than 1,500 octets");
  }
  return Header{code, packet[1]};
}

Result<Keys> derive_keys(Provider& provider, const Key128& ck, const Key128& ik,
                         std::string_view network_name, Sqn concealed_sqn,
                         std::string_view identity) {
  if (network_name.size() > max_text_octets || identity.size() > max_text_octets) {
    return Error(ErrorCode::limit_exceeded, "a name or an identity is longer than 255 octets");
  }
  const Key256 primes = *kdf(provider, join(ck, ik), ck_ik_prime_fc,
                             {octets_of(network_name), big_endian<sqn_octets>(concealed_sqn)});
  const Key128 ck_prime = slice<16>(primes, 0);
  const Key128 ik_prime = slice<16>(primes, 16);
  const auto mk = master_key(provider, join(ik_prime, ck_prime), identity);
  return Keys{.ck_prime = ck_prime,
              .ik_prime = ik_prime,
              .k_encr = slice<16>(mk, 0),
              .k_aut = slice<32>(mk, 16),
              .k_re = slice<32>(mk, 48),
              .msk = slice<64>(mk, 80),
              .emsk = slice<64>(mk, 144)};
}

Key256 kausf_of(const Keys& keys) { return slice<sizeof(Key256)>(keys.emsk, 0); }

Challenge make_challenge(Provider& provider, const Credentials& credentials, const Supi& supi,
                         Sqn sqn, const Rand& rand, const ServingNetworkName& name,
                         std::uint8_t identifier, std::uint16_t management_field) {
  const Autn autn = make_vector(provider, credentials, sqn, rand, name, management_field).autn;
  const Milenage milenage(provider, credentials, rand);
  const Keys keys = keys_for(provider, milenage, name, autn, supi);
  return {
      .request =
          Writer(Code::request, identifier, Subtype::challenge)
              .add(At::rand, {reserved, rand})
              .add(At::autn, {reserved, autn})
              .add(At::kdf, {big_endian<2>(default_kdf)})
              .add(At::kdf_input, {big_endian<2>(name.text().size()), octets_of(name.text())})
              .sign(provider, keys.k_aut)
              .packet(),
      .expected = {identifier, milenage.res(), keys.k_aut},
      .kausf = kausf_of(keys),
  };
}

Packet make_identity_request(std::uint8_t identifier, IdentityKind kind) {
  return Writer(Code::request, identifier, Subtype::identity)
      .add(static_cast<At>(kind), {reserved})
      .packet();
}

Packet make_notification(Provider& provider, std::uint8_t identifier, std::uint16_t code,
                         const Key256& k_aut) {
  Writer request(Code::request, identifier, Subtype::notification);
  request.add(At::notification, {big_endian<2>(code)});
  if ((code & before_challenge_bit) == 0) request.sign(provider, k_aut);
  return request.packet();
}

Packet make_success(std::uint8_t identifier) { return Writer(Code::success, identifier).packet(); }
Packet make_failure(std::uint8_t identifier) { return Writer(Code::failure, identifier).packet(); }

Reply check_response(Provider& provider, const Expected& expected, ByteSpan response) {
  const Result<Header> header = read_header(response);
  if (!header || header->code != Code::response || header->identifier != expected.identifier) {
    return {};
  }
  const Type type{response[header_octets]};
  if (type == Type::nak) return {Reply::Kind::client_error};
  if (type != Type::aka_prime) return {};
  const Opt<Message> message = Message::parse(trimmed(response));
  return message ? check_message(provider, expected, *message) : Reply{Reply::Kind::invalid};
}

Answer answer_request(Provider& provider, const Peer& peer, SqnState& usim, ByteSpan request) {
  using enum Answer::Kind;
  const Result<Header> header = read_header(request);
  if (!header || header->code != Code::request) return {};
  const Responder responder = {provider, peer, header->identifier};
  const Type type{request[header_octets]};
  switch (type) {
    case Type::aka_prime: return responder.answer(Message::parse(trimmed(request)), usim);
    case Type::identity:
      return {identity, responder.start(type).append(octets_of(nai_of(peer.suci))).packet()};
    case Type::notification: return {notified, responder.start(type).packet()};
    case Type::nak: return {};
  }
  const Octets<1> wanted = {static_cast<std::uint8_t>(Type::aka_prime)};
  return {negotiating, responder.start(Type::nak).append(wanted).packet()};
}

}  // namespace n1n2::security::eap
