#include "space.h"

namespace n1n2::sim::detail {

void Space::begin(const State& state) {
  transition_.next = state;
  transition_.steps = 0;
  transition_.step.reset();
  transition_.events.clear();
  transition_.drained.clear();
  transition_.postponed.clear();
}

void Space::happen(std::uint32_t leaf, const Event& event) {
  const std::vector<NodeId>& nodes = leaves_.nodes_of(leaf);
  const std::uint32_t before = transition_.next.parts[nodes.front()];
  const Leaves::Outcome outcome = leaves_.after(before, event);
  for (const NodeId node : nodes) transition_.next.parts[node] = outcome.set;
  transition_.steps += outcome.steps;
  transition_.events.push_back({leaf, before, event});
}

// What a hub has sent to a leaf becomes the leaf's. A leaf has its own LinkDown and LinkUp already.
void Space::pass_on_flights() {
  if (leaves_.count() == 0) return;
  std::vector<Flight>& flights = transition_.next.flights;
  for (const Flight& flight : flights) {
    const std::uint32_t owner = leaves_.owner_of(flight.lane);
    if (owner == Leaves::hubs || !flight.lane.is_message()) continue;
    happen(owner, {.kind = Event::Kind::receive, .value = flight.message});
  }
  std::erase_if(
      flights, [&](const Flight& flight) { return leaves_.owner_of(flight.lane) != Leaves::hubs; });
}

// Turns a state of the whole network into the hubs' share and a set for each leaf.
void Space::split() {
  for (std::uint32_t leaf = 1; leaf <= leaves_.count(); ++leaf) {
    happen(leaf,
           {.kind = Event::Kind::restart, .value = leaves_.situation_in(transition_.next, leaf)});
  }
  std::erase_if(transition_.next.flights, [&](const Flight& flight) {
    return leaves_.owner_of(flight.lane) != Leaves::hubs;
  });
}

const Transition& Space::start() {
  begin(model_.initial());
  split();
  return transition_;
}

void Space::take_hub_move(const State& state, const Move& move) {
  begin(state);
  transition_.steps = 1;
  transition_.step = step_of(move, state);
  model_.apply(move, transition_.next);
  const bool is_planned = move.takes_flight() && state.flights[move.target].lane.to == 0;
  if (is_planned || move.kind == Move::Kind::fail_link) {
    const fsm::LinkId id = is_planned ? state.flights[move.target].lane.slot : move.target;
    const Link& link = model_.network().link(id);
    // Two ends that are not hubs are in one leaf.
    const std::uint32_t leaf =
        std::max(leaves_.owner_of(link.first), leaves_.owner_of(link.second));
    if (leaf != Leaves::hubs) happen(leaf, {.kind = Event::Kind::fail, .value = id});
  }
  pass_on_flights();
}

bool Space::take_offer(const State& state, std::uint32_t leaf, const Event& offer) {
  if (offer.is_fault() && !state.budget.allows(offer.move)) return false;
  const bool hands_over = offer.kind == Event::Kind::hand_over;
  const Lane lane = hands_over ? model_.flight_of(offer.value).lane : Lane();
  if (hands_over && is_changing(state.flights, lane.to, lane.link)) return false;

  begin(state);
  if (offer.is_fault()) transition_.next.budget = state.budget.after(offer.move);
  happen(leaf, offer);
  if (!hands_over) {
    model_.add_history(offer.value, transition_.next);
  } else if (offer.move != Move::Kind::lose) {
    model_.deliver(lane.to, offer.value, transition_.next);
    pass_on_flights();
  }
  return true;
}

std::vector<Step> Space::postponed_in(const State& state, const Choice& choice) const {
  std::vector<Step> steps;
  const auto add = [&](const State& share) {
    for (const Flight& flight : share.flights) {
      if (!flight.lane.is_patient()) steps.push_back({Move::Kind::deliver, flight.message});
    }
  };
  add(state);
  for (std::uint32_t leaf = 1; leaf <= leaves_.count(); ++leaf) add(leaves_.share_of(choice[leaf]));
  return steps;
}

void Space::let_time_pass(const State& state, std::span<const std::uint32_t> waiting,
                          const VisitTransition& visit, const VisitChoice& at_rest) {
  const auto is_awaited = [&](const Flight& flight) {
    return leaves_.owner_of(flight.lane.to) == Leaves::hubs && !flight.lane.is_patient() &&
           !has(waiting, flight.message);
  };
  if (std::ranges::any_of(state.flights, is_awaited)) return;
  std::vector<std::vector<Leaves::Member>> drained(leaves_.count() + 1);
  for (std::uint32_t leaf = 1; leaf <= leaves_.count(); ++leaf) {
    for (const Leaves::Member& member : set_in(state, leaf).drained) {
      if (std::ranges::none_of(leaves_.share_of(member.situation).flights, is_awaited))
        drained[leaf].push_back(member);
    }
    if (drained[leaf].empty()) return;
  }
  const auto go_on = [&](State whole, const Choice& choice, std::uint32_t extra_steps) {
    // They commute with each other, so one order stands for all.
    const std::vector<Step> postponed = postponed_in(state, choice);
    std::erase_if(whole.flights, [](const Flight& flight) { return !flight.lane.is_patient(); });
    for (const Step& step : postponed)
      model_.deliver(model_.flight_of(step.target).lane.to, step.target, whole);
    extra_steps += static_cast<std::uint32_t>(postponed.size());
    model_.moves_when_drained(whole, moves_);
    if (moves_.empty()) at_rest(whole, choice, extra_steps);
    for (const Move& move : moves_) {
      begin(whole);
      transition_.steps = extra_steps + 1;
      transition_.step = step_of(move, whole);
      transition_.drained = choice;
      transition_.postponed = postponed;
      model_.apply(move, transition_.next);
      split();
      visit(transition_);
    }
  };
  combine(state, Members(drained.begin(), drained.end()), go_on);
}

// Not all of the offers may be there together, which can only let fewer wait.
std::vector<std::uint32_t> Space::waiting_at_hubs(const State& state) {
  if (leaves_.count() == 0) return {};
  std::vector<std::uint32_t> messages = model_.inputs_of(moves_, state);
  for (std::uint32_t leaf = 1; leaf <= leaves_.count(); ++leaf)
    std::ranges::copy(set_in(state, leaf).for_hubs, std::back_inserter(messages));
  return postponement_.among(std::move(messages), state);
}

void Space::expand(const State& state, const VisitTransition& visit, const VisitChoice& at_rest) {
  model_.moves_of(state, leaves_.nodes_of(Leaves::hubs), moves_);
  const std::vector<std::uint32_t> waiting = waiting_at_hubs(state);
  for (const Move& move : moves_) {
    if (move.kind == Move::Kind::deliver && has(waiting, state.flights[move.target].message))
      continue;
    take_hub_move(state, move);
    visit(transition_);
  }
  for (std::uint32_t leaf = 1; leaf <= leaves_.count(); ++leaf) {
    const std::uint32_t set = state.parts[leaves_.nodes_of(leaf).front()];
    for (const Event& offer : leaves_.set(set).offers) {
      if (offer.kind == Event::Kind::hand_over && has(waiting, offer.value)) continue;
      if (take_offer(state, leaf, offer)) visit(transition_);
    }
    if (state.budget.total == 0) continue;
    for (const Event& fault : leaves_.faults_of(set)) {
      if (take_offer(state, leaf, fault)) visit(transition_);
    }
  }
  let_time_pass(state, waiting, visit, at_rest);
}

void Space::for_each_choice(const State& state, std::span<const std::size_t> parts,
                            const VisitChoice& visit) const {
  std::vector<Leaves::Member> nearest(leaves_.count() + 1);
  Members members(1);
  for (std::uint32_t leaf = 1; leaf <= leaves_.count(); ++leaf) {
    const bool matters = std::ranges::any_of(parts, [&](std::size_t part) {
      return leaves_.owner_of(static_cast<NodeId>(part)) == leaf;
    });
    nearest[leaf].situation = set_in(state, leaf).nearest;
    members.push_back(matters ? std::span(set_in(state, leaf).members)
                              : std::span<const Leaves::Member>(&nearest[leaf], 1));
  }
  combine(state, members, visit);
}

void Space::combine(const State& state, const Members& members, const VisitChoice& visit) const {
  if (std::any_of(members.begin() + 1, members.end(), [](auto list) { return list.empty(); }))
    return;
  State whole = state;
  Choice choice(members.size());
  std::vector<std::size_t> places(members.size());
  for (std::size_t turning = 0; turning < members.size();) {
    std::uint32_t extra_steps = 0;
    for (std::size_t leaf = 1; leaf < members.size(); ++leaf) {
      const Leaves::Member& member = members[leaf][places[leaf]];
      choice[leaf] = member.situation;
      extra_steps += member.extra_steps;
      leaves_.place(member.situation, whole);
    }
    visit(whole, choice, extra_steps);
    for (turning = 1; turning < members.size() && ++places[turning] == members[turning].size();) {
      places[turning++] = 0;
    }
  }
}

std::vector<Step> Space::steps_of(const Transition& transition, Choice& choice) {
  std::vector<Step> steps;
  for (std::size_t i = transition.events.size(); i-- > 0;) {
    const auto& [leaf, set_before, event] = transition.events[i];
    const Leaves::Way way = leaves_.way_to(choice[leaf], set_before, event);
    steps.insert(steps.begin(), way.steps.begin(), way.steps.end());
    choice[leaf] = way.origin;
  }
  if (transition.step) steps.insert(steps.begin(), *transition.step);
  steps.insert(steps.begin(), transition.postponed.begin(), transition.postponed.end());
  if (!transition.drained.empty()) choice = transition.drained;
  return steps;
}

}  // namespace n1n2::sim::detail
