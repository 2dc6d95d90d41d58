// Each check finds a fault that is there or is planted, and none where there is none.
#include <n1n2/ngap.h>
#include <n1n2/s1ap.h>

#include "trace.h"

namespace n1n2::analysis {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

constexpr std::string_view sound_strategies[] = {
    "activate-first", "deactivate-first",       "release-first",
    "transfer-first", "transfer-after-release", "transfer-after-deactivate"};

template <class Message>
std::vector<std::uint8_t> bytes_of(const Message& message) {
  Octets<512> buffer;
  const Bytes wire = *encode(message, buffer);
  return {wire.begin(), wire.end()};
}

/// "2 4"
std::string sessions_torn_down(const Followed& followed) {
  std::set<char> ids;
  for (const Fault& fault : followed.faults) {
    EXPECT_EQ(fault.kind, Fault::Kind::late_release) << fault.text;
    ids.insert(fault.text.at(std::string_view("session ").size()));
  }
  return {ids.begin(), ids.end()};
}

TEST(LateRelease, IsFoundInBothNaiveStrategiesHoweverLateItIs) {  // TS 23.502 §4.2.6
  for (const std::string_view strategy : {"naive", "transfer-naive"}) {
    for (const int delay_ms : {10, 1000}) {
      const Followed followed = follow(trace_of(strategy, {.delay = fsm::milliseconds(delay_ms)}));
      EXPECT_EQ(sessions_torn_down(followed), "24") << strategy << delay_ms;
    }
  }
}

TEST(LateRelease, ThatOvertakesTheActivationShowsAsARefusalOrAsATunnelThatIsNeverUsed) {
  const Followed refused = follow(trace_of("naive", {.delay = {}}));
  ASSERT_THAT(refused.kinds, ElementsAre("rejected", "rejected"));
  EXPECT_THAT(refused.faults[0].text, HasSubstr("does not activate session 2, cause #92"));
  const Followed unserved = follow(trace_of("naive", {.delay = fsm::milliseconds(3)}));
  EXPECT_EQ(sessions_torn_down(unserved), "24");
  EXPECT_THAT(unserved.faults.at(0).text, HasSubstr("was never sent there"));
}

TEST(LateRelease, NamesTheDeactivationTheReleaseAndTheSetUp) {
  const Trace trace = trace_of("naive", {.wanted = {1, 2}, .active = {2}});
  const Followed followed = follow(trace);
  ASSERT_THAT(followed.kinds, ElementsAre("late-release"));
  EXPECT_THAT(followed.faults[0].frames,
              ElementsAre(trace.last("buffer") + 1, trace.last("UEContextReleaseComplete") + 1,
                          trace.last("InitialContextSetupResponse") + 1));
  EXPECT_THAT(followed.faults[0].clause, HasSubstr("23.502"));
  EXPECT_EQ(followed.sessions.back(), "2 interrupted at gNB2");
}

TEST(LateRelease, IsFoundWhenTheDeactivationComesBeforeTheComplete) {  // TS 23.502 §4.2.6, step 5
  Trace trace = trace_of("naive");
  trace.move_to_end(trace.last("UEContextReleaseComplete"), 1);
  EXPECT_EQ(sessions_torn_down(follow(trace)), "24");

  Trace eps = trace_of("eps-service-request");
  const std::size_t first = eps.last("UEContextReleaseRequest");
  eps.move_to_end(first, eps.last("UEContextReleaseComplete") + 1 - first);
  const Followed followed = follow(eps);
  ASSERT_THAT(followed.kinds, ElementsAre("late-release"));
  EXPECT_THAT(followed.faults[0].text, HasSubstr("bearer 5"));
}

TEST(LateRelease, IsNotSaidOfASessionThatTheCoreThenReleasesAtTheRadioNode) {  // TS 23.502 §4.3.7
  Trace trace = trace_of("naive", {.wanted = {2}, .active = {2}});
  const Frame response = trace.frames[trace.last("InitialContextSetupResponse")];
  HeapArena arena;
  const auto ids = decode<ngap::InitialContextSetupResponse>(response.bytes, arena);
  const Octets<1> transfer = {};
  const ngap::PduSessionResourceReleasedItemRelRes items[] = {{2, transfer}};
  const std::vector<std::uint8_t> released = bytes_of(
      ngap::PduSessionResourceReleaseResponse{.amf_ue_ngap_id = ids->amf_ue_ngap_id,
                                              .ran_ue_ngap_id = ids->ran_ue_ngap_id,
                                              .pdu_session_resource_released_list_rel_res = items});
  EXPECT_THAT(follow(trace).kinds, ElementsAre("late-release"));
  trace.frames.push_back({"ngap", released, trace.frames.back().time, response.from, response.to});
  EXPECT_THAT(follow(trace).faults, IsEmpty());
}

TEST(LateRelease, IsFoundUnderACipherThatCannotBeRead) {
  const Followed followed =
      follow(trace_of("naive", {.cipher = security::CipheringAlgorithm::nea2}));
  EXPECT_EQ(sessions_torn_down(followed), "24");
  EXPECT_THAT(followed.doubts, Contains("ciphered"));
}

TEST(SoundStrategies, ShowNoFaultWhereverTheCaptureStartsOrEnds) {
  for (const std::string_view strategy : sound_strategies) {
    const Trace whole =
        trace_of(strategy, {.wanted = {1, 2}, .active = {2, 3}, .sessions = {{1, 2}, {3}}});
    EXPECT_THAT(follow(whole, {.keys = whole.keys}).doubts, IsEmpty()) << strategy;
    for (std::size_t cut = whole.last("InitialUEMessage") - 8; cut <= whole.frames.size(); ++cut) {
      Trace head = whole;
      head.drop(cut, SIZE_MAX);
      EXPECT_THAT(follow(head).faults, IsEmpty()) << strategy << " until " << cut;
      Trace tail = whole;
      tail.drop(0, cut - 1);
      tail.run_on();
      EXPECT_THAT(follow(tail).faults, IsEmpty()) << strategy << " from " << cut;
    }
  }
}

TEST(SoundStrategies, ShowNoFaultWhenTheUeMovesOnOrAsksForMore) {
  for (const std::string_view strategy : {"activate-first", "release-first", "transfer-first"}) {
    for (const sim::ScenarioOptions& options :
         {sim::ScenarioOptions{.delay = {}}, {.wanted_later = {5}}, {.moves_on = true}}) {
      Trace trace = trace_of(strategy, options);
      trace.run_on();
      EXPECT_THAT(follow(trace).faults, IsEmpty()) << strategy;
    }
  }
}

TEST(Doubts, SayThatN4IsMissingOrThatTheCaptureStartsLate) {
  Trace trace = trace_of("naive");
  std::erase_if(trace.frames, [](const Frame& frame) { return frame.protocol == "pfcp"; });
  EXPECT_THAT(follow(trace, {.keys = trace.keys}).doubts, ElementsAre("no-user-plane"));
  EXPECT_THAT(follow(trace).faults, IsEmpty());
  trace.drop(0, trace.last("InitialContextSetupRequest"));
  EXPECT_THAT(follow(trace).doubts, Contains("starts-late"));
}

TEST(StaleTunnel, IsFoundInBothSystemsOnceTheCoreHasHadTime) {
  for (const auto& [scenario, deactivation] :
       {std::pair("an-release", "SessionModification"), {"s1-release", "ReleaseAccessBearers"}}) {
    Trace trace = trace_of(scenario);
    Trace sound = trace;
    sound.run_on();
    EXPECT_THAT(follow(sound).faults, IsEmpty()) << scenario;
    trace.drop(trace.last(deactivation));
    trace.drop(trace.last(deactivation));
    EXPECT_THAT(follow(trace).faults, IsEmpty()) << scenario;
    EXPECT_THAT(follow(trace).doubts, Contains("ends-early")) << scenario;
    trace.run_on();
    const Followed followed = follow(trace);
    ASSERT_THAT(followed.kinds, ElementsAre("stale-tunnel")) << scenario;
    EXPECT_EQ(followed.faults[0].frames[0], trace.last("UEContextReleaseComplete") + 1);
  }
}

TEST(StaleTunnel, IsNotSaidOfASessionThatIsReleasedInCipher) {
  Trace trace = trace_of("pfcp-path-failure", {.cipher = security::CipheringAlgorithm::nea2});
  trace.run_on();
  EXPECT_THAT(follow(trace).kinds, Not(Contains("stale-tunnel")));
}

TEST(Unanswered, IsFoundInEachProtocol) {
  const struct {
    const char* scenario;
    const char* answer;
    const char* text;
  } cases[] = {
      {"initial-registration", "RegistrationComplete",
       "Registration accept got no answer from the UE"},
      {"initial-registration", "NGSetupResponse", "NGSetupRequest got no answer from AMF"},
      {"an-release", "UEContextReleaseComplete", "UEContextReleaseCommand got no answer from gNB"},
      {"ipv4-session", "SessionModificationResponse", "PFCP Session Modification Request got no"},
      {"attach", "ModifyBearerResponse", "Modify Bearer Request got no answer from S-GW"},
      {"attach", "AttachComplete", "Attach accept got no answer from the UE"},
  };
  for (const auto& [scenario, answer, text] : cases) {
    Trace trace = trace_of(scenario);
    trace.drop(trace.last(answer));
    EXPECT_THAT(follow(trace).doubts, Contains("ends-early")) << answer;
    trace.run_on();
    const Followed followed = follow(trace);
    ASSERT_THAT(followed.kinds, ElementsAre("unanswered")) << answer;
    EXPECT_THAT(followed.faults[0].text, HasSubstr(text));
  }
}

TEST(Unanswered, IsNotSaidOfALateAnswerOrOfAProcedureThatAnotherReplaced) {
  for (const std::string_view scenario :
       {"gtp-retransmission", "release-vs-release", "establishment-vs-modification",
        "modification-vs-modification", "n2-handover-cancelled", "switch-off",
        "local-deregistration-cause-vs-update"}) {
    Trace trace = trace_of(scenario);
    trace.run_on();
    EXPECT_THAT(follow(trace).kinds, Not(Contains("unanswered"))) << scenario;
  }
}

TEST(Rejects, ComeWithTheirCauseAndClause) {
  const Followed session = follow(trace_of("address-pool-exhausted"));
  ASSERT_THAT(session.kinds, ElementsAre("rejected"));
  EXPECT_THAT(session.faults[0].text, HasSubstr("PDU session establishment reject for session"));
  EXPECT_THAT(session.faults[0].text, HasSubstr("insufficient_resources"));
  EXPECT_EQ(session.faults[0].clause, "TS 24.501 §6.4.1.4");
  EXPECT_THAT(follow(trace_of("n2-handover-refused")).faults.at(0).text,
              HasSubstr("HandoverFailure from gNB \"gNB2\", cause radio_network"));
}

TEST(Syntax, AMissingIeAndAnUnreadableMessageAreNamed) {
  const Trace trace = {{{"ngap", test::octets("2029000a 000001 000a40020007 00")},
                        {"ngap", test::octets("0004401e 000003 000a")},
                        {"gtpv2", test::octets("40020004 00000100")}}};
  const Followed followed = follow(trace);
  ASSERT_THAT(followed.kinds, ElementsAre("missing-ie", "malformed", "missing-ie"));
  EXPECT_EQ(followed.faults[0].text, "UEContextReleaseComplete lacks its mandatory ran_ue_ngap_id");
  EXPECT_EQ(followed.faults[2].clause, "TS 29.274 §7.7.6");
}

TEST(Paging, ByImsiIsNeedlessOnlyAfterAReattach) {  // TS 23.007 §25.2.3
  const Trace baseline = trace_of("restart-always-page");
  const Followed followed = follow(baseline);
  const auto needless =
      std::ranges::find(followed.faults, Fault::Kind::needless_paging, &Fault::kind);
  ASSERT_NE(needless, followed.faults.end());
  EXPECT_THAT(baseline.frames[needless->frames[0] - 1].text, HasSubstr("Paging"));
  EXPECT_THAT(baseline.frames[needless->frames[1] - 1].text,
              HasSubstr("InitialContextSetupResponse"));
  EXPECT_THAT(
      follow(trace_of("restart-always-page", {.cipher = security::CipheringAlgorithm::nea2})).kinds,
      Contains("needless-paging"));
  for (const std::string_view sound :
       {"restart-reattach-other-mme", "restart-reattach-same-mme", "restart-page-unanswered"}) {
    EXPECT_THAT(follow(trace_of(sound)).kinds, Not(Contains("needless-paging"))) << sound;
  }
}

TEST(Paging, ByImsiForACallIsNotNeedless) {  // TS 24.301 §5.6.2.3
  Trace trace = trace_of("restart-always-page");
  for (Frame& frame : trace.frames) {
    if (frame.protocol != "s1ap" || !frame.text.starts_with("Paging")) continue;
    HeapArena arena;
    s1ap::Paging paging = *decode<s1ap::Paging>(frame.bytes, arena);
    paging.cn_domain = s1ap::CnDomain::cs;
    frame.bytes = bytes_of(paging);
  }
  EXPECT_THAT(follow(trace).kinds, Not(Contains("needless-paging")));
}

TEST(ReusedCount, IsNotSaidOfAMessageThatIsRerouted) {  // TS 38.413 §8.6.5
  Trace trace = trace_of("service-request");
  const std::size_t initial = trace.last("InitialUEMessage");
  const Frame request = trace.frames[initial];
  const auto insert = [&](const Frame& frame) {
    trace.frames.insert(trace.frames.begin() + static_cast<std::ptrdiff_t>(initial) + 1, frame);
  };
  insert(request);
  EXPECT_THAT(follow(trace, {.keys = trace.keys}).kinds, Contains("reused-count"));

  HeapArena arena;
  const ngap::RerouteNasRequest reroute = {
      .ran_ue_ngap_id = decode<ngap::InitialUeMessage>(request.bytes, arena)->ran_ue_ngap_id,
      .ngap_message = request.bytes};
  insert({"ngap", bytes_of(reroute), request.time, request.to, request.from});
  EXPECT_THAT(follow(trace, {.keys = trace.keys}).faults, IsEmpty());
}

TEST(StaleTunnel, IsNotSaidAfterAHandoverOutOfSight) {
  Trace trace = trace_of("n2-handover");
  const Ipv4Address target = trace.frames[trace.last("HandoverNotify")].from;
  trace.drop(trace.last("SessionModificationRequest"));
  trace.drop(trace.last("SessionModificationResponse"));
  std::erase_if(trace.frames,
                [&](const Frame& frame) { return frame.from == target || frame.to == target; });
  trace.run_on();
  const Followed followed = follow(trace);
  EXPECT_THAT(followed.faults, IsEmpty());
  EXPECT_THAT(followed.doubts, Contains("no-user-plane"));
}

TEST(Report, JoinsFaultsThatReadAlike) {
  Report report;
  for (std::uint64_t frame = 40; frame > 0; --frame)
    report.add({.frames = {frame}, .text = "the same"});
  report.add({.frames = {7}, .ue = 1, .text = "the same"});
  const std::vector<Fault> faults = report.faults();
  ASSERT_EQ(faults.size(), 2);
  EXPECT_EQ(faults[0].times, 40);
  EXPECT_EQ(faults[0].frames.size(), Report::max_frames);
  EXPECT_EQ(faults[0].frames.front(), 1);
}

}  // namespace
}  // namespace n1n2::analysis
