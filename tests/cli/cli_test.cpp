// The n1n2 program, as its users drive it.
#include <filesystem>

#include <gmock/gmock.h>

#include "program.h"
#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::StartsWith;

constexpr const char* release_hex = "20290018000003000a4002000700554002002a003c00050100050006";
constexpr const char* release_json =
    R"({"protocol": "ngap", "message": "UEContextReleaseComplete", "value": {"amf_ue_ngap_id": 7, )"
    R"("ran_ue_ngap_id": 42, "pdu_session_resource_list_cxt_rel_cpl": [{"pdu_session_id": 5}, )"
    R"({"pdu_session_id": 6}]}})";
constexpr const char* release_summary =
    "UEContextReleaseComplete amf_ue_ngap_id=7 ran_ue_ngap_id=42 pdu_session_id=5,6\n";
/// A Registration Complete that is marked ciphered.
constexpr const char* ciphered_hex = "7e0211223344017e0043";

TEST(Program, EveryCommandsHelpHasAnExample) {
  EXPECT_THAT(n1n2({"--version"}), Prints(StartsWith("n1n2 0.")));
  EXPECT_THAT(n1n2({"--help"}), Prints(HasSubstr("n1n2 decode")));
  for (const std::string command : {"decode", "encode", "generate", "list", "schema"}) {
    EXPECT_THAT(n1n2({command, "--help"}), Prints(HasSubstr("Examples:\n  n1n2 " + command)));
  }
}

TEST(Program, AWrongCallHasStatusTwoAndSaysWhatToDo) {
  const ScratchDir folder;
  EXPECT_THAT(n1n2({}), Fails(2, "a command is required"));
  EXPECT_THAT(n1n2({"decod"}), Fails(2, "did you mean 'decode'?"));
  EXPECT_THAT(n1n2({"decode"}), Fails(2, "INPUT is required"));
  EXPECT_THAT(n1n2({"decode", release_hex}), Fails(2, "as in -p ngap"));
  EXPECT_THAT(n1n2({"decode", "-p", "nas", "7e0043"}), Fails(2, "did you mean 'nas5gs'?"));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "-f", "xml", "00"}), Fails(2, "--format"));
  EXPECT_THAT(n1n2({"decode", folder / "absent.pcap"}), Fails(2, "absent.pcap: "));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", folder / ""}), Fails(2, "directory"));
  EXPECT_THAT(n1n2({"encode", folder / "absent.json"}), Fails(2, "absent.json: "));
  EXPECT_THAT(n1n2({"list", "Pagin"}), Fails(2, "did you mean 'Paging'?"));
  EXPECT_THAT(n1n2({"list", "Paging"}), Fails(2, "with -p ngap or -p s1ap"));
  EXPECT_THAT(n1n2({"encode", "--leave-out-unknown"}), Fails(2, "needs --release"));
  EXPECT_THAT(n1n2({"encode", "--release", "271"}), Fails(2, "such as 15"));
  EXPECT_THAT(n1n2({"generate"}), Fails(2, "as in -p ngap"));
  EXPECT_THAT(n1n2({"generate", "-p", "pfcp", "--present", "101"}), Fails(2, "0 to 100"));
  EXPECT_THAT(n1n2({"generate", "-p", "ngap", "--type", "TAI", "--pcap", folder / "a.pcap"}),
              Fails(2, "cannot hold a bare"));
}

TEST(Decode, ShowsHexAsTextSummaryOrJson) {
  EXPECT_THAT(
      n1n2({"decode", "-p", "ngap", release_hex}),
      Prints(lines({"UEContextReleaseComplete", "  amf_ue_ngap_id: 7", "  ran_ue_ngap_id: 42",
                    "  pdu_session_resource_list_cxt_rel_cpl[0]", "    pdu_session_id: 5",
                    "  pdu_session_resource_list_cxt_rel_cpl[1]", "    pdu_session_id: 6"})));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "-f", "summary", release_hex}),
              Prints(release_summary));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "-f", "json", "-"}, release_hex),
              Prints(lines({release_json})));
  EXPECT_THAT(n1n2({"decode", "-p", "nas5gs", "7E", "00", "43"}),
              Prints("Registration complete\n"));
}

