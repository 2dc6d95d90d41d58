// Messages and IEs against octets that were worked out from the figures of TS 24.501.
#include "nas5gs/fixture.h"
#include "support/tshark.h"

namespace n1n2::nas5gs {
namespace {

using Messages = test::CodecTest;

TEST_F(Messages, FirstHalfOctetOfATableIsTheLowOne) {
  const RegistrationRequest request = {
      .ngksi = {.value = 7},
      .registration_type = {.follow_on_request = true, .value = RegistrationKind::initial},
      .mobile_identity = MobileIdentity::guti({{test_plmn, 1, 1, 1}, 7}),
      .mico_indication = MicoIndication{.all_plmn_registration_area = true}};
  EXPECT_EQ(encoded(request), registration_with("b1"));
}

TEST_F(Messages, SessionHeaderFieldsAreMembers) {
  const auto pdu = read<Pdu>("2e 05 09 d3 24");
  ASSERT_OK(pdu);
  const auto* command = pdu->as<PduSessionReleaseCommand>();
  ASSERT_NE(command, nullptr);
  EXPECT_EQ(command->pdu_session_id, 5);
  EXPECT_EQ(command->pti, 9);
  EXPECT_EQ(command->cause, SmCause::regular_deactivation);
}

// §9.11.3.44 and §9.11.3.43.
TEST_F(Messages, SessionBitmapsAndReactivationCauses) {
  const ReactivationErrorCause causes[] = {{9, MmCause::restricted_service_area}};
  ServiceAccept accept = {.pdu_session_status = SessionSet{1, 7, 8, 15},
                          .pdu_session_reactivation_result = SessionSet{9},
                          .pdu_session_reactivation_result_error_cause = causes};
  EXPECT_EQ(encoded(accept), hex("7e004e 5002 8281 2602 0002 720002 091c"));
  accept.pdu_session_status->insert(16);
  EXPECT_THAT(encoded(accept), StartsWith("ServiceAccept.pdu_session_status: NAS carries only"));
}

// §9.11.3.54 and §5.4.2.2.
TEST_F(Messages, LongestSecurityCapabilityIsReplayedExactly) {
  for (const std::string contents : {"f070", "f070c040", "f070c04000000001", "f070000000000000"}) {
    const auto size = static_cast<std::uint8_t>(contents.size() / 2);
    const std::string field = to_hex(Octets<1>{size}) + contents;
    const auto request = read<RegistrationRequest>(registration_with("2e" + field));
    ASSERT_OK(request);
    EXPECT_THAT(briefly(request.findings()), IsEmpty());
    const UeSecurityCapability capability = *request->ue_security_capability;
    EXPECT_EQ(to_hex(*to_octets(capability)), contents);
    EXPECT_EQ(encoded(SecurityModeCommand{.replayed_ue_security_capabilities = capability}),
              "7e005d0000" + field);
  }
}

// TS 24.007 §11.4.2.
TEST_F(Messages, CapabilityLongerThanKnownKeepsItsSurplus) {
  const std::string s1 = "17 0f f070c040 00 00 20 00 00 00000000 abcd";
  const auto request = read<RegistrationRequest>(registration_with(s1 + "180101"));
  ASSERT_OK(request);
  EXPECT_TRUE(request->s1_ue_network_capability->n1_mode);
  EXPECT_EQ(request->ue_usage_setting, UsageSetting::data_centric);
  EXPECT_THAT(briefly(request.findings()), ElementsAre("longer_than_needed 17"));
  EXPECT_EQ(to_hex(request->extras->ies[0].surplus), "abcd");
}

// §7.6.1 and TS 24.007 §11.2.4.
TEST_F(Messages, UnknownIesAreSkippedByTheirIdentifier) {
  const auto request = read<RegistrationRequest>(registration_with("7a0001ff 5f01ff 180101 f3"));
  ASSERT_OK(request);
  EXPECT_EQ(request->ue_usage_setting, UsageSetting::data_centric);
  EXPECT_THAT(briefly(request.findings()),
              ElementsAre("unknown_ie 7a", "unknown_ie 5f", "unknown_ie f3"));
  for (const Finding& finding : request.findings()) {
    EXPECT_EQ(finding.criticality, Criticality::ignore);
  }
}

// §7.5 and TS 24.007 §11.2.5.
TEST_F(Messages, UnknownIesMayRequireComprehension) {
  const auto request = read<RegistrationRequest>(registration_with("0f01ff 7c0000"));
  ASSERT_OK(request);
  ASSERT_THAT(briefly(request.findings()), ElementsAre("unknown_ie f", "unknown_ie 7c"));
  EXPECT_EQ(request.findings()[0].criticality, Criticality::reject);
  EXPECT_EQ(request.findings()[1].criticality, Criticality::reject);
}

// §9.11.3.98.
TEST_F(Messages, EveryIeInATypeSixContainerHasALongLength) {
  const auto ies = read<RegistrationAcceptType6Ies>("f3 0001 aa  03 000a 0102 07 0000f110000001");
  ASSERT_OK(ies);
  EXPECT_THAT(briefly(ies.findings()), ElementsAre("unknown_ie f3"));
  EXPECT_EQ((*ies->partially_allowed_nssai)[0].s_nssai.sst, 2);
}

// §9.11.3.4.
TEST_F(Messages, IdentityDigitsAreSwappedWithAFiller) {
  const auto response = read<IdentityResponse>("7e005c 000d 01 00f110 21ff 00 00 21436587f9");
  ASSERT_OK(response);
  const Result<Suci> suci = to_suci(response->mobile_identity);
  ASSERT_OK(suci);
  EXPECT_THAT(suci->routing_indicator, ElementsAre('1', '2'));
  EXPECT_EQ(to_hex(suci->scheme_output), "21436587f9");

  Imei imei;
  Imeisv imeisv;
  ASSERT_TRUE(imei.assign(std::string_view("490154203237518")));
  ASSERT_TRUE(imeisv.assign(std::string_view("4901542032375101")));
  EXPECT_EQ(encoded(MobileIdentity::imei(imei)), "4b09512430325781");
  EXPECT_EQ(encoded(SecurityModeComplete{.imeisv = imeisv}),
            hex("7e005e 770009 4509512430325701f1"));
  EXPECT_EQ(*read<MobileIdentity>("4b09512430325781")->as_imei(), imei);
}

TEST_F(Messages, ConcealedSchemeOutputStaysOpaque) {
  const std::string output(2 * 45, 'f');
  Suci suci = {.home_plmn = test_plmn, .protection_scheme = 1, .home_network_key_id = 27};
  ASSERT_TRUE(suci.routing_indicator.push_back('0') && suci.scheme_output.assign(bytes(output)));
  const std::string wire = hex("01 00f110 f0ff 01 1b" + output);
  EXPECT_EQ(encoded(to_mobile_identity(suci)), wire);
  EXPECT_EQ(*to_suci(*read<MobileIdentity>(wire)), suci);
}

TEST_F(Messages, SuciOfAnotherSupiFormatIsText) {
  const auto identity = read<MobileIdentity>("11 614062");
  ASSERT_OK(identity);
  EXPECT_EQ(identity->as_network_specific_suci()->view(), "a@b");
  EXPECT_FALSE(to_suci(*identity));
}

// §9.11.2.8 and TS 23.003 §28.4.2.
TEST_F(Messages, SliceWithoutSdIsTheSameAsWithTheReservedOne) {
  EXPECT_EQ(to_snssai(*read<SNssai>("01")), to_snssai(*read<SNssai>("01ffffff")));
  EXPECT_EQ(*read<SNssai>("0102"), (SNssai{.sst = 1, .mapped_sst = 2}));
  EXPECT_EQ(*read<SNssai>("0100000302"), (SNssai{.sst = 1, .sd = 3, .mapped_sst = 2}));
  for (const std::size_t reserved : {0, 3, 6, 7, 9}) {
    EXPECT_FALSE(read<SNssai>(std::string(2 * reserved, '1'))) << reserved;
  }
  EXPECT_EQ(encoded(SNssai{.sst = 1, .mapped_sst = 2, .mapped_sd = 4}), "01ffffff02000004");
  EXPECT_EQ(encoded(to_s_nssai({.sst = 1}, Snssai{2, 4})), "01ffffff02000004");
  EXPECT_THAT(encoded(SNssai{.sst = 1, .sd = 3, .mapped_sd = 4}), StartsWith("SNssai.mapped_sst"));
}

// TS 23.003 §9.1.
TEST_F(Messages, DottedDnnIsLengthPrefixedLabels) {
  const UlNasTransport transport = {.payload_container_type = PayloadContainerType::sms,
                                    .payload_container = bytes("00"),
                                    .dnn = *Dnn::parse("a.bc")};
  EXPECT_EQ(encoded(transport), hex("7e0067 02 000100 2505 0161026263"));

  const std::string labels = "3f" + std::string(2 * 63, '6') + "23" + std::string(2 * 35, '6');
  EXPECT_TRUE(read<UlNasTransport>("7e0067 02 000100 2564" + labels)->dnn);
  EXPECT_FALSE(read<UlNasTransport>("7e0067 02 000100 2566" + labels + "0161")->dnn);
}

// §9.11.4.13.
TEST_F(Messages, QosRulesHaveLongLengthsAndADeleteHasOneOctet) {
  const PacketFilterComponent match_all[] = {PacketFilterComponent::match_all()};
  const PacketFilter filters[] = {{PacketFilterDirection::bidirectional, 1, match_all}};
  const std::uint8_t filter_ids[] = {2, 3};
  const QosRule list[] = {
      {.id = 1,
       .operation = QosRuleOperation::create,
       .is_default = true,
       .packet_filters = filters,
       .precedence = 255,
       .flow = QosRuleFlow{.qfi = 9}},
      {.id = 2, .operation = QosRuleOperation::delete_rule},
      {.id = 3, .operation = QosRuleOperation::delete_filters, .deleted_filter_ids = filter_ids}};
  const QosRules rules = {.rules = list};
  const std::string wire = hex("01 0006 31 310101 ff 09   02 0001 40   03 0003 a2 0203");
  EXPECT_EQ(encoded(rules), wire);
  EXPECT_TRUE(equal(*read<QosRules>(wire), rules));
}

// §9.11.4.14 and TS 24.008 §10.5.7.4a.
TEST_F(Messages, ScaledUnitsAreExactOrAnError) {
  EXPECT_EQ(encoded(*to_scaled_bit_rate(65'535'000)), "01ffff");
  EXPECT_EQ(encoded(*to_scaled_bit_rate(65'536'000)), "050100");
  EXPECT_EQ(encoded(*to_scaled_bit_rate(1'000'000)), "060001");
  EXPECT_FALSE(to_scaled_bit_rate(65'537'000));
  EXPECT_EQ(*to_bits_per_second(*read<ScaledBitRate>("000005")), 5000);
  EXPECT_EQ(encoded(*to_gprs_timer_3(90)), "83");
  EXPECT_FALSE(to_gprs_timer_3(100));
}

// TS 24.008 §10.5.6.3.
TEST_F(Messages, PcoIdentifierHasAMeaningAndALengthForEachDirection) {
  const auto uplink = read<UplinkPco>("80 000d00 002300 ff0001aa ff0104 00f110bb 7f0001aa");
  ASSERT_OK(uplink);
  EXPECT_NE(uplink->items[0].as_dns_server_ipv4_address_request(), nullptr);
  EXPECT_NE(uplink->items[1].as_long_qos_rules_support(), nullptr);
  EXPECT_THAT(briefly(uplink.findings()), ElementsAre("malformed_ie ff00", "unknown_ie 7f00"));
  EXPECT_EQ(uplink->items[3].as_operator_specific()->id, 1);
  EXPECT_EQ(uplink->items[3].as_operator_specific()->plmn, test_plmn);

  const auto downlink = read<DownlinkPco>("80 000d04 08080404 00230004 02000140", {.nested = true});
  ASSERT_OK(downlink);
  EXPECT_EQ(to_string(*downlink->items[0].as_dns_server_ipv4_address()), "8.8.4.4");
  EXPECT_EQ(downlink->items[1].as_long_qos_rules()->as()->rules[0].id, 2);
}

TEST_F(Messages, CipheredMessageIsOpenedOnlyUnderNullCiphering) {
  const auto opens = [&](const std::string& header, const DecodeOptions& options) {
    const auto envelope = read<SecurityProtectedMessage>(header + "01020304 05 7e0043", options);
    EXPECT_THAT(briefly(envelope.findings()), IsEmpty());
    return envelope->message.as<RegistrationComplete>() != nullptr;
  };
  EXPECT_FALSE(opens("7e01", {}));
  EXPECT_TRUE(opens("7e01", {.nested = true}));
  EXPECT_TRUE(opens("7e03", {.nested = true}));
  for (const std::string ciphered : {"7e02", "7e04"}) {
    EXPECT_FALSE(opens(ciphered, {.nested = true}));
    EXPECT_TRUE(opens(ciphered, {.nested = true, .null_ciphering = true}));
  }
  EXPECT_FALSE(opens("7e05", {.nested = true, .null_ciphering = true}));
  EXPECT_THAT(encoded(SecurityProtectedMessage{}), HasSubstr("not allowed"));
}

// §4.4.6: the container is ciphered in an initial message, but not in Security Mode Complete.
TEST_F(Messages, MessageContainerIsOpenedOnlyWhereItIsPlain) {
  const std::string request = registration_with("710003 7e0043");
  EXPECT_TRUE(
      read<RegistrationRequest>(request, {.nested = true})->nas_message_container->holds_bytes());
  EXPECT_FALSE(read<RegistrationRequest>(request, {.nested = true, .null_ciphering = true})
                   ->nas_message_container->holds_bytes());
  EXPECT_FALSE(read<SecurityModeComplete>("7e005e 710003 7e0043", {.nested = true})
                   ->nas_message_container->holds_bytes());
}

TEST_F(Messages, PayloadIsOpenedOnlyAsSessionManagement) {
  const DecodeOptions nested = {.nested = true};
  EXPECT_FALSE(
      read<DlNasTransport>("7e0068 01 0004 2e0101d4", nested)->payload_container.holds_bytes());
  EXPECT_TRUE(
      read<DlNasTransport>("7e0068 02 0004 2e0101d4", nested)->payload_container.holds_bytes());
}

// §7.4.
TEST_F(Messages, UnknownMessageTypeKeepsItsHeaderAndBytes) {
  const auto pdu = read<Pdu>("2e 05 09 ff aabb");
  ASSERT_OK(pdu);
  EXPECT_THAT(briefly(pdu.findings()), ElementsAre("unknown_message ff"));
  EXPECT_EQ(pdu->as<UnknownSmMessage>()->pti, 9);
  EXPECT_NE(read<Pdu>("7e00 01")->as<UnknownMmMessage>(), nullptr);
  EXPECT_THAT(error_of<Pdu>("0741"), HasSubstr("no message of this protocol"));
  EXPECT_THAT(error_of<ServiceAccept>("7e0043"), HasSubstr("another message, at bit 16"));
}

TEST_F(Messages, TsharkReadsBuiltMessagesAsMeant) {
  const Tai tais[] = {{test_plmn, 7}, {test_plmn, 9}};
  const RejectedSNssai rejected[] = {
      {SliceRejectionCause::not_available_in_registration_area, 2, 5}};
  const RegistrationAccept accept = {.registration_result = {.value = RegisteredAccess::three_gpp},
                                     .guti = Guti{{test_plmn, 1, 1023, 2}, 7},
                                     .tai_list = *to_tai_list(tais, arena_),
                                     .rejected_nssai = rejected};
  const ConfigurationUpdateCommand update = {
      .full_name_for_network = *to_network_name("Grüße {5G} €", arena_),
      .short_name_for_network = *to_network_name("网络", arena_)};
  const test::tshark::Capture capture(
      {{"nas5gs", test::octets(encoded(accept))}, {"nas5gs", test::octets(encoded(update))}});
  EXPECT_THAT(test::tshark::complaints(capture.path()), IsEmpty());
  EXPECT_THAT(test::tshark::fields(capture.path(), {"nas_5gs.amf_set_id", "nas_5gs.tac",
                                                    "nas_5gs.mm.mm_sd", "gsm_a.dtap.text_string"}),
              ElementsAre(ElementsAre("1023", "7,9", "5", ""),
                          ElementsAre("", "", "", "Grüße {5G} €,网络")));
}

}  // namespace
}  // namespace n1n2::nas5gs
