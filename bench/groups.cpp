// What a fleet costs with groups and without: the messages of each phase, and the memory of each
// node.
//
//   n1n2-bench-groups [UES [GROUP_SIZE]]
#include <array>
#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>
#include <string_view>

#include <malloc.h>

#include <n1n2/sim.h>

namespace {

using namespace n1n2;

constexpr std::size_t default_ues = 100'000;
constexpr std::uint8_t session_id = 5;
constexpr std::uint64_t new_rate = 20'000'000;
/// So that some hundred procedures are under way at a time.
constexpr fsm::Duration spacing = std::chrono::microseconds(100);
/// Longer than any response is kept for a repeat, and shorter than T3512.
constexpr fsm::Duration rest = fsm::seconds(100);

constexpr std::array media = {sim::Medium::n2, sim::Medium::n4, sim::Medium::service};
using Tally = std::map<sim::Medium, std::size_t>;

[[noreturn]] void fail(std::string_view reason) {
  std::fprintf(stderr, "n1n2-bench-groups: %.*s\n", static_cast<int>(reason.size()), reason.data());
  std::exit(EXIT_FAILURE);
}

template <class T>
T must(reflect::Parsed<T> result) {
  if (!result) fail(result.error().message());
  return *std::move(result);
}

/// Counts what the network's nodes receive from each other. Xn is among the service calls.
void count_messages(sim::Network& network, Tally& tally) {
  std::vector<sim::Medium> of_link = {{}};
  for (fsm::LinkId id = 1; id <= network.link_count(); ++id)
    of_link.push_back(network.link(id).medium);
  for (sim::NodeId node = 1; node <= network.node_count(); ++node) {
    if (network.node(node).is_ue) continue;
    network.add_watcher(
        node, [&tally, of_link](const fsm::Input& input, const fsm::Outbox&, sim::Watch&) {
          if (const auto* bytes = input.as<fsm::BytesReceived>()) ++tally[of_link[bytes->link]];
          if (input.as<fsm::CallReceived>() || input.as<fsm::ReplyReceived>())
            ++tally[sim::Medium::service];
        });
  }
}

std::size_t heap_in_use() {
  const struct mallinfo2 heap = mallinfo2();
  return heap.uordblks + heap.hblkhd;
}

/// What the heap grows by when a new machine is given this one's state: contexts and indexes.
std::size_t memory_of(const sim::View& view, sim::NodeId node) {
  const auto crypto = security::make_provider();
  if (!crypto) fail(crypto.error().message());
  fsm::SystemRandom random;
  const auto copy = view.network().node(node).factory({**crypto, random});
  const std::size_t before = heap_in_use();
  view.machine(node).save([&](reflect::Ref record) {
    if (const Status loaded = copy->load(record); !loaded) fail(loaded.error().message());
  });
  return heap_in_use() - before;
}

class Measurement {
 public:
  Measurement(std::size_t ues, std::size_t group_size, bool grouped)
      : bed_(sim::make_testbed({.ues = ues, .gnbs = 2})),
        fleet_(sim::add_fleet(bed_, {.group_size = group_size})),
        grouped_(grouped) {
    smf::DataNetwork& network = bed_.smfs[0].config.data_networks[0];
    network.first_address = *Ipv4Address::parse("10.64.0.1");
    network.address_count = 1 << 21;
    fleet_.smf.silent_classes = {sim::Fleet::device_class};
    for (auto& member : bed_.gnbs) member.config.max_ues = static_cast<std::uint32_t>(ues);
    count_messages(bed_.network, tally_);
    scenario_ = must(sim::make_scenario("fleet", bed_));
    if (!grouped) return;
    if (const reflect::Parsed<void> installed = install(fleet_, bed_, scenario_); !installed)
      fail(installed.error().message());
  }

  void run() {
    sim::Simulation run = must(sim::Simulation::start(
        scenario_, {.max_steps = SIZE_MAX, .record = false, .check_every = SIZE_MAX}));
    const auto& [source, config] = bed_.gnbs[0];
    const sim::NodeId target = bed_.gnbs[1].node;
    const Dnn dnn = bed_.smfs[0].config.data_networks[0].dnn;
    for (const auto& member : bed_.ues) run.command(member.node, ue::Camp{source, config.tai});
    std::printf("%s\n  %-14s %8s %8s %8s\n", grouped_ ? "Grouped" : "Ungrouped", "messages a UE",
                "NGAP", "PFCP", "calls");
    for_each_ue(run, "registration", [&](const auto& member, fsm::Duration at) {
      run.command(member.node, ue::Register{}, at);
    });
    for_each_ue(run, "session", [&](const auto& member, fsm::Duration at) {
      run.command(member.node, ue::EstablishSession{.id = session_id, .dnn = dnn}, at);
    });
    const std::vector<double> memory = memory_of_nodes(run.view());
    grouped_ ? change_groups(run, target) : change_ues(run, target);
    std::printf("  %-14s %8s %8s %8s %8s\n  %-14s", "bytes a UE", "gNB", "AMF", "SMF", "UPF", "");
    for (const double bytes : memory) std::printf(" %8.0f", bytes);
    std::printf("\n");
    check(run, target);
  }

