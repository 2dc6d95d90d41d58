// NGAP (TS 38.413): every message, IE and transfer container, in aligned PER.
//
// A message is a flat struct whose IEs are named members. It borrows from the input, an arena or
// named variables, which must outlive it.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   n1n2::InlineArena<4096> arena;
//   auto pdu = n1n2::ngap::decode(wire, arena);
//   if (!pdu) return report(pdu.error());
//   if (auto* done = pdu->as<n1n2::ngap::UeContextReleaseComplete>()) use(active_sessions(*done));
#pragma once

#include <n1n2/ngap/conversions.h>
#include <n1n2/ngap/error_rules.h>
#include <n1n2/ngap/messages.h>
