// Verifying and deciphering NAS, in 5GS and in EPS.
#include <n1n2/ngap.h>
#include <n1n2/s1ap.h>

#include "trace.h"

namespace n1n2::analysis {
namespace {

using namespace security;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

std::vector<CipheringAlgorithm> real_ciphers() {
  std::vector<CipheringAlgorithm> ciphers = {CipheringAlgorithm::nea1, CipheringAlgorithm::nea2,
                                             CipheringAlgorithm::nea3};
  std::erase_if(ciphers,
                [provider = *make_provider()](auto each) { return !provider->supports(each); });
  return ciphers;
}

TEST(Keys, OpenEachCipherToWhatNullCipheringShows) {
  for (const std::string_view scenario :
       {"service-request", "eap-aka-prime", "n2-handover", "eps-service-request", "fallback-idle",
        "fallback-handover"}) {
    const Followed plain = follow(trace_of(scenario));
    EXPECT_EQ(plain.count(Protection::ciphered), 0) << scenario;
    for (const CipheringAlgorithm cipher : real_ciphers()) {
      const Trace trace = trace_of(scenario, {.cipher = cipher});
      const Followed opened = follow(trace, {.keys = trace.keys});
      EXPECT_EQ(opened.summaries, plain.summaries) << scenario;
      EXPECT_EQ(opened.count(Protection::verified), plain.count(Protection::unverified))
          << scenario;
      EXPECT_THAT(opened.warnings, IsEmpty());

      const Followed closed = follow(trace);
      EXPECT_GE(closed.count(Protection::ciphered), 3) << scenario;
      EXPECT_THAT(closed.summaries,
                  testing::Not(Contains(testing::ContainsRegex("(Registration|Attach) accept"))));
      EXPECT_THAT(closed.faults, IsEmpty()) << scenario;
    }
  }
}

TEST(Keys, ThatAreWrongAreSaidToBeAndOpenNothing) {
  for (const std::string_view scenario : {"initial-registration", "eap-aka-prime", "attach"}) {
    Trace trace = trace_of(scenario, {.cipher = CipheringAlgorithm::nea2});
    SubscriberKeys& keys = trace.keys.subscribers[0];
    keys.supi = {};
    keys.op = std::exchange(keys.opc, {});
    EXPECT_THAT(follow(trace, {.keys = trace.keys}).warnings,
                ElementsAre(HasSubstr("given as OP is the OPc")))
        << scenario;
    (*keys.k)[0] ^= 1;
    const Followed followed = follow(trace, {.keys = trace.keys});
    EXPECT_THAT(followed.warnings, ElementsAre(HasSubstr("the keys are wrong"))) << scenario;
    EXPECT_THAT(followed.doubts, Contains("wrong-keys"));
    EXPECT_EQ(followed.summaries, follow(trace).summaries);
    EXPECT_THAT(followed.faults, IsEmpty());
  }
}

TEST(Keys, NeedTheSupiWhichTheHomeNetworksKeyReveals) {  // TS 33.501 §A.7
  Trace trace = trace_of("initial-registration", {.cipher = CipheringAlgorithm::nea2});
  const std::string supi = to_string(std::exchange(trace.keys.subscribers[0].supi, {}));
  EXPECT_THAT(follow(trace, {.keys = trace.keys}).warnings,
              ElementsAre(HasSubstr("depend on its SUPI")));
  trace.keys.home_network = trace.home_network;
  const Followed followed = follow(trace, {.keys = trace.keys});
  EXPECT_EQ(followed.count(Protection::ciphered), 0);
  EXPECT_THAT(followed.identities, Contains(supi));
}

/// Downlink NAS on a connection that began before the capture.
class LateStart : public testing::TestWithParam<System> {
 protected:
  LateStart() {
    context = GetParam() == System::eps ? make_eps_context(Side::network, key, 1)
                                        : make_nas_context(Side::network, key, 1);
    EXPECT_TRUE(
        set_algorithms(*provider, context, {CipheringAlgorithm::nea2, IntegrityAlgorithm::nia2}));
    SubscriberKeys& keys = trace.keys.subscribers.emplace_back();
    (GetParam() == System::eps ? keys.kasme : keys.kamf) = key;
  }

  /// An EMM Information or a Configuration Update Command. Its last octet is its MAC's to cover.
  void send(std::uint32_t count) {
    const bool is_eps = GetParam() == System::eps;
    context.next_downlink_count = count;
    Octets<64> inner;
    Octets<128> outer;
    const Bytes nas = *protect(*provider, context, HeaderType::integrity_ciphered,
                               test::octets(is_eps ? "07614640" : "7e00544640"), inner);
    const Bytes wire = is_eps ? *encode(
                                    s1ap::DownlinkNasTransport{
                                        .mme_ue_s1ap_id = 1, .enb_ue_s1ap_id = 2, .nas_pdu = nas},
                                    outer)
                              : *encode(
                                    ngap::DownlinkNasTransport{
                                        .amf_ue_ngap_id = 1, .ran_ue_ngap_id = 2, .nas_pdu = nas},
                                    outer);
    trace.frames.push_back({is_eps ? "s1ap" : "ngap",
                            {wire.begin(), wire.end()},
                            {},
                            Ipv4Address::of(1),
                            Ipv4Address::of(2)});
  }
  Followed with_keys() const { return follow(trace, {.keys = trace.keys}); }

