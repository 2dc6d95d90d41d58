#include "script.h"

#include <cassert>
#include <memory>
#include <utility>

#include <n1n2/reflect/algorithms.h>

#include "../eps_testbed.h"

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

smf::BearerQos voice_qos(std::uint64_t guaranteed) {
  constexpr interworking::Rates maximum = {.uplink = 128'000, .downlink = 128'000};
  return {.qci = 1, .gbr = interworking::GuaranteedRates{{guaranteed, guaranteed}, maximum}};
}

}  // namespace

std::shared_ptr<const Owned<fsm::Input>> Command::keep(const fsm::Input& command) {
  Result<Owned<fsm::Input>> copy = Owned<fsm::Input>::copy_of(command);
  assert(copy);
  return std::make_shared<const Owned<fsm::Input>>(std::move(*copy));
}

void Script::use(TestbedOptions plan) {
  plan.cipher = options.cipher;
  bed = make_testbed(plan);
  const auto node = [](const auto& members, std::size_t index = 0) -> NodeId {
    return index < members.size() ? members[index].node : 0;
  };
  ue = node(bed.ues);
  gnb = node(bed.gnbs);
  gnb2 = node(bed.gnbs, 1);
  amf = node(bed.amfs);
  smf = node(bed.smfs);
  upf = node(bed.upfs);
  udm = bed.udm.node;
  enb = node(bed.enbs);
  enb2 = node(bed.enbs, 1);
  mme = node(bed.mmes);
  sgw = node(bed.sgws);
  n2 = bed.network.find_link(gnb, amf).value_or(0);
  supi = bed.ues[0].config.supi;
  // SCTP neither loses nor repeats a message while its association stands.
  if (mme != 0) faults.media = {Medium::n4, Medium::service, Medium::gtp};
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

void Script::add_ims_network() {
  const Dnn ims = ims_session().dnn;
  smf::Config& anchor = bed.smfs[0].config;
  append(anchor.data_networks,
         smf::DataNetwork{.dnn = ims, .first_address = *Ipv4Address::parse("10.112.0.2")});
  append(bed.mmes[0].config.pgws, mme::PgwRoute{.address = anchor.address, .apn = ims});
}

void Script::make_room_for_crowd() {
  constexpr std::uint32_t first_pool = 0x0a400001;
  constexpr std::uint32_t pool_size = 1 << 21;
  constexpr std::size_t most_steps_a_ue = 1000;
  constexpr std::size_t steps_a_ue_between_checks = 100;
  std::uint32_t pool = first_pool;
  for (auto& member : bed.smfs) {
    member.config.data_networks[0].first_address = Ipv4Address::of(pool);
    member.config.data_networks[0].address_count = pool_size;
    pool += pool_size;
  }
  finally([ues = bed.ues.size()](Experiment& it) {
    it.run.max_steps += ues * most_steps_a_ue;
    it.run.record = ues <= max_recorded_crowd;
    if (!it.run.record) it.expectation = {.outcome = it.expectation.outcome};
    if (ues > ScenarioOptions().ues) it.run.check_every = ues * steps_a_ue_between_checks;
  });
}

void Script::perform_each(fsm::Duration spacing, Orders order) {
  steps_.emplace_back([=, order = std::move(order)](Simulation& run, const Testbed& testbed) {
    for (std::size_t each = 0; each < testbed.ues.size(); ++each) {
      const Order given = order(testbed, each);
      run.command(given.node, given.command.input());
      run.advance(spacing);
    }
  });
  wait(seconds(1));
}

void Script::give_each(fsm::Duration spacing, fsm::Duration after, Orders order) {
  steps_.emplace_back([=, order = std::move(order)](Simulation& run, const Testbed& testbed) {
    fsm::Duration due = after;
    for (std::size_t each = 0; each < testbed.ues.size(); ++each, due += spacing) {
      const Order given = order(testbed, each);
      run.command(given.node, given.command.input(), due);
    }
  });
}

void Script::give(NodeId node, const Command& command, fsm::Duration after) {
  steps_.emplace_back(
      [=](Simulation& run, const Testbed&) { run.command(node, command.input(), after); });
}

void Script::give_at_rest(NodeId node, const Command& command) {
  steps_.emplace_back(
      [=](Simulation& run, const Testbed&) { run.command_at_rest(node, command.input()); });
}

void Script::perform(NodeId node, const Command& command) {
  give(node, command);
  steps_.emplace_back([](Simulation& run, const Testbed&) { run.settle(); });
}

void Script::wait(fsm::Duration length) {
  steps_.emplace_back([=](Simulation& run, const Testbed&) { run.advance(length); });
}

void Script::let_pass(fsm::Duration length) {
  steps_.emplace_back([=](Simulation& run, const Testbed&) { run.let_pass(length); });
}

void Script::delay(NodeId from, NodeId to, fsm::Duration length) {
  const fsm::LinkId id = link(from, to);
  steps_.emplace_back([=](Simulation& run, const Testbed&) { run.set_delay(id, from, length); });
}

void Script::set_copies(NodeId from, NodeId to, unsigned copies) {
  const fsm::LinkId id = link(from, to);
  steps_.emplace_back([=](Simulation& run, const Testbed&) { run.set_copies(id, from, copies); });
}

void Script::silence_for(NodeId from, NodeId to, fsm::Duration length) {
  set_copies(from, to, 0);
  wait(length);
  set_copies(from, to, 1);
}

void Script::fail_link(NodeId one, NodeId other) {
  const fsm::LinkId id = link(one, other);
  steps_.emplace_back([=](Simulation& run, const Testbed&) { run.fail_link(id); });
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

void Script::start_attached() {
  perform(ue, eps_cell(0));
  perform(ue, ue::Register{});
  start_here();
}

void Script::start_here() {
  steps_.emplace_back([](Simulation& run, const Testbed&) { run.show_from_here(); });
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

void Script::count(const char* pattern, std::size_t times) {
  expectation_.counts.emplace_back(pattern, times);
}

ue::Camp Script::eps_cell(std::size_t index) const {
  const auto& [node, config] = bed.enbs[index];
  return {.gnb = node, .tai = config.tai, .system = security::System::eps};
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

ue::EstablishSession Script::ims_session() { return {.id = 2, .dnn = *Dnn::parse("ims")}; }

smf::CreateBearer Script::voice_bearer() const {
  constexpr std::uint8_t udp = 17;
  static const auto protocol = nas_common::TftComponent::protocol(udp);
  static const nas_common::TftPacketFilter filter = {
      .direction = nas_common::PacketFilterDirection::bidirectional,
      .id = 2,
      .precedence = 10,
      .components = std::span(&protocol, 1)};
  return {
      .supi = supi, .linked_ebi = 5, .qos = voice_qos(64'000), .filters = std::span(&filter, 1)};
}

smf::ModifyBearer Script::faster_voice_bearer(std::uint8_t ebi) const {
  return {.supi = supi, .ebi = ebi, .qos = voice_qos(96'000)};
}

Parsed<Experiment> Script::finish(std::string_view name,
                                  const std::function<void(Testbed&)>& adjust) && {
  if (adjust) adjust(bed);
  Parsed<Scenario> scenario = make_scenario(std::string(name), bed);
  if (!scenario) return scenario.error();
  const auto testbed = std::make_shared<const Testbed>(bed);
  scenario->set_up = [testbed, steps = std::move(steps_)](Simulation& run) {
    Parsed<void> ready = bring_up(run, *testbed);
    if (!ready) return ready;
    for (const Step& step : steps) step(run, *testbed);
    return ready;
  };
  scenario->outcome = [testbed](const View& view) { return describe_ue(view, *testbed); };
  if (!wanted.empty()) {
    scenario->invariants.insert(scenario->invariants.begin(), wanted_active(bed, wanted));
    scenario->goal = [testbed, all = wanted](const View& view) {
      return (all - active_sessions(view, *testbed)).empty();
    };
  }
  Experiment experiment = {std::move(bed), *std::move(scenario), std::move(expectation_), faults};
  for (const auto& change : changes_) change(experiment);
  return experiment;
}

}  // namespace n1n2::sim::detail
