// The mapping between bearers and flows, without any machine.
#include <algorithm>
#include <cstdlib>
#include <numeric>
#include <random>

#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/interworking.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using namespace interworking;
using nas_common::DownlinkPco;
using nas_common::SmCause;
using nas_common::TftComponent;
using nas_common::TftPacketFilter;
using nas_common::UplinkPco;
using testing::ElementsAre;
using testing::IsEmpty;

constexpr Carriers with_items = {.enabled = true};
constexpr SessionData session = {.pdu_session_id = 5,
                                 .session_ambr = {50'000'000, 100'000'000},
                                 .s_nssai = {1},
                                 .plmn = with_items.plmn};
constexpr Bearer internet = {.ebi = 5, .is_default = true};

class Mapper : public testing::Test {
 protected:
  TftPacketFilter filter(std::uint8_t id, std::uint8_t precedence, std::uint8_t protocol = 17) {
    return {nas_common::PacketFilterDirection::bidirectional, id, precedence,
            arena.list({TftComponent::protocol(protocol)})};
  }
  Bearer voice() {
    return {.ebi = 7,
            .qci = 1,
            .gbr = GuaranteedRates{{64'000, 64'000}, {128'000, 128'000}},
            .filters = arena.list({filter(2, 10)})};
  }
  Mapping both(const QfiPolicy& policy = {}) {
    return *map_connection(session, arena.list({voice(), internet}), policy, arena);
  }
  Mapping default_only() { return keep_bearers(both(), ebi_bit(5), arena); }

  template <class Value>
  Bytes wire_of(const Value& value) {
    const Result<Bytes> wire = encode(value, arena.make_list<std::uint8_t>(16384));
    EXPECT_OK(wire);
    return wire.value_or({});
  }
  Bytes pco_for(const Mapping& before, const Mapping& after, std::uint8_t ebi,
                const PcoFormat& format = {}) {
    const auto items = write_mapping(before, after, ebi, format, arena);
    EXPECT_OK(items);
    return wire_of(DownlinkPco{.items = items.value_or({})});
  }
  Reading read(Bytes pco, const Mapping& stored, Bearer bearer, const Carriers& carriers = {}) {
    // NAS does not tell the UE.
    bearer.arp.reset();
    const auto decoded = decode<DownlinkPco>(pco, arena);
    EXPECT_OK(decoded);
    return read_mapping(*decoded, stored, bearer, session.pdu_session_id, carriers, arena);
  }
  Bytes hex(std::string_view text) { return arena.copy(octets(text)); }

  HeapArena arena{std::size_t{1} << 26};
};

TEST_F(Mapper, EachPolicyGivesItsQfis) {
  const auto qfis = [&](QfiScheme scheme) {
    const Mapping mapping = both({scheme});
    return std::vector<int>{find_by_ebi(mapping, 5)->qfi, find_by_ebi(mapping, 7)->qfi};
  };
  EXPECT_THAT(qfis(QfiScheme::offset), ElementsAre(15, 17));
  EXPECT_THAT(qfis(QfiScheme::append), ElementsAre(21, 29));
  EXPECT_THAT(qfis(QfiScheme::allocated), ElementsAre(1, 2));
  EXPECT_FALSE(derive_qfi({.offset = 60}, 5));
  EXPECT_FALSE(derive_qfi({}, 5, qfi_bit(15)));
  EXPECT_FALSE(derive_qfi({QfiScheme::allocated}, 5, UINT64_MAX));
}

