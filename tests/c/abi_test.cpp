// The C ABI as its callers meet it: every kind, every mistake, and memory.
#include <algorithm>
#include <cstdlib>
#include <new>
#include <sstream>

#include <gmock/gmock.h>
#include <malloc.h>

#include "handles.h"
#include "support/process.h"

namespace {
/// Counts down to an allocation that fails, as do all after it. Negative while none is to.
int allocations_left = -1;
}  // namespace

// The shared library takes these too.
void* operator new(std::size_t size, const std::nothrow_t&) noexcept {
  if (allocations_left == 0) return nullptr;
  if (allocations_left > 0) --allocations_left;
  return std::malloc(std::max<std::size_t>(size, 1));
}
void* operator new(std::size_t size) {
  if (void* memory = operator new(size, std::nothrow)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

// NOLINTBEGIN(bugprone-reserved-identifier): the sanitizers' own, and null without them.
extern "C" {
[[gnu::weak]] void __lsan_disable();
[[gnu::weak]] void __lsan_enable();
[[gnu::weak]] std::size_t __sanitizer_get_current_allocated_bytes();
}
// NOLINTEND(bugprone-reserved-identifier)

namespace n1n2::test {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr const char* release_complete = "20290018000003000a4002000700554002002a003c00050100050006";
constexpr const char* initial_ue_message =
    "000f403d00000400550002000200260018177e004179000d0164f011f0ff000089674523012e02f070"
    "0079000f4064f01100001c001064f011000064005a400118";
constexpr const char* sessions = "pdu_session_resource_list_cxt_rel_cpl";

std::string session(int index) {
  return std::string(sessions) + "[" + std::to_string(index) + "].pdu_session_id";
}

std::string message() { return n1n2_error_message(error()); }

std::uint64_t uint_at(n1n2_value* value, const std::string& path) {
  std::uint64_t number = 0;
  must(n1n2_get_uint(value, path.c_str(), &number, error()));
  return number;
}

std::string text_at(n1n2_value* value, const char* path,
                    decltype(n1n2_get_text)* get = n1n2_get_text) {
  const char* text = nullptr;
  must(get(value, path, &text, error()));
  return text;
}

std::string octets_at(n1n2_value* value, const char* path) {
  const std::uint8_t* data = nullptr;
  std::size_t size = 0;
  must(n1n2_get_octets(value, path, &data, &size, error()));
  return to_hex(ByteSpan(data, size));
}

bool has(n1n2_value* value, const std::string& path) {
  const n1n2_status status = n1n2_get_kind(value, path.c_str(), nullptr, error());
  if (status != N1N2_ABSENT) must(status);
  return status == N1N2_OK;
}

TEST(Abi, ExportsWhatIsPinnedAndNothingElse) {
  std::vector<std::string> exported;
  std::istringstream symbols(run({N1N2_NM, "-D", "--defined-only", N1N2_LIBRARY}).out);
  for (std::string address, kind, name; symbols >> address >> kind >> name;) {
    if (kind != "A") exported.push_back(name);
  }
  std::vector<std::string> pinned;
  for (const auto& row : read_rows(N1N2_SOURCE_DIR "/tests/c/exports.txt"))
    pinned.push_back(row[0]);
  EXPECT_THAT(exported, testing::UnorderedElementsAreArray(pinned));

  const std::string header = read_file(N1N2_SOURCE_DIR "/bindings/include/n1n2/c.h");
  std::size_t declared = 0;
  std::istringstream lines(header);
  for (std::string line; std::getline(lines, line);) {
    declared += !line.empty() && line[0] >= 'a' && line.find('(') != std::string::npos;
  }
  EXPECT_EQ(declared, pinned.size());
  EXPECT_EQ(n1n2_abi_version(), 0x10000U);
  EXPECT_STREQ(n1n2_version(), N1N2_VERSION);
}

TEST(Values, AMessageIsBuiltFromNothing) {
  const CValue pdu("ngap.Pdu");
  must(n1n2_set_uint(pdu, "UEContextReleaseComplete.amf_ue_ngap_id", 7, error()));
  must(n1n2_set_int(pdu, "ran_ue_ngap_id", 42, error()));
  for (int i = 0; i < 3; ++i) must(n1n2_set_uint(pdu, session(i).c_str(), 4 + i, error()));
  must(n1n2_set_absent(pdu, (sessions + std::string("[0]")).c_str(), error()));
  EXPECT_EQ(pdu.hex(), release_complete);
  EXPECT_EQ(text_at(pdu, "", n1n2_get_name), "UEContextReleaseComplete");
  EXPECT_EQ(text_at(pdu, "UEContextReleaseComplete", n1n2_get_members),
            std::string("amf_ue_ngap_id ran_ue_ngap_id ") + sessions);
}

TEST(Values, APathGoesThroughChoicesAndClosedContainers) {
  const CValue pdu("ngap.Pdu");
  must(pdu.decode(initial_ue_message));
  const std::string location = "user_location_information.user_location_information_nr";
  EXPECT_EQ(text_at(pdu, "user_location_information", n1n2_get_name),
            "user_location_information_nr");
  EXPECT_EQ(text_at(pdu, (location + ".tai.plmn_identity").c_str()), "46011");
  EXPECT_EQ(text_at(pdu, "rrc_establishment_cause"), "mo_signalling");
  EXPECT_FALSE(has(pdu, "user_location_information.user_location_information_eutra"));
  EXPECT_FALSE(has(pdu, "nas_pdu.ServiceRequest"));
  EXPECT_FALSE(has(pdu, "Paging.ue_paging_identity"));
  EXPECT_TRUE(has(pdu, "nas_pdu.RegistrationRequest.ue_security_capability"));

  // The edit opens the container, and changes nothing else in it.
  must(n1n2_set_absent(pdu, "nas_pdu.RegistrationRequest.ue_security_capability", error()));
  EXPECT_EQ(octets_at(pdu, "nas_pdu"), "7e004179000d0164f011f0ff00008967452301");
  must(n1n2_set_text(pdu, (location + ".tai.plmn_identity").c_str(), "001-01", error()));
  EXPECT_EQ(octets_at(pdu, (location + ".tai.plmn_identity").c_str()), "00f110");

  const CValue nas("nas5gs.Pdu");
  must(n1n2_get_value(pdu, "nas_pdu", nas, error()));
  EXPECT_EQ(nas.hex(), "7e004179000d0164f011f0ff00008967452301");
  must(nas.decode("7e0043"));
  must(n1n2_set_value(pdu, "nas_pdu", nas, error()));
  EXPECT_EQ(octets_at(pdu, "nas_pdu"), "7e0043");
  EXPECT_EQ(n1n2_set_value(pdu, "nas_pdu", pdu, error()), N1N2_INVALID_ARGUMENT);
}

TEST(Values, BitsKeepTheirLength) {
  const CValue id("ngap.GNB-ID");
  const std::uint8_t given[] = {0x00, 0x00, 0x07};
  must(n1n2_set_bits(id, "gnb_id", given, 22, error()));
  EXPECT_EQ(uint_at(id, "gnb_id"), 1U);
  const std::uint8_t* data = nullptr;
  std::size_t size_bits = 0;
  must(n1n2_get_bits(id, "gnb_id", &data, &size_bits, error()));
  EXPECT_EQ(size_bits, 22U);
  EXPECT_EQ(to_hex(ByteSpan(data, 3)), "000004");
}

TEST(Values, AMissingIeIsAbsentUntilItIsSetEvenToZero) {
  const CValue pdu("ngap.Pdu");
  const char* without_ran_id = "20290009000001000a40020007";
  EXPECT_EQ(pdu.decode(without_ran_id), N1N2_MISSING);
  must(pdu.decode(without_ran_id, N1N2_ALLOW_MISSING));
  const char* code = nullptr;
  std::int64_t id = 0;
  must(n1n2_finding(pdu, 0, &code, &id, nullptr, nullptr, error()));
  EXPECT_STREQ(code, "missing_ie");
  EXPECT_EQ(id, 85);
  EXPECT_FALSE(has(pdu, "ran_ue_ngap_id"));
  must(n1n2_set_uint(pdu, "ran_ue_ngap_id", 0, error()));
  EXPECT_EQ(pdu.hex(), "2029000f000002000a40020007005540020000");
  must(n1n2_set_absent(pdu, "ran_ue_ngap_id", error()));
  EXPECT_EQ(pdu.hex(), without_ran_id);
}

TEST(Paths, OneThatIsResolvedServesEveryMessage) {
  CPath id;
  must(n1n2_path_new("ngap.UEContextReleaseComplete", session(0).c_str(), id.out(), error()));
  const CValue pdu("ngap.Pdu");
  std::uint64_t number = 0;
  must(pdu.decode(initial_ue_message));
  EXPECT_EQ(n1n2_get_uint_at(pdu, id, &number, error()), N1N2_ABSENT);

  must(n1n2_path_set_index(id, 0, 10, error()));
  EXPECT_EQ(n1n2_set_uint_at(pdu, id, 256, error()), N1N2_OUT_OF_RANGE);
  EXPECT_EQ(message(), session(10) + ": expected a whole number from 0 to 255");
  EXPECT_EQ(n1n2_set_uint_at(pdu, id, 5, error()), N1N2_OUT_OF_RANGE);
  EXPECT_EQ(pdu.hex(), initial_ue_message);

  must(n1n2_path_set_index(id, 0, 0, error()));
  must(n1n2_set_uint_at(pdu, id, 5, error()));
  EXPECT_EQ(uint_at(pdu, "UEContextReleaseComplete." + session(0)), 5U);
  EXPECT_EQ(n1n2_path_set_index(id, 1, 0, error()), N1N2_INVALID_ARGUMENT);
  EXPECT_EQ(n1n2_get_uint_at(CValue("pfcp.Pdu"), id, &number, error()), N1N2_INVALID_ARGUMENT);
  EXPECT_EQ(message(), "the path is for ngap.UeContextReleaseComplete, not pfcp.Pdu");
}

TEST(Values, AMachinesOwnStateHasNoName) {
  n1n2_value* value = nullptr;
  EXPECT_EQ(n1n2_value_new("amf_contexts.Ue", &value, nullptr), N1N2_NOT_FOUND);
}

TEST(Errors, NameThePathAndWhatWasMeant) {
  const CValue pdu("ngap.Pdu");
  must(pdu.decode(release_complete));
  const std::string list = sessions;
  const std::pair<std::string, std::string> mistakes[] = {
      {list + "[0].session_id",
       list + R"([0]: there is no member "session_id"; did you mean "pdu_session_id"?)"},
      {list + "[3].pdu_session_id", list + ": the list's size is 2"},
      {list + "[x]", list + ": expected an index such as [0]"},
      {list + "[0]x", list + R"([0]: expected "." or "[")"},
      {list + "[0].", list + "[0]: expected a name"},
      {list, list + ": this is not a number"},
      {"amf_ue_ngap_id[0]", "amf_ue_ngap_id: this is not a list"},
      {"Pagin.x", R"(there is no message "Pagin"; did you mean "Paging"?)"},
      {"ErrorIndication.cause.radio",
       R"(ErrorIndication.cause: there is no alternative "radio"; did you mean "radio_network"?)"},
  };
  for (const auto& [path, expected] : mistakes) {
    EXPECT_GT(n1n2_set_uint(pdu, path.c_str(), 1, error()), N1N2_ABSENT);
    EXPECT_EQ(message(), expected);
  }
  EXPECT_EQ(n1n2_set_text(pdu, "ErrorIndication.cause.nas", "deregistr", error()), N1N2_NOT_FOUND);
  EXPECT_THAT(message(), HasSubstr(R"(did you mean "deregister"?)"));
  EXPECT_EQ(n1n2_set_int(pdu, "amf_ue_ngap_id", -1, error()), N1N2_OUT_OF_RANGE);
  EXPECT_EQ(n1n2_set_size(pdu, sessions, SIZE_MAX, error()), N1N2_OUT_OF_RANGE);

  EXPECT_EQ(pdu.decode("2029000f000002000a4002000700554002"), N1N2_TRUNCATED);
  EXPECT_THAT(n1n2_error_path(error()), Not(testing::StrEq("")));
  EXPECT_GE(n1n2_error_offset_bits(error()), 0);
  EXPECT_EQ(pdu.hex(), release_complete);

  n1n2_value* none = pdu;
  EXPECT_EQ(n1n2_value_new("ngap.Pagin", &none, error()), N1N2_NOT_FOUND);
  EXPECT_EQ(message(), R"(there is no ngap type "Pagin"; did you mean "Paging"?)");
  EXPECT_EQ(none, nullptr);
  EXPECT_EQ(n1n2_value_new("Paging", &none, error()), N1N2_INVALID_ARGUMENT);
  EXPECT_THAT(message(), HasSubstr("may mean ngap.Paging or s1ap.Paging"));
}

TEST(Errors, NullAndWrongHandlesAreRefused) {
  const CValue pdu("ngap.Pdu");
  must(pdu.decode(release_complete));
  std::uint64_t number = 0;
  auto* no_value = reinterpret_cast<n1n2_value*>(error());
  auto* no_path = reinterpret_cast<n1n2_path*>(static_cast<n1n2_value*>(pdu));
  auto* no_error = reinterpret_cast<n1n2_error*>(static_cast<n1n2_value*>(pdu));
  const n1n2_status statuses[] = {
      n1n2_get_uint(nullptr, "", &number, error()),
      n1n2_get_uint(no_value, "", &number, error()),
      n1n2_get_uint(pdu, nullptr, &number, error()),
      n1n2_get_uint(pdu, "amf_ue_ngap_id", nullptr, nullptr),
      n1n2_get_uint(pdu, "amf_ue_ngap_id", &number, no_error),
      n1n2_get_uint_at(pdu, no_path, &number, error()),
      n1n2_set_value(pdu, "", nullptr, error()),
      n1n2_decode(pdu, nullptr, 1, 0, error()),
      n1n2_encode(pdu, 0, nullptr, nullptr, error()),
      pdu.decode(release_complete, N1N2_SECRETS),
      pdu.decode(release_complete, N1N2_UPLINK | N1N2_DOWNLINK),
      n1n2_value_new(nullptr, nullptr, error()),
      n1n2_error_status(nullptr),
  };
  EXPECT_THAT(statuses, testing::Each(N1N2_INVALID_ARGUMENT));
  n1n2_value_free(nullptr);
  n1n2_path_free(no_path);
  EXPECT_STREQ(n1n2_error_message(nullptr), "");
  EXPECT_EQ(pdu.hex(), release_complete);
}

/// Runs `work` with each of its allocations failing in turn, and returns how many there are.
template <class Work>
int survive_each_allocation(const Work& work) {
  // Our libraries are built without exceptions, so what they hold when one passes is not freed.
  if (__lsan_disable != nullptr) __lsan_disable();
  int allowed = 0;
  n1n2_status status = N1N2_NO_MEMORY;
  for (; status == N1N2_NO_MEMORY; ++allowed) {
    allocations_left = allowed;
    status = work();
    allocations_left = -1;
  }
  if (__lsan_enable != nullptr) __lsan_enable();
  EXPECT_EQ(status, N1N2_OK) << message();
  return allowed - 1;
}

TEST(Memory, RunningOutIsAnError) {
  const CValue pdu("ngap.Pdu");
  const auto wire = octets(release_complete);
  const std::string path = session(2);
  const int allocations = survive_each_allocation([&] {
    const char* text = nullptr;
    n1n2_status status = n1n2_decode(pdu, wire.data(), wire.size(), 0, error());
    if (status == N1N2_OK) status = n1n2_set_uint(pdu, path.c_str(), 9, error());
    return status == N1N2_OK ? n1n2_describe(pdu, "", 0, &text, error()) : status;
  });
  EXPECT_GT(allocations, 5);
  EXPECT_EQ(uint_at(pdu, path), 9U);
}

std::size_t bytes_in_use() {
  if (__sanitizer_get_current_allocated_bytes != nullptr) {
    return __sanitizer_get_current_allocated_bytes();
  }
  return mallinfo2().uordblks + mallinfo2().hblkhd;
}

TEST(Memory, StaysBoundedWhileOneHandleIsEditedAndReused) {
  const CValue pdu("ngap.Pdu");
  const std::vector<std::uint8_t> nas(4000, 0x7e);
  const std::size_t before = bytes_in_use();
  std::size_t most = 0;
  // The edits alone add up to 8 MB.
  for (int i = 0; i < 2000; ++i) {
    if (i % 700 == 0) must(pdu.decode(initial_ue_message, N1N2_NESTED));
    must(n1n2_set_octets(pdu, "nas_pdu", nas.data(), nas.size(), error()));
    most = std::max(most, bytes_in_use());
  }
  EXPECT_LT(most, before + 500'000);
  EXPECT_EQ(octets_at(pdu, "nas_pdu"), to_hex(nas));
  EXPECT_EQ(text_at(pdu, "rrc_establishment_cause"), "mo_signalling");
}

#ifdef N1N2_HAS_JSON
TEST(Json, IsTheFormOfTheCommandLine) {
  const CValue pdu("ngap.Pdu");
  must(pdu.decode(release_complete));
  const char* json = nullptr;
  must(n1n2_get_json(pdu, "", 0, &json, error()));
  EXPECT_THAT(json, testing::StartsWith(R"({"protocol": "ngap", "message": "UEContextRel)"));
  const CValue again("ngap.Pdu");
  must(n1n2_set_json(again, "", json, 0, error()));
  EXPECT_EQ(n1n2_set_json(again, "", json, N1N2_SECRETS, error()), N1N2_INVALID_ARGUMENT);
  EXPECT_EQ(again.hex(), release_complete);
  EXPECT_EQ(n1n2_set_json(again, sessions, R"([{"id": 1}])", 0, error()), N1N2_NOT_FOUND);
  EXPECT_EQ(n1n2_error_path(error()), sessions + std::string("[0]"));
  EXPECT_EQ(again.hex(), release_complete);
}
#endif

TEST(Protobuf, CarriesAMessageOrIsUnsupported) {
  const CValue pdu("ngap.Pdu");
  must(pdu.decode(initial_ue_message, N1N2_NESTED));
  const std::uint8_t* bytes = nullptr;
  std::size_t size = 0;
#ifdef N1N2_HAS_PROTOBUF
  must(n1n2_to_protobuf(pdu, 0, &bytes, &size, error()));
  const CValue again("ngap.Pdu");
  must(n1n2_from_protobuf(again, bytes, size, 0, error()));
  EXPECT_GT(n1n2_from_protobuf(again, bytes, size - 1, 0, error()), N1N2_ABSENT);
  EXPECT_EQ(again.hex(), initial_ue_message);
#else
  EXPECT_EQ(n1n2_to_protobuf(pdu, 0, &bytes, &size, error()), N1N2_UNSUPPORTED);
#endif
}

#ifdef N1N2_HAS_MACHINES

void make_gnb(CMachine& gnb) {
  const CValue config("gnb.Config");
  must(n1n2_set_text(config, "tai.plmn", "00101", error()));
  must(n1n2_set_text(config, "n3_address.ipv4", "192.0.2.1", error()));
  must(n1n2_machine_new_seeded(config, 1, gnb.out(), error()));
}

std::vector<std::string> outputs_of(n1n2_machine* machine) {
  const CValue output("fsm.Output");
  std::vector<std::string> names;
  while (n1n2_machine_take_output(machine, output, error()) == N1N2_OK) {
    names.push_back(text_at(output, "", n1n2_get_name));
  }
  return names;
}

TEST(Machines, KeepTheirOutputsAndTheirTime) {
  CMachine gnb;
  make_gnb(gnb);
  std::int64_t deadline_us = 0;
  EXPECT_EQ(n1n2_machine_next_deadline(gnb, &deadline_us, error()), N1N2_ABSENT);
  const CValue input("fsm.Input");
  EXPECT_EQ(n1n2_machine_handle(gnb, 0, input, error()), N1N2_INVALID_ARGUMENT);
  must(n1n2_set_uint(input, "LinkUp.link", 1, error()));
  EXPECT_EQ(n1n2_machine_handle(gnb, INT64_MAX, input, error()), N1N2_OUT_OF_RANGE);
  must(n1n2_machine_handle(gnb, 1000, input, error()));
  EXPECT_EQ(n1n2_machine_handle(gnb, 1000, input, error()), N1N2_INVALID_STATE);
  EXPECT_THAT(outputs_of(gnb), testing::Contains("fsm.SendBytes"));

  must(n1n2_machine_next_deadline(gnb, &deadline_us, error()));
  EXPECT_EQ(deadline_us, 5'001'000);
  must(n1n2_machine_handle(gnb, deadline_us, CValue("fsm.Tick"), error()));
  EXPECT_THAT(outputs_of(gnb), testing::Contains("fsm.SendBytes"));
}

TEST(Machines, RefuseWhatCannotWork) {
  CMachine machine;
  EXPECT_EQ(n1n2_machine_new(CValue("amf.Config"), machine.out(), error()), N1N2_INVALID_ARGUMENT);
  EXPECT_EQ(n1n2_machine_new(CValue("ngap.Pdu"), machine.out(), error()), N1N2_INVALID_ARGUMENT);
  EXPECT_EQ(n1n2_machine_handle(nullptr, 0, CValue("fsm.Tick"), error()), N1N2_INVALID_ARGUMENT);
  const CValue input("fsm.Input");
  EXPECT_EQ(n1n2_set_present(input, "Deregister", error()), N1N2_INVALID_ARGUMENT);
  EXPECT_EQ(message(), R"("Deregister" may mean ue.Deregister or amf.Deregister)");
  EXPECT_EQ(n1n2_set_uint(CValue("amf.Config"), "shard.count", 0, error()), N1N2_OUT_OF_RANGE);
}

TEST(Machines, OneThatRunsOutOfMemoryIsLostAndSaysSo) {
  const CValue up("fsm.LinkUp");
  CMachine gnb;
  if (__lsan_disable != nullptr) __lsan_disable();
  make_gnb(gnb);
  allocations_left = 0;
  const n1n2_status status = n1n2_machine_handle(gnb, 0, up, error());
  allocations_left = -1;
  if (__lsan_enable != nullptr) __lsan_enable();
  EXPECT_EQ(status, N1N2_NO_MEMORY);
  EXPECT_EQ(n1n2_machine_handle(gnb, 0, up, error()), N1N2_INVALID_STATE);
}

TEST(Values, SessionsAreTheirIds) {
  const CValue data("ue.SendData");
  const std::uint8_t ids[] = {5, 1, 5};
  must(n1n2_set_octets(data, "sessions", ids, sizeof ids, error()));
  EXPECT_EQ(octets_at(data, "sessions"), "0105");
}

TEST(Values, KeysAreShownOnlyOnRequest) {
  const CValue config("ue.Config");
  const std::vector<std::uint8_t> key(16, 0xab);
  must(n1n2_set_octets(config, "credentials.k", key.data(), key.size(), error()));
  for (const char* path : {"", "credentials", "credentials.k"}) {
    const char* text = nullptr;
    must(n1n2_describe(config, path, 0, &text, error()));
    EXPECT_THAT(text, Not(HasSubstr("abab")));
#ifdef N1N2_HAS_JSON
    must(n1n2_get_json(config, path, 0, &text, error()));
    EXPECT_THAT(text, Not(HasSubstr("abab")));
    must(n1n2_get_json(config, path, N1N2_SECRETS, &text, error()));
    EXPECT_THAT(text, HasSubstr("abab"));
#endif
  }
}

TEST(Values, OneCannotBeNestedWithoutEnd) {
  const CValue nas("nas5gs.Pdu");
  must(nas.decode("7e0043"));
  n1n2_status status = N1N2_OK;
  for (int i = 0; i < N1N2_MAX_VALUE_DEPTH && status == N1N2_OK; ++i) {
    status = n1n2_set_value(nas, "SecurityModeComplete.nas_message_container", nas, error());
  }
  EXPECT_EQ(status, N1N2_LIMIT_EXCEEDED) << message();
}

TEST(Snapshots, AnotherMachineGoesOnFromOneOrTheyAreUnsupported) {
  CMachine gnb;
  make_gnb(gnb);
  must(n1n2_machine_handle(gnb, 1000, CValue("fsm.LinkUp"), error()));
  const std::uint8_t* bytes = nullptr;
  std::size_t size = 0;
#ifdef N1N2_HAS_SNAPSHOT
  must(n1n2_machine_save(gnb, 2000, nullptr, &bytes, &size, error()));
  CMachine other;
  make_gnb(other);
  std::int64_t deadline_us = 0;
  EXPECT_GT(n1n2_machine_restore(other, 2000, bytes, size - 1, N1N2_LATEST, 0, -1, error()),
            N1N2_ABSENT);
  EXPECT_EQ(n1n2_machine_next_deadline(other, &deadline_us, error()), N1N2_ABSENT);
  must(n1n2_machine_restore(other, 2000, bytes, size, N1N2_LATEST, 0, -1, error()));
  must(n1n2_machine_next_deadline(other, &deadline_us, error()));
  EXPECT_EQ(deadline_us, 5'001'000);
#else
  EXPECT_EQ(n1n2_machine_save(gnb, 2000, nullptr, &bytes, &size, error()), N1N2_UNSUPPORTED);
#endif
}

#endif

}  // namespace
}  // namespace n1n2::test
