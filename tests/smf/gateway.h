// The SMF as a P-GW, with the model UPF. The test plays the S-GWs too.
#pragma once

#include "network.h"
#include "support/gtp_peers.h"

namespace n1n2::test {

inline constexpr fsm::LinkId sgw1 = 5;
inline constexpr fsm::LinkId sgw2 = 6;
inline constexpr gtpv2::Cause accepted = {gtpv2::CauseValue::request_accepted};

class Gateway : public Network {
 protected:
  Gateway();

  /// With the UPF associated.
  void begin();
  /// Each gives the SMF a message, and lets all flow.
  template <class Message>
  void from_sgw(const Message& message, fsm::LinkId sgw = sgw1) {
    s5.give(sgw, message);
    flow();
  }
  template <class Request, class Response>
  void respond(const Request& request, const Response& response) {
    s5.answer(sgw1, request, response);
    flow();
  }
  template <class Command>
  void command(const Command& input) {
    tell_smf(input);
    flow();
  }

  /// A bearer's TEID at an S-GW is its EBI.
  static gtpv2::FTeid at_sgw(fsm::LinkId sgw, gtpv2::InterfaceType type, std::uint32_t teid);
  /// `pco` is in hex.
  gtpv2::CreateSessionRequest creation(std::uint8_t ebi = 5, const std::string& pco = "");
  gtpv2::CreateSessionResponse connect(std::uint8_t ebi = 5, const std::string& pco = "");
  /// QCI 1, with 64 of 128 kbit/s and one filter for UDP, whose ID is 2.
  smf::CreateBearer voice(std::uint8_t precedence = 10);
  /// Accepts the Create Bearer Request that waits, and returns it.
  gtpv2::CreateBearerRequest accept_bearer(std::uint8_t ebi, const std::string& pco = "");
  gtpv2::UpdateBearerRequest accept_update(const std::string& pco = "");
  /// From an S-GW that takes the connection with this TEID over, with these bearers.
  gtpv2::ModifyBearerRequest takeover(fsm::LinkId sgw, std::uint32_t teid,
                                      const std::vector<std::uint8_t>& ebis);

  smf::PdnView connection() const { return smf->connections(supi).at(0); }
  /// Where the UPF sends a packet that matches the filter with this precedence, or none.
  upf::Route route(const Opt<std::uint32_t>& precedence = {}) const;
  /// The modification that is on its way there gets "no resources".
  void refuse_at_upf();
  void expect_tshark_content();

  GtpPeers s5{[this](const fsm::BytesReceived& input) { tell_smf(input); }};
};

}  // namespace n1n2::test
