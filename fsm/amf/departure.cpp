// The old AMF's side of a context transfer, where the race between the UE's request and the old
// gNB's release spans two AMFs (TS 29.518 §5.2.2.2).
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum DepartureState;

DepartureState begin(UeStep& s, const TransferRequested& request);
void release_sessions(UeStep& s, const ConnectionEnded& ended);
DepartureState release_and_answer(UeStep& s, const ConnectionEnded& ended);
DepartureState answer_when_ready(UeStep& s, const SessionSettled& /*signal*/);
DepartureState take_status(UeStep& s, const services::UpdateRegistrationStatus& status);
DepartureState take_late_status(UeStep& s, const services::UpdateRegistrationStatus& status);
DepartureState take_back(UeStep& s, const GuardExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle, releasing, answered}, {idle, releasing, answered}),
    fsm::row<release_and_answer>({releasing}, {releasing, answered}),
    fsm::row<answer_when_ready>({releasing}, {releasing, answered}),
    fsm::row<release_sessions>({answered, transferred}),
    // While `releasing`, it is about an earlier answer, and the later request is out of date.
    fsm::row<take_status>({releasing, answered}, {transferred, idle}),
    fsm::row<take_late_status>({idle}, {transferred, idle}),
    fsm::row<take_back>({answered}, {idle}),
};

Departure& data(UeStep& s) { return *s.pool.get(s.ue.departing); }

DepartureState answer(UeStep& s) {
  Departure& departing = data(s);
  const auto capability = nas::to_octets(s.ue.capability).value_or({});
  services::UeContextTransferred context = {.supi = s.ue.supi,
                                            .ue_security_capability = capability,
                                            .allowed_nssai = s.pool.get(s.ue.allowed_nssai),
                                            .subscribed_ue_ambr = s.ue.subscribed_ambr};
  if (departing.count) context.security = s.ue.security;
  departing.keys_given |= departing.count.has_value();
  context.default_dnn = unless_empty(dnn_in(s, s.ue.default_dnn));
  for (const Session& session : s.sessions()) {
    if (session.state != SessionState::established) continue;
    context.sessions.append(s.step.arena,
                            {session.id, session.smf, session.sm_context_ref, session.s_nssai,
                             dnn_in(s, session.dnn), session.emergency});
  }
  if (departing.strategy == TransferStrategy::after_release) {
    if (s.config.transfer_report == TransferReport::active) {
      context.active = departing.active;
    } else {
      context.overlap = departing.active & departing.wanted;
    }
  }
  s.step.reply(departing.peer, departing.token, context);
  // The new AMF may need every attempt at its call, and then at its status update.
  departing.guard.start(s.step.now, s.config.call_guard * s.config.call_attempts * 2);
  return answered;
}

/// The sessions that were left for a new AMF that has not come are ours to deactivate after all.
void deactivate_orphans(UeStep& s) {
  for (Session& session : s.sessions()) {
    const Connection* owner = s.connection(session.owner);
    if (session.owner != 0 && (owner == nullptr || owner->state >= ConnectionState::overdue))
      s.tell(session, Deactivate{});
  }
}

/// The request in full, if the UE sent it. Only this AMF has the keys to tell, and to read it.
Opt<nas::RegistrationRequest> verify(UeStep& s, Bytes wire, std::uint32_t& count) {
  security::NasContext context = s.ue.security;
  const Opt<std::uint32_t> earlier = s.ue.departure != idle ? data(s).count : Opt<std::uint32_t>();
  // A call that is made again has the COUNT that the first one used up.
  if (earlier) context.next_uplink_count = *earlier;
  const auto verified = security::unprotect(s.step.crypto, context, wire,
                                            s.step.arena.make_list<std::uint8_t>(wire.size()));
  if (!verified || verified->type != security::HeaderType::integrity) return {};
  // Two holders of the keys would use one downlink COUNT twice, so they are handed over once.
  if (s.ue.departure == answered && earlier != verified->count) return {};
  const fsm::Received outer = s.step.receive<nas::Pdu>(s.party(), verified->plain);
  if (outer.message.as<nas::RegistrationRequest>() == nullptr) return {};
  s.ue.security = context;
  count = verified->count;
  return s.step.arena.keep(
      *open_initial_message(s, outer, count).message.as<nas::RegistrationRequest>());
}

