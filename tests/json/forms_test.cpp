// The JSON and text forms of each kind of member, on records that have no encoding.
#include <string>

#include <gmock/gmock.h>

#include <n1n2/json.h>
#include <n1n2/reflect.h>
#include <n1n2/sample/messages.h>

#include "support/data.h"

namespace n1n2::sample {
namespace {

using testing::HasSubstr;
using testing::Not;

/// The text as it is written again, or why it was refused.
template <class T = Forms>
std::string rewritten(std::string_view text) {
  HeapArena arena;
  const json::Parsed<T> value = json::read<T>(text, arena);
  return value ? json::write(*value) : value.error().message();
}

void expect_both_ways(const Forms& value, std::string_view text) {
  EXPECT_EQ(json::write(value), text);
  HeapArena arena;
  const json::Parsed<Forms> read = json::read<Forms>(text, arena);
  ASSERT_OK(read);
  EXPECT_TRUE(equal(*read, value)) << text;
}

TEST(Json, WritesValuesAsPeopleSayThem) {
  HeapArena arena;
  expect_both_ways({}, "{}");
  expect_both_ways({.flag = false, .colour = Colour::light_green},
                   R"({"flag": false, "colour": "light_green"})");
  expect_both_ways({.plmn = Plmn{{0x13, 0x00, 0x14}}, .dnn = *Dnn::parse("a.bc")},
                   R"({"plmn": "310410", "dnn": "a.bc"})");
  expect_both_ways({.address = Bits::of(0xc0000201, 32), .active = SessionSet{1, 5, 200}},
                   R"({"address": "192.0.2.1", "active": [1, 5, 200]})");
  expect_both_ways({.mac = Octets<4>{0, 1, 0xab, 0xff}, .shape = Shape::dot()},
                   R"({"mac": "0001abff", "shape": {"dot": null}})");
  expect_both_ways({.points = arena.list<Point>({{-10, 0}, {3, 1023}})},
                   R"({"points": [{"x": -10, "y": 0}, {"x": 3, "y": 1023}]})");
}

TEST(Json, FallsBackWhereTheReadableFormWouldLoseSomething) {
  const auto dotted_label = test::octets("03 61 2e 62");
  expect_both_ways({.plmn = Plmn{{0xff, 0xff, 0xff}}}, R"({"plmn": {"hex": "ffffff"}})");
  expect_both_ways({.dnn = *Dnn::from_labels(dotted_label)}, R"({"dnn": {"hex": "03612e62"}})");
  expect_both_ways({.address = Bits::of(0x7f, 7)}, R"({"address": {"hex": "fe", "bits": 7}})");
  expect_both_ways({.colour = static_cast<Colour>(9)}, R"({"colour": 9})");
}

TEST(Json, TextStaysTextUnlessItIsNotUtf8) {
  expect_both_ways({.name = "基站 \"é\"\\"}, R"({"name": "基站 \"é\"\\"})");
  expect_both_ways({.name = std::string_view("a\n\0\x1b\xc2\x9b", 6)},
                   R"({"name": "a\u000a\u0000\u001b\u009b"})");
  expect_both_ways({.name = "caf\xe9"}, R"({"name": {"hex": "636166e9"}})");
  expect_both_ways({.name = "\xc0\xaf"}, R"({"name": {"hex": "c0af"}})");
  expect_both_ways({.name = "\xed\xa0\x80"}, R"({"name": {"hex": "eda080"}})");
}

TEST(Json, IntegersThatADoubleWouldRoundAreStrings) {
  expect_both_ways({.wide = std::uint64_t{1} << 53}, R"({"wide": 9007199254740992})");
  expect_both_ways({.wide = (std::uint64_t{1} << 53) + 1}, R"({"wide": "9007199254740993"})");
  expect_both_ways({.wide = UINT64_MAX, .offset = -INT64_MAX},
                   R"({"wide": "18446744073709551615", "offset": "-9223372036854775807"})");
}

TEST(Json, BitStringsKeepTheirLength) {
  const auto octets = test::octets("0102030405060708 ff");
  expect_both_ways({.node_id = Bits::of(1, 22)}, R"({"node_id": {"number": 1, "bits": 22}})");
  expect_both_ways({.node_id = Bits::of(1, 32)}, R"({"node_id": {"number": 1, "bits": 32}})");
  expect_both_ways({.mask = Bits::leading(octets, 66)},
                   R"({"mask": {"hex": "0102030405060708c0", "bits": 66}})");
}

TEST(Json, FamiliesNameTheirRecordAndContainersHoldBytesOrAValue) {
  const Attached attached = {.supi = *Supi::parse("001010000000001"), .active = {2}, .attempts = 1};
  const std::string value = R"({"supi": "001010000000001", "active": [2], "attempts": 1})";
  const auto octets = test::octets("7e00");
  expect_both_ways({.event = Event(attached)},
                   R"({"event": {"message": "Attached", "value": )" + value + "}}");
  expect_both_ways({.boxed = Encoded<Attached>(attached)}, R"({"boxed": )" + value + "}");
  expect_both_ways({.boxed = Encoded<Attached>(octets)}, R"({"boxed": {"hex": "7e00"}})");
}

TEST(Json, CarriesTheSideRecord) {
  const auto contents = test::octets("beef");
  const WireIe ies[] = {{.id = 999, .role = IeRole::unknown, .value = contents}, {.id = 10}};
  const Extras extras = {.ies = ies};
  expect_both_ways({.extras = &extras},
                   R"({"extras": {"ies": [{"id": 999, "role": "unknown", "value": "beef"}, )"
                   R"({"id": 10, "role": "member"}]}})");
}

TEST(Json, AcceptsWhatPeopleType) {
  EXPECT_EQ(rewritten(R"({"wide": 1e9, "offset": "0x10", "colour": 1, "name": null})"),
            R"({"wide": 1000000000, "offset": 16, "colour": "light_green"})");
  EXPECT_EQ(rewritten(R"({"blob": "0xAB cd", "plmn": "001-01", "slice": {"sst": 1}})"),
            R"({"blob": "abcd", "plmn": "00101", "slice": {"sst": 1, "sd": 16777215}})");
}

TEST(Json, ErrorsNameThePathAndTheNearestName) {
  const std::pair<std::string_view, std::string_view> cases[] = {
      {R"({"Color": 1})", R"(there is no member "Color"; did you mean "colour"?)"},
      {R"({"colour": "light-green"})",
       R"(colour: there is no value "light-green"; did you mean "light_green"?)"},
      {R"({"colour": "blue"})", R"(colour: there is no value "blue"; there are: red, light_green)"},
      {R"({"points": [{"x": 0, "y": 0}, {"x": 0}]})", R"(points[1]: "y" is missing)"},
      {R"({"points": [{"x": 0, "y": null}]})",
       "points[0].y: expected a whole number from 0 to 1023, not null"},
      {R"({"shape": {"corner": {"x": -11, "y": 0}}})",
       "shape.corner.x: expected a whole number from -10 to 10, not -11"},
      {R"({"shape": {"dot": null, "radius": 1}})",
       R"(shape: expected one alternative, not both "dot" and "radius")"},
      {R"({"flag": true, "flag": false})", R"("flag" is given twice)"},
      {R"({"mac": "0102"})", "mac: expected 4 octets, not 2"},
      {R"({"blob": "123"})", R"(blob: expected pairs of hex digits, not "123")"},
      {R"({"active": [1, 256]})", "active[1]: expected a whole number from 0 to 255, not 256"},
      {R"({"node_id": {"number": 4194304, "bits": 22}})",
       "node_id.number: expected a whole number from 0 to 4194303, not 4194304"},
      {R"({"event": {"message": "Atached", "value": {}}})",
       R"(event: there is no message "Atached"; did you mean "Attached"?)"},
      {R"({"event": {"message": "Attached", "value": {"attempts": 1}}})",
       R"(event.value: "supi", "active" are missing)"},
  };
  for (const auto& [text, error] : cases) EXPECT_EQ(rewritten(text), error);
}

TEST(Json, RefusesWhatItWouldHaveToGuessOrRound) {
  for (const std::string_view number :
       {"-1", "1.5", "18446744073709551616", "1e30", "\"\"", "\"010\"", "\"1x\"", "true", "[1]"}) {
    EXPECT_THAT(rewritten(std::string(R"({"wide": )").append(number).append("}")),
                testing::StartsWith("wide: expected"));
  }
  EXPECT_THAT(rewritten(R"({"offset": 9223372036854775808})"), HasSubstr("offset: expected"));
  EXPECT_THAT(rewritten(R"({"plmn": 310410})"), HasSubstr("plmn: expected a string"));
  EXPECT_THAT(rewritten(R"({"mask": {"hex": "01", "bits": 7}})"), HasSubstr("past the length"));
  EXPECT_THAT(rewritten(R"({"few": [1, 2, 3]})"), HasSubstr("few: this is more than fits"));
}

TEST(Json, SyntaxErrorsGiveLineAndColumn) {
  EXPECT_THAT(rewritten("{\n  \"flag\": true,\n}"), HasSubstr("invalid JSON at line 3, column 1"));
  EXPECT_THAT(rewritten("{} {}"), HasSubstr("invalid JSON at line 1, column 4"));
  EXPECT_THAT(rewritten(std::string_view("{}\0x", 4)), HasSubstr("NUL"));
  EXPECT_THAT(rewritten(""), HasSubstr("invalid JSON"));
}

TEST(Json, DepthSizeAndMemoryAreLimited) {
  EXPECT_EQ(rewritten(std::string(100000, '[')), "the JSON has more than 128 levels");
  EXPECT_EQ(rewritten(std::string(json::max_text_bytes + 1, ' ')), "the JSON is too long");
  std::string many = "[";
  for (std::size_t i = 0; i < json::max_values; ++i) many += "0,";
  EXPECT_EQ(rewritten(many), "the JSON has more than 1048576 values");
  InlineArena<8> small;
  const auto read = json::read<Forms>(R"({"name": "longer than the arena"})", small);
  ASSERT_FALSE(read);
  EXPECT_EQ(read.error().code, ErrorCode::arena_exhausted);
}

constexpr std::string_view context_json =
    R"({"supi": "001010000000001", "key": "c0ffee00", )"
    R"("sessions": [{"session_id": 5, "rules": "0102"}, {"session_id": 6, "rules": ""}], )"
    R"("pending": {"x": 1, "y": 2}})";

TEST(Json, FollowsHandlesAndWritesSecretsOnlyWhenAsked) {
  HeapArena arena;
  Pool pool;
  const auto context = json::read<Context>(context_json, arena, {.pool = &pool});
  ASSERT_OK(context);
  EXPECT_EQ(pool.get(context->sessions)[1].session_id, 6);
  EXPECT_EQ(json::write(*context, {.secrets = true, .pool = &pool}), context_json);

  const std::string hidden = json::write(*context, {.pool = &pool});
  EXPECT_THAT(hidden, Not(HasSubstr("c0ffee")));
  const std::size_t in_use = pool.bytes_in_use();
  EXPECT_EQ(json::read<Context>(hidden, arena, {.pool = &pool}).error().path, "key");
  const auto failed =
      json::read<Context>(R"({"sessions": [{"rules": "01"}]})", arena, {.pool = &pool});
  EXPECT_FALSE(failed);
  EXPECT_EQ(pool.bytes_in_use(), in_use);
  EXPECT_THAT(rewritten<Context>(R"({"key": "c0ffee0"})"), Not(HasSubstr("c0ffee")));
}

TEST(Text, ShowsAContextWithoutItsKey) {
  HeapArena arena;
  Pool pool;
  const auto context = json::read<Context>(context_json, arena, {.pool = &pool});
  ASSERT_OK(context);
  EXPECT_EQ(to_text(*context, &pool),
            "Context\n"
            "  supi: 001010000000001\n"
            "  key: (secret)\n"
            "  sessions[0]\n"
            "    session_id: 5\n"
            "    rules: 0102\n"
            "  sessions[1]\n"
            "    session_id: 6\n"
            "    rules: (empty)\n"
            "  pending\n"
            "    x: 1\n"
            "    y: 2\n");
  EXPECT_EQ(to_summary(*context, &pool), "Context supi=001010000000001 session_id=5,6");
}

TEST(Text, ShowsChoicesAndNestedRecords) {
  const Attached attached = {.supi = *Supi::parse("001010000000001"), .active = {2, 4}};
  const Forms forms = {.node_id = Bits::of(7, 22),
                       .plmn = Plmn{{0xff, 0x00, 0x11}},
                       .shape = Shape::radius(3),
                       .event = Event(attached)};
  EXPECT_EQ(to_text(forms),
            "Forms\n"
            "  node_id: 7 (22 bits)\n"
            "  plmn: hex ff0011\n"
            "  shape.radius: 3\n"
            "  event: Attached\n"
            "    supi: 001010000000001\n"
            "    active: {2,4}\n"
            "    attempts: 0\n");
  EXPECT_EQ(to_summary(Event(attached)), "Attached supi=001010000000001 active={2,4} attempts=0");
  EXPECT_EQ(to_text(Event()), "Event: (none)\n");
}

TEST(Text, APeersTextCannotSteerATerminal) {
  const Forms forms = {.name = "é\n\x1b[2J\xc2\x9b\xff\""};
  EXPECT_EQ(to_text(forms), "Forms\n  name: \"é\\u000a\\u001b[2J\\u009b\\xff\\\"\"\n");
  EXPECT_EQ(to_summary(forms), "Forms name=\"é\\u000a\\u001b[2J\\u009b\\xff\\\"\"");
}

}  // namespace
}  // namespace n1n2::sample
