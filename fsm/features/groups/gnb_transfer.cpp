// A group's handover over Xn. Each member runs the role's own, with its own key, and their calls
// travel together, with the group's context once. A member that the target refuses stays.
#include "../../gnb/handover.h"
#include "gnb.h"

namespace n1n2::groups::detail {
namespace {

using group_xn::GroupContextRelease;
using group_xn::GroupHandoverAcknowledge;
using group_xn::GroupHandoverRequest;
using group_xn::GroupStatusTransfer;

using enum DepartureState;

struct DepartureStep {
  fsm::Step& step;
  GnbGroups& feature;
  GroupDeparture& self;
};

DepartureState begin(DepartureStep& s, const HandOverGroup& /*command*/);
DepartureState take_answer(DepartureStep& s, const GroupHandoverAcknowledge& /*answer*/);
DepartureState take_problem(DepartureStep& s, const services::Problem& problem);
DepartureState call_again(DepartureStep& s, const Expiry& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {preparing}),
    fsm::row<take_answer>({preparing}, {preparing, idle}),
    fsm::row<take_problem>({preparing}, {preparing, idle}),
    fsm::row<call_again>({preparing}, {preparing, idle}),
};

/// Forgets those that have had their answer, or whose handover has ended. False if none is left.
bool any_waits(DepartureStep& s) {
  erase_where(s.feature.pool(), s.self.leavers, [&](const Leaver& leaver) {
    const CellMember* member = s.feature.member(leaver.ran_ue_ngap_id);
    if (member == nullptr || member->group != key_of(s.self.group)) return true;
    const cell::UeContext& ue = *s.feature.gnb().ues.find(member->id);
    return ue.handover != gnb::HandoverState::preparing || ue.attempt != leaver.attempt ||
           ue.route != gnb::HandoverRoute::xn || s.feature.gnb().neighbour(ue.partner) == nullptr;
  });
  return !s.self.leavers.empty();
}

DepartureState call(DepartureStep& s) {
  s.feature.call_target(s.step, s.self);
  s.self.timer.restart(s.step.now, s.feature.config.repeat.timeout);
  return preparing;
}

/// Each request is the same as in the group's call, so a target that has had that knows it.
DepartureState fall_back(DepartureStep& s) {
  if (!any_waits(s)) return idle;
  s.step.emit(GroupRequestAbandoned{.group = s.self.group, .neighbour = s.self.target});
  cell::Node& node = s.feature.gnb();
  for (const Leaver& leaver : s.feature.pool().get(s.self.leavers)) {
    cell::UeStep scope = {s.step, node, *node.ues.find(leaver.ran_ue_ngap_id)};
    cell::ask_target(scope);
    node.settle(scope.ue);
  }
  return idle;
}

DepartureState begin(DepartureStep& s, const HandOverGroup& /*command*/) { return call(s); }

DepartureState take_answer(DepartureStep& s, const GroupHandoverAcknowledge& /*answer*/) {
  return any_waits(s) ? preparing : idle;
}

DepartureState take_problem(DepartureStep& s, const services::Problem& problem) {
  return is_passing(problem) ? preparing : fall_back(s);
}

DepartureState call_again(DepartureStep& s, const Expiry& /*signal*/) {
  const bool may_repeat = s.self.timer.expiries <= s.feature.config.repeat.retries;
  return may_repeat && any_waits(s) ? call(s) : fall_back(s);
}

/// Takes the calls of one kind to one peer out of `sent`, and sends them as one.
template <class Bundled, class Call>
void send_together(fsm::Step& step, std::vector<fsm::Output>& sent, fsm::PeerId peer) {
  Bundled bundled;
  std::erase_if(sent, [&](const fsm::Output& output) {
    const auto* call = output.as<fsm::SendCall>();
    const auto* own = call != nullptr && call->peer == peer ? call->request.as<Call>() : nullptr;
    if (own != nullptr) bundled.members.append(step.arena, *own);
    return own != nullptr;
  });
  if (!bundled.members.empty()) step.call(peer, feature_bit, bundled);
}

}  // namespace

