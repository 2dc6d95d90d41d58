#include "crowd.h"

#include <memory>
#include <random>
#include <set>
#include <utility>

#include <n1n2/fsm/procedure.h>
#include <n1n2/sim.h>
#include <n1n2/sim/shards.h>

namespace n1n2::soak {
namespace {

using sim::NodeId;

constexpr std::uint8_t shards = 2;
constexpr std::uint8_t session_ids = 3;
/// Each UE is picked about this often, so that its timers get to run.
constexpr fsm::Duration ue_period = fsm::seconds(8);
/// What is done to one UE at a time falls within this, so that procedures collide.
constexpr fsm::Duration burst = fsm::milliseconds(16);
constexpr Snssai second_slice = {.sst = 2};
constexpr std::uint8_t payload[] = {0x01, 0x02};

struct Coverage final : fsm::Hooks {
  void on_transition(const fsm::Procedure& /*procedure*/, const fsm::Row& row, unsigned /*from*/,
                     unsigned /*to*/) override {
    rows.insert(&row);
  }
  std::set<const fsm::Row*> rows;
};

/// Three gNBs in two tracking areas, and two SMFs. Every fourth subscriber uses EAP-AKA'.
sim::Testbed make_network(const Options& options) {
  sim::Testbed bed = sim::make_testbed(
      {.ues = options.ues, .gnbs = 3, .smfs = 2, .cipher = security::CipheringAlgorithm::nea2});
  bed.gnbs[2].config.tai.tac = 2;
  sim::make_neighbours(bed);
  const NodeId policy = sim::add_policy(bed);
  amf::Config& core = bed.amfs[0].config;
  core.policy = {.peer = policy, .when_silent = fsm::WhenSilent::use_proposal};
  core.delegated = {true, true, true, true, true};
  (void)core.slices.push_back(second_slice);
  for (auto& station : bed.gnbs) station.config.slices = core.slices;
  core.shard.count = shards;
  for (auto& member : bed.smfs) member.config.shard.count = shards;
  core.t3512 = fsm::minutes(4);
  core.reachable_margin = core.implicit_deregistration = fsm::minutes(3);
  bed.smfs[0].config.policy.peer = policy;
  bed.smfs[0].config.delegated = {true, true};
  bed.smfs[1].config.standard_only = true;
  core.smfs[1].extended = false;
  for (std::size_t i = 0; i < bed.subscribers.size(); i += 4)
    bed.subscribers[i].authentication_method = udm::AuthenticationMethod::eap_aka_prime;
  return bed;
}

class Crowd final : sim::Chooser {
 public:
  Crowd(const sim::Testbed& bed, sim::Simulation& run, const Options& options)
      : bed_(bed), run_(run), options_(options), generator_(options.seed) {}

  void storm(Report& report) {
    for (const auto& phone : bed_.ues) {
      camp(phone.node);
      run_.command(phone.node, ue::Register{}, some_of(ue_period));
    }
    const std::size_t first_step = run_.step_count();
    // The invariants are checked at each stop, and their cost grows with the crowd.
    const std::size_t turns = 1 + bed_.ues.size() / 25;
    while (report.steps < options_.steps && run_.violations().empty()) {
      for (std::size_t turn = 0; turn < turns; ++turn) {
        const std::size_t ue = choose(bed_.ues.size());
        for (std::size_t left = 1 + choose(3); left > 0; --left, ++report.commands) act_on(ue);
        // About once in a minute, or in 2,000 turns.
        if (choose(std::min<std::size_t>(8 * bed_.ues.size(), 2000)) == 0) disturb();
      }
      run_.run_for(some_of(2 * ue_period * turns / bed_.ues.size()), *this);
      report.steps = run_.step_count() - first_step;
    }
  }

  /// What has been lost for good is found out as in any network: the gNBs send their UEs to idle,
  /// and each UE is heard from again.
  void calm() {
    run_.command(bed_.amfs[0].node, amf::StopOverload{});
    run_.advance(fsm::minutes(2));
    for (const auto& phone : bed_.ues) {
      run_.command(phone.node, ue::SendData{});
      for (const auto& station : bed_.gnbs)
        run_.command(station.node, gnb::RequestRelease{phone.node});
    }
    run_.advance(fsm::minutes(1));
    for (const auto& phone : bed_.ues) {
      is_off(phone.node) ? tell(phone.node, ue::Register{})
                         : tell(phone.node, ue::UpdateRegistration{});
    }
    run_.advance(fsm::minutes(1));
  }

  /// Longer than a silent UE takes to be deregistered.
  void switch_off() {
    for (const auto& phone : bed_.ues) run_.command(phone.node, ue::Deregister{.switch_off = true});
    run_.advance(fsm::minutes(20));
  }

