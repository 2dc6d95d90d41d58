// The UE's registrations and steering, its settings, and a random walk over all its inputs.
#include <random>
#include <set>

#include "phone.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

TEST(Registration, TheSignalledModeGoesBeforeTheDecisionsAndThatBeforeTheConfigured) {
  const auto request = [](Mode configured, bool relocates, const Block& block) {
    return Phone::registered({.registers_additions = true, .mode = configured})
        .advertise({fresh(2), relocates ? retiring(1) : fresh(1)}, block)
        .back();
  };
  EXPECT_EQ(request(Mode::parallel, false, {}), "2.1 A2>C1 A2 reg-id");
  EXPECT_EQ(request(Mode::replace, false, {}), "1.2 A2>C1 -A1 A2");
  EXPECT_EQ(request(Mode::parallel, true, {}), "1.2 A2>C1 -A1 A2");
  EXPECT_EQ(request(Mode::parallel, true,
                    {.mode = Mode::add_contact, .anchor = AnchorKind::local, .p_cscf = c(2).ipv6}),
            "1.2 A2>C2 A1 A2(local)");
}

TEST(Registration, ARejectionLeavesTheBindingsAndTheAddressMediaOnly) {
  Phone phone = Phone::registered({.registers_additions = true, .mode = Mode::replace});
  phone.advertise({fresh(2)});
  EXPECT_THAT(phone.give(RegisterAnswered{1, 1}), IsEmpty());
  EXPECT_THAT(phone.answer(403), ElementsAre("A2 media"));
  EXPECT_EQ(phone.for_sip(), "A1");
  EXPECT_THAT(phone.advertise({fresh(2)}, {.directive = enrol}), IsEmpty());
  EXPECT_THAT(phone.advertise({withdrawn(1)}),
              ElementsAre("A1 lost", "A2 sip", "1.3 A2>C1 -A1 A2"));
  EXPECT_THAT(phone.answer(408), ElementsAre("A2 media"));
  EXPECT_THAT(phone.wait(seconds(299)), IsEmpty());
  EXPECT_THAT(phone.wait(seconds(1)), ElementsAre("A2 sip", "1.4 A2>C1 -A1 A2"));
}

TEST(Registration, RelocationReplacesInEitherOrderAndTheOldAddressServesMediaUntilItExpires) {
  for (const bool retired_first : {false, true}) {
    Phone phone = Phone::registered({.rules = {*parse_rule("media=video;use=2001:db8:1::/64")}});
    phone.advertise({retired_first ? retiring(1) : fresh(2)});
    EXPECT_THAT(phone.advertise({retired_first ? fresh(2) : retiring(1)}),
                ElementsAre("A2 sip", "1.2 A2>C1 -A1 A2"));
    EXPECT_THAT(phone.answer(), ElementsAre("A1 media"));
    EXPECT_THAT(phone.wait(seconds(59)), IsEmpty());
    EXPECT_EQ(phone.for_sip({.media = "video"}), "A2");
    EXPECT_EQ(phone.for_media({.media = "video"}), "A1");
    EXPECT_THAT(phone.wait(seconds(1)), ElementsAre("A1 lost"));
    EXPECT_EQ(phone.for_media({.media = "video"}), "A2");
  }
}

TEST(Registration, AMarkerOrADirectiveInTheRetiringAdvertisementPutsItOffUntilTheExpiry) {
  for (const bool marked : {true, false}) {
    Phone phone = Phone::registered();
    phone.advertise({fresh(2)}, {.marker = marked});
    EXPECT_THAT(phone.advertise({retiring(1)}, marked ? Block() : Block{.directive = skip}),
                IsEmpty());
    EXPECT_THAT(phone.wait(seconds(60)), ElementsAre("A1 lost", "A2 sip", "1.2 A2>C1 -A1 A2"));
    EXPECT_EQ(phone.reasons["A2"], Reason::survivor);
  }
}

TEST(Registration, ASessionOfSscMode3IsReplacedByTheNext) {
  Phone phone = Phone::registered();
  phone.give(SessionChanged{.id = 1, .retiring = true, .lifetime_seconds = 30});
  phone.open(2);
  EXPECT_THAT(phone.advertise({fresh(2)}, {}, 2), ElementsAre("A2 sip", "1.2 A2>C1 -A1 A2"));
  phone.answer();
  EXPECT_THAT(phone.wait(seconds(30)), ElementsAre("A1 lost"));
}

