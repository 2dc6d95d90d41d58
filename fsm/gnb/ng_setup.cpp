// NG Setup, the loss of a link, and the choice of an AMF.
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

void release_ues(LinkStep& scope) {
  const ReleaseLocally release = {.origin = ReleaseOrigin::link_loss};
  for (const std::uint32_t id : scope.node.ues.ids()) {
    if (UeContext* ue = scope.node.ue_on(scope.link.id, id))
      run_procedures({scope.step, scope.node, *ue}, fsm::trigger(release));
  }
}

LinkState request(LinkStep& scope) {
  const Config& config = scope.node.config;
  const auto slices = scope.step.arena.make_list<ngap::SliceSupportItem>(config.slices.size());
  for (std::size_t i = 0; i < slices.size(); ++i)
    slices[i].s_nssai = ngap::to_wire(config.slices[i]);
  const ngap::BroadcastPlmnItem plmns[] = {
      {.plmn_identity = config.tai.plmn, .tai_slice_support_list = slices}};
  const ngap::SupportedTaItem areas[] = {{.tac = config.tai.tac, .broadcast_plmn_list = plmns}};
  const ngap::GlobalGnbId id = {.plmn_identity = config.tai.plmn,
                                .gnb_id = ngap::GnbId::gnb_id(Bits::of(config.id, config.id_bits))};
  ngap::NgSetupRequest message = {.global_ran_node_id = ngap::GlobalRanNodeId::global_gnb_id(id),
                                  .supported_ta_list = areas,
                                  .default_paging_drx = ngap::PagingDrx::v128};
  if (!config.name.empty()) message.ran_node_name = Text(config.name);
  scope.node.send(scope.step, scope.link.id, common_stream, message);
  ++scope.link.attempts;
  scope.link.retry.start(scope.step.now, config.setup_retry);
  return report(scope, setting_up);
}

// NG Setup erases the AMF's side of every UE's connection (TS 38.413 §8.7.1.1).
LinkState start(LinkStep& scope, const fsm::LinkUp& up) {
  release_ues(scope);
  scope.node.pool.free(scope.link.guamis);
  scope.link.streams = up.streams;
  scope.link.relative_capacity = 0;
  scope.link.attempts = 0;
  return request(scope);
}

LinkState accept(LinkStep& scope, const ngap::NgSetupResponse& response) {
  LinkContext& link = scope.link;
  scope.node.pool.free(link.guamis);
  for (const ngap::ServedGuamiItem& item : response.served_guami_list)
    scope.node.pool.push_back(link.guamis, ngap::from_wire(item.guami));
  link.relative_capacity = response.relative_amf_capacity;
  link.attempts = 0;
  link.retry.stop();
  return report(scope, ready);
}

// Time to Wait is the least that the gNB must wait (TS 38.413 §8.7.1.3).
LinkState wait(LinkStep& scope, const ngap::NgSetupFailure& failure) {
  constexpr int wait_seconds[] = {1, 2, 5, 10, 20, 60};
  fsm::Duration length = scope.node.config.setup_retry;
  if (failure.time_to_wait) {
    const auto index = static_cast<std::size_t>(*failure.time_to_wait);
    const int least = wait_seconds[std::min(index, std::size(wait_seconds) - 1)];
    length = std::max<fsm::Duration>(length, fsm::seconds(least));
  }
  scope.link.retry.start(scope.step.now, length);
  return report(scope, waiting);
}

LinkState retry(LinkStep& scope, const RetryExpiry& /*expiry*/) {
  if (scope.link.attempts < scope.node.config.max_setup_attempts) return request(scope);
  scope.link.retry.stop();
  return report(scope, failed);
}

LinkState lose(LinkStep& scope, const fsm::LinkDown& /*loss*/) {
  release_ues(scope);
  return report(scope, down);
}

/// 2 for the UE's own AMF, 1 for another of its set, else 0 (TS 23.501 §6.3.5).
int affinity(const Guami& served, const Guami& wanted) {
  if (served == wanted) return 2;
  return served.plmn == wanted.plmn && served.amf_region_id == wanted.amf_region_id &&
                 served.amf_set_id == wanted.amf_set_id
             ? 1
             : 0;
}

}  // namespace

constexpr fsm::Procedure ng_setup = fsm::procedure<LinkState>("NG Setup", "TS 38.413 §8.7.1", rows);

const LinkContext* select_amf(const Node& node, const Opt<Guti>& guti) {
  const LinkContext* best = nullptr;
  std::pair<int, int> best_rank;
  for (const fsm::LinkId id : node.links.ids()) {
    const LinkContext& link = *node.links.find(id);
    if (link.state != ready) continue;
    std::pair<int, int> rank = {0, link.relative_capacity};
    for (const Guami& served : node.pool.get(link.guamis)) {
      if (guti) rank.first = std::max(rank.first, affinity(served, guti->guami));
    }
    if (best == nullptr || rank > best_rank) {
      best = &link;
      best_rank = rank;
    }
  }
  return best;
}

}  // namespace n1n2::gnb::detail
