// Bringing the UPF's rules back. With stale ones it would forward into tunnels that are gone, so it
// then restarts instead (TS 23.007 §19A), and the SMFs see to their sessions.
#include <n1n2/fsm/persistence.h>

#include "core.h"

namespace n1n2::upf {

class Upf::Restorer final : public fsm::PersistenceOf<&Upf::core_> {
 public:
  std::string_view role() const override { return "upf"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<detail::Node>(), 1, 1},
                                    {&reflect::type_of<detail::Association>()},
                                    {&reflect::type_of<detail::Session>()},
                                    {&reflect::type_of<fsm::detail::TransactionPeer>()},
                                    {&reflect::type_of<fsm::detail::OpenRequest>()}};
    return all;
  }

 private:
  using Core = detail::Core;

  fsm::saved::Settings settings(const Core& core) const override {
    return {.address = core.config.address, .recovery_time_stamp = core.config.recovery_time_stamp};
  }

  Status check(const Core& core) const override {
    return fsm::check_each(core.sessions, [&](const detail::Session& session) {
      return fsm::require(
          "Session",
          {{session.id != 0 && session.id <= core.node.last_seid,
            "its SEID has not been given out"},
           {session.state != detail::SessionState::idle, "it is idle"},
           {(session.state == detail::SessionState::remembered) == session.retention.running,
            "its state and its timer disagree"},
           {core.associations.find(session.link) != nullptr, "its SMF is not associated"},
           {std::max({session.pdrs.size, session.fars.size, session.qers.size}) <= max_rules,
            "it has too many rules"},
           {session.filters.size <= max_filters && session.held.size <= session.buffered_packets &&
                session.buffered_packets <= max_buffered_packets,
            "it has too many filters or packets"}});
    });
  }

  void distrust(fsm::Step& step, std::unique_ptr<Core>& core, const fsm::Leap& leap,
                bool /*links_lost*/) const override {
    constexpr unsigned restarts_per_epoch = 64;
    leap.advance(core->node.last_seid);
    leap.advance(core->node.last_teid);
    leap.advance(core->node.restarts, restarts_per_epoch);
    const Restart command;
    detail::restart(step, *core, fsm::trigger(command));
  }
};

const fsm::Persistence* Upf::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::upf
