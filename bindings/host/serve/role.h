// The machines that a server runs, and the numbers by which they know each other.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include <n1n2/fsm/io.h>

namespace n1n2::serve {

enum class Role : std::uint8_t { amf, smf, udm, upf };
inline constexpr std::size_t role_count = 4;

constexpr std::size_t index_of(Role role) { return static_cast<std::size_t>(role); }

constexpr std::string_view to_string(Role role) {
  constexpr std::string_view names[role_count] = {"amf", "smf", "udm", "upf"};
  return names[index_of(role)];
}

constexpr fsm::PeerId peer_of(Role role) { return static_cast<fsm::PeerId>(role) + 1; }
/// The peers from this number on are in other processes.
inline constexpr fsm::PeerId first_remote_peer = role_count + 1;

/// Between the SMF and the model UPF, at both ends.
inline constexpr fsm::LinkId model_upf_link = 1;

}  // namespace n1n2::serve
