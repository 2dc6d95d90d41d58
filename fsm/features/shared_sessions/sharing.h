// What the procedures of shared sessions have in common.
//
// A member is an ordinary session of the SMF, whose PFCP requests never go out as they are: the
// shared session carries them out one at a time, and gives the member a response of its own making.
// The SMF's hooks only note what is wanted. All else happens in a group's turn, once the SMF is
// done with an input, so that none of its procedures is entered twice.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include <n1n2/groups/detail/sharing_contexts.h>
#include <n1n2/shared_sessions.h>

#include "extension.h"

namespace n1n2::groups::sharing {

using services::SmContextRef;
using services::UpCnxState;
using smf::detail::Session;
using smf::detail::SessionStep;
using smf::detail::UpfSilent;

/// Of one group.
inline constexpr std::size_t max_offers = 16;
inline constexpr std::size_t max_candidates = 4 * max_members;
/// NGAP's, in bits a second.
inline constexpr std::uint64_t max_bit_rate = 4'000'000'000'000;
/// Of a member's only flow.
inline constexpr std::uint8_t shared_qfi = 1;

// A token is one of these tags, a context's number and the number of its call.
inline constexpr fsm::Token group_tag = 0xc5;
inline constexpr fsm::Token shared_tag = 0xc6;
constexpr fsm::Token make_token(fsm::Token tag, std::uint32_t context, std::uint32_t call) {
  return tag << 56 | fsm::Token{context} << 24 | (call & 0xffffff);
}
constexpr std::uint32_t context_in(fsm::Token token) {
  return static_cast<std::uint32_t>(token >> 24);
}

constexpr bool is_rate(const services::Ambr& rates) {
  return std::min(rates.uplink, rates.downlink) != 0 &&
         std::max(rates.uplink, rates.downlink) <= max_bit_rate;
}

template <class Range, class T>
bool has(const Range& range, const T& value) {
  return std::ranges::find(range, value) != std::ranges::end(range);
}

template <class T>
void remove_from(Pool& pool, Pooled<T>& list, T value) {
  const std::span<T> all = pool.get(list);
  const auto found = std::ranges::find(all, value);
  if (found != all.end()) pool.erase(list, static_cast<std::size_t>(found - all.begin()));
}

struct Records : fsm::Tables<SharingNode, SharingGroup, SharedSession, SharingSession, SwitchPart,
                             GroupSwitch> {
  Status load(reflect::Ref record);

  SharingGroup* group(const GroupId& name) const {
    SharingGroup* found = table<SharingGroup>().find(by_name.get(key_of(name)));
    return found != nullptr && found->name == name ? found : nullptr;
  }
  SharedSession* shared(SharedId id) const { return table<SharedSession>().find(id); }
  SharingSession* member(SmContextRef id) const { return table<SharingSession>().find(id); }

  fsm::Index<std::uint32_t> by_name;
  fsm::Index<SharedId> by_seid;
  /// The groups that are owed a turn. It is empty between inputs.
  std::vector<std::uint32_t> touched;
};

struct Scope {
  fsm::Step& step;
  smf::detail::Core& core;
  const SmfConfig& config;
  Records& records;

  Pool& pool() const { return records.pool; }
  SessionStep session(SmContextRef id) const { return {step, core, *core.sessions.find(id)}; }
  /// A copy, for a loop that may change the list.
  std::vector<SmContextRef> copy(Pooled<SmContextRef> list) const {
    const std::span<const SmContextRef> all = pool().get(list);
    return {all.begin(), all.end()};
  }
};

struct GroupStep : Scope {
  SharingGroup& group;

  void touch() const {
    if (records.touched.empty() || records.touched.back() != group.id)
      records.touched.push_back(group.id);
  }
};

struct SharedStep : GroupStep {
  SharedSession& shared;
  /// Of the trigger, if that is an AMF's reply.
  fsm::PeerId amf{};
};

struct MemberStep : GroupStep {
  SharingSession& member;
  /// What the SMF's session is given when the transition is over.
  AnyValue outcome{};

