// Initial, mobility and periodic registration (TS 24.501 §5.5.1, TS 23.502 §4.2.2.2.2).
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum RegistrationState;

RegistrationState begin(UeStep& s, const nas::RegistrationRequest& request);
void take_repeat(UeStep& s, const nas::RegistrationRequest& request);
RegistrationState use_context(UeStep& s, const ContextFetched& /*signal*/);
RegistrationState identify(UeStep& s, const ContextUnavailable& /*signal*/);
RegistrationState authenticate(UeStep& s, const Identified& signal);
RegistrationState secure(UeStep& s, const Authenticated& signal);
RegistrationState claim(UeStep& s, const Secured& signal);
RegistrationState subscribe_with_sessions(UeStep& s, const ContextFetched& /*signal*/);
RegistrationState subscribe_without(UeStep& s, const ContextUnavailable& /*signal*/);
RegistrationState admit(UeStep& s, const services::AccessAndMobilityData& subscription);
RegistrationState take_problem(UeStep& s, const services::Problem& problem);
RegistrationState call_again(UeStep& s, const CallExpired& /*signal*/);
RegistrationState accept(UeStep& s, const SessionsActivated& /*signal*/);
RegistrationState complete(UeStep& s, const nas::RegistrationComplete& /*answer*/);
RegistrationState accept_again(UeStep& s, const NasTimerExpired& /*t3550*/);
RegistrationState fail(UeStep& s, const Failed& failure);
RegistrationState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::States running = {fetching_context,  identifying, authenticating, securing,
                                 fetching_sessions, subscribing, activating,     accepted};

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle},
                    {fetching_context, identifying, authenticating, subscribing, activating, idle}),
    fsm::row<take_repeat>(running),
    fsm::row<use_context>({fetching_context}, {activating, subscribing}),
    fsm::row<identify>({fetching_context}, {identifying, authenticating, idle}),
    fsm::row<authenticate>({identifying}, {authenticating}),
    fsm::row<secure>({authenticating}, {securing}),
    fsm::row<claim>({securing}, {fetching_sessions, subscribing, idle}),
    fsm::row<subscribe_with_sessions>({fetching_sessions}, {subscribing}),
    fsm::row<subscribe_without>({fetching_sessions}, {subscribing}),
    fsm::row<admit>({subscribing}, {activating, idle}),
    fsm::row<take_problem>({subscribing}, {idle}),
    fsm::row<call_again>({subscribing}, {subscribing, idle}),
    fsm::row<accept>({activating}, {accepted}),
    fsm::row<complete>({accepted}, {idle}),
    fsm::row<accept_again>({accepted}, {accepted, idle}),
    fsm::row<fail>({identifying, authenticating, securing}, {idle}),
    fsm::row<abort>(running, {idle}),
};

/// Bounds what an unproven peer can make us keep. Real requests take a few hundred.
constexpr std::size_t max_unverified_request_octets = 4096;

Registration& data(UeStep& s) { return *s.pool.get(s.ue.registering); }

/// A context borrows nothing, so it keeps the request encoded, as the hooks left it.
Bytes bytes_of(UeStep& s, const nas::RegistrationRequest& request) {
  Result<Bytes> bytes = Error(ErrorCode::buffer_too_small);
  for (std::size_t size = 256; !bytes && size <= fsm::Step::max_message_octets; size *= 8) {
    bytes = encode(request, s.step.arena.make_list<std::uint8_t>(size));
  }
  return bytes.value_or({});
}

nas::RegistrationRequest kept_request(UeStep& s) {
  const auto request =
      decode<nas::RegistrationRequest>(s.step.arena.copy(s.bytes(data(s).request)), s.step.arena);
  return request ? *request : nas::RegistrationRequest{};
}

void keep_request(UeStep& s, const fsm::Received& whole) {
  if (const auto* request = whole.message.as<nas::RegistrationRequest>()) {
    s.pool.assign(data(s).request, bytes_of(s, *request));
  }
}

/// Any value that is not defined reads as initial (TS 24.501 §9.11.3.7).
bool is_update(const nas::RegistrationRequest& request) {
  return request.registration_type.value == nas::RegistrationKind::mobility_updating ||
         request.registration_type.value == nas::RegistrationKind::periodic_updating;
}

