#include <algorithm>

#include <gtest/gtest.h>

#include <n1n2/reflect/text.h>
#include <n1n2/security/eap_aka.h>
#include <n1n2/udm.h>

#include "support/data.h"
#include "support/rows.h"

namespace n1n2::udm {
namespace {

namespace eap = security::eap;
using services::ProblemCause;

template <std::size_t Size>
Octets<Size> fixed(std::string_view hex) {
  Octets<Size> octets{};
  EXPECT_TRUE(from_hex(hex, octets));
  return octets;
}

/// The RAND of TS 35.208's first test set, and then others.
struct RecordedRandom : fsm::Random {
  void fill(const fsm::Draw& draw, MutableBytes out) override {
    std::ranges::copy(fixed<16>("23553cbe9637a89d218ae64dae47bf35"), out.begin());
    out[0] ^= static_cast<std::uint8_t>(draw.count - 1);
  }
};

class HomeNetwork : public testing::Test {
 protected:
  static constexpr fsm::PeerId amf = 7;

  void SetUp() override {
    subscriber.supi = *Supi::parse("001010000000001");
    subscriber.credentials = {fixed<16>("465b5ce8b199b49faa5f0a2ee238a6bc"),
                              fixed<16>("cd63cb71954a9f4e48a5994e37a02baf")};
    key.private_key.fill(0x42);
    config.home_network_keys = decltype(config.home_network_keys)::of({key});
    config.serving_networks = decltype(config.serving_networks)::of({plmn});
    give(Provision{subscriber});
  }

  /// Every input goes to a new machine, which has only what the last one saved.
  template <class Input>
  void give(const Input& input) {
    auto next = std::make_unique<Udm>(config, fsm::Host{*crypto, random});
    test::watch_rows(*next);
    if (udm) udm->save([&](reflect::Ref record) { EXPECT_OK(next->load(record)); });
    udm = std::move(next);
    outbox.clear();
    udm->handle(now, input, outbox);
  }

  template <class Answer, class Request>
  Answer call(const Request& request, fsm::PeerId peer = amf) {
    give(fsm::CallReceived{.peer = peer, .token = 5, .request = request});
    const auto* reply = outbox.find<fsm::SendReply>();
    if (reply == nullptr || reply->response.as<Answer>() == nullptr) {
      throw std::runtime_error("the answer is missing or of another type");
    }
    EXPECT_EQ(reply->peer, peer);
    EXPECT_EQ(reply->token, 5U);
    return *reply->response.as<Answer>();
  }
  template <class Request>
  ProblemCause refusal(const Request& request, fsm::PeerId peer = amf) {
    return call<services::Problem>(request, peer).cause;
  }

  services::Authenticate by_supi() const {
    return {.supi = subscriber.supi, .serving_network_name = name.text()};
  }
  services::AuthenticationChallenge challenge(const services::Authenticate& request) {
    return call<services::AuthenticationChallenge>(request);
  }
  security::ChallengeAnswer answer(const services::AuthenticationChallenge& asked) {
    return answer_challenge(*crypto, subscriber.credentials, usim, asked.rand, asked.autn, name);
  }
  services::ConfirmAuthentication response_to(const services::AuthenticationChallenge& asked) {
    return {.auth_ctx_id = asked.auth_ctx_id, .res_star = answer(asked).res_star};
  }

