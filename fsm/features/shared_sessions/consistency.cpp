// What holds between the records of shared sessions, and the SMF's, whenever no step runs.
#include <bitset>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using fsm::check_each;
using fsm::require;
using smf::detail::Core;

struct Checker {
  const Records& records;
  const Core& core;

  const SharingGroup* group(std::uint32_t id) const {
    return records.table<SharingGroup>().find(id);
  }

  bool offers(const SharingGroup& owner, const Service& service) const {
    return std::ranges::count(records.pool.get(owner.offers), service, &Offer::service) == 1;
  }

  Status operator()(const SharingGroup& one) const {
    const auto is_sound = [&](const Offer& offer) {
      return offer.service.data_network < core.config.data_networks.size() &&
             offer.eligible.size <= max_members &&
             std::ranges::is_sorted(records.pool.get(offer.eligible));
    };
    const auto is_candidate = [&](SmContextRef id) {
      const SharingSession* member = records.member(id);
      return member != nullptr && member->group == one.id && member->shared_id == 0;
    };
    const auto is_ours = [&](SharedId id) {
      return records.shared(id) != nullptr && records.shared(id)->group == one.id &&
             std::ranges::count(one.sessions, id) == 1;
    };
    const auto is_offered = [&](const Preparation& kind) { return offers(one, kind.service); };
    return require(
        "SharingGroup",
        {{one.id != 0 && is_group_id(one.name) && records.group(one.name) == &one,
          "its name is not valid, or is another's"},
         {(one.state != GroupState::idle) == one.timer.running, "its call and its timer disagree"},
         {one.offers.size <= max_offers && one.candidates.size <= max_candidates,
          "a list is past its limit"},
         {one.state != GroupState::fetching_subscription || one.fetched < one.offers.size,
          "it fetches what it does not offer"},
         {std::ranges::all_of(records.pool.get(one.offers), is_sound) &&
              std::ranges::all_of(one.preparations, is_offered),
          "an offer is not valid, or is lacking"},
         {std::ranges::all_of(records.pool.get(one.candidates), is_candidate) &&
              std::ranges::all_of(one.sessions, is_ours),
          "its members or its shared sessions are not there"}});
  }

  bool is_sound(const SharedSession& one, const AnchorLeg& anchor) const {
    using enum N9State;
    const auto asked = std::ranges::count_if(records.pool.get(one.members), [&](SmContextRef id) {
      return records.member(id) != nullptr && records.member(id)->asked;
    });
    if (anchor.upf == one.upf || !anchor.last_answer.response.empty()) return false;
    if (one.pfcp == PfcpState::deleting && !one.up_seid) return anchor.state >= deleting_anchor;
    if (anchor.state >= deleting_anchor) return one.pfcp == PfcpState::deleting;
    if (anchor.state == idle)
      return one.closing || one.pfcp < PfcpState::open || (anchor.linked && anchor.up_seid);
    const bool needs_member = anchor.linked || !shares_uplink(one);
    return one.pfcp == PfcpState::modifying && anchor.n3 &&
           (anchor.state == updating_anchor || asked == 1 ||
            (!needs_member && (anchor.state == adding_at_anchor || anchor.state == linking)));
  }

