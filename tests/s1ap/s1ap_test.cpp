// What S1AP has that NGAP lacks, its traffic, and the error rules that the two share.
#include <algorithm>
#include <sstream>

#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/random.h>
#include <n1n2/reflect.h>
#include <n1n2/s1ap.h>

#include "ngap/agreement.h"

namespace n1n2::test {
namespace {

using namespace s1ap;

constexpr DecodeOptions lenient = {.allow_missing = true};

Reading read_pdu(std::string_view hex, DecodeOptions options = {}) {
  return {*protocol.pdu, octets(hex), options};
}

/// An E-RAB Release Indication with the IDs 7 and 42, around a list of one item of seven octets.
std::string release_indication(std::string_view item) {
  return packed("0008401a 000003 000000020007 00080002002a 006e4007 00") + packed(item);
}

TEST(SingleContainers, AreAListOfTheirItems) {
  const ERabItem items[] = {{.e_rab_id = 5, .cause = Cause::nas(CauseNas::detach)}};
  const ERabReleaseIndication message = {
      .mme_ue_s1ap_id = 7, .enb_ue_s1ap_id = 42, .e_rab_released_list = items};
  EXPECT_EQ(hex_of(message), release_indication("002340 02 0a48"));
  const Reading back = read_pdu(hex_of(message));
  ASSERT_OK(back);
  EXPECT_TRUE(equal(back.as<ERabReleaseIndication>(), message));
}

TEST(SingleContainers, KeepAnotherCriticalityThroughAnEdit) {
  const Reading pdu = read_pdu(release_indication("002300 02 0a48"));
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(), "");
  InlineArena<512> arena;
  ERabReleaseIndication edited = pdu.as<ERabReleaseIndication>();
  edited.e_rab_released_list.edit(arena)[0].e_rab_id = 6;
  EXPECT_EQ(hex_of(edited), release_indication("002300 02 0c48"));
}

TEST(SingleContainers, AnotherIeInAnItemsPlaceIsNeverReadAsZeros) {
  const std::string hex = release_indication("03e700 02 beef");
  EXPECT_EQ(read_pdu(hex).error().path(), "E-RABReleaseIndication.e_rab_released_list[0]");
  const Reading pdu = read_pdu(hex, lenient);
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(), "unknown_ie 999 reject, missing_ie 35 ignore");
  EXPECT_FALSE(has(pdu.as<ERabReleaseIndication>().e_rab_released_list[0], &ERabItem::e_rab_id));
  EXPECT_EQ(pdu.encoded_again(), hex);
}

TEST(Faults, AThreeDigitMncHasItsOwnOrderButNotInsideNas) {
  const Plmn plmn = *Plmn::parse("310-410");
  const std::uint8_t nas[] = {0x13, 0x00, 0x14};
  const UplinkNasTransport message = {
      .nas_pdu = nas, .eutran_cgi = {.plmn_identity = plmn}, .tai = {.plmn_identity = plmn}};
  const auto with = [](const std::string& order) {
    return packed("000d402d 000005 000000020000 000800020000 001a0004 03130014 0064400800" + order +
                  "00000000 0043400600" + order + "0000");
  };
  EXPECT_EQ(hex_of(message), with("134001"));
  EXPECT_EQ(hex_of(message, {.plmn_in_nas_order = true}), with("130014"));
  EXPECT_EQ(read_pdu(with("134001")).as<UplinkNasTransport>().tai.plmn_identity, plmn);
  EXPECT_EQ(read_pdu(with("130014")).as<UplinkNasTransport>().tai.plmn_identity.mnc(), "041");
  const Reading of_such_a_peer = read_pdu(with("130014"), {.plmn_in_nas_order = true});
  EXPECT_EQ(of_such_a_peer.as<UplinkNasTransport>().tai.plmn_identity, plmn);
}

TEST(Faults, AnIdThatIsLongerThanNeededIsReportedAndSentInItsShortestForm) {
  const std::pair<const char*, const char*> cases[] = {
      {"20170012 000002 00004005c000000001 00084002001f", "longer_than_needed"},
      {"20170010 000002 000040020001 00084003001f00", "trailing_bytes"}};
  for (const auto& [hex, finding] : cases) {
    const Reading pdu = read_pdu(hex);
    ASSERT_OK(pdu);
    EXPECT_EQ(pdu.summary(), finding);
    EXPECT_EQ(pdu.encoded_again(), packed("2017000f 000002 000040020001 00084002001f"));
  }
}

