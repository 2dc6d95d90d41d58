// A message in one short line: its name, the NAS inside it, and its sessions or bearers.
//
// Traces name steps by these lines, so they leave out identifiers that may change between releases.
#pragma once

#include <string>

#include "node_host.h"

namespace n1n2::sim::detail {

std::string describe(const fsm::Input& input, Medium medium, const Plaintexts& plaintexts);
std::string describe(const fsm::Output& event);
/// Empty unless it is a packet of the user plane.
std::string describe_packet(const fsm::Input& input);

/// 5GS NAS or EPS NAS, by the protocol discriminator.
const reflect::Protocol& nas_protocol(ByteSpan nas);

template <class Enumeration>
std::string word(Enumeration value) {
  const auto* named = reflect::type_of<Enumeration>().find_enumerator(static_cast<unsigned>(value));
  return named != nullptr ? named->name : "in an unknown state";
}

}  // namespace n1n2::sim::detail
