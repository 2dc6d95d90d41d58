#include "nas5gs/fixture.h"

namespace n1n2::nas5gs {
namespace {

using Conversions = test::CodecTest;

TEST_F(Conversions, RoundingGoesToTheNearestOnTheSideAsked) {
  EXPECT_EQ(to_seconds(*to_gprs_timer_3(100, Rounding::down)), 90u);
  EXPECT_EQ(to_seconds(*to_gprs_timer_3(100, Rounding::up)), 120u);
  EXPECT_EQ(to_seconds(*to_gprs_timer(63, Rounding::down)), 62u);
  EXPECT_EQ(to_seconds(*to_gprs_timer(1, Rounding::down)), 0u);
  EXPECT_EQ(to_seconds(*to_gprs_timer(20'000, Rounding::down)), 31 * 360u);
  EXPECT_FALSE(to_gprs_timer(20'000, Rounding::up));
  EXPECT_EQ(*to_bits_per_second(*to_scaled_bit_rate(65'537'000, Rounding::down)), 65'536'000);
  EXPECT_EQ(*to_bits_per_second(*to_scaled_bit_rate(65'537'000, Rounding::up)), 65'540'000);
}

// TS 24.008 §10.5.7.3 and §10.5.7.4a.
TEST_F(Conversions, EveryTimerUnit) {
  const std::uint32_t timer_3[] = {600, 3600, 36'000, 2, 30, 60, 320 * 3600};
  const std::uint32_t timer[] = {2, 60, 360, 60, 60, 60, 60};
  for (std::uint8_t unit = 0; unit < 7; ++unit) {
    EXPECT_EQ(to_seconds(GprsTimer3{GprsTimer3Unit{unit}, 3}), 3 * timer_3[unit]);
    EXPECT_EQ(to_seconds(GprsTimer{GprsTimerUnit{unit}, 3}), 3 * timer[unit]);
  }
  EXPECT_FALSE(to_seconds(*read<GprsTimer>("e1")));
  EXPECT_FALSE(to_seconds(*read<GprsTimer3>("e1")));
  EXPECT_FALSE(to_gprs_timer_3(320 * 3600));
}

// §9.11.4.14.
TEST_F(Conversions, LargestBitRateUnits) {
  EXPECT_EQ(*to_bits_per_second({BitRateUnit::gbps_4, 3}), 12'000'000'000);
  EXPECT_EQ(*to_bits_per_second({BitRateUnit{200}, 1}), 256'000'000'000'000'000);
  EXPECT_FALSE(to_bits_per_second({BitRateUnit::pbps_256, 73}));
}

// §9.11.3.9.
TEST_F(Conversions, TaiListOfEveryType) {
  const auto accept = read<RegistrationAccept>(
      "7e0042 0101 5418  01 00f110 000001 000005  21 00f110 000010  40 130014 000020");
  ASSERT_OK(accept);
  const Tai far = {*Plmn::parse("310-410"), 0x20};
  EXPECT_THAT(to_tais(*accept->tai_list),
              ElementsAre(Tai{test_plmn, 1}, Tai{test_plmn, 5}, Tai{test_plmn, 0x10},
                          Tai{test_plmn, 0x11}, far));
  const Tai mixed[] = {{test_plmn, 1}, far};
  EXPECT_EQ(encoded(to_tai_list(mixed, arena_)->front()), hex("41 00f110 000001 130014 000020"));
  EXPECT_FALSE(to_tai_list(std::vector<Tai>(17), arena_));
  InlineArena<8> full;
  EXPECT_EQ(to_tai_list(mixed, full).error().code(), ErrorCode::arena_exhausted);
}

TEST_F(Conversions, SlicesAndTemporaryIdentities) {
  const Snssai slices[] = {{.sst = 1}, {.sst = 2, .sd = 3}};
  EXPECT_EQ(encoded(ConfigurationUpdateCommand{.allowed_nssai = to_nssai(slices, arena_)}),
            hex("7e0054 1507 0101 0402000003"));
  EXPECT_EQ(to_mapped_snssai(*read<SNssai>("0102")), Snssai{.sst = 2});
  const Guti guti = {{test_plmn, 1, 1023, 2}, 7};
  EXPECT_EQ(encoded(to_s_tmsi(guti)), "ffc200000007");
  EXPECT_EQ(to_guti(to_s_tmsi(guti), {.plmn = test_plmn, .amf_region_id = 1}), guti);
}

// §9.11.3.54 and TS 38.413 §9.3.1.86.
TEST_F(Conversions, SecurityCapabilityAsAlgorithms) {
  const Result<UeSecurityCapability> capability = to_ue_security_capability(bytes("a050"));
  ASSERT_OK(capability);
  EXPECT_TRUE(supports(*capability, TypeOfCiphering::ea2));
  EXPECT_FALSE(supports(*capability, TypeOfCiphering::ea1));
  EXPECT_TRUE(supports(*capability, TypeOfIntegrity::ia3));
  EXPECT_EQ(to_ngap_algorithms(capability->ciphering), 0x4000);
  EXPECT_FALSE(to_ue_security_capability(bytes("a0")));
  EXPECT_FALSE(to_octets({.eps_integrity = 1}));
}

// TS 24.008 §10.5.3.9.
TEST_F(Conversions, TimeIsInSwappedDecimal) {
  const auto time = read<TimeZoneAndTime>("52 21 13 32 95 80 49");
  ASSERT_OK(time);
  EXPECT_EQ(*time, (TimeZoneAndTime{25, 12, 31, 23, 59, 8, *to_time_zone(-210)}));
  EXPECT_EQ(to_minutes(time->time_zone), -210);
  EXPECT_FALSE(to_time_zone(20));
}

// TS 24.501 §9.11.3.39.
TEST_F(Conversions, APayloadOtherThanA5gsmMessage) {
  const EventNotificationIndicator indicators[] = {
      EventNotificationIndicator::srvcc_handover_cancelled()};
  const EventNotification notification = {.indicators = indicators};
  constexpr auto type = PayloadContainerType::event_notification;
  const DlNasTransport transport = {.payload_container_type = type,
                                    .payload_container = to_payload_container(notification)};
  EXPECT_EQ(encoded(transport), hex("7e0068 0a 0003 01 0000"));

  const std::uint8_t contents[] = {1, 0, 0};
  const auto payload = decode_payload(type, contents, arena_);
  ASSERT_OK(payload);
  ASSERT_NE(payload->as<EventNotification>(), nullptr);
  EXPECT_EQ(payload->as<EventNotification>()->indicators.size(), 1U);
}

// TS 24.008 §10.5.3.5a.
TEST_F(Conversions, NetworkNames) {
  EXPECT_EQ(encoded(*to_network_name("hello", arena_)), "85e8329bfd06");
  for (const std::string name : {"", "1234567", "12345678", "[Ä] €", "网络"}) {
    EXPECT_EQ(*to_utf8(*to_network_name(name, arena_)), name);
  }
  EXPECT_FALSE(to_network_name("\xc3", arena_));
  EXPECT_FALSE(to_network_name(std::string(291, 'a'), arena_));
  EXPECT_FALSE(to_utf8(*read<NetworkName>("90 00")));
}

}  // namespace
}  // namespace n1n2::nas5gs