TEST(Traffic, EveryMessageDecodesAndOnlyTheCanonicalOnesEncodeToTheirBytes) {
  N1N2_NEEDS(traffic_dir);
  const auto rows = read_rows(traffic_dir() / "vectors/s1ap.tsv");
  ASSERT_GT(rows.size(), 900U);
  std::size_t with_three_digits = 0;
  for (const auto& row : rows) {
    const Reading pdu = read_pdu(row[0], lenient);
    ASSERT_OK(pdu) << row[2];
    EXPECT_EQ(pdu.value().name(), row[1]) << row[2];
    EXPECT_EQ(pdu.encoded_again() == row[0], row[3] == "canonical") << row[2];
    if (row[2] != "pycrate-iphone6-volte.tsv#2") continue;
    with_three_digits += pdu.as<InitialUeMessage>().tai.plmn_identity == *Plmn::parse("310-410");
  }
  EXPECT_EQ(with_three_digits, 1U);
}

// These rows are valid. What tshark fails on lies in the transparent containers of a handover,
// which NGAP defines as octets, and which that stack fills with a format of its own.
TEST(Traffic, TheRowsThatTsharkCallsMalformedAreValidOutsideTheirTransparentContainers) {
  N1N2_NEEDS(traffic_dir);
  std::size_t count = 0;
  for (const auto& row : read_rows(traffic_dir() / "vectors/malformed.tsv")) {
    ASSERT_NE(row[3], "s1ap") << "this row needs a verdict: " << row[2];
    if (row[3] != "ngap") continue;
    const Reading pdu(*ngap::protocol.pdu, octets(row[0]));
    ASSERT_OK(pdu) << row[2];
    EXPECT_EQ(pdu.encoded_again(), row[0]) << row[2] << ": " << pdu.summary();
    const reflect::Type& type = pdu.value().type();
    EXPECT_TRUE(type.find_field("source_to_target_transparent_container") != nullptr ||
                type.find_field("target_to_source_transparent_container") != nullptr)
        << row[2];
    ++count;
  }
  EXPECT_EQ(count, 50U);
}

struct Rule {
  const char* what;
  const char* received;
  /// "proceed" or "stop", "report" if the response has to, and the hex of the reply.
  const char* expected;
};

template <class Pdu>
void expect_verdicts(std::initializer_list<Rule> rules) {
  for (const Rule& rule : rules) {
    const Wire wire = octets(rule.received);
    InlineArena<4096> arena;
    const auto verdict = check(wire, n1n2::decode<Pdu>(wire, arena, lenient), arena);
    std::string outcome = verdict.action == error_rules::Action::proceed ? "proceed" : "stop";
    if (verdict.diagnostics) outcome.append("report").append(hex_of(*verdict.diagnostics));
    if (verdict.reply) outcome += hex_of(verdict.reply);
    std::string expected = rule.expected;
    std::erase(expected, ' ');
    EXPECT_EQ(outcome, expected) << rule.what;
  }
}

TEST(ErrorRules, LeaveTheFaultsOfNestedNasToItsOwnRules) {
  static constexpr const reflect::Protocol* protocols[] = {&naseps::protocol};
  const Registry registry = {.protocols = protocols};
  HeapArena arena;
  const auto verdict_on = [&](std::string_view hex) {
    const Wire octets_read = octets(hex);
    const Bytes wire = arena.copy(Bytes(octets_read));
    const auto pdu = n1n2::decode<s1ap::Pdu>(
        wire, arena, {.nested = true, .allow_missing = true, .registry = &registry});
    EXPECT_FALSE(pdu.findings().empty());
    return check(wire, pdu, arena);
  };
  // A Downlink NAS Transport with an Identity Request that lacks its type of identity.
  const auto sound = verdict_on("000b4016 000003 000000020007 00080002002a 001a0003 020755");
  EXPECT_TRUE(sound.action == error_rules::Action::proceed && !sound.reply);
  const auto faulty =
      verdict_on("000b401b 000004 000000020007 00080002002a 001a0003 020755 03e7000100");
  const auto* indication = faulty.reply.as<ErrorIndication>();
  ASSERT_NE(indication, nullptr);
  EXPECT_EQ(indication->criticality_diagnostics->ies_criticality_diagnostics->size(), 1U);
}

