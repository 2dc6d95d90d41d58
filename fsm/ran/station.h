// What a gNB and an eNB have in common: their contexts with the indexes, and the scope of a
// handler.
//
// This folder's code serves NGAP and S1AP alike. A role's `Protocol` names its records and
// messages, and what differs in more than a name is a function in the role's namespace. "Core" is
// the AMF or the MME. Clauses are those of TS 38.413, which took them from TS 36.413.
#pragma once

#include <algorithm>
#include <cstdint>
#include <set>
#include <span>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/gnb/detail/contexts.h>
#include <n1n2/gnb/xn.h>

namespace n1n2::ran::detail {

using gnb::ConnectionState;
using gnb::LinkState;
using gnb::RadioState;
using gnb::ReleaseOrigin;

// The signals.
using gnb::detail::Answered;
using gnb::detail::GuardExpiry;
using gnb::detail::ReleaseLocally;
using gnb::detail::ResetExpiry;
using gnb::detail::RetryExpiry;
using gnb::detail::Superseded;

inline constexpr std::uint16_t common_stream = 0;
inline constexpr fsm::PeerId whole_cell = 0;
/// In each TEID that several tunnels have. A tunnel's own ends in its ID, which is lower.
inline constexpr std::uint32_t shareable_teid = 0x80;

/// The two IDs of a UE-associated logical connection.
struct Ids {
  Opt<std::uint64_t> core{};
  Opt<std::uint32_t> ran{};
};

template <class Number>
Ids to_ids(const Opt<Number>& core, const Opt<std::uint32_t>& ran) {
  return {core ? Opt<std::uint64_t>(*core) : Opt<std::uint64_t>(), ran};
}

template <class Item>
void append(Opt<List<Item>>& list, const Item& item, Arena& arena) {
  if (!list) list.emplace();
  list->append(arena, item);
}

template <class... Messages>
bool is_any(AnyValue message) {
  return ((message.as<Messages>() != nullptr) || ...);
}

inline bool has_row_for(std::span<const fsm::Procedure* const> procedures, AnyValue trigger) {
  return std::ranges::any_of(procedures, [&](const fsm::Procedure* procedure) {
    return std::ranges::count(procedure->rows, &trigger.type(), &fsm::Row::trigger) != 0;
  });
}

/// In ASN.1's PrintableString.
inline bool is_printable(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
         std::string_view(" '()+,-./:=?").find(c) != std::string_view::npos;
}

template <class P>
class Station {
 public:
  using Protocol = P;
  using Link = typename P::Link;
  using Ue = typename P::Ue;
  using Tunnel = typename P::Tunnel;

  explicit Station(const typename P::Settings& given) : config(given) {}

  bool plmn_in_nas_order(fsm::LinkId link) const {
    return std::ranges::any_of(config.links, [&](const gnb::LinkOptions& options) {
      return options.link == link && options.plmn_in_nas_order;
    });
  }

  template <class T>
  void send(fsm::Step& step, fsm::LinkId link, std::uint16_t stream, const T& message) const {
    step.send({.link = link}, stream, message, plmn_in_nas_order(link));
  }

  /// The context of a UE that is in this cell.
  Ue* ue_of(fsm::PeerId peer) const {
    const auto entry = by_peer_.find(peer);
    return entry != by_peer_.end() ? ues.find(entry->second) : nullptr;
  }

  /// The RAN IDs of that context, and then of those where the UE is expected or has departed.
  std::vector<std::uint32_t> contexts_of(fsm::PeerId peer) const {
    std::vector<std::uint32_t> ids;
    if (const Ue* present = ue_of(peer)) ids.push_back(present->id);
    const auto end = in_transit_.upper_bound({peer, UINT32_MAX});
    for (auto entry = in_transit_.lower_bound({peer, 0}); entry != end; ++entry)
      ids.push_back(entry->second);
    return ids;
  }

