// Takes each input to its procedure, answers queries, and saves and loads the contexts.
#include <cassert>

#include "core.h"
#include "n4.h"

namespace n1n2::smf {
namespace detail {
namespace {

constexpr const fsm::Procedure* all_procedures[] = {&association_procedure,
                                                    &establishment_procedure, &update_procedure,
                                                    &notification_procedure, &release_procedure};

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
  if (owner == node_owner) {
    deliver_to_association(step, core, link, trigger);
  } else {
    end_exchange(step, core, owner, trigger);
    if (denies_association<pfcp::SessionEstablishmentResponse>(trigger) ||
        denies_association<pfcp::SessionModificationResponse>(trigger)) {
      deliver_to_association(step, core, link, fsm::trigger(AssociationLost{}));
    }
  }
}

void on_bytes(fsm::Step& step, Core& core, const fsm::BytesReceived& input) {
  const fsm::detail::PfcpArrival arrival = core.pfcp.receive(step, input.link, input.bytes);
  if (!arrival) return;
  const AnyValue message = arrival.received.message;
  if (arrival.owner) {
    end_request(step, core, input.link, *arrival.owner, message);
  } else if (const auto* report = message.as<pfcp::SessionReportRequest>()) {
    on_report(step, core, input.link, arrival.received, *report);
  } else if (!deliver_to_association(step, core, input.link, message)) {
    step.unclaimed({.link = input.link}, message, input.bytes);
  }
}

void on_call(fsm::Step& step, Core& core, const fsm::CallReceived& call) {
  const Caller caller = {.peer = call.peer, .token = call.token};
  if (const auto* update = call.request.as<services::UpdateSmContexts>()) {
    on_update_call(step, core, caller, *update);
  } else if (const auto* create = call.request.as<services::CreateSmContext>()) {
    on_create(step, core, caller, *create);
  } else if (const auto* release = call.request.as<services::ReleaseSmContext>()) {
    on_release_call(step, core, caller, *release);
  } else {
    step.unclaimed({}, fsm::trigger(call));
  }
}

void on_tick(fsm::Step& step, Core& core) {
  core.pfcp.tick(step, [&](fsm::LinkId link, fsm::detail::Owner owner) {
    end_request(step, core, link, owner, fsm::trigger(UpfSilent{}));
    run_signals(step, core);
  });
  fire_call_timers(step, core);
}

void on_bar(fsm::Step& step, Core& core, const BarActivation& command) {
  const Session* session = core.find(command.supi, command.pdu_session_id);
  if (session == nullptr) return step.discard({.supi = command.supi}, "there is no session to bar");
  core.pool.get(session->five_gs)->activation_barred = command.barred;
}

Opt<SessionInfo> describe(const Core& core, const Session* session) {
  if (session == nullptr || (session->establishment != EstablishmentState::delivering_accept &&
                             session->establishment != EstablishmentState::established)) {
    return {};
  }
  const FiveGsPart& five_gs = *core.pool.get(session->five_gs);
  const UserPlane& plane = *core.user_planes.find(*session->user_plane);
  const Leg& leg = core.pool.get(plane.legs).front();
  return SessionInfo{.sm_context_ref = session->id,
                     .supi = session->supi,
                     .pdu_session_id = five_gs.pdu_session_id,
                     .dnn = core.config.data_networks[session->data_network].dnn,
                     .s_nssai = five_gs.s_nssai,
                     .ipv4 = ipv4_of(core.pool, *session),
                     .serving_amf = five_gs.serving_amf,
                     .up_cnx_state = plane.state,
                     .upf = leg.link,
                     .cn_tunnel = leg.cn_tunnel,
                     .an_tunnel = plane.an_tunnel};
}

/// Takes all of a loaded session's addresses, or none.
bool take_addresses(Core& core, const Session& session) {
  const std::span<const UeAddress> addresses = core.pool.get(session.addresses);
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    if (!addresses[i].ipv4 || core.addresses.take(session.data_network, *addresses[i].ipv4))
      continue;
    for (const UeAddress& taken : addresses.first(i)) {
      if (taken.ipv4) core.addresses.give_back(session.data_network, *taken.ipv4);
    }
    return false;
  }
  return true;
}

Status load_session(Core& core, reflect::Ref record) {
  const Result<Session*> loaded = core.sessions.load(record);
  if (!loaded) return loaded.error();
  const Session& session = **loaded;
  if (session.data_network >= core.config.data_networks.size() ||
      (session.user_plane && core.user_planes.find(*session.user_plane) == nullptr) ||
      !take_addresses(core, session)) {
    core.sessions.erase(session.id);
    return Error(ErrorCode::invalid_argument,
                 "this SMF lacks the session's data network, address or user plane");
  }
  if (session.five_gs && session.release == ReleaseState::idle) {
    core.by_pdu_session[{session.supi, core.pool.get(session.five_gs)->pdu_session_id}] =
        session.id;
  }
  schedule(core, session);
  return {};
}

template <class Context>
Status load_into(fsm::Contexts<Context>& contexts, reflect::Ref record) {
  const Result<Context*> loaded = contexts.load(record);
  return loaded ? Status() : loaded.error();
}

}  // namespace
}  // namespace detail

