// Real and random messages pass through Protobuf, and through a program that knows only what protoc
// made of our .proto files.
#include <algorithm>
#include <sstream>

#include <gmock/gmock.h>

#include <n1n2/fsm/services.h>
#include <n1n2/ngap.h>
#include <n1n2/protobuf.h>
#include <n1n2/random.h>
#include <n1n2/reflect.h>

#include "schemas.h"
#include "support/data.h"
#include "support/process.h"

namespace n1n2 {
namespace {

using reflect::Protocol;
using reflect::Ref;
using reflect::Type;
using testing::HasSubstr;
using Buffer = std::vector<std::uint8_t>;

const Registry& registry() {
  static const test::WithVendor schemas(sample::sample_schema);
  return *schemas.get();
}

DecodeOptions opened() {
  return {.nested = true, .allow_missing = true, .null_ciphering = true, .registry = &registry()};
}

/// Or why there is none.
std::string wire_of(AnyValue value) {
  static Buffer buffer(std::size_t{1} << 20);
  const Result<Bytes> wire = encode(value, buffer);
  return wire ? to_hex(*wire) : wire.error().message();
}

/// Keeps what has passed through Protobuf unchanged, for the judge.
class Passage {
 public:
  /// The value as it is read back.
  Ref pass(Ref value, Arena& arena) {
    Buffer bytes;
    const reflect::Mut again = *reflect::Mut::make(value.type(), arena);
    EXPECT_OK(protobuf::append(value, bytes, {.registry = &registry()}));
    EXPECT_OK(protobuf::read_into(bytes, again, arena, {.registry = &registry()}));
    EXPECT_TRUE(reflect::equal(value, again)) << value.type().name << " " << to_hex(bytes);
    const char* schema = schema_of(value.type(), &registry())->name;
    names_.push_back(std::string("n1n2.") + schema + ".v1." + value.type().name);
    written_.push_back(to_hex(bytes));
    return again;
  }
  AnyValue pass(const Protocol& protocol, const AnyValue& message, Arena& arena) {
    return *static_cast<const AnyValue*>(pass({*protocol.pdu, &message}, arena).address());
  }

  /// Google's library must find no unknown field, and write the very bytes that we did.
  void judge() const;

