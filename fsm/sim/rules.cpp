#include "rules.h"

namespace n1n2::sim::detail {

void add_timers(Waits waits, fsm::Duration limit, std::vector<Move>& moves) {
  if (limit == never) return;
  for (NodeId node = 1; node <= waits.size(); ++node) {
    if (waits[node - 1] <= limit) moves.push_back({Move::Kind::timer, node});
  }
}

void add_link_and_timer_faults(const Network& network, Waits waits, const Budget& budget,
                               std::vector<Move>& moves) {
  if (budget.link_failures > 0) {
    for (const fsm::LinkId link : network.n2_links())
      moves.push_back({Move::Kind::fail_link, link});
  }
  for (NodeId node = 1; budget.early_timers > 0 && node <= waits.size(); ++node) {
    if (waits[node - 1] != never && waits[node - 1] > fsm::Duration()) {
      moves.push_back({Move::Kind::early_timer, node});
    }
  }
}

}  // namespace n1n2::sim::detail
