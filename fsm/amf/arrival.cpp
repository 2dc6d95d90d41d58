// The new AMF's side of a context transfer (TS 23.502 §4.2.2.2.2 steps 4, 5 and 10; TS 29.518
// §5.2.2.2).
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum ArrivalState;

ArrivalState begin(UeStep& s, const FetchContext& signal);
ArrivalState take_context(UeStep& s, const services::UeContextTransferred& context);
ArrivalState take_refusal(UeStep& s, const services::Problem& /*problem*/);
ArrivalState finish(UeStep& /*s*/, const services::NoContent& /*answer*/) { return idle; }
ArrivalState call_again(UeStep& s, const CallExpired& /*signal*/);
ArrivalState abort(UeStep& /*s*/, const Abort& /*signal*/) { return idle; }

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle, confirming}, {fetching}),
    fsm::row<take_context>({fetching}, {confirming, idle}),
    fsm::row<take_refusal>({fetching, confirming}, {idle}),
    fsm::row<finish>({confirming}, {idle}),
    fsm::row<call_again>({fetching, confirming}, {fetching, confirming, idle}),
    fsm::row<abort>({fetching}, {idle}),
};

Arrival& data(UeStep& s) { return *s.pool.get(s.ue.arriving); }

ArrivalState fetch(UeStep& s) {
  services::TransferUeContext request = {.guti = data(s).guti};
  if (data(s).validated) {
    request.reason = services::TransferReason::mobi_reg_ue_validated;
    request.supi = s.ue.supi;
  } else {
    request.reason =
        data(s).initial ? services::TransferReason::init_reg : services::TransferReason::mobi_reg;
    request.registration_request = s.bytes(s.pool.get(s.ue.registering)->unverified);
    request.activates_wanted = old_amf(s).extended && !data(s).initial;
  }
  s.step.call(old_amf(s).peer, start_call(s, data(s).call), request);
  return fetching;
}

ArrivalState confirm(UeStep& s) {
  s.step.call(
      old_amf(s).peer, start_call(s, data(s).call),
      services::UpdateRegistrationStatus{.guti = data(s).guti,
                                         .transferred = true,
                                         .supi = data(s).validated ? s.ue.supi : Opt<Supi>()});
  return confirming;
}

ArrivalState begin(UeStep& s, const FetchContext& signal) {
  s.pool.make(s.ue.arriving) = {
      .guti = signal.guti, .validated = signal.validated, .initial = signal.initial};
  return fetch(s);
}

bool is_fit_for_service(const security::NasContext& keys) {
  return keys.full && keys.side == security::Side::network &&
         keys.integrity != security::IntegrityAlgorithm::nia0;
}

ArrivalState take_context(UeStep& s, const services::UeContextTransferred& context) {
  if (!data(s).validated) {
    const auto capability = nas::to_ue_security_capability(context.ue_security_capability);
    if (!capability || !is_fit_for_service(context.security) || context.supi.empty() ||
        is_overtaken(s, context.supi, Proof::transfer))
      return take_refusal(s, {});
    s.ue.security = context.security;
    s.ue.capability = *capability;
    claim_supi(s, context.supi, Proof::transfer);
  }
  s.ue.registered = true;
  s.ue.emergency = false;
  s.ue.ambr = s.ue.subscribed_ambr = context.subscribed_ue_ambr;
  s.pool.assign(s.ue.default_dnn, context.default_dnn.value_or({}).labels());
  s.pool.free(s.ue.allowed_nssai);
  for (const Snssai& slice : context.allowed_nssai) {
    if (s.ue.allowed_nssai.size < max_allowed_slices &&
        std::ranges::count(s.config.slices, slice) != 0) {
      s.pool.push_back(s.ue.allowed_nssai, slice);
    }
  }
  SessionSet seen;
  for (const services::PduSessionContext& each : context.sessions) {
    if (each.pdu_session_id == 0 || each.pdu_session_id > max_pdu_session_id ||
        seen.contains(each.pdu_session_id) || each.smf == 0 || each.sm_context_ref == 0)
      continue;
    seen.insert(each.pdu_session_id);
    // What we still have of a session that comes back is out of date, but is not to be released.
    if (Session* stale = s.session(each.pdu_session_id);
        stale && stale->smf == each.smf && stale->sm_context_ref == each.sm_context_ref) {
      s.tell(*stale, Forgotten{});
    }
    Session& session = add_session(s, each.pdu_session_id, each.smf, each.s_nssai, each.dnn);
    session.state = SessionState::established;
    session.emergency = each.emergency;
    session.sm_context_ref = each.sm_context_ref;
  }
  s.pool.get(s.ue.registering)->overlap = context.overlap.value_or(context.active.value_or({}));
  s.step.raise(ContextFetched{});
  data(s).call = {};
  return confirm(s);
}

ArrivalState take_refusal(UeStep& s, const services::Problem& /*problem*/) {
  if (s.ue.arrival == fetching) s.step.raise(ContextUnavailable{});
  return idle;
}

ArrivalState call_again(UeStep& s, const CallExpired& /*signal*/) {
  if (!may_call_again(s, data(s).call)) return take_refusal(s, {});
  return s.ue.arrival == fetching ? fetch(s) : confirm(s);
}

}  // namespace

const fsm::Procedure arrival =
    fsm::procedure<ArrivalState>("Context transfer in", "TS 29.518 §5.2.2.2", rows);

const AmfPeer& old_amf(UeStep& s) {
  return *std::ranges::find(s.config.amfs, data(s).guti.guami, &AmfPeer::guami);
}

}  // namespace n1n2::amf::detail