TEST(Decode, ShowsAsn1ProtocolsAsXer) {
  const Finished finished = n1n2({"decode", "-p", "ngap", "-f", "xer", release_hex});
#ifdef N1N2_WITH_XER
  EXPECT_THAT(finished, Prints(AllOf(StartsWith("<NGAP-PDU>\n"),
                                     HasSubstr("<pDUSessionID>6</pDUSessionID>"))));
  EXPECT_THAT(n1n2({"decode", "-p", "nas5gs", "-f", "xer", "7e0043"}), Fails(1, "only for ASN.1"));
#else
  EXPECT_THAT(finished, Fails(2, "built without it"));
#endif
}

TEST(Schema, DescribesAProtocolOrAMachinesRecord) {
  EXPECT_THAT(n1n2({"schema", "-p", "ngap"}), Prints(HasSubstr("\"ngap.Cause\"")));
  EXPECT_THAT(n1n2({"schema", "amf.Config"}), Prints(HasSubstr("\"guami\"")));
  EXPECT_THAT(n1n2({"schema", "Config"}), Fails(2, "amf.Config"));
  EXPECT_THAT(n1n2({"schema"}), Fails(2, "as in -p ngap"));
}

TEST(Decode, OneBadMessageDoesNotStopTheRest) {
  const Finished finished = n1n2({"decode", "-p", "ngap", "-f", "summary", "-"},
                                 lines({"2029001800", "20zz", release_hex}));
  EXPECT_THAT(finished, AllOf(Fails(1, "standard input, line 1: "), Fails(1, "line 2: 'z'")));
  EXPECT_EQ(finished.out, release_summary);
}

TEST(Decode, FindingsComeWithTheMessageAndFailOnlyWhenStrict) {
  const std::string padded = std::string(release_hex) + "ff";
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "-f", "json", padded}),
              Prints(HasSubstr(R"("findings": [{"code": "trailing_bytes")")));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "--strict", padded}), Fails(1, "bytes after the end"));
}

// TS 24.501 §7.5; TS 38.413 §10.3.5.
TEST(Decode, AMessageThatLacksAnEssentialIeIsShownButBad) {
  const Finished cut = n1n2({"decode", "-p", "nas5gs", "7e004179000d0100f1"});
  EXPECT_THAT(cut, Fails(1, "mobile_identity"));
  EXPECT_THAT(cut.out, HasSubstr("follow_on_request: true"));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "00044003000000"}), Fails(1, "missing IE 10"));
  // Here the IDs have the criticality ignore.
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "20290003000000"}), Prints(HasSubstr("missing IE 10")));
}

// TS 38.413 §9.3.4.12.
TEST(Decode, TakesABareTransferByNameAndEncodesItAgain) {
  const Finished decoded =
      n1n2({"decode", "--type", "PDUSessionResourceReleaseCommandTransfer", "-f", "json", "10"});
  EXPECT_THAT(decoded, Prints(HasSubstr(R"("value": {"cause": {"nas": "normal_release"}})")));
  EXPECT_THAT(n1n2({"encode"}, decoded.out), Prints("10\n"));
}

// TS 38.413 §9.3.3.5.
TEST(Decode, ReadsAThreeDigitMncInNasOrderOnlyWhenTold) {
  const std::vector<std::string> call = {"decode", "-p", "ngap", "--type",
                                         "TAI",    "-f", "json", "00130014000001"};
  EXPECT_THAT(n1n2(call), Prints(HasSubstr(R"("310041")")));
  std::vector<std::string> told = call;
  told.emplace_back("--plmn-in-nas-order");
  const Finished decoded = n1n2(told);
  EXPECT_THAT(decoded, Prints(HasSubstr(R"("310410")")));
  EXPECT_THAT(n1n2({"encode", "--plmn-in-nas-order"}, decoded.out), Prints("00130014000001\n"));
  EXPECT_THAT(n1n2({"encode"}, decoded.out), Prints("00134001000001\n"));
}

