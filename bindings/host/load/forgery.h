// Turns what one UE has sent into messages that any UE can send, and those into one UE's again.
#pragma once

#include <cstdint>
#include <vector>

#include <n1n2/security/nas.h>
#include <n1n2/ue.h>

namespace n1n2::load {

using Wire = std::vector<std::uint8_t>;

/// What makes a message one UE's own.
struct Identity {
  std::uint64_t amf_ue_ngap_id{};
  std::uint32_t ran_ue_ngap_id{};
  Opt<std::uint32_t> tmsi{};
  Opt<security::NasContext> keys{};
};

/// The UE's current NAS security context.
Opt<security::NasContext> keys_of(const ue::Ue& machine);

/// NGAP that was just sent, with its NAS as under null ciphering.
Wire deciphered(Bytes ngap, security::Provider& crypto, const Opt<security::NasContext>& keys);

/// Such a message with the sender's IDs, its 5G-TMSI for `stand_in`, and its next COUNT. One that
/// cannot be decoded has no IDs or NAS to find, and is otherwise left as it is.
Wire forged(Bytes ngap, std::uint32_t stand_in, security::Provider& crypto, Identity& sender);

}  // namespace n1n2::load
