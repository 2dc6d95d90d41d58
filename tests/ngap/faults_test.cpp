// Encodings that other stacks have got wrong, and irregular messages, with their exact bytes.
#include <n1n2/ngap.h>
#include <n1n2/reflect/algorithms.h>

#include "agreement.h"

namespace n1n2::test {
namespace {

using namespace ngap;

std::string octet(std::size_t value) { return to_hex(Wire{static_cast<std::uint8_t>(value)}); }

/// Hex after its length, which is below 16,384.
std::string with_length(std::string_view hex) {
  const std::size_t size = packed(hex).size() / 2;
  return (size < 128 ? "" : octet(0x80 | size >> 8)) + octet(size) + packed(hex);
}

/// `head` has the id and the criticality.
std::string ie(std::string_view head, std::string_view value) {
  return packed(head) + with_length(value);
}

std::string message(std::string_view head, const std::vector<std::string>& ies) {
  std::string contents = "0000" + octet(ies.size());
  for (const std::string& each : ies) contents += each;
  return ie(head, contents);
}

std::string release_complete(const std::vector<std::string>& ies) { return message("202900", ies); }
std::string amf_id() { return ie("000a40", "0007"); }
std::string ran_id() { return ie("005540", "002a"); }
std::string sessions_5_and_6() { return ie("003c00", "01 0005 0006"); }

Reading read_pdu(std::string_view hex, DecodeOptions options = {}) {
  return {*protocol.pdu, octets(hex), options};
}

template <class T>
Reading read(std::string_view hex, DecodeOptions options = {}) {
  return {reflect::type_of<T>(), octets(hex), options};
}

/// The value encodes to `hex`, and `hex` decodes to the value with no finding.
template <class T>
void expect_encoding(const T& value, std::string_view hex, const reflect::Type& type) {
  EXPECT_EQ(hex_of(AnyValue(type, &value)), packed(hex));
  const Reading reading(type, octets(hex));
  ASSERT_OK(reading);
  EXPECT_TRUE(reflect::equal(reflect::ref(reading.value()), {type, &value})) << hex;
  EXPECT_EQ(reading.summary(), "");
}

template <class T>
void expect_encoding(const T& value, std::string_view hex) {
  expect_encoding(value, hex, reflect::type_of<T>());
}

Plmn test_plmn() { return *Plmn::parse("001-01"); }

// TS 38.413 §9.3.3.1, §9.3.3.2; X.691 §11.5.7.
TEST(Numbers, WideIdsKeepEveryBit) {
  expect_encoding(
      UeContextReleaseComplete{.amf_ue_ngap_id = 1ULL << 32, .ran_ue_ngap_id = 0xffffffff},
      release_complete({ie("000a40", "80 0100000000"), ie("005540", "c0 ffffffff")}));
  expect_encoding(UeContextReleaseComplete{.amf_ue_ngap_id = (1ULL << 40) - 1},
                  release_complete({ie("000a40", "80 ffffffffff"), ie("005540", "0000")}));
  EXPECT_EQ(hex_of(UeContextReleaseComplete{.amf_ue_ngap_id = 1ULL << 40}),
            "out_of_range: UEContextReleaseComplete.amf_ue_ngap_id: the value is out of range");
}

// X.691 §13.1.
TEST(Numbers, OnlyTheRootOfAnExtensibleIntegerSetsItsWidth) {
  const reflect::Type& type = *protocol.find_type("MaximumDataBurstVolume");
  expect_encoding(MaximumDataBurstVolume{4095}, "00 0fff", type);
  expect_encoding(MaximumDataBurstVolume{4096}, "80 02 1000", type);
  expect_encoding(MaximumDataBurstVolume{32768}, "80 03 008000", type);
}

// X.691 §14.3.
TEST(Numbers, ExtensionsOfAnEnumerationCountFromZero) {
  expect_encoding(RrcEstablishmentCause::mcs_priority_access, "48");
  expect_encoding(RrcEstablishmentCause::not_available, "80");
}

TEST(Numbers, ACauseOfALaterReleaseDecodes) {
  const Reading cause = read<Cause>("5280");
  ASSERT_OK(cause);
  EXPECT_EQ(*cause.as<Cause>().as_nas(), CauseNas{4 + 20});
  EXPECT_EQ(cause.summary(), "unknown_extension");
  EXPECT_EQ(cause.encoded_again(), "5280");
}

// X.691 §30.6.
TEST(Strings, Utf8HasItsLengthInOctetsAndNoExtensionBit) {
  expect_encoding(ExtendedRanNodeName{.ran_node_name_utf8_string = "Zo\u00eb\u57fa"},
                  "20 07 5a6f c3ab e59fba");
}

// X.691 §11.9.3.8. Each list has the place of an inserted length among the octets it covers.
TEST(Strings, WhateverReaches16384OctetsIsFragmented) {
  using Lengths = std::vector<std::pair<std::size_t, std::string>>;
  const auto framed = [](std::string hex, const Lengths& lengths) {
    const std::size_t digits = hex.size();
    for (const auto& [place, length] : lengths) hex.insert(hex.size() - digits + place * 2, length);
    return hex;
  };
  const struct {
    std::size_t size;
    Lengths string, ie, message;
  } cases[] = {
      {16383, {{0, "bfff"}}, {{0, "c1"}, {16384, "01"}}, {{0, "c1"}, {16384, "15"}}},
      {16384, {{0, "c1"}, {16384, "00"}}, {{0, "c1"}, {16384, "02"}}, {{0, "c1"}, {16384, "16"}}},
      {65537, {{0, "c4"}, {65536, "01"}}, {{0, "c4"}, {65536, "03"}}, {{0, "c4"}, {65536, "17"}}},
  };
  for (const auto& each : cases) {
    Wire capability(each.size);
    for (std::size_t i = 0; i < each.size; ++i) capability[i] = static_cast<std::uint8_t>(i % 251);
    const std::string contents = "000003" + ie("000a00", "0007") + ie("005500", "002a") + "007540" +
                                 framed(framed(to_hex(capability), each.string), each.ie);
    expect_encoding(
        UeRadioCapabilityInfoIndication{
            .amf_ue_ngap_id = 7, .ran_ue_ngap_id = 42, .ue_radio_capability = capability},
        "002c40" + framed(contents, each.message));
  }
}

// X.691 §11.1.
TEST(Strings, PaddingIsAcceptedAndSentAsZeros) {
  const Reading node = read<GlobalRanNodeId>("0f 00f110 07 0048d3");
  ASSERT_OK(node);
  EXPECT_EQ(*node.as<GlobalRanNodeId>().as_global_gnb_id()->gnb_id.as_gnb_id(),
            Bits::of(0x1234, 22));
  EXPECT_EQ(node.encoded_again(), packed("00 00f110 00 0048d0"));
}

// TS 38.413 §9.3.1.6.
TEST(Strings, AGnbIdKeepsItsLength) {
  expect_encoding(GnbId::gnb_id(Bits::of(1, 22)), "00 000004");
  expect_encoding(GnbId::gnb_id(Bits::of(1, 24)), "10 000001");
  expect_encoding(GnbId::gnb_id(Bits::of(1, 32)), "50 00000001");
  EXPECT_EQ(hex_of(GnbId::gnb_id(Bits::of(1 << 22, 22))),
            "out_of_range: GNB-ID.gnb_id: the number has more bits than the string");
}

// TS 38.413 §9.3.2.4.
TEST(Strings, ADualTransportAddressIsIpv4ThenIpv6) {
  InlineArena<64> arena;
  const TransportAddress address = *TransportAddress::parse("192.0.2.1,2001:db8::1");
  const GtpTunnel tunnel = {.transport_layer_address = address.to_bits(arena), .gtp_teid = 9};
  expect_encoding(tunnel, "13e0 c0000201 20010db8000000000000000000000001 00000009");
  EXPECT_EQ(*TransportAddress::from_bits(tunnel.transport_layer_address), address);
}

TEST(Strings, ABitStringThatWasNeverSetIsRefusedThoughItsSizeIsExtensible) {
  EXPECT_EQ(hex_of(GtpTunnel{}),
            "out_of_range: GTPTunnel.transport_layer_address: this must not be empty");
  EXPECT_FALSE(read<GtpTunnel>("20 00 00000009"));
}

// TS 38.413 §9.3.3.5; TS 24.008 §10.5.1.3.
TEST(Plmn, AThreeDigitMncHasTheOrderOfNgap) {
  const ngap::Tai tai = {.plmn_identity = *Plmn::parse("310-410"), .tac = 1};
  EXPECT_EQ(to_hex(tai.plmn_identity.octets), "130014");
  expect_encoding(tai, "00 134001 000001");
  expect_encoding(ngap::Tai{.plmn_identity = *Plmn::parse("001-01")}, "00 00f110 000000");
  expect_encoding(ngap::Tai{.plmn_identity = *Plmn::parse("001-001")}, "00 000110 000000");
}

TEST(Plmn, ThePeersUseOfTheNasOrderIsAnOptionAndNeverGuessed) {
  const std::string paging =
      message("001840", {ie("007340", "000800 00000001"), ie("006740", "00 130014 000001")});
  const auto plmn_in = [](const Reading& reading) {
    return to_string(reading.as<Paging>().tai_list_for_paging[0].tai.plmn_identity);
  };
  EXPECT_EQ(plmn_in(read_pdu(paging)), "310041");
  const Reading told = read_pdu(paging, {.plmn_in_nas_order = true});
  EXPECT_EQ(plmn_in(told), "310410");
  EXPECT_EQ(hex_of(told.value(), {.plmn_in_nas_order = true}), paging);
}

// TS 38.413 §10.3.4.2.
TEST(Irregular, AnUnknownIeIsReportedWithItsCriticalityAndKept) {
  const std::string wire = release_complete(
      {ie("270f00", "aa"), amf_id(), ie("271040", "bbbb"), ran_id(), ie("271180", "cc")});
  const Reading pdu = read_pdu(wire);
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.as<UeContextReleaseComplete>().ran_ue_ngap_id, 42U);
  EXPECT_EQ(pdu.summary(),
            "unknown_ie 9999 reject, unknown_ie 10000 ignore, unknown_ie 10001 notify");
  EXPECT_EQ(pdu.findings()[0].offset_bits, 7U * 8);
  EXPECT_EQ(pdu.encoded_again(), wire);
}

TEST(Irregular, AnUnknownIeInsideExtensionsIsReportedAndKept) {
  const std::string list = "00 4005 0000" + ie("270f80", "aa");
  const std::string wire = release_complete({amf_id(), ran_id(), ie("003c00", list)});
  const Reading pdu = read_pdu(wire);
  ASSERT_OK(pdu);
  EXPECT_EQ(active_sessions(pdu.as<UeContextReleaseComplete>()), SessionSet{5});
  EXPECT_EQ(pdu.summary(), "unknown_ie 9999 notify");
  EXPECT_EQ(pdu.encoded_again(), wire);
}

TEST(Irregular, ExtensionsOfALaterReleaseEncodeToTheSameBytes) {
  // An addition to a list's item, and an alternative that is an unknown IE.
  const std::string wire =
      release_complete({amf_id(), ran_id(), ie("007940", "c0" + ie("270f40", "aabb")),
                        ie("003c00", "00 8005 0280 02 cafe")});
  const Reading pdu = read_pdu(wire);
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(), "unknown_ie 9999 ignore, unknown_extension 1");
  EXPECT_EQ(pdu.as<UeContextReleaseComplete>().user_location_information->which(),
            UserLocationInformation::Which::unlisted);
  EXPECT_EQ(pdu.encoded_again(), wire);
  const auto copy = Owned<UeContextReleaseComplete>::copy_of(pdu.as<UeContextReleaseComplete>());
  EXPECT_EQ(hex_of(**copy), wire);
}

