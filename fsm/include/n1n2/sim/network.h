// The plan of a simulated network: its nodes, how to make their machines, and what joins them.
//
// A Network holds no machine, only factories, since a search makes each machine many times. A
// factory copies what it needs, and returns a machine in its first state each time. Copies of a
// Network share its hooks. Threads may read one at once.
//
//   sim::Network network;
//   const sim::NodeId station = network.add_node("gNB"), core = network.add_node("AMF");
//   network.connect(station, core, sim::Medium::n2);
//   network.set_machine<gnb::Gnb>(station, gnb_config);
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <n1n2/fsm/machine.h>
#include <n1n2/packets.h>

namespace n1n2::sim {

/// From 1, in the order of adding. It is also the PeerId by which other machines know the node.
using NodeId = fsm::PeerId;

enum class Medium : std::uint8_t {
  n2,       ///< NGAP over SCTP, in order within a stream.
  n4,       ///< PFCP over UDP, in any order.
  radio,    ///< Radio records, in order.
  service,  ///< Calls and replies, in any order.
  command,  ///< From a scenario to a node, in order.
  s1,       ///< S1AP over SCTP, in order within a stream.
  gtp,      ///< GTPv2-C over UDP, in any order.
  user,     ///< Packets, which follow a Route or a Watcher passes on, in order.
};

std::string_view to_string(Medium medium);
/// That of its bytes, such as "ngap". Empty if it carries records.
std::string_view protocol_of(Medium medium);

constexpr bool is_sctp(Medium medium) { return medium == Medium::n2 || medium == Medium::s1; }
constexpr bool is_udp(Medium medium) { return medium == Medium::n4 || medium == Medium::gtp; }

using Factory = std::function<std::unique_ptr<fsm::Machine>(const fsm::Host& host)>;

/// Where a UE listens for what a gNB or an eNB sends to all.
struct Tuning {
  /// A UE wakes for paging by its 5G-S-TMSI modulo this (TS 38.304 §7.1).
  static constexpr std::uint32_t paging_occasions = 1024;

  /// 0 if it is in none.
  NodeId cell{};
  /// None if it cannot be paged.
  Opt<std::uint32_t> tmsi{};
  /// In EPS, a paging reaches only the UE that it names by one of these.
  Opt<std::uint32_t> m_tmsi{};
  Opt<Supi> imsi{};
};

using Tuner = std::function<Tuning(const fsm::Machine& machine)>;

/// What a Watcher may do about a step.
class Watch {
 public:
  /// Copies a packet onto the link of user data that leads to `peer`.
  virtual void pass_on(NodeId peer, const fsm::Input& packet) = 0;
  /// Adds a letter to the subject's story in the run's History.
  virtual void note(std::string_view subject, char letter) = 0;

 protected:
  ~Watch() = default;
};

/// Sees each input of a node with all that came of it. It must act on its arguments alone.
using Watcher =
    std::function<void(const fsm::Input& input, const fsm::Outbox& outbox, Watch& watch)>;

/// Where a node's GTP-U datagrams and IP packets go, by their destination.
struct Route {
  packets::Prefix destinations{};
  fsm::LinkId link{};
};

struct Node {
  std::string name;
  Factory factory{};
  std::vector<std::shared_ptr<fsm::Hooks>> hooks{};
  /// It is the first end of a radio link, so it is the uplink that it protects.
  bool is_ue = false;
  /// A UE that has none hears all that is sent to all, on each of its radio links.
  Tuner tuner{};
  std::vector<Watcher> watchers{};
  /// The first that fits counts. A packet that has none is an event.
  std::vector<Route> routes{};
};

struct Link {
  NodeId first{};
  NodeId second{};
  Medium medium{};
  /// One way. Only a timed run uses it.
  fsm::Duration delay{};

  NodeId other(NodeId end) const { return end == first ? second : first; }
};

class Network {
 public:
  static constexpr fsm::Duration default_delay = fsm::milliseconds(1);
  /// What each end of an SCTP link is told.
  static constexpr std::uint16_t sctp_streams = 4;

  /// Traces refer to the node by its name.
  NodeId add_node(std::string name);

  void set_machine(NodeId node, Factory factory) { nodes_[node - 1].factory = std::move(factory); }
  template <class Machine, class Config>
  void set_machine(NodeId node, const Config& config) {
    set_machine(
        node, [config](const fsm::Host& host) { return std::make_unique<Machine>(config, host); });
  }
  void set_tuner(NodeId node, Tuner tuner) { nodes_[node - 1].tuner = std::move(tuner); }
  /// A search does not see what hooks remember, so they must act on their arguments alone.
  void add_hooks(NodeId node, std::shared_ptr<fsm::Hooks> hooks);
  void add_watcher(NodeId node, Watcher watcher);

  /// Joins two nodes both ways; for radio, the UE comes first. Both know a link of bytes by the
  /// number that is returned, from 1, and get a LinkUp for it when a run starts.
  fsm::LinkId connect(NodeId first, NodeId second, Medium medium,
                      fsm::Duration delay = default_delay);

  /// Joins the two by a link of user data, unless they have one.
  void add_route(NodeId from, const packets::Prefix& destinations, NodeId to);
  /// The link stays, for a Watcher.
  void remove_routes(NodeId from, NodeId to);

  std::size_t node_count() const { return nodes_.size(); }
  std::size_t link_count() const { return links_.size(); }
  const Node& node(NodeId id) const { return nodes_[id - 1]; }
  const Link& link(fsm::LinkId id) const { return links_[id - 1]; }

  const std::vector<fsm::LinkId>& sctp_links() const { return sctp_links_; }

  Opt<NodeId> find_node(std::string_view name) const;
  /// The first link that was made between the two, whatever its medium.
  Opt<fsm::LinkId> find_link(NodeId one, NodeId other) const;
  Opt<fsm::LinkId> find_user_link(NodeId one, NodeId other) const;

 private:
  std::vector<Node> nodes_;
  std::vector<Link> links_;
  std::vector<fsm::LinkId> sctp_links_;
  std::map<std::pair<NodeId, NodeId>, fsm::LinkId> links_by_ends_;
  std::map<std::pair<NodeId, NodeId>, fsm::LinkId> user_links_;
};

}  // namespace n1n2::sim