TEST_F(Mapper, WishesDecideEligibilityAndTheSscMode) {
  const Wishes wishes = {.pdu_session_id = std::uint8_t{1},
                         .long_containers = true,
                         .requested_ssc_mode = std::uint8_t{1}};
  const UplinkPco pco = {.items = write_wishes(wishes, with_items, arena)};
  EXPECT_EQ(to_hex(wire_of(pco)), "80001a0101002300002400ff000700f11003000101");
  EXPECT_EQ(read_wishes(pco, with_items), wishes);
  EXPECT_FALSE(read_wishes(pco, {}).requested_ssc_mode);
  EXPECT_EQ(to_hex(wire_of(UplinkPco{.items = write_wishes(wishes, {}, arena)})),
            "80001a0101002300002400");

  EXPECT_TRUE(is_eligible(wishes, {}, Timing::early));
  EXPECT_TRUE(is_eligible({.transferable = true}, {}, Timing::early));
  EXPECT_TRUE(is_eligible({.eligibility_ssc_mode = std::uint8_t{1}}, {}, Timing::early));
  EXPECT_FALSE(is_eligible({.eligibility_ssc_mode = std::uint8_t{2}}, {}, Timing::early));
  EXPECT_FALSE(is_eligible({}, {}, Timing::early));
  EXPECT_TRUE(is_eligible({}, {}, Timing::late));
  EXPECT_FALSE(is_excluded(internet, {.exclude_non_gbr = true}));
  EXPECT_TRUE(is_excluded({.ebi = 6}, {.exclude_non_gbr = true}));
  EXPECT_EQ(select_ssc_mode(std::uint8_t{1}, octets("0102")), 1);
  EXPECT_EQ(select_ssc_mode(std::uint8_t{1}, octets("0302")), 2);
  EXPECT_EQ(select_ssc_mode(std::uint8_t{3}, {}), 3);
}

TEST_F(Mapper, ThePcoOfEachBearerHasItsBytesAndTsharkReadsThem) {
  const Bytes first = pco_for({}, default_only(), 5);
  EXPECT_EQ(to_hex(first),
            "80001b040100f110001c0901000631310101ff0f001d06060064060032001f060f2041010109");
  const Bytes second = pco_for(default_only(), both(), 7);
  EXPECT_TRUE(equal(read(second, read(first, {}, internet).mapping, voice()).mapping, both()));
  EXPECT_EQ(to_hex(pco_for(default_only(), both(), 7, {Delivery::partial, false, with_items})),
            "80ff000b00f11005000502110a0002");

  const auto modification = [&](Bytes pco) {
    const Bytes wire = wire_of(naseps::ModifyEpsBearerContextRequest{
        .eps_bearer_id = 7, .protocol_configuration_options = Encoded<DownlinkPco>(pco)});
    return tshark::Message{"nas-eps_plain", {wire.begin(), wire.end()}};
  };
  const tshark::Capture capture({modification(first), modification(second)});
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
  EXPECT_THAT(tshark::fields(capture.path(),
                             {"nas_5gs.sm.qos_rule_id", "nas_5gs.sm.qfi", "nas_5gs.sm.5qi"}),
              ElementsAre(ElementsAre("1", "15,15", "9"), ElementsAre("2", "17,17", "1")));
}

TEST_F(Mapper, AChangeKeepsTheQfiAndTheIdsOfRulesThatSurvive) {
  Bearer changed = voice();
  changed.filters = arena.list({filter(3, 11, 6), filter(2, 12)});
  const Mapping two = *map_bearer(both(), changed, {QfiScheme::append}, arena);
  changed.filters = arena.list({filter(3, 11, 6), filter(4, 10)});
  const Mapping swapped = *map_bearer(two, changed, {}, arena);
  const auto rules = [](const Mapping& mapping) {
    std::vector<std::string> lines;
    for (const Rule& rule : mapping.rules.from(1))
      lines.push_back(std::to_string(rule.id) + ":" + std::to_string(rule.qfi) + ":" +
                      std::to_string(rule.precedence));
    return lines;
  };
  EXPECT_THAT(rules(two), ElementsAre("2:17:12", "3:17:11"));
  EXPECT_THAT(rules(swapped), ElementsAre("3:17:11", "4:17:10"));
  // Only what has changed is sent: rule 2 goes, and rule 4 comes.
  EXPECT_EQ(to_hex(pco_for(two, swapped, 7)), "80001c0e0200014004000721340230110a11");
  EXPECT_THAT(*write_mapping(two, two, 7, {}, arena), IsEmpty());
}