 private:
  template <class Give>
  void for_each_ue(sim::Simulation& run, const char* name, const Give& give) {
    fsm::Duration at{};
    for (const auto& member : bed_.ues) give(member, at += spacing);
    finish_phase(run, name, at);
  }

  template <class Give>
  void for_each_group(sim::Simulation& run, const char* name, const Give& give) {
    fsm::Duration at{};
    for (const sim::FleetGroup& group : fleet_.groups)
      give(group.id, at += spacing * static_cast<int>(group.members.size()));
    finish_phase(run, name, at);
  }

  void finish_phase(sim::Simulation& run, const char* name, fsm::Duration last) {
    tally_.clear();
    run.advance(last + rest);
    std::printf("  %-14s", name);
    for (const sim::Medium medium : media) std::printf(" %8.3f", per_ue(tally_[medium]));
    std::printf("\n");
  }

  void change_groups(sim::Simulation& run, sim::NodeId target) {
    for_each_group(run, "rate change", [&](const groups::GroupId& id, fsm::Duration at) {
      run.command(fleet_.pcf, groups::SetGroupPolicy{id, {.group_ambr = {new_rate, new_rate}}}, at);
    });
    for_each_group(run, "Xn handover", [&](const groups::GroupId& id, fsm::Duration at) {
      run.command(bed_.gnbs[0].node, groups::HandOverGroup{id, target}, at);
    });
  }

  void change_ues(sim::Simulation& run, sim::NodeId target) {
    for_each_ue(run, "rate change", [&](const auto& member, fsm::Duration at) {
      const smf::ModifySession command = {
          .supi = member.config.supi,
          .pdu_session_id = session_id,
          .change = {.session_ambr = services::Ambr{new_rate, new_rate}}};
      run.command(bed_.smfs[0].node, command, at);
    });
    for_each_ue(run, "Xn handover", [&](const auto& member, fsm::Duration at) {
      run.command(bed_.gnbs[0].node, gnb::HandOver{.ue = member.node, .target = target}, at);
    });
  }

  std::vector<double> memory_of_nodes(const sim::View& view) const {
    std::vector<double> all;
    for (const sim::NodeId node :
         {bed_.gnbs[0].node, bed_.amfs[0].node, bed_.smfs[0].node, bed_.upfs[0].node})
      all.push_back(per_ue(memory_of(view, node)));
    return all;
  }

  /// A figure counts only if every UE has got there.
  void check(const sim::Simulation& run, sim::NodeId target) const {
    for (const sim::Invariant& invariant : scenario_.invariants) {
      if (const std::string reason = invariant.check(run.view()); !reason.empty())
        fail(invariant.name + ": " + reason);
    }
    for (std::size_t ue = 0; ue < bed_.ues.size(); ++ue) {
      const auto paths = session_paths(run.view(), bed_, ue);
      if (paths.size() != 1 || !paths[0].is_active() || paths[0].gnb != target)
        fail("a UE's session is not active at the second gNB");
    }
  }

  double per_ue(std::size_t total) const {
    return static_cast<double>(total) / static_cast<double>(bed_.ues.size());
  }

  sim::Testbed bed_;
  sim::Fleet fleet_;
  bool grouped_;
  Tally tally_;
  sim::Scenario scenario_;
};

std::size_t number_in(std::string_view text, std::size_t highest) {
  std::size_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end() || number == 0 || number > highest)
    fail("usage: n1n2-bench-groups [UES [GROUP_SIZE]], up to 500000 and 256");
  return number;
}

}  // namespace

int main(int argc, char** argv) {
  const std::size_t ues = argc > 1 ? number_in(argv[1], sim::max_crowd) : default_ues;
  const std::size_t size = argc > 2 ? number_in(argv[2], groups::max_members) : groups::max_members;
  std::printf("%zu UEs, in groups of %zu\n", ues, size);
  for (const bool grouped : {false, true}) Measurement(ues, size, grouped).run();
}