TEST(Registration, AnIpv4SessionIsAnAdditionAndItsReleaseARemoval) {
  Phone phone = Phone::registered();
  SessionOpened opened = {
      .id = 2, .slice = Snssai{.sst = 1}, .ipv4 = ip("10.0.0.2").ipv4, .p_cscf = ip("10.9.9.9")};
  EXPECT_THAT(phone.give(opened), ElementsAre("10.0.0.2 media"));
  EXPECT_EQ(phone.for_media({.destination = c(1)}), "A1");
  EXPECT_THAT(phone.give(SessionClosed{2}), ElementsAre("10.0.0.2 lost"));
  opened.slice->sst = 2;
  EXPECT_THAT(phone.give(opened),
              ElementsAre("10.0.0.2 sip", "2.1 10.0.0.2>10.9.9.9 10.0.0.2 reg-id"));
  phone.answer();
  EXPECT_THAT(phone.give(SessionClosed{2}),
              ElementsAre("10.0.0.2 lost", "2.2 A1>C1 -10.0.0.2 reg-id"));
}

TEST(Registration, AnAddressThatComesBackInANewSessionIsRegisteredAnew) {
  Phone phone = Phone::registered();
  EXPECT_THAT(phone.give(SessionClosed{1}), ElementsAre("A1 lost"));
  phone.open(1);
  EXPECT_THAT(phone.advertise({fresh(1)}), ElementsAre("A1 sip", "2.1 A1>C1 A1"));
}

TEST(Registration, AnAddressWithoutAPcscfGivesWayToOneThatHasOne) {
  Phone phone;
  phone.give(VoiceSupport{true});
  EXPECT_THAT(phone.give(SessionOpened{
                  1, {}, ip("10.0.0.2").ipv4, Octets<8>{0, 0, 0, 0, 0, 0, 0, 1}, c(1)}),
              ElementsAre("10.0.0.2 media"));
  EXPECT_THAT(phone.advertise({fresh(1)}), ElementsAre("A1 sip", "1.1 A1>C1 A1"));
}

TEST(Registration, AReplacementWhoseSourceIsLostIsUndone) {
  Phone phone = Phone::registered();
  phone.advertise({fresh(2)}, {.directive = enrol, .mode = Mode::replace});
  EXPECT_THAT(phone.advertise({withdrawn(2)}), ElementsAre("A2 lost", "1.3 A1>C1 -A2 A1"));
}

// TS 24.229 §5.1.1.4.1.
TEST(Registration, ItIsRefreshedBeforeItExpiresAndMadeAnewIfThatFails) {
  Phone phone = Phone::registered();
  EXPECT_THAT(phone.wait(seconds(599399)), IsEmpty());
  EXPECT_THAT(phone.wait(seconds(1)), ElementsAre("1.2 A1>C1 A1"));
  phone.give(RegisterAnswered{.registration = 1, .cseq = 2, .expires_seconds = 100});
  EXPECT_THAT(phone.wait(seconds(50)), ElementsAre("1.3 A1>C1 A1"));
  EXPECT_THAT(phone.answer(500), ElementsAre("2.1 A1>C1 A1"));
}

/// A3 is registered before A2, which came before it.
Phone with_three_contacts(const Config& config) {
  Phone phone = Phone::registered(config);
  phone.advertise({fresh(2)}, {.anchor = AnchorKind::central});
  for (const int n : {3, 2}) {
    phone.advertise({fresh(n)}, {.directive = enrol});
    phone.answer();
  }
  return phone;
}

TEST(Steering, SipTakesThePrimaryOrThePinnedContact) {
  EXPECT_EQ(with_three_contacts({}).for_sip(), "A1");
  EXPECT_EQ(with_three_contacts({.primary = Primary::newest}).for_sip(), "A2");
  EXPECT_EQ(with_three_contacts({.primary = Primary::original_address}).for_sip(), "A1");
  EXPECT_EQ(with_three_contacts({.primary = Primary::added_address}).for_sip(), "A3");
  const SmallList<Rule, 8> rules = {*parse_rule("use=2001:db8:3::/64")};
  EXPECT_EQ(with_three_contacts({.rules = rules}).for_sip(), "A3");
  EXPECT_EQ(with_three_contacts({.sip = SipChoice::first, .rules = rules}).for_sip(), "A1");
  EXPECT_EQ(with_three_contacts({.sip = SipChoice::last, .rules = rules}).for_sip(), "A2");
  EXPECT_EQ(with_three_contacts({.sip = SipChoice::central, .rules = rules}).for_sip(), "A2");
  EXPECT_EQ(Phone().for_sip(), "none");
}

