// S1 Setup, and the loss of a link.
#include "../ran/setup.h"
#include "node.h"

namespace n1n2::enb::detail {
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

constexpr fsm::Procedure s1_setup = fsm::procedure<LinkState>("S1 Setup", "TS 36.413 §8.7.3", rows);

void send_setup_request(LinkStep& scope) {
  const Config& config = scope.node.config;
  const Plmn plmns[] = {config.tai.plmn};
  const s1ap::SupportedTasItem areas[] = {{.tac = scope.node.tai().tac, .broadcast_plmns = plmns}};
  s1ap::S1SetupRequest message = {
      .global_enb_id = {config.tai.plmn, s1ap::EnbId::macro_enb_id(config.id)},
      .supported_tas = areas,
      .default_paging_drx = s1ap::PagingDrx::v128};
  if (!config.name.empty()) message.enb_name = Text(config.name);
  scope.send(message);
}

void learn_core(LinkStep& scope, const s1ap::S1SetupResponse& response) {
  set_gummeis(scope, response.served_gummeis);
  scope.link.relative_capacity = response.relative_mme_capacity;
}

void forget_core(LinkStep& scope) {
  scope.node.pool.free(scope.link.gummeis);
  scope.link.preferred = false;
}

}  // namespace n1n2::enb::detail
