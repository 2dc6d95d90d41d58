#include <n1n2/reflect/text.h>

#include "scene.h"

namespace n1n2::analysis {

std::string_view to_string(Role role) {
  constexpr std::string_view names[] = {"node", "UE",   "gNB",  "eNB", "AMF",
                                        "MME",  "S-GW", "P-GW", "SMF", "UPF"};
  return names[static_cast<std::size_t>(role)];
}

namespace detail {

Key address_key(const TransportAddress& address) {
  if (address.ipv4) return key_of(address.ipv4->number());
  return address.ipv6 ? key_of(address.ipv6->octets) : 0;
}

Key tunnel_key(const TransportAddress& address, std::uint32_t teid) {
  return key_of('U', address_key(address), teid);
}

NodeId Scene::node(Key key, Role role, const TransportAddress& address) {
  const bool is_full = nodes.size() >= Follower::max_nodes && !node_keys_.contains(key);
  const auto [entry, is_new] =
      node_keys_.try_emplace(is_full ? key_of(role) : key, static_cast<NodeId>(nodes.size()));
  if (is_new) nodes.push_back(is_full ? Node{role, {}, "others"} : Node{role, address});
  return entry->second;
}

std::string Scene::name_of(NodeId id) const {
  const Node& known = nodes[id];
  std::string text = known.role == Role::unknown ? "" : std::string(to_string(known.role));
  const auto add = [&](const std::string& part) {
    if (!part.empty()) text.append(text.empty() ? "" : " ").append(part);
  };
  add(known.name.empty() ? to_string(known.address) : '"' + escaped(known.name) + '"');
  return text.empty() ? "the peer" : text;
}

}  // namespace detail
}  // namespace n1n2::analysis