/// The GUTI of a request that comes from another AMF which we can ask.
const Guti* foreign_guti(const UeStep& s, const nas::RegistrationRequest& request) {
  const Guti* guti = request.mobile_identity.as_guti();
  return guti != nullptr && std::ranges::count(s.config.amfs, guti->guami, &AmfPeer::guami) != 0
             ? guti
             : nullptr;
}

RegistrationState subscribe(UeStep& s) {
  s.step.call(s.config.udm, start_call(s), services::GetAccessAndMobilityData{.supi = s.ue.supi});
  return subscribing;
}

RegistrationState activate(UeStep& s, const nas::RegistrationRequest& request) {
  // The SIM may be in another phone now (§5.5.1.2.8 f), or the UE says that it has changed.
  if (!is_update(request) || request.update_type.value_or({}).radio_capability_update) {
    s.pool.free(s.ue.radio_capability);
  }
  // A UE that registers afresh has no sessions, whatever we remember.
  if (!is_update(request)) {
    for (Session& session : s.sessions()) s.tell(session, Drop{});
    s.step.raise(ActivateSessions{});
  } else {
    s.step.raise(
        ActivateSessions{request.uplink_data_status, request.pdu_session_status, data(s).overlap});
  }
  return activating;
}

/// The subscription is needed again unless the slices stay as they are.
RegistrationState go_on_verified(UeStep& s, const nas::RegistrationRequest& request) {
  if (request.ue_security_capability) s.ue.capability = *request.ue_security_capability;
  const std::span<const Snssai> allowed = s.pool.get(s.ue.allowed_nssai);
  const bool same_slices =
      !request.requested_nssai ||
      std::ranges::equal(*request.requested_nssai, allowed, {}, nas::to_snssai);
  return is_update(request) && !allowed.empty() && same_slices ? activate(s, request)
                                                               : subscribe(s);
}

RegistrationState begin(UeStep& s, const nas::RegistrationRequest& request) {
  if (s.ue.service != ServiceState::idle) {
    take_repeat(s, request);
    return idle;
  }
  reflect::release(s.ue.registering, s.pool);
  s.pool.make(s.ue.registering);
  const Bytes bytes = bytes_of(s, request);
  if (!s.incoming.verified &&
      std::max(bytes.size(), s.incoming.wire.size()) > max_unverified_request_octets) {
    return fail(s, {nas::MmCause::protocol_error_unspecified, "the request is longer than 4 KiB"});
  }
  s.pool.assign(data(s).request, bytes);
  if (request.registration_type.value == nas::RegistrationKind::emergency) {
    return fail(
        s, {nas::MmCause::protocol_error_unspecified, "emergency registration is not supported"});
  }
  if (s.incoming.verified) {
    const Guti* used = request.mobile_identity.as_guti();
    if (used != nullptr && *used == guti_of(s)) forget_old_tmsi(s);
    return go_on_verified(s, request);
  }
  s.pool.assign(data(s).unverified, s.incoming.wire);
  if (const Guti* guti = foreign_guti(s, request); guti != nullptr && !s.incoming.wire.empty()) {
    s.step.raise(FetchContext{.guti = *guti, .initial = !is_update(request)});
    return fetching_context;
  }
  return identify(s, {});
}

/// The same request changes nothing, and another replaces what runs (§5.5.1.2.8 d and e).
void take_repeat(UeStep& s, const nas::RegistrationRequest& request) {
  if (s.ue.registration == idle || s.bytes(data(s).request) != bytes_of(s, request)) {
    s.step.raise(Abort{});
    s.step.raise(request);
  } else if (s.ue.registration == accepted) {
    retransmit(s);
  }
}

RegistrationState use_context(UeStep& s, const ContextFetched& /*signal*/) {
  const nas::RegistrationRequest outer = kept_request(s);
  const std::uint32_t count = s.ue.security.next_uplink_count - 1;
  s.serving()->secure = true;
  s.serving()->key_count = count;
  keep_request(s, open_initial_message(s, {.message = fsm::trigger(outer)}, count));
  return go_on_verified(s, kept_request(s));
}

