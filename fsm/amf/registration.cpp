// Initial, mobility, periodic and emergency registration (TS 24.501 §5.5.1, TS 23.502 §4.2.2.2.2).
#include <utility>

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
RegistrationState fail_proof(UeStep& s, const Failed& failure);
RegistrationState claim(UeStep& s, const Secured& signal);
RegistrationState fetch_sessions(UeStep& s, const Claimed& /*signal*/);
template <class News>
RegistrationState subscribe(UeStep& s, const News& /*news*/);
RegistrationState take_subscription(UeStep& s, const Subscribed& /*signal*/);
RegistrationState admit(UeStep& s);
RegistrationState fail_subscription(UeStep& s, const SubscriptionUnavailable& signal);
RegistrationState allocate(UeStep& s, const Admitted& /*signal*/);
RegistrationState activate(UeStep& s, const GutiAllocated& signal);
RegistrationState accept(UeStep& s, const SessionsActivated& /*signal*/);
RegistrationState complete(UeStep& s, const nas::RegistrationComplete& /*answer*/);
RegistrationState accept_again(UeStep& s, const NasTimerExpired& /*t3550*/);
RegistrationState fail(UeStep& s, const Failed& failure);
RegistrationState abort(UeStep& s, const Abort& /*signal*/);

constexpr fsm::States running = {fetching_context, identifying,       authenticating, securing,
                                 claiming,         fetching_sessions, subscribing,    admitting,
                                 allocating,       activating,        accepted};

constexpr fsm::Row rows[] = {
    fsm::row<begin>({idle}, {fetching_context, identifying, authenticating, securing, subscribing,
                             admitting, idle}),
    fsm::row<take_repeat>(running),
    fsm::row<use_context>({fetching_context}, {subscribing, admitting, idle}),
    fsm::row<identify>({fetching_context}, {identifying, idle}),
    fsm::row<authenticate>({identifying}, {authenticating}),
    fsm::row<secure>({fetching_context, authenticating}, {securing}),
    fsm::row<fail_proof>({identifying, authenticating}, {securing, idle}),
    fsm::row<claim>({securing}, {claiming, idle}),
    fsm::row<fetch_sessions>({claiming}, {fetching_sessions, subscribing, admitting, idle}),
    fsm::row<subscribe<ContextFetched>>({fetching_sessions}, {subscribing, admitting, idle}),
    fsm::row<subscribe<ContextUnavailable>>({fetching_sessions}, {subscribing, admitting, idle}),
    fsm::row<take_subscription>({subscribing}, {fetching_sessions, admitting}),
    fsm::row<fail_subscription>({subscribing}, {idle}),
    fsm::row<allocate>({admitting}, {allocating}),
    fsm::row<activate>({allocating}, {activating, idle}),
    fsm::row<accept>({activating}, {accepted}),
    fsm::row<complete>({accepted}, {idle}),
    fsm::row<accept_again>({accepted}, {accepted, idle}),
    fsm::row<fail>({fetching_context, securing, fetching_sessions, subscribing, admitting,
                    allocating, activating},
                   {idle}),
    fsm::row<abort>(running, {idle}),
};

/// Bounds what an unproven peer can make us keep. Real requests take a few hundred.
constexpr std::size_t max_unverified_request_octets = 4096;

Registration& data(UeStep& s) { return *s.pool.get(s.ue.registering); }

void keep(UeStep& s, const nas::RegistrationRequest& request, Bytes bytes) {
  s.pool.assign(data(s).request, bytes);
  s.request = bytes.empty() ? nullptr : &request;
}

/// The whole request replaces its cleartext IEs, which anybody may have changed (§5.4.2.4). False
/// if it is of no use.
bool keep_request(UeStep& s, const fsm::Received& whole) {
  const auto* request = whole.message.as<nas::RegistrationRequest>();
  if (request == nullptr || nas::has_invalid_mandatory_information(whole.findings)) return false;
  keep(s, *request, bytes_of(s, *request));
  return true;
}

/// The GUTI of a request that comes from another AMF which we can ask.
const Guti* foreign_guti(const UeStep& s, const nas::RegistrationRequest& request) {
  const Guti* guti = request.mobile_identity.as_guti();
  return guti != nullptr && std::ranges::count(s.config.amfs, guti->guami, &AmfPeer::guami) != 0
             ? guti
             : nullptr;
}

