// IMS on a multi-homed session, end to end. Each scenario's own expectation is checked in
// tests/sim; here tshark counts what its capture holds, and each invariant is shown to catch a
// fault.
#include <map>
#include <sstream>

#include <gmock/gmock.h>

#include <n1n2/fsm/procedure.h>
#include <n1n2/fsm/user_plane.h>
#include <n1n2/nas5gs.h>
#include <n1n2/sim/multihoming.h>

#include "sim/played.h"
#include "support/data.h"
#include "support/rows.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

using Lines = std::vector<std::string>;

/// What tshark sees after a scenario's set-up. An address is written without "2001:db8:".
struct Seen {
  /// At the gNB: each one's prefixes, with any finite lifetime.
  Lines advertisements{};
  /// On N6, the UE's SIP: the method or status, the ends, the contacts, and the addresses in SDP.
  Lines sip{};
  /// Requests: "2e 3m 1d".
  std::string pfcp{};
  std::size_t ngap_modifications{};
  /// The types of the 5GSM messages.
  Lines nas{};

  friend bool operator==(const Seen&, const Seen&) = default;
};

std::ostream& operator<<(std::ostream& out, const Seen& seen) {
  using testing::PrintToString;
  return out << PrintToString(seen.advertisements) << ", " << PrintToString(seen.sip) << ", "
             << seen.pfcp << ", " << seen.ngap_modifications << ", " << PrintToString(seen.nas);
}

std::string shortened(std::string text) {
  for (const std::string_view noise :
       {"2001:db8:", "[", "]", ",4294967295", "4294967295,", "4294967295"}) {
    for (std::size_t at = 0; (at = text.find(noise)) != std::string::npos;)
      text.erase(at, noise.size());
  }
  std::istringstream words(text);
  text.clear();
  for (std::string word; words >> word;) text.append(text.empty() ? "" : " ").append(word);
  return text;
}

using Frame = std::vector<tshark::Field>;

std::string values(const Frame& frame, std::string_view name) {
  std::string all;
  for (const tshark::Field& field : frame) {
    if (field.name == name) all.append(all.empty() ? "" : ",").append(field.show);
  }
  return all;
}

bool has(const Frame& frame, std::string_view name) {
  return std::ranges::count(frame, name, &tshark::Field::name) != 0;
}

std::string sip_line(const Frame& frame) {
  std::string line = values(frame, "sip.Method") + values(frame, "sip.Status-Code") + " " +
                     values(frame, "ipv6.src") + ">" + values(frame, "ipv6.dst");
  if (values(frame, "sip.Method") == "REGISTER")
    line += " " + values(frame, "sip.Call-ID") + "." + values(frame, "sip.CSeq.seq");
  for (const tshark::Field& field : frame) {
    if (field.name == "sip.contact.host") line.append(" ").append(field.show);
    if (field.name == "sip.contact.parameter" &&
        (field.show == "expires=0" || field.show.starts_with("reg-id")))
      line.append(";").append(field.show);
  }
  return shortened(line + " " + values(frame, "sdp.connection_info.address"));
}

Seen read(std::span<const Frame> frames) {
  Seen seen;
  std::map<std::string, int> pfcp;
  for (const Frame& frame : frames) {
    ++pfcp[values(frame, "pfcp.msg_type")];
    seen.ngap_modifications += has(frame, "ngap.PDUSessionResourceModifyRequest_element");
    if (has(frame, "nas_5gs.sm.message_type"))
      seen.nas.push_back(values(frame, "nas_5gs.sm.message_type"));
    if (values(frame, "icmpv6.type") == "134" && values(frame, "ip.dst") == "198.51.100.1") {
      seen.advertisements.push_back(shortened(values(frame, "icmpv6.opt.prefix") + " " +
                                              values(frame, "icmpv6.opt.prefix.valid_lifetime")));
    }
    if (has(frame, "sip") && !has(frame, "gtp") &&
        !values(frame, "ipv6.src").starts_with("2001:db8:f:"))
      seen.sip.push_back(sip_line(frame));
  }
  seen.pfcp = std::to_string(pfcp["50"]) + "e " + std::to_string(pfcp["52"]) + "m " +
              std::to_string(pfcp["54"]) + "d";
  return seen;
}

