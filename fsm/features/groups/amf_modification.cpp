// The modification of a shared session: one request to each gNB, for all the members that it
// serves.
//
// A member that the request cannot cover, or that the gNB reports as failed, gets the role's own
// modification, which keeps its order with the member's other messages.
#include "amf.h"

namespace n1n2::groups::detail {
namespace {

using enum ModificationState;

struct ModificationStep {
  fsm::Step& step;
  AmfGroups& feature;
  GroupModification& self;
  /// Of the gNB that has answered.
  fsm::LinkId link{};
  /// Of the SMF's call.
  fsm::Token token{};

  fsm::PeerId smf() const { return static_cast<fsm::PeerId>(self.id >> 32); }
};

ModificationState begin(ModificationStep& s, const ModifySharedSession& request);
ModificationState take_another(ModificationStep& s, const ModifySharedSession& request);
ModificationState take_response(ModificationStep& s, const wire::ModifyResponse& response);
ModificationState ask_again(ModificationStep& s, const Expiry& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {requested, idle}),
    fsm::row<take_another>({requested}, {requested, idle}),
    fsm::row<take_response>({requested}, {requested, idle}),
    fsm::row<ask_again>({requested}, {requested, idle}),
};

std::uint64_t transaction_of(fsm::PeerId smf, SharedId shared) {
  return std::uint64_t{smf} << 32 | shared;
}

/// Whether a message for all at its gNB can stand for one of its own.
bool can_be_covered(const core::UeStep& ue, const core::Session& session, const Peers& gnbs) {
  return core::can_deliver(ue) && core::has_resources(ue, session) &&
         includes(gnbs, ue.serving()->link) && !core::is_busy(ue.ue, ue.pool);
}

void modify_alone(ModificationStep& s, const Target& target, Bytes command) {
  AmfGroups& feature = s.feature;
  const std::uint8_t id = target.pdu_session_id;
  const core::Session* session = feature.session_of(target.member, id, target.sm_context_ref);
  if (session == nullptr) return;
  core::UeStep ue(s.step, feature.amf(), *feature.amf().by_supi.get(target.member));
  // Whatever sets its resources up again brings the newest state.
  if (command.empty() && (!ue.is_connected() || session->owner == 0)) return;
  ServedMember* member = feature.member(target.member);
  if (!ue.is_connected() && !feature.config.pages_for_commands && member != nullptr) {
    const SharedPart part = {id, s.smf(), {}, target.sm_context_ref};
    return feature.pool().assign(feature.bind(*member, part, s.self.shared).held, command);
  }
  const services::N2SmInfo info = {services::N2SmInfoType::pdu_res_mod_req,
                                   feature.pool().get(s.self.transfer)};
  if (!core::deliver_later(ue, id, 0, core::wrap_session_message(ue, id, command), info))
    s.step.discard(ue.party(), "too many messages wait for the UE");
  ++s.self.individually;
  ue.finish();
}

template <class Test>
void fall_back(ModificationStep& s, const Test& test) {
  Pool& pool = s.feature.pool();
  erase_where(pool, s.self.targets, [&](const Target& target) {
    if (test(target)) return modify_alone(s, target, pool.get(target.command)), true;
    return false;
  });
}

/// Each try protects the commands anew, since a UE takes no NAS COUNT twice.
void ask_gnb(ModificationStep& s, fsm::LinkId link) {
  AmfGroups& feature = s.feature;
  wire::ModifyRequest request = {.group = text_of(s.self.group),
                                 .shared = to_wire(s.smf(), s.self.shared),
                                 .transfer = feature.pool().get(s.self.transfer)};
  fall_back(s, [&](const Target& target) {
    if (target.link != link) return false;
    const std::uint8_t id = target.pdu_session_id;
    const core::Session* session = feature.session_of(target.member, id, target.sm_context_ref);
    if (session == nullptr) return true;
    core::UeStep ue(s.step, feature.amf(), *feature.amf().by_supi.get(target.member));
    if (ue.ue.serving != target.connection || !can_be_covered(ue, *session, feature.config.gnbs))
      return true;
    wire::MemberToModify member = {target.connection, *ue.serving()->ran_ue_ngap_id, id};
    const Bytes command = feature.pool().get(target.command);
    const Bytes nas = core::protect(ue, core::wrap_session_message(ue, id, command));
    if (!nas.empty()) member.nas_pdu = nas;
    request.members.append(s.step.arena, member);
    ue.finish();
    return false;
  });
  if (request.members.empty()) return;
  if (!send_private(s.step, link, feature.config.carriers.modify_request, fsm::trigger(request)))
    fall_back(s, [&](const Target& target) { return target.link == link; });
}

std::vector<fsm::LinkId> awaited_links(const ModificationStep& s) {
  std::vector<fsm::LinkId> links;
  for (const Target& target : s.feature.pool().get(s.self.targets)) links.push_back(target.link);
  std::ranges::sort(links);
  links.erase(std::unique(links.begin(), links.end()), links.end());
  return links;
}

ModificationState answer_if_done(ModificationStep& s) {
  if (!s.self.targets.empty()) return requested;
  s.step.reply(s.smf(), s.self.token, SharedSessionModified{s.self.applied, s.self.individually});
  return idle;
}

ModificationState ask_gnbs(ModificationStep& s) {
  for (const fsm::LinkId link : awaited_links(s)) ask_gnb(s, link);
  s.self.guard.restart(s.step.now, s.feature.config.repeat.timeout);
  return answer_if_done(s);
}

ModificationState begin(ModificationStep& s, const ModifySharedSession& request) {
  AmfGroups& feature = s.feature;
  Pool& pool = feature.pool();
  reflect::release(s.self, pool);
  s.self = {s.self.id, s.self.state, s.token, request.group, request.shared};
  pool.assign(s.self.transfer, request.transfer);
  for (const MemberCommand& each : request.members) {
    Target target = {fsm::key_of(each.supi), each.pdu_session_id, each.sm_context_ref};
    const core::Session* session =
        feature.session_of(target.member, each.pdu_session_id, each.sm_context_ref);
    if (session == nullptr || session->smf != s.smf()) continue;
    // A member that has come from another AMF is bound only now.
    if (ServedMember* member = feature.member(target.member)) {
      const SharedPart part = {each.pdu_session_id, s.smf(), {}, each.sm_context_ref};
      feature.bind(*member, part, request.shared);
    }
    const core::UeStep ue(s.step, feature.amf(), *feature.amf().by_supi.get(target.member));
    if (!can_be_covered(ue, *session, feature.config.gnbs)) {
      modify_alone(s, target, each.n1_sm_message);
      continue;
    }
    target.link = ue.serving()->link;
    target.connection = ue.ue.serving;
    pool.assign(target.command, each.n1_sm_message);
    pool.push_back(s.self.targets, target);
  }
  return ask_gnbs(s);
}

ModificationState take_another(ModificationStep& s, const ModifySharedSession& request) {
  if (request.shared.version > s.self.shared.version) {
    fall_back(s, [](const Target& /*target*/) { return true; });
    answer_if_done(s);
    return begin(s, request);
  }
  if (request.shared.version == s.self.shared.version) s.self.token = s.token;
  return requested;
}

ModificationState take_response(ModificationStep& s, const wire::ModifyResponse& response) {
  if (response.version != s.self.shared.version) return requested;
  fall_back(s, [&](const Target& target) {
    return target.link == s.link && std::ranges::count(response.failed, target.connection) != 0;
  });
  erase_where(s.feature.pool(), s.self.targets, [&](const Target& target) {
    if (target.link == s.link) ++s.self.applied;
    return target.link == s.link;
  });
  return answer_if_done(s);
}

ModificationState ask_again(ModificationStep& s, const Expiry& /*signal*/) {
  if (s.self.guard.expiries <= s.feature.config.repeat.retries) return ask_gnbs(s);
  for (const fsm::LinkId link : awaited_links(s))
    s.step.emit(GroupRequestAbandoned{s.self.group, link});
  fall_back(s, [](const Target& /*target*/) { return true; });
  return answer_if_done(s);
}

void run(ModificationStep scope, AnyValue trigger) {
  GroupModification& self = scope.self;
  fsm::dispatch(group_modification, self.state, scope, trigger);
  auto& table = scope.feature.state().table<GroupModification>();
  self.state == idle ? table.erase(self.id) : table.schedule(self, self.guard.deadline);
}

}  // namespace

