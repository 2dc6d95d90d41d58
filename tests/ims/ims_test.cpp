// The UE's decision, gate, registrations and steering, with no NAS and no SIP.
#include <functional>
#include <map>
#include <random>
#include <set>

#include <gmock/gmock.h>

#include <n1n2/ims.h>
#include <n1n2/reflect/text.h>

#include "support/data.h"

namespace n1n2::test {
namespace {

using namespace address_policy;
using namespace ims;
using fsm::seconds;
using packets::PrefixInformation;
using testing::ElementsAre;
using testing::IsEmpty;

constexpr Directive enrol = Directive::register_address;
constexpr Directive skip = Directive::skip;

TransportAddress ip(const std::string& text) { return *TransportAddress::parse(text); }
TransportAddress a(int n) { return ip("2001:db8:" + std::to_string(n) + "::1"); }
TransportAddress c(int n) { return ip("2001:db8:f::" + std::to_string(n)); }
Octets<8> scope(int n) { return packets::network_of(*a(n).ipv6); }
PrefixInformation fresh(int n) { return {packets::prefix_of(*a(n).ipv6)}; }
PrefixInformation retiring(int n) { return {fresh(n).prefix, 60, 0}; }
PrefixInformation withdrawn(int n) { return {fresh(n).prefix, 0, 0}; }

std::string name(const TransportAddress& address) {
  if (address.ipv4) return to_string(address);
  const Octets<16>& octets = address.ipv6->octets;
  return octets[5] == 0xf ? "C" + std::to_string(octets[15]) : "A" + std::to_string(octets[5]);
}
std::string name(const Opt<Address>& chosen) { return chosen ? name(chosen->address) : "none"; }

/// A UE whose inputs give their events as short lines.
class Phone {
 public:
  using Lines = std::vector<std::string>;

  explicit Phone(const Config& given = {}) : config(given) { config.carriers.enabled = true; }

  /// With A1 registered through C1.
  static Phone registered(const Config& given = {}) {
    Phone phone(given);
    phone.give(VoiceSupport{true});
    phone.open(1);
    phone.advertise({fresh(1)});
    phone.answer();
    return phone;
  }

  template <class Input>
  Lines give(const Input& input) {
    fsm::Outbox outbox;
    EXPECT_TRUE(handle(config, state, now, input, outbox));
    EXPECT_OK(check(state));
    Lines lines;
    for (const fsm::Output& output : outbox) {
      if (const auto* report = output.as<AddressReported>()) {
        reasons[name(report->address)] = report->reason;
        lines.push_back(name(report->address) + (report->uses.media_only ? " media" : " sip"));
      }
      if (const auto* lost = output.as<AddressLost>())
        lines.push_back(name(lost->address) + " lost");
      if (output.as<fsm::Discarded>() != nullptr) lines.emplace_back("discarded");
      if (const auto* due = output.as<RegisterDue>()) lines.push_back(text_of(*(request = *due)));
    }
    return lines;
  }

  Lines open(std::uint8_t id, std::uint8_t sst = 1, const Block& block = {}) {
    HeapArena arena;
    return give(SessionOpened{id,
                              Snssai{.sst = sst},
                              {},
                              Octets<8>{0, 0, 0, 0, 0, 0, 0, 1},
                              c(1),
                              *write_block(block, arena)});
  }
  Lines by_nas(const Block& block, std::uint8_t id = 1) {
    HeapArena arena;
    return give(SessionChanged{.id = id, .policy = *write_block(block, arena)});
  }
  Lines advertise(const std::vector<PrefixInformation>& prefixes, const Block& block = {},
                  std::uint8_t session = 1) {
    HeapArena arena;
    const packets::OtherOption option[] = {*to_option(block, config.carriers, arena)};
    return give(AdvertisementReceived{session, {.prefixes = prefixes, .other_options = option}});
  }
  Lines answer(std::uint16_t status = 200, const Block& block = {}) {
    HeapArena arena;
    const RegisterDue due = *std::exchange(request, {});
    return give(
        RegisterAnswered{due.registration, due.cseq, status, 600000, *write_block(block, arena)});
  }
  Lines wait(fsm::Duration length) {
    now += length;
    return next_deadline(state) && *next_deadline(state) <= now ? give(fsm::Tick{}) : Lines();
  }

  Steering steering() const { return steering_of(config, state); }
  std::string for_sip(const Traffic& traffic = {}) const {
    return name(select_for_sip(steering(), traffic));
  }
  std::string for_media(const Traffic& traffic = {}) const {
    return name(select_for_media(steering(), traffic));
  }

  Config config;
  State state;
  fsm::Time now;
  Opt<RegisterDue> request;
  std::map<std::string, Reason> reasons;

 private:
  /// "1.2 A2>C1 -A1 A2": registration and CSeq, the ends, and the contacts.
  static std::string text_of(const RegisterDue& due) {
    std::string text = std::to_string(due.registration) + "." + std::to_string(due.cseq) + " " +
                       name(due.source) + ">" + name(due.p_cscf);
    for (const ContactField& field : due.contacts) {
      text += (field.removed ? " -" : " ") + name(field.address);
      if (field.anchor) text += *field.anchor == AnchorKind::local ? "(local)" : "(central)";
    }
    return due.reg_id ? text + " reg-id" : text;
  }
};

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
