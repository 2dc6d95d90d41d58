// Attach, with the UE's first PDN connection (TS 24.301 §5.5.1, §6.6.1.2).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum AttachState;

AttachState begin(UeStep& s, const nas::AttachRequest& request);
void take_another(UeStep& s, const nas::AttachRequest& request);
AttachState admit(UeStep& s, const Proven& /*signal*/);
AttachState take_information(UeStep& s, const nas::EsmInformationResponse& response);
AttachState inform_again(UeStep& s, const NasTimerExpired& /*signal*/);
AttachState locate(UeStep& s, const Cleared& /*signal*/);
AttachState connect(UeStep& s, const Located& /*signal*/);
AttachState accept(UeStep& s, const PdnOffered& offer);
AttachState reject_for_esm(UeStep& s, const PdnRefused& refusal);
AttachState complete(UeStep& s, const nas::AttachComplete& message);
AttachState accept_again(UeStep& s, const NasTimerExpired& /*signal*/);
AttachState fail(UeStep& s, const Failed& failure);
AttachState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::States running = {proving, informing, clearing, locating, connecting, accepted};

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {proving, idle}),
    fsm::row<take_another>(running),
    fsm::row<admit>({proving}, {informing, clearing, idle}),
    fsm::row<take_information>({informing}, {informing, clearing}),
    fsm::row<inform_again>({informing}, {informing, connecting}),
    fsm::row<locate>({clearing}, {locating}),
    fsm::row<connect>({locating}, {connecting}),
    fsm::row<accept>({connecting}, {accepted, idle}),
    fsm::row<reject_for_esm>({connecting}, {idle}),
    fsm::row<complete>({accepted}, {idle}),
    fsm::row<accept_again>({accepted}, {accepted, idle}),
    fsm::row<fail>(running, {idle}),
    fsm::row<abort>(running, {idle}),
};

/// TS 24.301 §6.6.1.2.6.
constexpr unsigned max_information_retransmissions = 2;

nas::AttachRequest kept_request(UeStep& s) {
  return reread_as<nas::Pdu, nas::AttachRequest>(s, s.request().message);
}

nas::PdnConnectivityRequest kept_pdn_request(UeStep& s) {
  return reread_as<nas::Pdu, nas::PdnConnectivityRequest>(s, s.request().esm);
}

AttachState end(UeStep& s, const Failed& failure) {
  stop_awaiting(s, s.ue.pending);
  const Supi& claimed = s.request().imsi;
  s.step.emit(AttachFailed{claimed.empty() ? s.imsi() : claimed, failure.cause, failure.reason});
  if (!s.ue.attached) forget_m_tmsis(s);
  return idle;
}

AttachState begin(UeStep& s, const nas::AttachRequest& request) {
  // An eNB takes a UE's context only once, so the UE is to try again on a new connection.
  if (s.has_ran_context()) return fail(s, {.reason = "the connection has served an attach"});
  if (s.ue.update != UpdateState::idle) return fail(s, {.reason = "an update is under way"});
  if (!begin_request(s, fsm::trigger(request)))
    return fail(s, {nas::EmmCause::protocol_error_unspecified, "the request is too long"});
  if (request.eps_attach_type == nas::AttachType::emergency ||
      request.eps_mobile_identity.as_imei() != nullptr)
    return fail(s, {nas::EmmCause::imei_not_accepted, "there are no emergency bearer services"});
  if (s.incoming.verified) {
    s.step.raise(Proven{});
  } else if (const Result<Supi> imsi = nas::to_supi(request.eps_mobile_identity)) {
    s.request().imsi = *imsi;
    s.step.raise(Authenticate{});
  } else {
    s.step.raise(Identify{});
  }
  return proving;
}

/// §5.5.1.2.7 d and e.
void take_another(UeStep& s, const nas::AttachRequest& request) {
  if (!is_repeat(s)) {
    s.step.raise(Abort{});
    s.step.raise(request);
  } else if (s.ue.attach == accepted) {
    send_plain(s, s.bytes(s.ue.pending.message));
    s.ue.pending.timer.restart(s.step.now, s.config.t3450);
  }
}

