#include <array>
#include <map>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/pfcp.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::pfcp {
namespace {

namespace tshark = test::tshark;
using test::octets;
using testing::ElementsAre;
using testing::IsEmpty;
using Wire = std::vector<std::uint8_t>;

constexpr Ipv4Address ipv4 = Ipv4Address::of(0xc0000201);
constexpr Ipv6Address ipv6 = {{0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};

template <class Message>
Wire wire_of(const Message& message) {
  std::array<std::uint8_t, 4096> buffer{};
  const Result<Bytes> wire = encode(message, buffer);
  EXPECT_OK(wire);
  return wire ? Wire(wire->begin(), wire->end()) : Wire();
}

using Values = std::map<std::string, std::string>;

/// tshark must read the message cleanly, and find these values in it.
void expect_reading(const Wire& wire, const Values& expected) {
  const tshark::Capture capture({{"pfcp", wire}});
  const auto frames = tshark::dissect(capture.path());
  EXPECT_THAT(tshark::complaints(frames), IsEmpty());
  Values found;
  for (const tshark::Field& field : frames.at(0)) {
    std::string& value = found[field.name];
    value += (value.empty() ? "" : ",") + field.show;
  }
  for (const auto& [name, value] : expected) EXPECT_EQ(found["pfcp." + name], value) << name;
}

TEST(Pfcp, EveryRecordedMessageDecodesAndEncodesToTheSameBytes) {
  N1N2_NEEDS(traffic_dir);
  const auto rows = test::read_rows(test::traffic_dir() / "vectors/pfcp.tsv");
  ASSERT_GT(rows.size(), 1000);
  std::map<std::uint32_t, int> unknown;
  for (const auto& row : rows) {
    SCOPED_TRACE(row.at(2));
    const Wire wire = octets(row[0]);
    HeapArena arena;
    const auto pdu = decode(wire, arena);
    ASSERT_OK(pdu);
    EXPECT_EQ(pdu->name(), row[1]);
    EXPECT_EQ(wire_of(*pdu), wire);
    for (const Finding& finding : pdu.findings()) {
      EXPECT_EQ(finding.code, FindingCode::unknown_ie) << finding.message();
      if (finding.id <= 0xffff) ++unknown[finding.id];
    }
  }
  // Besides vendors' IEs: User Plane IP Resource Information, which Release 16 withdrew.
  EXPECT_THAT(unknown, ElementsAre(testing::Key(116)));
}

TEST(Pfcp, RecordedRulesHaveTheValuesThatTsharkReads) {
  N1N2_NEEDS(traffic_dir);
  std::vector<tshark::Message> messages;
  for (const auto& row : test::read_rows(test::traffic_dir() / "vectors/pfcp.tsv")) {
    if (row[1] == "PFCP Session Establishment Request")
      messages.push_back({"pfcp", octets(row[0])});
  }
  const tshark::Capture capture(messages);
  const auto theirs = tshark::fields(
      capture.path(), {"pfcp.seqno", "pfcp.pdr_id", "pfcp.precedence", "pfcp.source_interface",
                       "pfcp.ue_ip_addr_ipv4", "pfcp.flow_desc", "pfcp.apply_action.buff",
                       "pfcp.outer_hdr_creation.ipv4", "pfcp.ul_mbr", "pfcp.dl_mbr"});
  ASSERT_GT(theirs.size(), 100);
  for (std::size_t i = 0; i < messages.size(); ++i) {
    HeapArena arena;
    const auto request = decode<SessionEstablishmentRequest>(messages[i].bytes, arena);
    ASSERT_OK(request);
    std::vector<std::string> ours(theirs[i].size());
    const auto add = [&](std::size_t column, std::string_view value) {
      ours[column].append(ours[column].empty() ? "" : ",").append(value);
    };
    add(0, std::to_string(request->sequence_number));
    for (const CreatePdr& pdr : request->create_pdr) {
      add(1, std::to_string(pdr.pdr_id));
      if (pdr.precedence) add(2, std::to_string(*pdr.precedence));
      add(3, std::to_string(static_cast<int>(pdr.pdi.source_interface)));
      for (const UeIpAddress& ue : pdr.pdi.ue_ip_address) {
        if (ue.ipv4) add(4, to_string(*ue.ipv4));
      }
      for (const SdfFilter& filter : pdr.pdi.sdf_filter) {
        if (filter.flow_description) add(5, filter.flow_description->view());
      }
    }
    for (const CreateFar& far : request->create_far) {
      add(6, far.apply_action.buff ? "1" : "0");
      if (!far.forwarding_parameters) continue;
      const auto& header = far.forwarding_parameters->outer_header_creation;
      if (header && header->ipv4) add(7, to_string(*header->ipv4));
    }
    for (const CreateQer& qer : request->create_qer) {
      if (!qer.maximum_bitrate) continue;
      add(8, std::to_string(qer.maximum_bitrate->uplink_kbps));
      add(9, std::to_string(qer.maximum_bitrate->downlink_kbps));
    }
    EXPECT_EQ(ours, theirs[i]) << "message " << i;
  }
}

TEST(Pfcp, TsharkReadsTheRulesThatWeWrite) {
  const UeIpAddress addresses[] = {{.is_destination = true, .ipv4 = ipv4, .ipv6 = ipv6}};
  const SdfFilter filters[] = {{.flow_description = "permit out ip from any to assigned",
                                .security_parameter_index = 7,
                                .sdf_filter_id = 3}};
  const CreatePdr pdrs[] = {{.pdr_id = 513,
                             .precedence = 70000,
                             .pdi = {.source_interface = SourceInterface::core,
                                     .local_f_teid = FTeid::choose({.ipv4 = true, .choose_id = 9}),
                                     .ue_ip_address = addresses,
                                     .sdf_filter = filters}}};
  const ForwardingParameters forwarding = {
      .destination_interface = DestinationInterface::access,
      .outer_header_creation = gtpu_header({.ipv6 = ipv6}, 0x1234)};
  const CreateFar fars[] = {{.far_id = 2,
                             .apply_action = {.forw = true, .bdpn = true},
                             .forwarding_parameters = forwarding}};
  const CreateUrr urrs[] = {{.urr_id = 4,
                             .measurement_method = {.volume = true},
                             .reporting_triggers = {.volth = true, .volqu = true},
                             .volume_threshold = Volumes{.downlink = 1000}}};
  const CreateQer qers[] = {{.qer_id = 5,
                             .gate_status = {.uplink = Gate::closed},
                             .maximum_bitrate = BitRates{std::uint64_t{1} << 33, 2}}};
  const SessionEstablishmentRequest request = {.sequence_number = 0xabcdef,
                                               .priority = 5,
                                               .node_id = NodeId::ipv4(ipv4),
                                               .cp_f_seid = {.seid = 77, .ipv6 = ipv6},
                                               .create_pdr = pdrs,
                                               .create_far = fars,
                                               .create_urr = urrs,
                                               .create_qer = qers,
                                               .user_id = UserId{.imsi = "001010123456789"},
                                               .apn_dnn = *Dnn::parse("a.bc")};
  expect_reading(wire_of(request), {{"seqno", "11259375"},
                                    {"mp", "5"},
                                    {"f_seid.ipv6", "2001:db8::1"},
                                    {"pdr_id", "513"},
                                    {"precedence", "70000"},
                                    {"f_teid_flags.ch", "1"},
                                    {"f_teid.choose_id", "09"},
                                    {"ue_ip_address_flag.sd", "1"},
                                    {"ue_ip_addr_ipv4", "192.0.2.1"},
                                    {"ue_ip_addr_ipv6", "2001:db8::1"},
                                    {"flow_desc", "permit out ip from any to assigned"},
                                    {"sdf_filter_id", "3"},
                                    {"apply_action.forw", "1"},
                                    {"apply_action.bdpn", "1"},
                                    {"outer_hdr_creation.teid", "0x00001234"},
                                    {"outer_hdr_creation.ipv6", "2001:db8::1"},
                                    {"reporting_triggers_flags.volth", "1"},
                                    {"reporting_triggers_flags.volqu", "1"},
                                    {"volume_threshold.dlvol", "1000"},
                                    {"gate_status.ulgate", "1"},
                                    {"gate_status.dlgate", "0"},
                                    {"ul_mbr", "8589934592"},
                                    {"apn_dnn", "a.bc"}});
}

TEST(Pfcp, TsharkReadsAnAssociationUpdateAndAUsageReport) {
  const Dnn name = *Dnn::parse("upf.example");
  expect_reading(
      wire_of(AssociationUpdateRequest{
          .node_id = NodeId::fqdn(name.labels()),
          .up_function_features =
              UpFunctionFeatures{.ftup = true, .empu = true, .ueip = true, .mptcp = true},
          .pfcp_association_release_request = AssociationReleaseFlags{.sarr = true}}),
      {{"node_id_fqdn", "upf.example"},
       {"up_function_features.ftup", "1"},
       {"up_function_features.empu", "1"},
       {"up_function_features.ueip", "1"},
       {"up_function_features.bucp", "0"},
       {"assoc_rel_req.sarr", "1"}});

  const UsageReport reports[] = {
      {.urr_id = 1,
       .ur_seqn = 8,
       .usage_report_trigger = {.perio = true, .termr = true},
       .volume_measurement = VolumeMeasurement{.uplink_octets = 11, .downlink_packets = 12},
       .duration_measurement_seconds = 13}};
  expect_reading(
      wire_of(SessionReportRequest{.report_type = {.usar = true}, .usage_report = reports}),
      {{"report_type.usar", "1"},
       {"ur_seqn", "8"},
       {"usage_report_trigger_flags.perio", "1"},
       {"usage_report_trigger.term", "1"},
       {"volume_measurement.ulvol", "11"},
       {"volume_measurement.dlnop", "12"},
       {"duration_measurement", "13"}});
}

// TS 29.244 §7.6.9.
TEST(Pfcp, AnUnknownIeKeepsItsPlaceThroughAnEdit) {
  const Wire wire = octets("2001 0012 00000100  03e7 0002 abcd  0060 0004 00000001");
  InlineArena<1024> arena;
  const auto decoded = decode<HeartbeatRequest>(wire, arena);
  ASSERT_OK(decoded);
  HeartbeatRequest edited = *decoded;
  edited.recovery_time_stamp = 2;
  EXPECT_EQ(wire_of(edited), octets("2001 0012 00000100  03e7 0002 abcd  0060 0004 00000002"));
}

// TS 29.244 §7.6.6.
TEST(Pfcp, AMissingMandatoryIeIsNamed) {
  const Wire wire = octets("2001 0004 00000100");
  InlineArena<1024> arena;
  const auto pdu = decode(wire, arena);
  ASSERT_FALSE(pdu);
  EXPECT_EQ(pdu.error().code(), ErrorCode::missing);
  EXPECT_THAT(pdu.error().path(), testing::EndsWith("recovery_time_stamp"));
}

// TS 29.244 §7.2.2.
TEST(Pfcp, AHeaderIsReadWithoutItsMessage) {
  const Wire wire = octets("2536 000c 0102030405060708 0a0b0c 00");
  const Result<Header> header = read_header(wire);
  ASSERT_OK(header);
  EXPECT_EQ(header->version, 1);
  EXPECT_TRUE(header->follow_on);
  EXPECT_EQ(header->message_type, 54);
  EXPECT_EQ(header->size_octets, 16);
  EXPECT_EQ(header->seid, 0x0102030405060708U);
  EXPECT_EQ(header->sequence_number, 0x0a0b0c);
  for (std::size_t size = 0; size < wire.size(); ++size) {
    EXPECT_FALSE(read_header(ByteSpan(wire).first(size)));
  }
}

// TS 29.244 table 7.3-1.
TEST(Pfcp, ResponsesAreKnownByTheirType) {
  std::vector<int> responses;
  for (int type = 0; type < 256; ++type) {
    if (is_response(static_cast<std::uint8_t>(type))) responses.push_back(type);
  }
  EXPECT_THAT(responses, ElementsAre(2, 4, 6, 8, 10, 11, 13, 15, 17, 51, 53, 55, 57));
}

}  // namespace
}  // namespace n1n2::pfcp
