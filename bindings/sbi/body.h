// A body: JSON alone, or multipart/related with binary parts after it (TS 29.500 §6.1.2).
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/sbi/http.h>

#include "../json/document.h"

namespace n1n2::sbi::detail {

using json::detail::Node;
using reflect::ReadError;

inline constexpr std::string_view json_type = "application/json";

struct Part {
  std::string type{};
  std::string id{};
  std::string bytes{};
};

struct Body {
  /// Null if there is no body.
  Node json{};
  std::vector<Part> parts{};
  /// That of the JSON, for writing.
  std::string_view type = json_type;
  /// Even without parts.
  bool multipart = false;
};

/// The first of that name, which is in lower case. Empty if there is none.
std::string_view header(const std::vector<Header>& headers, std::string_view name);
bool equal_ignoring_case(std::string_view left, std::string_view right);

/// Fails with `unsupported` for another media type, and with `limit_exceeded` past a limit.
std::optional<ReadError> read_body(std::string_view content_type, std::string_view text,
                                   Body& body);
/// Sets `content_type`, unless there is no body.
std::string write_body(const Body& body, std::string& content_type);

/// Compact JSON. A number's text is written as it is, so it may stand for any value.
std::string print(const Node& node);

}  // namespace n1n2::sbi::detail