  SessionStep own() const { return session(member.id); }
  SharedStep shared() const { return {*this, *records.shared(member.shared_id)}; }
};

inline GroupStep group_step(const Scope& scope, std::uint32_t id) {
  return {scope, *scope.records.table<SharingGroup>().find(id)};
}

inline SharedState state_of(const SharedSession& shared) {
  return {shared.id,         shared.mode, shared.version,        shared.announced.group_ambr,
          shared.aggregates, shared.tags, shared.locates_in_band};
}

// These hold for N3 and N9 alike.
inline bool shares_uplink(const SharedSession& shared) {
  return shared.mode != TunnelMode::dedicated;
}
inline bool shares_downlink(const SharedSession& shared) {
  return shared.mode == TunnelMode::shared || shared.mode == TunnelMode::hop_on;
}

inline bool denies_session(pfcp::Cause cause) {
  return cause == pfcp::Cause::session_context_not_found ||
         cause == pfcp::Cause::no_established_pfcp_association;
}

template <class Request>
void send_to_upf(const SharedStep& scope, fsm::LinkId upf, const Request& request) {
  scope.core.pfcp.send_request(scope.step, {.link = upf}, scope.shared.seid, request);
}

extern const fsm::Procedure group_procedure;
extern const fsm::Procedure member_procedure;
extern const fsm::Procedure pfcp_procedure;
extern const fsm::Procedure n9_procedure;
extern const fsm::Procedure change_procedure;
extern const fsm::Procedure switch_procedure;

// group.cpp

/// Makes the context if there is none. Null if another group has its key.
SharingGroup* open_group(const Scope& scope, const GroupId& name, fsm::PeerId pcf);
/// Has the subscription for a service fetched, unless it is known. False if there is no room.
bool want_offer(const GroupStep& scope, const Service& service);
const Offer* offer_for(const GroupStep& scope, const Service& service);
bool is_eligible(const GroupStep& scope, const Service& service, const Supi& supi);
/// None if the group cannot have such a shared session, as far as is known.
Opt<Terms> terms_for(const GroupStep& scope, const Service& service, nas5gs::PduSessionType type);
void tell_group(GroupStep scope, AnyValue trigger);
void on_notice(const Scope& scope, const fsm::CallReceived& call, const GroupChanged& notice);
void on_notice(const Scope& scope, const fsm::CallReceived& call, const GroupPolicyChanged& notice);
/// Gives turns until no group is owed one.
void run_turns(const Scope& scope);

// member.cpp

Service service_of(const SessionStep& session);
/// Makes a new session a candidate for sharing, if it can be one.
void enrol(const Scope& scope, const SessionStep& session, const CreateMemberContext& call);
/// False if it is no member, before or after, or if no row takes the trigger.
bool tell_member(const Scope& scope, SmContextRef id, AnyValue trigger);
/// Whether the UPF that gives this answer to its removal has none of its rules.
bool is_removed(const SharingSession& member, const pfcp::SessionModificationResponse& response);
/// It begins when the SMF's signals are next run.
void release_member(const SessionStep& session, smf::ReleaseReason reason, nas5gs::SmCause cause);

// pfcp_session.cpp

bool takes_sharing(const Scope& scope, fsm::LinkId upf);
/// The one that takes members, or null.
SharedSession* find_shared(const GroupStep& scope, const Service& service,
                           nas5gs::PduSessionType type);
/// Null if the group has as many as it may.
SharedSession* create_shared(const GroupStep& scope, const Preparation& kind, const Terms& terms,
                             fsm::LinkId upf, bool prepared);
/// Releases its members.
void close_shared(const SharedStep& scope, ClosingReason reason);
void tell_shared(SharedStep scope, AnyValue trigger);
/// Frees it if it has been closed.
void give_turn(const SharedStep& scope);
void on_report(const SharedStep& scope, const fsm::detail::PfcpArrival& arrival,
               const pfcp::SessionReportRequest& request);

// n9.cpp

/// Puts the intermediate UPF of a new session's UPF before it, if it has one that is associated.
void insert_intermediate(const SharedStep& scope);
/// Notes the tunnels that it has allocated. False if one is lacking.
bool note_intermediate(const SharedStep& scope, List<pfcp::CreatedPdr> pdrs,
                       List<pfcp::CreatedTrafficEndpoint> endpoints);
/// Returns the trigger for the PFCP procedure, which is this one unless a row takes it, or none.
AnyValue tell_n9(const SharedStep& scope, AnyValue trigger);

// policy.cpp

/// Gives a new session its tunnel mode, and says what its tunnels do with packets.
void lay_out(SharedSession& shared, const Policy& policy);
bool has_layout(const SharedSession& shared, const Policy& policy);
services::Ambr rate_for(const SharedSession& shared, const Policy& policy);
/// Sets the group AMBR that is wanted.
void grant(const SharedStep& scope, services::Ambr rate);
/// False if such notices are left to the host.
bool note_qos_notice(const Scope& scope, SharingSession& member, bool fulfilled);
void follow_congestion(const SharedStep& scope);

// addresses.cpp

/// If the shared session has one address, a new member gets that and a flow label for its own.
void lend_address(const SharedStep& scope, SharingSession& member);
MemberTag tag_of(const smf::detail::Core& core, const SharingSession& member);
bool reports_addresses(const SharingGroup& group);
ReportAddresses report_of(const GroupStep& scope);

// rules.cpp

/// Of a UPF, on the way from the gNBs to the data network.
enum class Place : std::uint8_t { alone, intermediate, anchor };

inline constexpr std::uint8_t uplink_endpoint = 1;
/// On N9.
inline constexpr std::uint8_t downlink_endpoint = 2;

/// Without a member, only what all have in common.
pfcp::SessionEstablishmentRequest establishment_of(const SharedStep& scope, Place place,
                                                   const SharingSession* member);
pfcp::SessionModificationRequest addition_of(const SharedStep& scope, Place place,
                                             const SharingSession& member);
pfcp::SessionModificationRequest removal_of(const SharedStep& scope, Place place,
                                            const SharingSession& member);
/// Leads the uplink of all, or a member's own, from the intermediate UPF to the anchor.
pfcp::SessionModificationRequest uplink_change(const SharedStep& scope,
                                               const SharingSession* member);
/// For the members that are `asked`.
pfcp::SessionModificationRequest downlink_changes(const SharedStep& scope);
/// From `installed` to `announced`.
pfcp::SessionModificationRequest terms_change(const SharedStep& scope);
std::uint16_t uplink_pdr(const SharingSession& member);
inline std::uint16_t downlink_pdr(const SharingSession& member) {
  return static_cast<std::uint16_t>(uplink_pdr(member) + 1);
}

/// Of its downlink PDR at the UPF that faces the gNBs, if that has a filter.
Opt<std::uint32_t> filter_precedence(const SharedSession& shared, const SharingSession& member);
/// What a UPF has allocated for a PDR, or for a Traffic Endpoint.
Opt<fsm::TunnelEndpoint> tunnel_in(List<pfcp::CreatedPdr> created, std::uint16_t pdr);
Opt<fsm::TunnelEndpoint> endpoint_in(List<pfcp::CreatedTrafficEndpoint> created, std::uint8_t id);
/// As a UPF would say that it has allocated this for a member's uplink.
List<pfcp::CreatedPdr> created_uplink(const SharingSession& member,
                                      const fsm::TunnelEndpoint& tunnel, Arena& arena);

// modification.cpp

void tell_change(SharedStep scope, AnyValue trigger);
bool is_changing(const SharedSession& shared);
/// Gives a member's session the QoS of these terms.
void take_terms(const SessionStep& session, const Terms& terms);
/// A member's answer to the command of a shared session.
void take_ue_answer(const SessionStep& session, const Opt<nas5gs::SmCause>& cause);

// path_switch.cpp

void on_switch(const Scope& scope, const fsm::CallReceived& call, const SwitchGroupPaths& request);
/// True if the reply is kept for a group's.
bool gather(const Scope& scope, const fsm::SendReply& reply);
/// An AMF makes a UE's call by itself.
void note_lone_update(const Scope& scope, const fsm::CallReceived& call);
std::uint64_t id_of_call(fsm::PeerId amf, fsm::Token token);

// consistency.cpp

Status check_consistency(const Records& records, const smf::detail::Core& core);

}  // namespace n1n2::groups::sharing