// TS 38.413 §10.2, §10.3.4 to 10.3.6 and §10.5.
TEST(ErrorRules, OfNgap) {
  expect_verdicts<ngap::Pdu>({
      {"nothing wrong", "0028000f 000002 000a00020007 00550002002a", "proceed"},
      {"an unknown IE to ignore", "00280014 000003 000a00020007 00550002002a 03e7400100",
       "proceed"},
      {"an unknown IE to notify of", "00280014 000003 000a00020007 00550002002a 03e7800100",
       "proceed report 08 00 20 03e7 00"},
      {"an unknown IE to reject", "00280014 000003 000a00020007 00550002002a 03e7000100",
       "stop 4028001e 000004 000a40020007 00554002002a 000f400162 00134006 08000003e700"},
      {"a repeated IE", "00280015 000003 000a00020007 00550002002a 00550002002a",
       "stop 40280014 000003 000a40020007 00554002002a 000f40016a"},
      {"too little for the failure", "00280009 000001 000a00020007",
       "stop 0009401a 000003 000a40020007 000f400162 00134008 782800 00 00 0055 40"},
      {"no failure message", "0029000e 000002 0072000240 07 03e7000100",
       "stop 0009401a 000003 000a40020007 000f400162 00134008 782900 00 00 03e7 00"},
      {"a response to reject", "20290014 000003 000a40020007 00554002002a 03e7000100", "stop"},
      {"a response to notify of", "20290014 000003 000a40020007 00554002002a 03e7800100",
       "proceed 00094020 000004 000a40020007 00554002002a 000f400164 00134008 782940 00 20 03e7 "
       "00"},
      {"an unknown procedure to reject", "00f00003 000000",
       "stop 0009400f 000002 000f400162 00134003 70f000"},
      {"an unknown procedure to ignore", "00f04003 000000", "stop"},
      {"a message that is cut short", "0028000f 0000", "stop 00094008 000001 000f400160"},
      {"an Error Indication that is cut short", "0009400f 0000", "stop"},
      {"an Error Indication to reject", "00094008 000001 03e7000100", "stop"},
  });
}

TEST(ErrorRules, OfS1ap) {
  expect_verdicts<Pdu>({
      {"missing IEs, of which two count", "00110003 000000",
       "stop 40110015 000002 0002400131 003a4009 08 01 00 003b 40 0040 40"},
      {"a procedure of class 2",
       "0008401a 000003 000000020007 00080002002a 006e4007 00 03e70002beef",
       "stop 000f4020 000004 000040020007 00084002002a 0002400131 003a4008 780810 00 00 03e7 00"},
      {"a message that is cut short", "00110003 00", "stop 000f4008 000001 0002400130"},
      {"an Error Indication that is cut short", "000f4008 00", "stop"},
  });
}

TEST(ErrorRules, TheActionSaysWhatBecomesOfAMessageThatStops) {
  using ngap::Action;
  const std::pair<const char*, Action> cases[] = {
      {"00150003 000000", Action::answer},        // NG Setup Request with no IE
      {"20150003 000000", Action::fail_request},  // its response with none
      {"00f00003 000000", Action::answer},        // an unknown procedure to be rejected
      {"00f04003 000000", Action::discard},       // and one to be ignored
      {"000440ff", Action::answer},               // bytes that do not decode
      {"000940ff", Action::discard}};             // and that begin as an Error Indication
  for (const auto& [hex, expected] : cases) {
    const Wire wire = octets(hex);
    InlineArena<4096> arena;
    const ngap::Verdict verdict = ngap::check(wire, ngap::decode(wire, arena, lenient), arena);
    EXPECT_EQ(verdict.action, expected) << hex;
    EXPECT_EQ(static_cast<bool>(verdict.reply), expected == Action::answer) << hex;
  }
}