  Status operator()(const SharedSession& one) const {
    using enum PfcpState;
    const SharingGroup* owner = group(one.group);
    const bool is_asking = one.pfcp != unopened && one.pfcp != open;
    std::bitset<max_members> slots;
    const auto is_member = [&](SmContextRef id) {
      const SharingSession* member = records.member(id);
      if (member == nullptr || member->shared_id != one.id || slots[member->slot]) return false;
      slots.set(member->slot);
      return (is_asking || !member->asked) &&
             (one.up_seid || member->state == MemberState::joining) &&
             (one.pfcp != deleting || (member->asked && member->state == MemberState::leaving));
    };
    return require(
        "SharedSession",
        {{one.id != 0 && owner != nullptr && has(owner->sessions, one.id) &&
              offers(*owner, one.service),
          "its group does not have it"},
         {one.seid >= fsm::slot_count && records.by_seid.get(one.seid) == one.id &&
              core.user_planes.find(one.seid) == nullptr,
          "its SEID is not its own"},
         {one.pfcp != closed &&
              ((one.pfcp >= open) == one.up_seid.has_value() ||
               (one.pfcp == deleting && one.anchor)) &&
              (!one.installs || one.pfcp == modifying) && (one.pfcp != deleting || one.closing),
          "its state and its PFCP session disagree"},
         {!one.anchor || is_sound(one, *one.anchor), "it and its anchor disagree"},
         {!one.prefix || one.shares_address, "it has an address that it does not share"},
         {one.last_answer.response.empty(), "it keeps the bytes of a response"},
         {(one.change == ChangeState::announcing) == one.timer.running &&
              one.timer.running == !one.amfs.empty(),
          "its calls and its timer disagree"},
         {std::ranges::all_of(records.pool.get(one.members), is_member),
          "a member is not there, has another's slot, or does not suit its state"}});
  }

  Status operator()(const SharingSession& one) const {
    using enum MemberState;
    const Session* session = core.sessions.find(one.id);
    const SharingGroup* owner = group(one.group);
    if (session == nullptr || !session->five_gs || session->eps || owner == nullptr)
      return require("SharingSession", {{false, "its session or its group is not there"}});
    const SharedSession* shared = records.shared(one.shared_id);
    const auto* plane = session->user_plane ? core.user_planes.find(*session->user_plane) : nullptr;
    const Service service = {session->data_network, core.pool.get(session->five_gs)->s_nssai};
    const bool is_bound = one.state >= joining;
    return require("SharingSession",
                   {{one.state != idle && is_bound == (one.shared_id != 0) &&
                         is_bound == (shared != nullptr) && is_bound == (plane != nullptr) &&
                         (is_bound || !session->releasing),
                     "its state, its shared session and its user plane disagree"},
                    {std::ranges::count(
                         records.pool.get(shared != nullptr ? shared->members : owner->candidates),
                         one.id) == 1,
                     "it is not among the members"},
                    {offers(*owner, service) && (shared == nullptr || shared->group == one.group),
                     "its group has no offer for it"},
                    {(one.flow_label != 0) == (shared != nullptr && shared->prefix),
                     "its flow label and its shared session's address disagree"},
                    {plane == nullptr || ((one.state != joined) == plane->requester.has_value() &&
                                          !session->qos.flows.empty()),
                     "its state and its session's request disagree"}});
  }

  Status operator()(const GroupSwitch& one) const {
    std::size_t unanswered = 0;
    const auto is_part = [&](std::uint64_t id) {
      const SwitchPart* part = records.table<SwitchPart>().find(id);
      if (part != nullptr && !part->answered) ++unanswered;
      return part != nullptr && part->whole == one.id && id == id_of_call(one.amf, part->token);
    };
    const bool has_parts = std::ranges::all_of(records.pool.get(one.parts), is_part);
    return require("GroupSwitch",
                   {{one.state == SwitchState::gathering && one.parts.size <= max_members &&
                         has_parts && unanswered != 0 && unanswered == one.unanswered,
                     "it and its parts disagree"}});
  }

  Status operator()(const SwitchPart& one) const {
    const GroupSwitch* whole = records.table<GroupSwitch>().find(one.whole);
    return require("SwitchPart", {{whole != nullptr && has(records.pool.get(whole->parts), one.id),
                                   "its path switch is not there"}});
  }

  template <class... Context>
  Status all() const {
    Status sound;
    (void)((sound = check_each(records.table<Context>(), *this)) && ...);
    return sound;
  }
};

}  // namespace

Status check_consistency(const Records& records, const Core& core) {
  return Checker{records, core}
      .all<SharingGroup, SharedSession, SharingSession, GroupSwitch, SwitchPart>();
}

}  // namespace n1n2::groups::sharing