Smf::Smf(const Config& config, const fsm::Host& host)
    : Machine(host), core_(std::make_unique<detail::Core>(config)) {
  assert(check(config));
}

Smf::~Smf() = default;

void Smf::run(fsm::Step& step, const fsm::Input& input) {
  detail::Core& core = *core_;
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
  } else if (const auto* bar = input.as<BarActivation>()) {
    detail::on_bar(step, core, *bar);
  } else {
    step.unclaimed({}, input);
  }
  detail::run_signals(step, core);
}

Opt<SessionInfo> Smf::session(const Supi& supi, std::uint8_t pdu_session_id) const {
  return detail::describe(*core_, core_->find(supi, pdu_session_id));
}

std::vector<SessionInfo> Smf::sessions() const {
  std::vector<SessionInfo> infos;
  for (const auto& [key, id] : core_->by_pdu_session) {
    if (const auto info = detail::describe(*core_, core_->sessions.find(id)))
      infos.push_back(*info);
  }
  return infos;
}

bool Smf::is_associated(fsm::LinkId upf) const {
  const detail::Association* association = core_->associations.find(upf);
  return association != nullptr && association->state == detail::AssociationState::associated;
}

Counts Smf::counts() const {
  return {.sessions = core_->sessions.size(),
          .user_planes = core_->user_planes.size(),
          .addresses = core_->addresses.in_use(),
          .open_calls = core_->update_calls.size(),
          .transactions = core_->pfcp.open_count()};
}

Opt<fsm::Time> Smf::next_deadline() const {
  return fsm::earlier(core_->pfcp.next_deadline(), core_->sessions.next_deadline());
}

void Smf::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(core_->node));
  core_->associations.save(visit);
  core_->user_planes.save(visit);
  core_->update_calls.save(visit);
  core_->sessions.save(visit);
  core_->pfcp.save(visit);
}

Status Smf::load(reflect::Ref record) {
  detail::Core& core = *core_;
  if (&record.type() == &reflect::type_of<detail::Node>()) {
    core.node = *static_cast<const detail::Node*>(record.address());
    return {};
  }
  if (core.associations.holds(record)) return detail::load_into(core.associations, record);
  if (core.user_planes.holds(record)) return detail::load_into(core.user_planes, record);
  if (core.update_calls.holds(record)) return detail::load_into(core.update_calls, record);
  if (core.sessions.holds(record)) return detail::load_session(core, record);
  return core.pfcp.load(record);
}

std::span<const fsm::Procedure* const> Smf::procedures() const { return detail::all_procedures; }

}  // namespace n1n2::smf
