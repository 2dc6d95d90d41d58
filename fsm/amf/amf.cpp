// The machine's face: its settings, its state, and the way of each input to its context.
#include <algorithm>

#include <n1n2/amf.h>

#include "procedures.h"

namespace n1n2::amf {
namespace detail {
namespace {

void fire_timers(fsm::Step& step, Node& amf) {
  for (std::size_t count = 0; count < fsm::max_contexts_per_tick; ++count) {
    Ue* ue = amf.ues.due(step.now);
    if (ue == nullptr) return;
    UeStep s(step, amf, *ue);
    s.fire_timers();
    s.finish();
  }
}

void end_link(fsm::Step& step, Node& amf, fsm::LinkId link) {
  Gnb* gnb = amf.gnbs.find(link);
  if (gnb == nullptr) return;
  GnbStep scope = {step, amf, *gnb};
  lose_connections(scope);
  amf.gnbs.erase(link);
}

void refuse(fsm::Step& step, const fsm::CallReceived& call, services::ProblemCause cause) {
  const bool unknown = cause == services::ProblemCause::context_not_found;
  const std::uint16_t status = unknown ? 404 : 409;
  step.reply(call.peer, call.token, services::Problem{.status = status, .cause = cause});
}

/// Runs `act` on the session that an SMF names, and answers the call with what it returns.
template <class Request, class Act>
void on_session(fsm::Step& step, Node& amf, const fsm::CallReceived& call, const Request& request,
                Act act) {
  Opt<services::ProblemCause> problem = services::ProblemCause::context_not_found;
  if (Ue* ue = amf.find_by_supi(request.supi)) {
    UeStep s(step, amf, *ue);
    Session* session = s.session(request.pdu_session_id);
    // The SMF's first word on a session may overtake the answer that has its reference.
    if (session != nullptr && session->smf == call.peer &&
        (session->sm_context_ref == 0 ? request.sm_context_ref != session->replaced_ref
                                      : request.sm_context_ref == session->sm_context_ref)) {
      problem = act(s, *session);
    }
    s.finish();
  }
  if (problem) return refuse(step, call, *problem);
  step.reply(call.peer, call.token, services::NoContent{});
}

/// Gives the old AMF's side of a context transfer a call from the new AMF.
bool on_departure(fsm::Step& step, Node& amf, Ue* ue, fsm::PeerId caller, AnyValue trigger) {
  if (ue == nullptr || std::ranges::count(amf.config.amfs, caller, &AmfPeer::peer) == 0)
    return false;
  UeStep s(step, amf, *ue);
  const bool taken = ue->registered && fsm::dispatch(departure, ue->departure, s, trigger);
  s.finish();
  return taken;
}

void receive_call(fsm::Step& step, Node& amf, const fsm::CallReceived& call) {
  if (const auto* transfer = call.request.as<services::N1N2MessageTransfer>()) {
    on_session(step, amf, call, *transfer,
               [&](UeStep& s, Session& session) { return relay_from_smf(s, session, *transfer); });
  } else if (const auto* released = call.request.as<services::SmContextReleased>()) {
    on_session(step, amf, call, *released, [](UeStep& s, Session& session) {
      if (session.sm_context_ref != 0) s.tell(session, Forgotten{});
      return Opt<services::ProblemCause>();
    });
  } else if (const auto* fetch = call.request.as<services::TransferUeContext>()) {
    const bool validated = fetch->reason == services::TransferReason::mobi_reg_ue_validated;
    const TransferRequested request = {call.peer, call.token, fetch->registration_request,
                                       validated, fetch->activates_wanted};
    Ue* ue = validated ? amf.find_by_supi(fetch->supi.value_or({})) : amf.find_by_guti(fetch->guti);
    if (!on_departure(step, amf, ue, call.peer, fsm::trigger(request))) {
      refuse(step, call, services::ProblemCause::context_not_found);
    }
  } else if (const auto* status = call.request.as<services::UpdateRegistrationStatus>()) {
    Ue* ue = status->supi ? amf.find_by_supi(*status->supi) : amf.find_by_guti(status->guti);
    on_departure(step, amf, ue, call.peer, fsm::trigger(*status));
    step.reply(call.peer, call.token, services::NoContent{});
  } else {
    step.unclaimed({}, call.request);
  }
}

UeView view_of(const Node& amf, const Ue& ue) {
  UeView view = {.registered = ue.registered, .busy = is_busy(ue, amf.pool)};
  if (!ue.supi.empty()) view.supi = ue.supi;
  if (ue.tmsi) view.guti = Guti{amf.config.guami, *ue.tmsi};
  for (const Session& session : amf.pool.get(ue.sessions)) {
    if (session.state == SessionState::established) view.sessions.insert(session.id);
    if (session.plane == PlaneState::active) view.active.insert(session.id);
  }
  for (const Connection& each : amf.pool.get(ue.connections)) {
    view.connections.push_back({each.link, each.id, each.ran_ue_ngap_id, each.id == ue.serving});
  }
  return view;
}

}  // namespace
}  // namespace detail

Status check(const Config& config) {
  const auto wrong = [](const char* setting, const char* reason) -> Status {
    return Error(ErrorCode::invalid_argument, reason).inside(setting);
  };
  if (!config.guami.plmn.is_valid() || config.guami.amf_set_id > 0x3ff ||
      config.guami.amf_pointer > 0x3f) {
    return wrong("guami", "it needs a PLMN, a set of 10 bits and a pointer of 6");
  }
  if (config.slices.empty()) return wrong("slices", "an AMF serves at least one slice");
  if (std::ranges::any_of(config.slices, [](const Snssai& it) { return it.sd > Snssai::no_sd; })) {
    return wrong("slices", "an SD has 24 bits");
  }
  if (std::ranges::count(config.integrity, security::IntegrityAlgorithm::nia0) != 0) {
    return wrong("integrity", "NIA0 is only for unauthenticated emergency service");
  }
  if (config.ausf == 0) return wrong("ausf", "it needs a peer number");
  if (config.udm == 0) return wrong("udm", "it needs a peer number");
  if (config.call_attempts == 0) return wrong("call_attempts", "a call is made at least once");
  for (const auto& [name, length] : {std::pair("t3512", config.t3512),
                                     {"t3550", config.t3550},
                                     {"t3560", config.t3560},
                                     {"t3570", config.t3570},
                                     {"gnb_guard", config.gnb_guard},
                                     {"call_guard", config.call_guard}}) {
    if (length <= fsm::Duration::zero()) return wrong(name, "a timer must run for some time");
  }
  if (!detail::periodic_timer(config))
    return wrong("t3512", "NAS has no unit that holds it exactly");
  return {};
}

Amf::Amf(const Config& config, const fsm::Host& host)
    : Machine(host), node_(std::make_unique<detail::Node>(config)) {}

Amf::~Amf() = default;

void Amf::run(fsm::Step& step, const fsm::Input& input) {
  detail::Node& amf = *node_;
  if (const auto* received = input.as<fsm::BytesReceived>()) {
    detail::Gnb* gnb = amf.gnbs.find(received->link);
    if (gnb == nullptr) return step.discard({.link = received->link}, "the link is not up");
    detail::GnbStep scope = {step, amf, *gnb};
    detail::receive_ngap(scope, *received);
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    detail::receive_reply(step, amf, *reply);
  } else if (const auto* call = input.as<fsm::CallReceived>()) {
    detail::receive_call(step, amf, *call);
  } else if (input.as<fsm::Tick>() != nullptr) {
    detail::fire_timers(step, amf);
  } else if (const auto* up = input.as<fsm::LinkUp>()) {
    detail::end_link(step, amf, up->link);
    amf.gnbs.create(up->link).streams = up->streams;
  } else if (const auto* down = input.as<fsm::LinkDown>()) {
    detail::end_link(step, amf, down->link);
  } else if (const auto* order = input.as<UseNasPlmnOrder>(); order && amf.gnbs.find(order->link)) {
    amf.gnbs.find(order->link)->plmn_in_nas_order = true;
  } else {
    step.unclaimed({}, input);
  }
}

Opt<fsm::Time> Amf::next_deadline() const { return node_->ues.next_deadline(); }

void Amf::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(node_->counters));
  node_->gnbs.save(visit);
  node_->ues.save(visit);
}

