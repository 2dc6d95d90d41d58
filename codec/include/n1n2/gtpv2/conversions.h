// Between GTPv2-C's wire shapes and plain values. Nothing here borrows.
//
//   const FTeid sender = f_teid(InterfaceType::s11_mme_gtpc, mme_address, teid);
#pragma once

#include <cstdint>

#include <n1n2/gtpv2/messages.h>
#include <n1n2/nas_common/identity.h>

namespace n1n2::gtpv2 {

using nas_common::to_imsi;
using nas_common::to_supi;

/// Whether a response with this cause accepts its request, in whole or in part (TS 29.274 §8.4).
constexpr bool is_acceptance(CauseValue cause) {
  return cause >= CauseValue::request_accepted && cause < CauseValue::context_not_found;
}
constexpr bool is_acceptance(const Cause& cause) { return is_acceptance(cause.value); }

constexpr FTeid f_teid(InterfaceType interface_type, const TransportAddress& address,
                       std::uint32_t teid) {
  return {
      .interface_type = interface_type, .teid = teid, .ipv4 = address.ipv4, .ipv6 = address.ipv6};
}
constexpr TransportAddress address_of(const FTeid& f_teid) { return {f_teid.ipv4, f_teid.ipv6}; }

Plmn to_plmn(const PlmnId& id);
PlmnId to_plmn_id(const Plmn& plmn);

/// None if the timer is infinite.
Opt<std::uint32_t> to_seconds(EpcTimer timer);
/// Fails unless a unit gives exactly this time.
Result<EpcTimer> to_epc_timer(std::uint32_t seconds);

/// In as few octets as hold it.
constexpr PacketCount packet_count(std::uint16_t count) {
  if (count > 0xff) return {.two_octets = count};
  return {.one_octet = static_cast<std::uint8_t>(count)};
}
constexpr std::uint16_t value_of(const PacketCount& count) {
  return count.two_octets.value_or(count.one_octet.value_or(0));
}

}  // namespace n1n2::gtpv2
