// Our aligned PER against the asn1c runtime's, and the XER that the runtime writes of our values.
#include "asn1c/differential.h"

#include <algorithm>
#include <fstream>
#include <iterator>
#include <map>

#include <gmock/gmock.h>

#include <n1n2/ngap.h>
#include <n1n2/random.h>
#include <n1n2/reflect.h>
#include <n1n2/s1ap.h>
#include <n1n2/xer.h>

#include "support/data.h"

namespace n1n2::asn1c::differential {
namespace {

using test::octets;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using Counts = std::map<std::string_view, int>;
using Wire = std::vector<std::uint8_t>;

template <class T>
Wire wire_of(const T& value) {
  static Wire buffer(std::size_t{1} << 20);
  const Result<Bytes> wire = encode(value, buffer);
  EXPECT_OK(wire);
  return wire ? Wire(wire->begin(), wire->end()) : Wire();
}

struct Tally {
  /// False if we refuse the input.
  bool add(const reflect::Type& type, const Wire& wire) {
    arena.reset();
    const auto ours = decode(type, wire, arena, decode_options);
    if (!ours) return false;
    const Verdict verdict = compare(*ours, wire, wire_of(*ours));
    EXPECT_EQ(verdict.difference, "") << to_hex(wire);
    for (const Defect defect : verdict.defects) ++defects[to_string(defect)];
    with_defects += verdict.defects.empty() ? 0 : 1;
    leaves += verdict.leaves;
    leaked_blocks += verdict.leaked_blocks;
    return true;
  }

  HeapArena arena;
  Counts defects;
  int with_defects = 0;
  std::size_t leaves = 0;
  std::size_t leaked_blocks = 0;
};

std::vector<Wire> vectors_of(const reflect::Protocol& protocol) {
  const std::filesystem::path folder = test::traffic_dir() / "vectors";
  std::vector<Wire> wires;
  for (const auto& row : test::read_rows(folder / (protocol.name + std::string(".tsv")))) {
    wires.push_back(octets(row[0]));
  }
  // These are valid, though tshark cannot read their containers.
  for (const auto& row : test::read_rows(folder / "malformed.tsv")) {
    if (row[3] == protocol.name) wires.push_back(octets(row[0]));
  }
  return wires;
}

void expect_agreement(const reflect::Protocol& protocol, std::size_t leaves, int with_defects,
                      const Counts& defects) {
  Tally tally;
  for (const Wire& wire : vectors_of(protocol)) EXPECT_TRUE(tally.add(*protocol.pdu, wire));
  EXPECT_EQ(tally.leaves, leaves);
  EXPECT_EQ(tally.with_defects, with_defects);
  EXPECT_EQ(tally.defects, defects);
  EXPECT_EQ(tally.leaked_blocks, 0U);
}

// docs/asn1c.md gives these counts.
TEST(Differential, AgreesOnEveryNgapVector) {
  N1N2_NEEDS(traffic_dir);
  expect_agreement(ngap::protocol, 35127, 0, {});
}

TEST(Differential, AgreesOnEveryS1apVector) {
  N1N2_NEEDS(traffic_dir);
  expect_agreement(s1ap::protocol, 15808, 2, {{"extension", 2}});
}

TEST(Differential, AgreesOnRandomAndDamagedValuesOfEveryMessage) {
  RandomValues random(1);
  HeapArena arena;
  Tally tally;
  int damaged = 0;
  for (const reflect::Protocol* protocol : {&ngap::protocol, &s1ap::protocol}) {
    for (const reflect::Type* message : protocol->pdu->members) {
      if (message->id == reflect::Field::no_id) continue;
      arena.reset();
      const Result<AnyValue> value = random.make(
          *message, arena, {.longest_list = 3, .longest_string = 40, .beyond_bounds = true});
      ASSERT_OK(value);
      Wire wire = wire_of(*value);
      EXPECT_TRUE(tally.add(*protocol->pdu, wire));
      // Only this one has an OBJECT IDENTIFIER, which has its own test.
      if (value->name() != "PrivateMessage") {
        EXPECT_OK(xer::write(*value)) << message->name;
      }
      wire[random.up_to(wire.size() - 1)] ^= static_cast<std::uint8_t>(1 << random.up_to(7));
      damaged += tally.add(*protocol->pdu, wire) ? 1 : 0;
    }
  }
  EXPECT_GT(damaged, 100);
  EXPECT_GT(tally.leaves, 5000U);
}

template <class T>
std::vector<Defect> defects_in(const T& value) {
  const Wire wire = wire_of(value);
  HeapArena arena;
  const auto ours = decode(reflect::type_of<T>(), wire, arena, decode_options);
  const Verdict verdict = compare(*ours, wire, wire);
  EXPECT_EQ(verdict.difference, "");
  return verdict.defects;
}

TEST(Differential, BlamesADefectOnlyWhereItStrikes) {
  using ngap::RanConfigurationUpdate;
  EXPECT_THAT(defects_in(RanConfigurationUpdate{.ran_node_name = Text("gN")}),
              ElementsAre(Defect::short_string));
  EXPECT_THAT(defects_in(RanConfigurationUpdate{.ran_node_name = Text("gNB")}), IsEmpty());

  const Wire nas(16384, 0x7e);
  EXPECT_THAT(defects_in(ngap::DownlinkNasTransport{.nas_pdu = nas}),
              testing::Contains(Defect::fragment));
  EXPECT_THAT(defects_in(ngap::DownlinkNasTransport{.nas_pdu = Bytes(nas).first(16000)}),
              IsEmpty());

  EXPECT_THAT(defects_in(ngap::ExpectedUeActivityBehaviour{.expected_activity_period = 30}),
              ElementsAre(Defect::octet_integer));
  EXPECT_THAT(defects_in(RanConfigurationUpdate{.default_paging_drx = ngap::PagingDrx{9}}),
              ElementsAre(Defect::extension));
}

TEST(Differential, CountsAndFreesWhatTheRuntimeLeaks) {
  // The transfer ends inside its map of extension additions.
  const Wire cut = octets("907e");
  const ngap::PduSessionResourceToReleaseItemRelCmd item = {
      .pdu_session_resource_release_command_transfer = cut};
  const Wire wire = wire_of(item);
  const Verdict verdict =
      compare(AnyValue(reflect::type_of<std::decay_t<decltype(item)>>(), &item), wire, wire);
  EXPECT_EQ(verdict.difference, "");
  EXPECT_EQ(verdict.leaked_blocks, 1U);
}

/// A message with a number in a list in an IE, and another in a transfer in that list.
class Planted : public testing::Test {
 protected:
  ngap::PduSessionResourceReleaseCommandTransfer transfer = {
      .cause = ngap::Cause::nas(ngap::CauseNas::deregister)};
  ngap::PduSessionResourceToReleaseItemRelCmd items[1] = {
      {.pdu_session_id = 5, .pdu_session_resource_release_command_transfer = transfer}};
  ngap::PduSessionResourceReleaseCommand command = {
      .amf_ue_ngap_id = 7, .pdu_session_resource_to_release_list_rel_cmd = items};
  const Wire wire = wire_of(command);

