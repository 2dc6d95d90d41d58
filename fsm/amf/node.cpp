#include "node.h"

namespace n1n2::amf::detail {
namespace {

Config with_default_algorithms(Config config) {
  if (config.ciphering.empty()) (void)config.ciphering.assign(security::default_ciphering);
  if (config.integrity.empty()) (void)config.integrity.assign(security::default_integrity);
  return config;
}

std::pair<std::string, fsm::LinkId> node_entry(const Gnb& gnb) {
  return {{gnb.node_id.begin(), gnb.node_id.end()}, gnb.id};
}

/// Stands in for the RAN UE NGAP ID, and is higher than any.
std::uint64_t unanswered_key(const Connection& connection) {
  return connection.id | (highest_connection_id + 1);
}

}  // namespace

Node::Node(const Config& settings) : config(with_default_algorithms(settings)) {}

ConnectionId Node::connection_with(fsm::LinkId link, const Opt<std::uint32_t>& ran_id) const {
  if (!ran_id) return 0;
  const auto entry = by_link.find(link);
  return entry != by_link.end() ? entry->second.get(*ran_id) : 0;
}

std::vector<ConnectionId> Node::connections_on(fsm::LinkId link) const {
  std::vector<ConnectionId> ids;
  if (const auto entry = by_link.find(link); entry != by_link.end())
    entry->second.for_each([&](std::uint64_t /*key*/, ConnectionId id) { ids.push_back(id); });
  std::ranges::sort(ids);
  return ids;
}

bool Node::is_free_connection_id(ConnectionId id) const {
  return id != 0 && id <= highest_connection_id && owns(id) && !by_connection.contains(id);
}

// All ones means none (TS 23.003 §2.4).
bool Node::is_free_tmsi(std::uint32_t tmsi) const {
  return tmsi != UINT32_MAX && owns(tmsi) && !by_tmsi.contains(tmsi);
}

Ue* Node::create_ue() { return is_full() ? nullptr : &ues.create(next_ue_id()); }

UeId Node::next_ue_id() {
  UeId& id = state.last_ue;
  do {
    ++id;
  } while (id == 0 || !owns(id) || ues.find(id) != nullptr || applicants.find(id) != nullptr);
  return id;
}

// IDs rise and are used again as late as can be (TS 38.413 §10.6).
ConnectionId Node::next_connection_id() {
  do {
    state.last_connection = state.last_connection % highest_connection_id + 1;
  } while (!is_free_connection_id(state.last_connection));
  return state.last_connection;
}

void Node::index(Ue& ue) {
  if (!ue.supi.empty()) by_supi.set(fsm::key_of(ue.supi), &ue);
  if (ue.tmsi) by_tmsi.set(*ue.tmsi, &ue);
  if (ue.old_tmsi) by_tmsi.set(*ue.old_tmsi, &ue);
  for (const Connection& connection : pool.get(ue.connections)) index(ue, connection);
}

void Node::unindex(const Ue& ue) {
  if (!ue.supi.empty()) by_supi.erase(fsm::key_of(ue.supi));
  if (ue.tmsi) by_tmsi.erase(*ue.tmsi);
  if (ue.old_tmsi) by_tmsi.erase(*ue.old_tmsi);
  for (const Connection& connection : pool.get(ue.connections)) unindex(connection);
}

void Node::index(Ue& ue, const Connection& connection) {
  by_connection.set(connection.id, &ue);
  fsm::Index<ConnectionId>& on_link = by_link[connection.link];
  if (!connection.ran_ue_ngap_id) return on_link.set(unanswered_key(connection), connection.id);
  on_link.erase(unanswered_key(connection));
  on_link.set(*connection.ran_ue_ngap_id, connection.id);
}

void Node::unindex(const Connection& connection) {
  by_connection.erase(connection.id);
  const auto entry = by_link.find(connection.link);
  if (entry == by_link.end()) return;
  entry->second.erase(connection.ran_ue_ngap_id ? *connection.ran_ue_ngap_id
                                                : unanswered_key(connection));
}

void Node::index(const Gnb& gnb) {
  for (const std::uint32_t tac : pool.get(gnb.tacs)) gnbs_by_tac.emplace(tac, gnb.id);
  if (!gnb.node_id.empty()) gnbs_by_node_id.insert(node_entry(gnb));
}

void Node::unindex(const Gnb& gnb) {
  for (const std::uint32_t tac : pool.get(gnb.tacs)) gnbs_by_tac.erase({tac, gnb.id});
  gnbs_by_node_id.erase(node_entry(gnb));
}

}  // namespace n1n2::amf::detail
