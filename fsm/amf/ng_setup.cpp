// NG Setup (TS 38.413 §8.7.1).
#include <algorithm>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum GnbState;

GnbState set_up_gnb(GnbStep& gnb, const ngap::NgSetupRequest& request);

constexpr fsm::Row rows[] = {
    fsm::row<set_up_gnb>({connected, set_up}, {connected, set_up}),
};

bool broadcasts(const ngap::NgSetupRequest& request, const Plmn& plmn) {
  return std::ranges::any_of(request.supported_ta_list, [&](const ngap::SupportedTaItem& area) {
    return std::ranges::count(area.broadcast_plmn_list, plmn,
                              &ngap::BroadcastPlmnItem::plmn_identity) != 0;
  });
}

GnbState set_up_gnb(GnbStep& gnb, const ngap::NgSetupRequest& request) {
  const Config& config = gnb.amf.config;
  // A setup starts the interface afresh, as a reset does (§8.7.1.1).
  lose_connections(gnb);
  if (!broadcasts(request, config.guami.plmn)) {
    send(gnb, 0,
         ngap::NgSetupFailure{.cause = ngap::Cause::misc(ngap::CauseMisc::unknown_plmn_or_snpn)});
    return connected;
  }
  const auto slices = gnb.step.arena.make_list<ngap::SliceSupportItem>(config.slices.size());
  for (std::size_t i = 0; i < slices.size(); ++i)
    slices[i].s_nssai = ngap::to_wire(config.slices[i]);
  const ngap::ServedGuamiItem guamis[] = {{.guami = ngap::to_wire(config.guami)}};
  const ngap::PlmnSupportItem plmns[] = {
      {.plmn_identity = config.guami.plmn, .slice_support_list = slices}};
  send(gnb, 0,
       ngap::NgSetupResponse{.amf_name = config.name.empty() ? Text("n1n2") : Text(config.name),
                             .served_guami_list = guamis,
                             .relative_amf_capacity = config.relative_capacity,
                             .plmn_support_list = plmns,
                             .criticality_diagnostics = gnb.diagnostics});
  gnb.step.emit(GnbSetUp{.link = gnb.self.id, .name = request.ran_node_name.value_or({})});
  return set_up;
}

}  // namespace

const fsm::Procedure ng_setup = fsm::procedure<GnbState>("NG Setup", "TS 38.413 §8.7.1", rows);

}  // namespace n1n2::amf::detail