Status Amf::load(reflect::Ref record) {
  detail::Node& amf = *node_;
  if (&record.type() == &reflect::type_of<detail::Counters>()) {
    return reflect::copy(record, reflect::mut(amf.counters, nullptr));
  }
  if (amf.gnbs.holds(record)) {
    const auto gnb = amf.gnbs.load(record);
    return gnb ? Status() : gnb.error();
  }
  if (!amf.ues.holds(record)) return Error(ErrorCode::invalid_argument, "this is no AMF's record");
  const auto ue = amf.ues.load(record);
  if (!ue) return ue.error();
  amf.index(**ue);
  amf.ues.schedule((*ue)->id, detail::earliest_timer(**ue, amf.pool));
  return {};
}

std::span<const fsm::Procedure* const> Amf::procedures() const {
  using namespace detail;
  static constexpr const fsm::Procedure* all[] = {
      &ng_setup,           &registration,    &identification,     &authentication,
      &security_mode,      &service_request, &session_activation, &resource_setup,
      &connection_release, &session_relay,   &user_plane,         &arrival,
      &departure};
  return all;
}

Opt<UeView> Amf::find(const Supi& supi) const {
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

std::size_t Amf::ue_count() const { return node_->ues.size(); }

std::size_t Amf::connection_count() const { return node_->by_connection.size(); }

}  // namespace n1n2::amf
