// The SMF's part in groups of UEs: one subscription, one policy and one PFCP session for all the
// members that ask for the same data network.
//
// Each member keeps its own SM context, and goes idle, moves and leaves by the SMF's ordinary
// procedures. The SMF owns what `attach` adds, which must come before its first input.
// Only the thread that uses the SMF may query it.
//
//   if (Status attached = groups::attach(smf, {.all_upfs = true}); !attached) return attached;
//   for (const groups::SharedSessionView& shared : groups::shared_sessions(smf)) show(shared);
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include <n1n2/groups/id.h>
#include <n1n2/groups/smf_records.h>
#include <n1n2/smf.h>

namespace n1n2::groups {

using n1n2::shared_sessions::ChangeSharedSession;
using n1n2::shared_sessions::ClosingReason;
using n1n2::shared_sessions::IntermediateUpf;
using n1n2::shared_sessions::PrepareSharedSession;
using n1n2::shared_sessions::ReleaseSharedSession;
using n1n2::shared_sessions::SharedSessionClosed;
using n1n2::shared_sessions::SharedSessionEnforced;
using n1n2::shared_sessions::SharedSessionOpened;
using n1n2::shared_sessions::SmfConfig;

/// Names the first wrong setting, and then leaves the SMF as it was. It must not be sharded.
Status attach(smf::Smf& smf, const SmfConfig& config);

struct SharingMember {
  Supi supi{};
  std::uint8_t pdu_session_id{};
  MemberTag tag{};
  /// Of its downlink PDR at the UPF that faces the gNBs, if that finds its packets by a filter.
  Opt<std::uint32_t> precedence{};

  friend bool operator==(const SharingMember&, const SharingMember&) = default;
};

/// The UPF that faces the data network, behind an intermediate one.
struct AnchorView {
  fsm::LinkId upf{};
  Opt<std::uint64_t> up_seid{};
  /// The ends of N9, if all members have the same.
  Opt<fsm::TunnelEndpoint> uplink{};
  Opt<fsm::TunnelEndpoint> downlink{};
};

struct SharedSessionView {
  GroupId group{};
  /// As the AMFs have been told it, or are being told.
  SharedState state{};
  bool gated{};
  bool prepared{};
  /// With those that are joining or leaving.
  std::vector<SharingMember> members{};
  /// The one that faces the gNBs.
  fsm::LinkId upf{};
  /// None until the UPF has it.
  Opt<std::uint64_t> up_seid{};
  /// None in the dedicated mode.
  Opt<fsm::TunnelEndpoint> uplink{};
  /// A PFCP request or a modification is under way.
  bool busy{};
  Opt<AnchorView> anchor{};
};

struct SharingCounts {
  std::size_t groups{};
  std::size_t shared_sessions{};
  std::size_t members{};
  /// Group path switches that are yet to be answered.
  std::size_t switches{};
  /// All that the SMF has at its UPFs, shared or not, but for those of added anchors.
  std::size_t pfcp_sessions{};
  std::size_t pool_bytes{};

  friend bool operator==(const SharingCounts&, const SharingCounts&) = default;
};

/// By shared ID. An SMF without the feature has none.
std::vector<SharedSessionView> shared_sessions(const smf::Smf& smf);
/// None unless that session is in a shared one.
Opt<SharingMember> sharing_member(const smf::Smf& smf, const Supi& supi,
                                  std::uint8_t pdu_session_id);
SharingCounts counts(const smf::Smf& smf);

}  // namespace n1n2::groups
