// Takes each input to its procedure, answers queries, and saves and loads the contexts.
#include <algorithm>
#include <cassert>
#include <span>

#include "eps.h"
#include "n4.h"
#include "snapshot.h"
#include "store.h"

namespace n1n2::smf {
namespace detail {
namespace {

using fsm::detail::PfcpArrival;

constexpr const fsm::Procedure* all_procedures[] = {
    &association_procedure,  &establishment_procedure, &update_procedure,  &notification_procedure,
    &modification_procedure, &handover_procedure,      &release_procedure, &connection_procedure,
    &bearer_procedure,       &installation_procedure,  &move_procedure};

template <class Response>
bool denies_association(AnyValue message) {
  const Response* response = message.as<Response>();
  return response != nullptr && response->cause == pfcp::Cause::no_established_pfcp_association;
}

/// Gives a response, or the lack of one, to whoever made the request.
// Not inlined: g++ 12 would see a small signal read as a large response, on a path that is not
// taken.
[[gnu::noinline]] void end_request(fsm::Step& step, Core& core, fsm::LinkId link,
                                   fsm::detail::Owner owner, AnyValue trigger) {
  if (owner == heartbeat_owner && trigger.as<UpfSilent>() != nullptr) {
    deliver_to_association(step, core, link, fsm::trigger(HeartbeatUnanswered{}));
  } else if (owner == node_owner || owner == heartbeat_owner) {
    deliver_to_association(step, core, link, trigger);
  } else {
    end_exchange(step, core, owner, trigger);
    if (denies_association<pfcp::SessionEstablishmentResponse>(trigger) ||
        denies_association<pfcp::SessionModificationResponse>(trigger)) {
      want_association(step, core, {.link = link, .denied = true});
    }
  }
}

// A faulty response counts as none, but a session that it names must still be deleted.
void fail_request(fsm::Step& step, Core& core, const PfcpArrival& arrival) {
  const auto* response = arrival.message().as<pfcp::SessionEstablishmentResponse>();
  Leg* leg = leg_at(core, core.user_planes.find(*arrival.owner), arrival.link);
  if (leg != nullptr && response != nullptr && response->up_f_seid) {
    leg->up_seid = response->up_f_seid->seid;
  }
  end_request(step, core, arrival.link, *arrival.owner, fsm::trigger(UpfSilent{}));
}

// TS 29.244 §6.2.9.3. What follows from a failed path to a gNB is for the host to say.
void on_node_report(fsm::Step& step, const Core& core, const PfcpArrival& arrival) {
  const fsm::Party upf = {.link = arrival.link};
  if (step.unclaimed(upf, arrival.message(), arrival.bytes)) return;
  step.send(upf, 0,
            pfcp::NodeReportResponse{.sequence_number = arrival.verdict.header.sequence_number,
                                     .node_id = pfcp::NodeId::ipv4(core.config.address),
                                     .cause = pfcp::Cause::request_accepted});
}

void on_message(fsm::Step& step, Core& core, fsm::LinkId link, Bytes bytes) {
  const Opt<PfcpArrival> arrival = core.pfcp.receive(step, link, bytes, [&](std::uint64_t seid) {
    const Leg* leg = leg_at(core, core.user_planes.find(seid), link);
    return leg != nullptr ? leg->up_seid : Opt<std::uint64_t>();
  });
  if (!arrival) return;
  const AnyValue message = arrival->message();
  if (arrival->fails_request()) {
    fail_request(step, core, *arrival);
  } else if (arrival->owner) {
    end_request(step, core, link, *arrival->owner, message);
  } else if (const auto* report = message.as<pfcp::SessionReportRequest>()) {
    on_report(step, core, *arrival, *report);
  } else if (message.as<pfcp::NodeReportRequest>() != nullptr) {
    on_node_report(step, core, *arrival);
  } else if (!deliver_to_association(step, core, link, message) &&
             message.as<pfcp::HeartbeatRequest>() == nullptr) {
    step.unclaimed({.link = link}, message, bytes);
  }
}

// A bundle has been routed by its first message, and the others may be for other shards.
void on_bytes(fsm::Step& step, Core& core, const fsm::BytesReceived& input) {
  const fsm::Shard& shard = core.config.shard;
  fsm::detail::for_each_message(step, input.bytes, [&](Bytes message) {
    if (message.data() != input.bytes.data()) {
      const fsm::BytesReceived alone = {.link = input.link, .bytes = message};
      const fsm::Destination to = Router(shard).route(alone);
      if (!to.includes(shard.index)) return step.forward(*to.shard, alone);
    }
    on_message(step, core, input.link, message);
    run_signals(step, core);
  });
}

void on_call(fsm::Step& step, Core& core, const fsm::CallReceived& call) {
  const Caller caller = {.peer = call.peer, .token = call.token};
  if (const auto* update = call.request.as<services::UpdateSmContexts>()) {
    on_update_call(step, core, caller, *update);
  } else if (const auto* create = call.request.as<services::CreateSmContext>()) {
    on_create(step, core, caller, *create);
  } else if (const auto* release = call.request.as<services::ReleaseSmContext>()) {
    on_release_call(step, core, caller, *release);
  } else if (const auto* notice = call.request.as<services::N1N2TransferFailed>()) {
    on_transfer_failed(step, core, caller, *notice);
  } else if (const auto* arrival = call.request.as<services::CreateSmContextFromEps>()) {
    on_create_from_eps(step, core, caller, *arrival);
  } else if (const auto* retrieval = call.request.as<services::RetrieveSmContext>()) {
    on_retrieve(step, core, caller, *retrieval);
  } else if (!step.unclaimed({}, fsm::trigger(call))) {
    step.reply(call.peer, call.token, services::Problem{.status = 501});
  }
}

void on_tick(fsm::Step& step, Core& core) {
  core.pfcp.tick(step, [&](const fsm::detail::Abandoned& request) {
    end_request(step, core, request.link, request.owner, fsm::trigger(UpfSilent{}));
    run_signals(step, core);
  });
  tick_s5(step, core);
  fire_association_timers(step, core);
  fire_session_timers(step, core);
}

/// Each returns why it cannot be done, or null.
const char* obey(const SessionStep& scope, const BarActivation& command) {
  scope.five_gs().activation_barred = command.barred;
  if (scope.five_gs().in_store) commit(scope);
  return nullptr;
}

const char* obey(const SessionStep& scope, const SetHostData& command) {
  if (command.host_data.size() > max_host_data_octets)
    return "the data is longer than 4,096 octets";
  scope.core.pool.assign(scope.session.host_data, command.host_data);
  if (scope.five_gs().in_store) commit(scope);
  return nullptr;
}

const char* obey(const SessionStep& scope, const ModifySession& command) {
  if (!is_accepted(scope.session)) return "the session is not established";
  return tell(scope, Part::modification, command) ? nullptr : "another modification is under way";
}

const char* obey(const SessionStep& scope, const ReleaseSession& command) {
  if (!is_accepted(scope.session)) return "the session is not established";
  want_release(scope, ReleaseReason::host_requested,
               ReleaseCommand{.rejection = {.cause = command.cause, .back_off = command.back_off},
                              .skip_if_idle = command.skip_if_idle});
  return nullptr;
}

/// One that is being handed over from EPS is still a PDN connection.
bool is_in_five_gs(const Core& core, const Session* session) {
  return session != nullptr && !(session->eps && core.pool.get(session->eps)->serving);
}

/// False if the input is not such a command.
template <class Command>
bool on_command(fsm::Step& step, Core& core, const fsm::Input& input) {
  const Command* command = input.as<Command>();
  if (command == nullptr) return false;
  Session* session = core.find(command->supi, command->pdu_session_id);
  const char* reason = is_in_five_gs(core, session) ? obey({step, core, *session}, *command)
                                                    : "there is no such session";
  if (reason != nullptr) step.refuse({.supi = command->supi}, input, reason);
  return true;
}

const Session* find_accepted(const Core& core, const Supi& supi, std::uint8_t pdu_session_id) {
  const Session* session = core.find(supi, pdu_session_id);
  return is_in_five_gs(core, session) && is_accepted(*session) ? session : nullptr;
}

Opt<SessionView> describe(const Core& core, const Session* session) {
  if (!is_in_five_gs(core, session) || !is_accepted(*session)) return {};
  const FiveGsPart& five_gs = *core.pool.get(session->five_gs);
  const UserPlane& plane = *core.user_planes.find(*session->user_plane);
  const Leg& leg = core.pool.get(plane.legs).front();
  const DataNetwork& network = core.config.data_networks[session->data_network];
  const UeAddress address = addresses_of(core.pool, *session);
  SessionView info = {.sm_context_ref = session->id,
                      .supi = session->supi,
                      .pdu_session_id = five_gs.pdu_session_id,
                      .dnn = network.dnn,
                      .s_nssai = five_gs.s_nssai,
                      .ipv4 = address.ipv4,
                      .serving_amf = five_gs.serving_amf,
                      .up_cnx_state = plane.state,
                      .upf = leg.link,
                      .cn_tunnel = leg.cn_tunnel,
                      .an_tunnel = plane.an_tunnel,
                      .type = session->type,
                      .ipv6_prefix = address.ipv6_prefix,
                      .emergency = network.emergency,
                      .up_seid = leg.up_seid.value_or(0),
                      .session_ambr = session->qos.session_ambr,
                      .busy = session->establishment != EstablishmentState::established ||
                              session->notification != NotificationState::idle ||
                              five_gs.modifying || is_moving(five_gs) || plane.requester};
  for (std::uint8_t qfi = 1; qfi <= max_qos_id; ++qfi) {
    if (std::ranges::count(core.pool.get(session->qos.flows), qfi, &QosFlow::qfi) != 0) {
      (void)info.qfis.push_back(qfi);
    }
  }
  return info;
}

Status load_association(Core& core, reflect::Ref record) {
  const Result<Association*> loaded = core.associations.load(record);
  if (!loaded) return loaded.error();
  schedule(core, **loaded);
  return {};
}

template <class Context>
Status load_into(fsm::Contexts<Context>& contexts, reflect::Ref record) {
  const Result<Context*> loaded = contexts.load(record);
  return loaded ? Status() : loaded.error();
}

}  // namespace

Core& core_of(const fsm::Machine& smf) { return *static_cast<const Smf&>(smf).core_; }

Status load_session(Core& core, reflect::Ref record) {
  const Result<Session*> loaded = core.sessions.load(record);
  if (!loaded) return loaded.error();
  const Session& session = **loaded;
  const std::span<const UeAddress> addresses = core.pool.get(session.addresses);
  const auto is_free = [&](const UeAddress& address) { return core.addresses.is_free(address); };
  if (session.data_network >= core.config.data_networks.size() ||
      (session.user_plane && core.user_planes.find(*session.user_plane) == nullptr) ||
      !std::ranges::all_of(addresses, is_free)) {
    core.sessions.erase(session.id);
    return Error(ErrorCode::invalid_argument,
                 "this SMF lacks the session's data network, address or user plane");
  }
  for (const UeAddress& address : addresses) core.addresses.take(address);
  if (session.five_gs && holds_its_id(core.pool, session)) {
    core.by_pdu_session.set(key_of(session.supi, core.pool.get(session.five_gs)->pdu_session_id),
                            session.id);
  }
  if (session.eps) index_eps(core, session);
  schedule(core, session);
  return {};
}

}  // namespace detail

Smf::Smf(const Config& config, const fsm::Host& host)
    : Machine(host), core_(std::make_unique<detail::Core>(config)) {
  assert(check(config));
}

Smf::~Smf() = default;

void Smf::run(fsm::Step& step, const fsm::Input& input) {
  detail::Core& core = *core_;
  if (!core.config.gtp.peers.empty() && detail::on_s5_input(step, core, input))
    return detail::run_signals(step, core);
  if (const auto* bytes = input.as<fsm::BytesReceived>()) {
    detail::on_bytes(step, core, *bytes);
  } else if (const auto* call = input.as<fsm::CallReceived>()) {
    detail::on_call(step, core, *call);
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    detail::on_reply(step, core, *reply);
  } else if (input.as<fsm::Tick>() != nullptr) {
    detail::on_tick(step, core);
  } else if (const auto* up = input.as<fsm::LinkUp>()) {
    detail::deliver_to_association(step, core, up->link, input);
  } else if (const auto* down = input.as<fsm::LinkDown>()) {
    detail::deliver_to_association(step, core, down->link, input);
  } else if (const auto* news = input.as<UpfNews>();
             news != nullptr && !fsm::is_first(core.config.shard)) {
    detail::on_news(step, core, *news);
  } else if (const auto* heard = input.as<UpfNewsHeard>()) {
    detail::deliver_to_association(step, core, heard->link, input);
  } else if (const auto* wanted = input.as<UpfWanted>()) {
    detail::want_association(step, core, *wanted);
  } else if (!detail::on_command<BarActivation>(step, core, input) &&
             !detail::on_command<SetHostData>(step, core, input) &&
             !detail::on_command<ModifySession>(step, core, input) &&
             !detail::on_command<ReleaseSession>(step, core, input) &&
             !(core.config.commits && detail::on_store_command(step, core, input))) {
    step.unclaimed({}, input);
  }
  detail::run_signals(step, core);
}

Opt<SessionView> Smf::session(const Supi& supi, std::uint8_t pdu_session_id) const {
  return detail::describe(*core_, core_->find(supi, pdu_session_id));
}

std::vector<SessionView> Smf::sessions() const {
  std::vector<SessionView> infos;
  core_->by_pdu_session.for_each([&](std::uint64_t /*key*/, services::SmContextRef id) {
    if (const auto info = detail::describe(*core_, core_->sessions.find(id)))
      infos.push_back(*info);
  });
  std::ranges::sort(
      infos, {}, [](const SessionView& info) { return std::pair(info.supi, info.pdu_session_id); });
  return infos;
}

Qos Smf::qos(const Supi& supi, std::uint8_t pdu_session_id, Arena& arena) const {
  const detail::Session* session = detail::find_accepted(*core_, supi, pdu_session_id);
  return session != nullptr ? detail::load(core_->pool, session->qos, arena) : Qos{};
}

std::vector<std::uint8_t> Smf::host_data(const Supi& supi, std::uint8_t pdu_session_id) const {
  const detail::Session* session = detail::find_accepted(*core_, supi, pdu_session_id);
  if (session == nullptr) return {};
  const ByteSpan data = core_->pool.get(session->host_data);
  return {data.begin(), data.end()};
}

std::vector<PdnView> Smf::connections(const Supi& supi) const {
  return detail::describe_connections(*core_, supi);
}

std::vector<PdnView> Smf::connections() const { return detail::describe_connections(*core_, {}); }

bool Smf::is_associated(fsm::LinkId upf) const { return detail::is_associated(*core_, upf); }

Counts Smf::counts() const {
  return {.sessions = core_->sessions.size(),
          .user_planes = core_->user_planes.size(),
          .addresses = core_->addresses.addresses_in_use(),
          .open_calls = core_->update_calls.size(),
          .transactions = core_->pfcp.open_count() + core_->gtp.open_count(),
          .prefixes = core_->addresses.prefixes_in_use()};
}

Opt<fsm::Time> Smf::next_deadline() const {
  const Opt<fsm::Time> deadline =
      fsm::earlier(fsm::earlier(core_->pfcp.next_deadline(), core_->sessions.next_deadline()),
                   core_->associations.next_deadline());
  return with_features(core_->config.gtp.peers.empty()
                           ? deadline
                           : fsm::earlier(deadline, core_->gtp.next_deadline()));
}

void Smf::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(core_->node));
  core_->associations.save(visit);
  core_->user_planes.save(visit);
  core_->update_calls.save(visit);
  core_->sessions.save(visit);
  core_->pfcp.save(visit);
  core_->gtp.save(visit);
  save_features(visit);
}

Status Smf::load(reflect::Ref record) {
  if (const std::optional<Status> loaded = load_into_feature(record)) return *loaded;
  detail::Core& core = *core_;
  if (&record.type() == &reflect::type_of<detail::Node>()) {
    core.node = *static_cast<const detail::Node*>(record.address());
    return {};
  }
  if (core.associations.holds(record)) return detail::load_association(core, record);
  if (core.user_planes.holds(record)) return detail::load_into(core.user_planes, record);
  if (core.update_calls.holds(record)) return detail::load_into(core.update_calls, record);
  if (core.sessions.holds(record)) return detail::load_session(core, record);
  return core.gtp.holds(record) ? core.gtp.load(record) : core.pfcp.load(record);
}

std::span<const fsm::Procedure* const> Smf::procedures() const {
  return with_features(detail::all_procedures);
}

}  // namespace n1n2::smf