TEST(Decode, PicksOneProtocolFromACapture) {
  const tshark::Capture capture(
      {{"s1ap", octets("20110003000000")}, {"ngap", octets(release_hex)}});
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "-f", "json", "-"}, read_file(capture.path())),
              Prints(StartsWith(R"({"frame": 2, "protocol": "ngap")")));
  EXPECT_THAT(n1n2({"decode", "-p", "pfcp", capture.path()}), Fails(0, "found no pfcp message"));
}

TEST(Decode, SaysWhatAFileIsThatItCannotRead) {
  using namespace std::string_literals;
  EXPECT_THAT(n1n2({"decode", "-"}, ""), Fails(2, "is empty"));
  EXPECT_THAT(n1n2({"decode", "-"}, "\xfd\x37zXZ\0\0\4"s), Fails(2, "it is xz"));
  EXPECT_THAT(n1n2({"check", "-"}, "\x28\xb5\x2f\xfd\x04"), Fails(2, "it is zstd"));
  EXPECT_THAT(n1n2({"encode"}, "PK\3\4"), Fails(2, "zip archive"));
  EXPECT_THAT(n1n2({"decode", "-p", "nas5gs", "-"}, "\x7e\0\x43"s), Fails(2, "decode --raw"));
  EXPECT_THAT(n1n2({"decode", "-p", "nas5gs", "-"}, "7e0043\r7e0043\r"), Fails(1, "CR alone"));
  EXPECT_THAT(n1n2({"decode", "-p", "nas5gs", "-"}, "```text\n7e0043\n```\n"),
              Prints("Registration complete\n"));
}

TEST(Corpus, HasAFileForEachDistinctMessageWhichDecodeReadsRaw) {
  const ScratchDir folder;
  const std::string corpus = folder / "seeds";
  ASSERT_THAT(n1n2({"encode", "--corpus", corpus}, lines({release_json, release_json})),
              Prints(""));
  const std::vector<std::filesystem::path> files(std::filesystem::directory_iterator(corpus), {});
  ASSERT_EQ(files.size(), 1U);
  const auto wire = octets(release_hex);
  EXPECT_EQ(read_file(files[0]), std::string(wire.begin(), wire.end()));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "--raw", "-f", "summary", files[0]}),
              Prints(release_summary));
  EXPECT_THAT(n1n2({"decode", "--raw", files[0]}), Fails(2, "as in -p ngap"));
  EXPECT_THAT(n1n2({"decode", "-p", "ngap", "--raw", "-"}, ""), Fails(1, "ends early"));
  EXPECT_THAT(n1n2({"encode", "--corpus", files[0], release_json}), Fails(2, "directory"));
}

TEST(Decode, OpensCipheredHexOnlyWhenTold) {
  const Finished closed = n1n2({"decode", "-p", "nas5gs", ciphered_hex});
  EXPECT_THAT(closed.out, HasSubstr("message: 7e0043"));
  EXPECT_THAT(closed.err, HasSubstr("add --null-ciphering"));
  EXPECT_THAT(n1n2({"decode", "-p", "nas5gs", "--null-ciphering", ciphered_hex}),
              Prints(HasSubstr("message: Registration complete")));
}

std::string downlink(int ue, const std::string& nas) {
  const std::string id = std::to_string(ue);
  return R"({"message": "DownlinkNASTransport", "value": {"amf_ue_ngap_id": )" + id +
         R"(, "ran_ue_ngap_id": )" + id + R"(, "nas_pdu": ")" + nas + R"("}})";
}

std::string initial(int ue, const std::string& nas) {
  return R"({"message": "InitialUEMessage", "value": {"ran_ue_ngap_id": )" + std::to_string(ue) +
         R"(, "nas_pdu": ")" + nas + R"(", "extras": {"missing": [121, 90]}}})";
}

