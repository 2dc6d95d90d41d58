// The machine's face: its state, its queries, and the way of each input to its context.
#include <cassert>

#include <n1n2/mme.h>

#include "procedures.h"

namespace n1n2::mme {
namespace detail {
namespace {

constexpr const fsm::Procedure* all_procedures[] = {&s1_setup,        &s1_reset,
                                                    &attach,          &identification,
                                                    &authentication,  &security_mode,
                                                    &location_update, &tracking_area_update,
                                                    &service_request, &detach,
                                                    &paging,          &reachability,
                                                    &context_setup,   &connection_release,
                                                    &pdn_connection,  &eps_bearer,
                                                    &s11_request,     &gateway_request,
                                                    &departure,       &arrival,
                                                    &restoration};

/// Serves one context that is due. False if there is none.
bool fire_timer(fsm::Step& step, Node& mme) {
  if (Enb* enb = mme.enbs.due(step.now)) {
    EnbStep s = {step, mme, *enb};
    enb->reset_guard.fire(step.now);
    fsm::dispatch(s1_reset, enb->reset, s, fsm::trigger(GuardExpired{}));
    s.finish();
  } else if (Ue* ue = mme.ues.due(step.now)) {
    serve(step, mme, *ue, [](UeStep& s) { s.fire_timers(); });
  } else if (RestorationRecord* record = mme.records.due(step.now)) {
    expire(step, mme, *record);
  } else {
    return false;
  }
  return true;
}

UeView describe(const Node& mme, const Ue& ue) {
  const Pool& pool = mme.pool;
  UeView view = {.attached = ue.attached && !(ue.leaving && pool.get(ue.leaving)->gone),
                 .connected = ue.serving != 0,
                 .reachable = ue.reachability != ReachabilityState::unreachable,
                 .imeisv = {ue.imeisv.begin(), ue.imeisv.end()},
                 .sgw = ue.tunnel.link,
                 .teid = ue.tunnel.teid,
                 .sgw_teid = ue.tunnel.sgw_teid,
                 .busy = is_busy(ue, pool)};
  if (!ue.imsi.empty()) view.imsi = ue.imsi;
  if (ue.m_tmsi) view.guti = mme.guti_with(*ue.m_tmsi);
  for (const Connection& each : pool.get(ue.connections)) {
    view.connections.push_back(
        {each.link, each.id, each.enb_ue_s1ap_id.value_or(0), each.id == ue.serving});
  }
  for (const Pdn& pdn : pool.get(ue.pdns)) {
    if (pdn.state != PdnState::active) continue;
    const Result<Dnn> apn = Dnn::from_labels(pool.get(pdn.apn));
    PdnView& entry = view.pdns.emplace_back(
        PdnView{pdn.ebi, apn ? *apn : Dnn(), pdn.address.ipv4, pdn.pgw.address});
    for (const Bearer& each : pool.get(ue.bearers)) {
      if (each.linked_ebi != pdn.ebi ||
          (each.state != BearerState::active && each.state != BearerState::modifying))
        continue;
      entry.bearers.insert(each.ebi);
      if (each.enb) view.active.insert(each.ebi);
    }
    view.bearers |= entry.bearers;
  }
  return view;
}

}  // namespace

void end_link(fsm::Step& step, Node& mme, fsm::LinkId link) {
  Enb* enb = mme.enbs.find(link);
  if (enb == nullptr) return;
  // Nothing is to be sent to it on account of what follows.
  enb->state = EnbState::connected;
  mme.unindex(*enb);
  EnbStep scope = {step, mme, *enb};
  lose_connections(scope);
  step.emit(EnbChanged{link, EnbChange::lost});
  mme.by_link.erase(link);
  mme.enbs.erase(link);
}

bool is_handled(const reflect::Type& trigger) {
  for (const fsm::Procedure* procedure : all_procedures) {
    if (std::ranges::count(procedure->rows, &trigger, &fsm::Row::trigger) != 0) return true;
  }
  return false;
}

}  // namespace detail

Mme::Mme(const Config& config, const fsm::Host& host)
    : Machine(host), node_(std::make_unique<detail::Node>(config)) {
  assert(check(config));
}

Mme::~Mme() = default;

void Mme::run(fsm::Step& step, const fsm::Input& input) {
  using namespace detail;
  Node& mme = *node_;
  const auto take = [&](const GtpArrival& arrival) { take_gtp(step, mme, arrival); };
  if (mme.gtp.handle(step, input, take)) return;
  if (const auto* received = input.as<fsm::BytesReceived>()) {
    Enb* enb = mme.enbs.find(received->link);
    if (enb == nullptr) return step.discard({.link = received->link}, "the link is not up");
    EnbStep scope = {step, mme, *enb};
    receive_s1ap(scope, *received);
    scope.finish();
  } else if (const auto* reply = input.as<fsm::ReplyReceived>()) {
    receive_reply(step, mme, *reply);
  } else if (const auto* call = input.as<fsm::CallReceived>()) {
    receive_call(step, mme, *call);
  } else if (input.as<fsm::Tick>() != nullptr) {
    mme.gtp.tick(step, take);
    std::size_t served = 0;
    while (served < fsm::max_contexts_per_tick && fire_timer(step, mme)) ++served;
  } else if (const auto* up = input.as<fsm::LinkUp>()) {
    end_link(step, mme, up->link);
    mme.enbs.create(up->link).streams = up->streams;
  } else if (const auto* down = input.as<fsm::LinkDown>()) {
    end_link(step, mme, down->link);
  } else if (!obey(step, mme, input)) {
    step.unclaimed({}, input);
  }
}

Opt<fsm::Time> Mme::next_deadline() const {
  return fsm::earlier(fsm::earlier(node_->ues.next_deadline(), node_->records.next_deadline()),
                      fsm::earlier(node_->enbs.next_deadline(), node_->gtp.next_deadline()));
}

void Mme::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(node_->state));
  node_->gtp.save(visit);
  node_->enbs.save(visit);
  node_->records.save(visit);
  node_->ues.save(visit);
}