TEST_F(Mapper, WhatCannotBeMappedIsAnError) {
  Bearer bearer = voice();
  bearer.ebi = 8;
  EXPECT_FALSE(map_bearer(both(), bearer, {}, arena));
  bearer.filters = {};
  EXPECT_FALSE(map_bearer(both(), bearer, {}, arena));
  bearer.filters = arena.list({filter(1, 20), filter(1, 21)});
  EXPECT_FALSE(map_bearer(both(), bearer, {}, arena));
  EXPECT_FALSE(map_connection(session, arena.list({voice()}), {}, arena));

  TftPacketFilter masked = filter(1, 20);
  masked.components = arena.list({TftComponent::ipv6_remote_address({{}, {{0xff, 0xf0}}})});
  EXPECT_EQ(to_packet_filter(masked, arena)->components[0].as_ipv6_remote_prefix()->length_bits,
            12);
  masked.components = arena.list({TftComponent::ipv6_remote_address({{}, {{0xf0, 0xf0}}})});
  EXPECT_FALSE(to_packet_filter(masked, arena));
  InlineArena<64> small;
  EXPECT_FALSE(map_connection(session, arena.list({voice(), internet}), {}, small));
}

// TS 24.501 §6.1.4.1.
TEST_F(Mapper, AFaultyMappingHasItsCauseAndChangesNothing) {
  const std::string flow = "001f06 112041010101";
  const std::pair<std::string, SmCause> cases[] = {
      {"001c05 0200072132", SmCause{84}},                           // Cut short.
      {"001c0a 02000721320230110a00" + flow, SmCause{84}},          // No QFI.
      {"001c0a 02000721320230110a11", SmCause{83}},                 // No description.
      {"001c0a 0200072132023011ff11" + flow, SmCause{83}},          // A precedence twice.
      {"001c0a 02000731320230110a11" + flow, SmCause{83}},          // A second default rule.
      {"001c0a 02000721320230110a0f", SmCause{83}},                 // Another bearer's flow.
      {"001c04 01000140", SmCause{83}},                             // Deletes the default rule.
      {"001c0e 02000b2232023011320230060a11" + flow, SmCause{45}},  // A filter ID twice.
      {"001c0d 02000a2132055100090008 0a11" + flow, SmCause{44}},   // Ports from 9 to 8.
      {"ff000b 00f110 05000502110a0009", SmCause{44}},              // A filter that the TFT lacks.
      {"ff0007 00f110 05000502", SmCause{84}}};                     // An item cut short.
  for (const auto& [containers, cause] : cases) {
    const Reading reading = read(hex("80" + containers), default_only(), voice(), with_items);
    EXPECT_EQ(reading.cause, cause) << containers;
    EXPECT_TRUE(equal(reading.mapping, default_only())) << containers;
  }
  const UplinkPco refusal = {.items =
                                 arena.list({nas_common::UplinkPcoItem::sm_cause(SmCause{84})})};
  EXPECT_EQ(to_hex(wire_of(refusal)), "8000220154");
  EXPECT_EQ(refusal_in(refusal), SmCause{84});
}

TEST_F(Mapper, AnIndexNamesOneFlowAndTheDefaultOneTakesAllWithIt) {
  Mapping other = default_only();
  other.session->pdu_session_id = 6;
  const Mapping all[] = {both(), other};
  EXPECT_EQ(resolve(all, {}, 17)->flow->ebi, 7);
  EXPECT_FALSE(resolve(all, {}, 15));
  EXPECT_EQ(resolve(all, std::uint8_t{6}, 15)->mapping, &all[1]);
  EXPECT_FALSE(resolve(all, std::uint8_t{6}, 17));
  EXPECT_EQ(ebis_of(both()), 0xa0);
  EXPECT_TRUE(equal(keep_flows(both(), qfi_bit(17), arena), Mapping{}));
}

