// The UE's addresses, its decision for each, and the gate.
#include <functional>

#include "phone.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

/// A row of the decision table, with one value of its input.
struct Row {
  std::function<void(Evidence&)> holds;
  Decision decision;
};

const std::vector<Row>& table() {
  static const std::vector<Row> rows = {
      {[](Evidence& e) { e.scoped_smf_directive = skip; }, {Reason::scoped_smf_directive, false}},
      {[](Evidence& e) { e.scoped_smf_directive = enrol; }, {Reason::scoped_smf_directive, true}},
      {[](Evidence& e) { e.smf_directive = skip; }, {Reason::smf_directive, false}},
      {[](Evidence& e) { e.smf_directive = enrol; }, {Reason::smf_directive, true}},
      {[](Evidence& e) { e.other_directive = skip; }, {Reason::other_directive, false}},
      {[](Evidence& e) { e.other_directive = enrol; }, {Reason::other_directive, true}},
      {[](Evidence& e) { e.old_address_retiring = true; },
       {Reason::relocation, true, Mode::replace}},
      {[](Evidence& e) { e.other_slice = true; }, {Reason::other_slice, true, Mode::parallel}},
      {[](Evidence& e) { e.hinted = true; }, {Reason::hint, true}},
      {[](Evidence& e) { e.registers_additions = true; }, {Reason::configuration, true}},
      {[](Evidence&) {}, {Reason::addition, false}}};
  return rows;
}

TEST(Decision, EachRowAloneAndEachPairOfRowsGivesTheEarlier) {
  std::size_t conflicts = 0;
  for (std::size_t first = 0; first < table().size(); ++first) {
    for (std::size_t second = first; second < table().size(); ++second) {
      const Decision& wanted = table()[first].decision;
      const Decision& other = table()[second].decision;
      if (first != second && wanted.reason == other.reason) continue;
      Evidence evidence;
      table()[first].holds(evidence);
      table()[second].holds(evidence);
      EXPECT_EQ(decide(evidence), wanted) << "rows " << first << " and " << second;
      conflicts += wanted.registers != other.registers || wanted.mode != other.mode;
    }
  }
  EXPECT_EQ(conflicts, 36U);
}

TEST(Decision, TheMarkerOverrulesRetirementAndNothingElse) {
  for (const Row& row : table()) {
    Evidence evidence = {.marked = true};
    row.holds(evidence);
    const bool is_relocation = row.decision.reason == Reason::relocation;
    EXPECT_EQ(decide(evidence), is_relocation ? table().back().decision : row.decision);
  }
}

/// Gives a UE what makes this row of `table` hold for A2, before A2 comes in session 2.
void arrange(Phone& phone, const Decision& row) {
  const Directive directive = row.registers ? enrol : skip;
  switch (row.reason) {
    case Reason::scoped_smf_directive:
      phone.by_nas({.scope = scope(2), .directive = directive}, 2);
      break;
    case Reason::smf_directive: phone.by_nas({.directive = directive}, 2); break;
    case Reason::other_directive: phone.give(ApplyPolicy{{.directive = directive}}); break;
    case Reason::relocation: phone.advertise({retiring(1)}); break;
    case Reason::hint: phone.give(SessionChanged{.id = 2, .signalling_qos = true}); break;
    default: break;
  }
}

TEST(Decision, EachPairOfRowsIsSettledAlikeFromTheInputsInEitherOrder) {
  for (std::size_t one = 0; one < table().size(); ++one) {
    for (std::size_t other = 0; other < table().size(); ++other) {
      const Decision pair[] = {table()[one].decision, table()[other].decision};
      if (one != other && pair[0].reason == pair[1].reason) continue;
      SCOPED_TRACE("rows " + std::to_string(one) + " and " + std::to_string(other));
      const auto has = [&](Reason reason) {
        return pair[0].reason == reason || pair[1].reason == reason;
      };
      Phone phone = Phone::registered({.registers_additions = has(Reason::configuration)});
      phone.open(2, has(Reason::other_slice) ? 2 : 1);
      for (const Decision& row : pair) arrange(phone, row);
      const Phone::Lines lines = phone.advertise({fresh(2)}, {}, 2);
      const Decision& wanted = table()[std::min(one, other)].decision;
      EXPECT_EQ(phone.reasons["A2"], wanted.reason);
      const std::string request = !wanted.mode                    ? "1.2 A2>C1 A1 A2"
                                  : *wanted.mode == Mode::replace ? "1.2 A2>C1 -A1 A2"
                                                                  : "2.1 A2>C1 A2 reg-id";
      EXPECT_EQ(lines,
                wanted.registers ? Phone::Lines({"A2 sip", request}) : Phone::Lines({"A2 media"}));
    }
  }
}

