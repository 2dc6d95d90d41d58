#include "body.h"

#include <algorithm>

#include <absl/strings/ascii.h>

#include <n1n2/core/hex.h>

#include "uri.h"

namespace n1n2::sbi::detail {
namespace {

constexpr std::size_t npos = std::string_view::npos;
/// RFC 2046 §5.1.1.
constexpr std::size_t max_boundary_bytes = 70;
constexpr std::size_t max_part_header_bytes = 1024;

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && absl::ascii_isblank(text.front())) text.remove_prefix(1);
  while (!text.empty() && absl::ascii_isblank(text.back())) text.remove_suffix(1);
  return text;
}

std::string_view unwrapped(std::string_view text, char open, char close) {
  const bool wrapped = text.size() >= 2 && text.front() == open && text.back() == close;
  return wrapped ? text.substr(1, text.size() - 2) : text;
}

std::string_view essence(std::string_view content_type) { return trimmed(cut(content_type, ";")); }

bool is_json(std::string_view content_type) {
  const std::string type = absl::AsciiStrToLower(std::string(essence(content_type)));
  return type == json_type || (type.starts_with("application/") && type.ends_with("+json"));
}

std::string_view parameter(std::string_view content_type, std::string_view name) {
  while (!content_type.empty()) {
    std::string_view value = cut(content_type, ";");
    if (equal_ignoring_case(trimmed(cut(value, "=")), name))
      return unwrapped(trimmed(value), '"', '"');
  }
  return {};
}

/// Peers would disagree on which of the two counts.
bool repeats_a_name(const Node& node) {
  std::vector<std::string_view> names;
  for (const Node& child : node.children) {
    if (repeats_a_name(child)) return true;
    if (node.is(Node::Kind::object)) names.emplace_back(child.key);
  }
  std::ranges::sort(names);
  return std::ranges::adjacent_find(names) != names.end();
}

std::optional<ReadError> read_json(std::string_view text, Node& root) {
  if (auto error = json::detail::parse(text, 1, root)) {
    // The parser's own words may quote a key.
    return ReadError{.reason = error->reason.substr(0, error->reason.find(':'))};
  }
  if (repeats_a_name(root)) return ReadError{.reason = "an object has a name twice"};
  return {};
}

/// `text` starts with the end of its boundary's line.
std::optional<ReadError> read_part(std::string_view text, Part& part) {
  const std::size_t blank = text.find("\r\n\r\n");
  if (blank == npos) return ReadError{.reason = "a part has no empty line after its headers"};
  if (blank > max_part_header_bytes) return ReadError{.reason = "a part's headers are too long"};
  std::string headers(text.substr(0, blank));
  // A line that starts with a blank goes on the one before it (RFC 5322 §2.2.3).
  for (std::size_t at = 0; (at = headers.find("\r\n", at + 1)) != npos;) {
    if (absl::ascii_isblank(headers[at + 2])) headers.erase(at, 2);
  }
  std::string_view lines = headers;
  if (!trimmed(cut(lines, "\r\n")).empty())
    return ReadError{.reason = "a boundary is not alone on its line"};
  while (!lines.empty()) {
    std::string_view value = cut(lines, "\r\n");
    if (value.find_first_of("\r\n") != npos)
      return ReadError{.reason = "a part's header does not end in CRLF"};
    const std::string_view name = trimmed(cut(value, ":"));
    if (equal_ignoring_case(name, "content-type")) part.type = trimmed(value);
    if (equal_ignoring_case(name, "content-id")) part.id = unwrapped(trimmed(value), '<', '>');
  }
  part.bytes = text.substr(blank + 4);
  return {};
}