/// How many of a capture's last frames follow the set-up.
std::size_t frames_after_set_up(const std::string& flow) {
  std::istringstream lines(flow);
  std::size_t count = 0;
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    std::string time, from, arrow, to;
    words >> time >> from >> arrow >> to;
    const std::string ends = from + to;
    count += arrow == "->" &&
             (ends.find("UPF") != std::string::npos || ends == "gNBAMF" || ends == "AMFgNB");
  }
  return count;
}

TEST(Acceptance, TsharkReadsEachCaptureCleanlyAndFindsItsCountsAndAddresses) {
  const Lines modified = {"0xcb", "0xcc"};
  const Lines established = {"0xc1", "0xc2"};
  const std::string both = "REGISTER 2::1>f::1 register-1.2 1::1 2::1";
  const std::string replaced = "REGISTER 2::1>f::1 register-1.2 1::1;expires=0 2::1";
  const std::pair<std::string, Seen> cases[] = {
      {"first-registration",
       {{"1::"}, {"REGISTER 1::1>f::1 register-1.1 1::1"}, "2e 2m 0d", 1, established}},
      {"skip-on-added-anchor",
       {{"2::"}, {"INVITE 1::1>f::1 1::1 2::1", "ACK 1::1>f::1"}, "1e 3m 0d", 1}},
      {"standing-skip", {{"2::"}, {}, "1e 3m 0d", 1}},
      {"directed-parallel",
       {{"2::"}, {"REGISTER 2::1>f::1 register-2.1 2::1;reg-id=2"}, "1e 3m 0d", 1, modified}},
      {"implicit-register",
       {{"2::"}, {"REGISTER 2::1>f::2 register-1.2 1::1 2::1"}, "1e 3m 0d", 1, modified}},
      {"late-directive", {{"2::"}, {both}, "1e 3m 0d", 1, modified}},
      {"relocate-and-replace", {{"2::", "1:: 60"}, {replaced}, "1e 4m 2d", 2}},
      {"steer-and-fork",
       {{},
        {"INVITE 1::1>f::1 1::1 1::1,2::1", "ACK 1::1>f::1", "200 1::1>f::1 1::1 1::1",
         "482 2::1>f::1"},
        "0e 0m 0d",
        0,
        modified}},
      {"remove-anchor",
       {{"2:: 0"}, {"REGISTER 1::1>f::1 register-2.2 2::1;reg-id=2;expires=0"}, "0e 1m 2d", 1}},
      {"classifier-invisible", {{}, {}, "1e 2m 0d", 0}},
      {"second-session", {{"1:1::"}, {}, "2e 2m 0d", 1, established}},
      {"bad-input", {{"2::", "2::"}, {}, "1e 3m 0d", 1}}};
  const ScratchDir folder;
  const std::string capture = folder / "run.pcap";
  for (const auto& [name, wanted] : cases) {
    SCOPED_TRACE(name);
    const Finished ran = run({N1N2_PROGRAM, "sim", name, "--pcap", capture});
    ASSERT_EQ(ran.status, 0) << ran.out << ran.err;
    const std::vector<Frame> frames =
        tshark::dissect(capture, {"-o", "udp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE"});
    EXPECT_THAT(tshark::complaints(frames), IsEmpty());
    EXPECT_EQ(read(std::span(frames).last(frames_after_set_up(ran.out))), wanted);
  }
}