  Ue* ue_on(fsm::LinkId link, std::uint32_t ran_id) const {
    Ue* ue = ues.find(ran_id);
    if (ue == nullptr || ue->link != link) return nullptr;
    // No AMF hears of a handover over Xn before the UE has arrived.
    return ue->*P::core_id || ue->radio != RadioState::expected ? ue : nullptr;
  }

  /// The RAN IDs of the contexts on this link that have this ID of the core's, in rising order.
  std::vector<std::uint32_t> ran_ids_of(fsm::LinkId link, std::uint64_t core_id) const {
    std::vector<std::uint32_t> ids;
    const auto end = by_core_id_.upper_bound({link, core_id, UINT32_MAX});
    for (auto entry = by_core_id_.lower_bound({link, core_id, 0}); entry != end; ++entry)
      ids.push_back(std::get<2>(*entry));
    return ids;
  }

  /// The RAN IDs of the contexts that the core means by either ID.
  std::vector<std::uint32_t> named_by(fsm::LinkId link, const Ids& ids) const {
    std::vector<std::uint32_t> named;
    if (ids.core) named = ran_ids_of(link, *ids.core);
    if (ids.ran && ue_on(link, *ids.ran) != nullptr && std::ranges::count(named, *ids.ran) == 0)
      named.push_back(*ids.ran);
    return named;
  }

  bool is_full() const { return ues.size() >= config.max_ues; }

  /// `origin.attempt` is 0 for a UE that sets up in this cell.
  ///
  /// An ID comes from the UE, its connection and its handovers, not from a counter. So it does not
  /// depend on what other UEs did first, and it is not used again at once (§10.6).
  Ue& admit(const xn::HandoverId& origin, const Link& link) {
    constexpr std::uint32_t turn_mask = (1U << P::turn_bits) - 1;
    const std::uint32_t turn = (origin.connection + origin.attempt * 17) & turn_mask;
    std::uint32_t id = (origin.ue << P::turn_bits | turn) & P::max_ran_id;
    while (ues.find(id) != nullptr) id = (id + 1) & P::max_ran_id;
    Ue& ue = ues.create(id);
    ue.link = link.id;
    ue.stream = static_cast<std::uint16_t>(1 + origin.ue % (link.streams - 1));
    ue.peer = origin.ue;
    ue.number = origin.connection;
    return ue;
  }

  void set_core_id(Ue& ue, std::uint64_t id) {
    auto& core_id = ue.*P::core_id;
    if (core_id) by_core_id_.erase({ue.link, *core_id, ue.id});
    core_id = static_cast<std::remove_cvref_t<decltype(*core_id)>>(id);
  }

  /// Brings the indexes and the schedule up to date with a context, or frees one that is released.
  void settle(Ue& ue) {
    const bool released = ue.connection == ConnectionState::released;
    const bool moving = ue.radio == RadioState::expected || ue.radio == RadioState::departed;
    if (moving && !released) {
      in_transit_.insert({ue.peer, ue.id});
    } else {
      in_transit_.erase({ue.peer, ue.id});
    }
    if (ue.radio != RadioState::gone && !moving && !released) {
      by_peer_[ue.peer] = ue.id;
    } else if (ue_of(ue.peer) == &ue) {
      by_peer_.erase(ue.peer);
    }
    const auto& core_id = ue.*P::core_id;
    if (released) {
      if (core_id) by_core_id_.erase({ue.link, *core_id, ue.id});
      return ues.erase(ue.id);
    }
    if (core_id) by_core_id_.insert({ue.link, *core_id, ue.id});
    ues.schedule(ue, earliest_timer(ue));
  }

  void settle(Link& link) {
    if (link.state == LinkState::down) return links.erase(link.id);
    links.schedule(link, earliest_timer(link));
  }

