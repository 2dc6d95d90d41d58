// NG Setup, and the loss of a link.
#include "../ran/setup.h"
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum LinkState;
using Steps = SetupSteps<Node>;

constexpr fsm::Row rows[] = {
    fsm::row<Steps::start>({down, setting_up, waiting, ready, failed}, {setting_up}),
    fsm::row<Steps::accept>({setting_up, waiting, ready, failed}, {ready}),
    fsm::row<Steps::wait>({setting_up}, {waiting}),
    fsm::row<Steps::retry>({setting_up, waiting}, {setting_up, failed}),
    fsm::row<Steps::lose>({setting_up, waiting, ready, failed}, {down}),
};

}  // namespace

constexpr fsm::Procedure ng_setup = fsm::procedure<LinkState>("NG Setup", "TS 38.413 §8.7.1", rows);

void send_setup_request(LinkStep& scope) {
  const Served& served = scope.node.served;
  Arena& arena = scope.step.arena;
  ngap::NgSetupRequest message = {.global_ran_node_id = node_id_of(self(scope.node), arena),
                                  .supported_ta_list = supported_areas(served, arena),
                                  .default_paging_drx = ngap::PagingDrx::v128};
  if (!served.name.empty()) message.ran_node_name = Text(served.name);
  scope.send(message);
}

void learn_core(LinkStep& scope, const ngap::NgSetupResponse& response) {
  set_amf_name(scope.link, response.amf_name);
  set_guamis(scope, response.served_guami_list);
  scope.link.relative_capacity = response.relative_amf_capacity;
}

void forget_core(LinkStep& scope) {
  scope.node.pool.free(scope.link.guamis);
  scope.link.amf_name.clear();
}

List<ngap::SupportedTaItem> supported_areas(const Served& served, Arena& arena) {
  const auto slices = arena.make_list<ngap::SliceSupportItem>(served.slices.size());
  for (std::size_t i = 0; i < slices.size(); ++i)
    slices[i].s_nssai = ngap::to_wire(served.slices[i]);
  const auto plmns = arena.list<ngap::BroadcastPlmnItem>(
      {{.plmn_identity = served.tai.plmn, .tai_slice_support_list = slices}});
  return arena.list<ngap::SupportedTaItem>({{.tac = served.tai.tac, .broadcast_plmn_list = plmns}});
}

}  // namespace n1n2::gnb::detail
