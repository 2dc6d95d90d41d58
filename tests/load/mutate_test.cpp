#include <atomic>

#include <n1n2/json.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "rig.h"

namespace n1n2::load {
namespace {

using testing::HasSubstr;

/// No UE machine sends one like it, and the AMF reads it only under the right IDs, key and COUNT.
bool sets_off_fault(AnyValue message) {
  const auto* transport = message.as<nas5gs::UlNasTransport>();
  return transport != nullptr && transport->extras != nullptr;
}

class Mutating : public Rig {
 protected:
  /// Once it is set off, the AMF sends no Deregistration Accept. That shows without any timeout.
  void plant_fault() {
    meddler.passes = [this](const fsm::Passage& passage, AnyValue message) {
      if (passage.heading == fsm::Passage::Heading::in && sets_off_fault(message)) is_broken = true;
      return !is_broken || message.as<nas5gs::DeregistrationAcceptUeOriginating>() == nullptr;
    };
  }

  std::atomic<bool> is_broken = false;
};

TEST_F(Mutating, FindsAPlantedFaultAndItsCaseBringsItBack) {
  plant_fault();
  start();
  const Parsed<Verdict> found = mutate(settings, {.state = State::session, .count = 5000});
  ASSERT_TRUE(found) << found.error().message();
  ASSERT_TRUE(found->finding);
  EXPECT_TRUE(is_broken);
  const std::string text = json::write(**found->finding);
  const Parsed<Case> saved = json::read<Case>(text, arena);
  ASSERT_TRUE(saved) << saved.error().message();

  // Another run of the AMF, with other keys and IDs.
  servers.clear();
  settings.amfs = {};
  is_broken = false;
  start();
  settings.supi = *Supi::parse("001010000005000");
  const Parsed<Verdict> again = replay(settings, *saved);
  ASSERT_TRUE(again) << again.error().message();
  EXPECT_TRUE(again->finding);
  EXPECT_TRUE(is_broken);

  // And a mended one.
  servers.clear();
  settings.amfs = {};
  meddler.passes = {};
  start();
  const Parsed<Verdict> mended = replay(settings, *saved);
  ASSERT_TRUE(mended) << mended.error().message();
  EXPECT_FALSE(mended->finding);
  EXPECT_EQ(mended->trials, saved->trials.size());
}

TEST_F(Mutating, NoticesThatTheAmfStopsAnswering) {
  meddler.passes = [this](const fsm::Passage&, AnyValue message) {
    if (sets_off_fault(message)) is_broken = true;
    return !is_broken;
  };
  start();
  // Until the timeout is long enough for this machine.
  for (settings.timeout = fsm::milliseconds(500); !is_broken; settings.timeout *= 2) {
    ASSERT_LT(settings.timeout, ages);
    const Parsed<Verdict> verdict = mutate(settings, {.state = State::session, .count = 5000});
    if (!is_broken) continue;
    ASSERT_TRUE(verdict && verdict->finding);
    EXPECT_EQ((*verdict->finding)->finding.view(), "a plain UE is no longer served: timeout");
  }
}

TEST_F(Mutating, NoticesThatTheAmfIsGone) {
  start();
  const auto end_it = [this](const Progress& progress) {
    if (progress.finished != 0) servers.clear();
    return true;
  };
  const Parsed<Verdict> verdict =
      mutate(settings, {.state = State::idle, .count = UINT32_MAX}, {.on_progress = end_it});
  ASSERT_TRUE(verdict && verdict->finding);
  EXPECT_THAT((*verdict->finding)->finding.view(), HasSubstr("the association was lost"));
}

TEST_F(Mutating, AnAmfThatServesNobodyIsNoFinding) {
  start();
  settings.k = settings.opc = security::Key128{1};
  const Parsed<Verdict> verdict = mutate(settings, {});
  ASSERT_FALSE(verdict);
  EXPECT_THAT(verdict.error().reason, HasSubstr("before any mutant"));
}

// Each of these is accepted only with the UE's own 5G-TMSI and keys.
TEST_F(Mutating, AnIdleUesMutantsPassAuthentication) {
  std::atomic<std::uint64_t> accepts = 0;
  meddler.passes = [&](const fsm::Passage&, AnyValue message) {
    accepts += message.as<nas5gs::ServiceAccept>() != nullptr ? 1 : 0;
    return true;
  };
  start();
  const Parsed<Verdict> verdict = mutate(settings, {.state = State::idle, .count = 80});
  ASSERT_TRUE(verdict);
  // The bystander has one for each trial and one before, and the recorded UE has one.
  EXPECT_GT(accepts, verdict->trials + 2);
}

class SoundAmf : public Rig, public testing::WithParamInterface<State> {};

TEST_P(SoundAmf, GivesNoFinding) {
  start();
  const Parsed<Verdict> verdict = mutate(settings, {.state = GetParam(), .count = 80});
  ASSERT_TRUE(verdict) << verdict.error().message();
  EXPECT_EQ(verdict->finding ? json::write(**verdict->finding) : "", "");
  EXPECT_EQ(verdict->mutants, 80);
}

INSTANTIATE_TEST_SUITE_P(States, SoundAmf,
                         testing::Values(State::authenticating, State::securing, State::accepted,
                                         State::registered, State::session, State::idle));

}  // namespace
}  // namespace n1n2::load
