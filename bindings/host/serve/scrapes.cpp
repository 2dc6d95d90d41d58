#include "scrapes.h"

#include <cerrno>
#include <optional>
#include <utility>

#include <sys/socket.h>

namespace n1n2::serve {

struct Scrapes::Connection {
  net::Descriptor socket;
  std::optional<net::Watch> watch;
  std::string request;
  /// What is still to be sent.
  std::string response;
};

Scrapes::Scrapes(net::Loop& loop, std::function<std::string()> metrics)
    : loop_(loop), metrics_(std::move(metrics)) {}

Scrapes::~Scrapes() = default;

Result<net::Address> Scrapes::listen(const net::Address& local) {
  auto listener = net::TcpListener::open(
      loop_, local,
      [this](net::Descriptor socket, const net::Address&) { accept(std::move(socket)); });
  if (!listener) return listener.error();
  listener_ = std::move(*listener);
  return listener_->address();
}

void Scrapes::accept(net::Descriptor socket) {
  if (connections_.size() == max_connections) connections_.pop_front();
  const auto connection = connections_.emplace(connections_.end());
  connection->socket = std::move(socket);
  connection->watch.emplace(loop_, connection->socket.get(), net::Events{.read = true},
                            [this, connection](net::Events) {
                              if (!go_on(*connection)) connections_.erase(connection);
                            });
}

bool Scrapes::go_on(Connection& connection) {
  auto& [socket, watch, request, response] = connection;
  if (response.empty()) {
    char buffer[max_request_octets];
    const ssize_t size = recv(socket.get(), buffer, sizeof buffer - request.size(), 0);
    if (size <= 0) return size < 0 && errno == EAGAIN;
    request.append(buffer, size);
    if (request.find("\n\r\n") == std::string::npos && request.find("\n\n") == std::string::npos)
      return request.size() < max_request_octets;
    response = response_to(request);
    watch->want({.write = true});  // NOLINT(bugprone-unchecked-optional-access): `accept` made it.
  }
  const ssize_t sent = send(socket.get(), response.data(), response.size(), MSG_NOSIGNAL);
  if (sent < 0) return errno == EAGAIN;
  return !response.erase(0, sent).empty();
}

std::string Scrapes::response_to(std::string_view request) const {
  const bool found = request.starts_with("GET /metrics ") || request.starts_with("GET /metrics?");
  const std::string body = found ? metrics_() : "There is only GET /metrics.\n";
  return std::string(found ? "HTTP/1.1 200 OK" : "HTTP/1.1 404 Not Found")
      .append(
          "\r\nContent-Type: text/plain; version=0.0.4\r\nConnection: close\r\nContent-Length: ")
      .append(std::to_string(body.size()))
      .append("\r\n\r\n")
      .append(body);
}

}  // namespace n1n2::serve
