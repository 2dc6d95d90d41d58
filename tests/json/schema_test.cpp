// python3-jsonschema accepts what we write, and refuses planted mistakes.
//
// With N1N2_EVERY_VECTOR set this takes every vector and every type of message, which is minutes.
#include <cstdlib>
#include <sstream>

#include <gmock/gmock.h>

#include <n1n2/catalog.h>
#include <n1n2/json.h>
#include <n1n2/random.h>
#ifdef N1N2_HAS_MACHINES
#include <n1n2/roles.h>
#endif

#include "support/data.h"
#include "support/process.h"

namespace n1n2 {
namespace {

using testing::HasSubstr;
using Lines = std::vector<std::string>;

bool takes_all() { return std::getenv("N1N2_EVERY_VECTOR") != nullptr; }

Lines verdicts(const std::string& schema, const Lines& texts, bool check_schema = takes_all()) {
  const test::ScratchDir scratch;
  test::write_file(scratch / "schema.json", schema);
  std::string input;
  for (const std::string& text : texts) input.append(text).append("\n");
  // Debian's own Python, which has Debian's packages.
  Lines command = {"/usr/bin/python3", "-B", N1N2_SCHEMA_JUDGE, scratch / "schema.json"};
  if (check_schema) command.emplace_back("--check-schema");
  const test::Finished judged = test::run(command, input);
  EXPECT_EQ(judged.status, 0) << judged.err;
  Lines lines;
  std::istringstream out(judged.out);
  for (std::string line; std::getline(out, line);) lines.push_back(line);
  EXPECT_EQ(lines.size(), texts.size());
  lines.resize(texts.size());
  return lines;
}

void expect_valid(const std::string& schema, const Lines& texts) {
  const Lines found = verdicts(schema, texts);
  for (std::size_t i = 0; i < texts.size(); ++i) {
    EXPECT_EQ(found[i], "valid") << texts[i].substr(0, 300);
  }
}

std::string json_of(const reflect::Protocol& protocol, Bytes wire) {
  HeapArena arena;
  const auto value = decode(*protocol.pdu, wire, arena,
                            {.nested = true,
                             .allow_missing = true,
                             .null_ciphering = true,
                             .registry = &catalog::registry()});
  if (!value) return value.error().message();
  return json::write_message(
      {.value = *value, .findings = value.findings(), .wire = wire, .frame = 1});
}

class Schemas : public testing::TestWithParam<const char*> {};

TEST_P(Schemas, AcceptRealAndGeneratedMessages) {
  const reflect::Protocol& protocol = **catalog::find_protocol(GetParam());
  Lines texts;
  if (!test::traffic_dir().empty()) {
    const auto rows =
        test::read_rows(test::traffic_dir() / "vectors" / (protocol.name + std::string(".tsv")));
    for (std::size_t i = 0; i < rows.size(); i += takes_all() ? 1 : rows.size() / 12) {
      const auto wire = test::octets(rows[i][0]);
      texts.push_back(json_of(protocol, wire));
    }
  }
  RandomValues random(1);
  const RandomOptions options = {
      .longest_list = 2, .longest_string = 20, .registry = &catalog::registry()};
  const List<const reflect::Type*> types = protocol.pdu->members;
  for (std::size_t i = 0; i < (takes_all() ? 5 * types.size() : 4); ++i) {
    HeapArena arena;
    const reflect::Type& type = takes_all() ? *types[i % types.size()] : *protocol.pdu;
    const Result<AnyValue> message = random.make(type, arena, options);
    if (message) texts.push_back(json::write_message({.value = *message}, {.secrets = true}));
  }
  ASSERT_GE(texts.size(), 4U);
  RecordProperty("messages", static_cast<int>(texts.size()));
  expect_valid(json::schema(protocol, &catalog::registry()), texts);
}

INSTANTIATE_TEST_SUITE_P(, Schemas,
                         testing::Values("ngap", "nas5gs", "s1ap", "naseps", "gtpv2", "pfcp"),
                         [](const auto& name) { return name.param; });

struct Mistake {
  std::string_view right;
  std::string_view wrong;
  /// In the judge's words, and in our reader's.
  std::string_view verdict;
  std::string_view error;
};

TEST(Schema, RefusesWhatTheReaderRefusesAndBothSayWhere) {
  const auto wire = test::octets(
      "000f403d00000400550002000200260018177e004179000d0164f011f0ff000089674523012e02f070"
      "0079000f4064f01100001c001064f011000064005a400118");
  const reflect::Protocol& ngap = **catalog::find_protocol("ngap");
  const std::string right = json_of(ngap, wire);
  const Mistake mistakes[] = {
      {"InitialUEMessage", "InitialUEMesage", "message: ", R"(did you mean "InitialUEMessage"?)"},
      {"ran_ue_ngap_id", "ran_ue_id",
       "value: ", R"(value: there is no member "ran_ue_id"; did you mean "ran_ue_ngap_id"?)"},
      {R"("ran_ue_ngap_id": 2, )", "", "'ran_ue_ngap_id' is a required",
       R"(value: "ran_ue_ngap_id" is missing)"},
      {R"(id": 2,)", R"(id": 4294967296,)",
       "value.ran_ue_ngap_id: ", "value.ran_ue_ngap_id: expected"},
      {R"(id": 2,)", R"(id": true,)", "value.ran_ue_ngap_id: ", "value.ran_ue_ngap_id: expected"},
      {"mo_signalling", "mo_signaling", "value.rrc_establishment_cause: ",
       R"(value.rrc_establishment_cause: there is no value "mo_signaling"; did you mean "mo_signalling"?)"},
      {"information_nr", "information_rn", "value.user_location_information: ",
       R"(value.user_location_information: there is no alternative "user_location_information_rn"; did you mean "user_location_information_nr"?)"},
      {"Registration request", "Registration reqest", "value.nas_pdu.message: ",
       R"(value.nas_pdu: there is no message "Registration reqest"; did you mean "Registration request"?)"},
      {"ue_security_capability", "security_capability", "value.nas_pdu.value: ",
       R"(value.nas_pdu.value: there is no member "security_capability"; did you mean "ue_security_capability"?)"},
      {R"("46011")", R"({"hex": "64f01"})", "plmn", "plmn"},
      {R"("frame")", R"("frames")", "'frames' was unexpected", R"(did you mean "frame"?)"},
  };
  Lines texts = {right};
  for (const Mistake& mistake : mistakes) {
    ASSERT_THAT(right, HasSubstr(std::string(mistake.right)));
    texts.push_back(
        std::string(right).replace(right.find(mistake.right), mistake.right.size(), mistake.wrong));
  }
  const Lines found = verdicts(json::schema(ngap, &catalog::registry()), texts);
  EXPECT_EQ(found[0], "valid");
  for (std::size_t i = 1; i < texts.size(); ++i) {
    HeapArena arena;
    const auto read = json::read_message(texts[i], arena, {.registry = &catalog::registry()});
    ASSERT_FALSE(read) << texts[i];
    EXPECT_THAT(read.error().message(), HasSubstr(std::string(mistakes[i - 1].error)));
    EXPECT_THAT(found[i], HasSubstr(std::string(mistakes[i - 1].verdict)));
  }
}

TEST(Schema, OfOneTypeIsItselfValidAndKnowsBoundsAndChoices) {
  const reflect::Type& type = **catalog::find_type("ngap.UEContextReleaseRequest");
  const auto request = [](std::string_view rest) {
    return std::string(R"({"amf_ue_ngap_id": 1, "ran_ue_ngap_id": 2, )").append(rest).append("}");
  };
  const Lines texts = {
      request(R"("cause": {"nas": "deregister"})"),
      request(R"("extras": {"missing": [15]})"),
      request(R"("extras": {})"),
      request(R"("cause": {})"),
      request(R"("cause": {"nas": "deregister", "misc": "unspecified"})"),
      request(R"("cause": {"nas": 1}, "pdu_session_resource_list_cxt_rel_req": [])"),
  };
  EXPECT_THAT(
      verdicts(json::schema(type), texts, true),
      testing::ElementsAre("valid", "valid", HasSubstr("'cause' is a required"),
                           HasSubstr("cause: "), HasSubstr("cause: "), HasSubstr("is too short")));
}

#ifdef N1N2_HAS_MACHINES
TEST(Schema, EveryInputOutputAndConfigurationIsValidAndReadsBack) {
  const Registry* registry = &catalog::machine_registry();
  const auto text_of = [&](reflect::Ref value) {
    std::string text;
    json::append(value, text, {.secrets = true, .registry = registry});
    HeapArena arena;
    const reflect::Mut again = *reflect::Mut::make(value.type(), arena);
    const auto filled = json::read_into(text, again, arena, {.registry = registry});
    EXPECT_TRUE(filled) << filled.error().message() << " in " << text;
    return text;
  };
  HeapArena arena;
  for (const char* name : {"fsm.Input", "fsm.Output"}) {
    const reflect::Type& family = **catalog::find_type(name, nullptr, *registry);
    Lines texts;
    for (const reflect::Type* record : reflect::members_of(family, registry)) {
      const reflect::Mut value = *reflect::Mut::make(family, arena);
      ASSERT_OK(value.content(*record));
      texts.push_back(text_of(value));
    }
    EXPECT_GT(texts.size(), 50U);
    expect_valid(json::schema(family, registry), texts);
  }
  for (const catalog::Role& role : catalog::roles()) {
    const std::string text = text_of(*reflect::Mut::make(*role.config, arena));
    if (takes_all()) expect_valid(json::schema(*role.config, registry), {text});
  }
}
#endif

}  // namespace
}  // namespace n1n2
