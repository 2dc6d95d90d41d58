// Takes each message of N26 to its UE, and turns a UE into a context to transfer, and back.
#include "procedures.h"

namespace n1n2::mme::detail {
namespace {

using gtpv2::InterfaceType;

constexpr unsigned errand_shift = 32;

bool is_from(const Crossing* crossing, const GtpArrival& arrival) {
  return crossing != nullptr && crossing->link == arrival.link;
}

bool give(UeStep& s, Errand errand, const GtpArrival& arrival) {
  s.gtp = &arrival;
  return errand == Errand::departure
             ? fsm::dispatch(departure, s.ue.departure, s, arrival.message)
             : fsm::dispatch(detail::arrival, s.ue.arrival, s, arrival.message);
}

/// False if no procedure takes it.
bool give(fsm::Step& step, Node& mme, Ue* ue, Errand errand, const GtpArrival& arrival) {
  bool taken = false;
  if (ue != nullptr) serve(step, mme, *ue, [&](UeStep& s) { taken = give(s, errand, arrival); });
  return taken;
}

Ue* named_by(const Node& mme, const Opt<gtpv2::Imsi>& digits) {
  const Result<Supi> imsi = gtpv2::to_supi(digits.value_or({}));
  return imsi ? mme.find_by_imsi(*imsi) : nullptr;
}

/// The AMF's word that the UE is there ends whatever we had of it.
bool take_relocation(fsm::Step& step, Node& mme, const GtpArrival& arrival,
                     const gtpv2::ForwardRelocationRequest& request) {
  const Result<Supi> imsi = gtpv2::to_supi(request.imsi.value_or({}));
  Ue* ue = imsi ? mme.find_by_imsi(*imsi) : nullptr;
  if (imsi && ue == nullptr) ue = mme.create_ue();
  if (ue == nullptr) return false;
  serve(step, mme, *ue, [&](UeStep& s) {
    disown_pdns(s);
    detach_locally(s, DetachReason::moved);
    s.drain();
    ue->imsi = *imsi;
    mme.index(*ue);
    give(s, Errand::arrival, arrival);
  });
  return true;
}

/// Empty if the MME cannot hold the connection as it is.
SessionSet usable_bearers(const UeStep& s, const gtpv2::RelocationPdnConnection& connection) {
  SessionSet ebis;
  for (const gtpv2::RelocationBearerContext& each : connection.bearer_contexts) {
    const std::uint8_t ebi = each.eps_bearer_id;
    if (ebi < first_ebi || ebis.contains(ebi) || s.bearer(ebi) != nullptr ||
        !each.pgw_s5_s8_f_teid_for_user_plane)
      return {};
    ebis.insert(ebi);
  }
  const bool has_address = (connection.ipv4_address && connection.ipv4_address->ipv4) ||
                           (connection.ipv6_address && connection.ipv6_address->ipv6);
  return has_address && ebis.contains(connection.linked_eps_bearer_id) ? ebis : SessionSet();
}

gtpv2::Paa address_in(const gtpv2::RelocationPdnConnection& connection) {
  constexpr std::uint8_t prefix_bits = 64;
  gtpv2::Paa paa = {.ipv6 = connection.ipv6_address.value_or({}).ipv6,
                    .ipv4 = connection.ipv4_address.value_or({}).ipv4};
  if (paa.ipv6) paa.ipv6_prefix_length = prefix_bits;
  paa.pdn_type = !paa.ipv6  ? gtpv2::PdnType::ipv4
                 : paa.ipv4 ? gtpv2::PdnType::ipv4v6
                            : gtpv2::PdnType::ipv6;
  return paa;
}

}  // namespace

fsm::detail::Owner owner_for(const Ue& ue, Errand errand) {
  return fsm::detail::Owner{static_cast<std::uint8_t>(errand)} << errand_shift | ue.id;
}

bool take_n26_answer(fsm::Step& step, Node& mme, const GtpArrival& arrival) {
  const auto errand = static_cast<Errand>(*arrival.owner >> errand_shift);
  if (errand == Errand::s11) return false;
  Ue* ue = mme.ues.find(static_cast<UeId>(*arrival.owner));
  if (ue == nullptr || errand == Errand::notice) return true;
  Crossing* crossing = mme.pool.get(errand == Errand::departure ? ue->leaving : ue->joining);
  if (crossing == nullptr || !crossing->open ||
      *crossing->open != Awaited{arrival.link, arrival.sequence_number})
    return true;
  crossing->open.reset();
  give(step, mme, ue, errand, arrival);
  return true;
}

void take_n26_request(fsm::Step& step, Node& mme, const GtpArrival& arrival) {
  const AnyValue message = arrival.message;
  Ue* ue = mme.ues.find(arrival.teid);
  bool taken = false;
  CauseValue refusal = CauseValue::context_not_found;
  if (const auto* fetch = message.as<gtpv2::ContextRequest>()) {
    const Opt<std::uint32_t> m_tmsi = mme.own_m_tmsi(fetch->guti.value_or({}));
    ue = m_tmsi ? mme.by_m_tmsi.get(*m_tmsi) : nullptr;
    if (fsm::detail::is_validated(*fetch)) ue = named_by(mme, fetch->imsi);
    // One whose handover is being prepared can ask again. As a stranger it would lose its sessions.
    refusal = ue != nullptr ? CauseValue::temporarily_rejected_due_to_mobility
                            : CauseValue::imsi_imei_not_known;
    taken = give(step, mme, ue, Errand::departure, arrival);
  } else if (const auto* relocation = message.as<gtpv2::ForwardRelocationRequest>()) {
    taken = take_relocation(step, mme, arrival, *relocation);
    refusal = CauseValue::relocation_failure;
  } else if (const auto* cancel = message.as<gtpv2::RelocationCancelRequest>()) {
    if (arrival.teid == 0) ue = named_by(mme, cancel->imsi);
    taken = ue != nullptr && is_from(mme.pool.get(ue->joining), arrival) &&
            give(step, mme, ue, Errand::arrival, arrival);
  } else if (message.as<gtpv2::ForwardRelocationCompleteNotification>() != nullptr) {
    taken = ue != nullptr && is_from(mme.pool.get(ue->leaving), arrival) &&
            give(step, mme, ue, Errand::departure, arrival);
  } else {
    return mme.gtp.hand_to_host(step, arrival);
  }
  if (!taken) mme.gtp.refuse(step, arrival, refusal);
}

void close_request(UeStep& s, Crossing& crossing) {
  if (crossing.open) s.mme.gtp.cancel(crossing.open->link, crossing.open->sequence_number);
  crossing.open.reset();
}

const AmfPeer* amf_named_by(const Config& config, const nas::EpsGuti& guti) {
  const auto* amf = std::ranges::find(config.n26.amfs, nas::to_guti(guti).guami, &AmfPeer::guami);
  return amf != config.n26.amfs.end() ? amf : nullptr;
}

void disown_pdns(UeStep& s) {
  for (Pdn& each : s.pdns()) {
    each.foreign |= std::ranges::any_of(s.config.pgws, [&](const PgwRoute& route) {
      return route.combined && each.pgw.address.ipv4 == route.address;
    });
  }
}

List<gtpv2::RelocationPdnConnection> pdn_connections_of(UeStep& s) {
  List<gtpv2::RelocationPdnConnection> connections;
  const SessionSet active = s.active_bearers();
  for (const Pdn& pdn : s.pdns()) {
    if (!active.contains(pdn.ebi)) continue;
    gtpv2::RelocationPdnConnection connection = {
        .apn = full_apn_of(s, pdn),
        .linked_eps_bearer_id = pdn.ebi,
        .pgw_s5_s8_f_teid_for_control_plane = f_teid(InterfaceType::s5_s8_pgw_gtpc, pdn.pgw),
        .apn_ambr = pdn.ambr};
    for (const PgwRoute& route : s.config.pgws) {
      if (route.node_name && pdn.pgw.address.ipv4 == route.address)
        connection.pgw_node_name = s.step.arena.copy(route.node_name->labels());
    }
    if (s.ue.capability.epco) connection.indication_flags = gtpv2::Indication{.epcosi = true};
    if (pdn.address.ipv4) connection.ipv4_address = gtpv2::IpAddress{.ipv4 = pdn.address.ipv4};
    if (pdn.address.ipv6) connection.ipv6_address = gtpv2::IpAddress{.ipv6 = pdn.address.ipv6};
    for (const Bearer& each : s.bearers()) {
      if (each.linked_ebi != pdn.ebi || !active.contains(each.ebi) ||
          each.state == BearerState::gone)
        continue;
      gtpv2::RelocationBearerContext context = {
          .eps_bearer_id = each.ebi,
          .sgw_f_teid_for_user_plane = f_teid(InterfaceType::s1_u_sgw, each.sgw),
          .bearer_qos = each.qos};
      if (!each.tft.empty()) context.tft = s.bytes(each.tft);
      if (each.pgw)
        context.pgw_s5_s8_f_teid_for_user_plane = f_teid(InterfaceType::s5_s8_pgw_gtpu, *each.pgw);
      connection.bearer_contexts.append(s.step.arena, context);
    }
    connections.append(s.step.arena, connection);
  }
  return connections;
}

void adopt(UeStep& s, const gtpv2::RelocationPdnConnection& connection) {
  if (usable_bearers(s, connection).empty()) return;
  const std::uint8_t linked = connection.linked_eps_bearer_id;
  const gtpv2::Paa address = address_in(connection);
  Pdn& pdn =
      s.pool.push_back(s.ue.pdns, {.ebi = linked,
                                   .state = PdnState::relocating,
                                   .requested_type = static_cast<nas::PdnType>(address.pdn_type),
                                   .address = address,
                                   .ambr = connection.apn_ambr,
                                   .pgw = tunnel_in(connection.pgw_s5_s8_f_teid_for_control_plane),
                                   .foreign = true});
  const Dnn apn = fsm::detail::network_identifier(connection.apn);
  s.pool.assign(pdn.apn, apn.labels());
  for (const gtpv2::RelocationBearerContext& each : connection.bearer_contexts) {
    Bearer& bearer =
        s.pool.push_back(s.ue.bearers, {.ebi = each.eps_bearer_id,
                                        .linked_ebi = linked,
                                        .state = BearerState::active,
                                        .qos = each.bearer_qos,
                                        .pgw = tunnel_in(*each.pgw_s5_s8_f_teid_for_user_plane)});
    if (each.tft) apply_tft(s, bearer, each.tft->bytes());
  }
}

bool take_mm_context(UeStep& s, const Opt<gtpv2::EpsMmContext>& context) {
  if (!context) return false;
  security::NasContext keys =
      security::make_eps_context(security::Side::network, context->kasme, context->ksi_asme);
  keys.next_uplink_count = context->nas_uplink_count + 1;
  keys.next_downlink_count = context->nas_downlink_count;
  const security::Algorithms algorithms = {
      security::CipheringAlgorithm{context->used_nas_cipher},
      security::IntegrityAlgorithm{context->used_nas_integrity}};
  if (!security::set_algorithms(s.step.crypto, keys, algorithms)) return false;
  s.ue.security = keys;
  s.ue.imeisv = fsm::detail::imeisv_in(*context);
  if (const auto& nr = context->ue_nr_security_capability) {
    s.ue.additional_capability =
        nas::UeAdditionalSecurityCapability{static_cast<std::uint16_t>(nr->ciphering << 8),
                                            static_cast<std::uint16_t>(nr->integrity << 8)};
  }
  return true;
}

}  // namespace n1n2::mme::detail
