// Bringing the S-GW's contexts back. With stale ones it would send into tunnels that are gone, so
// it then restarts instead (TS 23.007 §16.1), and its peers see to their connections.
#include <algorithm>

#include <n1n2/fsm/persistence.h>

#include "core.h"

namespace n1n2::sgw {
namespace detail {
namespace {

Status check_ue(const Core& core, const Ue& ue) {
  const std::span<const std::uint32_t> ids = core.pool.get(ue.connections);
  const auto is_its = [&](std::uint32_t id) {
    const Connection* connection = core.connections.find(id);
    return connection != nullptr && connection->ue == ue.id && std::ranges::count(ids, id) == 1;
  };
  const auto is_indexed = [&](const ForwardingTunnel& tunnel) {
    return core.by_forwarding_teid.get(tunnel.teid) == ue.id;
  };
  const bool notifies = ue.notification == NotificationState::notifying ||
                        ue.restoration == RestorationState::notifying;
  return fsm::require(
      "Ue", {{ue.id != 0 && core.connections.find(ue.id) == nullptr, "its TEID is not its own"},
             {!ue.supi.empty() && core.find(ue.supi) == &ue, "its IMSI is not its own"},
             {core.gtp.serves(ue.mme), "its MME is not a peer"},
             {(ue.forwarding == ForwardingState::forwarding) == ue.forwarding_guard.running &&
                  ue.forwarding_guard.running != ue.forwarding_tunnels.empty() &&
                  std::ranges::all_of(core.pool.get(ue.forwarding_tunnels), is_indexed),
              "its forwarding and its tunnels disagree"},
             {!ids.empty() && ids.size() <= max_bearers && std::ranges::all_of(ids, is_its),
              "its connections are not there"},
             {notifies == ue.notified.has_value() &&
                  (!is_kept(ue) || ue.notification == NotificationState::idle),
              "its states and its notification disagree"},
             {ue.timer.running == (is_kept(ue) || ue.notification == NotificationState::paging),
              "its states and its timer disagree"}});
}

Status check_connection(const Core& core, const Connection& connection) {
  using enum ConnectionState;
  const Ue* ue = core.ues.find(connection.ue);
  const std::span<const Bearer> bearers = core.pool.get(connection.bearers);
  const bool has_left = connection.state == abandoned || connection.state == deleting;
  const auto is_indexed = [&](const Bearer& bearer) {
    return core.by_user_teid.get(bearer.s1_u_teid) == connection.id &&
           core.by_user_teid.get(bearer.s5_u_teid) == connection.id;
  };
  return fsm::require(
      "Connection",
      {{connection.id != 0 && connection.state != idle, "it has no TEID, or is idle"},
       {core.gtp.serves(connection.pgw), "its P-GW is not a peer"},
       {has_left ? connection.ue == 0 && bearers.empty()
                 : ue != nullptr &&
                       std::ranges::count(core.pool.get(ue->connections), connection.id) == 1,
        "its state and its UE disagree"},
       {has_left || (!bearers.empty() && bearers.size() <= max_bearers &&
                     bearers[0].ebi == connection.linked_ebi && connection.linked_ebi != 0),
        "it lacks its default bearer, or has too many"},
       {std::ranges::all_of(bearers, is_indexed), "a bearer's TEID is another's"},
       {(connection.state != active) == connection.session_request.has_value() &&
            (connection.relay != RelayState::idle) == connection.bearer_request.has_value() &&
            (is_established(connection) || !(connection.bearer_request || connection.command)),
        "its states and its requests disagree"}});
}

}  // namespace
}  // namespace detail

class Sgw::Restorer final : public fsm::PersistenceOf<&Sgw::core_> {
 public:
  std::string_view role() const override { return "sgw"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<detail::Node>(), 1, 1},
                                    {&reflect::type_of<detail::Ue>()},
                                    {&reflect::type_of<detail::Connection>()},
                                    {&reflect::type_of<fsm::detail::GtpNode>(), 0, 1},
                                    {&reflect::type_of<fsm::detail::GtpPath>()},
                                    {&reflect::type_of<fsm::detail::StoredResponse>()},
                                    {&reflect::type_of<fsm::detail::TransactionPeer>()},
                                    {&reflect::type_of<fsm::detail::OpenRequest>()}};
    return all;
  }

 private:
  using Core = detail::Core;

  fsm::saved::Settings settings(const Core& core) const override {
    return {.address = core.config.gtp.address,
            .recovery_time_stamp = std::uint32_t{core.config.gtp.restart_counter}};
  }

  Status check(const Core& core) const override {
    Status sound =
        fsm::check_each(core.ues, [&](const detail::Ue& ue) { return detail::check_ue(core, ue); });
    if (!sound) return sound;
    return fsm::check_each(core.connections, [&](const detail::Connection& connection) {
      return detail::check_connection(core, connection);
    });
  }

  void distrust(fsm::Step& step, std::unique_ptr<Core>& core, const fsm::Leap& leap,
                bool /*links_lost*/) const override {
    leap.advance(core->node.last_teid);
    detail::clear(*core);
    core->gtp.restart(step, leap);
  }
};

const fsm::Persistence* Sgw::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::sgw
