#include "recording.h"

#include <deque>
#include <set>

#include <n1n2/fsm/radio.h>
#include <n1n2/json.h>
#include <n1n2/nef.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect/text.h>
#include <n1n2/sim.h>

#include "player.h"
#include "sim/describe.h"

namespace n1n2::fuzz {
namespace {

/// A short script runs quickly, and a mutation in it spoils little.
constexpr std::size_t events_a_seed = 10;

struct NamedState {
  std::string_view name;
  std::string_view moment;
  /// For the roles that 5GS lacks.
  std::string_view moment_in_eps{};
};

constexpr NamedState named_states[] = {
    {"set-up", "initial-registration:Register", "attach:Register"},
    {"challenged", "initial-registration:AuthenticationResponse", "attach:AuthenticationResponse"},
    {"authenticated", "initial-registration:RegisterAmf", "attach:UpdateLocation"},
    {"in-service", "an-release:RequestRelease", "s1-release:RequestRelease"},
    {"idle", "paging:DownlinkData", "eps-paging:DownlinkData"},
    {"mid-handover", "n2-handover:HandoverCommand"},
    {"mid-move", "idle-move:ContextRequest"},
    {"restarted", "restart-reattach-other-mme:DownlinkData"},
};

/// One node's part in a run.
struct Part {
  const catalog::Role* role;
  Blob config;
  std::vector<Event> events{};
  /// Where in the flow each event is.
  std::vector<std::size_t> places{};

  Script script(std::span<const Event> some) const {
    return {.role = std::string_view(role->name), .config = config, .events = some};
  }
  std::size_t events_before(std::size_t place) const {
    return static_cast<std::size_t>(std::ranges::lower_bound(places, place) - places.begin());
  }
};

struct Recording {
  /// It owns the parts' inputs.
  std::vector<sim::Entry> flow{};
  std::size_t set_up_entries{};
  std::vector<Part> parts{};
};

void add_part(Recording& recording, const char* role, sim::NodeId node, const auto& config) {
  static constexpr fsm::Tick tick;
  // The shards of a node share its inputs, so none could play them alone.
  if constexpr (requires { config.shard; }) {
    if (config.shard.count > 1) return;
  }
  Part part = {*catalog::find_role(role), *protobuf::write(config)};
  fsm::Time last = recording.flow.front().time;
  for (std::size_t place = 0; place < recording.flow.size(); ++place) {
    using enum sim::Entry::Kind;
    const sim::Entry& entry = recording.flow[place];
    const bool arrives = (entry.kind == delivered || entry.kind == duplicated) && entry.input;
    if (entry.to != node || (!arrives && entry.kind != timer)) continue;
    const auto wait = std::chrono::duration_cast<std::chrono::milliseconds>(entry.time - last);
    last += wait;
    part.events.push_back({.wait_ms = arrives ? static_cast<std::uint32_t>(wait.count()) : 0,
                           .input = arrives ? **entry.input : fsm::Input(tick)});
    part.places.push_back(place);
  }
  recording.parts.push_back(std::move(part));
}

reflect::Parsed<Recording> record(std::string_view name, const sim::RunOptions& options = {}) {
  reflect::Parsed<sim::Experiment> experiment = sim::make_experiment(
      name, {.wanted = {1, 2}, .active = {2, 3}, .sessions = {{1, 2}, {3}}, .members = 2});
  if (!experiment) return experiment.error();
  sim::Scenario& scenario = experiment->scenario;
  scenario.invariants.clear();
  scenario.goal = {};
  for (sim::NodeId node = 1; node <= scenario.network.node_count(); ++node) {
    scenario.network.set_machine(node, [make = scenario.network.node(node).factory](
                                           const fsm::Host&) { return make(lenient_host()); });
  }
  reflect::Parsed<sim::Simulation> run = sim::Simulation::start(scenario, options);
  if (!run) return run.error();
  run->run();

  Recording recording = {.flow = {run->flow().begin(), run->flow().end()},
                         .set_up_entries = run->flow().size() - run->flow_after_set_up().size()};
  const sim::Testbed& bed = experiment->testbed;
  const auto add = [&](const char* role, const auto& members) {
    for (const auto& member : members) add_part(recording, role, member.node, member.config);
  };
  add("ue", bed.ues);
  add("gnb", bed.gnbs);
  add("amf", bed.amfs);
  add("smf", bed.smfs);
  add("upf", bed.upfs);
  add("udm", std::span(&bed.udm, 1));
  add("mme", bed.mmes);
  add("sgw", bed.sgws);
  add("enb", bed.enbs);
  for (sim::NodeId node = 1; node <= scenario.network.node_count(); ++node) {
    const fsm::Machine* machine = &run->view().machine(node);
    if (const auto* exposure = dynamic_cast<const nef::Nef*>(machine))
      add_part(recording, "nef", node, exposure->config());
    if (const auto* application = dynamic_cast<const nef::Af*>(machine))
      add_part(recording, "af", node, application->config());
  }
  return recording;
}

const std::deque<Recording>& recordings(bool few) {
  static std::deque<Recording> made[2];
  std::deque<Recording>& all = made[few ? 1 : 0];
  if (!all.empty()) return all;
  const auto add = [&](reflect::Parsed<Recording> recording) {
    require_success(recording, "every scenario runs");
    all.push_back(*std::move(recording));
  };
  add(record("n2-handover"));
  add(record("dedicated-bearer"));
  // Their set-ups are what most scenarios begin with.
  for (Recording& recording : all) recording.set_up_entries = 0;
  add(record("context-by-reference"));
  if (few) return all;
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    add(record(info.name));
    sim::Faults faults = sim::Faults::any(2);
    faults.failed_calls = 2;
    add(record(info.name,
               {.seed = all.size(), .faults = faults, .fault_odds = 6, .max_steps = 400}));
  }
  return all;
}

Blob script_from(const Part& part, ByteSpan snapshot, std::span<const Event> rest) {
  const Restoration start = {.snapshot = snapshot};
  std::vector<Event> events = {{.restoration = start}};
  events.insert(events.end(), rest.begin(), rest.end());
  return write_script(part.script(events));
}

/// A part, and the machine that has played the first of its events.
struct Rehearsal {
  explicit Rehearsal(const Part& played)
      : part(played), player(Player::make(part.script({}), witness)) {}

