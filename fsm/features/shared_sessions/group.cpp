// A group's context at the SMF: its subscription and its policy, fetched for the first member and
// kept up to date until the last has gone.
#include <utility>

#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using State = GroupState;
using enum GroupState;

State fetch(GroupStep& scope, const SharingTurn& signal);
State take_subscription(GroupStep& scope, const GroupSubscription& subscription);
State take_policy(GroupStep& scope, const GroupPolicy& policy);
State take_problem(GroupStep& scope, const services::Problem& problem);
State ask_again(GroupStep& scope, const SharingTimeout& signal);
State on_reported(GroupStep& scope, const services::NoContent& reply);
State end_policy(GroupStep& scope, const GroupUnused& signal);
State on_ended(GroupStep& scope, const services::NoContent& reply);

constexpr fsm::Row rows[] = {
    fsm::row<fetch>({idle}, {fetching_subscription, fetching_policy, reporting, idle}),
    fsm::row<take_subscription>({fetching_subscription}, {idle}),
    fsm::row<take_policy>({fetching_policy}, {idle}),
    fsm::row<take_problem>(
        {fetching_subscription, fetching_policy, reporting, ending_policy},
        {fetching_subscription, fetching_policy, reporting, ending_policy, idle}),
    fsm::row<ask_again>({fetching_subscription, fetching_policy, reporting, ending_policy},
                        {fetching_subscription, fetching_policy, reporting, ending_policy, idle}),
    fsm::row<on_reported>({reporting}, {idle}),
    fsm::row<end_policy>({idle}, {ending_policy}),
    fsm::row<on_ended>({ending_policy}, {idle}),
};

constexpr services::Problem not_found = {.status = 404,
                                         .cause = services::ProblemCause::context_not_found};

std::span<Offer> offers(const GroupStep& scope) { return scope.pool().get(scope.group.offers); }

bool is_due(const SharingGroup& group, const Offer& offer) {
  return !offer.version || *offer.version < group.version;
}

bool is_awaited(const SharingGroup& group) {
  return !group.candidates.empty() || !group.preparations.empty();
}

void send_call(const GroupStep& scope, State state) {
  const SharingGroup& group = scope.group;
  const fsm::Token token = make_token(group_tag, group.id, group.calls_made);
  if (state == fetching_policy)
    return scope.step.call(group.pcf, token, GetGroupPolicy{group.name});
  if (state == reporting) return scope.step.call(group.pcf, token, report_of(scope));
  if (state == ending_policy) return scope.step.call(group.pcf, token, EndGroupPolicy{group.name});
  const Service& service = offers(scope)[group.fetched].service;
  scope.step.call(
      scope.core.config.udm, token,
      GetGroupSubscription{.group = group.name,
                           .s_nssai = service.s_nssai,
                           .dnn = scope.core.config.data_networks[service.data_network].dnn});
}

State open_call(const GroupStep& scope, State state) {
  ++scope.group.calls_made;
  scope.group.timer.start(scope.step.now, scope.config.repeat.timeout);
  send_call(scope, state);
  return state;
}

State end_call(const GroupStep& scope) {
  scope.group.timer.stop();
  scope.group.fetched = 0;
  return idle;
}

Policy default_policy(const SmfConfig& config) {
  return {.group_ambr = {config.default_group_rate, config.default_group_rate}};
}

bool is_usable(const GroupPolicy& policy) {
  return is_rate(policy.group_ambr) && (!policy.session_ambr || is_rate(*policy.session_ambr)) &&
         std::ranges::all_of(policy.sharing.rates, is_rate, &SessionRate::group_ambr);
}

void note_policy(SharingGroup& group, const GroupPolicy& policy) {
  if (group.policy && group.policy->version > policy.version) return;
  TunnelMode mode = policy.independently_mobile ? TunnelMode::hybrid : TunnelMode::shared;
  if (policy.intercepted || policy.charged_per_tunnel) mode = TunnelMode::dedicated;
  const bool has_reported = reports_addresses(group);
  group.policy =
      Policy{policy.version, policy.group_ambr, policy.session_ambr, mode, policy.sharing};
  if (!has_reported) group.unreported = reports_addresses(group) && !group.sessions.empty();
}

template <class Data>
Subscribed subscribed_in(const Data& data) {
  return {data.session_ambr, data.five_qi,
          std::clamp<std::uint8_t>(data.arp_priority_level, 1, 15)};
}