  std::unique_ptr<security::Provider> crypto = *security::make_provider();
  RecordedRandom random;
  Plmn plmn = *Plmn::parse("001-01");
  security::ServingNetworkName name{plmn};
  security::HomeNetworkKey key = {.id = 1, .scheme = security::ProtectionScheme::profile_a};
  security::SqnState usim;
  Config config;
  Subscriber subscriber;
  std::unique_ptr<Udm> udm;
  fsm::Outbox outbox;
  fsm::Time now;
};

// TS 35.208 §4.3.1 gives SQN, AK, the management field and MAC-A.
TEST_F(HomeNetwork, RepeatsARecordedChallenge) {
  subscriber.sqn = 0xff9bb4d0b607;
  subscriber.management_field = 0xb9b9;
  give(Provision{subscriber});
  EXPECT_EQ(to_hex(challenge(by_supi()).autn), "55f328b43577b9b94a9ffac354dfafb3");
}

// TS 33.501 §6.1.3.2
TEST_F(HomeNetwork, RevealsASuciAndGivesTheAnchorKeyOnlyAfterTheResponse) {
  const security::SuciSettings settings = {.home_plmn = plmn,
                                           .scheme = key.scheme,
                                           .key_id = key.id,
                                           .public_key = *public_key_of(*crypto, key)};
  Suci suci = *conceal(*crypto, subscriber.supi, settings, {1, 2, 3});
  const auto asked = challenge({.suci = suci, .serving_network_name = name.text()});
  const security::ChallengeAnswer answered = answer(asked);
  EXPECT_TRUE(matches_hxres_star(*crypto, asked.rand, answered.res_star, asked.hxres_star));
  EXPECT_EQ(udm->subscriber(subscriber.supi)->authentications, 0U);

  const auto confirmed = call<services::AuthenticationConfirmed>(
      services::ConfirmAuthentication{asked.auth_ctx_id, answered.res_star});
  EXPECT_EQ(confirmed.supi, subscriber.supi);
  EXPECT_EQ(confirmed.kseaf, derive_kseaf(*crypto, answered.kausf, name));

  suci.scheme_output[33] ^= 1;
  EXPECT_EQ(refusal(services::Authenticate{.suci = suci, .serving_network_name = name.text()}),
            ProblemCause::authentication_rejected);
}

// TS 33.102 §C.3.4.
TEST_F(HomeNetwork, DatabasesThatShareTheSqnsNeedNoResynchronisation) {
  for (const SqnShare share : {SqnShare{1, 200}, SqnShare{0, 100}, SqnShare{1, 300}}) {
    config.sqn_share = share;
    udm.reset();
    give(Provision{subscriber});
    for (int i = 0; i < 3; ++i)
      EXPECT_EQ(answer(challenge(by_supi())).verdict, security::Verdict::accepted);
    EXPECT_EQ(udm->subscriber(subscriber.supi)->sqn, (share.head_start + 3) << 5 | share.index);
  }
}

TEST_F(HomeNetwork, RepeatedCallsAreHarmless) {
  const auto response = response_to(challenge(by_supi()));
  challenge(by_supi());
  const auto first = call<services::AuthenticationConfirmed>(response);
  EXPECT_EQ(call<services::AuthenticationConfirmed>(response).kseaf, first.kseaf);
  EXPECT_EQ(udm->subscriber(subscriber.supi)->authentications, 1U);
}

TEST_F(HomeNetwork, AChallengeEndsWithAWrongAnswerOrItsLifetime) {
  const auto response = response_to(challenge(by_supi()));
  EXPECT_EQ(refusal(response, amf + 1), ProblemCause::context_not_found);
  EXPECT_EQ(refusal(services::ConfirmAuthentication{.auth_ctx_id = response.auth_ctx_id}),
            ProblemCause::authentication_rejected);
  EXPECT_EQ(refusal(response), ProblemCause::context_not_found);

  const auto late = response_to(challenge(by_supi()));
  now = *udm->next_deadline();
  give(fsm::Tick{});
  EXPECT_EQ(refusal(late), ProblemCause::context_not_found);
  EXPECT_FALSE(udm->next_deadline());
}

// TS 33.102 §6.3.5
TEST_F(HomeNetwork, ResynchronisesOnlyOnAnAutsThatVerifies) {
  usim = security::sqn_state_at(0x100000);
  const auto stale = challenge(by_supi());
  const security::ChallengeAnswer failure = answer(stale);
  ASSERT_EQ(failure.verdict, security::Verdict::synch_failure);

  services::Authenticate again = by_supi();
  again.resynchronization_info = services::ResynchronizationInfo{.rand = stale.rand};
  EXPECT_EQ(answer(challenge(again)).verdict, security::Verdict::synch_failure);
  again.resynchronization_info->auts = failure.auts;
  EXPECT_EQ(answer(challenge(again)).verdict, security::Verdict::accepted);
  EXPECT_NE(outbox.find<Resynchronised>(), nullptr);
}

TEST_F(HomeNetwork, RefusesStrangers) {
  services::Authenticate foreign = by_supi();
  foreign.serving_network_name = "5G:mnc002.mcc001.3gppnetwork.org";
  EXPECT_EQ(refusal(foreign), ProblemCause::serving_network_not_authorized);
  EXPECT_EQ(refusal(services::Authenticate{}), ProblemCause::unspecified);
  give(Withdraw{subscriber.supi});
  EXPECT_EQ(refusal(by_supi()), ProblemCause::user_not_found);
  EXPECT_EQ(refusal(services::GetAccessAndMobilityData{subscriber.supi}),
            ProblemCause::user_not_found);
}

TEST_F(HomeNetwork, GivesOnlySubscribedSlicesAndDataNetworks) {
  const Dnn ims = *Dnn::parse("ims");
  subscriber.slices = decltype(subscriber.slices)::of({{.sst = 2}, {.sst = 3}});
  subscriber.dnns = decltype(subscriber.dnns)::of({ims});
  subscriber.five_qi = 5;
  give(Provision{subscriber});

  const auto data =
      call<services::AccessAndMobilityData>(services::GetAccessAndMobilityData{subscriber.supi});
  ASSERT_EQ(data.default_single_nssais.size(), 1U);
  EXPECT_EQ(data.default_single_nssais[0].sst, 2);
  ASSERT_EQ(data.single_nssais.size(), 1U);
  EXPECT_EQ(data.default_dnn, Opt<Dnn>(ims));

  using Get = services::GetSessionManagementData;
  EXPECT_EQ(call<services::SessionManagementData>(Get{subscriber.supi, {.sst = 3}, ims}).five_qi,
            5);
  EXPECT_EQ(refusal(Get{subscriber.supi, {.sst = 1}, ims}), ProblemCause::dnn_denied);
  EXPECT_EQ(refusal(Get{subscriber.supi, {.sst = 2}, *Dnn::parse("other")}),
            ProblemCause::dnn_denied);
}

TEST_F(HomeNetwork, ProvisioningAgainKeepsTheSqnAndAnOpenChallenge) {
  const auto response = response_to(challenge(by_supi()));
  give(Provision{subscriber});
  call<services::AuthenticationConfirmed>(response);
  EXPECT_EQ(answer(challenge(by_supi())).verdict, security::Verdict::accepted);

  subscriber.sqn = 0x4000;
  subscriber.credentials.k[0] ^= 1;
  give(Provision{subscriber});
  EXPECT_EQ(refusal(response), ProblemCause::context_not_found);
  (void)answer(challenge(by_supi()));
  EXPECT_EQ(usim.highest, 0x4000U);
}

class Eap : public HomeNetwork {
 protected:
  void SetUp() override {
    subscriber.authentication_method = AuthenticationMethod::eap_aka_prime;
    HomeNetwork::SetUp();
  }

