// A network with NEFs and AFs, whose run a test steers.
#pragma once

#include <n1n2/snapshot.h>

#include "rig.h"
#include "sim/scenarios/exposure_script.h"

namespace n1n2::test {

using namespace nef;
using fsm::seconds;
using sim::NodeId;
using sim::detail::Command;
using sim::detail::ExposureScript;
using testing::ElementsAre;
using testing::IsEmpty;
using ms = fsm::milliseconds;

constexpr Query east = {.zone = "east"};
constexpr const char* at_source = "context 1 of AF at S; 1 group";
constexpr const char* at_target = "context 1 of AF at T; 1 group";

inline std::string name_of(Cause cause) {
  return reflect::type_of<Cause>().find_enumerator(static_cast<unsigned>(cause))->name;
}

/// Two members, the NEFs S, T and U with storage and CAPIF, and context 1 at S.
class Net : public testing::Test {
 protected:
  void start(const std::function<void()>& configure = {}) {
    x.use_storage(true);
    if (configure) configure();
    x.provision_identities();
    constexpr Text zones[] = {"west", "east", "north"};
    for (std::size_t i = 0; i < 3; ++i)
      x.assign(x.net.nefs[i].node, {.zones = List<Text>(&zones[i], 1)});
    script.perform(oam, x.invoke(udm, x.whole_group()));
    x.open();
    experiment = watched(value_of(std::move(script).finish("test", {})));
    run.emplace(value_of(sim::Simulation::start(experiment->scenario)));
  }

  void send(NodeId node, const Command& command, fsm::Duration after = {}) {
    run->command(node, command.input(), after);
  }
  void give(NodeId node, const Command& command) {
    send(node, command);
    run->settle();
  }
  void set_copies(NodeId from, NodeId to, unsigned copies) {
    run->set_copies(*run->view().network().find_link(from, to), from, copies);
  }
  void mute(NodeId from, NodeId to) { set_copies(from, to, 0); }
  void unmute(NodeId from, NodeId to) { set_copies(from, to, 1); }

  template <class Event>
  std::vector<Event> events(NodeId node) const {
    std::vector<Event> all;
    for (const sim::Entry& entry : run->flow_after_set_up()) {
      if (entry.event && entry.from == node && entry.as<Event>() != nullptr)
        all.push_back(*entry.as<Event>());
    }
    return all;
  }
  /// The last such event's cause, or "ok".
  template <class Event>
  std::string cause_of(NodeId node) const {
    const std::vector<Event> all = events<Event>(node);
    if (all.empty()) return "no event";
    const Opt<Cause> cause = all.back().cause;
    return cause ? name_of(*cause) : "ok";
  }
  /// The cause of a Failure, or the answer's name. `answer` has the answer.
  template <class Request>
  std::string call(NodeId from, NodeId to, const Request& request) {
    give(from, x.invoke(to, request));
    answer = events<Returned>(from).back().response;
    const auto* failure = answer.as<Failure>();
    return failure != nullptr ? name_of(failure->cause) : std::string(answer.name());
  }
  std::string relocate(const Relocate& order, bool source_down = false) {
    give(smf, RelocateNef{s, order, source_down});
    return cause_of<RelocationEnded>(smf);
  }
  Command event() const { return ReportEvent{supi, {EventKind::dnai_change}}; }
  const Nef& nef_at(NodeId node) const { return run->view().as<Nef>(node); }

  /// The outcome, or the first invariant that does not hold.
  std::string end() {
    run->settle();
    for (const sim::Invariant& invariant : experiment->scenario.invariants) {
      std::string fault = invariant.check(run->view());
      if (!fault.empty()) return fault;
    }
    return experiment->scenario.outcome(run->view());
  }

  void TearDown() override {
    if (!HasFailure() || !run) return;
    std::cout << to_text(run->flow_after_set_up(), run->view().network(),
                         {true, run->start_time()});
  }

  sim::detail::Script script{{}};
  ExposureScript x{script, 2, {"S", "T", "U"}, {"AF", "AF2"}};
  const NodeId s = x.source, t = x.target, u = x.net.nefs[2].node;
  const NodeId af = x.af, af2 = x.net.afs[1].node, oam = x.net.oam, storage = x.net.storage;
  const NodeId amf = script.amf, smf = script.smf, udm = script.udm, pcf = x.net.pcf.node;
  const NodeId nrf = x.net.nrf, capif = x.net.capif;
  const Supi supi = script.supi;
  std::optional<sim::Experiment> experiment;
  std::optional<sim::Simulation> run;
  fsm::Response answer;
};

}  // namespace n1n2::test
