// AN release: the end of one N2 connection (TS 23.502 §4.2.6, TS 38.413 §8.3.2 and §8.3.3).
//
// Nothing here assumes that the UE goes idle, or decides about sessions. It reports the end, and
// the strategy does the rest.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ConnectionState;

ConnectionState take_ue(ConnectionStep& /*s*/, const Arrived& /*signal*/) { return open; }
ConnectionState hear_request(ConnectionStep& s, const ngap::UeContextReleaseRequest& request);
ConnectionState check_deactivation(ConnectionStep& s, const SessionSettled& /*signal*/);
ConnectionState command_release(ConnectionStep& s, const Release& release);
ConnectionState give_up_tunnel(ConnectionStep& s, const Unusable& signal);
ConnectionState give_up_setup(ConnectionStep& s, const GuardExpired& /*signal*/);
void ignore_crossing(ConnectionStep& /*s*/, const ngap::UeContextReleaseRequest& /*request*/) {}
ConnectionState complete(ConnectionStep& s, const ngap::UeContextReleaseComplete& answer);
ConnectionState stop_waiting(ConnectionStep& s, const GuardExpired& /*signal*/);
ConnectionState abandon(ConnectionStep& s, const GuardExpired& /*signal*/);
ConnectionState lose(ConnectionStep& s, const Lost& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<take_ue>({incoming}, {open}),
    fsm::row<hear_request>({open, incoming}, {deactivating, releasing}),
    fsm::row<check_deactivation>({deactivating}, {deactivating, releasing}),
    fsm::row<command_release>({open, incoming, deactivating}, {releasing}),
    fsm::row<give_up_tunnel>({open}, {open, releasing}),
    fsm::row<give_up_setup>({open, deactivating}, {releasing}),
    fsm::row<ignore_crossing>({deactivating, releasing, overdue}),
    fsm::row<complete>({open, deactivating, releasing, overdue}, {closed}),
    fsm::row<stop_waiting>({releasing}, {overdue}),
    fsm::row<abandon>({overdue}, {closed}),
    fsm::row<lose>({open, incoming, deactivating, releasing, overdue}, {closed}),
};

/// Tells the procedures that depend on the connection.
void withdraw(ConnectionStep& s) {
  if (s.self.state == incoming) s.step.raise(TargetLost{});
  if (s.ue.serving != s.self.id) return;
  s.ue.serving = 0;
  s.step.raise_first(Abort{});
}

void send_command(ConnectionStep& s) {
  const ngap::UeNgapIdPair ids = {s.self.id, s.self.ran_ue_ngap_id.value_or(0)};
  send(s, s.self,
       ngap::UeContextReleaseCommand{
           .ue_ngap_ids = s.self.ran_ue_ngap_id ? ngap::UeNgapIds::ue_ngap_id_pair(ids)
                                                : ngap::UeNgapIds::amf_ue_ngap_id(s.self.id),
           .cause = cause_in(s, s.self.cause)});
  s.self.guard.start(s.step.now, s.config.gnb_guard);
}

/// The SMFs come first when the gNB names active sessions (TS 23.502 §4.2.6 step 5).
ConnectionState hear_request(ConnectionStep& s, const ngap::UeContextReleaseRequest& request) {
  const Release release = release_for(request.cause);
  if (active_sessions(request).empty() || s.owned_by(s.self.id).empty())
    return command_release(s, release);
  withdraw(s);
  s.self.cause = release.cause;
  s.self.guard.start(s.step.now, s.config.gnb_guard);
  for (const std::uint8_t id : s.owned_by(s.self.id)) s.tell(*s.session(id), Deactivate{});
  return deactivating;
}

ConnectionState check_deactivation(ConnectionStep& s, const SessionSettled& /*signal*/) {
  const auto waits = [](const Session& session) {
    return session.plane == PlaneState::deactivating;
  };
  if (s.has_session_where(waits)) return deactivating;
  send_command(s);
  return releasing;
}

