// Reading the values that have no members, and wording what is wrong with them.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/json.h>

#include "document.h"

namespace n1n2::json::detail {

/// Nothing on success. Each caller on the way out adds its step to the path.
using Fault = std::optional<ReadError>;
using Names = std::span<const std::string_view>;

Fault fault_of(const Status& status);
ReadError expected(std::string_view what, const Node& found);
/// "there is no <what> "x"", with the nearest of `names`, or all of them if they are few.
ReadError unknown(std::string_view what, std::string_view given, Names names);
Fault inside(std::string_view step, Fault fault);
Fault inside_element(std::size_t index, Fault fault);

/// Fails if the node is no object, or has a key twice or one that is not among `keys`.
Fault check_keys(const Node& node, Names keys, std::string_view what = "key");

/// Whether the node is {"hex": ...} and nothing else.
bool is_hex_object(const Node& node);
/// From a string of digits, or from such an object.
Fault read_hex(const Node& node, std::vector<std::uint8_t>& octets);

/// A value of any kind up to `sessions`, or the bytes of a container.
Fault read_scalar(const Node& node, reflect::Mut value);

}  // namespace n1n2::json::detail
