// What each release has stored opens, and the machines go on from it. `./dev release` has these
// tests write this version's folder first.
#include <filesystem>
#include <fstream>
#include <iterator>
#include <optional>

#include <n1n2/fuzz/script.h>
#include <n1n2/nef.h>
#include <n1n2/protobuf.h>
#include <n1n2/roles.h>

#include "rig.h"

namespace n1n2::test {
namespace {

using Path = std::filesystem::path;
/// Each is a role, with a number if there are several, and its node.
using Roles = std::vector<std::pair<std::string, NodeId>>;

std::optional<Path> folder_to_store() {
  const char* name = std::getenv("N1N2_STORE_SNAPSHOTS");  // NOLINT(concurrency-mt-unsafe)
  if (name == nullptr) return {};
  return Path(N1N2_STORED) / name;
}

std::vector<Path> releases() {
  std::vector<Path> folders(std::filesystem::directory_iterator(N1N2_STORED), {});
  EXPECT_FALSE(folders.empty());
  return folders;
}

void write(const Path& path, const Blob& bytes) {
  std::filesystem::create_directories(path.parent_path());
  std::ofstream file(path, std::ios::binary);
  std::ranges::copy(bytes, std::ostreambuf_iterator<char>(file));
}

Blob read(const Path& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("there is no " + path.string());
  return {std::istreambuf_iterator<char>(file), {}};
}

void store(Rig& rig, const Roles& roles, const Path& folder, const Opt<Supi>& only = {}) {
  for (const auto& [role, node] : roles) write(folder / (role + ".snapshot"), rig.save(node, only));
}

void restore(Rig& rig, const Roles& roles, const Path& folder, const Opt<Supi>& only = {}) {
  for (const auto& [role, node] : roles) {
    const Blob saved = read(folder / (role + ".snapshot"));
    const snapshot::Info info = must(snapshot::inspect(saved));
    EXPECT_EQ(info.role, role.substr(0, role.find_first_of("123")));
    EXPECT_EQ(info.ue, only);
    ASSERT_EQ(rig.restore(node, saved, latest_after_no_time), "") << folder << role;
  }
}

void expect_invariants(Rig& rig) {
  rig.run.run();
  // That invariant looks for the challenge in this run's own history.
  for (const sim::Violation& violation : rig.run.violations())
    EXPECT_EQ(violation.invariant, "authenticated") << violation.reason;
}

template <class Event>
std::vector<const Event*> events(const Rig& rig) {
  std::vector<const Event*> all;
  for (const sim::Entry& entry : rig.run.flow()) {
    if (const auto* event = entry.as<Event>()) all.push_back(event);
  }
  return all;
}

template <class Machine, class Config>
void add_feature(sim::Scenario& scenario, NodeId node, Status (*attach)(Machine&, const Config&),
                 const Config& config) {
  scenario.network.set_machine(
      node, [=, plain = scenario.network.node(node).factory](const fsm::Host& host) {
        std::unique_ptr<fsm::Machine> machine = plain(host);
        EXPECT_OK(attach(static_cast<Machine&>(*machine), config));
        return machine;
      });
}

// A whole network, while session 2 was being established.
TEST(Stored, EachNetworkGoesOn) {
  if (const std::optional<Path> folder = folder_to_store()) {
    Rig rig;
    rig.put_in_service();
    rig.run.command(rig.ue(), rig.session(2));
    rig.run_until("SmContextCreated", rig.smf);
    store(rig, rig.roles(), *folder);
  }
  for (const Path& folder : releases()) {
    Rig rig;
    ASSERT_NO_FATAL_FAILURE(restore(rig, rig.roles(), folder));
    rig.run.run();
    rig.go_idle();
    rig.perform(rig.ue(), ue::SendData{{1, 2}});
    EXPECT_EQ(rig.active(), SessionSet({1, 2})) << rig.flow();
    EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 0U);
    rig.perform(rig.ue(), ue::Register{});
    EXPECT_EQ(rig.count("AuthenticationFailure", rig.ue()), 0U);
    EXPECT_TRUE(rig.run.violations().empty());
  }
}

// A network of EPS, with a UE that is attached.
TEST(Stored, EachEpsNetworkGoesOn) {
  const sim::Testbed bed = sim::make_testbed({.systems = sim::Systems::both});
  const NodeId enb = bed.enbs[0].node;
  const NodeId mme = bed.mmes[0].node;
  const Roles roles = {{"udm", bed.udm.node},
                       {"ue", bed.ues[0].node},
                       {"enb", enb},
                       {"mme", mme},
                       {"sgw", bed.sgws[0].node},
                       {"smf", bed.smfs[0].node},
                       {"upf", bed.upfs[0].node}};
  if (const std::optional<Path> folder = folder_to_store()) {
    Rig rig(bed);
    rig.perform(
        rig.ue(),
        ue::Camp{.gnb = enb, .tai = bed.enbs[0].config.tai, .system = security::System::eps});
    rig.perform(rig.ue(), ue::Register{});
    store(rig, roles, *folder / "eps");
  }
  for (const Path& folder : releases()) {
    Rig rig(bed);
    ASSERT_NO_FATAL_FAILURE(restore(rig, roles, folder / "eps"));
    const std::vector<sim::BearerPath> paths = sim::bearer_paths(rig.run.view(), bed);
    ASSERT_EQ(paths.size(), 1U);
    EXPECT_EQ(paths[0].enb, enb);
    rig.perform(rig.ue(), ue::Deregister{});
    EXPECT_TRUE(sim::bearer_paths(rig.run.view(), bed).empty()) << rig.flow();
    EXPECT_EQ(rig.count("Authentication", mme), 0U);
    expect_invariants(rig);
  }
}

// One idle UE of two, as the AMF, the SMF and the UDM each save it.
TEST(Stored, OneUeGoesOn) {
  sim::Testbed bed = sim::make_testbed({.ues = 2});
  const Roles whole = {{"ue", bed.ues[0].node}, {"upf", bed.upfs[0].node}};
  const Roles of_ue = {{"udm", bed.udm.node}, {"smf", bed.smfs[0].node}, {"amf", bed.amfs[0].node}};
  if (const std::optional<Path> folder = folder_to_store()) {
    Rig rig(bed);
    rig.put_in_service();
    rig.go_idle();
    store(rig, whole, *folder / "one-ue");
    rig.put_in_service(1);
    store(rig, of_ue, *folder / "one-ue", rig.supi());
  }
  bed.subscribers.clear();
  for (const Path& folder : releases()) {
    Rig rig(bed);
    ASSERT_NO_FATAL_FAILURE(restore(rig, whole, folder / "one-ue"));
    ASSERT_NO_FATAL_FAILURE(restore(rig, of_ue, folder / "one-ue", rig.supi()));
    EXPECT_EQ(rig.run.view().as<amf::Amf>(rig.amf).counts().ues, 1U);
    EXPECT_EQ(rig.run.view().as<smf::Smf>(rig.smf).counts().sessions, 1U);
    EXPECT_EQ(rig.run.view().as<udm::Udm>(rig.udm).counts().subscribers, 1U);
    rig.perform(rig.ue(), ue::SendData{{1}});
    EXPECT_EQ(rig.active(), SessionSet({1})) << rig.flow();
    EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 0U);
    rig.perform(rig.ue(), ue::Deregister{});
    rig.perform(rig.ue(), ue::Register{});
    EXPECT_EQ(rig.count("RegistrationAccept", rig.amf), 1U) << rig.flow();
    expect_invariants(rig);
  }
}

