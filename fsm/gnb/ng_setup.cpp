// NG Setup, and the loss of a link.
#include <algorithm>

#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum LinkState;

LinkState start(LinkStep& scope, const fsm::LinkUp& up);
LinkState accept(LinkStep& scope, const ngap::NgSetupResponse& response);
LinkState wait(LinkStep& scope, const ngap::NgSetupFailure& failure);
LinkState retry(LinkStep& scope, const RetryExpiry& expiry);
LinkState lose(LinkStep& scope, const fsm::LinkDown& loss);

constexpr fsm::Row rows[] = {
    fsm::row<start>({down, setting_up, waiting, ready, failed}, {setting_up}),
    fsm::row<accept>({setting_up, waiting, ready, failed}, {ready}),
    fsm::row<wait>({setting_up}, {waiting}),
    fsm::row<retry>({setting_up, waiting}, {setting_up, failed}),
    fsm::row<lose>({setting_up, waiting, ready, failed}, {down}),
};

LinkState report(LinkStep& scope, LinkState state) {
  if (state != scope.link.state)
    scope.step.emit(LinkChanged{.link = scope.link.id, .state = state});
  return state;
}

LinkState request(LinkStep& scope) {
  const Config& config = scope.node.config;
  const Served& served = scope.node.served;
  Arena& arena = scope.step.arena;
  ngap::NgSetupRequest message = {.global_ran_node_id = node_id_of(self(scope.node), arena),
                                  .supported_ta_list = supported_areas(served, arena),
                                  .default_paging_drx = ngap::PagingDrx::v128};
  if (!served.name.empty()) message.ran_node_name = Text(served.name);
  scope.send(message);
  ++scope.link.attempts;
  scope.link.retry.start(scope.step.now, config.setup_retry);
  return report(scope, setting_up);
}

// NG Setup erases the AMF's side of every UE's connection (TS 38.413 §8.7.1.1).
LinkState start(LinkStep& scope, const fsm::LinkUp& up) {
  release_all(scope, ReleaseOrigin::link_loss);
  scope.node.pool.free(scope.link.guamis);
  scope.link.amf_name.clear();
  scope.link.overload.reset();
  scope.link.streams = up.streams;
  scope.link.relative_capacity = 0;
  scope.link.attempts = 0;
  return request(scope);
}

LinkState accept(LinkStep& scope, const ngap::NgSetupResponse& response) {
  LinkContext& link = scope.link;
  set_amf_name(link, response.amf_name);
  set_guamis(scope, response.served_guami_list);
  link.relative_capacity = response.relative_amf_capacity;
  link.attempts = 0;
  link.retry.stop();
  return report(scope, ready);
}

// Time to Wait is the least that the gNB must wait (TS 38.413 §8.7.1.3).
LinkState wait(LinkStep& scope, const ngap::NgSetupFailure& failure) {
  fsm::Duration length = scope.node.config.setup_retry;
  if (failure.time_to_wait)
    length = std::max<fsm::Duration>(length, fsm::seconds(ngap::to_seconds(*failure.time_to_wait)));
  scope.link.retry.start(scope.step.now, length);
  return report(scope, waiting);
}

LinkState retry(LinkStep& scope, const RetryExpiry& /*expiry*/) {
  if (scope.link.attempts < scope.node.config.max_setup_attempts) return request(scope);
  scope.link.retry.stop();
  return report(scope, failed);
}

LinkState lose(LinkStep& scope, const fsm::LinkDown& /*loss*/) {
  release_all(scope, ReleaseOrigin::link_loss);
  return report(scope, down);
}

}  // namespace

constexpr fsm::Procedure ng_setup = fsm::procedure<LinkState>("NG Setup", "TS 38.413 §8.7.1", rows);

List<ngap::SupportedTaItem> supported_areas(const Served& served, Arena& arena) {
  const auto slices = arena.make_list<ngap::SliceSupportItem>(served.slices.size());
  for (std::size_t i = 0; i < slices.size(); ++i)
    slices[i].s_nssai = ngap::to_wire(served.slices[i]);
  const auto plmns = arena.list<ngap::BroadcastPlmnItem>(
      {{.plmn_identity = served.tai.plmn, .tai_slice_support_list = slices}});
  return arena.list<ngap::SupportedTaItem>({{.tac = served.tai.tac, .broadcast_plmn_list = plmns}});
}

}  // namespace n1n2::gnb::detail