bool needs_no_proof(const UeStep& s, const nas::RegistrationRequest& request) {
  return kind_of(request) == nas::RegistrationKind::emergency && s.config.emergency &&
         s.config.emergency->unauthenticated;
}

/// Why a request is turned away before anything is spent on it.
Opt<Failed> objection(UeStep& s, const nas::RegistrationRequest& request, std::size_t size) {
  using enum nas::MmCause;
  if (!s.incoming.verified &&
      std::max(size, s.incoming.wire.size()) > max_unverified_request_octets)
    return Failed{protocol_error_unspecified, "the request is longer than 4 KiB"};
  if (is_emergency(s, request)) {
    if (s.config.emergency) return {};
    return Failed{protocol_error_unspecified, "emergency registration is not configured"};
  }
  if (s.ue.unauthenticated)
    return Failed{ue_identity_cannot_be_derived_by_the_network, "the UE's keys prove nothing"};
  if (const Opt<fsm::Duration> back_off = congestion_for(s))
    return Failed{congestion, "the AMF is overloaded", back_off};
  return {};
}

RegistrationState go_on_verified(UeStep& s, const nas::RegistrationRequest& request) {
  if (request.ue_security_capability) s.ue.capability = *request.ue_security_capability;
  return subscribe(s, request);
}

RegistrationState begin(UeStep& s, const nas::RegistrationRequest& request) {
  // These two give way (§5.4.4.6 d, §5.6.1.8 d and e).
  if (s.ue.service != ServiceState::idle || s.ue.configuration != ConfigurationState::idle) {
    take_repeat(s, request);
    return idle;
  }
  reflect::release(s.ue.registering, s.pool);
  s.pool.make(s.ue.registering);
  s.request = nullptr;
  if (!s.incoming.verified) {
    // An earlier request on this connection may have been let in without proof.
    s.ue.unauthenticated = false;
    s.ue.imeisv = {};
  }
  const Bytes bytes = bytes_of(s, request);
  const Guti* used = request.mobile_identity.as_guti();
  if (s.incoming.verified && used != nullptr && *used == guti_of(s)) forget_old_tmsi(s);
  if (const Opt<Failed> failure = objection(s, request, bytes.size())) return fail(s, *failure);
  keep(s, request, bytes);
  if (s.incoming.verified) return go_on_verified(s, request);
  s.pool.assign(data(s).unverified, s.incoming.wire);
  if (const Guti* guti = foreign_guti(s, request); guti != nullptr && !s.incoming.wire.empty()) {
    s.step.raise(FetchContext{.guti = *guti, .initial = !is_update(request)});
    return fetching_context;
  }
  if (request.eps_nas_message_container && mme_named_by(s.config, request) != nullptr) {
    s.pool.make(s.ue.eps);
    s.step.raise(FetchEpsContext{});
    return fetching_context;
  }
  return identify(s, {});
}

/// The same request changes nothing, and another replaces what runs (§5.5.1.2.8 d, e and g).
void take_repeat(UeStep& s, const nas::RegistrationRequest& request) {
  if (s.ue.registration == idle || s.bytes(data(s).request) != bytes_of(s, request)) {
    s.step.raise(Abort{});
    s.step.raise(request);
  } else if (s.ue.registration == accepted) {
    retransmit(s);
  }
}

RegistrationState use_context(UeStep& s, const ContextFetched& /*signal*/) {
  const nas::RegistrationRequest& outer = kept_request(s);
  const std::uint32_t count = s.ue.security.next_uplink_count - 1;
  s.serving()->secure = true;
  s.serving()->key_count = count;
  keep_request(s, open_initial_message(s, {.message = fsm::trigger(outer)}, count));
  return go_on_verified(s, kept_request(s));
}

/// TS 33.501 §10.2.2. Whom the UE claims to be is never acted on.
RegistrationState secure_without_proof(UeStep& s) {
  s.ue.unauthenticated = true;
  return secure(s, {.supi = stand_in_supi(s.ue),
                    .security = security::make_emergency_context(security::Side::network, {})});
}

