#include <n1n2/detail/invalid.h>
#include <n1n2/fsm/persistence.h>

#include "procedures.h"

namespace n1n2::amf {
namespace detail {
namespace {

using n1n2::detail::invalid;

Opt<std::uint32_t> whole_seconds(fsm::Duration length) {
  const auto whole = std::chrono::duration_cast<fsm::seconds>(length);
  if (whole != length || whole.count() < 0 || whole.count() > UINT32_MAX) return {};
  return static_cast<std::uint32_t>(whole.count());
}

Status check_timers(const Config& config) {
  for (const auto& [name, length] : {std::pair("t3512", config.t3512),
                                     {"reachable_margin", config.reachable_margin},
                                     {"implicit_deregistration", config.implicit_deregistration},
                                     {"t3513", config.t3513},
                                     {"t3522", config.t3522},
                                     {"t3550", config.t3550},
                                     {"t3555", config.t3555},
                                     {"t3560", config.t3560},
                                     {"t3570", config.t3570},
                                     {"gnb_guard", config.gnb_guard},
                                     {"handover_guard", config.handover_guard},
                                     {"call_guard", config.call_guard},
                                     {"policy.patience", config.policy.patience}}) {
    if (length <= fsm::Duration::zero()) return invalid(name, "a timer must run for some time");
  }
  if (config.call_attempts == 0) return invalid("call_attempts", "a call is made at least once");
  if (config.paging_attempts == 0) return invalid("paging_attempts", "a UE is paged at least once");
  if (!to_gprs_timer_3(config.t3512))
    return invalid("t3512", "NAS has no unit that holds it exactly");
  if (config.back_off <= fsm::Duration::zero() || !to_gprs_timer(config.back_off))
    return invalid("back_off", "NAS has no unit that holds it exactly");
  return {};
}

}  // namespace

Opt<nas::GprsTimer> to_gprs_timer(fsm::Duration length) {
  const Opt<std::uint32_t> seconds = whole_seconds(length);
  const auto timer = seconds ? nas::to_gprs_timer(*seconds) : Error(ErrorCode::out_of_range);
  return timer ? *timer : Opt<nas::GprsTimer>();
}

Opt<nas::GprsTimer3> to_gprs_timer_3(fsm::Duration length) {
  const Opt<std::uint32_t> seconds = whole_seconds(length);
  const auto timer = seconds ? nas::to_gprs_timer_3(*seconds) : Error(ErrorCode::out_of_range);
  return timer ? *timer : Opt<nas::GprsTimer3>();
}

}  // namespace detail

Status check(const Config& config) {
  using detail::holds;
  using n1n2::detail::invalid;
  if (!config.guami.plmn.is_valid() || config.guami.amf_set_id > 0x3ff ||
      config.guami.amf_pointer > 0x3f) {
    return invalid("guami", "it needs a PLMN, a set of 10 bits and a pointer of 6");
  }
  if (!config.name.empty() && !detail::is_amf_name({config.name.data(), config.name.size()})) {
    return invalid("name", "it must be a PrintableString");
  }
  if (config.slices.empty()) return invalid("slices", "an AMF serves at least one slice");
  if (std::ranges::any_of(config.slices, [](const Snssai& it) { return it.sd > Snssai::no_sd; })) {
    return invalid("slices", "an SD has 24 bits");
  }
  for (const RegistrationArea& area : config.areas) {
    for (const Tai& tai : area.tais) {
      if (tai.plmn != config.guami.plmn || tai.tac > detail::max_tac)
        return invalid("areas", "each needs the AMF's PLMN and a TAC of 24 bits");
    }
  }
  if (holds(config.integrity, security::IntegrityAlgorithm::nia0)) {
    return invalid("integrity", "NIA0 is only for unauthenticated emergency service");
  }
  if (config.emergency &&
      (config.emergency->dnn.empty() || !holds(config.slices, config.emergency->s_nssai))) {
    return invalid("emergency", "it needs a DNN and one of the AMF's slices");
  }
  if (config.ausf == 0) return invalid("ausf", "it needs a peer number");
  if (config.udm == 0) return invalid("udm", "it needs a peer number");
  if (config.delegated != Delegated{} && config.policy.peer == 0) {
    return invalid("policy", "it needs a peer number, since decisions are delegated");
  }
  if (config.max_unproven_ues == 0U) return invalid("max_unproven_ues", "no UE could register");
  if (config.max_connections_per_gnb == 0U)
    return invalid("max_connections_per_gnb", "no UE could connect");
  if (const Status store = detail::check_store(config); !store) return store;
  if (const Status sharding = fsm::check(config.shard); !sharding) return sharding;
  if (const Status timers = detail::check_timers(config); !timers) return timers;
  if (const Status n26 = detail::check_n26(config); !n26) return n26;
  return fsm::check_bounds(reflect::ref(config));
}

}  // namespace n1n2::amf
