#include <cctype>
#include <fstream>
#include <set>
#include <sstream>

#include <gmock/gmock.h>

#include "support/process.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using testing::AllOf;
using testing::AnyOf;
using testing::Contains;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

Finished sim(std::vector<std::string> arguments, std::string_view input = {}) {
  arguments.insert(arguments.begin(), {N1N2_PROGRAM, "sim"});
  return run(std::move(arguments), input);
}

std::vector<std::string> small(std::vector<std::string> arguments) {
  arguments.insert(arguments.end(), {"--wanted", "1", "--active", "1", "--sessions", "1"});
  return arguments;
}

TEST(DiagramCommand, TheDocsShowThePresentTables) {
  for (const std::string role :
       {"amf", "smf", "ue",      "gnb",        "upf",          "udm",         "mme",
        "sgw", "enb", "anchors", "amf-groups", "gnb-groups",   "smf-groups",  "udm-groups",
        "nef", "af",  "capif",   "pcf",        "smf-exposure", "udm-exposure"}) {
    std::ostringstream page;
    page << std::ifstream(N1N2_DIAGRAMS "/" + role + ".md").rdbuf();
    const Finished drawn = run({N1N2_PROGRAM, "diagram", role});
    EXPECT_TRUE(drawn.status == 0 && drawn.out == page.str())
        << drawn.err << "To draw it again: n1n2 diagram " << role << " > docs/diagrams/" << role
        << ".md";
  }
  EXPECT_EQ(run({N1N2_PROGRAM, "diagram", "sgsn"}).status, 2);
}

TEST(SimCommand, ShowsTheWorkedCaseBothWays) {
  const Finished sound = sim({"activate-first"});
  EXPECT_EQ(sound.status, 0) << sound.err;
  EXPECT_THAT(sound.out, AllOf(HasSubstr("InitialUEMessage [ServiceRequest wanted {1,2,3,4}]"),
                               HasSubstr("{1,2,3,4} active at gNB2; {5,6} inactive"),
                               HasSubstr("all invariants hold"), Not(HasSubstr("NGSetup"))));
  EXPECT_THAT(sim({"activate-first", "--set-up"}).out, HasSubstr("NGSetupRequest"));

  const Finished naive = sim({"naive", "-f", "json", "--seed", "9"});
  EXPECT_EQ(naive.status, 1);
  EXPECT_THAT(naive.out, AllOf(StartsWith(R"({"scenario":"naive","violations":["wanted-active")"),
                               HasSubstr(R"("active_sessions":[1,3])")));
  EXPECT_THAT(sim({"release-first", "--wanted", "1,7", "--active", "", "-f", "json"}).out,
              HasSubstr(R"("violations":[],"active_sessions":[1,7])"));
}

/// "PDU session release" and "PduSessionRelease" both become "pdusessionrelease".
std::string squeezed(std::string_view text) {
  std::string letters;
  for (const unsigned char each : text) {
    if (std::isalnum(each) != 0) letters += static_cast<char>(std::tolower(each));
  }
  return letters;
}

struct WireMessage {
  std::string scenario;
  /// Its own, and those of the NAS messages in it.
  std::vector<std::string> names;
  /// tshark 4.0 takes the NGAP container in it for one of S1AP. interworking_test.cpp has tshark
  /// judge the two parts apart.
  bool is_misread = false;
};

std::string as_tshark_names(const std::string& nas) {
  if (nas == "[MmStatus" || nas == "[SmStatus") return nas.substr(2);
  return nas.starts_with("[DetachRequest") ? "DetachRequest" : nas;
}

bool carries_bytes(const std::string& from, const std::string& to) {
  using Roles = std::set<std::string>;
  const Roles roles = {from.substr(0, 3), to.substr(0, 3)};
  return roles == Roles{"AMF", "gNB"} || roles == Roles{"MME", "eNB"} ||
         roles == Roles{"AMF", "MME"} || roles.contains("UPF") || roles.contains("PGW") ||
         roles.contains("S-G");
}