  std::string difference(const Wire& our_wire) const {
    return compare(ngap::Pdu(command), wire, our_wire).difference;
  }
};

TEST_F(Planted, NothingIsFoundInAnUnchangedValue) {
  const Verdict verdict = compare(ngap::Pdu(command), wire, wire);
  EXPECT_EQ(verdict.difference, "");
  // A key and a criticality for the message and for each of three IEs, and four values.
  EXPECT_EQ(verdict.leaves, 12U);
}

TEST_F(Planted, AChangedNumberIsFound) {
  items[0].pdu_session_id = 6;
  EXPECT_EQ(difference(wire),
            "NGAP-PDU.initiatingMessage.value.protocolIEs[2].value[0].pDUSessionID: we read 6, "
            "and asn1c 5");
}

TEST_F(Planted, AChangeInsideATransferIsFound) {
  transfer.cause = ngap::Cause::nas(ngap::CauseNas::unspecified);
  EXPECT_THAT(difference(wire), HasSubstr("CommandTransfer.cause.nas: we read 3, and asn1c 2"));
}

TEST_F(Planted, AnExtraIeIsFound) {
  command.ran_paging_priority = 1;
  EXPECT_THAT(difference(wire), HasSubstr("protocolIEs: we read a count of 4, and asn1c 3"));
}

TEST_F(Planted, AWrongPaddingBitInOurEncodingIsFound) {
  Wire our_wire = wire;
  our_wire[2] |= 1;
  EXPECT_THAT(difference(our_wire), HasSubstr("NGAP-PDU: we write 001c01"));
}

TEST(Differential, ADefectInOneIeHidesNothingInAnother) {
  ngap::RanConfigurationUpdate update = {.ran_node_name = Text("gN"),
                                         .default_paging_drx = ngap::PagingDrx::v32};
  const Wire wire = wire_of(update);
  update.default_paging_drx = ngap::PagingDrx::v64;
  EXPECT_THAT(compare(ngap::Pdu(update), wire, wire).difference,
              HasSubstr("protocolIEs[1].value: we read 1, and asn1c 0"));
}

template <class T>
std::string xer_of(const T& value, const xer::WriteOptions& options = {}) {
  const Result<std::string> text = xer::write(value, options);
  return text ? *text : text.error().message();
}

/// Without indentation or line ends.
std::string flat(std::string text) {
  std::erase_if(text, [](char c) { return c == ' ' || c == '\n'; });
  return text;
}

TEST(Xer, IsAsTheGuideShowsIt) {
  const ngap::ErrorIndication indication = {
      .cause = ngap::Cause::radio_network(ngap::CauseRadioNetwork::user_inactivity)};
  std::ifstream file(N1N2_GUIDE);
  const std::string guide(std::istreambuf_iterator<char>(file), {});
  EXPECT_NE(guide.find("```xml\n" + xer_of(indication) + "```"), std::string::npos)
      << xer_of(indication);
}

TEST_F(Planted, XerOpensATransferThatHoldsBytes) {
  const Wire bytes = wire_of(transfer);
  items[0].pdu_session_resource_release_command_transfer = bytes;
  EXPECT_THAT(
      flat(xer_of(command)),
      HasSubstr("<PDUSessionResourceReleaseCommandTransfer><cause><nas><deregister/></nas>"));
}

TEST(Xer, ShowsAPlmnAsItTravels) {
  const ngap::Tai tai = {.plmn_identity = *Plmn::parse("310-260"), .tac = 1};
  EXPECT_EQ(flat(xer_of(tai)), "<TAI><pLMNIdentity>132006</pLMNIdentity><tAC>000001</tAC></TAI>");
  EXPECT_THAT(flat(xer_of(tai, {.plmn_in_nas_order = true})), HasSubstr(">130062<"));
}

TEST(Xer, IsRightWhereTheRuntimesAlignedPerIsNot) {
  EXPECT_THAT(xer_of(ngap::RanConfigurationUpdate{.ran_node_name = Text("<N")}),
              HasSubstr("<RANNodeName>&lt;N</RANNodeName>"));
  const auto id = s1ap::EnbId::short_macro_enb_id(5);
  EXPECT_THAT(flat(xer_of(id)), HasSubstr("<shortMacroEnbId>000000000000000101<"));
}

TEST(Xer, WritesEveryObjectIdentifierButThoseUnder1Dot39) {
  const Wire usual = octets("2a03");
  const Wire under_1_39 = octets("4f03");
  EXPECT_THAT(xer_of(ngap::PrivateIeId::global(usual)), HasSubstr("<global>1.2.3</global>"));
  EXPECT_EQ(xer_of(ngap::PrivateIeId::global(under_1_39)),
            "the asn1c runtime cannot write this value as XER");
}

TEST(Xer, LeavesKeysOutUnlessAsked) {
  ngap::UeContextModificationRequest request;
  Octets<32> key;
  key.fill(0xab);
  request.security_key = key;
  EXPECT_THAT(xer_of(request), HasSubstr("<SecurityKey></SecurityKey>"));
  EXPECT_THAT(xer_of(request, {.secrets = true}), HasSubstr("AB AB"));
  EXPECT_THAT(xer_of(ngap::SecurityContext{.next_hop_nh = key}), Not(HasSubstr("AB")));
}

TEST(Xer, KeepsUnknownIesAndMessagesAsOctets) {
  HeapArena arena;
  const Wire unknown_ie = octets("00094009 000001 ea604002beef");
  EXPECT_THAT(flat(xer_of(*ngap::decode(unknown_ie, arena))),
              HasSubstr("<id>60000</id><criticality><ignore/></criticality><value>BEEF</value>"));
  const Wire unknown_message = octets("20fe0001 ff");
  EXPECT_THAT(flat(xer_of(*ngap::decode(unknown_message, arena))),
              HasSubstr("<successfulOutcome><procedureCode>254</procedureCode>"));
}

TEST(Xer, SaysWhatItCannotWrite) {
  EXPECT_THAT(xer_of(ngap::RanConfigurationUpdate{.default_paging_drx = ngap::PagingDrx{9}}),
              HasSubstr("PagingDrx: XER has no form for an extension of a later release"));
  EXPECT_EQ(xer::write(ngap::Paging{}).error().path(), "Paging.ue_paging_identity");
  EXPECT_THAT(xer_of(Extras{}), HasSubstr("only for ASN.1 protocols"));
  EXPECT_EQ(xer::write(ngap::Pdu()).error().code(), ErrorCode::missing);
}

TEST(Xer, WritesEveryVector) {
  N1N2_NEEDS(traffic_dir);
  HeapArena arena;
  for (const reflect::Protocol* protocol : {&ngap::protocol, &s1ap::protocol}) {
    for (const Wire& wire : vectors_of(*protocol)) {
      arena.reset();
      const auto pdu = decode(*protocol->pdu, wire, arena, {.allow_missing = true});
      ASSERT_OK(pdu);
      const std::string text = xer_of(*pdu);
      EXPECT_NE(text.find(std::string("<").append(pdu->name()).append(">")), std::string::npos)
          << text;
    }
  }
}

}  // namespace
}  // namespace n1n2::asn1c::differential
