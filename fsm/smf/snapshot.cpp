// Bringing saved sessions back, or ending them if the snapshot may be stale.
//
// A stale SMF does not know which sessions a UPF has, nor which addresses those hold. So it sets
// each association up anew and asks to retain nothing, which has the UPF delete them all
// (TS 29.244 §6.2.6.2.2). The UEs that it knows of are asked to establish theirs again.
#include "snapshot.h"

#include <set>
#include <vector>

#include <n1n2/fsm/persistence.h>
#include <n1n2/interworking/mapping.h>

namespace n1n2::smf {
namespace detail {
namespace {

using Table = fsm::Persistence::Table;

constexpr Table smf_tables[] = {{&reflect::type_of<Node>(), 1, 1},
                                {&reflect::type_of<Association>()},
                                {&reflect::type_of<UserPlane>()},
                                {&reflect::type_of<UpdateCall>()},
                                {&reflect::type_of<Session>()},
                                {&reflect::type_of<fsm::detail::TransactionPeer>()},
                                {&reflect::type_of<fsm::detail::OpenRequest>()},
                                {&reflect::type_of<fsm::detail::GtpNode>(), 0, 1},
                                {&reflect::type_of<fsm::detail::GtpPath>()},
                                {&reflect::type_of<fsm::detail::StoredResponse>()}};

void advance_counters(Core& core, const fsm::Leap& leap) {
  const fsm::Shard& shard = core.config.shard;
  leap.advance(core.node.last_session);
  leap.advance(core.node.last_teid);
  // The shards take turns at the TEIDs that come from this one.
  leap.advance(core.node.last_user_plane, fsm::Leap::stride / shard.count);
  const auto turn = [&](auto& cursors, std::size_t network, std::uint32_t count) {
    while (cursors.size() <= network) (void)cursors.push_back(0);
    cursors[network] = leap.turn(cursors[network], count / shard.count);
  };
  for (std::size_t i = 0; i < core.config.data_networks.size(); ++i) {
    turn(core.node.pool_cursors, i, core.config.data_networks[i].address_count);
    turn(core.node.prefix_cursors, i, core.config.data_networks[i].prefix_count);
  }
  core.pfcp.restart(leap);
}

void end_sessions(fsm::Step& step, Core& core, const fsm::Leap& leap) {
  constexpr unsigned calls_per_epoch = (1U << call_number_bits) / (fsm::Leap::max_epochs + 1);
  constexpr ReleaseReason reason = ReleaseReason::association_released;
  std::set<fsm::LinkId> links;
  for (const SmContextRef ref : core.sessions.ids()) {
    const SessionStep scope = {step, core, *core.sessions.find(ref)};
    leap.advance(scope.session.calls_made, calls_per_epoch);
    if (scope.session.user_plane) {
      // Every UPF loses its part, so the first stands for the others.
      while (scope.plane().legs.size > 1) core.pool.erase(scope.plane().legs, 1);
      links.insert(scope.access_leg().link);
    } else if (scope.session.release == ReleaseState::idle) {
      tell(scope, Part::release, ReleaseWanted{.session = ref, .reason = reason});
    }
  }
  for (const fsm::LinkId link : links) lose_sessions(step, core, link, reason);
  run_signals(step, core);
}

void associate_anew(fsm::Step& step, Core& core) {
  for (const fsm::LinkId link : core.associations.ids()) {
    const bool is_up = core.associations.find(link)->state != AssociationState::link_down;
    core.associations.erase(link);
    if (is_up) deliver_to_association(step, core, link, fsm::trigger(fsm::LinkUp{.link = link}));
  }
}

/// Says what keeps the sessions of `from` out of `core`.
Status check_room(const Core& core, const Core& from, const Supi& supi) {
  constexpr ErrorCode conflict = ErrorCode::invalid_state;
  Status room = fsm::check_each(from.sessions, [&](const Session& session) {
    const auto is_free = [&](const UeAddress& address) { return core.addresses.is_free(address); };
    return fsm::require(
        "Session",
        {{session.supi == supi, "it is another UE's"},
         {!session.eps, "it has EPS bearers"},
         {session.eps || core.find(supi, from.pool.get(session.five_gs)->pdu_session_id) == nullptr,
          "the UE has a session with its ID"},
         {core.sessions.find(session.id) == nullptr &&
              (!session.user_plane || core.user_planes.find(*session.user_plane) == nullptr),
          "its reference or its SEID is in use"},
         {std::ranges::all_of(from.pool.get(session.addresses), is_free), "its address is in use"},
         {core.sessions.size() + from.sessions.size() <= core.config.max_sessions,
          "there are max_sessions"}},
        conflict);
  });
  if (!room) return room;
  room = fsm::check_each(from.update_calls, [&](const UpdateCall& call) {
    return fsm::require("UpdateCall", {{core.update_calls.find(call.id) == nullptr, "it is open"}},
                        conflict);
  });
  if (!room) return room;
  return fsm::check_each(from.associations, [&](const Association& then) {
    const Association* now = core.associations.find(then.id);
    return fsm::require("Association",
                        {{is_associated(core, then.id), "the SMF is not associated with the UPF"},
                         {now == nullptr || now->recovery_time_stamp == then.recovery_time_stamp,
                          "the UPF has restarted"}},
                        conflict);
  });
}

}  // namespace
}  // namespace detail

class Smf::Restorer final : public fsm::PersistenceOf<&Smf::core_> {
 public:
  std::string_view role() const override { return "smf"; }
  std::span<const Table> tables() const override { return detail::smf_tables; }