 private:
  std::size_t choose(std::size_t count) override { return generator_() % count; }
  bool flip() { return choose(2) == 0; }
  fsm::Duration some_of(fsm::Duration length) { return fsm::Duration(choose(length.count())); }
  template <class Members>
  const auto& any_of(const Members& members) {
    return members[choose(members.size())];
  }
  template <class Command>
  void tell(NodeId node, const Command& command) {
    run_.command(node, command, some_of(burst));
  }

  bool is_off(NodeId phone) const {
    return run_.view().as<ue::Ue>(phone).summary().registration ==
           ue::RegistrationState::deregistered;
  }

  void camp(NodeId phone) {
    const auto& station = any_of(bed_.gnbs);
    run_.command(phone, ue::Camp{station.node, station.config.tai});
  }

  void act_on(std::size_t ue) {
    const auto id = static_cast<std::uint8_t>(1 + choose(session_ids));
    const std::size_t role = choose(10);
    if (role < 5) return act_as_ue(ue, id);
    if (role < 8) return act_as_gnb(ue, id);
    flip() ? act_as_amf(ue) : act_as_smf(ue, id);
  }

  void act_as_ue(std::size_t ue, std::uint8_t id) {
    const NodeId phone = bed_.ues[ue].node;
    const ue::Summary now = run_.view().as<ue::Ue>(phone).summary();
    if (is_off(phone)) return tell(phone, ue::Register{});
    const auto& station = any_of(bed_.gnbs);
    switch (choose(16)) {
      case 0: return flip() ? tell(phone, ue::Register{}) : tell(phone, ue::Deregister{flip()});
      case 1: return tell(phone, ue::UpdateRegistration{});
      case 2: return tell(phone, ue::RequestService{});
      case 3: return tell(phone, ue::ReleaseSession{id});
      case 4: return tell(phone, ue::ModifySession{id});
      case 5: return tell(phone, ue::SendPayload{nas5gs::PayloadContainerType::ue_policy, payload});
      case 6:
      case 7: return tell(phone, ue::Camp{station.node, station.config.tai, now.sessions});
      case 8:
      case 9:
      case 10: return tell(phone, ue::SendData{now.sessions, flip()});
      default:
        return tell(phone, ue::EstablishSession{id, any_of(bed_.smfs).config.data_networks[0].dnn});
    }
  }

  void act_as_gnb(std::size_t ue, std::uint8_t id) {
    const NodeId phone = bed_.ues[ue].node;
    const Opt<ue::Cell> cell = run_.view().as<ue::Ue>(phone).summary().cell;
    if (!cell) return;
    switch (choose(10)) {
      case 0: return tell(cell->gnb, gnb::Suspend{phone});
      case 1: return tell(cell->gnb, gnb::DropSession{phone, id});
      case 2: return tell(cell->gnb, gnb::CancelHandover{phone});
      case 3:
      case 4:
      case 5: return tell(cell->gnb, gnb::RequestRelease{phone});
      default:
        return tell(cell->gnb,
                    gnb::HandOver{phone, any_of(bed_.gnbs).node,
                                  flip() ? gnb::HandoverRoute::xn : gnb::HandoverRoute::n2});
    }
  }

  void act_as_amf(std::size_t ue) {
    const NodeId core = bed_.amfs[0].node;
    const Supi& supi = bed_.subscribers[ue].supi;
    switch (choose(8)) {
      case 0: return tell(core, amf::Deregister{supi, flip()});
      case 1: return tell(core, amf::ReleaseConnection{supi});
      case 2: {
        udm::Subscriber changed = bed_.subscribers[ue];
        if (flip()) changed.slices = {second_slice};
        return tell(bed_.udm.node, udm::Provision{changed});
      }
      case 3:
      case 4:
        return tell(
            core, amf::UpdateUe{.supi = supi, .new_guti = true, .registration_requested = flip()});
      default:
        return tell(core, amf::SendPayload{supi, nas5gs::PayloadContainerType::ue_policy, payload});
    }
  }

  void act_as_smf(std::size_t ue, std::uint8_t id) {
    const Supi& supi = bed_.subscribers[ue].supi;
    for (const sim::SessionPath& path : sim::session_paths(run_.view(), bed_, ue)) {
      if (path.id != id) continue;
      const smf::QosFlow flows[] = {
          {.qfi = 2, .five_qi = static_cast<std::uint8_t>(6 + choose(3))}};
      const NodeId upf = bed_.network.link(path.at_smf.upf).other(path.smf);
      switch (choose(4)) {
        case 0:
          return tell(path.smf, smf::ReleaseSession{
                                    .supi = supi, .pdu_session_id = id, .skip_if_idle = flip()});
        case 1: return tell(path.smf, smf::ModifySession{supi, id, {.flows = flows}});
        default: return tell(upf, upf::DownlinkData{*path.at_smf.ipv4});
      }
    }
  }

