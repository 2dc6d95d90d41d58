// The mapping between EPS bearers and 5GS QoS flows, as plain functions over values. They need no
// state machine: only the NAS codecs, and an arena for what they return.
// Nothing keeps state: threads may run these at once, each with its own arena.
//
//   using namespace n1n2::interworking;
//   const Bearer bearers[] = {{.ebi = 5, .is_default = true, .qci = 9}};
//   Result<Mapping> mapping = map_connection({.pdu_session_id = 5}, bearers, {}, arena);
//   Result<List<nas_common::DownlinkPcoItem>> pco = write_mapping({}, *mapping, 5, {}, arena);
#pragma once

#include <n1n2/interworking/items.h>
#include <n1n2/interworking/mapping.h>
#include <n1n2/interworking/pco.h>
#include <n1n2/interworking/records.h>
