#include "engine.h"

#include <n1n2/sim/records.h>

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

std::size_t choose(Chooser& chooser, std::size_t count) {
  return count > 1 ? chooser.choose(count) : 0;
}

std::string text_of(const Network& network, const fsm::Input& input, const Plaintexts& plaintexts) {
  if (const auto* failing = input.as<FailingRequest>()) {
    return text_of(network, failing->request, plaintexts) +
           (failing->silent ? " (to be ignored)" : " (to be refused)");
  }
  const auto* forwarded = input.as<Forwarded>();
  const fsm::Input& inner = forwarded != nullptr ? forwarded->input : input;
  const auto* bytes = inner.as<fsm::BytesReceived>();
  const bool has_link = bytes != nullptr && bytes->link - 1 < network.link_count();
  std::string text =
      describe(inner, has_link ? network.link(bytes->link).medium : Medium::command, plaintexts);
  if (forwarded == nullptr) return text;
  return text + " from shard " + std::to_string(forwarded->from) + " to " +
         std::to_string(forwarded->to);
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
      passed_at_(first_time),
      agenda_(scenario.network),
      deadlines_(scenario.network.node_count()),
      tunings_(scenario.network.node_count()),
      budget_(Budget::of(options.faults)),
      start_time_(first_time) {
  const Network& plan = scenario.network;
  for (NodeId node = 1; node <= plan.node_count(); ++node) {
    machines_.push_back(host_.make(node));
    watch(node);
    if (plan.node(node).is_ue && !plan.node(node).tuner) untuned_.push_back(node);
  }
  for (fsm::LinkId id = 1; id <= plan.link_count(); ++id) {
    const Link& link = plan.link(id);
    if (protocol_of(link.medium).empty()) continue;
    const fsm::LinkUp up = {.link = id, .streams = Network::sctp_streams};
    for (const NodeId end : {link.first, link.second}) post({end, id, Lane::control}, up, {});
  }
}

void Engine::end_set_up() {
  setting_up_ = false;
  start_time_ = now_;
  if (!shown_from_) set_up_entries_ = flow_.size();
  watch_goal();
}

Engine::Flight Engine::make_flight(const Lane& lane, const fsm::Input& input,
                                   fsm::Duration after) const {
  Flight flight = {.lane = lane, .sent = now_, .due = now_ + after};
  if (!input) return flight;
  flight.input = keep(input);
  if (options_.record) flight.text = text_of(network(), input, plaintexts_);
  return flight;
}

void Engine::post(const Lane& lane, const fsm::Input& input, fsm::Duration after) {
  agenda_.post(make_flight(lane, input, after));
}

void Engine::send(const Lane& lane, const fsm::Input& input) {
  if (lane.is_forward()) return post(lane, input, Network::default_delay);
  const unsigned copies = copies_of(network(), copies_, agenda_, lane);
  if (copies == 0) return note(make_flight(lane, input, {}), Entry::Kind::lost);
  const auto delay = delays_.find({lane.to, lane.link});
  for (unsigned copy = 0; copy < copies; ++copy) {
    post(lane, input, delay != delays_.end() ? delay->second : network().link(lane.link).delay);
  }
}

void Engine::broadcast(const Broadcast& to, const fsm::Input& input) {
  const auto reach = [&](NodeId ue) {
    if (const Opt<Lane> lane = to.lane_to(network(), ue)) send(*lane, input);
  };
  const Listener last = {to.cell, to.channel.value_or(no_channel), UINT32_MAX};
  for (auto each = listeners_.lower_bound({to.cell, to.channel.value_or(0), 0});
       each != listeners_.end() && *each <= last; ++each) {
    reach(std::get<2>(*each));
  }
  for (const NodeId ue : untuned_) reach(ue);
}

// Only an input changes a machine, so this follows each.
void Engine::watch(NodeId node) {
  Opt<fsm::Time> deadline = machine(node).next_deadline();
  if (deadline) deadline = *deadline - skews_[node - 1];
  if (Opt<fsm::Time>& known = deadlines_[node - 1]; known != deadline) {
    if (known) timers_.remove(node, *known);
    if (deadline) timers_.add(node, *deadline);
    known = deadline;
  }
  const Tuner& tuner = network().node(node).tuner;
  if (!tuner) return;
  const Tuning tuning = tuner(machine(node));
  const Channels channels = channels_of(tuning);
  auto& [old_cell, old_channels] = tunings_[node - 1];
  for (std::size_t i = 0; i < channels.size(); ++i) {
    if (tuning.cell == old_cell && channels[i] == old_channels[i]) continue;
    // What is sent to all finds each UE once, under its first channel.
    if (i == 0 || old_channels[i] != no_channel)
      listeners_.erase({old_cell, old_channels[i], node});
    if (i == 0 || channels[i] != no_channel) listeners_.emplace(tuning.cell, channels[i], node);
  }
  tunings_[node - 1] = {tuning.cell, channels};
}

std::vector<fsm::Duration> Engine::waits(fsm::Duration horizon) const {
  std::vector<fsm::Duration> all(machines_.size(), never);
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (deadlines_[i] && *deadlines_[i] - now_ <= horizon) all[i] = *deadlines_[i] - now_;
  }
  return all;
}

