// The checks. Each is told what has happened, and does nothing unless the scene is checking.
#pragma once

#include <string>
#include <vector>

#include "scene.h"

namespace n1n2::analysis::detail {

/// Why nothing more will come.
enum class Ending : std::uint8_t {
  procedure,  ///< A release or a new procedure has ended the wait, as it may.
  capture,    ///< The capture has ended, or what waits is being forgotten.
};

// check_requests.cpp

/// `requests` are the UE's, or else the link's.
void check_radio_request(Scene& scene, const RadioFacts& facts, Direction direction,
                         std::vector<Request>& requests);
void check_nas_request(Scene& scene, AnyValue message, Direction direction);
/// A message that could not be read may have answered anything.
void excuse_nas_requests(Scene& scene, Direction direction);
/// Judges and drops those of one connection, or with 0 all.
void conclude_requests(Scene& scene, const Ue* ue, std::vector<Request>& requests, Ending ending,
                       std::uint64_t connection = 0);
void conclude_transaction(Scene& scene, const Transaction& transaction);

// check_rejects.cpp

void check_radio_cause(Scene& scene, const RadioFacts& facts);
void check_nas_cause(Scene& scene, AnyValue message);
/// Whether a response of PFCP or GTPv2-C accepts its request. This one always answers.
bool is_acceptance(AnyValue response);
void check_datagram_cause(Scene& scene, AnyValue message);

// check_syntax.cpp

void check_syntax(Scene& scene, const reflect::Protocol& protocol);

// check_user_plane.cpp

/// Each is called before the session changes.
void check_release(Scene& scene, Ue& ue, Session& session, const Leg& leg);
void check_downlink(Scene& scene, Ue& ue, Session& session, Key tunnel, const Moment& asked);
void conclude_session(Scene& scene, Ue& ue, Session& session, Ending ending);

// check_capabilities.cpp

void check_capabilities(Scene& scene, AnyValue message);

// check_paging.cpp

void check_attach(Scene& scene, AnyValue message);
/// Its bearers are set up, which shows the outcome of an attach even in cipher.
void check_attached(Scene& scene);
void check_paging_by_imsi(Scene& scene, NodeId mme);

}  // namespace n1n2::analysis::detail