RegistrationState identify(UeStep& s, const ContextUnavailable& /*signal*/) {
  const nas::RegistrationRequest request = kept_request(s);
  // A periodic update has none (§8.2.6.4). Cause #9 makes the UE start again, with one.
  if (!request.ue_security_capability) {
    return fail(s, {is_update(request) ? nas::MmCause::ue_identity_cannot_be_derived_by_the_network
                                       : nas::MmCause::conditional_ie_error,
                    "the UE names no security capability"});
  }
  s.ue.capability = *request.ue_security_capability;
  if (const Result<Suci> suci = nas::to_suci(request.mobile_identity))
    return authenticate(s, {*suci});
  s.step.raise(Identify{});
  return identifying;
}

RegistrationState authenticate(UeStep& s, const Identified& signal) {
  s.step.raise(Authenticate{.suci = signal.suci, .ngksi = kept_request(s).ngksi.value});
  return authenticating;
}

RegistrationState secure(UeStep& s, const Authenticated& signal) {
  data(s).supi = signal.supi;
  // A request that we could not verify is sent again under the new keys (§4.4.4.3).
  s.step.raise(Secure{.security = signal.security, .ask_for_request = !data(s).unverified.empty()});
  return securing;
}

RegistrationState claim(UeStep& s, const Secured& signal) {
  if (is_overtaken(s, data(s).supi, Proof::authentication))
    return fail(s, {.reason = "the UE has registered since"});
  if (!signal.request.empty()) keep_request(s, s.step.receive<nas::Pdu>({}, signal.request));
  const nas::RegistrationRequest request = kept_request(s);
  const bool known = claim_supi(s, data(s).supi, Proof::authentication);
  const Guti* guti = foreign_guti(s, request);
  if (known || guti == nullptr || !is_update(request)) return subscribe(s);
  // The old AMF still has the sessions (TS 29.518 §5.2.2.2.1).
  s.step.raise(FetchContext{.guti = *guti, .validated = true});
  return fetching_sessions;
}

RegistrationState subscribe_with_sessions(UeStep& s, const ContextFetched& /*signal*/) {
  return subscribe(s);
}

RegistrationState subscribe_without(UeStep& s, const ContextUnavailable& /*signal*/) {
  return subscribe(s);
}

/// What is requested, subscribed and served here; failing that, the defaults that are served.
SmallList<Snssai, max_allowed_slices> allowed_slices(
    const Config& config, nas::Nssai requested,
    const services::AccessAndMobilityData& subscription) {
  SmallList<Snssai, max_allowed_slices> allowed;
  const auto holds = [](const auto& slices, const Snssai& slice) {
    return std::ranges::count(slices, slice) != 0;
  };
  const auto allow = [&](const Snssai& slice) {
    if (holds(config.slices, slice) && !holds(allowed, slice)) (void)allowed.push_back(slice);
  };
  for (const nas::SNssai& each : requested) {
    const Snssai slice = nas::to_snssai(each);
    if (holds(subscription.default_single_nssais, slice) ||
        holds(subscription.single_nssais, slice))
      allow(slice);
  }
  if (allowed.empty()) std::ranges::for_each(subscription.default_single_nssais, allow);
  return allowed;
}

RegistrationState admit(UeStep& s, const services::AccessAndMobilityData& subscription) {
  const nas::RegistrationRequest request = kept_request(s);
  const auto allowed = allowed_slices(s.config, request.requested_nssai.value_or({}), subscription);
  if (allowed.empty()) {
    return fail(s,
                {nas::MmCause::no_network_slices_available, "the UE may use none of our slices"});
  }
  s.pool.assign(s.ue.allowed_nssai, allowed);
  s.pool.assign(s.ue.default_dnn, subscription.default_dnn.value_or({}).labels());
  s.ue.ambr = subscription.subscribed_ue_ambr;
  return activate(s, request);
}

RegistrationState take_problem(UeStep& s, const services::Problem& problem) {
  const bool unknown = problem.cause == services::ProblemCause::user_not_found;
  return fail(
      s, {unknown ? nas::MmCause::services_not_allowed : nas::MmCause::protocol_error_unspecified,
          "the UDM gives no subscription"});
}