bool Engine::is_quiescent() const {
  const fsm::Duration wait = timers_.wait(now_);
  return agenda_.empty() && (wait == never || wait > horizon());
}

std::vector<Move> Engine::moves_in_any_order() {
  std::vector<Move> moves;
  listed_ = agenda_.all();
  add_moves_in_any_order(network(), listed_, waits(horizon()), moves);
  return moves;
}

std::vector<Move> Engine::all_moves() {
  std::vector<Move> moves = moves_in_any_order();
  add_faults(network(), listed_, waits(scenario_.horizon), {1, 1, 1, 1, 1, 1, 1},
             {Medium::n2, Medium::n4, Medium::radio, Medium::service, Medium::s1, Medium::gtp,
              Medium::user},
             moves);
  return moves;
}

void Engine::run(Chooser& chooser, Order order, bool with_faults, Opt<fsm::Time> end) {
  std::size_t taken = 0;
  while (taken < options_.max_steps &&
         (order == Order::any ? step_in_any_order(chooser, with_faults)
                              : step_in_time(chooser, with_faults, end))) {
    ++taken;
  }
  if (!setting_up_) catch_up_on_checks();
  if (taken == options_.max_steps) {
    violate(settles, "it is not at rest after " + std::to_string(taken) + " steps");
  } else if (end) {
    now_ = std::max(now_, *end);
  }
}

bool Engine::step_in_any_order(Chooser& chooser, bool with_faults) {
  std::vector<Move> moves = moves_in_any_order();
  const std::size_t ordinary = moves.size();
  if (ordinary == 0) check_at_rest();
  if (with_faults) {
    add_faults(network(), listed_, waits(scenario_.horizon), budget_, options_.faults.media, moves);
  }
  if (moves.size() > ordinary && choose(chooser, options_.fault_odds) == 0) {
    const Move fault = moves[ordinary + choose(chooser, moves.size() - ordinary)];
    budget_ = budget_.after(fault.kind);
    take(fault, Order::any);
    return true;
  }
  if (ordinary > 0) take(moves[choose(chooser, ordinary)], Order::any);
  return ordinary > 0;
}

bool Engine::step_in_time(Chooser& chooser, bool with_faults, Opt<fsm::Time> end) {
  const fsm::Duration pause = std::min(agenda_.heads().wait(now_), timers_.wait(now_));
  if (end && pause > *end - now_) return false;
  const bool is_still = !end && agenda_.is_drained() && (pause == never || pause > horizon());
  if (!is_still) now_ += pause;
  if (is_still && agenda_.empty()) check_at_rest();
  if (with_faults && budget_.total > 0 && choose(chooser, options_.fault_odds) == 0 &&
      strike_in_time(chooser)) {
    return true;
  }
  if (is_still && agenda_.empty()) return false;

  const std::vector<Ticket>& flights = agenda_.heads().due(now_);
  const std::vector<NodeId>& timers = timers_.due(now_);
  const std::size_t choice = choose(chooser, flights.size() + timers.size());
  if (is_still) {
    // All that can be left is patient commands.
    take_flight(Move::Kind::deliver, agenda_.next_turn());
  } else if (choice < flights.size()) {
    take_flight(Move::Kind::deliver, flights[choice]);
  } else {
    fire_timer(timers[choice - flights.size()], Entry::Kind::timer);
  }
  finish_step();
  return true;
}

// False if no fault can strike now.
bool Engine::strike_in_time(Chooser& chooser) {
  listed_ = agenda_.heads().due(now_);
  const std::size_t ordinary = listed_.size();
  std::vector<Move> moves(ordinary);
  for (std::uint32_t place = 0; place < ordinary; ++place) moves[place].target = place;
  add_faults(network(), listed_,
             budget_.early_timers > 0 ? waits(scenario_.horizon) : std::vector<fsm::Duration>(),
             budget_, options_.faults.media, moves);
  if (moves.size() == ordinary) return false;
  const Move fault = moves[ordinary + choose(chooser, moves.size() - ordinary)];
  budget_ = budget_.after(fault.kind);
  take(fault, Order::timed);
  return true;
}