  void disturb() {
    const fsm::LinkId link = any_of(bed_.network.sctp_links());
    const NodeId core = bed_.amfs[0].node;
    switch (choose(6)) {
      case 0: return run_.fail_link(link);
      case 1: return tell(core, amf::ResetGnb{link});
      case 2: return tell(bed_.network.link(link).other(core), gnb::Reset{link});
      case 3: return tell(any_of(bed_.upfs).node, upf::Restart{});
      case 4:
        return tell(core, amf::UpdateConfiguration{.relative_capacity =
                                                       static_cast<std::uint8_t>(choose(256))});
      default:
        run_.command(core, amf::StartOverload{.traffic_reduction = std::uint8_t{50},
                                              .back_off = fsm::Duration(fsm::seconds(10))});
        return run_.command(core, amf::StopOverload{}, fsm::seconds(1));
    }
  }

  const sim::Testbed& bed_;
  sim::Simulation& run_;
  const Options& options_;
  std::mt19937_64 generator_;
};

/// What each node of the network holds.
std::vector<std::pair<std::string, std::size_t>> holdings(const sim::View& view,
                                                          const sim::Testbed& bed) {
  std::vector<std::pair<std::string, std::size_t>> all;
  const auto add = [&](NodeId node, const char* what, std::size_t count) {
    all.emplace_back(bed.network.node(node).name + " " + what, count);
  };
  const NodeId core = bed.amfs[0].node;
  for (const amf::Amf* shard : sim::shards_of<amf::Amf>(view, core)) {
    const amf::Counts held = shard->counts();
    add(core, "UEs", held.ues + held.undecided_connections);
    add(core, "connections", held.connections);
    add(core, "identities", held.tmsis + held.claims);
    add(core, "bytes", held.pool_bytes);
  }
  for (const auto& member : bed.smfs) {
    for (const smf::Smf* shard : sim::shards_of<smf::Smf>(view, member.node)) {
      const smf::Counts held = shard->counts();
      add(member.node, "sessions", held.sessions + held.user_planes);
      add(member.node, "addresses", held.addresses + held.prefixes);
      add(member.node, "calls", held.open_calls + held.transactions);
    }
  }
  for (const auto& member : bed.upfs)
    add(member.node, "sessions", view.as<upf::Upf>(member.node).counts().sessions);
  for (const auto& member : bed.gnbs)
    add(member.node, "UEs", view.as<gnb::Gnb>(member.node).ues().size());
  return all;
}

sim::RunOptions run_options(const Options& options) {
  sim::RunOptions run = {.seed = options.seed,
                         .max_steps = SIZE_MAX,
                         .record = options.keeps_flow,
                         .check_every = options.ues};
  if (options.fault_odds == 0) return run;
  run.faults = {.losses = UINT32_MAX, .duplicates = UINT32_MAX, .failed_calls = UINT32_MAX};
  run.fault_odds = options.fault_odds;
  return run;
}

/// Has the invariants of a network at rest checked, with no more faults.
void come_to_rest(sim::Simulation& run) {
  struct Last final : sim::Chooser {
    std::size_t choose(std::size_t count) override { return count - 1; }
  } never_zero;
  run.run(never_zero);
}

}  // namespace

Report run_crowd(const Options& options) {
  const sim::Testbed bed = make_network(options);
  reflect::Parsed<sim::Scenario> scenario = sim::make_scenario("crowd", bed);
  if (!scenario) return {.complaints = {scenario.error().message()}};
  sim::Network& network = scenario->network;
  const auto coverage = std::make_shared<Coverage>();
  for (NodeId node = 1; node <= network.node_count(); ++node) network.add_hooks(node, coverage);
  // Among many UEs, one's periodic update is always near.
  scenario->horizon = fsm::seconds(0);
  reflect::Parsed<sim::Simulation> run = sim::Simulation::start(*scenario, run_options(options));
  if (!run) return {.complaints = {run.error().message()}};

  Report report;
  const auto before = holdings(run->view(), bed);
  Crowd crowd(bed, *run, options);
  crowd.storm(report);
  crowd.calm();
  come_to_rest(*run);
  if (run->violations().empty()) {
    crowd.switch_off();
    come_to_rest(*run);
    const auto after = holdings(run->view(), bed);
    for (std::size_t i = 0; i < after.size(); ++i) {
      if (after[i] == before[i]) continue;
      report.complaints.push_back("leaked: " + after[i].first + ", " +
                                  std::to_string(after[i].second - before[i].second));
    }
  }
  for (const sim::Violation& each : run->violations())
    report.complaints.push_back(each.invariant + ": " + each.reason);

  std::set<const fsm::Procedure*> procedures;
  for (NodeId node = 1; node <= network.node_count(); ++node) {
    const auto own = run->view().machine(node).procedures();
    procedures.insert(own.begin(), own.end());
  }
  for (const fsm::Procedure* procedure : procedures) report.rows += procedure->rows.size();
  report.rows_reached = coverage->rows.size();
  if (options.keeps_flow)
    report.flow =
        to_text(run->flow_after_set_up(), network, {.events = true, .origin = run->start_time()});
  return report;
}

}  // namespace n1n2::soak
