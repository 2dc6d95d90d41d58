// What may happen next in a network. A run and a search share these rules.
//
// They take all that is in flight as one vector, sorted by lane, of elements with a member `lane`.
#pragma once

#include <algorithm>
#include <array>
#include <compare>
#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include <n1n2/fsm/services.h>
#include <n1n2/sim/records.h>
#include <n1n2/sim/scenario.h>

namespace n1n2::sim::detail {

/// One direction of a link, or of one of its streams.
struct Lane {
  /// LinkDown and LinkUp come before all else on their link.
  static constexpr std::uint32_t control = 0;
  /// From here on, a slot for each pair of a node's shards.
  static constexpr std::uint32_t forwards = 2;
  /// From here on, a slot for each command that waits until nothing else can happen.
  static constexpr std::uint32_t turns = 1 << 16;
  /// The two slots of a service link.
  static constexpr std::uint32_t calls = 1;
  static constexpr std::uint32_t replies = 2;

  /// 0 for a link failure that the scenario has ordered. `slot` is then the link.
  NodeId to{};
  /// 0 for commands, and for what a node forwards to itself.
  fsm::LinkId link{};
  /// On a link: `control`, or one more than the stream.
  std::uint32_t slot{};

  bool is_control() const { return link != 0 && slot == control; }
  bool is_message() const { return link != 0 && slot != control; }
  bool is_patient() const { return to != 0 && link == 0 && slot >= turns; }
  bool is_forward() const { return to != 0 && link == 0 && slot >= forwards && slot < turns; }
  bool shares_end(const Lane& other) const { return to == other.to && link == other.link; }

  friend auto operator<=>(const Lane&, const Lane&) = default;
};

/// The directions of links on which a message arrives other than once, each by its first lane.
using Copies = std::map<Lane, unsigned>;

inline bool keeps_order(const Network& network, const Lane& lane) {
  if (!lane.is_message()) return true;
  const Medium medium = network.link(lane.link).medium;
  return !is_udp(medium) && medium != Medium::service;
}

/// Whether a node has yet to see its link come up. Until then it neither sends nor receives on it.
template <class Flight>
bool is_changing(const std::vector<Flight>& flights, NodeId node, fsm::LinkId link) {
  return std::ranges::binary_search(flights, Lane{node, link, Lane::control}, {}, &Flight::lane);
}

/// How often a message gets into its lane.
template <class Flights>
unsigned copies_of(const Network& network, const Copies& copies, const Flights& flights,
                   const Lane& lane) {
  if (lane.is_forward()) return 1;
  if (is_changing(flights, network.link(lane.link).other(lane.to), lane.link)) return 0;
  const auto odd = copies.find({lane.to, lane.link});
  return odd != copies.end() ? odd->second : 1;
}

template <class Flight>
bool is_drained(const std::vector<Flight>& flights) {
  return std::ranges::all_of(flights, &Lane::is_patient, &Flight::lane);
}

/// Whom a paging is for: a paging occasion of 5GS, or above those an identity of EPS.
using Channel = std::uint64_t;
/// A UE's occasion, M-TMSI and IMSI.
using Channels = std::array<Channel, 3>;

/// Stands for each of the three that a UE lacks.
inline constexpr Channel no_channel = Tuning::paging_occasions;

constexpr Channel channel_of_tmsi(std::uint32_t tmsi) { return tmsi % Tuning::paging_occasions; }
constexpr Channel channel_of_m_tmsi(std::uint32_t m_tmsi) { return Channel{1} << 32 | m_tmsi; }
Channel channel_of_imsi(const Supi& imsi);
Channels channels_of(const Tuning& tuning);

/// What a gNB or an eNB sends to all in its cell.
struct Broadcast {
  NodeId cell{};
  /// Of a paging.
  Opt<Channel> channel{};

  friend bool operator==(const Broadcast&, const Broadcast&) = default;

  bool reaches(const Tuning& tuning) const {
    return tuning.cell == cell &&
           (!channel || std::ranges::count(channels_of(tuning), *channel) != 0);
  }

  /// None if the UE has no radio link to the cell.
  Opt<Lane> lane_to(const Network& network, NodeId ue) const {
    const Opt<fsm::LinkId> link = network.find_link(cell, ue);
    if (!link || network.link(*link).medium != Medium::radio || network.link(*link).first != ue) {
      return {};
    }
    return Lane{ue, *link, Lane::calls};
  }
};

struct Move {
  enum class Kind : std::uint8_t {
    deliver,
    timer,
    lose,
    duplicate,
    fail_call,
    refuse_request,
    ignore_request,
    fail_link,
    early_timer
  };

  Kind kind{};
  /// A place among the flights, a node or a link.
  std::uint32_t target{};

  bool is_fault() const { return kind >= Kind::lose; }
  bool takes_flight() const {
    return kind == Kind::deliver || kind == Kind::lose || kind == Kind::duplicate ||
           kind == Kind::fail_call || dooms_request();
  }
  /// The request stays in flight, as a FailingRequest.
  bool dooms_request() const {
    return kind == Kind::refuse_request || kind == Kind::ignore_request;
  }
};

/// What comes back for a call that fails on its way, and the lane that it comes in.
inline std::pair<Lane, fsm::ReplyReceived> failure_of(const Lane& lane, const fsm::Input& input) {
  static constexpr services::Problem unavailable = {.status = 503};
  const fsm::CallReceived& call = *input.as<fsm::CallReceived>();
  return {{call.peer, lane.link, Lane::replies}, {lane.to, call.token, unavailable}};
}

/// What is left of a budget of faults.
struct Budget {
  std::uint32_t losses{};
  std::uint32_t duplicates{};
  std::uint32_t link_failures{};
  std::uint32_t early_timers{};
  std::uint32_t failed_calls{};
  std::uint32_t pfcp_failures{};
  std::uint32_t total{};

