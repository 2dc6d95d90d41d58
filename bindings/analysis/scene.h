// All that a Follower knows, and the message in hand. The functions that read each protocol and
// those that check it work on this.
#pragma once

#include <concepts>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include <n1n2/analysis/follower.h>

#include "keyring.h"
#include "nas_facts.h"
#include "radio_facts.h"
#include "recent.h"
#include "ue.h"

namespace n1n2::analysis::detail {

/// An SCTP association of NGAP or S1AP, or what stands for one in a capture without SCTP.
struct Link {
  static constexpr std::size_t max_plmns = 16;

  Key key{};
  NodeId radio{};
  NodeId core{};
  /// The radio node's end, once a message has shown which that is.
  Opt<capture::Endpoint> radio_end{};
  bool is_non_3gpp = false;
  /// Those that have been named here, the latest first. Kept only if there are keys.
  std::vector<Plmn> plmns{};
  /// The UE of each connection that is not released.
  std::map<std::uint64_t, UeId> connections{};
  /// Those that concern no UE.
  std::vector<Request> requests{};
};

/// A request of PFCP or GTPv2-C, until its response.
struct Transaction {
  static constexpr std::size_t max_bytes = 4096;

  Request request{};
  UeId ue{};
  /// Kept if it changes a user plane, which it does only once it is accepted.
  std::vector<std::uint8_t> bytes{};
  Key contents{};
  /// The last before it that a response from an unexpected address could be for.
  Key earlier{};
};

/// A Handover Required, until its Handover Request.
struct Handover {
  UeId ue{};
  Key container{};
  Moment asked{};
};

class Scene {
 public:
  Scene(FollowOptions given, Keyring keys);

  // The nodes, in nodes.cpp.

  /// The node that `key` stands for, which is added if it is new.
  NodeId node(Key key, Role role, const TransportAddress& address);
  /// For a fault's text.
  std::string name_of(NodeId id) const;

  // The UEs, in population.cpp. A reference to one lasts until a merge or the next message.

  /// Makes a new UE the one in hand.
  Ue& add_ue();
  /// Follows merges. Null if it is forgotten.
  Ue* find_ue(UeId id);
  /// The UE that `key` was last given to.
  Ue* holder_of(Key key);
  void give(Key key) { index[key] = ue->id; }
  /// Says that the UE in hand has this identity.
  template <std::invocable Make>
  void name(Identity::Kind kind, const Make& make) {
    if (options.on_identity || (is_checking() && (!ue->name || kind < ue->name->kind)))
      name(make());
  }
  void name(Identity::Kind kind, std::uint64_t number);
  /// Makes the UE in hand one with `other`, unless their SUPIs differ.
  void merge(Ue* other);
  void identify(const Supi& supi);
  /// A UE presents a temporary identity, or is paged by it; the network assigns one.
  void present(const Temporary& identity);
  void assign(const Temporary& identity);
  void name_address(const TransportAddress& address);
  void limit_connections();
  void forget_idle();
  void finish();

  /// That of the message in hand, or null.
  Connection* connection() const {
    return ue != nullptr ? ue->connection(connection_number) : nullptr;
  }

  // What the checks find, in faults.cpp.

  bool is_checking() const { return static_cast<bool>(options.on_fault); }
  bool follows_sessions() const { return is_checking() || options.on_session; }
  bool is_overdue(const Moment& since) const { return now.time - since.time >= options.patience; }
  void report(Fault::Kind kind, const Ue* about, std::vector<std::uint64_t> frames,
              std::string text, std::string_view clause) const;
  void doubt(Doubt::Kind kind, std::uint64_t frame);
  void warn(std::uint64_t frame, std::string text);

  FollowOptions options;
  Keyring keyring;
  RadioReader radio_reader;
  NasReader nas_reader;

  std::vector<Node> nodes;
  Recent<std::unique_ptr<Link>> links;
  Recent<Transaction> transactions;
  /// The latest of them, by less than their keys say.
  Recent<Key> open_requests;
  /// The UE that has each identity, connection ID, SEID, TEID and tunnel.
  Recent<UeId> index;
  /// Numbers that are kept about nodes: their links, restart counters and restarts.
  Recent<std::uint64_t> notes;
  std::deque<Handover> handovers;
  std::uint64_t last_connection_number = 0;
  std::map<Doubt::Kind, Doubt> doubts;

  // The message in hand.

  /// Decodes `bytes` as the contents of one of its containers. None if they are malformed.
  AnyValue open(reflect::Ref container, const reflect::Type& type, Bytes bytes,
                const DecodeOptions& how);

  ByteSpan wire{};
  HeapArena arena;
  Moment now{};
  Message message{};
  std::vector<Finding> findings;
  std::deque<Error> causes;
  Ue* ue = nullptr;
  std::uint64_t connection_number = 0;
  /// Whether only one of its two IDs is that connection's.
  bool has_doubtful_ids = false;

 private:
  void name(Identity identity);
  void name_temporary(const Temporary& identity);
  void leave_for_another_ue();
  void close(Ue& closing);

  absl::flat_hash_map<Key, NodeId> node_keys_;
  Recent<std::unique_ptr<Ue>> ues_;
  Recent<UeId> merged_;
  UeId last_ue_ = 0;
  std::size_t warnings_ = 0;
};

/// Stands for an address. One with both families is known by its IPv4 address.
Key address_key(const TransportAddress& address);
Key tunnel_key(const TransportAddress& address, std::uint32_t teid);
inline Key ue_address_key(const TransportAddress& address) {
  return key_of('A', address_key(address));
}
/// In `notes`, for the last frame that showed a core node to have started afresh.
inline Key restart_key(const TransportAddress& address) {
  return key_of('B', address_key(address));
}

}  // namespace n1n2::analysis::detail
