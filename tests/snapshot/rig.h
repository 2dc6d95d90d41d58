// A running network whose machines a test saves and restores.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/sim.h>
#include <n1n2/snapshot.h>

#include "support/data.h"

namespace n1n2::test {

using Blob = std::vector<std::uint8_t>;
using sim::NodeId;

#if defined(__has_feature)
inline constexpr bool is_sanitized = __has_feature(address_sanitizer);
#else
inline constexpr bool is_sanitized = false;
#endif

/// For a longer run than CI has time for.
inline std::uint64_t setting(const char* variable, std::uint64_t usual) {
  const char* text = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe)
  return text != nullptr ? std::stoull(text) : usual;
}

template <class T>
T must(Result<T> result) {
  if (!result) throw std::runtime_error(result.error().message());
  return *std::move(result);
}
template <class T>
T must(reflect::Parsed<T> result) {
  if (!result) throw std::runtime_error(result.error().message());
  return *std::move(result);
}

inline std::string text_of(const Status& status) { return status ? "" : status.error().message(); }

/// For machines outside a simulation.
struct Lender {
  fsm::Host host() { return {.crypto = *crypto, .random = random}; }

  std::unique_ptr<security::Provider> crypto = must(security::make_provider());
  fsm::SystemRandom random;
};

inline constexpr snapshot::Options latest_after_no_time = {.latest = true,
                                                           .elapsed = fsm::Duration()};

/// Gives a scenario's machines their features.
using Equip = std::function<void(sim::Scenario&)>;

inline sim::Scenario scenario_of(const sim::Testbed& bed, const Equip& equip) {
  sim::Scenario scenario = must(sim::make_scenario("snapshots", bed));
  if (equip) equip(scenario);
  return scenario;
}

struct Rig {
  explicit Rig(sim::Testbed plan = sim::make_testbed(), const Equip& equip = {})
      : bed(std::move(plan)),
        scenario(scenario_of(bed, equip)),
        run(must(sim::Simulation::start(scenario))) {}
  Rig(const Rig&) = delete;
  Rig& operator=(const Rig&) = delete;

  NodeId ue(std::size_t index = 0) const { return bed.ues[index].node; }
  const Supi& supi(std::size_t index = 0) const { return bed.ues[index].config.supi; }
  ue::Summary phone(std::size_t index = 0) const {
    return run.view().as<ue::Ue>(ue(index)).summary();
  }
  SessionSet active(std::size_t index = 0) const {
    return sim::active_sessions(run.view(), bed, index);
  }
  std::vector<std::pair<std::string, NodeId>> roles() const {
    return {{"ue", ue()}, {"gnb", gnb}, {"amf", amf}, {"smf", smf}, {"upf", upf}, {"udm", udm}};
  }
  std::string flow() const {
    return to_text(run.flow_after_set_up(), run.view().network(), {.origin = run.start_time()});
  }
  std::size_t count(std::string_view text, NodeId from) const {
    return static_cast<std::size_t>(std::ranges::count_if(run.flow(), [&](const sim::Entry& entry) {
      return entry.from == from && entry.text.find(text) != std::string::npos;
    }));
  }

  template <class Command>
  void perform(NodeId node, const Command& command) {
    run.command(node, command);
    run.settle();
  }
  ue::EstablishSession session(std::uint8_t id) const {
    return {.id = id, .dnn = bed.smfs[0].config.data_networks[0].dnn};
  }
  void camp(std::size_t index = 0) { perform(ue(index), ue::Camp{gnb, bed.gnbs[0].config.tai}); }
  /// Registered, with session 1 active.
  void put_in_service(std::size_t index = 0) {
    camp(index);
    perform(ue(index), ue::Register{});
    perform(ue(index), session(1));
  }
  void go_idle(std::size_t index = 0) { perform(gnb, gnb::RequestRelease{.ue = ue(index)}); }
  /// Until one more message of `from` with this text has arrived.
  void run_until(std::string_view text, NodeId from) {
    const std::size_t before = count(text, from);
    for (int waited = 0; count(text, from) == before; ++waited) {
      if (waited == 200) throw std::runtime_error("no " + std::string(text) + " in\n" + flow());
      run.advance(fsm::milliseconds(1));
    }
  }

  /// One for each of the node's shards.
  std::vector<Blob> save_shards(NodeId node, const Opt<Supi>& only = {}) {
    std::vector<Blob> saved;
    run.intervene(node, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox&) {
      saved.push_back(
          must(only ? snapshot::save_ue(machine, now, *only) : snapshot::save(machine, now)));
    });
    return saved;
  }
  Blob save(NodeId node, const Opt<Supi>& only = {}) { return save_shards(node, only)[0]; }
  /// The error's text, or none.
  std::string restore_shards(NodeId node, const std::vector<Blob>& saved,
                             const snapshot::Options& options) {
    std::string errors;
    auto next = saved.begin();
    run.intervene(node, [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
      const Status restored = snapshot::restore(machine, now, *next++, options, outbox);
      errors += text_of(restored);
      EXPECT_TRUE(restored || outbox.empty());
    });
    return errors;
  }
  std::string restore(NodeId node, const Blob& saved,
                      const snapshot::Options& options = {.latest = true}) {
    return restore_shards(node, {saved}, options);
  }

  sim::Testbed bed;
  sim::Scenario scenario;
  sim::Simulation run;
  NodeId gnb = bed.gnbs[0].node;
  NodeId amf = bed.amfs[0].node;
  NodeId smf = bed.smfs[0].node;
  NodeId upf = bed.upfs[0].node;
  NodeId udm = bed.udm.node;
};

}  // namespace n1n2::test