constexpr fsm::Procedure group_departure =
    fsm::procedure<DepartureState>("A group's handover, at its source", "private", rows);

void GnbGroups::drive(fsm::Step& step, GroupDeparture& departure, AnyValue trigger) {
  DepartureStep scope = {step, *this, departure};
  fsm::dispatch(group_departure, departure.state, scope, trigger);
  auto& table = state().table<GroupDeparture>();
  if (departure.state == idle) return table.erase(departure.id);
  table.schedule(departure, departure.timer.deadline);
}

bool GnbGroups::on_send(fsm::Step& step, const fsm::Output& output) {
  if (!notes_.bundle.is_open || output.as<fsm::SendRadio>() != nullptr) return false;
  const Result<fsm::Output> kept = clone(output, step.arena);
  if (kept) notes_.bundle.sent.push_back(*kept);
  return static_cast<bool>(kept);
}

void GnbGroups::close_bundle(fsm::Step& step) {
  std::vector<fsm::Output> sent = std::exchange(notes_.bundle, {}).sent;
  for (const gnb::Neighbour& neighbour : gnb().config.neighbours) {
    if (!includes(config.neighbours, neighbour.peer)) continue;
    send_together<GroupStatusTransfer, xn::SnStatusTransfer>(step, sent, neighbour.peer);
    send_together<GroupContextRelease, xn::UeContextRelease>(step, sent, neighbour.peer);
  }
  for (const fsm::Output& output : sent) step.emit(output);
}

void GnbGroups::hand_over(fsm::Step& step, const fsm::Input& input, const HandOverGroup& command) {
  const CellGroup* known = group(key_of(command.group));
  if (known == nullptr) return step.refuse({}, input, "no member of the group is in this cell");
  const gnb::Neighbour* target = gnb().neighbour(command.target);
  if (target == nullptr || target->system != security::System::five_gs)
    return step.refuse({}, input, "the target is not a neighbouring gNB");
  if (refuses_move(step, input, *known, command.target)) return;
  std::vector<Leaver> together;
  bool moves_any = false;
  for (const std::uint32_t id : step.arena.list<std::uint32_t>(pool().get(known->members))) {
    const cell::UeContext* ue = gnb().ues.find(id);
    if (gnb().ue_of(ue->peer) != ue || bar_to_handover(gnb(), *ue, command.target) != nullptr)
      continue;
    moves_any = true;
    if (includes(config.neighbours, command.target) && together.size() < max_members) {
      together.push_back({id, ue->attempt});
    } else {
      tell_role(step, gnb::HandOver{.ue = ue->peer, .target = command.target});
    }
  }
  if (!moves_any) return step.refuse({}, input, "no member is in a state to move");
  if (together.empty()) return;
  GroupDeparture& departure = state().table<GroupDeparture>().create(
      feature_bit | fsm::Token{together[0].attempt} << 32 | together[0].ran_ue_ngap_id);
  departure.group = known->name;
  departure.target = command.target;
  pool().assign(departure.leavers, together);
  drive(step, departure, fsm::trigger(command));
}

void GnbGroups::call_target(fsm::Step& step, GroupDeparture& departure) {
  const CellGroup& known = *group(key_of(departure.group));
  GroupHandoverRequest request = {
      .context = {text_of(known.name), known.device_class, Text(known.application), known.size,
                  to_wire(known.mobility, known.mobility_version, step.arena)}};
  for (const CellSession& session : pool().get(known.sessions))
    request.shared.append(step.arena, to_wire(session.smf, session.state));
  for (Leaver& leaver : pool().get(departure.leavers)) {
    cell::UeStep scope = {step, gnb(), *gnb().ues.find(leaver.ran_ue_ngap_id)};
    cell::UeContext& ue = scope.ue;
    notes_.bundle.is_open = true;
    if (departure.state == idle) {
      tell_role(step, gnb::HandOver{.ue = ue.peer, .target = departure.target});
    } else {
      cell::ask_target(scope);
    }
    leaver.attempt = ue.attempt;
    // Its own timer must not end the handover while the group's call may be repeated.
    ue.handover_timer.start(step.now, config.repeat.timeout + gnb().config.txn_reloc_prep);
    gnb().settle(ue);
    for (const fsm::Output& output : std::exchange(notes_.bundle, {}).sent) {
      const fsm::SendCall& own = *output.as<fsm::SendCall>();
      group_xn::MemberRequest part = {own.token, *own.request.as<xn::HandoverRequest>()};
      for (const CellPart& each : pool().get(member(ue.id)->parts))
        part.sessions.append(step.arena, to_wire(each));
      request.members.append(step.arena, part);
    }
  }
  step.call(departure.target, departure.id, request);
}

