// Keeping a Registration Request, and writing its answer.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

/// What the UE asked for and does not get (TS 24.501 §5.5.1.2.4, §5.5.1.2.5).
Opt<nas::RejectedNssai> rejected_slices(UeStep& s, const nas::RegistrationRequest& request,
                                        std::span<const Snssai> allowed) {
  nas::RejectedNssai rejected;
  for (const nas::SNssai& slice : request.requested_nssai.value_or({})) {
    if (rejected.size() < max_allowed_slices && !holds(allowed, nas::to_snssai(slice)))
      rejected.append(s.step.arena, {.sst = slice.sst, .sd = slice.sd});
  }
  return unless_empty(rejected);
}

}  // namespace

Bytes bytes_of(UeStep& s, const nas::RegistrationRequest& request) {
  for (std::size_t size = 256; size <= fsm::Step::max_message_octets; size *= 8) {
    if (const Result<Bytes> bytes = encode(request, s.step.scratch(size))) return *bytes;
  }
  return {};
}

const nas::RegistrationRequest& kept_request(UeStep& s) {
  static constexpr nas::RegistrationRequest none;
  if (s.request == nullptr) {
    const auto request = decode<nas::RegistrationRequest>(
        s.step.arena.copy(s.bytes(s.pool.get(s.ue.registering)->request)), s.step.arena);
    s.request = request ? &*request : &none;
  }
  return *s.request;
}

nas::RegistrationKind kind_of(const nas::RegistrationRequest& request) {
  using enum nas::RegistrationKind;
  const nas::RegistrationKind kind = request.registration_type.value;
  return kind == mobility_updating || kind == periodic_updating || kind == emergency ? kind
                                                                                     : initial;
}

bool is_update(const nas::RegistrationRequest& request) {
  return kind_of(request) == nas::RegistrationKind::mobility_updating ||
         kind_of(request) == nas::RegistrationKind::periodic_updating;
}

bool is_emergency(const UeStep& s, const nas::RegistrationRequest& request) {
  return is_update(request) ? s.ue.emergency : kind_of(request) == nas::RegistrationKind::emergency;
}

Bytes make_accept(UeStep& s, const nas::RegistrationRequest& request) {
  const SessionOutcome outcome = session_outcome(s);
  nas::RegistrationAccept accept = {
      .registration_result = {.emergency_registered = s.ue.emergency,
                              .value = nas::RegisteredAccess::three_gpp},
      .guti = guti_of(s),
      .tai_list = nas::to_tai_list(s.pool.get(s.ue.area), s.step.arena).value_or({}),
      .pdu_session_status = outcome.status,
      .pdu_session_reactivation_result = outcome.failed,
      .pdu_session_reactivation_result_error_cause = outcome.causes,
      .t3512_value = to_gprs_timer_3(s.ue.t3512)};
  constexpr std::uint8_t over_nr = 1;  // §9.11.3.5
  if (s.config.emergency || s.config.ims_voice) accept.network_feature_support.emplace();
  if (s.config.emergency) accept.network_feature_support->emc = over_nr;
  if (s.config.ims_voice) accept.network_feature_support->ims_vops_3gpp = true;
  if (s.ue.emergency) return encode_nas(s, accept);

  const std::span<const Snssai> allowed = s.pool.get(s.ue.allowed_nssai);
  accept.allowed_nssai = nas::to_nssai(allowed, s.step.arena);
  accept.rejected_nssai = rejected_slices(s, request, allowed);
  // The UE knows of no slices, or of the wrong ones.
  if ((!is_update(request) && !request.requested_nssai) || accept.rejected_nssai) {
    accept.configured_nssai =
        unless_empty(nas::to_nssai(s.pool.get(s.ue.subscribed_nssai), s.step.arena));
  }
  accept.registration_result.sms_allowed = s.ue.sms;
  if (s.ue.eps) add_eps_outcome(s, request, accept);
  return encode_nas(s, accept);
}

Bytes make_reject(UeStep& s, const Failed& failure) {
  nas::RegistrationReject reject = {.cause = *failure.cause};
  if (failure.back_off) reject.t3346_value = to_gprs_timer(*failure.back_off);
  if (reject.cause == nas::MmCause::no_network_slices_available)
    reject.rejected_nssai = rejected_slices(s, kept_request(s), {});
  return encode_nas(s, reject);
}

}  // namespace n1n2::amf::detail
