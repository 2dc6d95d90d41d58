// HTTP requests and responses as plain values that own their text, for any HTTP/2 stack to carry.
//
//   sbi::Request request = {.method = "GET", .path = "/nudm-sdm/v2/imsi-001010000000001/am-data"};
//   request.headers.push_back({"user-agent", "AMF"});
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace n1n2::sbi {

/// What is read may hold so much. A stack should stop collecting a body that passes the first.
inline constexpr std::size_t max_body_bytes = std::size_t{512} << 10;
/// Of a path with its query, or of a URI in a header or a body.
inline constexpr std::size_t max_uri_bytes = 2048;
/// Of a multipart body, with its JSON.
inline constexpr std::size_t max_parts = 16;
/// Of an array that a member stands for. <n1n2/json.h> limits the depth.
inline constexpr std::size_t max_elements = 256;

/// Names are written in lower case, and read in either.
struct Header {
  std::string name{};
  std::string value{};
};

struct Request {
  std::string method{};
  /// These two are those of a configured peer. They are not read.
  std::string scheme{};
  std::string authority{};
  /// With its query.
  std::string path{};
  std::vector<Header> headers{};
  /// It may hold keys, so it is not for a log.
  std::string body{};
};

struct Response {
  std::uint16_t status{};
  std::vector<Header> headers{};
  std::string body{};
};

}  // namespace n1n2::sbi
