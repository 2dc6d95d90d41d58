// The type of a payload container, which the generated header needs. See payload.h for its use.
// It borrows what it holds, as any Encoded does.
#pragma once

#include <n1n2/core/encoded.h>

namespace n1n2::nas5gs {

class Pdu;

/// Bytes, a 5GSM message, or one of the other records of the family Payload.
using PayloadContainer = Encoded<Pdu>;

}  // namespace n1n2::nas5gs
