// What clause 7 of TS 24.301 says of particular messages.
#include <cstdint>

#include <n1n2/naseps/error_rules.h>

#include "../nas_common/rules.h"

namespace n1n2::naseps {
namespace {

using nas_common::detail::keep_reply;
using nas_common::detail::Refusal;
using nas_common::detail::SessionHeader;
using reflect::type_of;

constexpr std::uint8_t session_management = 2;

Opt<SessionHeader> session_header(Bytes wire) {
  if (wire.size() < 2 || (wire[0] & 0xf) != session_management) return {};
  return SessionHeader{static_cast<std::uint8_t>(wire[0] >> 4), wire[1]};
}

// §8.2.15.2 and §8.2.24.2.
bool breaks_a_condition(AnyValue message) {
  if (const auto* request = message.as<ExtendedServiceRequest>()) {
    return request->csfb_response &&
           request->service_type != ServiceType::mobile_terminating_cs_fallback;
  }
  const auto* reject = message.as<ServiceReject>();
  return reject != nullptr && !reject->t3442_value &&
         reject->cause == EmmCause::cs_service_temporarily_not_available;
}

AnyValue mobility_status(SessionHeader /*header*/, std::uint8_t cause, Arena& arena) {
  return keep_reply(EmmStatus{.cause = EmmCause{cause}}, arena);
}

template <class Reply>
AnyValue reply(SessionHeader header, std::uint8_t cause, Arena& arena) {
  return keep_reply(Reply{.eps_bearer_id = header.id, .pti = header.pti, .cause = EsmCause{cause}},
                    arena);
}

/// The UE's answer in a procedure of the network names the bearer and no PTI (§6.3.2).
template <class Reply>
AnyValue bearer_reply(SessionHeader header, std::uint8_t cause, Arena& arena) {
  return reply<Reply>({.id = header.id}, cause, arena);
}

AnyValue deactivation_accept(SessionHeader header, std::uint8_t /*cause*/, Arena& arena) {
  return keep_reply(DeactivateEpsBearerContextAccept{.eps_bearer_id = header.id}, arena);
}

/// The network's answer in a procedure of the UE names the PTI and no bearer (§6.3.2).
template <class Reply>
AnyValue transaction_reply(SessionHeader header, std::uint8_t cause, Arena& arena) {
  return reply<Reply>({.pti = header.pti}, cause, arena);
}

// §7.5.3.
constexpr Refusal refusals[] = {
    {&type_of<ActivateDefaultEpsBearerContextRequest>(),
     bearer_reply<ActivateDefaultEpsBearerContextReject>},
    {&type_of<ActivateDedicatedEpsBearerContextRequest>(),
     bearer_reply<ActivateDedicatedEpsBearerContextReject>},
    {&type_of<ModifyEpsBearerContextRequest>(), bearer_reply<ModifyEpsBearerContextReject>},
    {&type_of<DeactivateEpsBearerContextRequest>(), deactivation_accept, Action::release},
    {&type_of<PdnConnectivityRequest>(), transaction_reply<PdnConnectivityReject>},
    {&type_of<PdnDisconnectRequest>(), transaction_reply<PdnDisconnectReject>},
    {&type_of<BearerResourceAllocationRequest>(),
     transaction_reply<BearerResourceAllocationReject>},
    {&type_of<BearerResourceModificationRequest>(),
     transaction_reply<BearerResourceModificationReject>},
};

constexpr nas_common::detail::Rules rules = {
    .pdu = &type_of<Pdu>(),
    .session_header = session_header,
    .breaks_a_condition = breaks_a_condition,
    .mobility_status = {&type_of<EmmStatus>(), mobility_status},
    .session_status = {&type_of<EsmStatus>(), reply<EsmStatus>},
    .refusals = refusals};

}  // namespace

Result<Verdict> check(Bytes wire, const Decoded<Pdu>& decoded, Receiver receiver, Arena& arena) {
  return nas_common::detail::apply(rules, wire, decoded, receiver, arena);
}

Result<Pdu> make_status(Bytes wire, std::uint8_t cause, Arena& arena) {
  const Result<AnyValue> status = nas_common::detail::make_status(rules, wire, cause, arena);
  if (!status) return status.error();
  return nas_common::detail::as_member_of<Pdu>(*status);
}

}  // namespace n1n2::naseps
