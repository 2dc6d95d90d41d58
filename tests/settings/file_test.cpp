#include <gmock/gmock.h>

#include <n1n2/example/records.h>
#include <n1n2/settings.h>
#include <n1n2/smf.h>

#include "support/data.h"
#include "support/process.h"

namespace n1n2::settings {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

constexpr std::string_view key = "465b5ce8b199b49faa5f0a2ee238a6bc";

struct Settings : testing::Test {
  Parsed<File> read(std::string_view text) {
    capture::Input input = capture::Input::of(text);
    return File::read(input, "etc/a.yaml", reflect::mut(value, &arena), arena);
  }

  std::string error_in(std::string_view text) {
    value = {};
    const Parsed<File> file = read(text);
    return file ? "none" : file.error().message();
  }

  HeapArena arena;
  example::Example value;
};

TEST_F(Settings, ATypeSaysWhatItsValueIs) {
  ASSERT_OK(read(R"(
name: 0123
plmn: 00101
verbose: Yes
count: 1_000_000
method: EAP-AKA-prime
timeout: 1m 30s
key: 0x465B5CE8 B199B49F AA5F0A2E E238A6BC
slices: [1, 2-00000a, {sst: 3, sd: 112233}, {sst: 4, sd: 0x10}]
)"));
  EXPECT_EQ(value.name.view(), "0123");
  EXPECT_EQ(value.plmn, *Plmn::parse("001-01"));
  EXPECT_TRUE(value.verbose);
  EXPECT_EQ(value.count, 1'000'000U);
  EXPECT_EQ(value.method, udm::AuthenticationMethod::eap_aka_prime);
  EXPECT_EQ(value.timeout, fsm::seconds(90));
  EXPECT_EQ(to_hex(*value.key), key);
  EXPECT_THAT(value.slices,
              ElementsAre(Snssai{1}, Snssai{2, 10}, Snssai{3, 0x112233}, Snssai{4, 16}));
}

TEST_F(Settings, ANumberIsTakenUnlessItIsInDoubt) {
  for (const std::string text : {"1500", "1_500", "1500.0", "1.5E+03", "15e2", "0x5dc"}) {
    ASSERT_OK(read("count: " + text));
    EXPECT_EQ(std::exchange(value.count, 0), 1500U) << text;
  }
  for (const std::string text : {"1.500", "1,500", "01500", "1.23E+03", "15e-1", "1e999", "1e"})
    EXPECT_FALSE(read("count: " + text)) << text;
}

TEST_F(Settings, WhatIsNotGivenStaysAndAListIsReplaced) {
  value.limit = 5;
  value.count = 9;
  value.smf.udm = 4;
  value.smf.data_networks = {smf::DataNetwork{.mtu = 1000}, smf::DataNetwork{}};
  ASSERT_OK(read("# Nothing.\n"));
  ASSERT_OK(read("smf:\n"));
  EXPECT_EQ(*value.limit, 5);
  ASSERT_OK(read("limit: null\nslices: 3\nsmf:\n  data_networks:\n  - dnn: ims\n"));
  EXPECT_FALSE(value.limit);
  EXPECT_EQ(value.count, 9U);
  EXPECT_EQ(value.smf.udm, 4U);
  EXPECT_THAT(value.slices, ElementsAre(Snssai{3}));
  ASSERT_EQ(value.smf.data_networks.size(), 1U);
  EXPECT_EQ(to_string(value.smf.data_networks[0].dnn), "ims");
  EXPECT_EQ(value.smf.data_networks[0].mtu, 1400);
}

TEST_F(Settings, HoweverItWasSavedItReadsTheSame) {
  using namespace std::string_view_literals;
  for (const std::string_view text :
       {"\xef\xbb\xbfname: x\r\ncount: 2\r\n"sv, "name: x\rcount: 2"sv,
        "---\nname: 'x'\t\n\t\ncount: \"2\" # two\n...\n"sv, "name:\xc2\xa0x\ncount:\t2\n---\n"sv,
        R"({"name": "x", "count": 2})"sv, "limit: &two 2\ncount: *two\nname: x"sv,
        "\xff\xfen\0a\0m\0e\0:\0 \0x\0\n\0c\0o\0u\0n\0t\0:\0 \0\x32\0"sv}) {
    value = {};
    ASSERT_OK(read(text)) << text;
    EXPECT_EQ(value.name.view(), "x");
    EXPECT_EQ(value.count, 2U);
  }
}

TEST_F(Settings, AWrongSettingHasItsLineAndReason) {
  const std::pair<const char*, const char*> cases[] = {
      {"name: x\ncuont: 1", R"(2: there is no setting "cuont"; did you mean "count"?)"},
      {"count: 1\n\ncount: 2", "3: count: this is given twice, first on line 1"},
      {"smf:\n  data_networks:\n  - dnn: a\n  - dnn: b\n    mtu: 70000",
       "5: smf.data_networks[1].mtu: expected "},
      {"timeout: 5", "1: timeout: expected a time with its unit"},
      {"verbose: maybe", R"(1: verbose: expected true or false, not "maybe")"},
      {"method: aka", R"(1: method: there is no value "aka")"},
      {"count:", "1: count: the value is missing"},
      {"count: [1]", "1: count: expected "},
      {"smf: 1", "1: smf: expected settings"},
      {"count:1", R"(1: put a colon and a space after "count")"},
      {"slices: [1, 2, 3, 4, 5]", "1: slices: there may be at most 4"},
      {"slices:\n- 1\n- 1-2", "3: slices[1]: expected a slice such as"},
      {"subscribers:\n- supi: 001010000000001", R"(2: subscribers[0]: "credentials" is missing)"},
      {"smf:\n\tudm: 1", "2: YAML is indented with spaces, not tabs"},
      {"name: x\n  count: 1", "2: invalid YAML: "},
      {"count: 1\n# caf\xe9\n", "2: this is not text in UTF-8"},
      {"count: 1\n---\ncount: 2", "3: a second document starts here"},
      {"count: *none", "1: this alias has no anchor"},
      {"[a]: 1", "1: expected a setting's name"}};
  for (const auto& [text, expected] : cases)
    EXPECT_THAT(error_in(text), StartsWith(std::string("etc/a.yaml:") + expected));
}

TEST_F(Settings, NoErrorQuotesAKey) {
  for (const std::string before : {"key: 0", "key: z", "key:", "key ", "count: ", "plmn: ",
                                   "timeout: ", "method: ", "slices: ", "smf: ", "key: \""}) {
    for (const std::string after : {"", ": 1"}) {
      EXPECT_THAT(error_in(std::string(before).append(key).append(after)),
                  testing::AllOf(StartsWith("etc/a.yaml:"), Not(HasSubstr("465b5ce8"))));
    }
  }
  EXPECT_EQ(error_in("key: 1234"), "etc/a.yaml:1: key: this is not 32 hex digits");
}

TEST_F(Settings, InputPastALimitIsRefused) {
  EXPECT_THAT(error_in(std::string(100'000, '[')), HasSubstr("more than 32 levels"));
  std::string text = "a0: &a0 " + std::string(1 << 20, 'x') + "\n";
  for (char level = '1'; level <= '9'; ++level) {
    const std::string alias = std::string("*a") + static_cast<char>(level - 1) + ',';
    text.append("a").append(1, level).append(": &a").append(1, level).append(" [");
    text.append(alias).append(alias).append(alias).append("]\n");
  }
  EXPECT_THAT(error_in(text), HasSubstr("too many values"));
}

TEST_F(Settings, WhatAMachineRefusesHasItsLine) {
  const Parsed<File> file = read(R"(smf:
  udm: 1
  data_networks:
    - dnn: internet
    - dnn: ims
      address_count: 0
)");
  ASSERT_OK(file);
  EXPECT_EQ(file->blame("smf", smf::check(value.smf).error()).message(),
            "etc/a.yaml:6: smf.data_networks[1].address_count: must not be 0");
  // The pools are left as they are, and so overlap.
  value.smf.data_networks[1].address_count = 1;
  EXPECT_THAT(file->blame("smf", smf::check(value.smf).error()).message(),
              StartsWith("etc/a.yaml:5: smf.data_networks[1].first_address: "));
  EXPECT_EQ(file->blame("count", "is odd").message(), "etc/a.yaml: count: is odd");
  EXPECT_EQ(File().blame("count", "is odd").message(), "count: is odd");
  EXPECT_EQ(file->resolve("sims.csv"), "etc/sims.csv");
  EXPECT_EQ(file->resolve("/sims.csv"), "/sims.csv");
}

TEST_F(Settings, AMissingFileIsNamed) {
  const test::ScratchDir folder;
  const std::string path = folder / "none.yaml";
  EXPECT_EQ(File::read(path, value, arena).error().message(), path + ": No such file or directory");
}

TEST(Durations, ReadAsPeopleTypeThem) {
  const std::pair<const char*, fsm::Duration> cases[] = {{"0", {}},
                                                         {"250us", fsm::Duration(250)},
                                                         {"500ms", fsm::milliseconds(500)},
                                                         {".1 s", fsm::milliseconds(100)},
                                                         {"1.5H", fsm::minutes(90)},
                                                         {"1h30m", fsm::minutes(90)},
                                                         {"2 minutes", fsm::minutes(2)},
                                                         {"1 day 5 secs", fsm::seconds(86'405)}};
  for (const auto& [text, expected] : cases)
    EXPECT_EQ(parse_duration(text).value_or(fsm::Duration(-1)), expected) << text;
  for (const char* text : {"", "6", "s", "-1s", "1,5s", "1h30", "1 0s", "infs", "1e3s", "40000d"})
    EXPECT_FALSE(parse_duration(text)) << text;
}

}  // namespace
}  // namespace n1n2::settings