 private:
  std::vector<std::string> names_;
  std::vector<std::string> written_;
};

std::vector<std::string> write_proto_files(const Registry& schemas,
                                           const std::filesystem::path& folder) {
  std::vector<std::string> paths;
  const auto files = protobuf::proto_files(schemas);
  EXPECT_OK(files);
  for (const protobuf::ProtoFile& file : files.value_or({})) {
    std::filesystem::create_directories((folder / file.path).parent_path());
    test::write_file(paths.emplace_back(folder / file.path), file.text);
  }
  return paths;
}

/// The lines that judge.py prints.
std::vector<std::string> run_judge(const std::vector<std::string>& arguments,
                                   std::string_view input = {}) {
  const test::ScratchDir scratch;
  const std::string folder = scratch / "proto";
  std::vector<std::string> command = write_proto_files(registry(), folder);
  command.insert(command.begin(),
                 {PROTOC, "--fatal_warnings", "-I" + folder, "--python_out=" + folder});
  const test::Finished compiled = test::run(command);
  EXPECT_EQ(compiled.status, 0) << compiled.err;

  command = {PYTHON, "-B", HERE "/judge.py", folder};
  command.insert(command.end(), arguments.begin(), arguments.end());
  const test::Finished judged = test::run(command, input);
  EXPECT_EQ(judged.status, 0) << judged.err;
  std::vector<std::string> lines;
  std::istringstream out(judged.out);
  for (std::string line; std::getline(out, line);) lines.push_back(line);
  return lines;
}

void Passage::judge() const {
  std::string input;
  for (std::size_t i = 0; i < names_.size(); ++i) input += names_[i] + " " + written_[i] + "\n";
  const std::vector<std::string> echoed = run_judge({"echo"}, input);
  ASSERT_EQ(echoed.size(), written_.size());
  for (std::size_t i = 0; i < echoed.size(); ++i) ASSERT_EQ(echoed[i], written_[i]) << names_[i];
}

void pass_vectors(const Protocol& protocol, Passage& passage) {
  const auto rows =
      test::read_rows(test::traffic_dir() / "vectors" / (protocol.name + std::string(".tsv")));
  EXPECT_GT(rows.size(), 100);
  HeapArena arena;
  for (const std::vector<std::string>& row : rows) {
    SCOPED_TRACE(row[0]);
    arena.reset();
    const Buffer wire = test::octets(row[0]);
    const auto closed = decode(*protocol.pdu, wire, arena, {.allow_missing = true});
    ASSERT_OK(closed);
    // The codec itself drops what follows a PDU, and shortens a length that is too long.
    const bool is_irregular = row.back() == "trailing" || row.back() == "noncanonical";
    EXPECT_EQ(wire_of(passage.pass(protocol, *closed, arena)),
              is_irregular ? wire_of(*closed) : row[0]);
    const auto open = decode(*protocol.pdu, wire, arena, opened());
    ASSERT_OK(open);
    if (!reflect::equal(reflect::ref(*open), reflect::ref(*closed))) {
      EXPECT_EQ(wire_of(passage.pass(protocol, *open, arena)), wire_of(*open));
    }
  }
}

/// Whatever is accepted must encode or fail cleanly, and pass through Protobuf again.
bool is_accepted(const Protocol& protocol, ByteSpan bytes) {
  HeapArena arena;
  AnyValue message;
  const protobuf::ReadOptions lenient = {.registry = &registry(),
                                         .unknown_fields = protobuf::UnknownFields::skip,
                                         .allow_missing = true};
  if (!protobuf::read_into(bytes, {*protocol.pdu, &message, &arena}, arena, lenient)) return false;
  if (message) wire_of(Passage().pass(protocol, message, arena));
  return true;
}

/// How many of so many copies, each with one octet changed, are accepted.
std::size_t accepted_when_damaged(const Protocol& protocol, const AnyValue& message,
                                  std::size_t tries, RandomValues& random) {
  Buffer bytes;
  EXPECT_OK(protobuf::append({*protocol.pdu, &message}, bytes));
  std::size_t accepted = 0;
  for (std::size_t attempt = 0; attempt < tries; ++attempt) {
    Buffer damaged = bytes;
    damaged[random.up_to(bytes.size() - 1)] ^= static_cast<std::uint8_t>(1 + random.up_to(254));
    if (attempt == 0) damaged.insert(damaged.end(), bytes.begin(), bytes.end());
    accepted += is_accepted(protocol, damaged) ? 1 : 0;
  }
  return accepted;
}

TEST(Vectors, ThatAreMalformedKeepTheirFaultsAndSurviveMoreDamage) {
  N1N2_NEEDS(traffic_dir);
  RandomValues random(8);
  std::size_t decoded = 0;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/malformed.tsv")) {
    const Protocol& protocol = *registry().find(row[3]);
    const Buffer wire = test::octets(row[0]);
    HeapArena arena;
    const auto message = decode(*protocol.pdu, wire, arena, opened());
    if (!message) continue;
    ++decoded;
    EXPECT_EQ(wire_of(Passage().pass(protocol, *message, arena)), wire_of(*message));
    accepted_when_damaged(protocol, *message, 4, random);
  }
  EXPECT_GE(decoded, 50);
}

TEST(Vectors, OfAllSixProtocolsPassUnchanged) {
  N1N2_NEEDS(traffic_dir);
  Passage passage;
  for (const Protocol* protocol : catalog::protocols()) pass_vectors(*protocol, passage);
  passage.judge();
}

TEST(RandomValues, OfEveryMessageCallAndEventPassUnchanged) {
  RandomValues random(6);
  const RandomOptions options = {
      .longest_list = 3, .longest_string = 200, .beyond_bounds = true, .registry = &registry()};
  HeapArena arena;
  Passage passage;
  for (const Protocol* protocol : catalog::protocols()) {
    for (const Type* type : protocol->pdu->members) {
      if (std::string_view(type->name).starts_with("Unknown")) continue;  // None can be made.
      arena.reset();
      const Result<AnyValue> message = random.make(*type, arena, options);
      ASSERT_OK(message);
      EXPECT_EQ(wire_of(passage.pass(*protocol, *message, arena)), wire_of(*message));
    }
  }
  // No random value is made of an open family; processes_test.cpp has the records that hold one.
  const auto is_family = [](const auto& field) {
    return field.type->kind == reflect::Kind::family;
  };
  for (const reflect::Schema* schema : catalog::record_schemas()) {
    for (const Type* type : schema->types) {
      if (type->kind != reflect::Kind::record || std::ranges::any_of(type->fields, is_family))
        continue;
      arena.reset();
      const Result<AnyValue> value = random.make(*type, arena, options);
      ASSERT_OK(value) << type->name;
      passage.pass(type->family != nullptr ? Ref(*type->family, &*value) : reflect::ref(*value),
                   arena);
    }
  }
  passage.judge();
}

/// An Initial UE Message with a Registration Request.
constexpr std::string_view first_message =
    "000f403d00000400550002000200260018177e004179000d0164f011f0ff000089674523012e02f070"
    "0079000f4064f01100001c001064f011000064005a400118";

Buffer first_message_as_protobuf() {
  const Buffer wire = test::octets(first_message);
  HeapArena arena;
  return *protobuf::write(*decode<ngap::Pdu>(wire, arena, opened()));
}

TEST(AProgramThatUsesOnlyProtoc, ReadsOurFieldsAndBuildsMessagesForUs) {
  const std::vector<std::string> built =
      run_judge({"inspect", to_hex(first_message_as_protobuf())});
  ASSERT_EQ(built.size(), 2);
  HeapArena arena;
  const Result<ngap::Pdu> pdu = protobuf::read<ngap::Pdu>(test::octets(built[0]), arena);
  ASSERT_OK(pdu);
  EXPECT_EQ(wire_of(*pdu), "20290016000003000a40020007005540020000003c0003000005");

  const auto input =
      protobuf::read<fsm::Input>(test::octets(built[1]), arena, {.registry = &registry()});
  ASSERT_OK(input);
  const fsm::CallReceived& call = *input->as<fsm::CallReceived>();
  EXPECT_EQ(call.peer, 3);
  EXPECT_EQ(call.request.as<services::Authenticate>()->supi->digits(), "001010000000001");
}

TEST(UnknownIes, KeepTheirPlacesAndCriticalities) {
  // The IDs are swapped, one has another criticality, and a private IE stands between them.
  constexpr std::string_view hex = "20290015000003005500020000ea608002abcd000a40020007";
  const Buffer wire = test::octets(hex);
  HeapArena arena;
  EXPECT_EQ(wire_of(Passage().pass(ngap::protocol, *decode<ngap::Pdu>(wire, arena), arena)), hex);

  // A side record is input like any other, and so is an unknown procedure's.
  RandomValues random(9);
  for (const std::string_view each : {hex, std::string_view("00fe4003abcdef")}) {
    const Buffer octets = test::octets(each);
    const ngap::Pdu pdu = *decode<ngap::Pdu>(octets, arena);
    EXPECT_EQ(wire_of(Passage().pass(ngap::protocol, pdu, arena)), each);
    EXPECT_GT(accepted_when_damaged(ngap::protocol, pdu, 300, random), 0);
  }
}

TEST(Damage, IsRefusedOrGivesASoundValue) {
  const Buffer whole = first_message_as_protobuf();
  for (std::size_t size = 1; size < whole.size(); ++size) {
    EXPECT_FALSE(is_accepted(ngap::protocol, Buffer(whole.data(), whole.data() + size))) << size;
  }
  RandomValues random(7);
  HeapArena arena;
  std::size_t accepted = 0;
  constexpr std::size_t messages = 120, tries = 12;
  for (std::size_t i = 0; i < messages; ++i) {
    const Protocol& protocol = *catalog::protocols()[i % catalog::protocols().size()];
    arena.reset();
    const AnyValue message = *random.make(
        *protocol.pdu, arena,
        {.percent_present = 25, .longest_list = 2, .longest_string = 20, .registry = &registry()});
    accepted += accepted_when_damaged(protocol, message, tries, random);
  }
  EXPECT_GT(accepted, messages);
  EXPECT_LT(accepted, messages * (tries - 1));
}

/// The vendor's schema and what it imports.
void write_release(const reflect::Schema& release, const std::filesystem::path& folder) {
  const test::WithVendor all(release);
  const reflect::Schema* schemas[] = {all.get()->find("sample"), all.get()->find("fsm")};
  write_proto_files({.protocols = schemas}, folder);
}

TEST(ThePin, LetsASchemaGrowButNotShrink) {
  const test::ScratchDir scratch;
  write_release(sample::sample_schema, scratch / "older");
  write_release(grown::grown_schema, scratch / "newer");
  const auto check = [&](const char* pinned, const char* present) {
    const std::string script = HERE "/pin.py";
    test::run(
        {PYTHON, "-B", script, "--protoc", PROTOC, scratch / pinned, scratch / "pin", "--renew"});
    return test::run(
        {PYTHON, "-B", script, "--protoc", PROTOC, scratch / present, scratch / "pin"});
  };
  const test::Finished grew = check("older", "newer");
  EXPECT_EQ(grew.status, 0) << grew.err;
  EXPECT_THAT(check("newer", "older").err,
              HasSubstr("n1n2.sample.v1: 5 pinned types have changed or gone. "
                        "These are changed or new: Note, Place, Level"));
}

TEST(ProtoFiles, NeedEverySchemaThatIsImported) {
  const reflect::Schema* alone[] = {&sample::sample_schema};
  EXPECT_EQ(protobuf::proto_files({.protocols = alone}).error().message(),
            "sample.Relay: the registry lacks a schema that this type needs");
}

TEST(ProtoFiles, RefuseTwoRecordsOfAFamilyWithOneNumber) {
  const test::WithVendor older(sample::sample_schema);
  const test::WithVendor newer(grown::grown_schema);
  const reflect::Schema* twins[] = {older.get()->find("fsm"), older.get()->find("sample"),
                                    newer.get()->find("sample")};
  EXPECT_EQ(protobuf::proto_files({.protocols = twins}).error().message(),
            "fsm.Input.Relay: another record of the family has this one's number");
}

}  // namespace
}  // namespace n1n2
