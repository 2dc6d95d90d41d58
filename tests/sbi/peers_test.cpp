// What other functions send and expect, written by hand from the specifications, and bad input.
#include <gmock/gmock.h>

#include <n1n2/fsm/services.h>
#include <n1n2/json.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>
#include <n1n2/roles.h>
#include <n1n2/sbi.h>

#include "judge.h"
#include "support/data.h"

namespace n1n2 {
namespace {

using namespace services;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

enum : fsm::PeerId { amf_id = 1, smf_id, udm_id, own_id };

const Supi supi = *Supi::parse("001010000000001");
const Guami guami = {*Plmn::parse("001-01"), 2, 1, 3};
const Octets<3> nas = {0x2e, 0x00, 0xff};
const Octets<2> transfer = {0x00, 0x0a};
const std::string sm_contexts = "/nsmf-pdusession/v1/sm-contexts";
const std::string multipart = R"(Multipart/Related; type="application/json"; Boundary="=-x")";
const std::string create_data =
    R"({"supi":"imsi-001010000000001","pduSessionId":5,"dnn":"internet","sNssai":{"sst":1},)"
    R"("servingNfId":"00000000-0000-4000-8000-000000000001","anType":"3GPP_ACCESS",)"
    R"("servingNetwork":{"mcc":"001","mnc":"01"},"n1SmMsg":{"contentId":"sm"},)"
    R"("smContextStatusUri":"http://amf.example/notify/5"})";

std::string replaced(std::string text, std::string_view from, std::string_view to) {
  EXPECT_THAT(text, HasSubstr(from));
  return text.replace(text.find(from), from.size(), to);
}

std::string with_nas(const std::string& json) {
  return "--=-x\r\nContent-Type: application/json\r\n\r\n" + json +
         "\r\n--=-x\r\nContent-Id: sm\r\nContent-Type: application/vnd.3gpp.5gnas\r\n\r\n" +
         std::string(nas.begin(), nas.end()) + "\r\n--=-x--\r\n";
}

std::vector<sbi::Header> headers_for(const std::string& body) {
  return {{"Content-Type", body.starts_with("--") ? multipart : "application/json"}};
}

sbi::Response response(std::uint16_t status, const std::string& body = "",
                       const std::string& location = "") {
  sbi::Response made = {status, headers_for(body), body};
  made.headers.push_back({"Location", location});
  return made;
}

sbi::Config configuration() {
  return {
      .self = {sbi::NfType::other, "http://self.example", "00000000-0000-4000-8000-000000000000"},
      .peers = {{amf_id, {sbi::NfType::amf, "http://amf.example:80"}},
                {smf_id, {sbi::NfType::smf, "https://smf.example/prefix/"}},
                {udm_id, {sbi::NfType::udm, "http://udm.example"}},
                {own_id,
                 {sbi::NfType::other, "http://ours.example",
                  "00000000-0000-4000-8000-00000000000a"},
                 true}},
      .max_remembered = 2};
}

class Peers : public testing::Test {
 protected:
  template <class Call>
  std::span<sbi::Exchange> call(fsm::PeerId peer, const Call& record) {
    out = endpoint->call({peer, 7, record});
    return out->exchanges();
  }

  /// The reply that these responses make, which must be a `Reply`.
  template <class Reply>
  Reply finish(const std::vector<sbi::Response>& responses) {
    EXPECT_EQ(out->exchanges().size(), responses.size()) << out->fault();
    for (std::size_t i = 0; i < std::min(responses.size(), out->exchanges().size()); ++i)
      out->exchanges()[i].response = responses[i];
    const fsm::Response reply = endpoint->finish(*out).response;
    EXPECT_NE(reply.as<Reply>(), nullptr) << reply.name() << ' ' << out->fault();
    return reply.as<Reply>() != nullptr ? *clone(*reply.as<Reply>(), arena) : Reply{};
  }

  sbi::Incoming post(fsm::PeerId peer, const std::string& path, const std::string& body) {
    return endpoint->receive(
        peer, 9, {.method = "POST", .path = path, .headers = headers_for(body), .body = body});
  }

  template <class Reply>
  sbi::Response answer(const sbi::Incoming& in, const Reply& reply) {
    return endpoint->answer(in, reply);
  }

  SmContextRef create(std::uint8_t id, const std::string& name) {
    call(smf_id, CreateSmContext{.supi = supi, .pdu_session_id = id, .guami = guami});
    return finish<SmContextCreated>(
               {response(201, "{}", "http://other.example/sm-contexts/" + name)})
        .sm_context_ref;
  }