  /// The UE's answer to the next challenge that this call gets.
  template <class Request>
  eap::Answer::Kind relay(const Request& request) {
    const auto asked = call<services::EapChallenge>(request);
    id = asked.auth_ctx_id;
    given = answer_request(*crypto, eap::Peer{subscriber.credentials, subscriber.supi, name}, usim,
                           asked.eap_payload);
    return given.kind;
  }
  services::ContinueEap response() const { return {id, Bytes(given.response)}; }

  /// Makes the call twice, and expects the same answer.
  template <class Answer>
  Answer repeated() {
    const std::string first = to_text(call<Answer>(response()));
    const auto second = call<Answer>(response());
    EXPECT_EQ(to_text(second), first);
    return second;
  }
  void expect_failure() {
    const auto problem = repeated<services::Problem>();
    EXPECT_EQ(problem.cause, ProblemCause::authentication_rejected);
    EXPECT_EQ(to_hex(problem.eap_payload.value_or({})),
              to_hex(eap::make_failure(given.response[1])));
    EXPECT_EQ(udm->subscriber(subscriber.supi)->authentications, 0U);
  }

  std::uint64_t id = 0;
  eap::Answer given;
};

// TS 33.501 §6.1.3.1
TEST_F(Eap, ResynchronisesAndThenGivesTheAnchorKey) {
  usim = security::sqn_state_at(0x100000);
  ASSERT_EQ(relay(by_supi()), eap::Answer::Kind::synch_failure);
  EXPECT_EQ(refusal(services::ConfirmAuthentication{id}), ProblemCause::context_not_found);
  EXPECT_EQ(call<services::Problem>(services::ContinueEap{id}).status, 400);
  repeated<services::EapChallenge>();
  ASSERT_EQ(relay(response()), eap::Answer::Kind::accepted);

  const auto confirmed = repeated<services::AuthenticationConfirmed>();
  EXPECT_EQ(confirmed.kseaf, derive_kseaf(*crypto, given.kausf, name));
  EXPECT_EQ(to_hex(*confirmed.eap_payload), to_hex(eap::make_success(given.response[1])));
  EXPECT_EQ(udm->subscriber(subscriber.supi)->authentications, 1U);
  given.response[12] ^= 1;
  EXPECT_EQ(refusal(response()), ProblemCause::authentication_rejected);

  now = *udm->next_deadline();
  give(fsm::Tick{});
  EXPECT_EQ(refusal(response()), ProblemCause::context_not_found);
}

// TS 24.501 §5.4.1.2.2.9, §5.4.1.2.2.10
TEST_F(Eap, AWrongResponseGetsANotificationAndThenFailure) {
  relay(by_supi());
  given.response[12] ^= 1;
  repeated<services::EapChallenge>();
  given.response[12] ^= 1;
  ASSERT_EQ(relay(response()), eap::Answer::Kind::notified);
  expect_failure();
}

TEST_F(Eap, FailsWhenTheUeRejectsTheNetworkOrNeverSynchronises) {
  for (relay(by_supi()); given.kind != eap::Answer::Kind::synch_failure; relay(by_supi())) {
    usim = security::sqn_state_at(usim.highest + 0x1000);
  }
  for (int round = 0; round < 2; ++round) {
    usim = security::sqn_state_at(usim.highest + 0x1000);
    ASSERT_EQ(relay(response()), eap::Answer::Kind::synch_failure);
  }
  expect_failure();

  subscriber.credentials.k[0] ^= 1;
  ASSERT_EQ(relay(by_supi()), eap::Answer::Kind::rejected);
  expect_failure();
}

class Registrations : public HomeNetwork {
 protected:
  /// Each gives the notice that follows, as "AMF: REF REASON".
  std::string register_at(fsm::PeerId peer, services::RegistrationRef ref, bool initial = true) {
    call<services::NoContent>(
        services::RegisterAmf{
            .supi = subscriber.supi, .registration_ref = ref, .initial_registration = initial},
        peer);
    return notice();
  }
  std::string wait() {
    now = *udm->next_deadline();
    give(fsm::Tick{});
    return notice();
  }
  std::string notice() {
    const auto* sent = outbox.find<fsm::SendCall>();
    if (sent == nullptr) return "";
    token = sent->token;
    const std::string to = std::to_string(sent->peer) + ": ";
    if (const auto* changed = sent->request.as<services::SubscriptionChanged>()) {
      return to + std::to_string(changed->registration_ref) + " changed";
    }
    const auto& over = *sent->request.as<services::DeregistrationNotice>();
    const auto& reasons = reflect::type_of<services::DeregistrationReason>();
    return to + std::to_string(over.registration_ref) + " " +
           reasons.find_enumerator(static_cast<unsigned>(over.reason))->name;
  }

