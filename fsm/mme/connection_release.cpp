// The end of an S1 connection: at the eNB's request, at ours, or with no word (TS 36.413 §8.3).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum ConnectionState;

ConnectionState take_ue(ConnectionStep& /*s*/, const Arrived& /*signal*/) { return open; }
ConnectionState take_request(ConnectionStep& s, const s1ap::UeContextReleaseRequest& request);
ConnectionState go_on(ConnectionStep& s, const AccessReleased& /*signal*/);
ConnectionState release(ConnectionStep& s, const Release& signal);
ConnectionState take_complete(ConnectionStep& s, const s1ap::UeContextReleaseComplete& /*answer*/);
ConnectionState stop_waiting(ConnectionStep& s, const GuardExpired& /*signal*/);
ConnectionState close(ConnectionStep& s, const Lost& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<take_ue>({incoming}, {open}),
    fsm::row<take_request>({open, incoming}, {draining}),
    fsm::row<go_on>({draining}, {releasing}),
    fsm::row<release>({open, incoming, draining}, {releasing}),
    fsm::row<take_complete>({releasing}, {closed}),
    fsm::row<stop_waiting>({draining, releasing}, {releasing, closed}),
    fsm::row<close>({open, incoming, draining, releasing}, {closed}),
};

/// A bearer's tunnel belongs to the serving connection alone, so the late end of an old connection
/// takes nothing from a new one.
void stop_serving(ConnectionStep& s) {
  if (s.self.state == incoming) s.step.raise(TargetLost{});
  if (s.ue.serving != s.self.id) return;
  s.ue.serving = 0;
  for (Bearer& each : s.bearers()) {
    each.enb.reset();
    each.told &= each.state == BearerState::lost;
  }
  s.ue.tunnel.access_is_stale = s.ue.tunnel.has_access;
  s.step.raise(Abort{});
}

ConnectionState send_command(ConnectionStep& s) {
  const auto kept = decode<s1ap::Cause>(Bytes(s.self.cause), s.step.arena);
  const s1ap::UeS1apIdPair pair = {s.self.id, s.self.enb_ue_s1ap_id.value_or(0)};
  send(s, s.self,
       s1ap::UeContextReleaseCommand{
           .ue_s1ap_ids = s.self.enb_ue_s1ap_id ? s1ap::UeS1apIds::ue_s1ap_id_pair(pair)
                                                : s1ap::UeS1apIds::mme_ue_s1ap_id(s.self.id),
           .cause = kept ? *kept : s1ap::Cause::nas(s1ap::CauseNas::unspecified)});
  s.self.guard.restart(s.step.now, s.config.enb_guard);
  return releasing;
}

/// A guaranteed rate is not held for a UE that the radio has lost (TS 24.301 §6.4.4.6).
void drop_guaranteed_bearers(UeStep& s) {
  if (s.config.keep_guaranteed_bearers) return;
  for (const Bearer& each : s.bearers()) {
    if (each.ebi != each.linked_ebi && is_guaranteed(each.qos)) lose_bearer(s, each.ebi);
  }
}

ConnectionState take_request(ConnectionStep& s, const s1ap::UeContextReleaseRequest& request) {
  const auto* cause = request.cause.as_radio_network();
  const bool served = s.ue.serving == s.self.id;
  stop_serving(s);
  if (served && cause != nullptr &&
      *cause == s1ap::CauseRadioNetwork::radio_connection_with_ue_lost)
    drop_guaranteed_bearers(s);
  s.self.cause = encoded(request.cause);
  s.self.guard.start(s.step.now, s.config.enb_guard);
  return draining;
}

ConnectionState go_on(ConnectionStep& s, const AccessReleased& /*signal*/) {
  s.self.guard.stop();
  return send_command(s);
}

ConnectionState release(ConnectionStep& s, const Release& signal) {
  stop_serving(s);
  if (s.self.state != draining) s.self.cause = signal.cause;
  return go_on(s, {});
}

ConnectionState take_complete(ConnectionStep& s, const s1ap::UeContextReleaseComplete& /*answer*/) {
  return close(s, {});
}

/// The command is sent twice in all.
ConnectionState stop_waiting(ConnectionStep& s, const GuardExpired& /*signal*/) {
  if (s.self.state == draining) return go_on(s, {});
  return s.self.guard.expiries == 1 ? send_command(s) : close(s, {});
}

/// The bearers of a UE that is on a move may be another node's by now.
ConnectionState close(ConnectionStep& s, const Lost& /*signal*/) {
  const bool served = s.ue.serving == s.self.id;
  stop_serving(s);
  if (served && s.ue.departure == DepartureState::idle && s.ue.arrival == ArrivalState::idle)
    drop_guaranteed_bearers(s);
  s.self.guard.stop();
  s.step.emit(ConnectionReleased{s.imsi(), s.self.link, s.self.id});
  return closed;
}

}  // namespace

const fsm::Procedure connection_release =
    fsm::procedure<ConnectionState>("S1 release", "TS 36.413 §8.3", rows);

EncodedCause encoded(const s1ap::Cause& cause) {
  Octets<16> buffer;
  EncodedCause kept;
  if (const Result<Bytes> wire = encode(cause, buffer)) (void)kept.assign(*wire);
  return kept;
}

void release_serving(UeStep& s, s1ap::CauseNas cause) {
  if (Connection* serving = s.serving())
    s.tell(*serving, Release{encoded(s1ap::Cause::nas(cause))});
}

void serve_on(UeStep& s, const Connection& connection) {
  release_serving(s, s1ap::CauseNas::normal_release);
  s.drain();
  if (s.connections().size() >= max_connections_per_ue) s.tell(s.connections().front(), Lost{});
  s.ue.serving = s.add_connection(connection).id;
}

}  // namespace n1n2::mme::detail