TEST(Decision, LateInputRegistersButNeverUndoes) {
  Phone phone = Phone::registered();
  EXPECT_THAT(phone.advertise({fresh(2)}, {.marker = true}), ElementsAre("A2 media"));
  EXPECT_THAT(phone.advertise({fresh(2)}, {.marker = true}), IsEmpty());
  // Without a scope it is for later additions.
  EXPECT_THAT(phone.by_nas({.directive = enrol}), IsEmpty());
  EXPECT_THAT(phone.by_nas({.scope = scope(2), .directive = enrol}),
              ElementsAre("A2 sip", "1.2 A2>C1 A1 A2"));
  phone.answer();
  EXPECT_THAT(phone.by_nas({.scope = scope(2), .directive = skip}), IsEmpty());
  EXPECT_THAT(phone.advertise({fresh(3)}), ElementsAre("A3 sip", "1.3 A3>C1 A1 A2 A3"));
}

TEST(Decision, AHintBindsToAPrefixWithinFiveSecondsEitherSide) {
  for (const bool hint_first : {true, false}) {
    for (const int gap_ms : {4999, 5000}) {
      Phone phone = Phone::registered();
      for (const bool is_hint : {hint_first, !hint_first}) {
        is_hint ? phone.give(SessionChanged{.id = 1, .p_cscf = c(2)}) : phone.advertise({fresh(2)});
        phone.wait(fsm::milliseconds(gap_ms));
      }
      EXPECT_EQ(phone.request ? name(phone.request->p_cscf) : "none",
                gap_ms < 5000 ? "C2" : "none");
    }
  }
}

TEST(Decision, DirectivesComeAtEstablishmentWithTheFirstPrefixAndFromIms) {
  const Block block = {.directive = skip};
  for (int way = 0; way < 3; ++way) {
    Phone phone({.registers_additions = true});
    phone.give(VoiceSupport{true});
    phone.open(1, 1, way == 0 ? block : Block());
    EXPECT_THAT(phone.advertise({fresh(1)}, way == 1 ? block : Block()),
                ElementsAre("A1 sip", "1.1 A1>C1 A1"));
    phone.answer(200, way == 2 ? block : Block());
    EXPECT_THAT(phone.advertise({fresh(2)}), ElementsAre("A2 media"));
  }
}

TEST(Decision, ABlockIsForTheNewPrefixOfAnAdvertisementThatListsThemAll) {
  Phone phone = Phone::registered();
  phone.advertise({fresh(2)});
  const auto add = [&] {
    return phone.advertise({fresh(1), fresh(2), fresh(3)}, {.directive = enrol});
  };
  EXPECT_THAT(add(), ElementsAre("A3 sip", "1.2 A3>C1 A1 A3"));
  phone.answer();
  EXPECT_THAT(add(), IsEmpty());
}

TEST(Decision, ThePcscfOfARepeatedFirstAdvertisementIsNoHintButAnotherIs) {
  for (const int later : {2, 3}) {
    Phone phone;
    phone.give(VoiceSupport{true});
    phone.open(1);
    phone.advertise({fresh(1)}, {.p_cscf = c(2).ipv6});
    phone.answer();
    phone.advertise({fresh(1)}, {.p_cscf = c(later).ipv6});
    EXPECT_EQ(phone.advertise({fresh(2)}).back(), later == 2 ? "A2 media" : "1.2 A2>C3 A1 A2");
  }
}

TEST(Decision, ABadBlockIsDiscardedAndItsAdvertisementTaken) {
  const std::vector<std::uint8_t> overrun = octets("030101 02ff01");
  const packets::OtherOption option[] = {{253, overrun}};
  const PrefixInformation prefixes[] = {fresh(2)};
  const AdvertisementReceived input = {1, {.prefixes = prefixes, .other_options = option}};
  Phone phone = Phone::registered();
  EXPECT_THAT(phone.give(input), ElementsAre("discarded", "A2 media"));
  EXPECT_THAT(phone.give(input), ElementsAre("discarded"));

  Phone standard = Phone::registered();
  standard.config.carriers.enabled = false;
  EXPECT_THAT(standard.by_nas({.directive = enrol}), IsEmpty());
  EXPECT_THAT(standard.give(input), ElementsAre("A2 media"));
}

// RFC 4862 §5.5.3.
TEST(Addresses, AnUnusablePrefixIsIgnoredAndTheirNumberIsLimited) {
  Phone phone = Phone::registered();
  EXPECT_THAT(phone.advertise({{fresh(2).prefix, 10, 20},
                               {.prefix = fresh(2).prefix, .autonomous = false},
                               {*packets::parse_prefix("2001:db8:2::/48")},
                               {*packets::parse_prefix("fe80::/64")},
                               withdrawn(3)}),
              IsEmpty());
  for (int n = 2; n <= 8; ++n) phone.advertise({fresh(n)});
  EXPECT_THAT(phone.advertise({fresh(9)}), ElementsAre("discarded"));
}

