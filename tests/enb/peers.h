// Scripted MMEs and UEs for one eNB. They decide nothing: each test says what they send.
#pragma once

#include <n1n2/enb.h>
#include <n1n2/s1ap.h>

#include "support/station.h"

namespace n1n2::test {

inline const Plmn plmn = *Plmn::parse("310-410");
inline const Wire uplink_nas = octets("074a");
inline const Wire downlink_nas = octets("075501");

inline enb::Config enb_config() {
  return {.tai = {plmn, 7},
          .id = 0x1234,
          .cell = 5,
          .name = "north",
          .s1u_address = *TransportAddress::parse("192.0.2.1")};
}

class EnbTest : public testing::Test, public StationScript<enb::Enb, enb::Config, s1ap::Pdu> {
 protected:
  EnbTest() : StationScript(enb_config()) {}

  /// S1 Setup on `link`, with an MME of group 0x8001 whose code is the link's number.
  void set_up(std::uint8_t capacity = 10) {
    station.give(fsm::LinkUp{.link = link, .streams = 4});
    expect<s1ap::S1SetupRequest>();
    send(s1ap::S1SetupResponse{.served_gummeis = gummeis(static_cast<std::uint8_t>(link)),
                               .relative_mme_capacity = capacity});
  }
  s1ap::ServedGummeis gummeis(std::uint8_t code) {
    return arena.list<s1ap::ServedGummeisItem>(
        {{arena.list<Plmn>({plmn}), arena.list<std::uint16_t>({0x8001}),
          arena.list<std::uint8_t>({code})}});
  }
  /// A new radio connection, as far as the Initial UE Message.
  s1ap::InitialUeMessage connect(const Opt<Guti>& guti = {}, bool in_area = true) {
    ++connection;
    radio(radio::Setup{.guti = guti, .nas = uplink_nas, .in_registration_area = in_area});
    const auto message = expect<s1ap::InitialUeMessage>();
    ran_id = message.enb_ue_s1ap_id;
    return message;
  }
  /// S1 Setup, and a UE with these bearers.
  void serve(const SessionSet& ids) {
    set_up();
    connect();
    send_for_ue(context_request(ids));
    expect<s1ap::InitialContextSetupResponse>();
    station.forget_outputs();
  }

  Bits sgw() { return TransportAddress::parse("198.51.100.1")->to_bits(arena); }
  template <class Item>
  Item item(std::uint8_t id, std::uint8_t qci = 9) {
    return {id, {qci, {8}}, sgw(), 0x100U + id, s1ap::NasPdu(downlink_nas)};
  }
  s1ap::InitialContextSetupRequest context_request(const SessionSet& ids) {
    const Bits aes = Bits::of(0x4000, 16);
    s1ap::InitialContextSetupRequest request = {.ue_security_capabilities = {aes, aes},
                                                .security_key = {1, 2, 3}};
    for (const std::uint8_t id : ids) {
      request.e_rab_to_be_setup_list_ctxt_su_req.append(arena,
                                                        item<s1ap::ERabToBeSetupItemCtxtSuReq>(id));
    }
    return request;
  }
  s1ap::UeContextReleaseCommand release_command(
      const s1ap::Cause& cause = s1ap::Cause::nas(s1ap::CauseNas::normal_release)) {
    return {s1ap::UeS1apIds::ue_s1ap_id_pair(arena.keep(s1ap::UeS1apIdPair{mme_id, ran_id})),
            cause};
  }

  template <class Message>
  void send_for_ue(Message message) {
    message.mme_ue_s1ap_id = mme_id;
    message.enb_ue_s1ap_id = ran_id;
    send(message);
  }
  void send_nas() { send_for_ue(s1ap::DownlinkNasTransport{.nas_pdu = downlink_nas}); }

  std::uint32_t mme_id = 0xf000'0001;
};

/// Throws for a cause of another group.
inline s1ap::CauseRadioNetwork radio_cause(const s1ap::Cause& cause) {
  if (cause.as_radio_network() == nullptr) throw std::runtime_error("not a radio network cause");
  return *cause.as_radio_network();
}

}  // namespace n1n2::test
