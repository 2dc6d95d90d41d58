// Groups of UEs: one context, one subscription and one policy for a fleet, and one message to
// change or move all of it. This is the part of the UE, the gNB, the AMF, the UPF, the UDM and the
// PCF.
//
// Each member still runs the role's own procedures, with its own identities and keys. The machine
// owns what `attach` adds, which must come before its first input. An AMF must not be sharded.
// Only the thread that uses a machine may query it.
//
//   const groups::AmfConfig config = {.gnbs = {.all = true}, .smfs = {.all = true}, .pcf = pcf};
//   if (Status attached = groups::attach(amf, config); !attached) return attached;
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include <n1n2/amf.h>
#include <n1n2/fsm/feature.h>
#include <n1n2/gnb.h>
#include <n1n2/groups/id.h>
#include <n1n2/groups/layouts.h>
#include <n1n2/groups/records.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

namespace n1n2::groups {

/// Each names the first wrong setting, and then leaves the machine as it was.
Status attach(ue::Ue& ue, const UeConfig& config);
Status attach(gnb::Gnb& gnb, const GnbConfig& config);
/// It then takes ExportGroup and ImportGroup.
Status attach(amf::Amf& amf, const AmfConfig& config);
Status attach(upf::Upf& upf, const UpfConfig& config);
/// It then takes DefineGroup and DeleteGroup.
Status attach(udm::Udm& udm, const Repeat& notices = {});
/// For the `add_feature` of a machine that is to answer as the groups' PCF. It takes
/// SetGroupPolicy.
std::unique_ptr<fsm::Feature> make_policy_store(const Repeat& notices = {});

struct SharedView {
  fsm::PeerId smf{};
  SharedState state{};
  /// Those that this node has in it.
  std::size_t members{};
  /// At a gNB, the downlink that they share.
  Opt<std::uint32_t> teid{};
};

/// What one node holds of a group.
struct GroupView {
  GroupId id{};
  std::size_t members{};
  std::vector<SharedView> sessions{};
};

/// What a UPF has forwarded for a member since it joined a shared session.
struct UsageView {
  GroupId group{};
  SharedId shared_id{};
  Supi supi{};
  std::uint64_t uplink_octets{};
  std::uint64_t downlink_octets{};
};

struct Counts {
  std::size_t groups{};
  std::size_t members{};
  /// Fetches, modifications and path switches that are under way.
  std::size_t transactions{};
  std::size_t pool_bytes{};

  friend bool operator==(const Counts&, const Counts&) = default;
};

// A machine without the feature has no groups.

/// Empty for a UE that is in none.
GroupId group_of(const ue::Ue& ue);
GroupId group_of(const amf::Amf& amf, const Supi& supi);
/// None unless the AMF serves the group.
Opt<AccessPolicy> policy_of(const amf::Amf& amf, const GroupId& group);
std::vector<GroupView> served(const amf::Amf& amf);
std::vector<GroupView> served(const gnb::Gnb& gnb);
std::vector<GroupView> defined(const udm::Udm& udm);
std::vector<UsageView> usage(const upf::Upf& upf);
Counts counts(const amf::Amf& amf);
Counts counts(const gnb::Gnb& gnb);

}  // namespace n1n2::groups
