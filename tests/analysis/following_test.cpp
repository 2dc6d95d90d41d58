// Which messages are whose, and what becomes of each session.
#include <n1n2/catalog.h>
#include <n1n2/random.h>
#include <n1n2/reflect/summarizer.h>

#include "trace.h"

namespace n1n2::analysis {
namespace {

using testing::Contains;
using testing::ElementsAre;

bool concerns_no_ue(const Frame& frame) {
  return testing::Value(frame.text,
                        testing::ContainsRegex("(NG|S1|Association)Setup|Heartbeat|Echo|Reset"));
}

TEST(OneUe, StaysOneAcrossConnectionsGutisHandoversAndSessions) {
  for (const std::string_view scenario :
       {"transfer-first", "guti-reallocation", "paging", "xn-handover", "n2-handover",
        "n2-handover-refused", "ipv6-session", "eps-paging", "dedicated-bearer",
        "tracking-area-update", "restart-page-by-s-tmsi", "fallback-idle", "fallback-handover"}) {
    const Trace trace = trace_of(scenario);
    const Followed followed = follow(trace);
    EXPECT_EQ(followed.ue_count(), 1) << scenario;
    for (std::size_t i = 0; i < trace.frames.size(); ++i) {
      EXPECT_EQ(followed.ues[i] == 0, concerns_no_ue(trace.frames[i]))
          << scenario << ": " << trace.frames[i].text;
    }
  }
}

TEST(SeveralUes, StayApart) {
  const Followed followed = follow(trace_of("restart-many-ues", {.ues = 3}));
  ASSERT_EQ(followed.ue_count(), 3);
  std::map<UeId, int> messages;
  for (const UeId ue : followed.ues) messages[ue] += ue != 0;
  messages.erase(0);
  for (const auto& [ue, count] : messages) EXPECT_EQ(count, messages.begin()->second);
}

TEST(SeveralUes, PastTheLimitAreForgottenAndThatIsSaid) {
  const Trace trace = trace_of("restart-many-ues", {.ues = 5});
  EXPECT_THAT(follow(trace, {.max_ues = 1}).doubts, Contains("forgotten"));
  EXPECT_FALSE(Follower::create({.max_ues = 0}));
}

TEST(Sessions, PassThroughTheirStates) {
  EXPECT_THAT(follow(trace_of("service-request")).sessions,
              ElementsAre("1 requested", "1 activating at gNB", "1 active at gNB", "1 inactive",
                          "1 activating at gNB", "1 active at gNB"));
  EXPECT_THAT(follow(trace_of("n2-handover")).sessions,
              ElementsAre("1 requested", "1 activating at gNB1", "1 active at gNB1",
                          "1 activating at gNB2", "1 active at gNB2"));
  EXPECT_EQ(follow(trace_of("ue-session-release")).sessions.back(), "1 released");
  EXPECT_EQ(follow(trace_of("detach")).sessions.back(), "5 released");
}

TEST(Identities, AreFoundInAnyOfTheirSpellings) {
  using Kind = Identity::Kind;
  const Identity imsi = {Kind::imsi, "001010000000001"};
  const Identity tmsi = {Kind::tmsi, "c00000ff", 0xc00000ff};
  const Identity id = {Kind::amf_ue_ngap_id, "7", 7};
  for (const char* text : {"001010000000001", "IMSI-001010000000001", " imsi=001010000000001 "})
    EXPECT_TRUE(matches(imsi, text)) << text;
  for (const char* text : {"C00000FF", "0xc00000ff", "tmsi-c00000ff", "3221225727"})
    EXPECT_TRUE(matches(tmsi, text)) << text;
  EXPECT_TRUE(matches(id, "amf_ue_ngap_id=7"));
  EXPECT_TRUE(matches({Kind::address, "2001:db8::1"}, "2001:DB8:0:0::1"));
  for (const char* text : {"ran_ue_ngap_id=7", "000000000000007", "77", ""})
    EXPECT_FALSE(matches(id, text)) << text;
}

TEST(Summarizer, AgreesWithTheSummaryOfOneValue) {
  RandomValues random(1);
  reflect::Summarizer summarizer;
  HeapArena arena;
  for (const reflect::Protocol* protocol : catalog::protocols()) {
    for (const reflect::Type* type : protocol->pdu->members) {
      arena.reset();
      const Result<AnyValue> message = random.make(
          *type, arena, {.longest_list = 2, .longest_string = 8, .registry = &catalog::registry()});
      if (!message) continue;
      std::string line;
      summarizer.append(reflect::ref(*message), line);
      ASSERT_EQ(line, reflect::to_summary(reflect::ref(*message)));
    }
  }
}

reflect::Parsed<Keys> keys_in(std::string_view text) {
  capture::Input input = capture::Input::of(text);
  return read_keys(input);
}

const std::string k = "000102030405060708090a0b0c0d0e0f";
const std::string opc = "101112131415161718191a1b1c1d1e1f";

TEST(KeyTable, IsReadHoweverItWasSaved) {
  const std::string imsi = "001010000000001";
  const Lines tables = {
      "imsi,k,opc\n" + imsi + "," + k + "," + opc,
      "\xef\xbb\xbfsep=;\r\nOPc ; Note ; SUPI ; Ki\r\n;;;\r\n0x" + opc +
          ";\"a;\r\n\"\"b\"\"\";imsi-" + imsi + ";" + k + "\r\n",
      "Lab subscribers\n\nIMSI\tKey\tOP\tOPc\n'" + imsi + "\t" + k + "\t\t" + opc + "\n",
      "imsi,k,opc\r" + imsi + "," + k + "," + opc + "\r",
      "# imsi k opc\n  " + imsi + "   " + k + " " + opc + "\n",
  };
  for (const std::string& text : tables) {
    const reflect::Parsed<Keys> keys = keys_in(text);
    ASSERT_TRUE(keys) << keys.error().message() << " in " << text;
    ASSERT_EQ(keys->subscribers.size(), 1);
    EXPECT_EQ(keys->subscribers[0].supi.digits(), imsi);
    EXPECT_EQ(to_hex(*keys->subscribers[0].k), k);
    EXPECT_EQ(to_hex(*keys->subscribers[0].opc), opc);
  }
}

TEST(KeyTable, AnErrorNamesTheLineAndTheCauseAndNoKey) {
  const auto error = [](const std::string& rows) {
    return keys_in("imsi,k,opc\n\n" + rows).error().message();
  };
  EXPECT_EQ(error("001010000000001," + k + "0," + opc), "line 3: K is not 32 hex digits");
  EXPECT_EQ(error("001010000000001," + k + ","), "line 3: K needs OPc or OP");
  EXPECT_THAT(error("9.997E+14," + k + "," + opc),
              testing::HasSubstr("a spreadsheet has rounded it"));
  EXPECT_THAT(error("1010000000001," + k + "," + opc),
              testing::HasSubstr("lost its leading zeros"));
  EXPECT_EQ(error("\"001010000000001," + k), "line 3: a quote is not closed");
  EXPECT_EQ(error(""), "there are no keys in it");
}

}  // namespace
}  // namespace n1n2::analysis
