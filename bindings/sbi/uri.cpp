#include "uri.h"

#include <algorithm>
#include <charconv>

#include <absl/strings/ascii.h>

#include <n1n2/sbi/http.h>

namespace n1n2::sbi::detail {
namespace {

bool is_among(char c, std::string_view marks) {
  return absl::ascii_isalnum(c) || marks.find(c) != std::string_view::npos;
}

std::string_view without_default_port(const Uri& uri) {
  const std::string_view port = uri.scheme == "https" ? ":443" : ":80";
  std::string_view authority = uri.authority;
  if (authority.ends_with(port)) authority.remove_suffix(port.size());
  return authority;
}

std::string_view take_until(std::string_view& text, std::string_view ends) {
  const std::string_view taken = text.substr(0, text.find_first_of(ends));
  text.remove_prefix(taken.size());
  return taken;
}

}  // namespace

std::optional<Uri> Uri::parse(std::string_view text) {
  if (text.size() > max_uri_bytes || !std::ranges::all_of(text, absl::ascii_isgraph)) return {};
  Uri uri = {.scheme = absl::AsciiStrToLower(std::string(take_until(text, ":")))};
  if ((uri.scheme != "http" && uri.scheme != "https") || !text.starts_with("://")) return {};
  text.remove_prefix(3);
  uri.authority = absl::AsciiStrToLower(std::string(take_until(text, "/")));
  uri.path = take_until(text, "#");
  const auto fits = [](char c) { return is_among(c, "-._:[]"); };
  if (uri.authority.empty() || !std::ranges::all_of(uri.authority, fits)) return {};
  return uri;
}

bool Uri::has_origin_of(const Uri& other) const {
  return scheme == other.scheme && without_default_port(*this) == without_default_port(other);
}

bool Uri::has_plain_path() const {
  const std::optional<std::string> decoded = percent_decoded(path.substr(0, path.find('?')));
  if (!decoded) return false;
  for (std::string_view rest = *decoded; !rest.empty();) {
    rest.remove_prefix(1);
    const std::string_view segment = take_until(rest, "/\\;");
    if (segment == "." || segment == "..") return false;
  }
  return true;
}

std::string percent_encoded(std::string_view text) {
  constexpr std::string_view digits = "0123456789ABCDEF";
  std::string out;
  for (const char c : text) {
    const auto octet = static_cast<unsigned char>(c);
    // A colon needs no escape, and a peer that has named a resource "urn:uuid:..." expects none.
    if (is_among(c, "-._~:")) {
      out += c;
    } else {
      out += {'%', digits[octet >> 4], digits[octet & 15]};
    }
  }
  return out;
}

std::optional<std::string> percent_decoded(std::string_view text) {
  std::string out(take_until(text, "%"));
  while (!text.empty()) {
    const auto octet = text.size() >= 3 ? number_in(text.substr(1, 2), 16) : std::nullopt;
    if (!octet) return {};
    text.remove_prefix(3);
    out.append(1, static_cast<char>(*octet)).append(take_until(text, "%"));
  }
  return out;
}

std::string expand(std::string_view pattern, std::span<const std::string> values) {
  std::string path(take_until(pattern, "{"));
  for (const std::string& value : values) {
    pattern.remove_prefix(2);
    path.append(percent_encoded(value)).append(take_until(pattern, "{"));
  }
  return path;
}

std::optional<std::vector<std::string>> match(std::string_view pattern, std::string_view path) {
  for (std::vector<std::string> values;; pattern.remove_prefix(2)) {
    const std::string_view literal = take_until(pattern, "{");
    if (!path.starts_with(literal)) return {};
    path.remove_prefix(literal.size());
    if (pattern.empty()) return path.empty() ? std::optional(values) : std::nullopt;
    const std::optional<std::string> value = percent_decoded(take_until(path, "/"));
    if (!value || value->empty()) return {};
    values.push_back(*value);
  }
}

std::optional<std::string> name_in(std::string_view uri, std::string_view collection) {
  const std::size_t place = uri.rfind(collection);
  if (uri.size() > max_uri_bytes || place == std::string_view::npos) return {};
  uri.remove_prefix(place + collection.size());
  std::optional<std::string> name = percent_decoded(take_until(uri, "/?#"));
  // Dots would lead out of the collection.
  if (name == "" || name == "." || name == "..") return {};
  return name;
}

std::string_view cut(std::string_view& rest, std::string_view end) {
  const std::string_view piece = rest.substr(0, rest.find(end));
  rest.remove_prefix(std::min(rest.size(), piece.size() + end.size()));
  return piece;
}

std::optional<std::uint64_t> number_in(std::string_view digits, int base) {
  std::uint64_t number = 0;
  const auto [stop, error] =
      std::from_chars(digits.data(), digits.data() + digits.size(), number, base);
  return error == std::errc() && stop == digits.data() + digits.size() ? std::optional(number)
                                                                       : std::nullopt;
}

}  // namespace n1n2::sbi::detail
