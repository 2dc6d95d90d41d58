// PFCP (TS 29.244): its messages, their codec and its error rules.
//
// A message holds its header's fields and its IEs as members. It borrows from the input, an arena
// or named variables, which must outlive it. An IE that is not a member is kept in `extras`.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   InlineArena<4096> arena;
//   auto pdu = pfcp::decode(wire, arena);
//   if (!pdu) return report(pdu.error());
//   if (auto* report = pdu->as<pfcp::SessionReportRequest>()) page(report->seid);
#pragma once

#include <n1n2/core.h>
#include <n1n2/pfcp/conversions.h>
#include <n1n2/pfcp/datagram.h>
#include <n1n2/pfcp/header.h>
#include <n1n2/pfcp/messages.h>
#include <n1n2/pfcp/removal.h>
