// EAP-AKA' (RFC 9048 and RFC 4187, as TS 33.501 §6.1.3.1 and Annex F use them) for the AUSF, which
// is the server, and the UE, which is the peer.
//
// Packets come back by value and nothing is kept between calls. The caller stores the sequence
// numbers and draws RAND, as for 5G-AKA.
//
//   const eap::Challenge challenge = eap::make_challenge(provider, credentials, supi, sqn, rand,
//                                                        name, identifier);               // AUSF
//   const eap::Answer answer = eap::answer_request(provider, peer, usim, challenge.request);  // UE
//   if (eap::check_response(provider, challenge.expected, answer.response).kind ==
//       eap::Reply::Kind::authenticated) send(eap::make_success(identifier));             // AUSF
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include <n1n2/core/identity.h>
#include <n1n2/core/opt.h>
#include <n1n2/core/result.h>
#include <n1n2/core/small.h>
#include <n1n2/security/aka.h>

namespace n1n2::security::eap {

/// The longest packet that is read: what the EAP message IE holds (TS 24.501 §9.11.2.2).
inline constexpr std::size_t max_packet_octets = 1500;
/// The most AT_KDF attributes that a packet may have.
inline constexpr std::size_t max_kdfs = 16;

/// Holds any packet that is made here.
using Packet = SmallBytes<255>;

enum class Code : std::uint8_t { request = 1, response = 2, success = 3, failure = 4 };

struct Header {
  Code code{};
  std::uint8_t identifier{};
};

/// Fails unless the code is known and the length fits. It is how a peer tells EAP-Success.
Result<Header> read_header(ByteSpan packet);

// Keys.

struct Keys {
  Key128 ck_prime{};
  Key128 ik_prime{};
  Key128 k_encr{};
  Key256 k_aut{};
  Key256 k_re{};
  Octets<64> msk{};
  Octets<64> emsk{};
};

/// CK' and IK' (TS 33.501 §A.3), and all that PRF' makes of them (RFC 9048 §3.3). In 5G the
/// identity is the IMSI's digits (TS 33.501 §F.3). Each text takes at most 255 octets.
Result<Keys> derive_keys(Provider& provider, const Key128& ck, const Key128& ik,
                         std::string_view network_name, Sqn concealed_sqn,
                         std::string_view identity);
/// The first half of the EMSK.
Key256 kausf_of(const Keys& keys);

// The server.

/// What the server keeps to check the response to a request.
struct Expected {
  std::uint8_t identifier{};
  Octets<8> xres{};
  Key256 k_aut{};
};

struct Challenge {
  Packet request{};
  Expected expected{};
  Key256 kausf{};
};

/// Always sets the separation bit. `sqn` is at most `max_sqn`. Each new request of an exchange
/// needs a new `identifier`.
Challenge make_challenge(Provider& provider, const Credentials& credentials, const Supi& supi,
                         Sqn sqn, const Rand& rand, const ServingNetworkName& name,
                         std::uint8_t identifier, std::uint16_t management_field = separation_bit);

/// Each has the type of the attribute that asks for it.
enum class IdentityKind : std::uint8_t { permanent = 10, any = 13, full_authentication = 17 };
Packet make_identity_request(std::uint8_t identifier, IdentityKind kind);

/// "General failure", which needs no key.
inline constexpr std::uint16_t general_failure = 0x4000;
/// `k_aut` protects the codes that follow a successful challenge: those without bit 0x4000.
Packet make_notification(Provider& provider, std::uint8_t identifier, std::uint16_t code,
                         const Key256& k_aut = {});

/// `identifier` is that of the response that they answer.
Packet make_success(std::uint8_t identifier);
Packet make_failure(std::uint8_t identifier);

struct Reply {
  /// With what the server does next (RFC 4187 §6.3).
  enum class Kind : std::uint8_t {
    discarded,      ///< Not a response to this request. It goes on waiting.
    authenticated,  ///< AT_MAC and RES verify: EAP-Success.
    synch_failure,  ///< `resynchronise` with `auts`, and a new challenge.
    identity,       ///< A challenge for `identity`.
    notified,       ///< EAP-Success or EAP-Failure, as the notification said.
    rejected,       ///< The peer does not accept the network: EAP-Failure.
    client_error,   ///< Or a Nak: EAP-Failure.
    invalid,        ///< A wrong MAC, RES or attribute: a notification of `general_failure`.
  };

  Kind kind{};
  Auts auts{};
  /// Borrows the response.
  std::string_view identity{};
};

/// The caller checks that the kind answers the request that it made.
[[nodiscard]] Reply check_response(Provider& provider, const Expected& expected, ByteSpan response);

// The peer.

struct Peer {
  Credentials credentials{};
  Supi supi{};
  /// Of the network that the UE has selected. AT_KDF_INPUT must be the same.
  ServingNetworkName name;
  /// The answer to a request for an identity. The SUPI is never sent (TS 33.501 §F.2).
  Opt<Suci> suci{};
  /// Of the challenge that this exchange has accepted, for the notifications that may follow it.
  Opt<Key256> k_aut{};
};

struct Answer {
  enum class Kind : std::uint8_t {
    discarded,      ///< Not a request. There is no response.
    accepted,       ///< The network is authenticated.
    synch_failure,  ///< The SQN is not fresh.
    rejected,       ///< AUTN, the network's name or AT_KDF is not acceptable.
    client_error,   ///< A wrong AT_MAC, or any other fault.
    negotiating,    ///< The response asks for EAP-AKA', or for its key derivation function 1.
    identity,
    notified,
  };

  Kind kind{};
  Packet response{};
  Key256 kausf{};                ///< When accepted.
  Key256 k_aut{};                ///< When accepted.
  std::uint16_t notification{};  ///< When notified by EAP-AKA'. Bit 0x8000 means success.
};

/// Answers any EAP request. Changes `usim` only when it accepts. The same challenge is then stale,
/// so a UE keeps the response to answer a retransmission (RFC 3748 §4.1).
[[nodiscard]] Answer answer_request(Provider& provider, const Peer& peer, SqnState& usim,
                                    ByteSpan request);

}  // namespace n1n2::security::eap
