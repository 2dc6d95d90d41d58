#include "leaves.h"

#include <set>

namespace n1n2::sim::detail {

Leaves::Leaves(Model& model, Postponement& postponement, std::span<const NodeId> hub_nodes,
               std::size_t max_situations, std::size_t max_in_flight)
    : model_(model),
      postponement_(postponement),
      max_situations_(max_situations),
      max_in_flight_(max_in_flight),
      owners_(model.network().node_count() + 1, hubs),
      nodes_(1) {
  const Network& network = model.network();
  // Whom a broadcast reaches depends on the UEs' states, so a radio link lies within one leaf.
  std::set<NodeId> on_radio;
  for (fsm::LinkId id = 1; id <= network.link_count(); ++id) {
    const Link& link = network.link(id);
    if (link.medium == Medium::radio) on_radio.insert({link.first, link.second});
  }
  const auto is_hub = [&](NodeId node) {
    return hub_nodes.empty() ||
           (std::ranges::count(hub_nodes, node) != 0 && !on_radio.contains(node));
  };
  for (NodeId first = 1; first <= network.node_count(); ++first) {
    if (is_hub(first)) nodes_[hubs].push_back(first);
    if (is_hub(first) || owners_[first] != hubs) continue;
    nodes_.push_back({first});
    owners_[first] = count();
    for (std::size_t i = 0; i < nodes_.back().size(); ++i) {
      for (NodeId other = 1; other <= network.node_count(); ++other) {
        if (is_hub(other) || owners_[other] != hubs) continue;
        if (!network.find_link(nodes_.back()[i], other)) continue;
        owners_[other] = count();
        nodes_.back().push_back(other);
      }
    }
  }
}

std::uint32_t Leaves::owner_of(const Lane& lane) const {
  if (lane.is_patient()) return hubs;
  if (owners_[lane.to] != hubs || !lane.is_message()) return owners_[lane.to];
  return owners_[model_.network().link(lane.link).other(lane.to)];
}

std::uint32_t Leaves::situation_in(const State& state, std::uint32_t leaf) {
  State share = {.parts = std::vector<std::uint32_t>(state.parts.size())};
  share.parts[Model::history_part] = model_.empty_history();
  for (const NodeId node : nodes_[leaf]) share.parts[node] = state.parts[node];
  for (const Flight& flight : state.flights) {
    if (owner_of(flight.lane) == leaf) share.flights.push_back(flight);
  }
  std::string bytes;
  Model::pack(share, bytes);
  std::string name;
  put_number(name, leaf);
  const auto [id, is_new] = situation_ids_.intern(name + bytes);
  if (is_new) situations_.push_back({leaf, share.flights.empty()});
  return id;
}

State Leaves::share_of(std::uint32_t situation) const {
  std::string_view bytes = situation_ids_[situation];
  take_number(bytes);
  State share;
  model_.unpack(bytes, share);
  return share;
}

void Leaves::place(std::uint32_t situation, State& state) const {
  const State share = share_of(situation);
  for (const NodeId node : nodes_[situations_[situation].leaf])
    state.parts[node] = share.parts[node];
}

Leaves::Edge Leaves::take(const Move& move, const State& state, std::uint32_t leaf) {
  State next = state;
  Event event = {.move = move.is_fault() ? move.kind : Move::Kind::deliver};
  // A call that fails never reaches the hub.
  if (move.takes_flight() && move.kind != Move::Kind::fail_call && !move.dooms_request() &&
      owner_of(state.flights[move.target].lane.to) == hubs) {
    event.kind = Event::Kind::hand_over;
    event.value = state.flights[move.target].message;
    if (move.kind != Move::Kind::duplicate) next.flights.erase(next.flights.begin() + move.target);
  } else {
    model_.apply(move, next);
    event.value = next.parts[Model::history_part];
  }
  return {event, step_of(move, state), situation_in(next, leaf)};
}

const std::vector<Leaves::Edge>& Leaves::edges_of(std::uint32_t id) {
  Situation& situation = situations_[id];
  if (silent_.is_expanded(id)) return situation.edges;
  const State state = share_of(id);
  if (state.flights.size() > max_in_flight_ || situations_.size() > max_situations_) {
    cut_short_ = true;
    return situation.edges;
  }
  std::vector<Move> moves;
  model_.moves_of(state, nodes_[situation.leaf], moves);
  std::vector<std::uint32_t> own = model_.inputs_of(moves, state);
  std::erase_if(own, [&](std::uint32_t message) {
    return owner_of(model_.flight_of(message).lane.to) == hubs;
  });
  const std::vector<std::uint32_t> waiting = postponement_.among(std::move(own), state);
  std::erase_if(moves, [&](const Move& move) {
    return move.takes_flight() && has(waiting, state.flights[move.target].message);
  });
  situation.is_drained = std::ranges::all_of(state.flights, [&](const Flight& flight) {
    return owner_of(flight.lane.to) == hubs ? !keeps_order(model_.network(), flight.lane)
                                            : has(waiting, flight.message);
  });
  situation.edges.reserve(moves.size());
  std::vector<std::uint32_t> silent;
  for (const Move& move : moves) {
    const Edge& edge = situation.edges.emplace_back(take(move, state, situation.leaf));
    if (edge.event == silence()) silent.push_back(edge.next);
  }
  silent_.expand(id, silent);
  return situation.edges;
}

const std::vector<Leaves::Edge>& Leaves::fault_edges_of(std::uint32_t id) {
  const auto [entry, is_new] = fault_edges_.try_emplace(id);
  if (!is_new || !silent_.is_expanded(id)) return entry->second;
  // The hubs keep the budget, and know which of these faults it still allows.
  State state = share_of(id);
  state.budget = model_.initial().budget;
  state.budget.link_failures = 0;
  std::vector<Move> moves;
  model_.moves_of(state, nodes_[situations_[id].leaf], moves);
  for (const Move& move : moves) {
    if (move.is_fault()) entry->second.push_back(take(move, state, situations_[id].leaf));
  }
  return entry->second;
}

const std::vector<Event>& Leaves::faults_of(std::uint32_t set) {
  std::optional<std::vector<Event>>& known = sets_[set].faults;
  if (known) return *known;
  std::set<Event> faults;
  for (const Member& member : sets_[set].members) {
    for (const Edge& edge : fault_edges_of(member.situation)) faults.insert(edge.event);
  }
  return known.emplace(faults.begin(), faults.end());
}

Leaves::Arrivals Leaves::seeds(std::uint32_t set, const Event& event) {
  if (event.kind == Event::Kind::restart) return {{event.value, {}}};
  Arrivals arrivals;
  const auto arrive = [&](std::uint32_t situation, const Arrival& arrival) {
    Arrival& known = arrivals.try_emplace(situation, arrival).first->second;
    if (arrival.steps < known.steps) known = arrival;
  };
  for (const auto& [from, steps] : sets_[set].members) {
    if (event.is_step()) {
      for (const Edge& edge : event.is_fault() ? fault_edges_of(from) : edges_of(from)) {
        if (edge.event == event) arrive(edge.next, {steps + 1, from, edge.step});
      }
      continue;
    }
    State next = share_of(from);
    if (event.kind == Event::Kind::fail) {
      model_.fail(event.value, next);
    } else {
      model_.post(model_.flight_of(event.value), next);
    }
    arrive(situation_in(next, situations_[from].leaf), {steps, from});
  }
  return arrivals;
}

// Dijkstra's algorithm, from all the seeds at once.
Leaves::Arrivals Leaves::reach(std::uint32_t set, const Event& event) {
  Arrivals arrivals = seeds(set, event);
  std::set<std::pair<std::uint32_t, std::uint32_t>> waiting;
  for (const auto& [situation, arrival] : arrivals) waiting.emplace(arrival.steps, situation);
  while (!waiting.empty()) {
    const auto [steps, from] = waiting.extract(waiting.begin()).value();
    if (arrivals[from].steps < steps) continue;
    for (const Edge& edge : edges_of(from)) {
      if (edge.event != silence()) continue;
      const auto [known, is_new] = arrivals.try_emplace(edge.next);
      if (!is_new && known->second.steps <= steps + 1) continue;
      known->second = {steps + 1, from, edge.step, true};
      waiting.emplace(steps + 1, edge.next);
    }
  }
  return arrivals;
}

Leaves::Set Leaves::make_set(std::vector<Member> members, std::uint32_t nearest) const {
  Set set = {.members = std::move(members), .nearest = nearest};
  std::map<Event, std::ptrdiff_t> offers;
  for (const Member& member : set.members) {
    const Situation& situation = situations_[member.situation];
    if (situation.is_drained) set.drained.push_back(member);
    for (const Edge& edge : situation.edges) {
      if (edge.event == silence()) continue;
      std::ptrdiff_t& copies = offers[edge.event];
      copies = std::max(copies, std::ranges::count(situation.edges, edge.event, &Edge::event));
    }
  }
  for (const auto& [event, copies] : offers) {
    set.offers.push_back(event);
    if (event.kind == Event::Kind::hand_over)
      set.for_hubs.insert(set.for_hubs.end(), copies, event.value);
  }
  return set;
}

Leaves::Outcome Leaves::after(std::uint32_t set, const Event& event) {
  const auto [known, is_new] =
      outcomes_.try_emplace({event.kind == Event::Kind::restart ? 0 : set, event});
  if (!is_new) return known->second;

  const Arrivals arrivals = reach(set, event);
  const auto nearest = std::ranges::min_element(
      arrivals, {}, [](const auto& arrival) { return arrival.second.steps; });
  std::vector<Member> members;
  members.reserve(arrivals.size());
  std::string bytes;
  for (const auto& [situation, arrival] : arrivals) {
    members.push_back({situation, arrival.steps - nearest->second.steps});
    put_number(bytes, situation);
    put_number(bytes, members.back().extra_steps);
  }
  const auto [id, is_new_set] = set_ids_.intern(bytes);
  if (is_new_set) sets_.push_back(make_set(std::move(members), nearest->first));
  return known->second = {id, nearest->second.steps};
}

Leaves::Way Leaves::way_to(std::uint32_t target, std::uint32_t set, const Event& event) {
  const Arrivals arrivals = reach(set, event);
  Way way = {.origin = target, .steps = {}};
  for (bool is_silent = true; is_silent;) {
    const Arrival& arrival = arrivals.at(way.origin);
    if (arrival.step) way.steps.insert(way.steps.begin(), *arrival.step);
    way.origin = arrival.from;
    is_silent = arrival.is_silent;
  }
  return way;
}

}  // namespace n1n2::sim::detail
