#include <n1n2/capture/pdu.h>

namespace n1n2::capture {

std::string to_string(const Endpoint& endpoint) {
  const std::string port = std::to_string(endpoint.port);
  if (endpoint.address.ipv4) return to_string(*endpoint.address.ipv4) + ":" + port;
  if (endpoint.address.ipv6) return '[' + to_string(*endpoint.address.ipv6) + "]:" + port;
  return {};
}

std::string to_string(const Problem& problem) {
  if (problem.frame != 0) return "frame " + std::to_string(problem.frame) + ": " + problem.cause;
  if (problem.line != 0) return "line " + std::to_string(problem.line) + ": " + problem.cause;
  return problem.cause;
}

}  // namespace n1n2::capture
