// A group's path switch. Each member runs the role's own, and what they send in one step goes as
// one call to each SMF and one answer to the gNB. Anything later, such as a call that is repeated,
// goes by itself.
#include "amf.h"
#include "digest.h"

namespace n1n2::groups::detail {
namespace {

/// Past so many, a request is served but its members are answered one by one.
constexpr std::size_t max_kept_switches = std::size_t{1} << 16;
constexpr std::uint16_t ue_stream = 1;

}  // namespace

void AmfGroups::switch_paths(fsm::Step& step, fsm::LinkId link,
                             const ngap::PrivateMessage& message) {
  const std::uint16_t carrier = config.carriers.switch_request;
  const auto* request = read_private<wire::SwitchRequest>(step, link, message, carrier);
  if (request == nullptr) return;
  std::uint64_t id = link;
  for (const std::uint8_t octet : private_value(message, carrier)) id = mix(id, octet);
  id |= feature_bit;
  auto& switches = state().table<GroupSwitch>();
  if (const GroupSwitch* known = switches.find(id)) return send_answers(step, *known, 0);

  GroupSwitch* transaction = switches.size() < max_kept_switches ? &switches.create(id) : nullptr;
  notes_.bundle = {transaction, true};
  if (transaction != nullptr) {
    transaction->link = link;
    transaction->transaction = request->transaction;
    transaction->lifetime.start(step.now, config.repeat.timeout * (config.repeat.retries + 1));
    switches.schedule(*transaction, transaction->lifetime.deadline);
  }
  for (const Bytes pdu : request->members) {
    if (peek_at(pdu, step.arena).as<ngap::PathSwitchRequest>() == nullptr) {
      step.discard({.link = link}, "a member's part is no Path Switch Request");
      continue;
    }
    tell_role(step, fsm::BytesReceived{link, ue_stream, pdu});
  }
  auto updates = std::exchange(notes_.bundle, {}).updates;
  std::ranges::sort(updates, {},
                    [](const auto& each) { return std::pair(each.first, each.second.token); });
  for (auto next = updates.begin(); next != updates.end();) {
    const fsm::PeerId smf = next->first;
    SwitchGroupPaths call = {.group = parse_id(request->group.view()).value_or({})};
    for (; next != updates.end() && next->first == smf; ++next)
      call.members.append(step.arena, next->second);
    step.call(smf, id, call);
  }
  if (transaction != nullptr) send_answers(step, *transaction, 0);
}

void AmfGroups::take_switched(fsm::Step& step, const fsm::ReplyReceived& reply,
                              const GroupPathsSwitched& answer) {
  GroupSwitch* transaction = state().table<GroupSwitch>().find(reply.token);
  const std::size_t answered = transaction != nullptr ? transaction->answers.size : 0;
  notes_.bundle = {transaction};
  for (const MemberUpdated& each : answer.members)
    tell_role(step, fsm::ReplyReceived{reply.peer, each.token, each.response});
  notes_.bundle = {};
  if (transaction != nullptr) send_answers(step, *transaction, answered);
}

bool AmfGroups::bundle_update(fsm::Step& step, const fsm::SendCall& call,
                              const services::UpdateSmContexts& request) {
  if (!notes_.bundle.takes_updates || !includes(config.smfs, call.peer)) return false;
  const auto switches = [](const services::SmContextUpdate& update) {
    return update.n2_sm_info && update.n2_sm_info->type == services::N2SmInfoType::path_switch_req;
  };
  if (!std::ranges::all_of(request.updates, switches)) return false;
  const Result<services::UpdateSmContexts> kept = clone(request, step.arena);
  if (kept) notes_.bundle.updates.push_back({call.peer, {call.token, *kept}});
  return static_cast<bool>(kept);
}

bool AmfGroups::bundle_answer(fsm::LinkId link, AnyValue message) {
  GroupSwitch* transaction = notes_.bundle.transaction;
  if (transaction == nullptr || transaction->link != link ||
      transaction->answers.size >= max_members || !ends_path_switch(message))
    return false;
  const auto bytes = encode_aside(message, amf().gnbs.find(link)->plmn_in_nas_order);
  if (bytes.empty()) return false;
  pool().assign(pool().push_back(transaction->answers, {}).bytes, bytes);
  return true;
}

void AmfGroups::send_answers(fsm::Step& step, const GroupSwitch& transaction, std::size_t first) {
  wire::SwitchResponse response = {.transaction = transaction.transaction};
  for (const KeptPdu& each : pool().get(transaction.answers).subspan(first))
    response.members.append(step.arena, pool().get(each.bytes));
  const core::Gnb* gnb = amf().gnbs.find(transaction.link);
  if (response.members.empty() || gnb == nullptr || gnb->state != core::GnbState::set_up ||
      send_private(step, gnb->id, config.carriers.switch_response, fsm::trigger(response)))
    return;
  for (const Bytes pdu : response.members)
    step.send_bytes(gnb->id, gnb->streams > 1 ? ue_stream : 0, pdu);
}

}  // namespace n1n2::groups::detail
