// The data types that several services share, most of them from TS 29.571.
#pragma once

#include <n1n2/fsm/services.h>

#include "form.h"

namespace n1n2::sbi::detail {

inline constexpr std::string_view nas_type = "application/vnd.3gpp.5gnas";
inline constexpr std::string_view ngap_type = "application/vnd.3gpp.ngap";
inline constexpr std::string_view three_gpp_access = "3GPP_ACCESS";

void map(Place at, Supi& supi);
void map(Place at, Suci& suci);
void map(Place at, Dnn& dnn);
void map(Place at, Plmn& plmn);
void map(Place at, Guami& guami);
void map(Place at, Guti& guti);
void map(Place at, Snssai& slice);
void map(Place at, Tai& tai);
void map(Place at, services::Ambr& ambr);
void map(Place at, services::NrLocation& location);

/// Another kind of node than a gNB or an ng-eNB stays unknown.
void target_id(Place at, Opt<services::NgRanTargetId>& target);
/// The digits of an IMEI or IMEISV. Another kind of PEI stays unknown.
void pei(Place at, Opt<Text>& digits);
/// An Arp that neither pre-empts nor is pre-empted, as our flows are.
void arp(Place at, std::uint8_t& priority_level);
void nas_part(Place at, Bytes& message);
/// An NGAP transfer and its type. One of a type that we do not know stays unknown.
void ngap_part(Place at, Place type, Opt<services::N2SmInfo>& info);
/// Base64 of an IE with its `header`, whose value is `bytes`. Some peers send the value alone.
void whole_ie(Place at, Bytes& bytes, std::string (*header)(std::size_t value_octets));

}  // namespace n1n2::sbi::detail
