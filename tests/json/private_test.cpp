// Private IEs in each encoding, and what an older peer is sent.
#include <gmock/gmock.h>

#include <n1n2/acme/messages.h>
#include <n1n2/json.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect.h>

#include "support/data.h"

namespace n1n2 {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr const reflect::Protocol* protocols[] = {&ngap::protocol, &nas5gs::protocol,
                                                  &pfcp::protocol};
constexpr const AnyPrivateIe* keys[] = {&acme::load, &acme::site, &acme::nas_site, &acme::n4_load};
constexpr Registry registry = {.protocols = protocols, .private_ies = keys};

std::string plain(std::string_view hex) { return to_hex(test::octets(hex)); }

/// Or why there is none.
template <class T>
std::string wire_of(const T& value, const EncodeOptions& options = {}, std::size_t room = 256) {
  std::vector<std::uint8_t> buffer(room);
  const Result<Bytes> wire = encode(value, buffer, options);
  return wire ? to_hex(*wire) : wire.error().message();
}

/// Its JSON, once that has been seen to give the same bytes.
std::string json_of(const reflect::Protocol& protocol, std::string_view hex) {
  const auto wire = test::octets(hex);
  HeapArena arena;
  const auto value = decode(*protocol.pdu, wire, arena, {.registry = &registry});
  if (!value) return value.error().message();
  std::string text =
      json::write_message({.value = *value, .findings = value.findings()}, {.registry = &registry});
  const auto again = json::read_message(text, arena, {.registry = &registry});
  EXPECT_EQ(again ? wire_of(*again) : again.error().message(), plain(hex)) << text;
  return text;
}

constexpr std::string_view complete_with_both =
    "20290023 000004 000a40020007 00554002002a 003c000b 00 4005 0000 ea6140020361 ea60000150";

TEST(PrivateIe, TravelsLastInAContainerOfIesOrOfExtensions) {
  InlineArena<2048> arena;
  ngap::PduSessionResourceItemCxtRelCpl items[] = {{.pdu_session_id = 5}};
  ngap::UeContextReleaseComplete message = {
      .amf_ue_ngap_id = 7, .ran_ue_ngap_id = 42, .pdu_session_resource_list_cxt_rel_cpl = items};
  const std::string without = wire_of(message);
  EXPECT_EQ(*get(message, acme::load, arena), nullptr);
  ASSERT_OK(set(message, acme::load, 1, arena));
  ASSERT_OK(set(message, acme::load, 80, arena));
  ASSERT_OK(set(items[0], acme::site, {.floor = 3, .name = "a"}, arena));
  EXPECT_EQ(wire_of(message), plain(complete_with_both));
  ASSERT_OK(erase(message, acme::load, arena));
  ASSERT_OK(erase(items[0], acme::site, arena));
  EXPECT_EQ(wire_of(message), without);
}

TEST(PrivateIe, IsUnknownUnlessTheRegistryHasItsKey) {
  InlineArena<2048> arena;
  const auto wire = test::octets(complete_with_both);
  const auto stranger = decode<ngap::UeContextReleaseComplete>(wire, arena);
  EXPECT_EQ(stranger.findings().size(), 2U);
  EXPECT_EQ(**get(*stranger, acme::load, arena), 80);
  const auto known = decode<ngap::UeContextReleaseComplete>(wire, arena, {.registry = &registry});
  EXPECT_TRUE(known.findings().empty());
  EXPECT_THAT(to_text(*known, registry), HasSubstr("  acme.load: 80\n"));
  EXPECT_THAT(to_text(*known), Not(HasSubstr("acme")));
}

TEST(PrivateIe, HasAnIdThatCanBeConfiguredButNeverTakesAMembersOrAnUnfitPlace) {
  InlineArena<2048> arena;
  ngap::UeContextReleaseComplete message;
  ASSERT_OK(set(message, acme::load.with_id(999), 80, arena));
  EXPECT_THAT(wire_of(message), testing::EndsWith("03e7000150"));
  EXPECT_EQ(*get(message, acme::load, arena), nullptr);

  ngap::UnknownMessage without_ies;
  nas5gs::RegistrationComplete nas;
  InlineArena<8> full;
  for (const Status& refused :
       {set(message, acme::load.with_id(85), 1, arena), set(message, acme::site, {}, arena),
        set(without_ies, acme::load, 1, arena), set(nas, acme::load, 1, arena),
        set(nas, acme::nas_site.with_id(0xa0), {}, arena)}) {
    EXPECT_TRUE(!refused && refused.error().code() == ErrorCode::invalid_argument);
  }
  EXPECT_EQ(set(nas, acme::nas_site, {}, full).error().code(), ErrorCode::arena_exhausted);
  EXPECT_EQ(nas.extras, nullptr);
}

// TS 24.007 §11.2.4 and TS 29.244 §8.1.1.
TEST(PrivateIe, IsAnIeiInNasAndAVendorIeInPfcp) {
  InlineArena<2048> arena;
  nas5gs::RegistrationComplete nas;
  ASSERT_OK(set(nas, acme::nas_site, {.floor = 3, .name = "a"}, arena));
  EXPECT_EQ(wire_of(nas), plain("7e0043 3f02 0361"));
  pfcp::HeartbeatRequest n4 = {.sequence_number = 1, .recovery_time_stamp = 2};
  ASSERT_OK(set(n4, acme::n4_load, 80, arena));
  EXPECT_EQ(wire_of(n4), plain("20010013 00000100 00600004 00000002 80200003 7ed9 50"));

  EXPECT_THAT(json_of(nas5gs::protocol, wire_of(nas)),
              testing::EndsWith(R"("value": {"acme.nas_site": {"floor": 3, "name": "a"}}})"));
  EXPECT_THAT(json_of(pfcp::protocol, wire_of(n4)), testing::EndsWith(R"("acme.n4_load": 80}})"));
}

TEST(PrivateIe, InJsonTheSideRecordStaysOnlyIfItSaysMore) {
  EXPECT_THAT(json_of(ngap::protocol, complete_with_both),
              testing::EndsWith(R"("acme.site": {"floor": 3, "name": "a"}}], "acme.load": 80}})"));
  // It comes first, and with another criticality.
  EXPECT_THAT(json_of(ngap::protocol, "20290014 000003 ea60400150 000a40020007 00554002002a"),
              HasSubstr(R"("acme.load": 80, "extras")"));
  // It is empty, and so malformed.
  EXPECT_THAT(json_of(nas5gs::protocol, "7e0043 3f00"), Not(HasSubstr("acme")));
}

constexpr EncodeOptions leaving_out(std::uint8_t release) {
  return {.peer_release = release, .unknown_to_peer = UnknownToPeer::leave_out};
}

TEST(OlderPeer, LosesOrRefusesTheFlagsAndIesOfLaterReleases) {
  const acme::Load loads[] = {9};
  acme::Grown grown = {
      .flags = acme::Flags{.later = true, .first = true}, .needed = 5, .loads = loads};
  EXPECT_EQ(wire_of(grown, leaving_out(17)), plain("0001000100 0002000103 0003000105 0004000109"));
  EXPECT_EQ(wire_of(grown, leaving_out(16)), plain("0001000100 0002000103 0003000105"));
  EXPECT_EQ(wire_of(grown, leaving_out(15)), plain("0001000100 0002000101"));
  EXPECT_EQ(wire_of(grown, {.peer_release = 15}),
            "Grown.flags.later: the peer's release is not known to have this");
  grown.colour = acme::Colour::infrared;
  EXPECT_THAT(wire_of(grown, leaving_out(16)), testing::StartsWith("Grown.colour: "));
}

TEST(OlderPeer, IsNeverSentAnAlternativeOrAMessageThatItLacks) {
  const ngap::UserLocationInformationTngf tngf;
  const ngap::UeContextReleaseComplete located = {
      .user_location_information =
          ngap::UserLocationInformation::user_location_information_tngf(tngf)};
  EXPECT_THAT(wire_of(located, leaving_out(18)),
              HasSubstr("Complete.user_location_information.user_location_information_tngf: "));
  EXPECT_EQ(wire_of(ngap::UeContextSuspendRequest{}, leaving_out(15)),
            "UEContextSuspendRequest: the peer's release is not known to have this");
  EXPECT_THAT(wire_of(ngap::ErrorIndication{}, leaving_out(14)), HasSubstr("a release this old"));
}

TEST(OlderPeer, GetsACopyOfALongListForWhichTheBufferMustHaveRoom) {
  const ngap::GtpTunnel tunnel = {.transport_layer_address = Bits::of(1, 32)};
  std::vector<ngap::QosFlowItemWithDataForwarding> flows(64);
  const ngap::HandoverRequestAcknowledgeTransfer transfer = {
      .dl_ngu_up_tnl_information = ngap::UpTransportLayerInformation::gtp_tunnel(tunnel),
      .qos_flow_setup_response_list = flows};
  const std::vector<ngap::PduSessionResourceAdmittedItem> sessions(
      4, {.handover_request_acknowledge_transfer = transfer});
  const ngap::HandoverRequestAcknowledge message = {.pdu_session_resource_admitted_list = sessions};
  constexpr std::size_t room = 65536;
  const std::string of_release_15 = wire_of(message, {}, room);
  for (auto& flow : flows) flow.current_qos_para_set_index = 2;
  EXPECT_NE(wire_of(message, {}, room), of_release_15);
  EXPECT_EQ(wire_of(message, leaving_out(15), room), of_release_15);
  EXPECT_EQ(wire_of(message, leaving_out(15), of_release_15.size()), "the buffer is too small");
}

}  // namespace
}  // namespace n1n2
