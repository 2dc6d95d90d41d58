// Bringing saved contexts back. No COUNT of a stale one is known to be unused, so a stale restore
// is a restart that remembers each UE's identity, and the S-GWs' service restoration does the rest.
#include <n1n2/fsm/persistence.h>

#include "procedures.h"

namespace n1n2::mme {
namespace detail {
namespace {

template <class Part, class Key>
bool are_distinct(std::span<const Part> parts, Key Part::* key) {
  std::set<Key> seen;
  return std::ranges::all_of(parts, [&](const Part& it) { return seen.insert(it.*key).second; });
}

bool is_indexed(const fsm::Index<Ue*>& index, const Opt<std::uint32_t>& key, const Ue& ue) {
  return !key || index.get(*key) == &ue;
}

Status check_connections(const Node& mme, const Ue& ue) {
  const std::span<const Connection> connections = mme.pool.get(ue.connections);
  const auto is_sound = [&](const Connection& it) {
    const bool serves = it.id == ue.serving;
    return it.id != 0 && mme.enbs.find(it.link) != nullptr && mme.by_connection.get(it.id) == &ue &&
           (!it.enb_ue_s1ap_id || mme.connection_with(it.link, it.enb_ue_s1ap_id) == it.id) &&
           it.state != ConnectionState::closed && serves == (it.state == ConnectionState::open) &&
           (serves || it.guard.running || it.state == ConnectionState::incoming);
  };
  return fsm::require(
      "Ue",
      {{are_distinct(connections, &Connection::id) && std::ranges::all_of(connections, is_sound),
        "a connection has no eNB or no timer, or is there twice"},
       {ue.serving == 0 || std::ranges::count(connections, ue.serving, &Connection::id) == 1,
        "its serving connection is not there"}});
}

Status check_ue(const Node& mme, const Ue& ue) {
  if (Status connections = check_connections(mme, ue); !connections) return connections;
  const std::span<const Pdn> pdns = mme.pool.get(ue.pdns);
  const std::span<const Bearer> bearers = mme.pool.get(ue.bearers);
  const auto has_pdn = [&](const Bearer& it) {
    return std::ranges::count(pdns, it.linked_ebi, &Pdn::ebi) == 1;
  };
  const auto leads_to_peer = [&](Handle<Crossing> handle) {
    const Crossing* move = mme.pool.get(handle);
    return move == nullptr || (move->link == 0 && !move->by_handover) || mme.gtp.serves(move->link);
  };
  const Tunnel& tunnel = ue.tunnel;
  const bool needs_tunnel = !pdns.empty() || !ue.orders.empty() || ue.s11 != S11State::idle;
  return fsm::require(
      "Ue",
      {{ue.imsi.empty() ? !ue.attached && pdns.empty() : mme.find_by_imsi(ue.imsi) == &ue,
        "its IMSI is missing, or is another's"},
       {is_indexed(mme.by_m_tmsi, ue.m_tmsi, ue) && is_indexed(mme.by_m_tmsi, ue.old_m_tmsi, ue),
        "an M-TMSI is another's"},
       {tunnel.link != 0 ? mme.gtp.serves(tunnel.link) && mme.by_teid.get(tunnel.teid) == &ue
                         : !needs_tunnel && tunnel == Tunnel(),
        "its tunnel leads to no S-GW, or is another's"},
       {are_distinct(pdns, &Pdn::ebi) && are_distinct(bearers, &Bearer::ebi) &&
            std::ranges::all_of(bearers, has_pdn),
        "an EBI is there twice, or a bearer has no PDN connection"},
       {ue.orders.size <= max_orders &&
            (ue.order == OrderState::idle ? ue.outcomes.empty() : !ue.orders.empty()),
        "the gateways' requests do not fit its state"},
       {(ue.departure != DepartureState::idle) == static_cast<bool>(ue.leaving) &&
            (ue.arrival != ArrivalState::idle) == static_cast<bool>(ue.joining),
        "a move's state and its record disagree"},
       {leads_to_peer(ue.leaving) && leads_to_peer(ue.joining), "a move leads to no peer"},
       {ue.tacs.size <= nas::max_tais, "it has too many tracking areas"}});
}

Status check_record(const Node& mme, const RestorationRecord& record) {
  return fsm::require(
      "RestorationRecord",
      {{record.id == fsm::key_of(record.imsi) && !record.imsi.empty(), "it is not its IMSI's"},
       {record.state != RestorationState::unknown && record.timer.running, "it would never end"},
       {!record.m_tmsi || mme.records_by_m_tmsi.get(*record.m_tmsi) == &record,
        "its M-TMSI is another's"},
       {record.state != RestorationState::searching || mme.gtp.serves(record.sgw),
        "it pages for no S-GW"}});
}

}  // namespace
}  // namespace detail

class Mme::Restorer final : public fsm::PersistenceOf<&Mme::node_> {
 public:
  std::string_view role() const override { return "mme"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<detail::NodeState>(), 1, 1},
                                    {&reflect::type_of<fsm::detail::GtpNode>(), 0, 1},
                                    {&reflect::type_of<fsm::detail::GtpPath>()},
                                    {&reflect::type_of<fsm::detail::StoredResponse>()},
                                    {&reflect::type_of<fsm::detail::TransactionPeer>()},
                                    {&reflect::type_of<fsm::detail::OpenRequest>()},
                                    {&reflect::type_of<detail::Enb>()},
                                    {&reflect::type_of<detail::RestorationRecord>()},
                                    {&reflect::type_of<detail::Ue>()}};
    return all;
  }

 private:
  using Node = detail::Node;

  /// A GUMMEI has the bits of a GUAMI (TS 23.003 §2.10.2).
  fsm::saved::Settings settings(const Node& mme) const override {
    return {.guami = naseps::to_guti(mme.guti_with(0)).guami,
            .address = mme.config.gtp.address,
            .recovery_time_stamp = mme.config.gtp.restart_counter};
  }

  Status check(const Node& mme) const override {
    Status status =
        fsm::check_each(mme.ues, [&](const auto& ue) { return detail::check_ue(mme, ue); });
    if (!status) return status;
    return fsm::check_each(mme.records,
                           [&](const auto& it) { return detail::check_record(mme, it); });
  }

  void distrust(fsm::Step& step, std::unique_ptr<Node>& mme, const fsm::Leap& leap,
                bool links_lost) const override {
    forget_ues(step, *mme, /*keep_identities=*/true);
    mme->gtp.restart(step, leap);
    links_lost ? lose_links(step, *mme) : reset_enbs(step, *mme);
  }

  void lose_links(fsm::Step& step, Node& mme) const override {
    const std::vector<fsm::LinkId> links = mme.enbs.ids();
    // Nothing is to be sent to any on account of the others.
    for (const fsm::LinkId link : links) {
      mme.enbs.find(link)->state = detail::EnbState::connected;
      mme.unindex(*mme.enbs.find(link));
    }
    for (const fsm::LinkId link : links) end_link(step, mme, link);
  }
};

const fsm::Persistence* Mme::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::mme
