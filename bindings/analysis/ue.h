// What an onlooker knows of one UE.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/analysis/follower.h>
#include <n1n2/security.h>

#include "recent.h"

namespace n1n2::analysis::detail {

using security::Direction;
using security::System;

/// A frame, or none.
struct Moment {
  std::uint64_t frame = 0;
  capture::Time time{};

  explicit operator bool() const { return frame != 0; }
};

/// A UE-associated logical connection of NGAP or S1AP.
struct Connection {
  /// Rises through the capture.
  std::uint64_t number{};
  Key link{};
  System system{};
  NodeId radio{};
  NodeId core{};
  Opt<std::uint64_t> radio_id{};
  Opt<std::uint64_t> core_id{};
  /// Whether a Security Mode Command has passed here, so that its context is surely this UE's.
  bool has_own_security = false;
  bool is_from_handover = false;
  /// Whether it began with a Registration Request that carries a message of EPS.
  bool is_from_other_system = false;
  /// Whether an Attach Request on it awaits its outcome.
  bool is_attaching = false;
  /// When either end first asked for its release.
  Moment release_asked{};
  bool is_released = false;
};

/// A session's resources on one connection.
struct Leg {
  std::uint64_t connection{};
  NodeId radio{};
  /// The radio node's end, once it has answered.
  Key tunnel{};
  Moment ready{};
  Moment released{};
  /// Whether the core has ever sent downlink data into the tunnel.
  bool was_served = false;
  /// Whether it went with its connection, and was not released by itself.
  bool was_cut = false;
};

/// A PDU session, or an EPS bearer.
struct Session {
  static constexpr std::size_t max_legs = 4;
  enum class Life : std::uint8_t { requested, established, releasing, released, rejected };

  System system{};
  std::uint8_t id{};
  Life life = Life::established;
  /// The oldest first.
  std::vector<Leg> legs{};
  /// Whether PFCP or GTPv2-C has shown where its downlink data goes, and if so where: none or a
  /// leg's tunnel.
  bool has_downlink = false;
  Key downlink{};
  Moment downlink_changed{};

  Opt<SessionState> shown_state{};
  Opt<NodeId> shown_at{};

  /// The release of a connection that had this session, while the UE had another.
  struct LateRelease {
    Moment released{};
    NodeId from{};
    /// The other.
    std::uint64_t connection{};
    /// The leg that has then lost its downlink, and when.
    Leg victim{};
    Moment stopped{};
  } late{};
};

/// A PFCP session.
struct Anchor {
  static constexpr std::size_t max_rules = 32;
  struct Rule {
    std::uint32_t far_id{};
    bool forwards = false;
    Key tunnel{};
    /// The session that it has been seen to serve.
    Opt<std::pair<System, std::uint8_t>> session{};
  };

  /// The UPF's address with its SEID.
  Key key{};
  std::vector<Rule> rules{};
};

/// One direction's NAS COUNTs. Without keys, the overflow counter is a guess.
struct Counts {
  std::uint32_t next{};
  /// The frame in which each of the COUNTs before `next` was used, by its low bits; 0 if none.
  std::array<std::uint32_t, 16> frames{};
};

/// An authentication whose challenge one of the given keys fits.
struct Challenge {
  std::size_t keys{};
  security::Rand rand{};
  security::Autn autn{};
  /// The request of EAP-AKA', in place of those two.
  std::vector<std::uint8_t> eap{};
  std::vector<std::uint8_t> abba{};
  /// What the serving network may be, and whether the UE's response has confirmed it.
  std::vector<Plmn> networks{};
  bool is_answered = false;
};

/// A NAS security context.
struct Context {
  Opt<std::uint8_t> ksi{};
  bool is_mapped = false;
  Opt<security::CipheringAlgorithm> ciphering{};
  Opt<security::IntegrityAlgorithm> integrity{};
  /// False between a Security Mode Command and its Complete.
  bool is_in_use = true;
  /// KAMF or KASME, once a MAC has proved it, with the NAS keys.
  Opt<security::Key256> key{};
  security::Key128 ciphering_key{};
  security::Key128 integrity_key{};
  /// What the key may come from, or be.
  std::shared_ptr<Challenge> challenge{};
  std::vector<security::Key256> guesses{};
  std::uint8_t searches = 0;
  /// The frame of a Security Mode Command that no key fitted, in case a later message proves one.
  std::uint64_t unproved_command = 0;
  std::array<Counts, 2> counts{};
};

struct Security {
  /// That of the last authentication, until a Security Mode Command takes it.
  std::unique_ptr<Context> partial{};
  std::unique_ptr<Context> current{};
  /// What `current` replaces, until the UE has accepted that.
  std::unique_ptr<Context> previous{};
  /// What a Security Mode Command must replay, and the frame in which the UE sent it.
  SmallBytes<16> capability{};
  std::uint64_t capability_frame = 0;
};

/// A request of NGAP, S1AP or NAS that is not answered yet.
struct Request {
  const reflect::Type* type = nullptr;
  /// 0 for one that concerns no UE.
  std::uint64_t connection{};
  /// Its session or bearer, in session management.
  std::uint8_t subject{};
  Direction direction{};
  NodeId to{};
  Moment first{};
  std::vector<std::uint64_t> frames{};
};

struct Ue {
  static constexpr std::size_t max_connections = 4;
  static constexpr std::size_t max_anchors = 64;
  static constexpr std::size_t max_requests = 32;

  UeId id{};
  Supi supi{};
  Opt<Identity> name{};
  std::uint64_t last_frame = 0;
  /// The oldest first.
  std::vector<Connection> connections{};
  std::vector<Session> sessions{};
  std::vector<Anchor> anchors{};
  std::array<Security, 2> security{};
  /// For mapping a context: where its NAS last was, what the AMF has chosen for EPS, and the last
  /// KeNB or NH that an eNB was sent.
  Opt<System> nas_system{};
  Opt<security::Algorithms> eps_algorithms{};
  Opt<security::Key256> enb_key{};
  std::vector<Request> requests{};
  /// Those of PFCP and GTPv2-C.
  std::uint32_t open_transactions = 0;
  /// When PFCP last named an address of its, and to which UPF.
  Moment last_addressed{};
  NodeId address_upf{};

  /// In EPS: whether the network has had a context for it, and where it then attached again.
  bool was_attached = false;
  std::uint64_t reattached_frame = 0;

  Security& security_in(System system) { return security[static_cast<std::size_t>(system)]; }
  /// Null if it has been forgotten.
  Connection* connection(std::uint64_t number) {
    const auto found = std::ranges::find(connections, number, &Connection::number);
    return found != connections.end() ? &*found : nullptr;
  }
  Session* session(System system, std::uint8_t session_id) {
    for (Session& session : sessions) {
      if (session.system == system && session.id == session_id) return &session;
    }
    return nullptr;
  }
};

}  // namespace n1n2::analysis::detail
