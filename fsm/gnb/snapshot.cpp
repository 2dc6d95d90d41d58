// Checks a gNB's saved contexts.
#include "../ran/snapshot.h"

#include "node.h"

namespace n1n2::gnb {
namespace detail {
namespace {

Status check_handover(const UeContext& ue) {
  using enum HandoverState;
  const bool over_xn = ue.route == HandoverRoute::xn;
  const bool is_xn_target = over_xn && (ue.handover == expecting || ue.handover == switching);
  const bool needs_id =
      ue.connection != ConnectionState::opening && ue.connection != ConnectionState::unassociated;
  return fsm::require(
      "UeContext",
      {{ue.held.size <= max_list, "it holds too many messages"},
       {ue.amf_id || !needs_id, "it lacks its AMF UE NGAP ID"},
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
    return detail::check_station(node, &detail::LinkContext::guamis, detail::check_handover);
  }

  void distrust(fsm::Step& step, std::unique_ptr<Node>& node, const fsm::Leap& /*leap*/,
                bool links_lost) const override {
    detail::restart_links(step, *node, links_lost);
  }

  void lose_links(fsm::Step& step, Node& node) const override {
    detail::restart_links(step, node, true);
  }
};

const fsm::Persistence* Gnb::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::gnb