/// Two UEs in a group.
struct Grouped {
  void expect_service() {
    const sim::View& view = rig.run.view();
    const groups::GroupId& id = fleet.groups[0].id;
    EXPECT_EQ(describe_fleet(view, bed),
              "AMF has 2 members; shared session 1 has 2, shared, 7 Mbit/s; 2 active at gNB");
    EXPECT_EQ(groups::group_of(view.as<ue::Ue>(rig.ue(1))), id);
    EXPECT_EQ(groups::policy_of(view.as<amf::Amf>(rig.amf), id)->mobility.rfsp_index, 3U);
    rig.go_idle();
    rig.perform(rig.ue(), ue::SendData{{1}});
    rig.perform(fleet.pcf, groups::SetGroupPolicy{id, {.group_ambr = {20'000'000, 20'000'000}}});
    EXPECT_EQ(describe_fleet(rig.run.view(), bed),
              "AMF has 2 members; shared session 1 has 2, shared, 20 Mbit/s; 2 active at gNB");
    EXPECT_EQ(rig.count("AuthenticationRequest", rig.amf), 0U);
    expect_invariants(rig);
  }

  sim::Testbed bed = sim::make_testbed({.ues = 2});
  sim::Fleet fleet = sim::add_fleet(bed);
  Rig rig{bed, [this](sim::Scenario& scenario) { EXPECT_TRUE(install(fleet, bed, scenario)); }};
  Roles amf = {{"amf", rig.amf}};
  Roles others = {{"ue1", rig.ue(0)}, {"ue2", rig.ue(1)}, {"gnb", rig.gnb},  {"smf", rig.smf},
                  {"upf", rig.upf},   {"udm", rig.udm},   {"pcf", fleet.pcf}};
};

