// The plain calls take the straight-line path on the benchmark's messages.
//
// This program defines the interpreter's two ways in, so the linker leaves the real one out, and
// whatever needs it fails.
#include <n1n2/ngap.h>

#include "aper/decode.h"
#include "aper/encode.h"
#include "support/data.h"

namespace n1n2::detail::aper {

bool read_by_tables(Decoder& decoder, const Type&, Bytes contents, void*) {
  return decoder.fail(ErrorCode::unsupported, "the interpreter was called", contents.data());
}

std::uint8_t* write_by_tables(Encoder& encoder, const Type&, const void*, std::uint8_t*) {
  return encoder.fail(ErrorCode::unsupported, "the interpreter was called"), nullptr;
}

}  // namespace n1n2::detail::aper

namespace n1n2::test {
namespace {

void expect_no_interpreter(const std::filesystem::path& workload) {
  std::size_t count = 0;
  for (const auto& row : read_table(workload)) {
    if (row.at("protocol") != "ngap") continue;
    SCOPED_TRACE(row.at("name"));
    const std::vector<std::uint8_t> wire = octets(row.at("hex"));
    InlineArena<16384> arena;
    Octets<4096> buffer;
    for (const auto& pdu :
         {ngap::decode(wire, arena), ngap::decode(wire, arena, {.nested = true})}) {
      ASSERT_OK(pdu);
      // A transfer that had needed the interpreter would be malformed.
      EXPECT_TRUE(pdu.findings().empty());
      const Result<Bytes> again = encode(*pdu, buffer);
      ASSERT_OK(again);
      EXPECT_EQ(to_hex(*again), row.at("hex"));
      EXPECT_FALSE(encode(*pdu, buffer, {.tables_only = true}));
    }
    EXPECT_FALSE(ngap::decode(wire, arena, {.tables_only = true}));
    ++count;
  }
  EXPECT_GE(count, 5U);
}

TEST(StraightLine, CoversTheBuiltInWorkload) {
  expect_no_interpreter(N1N2_SOURCE_DIR "/bench/workload.tsv");
}

TEST(StraightLine, CoversTheRecordedWorkload) {
  N1N2_NEEDS(performance_dir);
  expect_no_interpreter(performance_dir() / "workload.tsv");
}

}  // namespace
}  // namespace n1n2::test