RegistrationState call_again(UeStep& s, const CallExpired& /*signal*/) {
  if (may_call_again(s, *s.pool.get(s.ue.call))) return subscribe(s);
  end_call(s);
  return fail(s, {nas::MmCause::protocol_error_unspecified, "the UDM does not answer"});
}

RegistrationState accept(UeStep& s, const SessionsActivated& /*signal*/) {
  assign_tmsi(s);
  s.ue.registered = true;
  const SessionOutcome outcome = session_outcome(s);
  const Bytes plain = encode_nas(
      s, nas::RegistrationAccept{
             .registration_result = {.value = nas::RegisteredAccess::three_gpp},
             .guti = guti_of(s),
             .tai_list = nas::to_tai_list({&s.serving()->tai, 1}, s.step.arena).value_or({}),
             .allowed_nssai = nas::to_nssai(s.pool.get(s.ue.allowed_nssai), s.step.arena),
             .pdu_session_status = outcome.status,
             .pdu_session_reactivation_result = outcome.failed,
             .pdu_session_reactivation_result_error_cause = outcome.causes,
             .t3512_value = periodic_timer(s.config).value_or({})});
  send_with_resources(s, protect(s, plain));
  await_answer(s, plain, s.config.t3550);
  s.step.emit(UeRegistered{.supi = s.ue.supi, .guti = guti_of(s), .imeisv = s.ue.imeisv});
  return accepted;
}

RegistrationState complete(UeStep& s, const nas::RegistrationComplete& /*answer*/) {
  stop_awaiting(s);
  forget_old_tmsi(s);
  return idle;
}

/// After the last try the UE is registered all the same, under both GUTIs (§5.5.1.2.8 c).
RegistrationState accept_again(UeStep& s, const NasTimerExpired& /*t3550*/) {
  return retransmit(s) ? accepted : idle;
}

/// All that the UE asked for, when it gets none (§5.5.1.2.5).
Opt<nas::RejectedNssai> rejected_slices(UeStep& s) {
  nas::RejectedNssai rejected;
  for (const nas::SNssai& slice : kept_request(s).requested_nssai.value_or({})) {
    if (rejected.size() < max_allowed_slices)
      rejected.append(s.step.arena, {.sst = slice.sst, .sd = slice.sd});
  }
  return rejected.empty() ? Opt<nas::RejectedNssai>() : rejected;
}

RegistrationState fail(UeStep& s, const Failed& failure) {
  if (failure.cause) {
    nas::RegistrationReject reject = {.cause = *failure.cause};
    if (reject.cause == nas::MmCause::no_network_slices_available)
      reject.rejected_nssai = rejected_slices(s);
    send_nas(s, encode_nas(s, reject));
  }
  s.step.emit(
      RegistrationFailed{.supi = s.party().supi, .cause = failure.cause, .reason = failure.reason});
  // After these two the UE holds itself deregistered (§5.5.1.3.5).
  if (failure.cause == nas::MmCause::services_not_allowed ||
      failure.cause == nas::MmCause::no_network_slices_available) {
    s.ue.registered = false;
    for (Session& session : s.sessions()) s.tell(session, Drop{});
  }
  const bool unproven = s.ue.registration == authenticating;
  release_serving(s,
                  unproven ? ngap::CauseNas::authentication_failure : ngap::CauseNas::unspecified);
  return idle;
}

RegistrationState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s);
  end_call(s);
  return idle;
}

}  // namespace

const fsm::Procedure registration =
    fsm::procedure<RegistrationState>("Registration", "TS 24.501 §5.5.1", rows);

Result<nas::GprsTimer3> periodic_timer(const Config& config) {
  const auto whole = std::chrono::duration_cast<fsm::seconds>(config.t3512);
  if (whole != config.t3512 || whole.count() > UINT32_MAX) return Error(ErrorCode::out_of_range);
  return nas::to_gprs_timer_3(static_cast<std::uint32_t>(whole.count()));
}

}  // namespace n1n2::amf::detail