TEST(Irregular, AnUnknownProcedureIsKeptWhole) {
  const Reading pdu = read_pdu("40f080 03 000000");
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(), "unknown_message 240 notify");
  EXPECT_EQ(pdu.as<UnknownMessage>().kind, MessageKind::unsuccessful_outcome);
  EXPECT_EQ(pdu.encoded_again(), "40f08003000000");
}

// TS 38.413 §10.3.5.
TEST(Irregular, AMissingIeIsAnErrorUnlessAllowed) {
  const std::string wire = release_complete({ran_id()});
  const Reading strict = read_pdu(wire);
  ASSERT_FALSE(strict);
  EXPECT_EQ(strict.error().code(), ErrorCode::missing);
  EXPECT_EQ(strict.error().path(), "UEContextReleaseComplete.amf_ue_ngap_id");

  const Reading pdu = read_pdu(wire, {.allow_missing = true});
  ASSERT_OK(pdu);
  UeContextReleaseComplete complete = pdu.as<UeContextReleaseComplete>();
  EXPECT_EQ(pdu.summary(), "missing_ie 10 ignore");
  EXPECT_FALSE(has(complete, &UeContextReleaseComplete::amf_ue_ngap_id));
  EXPECT_TRUE(has(complete, &UeContextReleaseComplete::ran_ue_ngap_id));
  EXPECT_FALSE(has(complete, &UeContextReleaseComplete::criticality_diagnostics));
  EXPECT_EQ(hex_of(complete), wire);

  complete.amf_ue_ngap_id = 7;
  EXPECT_TRUE(has(complete, &UeContextReleaseComplete::amf_ue_ngap_id));
  EXPECT_EQ(hex_of(complete), release_complete({amf_id(), ran_id()}));
}

