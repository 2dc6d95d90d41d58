// Follows a UE's NAS security contexts from outside (§4.4 of TS 24.501 and of TS 24.301).
#pragma once

#include "nas.h"

namespace n1n2::analysis::detail {

/// Takes what a message that is not ciphered says of the context that protects it.
void choose_context(Scene& scene, AnyValue plain, const NasPlace& place);

/// Takes what any message says of later contexts.
void follow_security(Scene& scene, AnyValue plain, const NasPlace& place);

/// Whether a message that is not ciphered is the UE's first in EPS, when it comes idle from 5GS.
bool is_idle_move_to_eps(Scene& scene, AnyValue plain);
/// Call it once that message is counted.
void map_idle_to_eps(Scene& scene);
/// What a Security Mode Command's mapped context may have as its key.
std::vector<security::Key256> kamfs_mapped_when_idle(Scene& scene);
/// Takes a Handover Request.
void follow_handover_keys(Scene& scene, const RadioFacts& facts);

/// Derives the NAS keys for the algorithms that are known.
void set_key(Scene& scene, Context& context, System system, const security::Key256& key);

struct Opening {
  Protection protection{};
  /// Whether what is marked ciphered is known to be plain, or has been made so.
  bool is_readable = false;
  /// Whether that rests on a MAC, or on a command on this very connection.
  bool is_sure = false;
};

/// Verifies a protected PDU and counts it. `ciphered` is a copy of the part of it that is
/// ciphered, if any, and is deciphered if that can be done.
Opening open_protected(Scene& scene, const security::Envelope& envelope, ByteSpan wire,
                       MutableBytes ciphered, const NasPlace& place);

/// Whether bytes are a plain message of a known type, as those that are ciphered all but never are.
bool is_plain_message(Scene& scene, ByteSpan bytes, const NasPlace& place);

}  // namespace n1n2::analysis::detail