TEST(Acceptance, ThePrivateCarriersHaveTheirOctets) {
  const auto hex_to = [](const Played& played, std::string_view node) {
    std::string all;
    for (const sim::Entry& entry : played.run.flow_after_set_up()) {
      if (!entry.is_message() || played.run.view().network().node(entry.to).name != node) continue;
      if (const auto* message = entry.as<fsm::BytesReceived>()) all += to_hex(message->bytes);
      if (const auto* datagram = entry.as<user_plane::GtpuReceived>())
        all += to_hex(datagram->bytes);
    }
    return all;
  };
  EXPECT_THAT(hex_to(Played("skip-on-added-anchor"), "gNB"), HasSubstr("fd01020101000000"));
  EXPECT_THAT(hex_to(Played("directed-parallel"), "gNB"), HasSubstr("ff010900f110030101040101"));
}

/// A testbed whose UE has registered 2001:db8:1::1 before the run begins.
struct Lab {
  sim::Experiment experiment(const std::function<void(sim::Simulation&)>& then) const {
    sim::Scenario scenario = value_of(sim::make_scenario("lab", bed));
    EXPECT_TRUE(install(plan, bed, scenario));
    scenario.set_up = [this, then](sim::Simulation& run) {
      reflect::Parsed<void> ready = bring_up(run, bed);
      run.intervene(ue, [](sim::NodeId, fsm::Machine& machine, fsm::Time, fsm::Outbox&) {
        watch_feature_rows(machine);
      });
      run.command(ue, ue::Camp{bed.gnbs[0].node, bed.gnbs[0].config.tai});
      run.command(ue, ue::Register{});
      run.command(ue,
                  ue::EstablishSession{
                      .id = 1, .dnn = *Dnn::parse("ims"), .type = nas5gs::PduSessionType::ipv6});
      run.settle();
      then(run);
      return ready;
    };
    return {bed, scenario};
  }
  sim::Experiment adding() const {
    return experiment([this](sim::Simulation& run) { run.command(smf, add); });
  }
  std::string outcome(const Played& played) const {
    return describe_ims(played.run.view(), plan, bed);
  }

  sim::Testbed bed = sim::make_testbed({.spare_upfs = 2});
  sim::Multihoming plan = value_of(sim::add_multihoming(bed));
  sim::NodeId ue = bed.ues[0].node;
  sim::NodeId smf = bed.smfs[0].node;
  Supi supi = bed.ues[0].config.supi;
  anchors::AddAnchor add = {.supi = supi, .pdu_session_id = 1, .upf = plan.upfs[2]};
};

TEST(Invariants, ANeedlessRegisterIsFound) {
  const Lab lab;
  // The invariant knows of no such cause, so it stands for a UE that registers every address.
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.ue,
                ims::ApplyPolicy{{.directive = address_policy::Directive::register_address}});
    run.command(lab.smf, lab.add);
  }));
  EXPECT_THAT(played.violated(), ElementsAre("no-needless-register"));
}

TEST(Invariants, AnAddressThatGetsNoPacketsIsFound) {
  Lab lab;
  lab.bed.network.remove_routes(lab.plan.stub, lab.bed.upfs[2].node);
  EXPECT_THAT(Played(lab.adding()).violated(), ElementsAre("reachable"));
}

TEST(Invariants, AnAnchorThatTheUeNeverHeardOfIsFound) {
  Lab lab;
  lab.bed.network.remove_routes(lab.smf, lab.bed.upfs[2].node);
  EXPECT_THAT(Played(lab.adding()).violated(), ElementsAre("no-leak"));
}

TEST(Search, HintAndPrefixComeInEitherOrderAndAnyPfcpRequestMayFail) {
  sim::Experiment experiment = value_of(sim::make_experiment("hint-with-prefix"));
  // "mr" is media-only and then for registration, and "R" a REGISTER.
  experiment.scenario.outcome = [](const sim::View& view) {
    const auto story = view.history().stories.find("2001:db8:2::1");
    return story != view.history().stories.end() ? story->second : "never advertised";
  };
  const sim::SearchReport report =
      value_of(sim::explore(experiment.scenario, {.faults = experiment.faults}));
  EXPECT_TRUE(report.complete);
  EXPECT_THAT(violated(report), IsEmpty());
  EXPECT_THAT(report.outcomes, testing::IsSupersetOf({"mrR", "rR", "never advertised"}));
}

