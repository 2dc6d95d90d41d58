// Takes each input to its context, answers queries, and saves and loads the contexts.
#include <algorithm>
#include <cassert>

#include <n1n2/detail/invalid.h>
#include <n1n2/fsm/persistence.h>

#include "core.h"

namespace n1n2::sgw {
namespace detail {
namespace {

using n1n2::detail::invalid;

constexpr const fsm::Procedure* all_procedures[] = {&connection_procedure, &relay_procedure,
                                                    &notification_procedure, &restoration_procedure,
                                                    &forwarding_procedure};

/// With 61 TEIDs each, they leave most of the numbers free.
constexpr std::uint32_t highest_max_ues = 1 << 24;

template <class... Messages>
bool is_any(AnyValue message) {
  return (... || (message.as<Messages>() != nullptr));
}

/// Null unless the message's TEID is that of a UE which its sender serves, or takes over.
Ue* addressed_ue(const Core& core, const GtpArrival& arrival) {
  Ue* ue = core.ues.find(arrival.teid);
  if (ue == nullptr || is_kept(*ue)) return nullptr;
  const auto* modification = arrival.message.as<gtpv2::ModifyBearerRequest>();
  const bool takes_over = modification != nullptr && modification->sender_f_teid_for_control_plane;
  return ue->mme == arrival.link || takes_over ? ue : nullptr;
}

void on_mme_request(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  Ue* ue = addressed_ue(core, arrival);
  if (ue == nullptr) return core.gtp.refuse(step, arrival, CauseValue::context_not_found);
  const UeStep scope = {step, core, *ue, &arrival};
  if (const auto* modification = arrival.message.as<gtpv2::ModifyBearerRequest>()) {
    on_modify_bearer(scope, *modification);
  } else if (const auto* deletion = arrival.message.as<gtpv2::DeleteSessionRequest>()) {
    on_delete_session(scope, *deletion);
  } else if (is_any<gtpv2::ReleaseAccessBearersRequest>(arrival.message)) {
    on_release_access_bearers(scope);
  } else if (!on_command(scope)) {
    deliver(scope, arrival.message);
  }
}

void on_pgw_request(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  Connection* connection = core.connections.find(arrival.teid);
  const bool is_its = connection != nullptr && connection->pgw == arrival.link;
  if (is_its && is_established(*connection))
    return on_bearer_request({step, core, *connection, &arrival});
  // It has overtaken the response that has the P-GW's TEID, and will be sent again.
  if (is_its && connection->ue != 0) return core.gtp.forget(*arrival.requester);
  core.gtp.refuse(step, arrival, CauseValue::context_not_found);
}

void on_answer(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  const auto id = static_cast<std::uint32_t>(*arrival.owner);
  if (Connection* connection = core.connections.find(id)) {
    on_response({step, core, *connection, &arrival});
  } else if (Ue* ue = core.ues.find(id); ue != nullptr && ue->notified == arrival.sequence_number) {
    ue->notified.reset();
    deliver(UeStep{step, core, *ue, &arrival}, arrival.message);
  }
}

// TS 23.007 §25.2.3: about a UE that is kept, it has the IMSI and no TEID.
void on_failure_indication(fsm::Step& step, Core& core, const GtpArrival& arrival,
                           const gtpv2::DownlinkDataNotificationFailureIndication& indication) {
  Ue* ue = addressed_ue(core, arrival);
  if (ue == nullptr && indication.imsi) {
    const Result<Supi> supi = gtpv2::to_supi(*indication.imsi);
    ue = supi ? core.find(*supi) : nullptr;
    if (ue != nullptr && (!is_kept(*ue) || ue->mme != arrival.link)) return;
  }
  if (ue != nullptr) deliver(UeStep{step, core, *ue, &arrival}, arrival.message);
}

void take(fsm::Step& step, Core& core, const GtpArrival& arrival) {
  using namespace gtpv2;
  const AnyValue message = arrival.message;
  if (is_any<CreateBearerRequest, UpdateBearerRequest, DeleteBearerRequest>(message)) {
    on_pgw_request(step, core, arrival);
    // It may have ended a command without reaching that command's connection.
    if (arrival.owner) on_answer(step, core, arrival);
  } else if (arrival.owner) {
    on_answer(step, core, arrival);
  } else if (const auto* creation = message.as<CreateSessionRequest>()) {
    on_create_session(step, core, arrival, *creation);
  } else if (is_any<ModifyBearerRequest, DeleteSessionRequest, ReleaseAccessBearersRequest,
                    DeleteBearerCommand, ModifyBearerCommand, BearerResourceCommand,
                    CreateIndirectDataForwardingTunnelRequest,
                    DeleteIndirectDataForwardingTunnelRequest>(message)) {
    on_mme_request(step, core, arrival);
  } else if (const auto* failure = message.as<DownlinkDataNotificationFailureIndication>()) {
    on_failure_indication(step, core, arrival, *failure);
  } else if (is_any<fsm::GtpPeerRestarted>(message)) {
    on_peer_restart(step, core, arrival.link);
  } else if (!is_any<fsm::GtpPathChanged>(message)) {
    core.gtp.hand_to_host(step, arrival);
  }
  run_signals(step, core);
}

void fire_timers(fsm::Step& step, Core& core) {
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    if (Connection* connection = core.connections.due(step.now)) {
      connection->turn.stop();
      tell(ConnectionStep{step, core, *connection}, PgwRestarted{});
    } else if (Ue* ue = core.ues.due(step.now)) {
      const UeStep scope = {step, core, *ue};
      if (ue->forwarding_guard.fire(step.now)) {
        tell(scope, ForwardingOver{});
      } else {
        ue->timer.stop();
        tell(scope, TimerExpired{});
      }
    } else {
      return;
    }
    run_signals(step, core);
  }
}

void describe(const Core& core, const Ue& ue, std::vector<PdnView>& infos) {
  for (const Connection* connection : connections_of(core, ue)) {
    if (!is_established(*connection)) continue;
    PdnView& info = infos.emplace_back(PdnView{
        .supi = ue.supi,
        .linked_ebi = connection->linked_ebi,
        .apn = connection->apn,
        .mme = ue.mme,
        .pgw = connection->pgw,
        .s11_teid = ue.id,
        .s5_teid = connection->id,
        .kept = is_kept(ue),
        .busy = connection->session_request || connection->bearer_request || connection->command ||
                ue.notified || ue.notification != NotificationState::idle});
    for (const Bearer& bearer : core.pool.get(connection->bearers)) {
      if (bearer.ebi == 0) continue;
      info.bearers.push_back({bearer.ebi, bearer.qci, core.tunnel(bearer.s1_u_teid),
                              core.tunnel(bearer.s5_u_teid), bearer.enb, bearer.pgw,
                              bearer.buffered_packets});
    }
  }
}

Status load_ue(Core& core, reflect::Ref record) {
  const Result<Ue*> ue = core.ues.load(record);
  if (!ue) return ue.error();
  core.by_supi.set(fsm::key_of((*ue)->supi), (*ue)->id);
  for (const ForwardingTunnel& tunnel : core.pool.get((*ue)->forwarding_tunnels))
    core.by_forwarding_teid.set(tunnel.teid, (*ue)->id);
  schedule(core, **ue);
  return {};
}

Status load_connection(Core& core, reflect::Ref record) {
  const Result<Connection*> connection = core.connections.load(record);
  if (!connection) return connection.error();
  for (const Bearer& bearer : core.pool.get((*connection)->bearers)) {
    core.by_user_teid.set(bearer.s1_u_teid, (*connection)->id);
    core.by_user_teid.set(bearer.s5_u_teid, (*connection)->id);
  }
  if ((*connection)->state == ConnectionState::abandoned)
    core.by_abandoned.set(key_at_pgw(core, **connection), (*connection)->id);
  schedule(core, **connection);
  return {};
}

}  // namespace
}  // namespace detail

