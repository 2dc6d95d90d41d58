// URIs and paths (RFC 3986), as far as the services need them.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace n1n2::sbi::detail {

struct Uri {
  /// Both in lower case.
  std::string scheme{};
  std::string authority{};
  /// With any query.
  std::string path{};

  /// Takes http and https with a host, no user and only visible ASCII, within `max_uri_bytes`.
  static std::optional<Uri> parse(std::string_view text);

  bool has_origin_of(const Uri& other) const;
  /// No server could take a segment of it for "." or "..", which may lead out of a prefix.
  bool has_plain_path() const;
  std::string text() const { return scheme + "://" + authority + path; }
};

/// Makes any text one segment of a path, or one value of a query.
std::string percent_encoded(std::string_view text);
std::optional<std::string> percent_decoded(std::string_view text);

/// A pattern has "{}" for each segment that varies: "/sm-contexts/{}/modify".
std::string expand(std::string_view pattern, std::span<const std::string> values);
/// The values in a path that fits the pattern.
std::optional<std::vector<std::string>> match(std::string_view pattern, std::string_view path);

/// A resource's name: the segment after the last `collection`, such as "/sm-contexts/".
std::optional<std::string> name_in(std::string_view uri, std::string_view collection);

/// Cuts the text before the next `end` off `rest`, with that end.
std::string_view cut(std::string_view& rest, std::string_view end);
/// Digits alone.
std::optional<std::uint64_t> number_in(std::string_view digits, int base = 10);

}  // namespace n1n2::sbi::detail
