// NG Setup and RAN Configuration Update (TS 38.413 §8.7.1, §8.7.2).
#include <vector>

#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

using enum GnbState;

GnbState set_up_gnb(GnbStep& gnb, const ngap::NgSetupRequest& request);
void update_gnb(GnbStep& gnb, const ngap::RanConfigurationUpdate& update);

constexpr fsm::Row rows[] = {
    fsm::row<set_up_gnb>({connected, set_up}, {connected, set_up}),
    fsm::row<update_gnb>({set_up}),
};

ngap::Cause unknown_plmn() { return ngap::Cause::misc(ngap::CauseMisc::unknown_plmn_or_snpn); }

/// The tracking areas in which it broadcasts our PLMN.
std::vector<std::uint32_t> our_tacs(const GnbStep& gnb, ngap::SupportedTaList areas) {
  std::vector<std::uint32_t> tacs;
  for (const ngap::SupportedTaItem& area : areas) {
    if (std::ranges::count(area.broadcast_plmn_list, gnb.amf.config.guami.plmn,
                           &ngap::BroadcastPlmnItem::plmn_identity) != 0)
      tacs.push_back(area.tac);
  }
  return tacs;
}

void describe(GnbStep& gnb, const RanNodeId& node_id, std::span<const std::uint32_t> tacs) {
  gnb.amf.unindex(gnb.self);
  gnb.self.node_id = node_id;
  gnb.amf.pool.assign(gnb.self.tacs, tacs);
  gnb.amf.index(gnb.self);
}

GnbState set_up_gnb(GnbStep& gnb, const ngap::NgSetupRequest& request) {
  const Config& config = gnb.amf.config;
  // A setup starts the interface afresh, as a reset does (§8.7.1.1).
  gnb.self.state = connected;
  describe(gnb, {}, {});
  lose_connections(gnb);
  gnb.self = {.id = gnb.self.id,
              .streams = gnb.self.streams,
              .plmn_in_nas_order = gnb.self.plmn_in_nas_order};
  const std::vector<std::uint32_t> tacs = our_tacs(gnb, request.supported_ta_list);
  if (tacs.empty()) {
    send(gnb, 0, ngap::NgSetupFailure{.cause = unknown_plmn()});
    return connected;
  }
  describe(gnb, node_id_of(request.global_ran_node_id), tacs);
  const auto slices = gnb.step.arena.make_list<ngap::SliceSupportItem>(config.slices.size());
  for (std::size_t i = 0; i < slices.size(); ++i)
    slices[i].s_nssai = ngap::to_wire(config.slices[i]);
  const ngap::ServedGuamiItem guamis[] = {{.guami = ngap::to_wire(config.guami)}};
  const ngap::PlmnSupportItem plmns[] = {
      {.plmn_identity = config.guami.plmn, .slice_support_list = slices}};
  send(gnb, 0,
       ngap::NgSetupResponse{.amf_name = name_of(gnb.amf),
                             .served_guami_list = guamis,
                             .relative_amf_capacity = capacity_of(gnb.amf),
                             .plmn_support_list = plmns,
                             .criticality_diagnostics = gnb.diagnostics});
  if (gnb.amf.state.overload) tell_load(gnb);
  if (gnb.speaks)
    gnb.step.emit(GnbSetUp{.link = gnb.self.id, .name = request.ran_node_name.value_or({})});
  return set_up;
}

/// What the update leaves out stays as it was, and so do the connections (§8.7.2.1).
void update_gnb(GnbStep& gnb, const ngap::RanConfigurationUpdate& update) {
  const std::span<const std::uint32_t> before = gnb.amf.pool.get(gnb.self.tacs);
  const std::vector<std::uint32_t> tacs = update.supported_ta_list
                                              ? our_tacs(gnb, *update.supported_ta_list)
                                              : std::vector(before.begin(), before.end());
  if (tacs.empty())
    return send(gnb, 0, ngap::RanConfigurationUpdateFailure{.cause = unknown_plmn()});
  const RanNodeId node_id =
      update.global_ran_node_id ? node_id_of(*update.global_ran_node_id) : gnb.self.node_id;
  describe(gnb, node_id, tacs);
  send(gnb, 0, ngap::RanConfigurationUpdateAcknowledge{.criticality_diagnostics = gnb.diagnostics});
  report(gnb, GnbChange::updated_by_gnb);
}

}  // namespace

const fsm::Procedure ng_setup =
    fsm::procedure<GnbState>("NG Setup", "TS 38.413 §8.7.1, §8.7.2", rows);

RanNodeId node_id_of(const ngap::GlobalRanNodeId& id) {
  Octets<64> buffer;
  RanNodeId encoded;
  if (const Result<Bytes> wire = encode(id, buffer)) (void)encoded.assign(*wire);
  return encoded;
}

}  // namespace n1n2::amf::detail
