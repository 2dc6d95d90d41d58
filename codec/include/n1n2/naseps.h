// EPS NAS (TS 24.301): the EMM and ESM messages, their codec, and conversions for their IEs.
//
// A decoded message borrows from its input and from the arena. The codec handles the security
// envelope as data; verifying and deciphering it is for <n1n2/security.h>.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   InlineArena<4096> arena;
//   auto pdu = naseps::decode(wire, arena, {.nas_direction = NasDirection::uplink});
//   if (!pdu) return report(pdu.error());
//   if (auto* request = pdu->as<naseps::AttachRequest>()) attach(request->eps_mobile_identity);
#pragma once

#include <n1n2/core.h>
#include <n1n2/naseps/conversions.h>
#include <n1n2/naseps/error_rules.h>
#include <n1n2/naseps/messages.h>
