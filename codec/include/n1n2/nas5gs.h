// 5GS NAS (TS 24.501): the 5GMM and 5GSM messages, their codec, and conversions for their IEs.
//
// A decoded message borrows from its input and from the arena. The codec handles the security
// envelope as data; verifying and deciphering it is for <n1n2/security.h>.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   InlineArena<4096> arena;
//   auto pdu = nas5gs::decode(wire, arena);
//   if (!pdu) return report(pdu.error());
//   if (auto* request = pdu->as<nas5gs::ServiceRequest>()) serve(request->s_tmsi);
#pragma once

#include <n1n2/core.h>
#include <n1n2/nas5gs/capability.h>
#include <n1n2/nas5gs/error_rules.h>
#include <n1n2/nas5gs/identity.h>
#include <n1n2/nas5gs/messages.h>
#include <n1n2/nas5gs/network_name.h>
#include <n1n2/nas5gs/payload.h>
#include <n1n2/nas5gs/units.h>