/// None if no session can have this QoS.
Opt<Terms> terms_of(const Policy& policy, const Subscribed& data, nas5gs::PduSessionType type,
                    Arena& arena) {
  const smf::QosFlow flows[] = {
      {.qfi = shared_qfi, .five_qi = data.five_qi, .arp_priority_level = data.arp_priority_level}};
  const auto qos = smf::detail::settle(
      {.session_ambr = policy.session_ambr.value_or(data.session_ambr), .flows = flows},
      {type, smf::detail::default_max_packet_filters}, arena);
  if (qos.cause) return {};
  return Terms{policy.group_ambr, {qos.value.session_ambr, data.five_qi, data.arp_priority_level}};
}

/// Brings a shared session into line with what is now known of its group.
void follow_group(const SharedStep& scope) {
  SharedSession& shared = scope.shared;
  const Opt<Terms> terms = terms_for(scope, shared.service, shared.type);
  if (!terms) return close_shared(scope, ClosingReason::group_deleted);
  const Policy& policy = *scope.group.policy;
  if (!has_layout(shared, policy)) return close_shared(scope, ClosingReason::mode_changed);
  shared.wanted.member = terms->member;
  grant(scope, rate_for(shared, policy));
  shared.asked_again = shared.unconfirmed;
  for (const SmContextRef id : scope.pool().get(shared.members)) {
    const SessionStep session = scope.session(id);
    if (is_eligible(scope, shared.service, session.session.supi)) continue;
    release_member(session, smf::ReleaseReason::host_requested,
                   nas5gs::SmCause::reactivation_requested);
  }
}

void follow_group(const GroupStep& scope) {
  for (const SharedId id : scope.group.sessions) follow_group({scope, *scope.records.shared(id)});
}

void withdraw_offers(const GroupStep& scope) {
  for (Offer& offer : offers(scope)) {
    scope.pool().free(offer.eligible);
    offer = {.service = offer.service, .version = scope.group.version};
  }
  follow_group(scope);
}

void close_preparation(const GroupStep& scope, ClosingReason reason) {
  scope.step.emit(SharedSessionClosed{.group = scope.group.name, .reason = reason});
}

State fetch(GroupStep& scope, const SharingTurn& /*signal*/) {
  SharingGroup& group = scope.group;
  if (!is_awaited(group) && group.sessions.empty()) return idle;
  const std::span<Offer> all = offers(scope);
  const auto due =
      std::ranges::find_if(all, [&](const Offer& offer) { return is_due(group, offer); });
  if (due != all.end()) {
    group.fetched = static_cast<std::uint8_t>(due - all.begin());
    return open_call(scope, fetching_subscription);
  }
  if (std::exchange(group.unreported, false) && reports_addresses(group))
    return open_call(scope, reporting);
  const auto is_given = [](const Offer& offer) { return offer.data.has_value(); };
  if (group.policy || std::ranges::none_of(all, is_given)) return idle;
  if (group.pcf == 0) {
    group.policy = default_policy(scope.config);
    return idle;
  }
  group.watches_policy = true;
  return open_call(scope, fetching_policy);
}

/// What was known stays in force. Those who wait for more get ordinary sessions.
State give_up(GroupStep& scope) {
  SharingGroup& group = scope.group;
  if (group.state == ending_policy) return on_ended(scope, {});
  if (group.state == fetching_subscription) {
    Offer& offer = offers(scope)[group.fetched];
    offer.version = group.version;
    offer.stale = true;
  } else if (!group.policy) {
    // Without its policy, nobody knows whether the group may share a tunnel.
    withdraw_offers(scope);
  }
  return end_call(scope);
}

State take_subscription(GroupStep& scope, const GroupSubscription& subscription) {
  SharingGroup& group = scope.group;
  if (subscription.group.id != group.name || subscription.group.members.size() > max_members)
    return give_up(scope);
  // A notice has overtaken it, so it is asked for again; but only once, lest this never end.
  if (subscription.version < group.version && !std::exchange(group.overtaken, true))
    return end_call(scope);
  group.overtaken = false;
  group.version = std::max(group.version, subscription.version);
  group.device_class = subscription.group.device_class;
  if (subscription.group.pcf != 0 && !group.watches_policy) group.pcf = subscription.group.pcf;
  Offer& offer = offers(scope)[group.fetched];
  scope.pool().free(offer.eligible);
  offer = {.service = offer.service,
           .version = group.version,
           .by_shared_id = subscription.by_shared_id};
  if (const auto& data = subscription.sessions) {
    offer.data = subscribed_in(*data);
    for (const Supi& supi : subscription.group.members) {
      if (!has(subscription.denied, supi)) scope.pool().push_back(offer.eligible, supi);
    }
    std::ranges::sort(scope.pool().get(offer.eligible));
  }
  for (const SharedId id : group.sessions) {
    SharedSession& shared = *scope.records.shared(id);
    if (shared.service == offer.service) follow_group({scope, shared});
  }
  return end_call(scope);
}

