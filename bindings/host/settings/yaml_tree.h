// YAML as the tree that the JSON binding reads from. A scalar is a string, or null.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include <n1n2/capture/input.h>

#include "../../json/document.h"

namespace n1n2::settings::detail {

using json::detail::Node;

struct SyntaxFault {
  std::uint64_t line;
  std::string reason;
};

/// An empty file is null. Aliases are replaced by copies.
std::optional<SyntaxFault> parse_yaml(capture::Input& input, Node& root);

}  // namespace n1n2::settings::detail
