// An SMF and the model UPF, joined by PFCP bytes that a test may hold back, lose or repeat. The
// test plays the AMFs and the UDM.
//
// Before every input the machine is saved and loaded into a new one, so each test also shows that
// the records are the whole state.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/pfcp.h>
#include <n1n2/smf.h>
#include <n1n2/upf.h>

#include "support/data.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;
using services::ProblemCause;
using services::SmContextUpdate;
using services::UpCnxState;

inline constexpr fsm::PeerId amf1 = 11;
inline constexpr fsm::PeerId amf2 = 12;
inline constexpr fsm::PeerId udm = 20;
inline constexpr fsm::PeerId policy = 30;
inline constexpr fsm::LinkId n4 = 3;
inline constexpr fsm::TunnelEndpoint gnb1 = {{.ipv4 = Ipv4Address::of(0xc6336401)}, 0x1001};
inline constexpr fsm::TunnelEndpoint gnb2 = {{.ipv4 = Ipv4Address::of(0xc6336402)}, 0x2002};

template <class Message>
Wire wire_of(const Message& message) {
  Wire wire(4096);
  const Result<Bytes> encoded = encode(message, wire);
  EXPECT_OK(encoded);
  wire.resize(encoded ? encoded->size() : 0);
  return wire;
}

struct NoRandom : fsm::Random {
  void fill(const fsm::Draw& /*draw*/, MutableBytes /*out*/) override { ADD_FAILURE(); }
};

class Network : public testing::Test {
 protected:
  Network();

  /// Makes the machines from the configurations, and brings the link up.
  void start();
  void to_smf(const fsm::Input& input);
  void to_upf(const fsm::Input& input);
  template <class Input>
  void tell_smf(const Input& input) {
    to_smf(input);
  }
  template <class Input>
  void tell_upf(const Input& input) {
    to_upf(input);
  }

  /// Delivers the oldest PFCP message of one direction, and returns it.
  Wire pass_to_upf();
  Wire pass_to_smf();
  /// Delivers all PFCP, and answers the SMF's calls as `udm_answers` and `amf_answers` say.
  void flow();
  /// Runs the next timer.
  void tick();
  /// Runs all timers while nothing gets through on N4.
  void time_out();
  /// Lets all flow, and the timers of that time run.
  void wait(fsm::Duration length);
  /// Answers the SMF's last call.
  void answer(const fsm::Response& response);
  /// The AMF says that the last transfer has not reached the UE.
  void lose_ue(std::uint8_t id);

  fsm::Token call(const fsm::Request& request, fsm::PeerId amf, fsm::Token token = 0);
  /// CreateSmContext. `ies` are the optional ones of the UE's request, in hex.
  fsm::Token create(std::uint8_t id, const std::string& ies = "91", fsm::Token token = 0);
  fsm::Token create_with(std::uint8_t id, const Wire& n1, fsm::Token token = 0);
  fsm::Token release(services::SmContextRef ref);
  /// All the way to an active user plane at gNB1.
  void establish(std::uint8_t id);

  SmContextUpdate update_of(std::uint8_t id) const;
  SmContextUpdate activation(std::uint8_t id) const;
  SmContextUpdate deactivation(std::uint8_t id) const;
  SmContextUpdate setup_response(std::uint8_t id, const fsm::TunnelEndpoint& gnb,
                                 std::uint8_t qfi = 1);
  SmContextUpdate setup_failure(std::uint8_t id, bool lacks_resources);
  /// Of session 1, with a 5GSM message in hex.
  SmContextUpdate from_ue(const std::string& message);
  template <class Transfer>
  SmContextUpdate from_gnb(services::N2SmInfoType type, const Transfer& transfer) {
    SmContextUpdate one = update_of(1);
    one.n2_sm_info = services::N2SmInfo{type, arena.copy(wire_of(transfer))};
    return one;
  }
  /// One call, which takes its form from `form` and `delete_an_tunnel`.
  fsm::Token send(const std::vector<SmContextUpdate>& updates, fsm::PeerId amf = amf1);
  /// Sends one update, lets all flow, and returns its result.
  services::SmContextUpdated update(const SmContextUpdate& one, fsm::PeerId amf = amf1);

  /// The last reply with this token, if it is a T.
  template <class T>
  const T* reply_to(fsm::Token token) const {
    const T* found = nullptr;
    for (const fsm::SendReply& reply : outputs<fsm::SendReply>()) {
      if (reply.token == token) found = reply.response.as<T>();
    }
    return found;
  }
  template <class T>
  std::vector<T> outputs() const {
    std::vector<T> found;
    for (const fsm::Output& output : log) {
      if (const T* one = output.as<T>()) found.push_back(*one);
    }
    return found;
  }
  template <class T>
  std::vector<T> calls() const {
    std::vector<T> found;
    for (const fsm::SendCall& sent : outputs<fsm::SendCall>()) {
      if (const T* one = sent.request.as<T>()) found.push_back(*one);
    }
    return found;
  }
  /// The last output or call that is a T.
  template <class T>
  T last() const {
    std::vector<T> all;
    if constexpr (MemberOf<T, fsm::Request>) {
      all = calls<T>();
    } else {
      all = outputs<T>();
    }
    return all.at(all.size() - 1);
  }
  /// A decoded copy that lasts as long as the test.
  template <class T>
  T read(ByteSpan wire) {
    const auto decoded = decode<T>(arena.copy(wire), arena);
    EXPECT_OK(decoded);
    return decoded ? *decoded : T{};
  }

  smf::SessionView session(std::uint8_t id) const;
  /// Where the UPF sends the session's downlink: "gnb1", "gnb2", "buffered" or "dropped".
  std::string downlink(std::uint8_t id) const;
  /// Neither machine holds anything of a session, once its timers have run.
  void expect_nothing_left();

  NoRandom random;
  std::unique_ptr<security::Provider> crypto = *security::make_provider();
  fsm::Host host = {*crypto, random};
  const Supi supi = *Supi::parse("001010000000001");
  smf::Config smf_config;
  upf::Config upf_config;
  Dnn dnn = *Dnn::parse("internet");
  Snssai slice = {.sst = 1, .sd = 0x010203};
  services::SessionManagementData subscription = {.session_ambr = {50'000'000, 200'000'000},
                                                  .five_qi = 8};
  services::ActivationForm form{};
  SessionSet delete_an_tunnel;
  bool emergency = false;
  bool unauthenticated = false;
  bool udm_answers = true;
  bool amf_answers = true;

  /// Takes what the SMF sends on any link but N4.
  std::function<void(const fsm::SendBytes&)> on_other_link;
  std::function<void()> after_input = [] {};

  std::unique_ptr<smf::Smf> smf;
  std::unique_ptr<upf::Upf> upf;
  std::deque<Wire> for_upf;
  std::deque<Wire> for_smf;
  std::deque<fsm::SendCall> open_calls;
  /// Every PFCP message that was sent, and every output of either machine.
  std::vector<Wire> pfcp_sent;
  fsm::Outbox log;
  HeapArena arena;
  fsm::Time now{};

 private:
  template <class Machine, class Config>
  void handle(std::unique_ptr<Machine>& machine, const Config& config, const fsm::Input& input,
              std::deque<Wire>& link);

  fsm::Token last_token_ = 0;
};

}  // namespace n1n2::test
