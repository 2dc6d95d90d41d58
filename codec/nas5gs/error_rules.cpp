// What clause 7 of TS 24.501 says of particular messages.
#include <cstdint>

#include <n1n2/nas5gs/error_rules.h>

#include "../nas_common/rules.h"

namespace n1n2::nas5gs {
namespace {

using nas_common::detail::keep_reply;
using nas_common::detail::Refusal;
using nas_common::detail::SessionHeader;
using reflect::type_of;

constexpr std::uint8_t session_management = 0x2e;

Opt<SessionHeader> session_header(Bytes wire) {
  if (wire.size() < 3 || wire[0] != session_management) return {};
  return SessionHeader{wire[1], wire[2]};
}

// §8.2.10.2, §8.2.11.2 and §8.2.30.5.
bool breaks_a_condition(AnyValue message) {
  const auto lacks_session = [](const auto* transport) {
    return transport != nullptr && !transport->pdu_session_id &&
           (transport->payload_container_type == PayloadContainerType::n1_sm_information ||
            transport->payload_container_type == PayloadContainerType::ciot_user_data);
  };
  const auto* request = message.as<ControlPlaneServiceRequest>();
  return lacks_session(message.as<UlNasTransport>()) ||
         lacks_session(message.as<DlNasTransport>()) ||
         (request != nullptr && !request->pdu_session_id &&
          request->payload_container_type == PayloadContainerType::ciot_user_data);
}

AnyValue mobility_status(SessionHeader /*header*/, std::uint8_t cause, Arena& arena) {
  return keep_reply(MmStatus{.cause = MmCause{cause}}, arena);
}

template <class Reply>
AnyValue reply(SessionHeader header, std::uint8_t cause, Arena& arena) {
  return keep_reply(Reply{.pdu_session_id = header.id, .pti = header.pti, .cause = SmCause{cause}},
                    arena);
}

AnyValue release_request(SessionHeader header, std::uint8_t cause, Arena& arena) {
  return reply<PduSessionReleaseRequest>({.id = header.id}, cause, arena);
}

// §7.5.3.
constexpr Refusal refusals[] = {
    {&type_of<PduSessionEstablishmentAccept>(), release_request, Action::release},
    {&type_of<PduSessionReleaseCommand>(), reply<PduSessionReleaseComplete>, Action::release},
    {&type_of<PduSessionEstablishmentRequest>(), reply<PduSessionEstablishmentReject>},
    {&type_of<PduSessionModificationRequest>(), reply<PduSessionModificationReject>},
    {&type_of<PduSessionReleaseRequest>(), reply<PduSessionReleaseReject>},
};

constexpr nas_common::detail::Rules rules = {
    .pdu = &type_of<Pdu>(),
    .session_header = session_header,
    .breaks_a_condition = breaks_a_condition,
    .mobility_status = {&type_of<MmStatus>(), mobility_status},
    .session_status = {&type_of<SmStatus>(), reply<SmStatus>},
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

}  // namespace n1n2::nas5gs
