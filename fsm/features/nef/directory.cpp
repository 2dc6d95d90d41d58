// The UDM's external identities and provisioned groups: who may change a group, and who is in it.
#include <cstdio>

#include <n1n2/groups/id.h>
#include <n1n2/groups/records.h>

#include "core.h"

namespace n1n2::nef::detail {
namespace {

ProvisionedGroup* by_external_id(Core& udm, const ExternalId& name) {
  const auto& index = udm.state().groups_by_external_id;
  const auto found = index.find(text_of(name));
  return found != index.end() ? udm.all<ProvisionedGroup>().find(found->second) : nullptr;
}

const ExternalIdentity* by_gpsi(Core& udm, const ExternalId& gpsi) {
  const auto& index = udm.state().identities_by_gpsi;
  const auto found = index.find(text_of(gpsi));
  return found != index.end() ? udm.all<ExternalIdentity>().find(found->second) : nullptr;
}

bool passes(const Traits& filter, const Traits& traits) {
  return (!filter.slice || filter.slice == traits.slice) &&
         (filter.owner.empty() || filter.owner == traits.owner) &&
         (filter.application.empty() || filter.application == traits.application);
}

/// Adds all that the request names, by rising SUPI.
Opt<Cause> gather(Core& udm, const StoreGroup& request, std::vector<Member>& members) {
  const fsm::Contexts<ExternalIdentity>& identities = udm.all<ExternalIdentity>();
  if (request.supis.size() + request.gpsis.size() > 2 * max_members)
    return Cause::insufficient_resources;
  for (const Supi& supi : request.supis) {
    if (supi.empty()) return Cause::invalid_request;
    const ExternalIdentity* known = identities.find(fsm::key_of(supi));
    members.push_back(known != nullptr ? known->member : Member{supi});
  }
  for (const ExternalId& gpsi : request.gpsis) {
    const ExternalIdentity* known = by_gpsi(udm, gpsi);
    if (known == nullptr) return Cause::not_found;
    members.push_back(known->member);
  }
  for (const std::uint64_t id : request.filter ? identities.ids() : std::vector<std::uint64_t>()) {
    const ExternalIdentity& identity = *identities.find(id);
    if (passes(*request.filter, identity.traits)) members.push_back(identity.member);
  }
  std::ranges::sort(members, {}, &Member::supi);
  members.erase(std::ranges::unique(members).begin(), members.end());
  return members.size() > max_members ? Cause::insufficient_resources : Opt<Cause>();
}

/// TS 29.571 §5.3.2: the service ID, the MCC, the MNC and the local group ID.
Name new_group_id(Run& run, Core& udm) {
  const std::string plmn = to_string(udm.config.plmn);
  Name name;
  do {
    const std::uint64_t number = run.new_number();
    int digits = 2;
    while (digits < 16 && number >> 4 * digits != 0) digits += 2;
    char text[Name::capacity()];
    const int size = std::snprintf(text, sizeof text, "%08x-%.3s-%s-%0*llx",
                                   udm.config.group_service_id, plmn.c_str(), plmn.c_str() + 3,
                                   digits, static_cast<unsigned long long>(number));
    (void)name.assign({text, static_cast<std::size_t>(size)});
  } while (udm.all<ProvisionedGroup>().find(number_of(text_of(name))) != nullptr);
  return name;
}

/// What a request would do.
struct Verdict {
  Opt<Cause> cause{};
  Name group{};
  std::vector<Member> members{};
};

Verdict judge(Run& run, Core& udm, const StoreGroup& request) {
  const GroupData& data = request.data;
  Verdict verdict;
  if (!data.group.empty()) {
    const Opt<groups::GroupId> id = groups::parse_id(text_of(data.group));
    if (!id) return {Cause::invalid_request};
    (void)verdict.group.assign(*id);
  }
  const ProvisionedGroup* named = by_external_id(udm, data.external_group);
  const ProvisionedGroup* known = data.group.empty() ? named : udm.find_group(verdict.group);
  if (known != nullptr && known->is_removed) known = nullptr;
  if (named != nullptr && named != known) return {Cause::conflict};
  if (request.operation == Operation::create) {
    if (known != nullptr) return {Cause::conflict};
    if (udm.is_full<ProvisionedGroup>()) return {Cause::insufficient_resources};
  } else {
    if (known == nullptr) return {Cause::not_found};
    if (!request.af_id.empty() && request.af_id != known->af_id) return {Cause::not_authorized};
    verdict.group = known->data.group;
  }
  if (request.operation == Operation::remove) return verdict;
  if (data.policy.application.size() > groups::ApplicationId::capacity())
    return {Cause::invalid_request};
  if (const Opt<Cause> cause = gather(udm, request, verdict.members)) return {cause};
  for (const Member& member : verdict.members) {
    const ProvisionedGroup* own = udm.group_of(member.supi);
    if (own != nullptr && own != known) return {Cause::conflict};
  }
  if (verdict.group.empty()) verdict.group = new_group_id(run, udm);
  return verdict;
}

void store(Run& run, Core& udm, const Caller& caller, const StoreGroup& request) {
  const Verdict verdict = judge(run, udm, request);
  if (verdict.cause) return run.refuse(caller, *verdict.cause);
  ProvisionedGroup* group = udm.make_group(verdict.group);
  if (group == nullptr) return run.refuse(caller, Cause::conflict);
  Group content = {request.data, verdict.members};
  if (request.operation == Operation::remove) content.data = group->data;
  content.data.group = verdict.group;
  if (request.operation == Operation::create) {
    group->af_id = request.af_id;
    group->data.functions = udm.config.functions;
    if (!request.af_id.empty()) group->data.functions.nef = caller.peer;
  } else if (content.data.external_group.empty()) {
    content.data.external_group = group->data.external_group;
  }
  content.data.functions = with_defaults(content.data.functions, group->data.functions);
  group->is_removed = request.operation == Operation::remove;
  group->is_managed = request.af_id.empty();
  udm.set_group(*group, content);
  run.answer(caller, GroupStored{verdict.group});
  define_membership(run, udm, *group);
  udm.drive_group(run, *group, fsm::trigger(Begin{}));
}

void give_group(Run& run, const Caller& caller, const ProvisionedGroup* group) {
  if (group == nullptr || group->is_removed) return run.refuse(caller, Cause::not_found);
  run.answer(caller, GroupFound{exported(*group, run.books.pool)});
}

void translate(Run& run, Core& udm, const Caller& caller, const Translate& request) {
  if (request.gpsi.empty())
    return give_group(run, caller, by_external_id(udm, request.external_group));
  const ExternalIdentity* known = by_gpsi(udm, request.gpsi);
  if (known == nullptr) return run.refuse(caller, Cause::not_found);
  const ProvisionedGroup* group = udm.group_of(known->member.supi);
  const Functions functions = group != nullptr ? group->data.functions : udm.config.functions;
  run.answer(caller, GroupFound{{{.functions = functions}, List<Member>(&known->member, 1)}});
}

void register_serving(Run& run, Core& udm, const Caller& caller, const RegisterServing& request) {
  ProvisionedGroup* group = udm.find_group(request.group);
  if (group == nullptr || group->is_removed) return run.refuse(caller, Cause::not_found);
  const Functions before = group->data.functions;
  if (request.as_amf) group->data.functions.amf = caller.peer;
  if (request.as_smf) group->data.functions.smf = caller.peer;
  run.conclude(caller, {});
  if (group->data.functions != before) udm.drive_group(run, *group, fsm::trigger(Registered{}));
}

}  // namespace

void define_membership(Run& run, const Core& udm, const ProvisionedGroup& group) {
  if (!udm.config.defines_membership) return;
  const GroupData& data = group.data;
  const groups::GroupId id = groups::parse_id(text_of(data.group)).value_or({});
  if (group.is_removed) return run.step.forward(0, groups::DeleteGroup{id});
  const std::vector<Supi> supis = supis_of(run.books.pool.get(group.members));
  groups::Group defined = {.id = id,
                           .members = supis,
                           .device_class = data.device_class,
                           .s_nssai = data.policy.slice,
                           .dnn = data.policy.dnn,
                           .smf = data.functions.smf,
                           .pcf = data.functions.pcf,
                           .nef = data.functions.nef};
  (void)defined.application.assign(data.policy.application);
  run.step.forward(0, groups::DefineGroup{defined});
}

bool serve_as_udm(Run& run, Core& udm, const Caller& caller, AnyValue request) {
  if (const auto* change = request.as<StoreGroup>()) {
    store(run, udm, caller, *change);
  } else if (const auto* question = request.as<AuthorizeGroup>()) {
    const Verdict verdict = judge(run, udm, question->request);
    if (verdict.cause) return run.refuse(caller, *verdict.cause), true;
    run.answer(caller, GroupStored{verdict.group});
  } else if (const auto* get = request.as<GetGroup>()) {
    give_group(run, caller, get->supi ? udm.group_of(*get->supi) : udm.find_group(get->group));
  } else if (const auto* translation = request.as<Translate>()) {
    translate(run, udm, caller, *translation);
  } else if (const auto* serving = request.as<RegisterServing>()) {
    register_serving(run, udm, caller, *serving);
  } else {
    return false;
  }
  return true;
}

void provision_identity(Run& run, Core& udm, const ProvisionIdentity& command) {
  const Member& member = command.member;
  const std::uint64_t id = fsm::key_of(member.supi);
  const auto refuse = [&](std::string_view reason) {
    run.step.refuse({.supi = member.supi}, fsm::trigger(command), reason);
  };
  if (member.supi.empty() || member.gpsi.empty()) return refuse("it needs a SUPI and a GPSI");
  const ExternalIdentity* holder = by_gpsi(udm, member.gpsi);
  if (holder != nullptr && holder->id != id) return refuse("another subscriber has this GPSI");
  if (udm.is_full<ExternalIdentity>() && udm.all<ExternalIdentity>().find(id) == nullptr)
    return refuse("there is no room for another identity");
  ExternalIdentity& identity = udm.all<ExternalIdentity>().create(id);
  udm.state().index(identity, false);
  identity = {id, member, command.traits};
  udm.state().index(identity, true);
  ProvisionedGroup* group = udm.group_of(member.supi);
  if (group == nullptr) return;
  for (Member& each : run.books.pool.get(group->members)) {
    if (each.supi == member.supi) each = member;
  }
}

}  // namespace n1n2::nef::detail
