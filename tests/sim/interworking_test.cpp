// The bytes and the results of the mapping, and of moves between EPS and 5GS. The hex was worked
// out from TS 24.008 §10.5.6.3 and TS 24.501, not taken from a run.
#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/interworking/mapping.h>
#include <n1n2/reflect/text.h>

#include "played.h"
#include "support/tshark.h"

namespace n1n2::sim {
namespace {

using testing::AllOf;
using testing::ContainsRegex;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

using Qfis = std::vector<unsigned>;

/// The containers of an S-NSSAI with its PLMN, and of QoS rules and of flow descriptions.
constexpr const char* slice = "001b040100f110";
constexpr const char* rules = "001c..0[12]00";
/// Protocol IE 65000 with the criticality "ignore", and a Private Extension of enterprise 32473.
constexpr const char* private_ie = "fde840";
constexpr const char* private_extension = "ff00..007ed9";

/// A PCO or an extended PCO, with just this value.
auto has_pco(const std::string& value) {
  const auto length = static_cast<std::uint8_t>(value.size() / 2);
  return ContainsRegex("(27|7b00)" + to_hex({&length, 1}) + value);
}

struct Case : test::Played {
  explicit Case(std::string_view name) : Played(name) { EXPECT_THAT(violated(), IsEmpty()); }

  /// The hex of each message on the medium whose line has this text, those of the set-up too.
  std::vector<std::string> wire(Medium medium, std::string_view text) const {
    std::vector<std::string> all;
    for (const Entry& entry : run.flow()) {
      if (!entry.is_message() || entry.medium != medium) continue;
      if (entry.text.find(text) == std::string::npos) continue;
      all.push_back(to_hex(entry.as<fsm::BytesReceived>()->bytes));
    }
    return all;
  }
  std::vector<std::string> s1(std::string_view text) const { return wire(Medium::s1, text); }
  std::vector<std::string> n2(std::string_view text) const { return wire(Medium::n2, text); }

  const Testbed& bed() const { return experiment.testbed; }
  const ue::Ue& phone(std::size_t ue = 0) const {
    return run.view().as<ue::Ue>(bed().ues[ue].node);
  }
  const smf::Smf& gateway(std::size_t smf = 0) const {
    return run.view().as<smf::Smf>(bed().smfs[smf].node);
  }
  const Supi& supi(std::size_t ue = 0) const { return bed().ues[ue].config.supi; }
  interworking::Mapping mapping(std::size_t ue = 0, std::uint8_t session = 5) {
    return phone(ue).mapping(session, arena);
  }

  /// The UE and its gateway have just these flows for connection A, which is in EPS.
  void expect_mapped(const Qfis& qfis, std::size_t ue = 0, std::size_t smf = 0) {
    Qfis at_ue;
    Qfis at_smf;
    for (const interworking::Flow& flow : mapping(ue).flows) at_ue.push_back(flow.qfi);
    const auto connections = gateway(smf).connections(supi(ue));
    for (const smf::BearerView& bearer : connections.at(0).bearers) {
      if (bearer.mapped) at_smf.push_back(bearer.qfi);
    }
    EXPECT_EQ(at_ue, qfis);
    EXPECT_EQ(at_smf, qfis);
  }

  /// The UE has session 5 alone, in service in 5GS, and both sides have these flows and bearers.
  void expect_moved(const Qfis& qfis, SessionSet bearers, const char* address, std::size_t ue = 0,
                    std::size_t smf = 0) {
    const std::vector<ue::Session> sessions = phone(ue).sessions();
    ASSERT_EQ(sessions.size(), 1U);
    Qfis at_ue;
    Qfis at_smf;
    for (const ue::QosFlow& flow : sessions[0].qos_flows) at_ue.push_back(flow.qfi);
    for (const smf::QosFlow& flow : gateway(smf).qos(supi(ue), 5, arena).flows)
      at_smf.push_back(flow.qfi);
    EXPECT_EQ(at_ue, qfis);
    EXPECT_EQ(at_smf, qfis);
    EXPECT_EQ(phone(ue).summary().eps_bearers, bearers);
    EXPECT_EQ(sessions[0].addresses[0].ipv4, *Ipv4Address::parse(address));
    EXPECT_EQ(gateway(smf).session(supi(ue), 5).value_or({}).ipv4, *Ipv4Address::parse(address));
    EXPECT_EQ(active_sessions(run.view(), bed(), ue), SessionSet({5}));
  }