DepartureState begin(UeStep& s, const TransferRequested& request) {
  Departure next = {.peer = request.peer, .token = request.token};
  const bool repeated =
      s.ue.departure != idle && data(s).peer == request.peer && data(s).token == request.token;
  if (!request.validated) {
    const auto whole = verify(s, request.registration_request, next.count.emplace());
    // A UE that another AMF has authenticated since is not handed to a late call.
    if (!whole ||
        (s.ue.departure != idle && !repeated && (s.ue.departure == answered || !data(s).count))) {
      s.step.reply(
          request.peer, request.token,
          services::Problem{.status = 403, .cause = services::ProblemCause::integrity_check_fail});
      return s.ue.departure;
    }
    next.wanted = whole->uplink_data_status.value_or({});
  }
  if (repeated) return s.ue.departure == answered ? answer(s) : releasing;

  const bool extended = std::ranges::find(s.config.amfs, request.peer, &AmfPeer::peer)->extended;
  // Our deactivations would cross the new AMF's calls, and only an SMF with a guard sorts that out.
  const bool guarded = std::ranges::all_of(
      s.sessions(), [&](const Session& session) { return is_extended(s.config, session.smf); });
  next.strategy =
      usable_strategy(s.config.transfer_strategy, extended && request.activates_wanted, guarded);
  next.keys_given = s.ue.departure != idle && data(s).keys_given;
  s.pool.make(s.ue.departing) = next;
  deactivate_orphans(s);
  stop_serving(s);
  return answers_at_once(next.strategy) ? answer(s) : answer_when_ready(s, {});
}

void release_sessions(UeStep& s, const ConnectionEnded& ended) {
  Departure& departing = data(s);
  const SessionSet active = s.owned_by(ended.connection);
  const SessionSet stale = plan_departure(departing.strategy, departing.wanted, active);
  departing.active |= active;
  for (const std::uint8_t id : stale) s.tell(*s.session(id), Deactivate{});
  s.step.emit(ConnectionReleased{.supi = s.ue.supi,
                                 .link = ended.link,
                                 .amf_ue_ngap_id = ended.connection,
                                 .active = active,
                                 .moved = active & departing.wanted,
                                 .deactivated = stale});
}

DepartureState release_and_answer(UeStep& s, const ConnectionEnded& ended) {
  release_sessions(s, ended);
  return answer_when_ready(s, {});
}

DepartureState answer_when_ready(UeStep& s, const SessionSettled& /*signal*/) {
  const Departure& departing = data(s);
  // A call of ours that is still in flight could overtake the new AMF's.
  const SessionSet calling =
      s.sessions_where([](const Session& session) { return !session.updates.empty(); });
  const SessionSet awaited = departing.strategy == TransferStrategy::after_deactivate
                                 ? calling
                                 : calling & departing.wanted;
  return is_released(s) && awaited.empty() ? answer(s) : releasing;
}

/// The context lasts until its connections and calls are over, and is then freed without a word.
DepartureState take_status(UeStep& s, const services::UpdateRegistrationStatus& status) {
  if (!status.transferred) return take_back(s, {});
  data(s).guard.stop();
  forget_registration(s);
  // The new AMF's registration at the UDM replaces ours.
  s.ue.registration_ref = 0;
  s.ue.security = {};
  s.step.emit(UeTransferred{s.ue.supi});
  return transferred;
}

/// A context without keys is one that was taken back.
DepartureState take_late_status(UeStep& s, const services::UpdateRegistrationStatus& status) {
  if (s.ue.security.full || !status.transferred) return idle;
  s.pool.make(s.ue.departing).strategy = TransferStrategy::after_deactivate;
  return take_status(s, status);
}

/// We cannot know whether the new AMF has used the keys, so the UE must authenticate to come back.
DepartureState take_back(UeStep& s, const GuardExpired& /*signal*/) {
  if (data(s).keys_given || s.ue.departure == answered) s.ue.security = {};
  deactivate_orphans(s);
  return idle;
}

}  // namespace

const fsm::Procedure departure =
    fsm::procedure<DepartureState>("Context transfer out", "TS 29.518 §5.2.2.2", rows);

}  // namespace n1n2::amf::detail
