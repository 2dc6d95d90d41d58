// Where a core function's calls, commands and events go.
#include "core.h"

namespace n1n2::nef::detail {
namespace {

template <class Index, class Key>
void enter(Index& index, const Key& key, std::uint64_t id, bool is_added) {
  const auto known = index.find(key);
  if (is_added) {
    index.insert_or_assign(typename Index::key_type(key), id);
  } else if (known != index.end() && known->second == id) {
    index.erase(known);
  }
}

template <class Pair>
void enter(std::set<Pair>& index, const std::type_identity_t<Pair>& entry, bool is_added) {
  if (is_added) {
    index.insert(entry);
  } else {
    index.erase(entry);
  }
}

template <class T>
void index_if(CoreRecords& records, reflect::Ref record) {
  if (!fsm::Contexts<T>::holds(record)) return;
  records.index(*records.table<T>().find(static_cast<const T*>(record.address())->id), true);
}

}  // namespace

Status CoreRecords::load(reflect::Ref record) {
  const Status loaded = Tables::load(record);
  if (!loaded) return loaded;
  index_if<WatchedContext>(*this, record);
  index_if<ProvisionedGroup>(*this, record);
  index_if<ExternalIdentity>(*this, record);
  index_if<InfluencedContext>(*this, record);
  return {};
}

void CoreRecords::index(const WatchedContext& watch, bool is_added) {
  for (const Supi& supi : pool.get(watch.supis)) enter(watches_by_supi, {supi, watch.id}, is_added);
}

void CoreRecords::index(const ProvisionedGroup& group, bool is_added) {
  for (const Member& member : pool.get(group.members))
    enter(groups_by_supi, {member.supi, group.id}, is_added);
  if (!group.data.external_group.empty())
    enter(groups_by_external_id, text_of(group.data.external_group), group.id,
          is_added && !group.is_removed);
}

void CoreRecords::index(const ExternalIdentity& identity, bool is_added) {
  enter(identities_by_gpsi, text_of(identity.member.gpsi), identity.id, is_added);
}

void CoreRecords::index(const InfluencedContext& influence, bool is_added) {
  for (const Supi& supi : pool.get(influence.supis))
    enter(influences_by_supi, {supi, influence.id}, is_added);
}

std::vector<Supi> supis_of(std::span<const Member> members) {
  std::vector<Supi> supis;
  for (const Member& member : members) supis.push_back(member.supi);
  return supis;
}

ProvisionedGroup* Core::find_group(const Name& name) {
  ProvisionedGroup* group = all<ProvisionedGroup>().find(number_of(text_of(name)));
  return group != nullptr && group->data.group == name ? group : nullptr;
}

ProvisionedGroup* Core::group_of(const Supi& supi) {
  const auto& index = state().groups_by_supi;
  for (auto at = index.lower_bound({supi, 0}); at != index.end() && at->first == supi; ++at) {
    ProvisionedGroup* group = all<ProvisionedGroup>().find(at->second);
    if (!group->is_removed) return group;
  }
  return nullptr;
}

ProvisionedGroup* Core::make_group(const Name& name) {
  const std::uint64_t id = number_of(text_of(name));
  if (name.empty() || all<ProvisionedGroup>().find(id) != nullptr || is_full<ProvisionedGroup>())
    return find_group(name);
  ProvisionedGroup& group = all<ProvisionedGroup>().create(id);
  group.data.group = name;
  group.is_removed = true;
  return &group;
}

void Core::set_group(ProvisionedGroup& group, const Group& content) {
  state().index(group, false);
  const Name name = std::exchange(group.data, content.data).group;
  group.data.group = name;
  state().pool.assign(group.members, content.members);
  state().index(group, true);
}

bool Core::drive_group(Run& run, ProvisionedGroup& group, AnyValue trigger) {
  GroupStep scope = {run.step, run, *this, group};
  const bool is_taken =
      kind == Kind::udm   ? fsm::dispatch(announcement, group.announcement, scope, trigger)
      : kind == Kind::pcf ? fsm::dispatch(derivation, group.derivation, scope, trigger)
                          : fsm::dispatch(group_policy, group.policy, scope, trigger);
  if (group.is_removed && group.announcement == AnnouncementState::quiet &&
      group.derivation == DerivationState::idle && group.policy == PolicyState::idle) {
    state().index(group, false);
    all<ProvisionedGroup>().erase(group.id);
  }
  return is_taken;
}

void Core::take_change(Run& run, const Caller& caller, const GroupProvisioned& change) {
  ProvisionedGroup* group = make_group(change.group);
  if (group == nullptr) return run.refuse(caller, Cause::insufficient_resources);
  if (kind == Kind::pcf) {
    if (group->derivation != DerivationState::idle) return run.defer(caller);
    group->caller = caller;
    drive_group(run, *group, fsm::trigger(change));
    return;
  }
  run.conclude(caller, {});
  group->is_removed = change.operation == Operation::remove;
  group->is_bound = false;
  drive_group(run, *group, fsm::trigger(Begin{}));
}

bool Core::subscribe(Run& run, const Caller& caller, const Interest& interest) {
  const bool is_new = all<WatchedContext>().find(interest.context) == nullptr;
  if (interest.supis.size() > max_members || (is_new && is_full<WatchedContext>()))
    return run.refuse(caller, Cause::insufficient_resources), false;
  all<WatchedContext>().create(interest.context);
  run.books.peers.create(caller.peer).storage = interest.storage;
  drive_watch(run, interest.context, fsm::trigger(Join{caller.peer, interest}));
  if (kind != Kind::smf) return run.conclude(caller, {}), true;
  const std::vector<MemberSession> sessions = sessions_of(*this, interest.supis);
  run.answer(caller, SessionsFound{sessions, run.last_number()});
  return true;
}

void Core::relocate(Run& run, const Caller& caller, const RelocateNef& command) {
  RelocationRequest& record = all<RelocationRequest>().create(run.new_number());
  record.caller = caller;
  drive<RelocationRequest>(run, *this, relocation_request, record.id, fsm::trigger(command));
}

bool Core::serve_nef(Run& run, const Caller& caller, AnyValue request) {
  const auto leave = [&](ContextId id, fsm::PeerId nef, bool hold) {
    drive_watch(run, id, fsm::trigger(Leave{either(nef, caller.peer), hold}));
    run.conclude(caller, {});
  };
  if (const auto* events = request.as<SubscribeEvents>()) {
    subscribe(run, caller, events->interest);
  } else if (const auto* policy = request.as<AuthorizePolicy>()) {
    if (subscribe(run, caller, policy->interest) && kind == Kind::pcf) steer(run, *this, *policy);
  } else if (const auto* unsubscribe = request.as<UnsubscribeEvents>()) {
    leave(unsubscribe->context, unsubscribe->nef, unsubscribe->hold);
  } else if (const auto* revoke = request.as<RevokePolicy>()) {
    leave(revoke->context, revoke->nef, revoke->hold);
  } else if (request.as<Redirect>() != nullptr) {
    Redirection& record = all<Redirection>().create(run.new_number());
    record.caller = caller;
    drive<Redirection>(run, *this, redirection, record.id, request);
  } else if (const auto* move = request.as<RequestRelocation>()) {
    if (!has(config.partners, caller.peer))
      return run.refuse(caller, Cause::transfer_forbidden), true;
    relocate(run, caller, {move->source, move->order, move->source_down});
  } else {
    return false;
  }
  return true;
}

bool Core::serve(Run& run, const Caller& caller, AnyValue request) {
  if (serve_nef(run, caller, request)) return true;
  if (kind == Kind::udm) return serve_as_udm(run, *this, caller, request);
  if (const auto* change = request.as<GroupProvisioned>())
    return take_change(run, caller, *change), true;
  return kind == Kind::pcf ? serve_as_pcf(run, *this, caller, request)
                           : serve_as_amf_or_smf(run, *this, caller, request);
}

void Core::bind(Run& run, const Supi& supi) {
  const std::uint64_t id = fsm::key_of(supi);
  const ProvisionedGroup* group = group_of(supi);
  if ((group != nullptr && group->is_bound) || is_full<GroupBinding>() ||
      all<GroupBinding>().find(id) != nullptr)
    return;
  all<GroupBinding>().create(id).supi = supi;
  run.raise({Part::binding, id}, Begin{});
}

void Core::on_output(fsm::Step& step, const fsm::Output& output) {
  Opt<ReportEvent> seen = observe_ != nullptr ? observe_(output) : Opt<ReportEvent>();
  if (!seen) return;
  Run run = begin(step);
  if (seen->event.kind == EventKind::session_established) steer_new_session(run, *this, *seen);
  report(run, *seen);
  const EventKind first =
      kind == Kind::amf ? EventKind::registration : EventKind::session_established;
  if (config.binds_groups && seen->event.kind == first) bind(run, seen->supi);
  run.finish();
}

bool Core::obey(Run& run, const fsm::Input& command) {
  const auto* identity = command.as<ProvisionIdentity>();
  if (const auto* event = command.as<ReportEvent>()) {
    report(run, *event);
  } else if (const auto* move = command.as<RelocateNef>()) {
    relocate(run, {}, *move);
  } else if (identity != nullptr && kind == Kind::udm) {
    provision_identity(run, *this, *identity);
  } else {
    return false;
  }
  return true;
}

bool Core::deliver(Run& run, const Owner& owner, AnyValue trigger) {
  switch (owner.part) {
    case Part::watch: return drive_watch(run, static_cast<ContextId>(owner.id), trigger);
    case Part::report: return drive<EventReport>(run, *this, event_report, owner.id, trigger);
    case Part::redirection: return drive<Redirection>(run, *this, redirection, owner.id, trigger);
    case Part::request:
      return drive<RelocationRequest>(run, *this, relocation_request, owner.id, trigger);
    case Part::binding: return drive<GroupBinding>(run, *this, group_binding, owner.id, trigger);
    case Part::steering: return drive<InfluencedContext>(run, *this, steering, owner.id, trigger);
    default: break;
  }
  ProvisionedGroup* group = all<ProvisionedGroup>().find(owner.id);
  return group == nullptr || drive_group(run, *group, trigger);
}

std::span<const fsm::Procedure* const> Core::procedures() const {
  static constexpr const fsm::Procedure* of_udm[] = {&subscription, &event_report, &redirection,
                                                     &relocation_request, &announcement};
  static constexpr const fsm::Procedure* of_pcf[] = {
      &subscription, &event_report, &redirection, &relocation_request, &derivation, &steering};
  static constexpr const fsm::Procedure* of_others[] = {&subscription, &event_report,
                                                        &redirection,  &relocation_request,
                                                        &group_policy, &group_binding};
  if (kind == Kind::udm) return of_udm;
  if (kind == Kind::pcf) return of_pcf;
  return of_others;
}

}  // namespace n1n2::nef::detail
