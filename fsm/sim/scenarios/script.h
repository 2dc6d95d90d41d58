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

  explicit Script(security::CipheringAlgorithm cipher) : cipher_(cipher) { use({}); }

  /// Replaces the network, which at first has one node of each role.
  void use(TestbedOptions options);
  /// Two gNBs, of which the second is outside the first's registration area.
  void use_two_areas();
  /// The same, with an AMF each. Unless they are peers, neither can fetch a context.
  void use_two_amfs(bool are_peers);
  /// Adds a policy node that agrees to everything, for the AMF and the SMF to ask.
  NodeId use_policy();

  // Steps. Every link takes 1 ms, so a UE and its AMF are 2 ms apart, and its SMF 3 ms.

  /// A search tries the command at every moment.
  void give(NodeId node, const Command& command, fsm::Duration after = {});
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
  /// Moves the end of the set-up to here.
  void start_here();

  void expect(Patterns in_order);
  void cross(const char* one, const char* other);
  void never(Patterns patterns);
  void ends(const char* outcome) { expectation_.outcome = outcome; }

  // Commands that several scenarios give.

  ue::Camp cell(std::size_t index) const;
  /// A session in the SMF's data network.
  ue::EstablishSession session(std::uint8_t id = 1) const;
  /// For the first session's address.
  upf::DownlinkData packet() const;
  /// Adds flow 2 and rule 2 to session 1, for calls to port 5060.
  smf::ModifySession add_voice_flow() const;
  /// The UE's request for the like.
  static ue::ModifySession ask_for_flow();

  absl::StatusOr<Experiment> finish(std::string_view name,
                                    const std::function<void(Testbed&)>& adjust) &&;

  Testbed bed;
  /// The first node of each role, and the second gNB if there is one.
  NodeId ue{};
  NodeId gnb{};
  NodeId gnb2{};
  NodeId amf{};
  NodeId smf{};
  NodeId upf{};
  NodeId udm{};
  /// Between `gnb` and `amf`.
  fsm::LinkId n2{};
  Supi supi{};
  /// The sessions that must be active at rest, in every order. They are also the goal.
  SessionSet wanted{};

 private:
  using Step = std::function<void(Simulation& run)>;

  void set_copies(NodeId from, NodeId to, unsigned copies);

  security::CipheringAlgorithm cipher_;
  std::vector<Step> steps_;
  Expectation expectation_;
};

struct Scripted {
  std::string_view name;
  std::string_view purpose;
  void (*write)(Script& s);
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
