// A network with session 1 established, and the steps that modify and release it.
#pragma once

#include <string>
#include <vector>

#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>

#include "network.h"

namespace n1n2::test {

using services::N1N2MessageTransfer;
using services::N2SmInfoType;

inline constexpr const char* complete = "2e0100cc";
/// With PTI 9: a new rule for remote port 5060, on a new flow with 5QI 1 and 64 kbit/s.
inline constexpr const char* voice_request =
    "2e0109c9 7a000b 00 0008 21 3003 5013c4 0a 00 79 0010 002043 010101 0203010040 0303010040";

class Sessions : public Network {
 protected:
  using Component = nas5gs::PacketFilterComponent;
  using Radio = ngap::CauseRadioNetwork;

  void SetUp() override {
    start();
    establish(1);
  }

  /// Adds a GBR flow 2, for UDP from 192.0.2.0/24 and ports 5000 to 5010.
  void add_voice() {
    const Component parts[] = {
        Component::ipv4_remote_address({Ipv4Address::of(0xc0000200), Ipv4Address::of(0xffffff00)}),
        Component::protocol(17), Component::remote_port_range({5000, 5010})};
    const nas5gs::PacketFilter filters[] = {
        {.direction = nas5gs::PacketFilterDirection::bidirectional, .id = 1, .components = parts}};
    const smf::QosFlow flows[] = {
        {.qfi = 2,
         .five_qi = 1,
         .gbr = smf::GuaranteedRates{{64'000, 64'000}, {128'000, 128'000}}}};
    const smf::QosRule rules[] = {{.id = 2, .precedence = 10, .qfi = 2, .packet_filters = filters}};
    change({.flows = flows, .rules = rules});
  }
  void change(const smf::QosChange& wanted) {
    tell_smf(smf::ModifySession{.supi = supi, .pdu_session_id = 1, .change = wanted});
  }
  void gnb_confirms() {
    update(
        from_gnb(N2SmInfoType::pdu_res_mod_rsp, ngap::PduSessionResourceModifyResponseTransfer{}));
  }
  void gnb_refuses(Radio cause) {
    update(
        from_gnb(N2SmInfoType::pdu_res_mod_fail, ngap::PduSessionResourceModifyUnsuccessfulTransfer{
                                                     .cause = ngap::Cause::radio_network(cause)}));
  }
  void both_confirm(const char* message = complete) {
    gnb_confirms();
    EXPECT_FALSE(update(from_ue(message)).n1_sm_message);
  }
  void gnb_releases() {
    update(
        from_gnb(N2SmInfoType::pdu_res_rel_rsp, ngap::PduSessionResourceReleaseResponseTransfer{}));
  }
  void host_releases() {
    tell_smf(smf::ReleaseSession{.supi = supi, .pdu_session_id = 1});
    flow();
  }

  template <class Message>
  Message sent() {
    return read<Message>(last<N1N2MessageTransfer>().n1_sm_message.value_or({}));
  }
  Wire reply(const std::string& message) {
    const Bytes bytes = update(from_ue(message)).n1_sm_message.value_or({});
    return {bytes.begin(), bytes.end()};
  }
  /// Since the Accept.
  std::size_t transfers() const { return calls<N1N2MessageTransfer>().size() - 1; }
  smf::ModificationFailure failure() const { return last<smf::ModificationFailed>().reason; }
  /// The session is at rest, and the SMF and the UPF have these flows.
  void expect_flows(const std::vector<std::uint8_t>& qfis) {
    flow();
    EXPECT_THAT(session(1).qfis, testing::ElementsAreArray(qfis));
    EXPECT_EQ(upf->sessions().at(0).qfis, qfis);
    EXPECT_FALSE(session(1).busy);
    EXPECT_FALSE(smf->next_deadline());
  }
  void expect_released(smf::ReleaseReason reason, bool confirmed) {
    flow();
    ASSERT_THAT(outputs<smf::SessionReleased>(), testing::SizeIs(1));
    EXPECT_EQ(last<smf::SessionReleased>().reason, reason);
    EXPECT_EQ(last<smf::SessionReleased>().confirmed_by_ue, confirmed);
    expect_nothing_left();
  }
};

}  // namespace n1n2::test
