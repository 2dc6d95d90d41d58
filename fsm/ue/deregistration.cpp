// Deregistration, which in EPS is the detach: first as the UE begins it, then as the network does.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using nas5gs::MmCause;

namespace by_ue {

using enum DeregistrationState;

/// How long a UE that is being switched off tries to say so (§5.5.2.2.1).
constexpr fsm::Duration switch_off_patience = fsm::seconds(5);

DeregistrationState note_wish(UeStep& scope, const Deregister& command);
DeregistrationState request(UeStep& scope, const DeregistrationDue& due);
template <class Accept>
void accept(UeStep& scope, const Accept& accept);
void ignore(UeStep& scope, const nas5gs::RegistrationAccept& accept);
DeregistrationState time_out(UeStep& scope, const T3521Expiry& expiry);
DeregistrationState move(UeStep& scope, const Moved& moved);
template <class Trigger>
void finish(UeStep& scope, const Trigger& trigger);
DeregistrationState come_to_rest(UeStep& scope, const RegistrationEnded& end);

constexpr fsm::Row rows[] = {
    fsm::row<note_wish>({idle, wanted, requested}, {wanted, requested, switching_off}),
    fsm::row<request>({wanted, switching_off}, {requested, switching_off}),
    fsm::row<accept<nas5gs::DeregistrationAcceptUeOriginating>>({requested}),
    fsm::row<accept<naseps::DetachAccept>>({requested}),
    fsm::row<ignore>({requested}),
    fsm::row<time_out>({requested, switching_off}, {wanted, requested, switching_off}),
    fsm::row<move>({requested}, {wanted, requested}),
    fsm::row<finish<ConnectionEnded>>({requested}),                     // §5.5.2.2.6 a
    fsm::row<finish<LocalDeregistrationDue>>({wanted, switching_off}),  // §5.5.2.2.6 b
    fsm::row<come_to_rest>({wanted, requested, switching_off, switched_off}, {idle, switched_off}),
};

DeregistrationState note_wish(UeStep& scope, const Deregister& command) {
  Deregistration& leaving = scope.ue.deregistration;
  if (!command.switch_off) return leaving.state == idle ? wanted : leaving.state;
  scope.start(leaving.t3521, switch_off_patience);
  return switching_off;
}

Bytes encode_request(UeStep& scope, bool switch_off) {
  if (scope.in_eps()) {
    return scope.step.encode(
        scope.party(),
        naseps::DetachRequestUeOriginating{.ksi = current_ngksi(scope.ue),
                                           .detach_type = {switch_off, naseps::UeDetachKind::eps},
                                           .eps_mobile_identity = own_eps_identity(scope)});
  }
  return scope.step.encode(
      scope.party(), nas5gs::DeregistrationRequestUeOriginating{
                         .ngksi = current_ngksi(scope.ue),
                         .deregistration_type = {.switch_off = switch_off,
                                                 .access_type = nas5gs::AccessType::three_gpp},
                         .mobile_identity = own_identity(scope)});
}

DeregistrationState request(UeStep& scope, const DeregistrationDue& due) {
  Deregistration& leaving = scope.ue.deregistration;
  const bool switch_off = leaving.state == switching_off;
  // All its IEs are cleartext, so it needs no container (§4.4.6).
  send_initial(scope, encode_request(scope, switch_off));
  scope.paged = false;
  if (switch_off) {
    scope.step.raise(AwaitRelease{});
    finish(scope, due);
    return switching_off;
  }
  ++leaving.requests;
  scope.start(leaving.t3521, scope.either(scope.config.t3521, scope.config.eps.t3421));
  return requested;
}

template <class Accept>
void accept(UeStep& scope, const Accept& accept) {
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(AwaitRelease{});
  finish(scope, accept);
}

// §5.5.1.2.7 f.
void ignore(UeStep& scope, const nas5gs::RegistrationAccept& /*accept*/) {
  scope.discard("the UE has called the registration off");
}

// §5.5.2.2.6 c. A suspended connection is resumed for the next request (§5.5.2.2.6 i).
DeregistrationState time_out(UeStep& scope, const T3521Expiry& expiry) {
  const Deregistration& leaving = scope.ue.deregistration;
  if (leaving.state == requested && leaving.requests < max_expiries) return wanted;
  finish(scope, expiry);
  scope.step.raise(ReleaseLocally{});
  return leaving.state;
}

// §5.5.2.2.6 f, g, h.
DeregistrationState move(UeStep& scope, const Moved& moved) {
  if (moved.handed_over && scope.ue.registration.state == RegistrationState::deregistering)
    return requested;
  Deregistration& leaving = scope.ue.deregistration;
  leaving = {.state = leaving.state};
  return wanted;
}

template <class Trigger>
void finish(UeStep& scope, const Trigger& /*trigger*/) {
  scope.step.raise(DeregistrationDone{});
}

DeregistrationState come_to_rest(UeStep& scope, const RegistrationEnded& end) {
  Deregistration& leaving = scope.ue.deregistration;
  leaving = {.state = leaving.state};
  return end.for_good && leaving.state == switching_off ? switched_off : idle;
}

}  // namespace by_ue

