// A PDN connection, from its session at the gateways to its default bearer at the UE, and back
// (TS 24.301 §6.5.1, §6.5.2).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum PdnState;
using nas::EsmCause;

PdnState offer(PdnStep& s, const gtpv2::CreateSessionResponse& response);
PdnState give_up(PdnStep& s, const SessionUnanswered& /*signal*/);
PdnState relocate(PdnStep& /*s*/, const Relocate& /*signal*/) { return relocating; }
PdnState take_relocation(PdnStep& s, const gtpv2::CreateSessionResponse& response);
PdnState take_activation(PdnStep& s, const BearerSettled& news);
PdnState disconnect(PdnStep& s, const Disconnect& signal);
PdnState tell_ue(PdnStep& s, const SessionDeleted& /*signal*/);
PdnState withdraw(PdnStep& s, const Withdrawn& signal);
PdnState take_deactivation(PdnStep& s, const BearerSettled& news);

constexpr fsm::Row rows[] = {
    fsm::row<offer>({creating}, {activating, deleting, gone}),
    fsm::row<relocate>({active}, {relocating}),
    fsm::row<take_relocation>({relocating}, {active, deleting, gone}),
    fsm::row<give_up>({creating, relocating}, {deleting, gone}),
    fsm::row<take_activation>({activating}, {activating, active, deleting}),
    fsm::row<disconnect>({creating, relocating, activating, active}, {deleting, gone}),
    fsm::row<tell_ue>({deleting}, {deactivating, gone}),
    fsm::row<withdraw>({creating, relocating, activating, active, deleting}, {deactivating, gone}),
    fsm::row<take_deactivation>({deactivating}, {deactivating, gone}),
};

/// TS 29.274 annex C.
EsmCause esm_cause_for(CauseValue cause) {
  switch (cause) {
    case CauseValue::missing_or_unknown_apn: return EsmCause::missing_or_unknown_apn;
    case CauseValue::preferred_pdn_type_not_supported: return EsmCause::unknown_pdn_type;
    case CauseValue::no_resources_available:
    case CauseValue::no_memory_available:
    case CauseValue::all_dynamic_addresses_are_occupied:
    case CauseValue::apn_congestion: return EsmCause::insufficient_resources;
    case CauseValue::user_authentication_failed:
      return EsmCause::user_authentication_or_authorization_failed;
    case CauseValue::apn_access_denied_no_subscription:
      return EsmCause::requested_service_option_not_subscribed;
    case CauseValue::multiple_pdn_connections_for_a_given_apn_not_allowed:
      return EsmCause::multiple_pdn_connections_for_a_given_apn_not_allowed;
    case CauseValue::remote_peer_not_responding:
    case CauseValue::system_failure: return EsmCause::network_failure;
    default: return EsmCause::request_rejected_by_serving_gw_or_pdn_gw;
  }
}

Opt<nas::PdnAddress> address_in(const gtpv2::Paa& paa) {
  Octets<8> interface_id{};
  if (paa.ipv6) std::ranges::copy(std::span(paa.ipv6->octets).last<8>(), interface_id.begin());
  if (paa.ipv4 && paa.ipv6) return nas::PdnAddress::ipv4v6({interface_id, *paa.ipv4});
  if (paa.ipv6) return nas::PdnAddress::ipv6_interface_id(interface_id);
  if (paa.ipv4) return nas::PdnAddress::ipv4(*paa.ipv4);
  return {};
}

/// Why a UE that asked for both families has one (§6.2.2).
Opt<EsmCause> narrowing_cause(const Pdn& pdn, CauseValue cause) {
  if (pdn.requested_type != nas::PdnType::ipv4v6 || (pdn.address.ipv4 && pdn.address.ipv6))
    return {};
  if (cause == CauseValue::new_pdn_type_due_to_single_address_bearer_only)
    return EsmCause::single_address_bearers_only_allowed;
  return pdn.address.ipv4 ? EsmCause::pdn_type_ipv4_only_allowed
                          : EsmCause::pdn_type_ipv6_only_allowed;
}

