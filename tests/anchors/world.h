// An SMF with the anchors feature and four model UPFs, joined by PFCP and GTP-U bytes. The test
// plays the UDM, the AMF, the gNB and the UE.
//
// After each input the SMF is restored from its own records, which checks them too.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/anchors.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/packets.h>
#include <n1n2/upf.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;

inline Ipv6Address ipv6(std::string_view text) { return *Ipv6Address::parse(text); }

enum class Fault : std::uint8_t { refused, ignored, unanswered };
enum class Gnb : std::uint8_t { accepts, refuses, is_silent };

class World {
 public:
  static constexpr fsm::PeerId amf = 11;
  static constexpr fsm::PeerId udm = 20;
  static constexpr fsm::PeerId pcf = 30;

  /// The session of `establish` has its anchor at UPF 2, with 2001:db8:1::/64. UPF n has the
  /// prefixes of 2001:db8:(n - 1)::/48 for n of 3 and 4.
  World();

  void start();
  /// `ies` are the optional ones of the request, in hex. These ask for IPv6 and a P-CSCF, and
  /// support multi-homing.
  void establish(const std::string& ies = "92 280102 7b000480000100");
  void tell_smf(const fsm::Input& input);
  void tell_upf(fsm::LinkId link, const fsm::Input& input);
  /// For session 1 of the UE.
  template <class Command>
  void begin(Command command) {
    command.supi = supi;
    command.pdu_session_id = 1;
    tell_smf(fsm::Input(command));
  }
  /// Runs a command to its end, and gives the trace or the reason for its refusal.
  template <class Command>
  std::string run(const Command& command) {
    forget();
    begin(command);
    settle();
    const auto refused = events<fsm::CommandRefused>();
    return refused.empty() ? trace : std::string(refused[0].reason.view());
  }

  /// Delivers one message, or else runs the next timer that is due by `limit`.
  bool step(fsm::Time limit);
  /// Until the session has nothing more to do.
  void settle();
  void wait(fsm::Duration length);
  void forget();

  void go_idle();
  void ask_for_service();
  /// An Xn handover to another gNB.
  void switch_path();
  /// The SMF's restore from its records, or from another's of one UE.
  Status restore(const fsm::Machine& from, const fsm::Recovery& recovery, bool one_ue = false);

  /// The UPF at which the gNB's packet leaves for the data network, or 0.
  fsm::LinkId exit_of(ByteSpan packet, std::uint8_t qfi = 1);
  fsm::LinkId exit_of(const Ipv6Address& prefix, std::string_view to = "2001:db8:f::1");
  /// The QFI with which a packet that enters at this UPF reaches the gNB, or 0.
  int qfi_from(fsm::LinkId upf, const Ipv6Address& prefix, std::uint16_t remote_port = 9);

  /// Each anchor carries its prefix both ways, the UE has just those, and nothing else is held.
  void expect_whole(std::size_t stray_sessions = 0);
  void expect_nothing_left(std::size_t stray_sessions = 0);

  anchors::SessionView info() const {
    const auto found = anchors::session(*smf, supi, 1);
    EXPECT_TRUE(found);
    return found.value_or({});
  }
  bool is_alive() const { return smf->session(supi, 1).has_value(); }
  template <class T>
  std::vector<T> events() const {
    std::vector<T> found;
    for (std::size_t i = first_event_; i < log_.size(); ++i) {
      if (const T* one = log_[i].as<T>()) found.push_back(*one);
    }
    return found;
  }

  fsm::SystemRandom random;
  std::unique_ptr<security::Provider> crypto = *security::make_provider();
  fsm::Host host = {*crypto, random};
  const Supi supi = *Supi::parse("001010000000001");
  smf::Config smf_config;
  anchors::Config config;
  std::unique_ptr<smf::Smf> smf;
  std::map<fsm::LinkId, std::unique_ptr<upf::Upf>> upfs;
  fsm::Time now{};
  HeapArena arena;

  /// By the number of the PFCP request since `forget`, from 0.
  std::map<int, Fault> faults;
  Gnb gnb = Gnb::accepts;
  bool answers_paging = true;

  /// Since `forget`: "E3" is an Establishment Request to UPF 3, and "M" and "D" are the other two.
  /// "gNB" is a Modify Request, "NAS" a Modification Command, and "RA3" goes through UPF 3.
  std::string trace;
  int requests = 0;
  /// Those that have reached the UE since `forget`.
  std::vector<packets::Advertisement> advertisements;
  std::vector<nas5gs::PduSessionModificationCommand> commands;
  nas5gs::PduSessionEstablishmentAccept accept;
  /// All on N1, N2, N3 and N4.
  std::vector<tshark::Message> messages;

 private:
  void note(const std::string& word);
  void route(fsm::LinkId from, std::size_t first);
  void send_pfcp(fsm::LinkId from, const fsm::SendBytes& sent);
  void at_gnb(Bytes datagram);
  void at_amf(const services::N1N2MessageTransfer& transfer);
  void at_ue(Bytes message);
  void set_up(Bytes request);
  void modify(Bytes request, const Opt<Bytes>& nas);
  void update(services::SmContextUpdate one);
  template <class Transfer>
  void from_gnb(services::N2SmInfoType type, const Transfer& transfer);
  template <class T>
  T read(Bytes wire);
  void flow();
  std::size_t upf_sessions() const;

  fsm::Outbox log_;
  std::size_t first_event_ = 0;
  std::deque<std::function<void()>> in_flight_;
  std::set<std::pair<fsm::LinkId, std::uint32_t>> seen_;
  std::set<std::pair<fsm::LinkId, std::uint32_t>> muted_;
  fsm::Token last_token_ = 0;
  services::SmContextRef ref_ = 0;
  Opt<fsm::TunnelEndpoint> uplink_;
  fsm::TunnelEndpoint downlink_ = {{.ipv4 = Ipv4Address::of(0xc6336481)}, 0x1001};
  std::set<std::uint8_t> flows_;
  /// The UE's prefixes, and when each ends.
  std::map<Octets<8>, fsm::Time> prefixes_;
  fsm::LinkId exit_ = 0;
  int qfi_ = 0;
};

}  // namespace n1n2::test
