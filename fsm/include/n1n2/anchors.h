// Gives an SMF's sessions Router Advertisements, and more than one anchor: behind a branching
// point, each with a prefix of its own, or behind an uplink classifier (TS 23.501 §5.6.4).
//
// The SMF owns the feature, which copies its configuration. What a query returns borrows nothing.
// Only the thread that uses the SMF may query it.
//
//   anchors::Config config;
//   (void)config.networks.push_back({.dnn = *Dnn::parse("ims")});
//   if (const Status attached = anchors::attach(smf, config); !attached) return report(attached);
//   smf.handle(now, anchors::AddAnchor{.supi = supi, .pdu_session_id = 1, .upf = edge}, outbox);
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include <n1n2/anchors/records.h>
#include <n1n2/smf.h>

namespace n1n2::anchors {

/// Of one session.
inline constexpr std::size_t max_anchors = 4;
inline constexpr std::size_t max_classifier_filters = 15;
/// Advertisements and hints that wait for one UE.
inline constexpr std::size_t max_notices = 16;

/// Names the first setting that cannot work.
Status check(const Config& config);

/// Before the SMF's first input. Fails if `check` does, or if the settings do not suit the SMF's.
Status attach(smf::Smf& smf, const Config& config);

struct AnchorView {
  fsm::LinkId upf{};
  /// Of 64 bits. None in a session without IPv6, and for an anchor that a classifier selects.
  Opt<Ipv6Address> prefix{};
  bool classified{};
  /// Its prefix is about to expire.
  bool retiring{};
};

struct SessionView {
  /// The oldest comes first. One that is being added or removed is among them.
  std::vector<AnchorView> anchors{};
  Opt<fsm::LinkId> intermediate_upf{};
  /// Or the classifier.
  Opt<fsm::LinkId> branching_point{};
  /// Each that has a PFCP session for it. The first faces the gNB.
  std::vector<fsm::LinkId> upfs{};
  /// A change of its UPFs is under way.
  bool changing{};
  /// The UE has yet to be told something. An idle one hears of a new prefix when it next connects.
  bool telling{};
};

/// None unless the session is established, and is in one of the feature's networks.
Opt<SessionView> session(const smf::Smf& smf, const Supi& supi, std::uint8_t pdu_session_id);

/// What the feature holds, with all that is being set up or released.
struct Counts {
  std::size_t sessions{};
  std::size_t anchors{};
  /// At all the UPFs together.
  std::size_t pfcp_sessions{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

/// It takes time in the number of sessions.
Counts counts(const smf::Smf& smf);

/// What the choice of a P-CSCF for an added prefix depends on.
struct Circumstances {
  /// The UE has been given one in this session.
  bool supplied{};
  bool known{};
  bool reaches_ims{};
};

/// Whether the UE is sent one, and so whether a directive has it register the new address.
bool offers_p_cscf(const HintPolicy& policy, const Circumstances& circumstances);

}  // namespace n1n2::anchors
