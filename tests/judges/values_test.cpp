// Field values agree with tshark's, on every recorded message.
#include <iostream>

#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/json.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/s1ap.h>

#include "ngap_judge.h"
#include "support/data.h"
#include "table_judge.h"

namespace n1n2::test::judge {
namespace {

using testing::Contains;
using testing::HasSubstr;
using testing::IsEmpty;
using Frames = std::vector<std::vector<tshark::Field>>;
using Wire = std::vector<std::uint8_t>;

/// Rows of a file of vectors on which the two sides may differ, and in which fields.
struct Exception {
  std::vector<std::size_t> rows;
  std::vector<std::string_view> names;
};

Frames dissect(const reflect::Protocol& protocol, const std::vector<Wire>& wires) {
  std::vector<tshark::Message> messages;
  messages.reserve(wires.size());
  for (const Wire& wire : wires) messages.push_back({protocol.name, wire});
  // What is inside these containers is not ours to decode, and takes tshark most of its time.
  tshark::Arguments arguments = {"--disable-protocol", "nr-rrc", "--disable-protocol", "lte_rrc"};
  if (&protocol == &ngap::protocol)
    arguments.insert(arguments.end(), {"--disable-protocol", "nas-5gs"});
  if (&protocol == &s1ap::protocol)
    arguments.insert(arguments.end(), {"--disable-protocol", "nas-eps"});
  return tshark::dissect(tshark::Capture(messages).path(), arguments);
}

Decoded<AnyValue> decode_all(const reflect::Protocol& protocol, Bytes wire, Arena& arena) {
  return decode(*protocol.pdu, wire, arena,
                {.nested = true, .allow_missing = true, .null_ciphering = true});
}

/// The disagreements that no exception covers, and the exceptions that cover none.
std::vector<std::string> unexplained(std::vector<Disagreement> disagreements,
                                     const std::vector<Exception>& exceptions) {
  std::vector<std::string> lines;
  for (const Exception& exception : exceptions) {
    for (const std::size_t row : exception.rows) {
      for (const std::string_view name : exception.names) {
        const std::size_t covered = std::erase_if(disagreements, [&](const Disagreement& one) {
          return one.row == row && one.name == name;
        });
        if (covered == 0) {
          lines.push_back("row " + std::to_string(row) + " needs no exception for " +
                          std::string(name));
        }
      }
    }
  }
  for (const Disagreement& one : disagreements) {
    lines.push_back("row " + std::to_string(one.row) + ", " + one.name + ": " + one.text);
  }
  return lines;
}

void expect_agreement(const reflect::Protocol& protocol, const Judge& judge,
                      std::size_t least_compared, const std::vector<Exception>& exceptions) {
  std::vector<Wire> wires;
  for (const auto& row :
       read_rows(traffic_dir() / "vectors" / (std::string(protocol.name) + ".tsv"))) {
    wires.push_back(octets(row[0]));
  }
  const Frames frames = dissect(protocol, wires);
  ASSERT_EQ(frames.size(), wires.size());
  Verdict verdict;
  HeapArena arena;
  for (std::size_t i = 0; i < wires.size(); ++i, arena.reset()) {
    const auto message = decode_all(protocol, wires[i], arena);
    ASSERT_OK(message) << "row " << i + 1;
    judge.judge(i + 1, reflect::ref(*message), frames[i], verdict);
  }
  std::cout << protocol.name << ": compared " << verdict.compared << " values in " << wires.size()
            << " messages, with " << verdict.disagreements.size() << " exceptions\n";
  std::string report;
  for (const std::string& line : unexplained(verdict.disagreements, exceptions))
    report += line + "\n";
  EXPECT_TRUE(report.empty()) << report;
  EXPECT_GE(verdict.compared, least_compared);
}

/// Judges what a faulty decoder would make of one message.
class Plant {
 public:
  Plant(const reflect::Protocol& protocol, const Judge& judge, std::string_view hex)
      : protocol_(protocol),
        judge_(judge),
        wire_(octets(hex)),
        frame_(dissect(protocol, {wire_}).at(0)) {}

  /// The disagreements once each text in the message's JSON is replaced.
  std::vector<std::string> with(
      const std::vector<std::pair<std::string, std::string>>& edits) const {
    HeapArena arena;
    std::string text = json::write_message({.value = *decode_all(protocol_, wire_, arena)});
    for (const auto& [before, after] : edits) text.replace(text.find(before), before.size(), after);
    const auto wrong = json::read_message(text, arena, {.protocol = &protocol_});
    if (!wrong) throw std::logic_error(wrong.error().message());
    Verdict verdict;
    judge_.judge(1, reflect::ref(*wrong), frame_, verdict);
    return unexplained(verdict.disagreements, {});
  }

