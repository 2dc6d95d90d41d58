// The MME's requests on S11 (TS 29.274 §7.2). Datagrams may overtake each other, so a UE has one
// open at a time, and the next is chosen from what the S-GW has yet to be told.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum S11State;
using gtpv2::InterfaceType;

S11State create_session(UeStep& s, const CreateSession& signal);
S11State take_created(UeStep& s, const gtpv2::CreateSessionResponse& response);
S11State modify_bearers(UeStep& s, const ModifyBearers& signal);
S11State take_modified(UeStep& s, const gtpv2::ModifyBearerResponse& response);
S11State release_access(UeStep& s, const ReleaseAccess& /*signal*/);
S11State take_released(UeStep& s, const gtpv2::ReleaseAccessBearersResponse& response);
S11State delete_session(UeStep& s, const DeleteSession& signal);
S11State take_deleted(UeStep& s, const gtpv2::DeleteSessionResponse& /*response*/);
S11State delete_bearer(UeStep& s, const DeleteBearer& signal);
S11State take_request(UeStep& s, const gtpv2::DeleteBearerRequest& request);
S11State take_failure(UeStep& s, const gtpv2::DeleteBearerFailureIndication& failure);
S11State give_up(UeStep& s, const GtpUnanswered& /*signal*/);
S11State lose_sgw(UeStep& s, const SgwLost& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<create_session>({idle}, {creating}),
    fsm::row<take_created>({creating}, {idle}),
    fsm::row<modify_bearers>({idle}, {modifying}),
    fsm::row<take_modified>({modifying}, {idle}),
    fsm::row<release_access>({idle}, {releasing}),
    fsm::row<take_released>({releasing}, {idle}),
    fsm::row<delete_session>({idle}, {deleting}),
    fsm::row<take_deleted>({deleting}, {idle}),
    fsm::row<delete_bearer>({idle}, {commanding}),
    fsm::row<take_request>({commanding}, {idle}),
    fsm::row<take_failure>({commanding}, {idle}),
    fsm::row<give_up>({creating, modifying, releasing, deleting, commanding}, {idle}),
    fsm::row<lose_sgw>({idle, creating, modifying, releasing, deleting, commanding}, {idle}),
};

template <class Request>
void send_request(UeStep& s, std::uint8_t ebi, Request& request) {
  Tunnel& tunnel = s.ue.tunnel;
  request.teid = tunnel.sgw_teid;
  tunnel.ebi = ebi;
  tunnel.sequence_number =
      s.mme.gtp.send_request(s.step, {tunnel.link, s.imsi()}, s.ue.id, request);
}

S11State end(UeStep& s) {
  s.ue.tunnel.ebi = 0;
  s.ue.tunnel.sequence_number = 0;
  return idle;
}

Opt<gtpv2::Uli> location_of(const UeStep& s) {
  const Connection* connection = s.serving();
  if (connection == nullptr) return {};
  return gtpv2::Uli{.tai = connection->tai, .ecgi = connection->cell};
}

gtpv2::Paa empty_address(nas::PdnType type) {
  gtpv2::Paa paa = {.pdn_type = static_cast<gtpv2::PdnType>(type)};
  if (type != nas::PdnType::ipv6) paa.ipv4.emplace();
  if (type != nas::PdnType::ipv4) {
    paa.ipv6.emplace();
    paa.ipv6_prefix_length = 0;
  }
  return paa;
}

/// The P-GW has the connection already. Outside a handover, the S-GW is to tell it at once.
void describe_relocation(UeStep& s, const Pdn& pdn, gtpv2::CreateSessionRequest& request) {
  request.paa = pdn.address;
  request.pdn_type = pdn.address.pdn_type;
  request.linked_eps_bearer_id = pdn.ebi;
  request.indication_flags = request.indication_flags.value_or({});
  request.indication_flags->oi = s.ue.attached;
  request.bearer_contexts_to_be_created = {};
  for (const Bearer& each : s.bearers()) {
    if (each.linked_ebi != pdn.ebi || each.state != BearerState::active || !each.pgw) continue;
    request.bearer_contexts_to_be_created.append(
        s.step.arena, {.eps_bearer_id = each.ebi,
                       .s5_s8_u_pgw_f_teid = f_teid(InterfaceType::s5_s8_pgw_gtpu, *each.pgw),
                       .bearer_qos = each.qos});
  }
}

