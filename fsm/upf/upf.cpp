// Takes each input to its context and procedure, and keeps the indexes.
#include <algorithm>
#include <cassert>
#include <iterator>

#include <n1n2/fsm/persistence.h>
#include <n1n2/fsm/user_plane.h>

#include "extension.h"
#include "rules.h"

namespace n1n2::upf {
namespace detail {

void Core::index(const Session& session) {
  by_cp_seid[{session.link, session.cp_seid}] = session.id;
  for (const Pdr& pdr : pool.get(session.pdrs)) {
    for (const AddressKey& key : keys_of(pdr)) by_address.emplace(key, session.id);
  }
  sessions.schedule(session,
                    session.retention.running ? session.retention.deadline : Opt<fsm::Time>());
}

void Core::unindex(const Session& session) {
  const auto entry = by_cp_seid.find({session.link, session.cp_seid});
  if (entry != by_cp_seid.end() && entry->second == session.id) by_cp_seid.erase(entry);
  for (const Pdr& pdr : pool.get(session.pdrs)) {
    for (const AddressKey& key : keys_of(pdr)) by_address.erase({key, session.id});
  }
}

void Core::erase(const fsm::Step& step, const Session& session) {
  fsm::each_feature<Extension>(step, [&](Extension& each) { each.on_ended(session.id); });
  unindex(session);
  sessions.erase(session.id);
}

Session* Core::newest_session_of(const AddressKey& key) const {
  const auto past = by_address.upper_bound({key, UINT64_MAX});
  if (past == by_address.begin()) return nullptr;
  const auto [address, session] = *std::prev(past);
  return address == key ? sessions.find(session) : nullptr;
}

namespace {

using fsm::detail::PfcpArrival;

constexpr const fsm::Procedure* all_procedures[] = {&association_procedure, &session_procedure,
                                                    &report_procedure};

bool deliver(SessionStep scope, AnyValue trigger) {
  Session& session = scope.session;
  scope.core.unindex(session);
  const bool taken = fsm::dispatch(session_procedure, session.state, scope, trigger) ||
                     fsm::dispatch(report_procedure, session.report, scope, trigger);
  if (session.state == SessionState::idle) {
    scope.core.sessions.erase(session.id);
  } else {
    scope.core.index(session);
  }
  return taken;
}

void on_establishment(fsm::Step& step, Core& core, const PfcpArrival& arrival,
                      const pfcp::SessionEstablishmentRequest& request) {
  const fsm::LinkId link = arrival.link;
  if (core.associations.find(link) == nullptr) {
    return core.pfcp.refuse(step, arrival, pfcp::Cause::no_established_pfcp_association);
  }
  if (const auto known = core.by_cp_seid.find({link, request.cp_f_seid.seid});
      known != core.by_cp_seid.end()) {
    const Session& earlier = *core.sessions.find(known->second);
    if (!core.pfcp.admit(step, link, request.sequence_number, earlier.last_answer)) return;
    // The SMF has given this SEID to a new session, so it no longer has the earlier one.
    core.erase(step, earlier);
  }
  if (core.sessions.size() >= core.config.max_sessions) {
    return core.pfcp.refuse(step, arrival, pfcp::Cause::no_resources_available);
  }
  Session& session = core.sessions.create(++core.node.last_seid);
  session.link = link;
  session.cp_seid = request.cp_f_seid.seid;
  deliver({step, core, session}, arrival.message());
}

/// Null unless the session is that SMF's.
Session* find_session(const Core& core, fsm::LinkId link, std::uint64_t seid) {
  Session* session = core.sessions.find(seid);
  return session != nullptr && session->link == link ? session : nullptr;
}

void on_session_request(fsm::Step& step, Core& core, const PfcpArrival& arrival) {
  const pfcp::Header& header = arrival.verdict.header;
  if (Session* session = find_session(core, arrival.link, header.seid.value_or(0))) {
    if (!core.pfcp.admit(step, arrival.link, header.sequence_number, session->last_answer)) return;
    if (deliver({step, core, *session}, arrival.message())) return;
  }
  // TS 29.244 §7.2.2.4.2.
  const bool associated = core.associations.find(arrival.link) != nullptr;
  core.pfcp.refuse(step, arrival,
                   associated ? pfcp::Cause::session_context_not_found
                              : pfcp::Cause::no_established_pfcp_association);
}

void on_node_request(fsm::Step& step, Core& core, const PfcpArrival& arrival) {
  Association& association = core.associations.create(arrival.link);
  AssociationStep scope = {step, core, association};
  const bool taken =
      fsm::dispatch(association_procedure, association.state, scope, arrival.message());
  if (association.state == AssociationState::idle) core.associations.erase(arrival.link);
  if (!taken) step.unclaimed({.link = arrival.link}, arrival.message(), arrival.bytes);
}

/// Whether FailNext has hit this request.
bool plays_fault(fsm::Step& step, Core& core, const PfcpArrival& arrival) {
  const pfcp::Header& header = arrival.verdict.header;
  if (!core.node.fault || !header.seid) return false;
  Fault fault = *core.node.fault;
  if (!fault.sequence_number) fault = {fault.silent, arrival.link, header.sequence_number};
  core.node.fault = fault;
  if (fault.link != arrival.link || fault.sequence_number != header.sequence_number) return false;
  if (!fault.silent) core.pfcp.refuse(step, arrival, pfcp::Cause::no_resources_available);
  return true;
}

void on_message(fsm::Step& step, Core& core, fsm::LinkId link, Bytes bytes) {
  const Opt<PfcpArrival> arrival = core.pfcp.receive(step, link, bytes, [&](std::uint64_t seid) {
    const Session* session = find_session(core, link, seid);
    return session != nullptr ? session->cp_seid : Opt<std::uint64_t>();
  });
  if (!arrival) return;
  const AnyValue message = arrival->message();
  if (!arrival->owner && plays_fault(step, core, *arrival)) return;
  if (arrival->owner) {
    Session* session = core.sessions.find(*arrival->owner);
    const SmfSilent silent{};
    if (session == nullptr) return;
    deliver({step, core, *session}, arrival->fails_request() ? fsm::trigger(silent) : message);
  } else if (const auto* request = message.as<pfcp::SessionEstablishmentRequest>()) {
    on_establishment(step, core, *arrival, *request);
  } else if (message.as<pfcp::SessionModificationRequest>() != nullptr ||
             message.as<pfcp::SessionDeletionRequest>() != nullptr) {
    on_session_request(step, core, *arrival);
  } else if (message.as<pfcp::HeartbeatRequest>() == nullptr) {
    on_node_request(step, core, *arrival);
  }
}

void on_tick(fsm::Step& step, Core& core) {
  core.pfcp.tick(step, [&](const fsm::detail::Abandoned& request) {
    Session* session = core.sessions.find(request.owner);
    if (session != nullptr) deliver({step, core, *session}, fsm::trigger(SmfSilent{}));
  });
  for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
    Session* session = core.sessions.due(step.now);
    if (session == nullptr) return;
    session->retention.stop();
    deliver({step, core, *session}, fsm::trigger(RetentionOver{}));
  }
}

void tell_associations(fsm::Step& step, Core& core, AnyValue command) {
  for (const fsm::LinkId link : core.associations.ids()) {
    Association& association = *core.associations.find(link);
    AssociationStep scope = {step, core, association};
    fsm::dispatch(association_procedure, association.state, scope, command);
    if (association.state == AssociationState::idle) core.associations.erase(link);
  }
}

/// The session that a packet is for, if there is one, and what its rules do with it.
std::pair<Session*, Match> match(const Core& core, const DownlinkData& data) {
  Opt<AddressKey> key;
  if (!data.seid)
    key = data.ue_ipv6_address ? key_of(*data.ue_ipv6_address) : key_of(data.ue_address);
  Session* session = key ? core.newest_session_of(*key) : core.sessions.find(*data.seid);
  if (session == nullptr || session->state != SessionState::established) return {};
  return {session, match_downlink(core.pool, *session, key, data.precedence)};
}

void on_downlink_data(fsm::Step& step, Core& core, const DownlinkData& data) {
  const auto [session, found] = match(core, data);
  DownlinkDataRouted routed = {.ue_address = data.ue_address, .route = found.route};
  if (session != nullptr) routed.seid = session->id;
  step.emit(routed);
  if (session == nullptr || found.route.treatment != Treatment::buffered) return;
  SessionStep scope = {step, core, *session};
  note_buffered(scope, {.pdr = found.pdr, .qfi = found.route.qfi});
}

SessionView describe(const Core& core, const Session& session) {
  SessionView info = {.seid = session.id,
                      .smf = session.link,
                      .downlink = match_downlink(core.pool, session).route,
                      .buffered_packets = session.buffered_packets};
  for (const Pdr& pdr : core.pool.get(session.pdrs)) {
    if (pdr.downlink && !info.ue_address) info.ue_address = pdr.ue_address;
    if (pdr.downlink && !info.ue_prefix) info.ue_prefix = pdr.ue_prefix;
    if (!pdr.downlink && !pdr.from_smf && !info.uplink) info.uplink = pdr.tunnel;
  }
  for (const Qer& qer : core.pool.get(session.qers)) {
    if (qer.qfi && std::ranges::count(info.qfis, *qer.qfi) == 0) info.qfis.push_back(*qer.qfi);
    if (!info.aggregate_rate) info.aggregate_rate = qer.aggregate_rate;
  }
  std::ranges::sort(info.qfis);
  return info;
}

}  // namespace

// SEIDs and TEIDs go on from where they were, so that nothing late reaches a new session.
void restart(fsm::Step& step, Core& core, AnyValue command) {
  core.pfcp.clear();
  core.pfcp.set_recovery(core.config.recovery_time_stamp + ++core.node.restarts);
  tell_associations(step, core, command);
}

}  // namespace detail