  static Budget of(const Faults& faults) {
    return Budget{faults.losses,       faults.duplicates,   faults.link_failures,
                  faults.early_timers, faults.failed_calls, faults.pfcp_failures,
                  faults.total}
        .trimmed();
  }

  bool allows(Move::Kind fault) const { return this->*left_of(fault) > 0; }

  Budget after(Move::Kind fault) const {
    Budget left = *this;
    --left.total;
    --(left.*left_of(fault));
    return left.trimmed();
  }

 private:
  static std::uint32_t Budget::* left_of(Move::Kind fault) {
    if (Move{fault}.dooms_request()) return &Budget::pfcp_failures;
    return fault == Move::Kind::lose        ? &Budget::losses
           : fault == Move::Kind::duplicate ? &Budget::duplicates
           : fault == Move::Kind::fail_call ? &Budget::failed_calls
           : fault == Move::Kind::fail_link ? &Budget::link_failures
                                            : &Budget::early_timers;
  }

  /// Budgets that allow the same are equal, so that their states merge.
  Budget trimmed() const {
    const std::uint64_t sum = std::uint64_t{losses} + duplicates + link_failures + early_timers +
                              failed_calls + pfcp_failures;
    return {std::min(losses, total),
            std::min(duplicates, total),
            std::min(link_failures, total),
            std::min(early_timers, total),
            std::min(failed_calls, total),
            std::min(pfcp_failures, total),
            static_cast<std::uint32_t>(std::min<std::uint64_t>(total, sum))};
  }
};

/// How long until each node's next timer, by node from 0; `never` if it has none that counts.
using Waits = std::span<const fsm::Duration>;
inline constexpr fsm::Duration never = fsm::Duration::max();

/// Calls `visit` with the place of each flight that nothing holds back.
template <class Flight, class Visit>
void for_each_head(const Network& network, const std::vector<Flight>& flights, Visit visit) {
  Lane changing = {};
  for (std::uint32_t i = 0; i < flights.size(); ++i) {
    const Lane& lane = flights[i].lane;
    if (lane.is_patient()) continue;
    if (lane.is_control()) changing = lane;
    if (lane.is_message() && lane.to == changing.to && lane.link == changing.link) continue;
    if (i == 0 || flights[i - 1].lane != lane || !keeps_order(network, lane)) visit(i);
  }
}

/// Adds the faults that can strike beside `moves`, which are the ordinary ones.
void add_link_and_timer_faults(const Network& network, Waits waits, const Budget& budget,
                               std::vector<Move>& moves);

template <class Flight>
void add_faults(const Network& network, const std::vector<Flight>& flights, Waits waits,
                const Budget& budget, const std::set<Medium>& media, std::vector<Move>& moves) {
  if (budget.total == 0) return;
  for (std::size_t i = 0, ordinary = moves.size(); i < ordinary; ++i) {
    const Move move = moves[i];
    if (move.kind != Move::Kind::deliver) continue;
    const Lane& lane = flights[move.target].lane;
    if (!lane.is_message()) continue;
    const Medium medium = network.link(lane.link).medium;
    if (budget.failed_calls > 0 && medium == Medium::service && lane.slot == Lane::calls) {
      moves.push_back({Move::Kind::fail_call, move.target});
    }
    // An SMF is the first end of its link.
    if (budget.pfcp_failures > 0 && medium == Medium::n4 &&
        network.link(lane.link).second == lane.to) {
      moves.push_back({Move::Kind::refuse_request, move.target});
      moves.push_back({Move::Kind::ignore_request, move.target});
    }
    if (!media.contains(medium)) continue;
    if (budget.losses > 0) moves.push_back({Move::Kind::lose, move.target});
    if (budget.duplicates > 0) moves.push_back({Move::Kind::duplicate, move.target});
  }
  add_link_and_timer_faults(network, waits, budget, moves);
}

/// Adds the timers that are due within `limit`.
void add_timers(Waits waits, fsm::Duration limit, std::vector<Move>& moves);

/// The ordinary moves in which no time passes.
template <class Flight>
void add_instant_moves(const Network& network, const std::vector<Flight>& flights, Waits waits,
                       std::vector<Move>& moves) {
  for_each_head(network, flights,
                [&](std::uint32_t place) { moves.push_back({Move::Kind::deliver, place}); });
  add_timers(waits, {}, moves);
}

/// The ordinary moves when messages take no time. There are none just when the state is quiescent.
template <class Flight>
void add_moves_in_any_order(const Network& network, const std::vector<Flight>& flights, Waits waits,
                            std::vector<Move>& moves) {
  add_instant_moves(network, flights, waits, moves);
  if (moves.empty()) add_timers(waits, std::ranges::min(waits), moves);
  if (!moves.empty() || flights.empty()) return;
  // All that can be left is patient commands.
  const auto next =
      std::ranges::min_element(flights, {}, [](const Flight& each) { return each.lane.slot; });
  moves.push_back({Move::Kind::deliver, static_cast<std::uint32_t>(next - flights.begin())});
}

}  // namespace n1n2::sim::detail