void store_group(const Path& folder) {
  Grouped net;
  Rig& rig = net.rig;
  const groups::GroupId& id = net.fleet.groups[0].id;
  groups::SetGroupPolicy policy = {id, {.group_ambr = {7'000'000, 7'000'000}}};
  policy.policy.mobility.rfsp_index = 3;
  rig.perform(net.fleet.pcf, policy);
  for (const std::size_t member : {0, 1}) rig.put_in_service(member);
  store(rig, net.others, folder);
  store(rig, net.amf, folder);
  store(rig, {{"amf1", rig.amf}}, folder, rig.supi(0));
  store(rig, {{"amf2", rig.amf}}, folder, rig.supi(1));
  rig.perform(rig.amf, groups::ExportGroup{id, groups::Layout::embedded});
  write(folder / "exported.protobuf",
        must(protobuf::write(*events<groups::GroupExported>(rig).at(0))));
}

// A group with a shared session. The AMF has it back whole, member by member, or from its export.
TEST(Stored, AGroupGoesOn) {
  if (const std::optional<Path> folder = folder_to_store()) store_group(*folder / "group");
  for (const Path& release : releases()) {
    const Path folder = release / "group";
    Grouped whole;
    Grouped by_member;
    Grouped imported;
    for (Grouped* net : {&whole, &by_member, &imported})
      ASSERT_NO_FATAL_FAILURE(restore(net->rig, net->others, folder));
    ASSERT_NO_FATAL_FAILURE(restore(whole.rig, whole.amf, folder));
    Rig& rig = by_member.rig;
    ASSERT_NO_FATAL_FAILURE(restore(rig, {{"amf1", rig.amf}}, folder, rig.supi(0)));
    ASSERT_NO_FATAL_FAILURE(restore(rig, {{"amf2", rig.amf}}, folder, rig.supi(1)));

    HeapArena arena;
    const Blob bytes = read(folder / "exported.protobuf");
    const groups::GroupContext context =
        must(protobuf::read<groups::GroupExported>(bytes, arena)).context;
    EXPECT_EQ(context.layout, groups::Layout::embedded);
    EXPECT_EQ(context.policy.mobility.rfsp_index, 3U);
    ASSERT_EQ(context.members.size(), 2U);
    EXPECT_EQ(context.members[1].supi, rig.supi(1));
    imported.rig.perform(imported.rig.amf, groups::ImportGroup{context});
    for (Grouped* net : {&whole, &by_member, &imported}) {
      ASSERT_TRUE(groups::policy_of(net->rig.run.view().as<amf::Amf>(rig.amf),
                                    context.subscription.group.id));
      net->expect_service();
    }
  }
}