Status check(const Config& config) {
  using detail::invalid;
  if (config.gtp.peers.empty()) return invalid("peers", "must not be empty").inside("gtp");
  if (const Status gtp = fsm::detail::check(config.gtp); !gtp)
    return Error(gtp.error()).inside("gtp");
  if (config.restoration.keep_timer <= fsm::Duration::zero())
    return invalid("keep_timer", "must be positive").inside("restoration");
  if (config.max_ues > detail::highest_max_ues)
    return invalid("max_ues", "must be 16,777,216 at most");
  if (config.max_buffered_packets == 0) return invalid("max_buffered_packets", "must be positive");
  if (config.paging_guard <= fsm::Duration::zero())
    return invalid("paging_guard", "must be positive");
  if (config.forwarding_guard <= fsm::Duration::zero())
    return invalid("forwarding_guard", "must be positive");
  return fsm::check_bounds(reflect::ref(config));
}

Sgw::Sgw(const Config& config, const fsm::Host& host)
    : Machine(host), core_(std::make_unique<detail::Core>(config)) {
  assert(check(config));
}

Sgw::~Sgw() = default;

void Sgw::run(fsm::Step& step, const fsm::Input& input) {
  detail::Core& core = *core_;
  const auto take = [&](const detail::GtpArrival& arrival) { detail::take(step, core, arrival); };
  if (core.gtp.handle(step, input, take)) return;
  if (const auto* data = input.as<DownlinkData>()) {
    detail::on_downlink_data(step, core, *data);
  } else if (input.as<fsm::Tick>() != nullptr) {
    detail::fire_timers(step, core);
    core.gtp.tick(step, take);
  } else if (input.as<Restart>() != nullptr) {
    detail::clear(core);
    core.gtp.restart(step);
  } else {
    step.unclaimed({}, input);
  }
  detail::run_signals(step, core);
}

std::vector<PdnView> Sgw::connections(const Supi& supi) const {
  std::vector<PdnView> infos;
  if (const detail::Ue* ue = core_->find(supi)) detail::describe(*core_, *ue, infos);
  return infos;
}

std::vector<PdnView> Sgw::connections() const {
  std::vector<PdnView> infos;
  for (const std::uint32_t id : core_->ues.ids())
    detail::describe(*core_, *core_->ues.find(id), infos);
  return infos;
}

Counts Sgw::counts() const {
  return {.ues = core_->ues.size(),
          .connections = core_->connections.size(),
          .bearers = core_->by_user_teid.size() / 2,
          .transactions = core_->gtp.open_count(),
          .forwarding_tunnels = core_->by_forwarding_teid.size()};
}

Opt<fsm::Time> Sgw::next_deadline() const {
  return fsm::earlier(core_->gtp.next_deadline(),
                      fsm::earlier(core_->ues.next_deadline(), core_->connections.next_deadline()));
}

void Sgw::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(core_->node));
  core_->ues.save(visit);
  core_->connections.save(visit);
  core_->gtp.save(visit);
}

Status Sgw::load(reflect::Ref record) {
  detail::Core& core = *core_;
  if (&record.type() == &reflect::type_of<detail::Node>()) {
    core.node = *static_cast<const detail::Node*>(record.address());
    return {};
  }
  if (core.ues.holds(record)) return detail::load_ue(core, record);
  if (core.connections.holds(record)) return detail::load_connection(core, record);
  return core.gtp.load(record);
}

std::span<const fsm::Procedure* const> Sgw::procedures() const { return detail::all_procedures; }

}  // namespace n1n2::sgw
