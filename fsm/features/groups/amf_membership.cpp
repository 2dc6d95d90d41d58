// A group's context at the AMF: its subscription and its policy are fetched when they are missing
// or have changed, and members' registrations wait for that.
#include "amf.h"

namespace n1n2::groups::detail {
namespace {

using enum FetchState;

struct GroupStep {
  fsm::Step& step;
  AmfGroups& feature;
  ServedGroup& self;
};

FetchState refresh(GroupStep& s, const Outdated& /*signal*/);
FetchState take_subscription(GroupStep& s, const GroupSubscription& subscription);
FetchState take_policy(GroupStep& s, const GroupPolicy& policy);
FetchState take_problem(GroupStep& s, const services::Problem& problem);
FetchState call_again(GroupStep& s, const Expiry& /*signal*/);

constexpr fsm::States any = {settled, fetching_subscription, fetching_policy};

constexpr fsm::Row rows[] = {
    fsm::row<refresh>({settled}, any),
    fsm::row<take_subscription>({fetching_subscription}, any),
    fsm::row<take_policy>({fetching_policy}, {settled, fetching_subscription}),
    fsm::row<take_problem>({fetching_subscription, fetching_policy}, any),
    fsm::row<call_again>({fetching_subscription, fetching_policy}, any),
};

FetchState call(GroupStep& s, FetchState state) {
  const GroupId& name = s.self.profile.name;
  if (state == fetching_subscription) {
    s.step.call(s.feature.amf().config.udm, s.self.id, GetGroupSubscription{.group = name});
  } else {
    s.step.call(s.feature.pcf_of(s.self), s.self.id, GetGroupPolicy{name});
  }
  s.self.guard.restart(s.step.now, s.feature.config.repeat.timeout);
  return state;
}

/// Those who have waited go on with what there is.
FetchState settle(GroupStep& s) {
  s.self.guard.stop();
  Pool& pool = s.feature.pool();
  const List<Applicant> applicants = s.step.arena.list<Applicant>(pool.get(s.self.applicants));
  pool.free(s.self.applicants);
  for (const Applicant& applicant : applicants) s.feature.admit(s.step, &s.self, applicant);
  return settled;
}

FetchState refresh(GroupStep& s, const Outdated& /*signal*/) {
  s.self.guard.stop();
  if (s.self.profile.version < s.self.wanted_version) return call(s, fetching_subscription);
  if (!s.self.policy_version && s.feature.pcf_of(s.self) != 0) return call(s, fetching_policy);
  return settle(s);
}

FetchState take_subscription(GroupStep& s, const GroupSubscription& subscription) {
  if (subscription.group.id != s.self.profile.name || !is_usable(subscription)) {
    s.step.discard({}, "the group's subscription cannot be used");
    return settle(s);
  }
  // The answer to an earlier call. That of this one is still to come.
  if (subscription.version < s.self.wanted_version) return fetching_subscription;
  s.feature.note_subscription(s.step, s.self, subscription);
  return refresh(s, {});
}

AccessPolicy part_for_amf(const GroupPolicy& policy) {
  return {policy.version, policy.ue_ambr, policy.mobility, policy.charging};
}

FetchState take_policy(GroupStep& s, const GroupPolicy& policy) {
  s.feature.note_policy(s.step, s.self, part_for_amf(policy));
  return refresh(s, {});
}

FetchState take_problem(GroupStep& s, const services::Problem& problem) {
  if (is_passing(problem)) return s.self.state;
  // The PCF has no policy for it.
  if (s.self.state == fetching_policy) return take_policy(s, {});
  s.feature.replace_roster(s.step, s.self, {});
  return settle(s);
}

FetchState call_again(GroupStep& s, const Expiry& /*signal*/) {
  if (s.self.guard.expiries <= s.feature.config.repeat.retries) return call(s, s.self.state);
  const bool has_changed_meanwhile =
      s.self.state == fetching_policy && s.self.profile.version < s.self.wanted_version;
  return has_changed_meanwhile ? refresh(s, {}) : settle(s);
}

/// Null unless a UE awaits this answer from the UDM.
const core::Ue* awaiting(const core::Node& amf, fsm::Token token) {
  const core::Ue* ue = amf.ues.find(core::ue_of(token));
  return ue != nullptr && ue->subscribing && amf.pool.get(ue->subscribing)->token == token
             ? ue
             : nullptr;
}

}  // namespace

constexpr fsm::Procedure group_fetch =
    fsm::procedure<FetchState>("A group's subscription and policy", "private", rows);

bool is_usable(const GroupSubscription& subscription) {
  constexpr std::size_t max_slices = 64;
  const Group& given = subscription.group;
  const auto* access = subscription.access.get();
  return is_group_id(given.id) && given.members.size() <= max_members &&
         is_application_id(given.application) &&
         (access == nullptr ||
          access->default_single_nssais.size() + access->single_nssais.size() <= max_slices);
}

void doubt(ServedGroup& served) {
  served.wanted_version = std::max({served.wanted_version, served.profile.version, 1U});
  served.profile.version = 0;
  served.policy_version = {};
}

void AmfGroups::note_subscription(fsm::Step& step, ServedGroup& served,
                                  const GroupSubscription& given) {
  const Group& defined = given.group;
  const Profile before = std::exchange(
      served.profile, {defined.id, given.version, defined.device_class, defined.application,
                       defined.s_nssai, defined.dnn, defined.smf, defined.pcf, defined.nef});
  if (defined.pcf != before.pcf) served.policy_version = {};
  const services::AccessAndMobilityData access =
      given.access ? *given.access : services::AccessAndMobilityData();
  served.data_tag = given.access ? given.data_tag : 0;
  served.ue_ambr = access.subscribed_ue_ambr;
  served.default_dnn = access.default_dnn;
  pool().assign(served.default_slices, access.default_single_nssais);
  pool().assign(served.other_slices, access.single_nssais);
  if (defined.device_class != before.device_class || defined.application != before.application)
    tell_gnbs(step, served);
  replace_roster(step, served, defined.members);
}

void AmfGroups::replace_roster(fsm::Step& step, ServedGroup& served, List<Supi> members) {
  std::vector<MemberKey> keys;
  for (const Supi& supi : members) keys.push_back(fsm::key_of(supi));
  std::ranges::sort(keys);
  keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
  for (const MemberKey key : pool().get(served.roster)) {
    const ServedMember* known = member(key);
    if (known != nullptr && known->group == served.id && !std::ranges::binary_search(keys, key))
      leave(step, key);
  }
  pool().assign(served.roster, keys);
  for (const MemberKey key : keys) {
    core::Ue* ue = amf().by_supi.get(key);
    if (ue == nullptr || !ue->registered || ue->emergency) continue;
    join(step, served, key);
    follow_policy(step, *ue);
  }
}

core::Ue* AmfGroups::present(const ServedGroup& served, MemberKey key) const {
  const ServedMember* known = member(key);
  return known != nullptr && known->group == served.id ? amf().by_supi.get(key) : nullptr;
}

std::vector<core::Ue*> AmfGroups::present_of(const ServedGroup& served) const {
  std::vector<core::Ue*> ues;
  for (const MemberKey key : pool().get(served.roster)) {
    if (core::Ue* ue = present(served, key)) ues.push_back(ue);
  }
  return ues;
}

fsm::PeerId AmfGroups::pcf_of(const ServedGroup& served) const {
  return served.profile.pcf != 0 ? served.profile.pcf : config.pcf;
}

void AmfGroups::drive(fsm::Step& step, ServedGroup& served, AnyValue trigger) {
  GroupStep scope = {step, *this, served};
  fsm::dispatch(group_fetch, served.state, scope, trigger);
  state().table<ServedGroup>().schedule(
      served, served.guard.running ? served.guard.deadline : Opt<fsm::Time>());
  free_if_unused(step, served.id);
}

void AmfGroups::free_if_unused(fsm::Step& step, std::uint64_t id) {
  const ServedGroup* served = group(id);
  if (served == nullptr || served->present != 0 || served->state != settled) return;
  if (served->policy_version)
    step.call(pcf_of(*served), feature_bit, EndGroupPolicy{served->profile.name});
  if (served->announced) step.emit(GroupLeft{served->profile.name});
  state().table<ServedGroup>().erase(id);
}

void AmfGroups::take_membership(fsm::Step& step, const fsm::ReplyReceived& reply,
                                const Membership& answer) {
  const core::Ue* ue = awaiting(amf(), reply.token);
  if (ue == nullptr) return;
  const Applicant applicant = {fsm::key_of(ue->supi), reply.token, answer.data_tag};
  if (!is_group_id(answer.group) || answer.version == 0) return admit(step, nullptr, applicant);
  ServedGroup& served = state().table<ServedGroup>().create(id_of(answer.group));
  served.profile.name = answer.group;
  served.wanted_version = std::max(served.wanted_version, answer.version);
  erase_where(pool(), served.applicants,
              [&](const Applicant& each) { return each.member == applicant.member; });
  if (served.applicants.size >= max_members) return admit(step, nullptr, applicant);
  pool().push_back(served.applicants, applicant);
  std::ranges::sort(pool().get(served.applicants), {}, &Applicant::member);
  drive(step, served, fsm::trigger(Outdated{}));
}

void AmfGroups::admit(fsm::Step& step, ServedGroup* served, const Applicant& applicant) {
  const core::Ue* ue = awaiting(amf(), applicant.token);
  if (ue == nullptr) return;
  const Supi supi = ue->supi;
  const bool belongs =
      served != nullptr && std::ranges::binary_search(pool().get(served->roster), applicant.member);
  if (belongs) {
    join(step, *served, applicant.member);
  } else if (const ServedMember* former = member(applicant.member)) {
    const std::uint64_t left = former->group;
    leave(step, applicant.member);
    if (served == nullptr || left != served->id) free_if_unused(step, left);
  }
  const fsm::PeerId udm = amf().config.udm;
  Opt<fsm::Token> fetch = applicant.token;
  if (ue->subscription == core::SubscriptionState::registering) {
    fetch = {};
    notes_.fetch = &fetch;
    const services::NoContent registered;
    tell_role(step, fsm::ReplyReceived{udm, applicant.token, registered});
    notes_.fetch = nullptr;
  }
  if (!fetch) return;
  if (belongs && served->data_tag != 0 && served->data_tag == applicant.data_tag) {
    return give_data(step, *fetch,
                     {served->ue_ambr, pool().get(served->default_slices),
                      pool().get(served->other_slices), served->default_dnn});
  }
  const services::GetAccessAndMobilityData own = {supi};
  step.emit(fsm::SendCall{udm, *fetch, own});
}

void AmfGroups::give_data(fsm::Step& step, fsm::Token token, services::AccessAndMobilityData data) {
  const core::Ue* ue = awaiting(amf(), token);
  if (ServedMember* known = ue != nullptr ? member(fsm::key_of(ue->supi)) : nullptr)
    data.subscribed_ue_ambr = apply_policy(*known, data.subscribed_ue_ambr);
  tell_role(step, fsm::ReplyReceived{amf().config.udm, token, data});
}

void AmfGroups::join(fsm::Step& step, ServedGroup& served, MemberKey key) {
  if (const ServedMember* known = member(key)) {
    const std::uint64_t left = known->group;
    if (left == served.id) return;
    leave(step, key);
    free_if_unused(step, left);
  }
  state().table<ServedMember>().create(key).group = served.id;
  ++served.present;
  if (!std::exchange(served.announced, true))
    step.emit(GroupServed{served.profile.name, served.profile.nef});
}

void AmfGroups::leave(fsm::Step& step, MemberKey key) {
  ServedGroup& served = *group(member(key)->group);
  const bool had_sessions = !member(key)->parts.empty();
  Opt<services::Ambr> subscribed;
  if (const services::Ambr* own = pool().get(member(key)->subscribed_ambr)) subscribed = *own;
  state().table<ServedMember>().erase(key);
  --served.present;
  if (had_sessions) prune_sessions(served);
  core::Ue* ue = amf().by_supi.get(key);
  if (subscribed && ue != nullptr && ue->registered) set_ambr(step, *ue, *subscribed);
}

void AmfGroups::take_news(fsm::Step& step, const fsm::CallReceived& call,
                          const GroupChanged& news) {
  ServedGroup* served = group(news.group);
  if (served == nullptr || call.peer != amf().config.udm)
    return step.reply(call.peer, call.token, not_found);
  step.reply(call.peer, call.token, services::NoContent{});
  // A deletion shows in the answer to the fetch, which no late notice can falsify.
  if (news.version <= std::max(served->wanted_version, served->profile.version)) return;
  served->wanted_version = news.version;
  drive(step, *served, fsm::trigger(Outdated{}));
}

void AmfGroups::take_news(fsm::Step& step, const fsm::CallReceived& call,
                          const GroupPolicyChanged& news) {
  ServedGroup* served = group(news.group);
  if (served == nullptr || call.peer != pcf_of(*served))
    return step.reply(call.peer, call.token, not_found);
  note_policy(step, *served, part_for_amf(news.policy));
  step.reply(call.peer, call.token, services::NoContent{});
}

}  // namespace n1n2::groups::detail
