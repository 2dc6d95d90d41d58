// Follows each session: its life in NAS, its legs at radio nodes, and where its downlink goes.
#pragma once

#include <string>

#include "scene.h"

namespace n1n2::analysis::detail {

// Those without a Ue are about the one in hand.

void follow_resources(Scene& scene, const RadioFacts& facts, Direction direction);
void release_resources(Scene& scene, Ue& ue, const Connection& connection);

void set_life(Scene& scene, System system, std::uint8_t id, Session::Life life);
void end_sessions(Scene& scene, System system);

/// The session whose leg has this tunnel; null if there is none.
Session* session_with(Ue& ue, Key tunnel);
Ue* holder_of_radio_tunnel(Scene& scene, Key tunnel);
/// The core now sends the session's downlink data into `tunnel`, or with 0 nowhere.
void set_downlink(Scene& scene, Session& session, Key tunnel, const Moment& asked);
/// The core has dropped it, or sends its data where it cannot be followed.
void forget_downlink(Scene& scene, Session& session);

/// The same for all its sessions, as something that could not be judged.
void lose_sight_of_downlinks(Scene& scene);

/// Tells the observer of each state that has changed.
void show_sessions(Scene& scene, Ue& ue);

/// "session 5" or "bearer 5"
std::string to_string(const Session& session);

}  // namespace n1n2::analysis::detail
