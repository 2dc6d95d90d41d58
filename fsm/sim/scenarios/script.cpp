#include "script.h"

#include <cassert>
#include <memory>
#include <utility>

#include <n1n2/reflect/algorithms.h>

namespace n1n2::sim::detail {
namespace {

List<nas5gs::PacketFilter> sip_filters() {
  constexpr std::uint16_t sip_port = 5060;
  static const auto port = nas5gs::PacketFilterComponent::remote_port(sip_port);
  static const nas5gs::PacketFilter filter = {
      .direction = nas5gs::PacketFilterDirection::bidirectional,
      .id = 1,
      .components = std::span(&port, 1)};
  return std::span(&filter, 1);
}

}  // namespace

std::shared_ptr<const Owned<fsm::Input>> Command::keep(const fsm::Input& command) {
  Result<Owned<fsm::Input>> copy = Owned<fsm::Input>::copy_of(command);
  assert(copy);
  return std::make_shared<const Owned<fsm::Input>>(std::move(*copy));
}

void Script::use(TestbedOptions options) {
  options.cipher = cipher_;
  bed = make_testbed(options);
  ue = bed.ues[0].node;
  gnb = bed.gnbs[0].node;
  gnb2 = bed.gnbs.size() > 1 ? bed.gnbs[1].node : 0;
  amf = bed.amfs[0].node;
  smf = bed.smfs[0].node;
  upf = bed.upfs[0].node;
  udm = bed.udm.node;
  n2 = *bed.network.find_link(gnb, amf);
  supi = bed.ues[0].config.supi;
}

void Script::use_two_areas() {
  use({.gnbs = 2});
  ++bed.gnbs[1].config.tai.tac;
}

void Script::use_two_amfs(bool are_peers) {
  use({.gnbs = 2, .amfs = 2});
  if (are_peers) return;
  for (auto& member : bed.amfs) member.config.amfs = {};
}

NodeId Script::use_policy() {
  return bed.amfs[0].config.policy.peer = bed.smfs[0].config.policy.peer = add_policy(bed);
}

void Script::give(NodeId node, const Command& command, fsm::Duration after) {
  steps_.emplace_back([=](Simulation& run) { run.command(node, command.input(), after); });
}

void Script::give_at_rest(NodeId node, const Command& command) {
  steps_.emplace_back([=](Simulation& run) { run.command_at_rest(node, command.input()); });
}

void Script::perform(NodeId node, const Command& command) {
  give(node, command);
  steps_.emplace_back([](Simulation& run) { run.settle(); });
}

void Script::wait(fsm::Duration length) {
  steps_.emplace_back([=](Simulation& run) { run.advance(length); });
}

void Script::let_pass(fsm::Duration length) {
  steps_.emplace_back([=](Simulation& run) { run.let_pass(length); });
}

void Script::delay(NodeId from, NodeId to, fsm::Duration length) {
  const fsm::LinkId link = *bed.network.find_link(from, to);
  steps_.emplace_back([=](Simulation& run) { run.set_delay(link, from, length); });
}

void Script::set_copies(NodeId from, NodeId to, unsigned copies) {
  const fsm::LinkId link = *bed.network.find_link(from, to);
  steps_.emplace_back([=](Simulation& run) { run.set_copies(link, from, copies); });
}

void Script::silence_for(NodeId from, NodeId to, fsm::Duration length) {
  set_copies(from, to, 0);
  wait(length);
  set_copies(from, to, 1);
}

void Script::fail_link(NodeId one, NodeId other) {
  const fsm::LinkId link = *bed.network.find_link(one, other);
  steps_.emplace_back([=](Simulation& run) { run.fail_link(link); });
}

void Script::start_camped() {
  perform(ue, cell(0));
  start_here();
}

void Script::start_registered() {
  start_camped();
  perform(ue, ue::Register{});
  start_here();
}

void Script::start_in_service() {
  start_registered();
  perform(ue, session());
  start_here();
}

void Script::start_idle() {
  start_in_service();
  perform(gnb, gnb::RequestRelease{.ue = ue});
  start_here();
}

void Script::start_here() {
  steps_.emplace_back([](Simulation& run) { run.show_from_here(); });
}

void Script::expect(Patterns in_order) {
  expectation_.in_order.insert(expectation_.in_order.end(), in_order.begin(), in_order.end());
}

void Script::cross(const char* one, const char* other) {
  expectation_.crossings.emplace_back(one, other);
}

void Script::never(Patterns patterns) {
  expectation_.never.insert(expectation_.never.end(), patterns.begin(), patterns.end());
}

ue::Camp Script::cell(std::size_t index) const {
  return {.gnb = bed.gnbs[index].node, .tai = bed.gnbs[index].config.tai};
}

ue::EstablishSession Script::session(std::uint8_t id) const {
  return {.id = id, .dnn = bed.smfs[0].config.data_networks[0].dnn};
}

upf::DownlinkData Script::packet() const {
  return {.ue_address = bed.smfs[0].config.data_networks[0].first_address};
}

smf::ModifySession Script::add_voice_flow() const {
  constexpr services::Ambr rate = {.uplink = 64'000, .downlink = 64'000};
  static const smf::QosFlow flow = {
      .qfi = 2, .five_qi = 1, .gbr = smf::GuaranteedRates{rate, rate}};
  static const smf::QosRule rule = {
      .id = 2, .precedence = 10, .qfi = 2, .packet_filters = sip_filters()};
  return {.supi = supi,
          .pdu_session_id = 1,
          .change = {.flows = std::span(&flow, 1), .rules = std::span(&rule, 1)}};
}

ue::ModifySession Script::ask_for_flow() {
  constexpr std::uint8_t ims_signalling = 5;
  static const auto five_qi = nas5gs::QosFlowParameter::five_qi(ims_signalling);
  static const nas5gs::QosFlowDescription flow = {.operation = nas5gs::QosFlowOperation::create,
                                                  .replaces_parameters = true,
                                                  .parameters = std::span(&five_qi, 1)};
  static const nas5gs::QosRule rule = {.operation = nas5gs::QosRuleOperation::create,
                                       .packet_filters = sip_filters(),
                                       .precedence = std::uint8_t{20},
                                       .flow = nas5gs::QosRuleFlow{}};
  return {.id = 1, .rules = std::span(&rule, 1), .flows = std::span(&flow, 1)};
}

absl::StatusOr<Experiment> Script::finish(std::string_view name,
                                          const std::function<void(Testbed&)>& adjust) && {
  if (adjust) adjust(bed);
  absl::StatusOr<Scenario> scenario = make_scenario(std::string(name), bed);
  if (!scenario.ok()) return scenario.status();
  const auto testbed = std::make_shared<const Testbed>(bed);
  scenario->set_up = [testbed, steps = std::move(steps_)](Simulation& run) {
    absl::Status ready = bring_up(run, *testbed);
    if (!ready.ok()) return ready;
    for (const Step& step : steps) step(run);
    return ready;
  };
  scenario->outcome = [testbed](const View& view) { return describe_ue(view, *testbed); };
  if (!wanted.empty()) {
    scenario->invariants.insert(scenario->invariants.begin(), wanted_active(bed, wanted));
    scenario->goal = [testbed, all = wanted](const View& view) {
      return (all - active_sessions(view, *testbed)).empty();
    };
  }
  return Experiment{std::move(bed), *std::move(scenario), std::move(expectation_)};
}

}  // namespace n1n2::sim::detail