// TS 24.501 §4.4.5, §5.4.2.2.
TEST(Decode, LearnsEachUesNullCipheringFromSecurityModeCommand) {
  const auto command = [](const std::string& algorithms) {
    return "7e0311223344007e005d" + algorithms + "0002f070";
  };
  const std::string assigns_guti = "7e0211223344017e005477000bf200f110020040c0000001";
  const std::string service_request = "7e0111223344027e004c100007f40040c0000001";
  const ScratchDir folder;
  const std::string messages = lines({
      downlink(4, ciphered_hex),
      downlink(2, command("22")),
      downlink(1, command("02")),
      downlink(1, ciphered_hex),  // 4: null ciphering
      downlink(2, ciphered_hex),
      downlink(1, assigns_guti),
      initial(3, service_request),
      downlink(3, ciphered_hex),  // 8: the same UE on its next connection
      initial(1, "7e0043"),
      downlink(1, ciphered_hex),
      downlink(3, command("12")),
      downlink(3, ciphered_hex),
  });
  ASSERT_THAT(n1n2({"encode", "-p", "ngap", "--pcap", folder / "a.pcap"}, messages), Prints(""));
  std::vector<std::string> opened;
  for (const std::string& line :
       split_lines(n1n2({"decode", "-f", "summary", folder / "a.pcap"}).out)) {
    if (line.find("DownlinkNASTransport [Registration complete]") != std::string::npos) {
      opened.push_back(line.substr(0, line.find(' ')));
    }
  }
  EXPECT_THAT(opened, ElementsAre("4", "8"));
}

TEST(Encode, TakesLinesPrettyPrintingAndArrays) {
  const std::string pretty = R"(// Typed by hand.
{
  "message": "Registration complete",
  "protocol": "nas5gs",
  "value":
{}
})";
  const std::string both = lines({release_hex, "7e0043"});
  EXPECT_THAT(n1n2({"encode"}, lines({"```json", release_json, "```", "", pretty})), Prints(both));
  EXPECT_THAT(n1n2({"encode", "-"}, lines({"[", release_json, ",", pretty, "]"})), Prints(both));
  EXPECT_THAT(n1n2({"encode", std::string("[") + release_json + "," + release_json + "]"}),
              Prints(lines({release_hex, release_hex})));
  EXPECT_THAT(n1n2({"encode"}, lines({"[", release_json})),
              Fails(1, "array of messages is not closed"));
}

TEST(Encode, FindsTheNextMessageAfterOneThatIsCutAnywhere) {
  const std::string whole = release_json;
  std::string input;
  std::string expected;
  for (std::size_t size = 1; size < whole.size(); ++size) {
    input += lines({whole.substr(0, size), whole});
    expected += lines({release_hex});
  }
  const Finished finished = n1n2({"encode"}, input);
  EXPECT_EQ(finished.status, 1);
  EXPECT_EQ(finished.out, expected);
  EXPECT_EQ(split_lines(finished.err).size(), whole.size() - 1);
}

TEST(Encode, ErrorsGiveTheLineAndThePath) {
  const auto encode = [](const std::string& value) {
    return n1n2({"encode", "-p", "ngap"},
                "\n"
                R"({"message": "UEContextReleaseComplete", "value": )" +
                    value + "}");
  };
  EXPECT_THAT(encode(R"({"amf_ue_ngap_id": 1})"),
              Fails(1, R"(line 2: value: "ran_ue_ngap_id" is missing)"));
  EXPECT_THAT(encode(R"({"AMF-UE-NGAP-ID": 1})"), Fails(1, R"(did you mean "amf_ue_ngap_id"?)"));
  EXPECT_THAT(encode(R"({"amf_ue_ngap_id": 1,})"), Fails(1, "invalid JSON at line 2, column 71"));
  EXPECT_THAT(encode(R"({"amf_ue_ngap_id": 1, "ran_ue_ngap_id": 1,)"
                     R"( "pdu_session_resource_list_cxt_rel_cpl": []})"),
              Fails(1, "UEContextReleaseComplete.pdu_session_resource_list_cxt_rel_cpl: "));
}

TEST(Encode, WritesACaptureThatTsharkReads) {
  const ScratchDir folder;
  const std::string path = folder / "out.pcap";
  const std::string nas =
      R"({"protocol": "nas5gs", "message": "RegistrationComplete", "value": {}})";
  ASSERT_THAT(n1n2({"encode", "--pcap", path}, lines({release_json, nas})), Prints(""));
  EXPECT_THAT(
      tshark::fields(path, {"ngap.pDUSessionID", "nas_5gs.mm.message_type", "_ws.malformed"}),
      ElementsAre(ElementsAre("5,6", "", ""), ElementsAre("", "0x43", "")));
}