  std::vector<services::CreateSmContextFromEps> creations() const {
    std::vector<services::CreateSmContextFromEps> all;
    for (const Entry& entry : run.flow()) {
      const auto* call = entry.as<fsm::CallReceived>();
      const auto* creation =
          call != nullptr ? call->request.as<services::CreateSmContextFromEps>() : nullptr;
      if (creation != nullptr) all.push_back(*creation);
    }
    return all;
  }

  HeapArena arena;
};

TEST(Mapping, EligibilityMatrix) {
  Case played("eligibility-matrix");
  const auto asks = [](const char* item) { return HasSubstr(std::string("00f110") + item); };
  std::vector<std::string> requests = played.wire(Medium::gtp, "CreateSessionRequest");
  EXPECT_THAT(requests, Each(Not(HasSubstr("001a01"))));
  // Each goes to the S-GW, and then to the P-GW.
  ASSERT_EQ(requests.size(), 10U);
  EXPECT_THAT((std::array{requests[1], requests[3], requests[5], requests[7], requests[9]}),
              ElementsAre(asks("010000"), asks("02000101"), asks("02000102"),
                          Not(ContainsRegex("ff00..00f110")), asks("010000")));
  const auto mapped = AllOf(HasSubstr(slice), ContainsRegex(rules));
  const auto unmapped = AllOf(Not(HasSubstr(slice)), Not(ContainsRegex(rules)));
  EXPECT_THAT(played.s1("ActivateDefaultEpsBearerContextRequest"),
              ElementsAre(mapped, mapped, unmapped, unmapped, unmapped));
  for (std::uint8_t session = 5; session <= 9; ++session) {
    EXPECT_EQ(played.mapping(0, session).flows.size(), session <= 6 ? 1U : 0U);
  }
}

TEST(Mapping, SscFallback) {
  Case played("ssc-fallback");
  EXPECT_THAT(played.s1("AttachRequest"), testing::SizeIs(2));
  const auto request = has_pco("80001a0101002300002400ff000700f11003000101");
  EXPECT_THAT(played.s1("EsmInformationResponse"), ElementsAre(request, request));
  EXPECT_THAT(played.s1("ActivateDefaultEpsBearerContextRequest"),
              ElementsAre(ContainsRegex("00f110.*03000101"), ContainsRegex("00f110.*03000102")));
  for (std::size_t ue = 0; ue < 2; ++ue) {
    const interworking::SessionData session = played.mapping(ue, 1).session.value_or({});
    EXPECT_EQ(session.pdu_session_id, 1);
    EXPECT_EQ(session.ssc_mode, ue + 1);
  }
}

TEST(Mapping, DefaultBearerPco) {
  Case played("default-bearer-pco");
  EXPECT_THAT(played.s1("ActivateDefaultEpsBearerContextRequest"),
              ElementsAre(has_pco("80001b040100f110001c0901000631310101ff0f001d06060064060032001f06"
                                  "0f2041010109")));
  played.expect_mapped({15});
  const interworking::Mapping mapping = played.mapping();
  ASSERT_EQ(mapping.rules.size(), 1U);
  EXPECT_EQ(mapping.rules[0].id, 1);
  EXPECT_EQ(mapping.flows[0].five_qi, 9);
  EXPECT_EQ(played.gateway().connections().at(0).bearers[0].qos.qci, 9);
}

TEST(Mapping, QfiPolicies) {
  Case played("qfi-policies");
  played.expect_mapped({15, 17}, 0, 0);
  played.expect_mapped({21, 29}, 1, 1);
  played.expect_mapped({1, 2}, 2, 2);
  // Rule 2: create, one filter for UDP both ways, precedence 10, and the QFI.
  const auto rule_for = [](const char* qfi) {
    return HasSubstr(std::string("02000721320230110a") + qfi);
  };
  EXPECT_THAT(played.s1("ActivateDedicatedEpsBearerContextRequest"),
              ElementsAre(rule_for("11"), rule_for("1d"), rule_for("02")));
}

struct FirstChoice final : Chooser {
  std::size_t choose(std::size_t /*count*/) override { return 0; }
};

TEST(Mapping, ModifyThenDelete) {
  Case played("modify-then-delete");
  // A GFBR of 96 times 1 kbit/s, up and down.
  const auto faster = AllOf(HasSubstr("0203010060"), HasSubstr("0303010060"));
  EXPECT_THAT(played.s1("ModifyEpsBearerContextRequest {7}"), ElementsAre(faster));
  const auto updates =
      played.delivered<gtpv2::Pdu, gtpv2::UpdateBearerRequest>(Medium::gtp, played.arena);
  ASSERT_EQ(updates.size(), 4U);
  for (const gtpv2::UpdateBearerRequest& update : updates) {
    const auto& bearer = update.bearer_contexts[0];
    EXPECT_EQ(bearer.pco || bearer.epco || update.pco, bearer.eps_bearer_id == 7);
  }
  played.expect_mapped({15});
  EXPECT_EQ(played.mapping().rules.size(), 1U);

  Simulation first = test::value_of(Simulation::start(played.experiment.scenario));
  FirstChoice chooser;
  first.run_for(fsm::seconds(1), chooser);
  const auto mapping = first.view().as<ue::Ue>(played.bed().ues[0].node).mapping(5, played.arena);
  const interworking::Flow* voice = find_by_qfi(mapping, 17);
  ASSERT_TRUE(voice != nullptr && voice->gbr);
  EXPECT_EQ(voice->gbr->guaranteed, (interworking::Rates{96'000, 96'000}));
}

TEST(Mapping, PartialEqualsFull) {
  Case played("partial-equals-full");
  const auto item = HasSubstr("05000502110a0002");
  EXPECT_THAT(
      played.s1("ActivateDedicatedEpsBearerContextRequest"),
      ElementsAre(AllOf(item, Not(ContainsRegex(rules))), AllOf(Not(item), ContainsRegex(rules))));
  played.expect_mapped({15, 17});
  EXPECT_EQ(n1n2::to_text(played.mapping(0)), n1n2::to_text(played.mapping(1)));
}

TEST(Mapping, MalformedMapping) {
  Case played("malformed-mapping");
  EXPECT_THAT(played.s1("ActivateDedicatedEpsBearerContextRequest {5,7}"),
              ElementsAre(HasSubstr("001c080200052132023011001f")));
  EXPECT_THAT(played.s1("ActivateDedicatedEpsBearerContextAccept {7}"),
              ElementsAre(has_pco("8000220154")));
  EXPECT_THAT(played.n2("SecurityModeComplete"), ElementsAre(HasSubstr("60022000")));
  played.expect_moved({15}, {5}, "10.45.0.2");

  const Simulation before = test::value_of(Simulation::start(played.experiment.scenario));
  EXPECT_EQ(describe_flows(before.view(), played.bed()),
            "EPS 5:15 on {5,7} at 10.45.0.2, unmapped on {6,8} at 10.46.0.2");
}

TEST(Move, EarlyIdleMismatch) {
  Case played("early-idle-mismatch");
  const auto request = HasSubstr("6002a000");
  const auto accept = HasSubstr("60022000");
  EXPECT_THAT(played.n2("SecurityModeComplete"), ElementsAre(request, request, request));
  EXPECT_THAT(played.n2("RegistrationAccept"), ElementsAre(accept, accept, accept));
  const auto calls = played.creations();
  ASSERT_EQ(calls.size(), 3U);
  EXPECT_TRUE(calls[0].linked_ebi == 5 && calls[0].ebis == 1 << 5 &&
              !calls[0].ue_eps_pdn_connection);
  EXPECT_TRUE(!calls[1].linked_ebi && calls[1].ebis == 1 << 5 && !calls[1].ue_eps_pdn_connection);
  EXPECT_TRUE(calls[2].ue_eps_pdn_connection);
  played.expect_moved({15}, {5}, "10.45.0.2", 0);
  played.expect_moved({15}, {5}, "10.45.0.3", 1);
  played.expect_moved({15}, {5}, "10.45.0.4", 2);
}

TEST(Move, LateIdleDelivery) {
  Case played("late-idle-delivery");
  EXPECT_THAT(played.s1("EpsBearerContextRequest"), Each(Not(ContainsRegex(rules))));
  const auto request = HasSubstr("6002e001");
  const auto accept = HasSubstr("6002a000");
  // Item 8 holds a PDU Session Modification Command for session 5.
  const auto context = ContainsRegex("23..0800..2e0500cb");
  EXPECT_THAT(played.n2("SecurityModeComplete"), ElementsAre(request, request));
  EXPECT_THAT(played.n2("RegistrationAccept"),
              ElementsAre(AllOf(accept, Not(context)), AllOf(accept, context)));
  // Parameter 7 has each flow's EBI in its high nibble.
  EXPECT_THAT(played.n2("PduSessionModificationCommand"),
              ElementsAre(AllOf(HasSubstr("070150"), HasSubstr("070170"))));
  played.expect_moved({15, 17}, {5, 7}, "10.45.0.2", 0);
  played.expect_moved({15, 17}, {5, 7}, "10.45.0.3", 1);
}

TEST(Move, FlowStatusIntersection) {
  Case played("flow-status-intersection");
  const auto early = HasSubstr("2305070002050f");
  const auto late = HasSubstr("230b070002050f070003061012");
  EXPECT_THAT(played.n2("SecurityModeComplete"), ElementsAre(early, early, late, late));
  EXPECT_THAT(played.n2("RegistrationAccept"),
              AllOf(testing::SizeIs(4), Each(ContainsRegex("23..070002050f"))));
  const auto calls = played.creations();
  ASSERT_EQ(calls.size(), 4U);
  for (std::size_t ue = 0; ue < 4; ++ue) {
    // The AMF that intersects leaves out the bearer that the UE has lost.
    EXPECT_EQ(calls[ue].ebis == 1 << 5, ue % 2 == 1);
    const char* addresses[] = {"10.45.0.2", "10.45.0.3", "10.46.0.2", "10.46.0.3"};
    played.expect_moved({15}, {5}, addresses[ue], ue, ue / 2);
  }
}

TEST(Move, HandoverPartialAdmission) {
  Case played("handover-partial-admission");
  EXPECT_THAT(played.s1("HandoverCommand"), ElementsAre(HasSubstr("070002050f")));
  // The flow description of QFI 17, deleted.
  EXPECT_THAT(played.n2("PduSessionModificationCommand"), ElementsAre(HasSubstr("790003114000")));
  played.expect_moved({15}, {5}, "10.45.0.2");
}

TEST(Move, LateHandoverRoutes) {
  Case played("late-handover-routes");
  const auto inside = ContainsRegex(std::string(private_ie) + ".*2e0500cb");
  EXPECT_THAT(played.s1("EpsBearerContextRequest"), Each(Not(ContainsRegex(rules))));
  EXPECT_THAT(played.n2("HandoverRequest {5}"), ElementsAre(inside, Not(inside)));
  EXPECT_THAT(played.wire(Medium::gtp, "ForwardRelocationResponse"),
              ElementsAre(Not(ContainsRegex(private_extension)), ContainsRegex(private_extension)));
  EXPECT_THAT(played.s1("HandoverCommand"),
              ElementsAre(AllOf(HasSubstr("2e0500cb"), Not(inside)), inside));
  for (std::size_t ue = 0; ue < 2; ++ue) {
    played.expect_moved({15, 17}, {5, 7}, ue == 0 ? "10.45.0.2" : "10.45.0.3", ue);
    EXPECT_EQ(find_by_qfi(played.mapping(ue), 15)->ebi, 5);
    EXPECT_EQ(find_by_qfi(played.mapping(ue), 17)->ebi, 7);
  }
}

// tshark 4.0 reads each E-UTRAN transparent container as S1AP's, though one for a gNB is NGAP's
// (TS 29.274 §8.48). It reads those same octets in the Handover Request, with the other captures.
TEST(Move, TsharkReadsAForwardRelocationRequestWithoutItsContainer) {
  std::vector<test::tshark::Message> messages;
  for (const char* name :
       {"handover-partial-admission", "late-handover-routes", "fallback-handover"}) {
    Case played(name);
    for (auto request :
         played.delivered<gtpv2::Pdu, gtpv2::ForwardRelocationRequest>(Medium::gtp, played.arena)) {
      const std::string container = to_hex(request.eutran_transparent_container->contents);
      std::vector<std::string> requests = played.n2("HandoverRequest {");
      for (const std::string& each : played.s1("HandoverRequest {")) requests.push_back(each);
      EXPECT_THAT(requests, testing::Contains(HasSubstr(container)));
      request.eutran_transparent_container.reset();
      std::uint8_t buffer[2048];
      const Result<Bytes> wire = encode(request, buffer);
      ASSERT_TRUE(wire);
      messages.push_back({"gtpv2", {wire->begin(), wire->end()}});
    }
  }
  ASSERT_EQ(messages.size(), 5U);
  EXPECT_THAT(test::tshark::complaints(test::tshark::Capture(messages).path()), IsEmpty());
}

TEST(Move, AFallbackReturnsWithTheSameAddress) {
  for (const char* name : {"fallback-idle", "fallback-handover"}) {
    SCOPED_TRACE(name);
    Case played(name);
    // A mapped EPS bearer context that creates the bearer 5, and then one for 6.
    EXPECT_THAT(played.n2("PduSessionEstablishmentAccept"),
                ElementsAre(ContainsRegex("7500..5000..5")));
    EXPECT_THAT(played.n2("PduSessionModificationCommand"),
                ElementsAre(ContainsRegex("7500..6000..5")));
    played.expect_moved({1, 2}, {5, 6}, "10.45.0.2");

    Simulation there = test::value_of(Simulation::start(played.experiment.scenario));
    FirstChoice chooser;
    there.run_for(fsm::seconds(1), chooser);
    EXPECT_EQ(describe_flows(there.view(), played.bed()), "EPS 5:1 5:2 on {5,6} at 10.45.0.2");
    EXPECT_EQ(describe_bearers(there.view(), played.bed()), "bearers {5,6} active at eNB");
  }
}

// TS 29.274 tables 7.3.1-2 and 7.3.6-2.
TEST(Move, EachConnectionOnN26SaysThatItTakesTheExtendedPco) {
  const auto expect_flags = [](const auto& there_and_back) {
    EXPECT_EQ(there_and_back.size(), 2U);
    for (const auto& message : there_and_back)
      EXPECT_TRUE(message.pdn_connections[0].indication_flags.value_or({}).epcosi);
  };
  Case idle("fallback-idle");
  expect_flags(idle.delivered<gtpv2::Pdu, gtpv2::ContextResponse>(Medium::gtp, idle.arena));
  Case call("fallback-handover");
  expect_flags(
      call.delivered<gtpv2::Pdu, gtpv2::ForwardRelocationRequest>(Medium::gtp, call.arena));
}

TEST(Move, DefaultSettingsSendNothingPrivate) {
  for (const char* name : {"idle-move", "handover-to-5gs", "fallback-idle", "fallback-handover"}) {
    const Case played(name);
    for (const Medium medium : {Medium::s1, Medium::n2, Medium::gtp}) {
      EXPECT_THAT(
          played.wire(medium, ""),
          Each(AllOf(Not(HasSubstr(private_ie)), Not(ContainsRegex(private_extension)),
                     Not(ContainsRegex("ff00..00f110")), Not(ContainsRegex("23..0[78]00")))))
          << name;
    }
  }
}

}  // namespace
}  // namespace n1n2::sim