TEST_F(Mapper, ARuleWithSeveralFiltersGetsPrecedencesThatNoOtherHas) {
  Mapping mapping = both();
  const nas_common::PacketFilter one = mapping.rules[1].filters[0];
  nas_common::PacketFilter another = one;
  another.id = 3;
  mapping.rules.edit(arena)[1].filters.append(arena, another);
  mapping.rules.append(arena, {.id = 3, .qfi = 17, .precedence = 11, .filters = arena.list({one})});
  std::vector<int> ids_and_precedences;
  const Bearer bearer = *to_bearer(mapping, 7, arena);
  for (const TftPacketFilter& each : bearer.filters)
    ids_and_precedences.insert(ids_and_precedences.end(), {each.id, each.precedence});
  EXPECT_THAT(ids_and_precedences, ElementsAre(0, 10, 1, 12, 2, 11));
  // The UE could not derive such rules, so they are sent in full.
  EXPECT_EQ(pco_for(default_only(), mapping, 7, {Delivery::partial, false, with_items}),
            pco_for(default_only(), mapping, 7));

  const nas5gs::MappedEpsBearerContexts contexts = {
      arena.list({*to_mapped_context(both(), 5, arena), *to_mapped_context(both(), 7, arena)})};
  EXPECT_EQ(to_hex(wire_of(contexts)),
            "50000a520101090404fefe9e6c"
            "70001052010501484840400306"
            "21320a023011");
}

TEST_F(Mapper, ItemsTravelAfterTheStandardIesAndOnlyIfEnabled) {
  const SessionFlows flows[] = {{5, qfi_bit(15) | qfi_bit(17)}};
  const Bytes listed = *write_items({.flows = flows}, arena);
  EXPECT_EQ(to_hex(listed), "070003050f11");
  nas5gs::RegistrationAccept accept = {.t3512_value = nas5gs::GprsTimer3{}};
  const std::string standard = to_hex(wire_of(accept));
  ASSERT_OK(put_in_nas(accept, listed, {}, arena));
  EXPECT_EQ(to_hex(wire_of(accept)), standard);
  nas5gs::RegistrationAccept longer = accept;
  ASSERT_OK(put_in_nas(accept, listed, with_items, arena));
  EXPECT_EQ(to_hex(wire_of(accept)), standard + "2306070003050f11");
  EXPECT_FALSE(put_in_nas(accept, listed, {.enabled = true, .iei = 0x5e}, arena));

  const std::vector<Bytes> contexts(4, *write_context(both(), with_items, arena));
  const Bytes many = *write_items({flows, contexts}, arena);
  ASSERT_GT(many.size(), 255);
  ASSERT_OK(put_in_nas(longer, many, with_items, arena));
  const auto in_nas = decode<nas5gs::RegistrationAccept>(wire_of(longer), arena);
  const Result<Items> items = read_items(items_in_nas(in_nas->extras, with_items, arena), arena);
  EXPECT_THAT(items->flows, ElementsAre(flows[0]));
  EXPECT_TRUE(equal(*read_context(items->contexts[3], with_items, arena), both()));
  EXPECT_THAT(items_in_nas(in_nas->extras, {}, arena), IsEmpty());

  ngap::HandoverCancelAcknowledge over_n2 = {.amf_ue_ngap_id = 1, .ran_ue_ngap_id = 2};
  ASSERT_OK(put_in_protocol_ie(over_n2, listed, with_items, arena));
  EXPECT_THAT(to_hex(wire_of(over_n2)), testing::EndsWith("fde84006070003050f11"));
  gtpv2::ForwardRelocationResponse over_n26 = {.cause = {gtpv2::CauseValue::request_accepted}};
  put_in_private_extension(over_n26, listed, with_items, arena);
  EXPECT_THAT(to_hex(wire_of(over_n26)), testing::EndsWith("ff0008007ed9070003050f11"));
  EXPECT_EQ(items_in_private_extension(over_n26, with_items), listed);

  EXPECT_THAT(read_items(hex("630001ff 07000105"), arena)->flows, ElementsAre(SessionFlows{5}));
  EXPECT_FALSE(read_items(hex("07000205"), arena));
}

