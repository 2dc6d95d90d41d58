// The machine's face: its state, its queries, and the way of each input to its context.
#include <cassert>

#include <n1n2/amf.h>

#include "procedures.h"
#include "snapshot.h"

namespace n1n2::amf {
namespace detail {
namespace {

constexpr const fsm::Procedure* all_procedures[] = {&ng_setup,
                                                    &ng_reset,
                                                    &amf_configuration,
                                                    &connection_admission,
                                                    &registration,
                                                    &identification,
                                                    &authentication,
                                                    &security_mode,
                                                    &subscription,
                                                    &admission,
                                                    &guti_allocation,
                                                    &configuration_update,
                                                    &deregistration,
                                                    &reachability,
                                                    &paging,
                                                    &service_request,
                                                    &session_activation,
                                                    &resource_setup,
                                                    &connection_release,
                                                    &session_relay,
                                                    &user_plane,
                                                    &path_switch,
                                                    &handover,
                                                    &arrival,
                                                    &departure,
                                                    &supi_claim,
                                                    &hand_out,
                                                    &eps_entry,
                                                    &eps_exit};

/// Serves one context that is due. False if there is none.
bool fire_timer(fsm::Step& step, Node& amf) {
  const GuardExpired expired;
  if (Gnb* gnb = amf.gnbs.due(step.now)) {
    GnbStep s = {step, amf, *gnb};
    if (gnb->reset_guard.fire(step.now))
      fsm::dispatch(ng_reset, gnb->reset, s, fsm::trigger(expired));
    if (gnb->update_guard.fire(step.now))
      fsm::dispatch(amf_configuration, gnb->amf_update, s, fsm::trigger(expired));
    if (gnb->crowding.fire(step.now)) review_crowding(s);
    s.finish();
  } else if (Applicant* applicant = amf.applicants.due(step.now)) {
    tell(step, amf, *applicant, fsm::trigger(expired));
  } else if (Ue* ue = amf.ues.due(step.now)) {
    UeStep s(step, amf, *ue);
    s.fire_timers();
    s.finish();
  } else {
    return false;
  }
  return true;
}

UeView view_of(const Node& amf, const Ue& ue) {
  UeView view = {.registered = ue.registered,
                 .emergency = ue.emergency,
                 .unauthenticated = ue.unauthenticated,
                 .reachable = ue.reachability != ReachabilityState::unreachable,
                 .imeisv = {ue.imeisv.begin(), ue.imeisv.end()},
                 .busy = is_busy(ue, amf.pool) || ue.hand_out != HandOutState::idle};
  if (!ue.supi.empty()) view.supi = ue.supi;
  if (const Eps* eps = amf.pool.get(ue.eps)) {
    view.registered &= !eps->crossing || !amf.pool.get(eps->crossing)->gone;
    view.ebis = ebis_in_use(ue, amf.pool);
  }
  if (ue.tmsi) view.guti = amf.guti_with(*ue.tmsi);
  (void)view.allowed_nssai.assign(amf.pool.get(ue.allowed_nssai));
  (void)view.area.assign(amf.pool.get(ue.area));
  const auto host_data = amf.pool.get(ue.host_data);
  view.host_data.assign(host_data.begin(), host_data.end());
  for (const Session& session : amf.pool.get(ue.sessions)) {
    if (session.state == SessionState::established) view.sessions.insert(session.id);
    if (session.plane == PlaneState::active) view.active.insert(session.id);
  }
  for (const Connection& each : amf.pool.get(ue.connections)) {
    view.connections.push_back(
        {each.link, each.id, each.ran_ue_ngap_id.value_or(0), each.id == ue.serving});
  }
  return view;
}

/// Copies a record into its table, and calls `enter` to index and schedule it.
template <class Context, class Enter>
Status load_into(fsm::Contexts<Context>& contexts, reflect::Ref record, Enter enter) {
  const Result<Context*> loaded = contexts.load(record);
  if (!loaded) return loaded.error();
  enter(**loaded);
  return {};
}

}  // namespace

void end_link(fsm::Step& step, Node& amf, fsm::LinkId link) {
  Gnb* gnb = amf.gnbs.find(link);
  if (gnb == nullptr) return;
  GnbStep scope = {step, amf, *gnb};
  // Nothing is to be sent to it on account of what follows.
  gnb->state = GnbState::connected;
  amf.unindex(*gnb);
  lose_connections(scope);
  report(scope, GnbChange::lost);
  amf.by_link.erase(link);
  amf.gnbs.erase(link);
}

Node& node_of(const fsm::Machine& amf) { return *static_cast<const Amf&>(amf).node_; }

bool is_handled(const reflect::Type& trigger) {
  return std::ranges::any_of(all_procedures, [&](const fsm::Procedure* procedure) {
    return std::ranges::count(procedure->rows, &trigger, &fsm::Row::trigger) != 0;
  });
}

}  // namespace detail

Amf::Amf(const Config& config, const fsm::Host& host)
    : Machine(host), node_(std::make_unique<detail::Node>(config)) {
  assert(check(config));
}

Amf::~Amf() = default;

void Amf::run(fsm::Step& step, const fsm::Input& input) {
  using namespace detail;
  Node& amf = *node_;
  if (const auto* received = input.as<fsm::BytesReceived>()) {
    Gnb* gnb = amf.gnbs.find(received->link);
    if (gnb == nullptr) {
      if (!receive_n26(step, amf, input))
        step.discard({.link = received->link}, "the link is not up");
      return;
    }
    GnbStep scope = {step, amf, *gnb};
    receive_ngap(scope, *received);
    scope.finish();
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    receive_reply(step, amf, *reply);
  } else if (input.as<fsm::Tick>() != nullptr) {
    if (amf.has_n26()) receive_n26(step, amf, input);
    std::size_t served = 0;
    while (served < fsm::max_contexts_per_tick && fire_timer(step, amf)) ++served;
  } else if (const auto* up = input.as<fsm::LinkUp>()) {
    if (receive_n26(step, amf, input)) return;
    end_link(step, amf, up->link);
    amf.gnbs.create(up->link).streams = up->streams;
  } else if (const auto* down = input.as<fsm::LinkDown>()) {
    if (!receive_n26(step, amf, input)) end_link(step, amf, down->link);
  } else if (amf.is_sharded() &&
             (receive_from_shard(step, amf, input) || passes_on(step, amf, input))) {
    return;
  } else if (const auto* call = input.as<fsm::CallReceived>()) {
    receive_call(step, amf, *call);
  } else if (!obey(step, amf, input) && fsm::is_first(amf.config.shard)) {
    step.unclaimed({}, input);
  }
}

Opt<fsm::Time> Amf::next_deadline() const {
  const Opt<fsm::Time> own =
      fsm::earlier(node_->ues.next_deadline(),
                   fsm::earlier(node_->gnbs.next_deadline(), node_->applicants.next_deadline()));
  return with_features(node_->has_n26() ? fsm::earlier(own, node_->gtp.next_deadline()) : own);
}

void Amf::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(node_->state));
  node_->gnbs.save(visit);
  node_->applicants.save(visit);
  node_->claims.save(visit);
  node_->gtp.save(visit);
  node_->ues.save(visit);
  save_features(visit);
}