Status check(const Config& config) {
  if (const Status pfcp = fsm::detail::check(config.pfcp); !pfcp) {
    return Error(pfcp.error()).inside("pfcp");
  }
  if (config.retention <= fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "must be positive").inside("retention");
  }
  if (config.max_sessions > fsm::detail::max_owners) {
    return Error(ErrorCode::invalid_argument, "must be 8,388,608 at most").inside("max_sessions");
  }
  return fsm::check_bounds(reflect::ref(config));
}

Upf::Upf(const Config& config, const fsm::Host& host)
    : Machine(host), core_(std::make_unique<detail::Core>(config)) {
  assert(check(config));
}

Upf::~Upf() = default;

void Upf::run(fsm::Step& step, const fsm::Input& input) {
  if (const auto* bytes = input.as<fsm::BytesReceived>()) {
    fsm::detail::for_each_message(step, bytes->bytes, [&](Bytes message) {
      detail::on_message(step, *core_, bytes->link, message);
    });
  } else if (const auto* data = input.as<DownlinkData>()) {
    detail::on_downlink_data(step, *core_, *data);
  } else if (const auto* datagram = input.as<user_plane::GtpuReceived>()) {
    detail::on_gtpu(step, *core_, datagram->bytes);
  } else if (const auto* arrival = input.as<user_plane::PacketReceived>()) {
    detail::on_packet(step, *core_, arrival->packet);
  } else if (const auto* failure = input.as<FailNext>()) {
    core_->node.fault = detail::Fault{.silent = failure->silent};
  } else if (input.as<Restart>() != nullptr) {
    detail::restart(step, *core_, input);
  } else if (input.as<AskForRelease>() != nullptr) {
    if (core_->associations.size() == 0) step.refuse({}, input, "there is no association");
    detail::tell_associations(step, *core_, input);
  } else if (input.as<fsm::Tick>() != nullptr) {
    detail::on_tick(step, *core_);
  } else if (input.as<fsm::LinkUp>() == nullptr && input.as<fsm::LinkDown>() == nullptr) {
    step.unclaimed({}, input);
  }
}

