#include "engine.h"

#include "describe.h"

namespace n1n2::sim::detail {
namespace {

// Far enough from zero, which stands for no time, that ageing a state never gets there.
constexpr fsm::Time first_time{std::chrono::hours(24)};

constexpr fsm::Tick tick;

template <class Family>
std::shared_ptr<const Owned<Family>> keep(const Family& value) {
  Result<Owned<Family>> copy = Owned<Family>::copy_of(value);
  return copy ? std::make_shared<const Owned<Family>>(std::move(*copy)) : nullptr;
}

}  // namespace

Engine::Engine(const Scenario& scenario, const RunOptions& options,
               std::unique_ptr<security::Provider> crypto)
    : scenario_(scenario),
      options_(options),
      crypto_(std::move(crypto)),
      host_(scenario.network, *crypto_, options.seed, options.record ? &plaintexts_ : nullptr),
      now_(first_time),
      skews_(scenario.network.node_count()),
      budget_(Budget::of(options.faults)),
      start_time_(first_time) {
  const Network& plan = scenario.network;
  for (NodeId node = 1; node <= plan.node_count(); ++node) machines_.push_back(host_.make(node));
  for (fsm::LinkId id = 1; id <= plan.link_count(); ++id) {
    const Link& link = plan.link(id);
    if (link.medium != Medium::n2 && link.medium != Medium::n4) continue;
    const fsm::LinkUp up = {.link = id, .streams = Network::sctp_streams};
    for (const NodeId end : {link.first, link.second}) post({end, id, Lane::control}, up, {});
  }
}

void Engine::end_set_up() {
  setting_up_ = false;
  start_time_ = now_;
  set_up_entries_ = flow_.size();
  watch_goal();
}

Engine::Flight Engine::make_flight(const Lane& lane, const fsm::Input& input,
                                   fsm::Duration after) const {
  Flight flight = {.lane = lane, .sent = now_, .due = now_ + after};
  if (!input) return flight;
  flight.input = keep(input);
  const Medium medium = lane.link != 0 ? network().link(lane.link).medium : Medium::command;
  if (options_.record) flight.text = describe(input, medium, plaintexts_);
  return flight;
}

void Engine::post(const Lane& lane, const fsm::Input& input, fsm::Duration after) {
  flights_.insert(std::ranges::upper_bound(flights_, lane, {}, &Flight::lane),
                  make_flight(lane, input, after));
}

void Engine::send(const Sent& sent) {
  const Lane& lane = sent.lane;
  const unsigned copies = copies_of(network(), copies_, flights_, lane);
  if (copies == 0) return note(make_flight(lane, sent.input, {}), Entry::Kind::lost);
  const auto delay = delays_.find({lane.to, lane.link});
  for (unsigned copy = 0; copy < copies; ++copy) {
    post(lane, sent.input,
         delay != delays_.end() ? delay->second : network().link(lane.link).delay);
  }
}

std::vector<fsm::Duration> Engine::waits(fsm::Duration horizon) const {
  std::vector<fsm::Duration> all(machines_.size(), never);
  for (std::size_t i = 0; i < all.size(); ++i) {
    const Opt<fsm::Time> deadline = machines_[i]->next_deadline();
    if (deadline && *deadline - now_ - skews_[i] <= horizon) all[i] = *deadline - now_ - skews_[i];
  }
  return all;
}

bool Engine::is_quiescent() const {
  return flights_.empty() && std::ranges::all_of(waits(scenario_.horizon),
                                                 [](fsm::Duration wait) { return wait == never; });
}

// Until the next message or timer is due.
fsm::Duration Engine::pause() const {
  fsm::Duration least = std::ranges::min(waits(never));
  for_each_head(network(), flights_,
                [&](std::uint32_t place) { least = std::min(least, flights_[place].due - now_); });
  return std::max(least, fsm::Duration());
}

// In a timed run, this moves the clock on to the next thing that is due.
std::vector<Move> Engine::next_moves(Order order) {
  std::vector<Move> moves;
  if (order == Order::any || is_drained(flights_)) {
    add_moves_in_any_order(network(), flights_, waits(scenario_.horizon), moves);
    return moves;
  }
  now_ += pause();
  for_each_head(network(), flights_, [&](std::uint32_t place) {
    if (flights_[place].due <= now_) moves.push_back({Move::Kind::deliver, place});
  });
  add_timers(waits(never), {}, moves);
  return moves;
}

std::vector<Move> Engine::all_moves() {
  std::vector<Move> moves = next_moves(Order::any);
  add_faults(network(), flights_, waits(scenario_.horizon), {1, 1, 1, 1, 1, 1},
             {Medium::n2, Medium::n4, Medium::radio, Medium::service}, moves);
  return moves;
}

void Engine::advance(fsm::Duration length) {
  const fsm::Time end = now_ + length;
  for (std::size_t taken = 0; taken < options_.max_steps && pause() <= end - now_; ++taken) {
    now_ += pause();
    take(next_moves(Order::timed).front(), Order::timed);
  }
  now_ = std::max(now_, end);
}

void Engine::run(Chooser& chooser, Order order, bool with_faults) {
  const auto choose = [&](std::size_t count) { return count > 1 ? chooser.choose(count) : 0; };
  for (std::size_t taken = 0; taken < options_.max_steps; ++taken) {
    std::vector<Move> moves = next_moves(order);
    const std::size_t ordinary = moves.size();
    if (ordinary == 0 && !setting_up_) check(When::quiescent);
    if (with_faults && budget_.total > 0) {
      add_faults(network(), flights_, waits(scenario_.horizon), budget_, options_.faults.media,
                 moves);
    }
    if (moves.size() > ordinary && choose(options_.fault_odds) == 0) {
      const Move fault = moves[ordinary + choose(moves.size() - ordinary)];
      budget_ = budget_.after(fault.kind);
      take(fault, order);
    } else if (ordinary > 0) {
      take(moves[choose(ordinary)], order);
    } else {
      return;
    }
  }
  violate(settles, "it is not at rest after " + std::to_string(options_.max_steps) + " steps");
}

std::string Engine::name_of(const Move& move) const {
  const auto name = [&](NodeId node) { return network().node(node).name; };
  const auto failure = [&](fsm::LinkId id) {
    return name(network().link(id).first) + " -- " + name(network().link(id).second);
  };
  if (move.kind == Move::Kind::timer) return "timer " + name(move.target);
  if (move.kind == Move::Kind::early_timer) return "early-timer " + name(move.target);
  if (move.kind == Move::Kind::fail_link) return "fail-link " + failure(move.target);

  const Flight& flight = flights_[move.target];
  const Lane& lane = flight.lane;
  if (lane.to == 0) return "planned-failure " + failure(lane.slot);
  if (lane.link == 0) return "command " + name(lane.to) + ": " + flight.text;
  std::string text = move.kind == Move::Kind::lose        ? "lose "
                     : move.kind == Move::Kind::duplicate ? "duplicate "
                     : move.kind == Move::Kind::fail_call ? "fail-call "
                                                          : "deliver ";
  text += name(network().link(lane.link).other(lane.to)) + " -> " + name(lane.to) + ": ";
  text += flight.text;
  // Messages that read alike count from the first one that could be delivered.
  std::size_t rank = 0;
  for_each_head(network(), flights_, [&](std::uint32_t place) {
    const Flight& other = flights_[place];
    rank += place <= move.target && other.lane.to == lane.to && other.lane.link == lane.link &&
            other.text == flight.text;
  });
  return rank > 1 ? text + " #" + std::to_string(rank) : text;
}

void Engine::take(const Move& move, Order order) {
  if (order == Order::any && options_.record) steps_.push_back(name_of(move));
  if (move.takes_flight()) {
    const Flight flight = flights_[move.target];
    if (move.kind != Move::Kind::duplicate) flights_.erase(flights_.begin() + move.target);
    if (move.kind == Move::Kind::lose) {
      note(flight, Entry::Kind::lost);
    } else if (move.kind == Move::Kind::fail_call) {
      note(flight, Entry::Kind::failed);
      const auto [lane, reply] = failure_of(flight.lane, **flight.input);
      post(lane, reply, network().link(lane.link).delay);
    } else if (flight.lane.to == 0) {
      fail(flight.lane.slot);
    } else {
      deliver(flight,
              move.kind == Move::Kind::deliver ? Entry::Kind::delivered : Entry::Kind::duplicated);
    }
  } else if (move.kind == Move::Kind::fail_link) {
    fail(move.target);
  } else {
    fire_timer(move.target,
               move.kind == Move::Kind::timer ? Entry::Kind::timer : Entry::Kind::early_timer);
  }
  check(When::always);
  if (!setting_up_) watch_goal();
}

void Engine::deliver(const Flight& flight, Entry::Kind kind) {
  note(flight, kind);
  if (flight.input) handle(flight.lane.to, **flight.input);
}

void Engine::fire_timer(NodeId node, Entry::Kind kind) {
  const fsm::Duration wait =
      std::max(*machine(node).next_deadline() - now_ - skews_[node - 1], fsm::Duration());
  if (kind == Entry::Kind::timer) {
    now_ += wait;
  } else {
    skews_[node - 1] += wait;
  }
  if (options_.record) flow_.push_back({.kind = kind, .time = now_, .sent = now_, .to = node});
  handle(node, tick);
}

void Engine::fail(fsm::LinkId id) {
  const Link& link = network().link(id);
  if (options_.record) {
    flow_.push_back({Entry::Kind::link_failure, now_, now_, link.first, link.second, link.medium});
  }
  for (const Flight& flight : flights_) {
    if (flight.lane.link == id && flight.lane.is_message()) note(flight, Entry::Kind::lost);
  }
  std::erase_if(flights_, [&](const Flight& flight) { return flight.lane.link == id; });
  history_.failed_links.insert(id);
  const fsm::LinkDown down = {.link = id};
  const fsm::LinkUp up = {.link = id, .streams = Network::sctp_streams};
  for (const NodeId end : {link.first, link.second}) {
    post({end, id, Lane::control}, down, {});
    post({end, id, Lane::control}, up, options_.outage);
  }
}

void Engine::handle(NodeId node, const fsm::Input& input) {
  const Effects& effects = host_.step(node, *machines_[node - 1], now_ + skews_[node - 1], input);
  extend(history_, effects.history);
  for (const fsm::Output& event : effects.events) {
    if (!options_.record) break;
    flow_.push_back({.kind = Entry::Kind::event,
                     .time = now_,
                     .sent = now_,
                     .from = node,
                     .text = describe(event),
                     .event = keep(event)});
  }
  for (const Sent& sent : effects.sent) send(sent);
}

void Engine::note(const Flight& flight, Entry::Kind kind) {
  if (!options_.record) return;
  const Lane& lane = flight.lane;
  Entry entry = {.kind = kind,
                 .time = now_,
                 .sent = flight.sent,
                 .to = lane.to,
                 .text = flight.text,
                 .input = flight.input};
  if (lane.link != 0) entry.medium = network().link(lane.link).medium;
  if (lane.is_message()) entry.from = network().link(lane.link).other(lane.to);
  flow_.push_back(std::move(entry));
}

void Engine::watch_goal() {
  if (!scenario_.goal || !scenario_.goal(*this)) return goal_time_.reset();
  if (!goal_time_) goal_time_ = now_;
}

void Engine::check(When when) {
  for (const Invariant& invariant : scenario_.invariants) {
    if (invariant.when != when) continue;
    std::string reason = invariant.check(*this);
    if (!reason.empty()) violate(invariant.name, std::move(reason));
  }
}

void Engine::violate(std::string_view invariant, std::string reason) {
  if (std::ranges::find(violations_, invariant, &Violation::invariant) != violations_.end()) return;
  violations_.push_back({std::string(invariant), std::move(reason)});
}

}  // namespace n1n2::sim::detail