TEST(Addresses, NewRoutesAloneRetireNothing) {
  Phone phone = Phone::registered();
  phone.advertise({fresh(2)});
  const PrefixInformation prefixes[] = {fresh(1)};
  const packets::RouteInformation routes[] = {{*packets::parse_prefix("2001:db8:f::/64")}};
  EXPECT_THAT(phone.give(AdvertisementReceived{1, {.prefixes = prefixes, .routes = routes}}),
              IsEmpty());
  EXPECT_THAT(phone.steering().addresses[0].routes, ElementsAre(routes[0].prefix));
}

TEST(Addresses, TheRoutesOfAWithdrawalStayWithTheirSurvivors) {
  Phone phone = Phone::registered();
  const packets::RouteInformation routes[] = {{*packets::parse_prefix("2001:db8:e::/48")},
                                              {*packets::parse_prefix("::/0")}};
  const PrefixInformation second[] = {fresh(2)};
  const PrefixInformation third[] = {withdrawn(3)};
  phone.give(AdvertisementReceived{1, {.prefixes = second, .routes = std::span(routes, 1)}});
  phone.advertise({fresh(3)});
  phone.give(AdvertisementReceived{1, {.prefixes = third, .routes = routes}});
  EXPECT_THAT(phone.steering().addresses[0].routes, ElementsAre(routes[1].prefix));
  EXPECT_THAT(phone.steering().addresses[1].routes, ElementsAre(routes[0].prefix));
}

TEST(Gate, EachCheckShutsItUnlessSkippedOrAnyIsEnough) {
  constexpr Access fine = {.voice_over_ps = true, .session = true};
  const std::tuple<Check, Conditions, Access> failures[] = {
      {Check::voice_centric, {.voice_centric = false}, fine},
      {Check::cs_media, {.receives_cs_media = false}, fine},
      {Check::audio, {.speech_codec = false}, fine},
      {Check::audio, {.audio_permitted = false}, fine},
      {Check::audio, {.data_off = true}, fine},
      {Check::no_contact, {.contact_bound = true}, fine},
      {Check::no_contact, {}, {true, true, true}},
      {Check::voice_over_ps, {}, {.session = true}},
      {Check::initial_registration, {.initial_registration = false}, fine},
      {Check::session, {}, {.voice_over_ps = true}}};
  EXPECT_TRUE(passes({}, {}, fine));
  EXPECT_TRUE(passes({}, {.data_off = true, .data_off_exempts_voice = true}, fine));
  EXPECT_TRUE(passes({}, {.audio = false, .speech_codec = false}, fine));
  for (const auto& [check, conditions, access] : failures) {
    SCOPED_TRACE(static_cast<int>(check));
    EXPECT_FALSE(passes({}, conditions, access));
    EXPECT_TRUE(passes({.any = true}, conditions, access));
    EXPECT_TRUE(passes({.skipped = {check}}, conditions, access));
    Gate only_it = {.any = true};
    for (int other = 0; other < 7; ++other) {
      if (Check(other) != check) (void)only_it.skipped.push_back(Check(other));
    }
    EXPECT_FALSE(passes(only_it, conditions, access));
    (void)only_it.skipped.push_back(check);
    EXPECT_TRUE(passes(only_it, conditions, access));
  }
  EXPECT_FALSE(passes({.own_checks = 3}, {.own_checks = 1}, fine));
  EXPECT_TRUE(passes({.own_checks = 3}, {.own_checks = 7}, fine));
}

TEST(Gate, ItOpensLaterAndDoesNotConcernFurtherAddresses) {
  Phone phone({.conditions = {.voice_centric = false}});
  phone.open(1);
  EXPECT_THAT(phone.advertise({fresh(1)}), ElementsAre("A1 sip"));
  EXPECT_THAT(phone.advertise({fresh(2)}), ElementsAre("A2 media"));
  EXPECT_THAT(phone.give(VoiceSupport{true}), IsEmpty());
  EXPECT_THAT(phone.give(SetConditions{}), ElementsAre("1.1 A1>C1 A1"));
  phone.answer();
  phone.give(VoiceSupport{false});
  EXPECT_THAT(phone.advertise({fresh(3)}, {.directive = enrol}),
              ElementsAre("A3 sip", "1.2 A3>C1 A1 A3"));
}

}  // namespace
}  // namespace n1n2::test
