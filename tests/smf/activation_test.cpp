#include <random>

#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>

#include "network.h"

namespace n1n2::test {
namespace {

using services::ActivationForm;
using services::N1N2MessageTransfer;
using services::SmContextsUpdated;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

/// Session 1 is active at gNB1, through AMF1.
class Activation : public Network {
 protected:
  void SetUp() override {
    start();
    establish(1);
  }
  void data_arrives() { tell_upf(upf::DownlinkData{.ue_address = *session(1).ipv4}); }
  std::vector<UpCnxState> changes() const {
    std::vector<UpCnxState> states;
    for (const auto& change : outputs<smf::UserPlaneChanged>()) states.push_back(change.state);
    return states;
  }
  std::string saved_state() const {
    std::string text;
    const auto add = [&](reflect::Ref record) { text += reflect::to_text(record); };
    smf->save(add);
    upf->save(add);
    return text;
  }
};

SmContextUpdate named(SmContextUpdate update) {
  update.guami = Guami{.amf_pointer = 2};
  return update;
}

SmContextUpdate numbered(SmContextUpdate update, std::uint32_t sequence) {
  update.sequence = sequence;
  return update;
}

// TS 29.502 §5.2.2.3.2.3, then §5.2.2.3.2.2.
TEST_F(Activation, ASessionIsDeactivatedAndActivatedElsewhere) {
  EXPECT_EQ(update(deactivation(1)).up_cnx_state, UpCnxState::deactivated);
  EXPECT_EQ(downlink(1), "buffered");
  const std::size_t sent = pfcp_sent.size();
  EXPECT_FALSE(update(deactivation(1)).problem);

  const services::SmContextUpdated result = update(activation(1));
  EXPECT_EQ(result.up_cnx_state, UpCnxState::activating);
  EXPECT_EQ(result.n2_sm_info->bytes, calls<N1N2MessageTransfer>().at(0).n2_sm_info->bytes);
  EXPECT_THAT(pfcp_sent, SizeIs(sent));
  EXPECT_EQ(update(setup_response(1, gnb2)).up_cnx_state, UpCnxState::activated);
  EXPECT_EQ(downlink(1), "gnb2");
}

// TS 29.502 §5.2.2.3.2.2 step 2a.
TEST_F(Activation, AnActiveSessionLosesItsOldTunnelBeforeTheAnswer) {
  const fsm::Token token = send({activation(1)});
  pass_to_upf();
  EXPECT_EQ(downlink(1), "buffered");
  EXPECT_EQ(reply_to<SmContextsUpdated>(token), nullptr);
  pass_to_smf();
  ASSERT_NE(reply_to<SmContextsUpdated>(token), nullptr);
  EXPECT_TRUE(reply_to<SmContextsUpdated>(token)->results[0].n2_sm_info);
  EXPECT_THAT(changes(), ElementsAre(UpCnxState::activated, UpCnxState::activating));
}

TEST_F(Activation, TheDeleteIndicationNamesTheTunnelsThatGo) {
  establish(2);
  form = ActivationForm::activate_delete;
  delete_an_tunnel = {2};
  send({activation(1), activation(2)});
  flow();
  EXPECT_EQ(downlink(1), "gnb1");
  EXPECT_EQ(downlink(2), "buffered");
  EXPECT_EQ(session(1).up_cnx_state, UpCnxState::activating);

  const services::SmContextUpdated result = update(setup_failure(1, false));
  EXPECT_EQ(result.up_cnx_state, UpCnxState::deactivated);
  EXPECT_FALSE(result.problem);
  EXPECT_EQ(downlink(1), "buffered");
}

TEST_F(Activation, ReactivationPassesThroughDeactivated) {
  form = ActivationForm::reactivate;
  EXPECT_TRUE(update(activation(1)).n2_sm_info);
  EXPECT_EQ(downlink(1), "buffered");
  EXPECT_THAT(changes(),
              ElementsAre(UpCnxState::activated, UpCnxState::deactivated, UpCnxState::activating));
}

TEST_F(Activation, OneCallHasOneAnswerWithAResultForEachUpdateInOrder) {
  establish(2);
  SmContextUpdate stranger = activation(2);
  stranger.pdu_session_id = 9;
  const fsm::Token token = send({deactivation(2), stranger, activation(1)});
  std::swap(for_upf.at(0), for_upf.at(1));
  pass_to_upf();
  pass_to_smf();
  EXPECT_EQ(reply_to<SmContextsUpdated>(token), nullptr);
  flow();
  const auto results = reply_to<SmContextsUpdated>(token)->results;
  ASSERT_THAT(results, SizeIs(3));
  EXPECT_EQ(results[0].up_cnx_state, UpCnxState::deactivated);
  EXPECT_EQ(results[1].problem, ProblemCause::context_not_found);
  EXPECT_EQ(results[2].up_cnx_state, UpCnxState::activating);
}

// TS 29.502 §5.2.2.3.2.2 step 2b.
TEST_F(Activation, ARefusedActivationLeavesNoOldTunnel) {
  form = ActivationForm::activate_delete;
  tell_smf(smf::BarActivation{.supi = supi, .pdu_session_id = 1});
  const services::SmContextUpdated result = update(activation(1));
  EXPECT_EQ(result.problem, ProblemCause::insufficient_up_resources);
  EXPECT_EQ(result.up_cnx_state, UpCnxState::deactivated);
  EXPECT_FALSE(result.n2_sm_info);
  EXPECT_EQ(downlink(1), "buffered");

  tell_smf(smf::BarActivation{.supi = supi, .pdu_session_id = 1, .barred = false});
  EXPECT_FALSE(update(activation(1)).problem);
}

// TS 29.502 §5.2.2.3.2.2 step 4.
TEST_F(Activation, AFailedOrUnusableSetupDeactivates) {
  EXPECT_EQ(update(setup_failure(1, true)).problem, ProblemCause::insufficient_up_resources);
  EXPECT_EQ(downlink(1), "buffered");
  SmContextUpdate cut_short = setup_response(1, gnb2);
  cut_short.n2_sm_info->bytes = cut_short.n2_sm_info->bytes.first(3);
  for (const SmContextUpdate& unusable : {cut_short, setup_response(1, gnb2, 7)}) {
    update(setup_response(1, gnb1));
    const services::SmContextUpdated result = update(unusable);
    EXPECT_EQ(result.problem, ProblemCause::unspecified);
    EXPECT_EQ(result.up_cnx_state, UpCnxState::deactivated);
    EXPECT_EQ(downlink(1), "buffered");
  }
}

TEST_F(Activation, UpdatesWaitTheirTurnInABoundedQueue) {
  for (std::size_t i = 0; i < smf::max_queued_updates / 2; ++i) {
    send({deactivation(1)});
    send({setup_response(1, gnb2)});
  }
  EXPECT_THAT(for_upf, SizeIs(1));
  EXPECT_EQ(reply_to<SmContextsUpdated>(send({deactivation(1)}))->results[0].problem,
            ProblemCause::insufficient_resources);
  flow();
  EXPECT_THAT(changes(), SizeIs(1 + smf::max_queued_updates));
  EXPECT_EQ(downlink(1), "gnb2");
  EXPECT_EQ(smf->counts().open_calls, 0);
}

TEST_F(Activation, AReleaseAnswersTheUpdatesThatWait) {
  const fsm::Token first = send({deactivation(1)});
  const fsm::Token second = send({activation(1)});
  release(session(1).sm_context_ref);
  EXPECT_THAT(for_upf, SizeIs(1));
  flow();
  EXPECT_EQ(reply_to<SmContextsUpdated>(first)->results[0].problem,
            ProblemCause::context_not_found);
  EXPECT_EQ(reply_to<SmContextsUpdated>(second)->results[0].problem,
            ProblemCause::context_not_found);
  expect_nothing_left();
}

TEST_F(Activation, AnOldAmfDeactivatesOnlyWhatItActivated) {
  establish(2);
  send({named(activation(1)), named(update_of(2))}, amf2);
  update(setup_response(1, gnb2), amf2);
  EXPECT_EQ(session(2).serving_amf, amf2);
  EXPECT_EQ(update(deactivation(2), amf2).problem, ProblemCause::not_serving_amf);

  EXPECT_EQ(update(deactivation(1), amf1).problem, ProblemCause::not_serving_amf);
  EXPECT_FALSE(update(deactivation(2), amf1).problem);
  EXPECT_EQ(downlink(1), "gnb2");
  EXPECT_EQ(downlink(2), "buffered");
}

TEST_F(Activation, AnotherAmfMustNameItself) {
  for (const SmContextUpdate& one :
       {activation(1), setup_response(1, gnb2), setup_failure(1, true)}) {
    EXPECT_EQ(update(one, amf2).problem, ProblemCause::not_serving_amf);
  }
  EXPECT_EQ(downlink(1), "gnb1");
  EXPECT_THAT(outputs<smf::UpdateRefused>(), SizeIs(3));
}

TEST_F(Activation, AnUpdateThatTheGuardRefusesDoesNotTakeTheSessionOver) {
  EXPECT_EQ(update(named(deactivation(1)), amf2).problem, ProblemCause::not_serving_amf);
  EXPECT_EQ(session(1).serving_amf, amf1);
}

TEST_F(Activation, WithoutTheGuardALateDeactivationWins) {
  smf_config.guard = false;
  update(named(activation(1)), amf2);
  update(setup_response(1, gnb2), amf2);
  EXPECT_FALSE(update(deactivation(1), amf1).problem);
  EXPECT_EQ(downlink(1), "buffered");
}

// TS 29.502 §5.2.3.3.
TEST_F(Activation, ALateUpdateIsRefusedAndARepeatChangesNothing) {
  const services::SmContextUpdated first = update(numbered(activation(1), 5));
  update(numbered(named(setup_response(1, gnb2)), 1), amf2);
  const std::string before = saved_state();

  EXPECT_TRUE(equal(update(numbered(activation(1), 5)), first));
  EXPECT_EQ(update(numbered(named(activation(1)), 4)).problem,
            ProblemCause::late_overlapping_request);
  EXPECT_EQ(saved_state(), before);
  EXPECT_EQ(downlink(1), "gnb2");
}

TEST_F(Activation, AStandardSmfTakesOneUpdateAndIgnoresWhatIsAdded) {
  smf_config.standard_only = true;
  EXPECT_EQ(reply_to<services::Problem>(send({activation(1), activation(1)}))->status, 400);
  EXPECT_EQ(downlink(1), "gnb1");
  form = ActivationForm::activate_delete;
  update(numbered(activation(1), 9));
  EXPECT_EQ(downlink(1), "buffered");
  update(numbered(setup_response(1, gnb2), 8));
  EXPECT_EQ(downlink(1), "gnb2");
  update(deactivation(1), amf2);
  EXPECT_EQ(downlink(1), "buffered");
}

TEST_F(Activation, AfterAnUnansweredModificationTheUpfIsToldToBufferAgain) {
  const fsm::Token token = send({activation(1)});
  for (int tries = 0; tries < 4; ++tries) {
    for_upf.clear();
    tick();
  }
  const services::SmContextUpdated result = reply_to<SmContextsUpdated>(token)->results[0];
  EXPECT_EQ(result.problem, ProblemCause::upf_not_responding);
  EXPECT_EQ(result.up_cnx_state, UpCnxState::deactivated);
  flow();
  EXPECT_EQ(downlink(1), "buffered");
  EXPECT_FALSE(smf->next_deadline());
}

TEST_F(Activation, ASessionWhoseUpfStaysSilentIsReleased) {
  send({deactivation(1)});
  time_out();
  EXPECT_EQ(last<smf::SessionReleased>().reason, smf::ReleaseReason::upf_failed);
  EXPECT_EQ(smf->counts(), smf::Counts());
}

TEST_F(Activation, ASessionThatTheUpfHasLostIsReleased) {
  const Wire forget = wire_of(pfcp::SessionDeletionRequest{.seid = upf->sessions().at(0).seid,
                                                           .sequence_number = 0x100000});
  for_upf.push_back(forget);
  pass_to_upf();
  while (upf->next_deadline()) tick();
  EXPECT_EQ(update(deactivation(1)).problem, ProblemCause::unspecified);
  EXPECT_THAT(*last<N1N2MessageTransfer>().n1_sm_message, ElementsAre(0x2e, 1, 0, 0xd3, 38));
  expect_nothing_left();
  EXPECT_THAT(calls<services::SmContextReleased>(), SizeIs(1));
}

// TS 23.502 §4.2.3.3.
TEST_F(Activation, DataForADeactivatedSessionAsksTheAmfForItsUserPlane) {
  data_arrives();
  EXPECT_EQ(outputs<upf::DownlinkDataRouted>().at(0).route.tunnel, gnb1);
  EXPECT_THAT(for_smf, IsEmpty());

  update(named(deactivation(1)));
  data_arrives();
  for_smf.push_back(for_smf.at(0));
  flow();
  EXPECT_EQ(upf->counts().transactions, 0);
  const auto transfers = calls<N1N2MessageTransfer>();
  ASSERT_THAT(transfers, SizeIs(2));
  EXPECT_FALSE(transfers[1].n1_sm_message);
  EXPECT_EQ(transfers[1].n2_sm_info->bytes, transfers[0].n2_sm_info->bytes);
  update(setup_response(1, gnb2));
  EXPECT_EQ(downlink(1), "gnb2");
}

TEST_F(Activation, AReportThatOvertakesTheDeactivationsResponseIsNotLost) {
  send({deactivation(1)});
  pass_to_upf();
  data_arrives();
  std::swap(for_smf.at(0), for_smf.at(1));
  flow();
  EXPECT_THAT(calls<N1N2MessageTransfer>(), SizeIs(2));
}

TEST_F(Activation, DataDuringAnActivationIsOnlyAcknowledged) {
  update(activation(1));
  data_arrives();
  flow();
  EXPECT_EQ(upf->counts().transactions, 0);
  update(setup_response(1, gnb2));
  update(deactivation(1));
  EXPECT_THAT(calls<N1N2MessageTransfer>(), SizeIs(1));
}

TEST_F(Activation, ANotificationIsRepeatedOnlySoOften) {
  update(deactivation(1));
  amf_answers = false;
  data_arrives();
  wait(fsm::minutes(1));
  EXPECT_THAT(calls<N1N2MessageTransfer>(), SizeIs(1 + 4));
  EXPECT_EQ(session(1).up_cnx_state, UpCnxState::deactivated);
}

TEST_F(Activation, OnlyAFreshUpdateEndsANotification) {
  update(numbered(setup_failure(1, true), 5));
  amf_answers = false;
  data_arrives();
  flow();
  update(numbered(setup_failure(1, true), 5));
  update(numbered(activation(1), 4));
  update(activation(1), amf2);
  while (calls<N1N2MessageTransfer>().size() < 3) ASSERT_NO_FATAL_FAILURE(tick());

  update(numbered(activation(1), 6));
  wait(fsm::minutes(1));
  EXPECT_THAT(calls<N1N2MessageTransfer>(), SizeIs(3));
}

TEST_F(Activation, TheOrderOfTwoSessionsUpdatesLeavesNoTrace) {
  std::vector<std::string> states;
  for (const auto& order : {std::vector<std::uint8_t>{1, 2}, {2, 1}}) {
    start();
    establish(1);
    establish(2);
    for (const std::uint8_t id : order) update(deactivation(id));
    std::string& state = states.emplace_back(saved_state());
    // Only the test's own tokens differ between the runs.
    for (std::size_t at = 0; (at = state.find("token")) != std::string::npos;) {
      state.erase(at, state.find('\n', at) - at);
    }
  }
  EXPECT_EQ(states[0], states[1]);
}

TEST_F(Activation, TheUpfEndsAsTheSmfSaysWhateverN4LosesRepeatsOrReorders) {
  establish(2);
  std::mt19937 dice(1);
  smf_config.pfcp.retries = 100;
  for (int round = 0; round < 20; ++round) {
    for (int steps = 0; steps < 40; ++steps) {
      const auto id = static_cast<std::uint8_t>(1 + dice() % 2);
      std::deque<Wire>& link = dice() % 2 == 0 ? for_upf : for_smf;
      const auto choice = dice() % 12;
      if (choice == 0) send({activation(id)});
      if (choice == 1) send({deactivation(id)});
      if (choice == 2) send({setup_response(id, dice() % 2 == 0 ? gnb1 : gnb2)});
      if (choice == 3) data_arrives();
      if (choice == 4 && smf->next_deadline()) tick();
      if (choice < 5 || link.empty()) continue;
      std::swap(link.front(), link[dice() % link.size()]);
      if (choice == 5) link.push_back(link.front());
      if (choice == 6) {
        link.pop_front();
      } else {
        (void)(&link == &for_upf ? pass_to_upf() : pass_to_smf());
      }
    }
    for (flow(); smf->next_deadline() || upf->next_deadline(); flow()) tick();
    for (const smf::SessionView& info : smf->sessions()) {
      ASSERT_EQ(upf->route(*info.ipv4).tunnel, info.an_tunnel) << "round " << round;
      ASSERT_EQ(info.an_tunnel.has_value(), info.up_cnx_state == UpCnxState::activated);
    }
    ASSERT_EQ(smf->counts(), (smf::Counts{.sessions = 2, .user_planes = 2, .addresses = 2}));
  }
  EXPECT_GT(changes().size(), 50);
}

TEST(Decision, NeedsNoMachine) {
  const smf::SessionFacts active = {.state = UpCnxState::activated,
                                    .has_an_tunnel = true,
                                    .serving_amf = amf1,
                                    .activated_by = amf1};
  const smf::Decision decision =
      smf::decide(active, {.amf = amf2, .kind = smf::UpdateKind::activate, .names_amf = true});
  EXPECT_EQ(decision.tunnel, smf::TunnelStep::remove);
  EXPECT_EQ(decision.state, UpCnxState::activating);
  EXPECT_EQ(decision.serving_amf, amf2);
  EXPECT_EQ(decision.activated_by, amf2);
  EXPECT_TRUE(decision.send_setup_request);
}

}  // namespace
}  // namespace n1n2::test
