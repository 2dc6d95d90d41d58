// PDN connectivity, with the default bearer that answers it.
//
// The session that an attach carries stays `wanted` until its bearer comes, since the attach has
// the timer and the retries.
#include <n1n2/reflect/algorithms.h>

#include "interworking.h"

namespace n1n2::ue::detail {
namespace {

using enum SessionState;
using nas5gs::PduSessionType;
using Activation = naseps::ActivateDefaultEpsBearerContextRequest;

SessionState request(SessionStep& scope, const PdnDue& due);
void inform(SessionStep& scope, const naseps::EsmInformationRequest& request);
SessionState accept(SessionStep& scope, const Activation& activation);
void obey_reject(SessionStep& scope, const naseps::PdnConnectivityReject& reject);

constexpr fsm::Row rows[] = {
    fsm::row<request>({wanted, overdue}, {requested}),
    fsm::row<inform>({wanted}),
    fsm::row<accept>({wanted, requested, overdue, active}, {active}),
    fsm::row<obey_reject>({wanted, requested, overdue}),
};

naseps::PdnType to_pdn_type(PduSessionType type) {
  if (type == PduSessionType::unstructured) return naseps::PdnType::non_ip;
  if (type == PduSessionType::ethernet) return naseps::PdnType::ethernet;
  return static_cast<naseps::PdnType>(type);
}

Opt<Encoded<naseps::UplinkPco>> options_for(UeStep& scope, const EstablishSession& wish) {
  Arena& arena = scope.step.arena;
  naseps::UplinkPco options;
  if (scope.config.dns_requested) options.items = dns_requests(wish.type, arena);
  if (scope.config.interworking) add_wishes(scope, wish, options.items);
  if (options.items.empty()) return {};
  return Encoded<naseps::UplinkPco>(arena.keep(options));
}

naseps::PdnConnectivityRequest request_for(UeStep& scope, const SessionContext& session) {
  return {.pti = session.pti,
          .pdn_type = to_pdn_type(session.request.type),
          .request_type = naseps::RequestType::initial_request,
          .protocol_configuration_options = options_for(scope, session.request)};
}

// §6.5.1.2.
SessionState request(SessionStep& scope, const PdnDue& /*due*/) {
  SessionContext& context = scope.context;
  if (context.state == wanted) context.pti = allocate_pti(scope);
  naseps::PdnConnectivityRequest message = request_for(scope, context);
  if (!context.request.dnn.empty()) message.access_point_name = context.request.dnn;
  send_nas(scope, message);
  context.t3580.restart(scope.step.now, scope.config.eps.t3482);
  return requested;
}

// §6.6.1.2.3. These options replace those of the request.
void inform(SessionStep& scope, const naseps::EsmInformationRequest& request) {
  const EstablishSession& wish = scope.context.request;
  naseps::EsmInformationResponse response = {
      .pti = request.pti, .protocol_configuration_options = options_for(scope, wish)};
  if (!wish.dnn.empty()) response.access_point_name = wish.dnn;
  send_nas(scope, response);
}

void take_address(Grant& grant, const naseps::PdnAddress& address) {
  const naseps::DualStackAddress* both = address.as_ipv4v6();
  const Ipv4Address* ipv4 = both != nullptr ? &both->ipv4 : address.as_ipv4();
  const Octets<8>* ipv6 =
      both != nullptr ? &both->ipv6_interface_id : address.as_ipv6_interface_id();
  if (ipv4 != nullptr) (void)grant.addresses.push_back({.ipv4 = *ipv4});
  if (ipv6 != nullptr) (void)grant.addresses.push_back({.ipv6_interface_id = *ipv6});
  grant.type = both != nullptr                    ? PduSessionType::ipv4v6
               : ipv4 != nullptr                  ? PduSessionType::ipv4
               : ipv6 != nullptr                  ? PduSessionType::ipv6
               : address.as_ethernet() != nullptr ? PduSessionType::ethernet
                                                  : PduSessionType::unstructured;
}

void connect_pdn(SessionStep& scope, const Activation& activation) {
  SessionContext& context = scope.context;
  context.t3580.stop();
  context.state = active;
  context.access = Access::eps;
  reflect::release(context.grant, scope.device.pool);
  context.grant = {.ssc_mode = nas5gs::SscMode::mode_1, .dnn = activation.access_point_name};
  take_address(context.grant, activation.pdn_address);
  take_apn_ambr(context.grant.ambr, activation.apn_ambr, activation.extended_apn_ambr);
  take_options(scope, options_in(activation));
  drop_eps_bearers(scope, scope.id());
  scope.device.pool.free(context.mapping);
  BearerContext& bearer = add_bearer(
      scope, {.id = activation.eps_bearer_id, .session = scope.id(), .is_default = true});
  take_bearer_qos(bearer, activation.eps_qos, {});
  report_bearer(scope, BearerChange::activated, bearer);
}

// §6.4.1.3. The PTI is kept, by which a retransmission is known (§6.5.1.3).
SessionState accept(SessionStep& scope, const Activation& activation) {
  const bool is_new = scope.device.default_bearer_of(scope.id()) != activation.eps_bearer_id;
  if (is_new) connect_pdn(scope, activation);
  const BearerContext& bearer = *find_bearer(scope.device, activation.eps_bearer_id);
  const Bytes answer = scope.step.encode(
      scope.party(),
      naseps::ActivateDefaultEpsBearerContextAccept{
          .eps_bearer_id = bearer.id,
          .protocol_configuration_options = take_mapping(scope, bearer, options_in(activation))});
  if (is_new)
    scope.step.emit(SessionEstablished{describe(scope.device, scope.context, scope.step.arena)});
  if (scope.completes_attach && !answer.empty()) {
    send_nas(scope, naseps::AttachComplete{.esm_message_container = answer});
  } else {
    send_plain(scope, answer);
  }
  return active;
}

// §6.5.1.4.
void obey_reject(SessionStep& scope, const naseps::PdnConnectivityReject& reject) {
  const nas5gs::SmCause cause = by_number(reject.cause);
  start_back_off(scope, scope.context.request,
                 {cause, reject.back_off_timer_value, {}, BackOffTimer::establishment});
  scope.step.raise(EndSession{.id = scope.id(), .sm_cause = cause});
}

EstablishSession default_request(const Config& config) {
  return {.id = config.eps.default_session_id,
          .dnn = config.eps.default_apn,
          .type = config.eps.default_type};
}

}  // namespace

constexpr fsm::Procedure pdn_connectivity =
    fsm::procedure<SessionState>("PDN connectivity", "TS 24.301 §6.5.1, §6.4.1", rows);

bool has_pdn_to_attach_with(const Device& device) {
  if (!device.context.sessions.empty()) return !device.unsent_sessions().empty();
  return !is_held_back(device, {.request = default_request(device.config)});
}

// An APN is sent only under ciphering, so the network has to ask for it (§6.5.1.2).
Bytes first_pdn_request(UeStep& scope) {
  if (scope.ue.sessions.empty())
    scope.device.pool.push_back(scope.ue.sessions, {.request = default_request(scope.config)});
  const SessionSet unsent = scope.device.unsent_sessions();
  SessionContext& session = *find_session(scope.device, *unsent.begin());
  if (session.pti == 0) session.pti = allocate_pti(scope);
  naseps::PdnConnectivityRequest message = request_for(scope, session);
  if (!session.request.dnn.empty()) message.esm_information_transfer_flag = true;
  return scope.step.encode(scope.party(), message);
}

}  // namespace n1n2::ue::detail
