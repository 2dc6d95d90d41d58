// The values that 5GS NAS, EPS NAS and GTPv2-C have in common, and conversions for them: PCO,
// traffic flow templates, QoS, timers, names and capabilities.
//
// Each of those protocols holds these very types, so a value passes from one to another as it is.
// A decoded value borrows from its input and from the arena.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   auto tft = decode<nas_common::Tft>(contents, arena);
#pragma once

#include <n1n2/core.h>
#include <n1n2/nas_common/capability.h>
#include <n1n2/nas_common/identity.h>
#include <n1n2/nas_common/network_name.h>
#include <n1n2/nas_common/types.h>
#include <n1n2/nas_common/units.h>