/// Takes its E-RABs in one command, and then its bearers, but for the default one if `nas` is to
/// deactivate that.
void remove_bearers(PdnStep& s, Bytes nas = {}) {
  SessionSet e_rabs;
  for (const Bearer& each : s.bearers()) {
    if (each.linked_ebi == s.self.ebi && (each.enb || each.awaits_enb)) e_rabs.insert(each.ebi);
  }
  // Without another PDN connection, a detach follows and takes the whole context.
  if (!nas.empty() || !is_last_pdn(s, s.self)) release_e_rabs(s, e_rabs, nas);
  for (Bearer& each : s.bearers()) {
    if (each.linked_ebi != s.self.ebi) continue;
    const bool awaited = each.ebi == s.self.ebi && !nas.empty();
    awaited ? s.tell(each, Deactivate{nas}) : s.tell(each, Remove{});
  }
}

PdnState end(PdnStep& s) {
  remove_bearers(s);
  if (s.self.announced) s.step.emit(PdnDisconnected{s.ue.imsi, s.self.ebi});
  return gone;
}

void refuse(PdnStep& s, EsmCause cause, const OptionsView& options = {}) {
  nas::PdnConnectivityReject reject = {.pti = std::exchange(s.self.pti, 0), .cause = cause};
  put_options(reject, options);
  refuse_pdn(s, reject);
}

/// False if it lacks something that the connection needs.
bool take_session(PdnStep& s, Bearer& bearer, const gtpv2::CreateSessionResponse& response) {
  const auto* created = std::ranges::find(response.bearer_contexts_created, bearer.ebi,
                                          &gtpv2::BearerContextCreated::eps_bearer_id);
  if (created == response.bearer_contexts_created.end() || !is_acceptance(created->cause) ||
      !created->s1_u_sgw_f_teid || !response.paa || s.ue.tunnel.sgw_teid == 0)
    return false;
  s.self.address = *response.paa;
  s.self.ambr = response.apn_ambr.value_or(s.self.ambr);
  if (response.pgw_s5_s8_f_teid_for_control_plane)
    s.self.pgw = tunnel_in(*response.pgw_s5_s8_f_teid_for_control_plane);
  bearer.qos = created->bearer_qos.value_or(bearer.qos);
  bearer.sgw = tunnel_in(*created->s1_u_sgw_f_teid);
  if (created->s5_s8_u_pgw_f_teid) bearer.pgw = tunnel_in(*created->s5_s8_u_pgw_f_teid);
  return s.self.address.ipv4 || s.self.address.ipv6;
}

PdnState offer(PdnStep& s, const gtpv2::CreateSessionResponse& response) {
  if (!is_acceptance(response.cause)) {
    refuse(s, esm_cause_for(response.cause.value), options_in(response));
    return end(s);
  }
  Bearer* bearer = s.bearer(s.self.ebi);
  if (bearer == nullptr || !take_session(s, *bearer, response)) return give_up(s, {});
  if (s.ue.attached && (!s.has_ran_context() || s.ue.detach != DetachState::idle))
    return disconnect(s, {});
  const auto ambr = nas_ambr(s.self.ambr);
  nas::ActivateDefaultEpsBearerContextRequest request = {
      .eps_bearer_id = s.self.ebi,
      .pti = s.self.pti,
      .eps_qos = nas_qos(bearer->qos).value,
      .access_point_name = apn_of(s, s.self),
      .pdn_address = *address_in(s.self.address),
      .apn_ambr = ambr.value,
      .cause = narrowing_cause(s.self, response.cause.value),
      .extended_apn_ambr = ambr.extended};
  put_options(request, options_in(response));
  const Bytes nas = encode_nas(s, request);
  s.tell(*bearer, Activate{nas});
  if (!s.ue.attached) s.step.raise(PdnOffered{nas});
  return activating;
}