S11State create_session(UeStep& s, const CreateSession& signal) {
  Pdn& pdn = *s.pdn(signal.ebi);
  const Bearer* bearer = s.bearer(signal.ebi);
  const gtpv2::BearerContextToBeCreated contexts[] = {
      {.eps_bearer_id = pdn.ebi,
       .bearer_qos = bearer != nullptr ? bearer->qos : gtpv2::BearerQos()}};
  const gtpv2::Paa paa = empty_address(pdn.requested_type);
  gtpv2::CreateSessionRequest request = {
      .imsi = gtpv2::to_imsi(s.ue.imsi),
      .uli = location_of(s),
      .serving_network = s.config.gummei.plmn,
      .rat_type = gtpv2::RatType::eutran,
      .sender_f_teid_for_control_plane =
          s.mme.gtp.f_teid(InterfaceType::s11_mme_gtpc, s.ue.tunnel.teid),
      .pgw_s5_s8_f_teid_for_control_plane = f_teid(InterfaceType::s5_s8_pgw_gtpc, pdn.pgw),
      .apn = full_apn_of(s, pdn),
      .selection_mode = gtpv2::SelectionMode::verified,
      .pdn_type = paa.pdn_type,
      .paa = paa,
      .maximum_apn_restriction = gtpv2::ApnRestriction::none,
      .apn_ambr = pdn.ambr,
      .bearer_contexts_to_be_created = contexts};
  if (!s.ue.imeisv.empty()) request.mei = s.ue.imeisv;
  request.ue_time_zone = gtpv2::UeTimeZone{s.config.time_zone, s.config.daylight_saving_time};
  const gtpv2::Indication flags = {.daf = pdn.requested_type == nas::PdnType::ipv4v6,
                                   .epcosi = s.ue.capability.epco,
                                   .five_gsiwki = s.ue.capability.n1_mode};
  if (flags != gtpv2::Indication()) request.indication_flags = flags;
  if (pdn.state == PdnState::relocating) describe_relocation(s, pdn, request);
  put_options(request, view_of(s, pdn.options));
  send_request(s, pdn.ebi, request);
  keep_options(s, pdn.options, {});
  return creating;
}

/// A connection that was dropped meanwhile is deleted next, if the gateways have made it.
S11State take_created(UeStep& s, const gtpv2::CreateSessionResponse& response) {
  const bool accepted = is_acceptance(response.cause);
  if (accepted && response.sender_f_teid_for_control_plane)
    s.ue.tunnel.sgw_teid = response.sender_f_teid_for_control_plane->teid;
  Pdn* pdn = s.pdn(s.ue.tunnel.ebi);
  if (pdn != nullptr && !s.tell(*pdn, response) && !accepted) s.tell(*pdn, SessionDeleted{});
  return end(s);
}

bool is_untold(const Bearer& bearer) {
  return bearer.enb && !bearer.told &&
         (bearer.state == BearerState::active || bearer.state == BearerState::modifying);
}

S11State modify_bearers(UeStep& s, const ModifyBearers& signal) {
  gtpv2::ModifyBearerRequest request;
  for (Bearer& each : s.bearers()) {
    if (each.linked_ebi != signal.ebi || !is_untold(each)) continue;
    each.told = true;
    request.bearer_contexts_to_be_modified.append(
        s.step.arena, {each.ebi, f_teid(InterfaceType::s1_u_enodeb, *each.enb)});
  }
  s.ue.tunnel.has_access = true;
  send_request(s, signal.ebi, request);
  return modifying;
}

S11State take_modified(UeStep& s, const gtpv2::ModifyBearerResponse& response) {
  const std::uint8_t ebi = s.ue.tunnel.ebi;
  if (response.cause.value == CauseValue::context_not_found) {
    if (Pdn* pdn = s.pdn(ebi)) s.tell(*pdn, Withdrawn{});
    return end(s);
  }
  if (!is_acceptance(response.cause)) return give_up(s, {});
  // What the S-GW has sent to an eNB that no longer serves the UE is lost either way. It
  // still holds the data of a connection that has not had its turn.
  s.ue.tunnel.has_data &= std::ranges::any_of(s.pdns(), [&](const Pdn& other) {
    const Bearer* first = s.bearer(other.ebi);
    return other.ebi != ebi && other.state == PdnState::active && first != nullptr && !first->told;
  });
  for (const auto& each : response.bearer_contexts_modified) {
    if (!is_acceptance(each.cause)) lose_bearer(s, each.eps_bearer_id);
  }
  return end(s);
}

S11State release_access(UeStep& s, const ReleaseAccess& /*signal*/) {
  s.ue.tunnel.has_access = s.ue.tunnel.access_is_stale = false;
  // It takes the tunnels of a newer connection too.
  for (Bearer& each : s.bearers()) each.told &= each.state == BearerState::lost;
  gtpv2::ReleaseAccessBearersRequest request;
  send_request(s, 0, request);
  return releasing;
}

S11State take_released(UeStep& s, const gtpv2::ReleaseAccessBearersResponse& response) {
  return response.cause.value == CauseValue::context_not_found ? lose_sgw(s, {}) : end(s);
}

S11State delete_session(UeStep& s, const DeleteSession& signal) {
  gtpv2::DeleteSessionRequest request = {.linked_eps_bearer_id = signal.ebi, .uli = location_of(s)};
  if (!s.pdn(signal.ebi)->foreign) request.indication_flags = gtpv2::Indication{.oi = true};
  put_options(request, view_of(s, s.pdn(signal.ebi)->options));
  send_request(s, signal.ebi, request);
  return deleting;
}