  std::unique_ptr<sbi::Endpoint> endpoint = *sbi::Endpoint::create(configuration());
  std::optional<sbi::Outgoing> out;
  HeapArena arena;
};

TEST_F(Peers, IdentitiesHaveTheirStandardSpelling) {
  Suci suci = {*Plmn::parse("234-15"), "678"};
  ASSERT_TRUE(suci.scheme_output.assign(test::octets("90 99 99 99 f9")));
  const Text network = "5G:mnc015.mcc234.3gppnetwork.org";
  EXPECT_EQ(
      call(udm_id, Authenticate{.suci = suci, .serving_network_name = network})[0].request.body,
      R"({"supiOrSuci":"suci-0-234-15-678-0-0-099999999",)"
      R"("servingNetworkName":"5G:mnc015.mcc234.3gppnetwork.org"})");
  EXPECT_EQ(call(amf_id, UpdateRegistrationStatus{.guti = {guami, 0xc0ffee}})[0].request.path,
            "/namf-comm/v1/ue-contexts/5g-guti-0010102004300c0ffee/transfer-update");
  EXPECT_EQ(call(udm_id, DeregisterAmf{supi, 1, guami})[0].request.body,
            R"({"guami":{"plmnId":{"mcc":"001","mnc":"01"},"amfId":"020043"},"purgeFlag":true})");
}

TEST_F(Peers, AChallengeIsConfirmedUnderTheAusfsNameForIt) {
  const std::string zeros(32, '0');
  call(udm_id, Authenticate{.supi = supi});
  const auto challenge = finish<AuthenticationChallenge>({response(
      201, R"({"authType":"5G_AKA","5gAuthData":{"rand":"AB)" + zeros.substr(2) + R"(","autn":")" +
               zeros + R"(","hxresStar":")" + zeros + R"("},"_links":{"5g-aka":[{"href":)" +
               R"("http://x/nausf-auth/v1/ue-authentications/suci-0-1/5g-aka-confirmation"}]}})")});
  EXPECT_EQ(challenge.rand[0], 0xab);
  const sbi::Request request =
      call(udm_id, ConfirmAuthentication{challenge.auth_ctx_id})[0].request;
  EXPECT_EQ(request.authority, "udm.example");
  EXPECT_EQ(request.path, "/nausf-auth/v1/ue-authentications/suci-0-1/5g-aka-confirmation");
  EXPECT_EQ(finish<Problem>({response(200, R"({"authResult":"AUTHENTICATION_FAILURE"})")}).cause,
            ProblemCause::authentication_rejected);
  EXPECT_EQ(endpoint->remembered(), 0U);
}

TEST_F(Peers, SubscriptionDataIsGatheredFromWhatAUdmHas) {
  const sbi::Response am_data =
      response(200, R"({"gpsis":["msisdn-1"],"nssai":{"defaultSingleNssais":[{"sst":1,)"
                    R"("sd":"00000A"}]},"subscribedUeAmbr":{"uplink":"1.5 Mbps",)"
                    R"("downlink":"1048576 Kbps"}})");
  call(udm_id, GetAccessAndMobilityData{supi});
  const auto data = finish<AccessAndMobilityData>(
      {am_data, response(200, R"({"subscribedSnssaiInfos":{"1":{"dnnInfos":[{"dnn":"*"},)"
                              R"({"dnn":"ims"},{"dnn":"web","defaultDnnIndicator":true}]}}})")});
  EXPECT_EQ(data.subscribed_ue_ambr, (Ambr{1'500'000, 1'048'576'000}));
  EXPECT_THAT(data.default_single_nssais, ElementsAre(Snssai{1, 10}));
  EXPECT_EQ(data.default_dnn, *Dnn::parse("web"));
  EXPECT_FALSE(finish<AccessAndMobilityData>({am_data, response(404)}).default_dnn);
  EXPECT_EQ(finish<Problem>({am_data, response(503)}).status, 503);
  // As Open5GS says that there is no such subscriber, and as any server says of a wrong path.
  const sbi::Response unknown = {404,
                                 {{"content-type", "application/problem+json"}},
                                 R"({"title":"Cannot find SUPI in DB","status":404})"};
  EXPECT_EQ(finish<Problem>({unknown, unknown}).cause, ProblemCause::user_not_found);
  for (const sbi::Response& astray : {response(404), response(404, R"({"status":404})")})
    EXPECT_EQ(finish<Problem>({astray, astray}).cause, ProblemCause::unspecified);

  const std::string ims = R"([{"singleNssai":{"sst":1},"dnnConfigurations":{"IMS":)"
                          R"({"sessionAmbr":{"uplink":"1 Gbps","downlink":"2 Gbps"}}}}])";
  call(udm_id, GetSessionManagementData{supi, {1}, *Dnn::parse("ims")});
  EXPECT_EQ(finish<SessionManagementData>({response(200, ims)}).session_ambr.uplink,
            1'000'000'000U);
  call(udm_id, GetSessionManagementData{supi, {1}, *Dnn::parse("web")});
  EXPECT_EQ(finish<Problem>({response(200, ims)}).cause, ProblemCause::dnn_denied);
}

TEST_F(Peers, ARegistrationStandsWithoutItsSubscription) {
  call(udm_id, RegisterAmf{supi, 1, guami});
  finish<NoContent>({response(201, "{}"), response(501)});
  EXPECT_THAT(out->fault(), HasSubstr("will not report changes"));
}

TEST_F(Peers, ACallForSeveralSessionsIsSplitAndJoined) {
  const SmContextUpdate updates[] = {
      {.sm_context_ref = 11, .pdu_session_id = 1, .up_cnx_state = UpCnxState::deactivated},
      {.sm_context_ref = 12,
       .pdu_session_id = 2,
       .n2_sm_info = N2SmInfo{N2SmInfoType::pdu_res_setup_rsp, transfer}},
      {.sm_context_ref = 13, .pdu_session_id = 3, .sequence = 4},
      {.sm_context_ref = 14, .pdu_session_id = 4}};
  const UpdateSmContexts request = {supi, updates};
  EXPECT_EQ(call(own_id, request).size(), 1U);
  const std::span<sbi::Exchange> exchanges = call(smf_id, request);
  ASSERT_EQ(exchanges.size(), 4U);
  EXPECT_EQ(exchanges[0].request.body, R"({"upCnxState":"DEACTIVATED"})");
  EXPECT_EQ(exchanges[2].request.path, "/prefix" + sm_contexts + "/13/modify");
  EXPECT_EQ(exchanges[2].request.body, "{}");
  const auto results =
      finish<SmContextsUpdated>({response(204), response(204),
                                 response(404, R"({"error":{"title":"?"}})"), response(504)})
          .results;
  ASSERT_EQ(results.size(), 4U);
  EXPECT_EQ(results[0].up_cnx_state, UpCnxState::deactivated);
  EXPECT_EQ(results[1].up_cnx_state, UpCnxState::activated);
  EXPECT_EQ(results[2].problem, ProblemCause::context_not_found);
  EXPECT_EQ(results[3].problem, ProblemCause::unspecified);
  EXPECT_EQ(results[3].pdu_session_id, 4);
  EXPECT_EQ(finish<Problem>(std::vector(4, response(504))).status, 504);
}

TEST_F(Peers, FailuresBecomeProblems) {
  call(smf_id, CreateSmContext{.supi = supi, .guami = guami});
  const auto refusal = finish<Problem>({response(
      403, with_nas(R"({"error":{"cause":"DNN_NOT_SUPPORTED"},"n1SmMsg":{"contentId":"sm"}})"))});
  EXPECT_EQ(refusal.status, 403);
  EXPECT_EQ(refusal.cause, ProblemCause::dnn_denied);
  EXPECT_EQ(refusal.n1_sm_message, Bytes(nas));
  // No Location, JSON that is cut short, a redirection, and no status.
  for (const sbi::Response& unusable :
       {response(201, "{}"), response(201, "{", "/sm-contexts/1"), response(307), response(0)})
    EXPECT_EQ(finish<Problem>({unusable}).status, 502);
  EXPECT_EQ(out->fault(), "CreateSmContext: no URI names a resource in /sm-contexts/");
  EXPECT_EQ(finish<Problem>({{503, {{"content-type", "text/html"}}, "<p>"}}).status, 503);
  EXPECT_TRUE(call(99, ReleaseSmContext{1}).empty());
  EXPECT_EQ(finish<Problem>({}).status, 503);
}

TEST_F(Peers, AResourcesNameIsKeptUntilItEndsOrIsTheOldest) {
  EXPECT_EQ(create(1, "17"), 17U);
  EXPECT_EQ(endpoint->remembered(), 0U);
  const SmContextRef first = create(1, "urn:uuid:1");
  const SmContextRef second = create(2, "a%2F..%2Fb%3F%0d");
  const sbi::Request request = call(smf_id, ReleaseSmContext{second})[0].request;
  EXPECT_EQ(request.scheme + request.authority + request.path,
            "httpssmf.example/prefix" + sm_contexts + "/a%2F..%2Fb%3F%0D/release");
  EXPECT_THAT(call(smf_id, ReleaseSmContext{first})[0].request.path, HasSubstr("/urn:uuid:1/"));
  const SmContextRef third = create(3, "0");
  EXPECT_TRUE(call(smf_id, ReleaseSmContext{second}).empty());
  EXPECT_EQ(finish<Problem>({}).cause, ProblemCause::context_not_found);
  call(smf_id, ReleaseSmContext{third});
  finish<NoContent>({response(204)});
  const std::string status = "/n1n2-callback/v1/imsi-001010000000001/sessions/1/status";
  EXPECT_EQ(
      post(smf_id, status, R"({"statusInfo":{"resourceStatus":"UPDATED"}})").response().status,
      204);
  EXPECT_EQ(endpoint->remembered(), 1U);
  EXPECT_NE(post(smf_id, status, R"({"statusInfo":{"resourceStatus":"RELEASED"}})").call(),
            nullptr);
  EXPECT_EQ(endpoint->remembered(), 0U);
}

// TS 29.502 §5.2.2.2.1.
TEST_F(Peers, AnAmfIsToldAtItsUriOfAContextThatStillHasThatUri) {
  for (const SmContextRef reference : {5, 6})
    answer(post(amf_id, sm_contexts, with_nas(create_data)), SmContextCreated{reference});
  EXPECT_TRUE(call(amf_id, SmContextReleased{supi, 5, 5}).empty());
  const sbi::Request request = call(amf_id, SmContextReleased{supi, 5, 6})[0].request;
  EXPECT_EQ(request.authority + request.path, "amf.example:80/notify/5");
  finish<NoContent>({response(204)});
  EXPECT_EQ(endpoint->remembered(), 0U);
}

TEST_F(Peers, ACallbackMustLeadToThePeerThatGivesIt) {
  for (const char* uri :
       {"http://stranger.example/", "http://amf.example:81/", "https://amf.example/",
        "http://amf.example@stranger.example/", "http://amf.example.stranger.example/",
        "https://smf.example/other/", "https://smf.example/prefix/a", "http://amf.example/a/../b",
        "http://amf.example/a/%2e%2E/b", "http://amf.example/a%2f..;x/b",
        R"(http://amf.example/a\r\nb: c)", "/notify"}) {
    const sbi::Incoming in = post(
        amf_id, sm_contexts, with_nas(replaced(create_data, "http://amf.example/notify/5", uri)));
    EXPECT_EQ(in.response().status, 400) << uri;
    EXPECT_EQ(in.fault(), "CreateSmContext: /smContextStatusUri: is not a URI of the caller");
  }
}

TEST_F(Peers, AFunctionMakesOnlyTheRequestsOfItsType) {
  const auto callers_of = [&](const auto& record) {
    const sbi::Request request = call(own_id, record)[0].request;
    std::vector<fsm::PeerId> callers;
    for (const fsm::PeerId peer : {amf_id, smf_id, udm_id}) {
      if (endpoint->receive(peer, 1, request).response().status != 403) callers.push_back(peer);
    }
    return callers;
  };
  EXPECT_THAT(callers_of(Authenticate{.supi = supi}), ElementsAre(amf_id));
  EXPECT_THAT(callers_of(RegisterAmf{supi, 1, guami}), ElementsAre(amf_id));
  EXPECT_THAT(callers_of(SubscriptionChanged{supi}), ElementsAre(udm_id));
  EXPECT_THAT(callers_of(ReleaseSmContext{1}), ElementsAre(amf_id));
  EXPECT_THAT(callers_of(RetrieveSmContext{1}), ElementsAre(amf_id));
  EXPECT_THAT(callers_of(SmContextReleased{supi, 5, 6}), ElementsAre(smf_id));
  EXPECT_THAT(callers_of(AssignEbis{supi, 5}), ElementsAre(smf_id));
  EXPECT_THAT(callers_of(UpdateRegistrationStatus{.guti = {guami, 1}}), ElementsAre(amf_id));
}

TEST_F(Peers, ACallThatHasAStandardFormIsNotTakenWhole) {
  sbi::Config config = configuration();
  config.registry = &catalog::machine_registry();
  endpoint = *sbi::Endpoint::create(config);
  const ReleaseSmContext release = {1};
  const std::string body = json::write(fsm::Request(release), {.registry = config.registry});
  EXPECT_THAT(post(own_id, "/n1n2-calls/v1/calls", body).fault(), HasSubstr("its standard form"));
}

TEST_F(Peers, ANewAmfIsToldOfAContextEvenIfItsFirstUpdateWasRefused) {
  const auto is_told_after = [&](ProblemCause cause) {
    const SmContextUpdated result[] = {{.problem = cause}};
    answer(post(amf_id, sm_contexts + "/5/modify",
                R"({"upCnxState":"ACTIVATING","smContextStatusUri":"http://amf.example/new",)"
                R"("guami":{"plmnId":{"mcc":"001","mnc":"01"},"amfId":"020043"}})"),
           SmContextsUpdated{.results = result});
    return !call(amf_id, SmContextReleased{supi, 5, 5}).empty();
  };
  EXPECT_FALSE(is_told_after(ProblemCause::not_serving_amf));
  EXPECT_TRUE(is_told_after(ProblemCause::insufficient_up_resources));
}

TEST_F(Peers, AnUpdateWithATransferThatWeLackIsRefused) {
  const auto update = [&](const std::string& type) {
    return post(amf_id, sm_contexts + "/1/modify",
                with_nas(R"({"n2SmInfo":{"contentId":"sm"})" + type + '}'));
  };
  EXPECT_EQ(update(R"(,"n2SmInfoType":"PDU_RES_MOD_IND")").response().status, 501);
  EXPECT_EQ(update("").response().status, 400);
  EXPECT_NE(update(R"(,"n2SmInfoType":"SECONDARY_RAT_USAGE")").call(), nullptr);
}

// TS 29.502 §5.2.2.3.4.2; TS 29.571's GNbId and NgeNbId.
TEST_F(Peers, AHandoversPreparationNamesItsTarget) {
  const std::pair<std::uint8_t, std::string> nodes[] = {
      {22, R"("gNbId":{"bitLength":22,"gNBValue":"034789"})"},
      {32, R"("gNbId":{"bitLength":32,"gNBValue":"00034789"})"},
      {18, R"("ngeNbId":"SMacroNGeNB-34789")"},
      {20, R"("ngeNbId":"MacroNGeNB-34789")"},
      {21, R"("ngeNbId":"LMacroNGeNB-034789")"}};
  for (const auto& [bits, node] : nodes) {
    const NgRanTargetId target = {guami.plmn, 0x34789, bits, {guami.plmn, 7}};
    const SmContextUpdate update[] = {
        {.sm_context_ref = 1, .ho_state = HoState::preparing, .target_id = target}};
    const std::string body =
        R"({"hoState":"PREPARING","targetId":{"ranNodeId":{"plmnId":{"mcc":"001","mnc":"01"},)" +
        node + R"(},"tai":{"plmnId":{"mcc":"001","mnc":"01"},"tac":"000007"}}})";
    EXPECT_EQ(call(smf_id, UpdateSmContexts{supi, update})[0].request.body, body);
    const sbi::Incoming in = post(amf_id, sm_contexts + "/1/modify", body);
    ASSERT_NE(in.call(), nullptr);
    const auto& read = in.call()->request.as<UpdateSmContexts>()->updates[0].target_id;
    ASSERT_TRUE(read);
    EXPECT_TRUE(reflect::equal(reflect::ref(*read), reflect::ref(target)));
  }
}

// TS 29.502 §5.2.2.3.4.4.
TEST_F(Peers, ACancelledHandoverHasItsCause) {
  const SmContextUpdate update[] = {{.sm_context_ref = 1, .ho_state = HoState::cancelled}};
  EXPECT_EQ(call(smf_id, UpdateSmContexts{supi, update})[0].request.body,
            R"({"hoState":"CANCELLED","cause":"HO_CANCEL"})");
}

// TS 29.518 §6.1.6.2.37.
TEST_F(Peers, ATransferredSessionNamesItsSmfIfTheIdIsKnown) {
  const TransferUeContext fetch = {.guti = {guami, 1}};
  const sbi::Incoming in = endpoint->receive(amf_id, 1, call(amf_id, fetch)[0].request);
  const auto body_for = [&](fsm::PeerId smf) {
    PduSessionContext session[] = {{5, smf, 1}};
    session[0].dnn = *Dnn::parse("internet");
    return answer(in, UeContextTransferred{.supi = supi, .sessions = session}).body;
  };
  EXPECT_THAT(body_for(own_id), HasSubstr(R"("hsmfId":"00000000-0000-4000-8000-00000000000a")"));
  EXPECT_THAT(body_for(smf_id), AllOf(HasSubstr("smContextRef"), Not(HasSubstr("hsmfId"))));
}

TEST_F(Peers, AKeyThatTheUeHasYetToDeriveIsNotTaken) {
  const auto is_taken = [&](const std::string& derived) {
    call(amf_id, TransferUeContext{.guti = {guami, 1}});
    const std::string body =
        R"({"ueContext":{"mmContextList":[{"accessType":"3GPP_ACCESS","nasSecurityMode":)"
        R"({"integrityAlgorithm":"NIA2","cipheringAlgorithm":"NEA2"},"nasDownlinkCount":1,)"
        R"("nasUplinkCount":1}],"seafData":{"ngKsi":{"tsc":"NATIVE","ksi":1},"keyAmf":)"
        R"({"keyType":"KAMF","keyVal":")" +
        std::string(64, '1') + R"("},"keyAmfHDerivationInd":)" + derived + "}}}";
    return finish<UeContextTransferred>({response(200, body)}).security.full;
  };
  EXPECT_TRUE(is_taken("false"));
  EXPECT_FALSE(is_taken("true"));
}

TEST_F(Peers, AnEbiGoesToTheFlowWithItsArp) {
  const std::uint8_t levels[] = {8, 2, 8};
  call(amf_id, AssignEbis{supi, 5, 0, levels});
  const auto ebis_of = [&](std::initializer_list<int> assigned) {
    std::string list;
    int ebi = 5;
    for (const int level : assigned) {
      list += std::string(list.empty() ? "" : ",") + R"({"epsBearerId":)" + std::to_string(ebi++) +
              R"(,"arp":{"priorityLevel":)" + std::to_string(level) + "}}";
    }
    return finish<EbisAssigned>(
               {response(200, R"({"pduSessionId":5,"assignedEbiList":[)" + list + "]}")})
        .ebis;
  };
  EXPECT_THAT(ebis_of({2, 8, 8}), ElementsAre(6, 5, 7));
  EXPECT_THAT(ebis_of({8, 8}), ElementsAre(5));
  EXPECT_THAT(ebis_of({2}), ElementsAre());
}

TEST_F(Peers, UnknownAttributesAndTheirPartsSurvive) {
  std::string body = replaced(create_data, R"("sst":1)", R"("sst":1,"deep":[1.5,null,"é\n"])");
  body = replaced(body, R"("3GPP_ACCESS")", R"("NON_3GPP_ACCESS","more":{"contentId":"x"})");
  body = replaced(with_nas(body), "--=-x--", "--=-x\r\nContent-Id: x\r\n\r\nbytes\r\n--=-x--");
  const sbi::Incoming in = post(amf_id, sm_contexts, body);
  ASSERT_NE(in.call(), nullptr) << in.fault();
  CreateSmContext edited = *in.call()->request.as<CreateSmContext>();
  edited.s_nssai.sst = 2;
  EXPECT_THAT(
      call(smf_id, edited)[0].request.body,
      AllOf(HasSubstr(R"({"sst":2,"deep":[1.5,null,"é\u000a"]})"),
            HasSubstr(R"("anType":"NON_3GPP_ACCESS")"), HasSubstr(R"("more":{"contentId":"x"})"),
            HasSubstr("x\r\n\r\nbytes\r\n"), Not(HasSubstr("amf.example"))));
  const auto problem = finish<Problem>({response(500, R"({"error":{"cause":"NEW","title":"t"}})")});
  EXPECT_EQ(answer(in, problem).body, R"({"error":{"status":500,"cause":"NEW","title":"t"}})");
}

TEST_F(Peers, WhatIsUnknownInAMemberGoesWithThatMember) {
  const sbi::Incoming in = post(amf_id, sm_contexts + "/1/modify",
                                with_nas(R"({"n1SmMsg":{"contentId":"sm","inner":1},"outer":2})"));
  UpdateSmContexts edited = *in.call()->request.as<UpdateSmContexts>();
  edited.updates.edit(arena)[0].n1_sm_message.reset();
  EXPECT_EQ(call(smf_id, edited)[0].request.body, R"({"outer":2})");
}

TEST_F(Peers, AnUnknownKeyIsNotPrinted) {
  call(udm_id, ContinueEap{1, nas});
  const auto confirmed = finish<AuthenticationConfirmed>(
      {response(200, R"({"authResult":"AUTHENTICATION_SUCCESS","msk":"c0ffee","kSeaf":")" +
                         std::string(64, '1') + R"("})")});
  ASSERT_NE(confirmed.extras, nullptr);
  EXPECT_THAT(to_text(confirmed) + to_summary(confirmed) + json::write(confirmed),
              AllOf(Not(HasSubstr("c0ffee")), Not(HasSubstr("633066666565"))));
}

TEST_F(Peers, OnlyOurOwnAreHeardOnTheAddedMembers) {
  const std::string body = R"({"vendorSpecific-032473":{"only_if_serving":true}})";
  for (const fsm::PeerId peer : {amf_id, own_id}) {
    const sbi::Incoming in = post(peer, sm_contexts + "/1/release", body);
    EXPECT_EQ(in.call()->request.as<ReleaseSmContext>()->only_if_serving, peer == own_id);
  }
  EXPECT_EQ(post(amf_id, "/n1n2-calls/v1/calls", "{}").response().status, 501);
}

TEST_F(Peers, AUesTextStaysText) {
  EXPECT_EQ(
      call(udm_id, GetSessionManagementData{supi, {1}, *Dnn::parse("a&b=c#/")})[0].request.path,
      "/nudm-sdm/v2/imsi-001010000000001/sm-data?single-nssai=%7B%22sst%22:1%7D"
      "&dnn=a%26b%3Dc%23%2F");
  const Dnn dotted = *Dnn::from_labels(test::octets("03 61 2e 62"));
  EXPECT_TRUE(call(udm_id, GetSessionManagementData{supi, {1}, dotted}).empty());

  const std::string text = "\r\n--n1n2-boundary--\r\n";
  const std::vector<std::uint8_t> message(text.begin(), text.end());
  const sbi::Request request =
      call(own_id, CreateSmContext{.supi = supi, .guami = guami, .n1_sm_message = message})[0]
          .request;
  const sbi::Incoming in = endpoint->receive(own_id, 1, request);
  ASSERT_NE(in.call(), nullptr) << in.fault();
  EXPECT_EQ(in.call()->request.as<CreateSmContext>()->n1_sm_message, Bytes(message));
}

TEST_F(Peers, MultipartIsReadInEachFormThatTheRfcAllows) {
  const std::string plain = with_nas(create_data);
  for (const std::string& body :
       {"-- a preamble\r\n" + plain + "an epilogue", replaced(plain, "--=-x--\r\n", "--=-x--"),
        replaced(plain, "Content-Id: sm", "CONTENT-ID:\r\n\t<sm> "),
        replaced(plain, "--=-x\r\nContent-Id", "--=-x \t\r\nContent-Id"),
        replaced(plain, "json\r\n\r\n", "json; charset=utf-8\r\n\r\n\xef\xbb\xbf")}) {
    const sbi::Incoming in = post(amf_id, sm_contexts, body);
    ASSERT_NE(in.call(), nullptr) << in.fault();
    EXPECT_EQ(in.call()->request.as<CreateSmContext>()->n1_sm_message, Bytes(nas));
  }
}

TEST_F(Peers, ABadRequestIsRefusedWithItsReason) {
  const std::string good = with_nas(create_data);
  std::string crowded = good;
  for (std::size_t i = 2; i <= sbi::max_parts; ++i)
    crowded = replaced(crowded, "--=-x--", "--=-x\r\n\r\n\r\n--=-x--");
  const std::tuple<std::string, int, std::string_view> cases[] = {
      {replaced(good, R"("supi":"imsi-001010000000001",)", ""), 400, "/supi: is missing"},
      {replaced(good, "imsi-", "nai-"), 400, "/supi: is not an IMSI"},
      {replaced(good, R"("sst":1)", R"("sst":256)"), 400, "/sNssai/sst: is not a whole number"},
      {replaced(good, R"({"sst":1})", "[]"), 400, "/sNssai: is not an object"},
      {replaced(good, R"("sst":1)", R"("sst":1,"sst":2)"), 400, "a name twice"},
      {replaced(good, "Id: sm", "Id: other"), 400, "is not the Content-Id of a part"},
      {replaced(good, "--=-x--", ""), 400, "closing boundary"},
      {"--=-x\nContent-Type: application/json\n\n{}\n--=-x--", 400, "CRLF"},
      {replaced(good, "application/json", "text/plain"), 400, "the first part is not JSON"},
      {R"({"key":"c0ffee)", 400, "invalid JSON at line 1"},
      {std::string(json::max_depth + 1, '['), 400, "more than 128 levels"},
      {crowded, 413, "too many parts"},
      {std::string(sbi::max_body_bytes + 1, ' '), 413, "too long"},
  };
  for (const auto& [body, status, reason] : cases) {
    const sbi::Incoming in = post(amf_id, sm_contexts, body);
    EXPECT_EQ(in.call(), nullptr) << reason;
    EXPECT_EQ(in.response().status, status) << reason;
    EXPECT_THAT(in.fault(), AllOf(HasSubstr(reason), Not(HasSubstr("c0ffee"))));
    EXPECT_THAT(in.response().body, HasSubstr(reason));
  }
  std::string ebis = R"({"pduSessionId":1,"releasedEbiList":[5)";
  for (std::size_t i = 0; i < sbi::max_elements; ++i) ebis += ",5";
  EXPECT_THAT(post(smf_id, "/namf-comm/v1/ue-contexts/imsi-001010000000001/assign-ebi", ebis + "]}")
                  .fault(),
              HasSubstr("too many elements"));
  EXPECT_EQ(post(0, sm_contexts, good).response().status, 403);
  EXPECT_EQ(post(amf_id, "/nsmf-pdusession/v2/sm-contexts", good).response().status, 404);
  EXPECT_EQ(post(amf_id, std::string(sbi::max_uri_bytes + 1, '/'), good).response().status, 414);
  EXPECT_EQ(endpoint->receive(amf_id, 1, {.method = "GET", .path = sm_contexts}).response().status,
            405);
  EXPECT_EQ(endpoint->receive(amf_id, 1, {.method = "POST", .path = sm_contexts, .body = good})
                .response()
                .status,
            415);
}

TEST_F(Peers, AreKnownByTheirUserAgent) {
  const auto identify = [&](const std::string& agent) {
    return endpoint->identify({.headers = {{"User-Agent", agent}}});
  };
  EXPECT_EQ(identify("AMF"), amf_id);
  EXPECT_EQ(identify("UDM-udm.example"), udm_id);
  EXPECT_EQ(identify("SMF-00000000-0000-4000-8000-00000000000A"), own_id);
  EXPECT_EQ(identify(""), 0U);

  const std::string stranger = "AMF-00000000-0000-4000-8000-00000000000b";
  EXPECT_EQ(identify(stranger), amf_id);
  sbi::Config config = configuration();
  config.peers[0].function.instance_id = "00000000-0000-4000-8000-00000000000c";
  config.peers[3].function.type = sbi::NfType::smf;
  endpoint = *sbi::Endpoint::create(config);
  EXPECT_EQ(identify("SMF"), 0U);
  EXPECT_EQ(identify("AMF"), amf_id);
  EXPECT_EQ(identify(stranger), 0U);
  config.peers[0].is_id_assumed = true;
  endpoint = *sbi::Endpoint::create(config);
  EXPECT_EQ(identify(stranger), amf_id);
}

TEST(Configuration, NamesItsFirstWrongSetting) {
  const auto error_after = [](const auto& change) {
    sbi::Config config = configuration();
    change(config);
    const auto made = sbi::Endpoint::create(config);
    return made ? "" : made.error().path;
  };
  EXPECT_EQ(error_after([](sbi::Config& c) { c.self.instance_id = "a\r\nb"; }), "self.instance_id");
  EXPECT_EQ(error_after([](sbi::Config& c) { c.peers[1].function.api_root = "smf.example:80"; }),
            "peers[1].function.api_root");
  EXPECT_EQ(error_after([](sbi::Config& c) { c.peers[2].id = 4; }), "peers[2].id");
  EXPECT_EQ(error_after([](sbi::Config& c) { c.max_remembered = 0; }), "max_remembered");
}

TEST_F(Peers, TheJudgeFindsPlantedMistakes) {
  N1N2_NEEDS(standards_dir);
  sbi::Exchange right = call(
      own_id,
      CreateSmContext{.supi = supi, .pdu_session_id = 5, .guami = guami, .n1_sm_message = nas})[0];
  right.response = answer(endpoint->receive(own_id, 1, right.request), SmContextCreated{1});
  const std::tuple<std::string_view, std::string_view, std::string_view> mistakes[] = {
      {R"("anType":"3GPP_ACCESS",)", "", "'anType' is a required property"},
      {"ratType", "ratTyp", "'ratTyp' does not match"},
      {"INITIAL_REQUEST", "INITIAL", "'INITIAL' is not one of"},
      {"020043", "20043", "'20043' does not match"},
      {"\":5", "\":\"5\"", "is not of type 'integer'"},
      {"-4000-", "-", "is not a 'uuid'"},
      {"Content-Id: n1n2", "Content-Id: other", "the references and the parts differ"},
      {"3gpp.5gnas", "3gpp.nas", "a part of type"},
      {"--n1n2-boundary--", "", "a malformed body"},
  };
  std::vector<sbi::Exchange> exchanges = {right};
  std::vector<testing::Matcher<std::string>> expected = {"valid"};
  const auto plant = [&](std::string_view verdict) -> sbi::Exchange& {
    expected.emplace_back(HasSubstr(verdict));
    return exchanges.emplace_back(right);
  };
  for (const auto& [from, to, verdict] : mistakes)
    plant(verdict).request.body = replaced(right.request.body, from, to);
  plant("no such operation").request.method = "PUT";
  plant("unknown parameters").request.path += "?a=b";
  plant("no status 200").response.status = 200;
  plant("'extra' does not match").response.body = R"({"extra":1})";
  plant("no Location").response.headers = {{"content-type", "application/json"}};
  EXPECT_THAT(test::openapi_verdicts(exchanges), testing::ElementsAreArray(expected));
}

}  // namespace
}  // namespace n1n2