  /// Copies in a saved link or UE.
  Status load(reflect::Ref record) {
    if (fsm::Contexts<Link>::holds(record)) {
      const Result<Link*> link = links.load(record);
      if (!link) return link.error();
      const bool is_down = (*link)->state == LinkState::down;
      settle(**link);
      return is_down ? Status(Error(ErrorCode::malformed, "it is down")) : Status();
    }
    if (!fsm::Contexts<Ue>::holds(record))
      return Error(ErrorCode::invalid_argument, "this is not one of this role's records");
    const Result<Ue*> ue = ues.load(record);
    if (!ue) return ue.error();
    const bool is_released = (*ue)->connection == ConnectionState::released;
    for (const Tunnel& tunnel : pool.get((*ue)->tunnels)) ++teids_[tunnel.downlink.teid];
    settle(**ue);
    return is_released ? Status(Error(ErrorCode::malformed, "it is released")) : Status();
  }

  Opt<fsm::Time> next_deadline() const {
    return fsm::earlier(links.next_deadline(), ues.next_deadline());
  }

  /// The IDs of the UE's sessions, or in EPS of its bearers.
  SessionSet tunnel_ids(const Ue& ue) const {
    SessionSet ids;
    for (const Tunnel& tunnel : pool.get(ue.tunnels)) ids.insert(tunnel.*P::tunnel_id);
    return ids;
  }

  std::vector<Tunnel> tunnels_of(std::uint32_t ran_id) const {
    const Ue* ue = ues.find(ran_id);
    if (ue == nullptr) return {};
    const std::span<const Tunnel> held = pool.get(ue->tunnels);
    return {held.begin(), held.end()};
  }

  Tunnel* tunnel_of(const Ue& ue, std::uint8_t id) {
    const std::span<Tunnel> tunnels = pool.get(ue.tunnels);
    const auto found = std::ranges::find(tunnels, id, P::tunnel_id);
    return found != tunnels.end() ? &*found : nullptr;
  }

  /// The context whose tunnel has this downlink TEID. Unless it has had to give way to another, the
  /// TEID holds the context's ID.
  Ue* owner_of(std::uint32_t teid) const {
    const auto has_it = [&](const Ue* ue) {
      return ue != nullptr && std::ranges::any_of(pool.get(ue->tunnels), [&](const Tunnel& each) {
               return each.downlink.teid == teid;
             });
    };
    if (Ue* likely = ues.find(teid >> 8); has_it(likely)) return likely;
    if (!teids_.contains(teid)) return nullptr;
    for (const std::uint32_t id : ues.ids()) {
      if (has_it(ues.find(id))) return ues.find(id);
    }
    return nullptr;
  }

  bool has_teid(std::uint32_t teid) const { return teids_.contains(teid); }

  /// Gives the tunnel its downlink endpoint, which is its own unless it is to share one.
  Tunnel open_tunnel(Ue& ue, Tunnel tunnel, const Opt<std::uint32_t>& shared = {}) {
    std::uint32_t teid = shared.value_or(ue.id << 8 | tunnel.*P::tunnel_id);
    while (!shared && (teid == 0 || has_teid(teid))) ++teid;
    ++teids_[teid];
    tunnel.downlink = {.address = config.*P::tunnel_address, .teid = teid};
    pool.push_back(ue.tunnels, tunnel);
    std::ranges::sort(pool.get(ue.tunnels), {}, P::tunnel_id);
    return tunnel;
  }

  Opt<Tunnel> close_tunnel(Ue& ue, std::uint8_t id) {
    const Tunnel* found = tunnel_of(ue, id);
    if (found == nullptr) return {};
    const Tunnel tunnel = *found;
    const auto users = teids_.find(tunnel.downlink.teid);
    if (--users->second == 0) teids_.erase(users);
    pool.erase(ue.tunnels, found - pool.get(ue.tunnels).data());
    return tunnel;
  }

  const typename P::Settings config;
  Pool pool;
  fsm::Contexts<Link> links{pool};
  fsm::Contexts<Ue> ues{pool};

 private:
  absl::flat_hash_map<fsm::PeerId, std::uint32_t> by_peer_;
  std::set<std::pair<fsm::PeerId, std::uint32_t>> in_transit_;
  std::set<std::tuple<fsm::LinkId, std::uint64_t, std::uint32_t>> by_core_id_;
  /// How many tunnels have each.
  absl::flat_hash_map<std::uint32_t, std::uint32_t> teids_;
};

template <class Node>
struct LinkScope {
  fsm::Step& step;
  Node& node;
  typename Node::Link& link;
  /// What the response must report about the request (§10.3.4.2).
  Opt<typename Node::Protocol::Diagnostics> diagnostics{};

