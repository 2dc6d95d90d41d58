// The target's one path switch for the members that a handover has brought.
#include "gnb.h"

namespace n1n2::groups::detail {
namespace {

using enum ArrivalState;

struct ArrivalStep {
  fsm::Step& step;
  GnbGroups& feature;
  GroupArrival& self;

  std::span<Mover> movers() const { return feature.pool().get(self.movers); }
};

ArrivalState gather(ArrivalStep& s, const MoversChanged& /*signal*/);
ArrivalState request(ArrivalStep& s, const Expiry& /*signal*/);
ArrivalState take_response(ArrivalStep& s, const wire::SwitchResponse& response);
ArrivalState let_go(ArrivalStep& s, const MoversChanged& /*signal*/);
ArrivalState request_again(ArrivalStep& s, const Expiry& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<gather>({gathering}, {gathering, switching, over}),
    fsm::row<request>({gathering}, {switching, over}),
    fsm::row<take_response>({switching}, {switching, over}),
    fsm::row<let_go>({switching}, {switching, over}),
    fsm::row<request_again>({switching}, {switching, over}),
};

/// Of one member. A further one is given to the role at once.
constexpr std::size_t max_early_messages = 16;

/// Null once its handover is over, for better or worse.
cell::UeContext* moving(const GnbGroups& feature, std::uint32_t id) {
  cell::UeContext* ue = feature.gnb().ues.find(id);
  return ue != nullptr && ue->connection == gnb::ConnectionState::unassociated ? ue : nullptr;
}

/// Those for which `test` holds go on by themselves, with what has been kept for them.
template <class Test>
void dismiss(ArrivalStep& s, const Test& test) {
  Pool& pool = s.feature.pool();
  List<Bytes> early;
  erase_where(pool, s.self.movers, [&](const Mover& mover) {
    if (!test(mover)) return false;
    if (CellMember* member = s.feature.member(mover.ran_ue_ngap_id)) member->arrival = {};
    const cell::UeContext* ue = moving(s.feature, mover.ran_ue_ngap_id);
    if (ue != nullptr) s.step.send_bytes(ue->link, ue->stream, pool.get(mover.request));
    for (const KeptPdu& each : pool.get(mover.early))
      early.append(s.step.arena, s.step.arena.copy(pool.get(each.bytes)));
    return true;
  });
  for (const Bytes pdu : early) s.feature.pass_to_role(s.step, s.self.link, pdu);
}

ArrivalState fall_back(ArrivalStep& s) {
  dismiss(s, [](const Mover& /*mover*/) { return true; });
  return over;
}

/// The same octets each time, by which the AMF knows a repeat.
ArrivalState send(ArrivalStep& s) {
  const Bytes value = s.feature.pool().get(s.self.sent);
  send_private(s.step, s.self.link, s.feature.config.carriers.switch_request, value);
  s.self.timer.restart(s.step.now, s.feature.config.repeat.timeout);
  return switching;
}

ArrivalState gather(ArrivalStep& s, const MoversChanged& signal) {
  if (let_go(s, signal) == over) return over;
  const auto arrived =
      std::ranges::count_if(s.movers(), [](const Mover& mover) { return !mover.request.empty(); });
  if (std::cmp_equal(arrived, s.movers().size())) return request(s, {});
  if (arrived != 0 && !s.self.timer.running)
    s.self.timer.start(s.step.now, s.feature.config.gathering);
  return gathering;
}

ArrivalState request(ArrivalStep& s, const Expiry& /*signal*/) {
  s.self.timer.stop();
  dismiss(s, [](const Mover& mover) { return mover.request.empty(); });
  if (s.movers().size() < 2) return fall_back(s);
  Pool& pool = s.feature.pool();
  wire::SwitchRequest message = {s.self.id, text_of(s.self.group)};
  for (const Mover& mover : s.movers())
    message.members.append(s.step.arena, pool.get(mover.request));
  pool.assign(s.self.sent, encode_aside(fsm::trigger(message)));
  return s.self.sent.empty() ? fall_back(s) : send(s);
}

ArrivalState take_response(ArrivalStep& s, const wire::SwitchResponse& response) {
  for (const Bytes pdu : response.members) {
    const AnyValue answer = peek_at(pdu, s.step.arena);
    if (!ends_path_switch(answer)) {
      s.step.discard({.link = s.self.link}, "a member's part does not answer a path switch");
      continue;
    }
    const Opt<std::uint32_t> id = ngap::ue_ids_of(answer).ran;
    if (id && std::ranges::count(s.movers(), *id, &Mover::ran_ue_ngap_id) != 0)
      s.feature.pass_to_role(s.step, s.self.link, pdu);
  }
  return let_go(s, {});
}

ArrivalState let_go(ArrivalStep& s, const MoversChanged& /*signal*/) {
  dismiss(s,
          [&](const Mover& mover) { return moving(s.feature, mover.ran_ue_ngap_id) == nullptr; });
  return s.movers().empty() ? over : s.self.state;
}

ArrivalState request_again(ArrivalStep& s, const Expiry& /*signal*/) {
  if (s.self.timer.expiries <= s.feature.config.repeat.retries) return send(s);
  s.step.emit(GroupRequestAbandoned{s.self.group, s.self.link});
  return fall_back(s);
}

/// Null unless the context belongs to an arrival in this state.
Mover* mover_of(GnbGroups& feature, std::uint32_t id, ArrivalState state) {
  const CellMember* member = feature.member(id);
  const GroupArrival* arrival = member != nullptr && member->arrival
                                    ? feature.state().table<GroupArrival>().find(*member->arrival)
                                    : nullptr;
  if (arrival == nullptr || arrival->state != state) return nullptr;
  return find_where(feature.pool().get(arrival->movers),
                    [&](const Mover& mover) { return mover.ran_ue_ngap_id == id; });
}

}  // namespace

constexpr fsm::Procedure group_arrival =
    fsm::procedure<ArrivalState>("A group's path switch", "private", rows);

void GnbGroups::drive(fsm::Step& step, GroupArrival& arrival, AnyValue trigger) {
  ArrivalStep scope = {step, *this, arrival};
  fsm::dispatch(group_arrival, arrival.state, scope, trigger);
  auto& table = state().table<GroupArrival>();
  if (arrival.state == over) return table.erase(arrival.id);
  table.schedule(arrival, arrival.timer.running ? arrival.timer.deadline : Opt<fsm::Time>());
}

void GnbGroups::expect(const std::vector<std::uint32_t>& ids) {
  auto& table = state().table<GroupArrival>();
  std::vector<GroupArrival*> arrivals;
  for (const std::uint32_t id : ids) {
    CellMember* known = member(id);
    if (known == nullptr || known->arrival || moving(*this, id) == nullptr) continue;
    auto found = std::ranges::find(arrivals, known->link, &GroupArrival::link);
    if (found == arrivals.end()) {
      std::uint32_t transaction = id;
      while (table.find(transaction) != nullptr) ++transaction;
      found = arrivals.insert(found, &table.create(transaction));
      (*found)->group = group(known->group)->name;
      (*found)->link = known->link;
    }
    known->arrival = (*found)->id;
    pool().push_back((*found)->movers, {id});
  }
}

bool GnbGroups::keep_request(const ngap::PathSwitchRequest& request) {
  Mover* mover = mover_of(*this, request.ran_ue_ngap_id, gathering);
  if (mover == nullptr) return false;
  const bool nas_order = gnb().plmn_in_nas_order(member(request.ran_ue_ngap_id)->link);
  pool().assign(mover->request, encode_aside(fsm::trigger(request), nas_order));
  return !mover->request.empty();
}

// The group's answer is on another stream than a member's own messages, which may overtake it.
bool GnbGroups::keep_early(fsm::Step& step, const fsm::BytesReceived& input) {
  if (state().table<GroupArrival>().size() == 0 ||
      input.bytes.size() > fsm::Step::max_message_octets)
    return false;
  const AnyValue message = peek_at(input.bytes, step.arena);
  if (!message || !cell::Ng::concerns_ue(message) || ends_path_switch(message)) return false;
  const Opt<std::uint32_t> id = ngap::ue_ids_of(message).ran;
  Mover* mover = id ? mover_of(*this, *id, switching) : nullptr;
  if (mover == nullptr || member(*id)->link != input.link ||
      mover->early.size >= max_early_messages)
    return false;
  pool().assign(pool().push_back(mover->early, {}).bytes, input.bytes);
  return true;
}

}  // namespace n1n2::groups::detail
