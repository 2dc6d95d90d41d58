// What a payload container holds besides a 5GSM message (TS 24.501 §9.11.3.39): steering of
// roaming, UE policy, a UE parameters update, service-level AA, an event, or several payloads.
//
// A container borrows its payload, as any Encoded does.
//
//   transport.payload_container = to_payload_container(notification);
//   auto payload = decode_payload(type, transport.payload_container, arena);
//   if (payload && payload->as<SorTransparentContainer>() != nullptr) steer();
#pragma once

#include <n1n2/core.h>
#include <n1n2/nas5gs/messages.h>

namespace n1n2::nas5gs {

PayloadContainer to_payload_container(const Payload& payload);

/// The container's value, which is decoded now if it holds bytes. The Payload is empty for a type
/// whose contents belong to another protocol, such as SMS.
Decoded<Payload> decode_payload(
    PayloadContainerType type, const PayloadContainer& container, Arena& arena,
    const DecodeOptions& options = n1n2::detail::default_decode_options);

}  // namespace n1n2::nas5gs