  void play_until(std::size_t end) {
    for (; next < end; ++next) player->play(part.events[next]);
  }
  std::span<const Event> coming(std::size_t most) const {
    return std::span(part.events).subspan(next, std::min(most, part.events.size() - next));
  }

  const Part& part;
  Witness witness;
  std::unique_ptr<Player> player;
  std::size_t next = 0;
};

/// The first entry after the set-up whose text has `words`.
Opt<std::size_t> find_entry(const Recording& recording, std::string_view words) {
  for (std::size_t place = recording.set_up_entries; place < recording.flow.size(); ++place) {
    if (recording.flow[place].text.find(words) != std::string::npos) return place;
  }
  return {};
}

/// A capture's messages for the part's role, in scripts that start from `snapshot`.
void add_captured(const Part& part, ByteSpan snapshot, const Sources& sources,
                  std::vector<Blob>& seeds) {
  const Wiring wiring(*part.role, part.config);
  HeapArena arena;
  std::vector<Event> events;
  for (const auto& [protocol, bytes] : sources.captured) {
    const auto up = std::ranges::find_if(part.events, [&, &name = protocol](const Event& event) {
      const auto* link = event.input.as<fsm::LinkUp>();
      return link != nullptr && (name.empty() || name == wiring.protocol(link->link).name);
    });
    if (up == part.events.end()) continue;
    const fsm::BytesReceived received = {up->input.as<fsm::LinkUp>()->link, 1, bytes};
    events.push_back({.input = kept(arena, received), .echoes = true});
  }
  for (std::span<const Event> rest = events; !rest.empty();) {
    const std::size_t count = std::min(events_a_seed, rest.size());
    seeds.push_back(script_from(part, snapshot, rest.first(count)));
    rest = rest.subspan(count);
  }
}

/// With the user's configuration, once it is known to take the user's snapshot.
reflect::Parsed<Part> adapted(Part part, const Sources& sources) {
  HeapArena arena;
  if (!sources.config.empty()) {
    const reflect::Mut config = *reflect::Mut::make(*part.role->config, arena);
    if (const auto read = json::read_into(sources.config, config, arena); !read)
      return reflect::ReadError{.code = ErrorCode::invalid_argument,
                                .reason = "the configuration: " + read.error().message()};
    Status taken = part.role->check(config);
    part.config.clear();
    if (taken) taken = protobuf::append(config, part.config);
    if (!taken)
      return reflect::ReadError{.code = ErrorCode::invalid_argument,
                                .reason = "the configuration: " + taken.error().message()};
  }
  const Status restored = Rehearsal(part).player->restore(sources.snapshot, {});
  if (!restored)
    return reflect::ReadError{.code = ErrorCode::invalid_argument,
                              .reason = "the snapshot: " + restored.error().message()};
  return part;
}

Seeds scripts_from_state(const catalog::Role& role, const Sources& sources,
                         std::string_view state) {
  const auto* named = std::ranges::find(named_states, state, &NamedState::name);
  const std::string_view own = role.name;
  std::string_view moment = state;
  if (named != std::end(named_states)) {
    const bool in_eps = own == "mme" || own == "sgw" || own == "enb";
    moment = in_eps && !named->moment_in_eps.empty() ? named->moment_in_eps : named->moment;
  }
  const std::size_t colon = moment.find(':');
  if (colon == std::string_view::npos) {
    std::string names;
    for (const NamedState& each : named_states) names.append(each.name).append(", ");
    return reflect::ReadError{.code = ErrorCode::invalid_argument,
                              .reason = "a state is " + names + "SCENARIO:MESSAGE or a snapshot"};
  }
  const reflect::Parsed<Recording> recording = record(moment.substr(0, colon));
  if (!recording) return recording.error();
  const Opt<std::size_t> place = find_entry(*recording, moment.substr(colon + 1));
  if (!place)
    return reflect::ReadError{.code = ErrorCode::not_found,
                              .reason = "the call flow has no '" + escaped(moment) + "'"};

  std::vector<Blob> seeds;
  for (const Part& recorded : recording->parts) {
    if (recorded.role != &role) continue;
    Rehearsal rehearsal(recorded);
    rehearsal.play_until(recorded.events_before(*place));
    const bool is_users = !sources.snapshot.empty();
    const reflect::Parsed<Part> part = is_users ? adapted(recorded, sources) : recorded;
    if (!part) return part.error();
    const Blob snapshot = is_users ? sources.snapshot : rehearsal.player->save();
    seeds.push_back(script_from(*part, snapshot, rehearsal.coming(2 * events_a_seed)));
    add_captured(*part, snapshot, sources, seeds);
  }
  return seeds;
}

}  // namespace