/// Until the Modify Bearer Request of a handover, the P-GW has not heard of it.
PdnState take_relocation(PdnStep& s, const gtpv2::CreateSessionResponse& response) {
  if (!is_acceptance(response.cause)) return end(s);
  for (Bearer& each : s.bearers()) {
    if (each.linked_ebi != s.self.ebi) continue;
    const auto* created = std::ranges::find(response.bearer_contexts_created, each.ebi,
                                            &gtpv2::BearerContextCreated::eps_bearer_id);
    if (created != response.bearer_contexts_created.end() && is_acceptance(created->cause) &&
        created->s1_u_sgw_f_teid) {
      each.sgw = tunnel_in(*created->s1_u_sgw_f_teid);
    } else {
      s.tell(each, Remove{});
    }
  }
  if (s.bearer(s.self.ebi) == nullptr || s.ue.tunnel.sgw_teid == 0) return give_up(s, {});
  s.self.foreign = !s.ue.attached;
  if (!std::exchange(s.self.announced, true))
    s.step.emit(PdnConnected{s.ue.imsi, s.self.ebi, apn_of(s, s.self)});
  return active;
}

/// The gateways may have the session all the same.
PdnState give_up(PdnStep& s, const SessionUnanswered& /*signal*/) {
  if (s.self.state == creating) refuse(s, EsmCause::network_failure);
  if (s.ue.tunnel.sgw_teid == 0) return end(s);
  remove_bearers(s);
  return deleting;
}

PdnState take_activation(PdnStep& s, const BearerSettled& news) {
  if (news.ebi != s.self.ebi) return activating;
  if (gtpv2::is_acceptance(news.cause)) {
    s.self.pti = 0;
    s.self.announced = true;
    s.step.emit(PdnConnected{s.ue.imsi, s.self.ebi, apn_of(s, s.self)});
    return active;
  }
  if (news.cause == CauseValue::no_resources_available && s.ue.attached)
    refuse(s, EsmCause::insufficient_resources);
  if (s.ue.attach == AttachState::accepted)
    s.step.raise(Failed{.reason = "the default bearer could not be set up"});
  return disconnect(s, {});
}

PdnState disconnect(PdnStep& s, const Disconnect& signal) {
  const bool asked = s.ue.s11 == S11State::creating && s.ue.tunnel.ebi == s.self.ebi;
  if (s.self.state == creating && !asked) return end(s);
  s.self.parting_cause = signal.cause;
  if (!signal.cause) {
    s.self.pti = 0;
    remove_bearers(s);
  }
  return deleting;
}

/// An idle UE learns of it from the bearers that it next gets.
PdnState tell_ue(PdnStep& s, const SessionDeleted& /*signal*/) {
  if (!s.self.parting_cause || !s.ue.attached || !s.is_secure()) return end(s);
  return withdraw(
      s, {encode_nas(s, nas::DeactivateEpsBearerContextRequest{.eps_bearer_id = s.self.ebi,
                                                               .pti = s.self.pti,
                                                               .cause = *s.self.parting_cause})});
}

PdnState withdraw(PdnStep& s, const Withdrawn& signal) {
  if (signal.nas.empty() || s.bearer(s.self.ebi) == nullptr) {
    if (s.self.state == creating) refuse(s, EsmCause::network_failure);
    return end(s);
  }
  remove_bearers(s, signal.nas);
  return deactivating;
}

PdnState take_deactivation(PdnStep& s, const BearerSettled& /*news*/) {
  return s.bearer(s.self.ebi) != nullptr ? deactivating : end(s);
}

}  // namespace

const fsm::Procedure pdn_connection =
    fsm::procedure<PdnState>("PDN connection", "TS 24.301 §6.5.1, §6.5.2", rows);

}  // namespace n1n2::mme::detail