namespace by_network {

using enum RegistrationState;
using Request = nas5gs::DeregistrationRequestUeTerminated;

RegistrationState obey(UeStep& scope, const Request& request);
RegistrationState weigh_against_update(UeStep& scope, const Request& request);
void ignore(UeStep& scope, const Request& request);
template <class Trigger>
void acknowledge(UeStep& scope, const Trigger& request);
RegistrationState detach(UeStep& scope, const naseps::DetachRequestUeTerminated& request);

constexpr fsm::Row rows[] = {
    fsm::row<obey>({registered, attempting_update, deregistering},
                   {deregistered, attempting, registered, attempting_update, deregistering}),
    fsm::row<weigh_against_update>({updating}, {deregistered, attempting, updating}),
    fsm::row<ignore>({registering}),                             // §5.5.1.2.7 g
    fsm::row<acknowledge<Request>>({deregistered, attempting}),  // The first Accept was lost.
    fsm::row<detach>({registering, registered, attempting_update, updating, deregistering},
                     {deregistered, attempting, registering, registered, attempting_update,
                      updating, deregistering}),
    fsm::row<acknowledge<naseps::DetachRequestUeTerminated>>({deregistered, attempting}),
};

// §5.5.2.3.2.
RegistrationState register_again(UeStep& scope) {
  scope.ue.registration.t3346.stop();
  scope.device.pool.free(scope.ue.back_offs);
  return deregister(scope, attempting, true);
}

RegistrationState obey_cause(UeStep& scope, const Request& request) {
  const MmCause cause = request.cause.value_or({});
  if (const auto next = obey_restriction(scope, cause, false)) return *next;
  if (back_off(scope, cause, request.t3346_value)) return deregister(scope, attempting);
  const bool slices_rejected = cause == MmCause::no_network_slices_available;
  take_slices(scope.ue.slices, {}, {}, request.rejected_nssai);
  // §5.5.2.3.4 b.
  if (!slices_rejected) forget_identity(scope.ue);
  const RegistrationState next = deregister(scope, attempting);
  if (next == attempting) scope.start(scope.ue.registration.retry, long_retry(scope));
  return next;
}

// It aborts a service request (§5.6.1.7 f), and ends the UE's own deregistration (§5.5.2.2.6 d).
RegistrationState obey(UeStep& scope, const Request& request) {
  acknowledge(scope, request);
  const nas5gs::DeregistrationType& type = request.deregistration_type;
  if (type.access_type == nas5gs::AccessType::non_three_gpp) return scope.ue.registration.state;
  scope.step.raise(ChallengeSettled{});
  scope.step.raise(AwaitRelease{});
  const bool again = type.reregistration_required;
  const RegistrationState next = again ? register_again(scope) : obey_cause(scope, request);
  scope.step.emit(Deregistered{
      .by_network = true, .cause = again ? Opt<MmCause>() : request.cause, .state = next});
  return next;
}

// These causes concern a place that the UE may have left, so the update decides (§5.5.1.3.7 g).
RegistrationState weigh_against_update(UeStep& scope, const Request& request) {
  switch (request.cause.value_or({})) {
    case MmCause::plmn_not_allowed:
    case MmCause::tracking_area_not_allowed:
    case MmCause::roaming_not_allowed_in_this_tracking_area:
    case MmCause::no_suitable_cells_in_tracking_area:
    case MmCause::iab_node_operation_not_authorized:
    case MmCause::no_network_slices_available:
    case MmCause::temporarily_not_authorized_for_this_snpn:
    case MmCause::permanently_not_authorized_for_this_snpn:
    case MmCause::plmn_not_allowed_to_operate_at_the_present_ue_location:
      ignore(scope, request);
      return updating;
    default: return obey(scope, request);
  }
}

void ignore(UeStep& scope, const Request& /*request*/) {
  scope.discard("the UE's registration outranks this Deregistration Request");
}

template <class Trigger>
void acknowledge(UeStep& scope, const Trigger& /*request*/) {
  scope.in_eps() ? send_nas(scope, naseps::DetachAccept{})
                 : send_nas(scope, nas5gs::DeregistrationAcceptUeTerminated{});
}

// TS 24.301 §5.5.2.3.2. It outranks an attach and an update (§5.5.1.2.6 g, §5.5.3.2.6 f), unless it
// concerns only the non-EPS services, which this UE does not use.
RegistrationState detach(UeStep& scope, const naseps::DetachRequestUeTerminated& request) {
  const bool again = request.detach_type == naseps::NetworkDetachType::reattach_required;
  if (request.detach_type == naseps::NetworkDetachType::imsi ||
      (!again && request.cause == naseps::EmmCause::imsi_unknown_in_hss)) {
    const RegistrationState state = scope.ue.registration.state;
    is_one_of(state, {registering, updating}) ? ignore(scope, {}) : acknowledge(scope, request);
    return state;
  }
  Request order = {.deregistration_type = {.reregistration_required = again,
                                           .access_type = nas5gs::AccessType::three_gpp}};
  if (request.cause) order.cause = by_number(*request.cause);
  return obey(scope, order);
}

}  // namespace by_network
}  // namespace

constexpr fsm::Procedure ue_deregistration = fsm::procedure<DeregistrationState>(
    "UE-initiated deregistration", "TS 24.501 §5.5.2.2, TS 24.301 §5.5.2.2", by_ue::rows);
constexpr fsm::Procedure network_deregistration = fsm::procedure<RegistrationState>(
    "Network-initiated deregistration", "TS 24.501 §5.5.2.3, TS 24.301 §5.5.2.3", by_network::rows);

}  // namespace n1n2::ue::detail
