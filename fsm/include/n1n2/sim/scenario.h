// A scenario: a network, the commands that set it going, and what must hold.
//
// It owns its functions, which copy what they need. A run or a search borrows the scenario.
// Threads may share one if its functions and hooks allow it.
//
//   scenario.set_up = [ue](sim::Simulation& run) {
//     run.command(ue, ue::Register{});
//     return sim::Parsed<void>();
//   };
//   scenario.invariants.push_back({"registers", sim::When::quiescent, [ue](const sim::View& view) {
//     return view.as<ue::Ue>(ue).summary().guti ? "" : "the UE has no GUTI";
//   }});
#pragma once

#include <cassert>
#include <compare>
#include <cstdint>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/reflect/parsed.h>
#include <n1n2/sim/network.h>

namespace n1n2::sim {

using reflect::Parsed;
using reflect::ReadError;

class Simulation;

/// What has happened in a run that no machine need remember.
struct History {
  std::set<fsm::LinkId> failed_links{};
  /// For each key, direction and NAS COUNT, the message that it protected. Keys and messages
  /// are there only as digests.
  std::map<std::string, std::string> protected_messages{};
  /// Describes the first COUNT that protected a second, different message.
  std::string reused_count{};
  /// By subject, the letters that Watchers have noted, in order.
  std::map<std::string, std::string, std::less<>> stories{};

  friend auto operator<=>(const History&, const History&) = default;
};

/// One state of the whole network. What it returns is valid until the check returns.
class View {
 public:
  virtual ~View() = default;

  virtual const Network& network() const = 0;
  virtual const History& history() const = 0;
  virtual const fsm::Machine& machine(NodeId node) const = 0;

  template <class Machine>
  const Machine& as(NodeId node) const {
    assert(dynamic_cast<const Machine*>(&machine(node)) != nullptr);
    return static_cast<const Machine&>(machine(node));
  }
};

enum class When : std::uint8_t {
  /// After every step, or as `RunOptions::check_every` says. A search repeats the check only when a
  /// node that it reads has changed.
  always,
  /// When nothing is in flight and no timer runs, other than those beyond the horizon.
  quiescent,
};

struct Invariant {
  /// Several may share a name.
  std::string name;
  When when{};
  /// Says what is wrong, or returns empty text. It depends on the view alone.
  std::function<std::string(const View& view)> check;
};

struct Violation {
  std::string invariant;
  std::string reason;
};

/// The invariant of every scenario: each run comes to rest.
inline constexpr std::string_view settles = "settles";

struct Scenario {
  std::string name;
  Network network{};
  /// Runs once, with no branching and no faults. What it leaves in flight starts the run proper.
  std::function<Parsed<void>(Simulation& simulation)> set_up{};
  std::vector<Invariant> invariants{};
  /// A quiescent state in one line. A search collects those that differ.
  std::function<std::string(const View& view)> outcome{};
  /// A timed run notes when this became true for the last time.
  std::function<bool(const View& view)> goal{};
  /// The nodes through which the rest of the network talks, such as the AMFs. A search does not
  /// interleave what the groups of other nodes do. Any choice gives the same result; a good one
  /// gives it much sooner.
  std::vector<NodeId> hubs{};
  /// A timer that is further off than this, such as T3512, is left running at quiescence.
  fsm::Duration horizon = fsm::minutes(2);
};

/// How much may go wrong in one run.
struct Faults {
  std::uint32_t losses = 0;
  std::uint32_t duplicates = 0;
  /// An SCTP association drops with all that is in it, and comes back.
  std::uint32_t link_failures = 0;
  /// A node's next timer fires although messages are in flight or another node's is due sooner.
  std::uint32_t early_timers = 0;
  /// A service call is answered with status 503 before it reaches its peer.
  std::uint32_t failed_calls = 0;
  /// A UPF refuses a PFCP session request, or answers neither it nor its repeats.
  std::uint32_t pfcp_failures = 0;
  /// Of all kinds together.
  std::uint32_t total = UINT32_MAX;
  /// Where losses and duplicates strike. Acknowledged radio bearers have neither.
  std::set<Medium> media = {Medium::n2, Medium::n4, Medium::service, Medium::s1, Medium::gtp};

  /// Any `count` losses, duplicates or link failures.
  static Faults any(std::uint32_t count) {
    return {.losses = count, .duplicates = count, .link_failures = count, .total = count};
  }
};

}  // namespace n1n2::sim