// A session whose classifier sends one network's packets to a second anchor.
TEST(Stored, ASessionWithTwoAnchorsGoesOn) {
  const sim::Testbed bed = sim::make_testbed({.spare_upfs = 1});
  const NodeId smf = bed.smfs[0].node;
  const NodeId edge = bed.upfs[1].node;
  const fsm::LinkId link = *bed.network.find_link(smf, edge);
  const Equip equip = [&](sim::Scenario& scenario) {
    const anchors::Network network = {.dnn = bed.smfs[0].config.data_networks[0].dnn};
    add_feature(scenario, smf, anchors::attach, anchors::Config{.networks = {network}});
  };
  const auto roles_of = [&](const Rig& rig) {
    Roles roles = rig.roles();
    roles.emplace_back("upf2", edge);
    return roles;
  };
  if (const std::optional<Path> folder = folder_to_store()) {
    Rig rig(bed, equip);
    rig.put_in_service();
    const nas5gs::PacketFilterComponent remote[] = {
        nas5gs::PacketFilterComponent::ipv4_remote_address(
            {*Ipv4Address::parse("203.0.113.0"), *Ipv4Address::parse("255.255.255.0")})};
    const nas5gs::PacketFilter filters[] = {{.components = remote}};
    rig.perform(smf, anchors::AddClassifiedAnchor{
                         .supi = rig.supi(), .pdu_session_id = 1, .upf = link, .filters = filters});
    store(rig, roles_of(rig), *folder / "anchors");
  }
  for (const Path& folder : releases()) {
    Rig rig(bed, equip);
    ASSERT_NO_FATAL_FAILURE(restore(rig, roles_of(rig), folder / "anchors"));
    const auto held = [&] {
      const auto& manager = rig.run.view().as<smf::Smf>(smf);
      return anchors::session(manager, rig.supi(), 1).value_or({}).anchors;
    };
    ASSERT_EQ(held().size(), 2U);
    EXPECT_EQ(held()[1].upf, link);
    EXPECT_TRUE(held()[1].classified);
    EXPECT_EQ(rig.run.view().as<upf::Upf>(edge).counts().sessions, 1U);
    rig.perform(smf, anchors::RemoveAnchor{.supi = rig.supi(), .pdu_session_id = 1, .upf = link});
    EXPECT_EQ(held().size(), 1U) << rig.flow();
    EXPECT_EQ(rig.run.view().as<upf::Upf>(edge).counts().sessions, 0U);
    rig.go_idle();
    rig.perform(rig.ue(), ue::SendData{{1}});
    EXPECT_EQ(rig.active(), SessionSet({1})) << rig.flow();
    expect_invariants(rig);
  }
}

// An AF's context for one UE, at a NEF and at the core functions that report to it.
TEST(Stored, ExposureGoesOn) {
  constexpr nef::ContextId context = 7;
  const nef::ExternalId gpsi = "msisdn-15550101";
  sim::Testbed bed = sim::make_testbed();
  sim::Network& network = bed.network;
  const nef::Functions core = {.amf = bed.amfs[0].node,
                               .smf = bed.smfs[0].node,
                               .udm = bed.udm.node,
                               .pcf = network.add_node("PCF")};
  const NodeId nef = network.add_node("NEF");
  const NodeId af = network.add_node("AF");
  for (const NodeId peer : {core.amf, core.smf, core.udm, core.pcf, af})
    network.connect(nef, peer, sim::Medium::service);
  const nef::CoreConfig config = {.functions = core, .defines_membership = false};
  network.set_machine<nef::Pcf>(core.pcf, config);
  network.set_machine<nef::Nef>(nef, nef::Config{.functions = core});
  network.set_machine<nef::Af>(af, nef::AfConfig{.af_id = "af-1"});
  const Equip equip = [&](sim::Scenario& scenario) {
    add_feature<amf::Amf>(scenario, core.amf, nef::attach, config);
    add_feature<smf::Smf>(scenario, core.smf, nef::attach, config);
    add_feature<udm::Udm>(scenario, core.udm, nef::attach, config);
  };
  const auto roles_of = [&](const Rig& rig) {
    Roles roles = rig.roles();
    roles.insert(roles.end(), {{"pcf", core.pcf}, {"nef", nef}, {"af", af}});
    return roles;
  };
  if (const std::optional<Path> folder = folder_to_store()) {
    Rig rig(bed, equip);
    rig.perform(core.udm, nef::ProvisionIdentity{.member = {rig.supi(), gpsi}});
    rig.put_in_service();
    rig.perform(af,
                nef::OpenContext{.terms = {.context = context, .application = "v2x", .gpsi = gpsi},
                                 .nef = nef});
    store(rig, roles_of(rig), *folder / "exposure");
  }
  for (const Path& folder : releases()) {
    Rig rig(bed, equip);
    ASSERT_NO_FATAL_FAILURE(restore(rig, roles_of(rig), folder / "exposure"));
    const Opt<nef::ContextView> at_nef = rig.run.view().as<nef::Nef>(nef).context(context);
    const Opt<nef::AfView> at_af = rig.run.view().as<nef::Af>(af).context(context);
    ASSERT_TRUE(at_nef && at_af);
    EXPECT_EQ(at_nef->holding.terms.gpsi, gpsi);
    EXPECT_EQ(nef::text_of(at_nef->holding.af_id), "af-1");
    EXPECT_EQ(at_nef->sessions.size(), 1U);
    EXPECT_THAT(at_af->nefs, testing::ElementsAre(nef));
    rig.perform(rig.ue(), ue::Deregister{});
    std::vector<nef::EventKind> kinds;
    for (const auto* each : events<nef::EventReceived>(rig)) kinds.push_back(each->event.kind);
    EXPECT_THAT(kinds, testing::IsSupersetOf(
                           {nef::EventKind::session_released, nef::EventKind::deregistration}));
    rig.perform(af, nef::CloseContext{context});
    EXPECT_TRUE(rig.run.view().as<nef::Nef>(nef).contexts().empty());
    EXPECT_TRUE(nef::subscribers(rig.run.view().machine(core.smf), context).empty());
    expect_invariants(rig);
  }
}

