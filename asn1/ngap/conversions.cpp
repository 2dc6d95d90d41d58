#include <n1n2/ngap/conversions.h>

#include "../shared/time_to_wait.h"

namespace n1n2::ngap {

n1n2::Tai from_wire(const Tai& tai) { return {.plmn = tai.plmn_identity, .tac = tai.tac}; }

n1n2::Guami from_wire(const Guami& guami) {
  return {.plmn = guami.plmn_identity,
          .amf_region_id = guami.amf_region_id,
          .amf_set_id = guami.amf_set_id,
          .amf_pointer = guami.amf_pointer};
}

Snssai from_wire(const SNssai& slice) {
  return {.sst = slice.sst, .sd = slice.sd.value_or(Snssai::no_sd)};
}

Tai to_wire(const n1n2::Tai& tai) { return {.plmn_identity = tai.plmn, .tac = tai.tac}; }

Guami to_wire(const n1n2::Guami& guami) {
  return {.plmn_identity = guami.plmn,
          .amf_region_id = guami.amf_region_id,
          .amf_set_id = guami.amf_set_id,
          .amf_pointer = guami.amf_pointer};
}

SNssai to_wire(const Snssai& slice) {
  SNssai wire = {.sst = slice.sst};
  if (slice.has_sd()) wire.sd = slice.sd;
  return wire;
}

FiveGSTmsi s_tmsi_of(const Guti& guti) {
  return {.amf_set_id = guti.guami.amf_set_id,
          .amf_pointer = guti.guami.amf_pointer,
          .five_g_tmsi = guti.tmsi};
}

Opt<n1n2::Tai> tai_of(const UserLocationInformation& location) {
  if (const auto* nr = location.as_user_location_information_nr()) return from_wire(nr->tai);
  if (const auto* eutra = location.as_user_location_information_eutra())
    return from_wire(eutra->tai);
  return {};
}

unsigned to_seconds(TimeToWait wait) { return ran::detail::seconds_to_wait(wait); }

}  // namespace n1n2::ngap