// The property: a UE ends with the SMF's flows, by whichever way it is told them.

class RandomConnection : public Mapper {
 protected:
  std::uint64_t below(std::uint64_t bound) { return random() % bound; }
  template <class Number = std::uint8_t>
  Number between(std::uint64_t low, std::uint64_t high) {
    return static_cast<Number>(low + below(high - low + 1));
  }
  Rates rates() {
    return {between<std::uint64_t>(1, 9999) << below(22), between<std::uint64_t>(1, 9999)
                                                              << below(22)};
  }

  List<TftComponent> components() {
    List<TftComponent> parts;
    const auto port = between<std::uint16_t>(1, 60000);
    if (below(3) == 0)
      parts.append(arena, TftComponent::ipv4_remote_address(
                              {Ipv4Address::of(between<std::uint32_t>(1, UINT32_MAX)),
                               Ipv4Address::of(UINT32_MAX << below(32))}));
    else if (below(3) == 0)
      parts.append(arena,
                   TftComponent::ipv6_remote_prefix({{{0x20, between(0, 255)}}, between(0, 128)}));
    parts.append(arena, TftComponent::protocol(between(0, 255)));
    if (below(2) == 0) parts.append(arena, TftComponent::local_port(port));
    if (below(2) == 0)
      parts.append(arena,
                   TftComponent::remote_port_range({port, between<std::uint16_t>(port, 65535)}));
    return parts;
  }

  Bearer bearer(std::uint8_t ebi, bool is_default) {
    Bearer made = {.ebi = ebi,
                   .is_default = is_default,
                   .qci = between(1, 9),
                   .arp = Arp{between(1, 15), below(2) == 0, below(2) == 0}};
    if (!is_default && below(2) == 0) made.gbr = representable(GuaranteedRates{rates(), rates()});
    if (is_default && below(4) != 0) return made;
    const std::uint8_t first_id = between(0, 15);
    for (std::uint8_t i = 0, count = between(1, below(8) == 0 ? 15 : 3); i < count; ++i) {
      // Each EBI has precedences of its own.
      made.filters.append(
          arena, {nas_common::PacketFilterDirection{between(1, 3)},
                  static_cast<std::uint8_t>((first_id + i) % 16),
                  static_cast<std::uint8_t>((first_id * 7 + i) % 15 * 16 + ebi), components()});
    }
    return made;
  }

  /// What a store says, but for the numbers that depend on the order of events.
  std::string meaning(const Mapping& mapping, bool with_qfis) {
    std::string text;
    for (std::uint8_t ebi = 1; ebi <= max_ebi; ++ebi) {
      if (find_by_ebi(mapping, ebi) == nullptr) continue;
      text += meaning(*to_bearer(mapping, ebi, arena));
      if (with_qfis) text += "QFI " + std::to_string(find_by_ebi(mapping, ebi)->qfi) + "\n";
    }
    return text;
  }
  std::string meaning(Bearer bearer) {
    std::ranges::sort(bearer.filters.edit(arena), {}, &TftPacketFilter::precedence);
    return to_text(bearer);
  }

  std::mt19937_64 random;
};