void GnbGroups::admit(fsm::Step& step, const fsm::CallReceived& call,
                      const GroupHandoverRequest& request) {
  GroupHandoverAcknowledge answer;
  std::vector<std::uint32_t> admitted;
  for (const group_xn::MemberRequest& each : request.members) {
    const wire::Binding binding = {request.context, request.shared, each.sessions};
    const cell::LinkContext* link = cell::amf_with(gnb(), each.request.guami);
    // An AMF without the carriers would never say that the shared state has changed.
    notes_.binding = link != nullptr && includes(config.amfs, link->id) ? &binding : nullptr;
    notes_.bound = {};
    notes_.bundle.is_open = true;
    tell_role(step, fsm::CallReceived{call.peer, each.token, each.request});
    notes_.binding = nullptr;
    if (notes_.bound) admitted.push_back(*notes_.bound);
    for (const fsm::Output& output : std::exchange(notes_.bundle, {}).sent) {
      const auto* reply = output.as<fsm::SendReply>();
      if (reply == nullptr) {
        step.emit(output);
      } else if (const auto* acknowledge = reply->response.as<xn::HandoverRequestAcknowledge>()) {
        answer.members.append(step.arena, {.token = reply->token, .acknowledge = *acknowledge});
      } else if (const auto* failure = reply->response.as<xn::HandoverPreparationFailure>()) {
        answer.members.append(step.arena, {.token = reply->token, .failure = *failure});
      }
    }
  }
  expect(admitted);
  if (!answer.members.empty()) step.reply(call.peer, call.token, answer);
}

bool GnbGroups::take_call(fsm::Step& step, const fsm::CallReceived& call) {
  if (!includes(config.neighbours, call.peer)) return false;
  const auto pass_each = [&](const auto* bundled) {
    if (bundled == nullptr) return false;
    for (const auto& each : bundled->members)
      tell_role(step, fsm::CallReceived{call.peer, 0, each});
    return true;
  };
  const auto* request = call.request.as<GroupHandoverRequest>();
  if (request == nullptr)
    return pass_each(call.request.as<GroupStatusTransfer>()) ||
           pass_each(call.request.as<GroupContextRelease>());
  if (request->members.size() > max_members)
    return step.reply(call.peer, call.token, bad_request), true;
  admit(step, call, *request);
  return true;
}

bool GnbGroups::take_reply(fsm::Step& step, const fsm::ReplyReceived& reply) {
  const auto* answer = reply.response.as<GroupHandoverAcknowledge>();
  GroupDeparture* departure = state().table<GroupDeparture>().find(reply.token);
  if (departure != nullptr && departure->target != reply.peer) departure = nullptr;
  if (answer == nullptr && departure == nullptr) return false;
  notes_.bundle.is_open = true;
  for (const auto& each : answer != nullptr ? answer->members : List<group_xn::MemberAnswer>()) {
    if (each.acknowledge) {
      tell_role(step, fsm::ReplyReceived{reply.peer, each.token, *each.acknowledge});
    } else if (each.failure) {
      tell_role(step, fsm::ReplyReceived{reply.peer, each.token, *each.failure});
    }
  }
  close_bundle(step);
  if (departure != nullptr) drive(step, *departure, reply.response);
  return true;
}

}  // namespace n1n2::groups::detail
