// A peer on the loopback whose every answer a test makes up. It shares no code with the host's.
#pragma once

#include <functional>
#include <list>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/net/tcp.h>
#include <n1n2/sbi/http.h>

namespace n1n2::serve {

class MockPeer {
 public:
  explicit MockPeer(net::Loop& loop);
  ~MockPeer();

  std::string api_root() const { return "http://" + to_string(listener_->address()); }
  /// All that there have been.
  std::size_t connections() const { return sessions_.size(); }

  /// For every request. The status 0 resets the stream.
  sbi::Response response = {.status = 204};
  std::vector<std::string> paths;

 private:
  struct Session;

  std::list<Session> sessions_;
  std::unique_ptr<net::TcpListener> listener_;
};

}  // namespace n1n2::serve
