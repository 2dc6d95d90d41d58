// An SMF that shares sessions, and the model UPF. The test plays the AMF, the UDM and the PCF.
//
// Before every input the machine is saved, loaded into a new one and checked, so each test also
// shows that the records are the whole state.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/pfcp.h>
#include <n1n2/shared_sessions.h>
#include <n1n2/upf.h>

#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;
using services::N2SmInfoType;
using services::SmContextUpdate;
using services::UpCnxState;

inline constexpr fsm::PeerId amf = 11;
inline constexpr fsm::PeerId udm = 20;
inline constexpr fsm::PeerId pcf = 21;
inline constexpr fsm::PeerId decider = 30;
inline constexpr fsm::LinkId n4 = 3;
inline constexpr fsm::LinkId n4_intermediate = 4;
inline constexpr std::uint8_t session_id = 5;
inline constexpr groups::DeviceClass meter = 7;
inline constexpr fsm::TunnelEndpoint gnb1 = {{.ipv4 = Ipv4Address::of(0xc6336401)}, 0x1001};
inline constexpr fsm::TunnelEndpoint gnb2 = {{.ipv4 = Ipv4Address::of(0xc6336402)}, 0x2002};

inline constexpr upf::Config intermediate_config = {.address = Ipv4Address::of(0xc000021f),
                                                    .n3_address = Ipv4Address::of(0xc633641f)};

/// For `tamper`: each such call gets this answer, or none.
template <class Request>
auto answering(const fsm::Response& answer = {}) {
  return [answer](const fsm::SendCall& sent, fsm::Response& response) {
    if (sent.request.as<Request>() != nullptr) response = answer;
  };
}

class Fleet : public testing::Test {
 protected:
  Fleet();

  /// Makes the machines from the configurations, and associates them.
  void start();
  void to_smf(const fsm::Input& input);
  void to_upf(const fsm::Input& input);
  void to_intermediate(const fsm::Input& input);
  template <class Input>
  void command(const Input& input) {
    to_smf(input);
    flow();
  }
  template <class Input>
  void tell_upf(const Input& input) {
    to_upf(input);
  }

  /// Each delivers the oldest of its kind.
  void pass_to_upf();
  void pass_to_smf();
  void pass_to_intermediate();
  void pass_from_intermediate();
  void answer_call();
  void flow();
  /// Lets all flow, and the timers of that time run.
  void wait(fsm::Duration length);
  void tick();

  static Supi supi(int ue);
  fsm::Token call(const fsm::Request& request, fsm::PeerId peer = amf, fsm::Token token = 0);
  /// CreateMemberContext. `ies` are the optional ones of the UE's request, in hex.
  void create(int ue, groups::GnbId gnb = 1, const std::string& ies = "91");
  /// Members 1 to `count` ask together. Their gNB confirms each tunnel that is not the assumed one.
  void establish(int count, bool shares_downlink = true, const std::string& ies = "91");
  void release(int ue);

  SmContextUpdate update_of(int ue, Opt<UpCnxState> state = {});
  SmContextUpdate setup_response(int ue, const fsm::TunnelEndpoint& tunnel);
  SmContextUpdate setup_failure(int ue);
  SmContextUpdate path_switch(int ue, const fsm::TunnelEndpoint& tunnel);
  SmContextUpdate qos_notice(int ue, bool fulfilled);
  SmContextUpdate from_ue(int ue, const std::string& message);
  fsm::Token send(int ue, const SmContextUpdate& one, fsm::Token token = 0);
  /// Sends it, lets all flow, and returns its result.
  services::SmContextUpdated update(int ue, const SmContextUpdate& one);
  /// Each raises the version, and lets all flow.
  fsm::Token notify_policy();
  void notify_group(bool deleted = false);

