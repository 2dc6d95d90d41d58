// The gateways' requests to create, update and delete bearers (TS 29.274 §7.2.3, §7.2.15,
// §7.2.9.2).
//
// A UE's requests run in the order of their arrival. Each waits until the UE and the PDN connection
// are ready for it, so one may overtake the Create Session Response that it follows.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum OrderState;
using gtpv2::InterfaceType;

OrderState create(UeStep& s, const gtpv2::CreateBearerRequest& request);
OrderState update(UeStep& s, const gtpv2::UpdateBearerRequest& request);
OrderState erase(UeStep& s, const gtpv2::DeleteBearerRequest& request);
OrderState take_outcome(UeStep& s, const BearerSettled& news);

constexpr fsm::Row rows[] = {
    fsm::row<create>({idle}, {creating, idle}),
    fsm::row<update>({idle}, {updating, idle}),
    fsm::row<erase>({idle}, {deleting, idle}),
    fsm::row<take_outcome>({creating, updating, deleting}, {creating, updating, deleting, idle}),
};

/// Of one request. No UE has as many bearers.
constexpr std::size_t max_bearer_contexts = 16;

std::span<Outcome> outcomes(const UeStep& s) { return s.pool.get(s.ue.outcomes); }
const Order& first_order(const UeStep& s) { return s.pool.get(s.ue.orders).front(); }

Outcome* open_outcome(const UeStep& s, std::uint8_t ebi) {
  for (Outcome& each : outcomes(s)) {
    if (each.ebi == ebi && !each.cause) return &each;
  }
  return nullptr;
}

gtpv2::Cause overall_cause(const UeStep& s) {
  const auto accepted = static_cast<std::size_t>(std::ranges::count_if(
      outcomes(s), [](const Outcome& it) { return it.cause == CauseValue::request_accepted; }));
  if (s.ue.outcomes.empty()) return {CauseValue::conditional_ie_missing};
  if (accepted == s.ue.outcomes.size) return {CauseValue::request_accepted};
  return {accepted != 0 ? CauseValue::request_accepted_partially : *outcomes(s).front().cause};
}

template <class Item>
Item result_of(const UeStep& s, const Outcome& outcome) {
  Item item = {.eps_bearer_id = outcome.ebi, .cause = {*outcome.cause}};
  put_options(item, view_of(s, outcome.options));
  return item;
}

template <class Response>
void respond(UeStep& s, Response& response) {
  response.teid = s.ue.tunnel.sgw_teid;
  response.cause = overall_cause(s);
  s.mme.gtp.respond(s.step, first_order(s).requester, response, s.imsi());
}

/// The S-GW knows each new bearer by its own F-TEID, since the request has no EBI.
void respond_to(UeStep& s, const gtpv2::CreateBearerRequest& request) {
  gtpv2::CreateBearerResponse response;
  for (std::size_t i = 0; i < std::min(request.bearer_contexts.size(), outcomes(s).size()); ++i) {
    Outcome& outcome = outcomes(s)[i];
    Bearer* bearer =
        outcome.cause == CauseValue::request_accepted ? s.bearer(outcome.ebi) : nullptr;
    if (bearer == nullptr && outcome.cause == CauseValue::request_accepted)
      outcome.cause = CauseValue::context_not_found;
    // The S-GW has freed its tunnel.
    if (bearer != nullptr && !first_order(s).patience.running) {
      release_e_rabs(s, {bearer->ebi});
      s.tell(*std::exchange(bearer, nullptr), Remove{});
      outcome.cause = CauseValue::ue_not_responding;
    }
    auto item = result_of<gtpv2::CreateBearerResult>(s, outcome);
    item.s1_u_sgw_f_teid = request.bearer_contexts[i].s1_u_sgw_f_teid;
    if (bearer != nullptr && bearer->enb) {
      item.s1_u_enodeb_f_teid = f_teid(InterfaceType::s1_u_enodeb, *bearer->enb);
      s.ue.tunnel.has_access = true;
    }
    response.bearer_contexts.append(s.step.arena, item);
  }
  respond(s, response);
}

