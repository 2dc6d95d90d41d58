// The UE's context at an eNB, and its E-RABs (TS 36.413 §8.2, §8.3).
#include <n1n2/fsm/qos.h>

#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using enum RanContextState;

RanContextState request(ConnectionStep& s, const SetUpContext& signal);
RanContextState take_response(ConnectionStep& s, const s1ap::InitialContextSetupResponse& response);
RanContextState take_failure(ConnectionStep& s,
                             const s1ap::InitialContextSetupFailure& /*failure*/);
RanContextState give_up(ConnectionStep& s, const GuardExpired& /*signal*/);

constexpr fsm::Row rows[] = {
    fsm::row<request>({none}, {requested}),
    fsm::row<take_response>({requested}, {established}),
    fsm::row<take_failure>({requested}, {none}),
    fsm::row<give_up>({requested}, {none}),
};

/// The most that a Bit Rate holds. An extension has any more.
constexpr std::uint64_t max_bit_rate = 10'000'000'000;
constexpr std::uint64_t max_extended_bit_rate = 4'000'000'000'000;

template <class Extended>
void put_rate(std::uint64_t& plain, Opt<Extended>& extended, std::uint64_t rate) {
  plain = std::min(rate, max_bit_rate);
  if (rate > max_bit_rate) extended = static_cast<Extended>(std::min(rate, max_extended_bit_rate));
}

RanContextState request(ConnectionStep& s, const SetUpContext& signal) {
  s1ap::InitialContextSetupRequest message = {
      .ue_aggregate_maximum_bitrate = ran_ambr(s),
      .ue_security_capabilities = ran_capabilities(s.ue),
      .security_key = security::derive_kenb(s.step.crypto, s.ue.security.key, s.self.key_count)};
  const SessionSet active = s.active_bearers();
  for (Bearer& each : s.bearers()) {
    const bool is_new = each.state == BearerState::activating && !signal.nas.empty();
    if (!is_new && !active.contains(each.ebi)) continue;
    auto item = e_rab_of<s1ap::ERabToBeSetupItemCtxtSuReq>(s, each);
    if (is_new) item.nas_pdu = signal.nas;
    message.e_rab_to_be_setup_list_ctxt_su_req.append(s.step.arena, item);
  }
  if (!s.ue.radio_capability.empty()) message.ue_radio_capability = s.bytes(s.ue.radio_capability);
  send(s, s.self, message);
  s.self.guard.start(s.step.now, s.config.enb_guard);
  return requested;
}

void take_failed(UeStep& s, const Opt<s1ap::ERabList>& failed) {
  for (const s1ap::ERabItem& item : failed.value_or({})) {
    Bearer* bearer = s.bearer(static_cast<std::uint64_t>(item.e_rab_id));
    if (bearer != nullptr && bearer->awaits_enb) s.tell(*bearer, RadioFailed{});
  }
}

template <class Item>
void take_set_up(UeStep& s, List<Item> items) {
  for (const Item& item : items) {
    Bearer* bearer = s.bearer(static_cast<std::uint64_t>(item.e_rab_id));
    const Opt<fsm::TunnelEndpoint> tunnel = tunnel_in(item);
    if (bearer != nullptr && tunnel && s.tell(*bearer, RadioSetUp{*tunnel})) continue;
    // It was deleted while the eNB set it up.
    if (bearer == nullptr && item.e_rab_id >= first_ebi && item.e_rab_id <= last_ebi)
      release_e_rabs(s, {static_cast<std::uint8_t>(item.e_rab_id)});
  }
}

/// The UE drops each bearer that gets no radio bearer (TS 24.301 §5.6.1.4.1), so we do too.
RanContextState take_response(ConnectionStep& s,
                              const s1ap::InitialContextSetupResponse& response) {
  s.self.guard.stop();
  take_set_up(s, response.e_rab_setup_list_ctxt_su_res);
  for (Bearer& each : s.bearers()) {
    if (each.enb) continue;
    if (each.state == BearerState::active) lose_bearer(s, each.ebi);
    if (each.awaits_enb) s.tell(each, RadioFailed{});
  }
  return established;
}

RanContextState take_failure(ConnectionStep& s,
                             const s1ap::InitialContextSetupFailure& /*failure*/) {
  return give_up(s, {});
}

RanContextState give_up(ConnectionStep& s, const GuardExpired& /*signal*/) {
  release_serving(s, s1ap::CauseNas::unspecified);
  return none;
}

void take_released(UeStep& s, s1ap::ERabList released) {
  for (const s1ap::ERabItem& item : released) {
    if (Bearer* bearer = s.bearer(static_cast<std::uint64_t>(item.e_rab_id))) bearer->enb.reset();
  }
  for (const s1ap::ERabItem& item : released)
    lose_bearer(s, static_cast<std::uint64_t>(item.e_rab_id));
}

}  // namespace

const fsm::Procedure context_setup =
    fsm::procedure<RanContextState>("Initial Context Setup", "TS 36.413 §8.3", rows);

/// The sum of the APN-AMBRs, up to the subscribed UE-AMBR.
s1ap::UeAggregateMaximumBitrate ran_ambr(UeStep& s) {
  services::Ambr sum;
  for (const Pdn& each : s.pdns()) {
    if (each.state >= PdnState::deleting) continue;
    sum.uplink += std::uint64_t{each.ambr.uplink_kbps} * 1000;
    sum.downlink += std::uint64_t{each.ambr.downlink_kbps} * 1000;
  }
  const services::Ambr& subscribed = s.ue.subscription.ue_ambr;
  s1ap::UeAggregateMaximumBitrate ambr;
  put_rate(ambr.ue_aggregate_maximum_bit_rate_dl, ambr.extended_ue_aggregate_maximum_bit_rate_dl,
           std::min(sum.downlink, subscribed.downlink));
  put_rate(ambr.ue_aggregate_maximum_bit_rate_ul, ambr.extended_ue_aggregate_maximum_bit_rate_ul,
           std::min(sum.uplink, subscribed.uplink));
  return ambr;
}

