#include "model.h"

namespace n1n2::sim::detail {
namespace {

constexpr fsm::Tick tick;

}  // namespace

Model::Model(const Scenario& scenario, const Engine& run, fsm::Time now, std::uint64_t seed,
             const Faults& faults, bool keeps_ledgers)
    : scenario_(scenario),
      copies_(run.copies()),
      now_(now),
      faulty_media_(faults.media),
      keeps_ledgers_(keeps_ledgers),
      host_(scenario.network, run.crypto(), seed),
      nodes_(scenario.network.node_count()) {
  initial_.time_left = run.time_left();
  if (initial_.time_left == fsm::Duration()) horizon_ = now + scenario.horizon;
  empty_history_ = intern_history({});
  initial_.budget = Budget::of(faults);
  initial_.parts.push_back(intern_history(run.history()));
  const std::uint32_t ledger =
      intern_history({.protected_messages = run.history().protected_messages});
  for (NodeId node = 1; node <= nodes_.size(); ++node) {
    initial_.parts.push_back(intern_state(node, run.machine(node), ledger));
    nodes_[node - 1].tick = intern_message({.to = node}, tick).message;
  }
  for (const Engine::Ticket& ticket : run.agenda().all()) {
    const Engine::Flight& flight = run.agenda()[ticket];
    post(intern_message(flight.lane, flight.input ? **flight.input : fsm::Input()), initial_);
  }
}

std::uint32_t Model::intern_state(NodeId node, const fsm::Machine& machine, std::uint32_t ledger,
                                  fsm::Duration elapsed) {
  NodeStates& known = nodes_[node - 1];
  std::string numbers;
  put_number(numbers, ledger);
  for_each_record(machine, {elapsed, horizon_}, [&](std::string_view record) {
    put_number(numbers, known.records.intern(record).first);
  });
  const auto [id, is_new] = known.states.intern(numbers);
  if (is_new) {
    const Opt<fsm::Time> deadline = machine.next_deadline();
    const bool counts = deadline && (!horizon_ || *deadline <= *horizon_);
    known.waits.push_back(counts ? *deadline - now_ - elapsed : never);
    if (const Tuner& tuner = network().node(node).tuner) known.tunings.push_back(tuner(machine));
  }
  return id;
}

std::uint32_t Model::ledger_of(NodeId node, std::uint32_t state) const {
  std::string_view numbers = nodes_[node - 1].states[state];
  return static_cast<std::uint32_t>(take_number(numbers));
}

std::uint32_t Model::enter(NodeId node, std::uint32_t ledger, History& step) {
  if (!keeps_ledgers_ || !network().node(node).is_ue || step.protected_messages.empty())
    return ledger;
  for (const auto& [count, message] : step.protected_messages)
    has_shared_counts_ |= users_of_counts_.try_emplace(count, node).first->second != node;
  History longer = history(ledger);
  extend(longer, {.protected_messages = std::exchange(step.protected_messages, {})});
  extend(step, {.reused_count = std::exchange(longer.reused_count, {})});
  return intern_history(longer);
}

Flight Model::intern_message(const Lane& lane, const fsm::Input& input) {
  std::string bytes;
  for (const std::uint32_t number : {lane.to, lane.link, lane.slot}) put_number(bytes, number);
  const auto [id, is_new] = messages_.intern(bytes + canonical_input(input));
  if (is_new) lanes_.push_back(lane);
  return {lane, id};
}

std::string_view Model::input_of(std::uint32_t message) const {
  std::string_view bytes = messages_[message];
  for (int lane_member = 0; lane_member < 3; ++lane_member) take_number(bytes);
  return bytes;
}

std::uint32_t Model::intern_history(const History& history) {
  const auto [entry, is_new] =
      history_ids_.try_emplace(history, static_cast<std::uint32_t>(histories_.size()));
  if (is_new) histories_.push_back(&entry->first);
  return entry->second;
}

void Model::give_up(std::string reason) {
  if (status_) status_ = ReadError{.code = ErrorCode::invalid_state, .reason = std::move(reason)};
}

Status Model::load(NodeStates& known, std::uint32_t state) {
  known.read.resize(known.records.size());
  std::string_view numbers = known.states[state];
  for (take_number(numbers); !numbers.empty();) {
    const auto id = static_cast<std::uint32_t>(take_number(numbers));
    if (!known.read[id]) {
      const Result<reflect::Mut> record = read_record(known.records[id], arena_, pool_);
      if (!record) return record.error();
      known.read[id] = *record;
    }
    if (const Status loaded = known.loaded->load(known.read[id]); !loaded) return loaded;
  }
  return {};
}

const fsm::Machine& Model::machine(NodeId node, std::uint32_t state) {
  NodeStates& known = nodes_[node - 1];
  if (known.loaded && known.loaded_state == state) return *known.loaded;
  known.loaded.reset();
  known.loaded = host_.make(node);
  known.loaded_state = state;
  if (const Status loaded = load(known, state); !loaded) {
    give_up(network().node(node).name + " cannot load what it saved: " + loaded.error().message());
  }
  return *known.loaded;
}

const Model::Reaction& Model::reaction_to(NodeId node, std::uint32_t state, std::uint32_t message) {
  Reaction*& known = reactions_by_cause_[std::uint64_t{state} << 32 | message];
  if (known != nullptr) return *known;
  Reaction& reaction = *(known = &reactions_.emplace_back());

  HeapArena arena;
  const Result<fsm::Input> input = read_input(input_of(message), arena);
  if (!input) give_up(input.error().message());
  machine(node, state);
  NodeStates& states = nodes_[node - 1];
  const Effects& effects = host_.step(node, *states.loaded, now_, input.value_or({}));
  History step = effects.history;
  const std::uint32_t ledger = enter(node, ledger_of(node, state), step);
  reaction.next_state = states.loaded_state = intern_state(node, *states.loaded, ledger);
  for (const Sent& sent : effects.sent) {
    if (!sent.broadcast) reaction.sent.push_back({intern_message(sent.lane, sent.input)});
    for (NodeId ue = 1; sent.broadcast && ue <= nodes_.size(); ++ue) {
      const Opt<Lane> lane = sent.broadcast->lane_to(network(), ue);
      if (lane) reaction.sent.push_back({intern_message(*lane, sent.input), sent.broadcast});
    }
  }
  reaction.history = intern_history(step);
  return reaction;
}

fsm::Duration Model::wait_of(NodeId node, const State& state, fsm::Duration horizon) const {
  const fsm::Duration wait = nodes_[node - 1].waits[state.parts[node]];
  return wait <= horizon ? wait : never;
}

void Model::moves_of(const State& state, std::span<const NodeId> nodes, std::vector<Move>& moves) {
  waits_.assign(nodes_.size(), never);
  for (const NodeId node : nodes) waits_[node - 1] = wait_of(node, state, scenario_.horizon);
  moves.clear();
  add_instant_moves(network(), state.flights, waits_, moves);
  add_faults(network(), state.flights, waits_, state.budget, faulty_media_, moves);
}

void Model::moves_when_drained(const State& state, std::vector<Move>& moves) {
  waits_.clear();
  for (NodeId node = 1; node <= nodes_.size(); ++node) {
    waits_.push_back(wait_of(node, state, std::max(scenario_.horizon, state.time_left)));
  }
  moves.clear();
  add_moves_in_any_order(network(), state.flights, waits_, moves);
}

void Model::apply(const Move& move, State& state) {
  if (move.is_fault()) state.budget = state.budget.after(move.kind);
  if (move.kind == Move::Kind::fail_link) return fail(move.target, state);
  if (!move.takes_flight()) return fire_timer(move.target, move.is_fault(), state);

  const Flight flight = state.flights[move.target];
  if (move.kind != Move::Kind::duplicate) state.flights.erase(state.flights.begin() + move.target);
  if (move.kind == Move::Kind::lose) return;
  if (move.kind == Move::Kind::fail_call) return fail_call(flight, state);
  if (move.dooms_request()) return doom(flight, move.kind == Move::Kind::ignore_request, state);
  if (flight.lane.to == 0) return fail(flight.lane.slot, state);
  deliver(flight.lane.to, flight.message, state);
}

std::vector<std::uint32_t> Model::inputs_of(std::span<const Move> moves, const State& state) const {
  std::vector<std::uint32_t> inputs;
  for (const Move& move : moves) {
    if (move.kind == Move::Kind::timer) inputs.push_back(nodes_[move.target - 1].tick);
    if (move.kind == Move::Kind::deliver && state.flights[move.target].lane.to != 0)
      inputs.push_back(state.flights[move.target].message);
  }
  return inputs;
}

void Model::post(const Flight& flight, State& state) const {
  const bool in_order = keeps_order(network(), flight.lane);
  const auto place =
      std::ranges::upper_bound(state.flights, flight, [&](const Flight& left, const Flight& right) {
        return left.lane != right.lane ? left.lane < right.lane
                                       : !in_order && left.message < right.message;
      });
  state.flights.insert(place, flight);
}

void Model::deliver(NodeId node, std::uint32_t message, State& state) {
  const Reaction& reaction = reaction_to(node, state.parts[node], message);
  state.parts[node] = reaction.next_state;
  for (const auto& [flight, broadcast] : reaction.sent) {
    const std::vector<Tuning>& tunings = nodes_[flight.lane.to - 1].tunings;
    if (broadcast && !tunings.empty() &&
        !broadcast->reaches(tunings[state.parts[flight.lane.to]])) {
      continue;
    }
    const unsigned copies = copies_of(network(), copies_, state.flights, flight.lane);
    for (unsigned copy = 0; copy < copies; ++copy) post(flight, state);
  }
  add_history(reaction.history, state);
}

void Model::add_history(std::uint32_t later, State& state) {
  if (later == empty_history_) return;
  std::uint32_t& earlier = state.parts[history_part];
  const auto [entry, is_new] = joined_histories_.try_emplace({earlier, later});
  if (is_new) {
    History joined = history(earlier);
    extend(joined, history(later));
    entry->second = intern_history(joined);
  }
  earlier = entry->second;
}

void Model::age(NodeId node, fsm::Duration elapsed, State& state) {
  const std::uint32_t before = state.parts[node];
  const auto [entry, is_new] = nodes_[node - 1].aged.try_emplace({before, elapsed});
  if (is_new)
    entry->second = intern_state(node, machine(node, before), ledger_of(node, before), elapsed);
  state.parts[node] = entry->second;
}

// An early timer is a clock that jumps ahead at one node alone.
void Model::fire_timer(NodeId node, bool early, State& state) {
  const fsm::Duration wait = nodes_[node - 1].waits[state.parts[node]];
  for (NodeId other = 1; wait > fsm::Duration() && other <= nodes_.size(); ++other) {
    if (other == node || !early) age(other, wait, state);
  }
  if (!early) state.time_left -= std::clamp(wait, fsm::Duration(), state.time_left);
  deliver(node, nodes_[node - 1].tick, state);
}

void Model::fail(fsm::LinkId link, State& state) {
  std::erase_if(state.flights, [&](const Flight& flight) { return flight.lane.link == link; });
  for (const NodeId end : {network().link(link).first, network().link(link).second}) {
    const auto [changes, is_new] = downs_and_ups_.try_emplace({end, link, Lane::control});
    if (is_new) {
      const fsm::LinkDown down = {.link = link};
      const fsm::LinkUp up = {.link = link, .streams = Network::sctp_streams};
      changes->second = {intern_message(changes->first, down), intern_message(changes->first, up)};
    }
    post(changes->second.first, state);
    post(changes->second.second, state);
  }
  add_history(intern_history({.failed_links = {link}}), state);
}

void Model::fail_call(const Flight& call, State& state) {
  HeapArena arena;
  const Result<fsm::Input> input = read_input(input_of(call.message), arena);
  if (!input) return give_up(input.error().message());
  const auto [lane, reply] = failure_of(call.lane, *input);
  post(intern_message(lane, reply), state);
}

void Model::doom(const Flight& request, bool silent, State& state) {
  HeapArena arena;
  const Result<fsm::Input> input = read_input(input_of(request.message), arena);
  if (!input) return give_up(input.error().message());
  const FailingRequest failing = {silent, *input};
  post(intern_message(request.lane, failing), state);
}

void Model::pack(const State& state, std::string& bytes) {
  bytes.clear();
  const Budget& budget = state.budget;
  put_number(bytes, budget.total);
  if (budget.total != 0) {
    for (const std::uint32_t left :
         {budget.losses, budget.duplicates, budget.link_failures, budget.early_timers,
          budget.failed_calls, budget.pfcp_failures}) {
      put_number(bytes, left);
    }
  }
  put_number(bytes, static_cast<std::uint64_t>(state.time_left.count()));
  for (const std::uint32_t part : state.parts) put_number(bytes, part);
  for (const Flight& flight : state.flights) put_number(bytes, flight.message);
}

void Model::unpack(std::string_view bytes, State& state) const {
  const auto next = [&] { return static_cast<std::uint32_t>(take_number(bytes)); };
  const std::uint32_t total = next();
  state.budget =
      total != 0 ? Budget{next(), next(), next(), next(), next(), next(), total} : Budget();
  state.time_left = fsm::Duration(static_cast<fsm::Duration::rep>(take_number(bytes)));
  state.parts.resize(nodes_.size() + 1);
  for (std::uint32_t& part : state.parts) part = next();
  state.flights.clear();
  while (!bytes.empty()) {
    const auto message = static_cast<std::uint32_t>(take_number(bytes));
    state.flights.push_back({lanes_[message], message});
  }
}

}  // namespace n1n2::sim::detail
