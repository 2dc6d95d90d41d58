#include "node.h"

namespace n1n2::mme::detail {
namespace {

Config with_defaults(Config config) {
  if (config.ciphering.empty()) (void)config.ciphering.assign(security::default_ciphering);
  if (config.integrity.empty()) (void)config.integrity.assign(security::default_integrity);
  if (config.default_apn.empty()) config.default_apn = *Dnn::parse("internet");
  return config;
}

/// One whose eNB has given no ID yet gets a key that is higher than any.
std::uint64_t key_on_link(const Connection& connection) {
  return connection.enb_ue_s1ap_id ? *connection.enb_ue_s1ap_id
                                   : std::uint64_t{1} << 32 | connection.id;
}

std::pair<std::vector<std::uint8_t>, fsm::LinkId> entry_of(const Enb& enb) {
  return {{enb.global_id.begin(), enb.global_id.end()}, enb.id};
}

}  // namespace

Node::Node(const Config& settings) : config(with_defaults(settings)) {}

Opt<std::uint32_t> Node::own_m_tmsi(const nas::EpsGuti& guti) const {
  return guti == guti_with(guti.m_tmsi) ? guti.m_tmsi : Opt<std::uint32_t>();
}

nas::EpsGuti Node::guti_with(std::uint32_t m_tmsi) const {
  return {config.gummei.plmn, config.gummei.mme_group_id, config.gummei.mme_code, m_tmsi};
}

ConnectionId Node::connection_with(fsm::LinkId link, const Opt<std::uint32_t>& enb_id) const {
  const auto known = by_link.find(link);
  return enb_id && known != by_link.end() ? known->second.get(*enb_id) : 0;
}

std::vector<ConnectionId> Node::connections_on(fsm::LinkId link) const {
  std::vector<ConnectionId> ids;
  if (const auto known = by_link.find(link); known != by_link.end())
    known->second.for_each([&](std::uint64_t /*key*/, ConnectionId id) { ids.push_back(id); });
  std::ranges::sort(ids);
  return ids;
}

Ue* Node::create_ue() {
  if (ues.size() >= config.max_ues) return nullptr;
  return &ues.create(next_number(state.last_ue, [&](UeId id) { return ues.find(id) != nullptr; }));
}

ConnectionId Node::next_connection_id() {
  return next_number(state.last_connection,
                     [&](ConnectionId id) { return by_connection.contains(id); });
}

void Node::index(Ue& ue) {
  if (!ue.imsi.empty()) by_imsi.set(fsm::key_of(ue.imsi), &ue);
  if (ue.m_tmsi) by_m_tmsi.set(*ue.m_tmsi, &ue);
  if (ue.old_m_tmsi) by_m_tmsi.set(*ue.old_m_tmsi, &ue);
  if (ue.tunnel.teid != 0) by_teid.set(ue.tunnel.teid, &ue);
  for (const Connection& each : pool.get(ue.connections)) index(ue, each);
}

void Node::unindex(const Ue& ue) {
  if (!ue.imsi.empty()) by_imsi.erase(fsm::key_of(ue.imsi));
  if (ue.m_tmsi) by_m_tmsi.erase(*ue.m_tmsi);
  if (ue.old_m_tmsi) by_m_tmsi.erase(*ue.old_m_tmsi);
  by_teid.erase(ue.tunnel.teid);
  for (const Connection& each : pool.get(ue.connections)) unindex(each);
}

void Node::index(Ue& ue, const Connection& connection) {
  by_connection.set(connection.id, &ue);
  by_link[connection.link].set(key_on_link(connection), connection.id);
}

void Node::unindex(const Connection& connection) {
  by_connection.erase(connection.id);
  if (const auto known = by_link.find(connection.link); known != by_link.end())
    known->second.erase(key_on_link(connection));
}

void Node::index(const Enb& enb) {
  for (const std::uint16_t tac : pool.get(enb.tacs)) enbs_by_tac.emplace(tac, enb.id);
  if (!enb.tacs.empty()) enbs_by_id.insert(entry_of(enb));
}

void Node::unindex(const Enb& enb) {
  for (const std::uint16_t tac : pool.get(enb.tacs)) enbs_by_tac.erase({tac, enb.id});
  enbs_by_id.erase(entry_of(enb));
}

}  // namespace n1n2::mme::detail
