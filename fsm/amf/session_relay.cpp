// The AMF's part in a PDU session's life: choosing its SMF, and relaying 5GSM messages both ways
// (TS 24.501 §5.4.5, TS 23.502 §4.3.2.2).
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum SessionState;

void take_reference(SessionStep& s, const services::SmContextCreated& created);
SessionState take_refusal(SessionStep& s, const services::Problem& problem);
SessionState establish(SessionStep& s, const SetupOffer& /*offer*/);
SessionState give_up(SessionStep& s, const GuardExpired& /*signal*/);
void relay_up(SessionStep& s, const Uplink& message);
void relay_down(SessionStep& s, const Downlink& message);
SessionState drop(SessionStep& s, const Drop& /*signal*/);
SessionState forget(SessionStep& s, const Forgotten& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<take_reference>({creating, established, releasing}),
    fsm::row<take_refusal>({creating}, {gone}),
    fsm::row<establish>({creating}, {established}),
    fsm::row<give_up>({creating}, {releasing}),
    fsm::row<relay_up>({established}),
    fsm::row<relay_down>({creating, established}),
    fsm::row<drop>({creating, established}, {releasing}),
    fsm::row<forget>({creating, established, releasing}, {gone}),
};

/// For the SMF's Accept. It ends before the UE asks again (T3580, TS 24.501 §10.3).
constexpr fsm::Duration establishment_guard = fsm::seconds(15);
/// A UE that sends more while its SMF is busy gets them back.
constexpr std::size_t max_waiting_uplinks = 4;

void take_reference(SessionStep& s, const services::SmContextCreated& created) {
  s.self.sm_context_ref = created.sm_context_ref;
}

SessionState take_refusal(SessionStep& s, const services::Problem& problem) {
  if (problem.n1_sm_message) relay_down(s, {*problem.n1_sm_message});
  return forget(s, {});
}

SessionState establish(SessionStep& s, const SetupOffer& /*offer*/) {
  s.self.establishment_guard.stop();
  s.step.emit(SessionEstablished{s.ue.supi, s.self.id});
  return established;
}

SessionState give_up(SessionStep& s, const GuardExpired& /*signal*/) { return drop(s, {}); }

void relay_up(SessionStep& s, const Uplink& message) {
  queue_update(s, s.self, UpdateKind::forward, message.n1_sm_message);
}

void relay_down(SessionStep& s, const Downlink& message) {
  send_nas(s, wrap_session_message(s, s.self.id, message.n1_sm_message));
}

/// From here on the session is nobody's, and no procedure waits for it.
void withdraw(SessionStep& s) {
  if (s.self.state == established) s.step.emit(SessionReleased{s.ue.supi, s.self.id});
  if (s.self.plane >= PlaneState::offered && s.self.owner != 0 && s.self.owner == s.ue.serving) {
    send_session_release(s, s.self);
  }
  s.self.establishment_guard.stop();
  s.self.plane = PlaneState::inactive;
  s.self.owner = 0;
  s.step.raise(SessionSettled{});
}

SessionState drop(SessionStep& s, const Drop& /*signal*/) {
  withdraw(s);
  queue_update(s, s.self, UpdateKind::release);
  return releasing;
}

SessionState forget(SessionStep& s, const Forgotten& /*signal*/) {
  withdraw(s);
  drop_updates(s, s.self);
  return gone;
}

void send_back(UeStep& s, const nas::UlNasTransport& transport, nas::MmCause cause) {
  send_nas(s, wrap_session_message(s, transport.pdu_session_id.value_or(0),
                                   transport.payload_container.bytes(), cause));
}

