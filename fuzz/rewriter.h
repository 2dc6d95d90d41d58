// Mutants of scripts, and simpler forms of them. An input that is no script has its octets changed.
#pragma once

#include <vector>

#include "target.h"

namespace n1n2::fuzz {

/// With other events after its first, or now and then another configuration.
Blob rewrite_events(ByteSpan input, ByteSpan donor, Mutagen& mutagen);
/// With a snapshot changed, whose checksum is then wrong.
Blob rewrite_snapshot(ByteSpan input, Mutagen& mutagen);

std::vector<Blob> simpler_scripts(ByteSpan input);

}  // namespace n1n2::fuzz