std::string Engine::name_of(const Move& move) const {
  const auto name = [&](NodeId node) { return network().node(node).name; };
  const auto failure = [&](fsm::LinkId id) {
    return name(network().link(id).first) + " -- " + name(network().link(id).second);
  };
  if (move.kind == Move::Kind::timer) return "timer " + name(move.target);
  if (move.kind == Move::Kind::early_timer) return "early-timer " + name(move.target);
  if (move.kind == Move::Kind::fail_link) return "fail-link " + failure(move.target);

  const Flight& flight = flight_of(move);
  const Lane& lane = flight.lane;
  if (lane.to == 0) return "planned-failure " + failure(lane.slot);
  if (lane.is_forward()) return "forward " + name(lane.to) + ": " + flight.text;
  if (lane.link == 0) return "command " + name(lane.to) + ": " + flight.text;
  std::string text = move.kind == Move::Kind::lose             ? "lose "
                     : move.kind == Move::Kind::duplicate      ? "duplicate "
                     : move.kind == Move::Kind::fail_call      ? "fail-call "
                     : move.kind == Move::Kind::refuse_request ? "refuse "
                     : move.kind == Move::Kind::ignore_request ? "ignore "
                                                               : "deliver ";
  text += name(network().link(lane.link).other(lane.to)) + " -> " + name(lane.to) + ": ";
  text += flight.text;
  // Messages that read alike count from the first one that could be delivered.
  std::size_t rank = 0;
  for_each_head(network(), listed_, [&](std::uint32_t place) {
    const Flight& other = agenda_[listed_[place]];
    rank += place <= move.target && other.lane.to == lane.to && other.lane.link == lane.link &&
            other.text == flight.text;
  });
  return rank > 1 ? text + " #" + std::to_string(rank) : text;
}

void Engine::take(const Move& move, Order order) {
  if (order == Order::any && options_.record) steps_.push_back(name_of(move));
  if (move.takes_flight()) {
    take_flight(move.kind, listed_[move.target]);
  } else if (move.kind == Move::Kind::fail_link) {
    fail(move.target);
  } else {
    fire_timer(move.target,
               move.kind == Move::Kind::timer ? Entry::Kind::timer : Entry::Kind::early_timer);
  }
  finish_step();
}

void Engine::take_flight(Move::Kind kind, Ticket ticket) {
  const Flight flight = agenda_[ticket];
  if (kind != Move::Kind::duplicate) agenda_.erase(ticket);
  if (kind == Move::Kind::lose) {
    note(flight, Entry::Kind::lost);
  } else if (kind == Move::Kind::fail_call) {
    note(flight, Entry::Kind::failed);
    const auto [lane, reply] = failure_of(flight.lane, **flight.input);
    post(lane, reply, network().link(lane.link).delay);
  } else if (Move{kind}.dooms_request()) {
    const FailingRequest failing = {kind == Move::Kind::ignore_request, **flight.input};
    post(flight.lane, failing, {});
  } else if (flight.lane.to == 0) {
    fail(flight.lane.slot);
  } else {
    deliver(flight, kind == Move::Kind::deliver ? Entry::Kind::delivered : Entry::Kind::duplicated);
  }
}

void Engine::finish_step() {
  ++step_count_;
  for (NodeId node = 1; options_.between_steps && node <= machines_.size(); ++node)
    intervene(node, options_.between_steps);
  if (++unchecked_steps_ >= options_.check_every) catch_up_on_checks();
  if (!setting_up_) watch_goal();
}

void Engine::catch_up_on_checks() {
  if (std::exchange(unchecked_steps_, 0) != 0) check(When::always);
}

void Engine::check_at_rest() {
  if (setting_up_) return;
  catch_up_on_checks();
  check(When::quiescent);
}

void Engine::deliver(const Flight& flight, Entry::Kind kind) {
  note(flight, kind);
  if (flight.input) handle(flight.lane.to, **flight.input);
}

void Engine::fire_timer(NodeId node, Entry::Kind kind) {
  const fsm::Duration wait = std::max(*deadlines_[node - 1] - now_, fsm::Duration());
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
  for (const NodeId end : {std::min(link.first, link.second), std::max(link.first, link.second)}) {
    for (const Flight& flight : agenda_.clear(end, id)) {
      if (flight.lane.is_message()) note(flight, Entry::Kind::lost);
    }
  }
  history_.failed_links.insert(id);
  const fsm::LinkDown down = {.link = id};
  const fsm::LinkUp up = {.link = id, .streams = Network::sctp_streams};
  for (const NodeId end : {link.first, link.second}) {
    post({end, id, Lane::control}, down, {});
    post({end, id, Lane::control}, up, options_.outage);
  }
}

void Engine::handle(NodeId node, const fsm::Input& input) {
  carry_out(node, host_.step(node, *machines_[node - 1], now_ + skews_[node - 1], input));
}

void Engine::intervene(NodeId node, const Intervention& intervention) {
  const auto act = [&](fsm::Machine& machine, fsm::Outbox& outbox) {
    intervention(node, machine, now_ + skews_[node - 1], outbox);
  };
  carry_out(node, host_.intervene(node, *machines_[node - 1], act));
}

void Engine::carry_out(NodeId node, const Effects& effects) {
  watch(node);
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
  for (const Sent& sent : effects.sent) {
    if (sent.broadcast) {
      broadcast(*sent.broadcast, sent.input);
    } else {
      send(sent.lane, sent.input);
    }
  }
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