// TS 38.413 §10.3.6.
TEST(Irregular, ARepeatedIeIsReportedAndTheFirstCounts) {
  const std::string wire = release_complete({amf_id(), ran_id(), ie("000a40", "0008")});
  const Reading pdu = read_pdu(wire);
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.as<UeContextReleaseComplete>().amf_ue_ngap_id, 7U);
  EXPECT_EQ(pdu.summary(), "repeated_ie 10 ignore");
  EXPECT_EQ(pdu.encoded_again(), wire);
}

TEST(Irregular, OtherCriticalitiesSurviveAnEdit) {
  const std::string wire = message("202980", {ie("000a00", "0007"), ie("005580", "002a")});
  const Reading pdu = read_pdu(wire);
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(), "");
  EXPECT_EQ(pdu.encoded_again(), wire);

  InlineArena<256> arena;
  UeContextReleaseComplete complete = pdu.as<UeContextReleaseComplete>();
  complete.ran_ue_ngap_id = 256;
  const std::vector<std::string> ids = {ie("000a00", "0007"), ie("005580", "400100")};
  EXPECT_EQ(hex_of(complete), message("202980", ids));
  complete.pdu_session_resource_list_cxt_rel_cpl =
      session_list<PduSessionResourceItemCxtRelCpl>({5, 6}, arena);
  EXPECT_EQ(hex_of(complete), message("202980", {ids[0], ids[1], sessions_5_and_6()}));
}

