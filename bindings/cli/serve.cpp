// n1n2 serve: the reference host, until a signal ends it.
#include <csignal>
#include <string>

#include <poll.h>
#include <unistd.h>

#include <n1n2/net/limits.h>
#include <n1n2/serve.h>

#include "command.h"
#include "console.h"

namespace n1n2::cli {
namespace {

/// A reader that has fallen behind loses lines, and does not stop the network.
bool write_log(std::string_view line) {
  pollfd ready = {.fd = STDERR_FILENO, .events = POLLOUT, .revents = 0};
  return poll(&ready, 1, 0) == 1 && write(STDERR_FILENO, line.data(), line.size()) > 0;
}

/// Before there are threads, so that each inherits it.
sigset_t hold_stop_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  // Unless nohup has asked otherwise.
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) {
    std::signal(SIGHUP, SIG_DFL);
    sigaddset(&signals, SIGHUP);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
  return signals;
}

class Serve final : public Command {
 public:
  Usage usage() override {
    return {.name = "serve",
            .purpose = "Run an AMF and an SMF on the network",
            .examples = {"n1n2 serve", "n1n2 serve --config core.yaml --pcap core.pcap"},
            .options = {
                {"-c,--config", "FILE", "Settings in YAML (default: a test network on 127.0.0.1)",
                 &config_},
                {"--check", "", "Only check the settings", &only_check_},
                {"--listen", "ADDRESS", "For NGAP (default: 127.0.0.1:38412)", &listen_},
                {"--metrics", "ADDRESS", "For Prometheus, or 'off' (default: 127.0.0.1:9412)",
                 &metrics_},
                {"--pcap", "FILE", "Capture all NGAP and PFCP", &pcap_},
            }};
  }

  Outcome run() override {
    HeapArena arena;
    serve::Settings settings = serve::default_settings();
    serve::Options options = {
        .log = write_log, .pcap = pcap_, .on_failure = [] { kill(getpid(), SIGTERM); }};
    if (!config_.empty()) {
      auto file = settings::File::read(config_, settings, arena);
      if (!file) throw Unusable(file.error().message());
      options.file = *std::move(file);
    }
    if (!listen_.empty()) {
      settings.ngap.address = address("--listen", listen_);
      options.file.attribute("ngap.address", "--listen");
    }
    if (!metrics_.empty()) {
      settings.metrics.address = metrics_ == "off" ? Text() : address("--metrics", metrics_);
      options.file.attribute("metrics.address", "--metrics");
    }
    if (only_check_) {
      if (const auto valid = serve::check(settings, options.file); !valid)
        throw Unusable(valid.error().message());
      return Outcome::success;
    }

    net::allow_all_descriptors();
    const sigset_t signals = hold_stop_signals();
    const auto server = serve::Server::start(settings, std::move(options));
    if (!server) throw Unusable(server.error().message());
    announce((*server)->endpoints());
    int received = 0;
    sigwait(&signals, &received);
    const std::vector<serve::ReadError> faults = (*server)->stop();
    for (const serve::ReadError& fault : faults) report_error("", fault.message());
    return faults.empty() ? Outcome::success : Outcome::unusable;
  }

 private:
  static Text address(const std::string& option, const std::string& text) {
    const Result<net::Address> parsed = net::Address::parse(text);
    if (!parsed) throw Unusable(option + ": " + parsed.error().message());
    return text;
  }

  void announce(const serve::Endpoints& endpoints) const {
    // Standard output may be the capture's.
    if (pcap_ == "-" || pcap_ == "/dev/stdout") return;
    if (endpoints.ngap.port != 0) {
      print_line("NGAP on " + to_string(endpoints.ngap) + ", over " +
                 std::string(to_string(endpoints.sctp)));
    }
    if (!endpoints.api_root.empty())
      print_line("Services on " + endpoints.api_root + ", as instance " + endpoints.instance_id);
    if (endpoints.pfcp) print_line("PFCP on " + to_string(*endpoints.pfcp));
    if (endpoints.metrics)
      print_line("Metrics on http://" + to_string(*endpoints.metrics) + "/metrics");
    flush();
  }

  std::string config_;
  bool only_check_ = false;
  std::string listen_;
  std::string metrics_;
  std::string pcap_;
};

const Registration<Serve> registration;

}  // namespace
}  // namespace n1n2::cli
