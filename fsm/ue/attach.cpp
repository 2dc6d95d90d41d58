// The attach, which is the initial registration of EPS and brings the first PDN connection.
#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;

RegistrationState request(UeStep& scope, const AttachDue& due);
RegistrationState accept(UeStep& scope, const naseps::AttachAccept& accept);
void accept_again(UeStep& scope, const naseps::AttachAccept& accept);
void ignore(UeStep& scope, const naseps::AttachAccept& accept);
RegistrationState obey_reject(UeStep& scope, const naseps::AttachReject& reject);
RegistrationState answer_page(UeStep& scope, const PagedByImsi& page);
RegistrationState detach_locally(UeStep& scope, const LastConnectionLost& loss);

constexpr fsm::Row rows[] = {
    fsm::row<request>({attempting}, {registering}),
    fsm::row<accept>({registering}, {registered}),
    fsm::row<accept_again>({registered}),
    fsm::row<ignore>({deregistering}),
    fsm::row<obey_reject>({registering}, {deregistered, attempting}),
    fsm::row<answer_page>({attempting, registered, attempting_update}, {deregistered, attempting}),
    fsm::row<detach_locally>({registered, attempting_update}, {attempting}),
};

// §5.5.1.2.2.
RegistrationState request(UeStep& scope, const AttachDue& /*due*/) {
  const Registration& registered = scope.ue.registration;
  naseps::AttachRequest message = {
      .ksi = current_ngksi(scope.ue),
      .eps_attach_type = naseps::AttachType::eps,
      .eps_mobile_identity = own_eps_identity(scope),
      .ue_network_capability = *scope.config.eps.network_capability,
      .esm_message_container = first_pdn_request(scope),
      .last_visited_registered_tai = last_visited_area(registered),
      .ue_additional_security_capability = additional_capability(scope.config)};
  if (registered.guti) message.old_guti_type = naseps::GutiType::native;
  send_unciphered(scope, scope.step.encode(scope.party(), message));
  return begin_attempt(scope);
}

// §5.5.1.2.4. The Attach Complete waits for ESM's answer to the container.
RegistrationState accept(UeStep& scope, const naseps::AttachAccept& accept) {
  end_attempts(scope);
  accept_again(scope, accept);
  return report_success(scope);
}

// A repeated Accept means that the Complete was lost (§5.5.1.2.7 c).
void accept_again(UeStep& scope, const naseps::AttachAccept& accept) {
  Registration& registered = scope.ue.registration;
  if (accept.guti) registered.guti = naseps::to_guti(*accept.guti);
  registered.area = naseps::to_tais(accept.tai_list);
  take_timers(registered, accept.t3402_value, accept.t3412_value, accept.t3412_extended_value);
}

// §5.5.1.2.6 f.
void ignore(UeStep& scope, const naseps::AttachAccept& /*accept*/) {
  scope.discard("the UE has called the attach off");
}

// §5.5.1.2.5.
RegistrationState obey_reject(UeStep& scope, const naseps::AttachReject& reject) {
  return obey_rejection(scope, {by_number(reject.cause), reject.t3346_value, reject.t3402_value});
}

// §5.6.2.2.2.
RegistrationState answer_page(UeStep& scope, const PagedByImsi& page) {
  scope.step.emit(page);
  scope.ue.registration.t3346.stop();
  end_all_congestion(scope);
  forget_identity(scope.ue);
  return register_anew(scope);
}

// §6.4.4.6.
RegistrationState detach_locally(UeStep& scope, const LastConnectionLost& /*loss*/) {
  scope.step.raise(ReleaseLocally{});
  scope.step.emit(Deregistered{.state = attempting});
  return deregister(scope, attempting);
}

}  // namespace

constexpr fsm::Procedure attach =
    fsm::procedure<RegistrationState>("Attach", "TS 24.301 §5.5.1", rows);

naseps::EpsMobileIdentity own_eps_identity(const UeStep& scope) {
  const Opt<Guti>& guti = scope.ue.registration.guti;
  return guti ? naseps::EpsMobileIdentity::guti(naseps::to_eps_guti(*guti))
              : naseps::EpsMobileIdentity::imsi(naseps::to_imsi(scope.config.supi));
}

Opt<naseps::EpsTai> last_visited_area(const Registration& registered) {
  if (!registered.last_visited) return {};
  const Result<naseps::EpsTai> tai = naseps::to_eps_tai(*registered.last_visited);
  return tai ? *tai : Opt<naseps::EpsTai>();
}

Opt<naseps::UeAdditionalSecurityCapability> additional_capability(const Config& config) {
  if (!config.interworking) return {};
  const nas5gs::UeSecurityCapability& own = *config.security_capability;
  return naseps::UeAdditionalSecurityCapability{static_cast<std::uint16_t>(own.ciphering << 8),
                                                static_cast<std::uint16_t>(own.integrity << 8)};
}

// §5.3.5, §5.3.6.
void take_timers(Registration& registered, const Opt<naseps::GprsTimer>& t3402,
                 const Opt<naseps::GprsTimer>& t3412, const Opt<naseps::GprsTimer3>& extended) {
  if (t3402) registered.t3502_length = length_of(t3402);
  if (t3412) registered.t3512_length = length_of(t3412).value_or({});
  if (extended) registered.t3512_length = length_of(extended).value_or({});
}

}  // namespace n1n2::ue::detail
