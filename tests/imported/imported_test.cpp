// Other protocols and releases from their official modules, and many more values of our own.
#include <gmock/gmock.h>

#include <n1n2/f1ap/messages.h>
#include <n1n2/json.h>
#include <n1n2/ngap.h>
#include <n1n2/ngap15/messages.h>
#include <n1n2/ngap15to19/messages.h>
#include <n1n2/s1ap.h>
#include <n1n2/xnap/messages.h>

#include "ngap/erlang.h"

namespace n1n2::test::erlang {
namespace {

using testing::IsEmpty;
using testing::UnorderedElementsAre;

TEST(Erlang, AgreesOnAHundredValuesOfEveryMessageAndTransferOfNgap) {
  Trial trial("NGAP-PDU");
  EXPECT_THAT(trial.ask_about_all(ngap::protocol, 100), IsEmpty());
  EXPECT_GT(trial.judge(official_modules("ngap-19.2.0")), 20000U);
}

TEST(Erlang, AgreesOnAHundredValuesOfEveryMessageAndTransferOfS1ap) {
  Trial trial("S1AP-PDU");
  EXPECT_THAT(
      trial.ask_about_all(s1ap::protocol, 100),
      UnorderedElementsAre("SourceNodeIdExtension", "SourceNodeId.source_node_id_extension"));
  EXPECT_GT(trial.judge(official_modules("s1ap-19.1.0")), 10000U);
}

TEST(Erlang, AgreesOnEveryTypeOfXnap) {
  Trial trial("XnAP-PDU");
  // A single container that has no IE yet.
  EXPECT_THAT(trial.ask_about_all(xnap::protocol, 20),
              UnorderedElementsAre("MdtModeNrExtension", "MdtModeNr.mdt_mode_nr_extension"));
  EXPECT_GT(trial.judge(official_modules("xnap-17.4.0")), 5000U);
}

TEST(Erlang, AgreesOnEveryTypeOfF1ap) {
  Trial trial("F1AP-PDU");
  // Four items of MRB lists must have an extension, and none is defined. So they have no value, and
  // nor has what needs one of them.
  EXPECT_THAT(trial.ask_about_all(f1ap::protocol, 20),
              testing::Each(testing::ContainsRegex("castMrbsToBeSetup|cast_mrbs_to_be_setup|"
                                                   "^(Broad|Multi)castContextSetupRequest$")));
  EXPECT_GT(trial.judge(official_modules("f1ap-17.4.1")), 5000U);
}

bool travels_alone(const Type& type) {
  return type.id != Field::no_id ||
         (type.kind == Kind::record && type.display_name().ends_with("Transfer"));
}

TEST(Releases, ErlangsCodecOfRelease15ReadsWhatWeEncodeForIt) {
  constexpr int values_per_type = 30;
  Trial trial("NGAP-PDU");
  RandomValues random(15);
  HeapArena arena;
  std::vector<std::uint8_t> buffer(std::size_t{8} << 20);
  std::size_t shortened = 0;
  std::size_t refused = 0;
  for (const Type* old : ngap15::protocol.types) {
    if (!travels_alone(*old)) continue;
    const Type& ours = *ngap::protocol.find_type(old->display_name());
    int accepted = 0;
    for (int i = 0; accepted < values_per_type && i < 100 * values_per_type; ++i, arena.reset()) {
      const AnyValue value = *random.make(ours, arena, {.longest_list = 8, .longest_string = 300});
      const std::size_t whole = wire_of(reflect::ref(value)).size();
      const Result<Bytes> wire = encode(value, buffer,
                                        {.plmn_in_nas_order = true,
                                         .peer_release = 15,
                                         .unknown_to_peer = UnknownToPeer::leave_out});
      if (!wire) {
        ASSERT_EQ(wire.error().code(), ErrorCode::unsupported) << wire.error();
        ++refused;
        continue;
      }
      // The leaves come from our own codec of that release, to which nothing may be unknown.
      const auto read = decode(*old, *wire, arena, {.nested = true, .plmn_in_nas_order = true});
      ASSERT_OK(read) << old->name;
      ASSERT_TRUE(read.findings().empty()) << read.findings()[0].message();
      ASSERT_EQ(to_hex(wire_of(reflect::ref(*read))), to_hex(*wire));
      trial.ask(reflect::ref(*read));
      shortened += wire->size() < whole ? 1 : 0;
      ++accepted;
    }
    EXPECT_EQ(accepted, values_per_type) << old->name;
  }
  std::cout << shortened << " values lost members, and " << refused << " were refused\n";
  EXPECT_GT(shortened, 500U);
  EXPECT_GT(trial.judge(official_modules("ngap-15.11.0")), 3000U);
}

/// JSON of one schema's values, read by another's tables. Returns how many were.
std::size_t expect_json_to_carry_over(const reflect::Protocol& from, const reflect::Protocol& to) {
  RandomValues random(19);
  HeapArena arena;
  std::size_t count = 0;
  for (const Type* type : from.types) {
    if (!travels_alone(*type)) continue;
    for (int i = 0; i < 10; ++i, arena.reset()) {
      const AnyValue value = *random.make(*type, arena, {.longest_list = 8, .longest_string = 300});
      std::string text = json::write_message({.value = value}, {.secrets = true});
      text.replace(text.find(from.name), std::string_view(from.name).size(), to.name);
      const auto read = json::read_message(text, arena, {.protocol = &to});
      EXPECT_OK(read) << type->name;
      if (!read) continue;
      EXPECT_EQ(json::write_message({.value = *read}, {.secrets = true}), text);
      // Release 19 sends two IEs with another criticality.
      const bool has_changed_ie = text.find("\"ul_forwarding\"") != std::string::npos ||
                                  text.find("ul_end_marker_expected") != std::string::npos;
      EXPECT_TRUE(wire_of(reflect::ref(*read)) == wire_of(reflect::ref(value)) || has_changed_ie)
          << text;
      ++count;
    }
  }
  return count;
}

TEST(Releases, JsonOfRelease15StillWorksAfterTheMerge) {
  EXPECT_GT(expect_json_to_carry_over(ngap15::protocol, ngap15to19::protocol), 1000U);
}

TEST(Releases, AProgramForRelease15StillWorksAfterTheMerge) {
  const Finished before = run({N1N2_PROGRAMS "/program_on_ngap15"});
  EXPECT_THAT(before.out, testing::MatchesRegex("([0-9a-f]+\n){4}"));
  EXPECT_EQ(run({N1N2_PROGRAMS "/program_on_ngap15to19"}).out, before.out);
}

TEST(Releases, TheMergedSchemaReadsEveryMessageOfRelease19) {
  RandomValues random(19);
  HeapArena arena;
  for (const Type* type : ngap::protocol.pdu->members) {
    for (int i = 0; i < 10 && type->id != Field::no_id; ++i, arena.reset()) {
      const auto wire = wire_of(reflect::ref(*random.make(*type, arena)));
      const auto read =
          ngap15to19::decode(wire, arena, {.nested = true, .plmn_in_nas_order = true});
      ASSERT_OK(read) << type->name;
      ASSERT_TRUE(read.findings().empty()) << read.findings()[0].message();
      ASSERT_TRUE(wire_of(reflect::ref(*read)) == wire) << type->name;
    }
  }
}

TEST(Example, BuildsAsAProjectOfItsOwn) {
  const ScratchDir scratch;
  const std::string build = scratch / "build";
  std::filesystem::copy(N1N2_SOURCE_DIR "/examples/extension", scratch / "project");
  const Finished configured = run({N1N2_CMAKE, "-G", "Ninja", "-S", scratch / "project", "-B",
                                   build, std::string("-DN1N2_DIR=") + N1N2_SOURCE_DIR,
                                   std::string("-DCMAKE_CXX_COMPILER=") + N1N2_COMPILER});
  ASSERT_EQ(configured.status, 0) << configured.err;
  const Finished built = run({N1N2_CMAKE, "--build", build, "--parallel", "2"});
  ASSERT_EQ(built.status, 0) << built.out;
  EXPECT_THAT(run({build + "/example-extension"}).out, testing::StartsWith("load 80%, 0 findings"));
}

}  // namespace
}  // namespace n1n2::test::erlang
