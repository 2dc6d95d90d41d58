// Bringing a station's contexts back. A stale one may have a key that has been used, so all are
// then released, and a new setup erases the core's side of them (§8.7.1.1).
#pragma once

#include <n1n2/fsm/persistence.h>

#include "station.h"

namespace n1n2::ran::detail {

/// Of held messages, and of the core's identities. The procedures keep no more.
inline constexpr std::size_t max_list = 256;

template <class Link>
Status check_link(const Link& link, std::size_t identities) {
  using State = decltype(link.reset);
  return fsm::require("LinkContext",
                      {{link.streams >= 2, "it has fewer than two streams"},
                       {identities <= max_list, "its peer has too many identities"},
                       {(link.reset != State::idle) == link.reset_timer.running &&
                            (link.reset == State::partial) != link.reset_items.empty(),
                        "its reset, the reset's timer and its items disagree"}});
}

/// `teids` collects those of the contexts that have been checked.
template <class Node>
Status check_ue(const Node& node, const typename Node::Ue& ue,
                absl::flat_hash_set<std::uint32_t>& teids) {
  const auto tunnels = node.pool.get(ue.tunnels);
  const auto is_new = [&](const auto& tunnel) {
    return teids.insert(tunnel.downlink.teid).second ||
           (tunnel.downlink.teid & shareable_teid) != 0;
  };
  const bool is_here = ue.radio <= RadioState::paging;
  return fsm::require("UeContext",
                      {{node.links.find(ue.link) != nullptr, "its link is not there"},
                       {!is_here || node.ue_of(ue.peer) == &ue, "its UE has two"},
                       {std::ranges::adjacent_find(tunnels, std::greater_equal(),
                                                   Node::Protocol::tunnel_id) == tunnels.end(),
                        "its tunnels are out of order"},
                       {std::ranges::all_of(tunnels, is_new), "a TEID is there twice"}});
}

/// `check_own` has the role's rules for a UE, and `identities` is a link's list of the core's.
template <class Node, class Identities, class Check>
Status check_station(const Node& node, Identities identities, const Check& check_own) {
  const Status links = fsm::check_each(
      node.links, [&](const auto& link) { return check_link(link, (link.*identities).size); });
  if (!links) return links;
  absl::flat_hash_set<std::uint32_t> teids;
  return fsm::check_each(node.ues, [&](const auto& ue) {
    const Status sound = check_ue(node, ue, teids);
    return sound ? check_own(ue) : sound;
  });
}

/// Loses each link, or sets it up anew.
template <class Node>
void restart_links(fsm::Step& step, Node& node, bool lost) {
  for (const fsm::LinkId id : node.links.ids()) {
    const fsm::LinkDown down = {id};
    const fsm::LinkUp up = {id, node.links.find(id)->streams};
    run_link(step, node, id, lost ? fsm::trigger(down) : fsm::trigger(up));
  }
}

}  // namespace n1n2::ran::detail