/// The P-GW keeps its APN-AMBR unless the UE has taken the new one, so we do too.
void respond_to(UeStep& s, const gtpv2::UpdateBearerRequest& request) {
  for (std::size_t i = 0; i < std::min(request.bearer_contexts.size(), outcomes(s).size()); ++i) {
    Bearer* bearer = s.bearer(outcomes(s)[i].ebi);
    const auto& tft = request.bearer_contexts[i].tft;
    if (bearer != nullptr && tft && outcomes(s)[i].cause == CauseValue::request_accepted)
      apply_tft(s, *bearer, tft->bytes());
  }
  gtpv2::UpdateBearerResponse response;
  for (const Outcome& each : outcomes(s))
    response.bearer_contexts.append(s.step.arena, result_of<gtpv2::UpdateBearerResult>(s, each));
  respond(s, response);
  for (Pdn& pdn : s.pdns()) {
    if (pdn.old_ambr && !is_acceptance(response.cause)) pdn.ambr = *pdn.old_ambr;
    pdn.old_ambr.reset();
  }
  for (const Outcome& each : outcomes(s)) {
    // §6.4.3.4 of TS 24.301.
    if (each.cause == CauseValue::context_not_found) lose_bearer(s, each.ebi);
  }
}

void respond_to(UeStep& s, const gtpv2::DeleteBearerRequest& request) {
  gtpv2::DeleteBearerResponse response = {.linked_eps_bearer_ids = request.linked_eps_bearer_ids};
  if (request.linked_eps_bearer_ids.empty()) {
    for (const Outcome& each : outcomes(s))
      response.bearer_contexts.append(s.step.arena, result_of<gtpv2::DeleteBearerResult>(s, each));
  }
  respond(s, response);
}

template <class Work>
void with_first_order(UeStep& s, const Work& work) {
  const AnyValue request = reread<gtpv2::Pdu>(s, first_order(s).request);
  if (const auto* creation = request.as<gtpv2::CreateBearerRequest>()) return work(*creation);
  if (const auto* change = request.as<gtpv2::UpdateBearerRequest>()) return work(*change);
  const auto* deletion = request.as<gtpv2::DeleteBearerRequest>();
  work(deletion != nullptr ? *deletion : gtpv2::DeleteBearerRequest{});
}

/// Responds once every bearer's part is over.
OrderState settle(UeStep& s, OrderState running) {
  if (std::ranges::any_of(outcomes(s), [](const Outcome& it) { return !it.cause; })) return running;
  with_first_order(s, [&](const auto& request) { respond_to(s, request); });
  for (Outcome& each : outcomes(s)) reflect::release(each, s.pool);
  s.pool.free(s.ue.outcomes);
  reflect::release(s.pool.get(s.ue.orders).front(), s.pool);
  s.pool.erase(s.ue.orders, 0);
  return idle;
}

void add_outcome(UeStep& s, std::uint8_t ebi, Opt<CauseValue> cause = {}) {
  s.pool.push_back(s.ue.outcomes, {ebi, cause});
}

bool is_active(const Pdn* pdn) { return pdn != nullptr && pdn->state == PdnState::active; }

void create_one(UeStep& s, const gtpv2::CreateBearerRequest& request,
                const gtpv2::CreateBearerContext& context) {
  if (!is_active(s.pdn(request.linked_eps_bearer_id)))
    return add_outcome(s, 0, CauseValue::context_not_found);
  if (!context.s1_u_sgw_f_teid) return add_outcome(s, 0, CauseValue::conditional_ie_missing);
  Bearer* bearer = add_bearer(s, request.linked_eps_bearer_id);
  if (bearer == nullptr) return add_outcome(s, 0, CauseValue::no_resources_available);
  bearer->qos = context.bearer_qos;
  apply_tft(s, *bearer, context.tft.bytes());
  bearer->sgw = tunnel_in(*context.s1_u_sgw_f_teid);
  if (context.s5_s8_u_pgw_f_teid) bearer->pgw = tunnel_in(*context.s5_s8_u_pgw_f_teid);
  const auto qos = nas_qos(context.bearer_qos);
  nas::ActivateDedicatedEpsBearerContextRequest message = {
      .eps_bearer_id = bearer->ebi,
      .pti = request.pti.value_or(0),
      .linked_eps_bearer_id = request.linked_eps_bearer_id,
      .eps_qos = qos.value,
      .tft = context.tft,
      .extended_eps_qos = qos.extended};
  message.protocol_configuration_options = context.pco || context.epco ? context.pco : request.pco;
  message.extended_protocol_configuration_options = context.epco;
  const Bytes nas = encode_nas(s, message);
  if (nas.empty()) {
    s.tell(*bearer, Remove{});
    return add_outcome(s, 0, CauseValue::mandatory_ie_incorrect);
  }
  add_outcome(s, bearer->ebi);
  s.tell(*bearer, Activate{nas});
}

OrderState create(UeStep& s, const gtpv2::CreateBearerRequest& request) {
  for (const auto& context : request.bearer_contexts) create_one(s, request, context);
  return settle(s, creating);
}

