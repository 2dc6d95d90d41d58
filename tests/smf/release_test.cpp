// Release from either side, and its collisions.
#include "sessions.h"

namespace n1n2::test {
namespace {

using nas5gs::SmCause;
using smf::ReleaseReason;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

using Release = Sessions;

// TS 23.502 §4.3.4.2. Other stacks have failed on one of the two orders.
TEST_F(Release, TheUeMayAnswerBeforeTheGnb) {
  update(from_ue("2e0109d1"));
  EXPECT_THAT(upf->sessions(), IsEmpty());
  EXPECT_EQ(*last<N1N2MessageTransfer>().n1_sm_message, arena.copy(octets("2e0109d3 24")));
  EXPECT_EQ(last<N1N2MessageTransfer>().n2_sm_info->type, N2SmInfoType::pdu_res_rel_cmd);
  update(from_ue("2e0109d4"));
  EXPECT_THAT(calls<services::SmContextReleased>(), IsEmpty());
  gnb_releases();
  EXPECT_THAT(calls<services::SmContextReleased>(), SizeIs(1));
  expect_released(ReleaseReason::ue_requested, true);
}

TEST_F(Release, TheAddressIsFreeOnceTheUeAndTheGnbHaveAnswered) {
  host_releases();
  gnb_releases();
  EXPECT_EQ(smf->counts().addresses, 1U);
  amf_answers = false;
  update(from_ue("2e0100d4"));
  EXPECT_EQ(smf->counts().sessions, 1U) << "the AMF has yet to answer the notice";
  EXPECT_EQ(smf->counts().addresses, 0U);
}

TEST_F(Release, TheGnbMayAnswerBeforeTheUe) {
  SmContextUpdate ask = update_of(1);
  ask.release = true;
  update(ask);
  gnb_releases();
  EXPECT_THAT(calls<services::SmContextReleased>(), IsEmpty());
  update(from_ue("2e0100d4"));
  expect_released(ReleaseReason::amf_requested, true);
}

TEST_F(Release, WithoutResourcesTheCommandGoesAloneAndTheHostGetsItsDataBack) {
  const Wire data = {1, 2, 3};
  tell_smf(smf::SetHostData{.supi = supi, .pdu_session_id = 1, .host_data = data});
  EXPECT_EQ(smf->host_data(supi, 1), data);
  update(deactivation(1));
  tell_smf(smf::ReleaseSession{.supi = supi,
                               .pdu_session_id = 1,
                               .cause = SmCause::insufficient_resources,
                               .back_off = fsm::seconds(61)});
  flow();
  EXPECT_FALSE(last<N1N2MessageTransfer>().n2_sm_info);
  EXPECT_EQ(nas5gs::to_seconds(*sent<nas5gs::PduSessionReleaseCommand>().back_off_timer_value), 62);
  update(from_ue("2e0100d4"));
  EXPECT_THAT(last<smf::SessionReleased>().host_data, ElementsAre(1, 2, 3));
  expect_released(ReleaseReason::host_requested, true);
}

// TS 24.501 §6.3.3.5 a.
TEST_F(Release, T3592RepeatsTheCommandFourTimes) {
  host_releases();
  wait(5 * smf_config.t3592 - fsm::seconds(1));
  EXPECT_EQ(transfers(), 5);
  EXPECT_THAT(outputs<smf::SessionReleased>(), IsEmpty());
  wait(fsm::seconds(1));
  expect_released(ReleaseReason::host_requested, false);
}

// TS 24.501 §6.3.3.5 b, c and d.
TEST_F(Release, NoRequestOrActivationStopsIt) {
  host_releases();
  EXPECT_THAT(reply(voice_request), IsEmpty());
  EXPECT_THAT(reply("2e0109d1"), IsEmpty());
  EXPECT_EQ(reply("2e0109d4"), octets("2e0109d6 2f"));
  const services::SmContextUpdated result = update(activation(1));
  EXPECT_TRUE(result.problem);
  EXPECT_FALSE(result.n2_sm_info);
  EXPECT_EQ(update(from_ue("2e0100d4"), amf2).problem, ProblemCause::not_serving_amf);
  EXPECT_EQ(transfers(), 1);
  update(from_ue("2e0100d4"));
  expect_released(ReleaseReason::host_requested, true);
}

TEST_F(Release, EndsWhenPagingFails) {
  amf_answers = false;
  host_releases();
  wait(smf_config.calls.timeout);
  EXPECT_EQ(transfers(), 2);
  const services::AttemptingToReachUe paging;
  answer(paging);
  amf_answers = true;
  lose_ue(1);
  expect_released(ReleaseReason::host_requested, false);
}

TEST_F(Release, AnIdleUeMayBeSkipped) {
  amf_answers = false;
  tell_smf(smf::ReleaseSession{.supi = supi, .pdu_session_id = 1, .skip_if_idle = true});
  flow();
  EXPECT_TRUE(last<N1N2MessageTransfer>().skip_if_idle);
  const services::N1MessageNotTransferred skipped;
  answer(skipped);
  time_out();
  EXPECT_THAT(calls<services::SmContextReleased>(), SizeIs(4));
  expect_released(ReleaseReason::host_requested, false);
}

TEST_F(Release, AnAmfThatIsUnavailableIsToldAgain) {
  amf_answers = false;
  tell_smf(smf::ReleaseSession{.supi = supi, .pdu_session_id = 1, .skip_if_idle = true});
  flow();
  const services::N1MessageNotTransferred skipped;
  answer(skipped);
  const services::Problem unavailable = {.status = 503};
  answer(unavailable);
  time_out();
  EXPECT_THAT(calls<services::SmContextReleased>(), SizeIs(4));
}

// TS 24.501 §6.5.3.
TEST_F(Release, AStatusEndsTheWaitForTheUe) {
  host_releases();
  gnb_releases();
  update(from_ue("2e0100d6 61"));
  expect_released(ReleaseReason::host_requested, false);
}

TEST_F(Release, AUeThatDisownsTheAcceptLosesTheSession) {
  update(from_ue("2e0108d6 2f"));
  EXPECT_THAT(smf->sessions(), SizeIs(1));
  update(from_ue("2e0107d6 2f"));
  EXPECT_EQ(transfers(), 0);
  expect_released(ReleaseReason::unknown_to_ue, false);
}

// TS 24.501 §6.4.1.7: the old session's command must not hit the new one.
TEST_F(Release, ANewSessionWithTheIdEndsTheCommand) {
  host_releases();
  establish(1);
  wait(2 * smf_config.t3592);
  EXPECT_EQ(transfers(), 2);
  EXPECT_EQ(smf->counts(), (smf::Counts{.sessions = 1, .user_planes = 1, .addresses = 1}));
}

TEST_F(Release, OnlyIfServingSparesASessionThatAnotherAmfHas) {
  const services::ReleaseSmContext request = {session(1).sm_context_ref, true};
  EXPECT_EQ(reply_to<services::Problem>(call(request, amf2))->cause, ProblemCause::not_serving_amf);
  host_releases();
  EXPECT_NE(reply_to<services::NoContent>(call(request, amf1)), nullptr);
  EXPECT_THAT(calls<services::SmContextReleased>(), IsEmpty());
  expect_released(ReleaseReason::host_requested, false);
}

TEST_F(Release, AnOldAmfThatDeactivatesCannotAlsoRelease) {
  SmContextUpdate moved = update_of(1);
  moved.guami = Guami{.amf_pointer = 2};
  update(moved, amf2);
  SmContextUpdate late = from_ue("2e0109d1");
  late.up_cnx_state = UpCnxState::deactivated;
  late.release = true;
  update(late, amf1);
  EXPECT_EQ(downlink(1), "buffered");
  EXPECT_EQ(transfers(), 0);
}

TEST_F(Release, EachRecordedGnbsResponseIsTaken) {
  N1N2_NEEDS(traffic_dir);
  int taken = 0;
  for (const auto& row : read_rows(traffic_dir() / "vectors/ngap.tsv")) {
    if (row[1] != "PDUSessionResourceReleaseResponse") continue;
    const auto response = read<ngap::PduSessionResourceReleaseResponse>(octets(row[0]));
    for (const auto& item : response.pdu_session_resource_released_list_rel_res) {
      host_releases();
      update(from_ue("2e0100d4"));
      EXPECT_EQ(smf->counts().sessions, 1);
      SmContextUpdate one = update_of(1);
      one.n2_sm_info =
          services::N2SmInfo{N2SmInfoType::pdu_res_rel_rsp,
                             item.pdu_session_resource_release_response_transfer.bytes()};
      EXPECT_FALSE(update(one).problem) << row[2];
      EXPECT_EQ(smf->counts(), smf::Counts()) << row[2];
      ++taken;
      establish(1);
    }
  }
  EXPECT_GE(taken, 12);
}

}  // namespace
}  // namespace n1n2::test