  /// The events, calls or replies of this type since `forget`.
  template <class T>
  std::vector<T> all() const {
    std::vector<T> found;
    for (std::size_t i = first_output_; i < log.size(); ++i) {
      const T* one = nullptr;
      if constexpr (MemberOf<T, fsm::Request>) {
        if (const auto* sent = log[i].as<fsm::SendCall>()) one = sent->request.as<T>();
      } else if constexpr (MemberOf<T, fsm::Response>) {
        if (const auto* sent = log[i].as<fsm::SendReply>()) one = sent->response.as<T>();
      } else {
        one = log[i].as<T>();
      }
      if (one != nullptr) found.push_back(*one);
    }
    return found;
  }
  template <class T>
  T last() const {
    const std::vector<T> found = all<T>();
    return found.at(found.size() - 1);
  }
  fsm::Response reply_to(fsm::Token token) const;
  void forget();
  /// A decoded copy that lasts as long as the test.
  template <class T>
  T read(ByteSpan wire) {
    const auto decoded = decode<T>(arena.copy(wire), arena);
    EXPECT_OK(decoded);
    return decoded ? *decoded : T{};
  }

  smf::SessionView session(int ue) const;
  groups::SharingMember member(int ue) const {
    return *groups::sharing_member(*smf, supi(ue), session_id);
  }
  /// At the UPF that faces the gNBs.
  upf::Route route(int ue) const;
  groups::SharedSessionView shared() const { return groups::shared_sessions(*smf).at(0); }
  std::uint64_t rate_at_upf() const { return upf->sessions().back().aggregate_rate->downlink; }
  /// Once the timers have run, neither machine holds anything of a session or a group.
  void expect_nothing_left();

  const groups::GroupId group = *groups::parse_id("0000000a-001-01-01");
  const Dnn dnn = *Dnn::parse("internet");
  const Snssai slice = {.sst = 100};
  smf::Config smf_config;
  groups::SmfConfig config = {.all_upfs = true};
  std::vector<Supi> members;
  std::vector<Supi> denied;
  std::uint32_t group_version = 1;
  services::SessionManagementData subscription = {.session_ambr = {1'000'000, 2'000'000}};
  groups::GroupPolicy policy = {.version = 1, .group_ambr = {10'000'000, 10'000'000}};
  Opt<fsm::TunnelEndpoint> standing_tunnel;
  /// May change the answer to a call, or take it away.
  std::function<void(const fsm::SendCall&, fsm::Response&)> tamper;
  bool reloads = true;

  std::unique_ptr<smf::Smf> smf;
  std::unique_ptr<upf::Upf> upf;
  std::deque<Wire> for_upf;
  std::deque<Wire> for_smf;
  /// It is there if `config` names one.
  std::unique_ptr<upf::Upf> intermediate;
  std::deque<Wire> for_intermediate;
  std::deque<Wire> from_intermediate;
  std::deque<fsm::SendCall> open_calls;
  std::map<Supi, services::SmContextRef> refs;
  /// Since `forget`: every PFCP message, and how many of them are the SMF's.
  std::vector<tshark::Message> pfcp_sent;
  std::size_t pfcp_from_smf = 0;
  fsm::Outbox log;
  HeapArena arena;
  fsm::Time now{};

 private:
  struct NoRandom : fsm::Random {
    void fill(const fsm::Draw& /*draw*/, MutableBytes /*out*/) override { ADD_FAILURE(); }
  };

  std::unique_ptr<smf::Smf> make_smf();
  std::unique_ptr<upf::Upf> make_upf(const upf::Config& own, const upf::Upf* saved = nullptr);
  void handle(fsm::Machine& machine, const fsm::Input& input, std::deque<Wire>& link);
  fsm::Response usual_answer(const fsm::SendCall& sent);
  template <class Transfer>
  SmContextUpdate from_gnb(int ue, N2SmInfoType type, const Transfer& transfer);

  NoRandom random_;
  std::unique_ptr<security::Provider> crypto_ = *security::make_provider();
  fsm::Host host_ = {*crypto_, random_};
  fsm::Token last_token_ = 0;
  std::map<fsm::Token, Supi> creations_;
  std::size_t first_output_ = 0;
};

}  // namespace n1n2::test