ConnectionState command_release(ConnectionStep& s, const Release& release) {
  withdraw(s);
  if (s.self.state != deactivating) s.self.cause = release.cause;
  send_command(s);
  return releasing;
}

/// The UE and the gNB believe in a user plane that is not there. From idle, the UE asks again.
ConnectionState give_up_tunnel(ConnectionStep& s, const Unusable& signal) {
  if (signal.connection != s.self.id) return open;
  return command_release(
      s, release_for(radio_cause(ngap::CauseRadioNetwork::release_due_to_5gc_generated_reason)));
}

ConnectionState give_up_setup(ConnectionStep& s, const GuardExpired& /*signal*/) {
  return command_release(s, release_for(radio_cause(ngap::CauseRadioNetwork::unspecified)));
}

ConnectionState end(ConnectionStep& s, const SessionSet& reported, ConnectionState next) {
  withdraw(s);
  if (s.self.state != overdue) s.step.raise(ConnectionEnded{s.self.id, s.self.link, reported});
  if (next == closed) s.self.guard.stop();
  return next;
}

ConnectionState complete(ConnectionStep& s, const ngap::UeContextReleaseComplete& answer) {
  return end(s, active_sessions(answer), closed);
}

/// The sessions wait no longer. The command goes once more, or a gNB that missed it would keep the
/// UE for ever.
ConnectionState stop_waiting(ConnectionStep& s, const GuardExpired& /*signal*/) {
  send_command(s);
  return end(s, {}, overdue);
}

ConnectionState abandon(ConnectionStep& s, const GuardExpired& /*signal*/) {
  return end(s, {}, closed);
}

ConnectionState lose(ConnectionStep& s, const Lost& /*signal*/) { return end(s, {}, closed); }

}  // namespace

const fsm::Procedure connection_release =
    fsm::procedure<ConnectionState>("AN release", "TS 23.502 §4.2.6", rows);

Release release_for(const ngap::Cause& cause) {
  Octets<32> buffer;
  Release release;
  // A cause that is missing, or too long to keep, goes out as unspecified.
  if (const Result<Bytes> wire = encode(cause, buffer)) (void)release.cause.assign(*wire);
  return release;
}

ngap::Cause cause_in(UeStep& s, const EncodedCause& encoded) {
  const auto cause = decode<ngap::Cause>(encoded, s.step.arena);
  return cause ? *cause : radio_cause(ngap::CauseRadioNetwork::unspecified);
}

void limit_connections(UeStep& s) {
  auto kept = static_cast<std::size_t>(std::ranges::count_if(
      s.connections(), [](const Connection& each) { return each.state != closed; }));
  for (Connection& oldest : s.connections()) {
    if (kept > max_connections_per_ue && oldest.id != s.ue.serving && oldest.state != incoming &&
        s.tell(oldest, Lost{}))
      --kept;
  }
}

void release_old_connections(UeStep& s) {
  limit_connections(s);
  constexpr auto cause = ngap::CauseRadioNetwork::release_due_to_cn_detected_mobility;
  // A handover releases its own target, with a cause of its own.
  for (Connection& each : s.connections()) {
    if (each.id != s.ue.serving && each.state != incoming)
      s.tell(each, release_for(radio_cause(cause)));
  }
}

void stop_serving(UeStep& s) {
  if (s.ue.serving != 0) s.step.raise(Abort{});
  s.ue.serving = 0;
  release_old_connections(s);
}

bool is_released(const UeStep& s) {
  return std::ranges::all_of(s.connections(),
                             [](const Connection& each) { return each.state >= overdue; });
}

void release_serving(UeStep& s, ngap::CauseNas cause) {
  if (Connection* connection = s.serving())
    s.tell(*connection, release_for(ngap::Cause::nas(cause)));
}

}  // namespace n1n2::amf::detail