/// Adds the lines of a call flow that travel as bytes.
void add_wire_messages(const std::string& scenario, const std::string& flow,
                       std::vector<WireMessage>& all) {
  std::istringstream lines(flow);
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    std::string time, from, arrow, to, word;
    words >> time >> from >> arrow >> to >> word;
    if (arrow != "->" || word == "DownlinkData" || !carries_bytes(from, to)) continue;
    if (word == "G-PDU") words >> word;
    // tshark tells RTP by its fields.
    if (word.ends_with("RTP")) word = "SSRC";
    // It knows no private type of GTP-U, and names only the port.
    if (word == "Bundle") word = "2152";
    all.push_back({scenario, {word}, word == "ForwardRelocationRequest" && to.starts_with("AMF")});
    while (words >> word) {
      if (word.starts_with('[')) all.back().names.push_back(as_tshark_names(word));
    }
  }
}

// The status also says that each scenario has met its expectation, so tshark names what that names.
TEST(SimCommand, WritesCapturesInWhichTsharkNamesEveryMessage) {
  constexpr std::size_t pcap_header_octets = 24;
  constexpr unsigned long warning_severity = 0x600000;
  const ScratchDir folder;
  const std::string capture = folder / "run.pcap";
  std::string merged;
  std::vector<WireMessage> messages;
  std::istringstream names(sim({"--list"}).out);
  for (std::string name; std::getline(names, name);) {
    const Finished ran = sim({name, "--set-up", "--pcap", capture});
    ASSERT_EQ(ran.status, name.ends_with("naive") || name == "restart-always-page" ? 1 : 0)
        << name << "\n"
        << ran.out << ran.err;
    merged += read_file(capture).substr(merged.empty() ? 0 : pcap_header_octets);
    add_wire_messages(name, ran.out, messages);
  }
  write_file(capture, merged);

  // Each capture counts its TSNs from the start, which tshark would take for retransmissions.
  // A message that is longer than the MTU is named at its last fragment.
  const auto frames =
      tshark::fields(capture, {"_ws.col.Info", "_ws.malformed", "_ws.expert.severity"},
                     {"-o", "sctp.tsn_analysis:FALSE", "-Y", "not sctp.data_e_bit == 0"});
  ASSERT_GT(messages.size(), 4000U);
  ASSERT_EQ(frames.size(), messages.size());
  for (std::size_t i = 0; i < frames.size(); ++i) {
    const std::string& info = frames[i][0];
    SCOPED_TRACE(messages[i].scenario + ": " + info);
    for (const std::string& name : messages[i].names) {
      EXPECT_THAT(squeezed(info), HasSubstr(squeezed(name)));
    }
    EXPECT_THAT(info, AnyOf(Not(HasSubstr("nknown")), HasSubstr("(Missing or unknown APN)")));
    if (messages[i].is_misread) continue;
    EXPECT_EQ(frames[i][1], "");
    // tshark warns that it knows no value of a private IE there. tests/groups holds it to just
    // that.
    if (messages[i].names[0] == "PrivateMessage") continue;
    std::istringstream severities(frames[i][2]);
    for (std::string each; std::getline(severities, each, ',');) {
      EXPECT_LT(std::stoul(each), warning_severity);
    }
  }
}

TEST(SimCommand, ListsThePurposesByTopic) {
  EXPECT_THAT(sim({"--list", "--purposes"}).out,
              testing::ContainsRegex("\nHandover\n  xn-handover +The target"));
}

TEST(SimCommand, CiphersOnTheWireAndStillNamesTheMessages) {
  const ScratchDir folder;
  const std::string capture = folder / "run.pcap";
  const std::string plain = sim({"transfer-first", "--set-up"}).out;
  for (const std::string cipher : {"1", "2", "3"}) {
    const Finished ciphered =
        sim({"transfer-first", "--set-up", "--cipher", cipher, "--pcap", capture});
    if (ciphered.err.find("not built in") != std::string::npos && cipher != "2") continue;
    EXPECT_EQ(ciphered.out, plain) << ciphered.err;
    std::set<std::string> algorithms;
    for (const auto& frame :
         tshark::fields(capture, {"nas_5gs.mm.nas_sec_algo_enc", "_ws.malformed"},
                        {"-o", "nas-5gs.null_decipher:FALSE"})) {
      algorithms.insert(frame[0]);
      EXPECT_EQ(frame[1], "") << "cipher " << cipher;
    }
    EXPECT_THAT(algorithms, Contains(cipher));
  }
}

