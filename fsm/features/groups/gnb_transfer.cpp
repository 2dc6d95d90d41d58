// A group's handover over Xn. Each member runs the role's own, with its own key, and their calls
// travel together, with the group's context once. A member that the target refuses stays.
#include "gnb.h"

namespace n1n2::groups::detail {
namespace {

using group_xn::GroupContextRelease;
using group_xn::GroupHandoverAcknowledge;
using group_xn::GroupHandoverRequest;
using group_xn::GroupStatusTransfer;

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
  GroupHandoverRequest request = {.context = {text_of(known->name), known->device_class,
                                              Text(known->application), known->size}};
  for (const CellSession& session : pool().get(known->sessions))
    request.shared.append(step.arena, to_wire(session.smf, session.state));
  bool moves_any = false;
  for (const std::uint32_t id : step.arena.list<std::uint32_t>(pool().get(known->members))) {
    const cell::UeContext* ue = gnb().ues.find(id);
    if (gnb().ue_of(ue->peer) != ue || bar_to_handover(gnb(), *ue, command.target) != nullptr)
      continue;
    moves_any = true;
    notes_.bundle.is_open =
        includes(config.neighbours, command.target) && request.members.size() < max_members;
    tell_role(step, gnb::HandOver{.ue = ue->peer, .target = command.target});
    for (const fsm::Output& output : std::exchange(notes_.bundle, {}).sent) {
      const fsm::SendCall& call = *output.as<fsm::SendCall>();
      group_xn::MemberRequest part = {call.token, *call.request.as<xn::HandoverRequest>()};
      for (const CellPart& each : pool().get(member(id)->parts))
        part.sessions.append(step.arena, to_wire(each));
      request.members.append(step.arena, part);
    }
  }
  if (!moves_any) return step.refuse({}, input, "no member is in a state to move");
  if (!request.members.empty()) step.call(command.target, feature_bit, request);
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
  if (answer == nullptr) return false;
  notes_.bundle.is_open = true;
  for (const group_xn::MemberAnswer& each : answer->members) {
    if (each.acknowledge) {
      tell_role(step, fsm::ReplyReceived{reply.peer, each.token, *each.acknowledge});
    } else if (each.failure) {
      tell_role(step, fsm::ReplyReceived{reply.peer, each.token, *each.failure});
    }
  }
  close_bundle(step);
  return true;
}

}  // namespace n1n2::groups::detail
