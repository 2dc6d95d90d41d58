// GTPv2-C (TS 29.274): its messages, their codec and its error rules.
//
// A message holds its header's fields and its IEs as members. It borrows from the input, an arena
// or named variables, which must outlive it. An IE that is not a member is kept in `extras`.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   InlineArena<8192> arena;
//   auto pdu = gtpv2::decode(wire, arena);
//   if (!pdu) return report(pdu.error());
//   if (auto* notice = pdu->as<gtpv2::DownlinkDataNotification>()) page(notice->teid);
#pragma once

#include <n1n2/core.h>
#include <n1n2/gtpv2/conversions.h>
#include <n1n2/gtpv2/datagram.h>
#include <n1n2/gtpv2/header.h>
#include <n1n2/gtpv2/messages.h>
#include <n1n2/nas_common.h>
