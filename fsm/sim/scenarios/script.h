// How the library's scenarios are written: a testbed, a list of steps, and an expectation.
//
// A script only records. It sees no machine, so it can decide nothing.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <n1n2/sim/scenarios.h>

namespace n1n2::sim::detail {

using fsm::minutes;
using fsm::seconds;
using ms = fsm::milliseconds;

/// Any command, with a copy of what it borrows.
class Command {
 public:
  template <MemberOf<fsm::Input> T>
  Command(const T& command) : kept_(keep(fsm::Input(command))) {}

  const fsm::Input& input() const { return **kept_; }

 private:
  static std::shared_ptr<const Owned<fsm::Input>> keep(const fsm::Input& command);

  std::shared_ptr<const Owned<fsm::Input>> kept_;
};

class Script {
 public:
  using Patterns = std::initializer_list<const char*>;

  struct Order {
    NodeId node{};
    Command command;
  };
  using Orders = std::function<Order(const Testbed& bed, std::size_t ue)>;

  explicit Script(ScenarioOptions given) : options(std::move(given)) { use({}); }

  /// Replaces the network, which at first has one node of each role of 5GS.
  void use(TestbedOptions plan);
  /// Two gNBs, of which the second is outside the first's registration area.
  void use_two_areas();
  /// The same, with an AMF each. Unless they are peers, neither can fetch a context.
  void use_two_amfs(bool are_peers);
  /// Adds a policy node that agrees to everything, for the AMF and the SMF to ask.
  NodeId use_policy();
  /// Has the first P-GW also serve "ims".
  void add_ims_network();
  /// Lifts the limits that the testbed's UEs would meet, the run's among them.
  void make_room_for_crowd();
  /// Adds to the finished experiment, such as an invariant.
  void finally(std::function<void(Experiment&)> change) { changes_.push_back(std::move(change)); }

  // Steps. Every link takes 1 ms, so a UE and its AMF are 2 ms apart, and its SMF 3 ms.

  /// A search tries the command at every moment.
  void give(NodeId node, const Command& command, fsm::Duration after = {});
  /// One command for each UE, so far apart.
  void give_each(fsm::Duration spacing, fsm::Duration after, Orders order);
  /// The same as time passes, and then a wait of a second.
  void perform_each(fsm::Duration spacing, Orders order);
  void give_at_rest(NodeId node, const Command& command);
  /// Gives the command, and runs to quiescence.
  void perform(NodeId node, const Command& command);
  /// A search starts only after the last of these.
  void wait(fsm::Duration length);
  void let_pass(fsm::Duration length);
  void delay(NodeId from, NodeId to, fsm::Duration length);
  void silence(NodeId from, NodeId to) { set_copies(from, to, 0); }
  /// Silence for so long, and a wait until it is over.
  void silence_for(NodeId from, NodeId to, fsm::Duration length);
  void fail_link(NodeId one, NodeId other);

  // Each of these is a whole set-up. What follows it is shown, and judged.

  void start_camped();
  void start_registered();
  /// With session 1, which is active.
  void start_in_service();
  /// With session 1.
  void start_idle();
  /// In EPS, and connected, with the default bearer of session 1.
  void start_attached();
  /// Moves the end of the set-up to here.
  void start_here();

  void expect(Patterns in_order);
  void cross(const char* one, const char* other);
  void never(Patterns patterns);
  void count(const char* pattern, std::size_t times);
  void ends(const char* outcome) { expectation_.outcome = outcome; }

  // Commands that several scenarios give.

