// Takes each ESM message to its PDN connection or its bearer, and refuses what fits none
// (TS 24.301 §6.5, §7.3).
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using nas::EsmCause;

/// TS 24.007 §11.2.3.1a.
bool is_assigned(std::uint8_t pti) { return pti != 0 && pti != UINT8_MAX; }

Pdn* pdn_with_pti(const UeStep& s, std::uint8_t pti) {
  for (Pdn& each : s.pdns()) {
    if (each.pti == pti && each.state != PdnState::gone) return &each;
  }
  return nullptr;
}

Dnn apn_for(const UeStep& s, const nas::PdnConnectivityRequest& request) {
  const std::span<const Dnn> subscribed = s.pool.get(s.ue.subscription.apns);
  if (request.access_point_name && !request.access_point_name->empty())
    return *request.access_point_name;
  return subscribed.empty() ? s.config.default_apn : subscribed.front();
}

Opt<EsmCause> objection_to(const UeStep& s, const nas::PdnConnectivityRequest& request,
                           const Dnn& apn) {
  const std::span<const Dnn> subscribed = s.pool.get(s.ue.subscription.apns);
  if (!is_assigned(request.pti)) return EsmCause::invalid_pti_value;
  if (request.eps_bearer_id != 0) return EsmCause::invalid_eps_bearer_identity;
  if (request.request_type == nas::RequestType::handover)
    return EsmCause::pdn_connection_does_not_exist;
  if (request.request_type >= nas::RequestType::emergency)
    return EsmCause::service_option_not_supported;
  if (request.pdn_type < nas::PdnType::ipv4 || request.pdn_type > nas::PdnType::ipv4v6)
    return EsmCause::unknown_pdn_type;
  if (!subscribed.empty() && !holds(subscribed, apn))
    return EsmCause::requested_service_option_not_subscribed;
  if (select_pgw(s, apn) == nullptr) return EsmCause::missing_or_unknown_apn;
  return {};
}

void take_connectivity_request(UeStep& s, const nas::PdnConnectivityRequest& request) {
  const Pdn* earlier = is_assigned(request.pti) ? pdn_with_pti(s, request.pti) : nullptr;
  if (earlier == nullptr) return open_pdn(s, request);
  if (earlier->state > PdnState::activating || apn_of(s, *earlier) != apn_for(s, request))
    return refuse_pdn(s, {.pti = request.pti, .cause = EsmCause::pti_already_in_use});
  // It is the same request again (§6.5.1.6 a).
  if (const Bearer* bearer = s.bearer(earlier->ebi))
    send_plain(s, s.bytes(bearer->pending.message));
}

void take_disconnect_request(UeStep& s, const nas::PdnDisconnectRequest& request) {
  const auto refuse = [&](EsmCause cause) {
    send_nas(s, nas::PdnDisconnectReject{.pti = request.pti, .cause = cause});
  };
  Pdn* pdn = s.pdn(request.linked_eps_bearer_id);
  if (!is_assigned(request.pti)) return refuse(EsmCause::invalid_pti_value);
  if (pdn == nullptr || pdn->state == PdnState::creating)
    return refuse(EsmCause::invalid_eps_bearer_identity);
  // The deactivation that is under way answers it too (§6.4.4.5).
  if (pdn->state == PdnState::deactivating || pdn->parting_cause) return;
  if (pdn->state == PdnState::deleting) return refuse(EsmCause::invalid_eps_bearer_identity);
  if (is_last_pdn(s, *pdn)) return refuse(EsmCause::last_pdn_disconnection_not_allowed);
  pdn->pti = request.pti;
  keep_options(s, pdn->options, options_in(request));
  s.tell(*pdn, Disconnect{EsmCause::regular_deactivation});
}

/// An answer that comes late, or again, is ignored (§7.3.2).
template <class... Answers>
bool take_answer(UeStep& s, AnyValue message) {
  const auto give = [&](const auto* answer) {
    Bearer* bearer = answer != nullptr ? s.bearer(answer->eps_bearer_id) : nullptr;
    if (bearer != nullptr && bearer->awaits_ue) s.tell(*bearer, message);
    return answer != nullptr;
  };
  return (give(message.as<Answers>()) || ...);
}

}  // namespace

