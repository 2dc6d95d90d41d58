// `n1n2 serve` as another process, which does not outlive the test.
#pragma once

#include <string>

#include <sys/types.h>

#include <n1n2/net/address.h>
#include <n1n2/net/descriptor.h>

#include "support/process.h"

namespace n1n2::serve {

/// A port of 127.0.0.1 that refuses connections until a server of ours listens there. So peers can
/// know each other's before any has started.
class Port {
 public:
  Port();

  const net::Address& address() const { return address_; }
  std::string api_root() const { return "http://" + to_string(address_); }

 private:
  net::Descriptor socket_;
  net::Address address_;
};

class Process {
 public:
  Process() = default;
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process() { kill(); }

  /// Returns once it listens. Throws with its log if it ends instead.
  void start(const std::string& yaml);
  /// Its sockets stay open, and it does nothing.
  void freeze() const;
  void thaw() const;
  void kill();
  /// By SIGTERM. `status` is set once it has ended.
  void ask_to_stop() const;
  Opt<int> status();

  bool runs() const { return id_ != 0; }
  const net::Address& ngap() const { return ngap_; }
  std::string metrics() const;
  std::string log() const { return test::read_file(folder_ / "log"); }

  Port port;

 private:
  test::ScratchDir folder_;
  pid_t id_ = 0;
  Opt<int> status_;
  net::Address ngap_;
  net::Address metrics_;
};

}  // namespace n1n2::serve