void update_one(UeStep& s, const gtpv2::UpdateBearerRequest& request,
                const gtpv2::UpdateBearerContext& context) {
  Bearer* bearer = s.bearer(context.eps_bearer_id);
  Pdn* pdn = bearer != nullptr ? s.pdn(bearer->linked_ebi) : nullptr;
  if (!is_active(pdn) || bearer->state == BearerState::lost)
    return add_outcome(s, context.eps_bearer_id, CauseValue::context_not_found);
  nas::ModifyEpsBearerContextRequest message = {
      .eps_bearer_id = bearer->ebi, .pti = request.pti.value_or(0), .tft = context.tft};
  message.protocol_configuration_options = context.pco || context.epco ? context.pco : request.pco;
  message.extended_protocol_configuration_options = context.epco;
  if (context.bearer_qos) {
    const auto qos = nas_qos(*context.bearer_qos);
    message.new_eps_qos = qos.value;
    message.extended_eps_qos = qos.extended;
  }
  const bool new_ambr = pdn->ambr != request.apn_ambr;
  if (new_ambr) {
    const auto ambr = nas_ambr(request.apn_ambr);
    message.apn_ambr = ambr.value;
    message.extended_apn_ambr = ambr.extended;
  }
  const Bytes nas = encode_nas(s, message);
  if (nas.empty() || bearer->state != BearerState::active)
    return add_outcome(s, bearer->ebi, CauseValue::mandatory_ie_incorrect);
  if (new_ambr) pdn->old_ambr = std::exchange(pdn->ambr, request.apn_ambr);
  add_outcome(s, bearer->ebi);
  const bool new_qos = context.bearer_qos && *context.bearer_qos != bearer->qos;
  s.tell(*bearer, Modify{nas, context.bearer_qos, /*changes_radio=*/new_qos || new_ambr});
}

OrderState update(UeStep& s, const gtpv2::UpdateBearerRequest& request) {
  for (const auto& context : request.bearer_contexts) update_one(s, request, context);
  return settle(s, updating);
}

bool asks_for_reactivation(const gtpv2::DeleteBearerRequest& request) {
  return request.cause && request.cause->value == CauseValue::reactivation_requested;
}

/// Empty for a UE that is not told: an idle one learns from the bearers that it next gets.
Bytes deactivation(UeStep& s, const gtpv2::DeleteBearerRequest& request, std::uint8_t ebi) {
  if (!is_settled(s) || !s.has_ran_context()) return {};
  nas::DeactivateEpsBearerContextRequest message = {
      .eps_bearer_id = ebi,
      .pti = request.pti.value_or(0),
      .cause = asks_for_reactivation(request) ? nas::EsmCause::reactivation_requested
                                              : nas::EsmCause::regular_deactivation};
  put_options(message, options_in(request));
  return encode_nas(s, message);
}

void erase_pdn(UeStep& s, const gtpv2::DeleteBearerRequest& request, std::uint8_t ebi) {
  Pdn* pdn = s.pdn(ebi);
  if (pdn == nullptr) return add_outcome(s, ebi, CauseValue::context_not_found);
  // Our own Delete Session Request has crossed it.
  if (!is_active(pdn)) return add_outcome(s, ebi, CauseValue::request_accepted);
  const bool last = is_last_pdn(s, *pdn);
  s.tell(*pdn, Withdrawn{last ? Bytes() : deactivation(s, request, ebi)});
  add_outcome(s, ebi, s.pdn(ebi) == nullptr ? CauseValue::request_accepted : Opt<CauseValue>());
  if (is_settled(s) && live_pdn_count(s) == 0) {
    s.step.raise(
        DetachWanted{{DetachReason::last_pdn_connection_lost, asks_for_reactivation(request)}});
  }
}

void erase_bearer(UeStep& s, const gtpv2::DeleteBearerRequest& request, std::uint8_t ebi) {
  Bearer* bearer = s.bearer(ebi);
  if (bearer == nullptr || bearer->ebi == bearer->linked_ebi)
    return add_outcome(s, ebi, CauseValue::context_not_found);
  const Bytes nas = bearer->state == BearerState::active ? deactivation(s, request, ebi) : Bytes();
  if (bearer->enb || !nas.empty()) release_e_rabs(s, {ebi}, nas);
  if (nas.empty()) {
    s.tell(*bearer, Remove{});
    return add_outcome(s, ebi, CauseValue::request_accepted);
  }
  add_outcome(s, ebi);
  s.tell(*bearer, Deactivate{nas});
}