 private:
  using Core = detail::Core;
  using Counters = decltype(Core::node);

  fsm::saved::Settings settings(const Core& core) const override {
    fsm::saved::Settings settings = {.shard = core.config.shard,
                                     .address = core.config.address,
                                     .recovery_time_stamp = core.config.recovery_time_stamp};
    for (const DataNetwork& network : core.config.data_networks)
      (void)settings.data_networks.push_back(network.dnn);
    return settings;
  }

  Status check(const Core& core) const override { return detail::check_consistency(core); }

  void distrust(fsm::Step& step, std::unique_ptr<Core>& core, const fsm::Leap& leap,
                bool /*links_lost*/) const override {
    detail::advance_counters(*core, leap);
    detail::end_sessions(step, *core, leap);
    detail::associate_anew(step, *core);
    // The S-GWs delete all the connections that they have here, known to us or not.
    core->gtp.restart(step, leap);
  }

  Status save_one(const Core& core, const Supi& supi, const Visit& visit) const override {
    for (std::uint8_t ebi = 1; ebi <= interworking::max_ebi; ++ebi) {
      if (core.by_ebi.contains(detail::key_of(supi, ebi)))
        return Error(ErrorCode::unsupported,
                     "a UE with EPS bearers is saved only with the whole SMF");
    }
    std::vector<const detail::Session*> sessions;
    std::set<std::uint64_t> planes;
    std::set<std::uint64_t> calls;
    std::set<fsm::LinkId> links;
    for (std::uint8_t id = 1; id <= detail::max_pdu_session_id; ++id) {
      const detail::Session* session = core.find(supi, id);
      if (session == nullptr) continue;
      sessions.push_back(session);
      for (const auto& update : core.pool.get(core.pool.get(session->five_gs)->updates))
        calls.insert(update.call);
      if (!session->user_plane) continue;
      planes.insert(*session->user_plane);
      for (const auto& leg : core.pool.get(core.user_planes.find(*session->user_plane)->legs))
        links.insert(leg.link);
    }
    if (sessions.empty()) return Error(ErrorCode::not_found, "the SMF has no session of this SUPI");
    const auto show = [&](const auto* record) {
      if (record != nullptr) visit(reflect::ref(*record, &core.pool));
    };
    show(&core.node);
    for (const fsm::LinkId link : links) show(core.associations.find(link));
    for (const std::uint64_t id : planes) show(core.user_planes.find(id));
    for (const std::uint64_t id : calls) show(core.update_calls.find(id));
    for (const detail::Session* session : sessions) show(session);
    std::erase_if(planes, [&](std::uint64_t id) { return !core.user_planes.find(id)->requester; });
    core.pfcp.save_part(links, planes, visit);
    return {};
  }

  Status adopt(fsm::Step& /*step*/, Core& core, Core& from, const Supi& supi,
               const Opt<fsm::Leap>& leap, bool /*links_lost*/) const override {
    if (leap) {
      return Error(
          ErrorCode::unsupported,
          "an SMF takes a UE only from its latest snapshot: a stale SEID may be another's");
    }
    if (Status room = detail::check_room(core, from, supi); !room) return room;
    if (Status merged = core.pfcp.merge(from.pfcp); !merged) return merged;
    for (const auto counter : {&Counters::last_session, &Counters::last_user_plane}) {
      if (fsm::is_just_ahead(from.node.*counter, core.node.*counter))
        core.node.*counter = from.node.*counter;
    }
    // With room for them, none of these fails.
    from.user_planes.save([&](reflect::Ref plane) { (void)core.user_planes.load(plane); });
    from.update_calls.save([&](reflect::Ref call) { (void)core.update_calls.load(call); });
    from.sessions.save([&](reflect::Ref session) { (void)detail::load_session(core, session); });
    return {};
  }
};

const fsm::Persistence* Smf::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::smf
