// A group's context as a record in one of three layouts, and a member in a snapshot of its own.
#include <set>
#include <string>

#include "../../amf/hand_out.h"
#include "amf.h"

namespace n1n2::groups::detail {
namespace {

constexpr std::size_t max_member_sessions = 15;
constexpr std::uint32_t max_flow_label = 0xfffff;
/// The AMF counts on from a record's, and a gNB takes no version that has wrapped round.
constexpr std::uint32_t max_policy_version = 0xff000000;

/// The reverse of fsm::key_of, which puts a 1 before the digits.
Supi supi_of(MemberKey key) { return Supi::parse(std::to_string(key).substr(1)).value_or({}); }

/// Without its members. It borrows from the feature, as the next does.
GroupContext context_of(const AmfGroups& feature, const ServedGroup& served, Arena& arena) {
  const Pool& pool = feature.pool();
  const Profile& profile = served.profile;
  GroupContext context = {.amf = feature.amf().config.guami,
                          .subscription = {.group = {profile.name,
                                                     {},
                                                     profile.device_class,
                                                     profile.application,
                                                     profile.s_nssai,
                                                     profile.dnn,
                                                     profile.smf,
                                                     profile.pcf,
                                                     profile.nef},
                                           .version = std::max(profile.version, 1U),
                                           .access = arena.keep(services::AccessAndMobilityData{
                                               served.ue_ambr, pool.get(served.default_slices),
                                               pool.get(served.other_slices), served.default_dnn}),
                                           .data_tag = served.data_tag},
                          .policy = policy_of(served)};
  // Another PCF counts from 1 again, so the gNBs may have been given a higher one than the
  // policy's.
  context.policy.version = std::max(context.policy.version, served.mobility_version);
  for (const MemberKey key : pool.get(served.roster))
    context.subscription.group.members.append(arena, supi_of(key));
  for (const KnownSession& each : pool.get(served.sessions))
    context.shared.append(arena, {each.smf, each.state});
  return context;
}

/// Without its UE context.
MemberContext context_of(const AmfGroups& feature, const core::Ue& ue, Arena& arena) {
  const Pool& pool = feature.pool();
  const ServedMember& known = *feature.member(fsm::key_of(ue.supi));
  MemberContext context = {feature.group(known.group)->profile.name, ue.supi};
  if (const services::Ambr* own = pool.get(known.subscribed_ambr)) context.subscribed_ambr = *own;
  if (const StandingTunnel* standing = pool.get(known.standing))
    context.standing = MemberStandingTunnel{standing->link, standing->tunnel};
  for (const core::Session& each : feature.amf().pool.get(ue.sessions)) {
    if (each.state >= core::SessionState::releasing || each.sm_context_ref == 0) continue;
    MemberSession session = {each.id, each.smf, each.sm_context_ref};
    for (const SharedPart& part : pool.get(known.parts)) {
      if (part.pdu_session_id == each.id && part.sm_context_ref == each.sm_context_ref)
        session = {each.id,        each.smf, each.sm_context_ref,
                   part.shared_id, part.tag, pool.get(part.held)};
    }
    context.sessions.append(arena, session);
  }
  return context;
}

/// What the feature holds that has loaded one UE's snapshot. None if that is no member.
Opt<ImportGroup> saved_in(const fsm::Feature& loaded, Arena& arena) {
  const auto& feature = static_cast<const AmfGroups&>(loaded);
  for (const std::uint64_t id : feature.state().table<ServedGroup>().ids()) {
    for (const core::Ue* ue : feature.present_of(*feature.group(id))) {
      ImportGroup saved = {context_of(feature, *feature.group(id), arena)};
      saved.context.layout = Layout::member_list;
      saved.context.members.append(arena, context_of(feature, *ue, arena));
      return saved;
    }
  }
  return {};
}

List<MemberContext> members_of(const ImportGroup& command) {
  return command.context.layout == Layout::separate ? command.separate : command.context.members;
}

const SharedSessionContext* shared_of(const GroupContext& context, const MemberSession& session) {
  return find_where(context.shared, [&](const SharedSessionContext& each) {
    return each.smf == session.smf && each.state.shared_id == session.shared_id;
  });
}

bool shares_all(const MemberContext& member) {
  return std::ranges::all_of(member.ue->sessions, [&](const amf::SessionRecord& own) {
    return std::ranges::any_of(member.sessions, [&](const MemberSession& each) {
      return each.pdu_session_id == own.pdu_session_id && each.shared_id != 0;
    });
  });
}

constexpr const char* unshared = "a member has a session that is not shared, so it is not embedded";

// Each of these says what is wrong, or is null.

const char* flaw_in(const GroupContext& context, const MemberContext& member) {
  const Group& group = context.subscription.group;
  if (member.group != group.id || std::ranges::count(group.members, member.supi) == 0)
    return "a member is not of this group";
  if (member.ue ? context.layout == Layout::member_list || member.ue->supi != member.supi
                : context.layout != Layout::member_list)
    return "each member has its own UE context, but in a member list none";
  if (member.sessions.size() > max_member_sessions) return "a member has at most 15 sessions";
  if (context.layout == Layout::embedded && !shares_all(member)) return unshared;
  if (!is_within_ngap(member.subscribed_ambr)) return "a bit rate is at most 4 Tbit/s";
  for (const MemberSession& each : member.sessions) {
    if (each.shared_id != 0 && shared_of(context, each) == nullptr)
      return "a session is in a shared one that the context lacks";
    if (std::ranges::count(member.sessions, each.pdu_session_id, &MemberSession::pdu_session_id) >
        1)
      return "a session is there twice";
    if (each.tag.flow_label > max_flow_label) return "a flow label has 20 bits";
    if (each.held.size() > max_part_octets) return "a held command is too long";
  }
  return nullptr;
}

const char* flaw_in(const ImportGroup& command) {
  const GroupContext& context = command.context;
  const List<MemberContext> members = members_of(command);
  if (context.layout > Layout::embedded) return "there is no such layout";
  if (members.empty() || members.size() > max_members ||
      members.size() != context.members.size() + command.separate.size())
    return "it needs 1 to 256 members, where its layout has them";
  if (context.shared.size() > max_members * max_member_sessions)
    return "it has more shared sessions than its members can have";
  const auto is_sound = [](const SharedSessionContext& each) { return is_usable(each.state); };
  if (!is_usable(context.subscription) || context.subscription.version == 0 ||
      context.policy.version > max_policy_version || !is_usable(context.policy) ||
      !std::ranges::all_of(context.shared, is_sound))
    return "its subscription, its policy or a shared session cannot be used";
  for (const MemberContext& member : members) {
    if (const char* reason = flaw_in(context, member)) return reason;
    if (std::ranges::count(members, member.supi, &MemberContext::supi) > 1)
      return "a member is there twice";
  }
  return nullptr;
}

const char* lack_of_room(const core::Node& amf, List<MemberContext> members) {
  if (!members[0].ue) {
    const auto is_here = [&](const MemberContext& member) {
      const core::Ue* ue = amf.find_by_supi(member.supi);
      return ue != nullptr && ue->registered;
    };
    return std::ranges::any_of(members, is_here) ? nullptr : "no member of the list is here";
  }
  std::set<std::uint64_t> tmsis;
  std::set<std::uint64_t> connections;
  std::set<std::pair<fsm::LinkId, std::uint32_t>> ran_ids;
  for (const MemberContext& member : members) {
    const amf::UeRecord& ue = *member.ue;
    if (const char* reason = core::objection_to(amf, ue)) return reason;
    if (!tmsis.insert(ue.guti.tmsi).second || (ue.old_tmsi && !tmsis.insert(*ue.old_tmsi).second) ||
        (ue.connection &&
         (!connections.insert(ue.connection->amf_ue_ngap_id).second ||
          !ran_ids.emplace(ue.connection->link, ue.connection->ran_ue_ngap_id).second)))
      return "two members have one 5G-TMSI or NGAP ID";
  }
  return amf.ues.size() + members.size() > amf.config.max_ues ? "max_ues leaves no room for all"
                                                              : nullptr;
}

const char* bar_to_export(const AmfGroups& feature, const ServedGroup& served) {
  const auto& modifications = feature.state().table<GroupModification>();
  const auto is_ours = [&](std::uint64_t id) {
    return modifications.find(id)->group == served.profile.name;
  };
  if (served.state != FetchState::settled || std::ranges::any_of(modifications.ids(), is_ours))
    return "the group is being fetched or modified: try again";
  for (const core::Ue* ue : feature.present_of(served)) {
    if (!core::can_export(*ue, feature.amf().pool) || ue->hand_out != core::HandOutState::idle)
      return "a member is in a procedure, or has no keys: try again";
  }
  return nullptr;
}

void take_member(fsm::Step& step, AmfGroups& feature, ServedGroup& served,
                 const GroupContext& context, const MemberContext& given) {
  Pool& pool = feature.pool();
  const MemberKey key = fsm::key_of(given.supi);
  core::Ue* ue = feature.amf().by_supi.get(key);
  if (ue == nullptr) return;
  // This AMF knows better: the UDM has removed it since.
  if (!std::ranges::binary_search(pool.get(served.roster), key)) {
    if (given.subscribed_ambr && feature.member(key) == nullptr)
      feature.set_ambr(step, *ue, *given.subscribed_ambr);
    return;
  }
  feature.join(step, served, key);
  ServedMember& known = *feature.member(key);
  if (given.subscribed_ambr) pool.make(known.subscribed_ambr) = *given.subscribed_ambr;
  if (given.standing) pool.make(known.standing) = {given.standing->link, given.standing->tunnel};
  for (const MemberSession& each : given.sessions) {
    const core::Session* own = feature.session_of(key, each.pdu_session_id, each.sm_context_ref);
    if (each.shared_id == 0 || own == nullptr || own->smf != each.smf) continue;
    SharedPart& part = feature.bind(known, {each.pdu_session_id, each.smf, {}, each.sm_context_ref},
                                    shared_of(context, each)->state);
    part.tag = each.tag;
    pool.assign(part.held, each.held);
  }
  feature.follow_policy(step, *ue);
}

/// The role has the members already.
void take_group(fsm::Step& step, AmfGroups& feature, const ImportGroup& command) {
  const GroupContext& context = command.context;
  const GroupSubscription& subscription = context.subscription;
  ServedGroup& served =
      feature.state().table<ServedGroup>().create(AmfGroups::id_of(subscription.group.id));
  const std::uint32_t fetched_version = served.profile.version;
  const bool is_news = fetched_version < subscription.version;
  if (is_news) {
    feature.note_policy(step, served, context.policy);
    feature.note_subscription(step, served, subscription);
    // Only the UDM says how new its answers and notices must be.
    served.profile.version = fetched_version;
  }
  // The members' gNBs may have the record's version, and take only a higher one.
  const std::uint32_t unless_same = served.mobility == context.policy.mobility ? 0 : 1;
  if (served.mobility_version <= context.policy.version)
    served.mobility_version = context.policy.version + unless_same;
  for (const MemberContext& each : members_of(command))
    take_member(step, feature, served, context, each);
  if (!is_news) return;
  // It serves from the record at once, and fetches to hear of changes, past and future.
  doubt(served);
  feature.drive(step, served, fsm::trigger(Outdated{}));
}

}  // namespace

void AmfGroups::export_group(fsm::Step& step, const fsm::Input& input, const ExportGroup& command) {
  ServedGroup* served = group(command.group);
  if (served == nullptr) return step.refuse({}, input, "no member of the group is served here");
  if (command.layout > Layout::embedded) return step.refuse({}, input, "there is no such layout");
  if (const char* reason = bar_to_export(*this, *served)) return step.refuse({}, input, reason);
  GroupExported exported = {context_of(*this, *served, step.arena)};
  exported.context.layout = command.layout;
  const std::vector<core::Ue*> ues = present_of(*served);
  for (core::Ue* ue : ues) {
    core::UeStep s(step, amf(), *ue);
    MemberContext context = context_of(*this, *ue, step.arena);
    if (command.layout == Layout::member_list) {
      step.emit(amf::UeExported{core::record_of(s)});
    } else {
      context.ue = core::record_of(s);
    }
    if (command.layout == Layout::embedded && !shares_all(context))
      return step.refuse({.supi = ue->supi}, input, unshared);
    (command.layout == Layout::separate ? exported.separate : exported.context.members)
        .append(step.arena, context);
  }
  step.emit(exported);
  for (core::Ue* ue : ues) {
    const MemberKey key = fsm::key_of(ue->supi);
    core::UeStep s(step, amf(), *ue);
    core::forget_exported(s);
    s.finish();
    leave(step, key);
  }
  // The PCF is not told, since that could overtake the next AMF's fetch.
  served->policy_version = {};
  free_if_unused(step, served->id);
}

void AmfGroups::import_group(fsm::Step& step, const fsm::Input& input, const ImportGroup& command) {
  const char* reason = flaw_in(command);
  if (reason == nullptr) reason = lack_of_room(amf(), members_of(command));
  if (reason != nullptr) return step.refuse({}, input, reason);
  for (const MemberContext& each : members_of(command)) {
    if (each.ue) tell_role(step, amf::ImportUe{*each.ue});
  }
  take_group(step, *this, command);
}

// The member points at its group, so a copy of that goes along.
Status AmfGroups::save_ue(const Supi& supi, const Visit& visit) const {
  const ServedMember* known = member(fsm::key_of(supi));
  if (known == nullptr) return {};
  ServedGroup alone = *group(known->group);
  alone.state = FetchState::settled;
  alone.present = 1;
  alone.applicants = {};
  alone.guard = {};
  visit(reflect::ref(alone, &pool()));
  visit(reflect::ref(*known, &pool()));
  return {};
}

Status AmfGroups::check_room(const Feature& loaded) const {
  HeapArena arena;
  const Opt<ImportGroup> saved = saved_in(loaded, arena);
  const char* reason = saved ? flaw_in(*saved) : nullptr;
  return fsm::require("ServedGroup", {{reason == nullptr, reason}});
}

void AmfGroups::adopt(fsm::Step& step, const Feature& loaded, const Opt<fsm::Leap>& /*leap*/) {
  if (const Opt<ImportGroup> saved = saved_in(loaded, step.arena)) take_group(step, *this, *saved);
  notes_ = {};
}

}  // namespace n1n2::groups::detail
