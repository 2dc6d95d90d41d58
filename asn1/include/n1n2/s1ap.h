// S1AP (TS 36.413): every message, IE and transparent container, in aligned PER.
//
// A message is a flat struct whose IEs are named members, and a list of single containers is a
// list of its items. It borrows from the input, an arena or named variables, which must outlive it.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   n1n2::InlineArena<4096> arena;
//   auto pdu = n1n2::s1ap::decode(wire, arena);
//   if (!pdu) return report(pdu.error());
//   if (auto* done = pdu->as<n1n2::s1ap::InitialContextSetupResponse>())
//     for (const auto& bearer : done->e_rab_setup_list_ctxt_su_res) use(bearer.gtp_teid);
#pragma once

#include <n1n2/s1ap/conversions.h>
#include <n1n2/s1ap/error_rules.h>
#include <n1n2/s1ap/messages.h>