State take_policy(GroupStep& scope, const GroupPolicy& policy) {
  if (!is_usable(policy)) return give_up(scope);
  note_policy(scope.group, policy);
  follow_group(scope);
  return end_call(scope);
}

// A server's error may pass, so the call is repeated when its time is up.
State take_problem(GroupStep& scope, const services::Problem& problem) {
  SharingGroup& group = scope.group;
  if (problem.status >= 500) return group.state;
  if (problem.status != not_found.status || group.state == ending_policy) return give_up(scope);
  if (group.state == fetching_subscription) {
    withdraw_offers(scope);
  } else if (!group.policy) {
    group.policy = default_policy(scope.config);
  }
  return end_call(scope);
}

State ask_again(GroupStep& scope, const SharingTimeout& /*signal*/) {
  SharingGroup& group = scope.group;
  if (group.timer.expiries > scope.config.repeat.retries) return give_up(scope);
  group.timer.restart(scope.step.now, scope.config.repeat.timeout);
  send_call(scope, group.state);
  return group.state;
}

State on_reported(GroupStep& scope, const services::NoContent& /*reply*/) {
  return end_call(scope);
}

// A new member's fetch waits for the answer, or this call could overtake it and end its
// subscription.
State end_policy(GroupStep& scope, const GroupUnused& /*signal*/) {
  scope.group.policy.reset();
  return open_call(scope, ending_policy);
}

State on_ended(GroupStep& scope, const services::NoContent& /*reply*/) {
  scope.group.watches_policy = false;
  return end_call(scope);
}

/// Whether all that can be known of the service is.
bool is_resolved(const GroupStep& scope, const Service& service) {
  const Offer& offer = *offer_for(scope, service);
  return !is_due(scope.group, offer) && (!offer.data || scope.group.policy);
}

void prepare(const GroupStep& scope, const Preparation& kind) {
  const Opt<Terms> terms = terms_for(scope, kind.service, kind.type);
  if (!terms) return close_preparation(scope, ClosingReason::no_group_data);
  if (scope.group.policy->mode == TunnelMode::dedicated)
    return close_preparation(scope, ClosingReason::mode_changed);
  if (SharedSession* shared = find_shared(scope, kind.service, kind.type)) {
    shared->prepared = true;
    if (shared->anchor ? shared->anchor->linked : shared->up_seid.has_value())
      scope.step.emit(SharedSessionOpened{scope.group.name, state_of(*shared)});
    return;
  }
  const Opt<fsm::LinkId> upf = select_upf(
      scope.step, scope.core, scope.core.config.data_networks[kind.service.data_network]);
  if (!upf || !takes_sharing(scope, *upf) ||
      create_shared(scope, kind, *terms, *upf, true) == nullptr) {
    close_preparation(scope, ClosingReason::upf_failed);
  }
}

void serve_waiting(const GroupStep& scope) {
  SharingGroup& group = scope.group;
  for (const Preparation& kind : std::exchange(group.preparations, {})) {
    if (is_resolved(scope, kind.service)) {
      prepare(scope, kind);
    } else {
      (void)group.preparations.push_back(kind);
    }
  }
  for (const SmContextRef id : scope.copy(group.candidates)) {
    const SessionStep session = scope.session(id);
    const Service service = service_of(session);
    if (!is_resolved(scope, service)) continue;
    if (terms_for(scope, service, session.session.type) &&
        is_eligible(scope, service, session.session.supi)) {
      tell_member(scope, id, fsm::trigger(GroupDataReady{}));
    } else {
      tell_member(scope, id, fsm::trigger(GroupDataLacking{}));
    }
  }
}

void answer_notices(const GroupStep& scope) {
  SharingGroup& group = scope.group;
  const auto is_busy = [&](SharedId id) { return is_changing(*scope.records.shared(id)); };
  if (std::ranges::any_of(group.sessions, is_busy)) return;
  for (const fsm::Token token : std::exchange(group.notices, {})) {
    if (group.unenforced) {
      scope.step.reply(group.pcf, token, services::Problem{.status = 500});
    } else {
      scope.step.reply(group.pcf, token, services::NoContent{});
    }
  }
  group.unenforced = false;
}

void take_turn(GroupStep scope) {
  SharingGroup& group = scope.group;
  fsm::dispatch(group_procedure, group.state, scope, fsm::trigger(SharingTurn{}));
  serve_waiting(scope);
  for (const SharedId id : decltype(group.sessions)(group.sessions))
    give_turn({scope, *scope.records.shared(id)});
  answer_notices(scope);
  if (group.state == idle && !is_awaited(group) && group.sessions.empty()) {
    if (!group.watches_policy) {
      scope.records.by_name.erase(key_of(group.name));
      return scope.records.table<SharingGroup>().erase(group.id);
    }
    fsm::dispatch(group_procedure, group.state, scope, fsm::trigger(GroupUnused{}));
  }
  scope.records.schedule(group);
}

}  // namespace

