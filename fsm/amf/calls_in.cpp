// Service calls from SMFs, other AMFs and the UDM. Each gets one reply.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using services::ProblemCause;

constexpr services::NoContent done;
constexpr services::AttemptingToReachUe attempting;
constexpr services::N1MessageNotTransferred skipped;
constexpr services::Problem not_found = {.status = 404, .cause = ProblemCause::context_not_found};
constexpr services::Problem not_reachable = {.status = 504,
                                             .cause = ProblemCause::ue_not_reachable};
constexpr services::Problem registering = {
    .status = 409, .cause = ProblemCause::temporary_reject_registration_ongoing};
constexpr services::Problem handing_over = {
    .status = 409, .cause = ProblemCause::temporary_reject_handover_ongoing};
constexpr services::Problem unusable = {.status = 400};
constexpr services::Problem too_many = {.status = 429,
                                        .cause = ProblemCause::insufficient_resources};
constexpr services::Problem not_implemented = {.status = 501};

void reply(fsm::Step& step, const fsm::CallReceived& call, const fsm::Response& response) {
  step.emit(fsm::SendReply{call.peer, call.token, response});
}

/// A new session is of no use to a UE that has gone, so its Accept does not wait.
fsm::Response relay_accept(UeStep& s, Session& session, Bytes transfer, Bytes accept) {
  // It has been here before.
  if (session.state != SessionState::creating) return done;
  if (!s.is_connected()) return not_reachable;
  if (!can_deliver(s)) return s.is_moving() ? handing_over : registering;
  s.tell(session, SetupOffer{transfer, accept});
  return done;
}

/// TS 23.502 §4.2.3.3.
fsm::Response ask_for_user_plane(UeStep& s, Session& session, Bytes transfer) {
  if (session.state != SessionState::established) return registering;
  const bool elsewhere = session.owner != 0 && session.owner != s.ue.serving;
  if (!can_deliver(s) || elsewhere || session.plane == PlaneState::deactivating) {
    session.awaited = true;
    return attempting;
  }
  s.tell(session, SetupOffer{.transfer = transfer});
  return done;
}

fsm::Response act(UeStep& s, Session& session, const services::N1N2MessageTransfer& transfer) {
  using enum services::N2SmInfoType;
  const Bytes message = transfer.n1_sm_message.value_or({});
  const Opt<services::N2SmInfo>& n2 = transfer.n2_sm_info;
  const bool sets_up = n2 && n2->type == pdu_res_setup_req;
  if ((n2 && !sets_up && n2->type != pdu_res_mod_req && n2->type != pdu_res_rel_cmd) ||
      (n2 && n2->bytes.size() > fsm::Step::max_message_octets) || (!n2 && message.empty()))
    return unusable;
  // The SMF is about to hear from the UE's next AMF.
  if (s.ue.departure != DepartureState::idle || s.ue.hand_out == HandOutState::yielding ||
      s.is_leaving_for_eps())
    return registering;
  if (s.ue.reachability == ReachabilityState::unreachable) return not_reachable;
  if (transfer.sm_context_ref != 0) session.sm_context_ref = transfer.sm_context_ref;
  if (sets_up) {
    return message.empty() ? ask_for_user_plane(s, session, n2->bytes)
                           : relay_accept(s, session, n2->bytes, message);
  }
  if (!s.is_connected() && transfer.skip_if_idle) return skipped;
  if (!s.is_connected() && message.empty()) return done;
  if (session.state == SessionState::creating) {
    s.tell(session, Downlink{message, n2});
    return done;
  }
  if (!deliver_later(s, session.id, 0, wrap_session_message(s, session.id, message), n2))
    return too_many;
  return can_deliver(s) ? fsm::Response(done) : fsm::Response(attempting);
}

fsm::Response act(UeStep& s, Session& session, const services::SmContextReleased& /*news*/) {
  if (session.sm_context_ref != 0) s.tell(session, Forgotten{});
  return done;
}

/// The SMF's first word on a session may overtake the answer that has its reference.
bool is_about(const Session& session, fsm::PeerId smf, services::SmContextRef reference) {
  if (session.state == SessionState::selecting || session.smf != smf) return false;
  // A standard SMF names none.
  if (reference == 0) return true;
  return session.sm_context_ref != 0
             ? reference == session.sm_context_ref
             : smf != session.replaced_smf || reference != session.replaced_ref;
}

