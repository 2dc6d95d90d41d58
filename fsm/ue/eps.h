// What EMM and ESM add to the UE's procedures.
//
// A UE has one registration, whichever system it is in (TS 23.501 §5.17.2.1), and EMM and ESM have
// the states, timers and retries of 5GMM and 5GSM under other names. So their tables run on the
// same states, and hold only the rows that have EPS messages. Clauses are those of TS 24.301.
#pragma once

#include <n1n2/naseps.h>

#include "device.h"

namespace n1n2::ue::detail {

// TS 24.007 §11.2.3.1.5, for a UE that does not announce 15 bearers.
inline constexpr std::uint8_t min_bearer_id = 5;
inline constexpr std::uint8_t max_bearer_id = 15;

/// The shared procedures know a cause by its number.
constexpr nas5gs::MmCause by_number(naseps::EmmCause cause) {
  return static_cast<nas5gs::MmCause>(cause);
}
constexpr nas5gs::SmCause by_number(naseps::EsmCause cause) {
  return static_cast<nas5gs::SmCause>(cause);
}

template <class Reject>
void refuse_bearer(UeStep& scope, std::uint8_t id, naseps::EsmCause cause) {
  scope.step.emit(EpsBearerRefused{id, by_number(cause)});
  if (!scope.completes_attach) send_nas(scope, Reject{.eps_bearer_id = id, .cause = cause});
}

/// An ESM message has either IE, and the extended one counts (§6.6.1.1).
template <class Message>
Opt<Encoded<naseps::DownlinkPco>> options_in(const Message& message) {
  const auto& extended = message.extended_protocol_configuration_options;
  return extended ? extended : message.protocol_configuration_options;
}

// attach.cpp

/// The GUTI, or else the IMSI.
naseps::EpsMobileIdentity own_eps_identity(const UeStep& scope);
Opt<naseps::EpsTai> last_visited_area(const Registration& registered);
/// Takes T3402 and T3412 from an Attach Accept or a Tracking Area Update Accept.
void take_timers(Registration& registered, const Opt<naseps::GprsTimer>& t3402,
                 const Opt<naseps::GprsTimer>& t3412, const Opt<naseps::GprsTimer3>& extended);

/// Those of 5GS, if the UE may go there (§8.2.4.22).
Opt<naseps::UeAdditionalSecurityCapability> additional_capability(const Config& config);

// pdn_connectivity.cpp

/// The PDN Connectivity Request that goes inside an Attach Request.
Bytes first_pdn_request(UeStep& scope);

// esm_routing.cpp

/// Takes an ESM message to its PDN connection or its bearer, or answers as §7.3 says. False if no
/// procedure knows it.
bool route_esm(UeStep& scope, AnyValue message);

// eps_bearers.cpp

BearerContext* find_bearer(Device& device, std::uint8_t id);
/// Takes the place of any bearer with its ID (§6.4.1.5, §6.4.2.5).
BearerContext& add_bearer(UeStep& scope, const BearerContext& bearer);
void take_bearer_qos(BearerContext& bearer, const naseps::EpsQos& qos,
                     const Opt<naseps::ExtendedEpsQos>& extended);
void take_apn_ambr(BitRates& rates, const Opt<naseps::ApnAmbr>& ambr,
                   const Opt<naseps::ExtendedApnAmbr>& extended);
void report_bearer(UeStep& scope, BearerChange change, const BearerContext& bearer);
/// Forgets a bearer that is there, and its mapped flows.
void erase_bearer(UeStep& scope, std::uint8_t id);
/// Ends a bearer without signalling. A default one ends its session with this signal.
void deactivate_bearer(UeStep& scope, std::uint8_t id, EndSession end = {});
void deactivate_bearers(UeStep& scope, const SessionSet& ids);

// tft.cpp

/// The TFT that an operation leaves a bearer with, as `BearerContext::tft` holds it, or else why
/// the UE rejects the operation.
struct TftVerdict {
  Opt<naseps::EsmCause> fault{};
  Bytes tft{};
};

TftVerdict apply_tft(UeStep& scope, const BearerContext& bearer, const Encoded<naseps::Tft>& tft,
                     bool activating);

}  // namespace n1n2::ue::detail