/// The UE is genuine, so all that is left of its last attach goes (§5.5.1.2.7 f).
AttachState admit(UeStep& s, const Proven& /*signal*/) {
  end_attachment(s, DetachReason::attached_again);
  s.pool.free(s.ue.radio_capability);
  if (s.mme.records.find(fsm::key_of(s.ue.imsi)) != nullptr)
    note_reattach(s.step, s.mme, s.ue.imsi, Reattached{.here = true});
  const Bytes container = kept_request(s).esm_message_container.bytes();
  const AnyValue esm = read_nas(s, s.step.receive<nas::Pdu>(s.party(), container));
  const auto* request = esm.as<nas::PdnConnectivityRequest>();
  if (request == nullptr || !keep(s, s.request().esm, esm))
    return fail(s, {nas::EmmCause::invalid_mandatory_information, "it asks for no PDN connection"});
  if (!request->esm_information_transfer_flag.value_or(false)) return clearing;
  ask(s, nas::EsmInformationRequest{.pti = request->pti}, s.config.t3489);
  return informing;
}

/// What it has replaces what the request had (§6.6.1.2.4).
AttachState take_information(UeStep& s, const nas::EsmInformationResponse& response) {
  nas::PdnConnectivityRequest request = kept_pdn_request(s);
  if (response.pti != request.pti) return informing;
  stop_awaiting(s, s.ue.pending);
  if (response.access_point_name) request.access_point_name = response.access_point_name;
  if (const OptionsView options = options_in(response); !options.value.empty()) {
    request.protocol_configuration_options.reset();
    request.extended_protocol_configuration_options.reset();
    put_options(request, options);
  }
  keep(s, s.request().esm, fsm::trigger(request));
  return clearing;
}

AttachState inform_again(UeStep& s, const NasTimerExpired& /*signal*/) {
  if (retransmit(s, s.ue.pending, max_information_retransmissions)) return informing;
  refuse_pdn(
      s, {.pti = kept_pdn_request(s).pti, .cause = nas::EsmCause::esm_information_not_received});
  return connecting;
}

AttachState locate(UeStep& s, const Cleared& /*signal*/) {
  s.step.raise(Locate{});
  return locating;
}

AttachState connect(UeStep& s, const Located& /*signal*/) {
  open_pdn(s, kept_pdn_request(s));
  return connecting;
}

AttachState accept(UeStep& s, const PdnOffered& offer) {
  nas::AttachAccept message = {.eps_attach_result = nas::AttachResult::eps_only,
                               .t3412_value = *t3412_of(s.config),
                               .tai_list = assign_area(s),
                               .esm_message_container = offer.nas,
                               .guti = assign_guti(s),
                               .eps_network_feature_support = features_for(s.ue)};
  // §5.5.1.3.4.3.
  if (kept_request(s).eps_attach_type == nas::AttachType::combined)
    message.cause = nas::EmmCause::cs_domain_not_available;
  const Bytes plain = encode_nas(s, message);
  const Bytes wire = protect(s, plain);
  if (wire.empty()) return fail(s, {nas::EmmCause::network_failure, "the Accept cannot be sent"});
  s.tell(*s.serving(), SetUpContext{wire});
  await_answer(s, s.ue.pending, plain, s.config.t3450);
  return accepted;
}

AttachState reject_for_esm(UeStep& s, const PdnRefused& refusal) {
  nas::AttachReject reject = {.cause = nas::EmmCause::esm_failure};
  if (!refusal.nas.empty()) reject.esm_message_container = refusal.nas;
  send_nas(s, reject);
  return end(s, {reject.cause, "the PDN connection is refused"});
}

AttachState complete(UeStep& s, const nas::AttachComplete& message) {
  stop_awaiting(s, s.ue.pending);
  s.ue.attached = true;
  s.step.emit(UeAttached{s.ue.imsi, s.mme.guti_with(s.ue.m_tmsi.value_or(0)),
                         std::string_view(s.ue.imeisv.data(), s.ue.imeisv.size())});
  const Bytes container = message.esm_message_container.bytes();
  take_esm(s, read_nas(s, s.step.receive<nas::Pdu>(s.party(), container)));
  // A default bearer that it has not answered for has no timer of its own.
  for (Bearer& each : s.bearers()) {
    if (each.awaits_ue) s.tell(each, Remove{});
  }
  return idle;
}

AttachState accept_again(UeStep& s, const NasTimerExpired& /*signal*/) {
  return retransmit(s, s.ue.pending) ? accepted : fail(s, {.reason = "the UE does not answer"});
}

AttachState fail(UeStep& s, const Failed& failure) {
  if (failure.cause) send_nas(s, nas::AttachReject{.cause = *failure.cause});
  release_serving(s, s1ap::CauseNas::normal_release);
  return end(s, failure);
}

AttachState abort(UeStep& s, const Abort& /*signal*/) {
  return end(s, {.reason = "the connection has ended, or the UE has begun something else"});
}

}  // namespace

const fsm::Procedure attach = fsm::procedure<AttachState>("Attach", "TS 24.301 §5.5.1", rows);

}  // namespace n1n2::mme::detail