TEST(Search, AHintByAdvertisementComesBeforeWithOrAfterThePrefix) {
  using enum anchors::HintTiming;
  for (const anchors::HintTiming timing : {before_prefix, with_prefix, after_prefix}) {
    Lab lab;
    lab.plan.smf.networks[0].hints = {.p_cscf = anchors::PcscfPolicy::always,
                                      .carrier = anchors::HintCarrier::advertisement,
                                      .timing = timing};
    const sim::SearchReport report =
        value_of(sim::explore(lab.adding().scenario, {.faults = {.pfcp_failures = 1}}));
    EXPECT_TRUE(report.complete);
    EXPECT_THAT(violated(report), IsEmpty());
    EXPECT_THAT(report.outcomes,
                testing::UnorderedElementsAre(HasSubstr("of 2001:db8:1::1 2001:db8:2::1,"),
                                              "1 registration of 2001:db8:1::1; {1} on UPF2"));
  }
}

TEST(Invariants, APrefixThatWaitsForAnIdleUeIsNoLeak) {
  const Lab lab;
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.bed.gnbs[0].node, gnb::RequestRelease{.ue = lab.ue});
    run.command_at_rest(lab.smf, lab.add);
  }));
  EXPECT_EQ(lab.outcome(played), "1 registration of 2001:db8:1::1; {1} on UPF2 UPF3 behind UPF1");
  EXPECT_THAT(played.violated(), IsEmpty());
}

TEST(Feature, WithoutPrivateCarriersNothingPrivateTravelsAndThePrefixIsStillSkipped) {
  Lab lab;
  lab.plan.ue.carriers = lab.plan.smf.carriers = {};
  const Played played(lab.adding());
  EXPECT_THAT(played.flow(), testing::Not(HasSubstr("option253")));
  EXPECT_THAT(lab.outcome(played),
              HasSubstr("1 registration of 2001:db8:1::1; media-only 2001:db8:2::1"));
}

TEST(Feature, ImsSteersByItsHeaderAndAnUnforkedCallIsAnsweredWhereItCame) {
  Lab lab;
  lab.plan.ue.registers_additions = true;
  lab.plan.smf.sites[0].kind = address_policy::AnchorKind::local;
  const address_policy::Block rules = {
      .rules = {*address_policy::parse_rule("dir=in;use=2001:db8:2::/64"),
                *address_policy::parse_rule("media=audio;use=2001:db8:1::/64")}};
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.plan.stub, sim::AnswerRegisters{.policy = rules});
    run.command(lab.smf, lab.add);
    run.command_at_rest(lab.plan.stub, sim::PlaceCall{});
  }));
  EXPECT_THAT(played.violated(), IsEmpty());
  EXPECT_THAT(played.messages(),
              Contains("UPF3>IMS 200 (INVITE) from=2001:db8:2::1 to=2001:db8:f::1 "
                       "contact=2001:db8:2::1 audio=2001:db8:1::1"));
  EXPECT_EQ(bindings_of(played.run.view(), lab.plan)[1].anchor,
            Opt(address_policy::AnchorKind::local));
}

TEST(Feature, AnIdleUeAsksForItsBearerAndRepeatsItsRegister) {
  Lab lab;
  lab.plan.ue.conditions.voice_centric = false;
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.bed.gnbs[0].node, gnb::RequestRelease{.ue = lab.ue});
    run.command_at_rest(lab.ue, ims::SetConditions{});
  }));
  EXPECT_LT(played.place_of("ServiceRequest"), played.place_of("UPF2>IMS REGISTER"));
  EXPECT_EQ(lab.outcome(played), "1 registration of 2001:db8:1::1; {1} on UPF2");
}