Status Mme::load(reflect::Ref record) {
  using namespace detail;
  Node& mme = *node_;
  if (&record.type() == &reflect::type_of<NodeState>())
    return reflect::copy(record, reflect::mut(mme.state, nullptr));
  if (mme.gtp.holds(record)) return mme.gtp.load(record);
  if (mme.enbs.holds(record)) {
    const Result<Enb*> enb = mme.enbs.load(record);
    if (!enb) return enb.error();
    mme.index(**enb);
    if ((*enb)->reset_guard.running) mme.enbs.schedule(**enb, (*enb)->reset_guard.deadline);
  } else if (mme.records.holds(record)) {
    const Result<RestorationRecord*> kept = mme.records.load(record);
    if (!kept) return kept.error();
    if ((*kept)->m_tmsi) mme.records_by_m_tmsi.set(*(*kept)->m_tmsi, *kept);
    detail::schedule(mme, **kept);
  } else if (mme.ues.holds(record)) {
    const Result<Ue*> ue = mme.ues.load(record);
    if (!ue) return ue.error();
    mme.index(**ue);
    mme.ues.schedule(**ue, earliest_timer(**ue, mme.pool));
  } else {
    return Error(ErrorCode::invalid_argument, "this is no MME's record");
  }
  return {};
}

std::span<const fsm::Procedure* const> Mme::procedures() const { return detail::all_procedures; }

Opt<UeView> Mme::ue(const Supi& imsi) const {
  const detail::Ue* ue = node_->find_by_imsi(imsi);
  return ue != nullptr ? detail::describe(*node_, *ue) : Opt<UeView>();
}

std::vector<UeView> Mme::ues() const {
  std::vector<UeView> views;
  for (const detail::UeId id : node_->ues.ids())
    views.push_back(detail::describe(*node_, *node_->ues.find(id)));
  return views;
}

RestorationView Mme::restoration(const Supi& imsi) const {
  RestorationView view = {.reattached = node_->find_by_imsi(imsi) != nullptr};
  if (const detail::RestorationRecord* record = node_->records.find(fsm::key_of(imsi))) {
    view.reattached |= record->state == detail::RestorationState::reattached;
    view.paging = record->state == detail::RestorationState::searching;
    view.m_tmsi = record->m_tmsi;
  }
  return view;
}

std::uint8_t Mme::restart_counter() const { return node_->gtp.restart_counter(); }

Counts Mme::counts() const {
  return {.enbs = node_->enbs.size(),
          .ues = node_->ues.size(),
          .connections = node_->by_connection.size(),
          .restoration_records = node_->records.size(),
          .transactions = node_->gtp.open_count(),
          .pool_bytes = node_->pool.bytes_in_use()};
}

}  // namespace n1n2::mme
