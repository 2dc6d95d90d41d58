// Between PDN connections and PDU sessions: the calls about each, and the EBIs that a UE's sessions
// share (TS 29.502 §5.2.2.2, §5.2.2.6; TS 23.502 §4.11.1.4).
#include "eps.h"

namespace n1n2::amf::detail {
namespace {

using interworking::ebi_bit;
using interworking::EbiSet;

/// TS 24.007 §11.2.3.1.5.
constexpr std::uint8_t first_ebi = 5;

/// None if the request has no list, or one that cannot be read.
Opt<List<interworking::SessionFlows>> flows_in(UeStep& s, const nas::RegistrationRequest& request) {
  const Bytes wire =
      interworking::items_in_nas(request.extras, s.config.n26.carriers, s.step.arena);
  const Result<interworking::Items> items = interworking::read_items(wire, s.step.arena);
  return items && !items->flows.empty() ? items->flows : Opt<List<interworking::SessionFlows>>();
}

/// The UE's list for a connection is the one that has its default bearer's flow.
void intersect(UeStep& s, List<interworking::SessionFlows> listed, std::uint8_t linked_ebi,
               services::CreateSmContextFromEps& call) {
  const auto flow_of = [&](std::uint8_t ebi) {
    const Result<std::uint8_t> qfi = interworking::derive_qfi(s.config.n26.qfi_policy, ebi);
    return qfi ? interworking::qfi_bit(*qfi) : 0;
  };
  const auto* own = std::ranges::find_if(
      listed, [&](const auto& each) { return (each.qfis & flow_of(linked_ebi)) != 0; });
  const EbiSet before = std::exchange(*call.ebis, 0);
  if (own == listed.end()) return;
  services::SessionFlows both = {own->pdu_session_id};
  for (std::uint8_t ebi = first_ebi; ebi <= interworking::max_ebi; ++ebi) {
    if ((before & ebi_bit(ebi)) == 0 || (own->qfis & flow_of(ebi)) == 0) continue;
    *call.ebis |= ebi_bit(ebi);
    both.qfis |= flow_of(ebi);
  }
  call.flows = s.step.arena.list({both});
}

/// Without a status or a list, the MME's view holds.
void narrow_to_request(UeStep& s, std::uint8_t linked_ebi, services::CreateSmContextFromEps& call) {
  const nas::RegistrationRequest& request = kept_request(s);
  if (request.eps_bearer_context_status) {
    EbiSet reported = 0;
    for (const std::uint8_t ebi : *request.eps_bearer_context_status) reported |= ebi_bit(ebi);
    *call.ebis &= reported;
  }
  const auto listed = flows_in(s, request);
  if (!listed) return;
  if (s.config.n26.intersection == Intersection::amf)
    return intersect(s, *listed, linked_ebi, call);
  List<services::SessionFlows> flows;
  for (const auto& each : *listed) flows.append(s.step.arena, {each.pdu_session_id, each.qfis});
  call.flows = flows;
}

Bytes trimmed_connection(UeStep& s, const Part& part, EbiSet ebis) {
  auto connection = reread<gtpv2::RelocationPdnConnection>(s, part.connection);
  for (const auto& each : std::exchange(connection.bearer_contexts, {})) {
    if ((ebis & ebi_bit(each.eps_bearer_id)) != 0)
      connection.bearer_contexts.append(s.step.arena, each);
  }
  return encode(connection, s.step.scratch(max_crossing_octets)).value_or({});
}

Opt<services::NgRanTargetId> handover_target(EpsStep& s) {
  const auto request = reread<gtpv2::ForwardRelocationRequest>(s, s.crossing().message);
  const auto& named = request.target_identification;
  const gtpv2::TargetGnodeb* gnb = named ? named->as_gnodeb() : nullptr;
  if (gnb == nullptr) return {};
  return services::NgRanTargetId{
      gnb->plmn, gnb->gnodeb_id, gnb->gnodeb_id_bits, {s.config.guami.plmn, gnb->tac}};
}

services::CreateSmContextFromEps creation_of(EpsStep& s, const Part& part) {
  const N26Config& n26 = s.config.n26;
  const bool by_handover = s.crossing().by_handover;
  services::CreateSmContextFromEps call = {
      .supi = s.ue.supi,
      .guami = s.config.guami,
      .linked_ebi = part.linked_ebi,
      .ebis = part.ebis,
      .handover = by_handover && part.ebis != 0,
      .delivers_context = n26.carriers.enabled &&
                          (by_handover || n26.late_delivery == LateDelivery::registration_accept)};
  if (call.handover) call.target_id = handover_target(s);
  if (!by_handover && s.ue.registering) narrow_to_request(s, part.linked_ebi, call);
  // Without its default bearer it is only named, so that the SMF releases it.
  if ((*call.ebis & ebi_bit(part.linked_ebi)) == 0) {
    call.ebis = 0;
    call.flows.reset();
    return call;
  }
  if (n26.form != ContextForm::linked_ebi) call.linked_ebi.reset();
  if (n26.form == ContextForm::pdn_connection) {
    call.ue_eps_pdn_connection = trimmed_connection(s, part, *call.ebis);
    call.ebis.reset();
  }
  return call;
}

void set_ebis(EpsStep& s, std::uint8_t session, EbiSet ebis) {
  for (std::uint8_t ebi = first_ebi; ebi <= interworking::max_ebi; ++ebi) {
    std::uint8_t& owner = s.self.owners[ebi];
    if (owner == session) owner = 0;
    if ((ebis & ebi_bit(ebi)) != 0) owner = session;
  }
}

void take_session(EpsStep& s, Part& part, const services::SmContextFromEpsCreated& created) {
  const std::uint8_t id = created.pdu_session_id;
  if (created.sm_context_ref == 0) return;
  const Opt<services::N2SmInfo>& n2 = created.n2_sm_info;
  const bool sets_up = n2 && n2->type == services::N2SmInfoType::pdu_res_setup_req &&
                       n2->bytes.size() <= max_crossing_octets;
  const Bytes context = created.context.value_or({});
  if (id == 0 || id > max_pdu_session_id) return;
  if (s.session(id) != nullptr || context.size() > max_crossing_octets ||
      (s.crossing().by_handover && (!sets_up || !holds(s.config.slices, created.s_nssai))))
    return release_orphan(s, {id, part.smf, created.sm_context_ref});
  Session& session = add_session(s, id, part.smf, created.s_nssai, created.dnn);
  session.state = SessionState::established;
  session.announced = true;
  session.sm_context_ref = created.sm_context_ref;
  part.session = id;
  part.ebis &= created.ebis;
  part.qfis = created.qfis;
  set_ebis(s, id, part.ebis);
  s.pool.assign(part.context, context);
  if (sets_up) s.pool.assign(part.transfer, n2->bytes);
  if (!s.crossing().by_handover) s.step.emit(SessionEstablished{s.ue.supi, id});
}

}  // namespace

EbiSet ebis_in(const gtpv2::RelocationPdnConnection& connection) {
  EbiSet ebis = 0;
  for (const auto& bearer : connection.bearer_contexts) ebis |= ebi_bit(bearer.eps_bearer_id);
  return ebis;
}

void add_parts(EpsStep& s, List<gtpv2::RelocationPdnConnection> connections) {
  const auto& gateways = s.config.n26.gateways;
  for (const gtpv2::RelocationPdnConnection& each : connections) {
    const auto* gateway =
        std::ranges::find(gateways, each.pgw_s5_s8_f_teid_for_control_plane.ipv4.value_or({}),
                          &CombinedGateway::address);
    if (gateway == gateways.end() || each.linked_eps_bearer_id < first_ebi ||
        std::ranges::count(s.parts(), each.linked_eps_bearer_id, &Part::linked_ebi) != 0)
      continue;
    Part part = {
        .smf = gateway->smf, .linked_ebi = each.linked_eps_bearer_id, .ebis = ebis_in(each)};
    if (keep(s, part.connection, fsm::trigger(each))) s.pool.push_back(s.crossing().parts, part);
  }
}

void call_smf(EpsStep& s, Part& part) {
  const fsm::Token token = start_call(s, part.call);
  if (part.linked_ebi != 0) return s.step.call(part.smf, token, creation_of(s, part));
  const Session* session = s.session(part.session);
  s.step.call(part.smf, token,
              services::RetrieveSmContext{session != nullptr ? session->sm_context_ref : 0});
}

void check_parts(EpsStep& s) {
  const auto waits = [&](const Part& part) {
    return part.call.token != 0 || (part.sequence != 0 && s.session(part.session) != nullptr);
  };
  if (std::ranges::none_of(s.parts(), waits)) s.step.raise(PartsSettled{});
}

void conclude(EpsStep& s, Part& part, const fsm::Response& response) {
  constexpr std::uint16_t server_error = 500;
  const auto* problem = response.as<services::Problem>();
  const auto* created = response.as<services::SmContextFromEpsCreated>();
  const auto* retrieved = response.as<services::SmContextRetrieved>();
  part.call = {};
  part.silent = problem != nullptr && problem->status >= server_error;
  if (part.linked_ebi != 0) {
    if (created != nullptr && part.ebis != 0) take_session(s, part, *created);
  } else if (retrieved != nullptr &&
             retrieved->ue_eps_pdn_connection.size() <= max_crossing_octets &&
             decode<gtpv2::RelocationPdnConnection>(retrieved->ue_eps_pdn_connection,
                                                    s.step.arena)) {
    s.pool.assign(part.connection, retrieved->ue_eps_pdn_connection);
  } else {
    part.session = 0;
  }
  check_parts(s);
}

SessionSet sessions_of_parts(const EpsStep& s) {
  SessionSet sessions;
  for (const Part& part : s.parts()) {
    if (part.session != 0 && (part.linked_ebi == 0 || s.session(part.session) != nullptr))
      sessions.insert(part.session);
  }
  return sessions;
}

void forget_sessions(UeStep& s) {
  for (Session& session : s.sessions()) s.tell(session, Forgotten{});
}

Bytes items_of_parts(EpsStep& s, List<interworking::SessionFlows> flows) {
  interworking::Items items = {.flows = flows};
  for (const Part& part : s.parts()) {
    if (s.session(part.session) != nullptr && !part.context.empty())
      items.contexts.append(s.step.arena, s.bytes(part.context));
  }
  return interworking::write_items(items, s.step.arena).value_or({});
}

EbiSet ebis_of(const EpsStep& s, std::uint8_t session) {
  EbiSet ebis = 0;
  for (std::uint8_t ebi = first_ebi; ebi <= interworking::max_ebi; ++ebi) {
    if (s.self.owners[ebi] == session) ebis |= ebi_bit(ebi);
  }
  return ebis;
}

SessionSet ebis_in_use(const Ue& ue, const Pool& pool) {
  SessionSet ebis;
  for (const Session& session : pool.get(ue.sessions)) {
    for (std::uint8_t ebi = first_ebi; ebi <= interworking::max_ebi; ++ebi) {
      if (session.state < SessionState::releasing && pool.get(ue.eps)->owners[ebi] == session.id)
        ebis.insert(ebi);
    }
  }
  return ebis;
}

void free_ebis(UeStep& outer, std::uint8_t session) {
  EpsStep s(outer);
  set_ebis(s, session, 0);
}

/// A call that is made again gets the same answer. No session's EBI is revoked for another's.
services::EbisAssigned assign_ebis(UeStep& outer, const services::AssignEbis& call) {
  EpsStep s(outer);
  auto ebis = static_cast<EbiSet>(ebis_of(s, call.pdu_session_id) & call.kept);
  set_ebis(s, call.pdu_session_id, ebis);
  const SessionSet taken = ebis_in_use(s.ue, s.pool);
  services::EbisAssigned answer;
  for (std::uint8_t ebi = first_ebi; ebi <= interworking::max_ebi; ++ebi) {
    if (taken.contains(ebi) || answer.ebis.size() == call.arp_priority_levels.size()) continue;
    answer.ebis.append(s.step.arena, ebi);
    ebis |= ebi_bit(ebi);
  }
  set_ebis(s, call.pdu_session_id, ebis);
  return answer;
}

// TS 24.501 §5.5.1.3.4.
void add_eps_outcome(UeStep& outer, const nas::RegistrationRequest& request,
                     nas::RegistrationAccept& accept) {
  EpsStep s(outer);
  if (request.s1_ue_network_capability) s.self.capability = request.s1_ue_network_capability;
  if (!std::exchange(s.self.reports_bearers, false)) return;
  accept.eps_bearer_context_status = ebis_in_use(s.ue, s.pool);
  if (s.self.entry != EntryState::accepting) return;
  List<interworking::SessionFlows> flows;
  const bool lists_flows = flows_in(s, request).has_value();
  for (const Part& part : s.parts()) {
    if (lists_flows && s.session(part.session) != nullptr)
      flows.append(s.step.arena, {part.session, part.qfis});
  }
  if (const Bytes items = items_of_parts(s, flows); !items.empty())
    (void)interworking::put_in_nas(accept, items, s.config.n26.carriers, s.step.arena);
}

}  // namespace n1n2::amf::detail
