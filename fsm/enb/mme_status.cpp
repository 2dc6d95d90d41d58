// What an MME says of itself or asks of the whole cell, and the choice of an MME that follows.
#include <algorithm>
#include <string>
#include <tuple>

#include <n1n2/nas_common.h>

#include "node.h"

namespace n1n2::enb::detail {
namespace {

using enum LinkState;

void page(LinkStep& scope, const s1ap::Paging& paging);
void update(LinkStep& scope, const s1ap::MmeConfigurationUpdate& message);
void start_overload(LinkStep& scope, const s1ap::OverloadStart& start);
void stop_overload(LinkStep& scope, const s1ap::OverloadStop& stop);

// An MME may announce an overload behind an S1 Setup Response that has been lost.
constexpr fsm::Row rows[] = {
    fsm::row<page>({ready}),
    fsm::row<update>({ready}),
    fsm::row<start_overload>({setting_up, ready}),
    fsm::row<stop_overload>({setting_up, ready}),
};

/// Of one MME. A UE whose GUMMEI is past them is routed as a stranger.
constexpr std::size_t max_gummeis = 256;

/// From pairs of digits with the first in the low half, and a filler after an odd number.
Result<Supi> to_supi(Bytes imsi) {
  constexpr int filler = 0xf;
  std::string digits;
  for (const std::uint8_t octet : imsi) {
    digits += static_cast<char>('0' + (octet & 0xf));
    digits += static_cast<char>('0' + (octet >> 4));
  }
  if (digits.ends_with('0' + filler)) digits.pop_back();
  return Supi::parse(digits);
}

// The UE has no circuit-switched services to be paged for.
void page(LinkStep& scope, const s1ap::Paging& paging) {
  const auto is_ours = [&](const s1ap::TaiItem& item) {
    return Tai{item.tai.plmn_identity, item.tai.tac} == scope.node.config.tai;
  };
  if (paging.cn_domain != s1ap::CnDomain::ps || std::ranges::none_of(paging.tai_list, is_ours))
    return;
  radio::EpsPaging record = {.identity_index = paging.ue_identity_index_value};
  if (const s1ap::STmsi* temporary = paging.ue_paging_id.as_s_tmsi()) {
    record.mme_code = temporary->mmec;
    record.m_tmsi = temporary->m_tmsi;
  } else {
    const Bytes* imsi = paging.ue_paging_id.as_imsi();
    const Result<Supi> supi = to_supi(imsi != nullptr ? *imsi : Bytes());
    if (!supi) return scope.step.discard({.link = scope.link.id}, "the page has no valid identity");
    record.imsi = *supi;
  }
  scope.step.transmit(whole_cell, record);
}

void report(LinkStep& scope) {
  const LinkContext& link = scope.link;
  scope.step.emit(MmeChanged{link.id, link.relative_capacity, link.overload.has_value()});
}

void update(LinkStep& scope, const s1ap::MmeConfigurationUpdate& message) {
  if (message.served_gummeis) set_gummeis(scope, *message.served_gummeis);
  if (message.relative_mme_capacity) scope.link.relative_capacity = *message.relative_mme_capacity;
  scope.send(s1ap::MmeConfigurationUpdateAcknowledge{.criticality_diagnostics = scope.diagnostics});
  report(scope);
}

// No UE here is delay tolerant, makes exception reports or sends data on the control plane.
Barring barring_of(const s1ap::OverloadResponse& response) {
  using enum s1ap::OverloadAction;
  const s1ap::OverloadAction* action = response.as_overload_action();
  if (action == nullptr || *action == reject_delay_tolerant_access ||
      *action == not_accept_mo_data_or_delay_tolerant_access_from_cp_ciot) {
    return Barring::nothing;
  }
  if (*action ==
      permit_high_priority_sessions_and_exception_reporting_and_mobile_terminated_services_only)
    return Barring::all_but_priority_and_terminating;
  return barring_for<Barring>(*action);
}

void start_overload(LinkStep& scope, const s1ap::OverloadStart& start) {
  scope.link.overload =
      Overload{barring_of(start.overload_response),
               start.traffic_load_reduction_indication.value_or(everything_percent)};
  report(scope);
}

void stop_overload(LinkStep& scope, const s1ap::OverloadStop& /*stop*/) {
  scope.link.overload.reset();
  report(scope);
}

bool serves(const Node& node, const LinkContext& link, const Opt<Guti>& guti) {
  if (!guti) return false;
  const nas_common::EpsGuti own = nas_common::to_eps_guti(*guti);
  return std::ranges::count(node.pool.get(link.gummeis),
                            Gummei{own.plmn, own.mme_group_id, own.mme_code}) != 0;
}

}  // namespace

constexpr fsm::Procedure mme_status =
    fsm::procedure<LinkState>("Paging and MME status", "TS 36.413 §8.5, §8.7.5 to §8.7.7", rows);

void set_gummeis(LinkStep& scope, s1ap::ServedGummeis items) {
  Pool& pool = scope.node.pool;
  Pooled<Gummei>& gummeis = scope.link.gummeis;
  pool.free(gummeis);
  for (const s1ap::ServedGummeisItem& item : items) {
    for (const Plmn& plmn : item.served_plmns) {
      for (const std::uint16_t group : item.served_group_ids) {
        for (const std::uint8_t code : item.served_mmecs) {
          if (gummeis.size == max_gummeis) return;
          pool.push_back(gummeis, {plmn, group, code});
        }
      }
    }
  }
}

// A UE whose own MME bars it is not sent to another, which lacks its context.
const LinkContext* select_core(const fsm::Step& /*step*/, const Node& node, fsm::PeerId peer,
                               const radio::Setup& setup) {
  const LinkContext* best = nullptr;
  std::tuple<bool, bool, bool, bool, int> best_rank;
  for (const fsm::LinkId id : node.links.ids()) {
    const LinkContext& link = *node.links.find(id);
    const decltype(best_rank) rank = {serves(node, link, setup.guti), !bars(link, peer, setup),
                                      link.preferred, !link.overload, link.relative_capacity};
    if (takes_connections(link) && (best == nullptr || rank > best_rank)) {
      best = &link;
      best_rank = rank;
    }
  }
  return best != nullptr && !bars(*best, peer, setup) ? best : nullptr;
}

}  // namespace n1n2::enb::detail