RegistrationState identify(UeStep& s, const ContextUnavailable& /*signal*/) {
  const nas::RegistrationRequest& request = kept_request(s);
  // A periodic update has none (§8.2.6.4). Cause #9 makes the UE start again, with one.
  if (!request.ue_security_capability) {
    return fail(s, {is_update(request) ? nas::MmCause::ue_identity_cannot_be_derived_by_the_network
                                       : nas::MmCause::conditional_ie_error,
                    "the UE names no security capability"});
  }
  s.ue.capability = *request.ue_security_capability;
  if (const Result<Suci> suci = nas::to_suci(request.mobile_identity))
    return authenticate(s, {*suci});
  if (const auto* imei = request.mobile_identity.as_imei(); imei && is_emergency(s, request)) {
    (void)s.ue.imeisv.assign(*imei);
    return needs_no_proof(s, request)
               ? secure_without_proof(s)
               : fail(s, {nas::MmCause::pei_not_accepted, "the UE has no USIM"});
  }
  s.step.raise(Identify{});
  return identifying;
}

RegistrationState authenticate(UeStep& s, const Identified& signal) {
  const nas::RegistrationRequest& request = kept_request(s);
  s.step.raise(Authenticate{signal.suci, request.ngksi.value, needs_no_proof(s, request)});
  return authenticating;
}

RegistrationState secure(UeStep& s, const Authenticated& signal) {
  data(s).supi = signal.supi;
  // A request that we could not verify is sent again under the new keys (§4.4.4.3).
  s.step.raise(
      Secure{signal.supi, signal.security, !data(s).unverified.empty(), signal.eap_success});
  return securing;
}

RegistrationState fail_proof(UeStep& s, const Failed& failure) {
  return needs_no_proof(s, kept_request(s)) ? secure_without_proof(s) : fail(s, failure);
}

RegistrationState claim(UeStep& s, const Secured& signal) {
  if (is_overtaken(s, data(s).supi, Proof::authentication))
    return fail(s, {.reason = "the UE has registered since"});
  const nas::RegistrationKind announced = kind_of(kept_request(s));
  if (!signal.request.empty() && !keep_request(s, s.step.receive<nas::Pdu>({}, signal.request)))
    return fail(s, {nas::MmCause::invalid_mandatory_information, "the whole request is faulty"});
  if (const nas::RegistrationRequest& request = kept_request(s); kind_of(request) != announced) {
    if (const Opt<Failed> failure = objection(s, request, 0)) return fail(s, *failure);
  }
  claim_supi(s, data(s).supi, Proof::authentication);
  return claiming;
}

RegistrationState fetch_sessions(UeStep& s, const Claimed& signal) {
  const nas::RegistrationRequest& request = kept_request(s);
  // Its handover from EPS has failed on our side, so no MME can verify the request.
  if (s.is_entering(EntryState::idle) && mme_named_by(s.config, request) != nullptr) {
    s.step.raise(FetchEpsContext{});
    return fetching_sessions;
  }
  const Guti* guti = foreign_guti(s, request);
  if (data(s).known || guti == nullptr || !is_update(request)) return subscribe(s, signal);
  // The old AMF still has the sessions (TS 29.518 §5.2.2.2.1).
  s.step.raise(FetchContext{.guti = *guti, .validated = true});
  return fetching_sessions;
}

/// An update goes by what we have, since the UDM tells us of changes.
template <class News>
RegistrationState subscribe(UeStep& s, const News& /*news*/) {
  const nas::RegistrationRequest& request = kept_request(s);
  if (s.ue.deregistration != DeregistrationState::idle && !overrules_deregistration(s, request))
    return idle;
  if (is_emergency(s, request) || (is_update(request) && s.ue.default_slices)) return admit(s);
  s.step.raise(FetchSubscription{});
  return subscribing;
}

/// A UE from EPS gets its sessions only now, when little is left that can fail.
RegistrationState take_subscription(UeStep& s, const Subscribed& /*signal*/) {
  if (!s.is_entering(EntryState::acknowledged)) return admit(s);
  s.step.raise(MoveSessions{});
  return fetching_sessions;
}

RegistrationState admit(UeStep& s) {
  s.step.raise(Admit{});
  return admitting;
}

