// What the MME and the AMF both do with the messages of N26 (TS 29.274 §7.3).
#pragma once

#include <algorithm>
#include <cstdint>

#include <n1n2/fsm/services.h>
#include <n1n2/fsm/step.h>
#include <n1n2/gtpv2.h>
#include <n1n2/security/mapped.h>

namespace n1n2::fsm::detail {

/// Of a PDN connection, and of a UE. There are no more EBIs.
inline constexpr std::size_t max_transferred_bearers = 15;

/// What stands for an S-GW that there is none of.
constexpr gtpv2::FTeid reserved_f_teid(gtpv2::InterfaceType type) {
  return {.interface_type = type, .ipv4 = Ipv4Address{}};
}

/// A Context Response and a Forward Relocation Request each have a PDN Connection of their own.
template <class To, class From>
To convert_connection(const From& from, Arena& arena) {
  To to = {.apn = from.apn,
           .apn_restriction = from.apn_restriction,
           .selection_mode = from.selection_mode,
           .ipv4_address = from.ipv4_address,
           .ipv6_address = from.ipv6_address,
           .linked_eps_bearer_id = from.linked_eps_bearer_id,
           .pgw_s5_s8_f_teid_for_control_plane = from.pgw_s5_s8_f_teid_for_control_plane,
           .pgw_node_name = from.pgw_node_name,
           .apn_ambr = from.apn_ambr,
           .indication_flags = from.indication_flags};
  const std::size_t count = std::min(from.bearer_contexts.size(), max_transferred_bearers);
  for (const auto& bearer : from.bearer_contexts.first(count)) {
    const Opt<gtpv2::FTeid> sgw = bearer.sgw_f_teid_for_user_plane;
    to.bearer_contexts.append(
        arena,
        {.eps_bearer_id = bearer.eps_bearer_id,
         .tft = bearer.tft,
         .sgw_f_teid_for_user_plane = sgw.value_or(reserved_f_teid(gtpv2::InterfaceType::s1_u_sgw)),
         .pgw_s5_s8_f_teid_for_user_plane = bearer.pgw_s5_s8_f_teid_for_user_plane,
         .bearer_qos = bearer.bearer_qos});
  }
  return to;
}

template <class To, class From>
List<To> convert_connections(List<From> from, Arena& arena) {
  List<To> to;
  for (const From& each : from.first(std::min(from.size(), max_transferred_bearers)))
    to.append(arena, convert_connection<To>(each, arena));
  return to;
}

/// It rounds up.
constexpr gtpv2::Ambr to_gtp_ambr(const services::Ambr& ambr) {
  const auto kbps = [](std::uint64_t rate) {
    return static_cast<std::uint32_t>(
        std::min<std::uint64_t>(rate / 1000 + (rate % 1000 != 0 ? 1 : 0), UINT32_MAX));
  };
  return {kbps(ambr.uplink), kbps(ambr.downlink)};
}

constexpr services::Ambr to_ambr(const gtpv2::Ambr& ambr) {
  return {std::uint64_t{ambr.uplink_kbps} * 1000, std::uint64_t{ambr.downlink_kbps} * 1000};
}

/// `keys` are of EPS, and have verified at least one message.
inline gtpv2::EpsMmContext to_mm_context(const security::NasContext& keys,
                                         const services::Ambr& subscribed,
                                         const nas_common::S1UeNetworkCapability& capability,
                                         const nas_common::Imeisv& imeisv) {
  gtpv2::EpsMmContext context = {
      .ksi_asme = keys.ksi,
      .used_nas_integrity = static_cast<std::uint8_t>(keys.integrity),
      .used_nas_cipher = static_cast<std::uint8_t>(keys.ciphering),
      .nas_downlink_count = keys.next_downlink_count & security::max_nas_count,
      .nas_uplink_count = (keys.next_uplink_count - 1) & security::max_nas_count,
      .kasme = keys.key,
      .subscribed_ue_ambr = to_gtp_ambr(subscribed),
      .ue_network_capability = capability};
  if (!imeisv.empty()) context.mei = imeisv;
  return context;
}

/// Empty unless the MEI has as many digits as NAS allows.
inline nas_common::Imeisv imeisv_in(const gtpv2::EpsMmContext& context) {
  constexpr std::size_t min_digits = 14;
  return context.mei && context.mei->size() >= min_digits ? *context.mei : nas_common::Imeisv();
}

/// The causes by which the old node says that it will never give this UE's context.
constexpr bool is_final_refusal(gtpv2::CauseValue cause) {
  return cause == gtpv2::CauseValue::imsi_imei_not_known ||
         cause == gtpv2::CauseValue::context_not_found ||
         cause == gtpv2::CauseValue::request_rejected ||
         cause == gtpv2::CauseValue::user_authentication_failed;
}

/// Whether the new node has authenticated the UE itself, and names it by its IMSI.
inline bool is_validated(const gtpv2::ContextRequest& request) {
  return request.imsi && request.indication_flags && request.indication_flags->msv;
}

/// The plain TAU Request's COUNT, if its MAC is good under `keys`, which then have used it up. A
/// context of 5GS verifies it as if it were one of its own messages (TS 33.501 §8.5.2). A validated
/// request needs none, and gets the last COUNT used.
inline Opt<std::uint32_t> verify_update_request(Step& step, security::NasContext& keys,
                                                const gtpv2::ContextRequest& request) {
  constexpr std::uint8_t update_request_type = 0x48;
  if (is_validated(request)) return (keys.next_uplink_count - 1) & security::max_nas_count;
  const auto& complete = request.complete_tau_request_message;
  if (!complete || complete->as_tau_request() == nullptr) return {};
  const Bytes wire = complete->as_tau_request()->bytes();
  security::NasContext trial = keys;
  const auto verified =
      security::unprotect_in_eps(step.crypto, trial, wire, step.scratch(wire.size()));
  if (!verified || verified->type != security::HeaderType::integrity ||
      verified->plain[1] != update_request_type)
    return {};
  keys.next_uplink_count = trial.next_uplink_count;
  return verified->count;
}

}  // namespace n1n2::fsm::detail