  void deregister(fsm::PeerId peer, services::RegistrationRef ref) {
    call<services::NoContent>(services::DeregisterAmf{subscriber.supi, ref}, peer);
  }
  template <class Response>
  void reply(fsm::PeerId peer, const Response& response) {
    give(fsm::ReplyReceived{peer, token, response});
  }
  std::string serving() const {
    const Opt<ServingAmf> known = udm->subscriber(subscriber.supi)->serving_amf;
    return known ? std::to_string(known->peer) + ": " + std::to_string(known->registration_ref)
                 : "";
  }

  fsm::Token token = 0;
};

// TS 23.502 §4.2.2.2.2, step 14
TEST_F(Registrations, TheLatestStandsAndTheAmfBeforeIsTold) {
  EXPECT_EQ(register_at(1, 10), "");
  EXPECT_EQ(register_at(1, 10), "");
  EXPECT_EQ(register_at(1, 11), "");
  EXPECT_EQ(register_at(2, 20, false), "1: 11 ue_registration_area_change");
  EXPECT_EQ(register_at(1, 10), "");
  EXPECT_EQ(register_at(1, 11), "");
  EXPECT_EQ(register_at(2, 20), "");
  deregister(1, 11);
  deregister(1, 20);
  EXPECT_EQ(serving(), "2: 20");
  EXPECT_EQ(register_at(1, 12), "2: 20 ue_initial_registration");

  deregister(1, 12);
  deregister(2, 21);
  EXPECT_EQ(register_at(1, 12), "");
  EXPECT_EQ(register_at(2, 21), "");
  EXPECT_EQ(serving(), "");
}

TEST_F(Registrations, ANoticeIsRepeatedUntilItsAmfAnswers) {
  register_at(1, 10);
  give(Provision{subscriber});
  EXPECT_EQ(notice(), "");
  subscriber.ue_ambr = 1000;
  give(Provision{subscriber});
  EXPECT_EQ(notice(), "1: 10 changed");
  reply(2, services::NoContent{});
  reply(1, services::Problem{.status = 503});
  EXPECT_EQ(wait(), "1: 10 changed");
  reply(1, services::NoContent{});
  reply(1, services::NoContent{});
  EXPECT_FALSE(udm->next_deadline());
}

TEST_F(Registrations, TheNoticeOfAWithdrawalOutlastsItsSubscriber) {
  register_at(1, 10);
  give(Withdraw{subscriber.supi});
  std::vector<std::string> sent = {notice()};
  for (int retry = 0; retry < 3; ++retry) sent.push_back(wait());
  EXPECT_EQ(sent, std::vector<std::string>(4, "1: 10 subscription_withdrawn"));
  EXPECT_EQ(wait(), "");
  EXPECT_NE(outbox.find<NoticeAbandoned>(), nullptr);
  EXPECT_FALSE(udm->next_deadline());
  EXPECT_EQ(refusal(services::RegisterAmf{.supi = subscriber.supi}), ProblemCause::user_not_found);
}

// TS 35.208 §4.3.1 gives RES.
TEST_F(HomeNetwork, GivesAnMmeAVectorThatTheUeAccepts) {
  const auto vector =
      call<s6a::AuthenticationVector>(s6a::AuthenticationInformation{subscriber.supi, plmn});
  EXPECT_EQ(to_hex(vector.xres), "a54211d5e3ba50bf");
  const auto reply =
      answer_eps_challenge(*crypto, subscriber.credentials, usim, vector.rand, vector.autn, plmn);
  EXPECT_EQ(reply.kasme, vector.kasme);
  EXPECT_EQ(answer(challenge(by_supi())).verdict, security::Verdict::accepted)
      << "one SQN for both";
  EXPECT_EQ(refusal(s6a::AuthenticationInformation{subscriber.supi, *Plmn::parse("99999")}),
            ProblemCause::serving_network_not_authorized);
}

TEST_F(HomeNetwork, TellsTheLastMmeOrAmfWhenAnotherServesTheUe) {
  using enum s6a::CancellationType;
  const auto locate = [&](fsm::PeerId mme, services::RegistrationRef ref, bool initial = true) {
    call<s6a::SubscriptionData>(s6a::UpdateLocation{subscriber.supi, ref, initial}, mme);
    return outbox.find<fsm::SendCall>();
  };
  const auto cancelled = [&] {
    const auto& sent = *outbox.find<fsm::SendCall>();
    const auto& notice = *sent.request.as<s6a::CancelLocation>();
    return std::tuple(sent.peer, notice.registration_ref, notice.type);
  };
  EXPECT_FALSE(locate(1, 10));
  EXPECT_FALSE(locate(1, 11));
  ASSERT_TRUE(locate(2, 20));
  EXPECT_EQ(cancelled(), std::tuple(1U, 11U, initial_attach_procedure));
  EXPECT_FALSE(locate(1, 11)) << "a late copy";
  call<services::NoContent>(s6a::PurgeUe{subscriber.supi, 11}, 1);
  EXPECT_EQ(udm->subscriber(subscriber.supi)->serving_mme, 2U);

  call<services::NoContent>(services::RegisterAmf{subscriber.supi, 70});
  EXPECT_EQ(cancelled(), std::tuple(2U, 20U, mme_update_procedure));
  EXPECT_EQ(locate(2, 21, false)->request.as<services::DeregistrationNotice>()->reason,
            services::DeregistrationReason::five_gs_to_eps_mobility);
  EXPECT_FALSE(udm->subscriber(subscriber.supi)->serving_amf);
  give(Withdraw{subscriber.supi});
  EXPECT_EQ(cancelled(), std::tuple(2U, 21U, subscription_withdrawal));
}

TEST_F(HomeNetwork, ChecksItsConfigurationAndItsLimit) {
  EXPECT_OK(check(config));
  config.max_subscribers = 1;
  subscriber.supi = *Supi::parse("001010000000002");
  give(Provision{subscriber});
  EXPECT_NE(outbox.find<fsm::Discarded>(), nullptr);
  EXPECT_EQ(udm->counts().subscribers, 1U);
  config.home_network_keys[0].id = 0;
  EXPECT_FALSE(check(config));
}

}  // namespace
}  // namespace n1n2::udm
