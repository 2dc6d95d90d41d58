#include <algorithm>

#include <n1n2/sim/network.h>

namespace n1n2::sim {

std::string_view to_string(Medium medium) {
  switch (medium) {
    case Medium::n2: return "n2";
    case Medium::n4: return "n4";
    case Medium::radio: return "radio";
    case Medium::service: return "service";
    case Medium::command: return "command";
    case Medium::s1: return "s1";
    case Medium::gtp: return "gtp";
    case Medium::user: return "user";
  }
  return "";
}

std::string_view protocol_of(Medium medium) {
  switch (medium) {
    case Medium::n2: return "ngap";
    case Medium::n4: return "pfcp";
    case Medium::s1: return "s1ap";
    case Medium::gtp: return "gtpv2";
    default: return "";
  }
}

NodeId Network::add_node(std::string name) {
  nodes_.push_back({.name = std::move(name)});
  return static_cast<NodeId>(nodes_.size());
}

void Network::add_hooks(NodeId node, std::shared_ptr<fsm::Hooks> hooks) {
  nodes_[node - 1].hooks.push_back(std::move(hooks));
}

void Network::add_watcher(NodeId node, Watcher watcher) {
  nodes_[node - 1].watchers.push_back(std::move(watcher));
}

fsm::LinkId Network::connect(NodeId first, NodeId second, Medium medium, fsm::Duration delay) {
  assert(first != second && first - 1 < nodes_.size() && second - 1 < nodes_.size());
  links_.push_back({first, second, medium, delay});
  const auto id = static_cast<fsm::LinkId>(links_.size());
  links_by_ends_.emplace(std::minmax(first, second), id);
  if (medium == Medium::user) user_links_.emplace(std::minmax(first, second), id);
  if (is_sctp(medium)) sctp_links_.push_back(id);
  if (medium == Medium::radio) nodes_[first - 1].is_ue = true;
  return id;
}

void Network::add_route(NodeId from, const packets::Prefix& destinations, NodeId to) {
  const Opt<fsm::LinkId> known = find_user_link(from, to);
  const fsm::LinkId link = known ? *known : connect(from, to, Medium::user);
  nodes_[from - 1].routes.push_back({destinations, link});
}

void Network::remove_routes(NodeId from, NodeId to) {
  std::erase_if(nodes_[from - 1].routes,
                [&](const Route& route) { return link(route.link).other(from) == to; });
}

Opt<fsm::LinkId> Network::find_user_link(NodeId one, NodeId other) const {
  const auto found = user_links_.find(std::minmax(one, other));
  return found != user_links_.end() ? found->second : Opt<fsm::LinkId>();
}

Opt<NodeId> Network::find_node(std::string_view name) const {
  const auto found = std::ranges::find(nodes_, name, &Node::name);
  if (found == nodes_.end()) return {};
  return static_cast<NodeId>(found - nodes_.begin() + 1);
}

Opt<fsm::LinkId> Network::find_link(NodeId one, NodeId other) const {
  const auto found = links_by_ends_.find(std::minmax(one, other));
  return found != links_by_ends_.end() ? found->second : Opt<fsm::LinkId>();
}

}  // namespace n1n2::sim
