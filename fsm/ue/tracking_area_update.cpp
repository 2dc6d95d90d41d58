// The tracking area update, normal and periodic.
#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;

RegistrationState request(UeStep& scope, const TrackingAreaUpdateDue& due);
RegistrationState accept(UeStep& scope, const naseps::TrackingAreaUpdateAccept& accept);
void accept_again(UeStep& scope, const naseps::TrackingAreaUpdateAccept& accept);
RegistrationState obey_reject(UeStep& scope, const naseps::TrackingAreaUpdateReject& reject);

constexpr fsm::Row rows[] = {
    fsm::row<request>({attempting_update}, {updating, deregistered, attempting}),
    fsm::row<accept>({updating}, {registered}),
    fsm::row<accept_again>({registered}),
    fsm::row<obey_reject>({updating}, {deregistered, attempting, attempting_update}),
};

// §5.5.3.2.2. The active flag asks for the radio bearers, which also keeps the connection.
RegistrationState request(UeStep& scope, const TrackingAreaUpdateDue& /*due*/) {
  const Device& device = scope.device;
  const Registration& registered = scope.ue.registration;
  if (!registered.guti) return register_anew(scope);
  const bool periodic = registered.periodic && scope.ue.security.current;
  const SessionSet data = device.uplink_data_status();
  naseps::TrackingAreaUpdateRequest message = {
      .ksi = current_ngksi(scope.ue),
      .eps_update_type = {.active = scope.paged || !data.empty() || device.has_signalling(),
                          .value = periodic ? naseps::UpdateKind::periodic
                                            : naseps::UpdateKind::ta_updating},
      .old_guti = naseps::to_eps_guti(*registered.guti),
      .last_visited_registered_tai = last_visited_area(registered),
      .eps_bearer_context_status = device.eps_bearer_status(),
      .old_guti_type = naseps::GutiType::native};
  // §8.2.29.7.
  if (!periodic) {
    message.ue_network_capability = scope.config.eps.network_capability;
    message.ue_additional_security_capability = additional_capability(scope.config);
  }
  if (device.move() != MoveState::settled) describe_move(scope, message);
  scope.ue.service.asked |= data;
  const Bytes plain = scope.step.encode(scope.party(), message);
  const bool has_only_5g_keys = device.move() == MoveState::leaving && !scope.ue.security.current;
  has_only_5g_keys ? send_under_5g_keys(scope, plain) : send_unciphered(scope, plain);
  return begin_attempt(scope);
}

// §5.5.3.2.4.
RegistrationState accept(UeStep& scope, const naseps::TrackingAreaUpdateAccept& accept) {
  end_attempts(scope);
  accept_again(scope, accept);
  if (accept.eps_bearer_context_status)
    deactivate_bearers(scope, scope.device.eps_bearer_status() - *accept.eps_bearer_context_status);
  return report_success(scope);
}

// A repeated Accept means that the Complete was lost (§5.5.3.2.7 c).
void accept_again(UeStep& scope, const naseps::TrackingAreaUpdateAccept& accept) {
  Registration& registered = scope.ue.registration;
  if (accept.tai_list) registered.area = naseps::to_tais(*accept.tai_list);
  take_timers(registered, accept.t3402_value, accept.t3412_value, accept.t3412_extended_value);
  if (!accept.guti) return;
  registered.guti = naseps::to_guti(*accept.guti);
  send_nas(scope, naseps::TrackingAreaUpdateComplete{});
}

// §5.5.3.2.5.
RegistrationState obey_reject(UeStep& scope, const naseps::TrackingAreaUpdateReject& reject) {
  return obey_rejection(scope, {by_number(reject.cause), reject.t3346_value});
}

}  // namespace

constexpr fsm::Procedure tracking_area_update =
    fsm::procedure<RegistrationState>("Tracking area update", "TS 24.301 §5.5.3", rows);

}  // namespace n1n2::ue::detail