  ue::Camp cell(std::size_t index) const;
  ue::Camp eps_cell(std::size_t index) const;
  /// A session in the SMF's data network.
  ue::EstablishSession session(std::uint8_t id = 1) const;
  /// For the first session's address.
  upf::DownlinkData packet() const;
  /// Adds flow 2 and rule 2 to session 1, for calls to port 5060.
  smf::ModifySession add_voice_flow() const;
  /// The UE's request for the like.
  static ue::ModifySession ask_for_flow();
  /// Session 2.
  static ue::EstablishSession ims_session();
  /// A GBR bearer of QCI 1 for UDP, in the connection of bearer 5.
  smf::CreateBearer voice_bearer() const;
  /// Raises its guaranteed rate from 64 to 96 kbit/s.
  smf::ModifyBearer faster_voice_bearer(std::uint8_t ebi) const;

  fsm::LinkId link(NodeId one, NodeId other) const { return *bed.network.find_link(one, other); }

  Parsed<Experiment> finish(std::string_view name, const std::function<void(Testbed&)>& adjust) &&;

  ScenarioOptions options;
  Testbed bed;
  /// The first node of each role and the second gNB and eNB, or 0.
  NodeId ue{};
  NodeId gnb{};
  NodeId gnb2{};
  NodeId amf{};
  NodeId smf{};
  NodeId upf{};
  NodeId udm{};
  NodeId enb{};
  NodeId enb2{};
  NodeId mme{};
  NodeId sgw{};
  /// Between `gnb` and `amf`.
  fsm::LinkId n2{};
  Supi supi{};
  /// The sessions that must be active at rest, in every order. They are also the goal.
  SessionSet wanted{};
  /// Those of a search that is given no others.
  Faults faults{};

 private:
  using Step = std::function<void(Simulation& run, const Testbed& bed)>;

  void set_copies(NodeId from, NodeId to, unsigned copies);

  std::vector<Step> steps_;
  std::vector<std::function<void(Experiment&)>> changes_;
  Expectation expectation_;
};

struct Scripted {
  std::string_view name;
  std::string_view purpose;
  void (*write)(Script& s);
  bool is_baseline = false;
  bool is_crowd = false;
};

std::span<const Scripted> registration_scenarios();
std::span<const Scripted> service_scenarios();
std::span<const Scripted> session_scenarios();
std::span<const Scripted> handover_scenarios();
std::span<const Scripted> node_scenarios();
std::span<const Scripted> policy_scenarios();
std::span<const Scripted> registration_collisions();
std::span<const Scripted> deregistration_collisions();
std::span<const Scripted> service_collisions();
std::span<const Scripted> session_collisions();
std::span<const Scripted> eps_mobility_scenarios();
std::span<const Scripted> eps_bearer_scenarios();
std::span<const Scripted> eps_node_scenarios();
std::span<const Scripted> restart_scenarios();
std::span<const Scripted> multihoming_scenarios();
std::span<const Scripted> group_scenarios();
std::span<const Scripted> group_packet_scenarios();
std::span<const Scripted> shared_path_scenarios();
std::span<const Scripted> mapping_scenarios();
std::span<const Scripted> move_scenarios();
std::span<const Scripted> provisioning_scenarios();
std::span<const Scripted> nef_service_scenarios();
std::span<const Scripted> nef_selection_scenarios();
std::span<const Scripted> nef_relocation_scenarios();

/// The outcomes that most scenarios have.
namespace outcome {
inline constexpr const char* in_service = "registered, connected; AMF has it; {1} active at gNB";
inline constexpr const char* at_gnb1 = "registered, connected; AMF has it; {1} active at gNB1";
inline constexpr const char* at_gnb2 = "registered, connected; AMF has it; {1} active at gNB2";
inline constexpr const char* connected = "registered, connected; AMF has it; no sessions";
inline constexpr const char* signalling = "registered, connected; AMF has it; {1} inactive";
inline constexpr const char* idle = "registered, idle; AMF has it; {1} inactive";
inline constexpr const char* gone = "deregistered, idle; no AMF has it; no sessions";
/// It is waiting for a timer, or for another cell.
inline constexpr const char* held_off = "attempting, idle; no AMF has it; no sessions";
}  // namespace outcome

}  // namespace n1n2::sim::detail