RegistrationState fail_subscription(UeStep& s, const SubscriptionUnavailable& signal) {
  return fail(s, {signal.cause, "the UDM gives no subscription"});
}

RegistrationState allocate(UeStep& s, const Admitted& /*signal*/) {
  s.step.raise(AllocateGuti{});
  return allocating;
}

RegistrationState activate(UeStep& s, const GutiAllocated& signal) {
  if (!signal.succeeded) return fail(s, {nas::MmCause::congestion, "the host has given no GUTI"});
  const nas::RegistrationRequest& request = kept_request(s);
  const nas::UpdateType update_type = request.update_type.value_or({});
  s.ue.emergency = is_emergency(s, request);
  if (kind_of(request) != nas::RegistrationKind::periodic_updating)
    s.ue.sms = s.config.sms_over_nas && update_type.sms_requested;
  // The SIM may be in another phone now (§5.5.1.2.8 f), or the UE says that it has changed.
  if (!is_update(request) || update_type.radio_capability_update)
    s.pool.free(s.ue.radio_capability);
  // A UE that registers afresh has no sessions, whatever we remember.
  bool lost_any = false;
  for (Session& session : s.sessions()) {
    if (!is_update(request) || !is_allowed(s, session)) lost_any |= s.tell(session, Drop{});
  }
  // One that comes from EPS has said by its bearers what it has.
  const bool from_eps = s.is_entering(EntryState::accepting);
  s.step.raise(is_update(request)
                   ? ActivateSessions{request.uplink_data_status,
                                      from_eps ? Opt<SessionSet>() : request.pdu_session_status,
                                      data(s).overlap,
                                      lost_any || (from_eps && request.pdu_session_status)}
                   : ActivateSessions{});
  return activating;
}

RegistrationState accept(UeStep& s, const SessionsActivated& /*signal*/) {
  const nas::RegistrationRequest& request = kept_request(s);
  s.ue.registered = true;
  s.ue.changes = {};
  s.ue.changes_urgent = false;
  const Bytes plain = make_accept(s, request);
  send_with_resources(s, protect(s, plain));
  await_answer(s, plain, s.config.t3550);
  if (std::exchange(s.ue.subscription_outdated, false)) s.step.raise(FetchSubscription{});
  s.step.emit(UeRegistered{s.ue.supi, guti_of(s), s.ue.imeisv, kind_of(request)});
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

/// Whether the UE holds itself deregistered after this reject (§5.5.1.3.5), as it does already if
/// its request was for an initial registration.
bool ends_registration(UeStep& s, nas::MmCause cause) {
  using enum nas::MmCause;
  constexpr nas::MmCause causes[] = {illegal_ue,
                                     illegal_me,
                                     services_not_allowed,
                                     ue_identity_cannot_be_derived_by_the_network,
                                     implicitly_deregistered,
                                     plmn_not_allowed,
                                     tracking_area_not_allowed,
                                     iab_node_operation_not_authorized,
                                     serving_network_not_authorized,
                                     temporarily_not_authorized_for_this_snpn,
                                     permanently_not_authorized_for_this_snpn,
                                     plmn_not_allowed_to_operate_at_the_present_ue_location};
  return holds(causes, cause) || s.ue.allowed_nssai.empty() ||
         (s.ue.registration >= subscribing && !is_update(kept_request(s)));
}

RegistrationState fail(UeStep& s, const Failed& failure) {
  if (failure.cause) send_nas(s, make_reject(s, failure));
  if (failure.back_off) allow_for_back_off(s, *failure.back_off);
  s.step.emit(
      RegistrationFailed{.supi = s.party().supi, .cause = failure.cause, .reason = failure.reason});
  const bool unproven = s.ue.registration == authenticating;
  release_serving(s,
                  unproven ? ngap::CauseNas::authentication_failure : ngap::CauseNas::unspecified);
  if (failure.cause && ends_registration(s, *failure.cause))
    deregister_locally(s, DeregistrationReason::rejected);
  return idle;
}

RegistrationState abort(UeStep& s, const Abort& /*signal*/) {
  stop_awaiting(s);
  return idle;
}

}  // namespace

const fsm::Procedure registration =
    fsm::procedure<RegistrationState>("Registration", "TS 24.501 §5.5.1", rows);

}  // namespace n1n2::amf::detail
