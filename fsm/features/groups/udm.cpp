// The UDM's part: who is in which group, and one subscription for all of them.
#include <n1n2/reflect/text.h>

#include "digest.h"
#include "notices.h"

namespace n1n2::groups {
namespace detail {
namespace {

constexpr std::size_t max_groups = std::size_t{1} << 20;

struct Register : fsm::Tables<LatestVersion, DefinedGroup, GroupWatch> {
  Status load(reflect::Ref record) {
    const Status loaded = Tables::load(record);
    if (loaded && fsm::Contexts<DefinedGroup>::holds(record))
      index(*table<DefinedGroup>().find(static_cast<const DefinedGroup*>(record.address())->id));
    return loaded;
  }

  void index(DefinedGroup& group) {
    for (const Supi& supi : pool.get(group.members)) by_member.set(fsm::key_of(supi), &group);
  }
  void unindex(const DefinedGroup& group) {
    for (const Supi& supi : pool.get(group.members)) by_member.erase(fsm::key_of(supi));
  }
  DefinedGroup* find(const GroupId& name) const {
    DefinedGroup* group = table<DefinedGroup>().find(key_of(name));
    return group != nullptr && group->profile.name == name ? group : nullptr;
  }

  fsm::Index<DefinedGroup*> by_member;
};

/// Never 0, which stands for no data.
std::uint64_t tag_of(const services::AccessAndMobilityData* data) {
  return data != nullptr ? digest(to_text(*data)) | 1 : 0;
}

bool is_sound(const SessionQos& qos) {
  return qos.shared_id != 0 && is_rate(qos.session_ambr) && qos.arp_priority_level >= 1 &&
         qos.arp_priority_level <= 15;
}

class UdmGroups final : public fsm::FeatureOf<Register>, private Notifier {
 public:
  explicit UdmGroups(const Repeat& repeat) : repeat_(repeat) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    if (const auto* call = input.as<fsm::CallReceived>()) return answer(step, *call);
    if (const auto* command = input.as<DefineGroup>()) {
      if (const char* reason = objection(*command)) return step.refuse({}, input, reason), true;
      define(step, *command);
    } else if (const auto* deletion = input.as<DeleteGroup>()) {
      DefinedGroup* group = state().find(deletion->id);
      if (group == nullptr) return step.refuse({}, input, "there is no such group"), true;
      remove(step, *group);
    } else {
      return notices(step).take(input);
    }
    return true;
  }

  bool on_send(fsm::Step& step, const fsm::Output& output) override {
    const auto* reply = output.as<fsm::SendReply>();
    if (reply == nullptr || !asking_) return false;
    answer_ = clone(reply->response, step.arena).value_or({});
    return true;
  }

  std::span<const fsm::Procedure* const> procedures() const override {
    static constexpr const fsm::Procedure* all[] = {&notice};
    return all;
  }
  std::unique_ptr<Feature> make_like() const override {
    return std::make_unique<UdmGroups>(repeat_);
  }
  Status check() const override {
    return fsm::check_each(state().table<DefinedGroup>(), [&](const DefinedGroup& group) {
      const auto is_ours = [&](const Supi& supi) {
        return state().by_member.get(fsm::key_of(supi)) == &group;
      };
      return fsm::require(
          "DefinedGroup",
          {{is_group_id(group.profile.name) && group.id == key_of(group.profile.name),
            "its ID and its name disagree"},
           {group.members.size <= max_members, "it has too many members"},
           {std::ranges::all_of(state().pool.get(group.members), is_ours),
            "a member is in another group too"}});
    });
  }
  Status save_ue(const Supi& /*supi*/, const Visit& /*visit*/) const override { return {}; }

 private:
  Notices notices(fsm::Step& step) {
    return {step, *this, repeat_, state().pool, state().table<GroupWatch>()};
  }

  void send_notice(fsm::Step& step, const GroupWatch& watch) override {
    step.call(watch.peer, watch.id,
              GroupChanged{watch.group, watch.version, state().find(watch.group) == nullptr});
  }

  void unwatch(const GroupId& name, fsm::PeerId peer) override {
    if (DefinedGroup* group = state().find(name))
      erase_where(state().pool, group->watchers, [&](fsm::PeerId each) { return each == peer; });
  }

  const char* objection(const DefineGroup& command) const {
    const Group& group = command.group;
    if (!std::ranges::all_of(command.by_shared_id, is_sound))
      return "a session's QoS needs a shared ID, 1 bit/s to 4 Tbit/s and an ARP of 1 to 15";
    if (!is_group_id(group.id)) return "the group's ID has not the form of TS 29.571";
    if (!is_application_id(group.application))
      return "an application's ID has letters, digits and +-./:=";
    if (group.members.size() > max_members) return "a group has at most 256 members";
    const DefinedGroup* known = state().table<DefinedGroup>().find(key_of(group.id));
    if (known != nullptr && known->profile.name != group.id) return "another group has its key";
    if (known == nullptr && state().table<DefinedGroup>().size() >= max_groups)
      return "the UDM holds as many groups as it may";
    for (const Supi& supi : group.members) {
      if (supi.empty() || std::ranges::count(group.members, supi) > 1)
        return "each member needs a SUPI of its own";
      const DefinedGroup* other = state().by_member.get(fsm::key_of(supi));
      if (other != nullptr && other != known) return "a member is in another group";
    }
    return nullptr;
  }

