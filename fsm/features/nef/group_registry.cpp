#include "group_registry.h"

#include <map>

namespace n1n2::nef::detail {
namespace {

void drop_members(const GroupRegistry& registry, Pool& pool, const RegisteredGroup& group) {
  for (const Supi& supi : pool.get(group.supis)) {
    // The record of its next group may have come first.
    const RegisteredMember* member = registry.members.find(fsm::key_of(supi));
    if (member != nullptr && member->group == group.id) registry.members.erase(member->id);
  }
}

Opt<Cause> record(const GroupRegistry& registry, Pool& pool, const RegisterGroup& request) {
  const std::uint64_t id = number_of(text_of(request.group));
  const RegisteredGroup* known = registry.groups.find(id);
  if (known != nullptr && known->group != request.group) return Cause::conflict;
  const bool is_full = known == nullptr && registry.groups.size() >= registry.max_records;
  if (request.functions && (is_full || request.supis.size() > max_members))
    return Cause::insufficient_resources;
  if (known != nullptr) drop_members(registry, pool, *known);
  if (!request.functions) return registry.groups.erase(id), Opt<Cause>();
  RegisteredGroup& group = registry.groups.create(id);
  group.group = request.group;
  group.functions = *request.functions;
  pool.assign(group.supis, request.supis);
  for (const Supi& supi : request.supis) registry.members.create(fsm::key_of(supi)).group = id;
  return {};
}

const RegisteredGroup* find(const GroupRegistry& registry, const Name& name,
                            const Opt<Supi>& supi) {
  if (name.empty()) {
    const RegisteredMember* member = supi ? registry.members.find(fsm::key_of(*supi)) : nullptr;
    return member != nullptr ? registry.groups.find(member->group) : nullptr;
  }
  const RegisteredGroup* known = registry.groups.find(number_of(text_of(name)));
  return known != nullptr && known->group == name ? known : nullptr;
}

Opt<Cause> list(const GroupRegistry& registry, Pool& pool, fsm::PeerId peer,
                RegisterFunction request) {
  if (registry.functions.find(peer) == nullptr && registry.functions.size() >= max_profiles)
    return Cause::insufficient_resources;
  request.profile.peer = peer;
  const std::vector<std::uint8_t> packed = pack(fsm::trigger(request));
  if (packed.empty()) return Cause::insufficient_resources;
  pool.assign(registry.functions.create(peer).registration, packed);
  return {};
}

Functions choose(const GroupRegistry& registry, Run& run, const Query& query) {
  std::map<FunctionKind, std::vector<Profile>> profiles;
  for (const fsm::PeerId peer : registry.functions.ids()) {
    const PooledBytes packed = registry.functions.find(peer)->registration;
    if (const auto* kept = kept_as<RegisterFunction>(run.books.pool, packed, run.step.arena))
      profiles[kept->kind].push_back(kept->profile);
  }
  const Functions best = {.amf = best_of(profiles[FunctionKind::amf], query),
                          .smf = best_of(profiles[FunctionKind::smf], query),
                          .pcf = best_of(profiles[FunctionKind::pcf], query)};
  const RegisteredGroup* group = find(registry, query.group, query.supi);
  return group != nullptr ? with_defaults(group->functions, best) : best;
}

}  // namespace

bool GroupRegistry::serve(Run& run, const Caller& caller, AnyValue request) const {
  if (const auto* change = request.as<RegisterGroup>()) {
    run.conclude(caller, record(*this, run.books.pool, *change));
  } else if (const auto* function = request.as<RegisterFunction>()) {
    run.conclude(caller, list(*this, run.books.pool, caller.peer, *function));
  } else if (const auto* discovery = request.as<DiscoverFunctions>()) {
    run.answer(caller, GroupFunctions{choose(*this, run, discovery->query)});
  } else if (const auto* question = request.as<DiscoverGroup>()) {
    const RegisteredGroup* known = find(*this, question->group, {});
    if (known == nullptr) return run.refuse(caller, Cause::not_found), true;
    run.answer(caller, GroupFunctions{known->functions});
  } else {
    return false;
  }
  return true;
}

}  // namespace n1n2::nef::detail
