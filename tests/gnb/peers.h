// Scripted AMFs and UEs for one gNB. They decide nothing: each test says what they send.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/gnb.h>
#include <n1n2/ngap.h>

#include "support/station.h"

namespace n1n2::test {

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

/// A gNB, and the script of its peers.
class Station : public StationScript<gnb::Gnb, gnb::Config, ngap::Pdu> {
 public:
  Station() : StationScript(gnb_config()) {}

  /// NG Setup on `link`.
  void set_up(const Guami& served = guami, std::uint8_t capacity = 10) {
    station.give(fsm::LinkUp{.link = link, .streams = 4});
    expect<ngap::NgSetupRequest>();
    send(setup_response(served, capacity));
  }
  ngap::NgSetupResponse setup_response(const Guami& served, std::uint8_t capacity) {
    const auto slices = arena.list<ngap::SliceSupportItem>({{.s_nssai = {.sst = 1}}});
    return {.amf_name = link == 3 ? "third" : "amf",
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
  ngap::UeContextReleaseCommand release_command(
      const ngap::Cause& cause = ngap::Cause::nas(ngap::CauseNas::normal_release)) {
    return {ngap::UeNgapIds::ue_ngap_id_pair(arena.keep(ngap::UeNgapIdPair{amf_id, ran_id})),
            cause};
  }
  void release_session(std::uint8_t id) {
    const ngap::PduSessionResourceReleaseCommandTransfer why = {release_command().cause};
    const ngap::PduSessionResourceToReleaseItemRelCmd items[] = {{id, why}};
    send_for_ue(ngap::PduSessionResourceReleaseCommand{
        .pdu_session_resource_to_release_list_rel_cmd = items});
  }
  ngap::PduSessionResourceModifyResponse modify(
      std::uint8_t id, const ngap::PduSessionResourceModifyRequestTransfer& change) {
    const ngap::PduSessionResourceModifyItemModReq items[] = {
        {id, ngap::NasPdu(downlink_nas), change}};
    send_for_ue(
        ngap::PduSessionResourceModifyRequest{.pdu_session_resource_modify_list_mod_req = items});
    return expect<ngap::PduSessionResourceModifyResponse>();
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

  std::uint64_t amf_id = 0xff'0000'0001;
};

class GnbTest : public testing::Test, public Station {};

inline ngap::Cause because(ngap::CauseRadioNetwork cause) {
  return ngap::Cause::radio_network(cause);
}

/// Throws for a cause of another group.
inline ngap::CauseRadioNetwork radio_cause(const ngap::Cause& cause) {
  if (cause.as_radio_network() == nullptr) throw std::runtime_error("not a radio network cause");
  return *cause.as_radio_network();
}

/// Of the first session that failed.
inline ngap::CauseRadioNetwork radio_cause(const ngap::PduSessionResourceModifyResponse& response) {
  const auto failed = response.pdu_session_resource_failed_to_modify_list_mod_res;
  if (!failed) throw std::runtime_error("no session has failed");
  return radio_cause(failed->front().pdu_session_resource_modify_unsuccessful_transfer.as()->cause);
}

}  // namespace n1n2::test