TEST(ErrorRules, AHeaderIsReadWithoutTheRest) {
  const std::pair<const char*, const char*> cases[] = {
      {"000e80", "0 14 2 700e20"}, {"20f040ff", "1 240 1"}, {"401500", "2 21 0"}, {"000e", "none"},
      {"600e00", "none"},          {"800e00", "none"},      {"000ec0", "none"}};
  for (const auto& [hex, expected] : cases) {
    const Wire wire = octets(hex);
    InlineArena<256> arena;
    std::ostringstream read;
    if (const Result<ngap::Header> header = ngap::read_header(wire)) {
      read << static_cast<int>(header->kind) << " " << +header->procedure_code << " "
           << static_cast<int>(header->criticality);
    } else {
      read << "none";
    }
    if (const auto request = ngap::request_in(wire, arena)) read << " " << hex_of(*request);
    EXPECT_EQ(read.str(), expected) << hex;
  }
}

TEST(Conversions, ATimeToWaitIsTheNumberInItsName) {
  for (const reflect::Enumerator& known : reflect::type_of<TimeToWait>().enumerators) {
    const unsigned seconds = to_seconds(static_cast<TimeToWait>(known.value));
    EXPECT_EQ(known.name, std::string("v").append(std::to_string(seconds)).append("s"));
  }
  EXPECT_EQ(ngap::to_seconds(ngap::TimeToWait::v20s), 20U);
  EXPECT_EQ(ngap::to_seconds(static_cast<ngap::TimeToWait>(9)), 60U);
}

/// The requests for which the reply is an Error Indication, though their procedure can fail.
template <class Pdu, class Cause>
std::string requests_without_their_failure(const Cause& cause) {
  constexpr std::uint32_t kinds = 3;
  const List<const reflect::Type*> messages = reflect::type_of<Pdu>().members;
  RandomValues random(10);
  std::string names;
  for (const reflect::Type* type : messages) {
    if (type->id == reflect::Field::no_id) continue;
    HeapArena arena;
    const AnyValue message = *random.make(*type, arena, {.percent_present = 0});
    const Pdu reply = refuse(message, cause, arena);
    const bool gets_one = type->id % kinds == 0 && message.name() != "ErrorIndication";
    EXPECT_EQ(static_cast<bool>(reply), gets_one) << type->name;
    if (!reply) continue;
    EXPECT_EQ(hex_of(reply).find(':'), std::string::npos) << hex_of(reply);
    const bool can_fail = std::ranges::count(messages, type->id + 2, &reflect::Type::id) != 0;
    if (can_fail && reply.type().id != type->id + 2) names.append(type->name).append(" ");
  }
  return names;
}

// TS 38.413 §10.4.
TEST(ErrorRules, EveryProcedureThatHasAFailureMessageIsRefusedWithIt) {
  EXPECT_EQ(requests_without_their_failure<ngap::Pdu>(
                ngap::Cause::protocol(ngap::CauseProtocol::semantic_error)),
            "");
  EXPECT_EQ(requests_without_their_failure<Pdu>(Cause::protocol(CauseProtocol::semantic_error)),
            "");
}

// TS 38.413 §9.2.3.10.
TEST(ErrorRules, APathSwitchFailsForEachSessionUnderTheSourcesId) {
  const ngap::PduSessionResourceToBeSwitchedDlItem sessions[] = {{.pdu_session_id = 5},
                                                                 {.pdu_session_id = 6}};
  const ngap::PathSwitchRequest request = {.ran_ue_ngap_id = 42,
                                           .source_amf_ue_ngap_id = 7,
                                           .pdu_session_resource_to_be_switched_dl_list = sessions};
  InlineArena<1024> arena;
  const auto cause = ngap::Cause::protocol(ngap::CauseProtocol::semantic_error);
  EXPECT_EQ(hex_of(ngap::refuse(ngap::Pdu(request), cause, arena)),
            packed("4019001e 000003 000a40020007 00554002002a 0045400b 01 0005021a00 0006021a00"));
}

}  // namespace
}  // namespace n1n2::test