constexpr fsm::Procedure group_procedure =
    fsm::procedure<State>("Group context at the SMF", "Private", rows);

SharingGroup* open_group(const Scope& scope, const GroupId& name, fsm::PeerId pcf) {
  Records& records = scope.records;
  if (records.by_name.contains(key_of(name))) return records.group(name);
  std::uint32_t& id = records.table<SharingNode>().create(0).last_group;
  do {
    ++id;
  } while (id == 0 || records.table<SharingGroup>().find(id) != nullptr);
  SharingGroup& group = records.table<SharingGroup>().create(id);
  group.name = name;
  group.pcf = pcf != 0 ? pcf : scope.config.pcf;
  records.by_name.set(key_of(name), id);
  return &group;
}

bool want_offer(const GroupStep& scope, const Service& service) {
  scope.touch();
  const std::span<Offer> all = offers(scope);
  const auto known = std::ranges::find(all, service, &Offer::service);
  if (known != all.end()) {
    // The last try has brought nothing.
    if (!known->data || known->stale) known->version.reset();
    return true;
  }
  if (all.size() == max_offers) return false;
  scope.pool().push_back(scope.group.offers, {.service = service});
  return true;
}

const Offer* offer_for(const GroupStep& scope, const Service& service) {
  const std::span<Offer> all = offers(scope);
  const auto found = std::ranges::find(all, service, &Offer::service);
  return found != all.end() ? &*found : nullptr;
}

bool is_eligible(const GroupStep& scope, const Service& service, const Supi& supi) {
  return std::ranges::binary_search(scope.pool().get(offer_for(scope, service)->eligible), supi);
}

Opt<Terms> terms_for(const GroupStep& scope, const Service& service, nas5gs::PduSessionType type) {
  const Offer& offer = *offer_for(scope, service);
  const Opt<Policy>& policy = scope.group.policy;
  if (!offer.data || !policy) return {};
  const SharedSession* shared = find_shared(scope, service, type);
  for (const SessionQos& own : offer.by_shared_id) {
    if (shared == nullptr || own.shared_id != shared->id || !is_rate(own.session_ambr)) continue;
    if (Opt<Terms> terms = terms_of(*policy, subscribed_in(own), type, scope.step.arena))
      return terms;
  }
  return terms_of(*policy, *offer.data, type, scope.step.arena);
}

void tell_group(GroupStep scope, AnyValue trigger) {
  fsm::dispatch(group_procedure, scope.group.state, scope, trigger);
  scope.records.schedule(scope.group);
  scope.touch();
}

void on_notice(const Scope& scope, const fsm::CallReceived& call, const GroupChanged& notice) {
  SharingGroup* group = scope.records.group(notice.group);
  if (group == nullptr || call.peer != scope.core.config.udm)
    return scope.step.reply(call.peer, call.token, not_found);
  scope.step.reply(call.peer, call.token, services::NoContent{});
  if (notice.version <= group->version) return;
  group->version = notice.version;
  const GroupStep changed = {scope, *group};
  if (notice.deleted) withdraw_offers(changed);
  changed.touch();
}

void on_notice(const Scope& scope, const fsm::CallReceived& call,
               const GroupPolicyChanged& notice) {
  SharingGroup* group = scope.records.group(notice.group);
  if (group == nullptr || !group->watches_policy || call.peer != group->pcf)
    return scope.step.reply(call.peer, call.token, not_found);
  if (group->state == ending_policy)
    return scope.step.reply(call.peer, call.token, services::NoContent{});
  if (!is_usable(notice.policy))
    return scope.step.reply(call.peer, call.token, services::Problem{.status = 400});
  if (has(group->notices, call.token) && group->policy &&
      notice.policy.version <= group->policy->version) {
    return;
  }
  // A notice for which there is no room is answered when it is repeated.
  if (!has(group->notices, call.token)) (void)group->notices.push_back(call.token);
  note_policy(*group, notice.policy);
  const GroupStep changed = {scope, *group};
  follow_group(changed);
  changed.touch();
}

void run_turns(const Scope& scope) {
  std::vector<std::uint32_t>& touched = scope.records.touched;
  run_signals(scope.step, scope.core);
  // A turn may lengthen the list.
  for (std::size_t next = 0; next < touched.size();) {
    const std::uint32_t id = touched[next++];
    if (next == touched.size()) {
      touched.clear();
      next = 0;
    }
    if (SharingGroup* group = scope.records.table<SharingGroup>().find(id))
      take_turn({scope, *group});
    run_signals(scope.step, scope.core);
  }
}

}  // namespace n1n2::groups::sharing