std::optional<ReadError> read_multipart(std::string_view boundary, std::string_view text,
                                        Body& body) {
  if (boundary.empty() || boundary.size() > max_boundary_bytes)
    return ReadError{.reason = "the content type has no boundary of 1 to 70 characters"};
  const std::string delimiter = std::string("\r\n--").append(boundary);
  if (text.starts_with(std::string_view(delimiter).substr(2))) {
    text.remove_prefix(delimiter.size() - 2);
  } else {
    cut(text, delimiter);
  }
  while (!text.starts_with("--")) {
    if (text.find(delimiter) == npos)
      return ReadError{.reason = "the body ends before CRLF and its closing boundary"};
    if (body.parts.size() == max_parts)
      return ReadError{.code = ErrorCode::limit_exceeded, .reason = "the body has too many parts"};
    if (auto error = read_part(cut(text, delimiter), body.parts.emplace_back())) return error;
  }
  if (body.parts.empty() || !is_json(body.parts.front().type))
    return ReadError{.reason = "the first part is not JSON"};
  const Part root = std::move(body.parts.front());
  body.parts.erase(body.parts.begin());
  return read_json(root.bytes, body.json);
}

void append_string(std::string_view text, std::string& out) {
  out += '"';
  for (const char c : text) {
    if (const auto octet = static_cast<std::uint8_t>(c); octet < ' ') {
      out.append("\\u00").append(to_hex({&octet, 1}));
    } else {
      if (c == '"' || c == '\\') out += '\\';
      out += c;
    }
  }
  out += '"';
}

void append(const Node& node, std::string& out) {
  const bool is_object = node.is(Node::Kind::object);
  if (node.is(Node::Kind::string)) return append_string(node.text, out);
  if (!is_object && !node.is(Node::Kind::array)) {
    out += node.is(Node::Kind::null) ? "null" : node.text;
    return;
  }
  out += is_object ? '{' : '[';
  for (const Node& child : node.children) {
    if (&child != node.children.data()) out += ',';
    if (is_object) {
      append_string(child.key, out);
      out += ':';
    }
    append(child, out);
  }
  out += is_object ? '}' : ']';
}

/// One that no part holds. A UE chooses some of their bytes, so each try follows from all of them.
std::string boundary_for(const std::vector<Part>& parts) {
  std::string boundary = "n1n2-boundary";
  const auto holds_it = [&](const Part& part) { return part.bytes.find(boundary) != npos; };
  while (std::ranges::any_of(parts, holds_it)) {
    for (const Part& part : parts)
      boundary = std::to_string(std::hash<std::string>()(boundary.append(part.bytes)));
  }
  return boundary;
}

}  // namespace

bool equal_ignoring_case(std::string_view left, std::string_view right) {
  return std::ranges::equal(left, right, {}, absl::ascii_tolower, absl::ascii_tolower);
}

std::string_view header(const std::vector<Header>& headers, std::string_view name) {
  for (const Header& each : headers) {
    if (equal_ignoring_case(each.name, name)) return trimmed(each.value);
  }
  return {};
}

std::optional<ReadError> read_body(std::string_view content_type, std::string_view text,
                                   Body& body) {
  if (text.size() > max_body_bytes)
    return ReadError{.code = ErrorCode::limit_exceeded, .reason = "the body is too long"};
  if (text.empty()) return {};
  if (is_json(content_type)) return read_json(text, body.json);
  if (equal_ignoring_case(essence(content_type), "multipart/related"))
    return read_multipart(parameter(content_type, "boundary"), text, body);
  return ReadError{.code = ErrorCode::unsupported,
                   .reason = "the content type is neither JSON nor multipart/related"};
}

std::string write_body(const Body& body, std::string& content_type) {
  if (body.json.is(Node::Kind::null)) return {};
  if (body.parts.empty() && !body.multipart) {
    content_type = body.type;
    return print(body.json);
  }
  std::vector<Part> parts = {{.type = std::string(json_type), .bytes = print(body.json)}};
  parts.insert(parts.end(), body.parts.begin(), body.parts.end());
  const std::string boundary = boundary_for(parts);
  content_type = "multipart/related; boundary=" + boundary + "; type=\"application/json\"";
  std::string text;
  for (const Part& part : parts) {
    text.append("--").append(boundary).append("\r\nContent-Type: ").append(part.type);
    if (!part.id.empty()) text.append("\r\nContent-Id: ").append(part.id);
    text.append("\r\n\r\n").append(part.bytes).append("\r\n");
  }
  return text.append("--").append(boundary).append("--\r\n");
}

std::string print(const Node& node) {
  std::string text;
  append(node, text);
  return text;
}

}  // namespace n1n2::sbi::detail
