// A group's policy at the AMF, and its way to the members that are registered and to their gNBs.
#include "amf.h"

namespace n1n2::groups::detail {
namespace {

/// Whether its gNB has the UE's context, or has been asked to set it up.
bool has_context(const core::Connection* connection) {
  return connection != nullptr && connection->state == core::ConnectionState::open &&
         connection->ran_context != core::RanContextState::none;
}

}  // namespace

AccessPolicy policy_of(const ServedGroup& served) {
  return {served.policy_version.value_or(served.mobility_version), served.policy_ue_ambr,
          served.mobility, served.charging};
}

void AmfGroups::note_policy(fsm::Step& step, ServedGroup& served, const AccessPolicy& policy) {
  if (served.policy_version && policy.version < *served.policy_version) return;
  served.policy_version = policy.version;
  if (!is_usable(policy)) return step.discard({}, "the group's policy cannot be used");
  served.charging = policy.charging;
  if (std::exchange(served.mobility, policy.mobility) != policy.mobility) {
    served.mobility_version = std::max(policy.version, served.mobility_version + 1);
    tell_gnbs(step, served);
  }
  if (std::exchange(served.policy_ue_ambr, policy.ue_ambr) == policy.ue_ambr) return;
  for (core::Ue* ue : present_of(served)) follow_policy(step, *ue);
}

services::Ambr AmfGroups::apply_policy(ServedMember& known, services::Ambr subscribed) {
  const Opt<services::Ambr>& decided = group(known.group)->policy_ue_ambr;
  if (decided) {
    pool().make(known.subscribed_ambr) = subscribed;
  } else {
    pool().free(known.subscribed_ambr);
  }
  return decided.value_or(subscribed);
}

void AmfGroups::follow_policy(fsm::Step& step, core::Ue& ue) {
  ServedMember& known = *member(fsm::key_of(ue.supi));
  const services::Ambr* own = pool().get(known.subscribed_ambr);
  set_ambr(step, ue, apply_policy(known, own != nullptr ? *own : ue.subscribed_ambr));
}

void AmfGroups::set_ambr(fsm::Step& step, core::Ue& ue, services::Ambr ambr) {
  if (std::exchange(ue.subscribed_ambr, ambr) == ambr || ue.emergency ||
      amf().config.delegated.registrations)
    return;
  ue.ambr = ambr;
  modify_context(step, ue);
}

// An idle UE's gNB is told with its next session. One that moves is told when it has arrived.
void AmfGroups::modify_context(fsm::Step& step, core::Ue& ue) {
  core::UeStep s(step, amf(), ue);
  if (!has_context(s.serving())) return;
  ServedMember* known = member(fsm::key_of(ue.supi));
  if (known != nullptr && known->unconfirmed != UINT8_MAX) ++known->unconfirmed;
  if (s.is_moving()) return;
  const ngap::UeAggregateMaximumBitRate ambr = core::ran_ambr(ue);
  core::send(s, *s.serving(),
             ngap::UeContextModificationRequest{.ue_aggregate_maximum_bit_rate = ambr});
}

bool AmfGroups::take_confirmation(AnyValue message) {
  const auto* response = message.as<ngap::UeContextModificationResponse>();
  if (response == nullptr) return false;
  const core::Ue* ue = amf().find_by_connection(response->amf_ue_ngap_id);
  ServedMember* known = ue != nullptr ? member(fsm::key_of(ue->supi)) : nullptr;
  if (known == nullptr || known->unconfirmed == 0) return false;
  --known->unconfirmed;
  return true;
}

void AmfGroups::repeat_unconfirmed(fsm::Step& step, ServedMember& known) {
  core::Ue* ue = amf().by_supi.get(known.id);
  if (std::exchange(known.unconfirmed, 0) != 0 && ue != nullptr) modify_context(step, *ue);
}

// One member's binding speaks for all at its gNB.
void AmfGroups::tell_gnbs(fsm::Step& step, const ServedGroup& served) {
  std::vector<fsm::LinkId> told;
  for (core::Ue* ue : present_of(served)) {
    const core::UeStep s(step, amf(), *ue);
    if (!has_context(s.serving()) || !includes(config.gnbs, s.serving()->link) ||
        std::ranges::count(told, s.serving()->link) != 0)
      continue;
    if (!s.is_moving()) told.push_back(s.serving()->link);
    modify_context(step, *ue);
  }
}

List<std::uint32_t> AmfGroups::members_to_name(const ServedMember& bound, fsm::LinkId link,
                                               Arena& arena) const {
  const ServedGroup& served = *group(bound.group);
  const auto is_there = [&](const core::Connection& each) {
    return each.link == link && has_context(&each);
  };
  List<std::uint32_t> tmsis;
  for (const MemberKey key : pool().get(served.roster)) {
    const core::Ue* ue = present(served, key);
    if (ue == nullptr) continue;
    if (key != bound.id && std::ranges::any_of(amf().pool.get(ue->connections), is_there))
      return {};
    if (ue->tmsi) tmsis.append(arena, *ue->tmsi);
  }
  return tmsis;
}

}  // namespace n1n2::groups::detail
