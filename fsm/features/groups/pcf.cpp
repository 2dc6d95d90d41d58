// The PCF's part: one policy for each group.
#include "notices.h"

namespace n1n2::groups {
namespace detail {
namespace {

constexpr std::size_t max_policies = std::size_t{1} << 20;

using Policies = fsm::Tables<DecidedPolicy, GroupWatch>;

GroupPolicy policy_of(const DecidedPolicy& kept) {
  return {kept.version,
          kept.group_ambr,
          kept.ue_ambr,
          kept.session_ambr,
          kept.intercepted,
          kept.charged_per_tunnel,
          kept.independently_mobile,
          kept.mobility,
          kept.charging,
          kept.sharing};
}

class PolicyStore final : public fsm::FeatureOf<Policies>, private Notifier {
 public:
  explicit PolicyStore(const Repeat& repeat) : repeat_(repeat) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    const auto* call = input.as<fsm::CallReceived>();
    if (const auto* fetch = request_in<GetGroupPolicy>(input)) {
      give_policy(step, *call, fetch->group);
    } else if (const auto* end = request_in<EndGroupPolicy>(input)) {
      forget_addresses(step, end->group, call->peer);
      unwatch(end->group, call->peer);
      step.reply(call->peer, call->token, services::NoContent{});
    } else if (const auto* report = request_in<ReportAddresses>(input)) {
      learn_addresses(step, *call, *report);
    } else if (const auto* command = input.as<SetGroupPolicy>()) {
      if (const char* reason = objection(*command)) return step.refuse({}, input, reason), true;
      decide(step, command->group, command->policy);
    } else {
      return notices(step).take(input);
    }
    return true;
  }

  std::span<const fsm::Procedure* const> procedures() const override {
    static constexpr const fsm::Procedure* all[] = {&notice};
    return all;
  }
  std::unique_ptr<Feature> make_like() const override {
    return std::make_unique<PolicyStore>(repeat_);
  }
  Status check() const override {
    return fsm::check_each(state().table<GroupWatch>(), [&](const GroupWatch& watch) {
      return fsm::require("GroupWatch", {{find(watch.group) != nullptr, "it has no policy"}});
    });
  }
  Status save_ue(const Supi& /*supi*/, const Visit& /*visit*/) const override { return {}; }

 private:
  Notices notices(fsm::Step& step) {
    return {step, *this, repeat_, state().pool, state().table<GroupWatch>()};
  }

  DecidedPolicy* find(const GroupId& group) const {
    DecidedPolicy* kept = state().table<DecidedPolicy>().find(key_of(group));
    return kept != nullptr && kept->group == group ? kept : nullptr;
  }

  void send_notice(fsm::Step& step, const GroupWatch& watch) override {
    step.call(watch.peer, watch.id, GroupPolicyChanged{watch.group, policy_of(*find(watch.group))});
  }

  void unwatch(const GroupId& group, fsm::PeerId peer) override {
    DecidedPolicy* kept = find(group);
    if (kept == nullptr) return;
    erase_where(state().pool, kept->reports, [&](LastReport each) { return each.smf == peer; });
    erase_where(state().pool, kept->watchers, [&](fsm::PeerId each) { return each == peer; });
    if (kept->version == 0 && kept->watchers.empty())
      state().table<DecidedPolicy>().erase(kept->id);
  }

  const char* objection(const GroupId& group) const {
    if (!is_group_id(group)) return "the group's ID has not the form of TS 29.571";
    const auto& all = state().table<DecidedPolicy>();
    if (find(group) != nullptr) return nullptr;
    if (all.find(key_of(group)) != nullptr) return "another group has its key";
    return all.size() >= max_policies ? "the PCF holds as many policies as it may" : nullptr;
  }

  const char* objection(const SetGroupPolicy& command) const {
    const GroupPolicy& policy = command.policy;
    if (!is_rate(policy.group_ambr) || !is_rate(policy.ue_ambr) || !is_rate(policy.session_ambr) ||
        !std::ranges::all_of(policy.sharing.rates, is_rate, &SessionRate::group_ambr))
      return "a bit rate is 1 bit/s to 4 Tbit/s";
    if (!is_usable(policy.mobility)) return "a TAC has 24 bits, and an RFSP index is 1 to 256";
    return objection(command.group);
  }

  // A caller that comes before the group's first policy must hear of it, so it is kept under
  // version 0.
  void give_policy(fsm::Step& step, const fsm::CallReceived& call, const GroupId& group) {
    if (objection(group) != nullptr) return step.reply(call.peer, call.token, not_found);
    DecidedPolicy& kept = state().table<DecidedPolicy>().create(key_of(group));
    kept.group = group;
    notices(step).watch(kept.watchers, call.peer);
    // An SMF that has lost its state numbers its reports from 1 again.
    if (LastReport* last = last_report(kept, call.peer)) last->sequence = 0;
    if (kept.version == 0) return step.reply(call.peer, call.token, not_found);
    step.reply(call.peer, call.token, policy_of(kept));
  }

  LastReport* last_report(const DecidedPolicy& kept, fsm::PeerId smf) {
    return find_where(state().pool.get(kept.reports),
                      [&](const LastReport& each) { return each.smf == smf; });
  }

  void learn_addresses(fsm::Step& step, const fsm::CallReceived& call,
                       const ReportAddresses& report) {
    DecidedPolicy* kept = find(report.group);
    if (kept == nullptr || std::ranges::count(state().pool.get(kept->watchers), call.peer) == 0)
      return step.reply(call.peer, call.token, not_found);
    step.reply(call.peer, call.token, services::NoContent{});
    LastReport* last = last_report(*kept, call.peer);
    if (last == nullptr) last = &state().pool.push_back(kept->reports, {.smf = call.peer});
    if (report.sequence <= last->sequence) return;
    last->sequence = report.sequence;
    step.emit(AddressesLearned{report.group, call.peer, report.members});
  }

  void forget_addresses(fsm::Step& step, const GroupId& group, fsm::PeerId smf) {
    const DecidedPolicy* kept = find(group);
    if (kept != nullptr && last_report(*kept, smf) != nullptr)
      step.emit(AddressesLearned{group, smf});
  }

  void decide(fsm::Step& step, const GroupId& group, const GroupPolicy& policy) {
    DecidedPolicy& kept = state().table<DecidedPolicy>().create(key_of(group));
    kept = {kept.id,
            group,
            kept.version + 1,
            policy.group_ambr,
            policy.ue_ambr,
            policy.session_ambr,
            policy.intercepted,
            policy.charged_per_tunnel,
            policy.independently_mobile,
            kept.watchers,
            policy.mobility,
            policy.charging,
            policy.sharing,
            kept.reports};
    notices(step).tell(group, kept.version, state().pool.get(kept.watchers));
  }

  Repeat repeat_;
};

}  // namespace
}  // namespace detail

std::unique_ptr<fsm::Feature> make_policy_store(const Repeat& notices) {
  return std::make_unique<detail::PolicyStore>(notices);
}

}  // namespace n1n2::groups