TEST(Irregular, AnEditChangesOnlyWhatItTouches) {
  const std::string unknown = ie("270f40", "aa");
  const std::string repeated = ie("005540", "002b");
  const Reading pdu =
      read_pdu(release_complete({sessions_5_and_6(), ran_id(), unknown, repeated, amf_id()}));
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(),
            "misplaced_ie 85 ignore, unknown_ie 9999 ignore, repeated_ie 85 ignore, "
            "misplaced_ie 10 ignore");

  InlineArena<256> arena;
  UeContextReleaseComplete complete = pdu.as<UeContextReleaseComplete>();
  complete.pdu_session_resource_list_cxt_rel_cpl->edit(arena)[1].pdu_session_id = 9;
  EXPECT_EQ(hex_of(complete), release_complete({ie("003c00", "01 0005 0009"), ran_id(), unknown,
                                                repeated, amf_id()}));
  EXPECT_EQ(active_sessions(pdu.as<UeContextReleaseComplete>()), (SessionSet{5, 6}));

  complete.pdu_session_resource_list_cxt_rel_cpl.reset();
  EXPECT_EQ(hex_of(complete), release_complete({ran_id(), unknown, repeated, amf_id()}));
}

TEST(Irregular, BytesAfterThePduAreReportedAndNotSentAgain) {
  const std::string wire = release_complete({amf_id(), ran_id()});
  const Reading pdu = read_pdu(wire + "deadbeef");
  ASSERT_OK(pdu);
  EXPECT_EQ(pdu.summary(), "trailing_bytes");
  EXPECT_EQ(pdu.findings()[0].offset_bits, wire.size() * 4);
  EXPECT_EQ(pdu.encoded_again(), wire);
}

TEST(Irregular, WhatIsLongerThanNeededIsReportedAndSentShort) {
  const std::pair<std::string, const char*> cases[] = {
      {ie("000a40", "40 000007"), "longer_than_needed"},
      {packed("000a40 8002 0007"), "longer_than_needed"},
      {ie("000a40", "0007 00"), "trailing_bytes"},
  };
  for (const auto& [long_id, finding] : cases) {
    const Reading pdu = read_pdu(release_complete({long_id, ran_id()}));
    ASSERT_OK(pdu);
    EXPECT_EQ(pdu.summary(), finding);
    EXPECT_EQ(pdu.encoded_again(), release_complete({amf_id(), ran_id()}));
  }
}

std::string release_command(std::string_view transfer) {
  return message("001c00", {ie("000a00", "0007"), ie("005500", "002a"),
                            ie("004f00", "00 0005" + with_length(transfer))});
}

TEST(Containers, ATransferStaysBytesUntilAsked) {
  const auto transfer_in = [](const Reading& pdu) {
    return pdu.as<PduSessionResourceReleaseCommand>()
        .pdu_session_resource_to_release_list_rel_cmd[0]
        .pdu_session_resource_release_command_transfer;
  };
  InlineArena<256> arena;
  const Reading flat = read_pdu(release_command("10"));
  EXPECT_EQ(to_hex(transfer_in(flat).bytes()), "10");
  EXPECT_EQ(*decode(transfer_in(flat), arena)->cause.as_nas(), CauseNas::normal_release);

  const Reading nested = read_pdu(release_command("10"), {.nested = true});
  EXPECT_EQ(*transfer_in(nested).as()->cause.as_nas(), CauseNas::normal_release);
  EXPECT_EQ(nested.encoded_again(), release_command("10"));
}