 private:
  const reflect::Protocol& protocol_;
  const Judge& judge_;
  Wire wire_;
  std::vector<tshark::Field> frame_;
};

TEST(Values, NgapAgreesWithTshark) {
  N1N2_NEEDS(traffic_dir);
  const std::vector<Exception> exceptions = {
      // The IE comes twice, and we keep the second as bytes.
      {{1690, 1691, 1692, 1693, 1694, 1695, 1698, 1699, 1709, 1710, 1734, 1748},
       {"ngap.UserLocationInformation"}}};
  expect_agreement(ngap::protocol, NgapJudge(), 36000, exceptions);
}

TEST(Values, WrongSwappedOrLostNgapValuesAreCaught) {
  // UEContextReleaseComplete with the IDs 7 and 42, and the sessions 5 and 6.
  const NgapJudge judge;
  const Plant plant(ngap::protocol, judge,
                    "20290018 000003 000a40020007 00554002002a 003c0005 0100050006");
  EXPECT_THAT(plant.with({}), IsEmpty());
  EXPECT_THAT(plant.with({{": 42", ": 43"}}), Contains(HasSubstr("is 43, but 42 in tshark")));
  EXPECT_THAT(plant.with({{": 42", ": 7"}, {": 7", ": 42"}}), testing::SizeIs(2));
  EXPECT_THAT(plant.with({{": 6", ": 5"}, {": 5", ": 6"}}), testing::SizeIs(2));
  EXPECT_THAT(plant.with({{R"(, {"pdu_session_id": 6})", ""}}),
              Contains(HasSubstr("only tshark has")));
}

TEST(Values, S1apAgreesWithTshark) {
  N1N2_NEEDS(traffic_dir);
  const std::vector<Exception> exceptions = {
      // An S1 Setup Request with the IE of a Paging, which we keep as bytes.
      {{316}, {"s1ap.PagingDRX"}}};
  expect_agreement(s1ap::protocol, NgapJudge(), 16000, exceptions);
}

TEST(Values, AWrongValueInASingleContainerIsCaught) {
  // An E-RAB Release Indication for E-RAB 5.
  const NgapJudge judge;
  const Plant plant(s1ap::protocol, judge,
                    "0008401a 000003 000000020007 00080002002a 006e4007 00 002340020a48");
  EXPECT_THAT(plant.with({}), IsEmpty());
  EXPECT_THAT(plant.with({{": 5", ": 6"}}), Contains(HasSubstr("is 6, but 5 in tshark")));
}

TEST(Values, NasAgreesWithTshark) {
  N1N2_NEEDS(traffic_dir);
  const std::vector<Exception> exceptions = {
      // The hour is not two digits, so the IE stays bytes.
      {{9}, {"gsm_a.dtap.time_zone_time", "gsm_a.dtap.timezone"}},
      // The DNN is not made of whole labels, and stays bytes.
      {{42, 43, 171, 181}, {"nas_5gs.cmn.dnn"}},
      // The IMEISV ends in 0 instead of the filler, which tshark takes for a 17th digit.
      {{59, 69, 76, 83, 90, 97, 104, 115, 123, 131, 139}, {"nas_5gs.mm.imeisv"}},
      // The IMEISV has three digits, and stays bytes.
      {{170, 179}, {"nas_5gs.mm.imeisv"}},
      // The container is ciphered, and tshark takes it for a protected message.
      {{889},
       {"nas_message_container", "nas_5gs.security_header_type", "nas_5gs.msg_auth_code",
        "nas_5gs.seq_no", "nas_5gs.unknown_pd"}},
      // The routing indicator starts with a filler, which we show as f and tshark as ?.
      {{900, 901}, {"nas_5gs.mm.suci.routing_indicator"}},
      // A QoS rule overruns its length, so the rules stay bytes.
      {{924, 925},
       {"authorized_qos_rules", "nas_5gs.not_diss", "nas_5gs.sm.dqr", "nas_5gs.sm.nof_pkt_filters",
        "nas_5gs.sm.pf_type", "nas_5gs.sm.pkt_flt_dir", "nas_5gs.sm.pkt_flt_id", "nas_5gs.sm.qfi",
        "nas_5gs.sm.qos_rule_id", "nas_5gs.sm.qos_rule_precedence", "nas_5gs.sm.rop"}},
  };
  expect_agreement(nas5gs::protocol, TableJudge(N1N2_TABLES "/nas5gs.fields"), 29000, exceptions);
}

TEST(Values, WrongSwappedOrLostNasValuesAreCaught) {
  // A PDU session establishment accept with a QoS rule, 22 Mbit/s down and 20 up, and a DNN.
  const TableJudge judge(N1N2_TABLES "/nas5gs.fields");
  const Plant plant(nas5gs::protocol, judge,
                    "2e0501c2 11 0009 01000631310101ff09 06060016060014 250403696d73");
  EXPECT_THAT(plant.with({}), IsEmpty());
  EXPECT_THAT(plant.with({{R"("qfi": 9)", R"("qfi": 8)"}}),
              Contains(HasSubstr("is 8, but 9 in tshark")));
  EXPECT_THAT(plant.with({{": 20", ": 22"}, {": 22", ": 20"}}), testing::SizeIs(2));
  EXPECT_THAT(plant.with({{R"(, "dnn": "ims")", ""}}), Contains(HasSubstr("only tshark has DNN")));
}

TEST(Values, EpsNasAgreesWithTshark) {
  N1N2_NEEDS(traffic_dir);
  const std::vector<Exception> exceptions = {
      // Two IEs are out of sequence. We read them, and tshark stops at the first.
      {{57, 59},
       {"gsm_a.ext_periodic_timers", "iei", "nas_eps.emm.guti_type", "nas_eps.extraneous_data"}}};
  expect_agreement(naseps::protocol, TableJudge(N1N2_TABLES "/naseps.fields"), 12500, exceptions);
}

TEST(Values, Gtpv2AgreesWithTshark) {
  N1N2_NEEDS(traffic_dir);
  const std::vector<Exception> exceptions = {
      // The spare bits above the ECI are set, and tshark counts them.
      {{11, 13}, {"gtpv2.ecgi_eci"}},
      // The FQDN is not made of labels, and the table of a created bearer has no TFT.
      {{12},
       {"gtpv2.fqdn", "gsm_a.gm.sm.ip4_address", "gsm_a.gm.sm.ip4_mask", "gsm_a.gm.sm.tft.e_bit",
        "gsm_a.gm.sm.tft.op_code", "gsm_a.gm.sm.tft.packet_evaluation_precedence",
        "gsm_a.gm.sm.tft.packet_filter_component_type_id", "gsm_a.gm.sm.tft.pkt_flt_dir",
        "gsm_a.gm.sm.tft.pkt_flt_id", "gsm_a.gm.sm.tft.port_high", "gsm_a.gm.sm.tft.port_low",
        "gsm_a.gm.sm.tft.protocol_header", "gsm_a.gm.sm.tft.traffic_class",
        "gsm_a.gm.sm.tft.traffic_mask"}},
      // The second bearer context has instance 1, which the table does not, and stays bytes.
      {{125, 126, 133, 134, 141, 142},
       {"gtpv2.ebi", "gtpv2.f_teid_gre_key", "gtpv2.f_teid_interface_type", "gtpv2.f_teid_ipv4",
        "gtpv2.ie_type", "gtpv2.instance"}},
      {{133, 141}, {"gtpv2.f_teid_ipv6"}},
      // An Echo Response has no cause, and a Modify Bearer Response no AMBR.
      {{542}, {"gtpv2.bce", "gtpv2.cause", "gtpv2.cs", "gtpv2.pce"}},
      {{546, 547, 550}, {"gtpv2.ambr_down", "gtpv2.ambr_up"}}};
  expect_agreement(gtpv2::protocol, TableJudge(N1N2_TABLES "/gtpv2.fields"), 25000, exceptions);
}

TEST(Values, WrongGtpv2ValuesAndInstancesAreCaught) {
  // A delete bearer request with the linked bearer 5 and PTI 3.
  const TableJudge judge(N1N2_TABLES "/gtpv2.fields");
  const Plant plant(gtpv2::protocol, judge, "48630012 00000009 00000700 4900010005 6400010003");
  EXPECT_THAT(plant.with({}), IsEmpty());
  EXPECT_THAT(plant.with({{": 3", ": 4"}}), Contains(HasSubstr("is 4, but 3 in tshark")));
  EXPECT_THAT(plant.with({{"linked_eps_bearer_ids", "eps_bearer_ids"}}),
              Contains(HasSubstr("gtpv2.instance")));
}

TEST(Values, PfcpAgreesWithTshark) {
  N1N2_NEEDS(traffic_dir);
  const std::vector<Exception> exceptions = {
      // It lies inside User Plane IP Resource Information, which stays bytes.
      {{1454}, {"pfcp.network_instance"}}};
  expect_agreement(pfcp::protocol, TableJudge(N1N2_TABLES "/pfcp.fields"), 39500, exceptions);
}

TEST(Values, WrongOrSwappedPfcpValuesAreCaught) {
  // A session modification request that removes PDR 3 and FAR 4.
  const TableJudge judge(N1N2_TABLES "/pfcp.fields");
  const Plant plant(
      pfcp::protocol, judge,
      "21340022 0000000000000009 00000100 000f0006 003800020003 00100008 006c000400000004");
  EXPECT_THAT(plant.with({}), IsEmpty());
  EXPECT_THAT(plant.with({{": 9", ": 8"}}), Contains(HasSubstr("is 8, but 9 in tshark")));
  EXPECT_THAT(plant.with({{": 4", ": 3"}, {": 3", ": 4"}}), testing::SizeIs(2));
}

}  // namespace
}  // namespace n1n2::test::judge