bool take_esm(UeStep& s, AnyValue message) {
  if (!s.ue.attached || !s.incoming.verified) return false;
  constexpr EsmCause unsupported = EsmCause::service_option_not_supported;
  if (const auto* connect = message.as<nas::PdnConnectivityRequest>()) {
    take_connectivity_request(s, *connect);
  } else if (const auto* disconnect = message.as<nas::PdnDisconnectRequest>()) {
    take_disconnect_request(s, *disconnect);
  } else if (const auto* allocate = message.as<nas::BearerResourceAllocationRequest>()) {
    send_nas(s, nas::BearerResourceAllocationReject{.pti = allocate->pti, .cause = unsupported});
  } else if (const auto* modify = message.as<nas::BearerResourceModificationRequest>()) {
    send_nas(s, nas::BearerResourceModificationReject{.pti = modify->pti, .cause = unsupported});
  } else if (const auto* status = message.as<nas::EsmStatus>()) {
    s.step.emit(StatusReceived{s.imsi(), static_cast<std::uint8_t>(status->cause)});
    // §6.7.
    if (status->cause == EsmCause::invalid_eps_bearer_identity)
      lose_bearer(s, status->eps_bearer_id);
  } else {
    return take_answer<
        nas::ActivateDefaultEpsBearerContextAccept, nas::ActivateDefaultEpsBearerContextReject,
        nas::ActivateDedicatedEpsBearerContextAccept, nas::ActivateDedicatedEpsBearerContextReject,
        nas::ModifyEpsBearerContextAccept, nas::ModifyEpsBearerContextReject,
        nas::DeactivateEpsBearerContextAccept>(s, message);
  }
  return true;
}

void open_pdn(UeStep& s, const nas::PdnConnectivityRequest& request) {
  const auto refuse = [&](EsmCause cause) { refuse_pdn(s, {.pti = request.pti, .cause = cause}); };
  const Dnn apn = apn_for(s, request);
  if (const Opt<EsmCause> objection = objection_to(s, request, apn)) return refuse(*objection);
  if (s.serving() == nullptr || !open_tunnel(s, s.serving()->tai.tac))
    return refuse(EsmCause::network_failure);
  Bearer* bearer = add_bearer(s, {});
  if (bearer == nullptr) return refuse(EsmCause::maximum_number_of_eps_bearers_reached);
  const Subscription& subscription = s.ue.subscription;
  bearer->qos = {.arp = {.pre_emption_capability_disabled = true,
                         .priority_level = subscription.arp_priority_level},
                 .qci = subscription.qci};
  Pdn& pdn = s.pool.push_back(s.ue.pdns, {.ebi = bearer->ebi,
                                          .pti = request.pti,
                                          .requested_type = request.pdn_type,
                                          .ambr = fsm::detail::to_gtp_ambr(subscription.apn_ambr),
                                          .pgw = {{.ipv4 = select_pgw(s, apn)->address}}});
  s.pool.assign(pdn.apn, apn.labels());
  keep_options(s, pdn.options, options_in(request));
}

void refuse_pdn(UeStep& s, const nas::PdnConnectivityReject& reject) {
  s.step.emit(PdnRejected{s.ue.imsi, reject.cause});
  if (s.ue.attached) return send_nas(s, reject);
  s.step.raise(PdnRefused{encode_nas(s, reject)});
}

Dnn full_apn_of(const UeStep& s, const Pdn& pdn) {
  const Dnn apn = apn_of(s, pdn);
  const Plmn& home = s.config.gummei.plmn;
  const std::string mnc = (home.mnc().size() == 2 ? "0" : "") + home.mnc();
  return Dnn::parse(to_string(fsm::detail::network_identifier(apn)) + ".mnc" + mnc + ".mcc" +
                    home.mcc() + ".gprs")
      .value_or(apn);
}