Status Amf::load(reflect::Ref record) {
  if (const std::optional<Status> loaded = load_into_feature(record)) return *loaded;
  using namespace detail;
  Node& amf = *node_;
  if (&record.type() == &reflect::type_of<NodeState>()) {
    return reflect::copy(record, reflect::mut(amf.state, nullptr));
  }
  if (amf.gnbs.holds(record)) {
    return load_into(amf.gnbs, record, [&](const Gnb& gnb) {
      amf.index(gnb);
      amf.gnbs.schedule(gnb, earliest_timer(gnb));
    });
  }
  if (amf.applicants.holds(record)) {
    return load_into(amf.applicants, record, [&](const Applicant& applicant) {
      amf.applicants.schedule(applicant, applicant.guard.deadline);
    });
  }
  if (amf.claims.holds(record)) return load_into(amf.claims, record, [](const Claim& /*claim*/) {});
  if (amf.gtp.holds(record)) return amf.gtp.load(record);
  if (!amf.ues.holds(record)) return Error(ErrorCode::invalid_argument, "this is no AMF's record");
  return load_into(amf.ues, record, [&](Ue& ue) {
    amf.index(ue);
    amf.ues.schedule(ue, earliest_timer(ue, amf.pool));
  });
}

std::span<const fsm::Procedure* const> Amf::procedures() const {
  return with_features(detail::all_procedures);
}

Opt<UeView> Amf::ue(const Supi& supi) const {
  const detail::Ue* ue = node_->find_by_supi(supi);
  return ue != nullptr ? detail::view_of(*node_, *ue) : Opt<UeView>();
}

std::vector<UeView> Amf::ues() const {
  std::vector<UeView> views;
  for (const detail::UeId id : node_->ues.ids()) {
    views.push_back(detail::view_of(*node_, *node_->ues.find(id)));
  }
  return views;
}

Counts Amf::counts() const {
  return {.gnbs = node_->gnbs.size(),
          .ues = node_->ues.size(),
          .connections = node_->by_connection.size(),
          .undecided_connections = node_->applicants.size(),
          .tmsis = node_->by_tmsi.size(),
          .claims = node_->claims.size(),
          .pool_bytes = node_->pool.bytes_in_use(),
          .unproven_ues = node_->unproven_ues()};
}

}  // namespace n1n2::amf