/// TS 24.501 §5.4.5.2.3, and §5.4.5.2.5 for what cannot be routed.
void create(UeStep& s, const nas::UlNasTransport& transport) {
  const std::span<const Snssai> allowed = s.pool.get(s.ue.allowed_nssai);
  const Snssai slice = transport.s_nssai || allowed.empty()
                           ? nas::to_snssai(transport.s_nssai.value_or({}))
                           : allowed.front();
  if (std::ranges::count(allowed, slice) == 0)
    return send_back(s, transport, nas::MmCause::payload_was_not_forwarded);
  const Dnn dnn = transport.dnn.value_or(Dnn::from_labels(s.bytes(s.ue.default_dnn)).value_or({}));
  const auto* route = std::ranges::find_if(s.config.smfs, [&](const SmfRoute& each) {
    return each.s_nssai.value_or(slice) == slice && each.dnn.value_or(dnn) == dnn;
  });
  if (dnn.empty() || route == s.config.smfs.end()) {
    return send_back(s, transport, nas::MmCause::dnn_not_supported_or_not_subscribed_in_the_slice);
  }
  Session& session = add_session(s, *transport.pdu_session_id, route->peer, slice, dnn);
  session.announced = true;
  session.establishment_guard.start(s.step.now, establishment_guard);
  queue_update(s, session, UpdateKind::create, transport.payload_container.bytes());
}

}  // namespace

const fsm::Procedure session_relay =
    fsm::procedure<SessionState>("PDU session", "TS 23.502 §4.3.2.2", rows);

Session& add_session(UeStep& s, std::uint8_t id, fsm::PeerId smf, const Snssai& slice,
                     const Dnn& dnn) {
  const auto old = std::ranges::find(s.sessions(), id, &Session::id);
  const bool replaces = old != s.sessions().end();
  // The ID is used again, so the session that had it is released locally (§5.4.5.2.5, §6.4.1.7).
  if (replaces && old->state != gone) {
    if (old->sm_context_ref != 0)
      s.step.call(old->smf, 0, services::ReleaseSmContext{.sm_context_ref = old->sm_context_ref});
    s.tell(*old, Forgotten{});
  }
  Session& session = replaces ? *old : s.pool.push_back(s.ue.sessions, {});
  reflect::release(session, s.pool);
  session = {.id = id,
             .generation = static_cast<std::uint16_t>(++s.ue.serial),
             .smf = smf,
             // Above all that we used for it before, should the UE have been here and come back.
             .sequence = std::uint64_t{s.amf.counters.last_ue} << 32,
             .replaced_ref = session.smf == smf ? session.sm_context_ref : 0,
             .s_nssai = slice};
  s.pool.assign(session.dnn, dnn.labels());
  return session;
}

void route_session_message(UeStep& s, const nas::UlNasTransport& transport) {
  const std::uint8_t id = transport.pdu_session_id.value_or(0);
  if (id == 0 || id > max_pdu_session_id)
    return send_back(s, transport, nas::MmCause::payload_was_not_forwarded);
  Session* session = s.session(id);
  if (transport.request_type == nas::RequestType::initial_request) {
    // While the SMF is at work, a second request is the UE's retransmission.
    if (session == nullptr || session->state != creating) create(s, transport);
  } else if (session == nullptr || session->updates.size >= max_waiting_uplinks ||
             !s.tell(*session, Uplink{transport.payload_container.bytes()})) {
    send_back(s, transport, nas::MmCause::payload_was_not_forwarded);
  }
}

Opt<services::ProblemCause> relay_from_smf(UeStep& s, Session& session,
                                           const services::N1N2MessageTransfer& transfer) {
  const Bytes message = transfer.n1_sm_message.value_or({});
  const bool sets_up =
      transfer.n2_sm_info && transfer.n2_sm_info->type == services::N2SmInfoType::pdu_res_setup_req;
  // The Accept has been here before.
  if (sets_up && !message.empty() && session.state != creating) return {};
  // This AMF does not page, so an idle UE is out of reach.
  if (s.serving() == nullptr || !s.serving()->secure || (transfer.n2_sm_info && !sets_up)) {
    return services::ProblemCause::unspecified;
  }
  session.sm_context_ref = transfer.sm_context_ref;
  if (!sets_up) {
    if (!message.empty()) s.tell(session, Downlink{message});
    return {};
  }
  // A request that is under way sets up the UE's context at the gNB, and must do so first.
  const bool waits = s.serving()->ran_context == RanContextState::none;
  if (waits || (session.owner != 0 && session.owner != s.ue.serving) ||
      session.plane == PlaneState::deactivating) {
    return services::ProblemCause::unspecified;
  }
  s.tell(session, SetupOffer{transfer.n2_sm_info->bytes, message});
  return {};
}

}  // namespace n1n2::amf::detail
