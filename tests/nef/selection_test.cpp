#include <random>
#include <regex>
#include <string>

#include <gmock/gmock.h>

#include <n1n2/nef_json.h>

namespace n1n2::nef {
namespace {

constexpr std::string_view full_profile = R"({
  "nfInstanceId": "4947a69a-f61b-4bc1-b9da-47c9c5d14b64", "nfType": "NEF", "nfStatus": "REGISTERED",
  "fqdn": "nef.example.org", "priority": 7, "load": 40, "heartBeatTimer": 10, "capacity": null,
  "plmnList": [{"mcc": "001", "mnc": "01"}], "nsiList": ["nsi-1"],
  "sNssais": [{"sst": 1}, {"sst": 2, "sd": "000010", "sdRanges": [{"start": "000010", "end": "00001F"}]}],
  "perPlmnSnssaiList": [{"plmnId": {"mcc": "001", "mnc": "01"},
                         "sNssaiList": [{"sst": 3, "sd": "000001", "wildcardSd": true}]}],
  "nefInfo": {
    "pfdData": {"appIds": ["v2x"], "afIds": ["af-2"]}, "dnaiList": ["edge-1"],
    "gpsiRanges": [{"start": "999", "end": "15550110"}, {"pattern": "^extid-.+@car\\.example$"}],
    "externalGroupIdentifiersRanges": [{"pattern": "extgroupid-[a-z]+@example\\.org"}],
    "taiList": [{"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "0001"}],
    "taiRangeList": [{"plmnId": {"mcc": "001", "mnc": "01"},
                      "tacRangeList": [{"start": "000100", "end": "0001ff"}, {"pattern": "^AB.{4}$"}]}]},
  "customInfo": {"dnnList": ["internet"], "afServiceIds": ["maps"], "groupIds": ["0000000A-001-01-01"],
                 "supis": ["imsi-001010000000001"], "zoneIds": ["east"], "associatedNodes": ["UDSF.example"]}})";

TEST(Selection, EachAttributeOfAProfileInJsonMatchesOrContradicts) {
  HeapArena arena;
  const auto read = read_profiles(full_profile, arena);
  ASSERT_TRUE(read) << read.error().message();
  const Profile& profile = read->front();
  EXPECT_EQ(profile.fqdn.view(), "nef.example.org");
  EXPECT_EQ(profile.priority, std::uint16_t{7});
  EXPECT_EQ(profile.load, std::uint8_t{40});
  const Plmn home = *Plmn::parse("00101");
  const Plmn other = *Plmn::parse("001001");
  const std::pair<Query, Query> cases[] = {
      {{.application = "v2x"}, {.application = "V2X"}},
      {{.af_id = "af-2"}, {.af_id = "af-22"}},
      {{.plmn = home}, {.plmn = other}},
      {{.slice = Snssai{1}}, {.slice = Snssai{1, 1}}},
      {{.slice = Snssai{2, 0x1f}}, {.slice = Snssai{2, 0x20}}},
      {{.slice = Snssai{3, 0xabc}}, {.slice = Snssai{4, 0xabc}}},
      {{.slice_instance = "nsi-1"}, {.slice_instance = "nsi-2"}},
      {{.gpsi = "msisdn-15550110"}, {.gpsi = "msisdn-15550111"}},
      {{.gpsi = "msisdn-20000"}, {.gpsi = "msisdn-00998"}},
      {{.gpsi = "extid-7@car.example"}, {.gpsi = "extid-7@carXexample"}},
      {{.external_group = "extgroupid-a@example.org"},
       {.external_group = "extgroupid-a@example.org.uk"}},
      {{.dnai = "edge-1"}, {.dnai = "edge-2"}},
      {{.area = Tai{home, 1}}, {.area = Tai{other, 1}}},
      {{.area = Tai{home, 0x1ff}}, {.area = Tai{home, 0x200}}},
      {{.area = Tai{home, 0xab0001}}, {.area = Tai{home, 0xac0001}}},
      {{.dnn = *Dnn::parse("Internet")}, {.dnn = *Dnn::parse("ims")}},
      {{.af_service = "maps"}, {.af_service = "mail"}},
      {{.group = "0000000a-001-01-01"}, {.group = "0000000a-001-01-02"}},
      {{.supi = *Supi::parse("001010000000001")}, {.supi = *Supi::parse("001010000000002")}},
      {{.zone = "east"}, {.zone = "west"}},
      {{.node = "udsf.example"}, {.node = "udr.example"}}};
  for (const auto& [fitting, contrary] : cases) {
    SCOPED_TRACE(json::write(fitting));
    EXPECT_EQ(match(profile, fitting), 1U);
    EXPECT_FALSE(match(profile, contrary));
    EXPECT_EQ(match({}, contrary), 0U);
  }
}

TEST(Selection, RanksByMatchesPriorityLoadAndInstanceId) {
  static constexpr Text v2x[] = {"v2x"};
  std::vector<Profile> all = {
      {.instance_id = "g"},
      {.instance_id = "f", .priority = 9},
      {.instance_id = "e", .priority = 9, .load = 100},
      {.instance_id = "d", .priority = 9, .load = 5},
      {.instance_id = "c", .priority = 9, .load = 5},
      {.instance_id = "b", .priority = 1, .load = 90},
      {.instance_id = "a", .priority = 99, .load = 99, .applications = v2x},
      {.instance_id = "0", .status = NfStatus::suspended, .priority = 0, .applications = v2x}};
  const Name permitted[] = {"G", "e"};
  EXPECT_EQ(select(all, {.application = "v2x"}, permitted)->instance_id.view(), "e");
  EXPECT_EQ(select(all, {}, std::span<const Name>()), nullptr);
  std::string order;
  while (const Profile* best = select(all, {.application = "v2x"})) {
    order += best->instance_id.view();
    all.erase(all.begin() + (best - all.data()));
  }
  EXPECT_EQ(order, "abcdefg");
}

TEST(Selection, ReadsASearchResultAndSaysWhereJsonIsWrong) {
  const auto outcome = [](const std::string& text) {
    HeapArena arena;
    const auto read = read_profiles(text, arena);
    return read ? std::to_string(read->size()) : read.error().message();
  };
  const auto with = [&](const std::string& members) {
    return outcome(R"({"nfInstanceId": "a", "nfType": "NEF", "nfStatus": "REGISTERED", )" +
                   members + "}");
  };
  EXPECT_EQ(outcome(R"({"validityPeriod": 1, "nfInstances": []})"), "0");
  EXPECT_EQ(outcome(R"({"nfInstances": [{"nfType": "AMF"}, )" + std::string(full_profile) + "]}"),
            "1");
  EXPECT_EQ(
      outcome(R"({"nfInstances": [], "completeNfInstances": [)" + std::string(full_profile) + "]}"),
      "1");
  EXPECT_EQ(outcome("[3]"), "[0]: expected an object, not 3");
  EXPECT_EQ(outcome(R"({"nfType": "NEF"})"), "nfInstanceId: it is missing");
  EXPECT_EQ(with(R"("load": 101)"), "load: expected a whole number from 0 to 100, not 101");
  EXPECT_EQ(with(R"("load": "5")"), R"(load: expected a whole number from 0 to 100, not "5")");
  EXPECT_EQ(with(R"("load": 5, "load": 6)"), "load: it is given twice");
  EXPECT_EQ(with(R"("nsiList": [])"),
            "nsiList: a list needs an entry; leave it out to match anything");
  EXPECT_EQ(with(R"("plmnList": [{"mcc": "01", "mnc": "001"}])"),
            "plmnList[0]: expected an MCC of 3 digits, and an MNC of 2 or 3");
  EXPECT_EQ(with(R"("sNssais": [{"sst": 1, "sd": "12"}])"),
            R"(sNssais[0].sd: expected 6 hexadecimal digits, not "12")");
  EXPECT_EQ(with(R"("nefInfo": {"gpsiRanges": [{"start": "1"}]})"),
            "nefInfo.gpsiRanges[0].end: it is missing");
  EXPECT_EQ(with(R"("nefInfo": {"gpsiRanges": [{"pattern": "(a)\\1"}]})"),
            "nefInfo.gpsiRanges[0].pattern: this regular expression is wrong or not supported");
}

TEST(Patterns, AgreeWithTheStandardLibrarys) {
  constexpr std::string_view pieces[] = {"a",    "b",    "1",      ".",      "\\d",
                                         "[ab]", "[^a]", "[0-9a]", "(a|b1)", "(?:a*b)",
                                         "(a|)", "|",    "^",      "$",      "\\."};
  constexpr std::string_view repeats[] = {"", "", "", "*", "+", "?", "{2}", "{0,2}", "{2,}", "+?"};
  std::mt19937 dice(1);
  int matched = 0;
  for (int round = 0; round < 200; ++round) {
    std::string pattern;
    for (auto count = 1 + dice() % 4; count > 0; --count) {
      const std::string_view piece = pieces[dice() % std::size(pieces)];
      pattern += piece;
      if (piece != "|" && piece != "^" && piece != "$")
        pattern += repeats[dice() % std::size(repeats)];
    }
    ASSERT_TRUE(is_pattern(pattern)) << pattern;
    const std::regex judge(pattern);
    for (int attempt = 0; attempt < 10; ++attempt) {
      std::string text;
      for (auto count = dice() % 5; count > 0; --count) text += "ab1."[dice() % 4];
      matched += static_cast<int>(matches_pattern(pattern, text));
      ASSERT_EQ(matches_pattern(pattern, text), std::regex_match(text, judge))
          << pattern << " " << text;
    }
  }
  EXPECT_GT(matched, 100);
}

TEST(Patterns, RefuseWhatTheyDoNotUnderstandAndBoundTheirWork) {
  for (const char* wrong :
       {"(", "a)", "[a", "*a", "a{2,1}", "a{", "\\", "\\b", "(?=a)", "[b-a]", "a**"})
    EXPECT_FALSE(is_pattern(wrong)) << wrong;
  EXPECT_FALSE(matches_pattern("(((((a*)*)*)*)*)*b", std::string(100, 'a')));
  EXPECT_TRUE(matches_pattern("(a+)+", std::string(100, 'a')));
  EXPECT_FALSE(matches_pattern(".*", std::string(128, 'a')));
}

}  // namespace
}  // namespace n1n2::nef