Seeds recorded_scripts(const catalog::Role& role, const Sources& sources) {
  if (!sources.state.empty()) return scripts_from_state(role, sources, sources.state);
  if (!sources.snapshot.empty()) return scripts_from_state(role, sources, "in-service");
  Seeds seeds = std::vector<Blob>();
  if (!sources.captured.empty()) seeds = scripts_from_state(role, sources, "set-up");
  if (!seeds) return seeds;
  for (const Recording& recording : recordings(sources.few)) {
    for (const Part& part : recording.parts) {
      const std::size_t first = part.events_before(recording.set_up_entries);
      if (part.role != &role || first == part.events.size()) continue;
      Rehearsal rehearsal(part);
      for (std::size_t start = first; start < part.events.size(); start += events_a_seed) {
        rehearsal.play_until(start);
        seeds->push_back(
            script_from(part, rehearsal.player->save(), rehearsal.coming(events_a_seed)));
      }
    }
  }
  return seeds;
}

std::vector<const fsm::Procedure*> procedures_of(const catalog::Role& role) {
  static const sim::Testbed bed = sim::make_testbed({.systems = sim::Systems::both});
  static const nef::Config exposure;
  static const af::Config application;
  for (const reflect::Ref config :
       {reflect::ref(bed.ues[0].config), reflect::ref(bed.gnbs[0].config),
        reflect::ref(bed.amfs[0].config), reflect::ref(bed.smfs[0].config),
        reflect::ref(bed.upfs[0].config), reflect::ref(bed.udm.config),
        reflect::ref(bed.mmes[0].config), reflect::ref(bed.sgws[0].config),
        reflect::ref(bed.enbs[0].config), reflect::ref(exposure), reflect::ref(application)}) {
    if (&config.type() != role.config) continue;
    const std::unique_ptr<fsm::Machine> machine = role.create(config, lenient_host());
    return {machine->procedures().begin(), machine->procedures().end()};
  }
  fail("a testbed has every role");
}

std::vector<Sources::Captured> recorded_messages(bool few) {
  std::set<std::pair<std::string_view, Blob>> distinct;
  for (const Recording& recording : recordings(few)) {
    for (const sim::Entry& entry : recording.flow) {
      if (const auto* received = entry.as<fsm::BytesReceived>())
        distinct.emplace(protocol_of(entry.medium), blob_of(received->bytes));
      const auto* radio = entry.as<fsm::RadioReceived>();
      const auto* transfer =
          radio != nullptr ? radio->message.as<radio::InformationTransfer>() : nullptr;
      if (transfer != nullptr)
        distinct.emplace(sim::detail::nas_protocol(transfer->nas).name, blob_of(transfer->nas));
    }
  }
  std::vector<Sources::Captured> messages;
  messages.reserve(distinct.size());
  for (const auto& [protocol, bytes] : distinct) messages.push_back({std::string(protocol), bytes});
  return messages;
}

void each_recorded_context(const std::function<void(reflect::Ref)>& visit) {
  const Recording& recording = recordings(true).front();
  for (const Part& part : recording.parts) {
    Rehearsal rehearsal(part);
    rehearsal.play_until(part.events_before(*find_entry(recording, "HandoverCommand")));
    rehearsal.player->machine().save(visit);
  }
}

}  // namespace n1n2::fuzz