TEST_F(RandomConnection, EarlyPartialAndLateMappingAgree) {
  const char* asked = std::getenv("N1N2_SEEDS");
  const int seeds = asked != nullptr ? std::stoi(asked) : 200;
  for (int seed = 1; seed <= seeds; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    random.seed(static_cast<std::uint64_t>(seed));
    arena.reset();
    const QfiPolicy policy = {QfiScheme{between(0, 2)}, between(0, 48), between(0, 3)};
    SessionData data = session;
    data.session_ambr = representable(rates());
    data.ssc_mode = between(1, 3);
    const std::uint8_t linked_ebi = between(1, 15);
    std::vector<Bearer> bearers;
    Mapping smf;
    Mapping early;
    Mapping partial;
    bool has_only_grown = true;
    for (int step = 0, steps = between<int>(1, 10); step < steps; ++step) {
      const std::uint8_t ebi = step == 0 || below(8) == 0 ? linked_ebi
                               : below(3) == 0            ? bearers.back().ebi
                                                          : between(1, 15);
      const auto old = std::ranges::find(bearers, ebi, &Bearer::ebi);
      has_only_grown &= old == bearers.end();
      if (old != bearers.end() && ebi != linked_ebi && below(2) == 0) {
        bearers.erase(old);
        for (Mapping* store : {&smf, &early, &partial})
          *store = keep_bearers(*store, static_cast<EbiSet>(~ebi_bit(ebi)), arena);
        continue;
      }
      const Bearer next = bearer(ebi, ebi == linked_ebi);
      (old != bearers.end() ? *old : bearers.emplace_back()) = next;
      if (next.is_default && step != 0) data.session_ambr = representable(rates());
      const Result<Mapping> mapped = map_bearer({data, smf.flows, smf.rules}, next, policy, arena);
      ASSERT_OK(mapped);
      for (const auto& [store, delivery] :
           {std::pair(&early, Delivery::full), std::pair(&partial, Delivery::partial)}) {
        const Reading reading = read(pco_for(smf, *mapped, ebi, {delivery, true, with_items}),
                                     *store, next, with_items);
        ASSERT_FALSE(reading.cause);
        ASSERT_EQ(to_text(reading.mapping), to_text(*mapped));
        *store = reading.mapping;
      }
      smf = *mapped;
    }

    const Result<Mapping> at_the_move = map_connection(data, bearers, policy, arena);
    ASSERT_OK(at_the_move);
    const Result<Mapping> late =
        read_context(*write_context(*at_the_move, with_items, arena), with_items, arena);
    ASSERT_OK(late);
    const bool has_same_qfis = has_only_grown || policy.scheme != QfiScheme::allocated;
    ASSERT_EQ(meaning(*late, has_same_qfis), meaning(early, has_same_qfis));
    ASSERT_EQ(late->session, partial.session);
    if (has_only_grown) {
      ASSERT_EQ(to_text(*late), to_text(early));
    }
    // And each of them stands for the bearers that the UE has.
    for (const Bearer& each : bearers)
      ASSERT_EQ(meaning(*to_bearer(*late, each.ebi, arena)), meaning(each));
  }
}

TEST_F(RandomConnection, ADamagedPcoIsRefusedOrGivesASoundMapping) {
  const Bytes sound[] = {
      pco_for(default_only(), both(), 7),
      pco_for(default_only(), both(), 7, {Delivery::partial, false, with_items})};
  const Mapping stored = default_only();
  int refused = 0;
  for (int round = 0; round < 2000; ++round) {
    Bytes damaged = sound[round % 2];
    damaged.edit(arena)[below(damaged.size())] ^= static_cast<std::uint8_t>(1U << below(8));
    const auto pco = decode<DownlinkPco>(damaged, arena);
    if (!pco) continue;
    const Reading reading = read_mapping(*pco, stored, voice(), {}, with_items, arena);
    refused += reading.cause ? 1 : 0;
    ASSERT_TRUE(equal(keep_bearers(reading.mapping, ebi_bit(5), arena), stored)) << to_hex(damaged);
    ASSERT_OK(read_context(*write_context(reading.mapping, with_items, arena), with_items, arena))
        << to_hex(damaged);
  }
  EXPECT_GT(refused, 100);
}

}  // namespace
}  // namespace n1n2::test
