// Checks an eNB's saved contexts.
#include "../ran/snapshot.h"

#include "node.h"

namespace n1n2::enb {
namespace detail {
namespace {

Status check_states(const UeContext& ue) {
  const bool is_new = ue.connection == ConnectionState::opening;
  return fsm::require(
      "UeContext",
      {{ue.connection != ConnectionState::unassociated && ue.radio != RadioState::inactive &&
            ue.radio != RadioState::paging && ue.handover != HandoverState::switching,
        "it is in a state that only a gNB has"},
       {(ue.handover == HandoverState::expecting) == (ue.radio == RadioState::expected) &&
            (!is_new || ue.handover == HandoverState::none),
        "its handover and its other states disagree"},
       {ue.mme_id.has_value() != is_new, "its MME UE S1AP ID and its state disagree"},
       {ue.tunnels.empty() || !(is_new || ue.connection == ConnectionState::open),
        "it has E-RABs without AS security"}});
}

}  // namespace
}  // namespace detail

class Enb::Restorer final : public fsm::PersistenceOf<&Enb::state_> {
 public:
  std::string_view role() const override { return "enb"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<detail::LinkContext>()},
                                    {&reflect::type_of<detail::UeContext>()}};
    return all;
  }

 private:
  using Node = detail::Node;

  fsm::saved::Settings settings(const Node& node) const override {
    return {.gnb_id = node.config.id};
  }

  Status check(const Node& node) const override {
    return detail::check_station(node, &detail::LinkContext::gummeis, detail::check_states);
  }

  void distrust(fsm::Step& step, std::unique_ptr<Node>& node, const fsm::Leap& /*leap*/,
                bool links_lost) const override {
    detail::restart_links(step, *node, links_lost);
  }

  void lose_links(fsm::Step& step, Node& node) const override {
    detail::restart_links(step, node, true);
  }
};

const fsm::Persistence* Enb::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::enb
