// tshark reads generated messages of every type cleanly.
#include "generated.h"

#include <iostream>

#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/pfcp.h>

#include "table_judge.h"

namespace n1n2::test::judge {
namespace {

using testing::HasSubstr;

std::string report_of(const Outcome& outcome) {
  std::string report;
  for (const std::string& fault : outcome.faults) report += fault + "\n";
  return report;
}

std::filesystem::path table_of(const reflect::Protocol& protocol, std::string_view ending) {
  return std::filesystem::path(N1N2_TABLES) / std::string(protocol.name).append(ending);
}

/// With the protocol's table of excuses.
void expect_clean(Trial trial, std::size_t least_members) {
  trial.excuses = read_excuses(table_of(*trial.protocol, ".excuses"));
  const Outcome outcome = judge_generated(trial);
  std::cout << trial.protocol->name << ": " << outcome.messages << " messages with "
            << outcome.members << " members, " << outcome.compared_values << " values compared, "
            << trial.excuses.size() << " excuses\n";
  EXPECT_TRUE(outcome.faults.empty()) << report_of(outcome);
  EXPECT_GE(outcome.members, least_members);
}

void expect_nas_clean(const reflect::Protocol& protocol, std::size_t least_members) {
  const TableJudge judge(table_of(protocol, ".fields"));
  Trial trial = {.protocol = &protocol, .judge = &judge};
  // What these protocols' containers hold is random.
  for (const char* other : {"eap", "lpp", "gsm_a.dtap", "lcp", "pap", "chap", "nbifom"}) {
    trial.arguments.insert(trial.arguments.end(), {"--disable-protocol", other});
  }
  if (&protocol == &nas5gs::protocol) {
    trial.arguments.insert(trial.arguments.end(), {"--disable-protocol", "nas-eps"});
    trial.rich = {&reflect::type_of<nas5gs::UlNasTransport>(),
                  &reflect::type_of<nas5gs::PduSessionModificationCommand>()};
  }
  expect_clean(trial, least_members);
}

TEST(Generated, Nas5gs) { expect_nas_clean(nas5gs::protocol, 900); }

TEST(Generated, NasEps) { expect_nas_clean(naseps::protocol, 850); }

TEST(Generated, Pfcp) {
  const TableJudge judge(table_of(pfcp::protocol, ".fields"));
  expect_clean({.protocol = &pfcp::protocol, .judge = &judge}, 1000);
}

TEST(Generated, Gtpv2) {
  const TableJudge judge(table_of(gtpv2::protocol, ".fields"));
  Trial trial = {.protocol = &gtpv2::protocol, .judge = &judge, .rounds = 2};
  // What these protocols' containers hold is random.
  for (const char* other : {"lcp", "pap", "chap", "eap", "nbifom", "nas-eps"}) {
    trial.arguments.insert(trial.arguments.end(), {"--disable-protocol", other});
  }
  expect_clean(trial, 1000);
}

TEST(Generated, AComplaintAndAnIdleExcuseAreFaults) {
  // tshark 4.0 predates the lower bound timer, and knows the failure parameter.
  const std::string report =
      report_of(judge_generated({.protocol = &naseps::protocol,
                                 .excuses = {to_excuse("authentication_failure_parameter")},
                                 .messages = {&reflect::type_of<naseps::AttachReject>(),
                                              &reflect::type_of<naseps::AuthenticationFailure>()},
                                 .rounds = 1}));
  EXPECT_THAT(report, HasSubstr("AttachReject.lower_bound_timer_value: octets are left unread"));
  EXPECT_THAT(report, HasSubstr("authentication_failure_parameter needs no excuse"));
}

}  // namespace
}  // namespace n1n2::test::judge
