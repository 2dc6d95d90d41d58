// What the program does for each of the six protocols, and what only some of them need.
#include <set>

#include "program.h"
#include "support/data.h"

namespace n1n2::test {
namespace {

using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

constexpr const char* protocols[] = {"ngap", "nas5gs", "s1ap", "naseps", "gtpv2", "pfcp"};

std::set<std::string> message_names_in(const std::string& json_lines) {
  constexpr std::string_view key = R"("message": ")";
  std::set<std::string> names;
  for (const std::string& line : split_lines(json_lines)) {
    const std::size_t start = line.find(key) + key.size();
    names.insert(line.substr(start, line.find('"', start) - start));
  }
  return names;
}

TEST(Generate, ARoundHasEveryMessageAndEachPassesThroughACaptureAndJson) {
  const ScratchDir folder;
  for (const std::string protocol : protocols) {
    SCOPED_TRACE(protocol);
    const std::size_t count = split_lines(n1n2({"list", "-p", protocol}).out).size() - 1;
    std::vector<std::string> call = {
        "generate",  "-p", protocol,         "--count", std::to_string(count), "--seed", "7",
        "--present", "20", "--longest-list", "4",       "--longest-string",    "40"};
    const Finished hex = n1n2(call);
    call.insert(call.end(), {"--pcap", folder / "random.pcap"});
    ASSERT_THAT(n1n2(call), Prints(""));
    const Finished json =
        n1n2({"decode", "-f", "json", "--strict", "--null-ciphering", folder / "random.pcap"});
    ASSERT_EQ(json.err, "");
    EXPECT_EQ(message_names_in(json.out).size(), count);
    EXPECT_TRUE(n1n2({"encode"}, json.out).out == hex.out);
  }
}

TEST(Generate, TheSeedAndTheTypeDecideWhatIsMade) {
  const auto made = [](const char* seed) {
    return n1n2({"generate", "--type", "NGSetupFailure", "--count", "3", "--seed", seed}).out;
  };
  EXPECT_THAT(split_lines(made("1")),
              testing::AllOf(testing::SizeIs(3), Each(StartsWith("401500"))));
  EXPECT_NE(made("1"), made("2"));
}

TEST(Releases, AnIeThatThePeerLacksIsRefusedOrLeftOut) {
  // TS 38.413 V15.11.0 has no IE 273.
  const std::string json = R"({"protocol": "ngap", "message": "RANConfigurationUpdate", "value": {)"
                           R"("default_paging_drx": "v64", "extended_ran_node_name": {}}})";
  EXPECT_THAT(n1n2({"encode"}, json), Prints("0023000d00000200154001200111400100\n"));
  EXPECT_THAT(n1n2({"encode", "--release", "15"}, json), Fails(1, "extended_ran_node_name"));
  EXPECT_THAT(n1n2({"encode", "--release", "15", "--leave-out-unknown"}, json),
              Prints("002300080000010015400120\n"));
  EXPECT_THAT(n1n2({"encode", "--release", "14"}, json), Fails(2, "known of ngap is 15"));
}

TEST(Releases, WhatIsGeneratedForOneIsNotRefusedForIt) {
  const auto refusals = [](const char* release) {
    const Finished hex = n1n2({"generate", "-p", "ngap", "--count", "30", "--longest-list", "4",
                               "--longest-string", "40", "--release", release});
    EXPECT_EQ(split_lines(hex.out).size(), 30U) << hex.err;
    const Finished json = n1n2({"decode", "-p", "ngap", "-f", "json", "-"}, hex.out);
    return split_lines(n1n2({"encode", "--release", "15"}, json.out).err).size();
  };
  EXPECT_EQ(refusals("15"), 0U);
  EXPECT_GT(refusals("19"), 10U);
}

std::string in_s1ap(const std::string& message, int ue, const std::string& nas,
                    const std::string& more = "") {
  const std::string id = std::to_string(ue);
  const std::string core_id =
      message == "InitialUEMessage" ? "" : R"("mme_ue_s1ap_id": )" + id + ", ";
  return R"({"protocol": "s1ap", "message": ")" + message + R"(", "value": {)" + core_id +
         R"("enb_ue_s1ap_id": )" + id + R"(, "nas_pdu": ")" + nas + R"(")" + more + "}}";
}

// TS 24.301 §8.2.11.
TEST(Decode, TheDirectionTellsTheTwoDetachRequestsApart) {
  // From a UE its last octets are an IMSI, and from the network an unknown IE.
  const std::string detach = "074501080910100000000010";
  const auto decoded = [](std::vector<std::string> call, const std::string& input) {
    call.insert(call.begin(), {"decode", "-"});
    return n1n2(call, input).out;
  };
  EXPECT_THAT(decoded({"-p", "naseps", "--direction", "ul"}, detach), HasSubstr("001010000000001"));
  EXPECT_THAT(decoded({"-p", "naseps", "--direction", "dl"}, detach), HasSubstr("finding"));
  const std::string downlink = n1n2({"encode", in_s1ap("DownlinkNASTransport", 1, detach)}).out;
  EXPECT_THAT(decoded({"-p", "s1ap"}, downlink), HasSubstr("finding"));
  const std::string uplink = n1n2({"encode", in_s1ap("UplinkNASTransport", 1, detach,
                                                     R"(, "extras": {"missing": [100, 67]})")})
                                 .out;
  EXPECT_THAT(decoded({"-p", "s1ap"}, uplink), HasSubstr("001010000000001"));
}

// TS 24.301 §4.4.5, §5.4.3.2.
TEST(Decode, LearnsNullCipheringInEpsToo) {
  const auto down = [](int ue, const std::string& nas) {
    return in_s1ap("DownlinkNASTransport", ue, nas);
  };
  const auto command = [](const std::string& algorithms) {
    return "371122334400075d" + algorithms + "0002f070";
  };
  const std::string information = "2711223344010761";
  const std::string messages = lines({
      down(4, information), down(2, command("22")), down(1, command("02")),
      down(1, information),  // 4: null ciphering
      down(2, information), down(1, "27112233440207500bf600f110000201c0000001"),
      in_s1ap("InitialUEMessage", 3, "c7010203",
              R"(, "s_tmsi": {"mmec": 1, "m_tmsi": 3221225473}, )"
              R"("extras": {"missing": [67, 100, 134]})"),
      down(3, information),  // 8: the same UE on its next connection
  });
  const ScratchDir folder;
  ASSERT_THAT(n1n2({"encode", "--pcap", folder / "a.pcap"}, messages), Prints(""));
  const Finished decoded = n1n2({"decode", "-f", "summary", folder / "a.pcap"});
  std::string opened;
  for (const std::string& line : split_lines(decoded.out)) {
    if (line.find("[EMM information]") != std::string::npos) opened += line[0];
  }
  EXPECT_EQ(opened, "48");
  EXPECT_THAT(decoded.err, HasSubstr("add --null-ciphering"));
}

// TS 29.244 §6.5 and TS 29.274 §5.5.1.
TEST(Decode, ShowsEachMessageOfADatagramInHex) {
  const auto expect_both = [](const char* protocol, const std::string& first,
                              const std::string& second) {
    const Finished json =
        n1n2({"decode", "-p", protocol, "--strict", "-f", "json", first + second});
    EXPECT_EQ(json.err, "");
    EXPECT_THAT(n1n2({"encode"}, json.out), Prints(lines({first, second})));
  };
  expect_both("pfcp", "2536000c000000000000000900000100", "2136000c000000000000000a00000200");
  expect_both("gtpv2", "5821000e0000000900000700020002001000",
              "4863000d00000009000008004900010005");
}

TEST(Decode, TakesAValueThatProtocolsShare) {
  const Finished decoded =
      n1n2({"decode", "-p", "naseps", "--type", "EpsTai", "-f", "json", "00f1100007"});
  EXPECT_THAT(decoded, Prints(HasSubstr(R"({"plmn": "00101", "tac": 7})")));
  EXPECT_THAT(n1n2({"encode"}, decoded.out), Prints("00f1100007\n"));
  EXPECT_THAT(n1n2({"encode", R"({"protocol": "nas_common", "message": "EpsTai", "value": {}})"}),
              Fails(1, "has no messages"));
}

TEST(List, CountsTheIesAtAnyDepthAndNamesTheOpaqueOnes) {
  // TS 38.413 §9.2.9.1: the two IDs, a routing ID and an NRPPa PDU.
  const std::string name = "DownlinkUEAssociatedNRPPaTransport";
  const Finished messages = n1n2({"list", "-p", "ngap"});
  EXPECT_THAT(messages.out, testing::ContainsRegex(name + " +2 +2\n"));
  EXPECT_THAT(messages.out, Not(HasSubstr("Unknown")));
  EXPECT_THAT(n1n2({"list", "--opaque", name}), Prints("NRPPa-PDU\nRoutingID\n"));
  EXPECT_THAT(n1n2({"list", "--opaque", "PDUSessionResourceSetupRequest"}),
              Prints(HasSubstr("CommonNetworkInstance")));
}

// TS 29.274 table 7.2.1-1.
TEST(List, GivesTheTypeAndTheInstanceOfAGtpv2Ie) {
  EXPECT_THAT(
      n1n2({"list", "CreateSessionRequest"}).out,
      testing::ContainsRegex("pgw_s5_s8_f_teid_for_control_plane +optional +id 87 instance 1 "));
}

TEST(List, TheManualHasTodaysTable) {
  const std::string shown = "```console\n$ n1n2 list\n" + n1n2({"list"}).out + "```\n";
  EXPECT_NE(read_file(N1N2_SOURCE_DIR "/docs/protocols.md").find(shown), std::string::npos)
      << "docs/protocols.md should have:\n"
      << shown;
}

}  // namespace
}  // namespace n1n2::test
