// The feature's tables, and what its procedures share.
//
// A session's UPFs form a tree: the gNB, an intermediate UPF, a branch, and the anchors. The rules
// of each are a function of that tree and of the QoS. So a change, its undoing and a change of QoS
// are all one thing: each UPF in turn is sent the difference from what it has.
#pragma once

#include <span>

#include <n1n2/anchors.h>
#include <n1n2/anchors/detail/contexts.h>
#include <n1n2/fsm/feature.h>

#include "extension.h"

namespace n1n2::anchors::detail {

using smf::Qos;
using smf::detail::GnbReport;
using smf::detail::Leg;
using smf::detail::SessionStep;
using smf::detail::TimerExpired;
using smf::detail::Updated;
using smf::detail::UpfRules;
using smf::detail::UpfSilent;

/// The anchors, a branch, an intermediate UPF.
inline constexpr std::size_t max_stations = max_anchors + 2;

/// Ours, for the session's Router Solicitations. It ends in the session's slot, and is never 0.
inline std::uint32_t teid_of(const Anchoring& own) {
  return static_cast<std::uint32_t>(own.id) | std::uint32_t{1} << 31;
}

struct Records : fsm::Tables<PrefixCursor, Anchoring> {
  Status load(reflect::Ref record) {
    if (fsm::Contexts<Anchoring>::holds(record)) {
      const auto& own = *static_cast<const Anchoring*>(record.address());
      by_teid.set(teid_of(own), own.id);
    }
    return Tables::load(record);
  }

  /// If two sessions have one, it is the newer one's.
  fsm::Index<std::uint64_t> by_teid;
};

/// Null unless the data network is one of the feature's.
const Network* find_network(const Config& config, const Dnn& dnn);

struct AnchorStep : SessionStep {
  const Config& config;
  Records& records;
  Anchoring& own;

  Pool& pool() const { return records.pool; }
  std::span<Anchor> anchors() const { return pool().get(own.anchors); }
  const Network& settings() const { return *find_network(config, network().dnn); }
  /// Only while one is under way.
  Change& change() const { return *pool().get(own.changing); }
  Bytes copy(PooledBytes stored) const { return step.arena.copy(pool().get(stored)); }
};

extern const fsm::Procedure change_procedure;
extern const fsm::Procedure qos_procedure;
extern const fsm::Procedure advertising_procedure;
extern const fsm::Procedure hint_procedure;

// layout.cpp. What returns a pointer returns null if there is none.

Anchor* anchor_at(const AnchorStep& scope, fsm::LinkId upf);
/// Of the anchors that are in the path and work, the oldest that has this prefix.
Anchor* anchor_of(const AnchorStep& scope, const Opt<Ipv6Address>& prefix);
Anchor* oldest_anchor(const AnchorStep& scope);
Station* station_at(const AnchorStep& scope, fsm::LinkId upf);
Leg* leg_at(const AnchorStep& scope, fsm::LinkId upf);
bool is_on(const Path& path, fsm::LinkId upf);
bool is_in_use(const AnchorStep& scope, fsm::LinkId upf);
/// The next UPF towards the UE. None for the one that faces the gNB.
Opt<fsm::LinkId> parent_of(const Path& path, fsm::LinkId upf);
fsm::LinkId access_upf(const AnchorStep& scope);
/// Whether no update waits, and no gNB is being given the session.
bool is_quiet(const AnchorStep& scope);
/// Notes that a UPF no longer serves the session. False if the session cannot do without it.
bool do_without(const AnchorStep& scope, fsm::LinkId upf);

// rules.cpp

/// At the UPF that faces the gNB the downlink FAR is the SMF's own business, and here it buffers.
UpfRules rules_at(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos);
/// Takes the tunnels that a UPF has allocated for those rules. False if one is lacking.
bool note_tunnels(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos,
                  List<pfcp::CreatedPdr> created);
/// That FAR, as it is with this tunnel at the gNB.
pfcp::CreateFar access_far(const Opt<fsm::TunnelEndpoint>& gnb, Arena& arena);
/// Empty if they cannot be encoded.
Bytes encode_filters(List<nas5gs::PacketFilter> filters, Arena& arena);

// exchange.cpp

enum class Answer : std::uint8_t { accepted, refused, none };

/// Asks the next UPF whose rules are not the session's. False if there is none.
bool configure_next(const AnchorStep& scope, const Qos& qos);
/// Each notes what the UPF that was asked has now. `qos` is as it was for the request.
Answer note_answer(const AnchorStep& scope, const Qos& qos,
                   const pfcp::SessionEstablishmentResponse& response);
Answer note_answer(const AnchorStep& scope, const Qos& qos,
                   const pfcp::SessionModificationResponse& response);
Answer note_answer(const AnchorStep& scope, const Qos& qos, const UpfSilent& signal);
/// The same for the first request of a session, which is the SMF's own.
bool note_rules(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos,
                List<pfcp::CreatedPdr> created);
/// Forgets a UPF that has no session, or is given up.
void drop_station(const AnchorStep& scope, fsm::LinkId upf);

// plans.cpp. Each returns why it cannot be done, or else null and has begun it.

const char* obey(AnchorStep& scope, const AddAnchor& command);
const char* obey(AnchorStep& scope, const AddClassifiedAnchor& command);
const char* obey(AnchorStep& scope, const RemoveAnchor& command);
/// Begins a change that no command has asked for, if one is due.
void plan_own_change(AnchorStep& scope);
/// Ends a change that has been made, or undone.
void conclude(const AnchorStep& scope);

// hints.cpp

const char* obey(AnchorStep& scope, const SendHints& command);
bool has_private_carriers(const AnchorStep& scope);
/// A notice whose block has yet to be encoded.
struct Draft {
  Notice notice{};
  address_policy::Block block{};
};
/// Appends it to a queue, with its block if the UE has the carriers. Returns why not, or null.
const char* post(const AnchorStep& scope, Pooled<Notice>& queue, HintCarrier carrier,
                 const Draft& draft);
void pop(const AnchorStep& scope, Pooled<Notice>& queue);
/// Moves them to the ends of the session's queues.
void publish(const AnchorStep& scope, Notices& planned);
/// Leaves in the change all that the UE is to be told of the prefix that it adds.
const char* plan_notices(const AnchorStep& scope, const AddAnchor& command,
                         const Ipv6Address& prefix);
/// The first advertisement of a session.
void post_first_prefix(const AnchorStep& scope);
void add_accept_options(const AnchorStep& scope, List<nas5gs::DownlinkPcoItem>& items);
void add_command_options(const AnchorStep& scope, List<nas5gs::DownlinkPcoItem>& items);

// config.cpp

/// The defaults, for a UPF that the configuration does not list.
Site site_of(const Config& config, fsm::LinkId upf);
Status check_against(const Config& config, const smf::Config& smf);

// consistency.cpp

Status check_consistency(const Config& config, const Records& records,
                         const smf::detail::Core& core);

}  // namespace n1n2::anchors::detail
