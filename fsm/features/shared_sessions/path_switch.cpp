// A group's path switch: each UE's update goes to the SMF as if it had come alone, and the answers
// go back together. The shared sessions gather their members' changes into one PFCP request.
#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using State = SwitchState;
using enum SwitchState;

struct SwitchStep : Scope {
  GroupSwitch& whole;
};

State begin(SwitchStep& scope, const SwitchGroupPaths& request);
State count(SwitchStep& scope, const PartAnswered& signal);
State give_up(SwitchStep& scope, const PartRepeated& signal);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {gathering}),
    fsm::row<count>({gathering}, {gathering, idle}),
    fsm::row<give_up>({gathering}, {idle}),
};

fsm::Contexts<SwitchPart>& parts(const Scope& scope) { return scope.records.table<SwitchPart>(); }

State begin(SwitchStep& scope, const SwitchGroupPaths& request) {
  GroupSwitch& whole = scope.whole;
  for (const MemberUpdate& member : request.members) {
    const std::uint64_t id = id_of_call(whole.amf, member.token);
    parts(scope).create(id) = {.id = id, .whole = whole.id, .token = member.token};
    scope.pool().push_back(whole.parts, id);
  }
  whole.unanswered = static_cast<std::uint16_t>(whole.parts.size);
  return gathering;
}

services::SmContextUpdated result_of(const Pool& pool, const SwitchResult& kept) {
  services::SmContextUpdated result = {.pdu_session_id = kept.pdu_session_id,
                                       .problem = kept.problem,
                                       .up_cnx_state = kept.up_cnx_state,
                                       .ho_state = kept.ho_state};
  if (!kept.n1_sm_message.empty()) result.n1_sm_message = Bytes(pool.get(kept.n1_sm_message));
  if (kept.n2_type)
    result.n2_sm_info = services::N2SmInfo{*kept.n2_type, pool.get(kept.n2_sm_info)};
  return result;
}

State count(SwitchStep& scope, const PartAnswered& /*signal*/) {
  GroupSwitch& whole = scope.whole;
  if (--whole.unanswered != 0) return gathering;
  Arena& arena = scope.step.arena;
  GroupPathsSwitched reply;
  for (const std::uint64_t id : scope.pool().get(whole.parts)) {
    const SwitchPart& part = *parts(scope).find(id);
    MemberUpdated member = {.token = part.token};
    for (const SwitchResult& kept : scope.pool().get(part.results))
      member.response.results.append(arena, result_of(scope.pool(), kept));
    reply.members.append(arena, member);
  }
  scope.step.emit(fsm::SendReply{whole.amf, whole.token, reply});
  return idle;
}

// The AMF no longer waits for the whole, and asks again for each UE whose answer is kept here.
State give_up(SwitchStep& /*scope*/, const PartRepeated& /*signal*/) { return idle; }

void tell(const Scope& scope, GroupSwitch& whole, AnyValue trigger) {
  SwitchStep own = {scope, whole};
  fsm::dispatch(switch_procedure, whole.state, own, trigger);
  if (whole.state != idle) return;
  for (const std::uint64_t id : scope.pool().get(whole.parts)) parts(scope).erase(id);
  scope.records.table<GroupSwitch>().erase(whole.id);
}

void tell(const Scope& scope, const SwitchPart& part, AnyValue trigger) {
  tell(scope, *scope.records.table<GroupSwitch>().find(part.whole), trigger);
}

SwitchPart* find_part(const Scope& scope, fsm::PeerId amf, fsm::Token token) {
  SwitchPart* part = parts(scope).find(id_of_call(amf, token));
  return part != nullptr && part->token == token ? part : nullptr;
}

bool is_sound(const Scope& scope, fsm::PeerId amf, const SwitchGroupPaths& request) {
  const List<MemberUpdate> members = request.members;
  const auto has_own_token = [&](const MemberUpdate& member) {
    return std::ranges::count(members, member.token, &MemberUpdate::token) == 1 &&
           parts(scope).find(id_of_call(amf, member.token)) == nullptr;
  };
  return !members.empty() && members.size() <= max_members &&
         std::ranges::all_of(members, has_own_token);
}

}  // namespace

constexpr fsm::Procedure switch_procedure =
    fsm::procedure<State>("Group path switch at the SMF", "Private", rows);

// One AMF's tokens all get numbers of their own, since the factor is odd.
std::uint64_t id_of_call(fsm::PeerId amf, fsm::Token token) {
  return token * 0x9e3779b97f4a7c15 + amf;
}

void on_switch(const Scope& scope, const fsm::CallReceived& call, const SwitchGroupPaths& request) {
  fsm::Contexts<GroupSwitch>& switches = scope.records.table<GroupSwitch>();
  const std::uint64_t id = id_of_call(call.peer, call.token);
  if (switches.find(id) != nullptr) return;
  if (!is_sound(scope, call.peer, request))
    return scope.step.reply(call.peer, call.token, services::Problem{.status = 400});
  tell(scope, switches.create(id) = {.id = id, .amf = call.peer, .token = call.token},
       fsm::trigger(request));
  for (const MemberUpdate& member : request.members)
    smf::detail::on_update_call(scope.step, scope.core, {call.peer, member.token}, member.request);
}

bool gather(const Scope& scope, const fsm::SendReply& reply) {
  SwitchPart* part = find_part(scope, reply.peer, reply.token);
  if (part == nullptr || part->answered) return false;
  part->answered = true;
  if (const auto* updated = reply.response.as<services::SmContextsUpdated>()) {
    for (const services::SmContextUpdated& result : updated->results) {
      SwitchResult kept = {result.pdu_session_id, result.problem, result.up_cnx_state,
                           result.ho_state};
      if (result.n1_sm_message) scope.pool().assign(kept.n1_sm_message, *result.n1_sm_message);
      if (result.n2_sm_info) {
        kept.n2_type = result.n2_sm_info->type;
        scope.pool().assign(kept.n2_sm_info, result.n2_sm_info->bytes);
      }
      scope.pool().push_back(part->results, kept);
    }
  }
  tell(scope, *part, fsm::trigger(PartAnswered{}));
  return true;
}

void note_lone_update(const Scope& scope, const fsm::CallReceived& call) {
  if (const SwitchPart* part = find_part(scope, call.peer, call.token))
    tell(scope, *part, fsm::trigger(PartRepeated{}));
}

}  // namespace n1n2::groups::sharing