constexpr fsm::Procedure group_modification =
    fsm::procedure<ModificationState>("Modification of a shared session", "private", rows);

void AmfGroups::modify(fsm::Step& step, const fsm::CallReceived& call,
                       const ModifySharedSession& request) {
  const auto is_too_long = [](const MemberCommand& each) {
    return each.n1_sm_message.size() > max_part_octets;
  };
  if (!is_group_id(request.group) || !is_usable(request.shared) || request.transfer.empty() ||
      request.transfer.size() > max_part_octets || request.members.size() > max_members ||
      std::ranges::any_of(request.members, is_too_long))
    return step.reply(call.peer, call.token, bad_request);
  const auto is_newer = [&](const KnownSession& each) {
    return each.smf == call.peer && each.state.shared_id == request.shared.shared_id &&
           each.state.version > request.shared.version;
  };
  const ServedGroup* served = group(request.group);
  if (served != nullptr && std::ranges::any_of(pool().get(served->sessions), is_newer))
    return step.reply(call.peer, call.token, SharedSessionModified{});
  GroupModification& modification = state().table<GroupModification>().create(
      transaction_of(call.peer, request.shared.shared_id));
  run({step, *this, modification, {}, call.token}, fsm::trigger(request));
}

void AmfGroups::take_answer(fsm::Step& step, fsm::LinkId link,
                            const wire::ModifyResponse& response) {
  auto* modification =
      state().table<GroupModification>().find(transaction_of(response.smf, response.shared_id));
  if (modification != nullptr) run({step, *this, *modification, link}, fsm::trigger(response));
}

void AmfGroups::drive(fsm::Step& step, GroupModification& modification, AnyValue trigger) {
  run({step, *this, modification}, trigger);
}

void AmfGroups::deliver_held(fsm::Step& step, MemberKey key) {
  const ServedMember* known = member(key);
  core::Ue* context = amf().by_supi.get(key);
  if (known == nullptr || context == nullptr) return;
  for (SharedPart& part : pool().get(known->parts)) {
    const std::uint8_t id = part.pdu_session_id;
    if (part.held.empty() || session_of(key, id, part.sm_context_ref) == nullptr) continue;
    core::UeStep ue(step, amf(), *context);
    if (core::deliver_later(ue, id, 0, core::wrap_session_message(ue, id, pool().get(part.held))))
      pool().free(part.held);
    ue.finish();
  }
}

}  // namespace n1n2::groups::detail