TEST(SimCommand, SavesAViolationAndReplaysIt) {
  const ScratchDir folder;
  const std::string trace = folder / "naive.trace";
  const Finished search = sim(small({"naive", "--explore", "--trace", trace}));
  EXPECT_EQ(search.status, 1) << search.err;
  EXPECT_THAT(search.out, HasSubstr("Complete:  yes"));

  const Finished replay = sim({"--replay", trace});
  EXPECT_EQ(replay.status, 1) << replay.err;
  EXPECT_THAT(replay.out, HasSubstr("Violated:  wanted-active"));
  EXPECT_THAT(search.out, HasSubstr(replay.out.substr(0, replay.out.find("Violated:"))));
  EXPECT_EQ(sim({"naive", "--replay", "-"}, read_file(trace)).out, replay.out);
  EXPECT_THAT(sim({"activate-first", "--replay", trace}).err, HasSubstr("the scenario naive"));

  std::string edited = read_file(trace);
  edited.replace(edited.find("scenario naive"), 14, "scenario release-first");
  const Finished wrong = sim({"--replay", "-"}, edited);
  EXPECT_EQ(wrong.status, 2);
  EXPECT_THAT(wrong.err, HasSubstr("cannot be taken"));
}

TEST(SimCommand, ReportsASearchAndItsBounds) {
  const Finished whole = sim(small({"activate-first", "--explore", "-f", "json"}));
  EXPECT_EQ(whole.status, 0) << whole.err;
  EXPECT_THAT(whole.out, AllOf(HasSubstr(R"("complete":true)"), HasSubstr(R"("states":)")));
  const Finished cut =
      sim(small({"activate-first", "--explore", "--losses", "1", "--max-states", "9"}));
  EXPECT_THAT(cut.out, AllOf(HasSubstr("at most 1 loss"), HasSubstr("Complete:  no"),
                             Not(HasSubstr("all invariants hold"))));
}

TEST(SimCommand, ReportsThePagesSaved) {
  // So many have no record of their flow.
  EXPECT_THAT(sim({"restart-many-ues", "--ues", "101", "-f", "json"}).out,
              AllOf(HasSubstr(R"("violations":[])"), Not(HasSubstr("messages")),
                    HasSubstr(R"("ues":101,"packets":303,"pages":101,"pages_saved":202)")));
  const Finished baseline = sim({"restart-many-ues", "--ues", "5", "--always-page"});
  EXPECT_EQ(baseline.status, 1);
  EXPECT_THAT(baseline.out, AllOf(HasSubstr("pages: 15\n"), HasSubstr("pages saved: 0\n"),
                                  HasSubstr("Violated:  one-page-each")));
}

TEST(SimCommand, ComparesTheStrategies) {
  const Finished table = sim({"--compare"});
  EXPECT_EQ(table.status, 0);
  EXPECT_THAT(table.out, AllOf(HasSubstr("1000 ms"), HasSubstr("\ntransfer-after-release"),
                               HasSubstr("never!")));
}

TEST(SimCommand, RefusesWrongCalls) {
  const ScratchDir folder;
  const std::string kept = folder / "kept.pcap";
  write_file(kept, "mine");
  const std::pair<std::vector<std::string>, const char*> cases[] = {
      {{}, "name a scenario"},
      {{"nave", "--pcap", kept}, "did you mean 'naive'"},
      {{"naive", "--purposes"}, "needs --list"},
      {{"naive", "--wanted", "0"}, "from 1 to 15"},
      {{"naive", "--active", "x"}, "from 1 to 15"},
      {{"naive", "--delay", "-1"}, "milliseconds"},
      {{"naive", "--losses", "999"}, "at most 100"},
      {{"naive", "--explore", "--any-order"}, "only one of"},
      {{"naive", "--trace", kept}, "needs --explore"},
      {{"naive", "--pcap", folder / "no/such.pcap"}, "No such file"},
      {{"registration", "--wanted", "1"}, "for the session scenarios"},
      {{"attach", "--ues", "5"}, "for restart-many-ues"},
      {{"restart-many-ues", "--ues", "0"}, "from 1 to"},
      {{"restart-many-ues", "--ues", "101", "--pcap", kept}, "100 or fewer"},
      {{"--replay", folder / "none"}, "No such file"},
      {{"--replay", kept, "--pcap", kept}, "line 1: this is not a trace"},
  };
  for (const auto& [arguments, message] : cases) {
    const Finished refused = sim(arguments);
    EXPECT_EQ(refused.status, 2) << message;
    EXPECT_THAT(refused.err, HasSubstr(message));
  }
  EXPECT_EQ(read_file(kept), "mine");
}

}  // namespace
}  // namespace n1n2::test