Route Upf::route(const Ipv4Address& ue_address) const {
  return detail::match(*core_, {.ue_address = ue_address}).second.route;
}

Route Upf::route_of(const DownlinkData& packet) const {
  return detail::match(*core_, packet).second.route;
}

std::vector<SessionView> Upf::sessions() const {
  std::vector<SessionView> infos;
  for (const std::uint64_t id : core_->sessions.ids()) {
    const detail::Session& session = *core_->sessions.find(id);
    if (session.state == detail::SessionState::established) {
      infos.push_back(detail::describe(*core_, session));
    }
  }
  return infos;
}

Counts Upf::counts() const {
  const std::size_t established = sessions().size();
  return {.associations = core_->associations.size(),
          .sessions = established,
          .remembered_sessions = core_->sessions.size() - established,
          .transactions = core_->pfcp.open_count()};
}

Opt<fsm::Time> Upf::next_deadline() const {
  return with_features(fsm::earlier(core_->pfcp.next_deadline(), core_->sessions.next_deadline()));
}

void Upf::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(core_->node));
  core_->associations.save(visit);
  core_->sessions.save(visit);
  core_->pfcp.save(visit);
  save_features(visit);
}

Status Upf::load(reflect::Ref record) {
  if (const std::optional<Status> loaded = load_into_feature(record)) return *loaded;
  if (&record.type() == &reflect::type_of<detail::Node>()) {
    core_->node = *static_cast<const detail::Node*>(record.address());
    core_->pfcp.set_recovery(core_->config.recovery_time_stamp + core_->node.restarts);
    return {};
  }
  if (core_->associations.holds(record)) {
    const auto association = core_->associations.load(record);
    return association ? Status() : association.error();
  }
  if (!core_->sessions.holds(record)) return core_->pfcp.load(record);
  const auto session = core_->sessions.load(record);
  if (!session) return session.error();
  core_->index(**session);
  return {};
}

std::span<const fsm::Procedure* const> Upf::procedures() const {
  return with_features(detail::all_procedures);
}

}  // namespace n1n2::upf
