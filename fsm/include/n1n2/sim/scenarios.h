// The scenarios that come with the library: one for each procedure and for each collision of two,
// the race between a UE's new N2 connection and the release of its old one, under each of the
// AMF's strategies, and an MME's restart.
//
// An Experiment owns all that it holds. Threads may each make and run their own.
//
//   auto race = sim::make_experiment("activate-first", {.wanted = {1, 2}, .active = {2, 3}});
//   auto run = sim::Simulation::start(race->scenario);
//   run->run();
//   std::cout << sim::explain_race(*run, race->testbed);
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <n1n2/sim/expectation.h>
#include <n1n2/sim/simulation.h>
#include <n1n2/sim/testbed.h>

namespace n1n2::sim {

struct ScenarioInfo {
  std::string_view name;
  std::string_view purpose;
  /// Only these take the options that concern sessions.
  bool is_race = false;
  /// The scenarios of one topic are listed together.
  std::string_view topic{};
  /// It shows a fault, and so violates an invariant.
  bool is_baseline = false;
  /// It takes `ues` and `always_page` from the options.
  bool is_crowd = false;
  /// It takes `members` from the options.
  bool is_group = false;
};

std::span<const ScenarioInfo> scenarios();

/// What the UE sends at gNB2. Between two AMFs, or with nothing wanted, it is always a
/// registration.
enum class Trigger : std::uint8_t { service, registration };

/// What becomes of gNB1's UE Context Release Complete.
enum class OldGnb : std::uint8_t {
  answers,
  silent,         ///< Nothing that it sends arrives.
  drops,          ///< Its association fails.
  omits_list,     ///< It names no sessions.
  names_unknown,  ///< It also names a session that does not exist.
  answers_twice,
  requests_release,  ///< Its own UE Context Release Request may cross the AMF's command.
};

/// The defaults are the worked case of docs/simulator.md.
struct ScenarioOptions {
  /// The sessions that the UE asks for at gNB2, and those that have a tunnel at gNB1.
  SessionSet wanted = {1, 2, 3, 4};
  SessionSet active = {2, 4, 5, 6};
  /// The sessions of each SMF. The last also gets any that another option names.
  std::vector<SessionSet> sessions = {{1, 2, 3}, {4, 5}, {6}};
  bool shared_upf = false;
  services::ActivationForm form = services::ActivationForm::activate;
  amf::TransferReport report = amf::TransferReport::overlap;
  Trigger trigger = Trigger::service;
  /// The SMFs take one session a call, and have no guard.
  bool standard_smfs = false;
  /// The AMFs send each other none of the added members.
  bool standard_amfs = false;
  security::CipheringAlgorithm cipher = security::CipheringAlgorithm::nea0;
  /// What gNB1's messages take beyond the 1 ms of every link, in a timed run.
  fsm::Duration delay = fsm::milliseconds(100);

  OldGnb old_gnb = OldGnb::answers;
  /// The UE asks for these too, before gNB1 has answered.
  SessionSet wanted_later{};
  /// The UE moves on to gNB3, before gNB1 has answered.
  bool moves_on = false;
  /// The SMFs refuse to activate these.
  SessionSet refused{};
  /// The request through gNB2 fails its integrity check, as does any like it. After a Service
  /// Request the UE must then register anew, and so gives up its sessions.
  bool bad_integrity = false;
  /// The UE has one burst of data, and so does not ask again for a bearer that it has had and lost.
  /// It then shows any needless release, and any fault too.
  bool one_burst = false;
  /// Once all is at rest, a packet arrives for each wanted session.
  bool downlink_data = false;

  /// Of a crowd, up to `max_crowd`.
  std::uint32_t ues = 2;
  /// The restarted MME pages for every notification.
  bool always_page = false;

  /// Of a group, up to 256.
  std::uint32_t members = 10;
};

/// A search grows with the power of a group's size.
inline constexpr std::uint32_t searched_members = 3;
inline constexpr std::uint32_t max_crowd = 500'000;
inline constexpr std::uint32_t max_recorded_crowd = 100;

/// Counts by their names, such as "pages_saved".
using Figures = std::vector<std::pair<std::string, std::uint64_t>>;

struct Experiment {
  Testbed testbed;
  Scenario scenario;
  /// Of a timed run without faults. A race has none, since its options decide what happens.
  Expectation expectation{};
  /// Those that it is meant to withstand, for a search that is given no others.
  Faults faults{};
  /// What a run needs. That of a crowd has more steps and fewer checks; of a large one, no record.
  RunOptions run{};
  /// Null if it counts nothing.
  std::function<Figures(const View& view)> figures{};
};

/// `adjust` may change the machines' configurations, and add hooks, before the scenario is made.
Parsed<Experiment> make_experiment(std::string_view name, const ScenarioOptions& options = {},
                                   const std::function<void(Testbed&)>& adjust = {});

/// Why a recorded race left the sessions as they are, in a sentence or two.
std::string explain_race(const Simulation& run, const Testbed& testbed);

}  // namespace n1n2::sim