TEST(Containers, AMalformedTransferStaysBytesWithAFinding) {
  const Reading pdu = read_pdu(release_command("38"), {.nested = true});
  ASSERT_OK(pdu);
  ASSERT_EQ(pdu.summary(), "malformed_ie");
  EXPECT_EQ(
      pdu.findings()[0].cause->message(),
      "PDUSessionResourceReleaseCommandTransfer.cause: the value is out of range, at bit 218");
  EXPECT_EQ(pdu.encoded_again(), release_command("38"));
}

TEST(Errors, NameTheMemberAndTheBit) {
  const std::string paging =
      message("001840", {ie("007340", "000800 00000001"), ie("006740", "00 00f110 0000")});
  EXPECT_EQ(read_pdu(paging).error().message(),
            "Paging.tai_list_for_paging[0].tai.tac: the input ends early, at bit 208");
  EXPECT_EQ(read_pdu(paging.substr(0, paging.size() - 2)).error().message(),
            "Paging.tai_list_for_paging: the input ends early, at bit 176");
  EXPECT_EQ(read_pdu("60 18 40 00").error().code(), ErrorCode::malformed);
  EXPECT_EQ(read_pdu(release_complete({ie("000ac0", "0007"), ran_id()})).error().message(),
            "UEContextReleaseComplete.amf_ue_ngap_id: there is no such criticality, at bit 72");
  EXPECT_EQ(read<Paging>(release_complete({amf_id(), ran_id()})).error().message(),
            "Paging: this is another message, at bit 0");
}

TEST(Errors, AMessageThatIsNotFilledInDoesNotEncode) {
  EXPECT_EQ(hex_of(UeContextReleaseCommand{}),
            "missing: UEContextReleaseCommand.ue_ngap_ids: no alternative is chosen");
  EXPECT_EQ(hex_of(PduSessionResourceReleaseCommand{}),
            "out_of_range: PDUSessionResourceReleaseCommand."
            "pdu_session_resource_to_release_list_rel_cmd: this must not be empty");
  EXPECT_EQ(hex_of(Pdu()), "missing: there is no message to encode");
}

TEST(Errors, WhatAnArenaHadNoRoomForDoesNotEncode) {
  Arena full({});
  const std::uint8_t nas[] = {0x7e, 0x00, 0x43};
  const auto failure = [](const auto& value) { return hex_of(value).substr(0, 15); };
  EXPECT_EQ(failure(DownlinkNasTransport{.nas_pdu = full.copy(nas)}), "arena_exhausted");
  EXPECT_EQ(failure(DownlinkNasTransport{.old_amf = full.copy_text("amf"), .nas_pdu = nas}),
            "arena_exhausted");
  EXPECT_EQ(failure(full.keep(UeContextReleaseComplete{})), "arena_exhausted");
  EXPECT_EQ(failure(UeNgapIds::ue_ngap_id_pair(full.keep(UeNgapIdPair{}))), "arena_exhausted");
  EXPECT_EQ(failure(UeContextReleaseComplete{
                .pdu_session_resource_list_cxt_rel_cpl =
                    session_list<PduSessionResourceItemCxtRelCpl>({5}, full)}),
            "arena_exhausted");
}

TEST(Conversions, KeepEveryField) {
  const Guti guti = {{test_plmn(), 0xca, 0x3fe, 0x2a}, 0x01020304};
  EXPECT_EQ(hex_of(to_wire(guti.guami)), packed("00 00f110 ca ffaa"));
  EXPECT_EQ(from_wire(to_wire(guti.guami)), guti.guami);
  EXPECT_EQ(hex_of(s_tmsi_of(guti)), packed("3fea80 01020304"));
  EXPECT_EQ(hex_of(to_wire(Snssai{.sst = 1})), "0020");
  EXPECT_EQ(hex_of(to_wire(Snssai{.sst = 1, .sd = 2})), "4020000002");
  EXPECT_EQ(from_wire(SNssai{.sst = 1, .sd = 0xffffff}), Snssai{.sst = 1});

  const n1n2::Tai area = {test_plmn(), 7};
  const UserLocationInformationNr nr = {.tai = to_wire(area)};
  EXPECT_EQ(*tai_of(UserLocationInformation::user_location_information_nr(nr)), area);
  EXPECT_FALSE(tai_of(UserLocationInformation()));
}

}  // namespace
}  // namespace n1n2::test
