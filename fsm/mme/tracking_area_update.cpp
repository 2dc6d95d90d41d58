// Tracking area update (TS 24.301 §5.5.3).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum UpdateState;

UpdateState begin(UeStep& s, const nas::TrackingAreaUpdateRequest& request);
void take_another(UeStep& s, const nas::TrackingAreaUpdateRequest& request);
UpdateState accept(UeStep& s, const Proven& /*signal*/);
UpdateState complete(UeStep& s, const nas::TrackingAreaUpdateComplete& /*message*/);
UpdateState accept_again(UeStep& s, const NasTimerExpired& /*signal*/);
UpdateState fail(UeStep& s, const Failed& failure);
UpdateState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {proving, idle}),
    fsm::row<take_another>({proving, accepted}),
    fsm::row<accept>({proving}, {proving, accepted, idle}),
    fsm::row<complete>({accepted}, {idle}),
    fsm::row<accept_again>({accepted}, {accepted, idle}),
    fsm::row<fail>({proving}, {idle}),
    fsm::row<abort>({proving, accepted}, {idle}),
};

/// One that fails its integrity check is authenticated, and then keeps its bearers (§4.4.4.3).
UpdateState begin(UeStep& s, const nas::TrackingAreaUpdateRequest& request) {
  // §5.5.1.2.7 g.
  if (s.ue.attach != AttachState::idle) return fail(s, {nas::EmmCause::implicitly_detached});
  const AmfPeer* amf = s.incoming.verified ? nullptr : amf_named_by(s.config, request.old_guti);
  if (!s.incoming.verified && amf == nullptr) {
    const Ue* named = s.incoming.m_tmsi ? s.mme.by_m_tmsi.get(*s.incoming.m_tmsi) : nullptr;
    if (named == nullptr) return fail(s, {cause_for_stranger(s)});
    s.ue.capability = named->capability;
    s.ue.gprs_ciphering = named->gprs_ciphering;
  }
  if (!begin_request(s, fsm::trigger(request)))
    return fail(s, {nas::EmmCause::protocol_error_unspecified});
  if (amf != nullptr) {
    s.step.raise(FetchContext{amf->link, request.old_guti});
  } else {
    s.incoming.verified ? s.step.raise(Proven{}) : s.step.raise(Identify{});
  }
  return proving;
}

/// §5.5.3.2.7 d and e.
void take_another(UeStep& s, const nas::TrackingAreaUpdateRequest& request) {
  if (!is_repeat(s)) {
    s.step.raise(Abort{});
    s.step.raise(request);
  } else if (s.ue.update == accepted) {
    send_plain(s, s.bytes(s.ue.pending.message));
    s.ue.pending.timer.restart(s.step.now, s.config.t3450);
  }
}

/// Whether the gateways and the HSS may have the UE as one in 5GS.
bool must_join(UeStep& s) {
  return !s.request().context.empty() || s.ue.departure != DepartureState::idle ||
         (s.ue.registration_ref == 0 && !s.active_bearers().empty() && s.ue.attached);
}

UpdateState accept(UeStep& s, const Proven& /*signal*/) {
  if (s.ue.arrival != ArrivalState::idle) return proving;
  if (s.request().asks_again) {
    s.step.raise(FetchContext{s.request().amf});
    return proving;
  }
  if (s.ue.detach == DetachState::idle && must_join(s)) {
    s.step.raise(Join{});
    return proving;
  }
  if (!s.ue.attached || s.serving() == nullptr)
    return fail(s, {nas::EmmCause::implicitly_detached});
  if (s.ue.detach != DetachState::idle) return idle;
  const auto request = reread_as<nas::Pdu, nas::TrackingAreaUpdateRequest>(s, s.request().message);
  if (request.eps_bearer_context_status) keep_only(s, *request.eps_bearer_context_status);
  if (live_pdn_count(s) == 0) {
    end_attachment(s, DetachReason::last_pdn_connection_lost);
    return fail(s, {nas::EmmCause::no_eps_bearer_context_activated});
  }
  if (request.ue_radio_capability_information_update_needed.value_or(false))
    s.pool.free(s.ue.radio_capability);
  s.serving()->wants_bearers |= request.eps_update_type.active;

  const nas::UpdateKind kind = request.eps_update_type.value;
  nas::TrackingAreaUpdateAccept message = {.eps_update_result = nas::UpdateResult::ta_updated,
                                           .t3412_value = t3412_of(s.config),
                                           .tai_list = assign_area(s),
                                           .eps_bearer_context_status = s.active_bearers(),
                                           .eps_network_feature_support = features_for(s.ue)};
  // §5.5.3.3.4.3.
  if (kind == nas::UpdateKind::combined || kind == nas::UpdateKind::combined_with_imsi_attach)
    message.cause = nas::EmmCause::cs_domain_not_available;
  s.step.emit(TrackingAreaUpdated{s.ue.imsi, nas::to_tai(s.serving()->tai)});
  if (kind == nas::UpdateKind::periodic && s.ue.m_tmsi && !s.ue.old_m_tmsi) {
    send_nas(s, message);
    return idle;
  }
  message.guti = assign_guti(s);
  ask(s, message, s.config.t3450);
  return accepted;
}

UpdateState complete(UeStep& s, const nas::TrackingAreaUpdateComplete& /*message*/) {
  if (s.ue.m_tmsi) settle_m_tmsi(s, *s.ue.m_tmsi);
  return abort(s, {});
}

/// The UE stays attached, under both GUTIs (§5.5.3.2.7 c).
UpdateState accept_again(UeStep& s, const NasTimerExpired& /*signal*/) {
  return retransmit(s, s.ue.pending) ? accepted : fail(s, {});
}

UpdateState fail(UeStep& s, const Failed& failure) {
  if (failure.cause) {
    send_nas(s, nas::TrackingAreaUpdateReject{.cause = *failure.cause});
    s.step.emit(UpdateRejected{s.imsi(), *failure.cause});
  }
  release_serving(s, s1ap::CauseNas::normal_release);
  return idle;
}

UpdateState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s, s.ue.pending);
  return idle;
}

}  // namespace

const fsm::Procedure tracking_area_update =
    fsm::procedure<UpdateState>("Tracking area update", "TS 24.301 §5.5.3", rows);

}  // namespace n1n2::mme::detail