TEST(Encode, AFailedRunLeavesTheOldCapture) {
  const ScratchDir folder;
  const std::string path = folder / "old.pcap";
  write_file(path, "precious");
  EXPECT_THAT(n1n2({"encode", "--pcap", path}, lines({release_json, "{}"})),
              Fails(1, "left as it was"));
  EXPECT_EQ(read_file(path), "precious");
  EXPECT_THAT(n1n2({"encode", "--pcap", folder / "no/such.pcap"}, release_json),
              Fails(2, "such.pcap"));
}

TEST(Bench, MakesThePassesThatAreAskedForAndRefusesABadMessage) {
  for (const char* operation : {"decode", "encode", "route"}) {
    const Finished timed =
        n1n2({"bench", "-p", "ngap", "--operation", operation, "--repeat", "7", release_hex});
    EXPECT_EQ(timed.status, 0);
    EXPECT_THAT(timed.out, StartsWith(std::string(operation) + ": 1 message, 7 passes"));
  }
  EXPECT_EQ(
      n1n2({"bench", "-p", "ngap", "--operation", "decode", "--repeat", "7", "202900"}).status, 1);
}

TEST(Bench, RecordsTheMachineAndEachMessageAsJson) {
  const Finished timed = n1n2({"bench", "-p", "nas5gs", "--depth", "messages", "--each", "-f",
                               "json", "--repeat", "3", "-"},
                              "7e0043\n7e004e\n");
  EXPECT_EQ(timed.status, 0);
  for (const char* part : {R"("depth": "messages")", R"("name": "Registration complete")",
                           R"("name": "Service accept")", R"("passes": 3)", R"("processor": ")",
                           R"("compiler": ")", "-fno-exceptions"}) {
    EXPECT_THAT(timed.out, HasSubstr(part));
  }
  EXPECT_THAT(n1n2({"bench", "-p", "nas5gs", "--operation", "route", "7e0043"}),
              Fails(2, "only ngap and s1ap"));
}

TEST(Bench, TakesAPortAndNamesEachFrame) {
  const ScratchDir folder;
  const std::string path = folder / "a.pcap";
  ASSERT_EQ(n1n2({"sim", "activate-first", "--pcap", path}).status, 0);
  EXPECT_THAT(n1n2({"bench", "--each", "--repeat", "1", path}),
              Prints(testing::ContainsRegex("decode InitialUEMessage, frame [0-9]+: 1 message")));
  EXPECT_THAT(n1n2({"bench", "-p", "ngap", "--port", "38412=s1ap", path}),
              Fails(1, "found no ngap message"));
}

TEST(List, ShowsMessagesAndFields) {
  EXPECT_THAT(n1n2({"list", "-p", "ngap"}),
              Prints(AllOf(HasSubstr("\nNGSetupRequest "), Not(HasSubstr("Transfer-")))));
  EXPECT_THAT(
      n1n2({"list", "-p", "ngap", "ue-context-release-complete"}),
      Prints(testing::ContainsRegex("amf_ue_ngap_id +mandatory +id 10 .*0..1099511627775")));
}

TEST(Captures, EveryRecordedCapturePassesThroughJson) {
  N1N2_NEEDS(traffic_dir);
  std::vector<std::string> call = {"decode", "-f", "json"};
  for (const auto& entry : std::filesystem::directory_iterator(traffic_dir() / "captures")) {
    call.push_back(entry.path());
  }
  const Finished decoded = n1n2(call);
  // Some GTPv2-C messages of these two lack mandatory IEs. They are shown all the same.
  EXPECT_THAT(split_lines(decoded.err),
              testing::Each(testing::ContainsRegex(
                  "(scapy-gtpv2-vlan|nextepc-testsimple).*: missing IE|warning: NAS that is")));
  const Finished encoded = n1n2({"encode"}, decoded.out);
  EXPECT_THAT(encoded.err, IsEmpty());
  EXPECT_EQ(split_lines(encoded.out).size(), split_lines(decoded.out).size());
  EXPECT_GT(split_lines(encoded.out).size(), 6000U);
}

}  // namespace
}  // namespace n1n2::test
