// Giving a UE's context away: to the host, or to another shard where the UE has registered again.
#include "hand_out.h"

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum HandOutState;

HandOutState begin_export(UeStep& s, const ExportUe& /*command*/);
HandOutState export_when_settled(UeStep& s, const Settled& /*signal*/);
HandOutState refuse_export(UeStep& s, const GuardExpired& /*signal*/);
HandOutState begin_yield(UeStep& s, const YieldSupi& request);
HandOutState yield_when_settled(UeStep& s, const Settled& /*signal*/);
HandOutState yield(UeStep& s, const GuardExpired& /*signal*/);
HandOutState give_way(UeStep& s, const Superseded& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin_export>({idle}, {exporting}),
    fsm::row<export_when_settled>({exporting}, {exporting, idle}),
    fsm::row<refuse_export>({exporting}, {idle}),
    fsm::row<begin_yield>({idle, exporting}, {yielding}),
    fsm::row<yield_when_settled>({yielding}, {yielding, idle}),
    fsm::row<yield>({yielding}, {idle}),
    fsm::row<give_way>({exporting, yielding}, {idle}),
};

HandOut& data(UeStep& s) { return s.pool.make(s.ue.leaving); }

HandOutState refuse(UeStep& s, std::string_view reason) {
  const ExportUe command;
  s.step.refuse(s.party(), fsm::trigger(command), reason);
  return idle;
}

HandOutState begin_export(UeStep& s, const ExportUe& /*command*/) {
  data(s).guard.start(s.step.now, settling_time(s.config));
  return exporting;
}

HandOutState export_when_settled(UeStep& s, const Settled& /*signal*/) {
  if (!s.ue.registered || !s.ue.security.full) return refuse(s, "the UE is no longer ours to give");
  if (is_busy(s.ue, s.pool)) return exporting;
  s.step.emit(UeExported{record_of(s)});
  forget_exported(s);
  return idle;
}

HandOutState refuse_export(UeStep& s, const GuardExpired& /*signal*/) {
  return refuse(s, "the UE's procedures do not end");
}

HandOutState begin_yield(UeStep& s, const YieldSupi& request) {
  if (s.ue.hand_out == exporting) refuse(s, "the UE has registered again");
  data(s).shard = request.shard;
  data(s).guard.start(s.step.now, settling_time(s.config));
  stop_serving(s);
  return yielding;
}

/// A call of ours that is still in flight could overtake the other shard's.
HandOutState yield_when_settled(UeStep& s, const Settled& /*signal*/) {
  const bool calling = std::ranges::any_of(s.sessions(), [](const Session& session) {
    return !session.updates.empty() || session.state < SessionState::established;
  });
  const bool waits = calling || !is_released(s) || s.ue.claim != ClaimState::idle ||
                     s.ue.subscription != SubscriptionState::idle;
  return waits ? yielding : yield(s, {});
}

HandOutState yield(UeStep& s, const GuardExpired& /*signal*/) {
  SupiYielded answer = {.claimed = s.ue.supi};
  if (s.ue.registered) answer.ue = record_of(s);
  if (answer.ue && s.ue.departure != DepartureState::idle) answer.ue->security = {};
  if (s.ue.deregistration != DeregistrationState::idle) answer.deregistration = s.ue.deregistering;
  s.step.forward(data(s).shard, answer);
  forget_silently(s);
  return idle;
}

HandOutState give_way(UeStep& s, const Superseded& /*signal*/) {
  if (s.ue.hand_out == exporting) return refuse(s, "the UE has registered again");
  s.step.forward(data(s).shard, SupiYielded{s.ue.supi});
  return idle;
}

}  // namespace

const fsm::Procedure hand_out =
    fsm::procedure<HandOutState>("Export and yield", "TS 23.501 §5.21.2", rows);

void forget_silently(UeStep& s) {
  for (Session& session : s.sessions()) {
    if (session.state != SessionState::established) continue;
    drop_updates(s, session);
    session.owner = 0;
    session.plane = PlaneState::inactive;
    session.state = SessionState::gone;
  }
  forget_registration(s);
  forget_old_tmsi(s);
  if (s.ue.tmsi) s.amf.by_tmsi.erase(*s.ue.tmsi);
  s.ue.tmsi.reset();
  s.ue.security = {};
  s.ue.registration_ref = 0;
}

void forget_exported(UeStep& s) {
  forget_silently(s);
  if (Connection* connection = s.serving()) connection->state = ConnectionState::closed;
  s.ue.serving = 0;
}

fsm::Duration settling_time(const Config& config) {
  return (config.gnb_guard + config.call_guard * config.call_attempts) * 2;
}

}  // namespace n1n2::amf::detail
