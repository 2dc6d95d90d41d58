// Bringing the gNB's contexts back. A stale one may have a KgNB or an NH that has been used, so all
// are then released, and NG Setup erases the AMFs' side of them (TS 38.413 §8.7.1.1).
#include <algorithm>

#include <absl/container/flat_hash_set.h>

#include <n1n2/fsm/persistence.h>

#include "node.h"

namespace n1n2::gnb {
namespace detail {
namespace {

/// Of held messages, and of GUAMIs. The procedures keep no more.
constexpr std::size_t max_list = 256;

Status check_link(const LinkContext& link) {
  return fsm::require("LinkContext",
                      {{link.streams >= 2, "it has fewer than two streams"},
                       {link.guamis.size <= max_list, "it has too many GUAMIs"},
                       {(link.reset != ResetState::idle) == link.reset_timer.running &&
                            (link.reset == ResetState::partial) != link.reset_items.empty(),
                        "its reset, the reset's timer and its items disagree"}});
}

Status check_handover(const UeContext& ue) {
  using enum HandoverState;
  const bool over_xn = ue.route == HandoverRoute::xn;
  const bool is_xn_target = over_xn && (ue.handover == expecting || ue.handover == switching);
  const bool needs_id =
      ue.connection != ConnectionState::opening && ue.connection != ConnectionState::unassociated;
  return fsm::require(
      "UeContext",
      {{ue.amf_id || !needs_id, "it lacks its AMF UE NGAP ID"},
       {ue.handover != (over_xn ? cancelling : switching), "its handover and its route disagree"},
       {is_xn_target == (ue.connection == ConnectionState::unassociated) &&
            (!is_xn_target || ue.path_switch),
        "its handover and its path switch disagree"},
       {ue.connection != ConnectionState::opening ||
            (ue.handover == none && ue.tunnels.empty() && ue.held.empty() &&
             (ue.radio == RadioState::connected || ue.radio == RadioState::gone)),
        "it has more than a new connection can"},
       {ue.handover != expecting || ue.radio == RadioState::expected,
        "its handover and its radio state disagree"}});
}

Status check_ue(const Node& node, const UeContext& ue, absl::flat_hash_set<std::uint32_t>& teids) {
  const std::span<const Tunnel> tunnels = node.pool.get(ue.tunnels);
  const auto is_new = [&](const Tunnel& tunnel) {
    return teids.insert(tunnel.downlink.teid).second;
  };
  const bool is_here = ue.radio <= RadioState::paging;
  const Status sound =
      fsm::require("UeContext", {{node.links.find(ue.link) != nullptr, "its link is not there"},
                                 {!is_here || node.ue_of(ue.peer) == &ue, "its UE has two"},
                                 {ue.held.size <= max_list, "it holds too many messages"},
                                 {std::ranges::adjacent_find(tunnels, std::greater_equal(),
                                                             &Tunnel::session) == tunnels.end(),
                                  "its tunnels are out of order"},
                                 {std::ranges::all_of(tunnels, is_new), "a TEID is there twice"}});
  return sound ? check_handover(ue) : sound;
}

}  // namespace
}  // namespace detail

class Gnb::Restorer final : public fsm::PersistenceOf<&Gnb::state_> {
 public:
  std::string_view role() const override { return "gnb"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<detail::Served>(), 0, 1},
                                    {&reflect::type_of<detail::LinkContext>()},
                                    {&reflect::type_of<detail::UeContext>()}};
    return all;
  }

 private:
  using Node = detail::Node;

  fsm::saved::Settings settings(const Node& node) const override {
    return {.gnb_id = node.config.id};
  }

  Status check(const Node& node) const override {
    if (Status links = fsm::check_each(node.links, detail::check_link); !links) return links;
    absl::flat_hash_set<std::uint32_t> teids;
    return fsm::check_each(
        node.ues, [&](const detail::UeContext& ue) { return detail::check_ue(node, ue, teids); });
  }

  void distrust(fsm::Step& step, std::unique_ptr<Node>& node, const fsm::Leap& /*leap*/,
                bool links_lost) const override {
    if (links_lost) return lose_links(step, *node);
    for (const fsm::LinkId id : node->links.ids()) {
      detail::LinkContext& link = *node->links.find(id);
      run_procedures(detail::LinkStep{step, *node, link},
                     fsm::trigger(fsm::LinkUp{id, link.streams}));
    }
  }

  void lose_links(fsm::Step& step, Node& node) const override {
    for (const fsm::LinkId id : node.links.ids()) {
      run_procedures(detail::LinkStep{step, node, *node.links.find(id)},
                     fsm::trigger(fsm::LinkDown{id}));
    }
  }
};

const fsm::Persistence* Gnb::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::gnb