s1ap::UeSecurityCapabilities ran_capabilities(const Ue& ue) {
  return {Bits::of(nas::to_s1ap_algorithms(ue.capability.eps_ciphering), 16),
          Bits::of(nas::to_s1ap_algorithms(ue.capability.eps_integrity), 16)};
}

s1ap::ERabLevelQosParameters ran_qos(UeStep& s, const gtpv2::BearerQos& qos) {
  s1ap::ERabLevelQosParameters parameters = {
      .qci = qos.qci,
      .allocation_retention_priority = {
          qos.arp.priority_level,
          qos.arp.pre_emption_capability_disabled
              ? s1ap::PreEmptionCapability::shall_not_trigger_pre_emption
              : s1ap::PreEmptionCapability::may_trigger_pre_emption,
          qos.arp.pre_emption_vulnerability_disabled
              ? s1ap::PreEmptionVulnerability::not_pre_emptable
              : s1ap::PreEmptionVulnerability::pre_emptable}};
  if (!is_guaranteed(qos)) return parameters;
  s1ap::GbrQosInformation rates;
  put_rate(rates.e_rab_maximum_bitrate_dl, rates.extended_e_rab_maximum_bitrate_dl,
           qos.maximum_downlink_kbps * 1000);
  put_rate(rates.e_rab_maximum_bitrate_ul, rates.extended_e_rab_maximum_bitrate_ul,
           qos.maximum_uplink_kbps * 1000);
  put_rate(rates.e_rab_guaranteed_bitrate_dl, rates.extended_e_rab_guaranteed_bitrate_dl,
           qos.guaranteed_downlink_kbps * 1000);
  put_rate(rates.e_rab_guaranteed_bitrate_ul, rates.extended_e_rab_guaranteed_bitrate_ul,
           qos.guaranteed_uplink_kbps * 1000);
  parameters.gbr_qos_information = s.step.arena.keep(rates);
  return parameters;
}

bool is_guaranteed(const gtpv2::BearerQos& qos) {
  return fsm::is_gbr(qos.qci) || qos.guaranteed_downlink_kbps != 0 ||
         qos.guaranteed_uplink_kbps != 0;
}

void set_up_e_rab(UeStep& s, const Bearer& bearer, Bytes nas) {
  auto item = e_rab_of<s1ap::ERabToBeSetupItemBearerSuReq>(s, bearer);
  const Bytes wire = protect(s, nas);
  if (wire.empty()) return;
  item.nas_pdu = wire;
  s1ap::ERabSetupRequest message = {.e_rab_to_be_setup_list_bearer_su_req =
                                        s.step.arena.list({item})};
  if (bearer.ebi == bearer.linked_ebi)
    message.ue_aggregate_maximum_bitrate = s.step.arena.keep(ran_ambr(s));
  send(s, *s.serving(), message);
}

void modify_e_rab(UeStep& s, const Bearer& bearer, Bytes nas) {
  const Bytes wire = protect(s, nas);
  if (wire.empty()) return;
  const s1ap::ERabToBeModifiedItemBearerModReq items[] = {
      {bearer.ebi, ran_qos(s, bearer.new_qos.value_or(bearer.qos)), wire}};
  send(s, *s.serving(),
       s1ap::ERabModifyRequest{.ue_aggregate_maximum_bitrate = s.step.arena.keep(ran_ambr(s)),
                               .e_rab_to_be_modified_list_bearer_mod_req = items});
}

void release_e_rabs(UeStep& s, const SessionSet& ebis, Bytes nas) {
  if (ebis.empty() || !s.has_ran_context()) return send_plain(s, nas);
  s1ap::ERabReleaseCommand command;
  for (const std::uint8_t ebi : ebis) {
    command.e_rab_to_be_released_list.append(
        s.step.arena, {ebi, s1ap::Cause::nas(s1ap::CauseNas::normal_release)});
    if (Bearer* bearer = s.bearer(ebi)) bearer->enb.reset();
  }
  if (const Bytes wire = protect(s, nas); !wire.empty()) command.nas_pdu = wire;
  if (s.serving() != nullptr) send(s, *s.serving(), command);
}

bool take_e_rab_message(UeStep& s, AnyValue message) {
  if (!s.has_ran_context()) return false;
  if (const auto* set_up = message.as<s1ap::ERabSetupResponse>()) {
    take_set_up(s, set_up->e_rab_setup_list_bearer_su_res.value_or({}));
    take_failed(s, set_up->e_rab_failed_to_setup_list_bearer_su_res);
  } else if (const auto* modified = message.as<s1ap::ERabModifyResponse>()) {
    for (const auto& item : modified->e_rab_modify_list_bearer_mod_res.value_or({})) {
      if (Bearer* bearer = s.bearer(static_cast<std::uint64_t>(item.e_rab_id)))
        s.tell(*bearer, RadioModified{});
    }
    take_failed(s, modified->e_rab_failed_to_modify_list);
  } else if (const auto* indication = message.as<s1ap::ERabReleaseIndication>()) {
    take_released(s, indication->e_rab_released_list);
  } else {
    // Nothing waits for it, since the E-RABs are gone whatever it says.
    return message.as<s1ap::ERabReleaseResponse>() != nullptr;
  }
  return true;
}

}  // namespace n1n2::mme::detail
