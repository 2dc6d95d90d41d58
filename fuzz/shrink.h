// Makes an input with a finding smaller, for as long as it has the same one.
#pragma once

#include <string>

#include "target.h"

namespace n1n2::fuzz {

/// What sets one fault apart from another, or empty text for none. The input runs in a child
/// process.
std::string fault_of(const Target& target, ByteSpan input);

Blob shrink(const Target& target, Blob input, const std::string& fault);

}  // namespace n1n2::fuzz