/// Whatever its cause, the session is of no more use.
S11State take_deleted(UeStep& s, const gtpv2::DeleteSessionResponse& /*response*/) {
  if (Pdn* pdn = s.pdn(s.ue.tunnel.ebi)) s.tell(*pdn, SessionDeleted{});
  return end(s);
}

S11State delete_bearer(UeStep& s, const DeleteBearer& signal) {
  s.bearer(signal.ebi)->told = true;
  const gtpv2::DeleteBearerCommandContext contexts[] = {{signal.ebi}};
  gtpv2::DeleteBearerCommand command = {.bearer_contexts = contexts};
  send_request(s, signal.ebi, command);
  return commanding;
}

/// It is served as any other, and so removes the bearer if it names it.
S11State take_request(UeStep& s, const gtpv2::DeleteBearerRequest& request) {
  return holds(request.eps_bearer_ids, s.ue.tunnel.ebi) ? end(s) : take_failure(s, {});
}

/// A gateway that is busy with a handover, or with the bearer's creation, is asked again later.
S11State take_failure(UeStep& s, const gtpv2::DeleteBearerFailureIndication& failure) {
  constexpr unsigned max_repeats = 4;
  Bearer* bearer = s.bearer(s.ue.tunnel.ebi);
  if (bearer == nullptr || bearer->state != BearerState::lost) return end(s);
  if (failure.cause.value == CauseValue::temporarily_rejected_due_to_mobility &&
      bearer->pending.timer.expiries < max_repeats) {
    bearer->pending.timer.restart(s.step.now, s.config.t3495);
  } else {
    s.tell(*bearer, Remove{});
  }
  return end(s);
}

S11State give_up(UeStep& s, const GtpUnanswered& /*signal*/) {
  if (s.ue.s11 == deleting) return take_deleted(s, {});
  if (s.ue.s11 == commanding) return take_failure(s, {});
  if (s.ue.s11 == creating) {
    if (Pdn* pdn = s.pdn(s.ue.tunnel.ebi)) s.tell(*pdn, SessionUnanswered{});
  } else if (s.ue.s11 == modifying) {
    // The UE tries again when it next has something to send, and is not paged for the same data.
    s.ue.tunnel.has_data = false;
    release_serving(s, s1ap::CauseNas::unspecified);
  }
  return end(s);
}

/// TS 23.007 §14.1A.1.
S11State lose_sgw(UeStep& s, const SgwLost& /*signal*/) {
  Tunnel& tunnel = s.ue.tunnel;
  if (s.ue.s11 != idle) s.mme.gtp.cancel(tunnel.link, tunnel.sequence_number);
  tunnel.has_access = tunnel.access_is_stale = tunnel.has_data = false;
  for (Pdn& each : s.pdns()) s.tell(each, Withdrawn{});
  if (s.ue.attach == AttachState::accepted)
    s.step.raise(Failed{.reason = "the S-GW has lost the PDN connection"});
  return end(s);
}

}  // namespace

const fsm::Procedure s11_request =
    fsm::procedure<S11State>("Request to the S-GW", "TS 29.274 §7.2", rows);

bool send_next_request(UeStep& s) {
  if (s.ue.s11 != idle) return false;
  const auto make = [&](const auto& signal) { return s.run(s11_request, &Ue::s11, signal); };
  Tunnel& tunnel = s.ue.tunnel;
  for (Pdn& each : s.pdns()) {
    if (each.state != PdnState::deleting) continue;
    return tunnel.sgw_teid != 0 ? make(DeleteSession{each.ebi}) : s.tell(each, SessionDeleted{});
  }
  // An S-GW ends its tunnel with its last session.
  if (std::ranges::none_of(s.pdns(), [](const Pdn& it) {
        return it.state == PdnState::activating || it.state == PdnState::active;
      })) {
    tunnel.has_access = tunnel.access_is_stale = false;
    if (live_pdn_count(s) != 0) tunnel.sgw_teid = 0;
  }
  if (tunnel.access_is_stale) return make(ReleaseAccess{});
  for (const Bearer& each : s.bearers()) {
    const Pdn* pdn = s.pdn(each.linked_ebi);
    if (pdn == nullptr || pdn->state != PdnState::active) continue;
    // The target of a handover gets no data until the UE is there.
    if (is_untold(each) && s.ue.attached) return make(ModifyBearers{pdn->ebi});
    if (each.state == BearerState::lost && !each.told) return make(DeleteBearer{each.ebi});
  }
  for (const Pdn& each : s.pdns()) {
    if (each.state <= PdnState::relocating) return make(CreateSession{each.ebi});
  }
  return false;
}

}  // namespace n1n2::mme::detail
