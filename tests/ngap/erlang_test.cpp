// Erlang's asn1 judges our encoding of random values. `./dev judge` asks it about more.
#include "erlang.h"

#include <gmock/gmock.h>

#include <n1n2/ngap.h>
#include <n1n2/s1ap.h>
#include <n1n2/sample/messages.h>

namespace n1n2::test::erlang {
namespace {

TEST(Erlang, AgreesOnEveryTypeOfNgap) {
  N1N2_NEEDS(standards_dir);
  Trial trial("NGAP-PDU");
  EXPECT_THAT(trial.ask_about_all(ngap::protocol, 8), testing::IsEmpty());
  EXPECT_GT(trial.judge(official_modules("ngap-19.2.0")), 5000U);
}

TEST(Erlang, AgreesOnEveryTypeOfS1apAndOnTheCanonicalFormOfItsTraffic) {
  N1N2_NEEDS(standards_dir);
  N1N2_NEEDS(traffic_dir);
  Trial trial("S1AP-PDU");
  // A single container that no release has given an IE.
  EXPECT_THAT(trial.ask_about_all(s1ap::protocol, 8),
              testing::UnorderedElementsAre("SourceNodeIdExtension",
                                            "SourceNodeId.source_node_id_extension"));
  for (const auto& row : read_rows(traffic_dir() / "vectors/s1ap.tsv")) {
    if (row[3] == "canonical") continue;
    const auto wire = octets(row[0]);
    HeapArena arena;
    const auto pdu = s1ap::decode(wire, arena, {.allow_missing = true, .plmn_in_nas_order = true});
    ASSERT_OK(pdu) << row[2];
    trial.ask_for_canonical_form(row[0], reflect::ref(*pdu));
  }
  EXPECT_GT(trial.judge(official_modules("s1ap-19.1.0")), 2500U);
}

TEST(Erlang, AgreesOnWhatNgapLacks) {
  Trial trial;
  for (const char* name : {"Numbers", "Strings", "Sparse", "Empty", "Shapes", "New", "Holder"}) {
    trial.ask(*sample::protocol.find_type(name), 100);
  }
  EXPECT_EQ(trial.judge({N1N2_SOURCE_DIR "/tests/ngap/Sample.asn"}), 700U);
}

}  // namespace
}  // namespace n1n2::test::erlang