  std::uint32_t next_version() { return ++state().table<LatestVersion>().create(0).version; }

  void define(fsm::Step& step, const DefineGroup& command) {
    const Group& given = command.group;
    DefinedGroup& group = state().table<DefinedGroup>().create(key_of(given.id));
    state().unindex(group);
    group.profile = {given.id,          next_version(), given.device_class,
                     given.application, given.s_nssai,  given.dnn,
                     given.smf,         given.pcf,      given.nef};
    group.by_shared_id = command.by_shared_id;
    state().pool.assign(group.members, given.members);
    state().index(group);
    notices(step).tell(given.id, group.profile.version, state().pool.get(group.watchers));
  }

  void remove(fsm::Step& step, const DefinedGroup& group) {
    const GroupId name = group.profile.name;
    const List<fsm::PeerId> watchers =
        step.arena.list<fsm::PeerId>(state().pool.get(group.watchers));
    state().unindex(group);
    state().table<DefinedGroup>().erase(group.id);
    notices(step).tell(name, next_version(), watchers);
  }

  /// What the role answers to a call. Nobody else sees that answer.
  template <class Request>
  fsm::Response ask(fsm::Step& step, const fsm::CallReceived& call, const Request& request) {
    answer_ = {};
    asking_ = true;
    const fsm::CallReceived inner = {call.peer, call.token, request};
    run_role(step, fsm::Input(inner));
    asking_ = false;
    return answer_;
  }

  bool answer(fsm::Step& step, const fsm::CallReceived& call) {
    if (const auto* member = call.request.as<RegisterMember>()) {
      const fsm::Response registered = ask(step, call, member->registration);
      if (const auto* problem = registered.as<services::Problem>())
        return step.reply(call.peer, call.token, *problem), true;
      give_membership(step, call, member->registration.supi);
    } else if (const auto* question = call.request.as<GetMembership>()) {
      give_membership(step, call, question->supi);
    } else if (const auto* fetch = call.request.as<GetGroupSubscription>()) {
      give_subscription(step, call, *fetch);
    } else {
      return false;
    }
    return true;
  }

  const services::AccessAndMobilityData* access_of(fsm::Step& step, const fsm::CallReceived& call,
                                                   const Supi& supi) {
    return ask(step, call, services::GetAccessAndMobilityData{supi})
        .as<services::AccessAndMobilityData>();
  }

  void give_membership(fsm::Step& step, const fsm::CallReceived& call, const Supi& supi) {
    Membership membership;
    if (const DefinedGroup* group = state().by_member.get(fsm::key_of(supi)))
      membership = {group->profile.name, group->profile.version,
                    tag_of(access_of(step, call, supi))};
    step.reply(call.peer, call.token, membership);
  }

  void give_subscription(fsm::Step& step, const fsm::CallReceived& call,
                         const GetGroupSubscription& fetch) {
    DefinedGroup* known = state().find(fetch.group);
    if (known == nullptr) return step.reply(call.peer, call.token, not_found);
    notices(step).watch(known->watchers, call.peer);
    const Profile& profile = known->profile;
    const List<Supi> members = state().pool.get(known->members);
    GroupSubscription answer = {
        .group = {profile.name, members, profile.device_class, profile.application, profile.s_nssai,
                  profile.dnn, profile.smf, profile.pcf, profile.nef},
        .version = profile.version,
        .by_shared_id = known->by_shared_id};
    for (const Supi& supi : members) {
      if (!answer.access) {
        if (const auto* access = access_of(step, call, supi)) answer.access = *access;
      }
      if (!fetch.s_nssai || !fetch.dnn) continue;
      const auto* data =
          ask(step, call, services::GetSessionManagementData{supi, *fetch.s_nssai, *fetch.dnn})
              .as<services::SessionManagementData>();
      if (data == nullptr) answer.denied.append(step.arena, supi);
      if (data != nullptr && !answer.sessions) answer.sessions = *data;
    }
    answer.data_tag = tag_of(answer.access.get());
    step.reply(call.peer, call.token, answer);
  }

  Repeat repeat_;
  // These two last for one `ask`.
  bool asking_ = false;
  fsm::Response answer_{};
};

}  // namespace
}  // namespace detail

Status attach(udm::Udm& udm, const Repeat& notices) {
  if (Status valid = detail::check(notices); !valid) return valid;
  udm.add_feature(std::make_unique<detail::UdmGroups>(notices));
  return {};
}

std::vector<GroupView> defined(const udm::Udm& udm) {
  const auto* feature = fsm::find_feature<detail::UdmGroups>(udm);
  if (feature == nullptr) return {};
  const auto& groups = feature->state().table<detail::DefinedGroup>();
  std::vector<GroupView> views;
  for (const std::uint64_t id : groups.ids())
    views.push_back({groups.find(id)->profile.name, groups.find(id)->members.size});
  return views;
}

}  // namespace n1n2::groups
