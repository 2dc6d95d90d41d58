// The reference host: an AMF and an SMF in shards on threads, with NGAP on SCTP, a model UDM, and
// a model UPF or PFCP on UDP. docs/serve.md describes it.
//
// A server runs from `start` to `stop`, on threads of its own. It copies its settings, and borrows
// only the hooks. One thread starts and stops it.
//
//   serve::Settings settings = serve::default_settings();
//   auto server = serve::Server::start(settings, {.log = print_line});
//   if (!server) return report(server.error().message());
//   wait_for_signal();
//   for (const auto& fault : (*server)->stop()) report(fault.message());
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/fsm/host.h>
#include <n1n2/net/sctp.h>
#include <n1n2/serve/records.h>
#include <n1n2/settings.h>
#include <n1n2/store.h>

namespace n1n2::serve {

using reflect::Parsed;
using reflect::ReadError;

/// The test network of <n1n2/settings/test_network.h>, on 127.0.0.1.
Settings default_settings();

/// Fails at the first setting that cannot work. It reads the subscribers, and opens no socket.
Parsed<void> check(const Settings& settings, const settings::File& file = {});

struct Options {
  /// Where the settings came from, for the lines in errors and for relative paths.
  settings::File file{};
  /// Takes each line of the log, with its newline, from one thread at a time. That thread serves
  /// nobody meanwhile, so a sink that would have to wait returns false instead.
  std::function<bool(std::string_view line)> log{};
  /// A capture of all NGAP and PFCP, which `stop` puts in place.
  std::string pcap{};
  /// A store of your own, in place of `store.redis`.
  std::shared_ptr<store::Store> store{};
  /// Is called from one of the server's threads when the store has shut it out for good. It serves
  /// no UE from then on, and `stop` says why.
  std::function<void()> on_failure{};
  /// Hooks of your own, which outlive the server. Every shard of the AMF calls them, from its
  /// thread.
  fsm::Hooks* amf_hooks = nullptr;
};

/// With the ports that the system chose.
struct Endpoints {
  net::SctpKind sctp{};
  /// Its port is 0 if no AMF runs.
  net::Address ngap{};
  Opt<net::Address> pfcp{};
  Opt<net::Address> metrics{};
  /// Of a function that runs alone, as its peers must know it.
  std::string api_root{};
  std::string instance_id{};
};

class Server {
 public:
  static Parsed<std::unique_ptr<Server>> start(const Settings& settings, Options options = {});
  /// Stops it, if that has not been done.
  ~Server();

  const Endpoints& endpoints() const;
  /// In the text format of Prometheus, and up to a quarter of a second old. Any thread.
  std::string metrics() const;

  /// Finishes what it has read, shuts the associations down, and writes the state and the capture.
  /// Returns what could not be written. Messages that still wait for a store are dropped.
  std::vector<ReadError> stop();

 private:
  class State;
  explicit Server(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace n1n2::serve
