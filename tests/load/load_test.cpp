#include <algorithm>
#include <atomic>
#include <map>
#include <random>
#include <thread>

#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "load/histogram.h"
#include "rig.h"

namespace n1n2::load {
namespace {

using enum Step;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Pair;

using Load = Rig;

std::map<Step, std::uint64_t> completed(const Report& report) {
  std::map<Step, std::uint64_t> counts;
  for (const StepReport& step : report.steps) counts[step.step] = step.completed;
  return counts;
}

std::vector<std::string> failures(const Report& report) {
  std::vector<std::string> lines;
  lines.reserve(report.failures.size());
  for (const auto& [step, cause, count, supi] : report.failures) {
    lines.push_back(std::to_string(count) + ' ' + std::string(step ? to_string(*step) : "rest") +
                    ": " + cause);
  }
  return lines;
}

TEST(Histogram, IsNeverTooLowAndAtMostTwoPercentTooHigh) {
  std::mt19937_64 random(1);
  for (unsigned bits = 1; bits <= 37; ++bits) {
    Histogram histogram;
    std::vector<fsm::Duration> all(2000);
    for (fsm::Duration& length : all)
      histogram.add(length = fsm::Duration(random() >> (64 - bits)));
    std::ranges::sort(all);
    const auto [p50, p90, p99, p999, max] = histogram.latency();
    for (const auto& [given, rank] :
         {std::pair(p50, 1000), {p90, 1800}, {p99, 1980}, {p999, 1998}}) {
      EXPECT_GE(given, all[rank - 1]) << bits;
      EXPECT_LE(given, all[rank - 1] * 1.02) << bits;
    }
    EXPECT_EQ(max, all.back());
  }
}

TEST_F(Load, TakesEachUeThroughEachRound) {
  std::atomic<std::uint64_t> challenges = 0;
  std::atomic<std::uint64_t> service_requests = 0;
  meddler.passes = [&](const fsm::Passage&, AnyValue message) {
    challenges += message.as<nas5gs::AuthenticationRequest>() != nullptr ? 1 : 0;
    service_requests += message.as<nas5gs::ServiceAccept>() != nullptr ? 1 : 0;
    return true;
  };
  start();
  settings.rounds = 3;
  const Report report = play();
  EXPECT_TRUE(report.passed());
  EXPECT_THAT(failures(report), IsEmpty());
  EXPECT_THAT(completed(report),
              ElementsAre(Pair(registration, 24), Pair(session, 24), Pair(idle, 24),
                          Pair(service, 24), Pair(deregistration, 24)));
  EXPECT_EQ(challenges, 24);
  EXPECT_EQ(service_requests, 24);
  EXPECT_EQ(report.reauthentications, 0);
  EXPECT_LE(report.achieved_rate, report.offered_rate);
}

// The pauses park each UE, with its keys and its sessions.
TEST_F(Load, AStepBringsThoseThatItNeeds) {
  start();
  script({handover, idle, xn_handover, release, service, deregistration});
  settings.sessions = 2;
  settings.pause = fsm::milliseconds(1);
  settings.dwell = fsm::seconds(1);
  const Report report = play();
  EXPECT_THAT(failures(report), IsEmpty());
  EXPECT_THAT(completed(report),
              ElementsAre(Pair(registration, 8), Pair(session, 8), Pair(idle, 16),
                          Pair(service, 16), Pair(handover, 8), Pair(xn_handover, 8),
                          Pair(release, 8), Pair(deregistration, 8)));
}

TEST_F(Load, UesStayRegisteredFromRoundToRound) {
  start();
  script({registration, session, idle, service});
  settings.rounds = 3;
  EXPECT_THAT(completed(play()), ElementsAre(Pair(registration, 8), Pair(session, 8),
                                             Pair(idle, 24), Pair(service, 24)));
}

TEST_F(Load, AUeThatHasNothingLeftToDoBeginsAfresh) {
  start();
  script({registration, session});
  settings.rounds = 3;
  const Report report = play();
  EXPECT_THAT(failures(report), IsEmpty());
  EXPECT_THAT(completed(report), ElementsAre(Pair(registration, 24), Pair(session, 24)));
  EXPECT_EQ(report.reauthentications, 0);
}

TEST_F(Load, ScriptsShareTheArrivalsByWeight) {
  start();
  settings.mix = arena.list<Script>(
      {{.steps = arena.list({registration}), .weight = 3}, {.steps = arena.list({session})}});
  settings.arrivals = Arrivals::poisson;
  EXPECT_THAT(completed(play()), ElementsAre(Pair(registration, 8), Pair(session, 2)));
}

// The last arrival is due after 7 ms, and cannot begin before the AMF's stall is over.
TEST_F(Load, LatencyCountsFromTheScheduledTime) {
  constexpr fsm::Duration stall = fsm::milliseconds(300);
  std::atomic<bool> has_stalled = false;
  meddler.passes = [&](const fsm::Passage&, AnyValue message) {
    if (message.as<ngap::InitialUeMessage>() != nullptr && !has_stalled.exchange(true))
      std::this_thread::sleep_for(stall);
    return true;
  };
  start();
  script({registration});
  settings.concurrency = 1;
  const Report report = play();
  EXPECT_GE(report.steps.at(0).latency.p50, stall - fsm::milliseconds(7));
  EXPECT_EQ(report.generator.held_back, 7);
}

TEST_F(Load, ArrivalsDoNotWaitForAnswers) {
  std::atomic<int> requests = 0;
  meddler.passes = [&](const fsm::Passage&, AnyValue message) {
    return message.as<ngap::InitialUeMessage>() == nullptr || ++requests < 0;
  };
  start();
  const Report report = play({.on_progress = [&](const Progress&) { return requests < 8; }});
  EXPECT_EQ(report.arrivals, 8);
  EXPECT_EQ(report.completed, 0);
  EXPECT_EQ(report.cut_short, "interrupted");
  EXPECT_FALSE(report.passed());
}

TEST_F(Load, CountsFailuresByCause) {
  start();
  // Three are subscribers.
  settings.supi = *Supi::parse("001010000999998");
  settings.dnn = *Dnn::parse("nowhere");
  const Report report = play();
  EXPECT_EQ(report.failed_ues, 8);
  EXPECT_THAT(failures(report), ElementsAre(HasSubstr("5 registration: Registration Reject: "),
                                            HasSubstr("3 session: session refused: ")));
  EXPECT_EQ(to_string(report.failures.at(0).supi).substr(0, 19), "imsi-00101000100000");
}

TEST_F(Load, NamesWrongKeys) {
  start();
  settings.k = settings.op = security::Key128{1};
  EXPECT_THAT(
      failures(play()),
      ElementsAre(
          "8 registration: the UE refused the network: mac_failure (#20); check k and opc"));
}

TEST_F(Load, AnUnansweredStepTimesOut) {
  meddler.passes = [](const fsm::Passage&, AnyValue message) {
    return message.as<ngap::InitialUeMessage>() == nullptr;
  };
  start();
  settings.timeout = fsm::milliseconds(20);
  settings.rounds = 2;
  const Report report = play();
  EXPECT_THAT(failures(report), ElementsAre("16 registration: timeout"));
  EXPECT_EQ(report.failed_ues, 8);
}

TEST_F(Load, AReleaseIsNoDeregistrationAccept) {
  meddler.passes = [](const fsm::Passage&, AnyValue message) {
    return message.as<nas5gs::DeregistrationAcceptUeOriginating>() == nullptr;
  };
  start();
  script({deregistration});
  EXPECT_THAT(failures(play()), ElementsAre("8 deregistration: no Deregistration Accept"));
}

class Dying : public Rig, public testing::WithParamInterface<Step> {};

TEST_P(Dying, AnAmfThatHangsAndDiesInTheLastStepDoesNotPass) {
  std::atomic<int> unanswered = 0;
  meddler.passes = [&](const fsm::Passage&, AnyValue message) {
    if (message.as<ngap::UeContextReleaseCommand>() != nullptr) return ++unanswered, false;
    return message.as<nas5gs::DeregistrationAcceptUeOriginating>() == nullptr;
  };
  start();
  script({GetParam()});
  const Report report = play({.on_progress = [&](const Progress&) {
    if (unanswered >= 8) servers.clear();
    return true;
  }});
  EXPECT_FALSE(report.passed());
  EXPECT_THAT(report.cut_short, HasSubstr("no AMF answers"));
  EXPECT_EQ(report.completed, 0);
  EXPECT_THAT(completed(report), ElementsAre(Pair(registration, 8), Pair(GetParam(), 0)));
  EXPECT_EQ(report.steps.at(1).abandoned, 8);
}

INSTANTIATE_TEST_SUITE_P(Steps, Dying, testing::Values(idle, deregistration));

TEST_F(Load, SaysWhyNgSetupFails) {
  start();
  settings.plmn = *Plmn::parse("999-70");
  settings.gnbs = 1;
  // Until there has been time for the answer.
  for (settings.patience = fsm::milliseconds(100);; settings.patience *= 2) {
    const Parsed<Report> report = run(settings);
    ASSERT_FALSE(report);
    ASSERT_EQ(report.error().code, ErrorCode::not_found);
    if (report.error().reason.find("refuses NG Setup: unknown_plmn") != std::string::npos) break;
    ASSERT_LT(settings.patience, ages) << report.error().reason;
  }
}

// Two cores that know nothing of each other, with one pool of addresses.
TEST_F(Load, SpreadsUesOverAmfsAndSeesAnAddressTwice) {
  core.shards = 1;
  start();
  core.amf.guami.amf_pointer = 1;
  start();
  script({session});
  settings.gnbs = 2;
  const Report report = play();
  EXPECT_GE(report.amfs.at(0).completed, 4);
  EXPECT_GE(report.amfs.at(1).completed, 4);
  EXPECT_EQ(report.addresses_shared, 4);
  EXPECT_THAT(failures(report), ElementsAre("4 session: another session has its address"));
}

TEST_F(Load, ReconnectsToAnAmfThatHasForgottenItsUes) {
  start();
  script({session, idle});
  settings.duration = ages;
  settings.ues = settings.gnbs = 1;
  settings.rate = 50;
  settings.gnb.reject_wait = settings.ue.t3511 = settings.ue.t3525 = fsm::milliseconds(50);
  // The new run gives other addresses.
  core.ngap.address = settings.amfs[0];
  core.smf.data_networks[0].first_address = *Ipv4Address::parse("10.128.0.2");
  std::uint64_t finished_at_failure = 0;
  const Report report = play({.on_progress = [&](const Progress& progress) {
    if (progress.finished != 0 && servers.size() == 1) {
      servers[0].reset();
      servers.push_back(*serve::Server::start(core));
    }
    if (progress.failures == 0) finished_at_failure = progress.finished;
    return progress.failures == 0 || progress.finished < finished_at_failure + 4;
  }});
  EXPECT_EQ(report.amfs.at(0).associations_lost, 1);
  EXPECT_THAT(failures(report), ElementsAre(HasSubstr("Reject: ue_identity_cannot_be_derived")));
  EXPECT_EQ(report.sessions_lost, 1);
  EXPECT_EQ(report.addresses_changed, 1);
}

class Race : public Rig, public testing::WithParamInterface<amf::Strategy> {};

TEST_P(Race, OnlyTheNaiveAmfDropsTheSessions) {
  core.amf.strategy = GetParam();
  start();
  script({race, deregistration});
  settings.ues = 2;
  settings.sessions = 2;
  const Report report = play();
  const bool is_naive = GetParam() == amf::Strategy::naive;
  EXPECT_EQ(report.races.dropped, is_naive ? 2 : 0);
  EXPECT_EQ(report.races.kept, is_naive ? 0 : 2);
  EXPECT_EQ(report.passed(), !is_naive);
}

INSTANTIATE_TEST_SUITE_P(Strategies, Race,
                         testing::Values(amf::Strategy::naive, amf::Strategy::activate_first,
                                         amf::Strategy::release_first,
                                         amf::Strategy::deactivate_first));

// This AMF fails all but the first five UEs of each run.
TEST_F(Load, FindsTheHighestRateThatHolds) {
  std::atomic<int> requests = 0;
  meddler.passes = [&](const fsm::Passage& passage, AnyValue message) {
    if (message.as<ngap::NgSetupRequest>() != nullptr) requests = 0;
    return passage.heading == fsm::Passage::Heading::in ||
           message.as<nas5gs::DeregistrationAcceptUeOriginating>() == nullptr || ++requests <= 5;
  };
  core.shards = 1;
  start();
  script({deregistration});
  settings.gnbs = 1;
  settings.rate = 100;
  settings.duration = fsm::milliseconds(10);
  const Parsed<Search> search = find_max(settings, ages);
  ASSERT_TRUE(search);
  std::vector<double> rates;
  rates.reserve(search->runs.size());
  for (const Search::Run& one : search->runs) rates.push_back(one.report.offered_rate);
  EXPECT_THAT(rates, ElementsAre(100, 200, 400, 800, 600, 500, 550, 525));
  EXPECT_EQ(search->max_rate, 500);
}

TEST_F(Load, NoRateHoldsUnderABoundThatNothingMeets) {
  start();
  settings.rate = 4;
  settings.duration = fsm::milliseconds(1);
  const Parsed<Search> search = find_max(settings, fsm::Duration(1));
  ASSERT_TRUE(search);
  EXPECT_EQ(search->max_rate, 0);
  EXPECT_EQ(search->runs.size(), 3);
  EXPECT_TRUE(search->runs.back().report.passed());
}

}  // namespace
}  // namespace n1n2::load