TEST(Steering, RulesAreSearchedFromImsToTheSmfToTheUe) {
  Phone phone = with_three_contacts({.rules = {*parse_rule("media=audio;use=2001:db8:1::/64")}});
  EXPECT_EQ(phone.for_media({.media = "audio"}), "A1");
  EXPECT_EQ(phone.for_media({.media = "text"}), "A3");
  phone.by_nas(
      {.primary = Primary::newest, .rules = {*parse_rule("media=audio;use=2001:db8:2::/64")}});
  EXPECT_EQ(phone.for_media({.media = "audio"}), "A2");
  EXPECT_EQ(phone.for_sip(), "A2");
  phone.advertise({fresh(4)}, {.directive = enrol});
  phone.answer(
      200, {.primary = Primary::oldest, .rules = {*parse_rule("media=audio;use=2001:db8:3::/64")}});
  EXPECT_EQ(phone.for_media({.media = "audio"}), "A3");
  EXPECT_EQ(phone.for_sip(), "A1");
  phone.advertise({withdrawn(3)});
  EXPECT_EQ(phone.for_media({.media = "audio"}), "A2");
}

TEST(Steering, AMediaOnlyAddressNeverCarriesSipAndMayCarryAllMedia) {
  for (const bool only : {false, true}) {
    Phone phone = Phone::registered({.media_only_first = only,
                                     .rules = {*parse_rule("media=audio;use=2001:db8:1::/64"),
                                               *parse_rule("use=2001:db8:2::/64")}});
    phone.advertise({fresh(2)});
    EXPECT_EQ(phone.for_sip({.method = "INVITE"}), "A1");
    EXPECT_EQ(phone.for_media({.media = "audio"}), only ? "A2" : "A1");
  }
}

TEST(Steering, EachKeyOfARuleMustMatch) {
  const Traffic traffic = {"INVITE",         "audio",          "urn:x",          c(1),
                           std::uint8_t{17}, std::uint16_t{1}, std::uint16_t{2}, Direction::in};
  const std::pair<std::string, std::string> terms[] = {
      {"method=INVITE", "method=BYE"},
      {"media=audio", "media=video"},
      {"service=urn:x", "service=urn:y"},
      {"dst=2001:db8:f::/64", "dst=2001:db8:e::/64"},
      {"proto=udp", "proto=tcp"},
      {"sport=1", "sport=2"},
      {"dport=2", "dport=1"},
      {"dir=in", "dir=out"}};
  for (const auto& [fitting, other] : terms) {
    EXPECT_TRUE(matches(*parse_rule(fitting + ";use=::/0"), traffic)) << fitting;
    EXPECT_FALSE(matches(*parse_rule(other + ";use=::/0"), traffic)) << other;
    EXPECT_FALSE(matches(*parse_rule(fitting + ";use=::/0"), {})) << fitting;
  }
}

TEST(Config, SaysWhatIsWrong) {
  EXPECT_OK(check(Config{}));
  EXPECT_EQ(check(Config{.rules = {Rule{}}}).error().path(), "rules");
  EXPECT_EQ(check(Config{.mode = Mode{}}).error().path(), "mode");
  EXPECT_FALSE(check(Config{.hint_window = {}}));
  EXPECT_FALSE(check(State{.contacts = {ContactState{a(1), 1}}}));
}

TEST(Walk, AfterAnyInputsImsHoldsJustTheAddressesThatAreForRegistration) {
  for (unsigned seed = 1; seed <= 60; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    std::mt19937 dice(seed);
    const auto below = [&](unsigned count) { return static_cast<int>(dice() % count); };
    Phone phone = Phone::registered({.registers_additions = seed % 2 == 0});
    std::set<std::string> at_ims = {"A1"};
    const auto obey = [&] {
      for (const ContactField& field : phone.request->contacts)
        field.removed ? void(at_ims.erase(name(field.address)))
                      : void(at_ims.insert(name(field.address)));
    };
    for (int step = 0; step < 30; ++step) {
      const int n = 1 + below(4);
      const Block block = {.marker = below(2) == 0, .mode = Mode(1 + below(3))};
      // IMS may have obeyed a request that the UE then gives up.
      if (phone.request && below(2) == 0) obey();
      switch (below(6)) {
        case 0: phone.advertise({fresh(n)}, block); break;
        case 1: phone.advertise({retiring(n)}); break;
        case 2: phone.advertise({withdrawn(n)}); break;
        case 3: phone.by_nas({.scope = scope(n), .directive = Directive(below(2))}); break;
        case 4: phone.wait(seconds(below(70))); break;
        default:
          if (phone.request && phone.state.attempt) obey(), phone.answer();
      }
    }
    phone.advertise({fresh(5)});
    for (int left = 20; phone.state.attempt; --left) {
      ASSERT_GT(left, 0);
      obey();
      phone.answer();
    }
    std::set<std::string> wanted;
    for (const Address& each : phone.steering().addresses) {
      EXPECT_EQ(each.contact.has_value(), each.uses.for_registration);
      if (each.uses.for_registration) wanted.insert(name(each.address));
    }
    EXPECT_THAT(wanted, testing::Not(IsEmpty()));
    EXPECT_EQ(at_ims, wanted);
  }
}

}  // namespace
}  // namespace n1n2::test