  template <Record T>
  void send(const T& message) const {
    node.send(step, link.id, common_stream, message);
  }
};

template <class Node>
struct UeScope {
  fsm::Step& step;
  Node& node;
  typename Node::Ue& ue;
  /// What the response must report about the request (§10.3.4.2).
  Opt<typename Node::Protocol::Diagnostics> diagnostics{};

  template <Record T>
  void send(const T& message) const {
    node.send(step, ue.link, ue.stream, message);
  }
  /// A message that has both IDs as members.
  template <Record T>
  void send_with_ids(T message) const {
    Node::Protocol::address(message, ue);
    send(message);
  }
  /// A transfer or a transparent container.
  template <Record T>
  Bytes encode(const T& transfer) const {
    return step.encode({.link = ue.link}, transfer, node.plmn_in_nas_order(ue.link));
  }
  auto location() const { return node.location(step.arena); }
};

/// Gives a trigger to a UE's procedures and runs all that follows. The context may be gone
/// afterwards. False if none of them took it.
template <class Node>
bool run_procedures(UeScope<Node> scope, AnyValue trigger) {
  const auto offer_with_signals = [&](AnyValue first) {
    const bool taken = offer(scope, first);
    while (const AnyValue signal = scope.step.next_signal()) offer(scope, signal);
    return taken;
  };
  const bool taken = offer_with_signals(trigger);
  // A UE that leaves before the core has answered can only be reported once it has.
  if (scope.ue.radio == RadioState::gone) {
    const gnb::RequestRelease lost = {.reason = gnb::ReleaseReason::radio_connection_lost};
    offer_with_signals(fsm::trigger(lost));
  }
  if constexpr (requires { tell_features(scope); }) tell_features(scope);
  scope.node.settle(scope.ue);
  return taken;
}

/// The same for a link. Its procedures raise no signals, since they run those of UEs.
template <class Node>
bool run_procedures(LinkScope<Node> scope, AnyValue trigger) {
  const bool taken = offer(scope, trigger);
  scope.node.settle(scope.link);
  return taken;
}

/// False also if there is no such link.
template <class Node>
bool run_link(fsm::Step& step, Node& node, fsm::LinkId id, AnyValue trigger) {
  auto* link = node.links.find(id);
  return link != nullptr && run_procedures(LinkScope<Node>{step, node, *link}, trigger);
}

/// Releases the contexts of the link that have either ID, and tells the core nothing.
template <class Node>
void release_named(LinkScope<Node>& scope, const Ids& ids, ReleaseOrigin origin) {
  for (const std::uint32_t id : scope.node.named_by(scope.link.id, ids)) {
    run_procedures(UeScope<Node>{scope.step, scope.node, *scope.node.ues.find(id)},
                   fsm::trigger(ReleaseLocally{origin}));
  }
}

/// The same for all of the link's.
template <class Node>
void release_all(LinkScope<Node>& scope, ReleaseOrigin origin) {
  for (const std::uint32_t id : scope.node.ues.ids()) {
    auto& ue = *scope.node.ues.find(id);
    if (ue.link == scope.link.id)
      run_procedures(UeScope<Node>{scope.step, scope.node, ue},
                     fsm::trigger(ReleaseLocally{origin}));
  }
}

template <class Node>
void fire_timers(fsm::Step& step, Node& node) {
  for (std::size_t i = 0; i < fsm::max_contexts_per_tick; ++i) {
    if (auto* link = node.links.due(step.now)) {
      run_procedures(LinkScope<Node>{step, node, *link}, fire(*link, step.now));
    } else if (auto* ue = node.ues.due(step.now)) {
      run_procedures(UeScope<Node>{step, node, *ue}, fire(*ue, step.now));
    } else {
      return;
    }
  }
}

}  // namespace n1n2::ran::detail