OrderState erase(UeStep& s, const gtpv2::DeleteBearerRequest& request) {
  for (const std::uint8_t ebi : request.linked_eps_bearer_ids) erase_pdn(s, request, ebi);
  if (request.linked_eps_bearer_ids.empty()) {
    for (const std::uint8_t ebi : request.eps_bearer_ids) erase_bearer(s, request, ebi);
  }
  return settle(s, deleting);
}

OrderState take_outcome(UeStep& s, const BearerSettled& news) {
  Outcome* outcome = open_outcome(s, news.ebi);
  if (outcome == nullptr) return s.ue.order;
  outcome->cause = news.cause;
  return settle(s, s.ue.order);
}

/// Whether a request can be served now, or else refused for what it names.
template <class Request>
bool is_ready(const UeStep& s, const Request& request) {
  const auto is_new = [](const Pdn& it) { return it.state < PdnState::active; };
  if (std::ranges::any_of(s.pdns(), is_new)) return false;
  if (s.active_bearers().empty()) return true;
  const RanContextState context =
      s.serving() != nullptr ? s.serving()->ran_context : RanContextState();
  // A response must not overtake the Modify Bearer Request that gives the S-GW its tunnels.
  if (context == RanContextState::established && is_settled(s)) return s.ue.s11 == S11State::idle;
  if constexpr (std::is_same_v<Request, gtpv2::DeleteBearerRequest>) {
    // Only a UE that is told so asks for its connection again (TS 24.301 §6.4.4.3).
    if (asks_for_reactivation(request) && is_settled(s)) return false;
    return s.serving() == nullptr || s.ue.detach != DetachState::idle;
  }
  return false;
}

/// A deletion is carried out all the same.
void refuse_first_order(UeStep& s, CauseValue cause) {
  with_first_order(s, [&]<class Request>(const Request& request) {
    if constexpr (std::is_same_v<Request, gtpv2::DeleteBearerRequest>) {
      s.run(gateway_request, &Ue::order, request);
    } else {
      for (const auto& each : request.bearer_contexts) add_outcome(s, each.eps_bearer_id, cause);
      settle(s, idle);
    }
  });
}

std::size_t bearer_count(AnyValue request) {
  if (const auto* creation = request.as<gtpv2::CreateBearerRequest>())
    return creation->bearer_contexts.size();
  if (const auto* change = request.as<gtpv2::UpdateBearerRequest>())
    return change->bearer_contexts.size();
  const auto& deletion = *request.as<gtpv2::DeleteBearerRequest>();
  return deletion.linked_eps_bearer_ids.size() + deletion.eps_bearer_ids.size();
}

}  // namespace

const fsm::Procedure gateway_request =
    fsm::procedure<OrderState>("Bearer request from the gateways", "TS 29.274 §7.2", rows);

void queue_order(UeStep& s, const GtpArrival& request) {
  if (s.ue.departure != DepartureState::idle &&
      request.message.as<gtpv2::DeleteBearerRequest>() == nullptr) {
    return s.mme.gtp.refuse(s.step, request, CauseValue::temporarily_rejected_due_to_mobility,
                            s.ue.tunnel.sgw_teid);
  }
  Order order = {*request.requester};
  const fsm::Retransmission& usual = s.config.gtp.retransmission;
  order.patience.start(s.step.now, usual.timeout * (usual.retries + 1));
  if (s.ue.orders.size < max_orders && bearer_count(request.message) <= max_bearer_contexts &&
      keep(s, order.request, request.message)) {
    s.pool.push_back(s.ue.orders, order);
  } else {
    s.mme.gtp.refuse(s.step, request, CauseValue::no_resources_available, s.ue.tunnel.sgw_teid);
  }
}

bool start_next_order(UeStep& s) {
  bool started = false;
  if (s.ue.order != idle || s.ue.orders.empty()) return false;
  if (!first_order(s).patience.running) {
    refuse_first_order(s, CauseValue::ue_not_responding);
    return true;
  }
  with_first_order(s, [&](const auto& request) {
    started = is_ready(s, request) && s.run(gateway_request, &Ue::order, request);
  });
  return started;
}

void note_options(UeStep& s, std::uint8_t ebi, const OptionsView& options) {
  if (Outcome* outcome = open_outcome(s, ebi)) keep_options(s, outcome->options, options);
}

void refuse_orders(UeStep& s, CauseValue cause) {
  while (s.ue.order == idle && !s.ue.orders.empty()) refuse_first_order(s, cause);
}

}  // namespace n1n2::mme::detail
