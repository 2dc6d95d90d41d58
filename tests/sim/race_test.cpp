#include <gmock/gmock.h>

#include "every_run.h"
#include "played.h"

namespace n1n2::sim {
namespace {

using test::Played;
using test::value_of;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::UnorderedElementsAre;

constexpr const char* worked_outcome = "{1,2,3,4} active at gNB2; {5,6} inactive";
constexpr const char* sound_strategies[] = {"activate-first",         "deactivate-first",
                                            "release-first",          "transfer-after-deactivate",
                                            "transfer-after-release", "transfer-first"};

/// One session that moves and one that stays behind, on one SMF.
ScenarioOptions small_case() { return {.wanted = {1}, .active = {1, 2}, .sessions = {{1, 2}}}; }

/// The calls that activate or deactivate, as "AMF>SMF1 activate {1,2,3}".
std::vector<std::string> requests(const Played& played) {
  constexpr std::string_view call = " UpdateSmContexts";
  std::vector<std::string> found;
  for (std::string message : played.messages()) {
    const std::size_t place = message.find(call);
    if (place == std::string::npos || message.find("activate") == std::string::npos) continue;
    found.push_back(message.erase(place, call.size()));
  }
  return found;
}

TEST(Requests, Naive) {
  EXPECT_THAT(requests(Played("naive")),
              UnorderedElementsAre("AMF>SMF1 activate {1,2,3}", "AMF>SMF2 activate {4}",
                                   "AMF>SMF1 deactivate {2}", "AMF>SMF2 deactivate {4,5}",
                                   "AMF>SMF3 deactivate {6}"));
  EXPECT_THAT(requests(Played("transfer-naive")),
              UnorderedElementsAre("AMF2>SMF1 activate {1,2,3}", "AMF2>SMF2 activate {4}",
                                   "AMF1>SMF1 deactivate {2}", "AMF1>SMF2 deactivate {4,5}",
                                   "AMF1>SMF3 deactivate {6}"));
}

// TS 23.502 §4.2.3.2 step 4
TEST(Requests, ActivateFirst) {
  const Played one("activate-first");
  EXPECT_THAT(requests(one),
              UnorderedElementsAre("AMF>SMF1 activate {1,2,3}", "AMF>SMF2 activate {4}",
                                   "AMF>SMF2 deactivate {5}", "AMF>SMF3 deactivate {6}"));
  EXPECT_LT(one.place_of(" activate {4}"), one.place_of("gNB1>AMF"));
  EXPECT_THAT(requests(Played("transfer-first")),
              UnorderedElementsAre("AMF2>SMF1 activate {1,2,3}", "AMF2>SMF2 activate {4}",
                                   "AMF1>SMF2 deactivate {5}", "AMF1>SMF3 deactivate {6}"));
}

TEST(Requests, DeactivateFirst) {
  const Played one("deactivate-first");
  EXPECT_THAT(requests(one),
              UnorderedElementsAre("AMF>SMF1 deactivate {2}", "AMF>SMF2 deactivate {4,5}",
                                   "AMF>SMF3 deactivate {6}", "AMF>SMF1 activate {1,3}",
                                   "AMF>SMF1 activate {2}", "AMF>SMF2 activate {4}"));
  EXPECT_LT(one.place_of("deactivated {2}"), one.place_of(" activate {2}"));
  EXPECT_LT(one.place_of("deactivated {4,5}"), one.place_of(" activate {4}"));

  const Played two("transfer-after-deactivate");
  EXPECT_THAT(requests(two),
              UnorderedElementsAre("AMF1>SMF1 deactivate {2}", "AMF1>SMF2 deactivate {4,5}",
                                   "AMF1>SMF3 deactivate {6}", "AMF2>SMF1 activate {1,2,3}",
                                   "AMF2>SMF2 activate {4}"));
  EXPECT_LT(two.place_of("deactivated {6}"), two.place_of("UeContextTransferred"));
}

TEST(Requests, ReleaseFirstInEachForm) {
  using enum services::ActivationForm;
  for (const auto& [form, word] :
       {std::pair<services::ActivationForm, std::string>(activate, "activate"),
        {activate_delete, "activate-delete"},
        {reactivate, "reactivate"}}) {
    const Played one("release-first", {.form = form});
    EXPECT_THAT(requests(one),
                UnorderedElementsAre("AMF>SMF1 " + word + " {2}", "AMF>SMF2 " + word + " {4}",
                                     "AMF>SMF1 activate {1,3}", "AMF>SMF2 deactivate {5}",
                                     "AMF>SMF3 deactivate {6}"));
    EXPECT_LT(one.place_of("UEContextReleaseComplete"), one.place_of("UpdateSmContexts"));
    EXPECT_EQ(one.sessions(), worked_outcome);
    for (const auto report : {amf::TransferReport::overlap, amf::TransferReport::active}) {
      const Played two("transfer-after-release", {.form = form, .report = report});
      EXPECT_THAT(requests(two),
                  UnorderedElementsAre("AMF2>SMF1 " + word + " {2}", "AMF2>SMF2 " + word + " {4}",
                                       "AMF2>SMF1 activate {1,3}", "AMF1>SMF2 deactivate {5}",
                                       "AMF1>SMF3 deactivate {6}"));
      EXPECT_EQ(two.sessions(), worked_outcome);
    }
  }
}

class Sound : public testing::TestWithParam<const char*> {
 protected:
  static void expect(const ScenarioOptions& options, std::string_view sessions) {
    const Played played(GetParam(), options);
    EXPECT_THAT(played.violated(), IsEmpty()) << played.flow();
    EXPECT_EQ(played.sessions(), sessions) << played.flow();
  }
};
INSTANTIATE_TEST_SUITE_P(Strategies, Sound, testing::ValuesIn(sound_strategies));

TEST_P(Sound, EndsWithTheWantedSessionsAtTheNewGnb) {
  expect({}, worked_outcome);
  expect({.shared_upf = true, .trigger = Trigger::registration}, worked_outcome);
  expect({.standard_smfs = true, .standard_amfs = true}, worked_outcome);
  expect({.wanted = {1, 3}, .active = {4, 6}}, "{1,3} active at gNB2; {2,4,5,6} inactive");
  expect({.wanted = {2, 4}, .active = {2, 4}}, "{2,4} active at gNB2; {1,3,5,6} inactive");
  expect({.active = {}}, worked_outcome);
  expect({.wanted = {}}, "{1,2,3,4,5,6} inactive");
}

TEST_P(Sound, CopesWithWhateverTheOldGnbDoes) {
  using enum OldGnb;
  for (const OldGnb old :
       {silent, drops, omits_list, names_unknown, answers_twice, requests_release}) {
    SCOPED_TRACE(static_cast<int>(old));
    expect({.old_gnb = old}, worked_outcome);
  }
}

TEST_P(Sound, CopesWithWhatTheUeAndTheSmfsDoMeanwhile) {
  expect({.wanted_later = {5}}, "{1,2,3,4,5} active at gNB2; {6} inactive");
  expect({.moves_on = true}, "{1,2,3,4} active at gNB3; {5,6} inactive");
  expect({.refused = {2}}, "{1,3,4} active at gNB2; {2,5,6} inactive");
  expect({.trigger = Trigger::registration, .bad_integrity = true}, worked_outcome);
}

TEST_P(Sound, HoldsInEveryOrder) {
  const Experiment race = value_of(make_experiment(GetParam()));
  const SearchReport report = value_of(explore(race.scenario));
  EXPECT_TRUE(report.complete);
  EXPECT_THAT(test::violated(report), IsEmpty());
  EXPECT_THAT(report.outcomes, ElementsAre(worked_outcome));
}

TEST(Naive, LosesTheOverlapUnderAnySeed) {
  for (const char* name : {"naive", "transfer-naive"}) {
    for (std::uint64_t seed = 1; seed <= 20; ++seed) {
      const Played played(name, {}, {.seed = seed});
      EXPECT_THAT(played.violated(), Contains("wanted-active")) << name << ", seed " << seed;
      EXPECT_EQ(played.sessions(), "{1,3} active at gNB2; {2,4,5,6} inactive") << "seed " << seed;
    }
  }
}

TEST(Naive, IsFoundOutByTheSearchUnaided) {
  for (const char* name : {"naive", "transfer-naive"}) {
    ScenarioOptions options = small_case();
    options.delay = {};
    const Experiment race = value_of(make_experiment(name, options));
    EXPECT_THAT(test::violated(value_of(explore(race.scenario))), Contains("wanted-active"))
        << name;
  }
}

TEST(Race, TimeToServiceFollowsTheOldGnbOnlyForStrategiesThatWait) {
  for (const std::string_view name : sound_strategies) {
    const auto time = [&](int delay_ms) {
      return Played(name, {.delay = fsm::milliseconds(delay_ms)}).run.time_to_goal().value_or({});
    };
    const bool waits = name != "activate-first" && name != "transfer-first";
    EXPECT_GT(time(100), fsm::Duration()) << name;
    EXPECT_EQ(time(900) - time(100), fsm::milliseconds(waits ? 800 : 0)) << name;
  }
}

TEST(Race, IsExplainedFromWhatHappened) {
  const auto why = [](const char* name, const ScenarioOptions& options = {}) {
    const Played played(name, options);
    return explain_race(played.run, played.experiment.testbed);
  };
  EXPECT_THAT(why("naive"), HasSubstr("deactivate {2,4,5,6}, which tore down {2,4}"));
  EXPECT_THAT(why("naive", {.wanted = {1}}), Not(HasSubstr("tore down")));
  EXPECT_THAT(why("activate-first"), HasSubstr("deactivate {5,6}, so {2,4} moved"));
  EXPECT_THAT(why("deactivate-first"), HasSubstr("to activate {2,4} again"));
  EXPECT_THAT(why("activate-first", {.old_gnb = OldGnb::silent}), HasSubstr("no Release Complete"));
}

TEST(Race, MergingStatesLosesNoOutcome) {
  Experiment race = value_of(
      make_experiment("transfer-naive", {.wanted = {1}, .active = {1}, .sessions = {{1}}}));
  // The first steps are taken in time order, which leaves few enough runs to try them all: the new
  // tunnel and the Release Complete are on their way.
  race.scenario.set_up = [set_up = race.scenario.set_up, bed = race.testbed](Simulation& run) {
    Parsed<void> ready = set_up(run);
    const fsm::LinkId radio = *bed.network.find_link(bed.ues[0].node, bed.gnbs[1].node);
    for (const NodeId end : {bed.ues[0].node, bed.gnbs[1].node}) run.set_delay(radio, end, {});
    run.advance(fsm::milliseconds(13));
    return ready;
  };
  race.scenario.outcome = [bed = race.testbed](const View& view) {
    std::string text = describe_sessions(view, bed);
    const auto known = view.as<amf::Amf>(bed.amfs[1].node).ue(bed.ues[0].config.supi);
    return text + "; the AMF counts " + to_string(known->active);
  };
  const SearchReport merged = value_of(explore(race.scenario));
  const test::EveryRun plain = test::every_run(race.scenario);
  EXPECT_EQ(merged.outcomes, plain.outcomes);
  EXPECT_THAT(test::violated(merged), testing::UnorderedElementsAreArray(plain.violated));
  EXPECT_GT(plain.outcomes.size(), 1U);
  EXPECT_LT(merged.counts.quiescent_states, plain.runs);
}

TEST(Race, TheReductionChangesNoFinding) {
  const ScenarioOptions one = {.wanted = {1}, .active = {1}, .sessions = {{1}}};
  ScenarioOptions eventful = one;
  eventful.old_gnb = OldGnb::drops;
  eventful.downlink_data = true;
  const std::tuple<const char*, ScenarioOptions, Faults> cases[] = {
      {"activate-first",
       one,
       {.losses = 1,
        .duplicates = 1,
        .link_failures = 1,
        .early_timers = 1,
        .failed_calls = 1,
        .total = 1}},
      {"transfer-naive", one, {.losses = 1}},
      {"naive", eventful, {}},
      {"naive", {.wanted = {1}, .active = {1, 2}, .sessions = {{1}, {2}}, .shared_upf = true}, {}},
  };
  for (const auto& [name, options, faults] : cases) {
    const Scenario scenario = value_of(make_experiment(name, options)).scenario;
    EXPECT_EQ(test::findings(scenario, {.faults = faults}),
              test::findings(scenario, {.faults = faults, .reduce = false}))
        << name;
  }
}

// TS 23.502 §4.2.3.2 step 4; TS 38.413 §8.3.3
TEST(OldConnection, ALateReleaseCompleteFreesOnlyThatConnection) {
  const Played played("activate-first");
  EXPECT_LT(played.place_of("gNB2>AMF InitialContextSetupResponse"),
            played.place_of("gNB1>AMF UEContextReleaseComplete {2,4,5,6}"));
  const Testbed& bed = played.experiment.testbed;
  const auto known = played.run.view().as<amf::Amf>(bed.amfs[0].node).ue(bed.ues[0].config.supi);
  ASSERT_EQ(known->connections.size(), 1U);
  EXPECT_EQ(bed.network.link(known->connections[0].link).first, bed.gnbs[1].node);
  EXPECT_TRUE(known->registered);
  EXPECT_EQ(played.sessions(), worked_outcome);
}

// TS 23.502 §4.2.6 step 2
TEST(OldConnection, IsReleasedEvenIfItsGnbNeverAnswers) {
  const Played played("activate-first", {.old_gnb = OldGnb::silent});
  EXPECT_THAT(played.messages(), Not(Contains(HasSubstr("gNB1>AMF"))));
  EXPECT_LT(played.place_of("InitialUEMessage"), played.place_of("gNB1 UEContextReleaseCommand"));
  EXPECT_THAT(played.violated(), IsEmpty());
  for (const SessionPath& path : session_paths(played.run.view(), played.experiment.testbed)) {
    // Buffering is what lets a packet for these sessions reach the UE again.
    EXPECT_EQ(path.at_upf.treatment,
              path.id >= 5 ? upf::Treatment::buffered : upf::Treatment::forwarded);
  }
}

// TS 24.501 §4.4.4.3
TEST(OldConnection, OutlastsARequestThatFailsItsIntegrityCheck) {
  for (const Trigger trigger : {Trigger::service, Trigger::registration}) {
    const Played played("activate-first", {.trigger = trigger, .bad_integrity = true});
    const std::size_t proof = played.place_of("AuthenticationConfirmed");
    EXPECT_LT(proof, played.place_of("gNB1 UEContextReleaseCommand"));
    EXPECT_LT(proof, played.place_of("AMF>SMF"));
    EXPECT_THAT(played.violated(), IsEmpty()) << played.flow();
  }
}

// TS 24.501 §4.4.4.3, §5.5.1.2.8
TEST(OldConnection, OutlastsANewcomerThatNamesTheUeWithoutItsKey) {
  Testbed bed = make_testbed({.ues = 2, .gnbs = 2});
  bed.ues[1].config.supi = bed.ues[0].config.supi;
  bed.subscribers.pop_back();
  Scenario scenario = value_of(make_scenario("newcomer", bed));
  Testbed without_newcomer = bed;
  without_newcomer.ues.pop_back();
  scenario.invariants = standard_invariants(without_newcomer);
  scenario.invariants.push_back(
      {"undisturbed", When::always, [bed](const View& view) {
         const bool began = view.as<ue::Ue>(bed.ues[1].node).summary().cell.has_value();
         return began && active_sessions(view, bed).empty() ? "it is" : "";
       }});
  scenario.set_up = [bed](Simulation& run) {
    Parsed<void> ready = bring_up(run, bed);
    for (std::size_t i = 0; i < 2; ++i) {
      run.settle();
      run.command(bed.ues[i].node, ue::Camp{bed.gnbs[i].node, bed.gnbs[i].config.tai});
      run.command(bed.ues[i].node, ue::Register{});
      run.command(bed.ues[i].node,
                  ue::EstablishSession{1, bed.smfs[0].config.data_networks[0].dnn});
    }
    return ready;
  };
  const Played played(Experiment{bed, scenario});
  EXPECT_THAT(played.messages(), Contains(HasSubstr("AuthenticationFailure mac_failure")));
  EXPECT_THAT(played.messages(), Not(Contains(HasSubstr("AMF>gNB1"))));
  EXPECT_THAT(played.violated(), IsEmpty()) << played.flow();
  EXPECT_EQ(played.sessions(), "{1} active at gNB1");
}

// TS 23.502 §4.2.2.2.2 step 6; TS 33.501 §6.1.3.3
TEST(Registration, IdentifiesResynchronisesAndGetsASession) {
  for (int cipher = 0; cipher <= 3; ++cipher) {
    const auto algorithm = static_cast<security::CipheringAlgorithm>(cipher);
    if (!(*security::make_provider())->supports(algorithm)) continue;
    const Played played("registration", {.cipher = algorithm});
    std::size_t last = 0;
    for (const char* message :
         {"[RegistrationRequest", "[IdentityResponse", "synch_failure", "[AuthenticationResponse",
          "[SecurityModeComplete", "[RegistrationAccept", "[PduSessionEstablishmentAccept"}) {
      const std::size_t place = played.place_of(message);
      EXPECT_LE(last, place) << message << " with cipher " << cipher;
      last = place;
    }
    EXPECT_THAT(played.violated(), IsEmpty());
    EXPECT_EQ(played.sessions(), "{1} active at gNB");
  }
}

// The example of docs/simulator.md.
TEST(Registration, SurvivesAMoveAtAnyMoment) {
  const Testbed bed = make_testbed({.gnbs = 2});
  const NodeId phone = bed.ues[0].node;
  Scenario scenario = value_of(make_scenario("moves-while-registering", bed));
  scenario.set_up = [=](Simulation& run) {
    Parsed<void> ready = bring_up(run, bed);
    run.command(phone, ue::Camp{bed.gnbs[0].node, bed.gnbs[0].config.tai});
    run.command(phone, ue::Register{});
    run.command(phone, ue::Camp{bed.gnbs[1].node, bed.gnbs[1].config.tai});
    return ready;
  };
  scenario.invariants.push_back({"registers", When::quiescent, [=](const View& view) {
                                   return view.as<ue::Ue>(phone).summary().guti
                                              ? ""
                                              : "the UE has no GUTI";
                                 }});
  const SearchReport report = value_of(explore(scenario));
  EXPECT_TRUE(report.complete);
  for (const auto& [violation, steps] : report.counterexamples) {
    ADD_FAILURE() << violation.reason << "\n"
                  << to_text(Trace{.scenario = scenario.name, .steps = steps});
  }
}

TEST(Options, ThatCannotWorkAreRefused) {
  const auto error = [](const char* name, const ScenarioOptions& options) {
    return make_experiment(name, options).error().message();
  };
  EXPECT_THAT(error("nave", {}), HasSubstr("no scenario 'nave'"));
  EXPECT_THAT(error("naive", {.wanted = {16}}), HasSubstr("1 to 15"));
  EXPECT_THAT(error("naive", {.sessions = {{1}, {1}}}), HasSubstr("both hold {1}"));
  EXPECT_THAT(error("naive", {.sessions = {}}), HasSubstr("1 to 15 SMFs"));
}

}  // namespace
}  // namespace n1n2::sim