/// Gives each Modification Command a faulty QoS rule, which a UE must reject.
struct Spoiler : fsm::Hooks {
  AnyValue on_message(const fsm::Passage& /*passage*/, AnyValue message, Arena& arena) override {
    const auto* command = message.as<nas5gs::PduSessionModificationCommand>();
    if (command == nullptr) return message;
    nas5gs::PduSessionModificationCommand spoilt = *command;
    spoilt.authorized_qos_rules = Encoded<nas5gs::QosRules>(Bytes(rule_without_an_operation));
    return fsm::trigger(arena.keep(spoilt));
  }

  static constexpr Octets<4> rule_without_an_operation = {9, 0, 1, 0};
};

TEST(Feature, TheHintOfARejectedCommandDoesNotCount) {
  Lab lab;
  lab.bed.network.add_hooks(lab.smf, std::make_shared<Spoiler>());
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.smf, anchors::SendHints{.supi = lab.supi,
                                            .pdu_session_id = 1,
                                            .p_cscf = *Ipv6Address::parse("2001:db8:f::2")});
    run.command(lab.smf, lab.add, fsm::seconds(1));
  }));
  EXPECT_THAT(played.flow(), HasSubstr("PduSessionModificationCommandReject"));
  EXPECT_THAT(lab.outcome(played), HasSubstr("media-only 2001:db8:2::1"));
}

TEST(Feature, AfterItsSessionIsReleasedTheNextReplacesItsContact) {
  Lab lab;
  lab.plan.smf.networks[0].hints.signalling_qos = true;
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.smf, lab.add);
    run.command_at_rest(lab.ue, ue::ReleaseSession{.id = 1});
    run.command_at_rest(
        lab.ue, ue::EstablishSession{
                    .id = 2, .dnn = *Dnn::parse("ims"), .type = nas5gs::PduSessionType::ipv6});
  }));
  EXPECT_THAT(played.violated(), IsEmpty());
  EXPECT_THAT(lab.outcome(played), testing::MatchesRegex("1 registration of [^ ]*; .2. on UPF2"));
}

TEST(Feature, ALostAdvertisementIsSolicited) {
  Lab lab;
  const Played played(lab.experiment([&](sim::Simulation& run) {
    const fsm::LinkId link = *lab.bed.network.find_user_link(lab.smf, lab.bed.upfs[1].node);
    run.set_copies(link, lab.smf, 0);
    run.command(lab.ue,
                ue::EstablishSession{
                    .id = 2, .dnn = *Dnn::parse("ims"), .type = nas5gs::PduSessionType::ipv6});
    run.advance(fsm::seconds(1));
    run.set_copies(link, lab.smf, 1);
  }));
  EXPECT_LT(played.place_of("UPF1>SMF G-PDU [RouterSolicitation]"),
            played.place_of("RouterAdvertisement"));
  EXPECT_THAT(played.violated(), IsEmpty());
  EXPECT_THAT(lab.outcome(played), HasSubstr("media-only 2001:db8:1:1::1"));
}

TEST(Feature, ASessionThatIsRefusedForWantOfResourcesIsAskedForThreeTimesMore) {
  Lab lab;
  lab.bed.upfs[1].config.max_sessions = 1;
  const Played played(lab.experiment([&](sim::Simulation& run) {
    run.command(lab.ue,
                ue::EstablishSession{
                    .id = 2, .dnn = *Dnn::parse("ims"), .type = nas5gs::PduSessionType::ipv6});
  }));
  EXPECT_THAT(
      played.messages(),
      Contains(testing::AllOf(HasSubstr("UE>gNB"), HasSubstr("EstablishmentRequest"))).Times(4));
  EXPECT_THAT(played.violated(), IsEmpty());
}

TEST(Feature, AWrongSettingIsNamed) {
  Lab lab;
  lab.plan.ue.retry = {};
  sim::Scenario scenario = value_of(sim::make_scenario("lab", lab.bed));
  EXPECT_EQ(install(lab.plan, lab.bed, scenario).error().message(),
            "UE: every timer must be longer than zero");
  sim::Testbed plain = sim::make_testbed();
  EXPECT_FALSE(sim::add_multihoming(plain));
}

}  // namespace
}  // namespace n1n2::test