  std::unique_ptr<Provider> provider = *make_provider();
  const Key256 key = {1, 2, 3};
  NasContext context;
  Trace trace;
};

INSTANTIATE_TEST_SUITE_P(BothSystems, LateStart, testing::Values(System::five_gs, System::eps),
                         [](const auto& info) {
                           return info.param == System::eps ? "Eps" : "FiveGs";
                         });

TEST_P(LateStart, ACaptureThatStartsPastCount255IsReadAcrossWrapsAndGaps) {  // §4.4.3.1
  for (const std::uint32_t count : {0x3fe, 0x3ff, 0x400, 0x401, 0x2345, 0x2346}) send(count);
  const Followed followed = with_keys();
  EXPECT_EQ(followed.count(Protection::verified), trace.frames.size());
  EXPECT_THAT(
      followed.summaries,
      testing::Each(testing::ContainsRegex("EMM information|Configuration update command")));
  EXPECT_THAT(followed.faults, IsEmpty());
  EXPECT_EQ(follow(trace).count(Protection::ciphered), trace.frames.size());
  EXPECT_THAT(follow(trace).faults, IsEmpty());
}

TEST_P(LateStart, AReusedCountIsFoundWithOrWithoutKeysButNotOneThatIsOnlyOvertaken) {  // §4.4.3.2
  for (const std::uint32_t count : {0x1fe, 0x200, 0x1ff, 0x201, 0x1ff}) send(count);
  for (const Followed& followed : {with_keys(), follow(trace)}) {
    ASSERT_THAT(followed.kinds, ElementsAre("reused-count"));
    EXPECT_THAT(followed.faults[0].frames, ElementsAre(5, 3));
  }
  EXPECT_THAT(with_keys().faults[0].text, HasSubstr("downlink NAS COUNT 511"));
}

TEST_P(LateStart, ABadMacIsFoundAndItsMessageStaysBytes) {  // §4.4.3.3
  for (const std::uint32_t count : {7, 8, 9}) send(count);
  trace.frames[1].bytes.back() ^= 1;
  const Followed followed = follow(trace, {.keys = trace.keys, .max_count_trials = 100});
  EXPECT_THAT(followed.protections,
              ElementsAre(Protection::verified, Protection::bad_mac, Protection::verified));
  EXPECT_THAT(followed.summaries[1], HasSubstr("Security protected"));
  ASSERT_THAT(followed.kinds, ElementsAre("bad-mac"));
  EXPECT_THAT(followed.faults[0].frames, ElementsAre(2));
}

TEST(Capabilities, ThatAreAlteredOnTheWayAreFound) {  // TS 24.501 §5.4.2.2, TS 24.301 §5.4.3.2
  for (const auto& [scenario, header] :
       {std::pair("initial-registration", "7e005d02"), {"attach", "075d02"}}) {
    Trace trace = trace_of(scenario);
    const std::size_t command = trace.last("SecurityModeCommand");
    std::vector<std::uint8_t>& bytes = trace.frames[command].bytes;
    // After the algorithms come the key set identifier and a length.
    std::ranges::search(bytes, test::octets(header)).end()[2] &= 0x80;
    const Followed followed = follow(trace);
    ASSERT_THAT(followed.kinds, ElementsAre("altered-capabilities")) << scenario;
    EXPECT_THAT(followed.faults[0].frames,
                ElementsAre(command + 1, trace.last("InitialUEMessage") + 1));
  }
}

TEST(SecurityModeCommand, WithABadMacIsFoundByEveryMethod) {
  for (const auto& [scenario, after_mac] : {std::pair("initial-registration", "007e005d"),
                                            {"eap-aka-prime", "007e005d"},
                                            {"attach", "00075d"}}) {
    Trace trace = trace_of(scenario);
    const std::size_t command = trace.last("SecurityModeCommand");
    std::ranges::search(trace.frames[command].bytes, test::octets(after_mac)).begin()[-1] ^= 1;
    const Followed followed = follow(trace, {.keys = trace.keys});
    ASSERT_THAT(followed.kinds, ElementsAre("bad-mac")) << scenario;
    EXPECT_THAT(followed.faults[0].frames, ElementsAre(command + 1));
  }
}

TEST(NullCiphering, IsNotTakenForGrantedOnAnotherConnection) {
  // The second UE has the first one's TMSI, which it was given under its cipher.
  Trace trace = trace_of("service-request");
  const Trace other = trace_of("service-request", {.cipher = CipheringAlgorithm::nea2});
  const std::size_t first = other.last("InitialUEMessage");
  trace.drop(trace.last("InitialUEMessage"), SIZE_MAX);
  trace.frames.insert(trace.frames.end(), other.frames.begin() + static_cast<std::ptrdiff_t>(first),
                      other.frames.end());
  const Followed followed = follow(trace);
  EXPECT_EQ(followed.ue_count(), 1);
  EXPECT_EQ(followed.count(Protection::ciphered), 2);
  EXPECT_THAT(followed.faults, IsEmpty());
}

}  // namespace
}  // namespace n1n2::analysis
