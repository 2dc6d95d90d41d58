// Decodes a capture's messages in order, ties each to its UE and nodes, and opens its NAS.
//
// A Message borrows from the follower and from the Pdu, and lasts until the next call. Memory is
// bounded by the options, whatever the length of the capture.
//
//   auto follower = Follower::create({.keys = keys});
//   if (!follower) return report(follower.error());
//   const Message& message = follower->follow(*pdu);
//   if (message.value) std::cout << reflect::to_summary(reflect::ref(message.value)) << '\n';
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/analysis/faults.h>
#include <n1n2/analysis/identity.h>
#include <n1n2/analysis/keys.h>
#include <n1n2/capture/pdu.h>
#include <n1n2/core/codec.h>

namespace n1n2::analysis {

/// An index into `Follower::nodes()`.
using NodeId = std::uint32_t;

enum class Role : std::uint8_t { unknown, ue, gnb, enb, amf, mme, sgw, pgw, smf, upf };
std::string_view to_string(Role role);  ///< "gNB"

/// One end of one protocol. A later message may tell its role.
struct Node {
  Role role{};
  TransportAddress address{};
  /// What it calls itself in NG Setup or S1 Setup: the peer's text, unchecked.
  std::string name{};
};

/// What is known of a message's NAS. If it has several, this is the last that applies.
enum class Protection : std::uint8_t {
  none,        ///< There is no NAS, or it is plain.
  verified,    ///< Its MAC is right, and it is deciphered if need be.
  unverified,  ///< It could be read, but there are no keys to check it with.
  ciphered,    ///< It, or a container in it, stays bytes.
  bad_mac,     ///< It stays bytes, unless it is under null ciphering.
};
std::string_view to_string(Protection protection);

/// For a message that was decoded without a follower: whether its ciphered NAS has stayed bytes.
bool holds_ciphered_nas(AnyValue message);

struct Message {
  /// With every container opened. None if it does not decode, and `status` then says why.
  AnyValue value{};
  Status status{};
  List<Finding> findings{};
  UeId ue{};
  NodeId from{};
  NodeId to{};
  /// False where the capture has no addresses and either end may send this message.
  bool has_direction = true;
  Protection protection{};
};

/// Of a PDU session, or in EPS of a bearer.
enum class SessionState : std::uint8_t {
  requested,
  activating,  ///< A radio node has been asked for it, and downlink data does not get there yet.
  active,
  interrupted,  ///< A radio node has it, but downlink data no longer goes there.
  inactive,
  released,
  rejected,
};
std::string_view to_string(SessionState state);

struct SessionChange {
  std::uint64_t frame{};
  UeId ue{};
  security::System system{};
  std::uint8_t id{};
  SessionState state{};
  Opt<NodeId> radio_node{};
};

struct FollowOptions {
  Keys keys{};
  /// Reads all NAS that is marked ciphered as plain.
  bool null_ciphering = false;
  bool plmn_in_nas_order = false;
  /// For EPS NAS that is not inside S1AP.
  NasDirection nas_direction = NasDirection::unknown;
  /// At least this many of the UEs that were last heard from are remembered, and at most twice
  /// as many. Links and open requests are limited likewise.
  std::size_t max_ues = 8'192;
  /// How many MACs may be spent in all on finding COUNTs that are not the next. One search takes
  /// up to 65,536 for each key and algorithm.
  std::uint64_t max_count_trials = std::uint64_t{1} << 21;
  /// What has not come after so long is taken to be missing.
  capture::Time patience = std::chrono::seconds(5);

  // Each is called from within `follow` or `finish`, and may be empty.

  /// The checks run only if there is one. A fault may come long after its frames.
  FaultHandler on_fault{};
  IdentityHandler on_identity{};
  MergeHandler on_merge{};
  std::function<void(const SessionChange& change)> on_session{};
  /// Warnings that the keys do not fit.
  capture::ProblemHandler on_problem{};
};

namespace detail {
class Scene;
}

class Follower {
 public:
  /// Past this many, further nodes of a role are taken for one.
  static constexpr std::size_t max_nodes = 65'536;

  /// Fails for a subscriber with a K but neither OPc nor OP, or without cryptography.
  static Result<Follower> create(FollowOptions options = {});

  Follower(Follower&&) noexcept;
  Follower& operator=(Follower&&) noexcept;
  ~Follower();

  const Message& follow(const capture::Pdu& pdu);
  /// Judges what is still open. Call it once, at the end of the capture.
  void finish();

  std::span<const Node> nodes() const;
  /// Complete after `finish`, if the checks run.
  std::vector<Doubt> doubts() const;

 private:
  explicit Follower(std::unique_ptr<detail::Scene> scene);

  std::unique_ptr<detail::Scene> scene_;
};

}  // namespace n1n2::analysis
