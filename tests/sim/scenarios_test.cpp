// The library's scenarios do what they are named after. tests/verify searches their other orders.
#include <cstdint>
#include <set>
#include <string>
#include <utility>

#include <gtest/gtest.h>

#include "played.h"

namespace n1n2::test {
namespace {

std::string unmet(const Played& played, const sim::Expectation& expectation) {
  return sim::unmet(expectation, played.experiment.scenario, played.run);
}

TEST(Scenarios, EachMeetsItsExpectationAndKeepsTheInvariants) {
  std::set<std::string_view> names;
  // The seed orders what falls due together, and no expectation may depend on that.
  std::uint64_t seed = 1;
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    EXPECT_TRUE(names.insert(info.name).second) << info.name;
    if (info.is_race) continue;
    const Played played(info.name, {.cipher = security::CipheringAlgorithm::nea2},
                        {.seed = ++seed});
    SCOPED_TRACE(std::string(info.name) + " --cipher 2 --seed " + std::to_string(seed));
    const sim::Expectation& expectation = played.experiment.expectation;
    EXPECT_FALSE(expectation.in_order.empty() && expectation.crossings.empty());
    EXPECT_NE(expectation.outcome, "");
    EXPECT_EQ(unmet(played, expectation), "") << played.flow();
    EXPECT_EQ(played.violated().empty(), !info.is_baseline)
        << testing::PrintToString(played.violated());
    EXPECT_TRUE(played.run.is_quiescent());
  }
}

TEST(Scenarios, AnExpectationSaysWhatIsMissing) {
  const Played played("ue-deregistration");
  const std::string request = "UE> DeregistrationRequestUeOriginating";
  const std::string accept = "AMF> DeregistrationAcceptUeOriginating";
  const std::pair<sim::Expectation, std::string> cases[] = {
      {{.in_order = {request, accept, "SMF SessionReleased pdu_session_id=1"}}, ""},
      {{.in_order = {accept, request}}, "there is no '" + request + "' after '" + accept + "'"},
      {{.in_order = {request, request}}, "there is no '" + request + "' after '" + request + "'"},
      {{.in_order = {"UE> Deregistration"}}, "there is no 'UE> Deregistration'"},
      {{.in_order = {"UE>AMF"}}, "there is no 'UE>AMF'"},
      {{.in_order = {"UE> lost"}}, "there is no 'UE> lost'"},
      {{.in_order = {"UE Deregister"}}, "there is no 'UE Deregister'"},
      {{.in_order = {"UE> RegistrationComplete"}}, "there is no 'UE> RegistrationComplete'"},
      {{.in_order = {"UE Deregistered by_network=true"}},
       "there is no 'UE Deregistered by_network=true'"},
      {{.crossings = {{request, accept}}}, "'" + request + "' does not cross '" + accept + "'"},
      {{.crossings = {{accept, request}}}, "'" + accept + "' does not cross '" + request + "'"},
      {{.never = {request}}, "there is '" + request + "'"},
      {{.counts = {{request, 2}}}, "there are 1 of '" + request + "', not 2"},
      {{.outcome = "well"},
       "it ends in 'deregistered, idle; no AMF has it; no sessions', not in 'well'"},
  };
  for (const auto& [expectation, reason] : cases) EXPECT_EQ(unmet(played, expectation), reason);
}

}  // namespace
}  // namespace n1n2::test
