// Scripted AMFs and UEs for one gNB. They decide nothing: each test says what they send.
#pragma once

#include <cstdint>
#include <deque>
#include <stdexcept>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/gnb.h>
#include <n1n2/ngap.h>

#include "support/driver.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;

inline const Plmn plmn = *Plmn::parse("310-410");
inline const Guami guami = {plmn, 1, 2, 3};
inline const Wire uplink_nas = octets("7e0043");
inline const Wire downlink_nas = octets("7e005b01");

inline gnb::Config gnb_config() {
  gnb::Config config = {.tai = {plmn, 7},
                        .id = 0x1234,
                        .id_bits = 22,
                        .cell = 5,
                        .n3_address = *TransportAddress::parse("192.0.2.1")};
  EXPECT_TRUE(config.name.assign(std::string_view("north")));
  return config;
}

class GnbTest : public testing::Test {
 protected:
  static constexpr fsm::PeerId ue = 9;
  static constexpr std::uint64_t amf_id = 0xff'0000'0001;

  /// NG Setup on `link`.
  void set_up(const Guami& served = guami, std::uint8_t capacity = 10) {
    station.give(fsm::LinkUp{.link = link, .streams = 4});
    expect<ngap::NgSetupRequest>();
    send(setup_response(served, capacity));
  }
  ngap::NgSetupResponse setup_response(const Guami& served, std::uint8_t capacity) {
    const auto slices = arena.list<ngap::SliceSupportItem>({{.s_nssai = {.sst = 1}}});
    return {.amf_name = "amf",
            .served_guami_list = arena.list<ngap::ServedGuamiItem>({{ngap::to_wire(served)}}),
            .relative_amf_capacity = capacity,
            .plmn_support_list = arena.list<ngap::PlmnSupportItem>({{plmn, slices}})};
  }
  /// A new radio connection, as far as the Initial UE Message.
  ngap::InitialUeMessage connect(const Opt<Guti>& guti = {}) {
    ++connection;
    radio(radio::Setup{.guti = guti, .nas = uplink_nas, .in_registration_area = true});
    const auto message = expect<ngap::InitialUeMessage>();
    ran_id = message.ran_ue_ngap_id;
    return message;
  }
  /// NG Setup, and a UE with these sessions.
  void serve(const SessionSet& ids) {
    set_up();
    connect();
    send_for_ue(context_request(ids));
    expect<ngap::InitialContextSetupResponse>();
    station.forget_outputs();
  }

  ngap::PduSessionResourceSetupRequestTransfer transfer(std::uint8_t id) {
    const ngap::GtpTunnel& upf = arena.keep(
        ngap::GtpTunnel{TransportAddress::parse("198.51.100.1")->to_bits(arena), 0x100U + id});
    const auto characteristics = ngap::QosCharacteristics::non_dynamic_5qi(
        arena.keep(ngap::NonDynamic5qiDescriptor{.five_qi = 9}));
    return {.pdu_session_aggregate_maximum_bit_rate =
                arena.keep(ngap::PduSessionAggregateMaximumBitRate{1000, 1000}),
            .ul_ngu_up_tnl_information = ngap::UpTransportLayerInformation::gtp_tunnel(upf),
            .qos_flow_setup_request_list =
                arena.list<ngap::QosFlowSetupRequestItem>({{5, {characteristics, {8}}}})};
  }
  template <class Item>
  Item item(std::uint8_t id) {
    return {id, ngap::NasPdu(downlink_nas), {.sst = 1}, arena.keep(transfer(id))};
  }
  ngap::InitialContextSetupRequest context_request(const SessionSet& ids) {
    const Bits aes = Bits::of(0x4000, 16);
    ngap::InitialContextSetupRequest request = {
        .guami = ngap::to_wire(guami),
        .allowed_nssai = arena.list<ngap::AllowedNssaiItem>({{.s_nssai = {.sst = 1}}}),
        .ue_security_capabilities = {aes, aes, aes, aes},
        .nas_pdu = ngap::NasPdu(downlink_nas)};
    List<ngap::PduSessionResourceSetupItemCxtReq> items;
    for (const std::uint8_t id : ids)
      items.append(arena, item<ngap::PduSessionResourceSetupItemCxtReq>(id));
    if (!items.empty()) request.pdu_session_resource_setup_list_cxt_req = items;
    return request;
  }
  ngap::UeContextReleaseCommand release_command() {
    return {ngap::UeNgapIds::ue_ngap_id_pair(arena.keep(ngap::UeNgapIdPair{amf_id, ran_id})),
            ngap::Cause::nas(ngap::CauseNas::normal_release)};
  }

  template <class Message>
  Wire wire_of(const Message& message) {
    Wire buffer(2048);
    const Result<Bytes> wire = encode(message, buffer, {.plmn_in_nas_order = nas_order});
    if (!wire) throw std::runtime_error(wire.error().message());
    return {wire->begin(), wire->end()};
  }
  void send_wire(const Wire& wire) { station.give(fsm::BytesReceived{link, 1, wire}); }
  template <class Message>
  void send(const Message& message) {
    send_wire(wire_of(message));
  }
  template <class Message>
  Message for_ue(Message message) {
    message.amf_ue_ngap_id = amf_id;
    message.ran_ue_ngap_id = ran_id;
    return message;
  }
  template <class Message>
  void send_for_ue(const Message& message) {
    send(for_ue(message));
  }
  void send_nas() { send_for_ue(ngap::DownlinkNasTransport{.nas_pdu = downlink_nas}); }
  template <class Message>
  void radio(Message message) {
    message.connection = connection;
    station.give(fsm::RadioReceived{.peer = ue, .message = message});
  }

  /// The gNB's next NGAP message, which must be of this type. It sets `sent`.
  template <class Message>
  Message expect() {
    if (quiet_on_n2()) throw std::runtime_error("the gNB has sent no NGAP");
    sent = n2_.front();
    n2_.pop_front();
    const auto pdu =
        ngap::decode(sent.bytes, arena, {.nested = true, .plmn_in_nas_order = nas_order});
    if (!pdu) throw std::runtime_error(pdu.error().message());
    EXPECT_TRUE(pdu.findings().empty());
    return require<Message>(*pdu);
  }
  template <class Message>
  Message expect_radio() {
    if (quiet_on_radio()) throw std::runtime_error("the gNB has sent nothing by radio");
    const fsm::RadioMessage message = radio_.front().message;
    radio_.pop_front();
    return require<Message>(message);
  }
  bool quiet_on_n2() { return collect(n2_); }
  bool quiet_on_radio() { return collect(radio_); }

  Driver<gnb::Gnb, gnb::Config> station{gnb_config()};
  HeapArena arena;
  fsm::LinkId link = 1;
  bool nas_order = false;
  radio::ConnectionNumber connection = 0;
  std::uint32_t ran_id = 0;
  fsm::SendBytes sent;

 private:
  template <class Message>
  static Message require(AnyValue value) {
    if (value.as<Message>() == nullptr)
      throw std::runtime_error("got " + std::string(value.name()));
    return *value.as<Message>();
  }
  template <class Output>
  bool collect(std::deque<Output>& queue) {
    for (const Output& output : station.take<Output>()) queue.push_back(output);
    return queue.empty();
  }

  std::deque<fsm::SendBytes> n2_;
  std::deque<fsm::SendRadio> radio_;
};

}  // namespace n1n2::test
