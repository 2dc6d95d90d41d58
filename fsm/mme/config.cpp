#include <n1n2/fsm/persistence.h>

#include "procedures.h"

namespace n1n2::mme {
namespace {

bool is_printable(char letter) {
  return (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') ||
         std::string_view("0123456789 '()+,-./:=?").find(letter) != std::string_view::npos;
}

bool is_gtp_peer(const Config& config, fsm::LinkId link) {
  return std::ranges::count(config.gtp.peers, link, &fsm::GtpPeer::link) != 0;
}

struct Demand {
  const char* setting;
  bool met;
  const char* reason = "a timer must run for some time";
};

}  // namespace

Opt<naseps::GprsTimer> detail::t3412_of(const Config& config) {
  const auto whole = std::chrono::duration_cast<fsm::seconds>(config.t3412);
  if (whole != config.t3412 || whole.count() <= 0 || whole.count() > UINT32_MAX) return {};
  const auto timer = nas::to_gprs_timer(static_cast<std::uint32_t>(whole.count()));
  return timer ? *timer : Opt<nas::GprsTimer>();
}

Status check(const Config& config) {
  const auto runs = [](fsm::Duration length) { return length > fsm::Duration::zero(); };
  const auto is_known = [&](const SgwPeer& sgw) { return is_gtp_peer(config, sgw.link); };
  const auto is_other_node = [&](const AmfPeer& amf) {
    const naseps::EpsGuti mapped = naseps::to_eps_guti({amf.guami});
    return is_gtp_peer(config, amf.link) &&
           config.gummei != Gummei{mapped.plmn, mapped.mme_group_id, mapped.mme_code};
  };
  const Demand demands[] = {
      {"gummei", config.gummei.plmn.is_valid(), "it needs a PLMN"},
      {"name", std::ranges::all_of(config.name, is_printable), "it must be a PrintableString"},
      {"hss", config.hss != 0, "it needs a peer number"},
      {"sgws", !config.sgws.empty() && std::ranges::all_of(config.sgws, is_known),
       "there is at least one, and each is among gtp.peers"},
      {"n26.amfs", std::ranges::all_of(config.n26.amfs, is_other_node),
       "each is among gtp.peers, with a GUAMI that is not our own GUMMEI"},
      {"n26.hold", runs(config.n26.hold)},
      {"n26.handover_guard", runs(config.n26.handover_guard)},
      {"n26.forwarding_time", runs(config.n26.forwarding_time)},
      {"pgws", !config.pgws.empty(), "there is at least one"},
      {"integrity", !detail::holds(config.integrity, security::IntegrityAlgorithm::nia0),
       "EIA0 is only for unauthenticated emergency service"},
      {"t3412", detail::t3412_of(config).has_value(), "NAS has no unit that holds it exactly"},
      {"reachable_margin", runs(config.reachable_margin)},
      {"implicit_detach", runs(config.implicit_detach)},
      {"t3413", runs(config.t3413)},
      {"t3422", runs(config.t3422)},
      {"t3450", runs(config.t3450)},
      {"t3460", runs(config.t3460)},
      {"t3470", runs(config.t3470)},
      {"t3485", runs(config.t3485)},
      {"t3486", runs(config.t3486)},
      {"t3489", runs(config.t3489)},
      {"t3495", runs(config.t3495)},
      {"enb_guard", runs(config.enb_guard)},
      {"call_guard", runs(config.call_guard)},
      {"restoration.paging_interval", runs(config.restoration.paging_interval)},
      {"restoration.memory", runs(config.restoration.memory)},
  };
  for (const Demand& demand : demands) {
    if (!demand.met)
      return Error(ErrorCode::invalid_argument, demand.reason).inside(demand.setting);
  }
  if (Status gtp = fsm::detail::check(config.gtp); !gtp) return gtp;
  return fsm::check_bounds(reflect::ref(config));
}

}  // namespace n1n2::mme