Dnn apn_of(const UeStep& s, const Pdn& pdn) {
  const Result<Dnn> apn = Dnn::from_labels(s.bytes(pdn.apn));
  return apn ? *apn : Dnn();
}

Bearer* add_bearer(UeStep& s, Opt<std::uint8_t> linked_ebi) {
  for (std::uint8_t ebi = first_ebi; ebi <= last_ebi; ++ebi) {
    if (s.bearer(ebi) == nullptr && s.pdn(ebi) == nullptr)
      return &s.pool.push_back(s.ue.bearers, {.ebi = ebi, .linked_ebi = linked_ebi.value_or(ebi)});
  }
  return nullptr;
}

// TS 24.008 §10.5.6.12.
void apply_tft(UeStep& s, Bearer& bearer, Bytes operation) {
  using enum nas::TftOperation;
  Arena& arena = s.step.arena;
  const auto change = decode<nas::Tft>(operation, arena);
  if (!change || change->operation == ignore || change->operation >= no_operation) return;
  nas::Tft next = {.operation = create, .packet_filters = change->packet_filters};
  const auto before = decode<nas::Tft>(arena.copy(s.bytes(bearer.tft)), arena);
  if (before && change->operation >= add_filters) {
    for (const nas::TftPacketFilter& each : before->packet_filters) {
      if (!holds(change->deleted_filter_ids, each.id) &&
          std::ranges::count(change->packet_filters, each.id, &nas::TftPacketFilter::id) == 0)
        next.packet_filters.append(arena, each);
    }
  }
  s.pool.free(bearer.tft);
  if (!next.packet_filters.empty()) keep(s, bearer.tft, fsm::trigger(next));
}

void lose_bearer(UeStep& s, std::uint64_t ebi) {
  if (Pdn* pdn = s.pdn(ebi)) {
    if (pdn->state == PdnState::active) s.tell(*pdn, Disconnect{});
  } else if (Bearer* bearer = s.bearer(ebi)) {
    s.tell(*bearer, Lost{});
  }
}

void keep_only(UeStep& s, const SessionSet& status) {
  for (const std::uint8_t ebi : s.active_bearers() - status) lose_bearer(s, ebi);
}

std::size_t live_pdn_count(const UeStep& s) {
  return static_cast<std::size_t>(std::ranges::count_if(
      s.pdns(), [](const Pdn& each) { return each.state < PdnState::deleting; }));
}

bool is_last_pdn(const UeStep& s, const Pdn& pdn) {
  return std::ranges::none_of(s.pdns(), [&](const Pdn& other) {
    return &other != &pdn && other.state == PdnState::active;
  });
}

/// A rate that NAS cannot state is rounded up, so that the UE never polices below it.
nas_common::WithExtension<nas::EpsQos, nas::ExtendedEpsQos> nas_qos(const gtpv2::BearerQos& qos) {
  const nas::BearerBitRates rates = {
      {qos.maximum_uplink_kbps * 1000, qos.maximum_downlink_kbps * 1000},
      {qos.guaranteed_uplink_kbps * 1000, qos.guaranteed_downlink_kbps * 1000}};
  const auto coded = nas::to_eps_qos(qos.qci, rates, nas::Rounding::up);
  if (coded && is_guaranteed(qos)) return *coded;
  return {{.qci = qos.qci}};
}

nas_common::WithExtension<nas::ApnAmbr, nas::ExtendedApnAmbr> nas_ambr(const gtpv2::Ambr& ambr) {
  const auto coded = nas::to_apn_ambr(
      {std::uint64_t{ambr.uplink_kbps} * 1000, std::uint64_t{ambr.downlink_kbps} * 1000},
      nas::Rounding::up);
  if (coded) return *coded;
  return {};
}

void keep_options(UeStep& s, Options& kept, const OptionsView& options) {
  s.pool.assign(kept.value, options.value.size() <= max_kept_octets ? options.value : Bytes());
  kept.extended = options.extended;
}

}  // namespace n1n2::mme::detail