// A script of the fuzzer, with each member set somewhere. tests/fuzz plays it, in a build by clang.
TEST(Stored, AScriptHoldsWhatItDid) {
  const Registry* registry = &catalog::machine_registry();
  const Blob heartbeat = octets("2001000c 00000500 00600004 00000009");
  if (const std::optional<Path> folder = folder_to_store()) {
    Rig rig;
    rig.put_in_service();
    const Blob saved = rig.save(rig.upf);
    const Blob config = must(protobuf::write(rig.bed.upfs[0].config));
    const fsm::BytesReceived received = {.link = 9, .bytes = heartbeat};
    const fuzz::Event all[] = {{.restoration = fuzz::Restoration{.snapshot = saved}},
                               {.wait_ms = 250, .input = received, .echoes = true},
                               {.restoration = fuzz::Restoration{.stale = true}},
                               {.restoration = fuzz::Restoration{.links_lost = true}}};
    write(*folder / "upf.script",
          must(protobuf::write(fuzz::Script{.role = "upf", .config = config, .events = all},
                               {.registry = registry})));
  }
  for (const Path& folder : releases()) {
    HeapArena arena;
    const Blob bytes = read(folder / "upf.script");
    const fuzz::Script script =
        must(protobuf::read<fuzz::Script>(bytes, arena, {.registry = registry}));
    EXPECT_EQ(script.role.view(), "upf");
    ASSERT_EQ(script.events.size(), 4U);
    const fuzz::Event& message = script.events[1];
    const auto* received = message.input.as<fsm::BytesReceived>();
    ASSERT_NE(received, nullptr);
    EXPECT_EQ(received->link, 9U);
    EXPECT_EQ(to_hex(received->bytes), to_hex(heartbeat));
    EXPECT_EQ(message.wait_ms, 250U);
    EXPECT_TRUE(message.echoes && !message.restoration);
    for (const std::size_t place : {0, 2, 3}) {
      const auto& restoration = script.events[place].restoration;
      ASSERT_TRUE(restoration);
      EXPECT_EQ(restoration->stale, place == 2);
      EXPECT_EQ(restoration->links_lost, place == 3);
    }
    Lender lender;
    upf::Upf upf(must(protobuf::read<upf::Config>(script.config, arena)), lender.host());
    fsm::Outbox outbox;
    ASSERT_OK(snapshot::restore(upf, {}, script.events[0].restoration->snapshot,
                                latest_after_no_time, outbox));
    EXPECT_EQ(upf.counts().sessions, 1U);
  }
}

}  // namespace
}  // namespace n1n2::test
