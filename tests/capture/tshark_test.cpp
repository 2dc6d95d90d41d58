// The judge itself is tested, since a judge that cannot fail would pass anything.
#include "support/tshark.h"

#include <algorithm>
#include <set>

#include <gmock/gmock.h>

#include "support/data.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// A Downlink NAS Transport around a protected 5GMM message of three octets.
tshark::Message in_ngap(const std::string& nas) {
  return {"ngap",
          octets("0004401e 000003 000a00020001 005500020001 0026000b0a 7e020102030405" + nas)};
}

TEST(Tshark, ReadsGoodMessagesOfEveryProtocolCleanly) {
  const tshark::Capture capture({in_ngap("7e0043"),
                                 {"nas5gs", octets("7e0043")},
                                 {"s1ap", octets("2017000f 000002 000040020001 000840020001")},
                                 {"naseps", octets("074a")},
                                 {"naseps", octets("270102030405 074a")},
                                 {"naseps", octets("c7010203")},
                                 {"naseps", octets("5201c2")},
                                 {"gtpv2", octets("40010009 00000100 0300010007")},
                                 {"pfcp", octets("2001000c 00000100 00600004e0000000")}});
  EXPECT_THAT(tshark::complaints(capture.path()), IsEmpty());
}

TEST(Tshark, ComplainsOfEachPlantedFault) {
  const tshark::Capture capture({in_ngap("7e0043"),
                                 in_ngap("7e0044"),  // A Registration Reject without its cause.
                                 in_ngap("7e00ff"),
                                 in_ngap("123456"),  // As if ciphered.
                                 {"ngap", octets("0004401e 000003 000a")},
                                 {"naseps", octets("270102030405 8f3a91")},
                                 {"pfcp", octets("2001000c 00000100 00600009e0000000")},
                                 {"no-such-dissector", octets("00")},
                                 {"nas5gs", octets("7e0043")}});
  std::set<std::size_t> frames;
  for (const auto& complaint : tshark::complaints(capture.path())) frames.insert(complaint.frame);
  EXPECT_THAT(frames, ElementsAre(2, 3, 4, 5, 6, 7, 8));
}

TEST(Tshark, GivesChosenFieldsAndTheWholeTree) {
  const tshark::Capture capture({in_ngap("7e0043"), {"nas5gs", octets("7e004407")}});
  EXPECT_THAT(tshark::fields(capture.path(), {"ngap.id", "nas_5gs.mm.5gmm_cause"}),
              ElementsAre(ElementsAre("10,85,38", ""), ElementsAre("", "7")));

  const auto frames = tshark::dissect(capture.path());
  ASSERT_EQ(frames.size(), 2);
  const auto nas = std::ranges::find(frames[1], "nas-5gs", &tshark::Field::name);
  const auto cause = std::ranges::find(frames[1], "nas_5gs.mm.5gmm_cause", &tshark::Field::name);
  ASSERT_TRUE(nas < cause && cause != frames[1].end());
  EXPECT_EQ(cause->show, "7");
  EXPECT_EQ(cause->showname, "5GMM cause: 5GS services not allowed (7)");
  EXPECT_EQ(cause->value, "07");
  EXPECT_EQ(cause->pos, nas->pos + 3);
  EXPECT_EQ(cause->size, 1);
  EXPECT_EQ(nas->depth, 0);
  EXPECT_EQ(cause->depth, 3);
}

}  // namespace
}  // namespace n1n2::test