template <class Request>
void on_session(fsm::Step& step, Node& amf, const fsm::CallReceived& call, const Request& request) {
  fsm::Response response = not_found;
  if (Ue* ue = amf.find_by_supi(request.supi)) {
    UeStep s(step, amf, *ue);
    Session* session = s.session(request.pdu_session_id);
    if (session != nullptr && is_about(*session, call.peer, request.sm_context_ref)) {
      response = act(s, *session, request);
    } else if (ue->claim != ClaimState::idle || s.is_entering(EntryState::moving)) {
      // It may be on its way from another shard, or from EPS.
      response = registering;
    }
    s.finish();
  }
  reply(step, call, response);
}

void on_ebi_assignment(fsm::Step& step, Node& amf, const fsm::CallReceived& call,
                       const services::AssignEbis& request) {
  Ue* ue = amf.find_by_supi(request.supi);
  if (ue == nullptr) return reply(step, call, not_found);
  UeStep s(step, amf, *ue);
  const Session* session = s.session(request.pdu_session_id);
  if (session == nullptr || session->smf != call.peer) return reply(step, call, not_found);
  step.reply(call.peer, call.token, ue->eps ? assign_ebis(s, request) : services::EbisAssigned{});
}

/// Gives the old AMF's side of a context transfer a call from the new AMF.
bool on_departure(fsm::Step& step, Node& amf, Ue* ue, fsm::PeerId caller, AnyValue trigger) {
  if (ue == nullptr || std::ranges::count(amf.config.amfs, caller, &AmfPeer::peer) == 0)
    return false;
  UeStep s(step, amf, *ue);
  const bool may_leave = ue->registered && !ue->emergency && ue->hand_out == HandOutState::idle &&
                         !s.is_leaving_for_eps();
  const bool taken = may_leave && fsm::dispatch(departure, ue->departure, s, trigger);
  s.finish();
  return taken;
}

void on_transfer(fsm::Step& step, Node& amf, const fsm::CallReceived& call,
                 const services::TransferUeContext& fetch) {
  const bool validated = fetch.reason == services::TransferReason::mobi_reg_ue_validated;
  const TransferRequested request = {call.peer, call.token, fetch.registration_request, validated,
                                     fetch.activates_wanted};
  Ue* ue = validated ? amf.find_by_supi(fetch.supi.value_or({})) : amf.find_by_guti(fetch.guti);
  if (!on_departure(step, amf, ue, call.peer, fsm::trigger(request))) reply(step, call, not_found);
}

template <class Notice, class Act>
void on_notice(fsm::Step& step, Node& amf, const fsm::CallReceived& call, const Notice& notice,
               Act act) {
  Ue* ue = amf.find_by_supi(notice.supi);
  if (ue == nullptr || call.peer != amf.config.udm || notice.registration_ref == 0 ||
      ue->registration_ref != notice.registration_ref)
    return reply(step, call, not_found);
  reply(step, call, done);
  UeStep s(step, amf, *ue);
  act(s);
  s.finish();
}

}  // namespace

void receive_call(fsm::Step& step, Node& amf, const fsm::CallReceived& call) {
  if (const auto* transfer = call.request.as<services::N1N2MessageTransfer>()) {
    on_session(step, amf, call, *transfer);
  } else if (const auto* released = call.request.as<services::SmContextReleased>()) {
    on_session(step, amf, call, *released);
  } else if (const auto* fetch = call.request.as<services::TransferUeContext>()) {
    on_transfer(step, amf, call, *fetch);
  } else if (const auto* status = call.request.as<services::UpdateRegistrationStatus>()) {
    Ue* ue = status->supi ? amf.find_by_supi(*status->supi) : amf.find_by_guti(status->guti);
    // Only the AMF that has asked last can call the transfer off.
    if (status->transferred ||
        (ue != nullptr && ue->departing && amf.pool.get(ue->departing)->peer == call.peer))
      on_departure(step, amf, ue, call.peer, fsm::trigger(*status));
    reply(step, call, done);
  } else if (const auto* notice = call.request.as<services::DeregistrationNotice>()) {
    on_notice(step, amf, call, *notice, [&](UeStep& s) { take_notice(s, notice->reason); });
  } else if (const auto* changed = call.request.as<services::SubscriptionChanged>()) {
    on_notice(step, amf, call, *changed, [](UeStep& s) { s.step.raise(FetchSubscription{}); });
  } else if (const auto* assignment = call.request.as<services::AssignEbis>()) {
    on_ebi_assignment(step, amf, call, *assignment);
  } else if (!step.unclaimed({}, call.request)) {
    reply(step, call, not_implemented);
  }
}

}  // namespace n1n2::amf::detail
