// A scripted EPS network for one UE. It decides nothing: each test says what it sends.
#pragma once

#include <n1n2/naseps.h>

#include "network.h"

namespace n1n2::test {

inline constexpr fsm::PeerId enb_peer = 4;
inline constexpr naseps::EpsGuti eps_guti = {{{0x00, 0xf1, 0x10}}, 0x8001, 7, 0xc0000001};
inline constexpr radio::EpsPaging eps_page = {.mme_code = 7, .m_tmsi = 0xc0000001};

class EpsTest : public UeTest {
 protected:
  using Activation = naseps::ActivateDefaultEpsBearerContextRequest;
  using Dedication = naseps::ActivateDedicatedEpsBearerContextRequest;

  EpsTest() { system = security::System::eps; }

  void camp_in_eps(const Tai& tai = area);
  /// Takes an Attach Request, and keeps the PTI of the PDN request in it.
  naseps::AttachRequest expect_attach();
  /// Camps, sends Register and takes the Attach Request.
  naseps::AttachRequest begin_attach();
  /// Each goes on from the one before, and takes the UE's answers.
  void authenticate_in_eps(std::uint8_t ksi = 0);
  void secure_in_eps();
  /// With default bearer 5.
  void accept_attach();
  /// All of the above.
  void attach();
  /// A further PDN connection, or a dedicated bearer of QCI 1 with one filter.
  void connect_pdn(std::uint8_t session, std::uint8_t bearer);
  void dedicate(std::uint8_t bearer, std::uint8_t linked);
  /// Releases the connection.
  void rest();
  /// Answers a service request as an eNB does.
  void set_up_bearers(const SessionSet& bearers);

  naseps::AuthenticationRequest eps_challenge(std::uint8_t ksi = 0);
  naseps::SecurityModeCommand eps_command();
  naseps::AttachAccept attach_accept(const Activation& activation);
  Activation activation(std::uint8_t bearer);
  /// Its one filter is for UDP.
  Dedication dedication(std::uint8_t bearer, std::uint8_t linked, std::uint8_t filter = 2,
                        std::uint8_t precedence = 10);
  naseps::TftPacketFilter udp_filter(std::uint8_t id, std::uint8_t precedence);
  void page_in_eps(const radio::EpsPaging& paging) {
    phone.give(fsm::RadioReceived{.peer = gnb, .message = paging});
  }

  /// Sends it beside these radio bearers.
  template <class Message>
  void send_with_bearers(const Message& message, const SessionSet& bearers) {
    const Wire wire = wire_of(message);
    const Bytes nas[] = {wire};
    radio(radio::Reconfiguration{.bearers = bearers, .nas = nas});
  }
  ue::RegistrationState state() const { return summary().registration; }

  security::EpsVector eps_vector{};
  std::uint8_t pti = 0;
  /// The uplink COUNT from which KeNB comes.
  std::uint32_t key_count = 0;
};

}  // namespace n1n2::test
