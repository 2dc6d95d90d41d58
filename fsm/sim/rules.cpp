#include "rules.h"

namespace n1n2::sim::detail {

Channel channel_of_imsi(const Supi& imsi) {
  Channel number = 1;
  for (const char digit : imsi.digits()) number = number * 10 + static_cast<Channel>(digit - '0');
  return Channel{1} << 63 | number;
}

Channels channels_of(const Tuning& tuning) {
  return {tuning.tmsi ? channel_of_tmsi(*tuning.tmsi) : no_channel,
          tuning.m_tmsi ? channel_of_m_tmsi(*tuning.m_tmsi) : no_channel,
          tuning.imsi ? channel_of_imsi(*tuning.imsi) : no_channel};
}

void add_timers(Waits waits, fsm::Duration limit, std::vector<Move>& moves) {
  if (limit == never) return;
  for (NodeId node = 1; node <= waits.size(); ++node) {
    if (waits[node - 1] <= limit) moves.push_back({Move::Kind::timer, node});
  }
}

void add_link_and_timer_faults(const Network& network, Waits waits, const Budget& budget,
                               std::vector<Move>& moves) {
  if (budget.link_failures > 0) {
    for (const fsm::LinkId link : network.sctp_links())
      moves.push_back({Move::Kind::fail_link, link});
  }
  for (NodeId node = 1; budget.early_timers > 0 && node <= waits.size(); ++node) {
    if (waits[node - 1] != never && waits[node - 1] > fsm::Duration()) {
      moves.push_back({Move::Kind::early_timer, node});
    }
  }
}

}  // namespace n1n2::sim::detail
