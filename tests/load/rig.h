// A server in this process, on the loopback, and settings that lead to it.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/load/mutate.h>
#include <n1n2/serve.h>

namespace n1n2::load {

/// Shows the test each message of the AMF, from the shards' threads. False drops it.
class Meddler : public fsm::Hooks {
 public:
  std::function<bool(const fsm::Passage&, AnyValue)> passes;

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& /*arena*/) override {
    return !passes || passes(passage, message) ? message : AnyValue();
  }
};

class Rig : public testing::Test {
 protected:
  /// No machine should need so long.
  static constexpr fsm::Duration ages = fsm::seconds(90);

  Rig() {
    core.ngap.address = "127.0.0.1:0";
    core.metrics.address = "";
    core.amf.t3550 = core.amf.t3560 = core.amf.gnb_guard = core.amf.call_guard =
        core.smf.calls.timeout = core.smf.pfcp.timeout = core.smf.activation_guard = ages;
    settings.amfs = {};
    settings.ues = 8;
    settings.gnbs = 3;
    settings.timeout = settings.patience = ages;
  }

  void start() {
    auto started = serve::Server::start(core, {.amf_hooks = &meddler});
    ASSERT_TRUE(started) << started.error().message();
    servers.push_back(*std::move(started));
    add_amf(servers.back()->endpoints().ngap);
  }
  void add_amf(const net::Address& address) {
    settings.amfs.append(arena, addresses.emplace_back(to_string(address)));
  }
  void script(std::initializer_list<Step> steps) {
    settings.mix =
        arena.list<Script>({{.steps = arena.list(std::span(steps.begin(), steps.size()))}});
  }

  Report play(const Options& options = {}) const {
    const Parsed<Report> report = run(settings, options);
    EXPECT_TRUE(report) << report.error().message();
    return report ? *report : Report();
  }

  HeapArena arena;
  std::deque<std::string> addresses;
  serve::Settings core = serve::default_settings();
  Settings settings = default_settings();
  Meddler meddler;
  std::vector<std::unique_ptr<serve::Server>> servers;
};

}  // namespace n1n2::load
