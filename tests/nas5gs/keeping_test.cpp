// Irregular input is kept, edits change only what they touch, and failures say where they are.
// `read` also checks that each input encodes to the same bytes again.
#include "nas5gs/fixture.h"

namespace n1n2::nas5gs {
namespace {

using Keeping = test::CodecTest;
using Failures = test::CodecTest;

constexpr DecodeOptions allow_missing = {.allow_missing = true};

// §7.6.3.
TEST_F(Keeping, FirstOfARepeatedIeCounts) {
  const auto decoded = read<RegistrationRequest>(registration_with("180101 180100"));
  ASSERT_OK(decoded);
  EXPECT_EQ(decoded->ue_usage_setting, UsageSetting::data_centric);
  EXPECT_THAT(briefly(decoded.findings()), ElementsAre("repeated_ie 18"));
  RegistrationRequest request = *decoded;
  request.ue_usage_setting.reset();
  EXPECT_EQ(encoded(request), registration_with(""));
}

TEST_F(Keeping, EditLeavesOrderAndUnknownIesAlone) {
  const auto decoded = read<RegistrationRequest>(registration_with("180101 5f01ff 2e02f0f0"));
  ASSERT_OK(decoded);
  EXPECT_THAT(briefly(decoded.findings()), ElementsAre("unknown_ie 5f", "misplaced_ie 2e"));
  RegistrationRequest request = *decoded;
  request.ue_security_capability->integrity = 0x20;
  request.mm_capability = MmCapability{.s1_mode = true};
  request.requested_drx_parameters = DrxCycle::t64;
  EXPECT_EQ(encoded(request), registration_with("100101 180101 5f01ff 2e02f020 510102"));
}

TEST_F(Keeping, EditLeavesSpareBitsAndSurplusAlone) {
  const auto decoded = read<ServiceRequest>("7ea04c 10 0007 04 0041 00000007 4003 0300ee");
  ASSERT_OK(decoded);
  EXPECT_EQ(decoded->uplink_data_status, SessionSet{1});
  ServiceRequest request = *decoded;
  request.s_tmsi.tmsi = 8;
  request.uplink_data_status->insert(8);
  EXPECT_EQ(encoded(request), hex("7ea04c 10 0007 04 0041 00000008 4003 0301ee"));
  request.extras = nullptr;
  EXPECT_EQ(encoded(request), hex("7e004c 10 0007 f4 0041 00000008 4002 0201"));
}

TEST_F(Keeping, SurplusThatWouldJoinAnEditedValueIsDropped) {
  const auto decoded = read<IdentityResponse>("7e005c 0009 f4 0041 00000007 eeee");
  ASSERT_OK(decoded);
  IdentityResponse response = *decoded;
  response.mobile_identity = MobileIdentity::network_specific_suci("a@b");
  EXPECT_EQ(encoded(response), hex("7e005c 0004 11 614062"));
}

// §7.7.1.
TEST_F(Keeping, InvalidOptionalIeIsAbsentUntilItIsSet) {
  const auto decoded = read<RegistrationRequest>(registration_with("2f06 0101 03010203 180101"));
  ASSERT_OK(decoded);
  EXPECT_FALSE(decoded->requested_nssai);
  EXPECT_TRUE(decoded->ue_usage_setting);
  ASSERT_THAT(briefly(decoded.findings()), ElementsAre("malformed_ie 2f"));
  EXPECT_EQ(decoded.findings()[0].cause->path(), "requested_nssai[1]");
  RegistrationRequest request = *decoded;
  request.requested_nssai = arena_.list<SNssai>({{.sst = 2}});
  EXPECT_EQ(encoded(request), registration_with("2f02 0102 180101"));
}

TEST_F(Keeping, OptionalIeThatRunsPastTheEndIsAbsent) {
  const auto request = read<RegistrationRequest>(registration_with("2e04 f0f0"));
  ASSERT_OK(request);
  EXPECT_FALSE(request->ue_security_capability);
  EXPECT_THAT(briefly(request.findings()), ElementsAre("malformed_ie 2e"));
}

TEST_F(Failures, ErrorHasThePathAndTheBit) {
  EXPECT_EQ(error_of<Pdu>("7e0041 79 0009 f2 00f110 01 0041 0000"),
            "RegistrationRequest.mobile_identity.guti.tmsi: the input ends early, at bit 104");
  EXPECT_EQ(error_of<QosRules>("01 0004 21 31 01 07"),
            "QosRules.rules[0].packet_filters[0].components[0]: no alternative has this tag, "
            "at bit 48");
  EXPECT_EQ(encoded(AuthenticationRequest{.ngksi = {.value = 8}}),
            "AuthenticationRequest.ngksi.value: the value is out of range");
}

TEST_F(Failures, MissingMandatoryIeIsAFindingIfAllowed) {
  EXPECT_EQ(read<Pdu>("7e0041 79").error().code(), ErrorCode::missing);
  const auto decoded = read<RegistrationRequest>("7e0041 79", allow_missing);
  ASSERT_OK(decoded);
  EXPECT_TRUE(has(*decoded, &RegistrationRequest::ngksi));
  EXPECT_FALSE(has(*decoded, &RegistrationRequest::mobile_identity));
  EXPECT_THAT(briefly(decoded.findings()), ElementsAre("missing_ie 10002"));

  RegistrationRequest request = *decoded;
  request.ue_usage_setting = UsageSetting::data_centric;
  EXPECT_THAT(encoded(request),
              StartsWith("RegistrationRequest.mobile_identity: no IE can follow"));
  request.mobile_identity = MobileIdentity::none();
  EXPECT_EQ(encoded(request), hex("7e0041 79 000100 180101"));
}

TEST_F(Failures, InvalidMandatoryIeIsAFindingIfAllowed) {
  const auto request = read<RegistrationRequest>("7e0041 79 0002 f200 180101", allow_missing);
  ASSERT_OK(request);
  EXPECT_FALSE(has(*request, &RegistrationRequest::mobile_identity));
  EXPECT_TRUE(request->ue_usage_setting);
  ASSERT_THAT(briefly(request.findings()), ElementsAre("malformed_ie 10002"));
  EXPECT_EQ(request.findings()[0].criticality, Criticality::reject);
}

TEST_F(Failures, CountIsCheckedBeforeAllocating) {
  InlineArena<256> arena;
  const auto decoded = decode<QosFlowDescriptions>(bytes("01 20 7f 010109"), arena);
  ASSERT_FALSE(decoded);
  EXPECT_EQ(decoded.error().code(), ErrorCode::truncated);
}

TEST_F(Failures, ValueThatAnArenaHadNoRoomForIsNotEncoded) {
  InlineArena<8> full;
  const std::string exhausted(Error(ErrorCode::arena_exhausted).reason());
  const Dnn names[] = {*Dnn::parse("a")};
  RegistrationRequest request = {.mobile_identity = MobileIdentity::none()};
  request.ladn_indication = full.list<Dnn>(names);
  EXPECT_EQ(encoded(request), "RegistrationRequest.ladn_indication: " + exhausted);
  const RegistrationAccept accept = {.registration_accept_type_6_ie_container =
                                         full.keep(RegistrationAcceptType6Ies{})};
  EXPECT_THAT(encoded(accept), HasSubstr(exhausted));
  EXPECT_THAT(
      encoded(DlNasTransport{.payload_container = full.copy(bytes("2e0101d4 000000 0000"))}),
      HasSubstr(exhausted));
}

TEST_F(Failures, ContentsTooLongForTheirLengthAreRefused) {
  const std::vector<std::uint8_t> payload(65536);
  EXPECT_THAT(encoded(DlNasTransport{.payload_container = payload}),
              StartsWith("DlNasTransport.payload_container: the contents are too long"));
}

TEST_F(Failures, ContainersStopOpeningAtTheDepthLimit) {
  std::string wire = "7e0043";
  for (unsigned i = 0; i <= max_container_depth; ++i) wire.insert(0, "7e01 00000000 00");
  const auto pdu = read<Pdu>(wire, {.nested = true});
  ASSERT_OK(pdu);
  ASSERT_EQ(pdu.findings().size(), 1);
  EXPECT_EQ(pdu.findings()[0].cause->code(), ErrorCode::limit_exceeded);
}

}  // namespace
}  // namespace n1n2::nas5gs
