// The machines do their work when nothing but the standard form passes between them.
#include <deque>
#include <map>

#include <gmock/gmock.h>

#include <n1n2/sim.h>

#include "judge.h"

namespace n1n2 {
namespace {

/// The testbed's machines, whose calls travel as HTTP between peers that are not marked as ours.
class StandardPeers : public testing::Test {
 protected:
  StandardPeers() {
    for (auto& amf : bed.amfs) {
      for (amf::SmfRoute& route : amf.config.smfs) route.extended = false;
      for (amf::AmfPeer& peer : amf.config.amfs) peer.extended = false;
    }
    network_ = sim::make_scenario("standard-peers", bed)->network;
    endpoints_ = test::endpoints_of(network_, false);
    for (sim::NodeId node = 1; node <= network_.node_count(); ++node)
      machines_[node] = network_.node(node).factory({*crypto_, random_});
    for (fsm::LinkId id = 1; id <= network_.link_count(); ++id) {
      const sim::Link& link = network_.link(id);
      if (sim::protocol_of(link.medium).empty()) continue;
      post(link.second, fsm::LinkUp{id});
      post(link.first, fsm::LinkUp{id});
    }
    // The UE names no DNN, so the AMF has to learn this one.
    bed.subscribers[0].dnns = {bed.smfs[0].config.data_networks[0].dnn};
    give(bed.udm.node, udm::Provision{bed.subscribers[0]});
    camp(0);
    give(ue, ue::Register{});
    give(ue, ue::EstablishSession{.id = 1});
    give(ue, ue::EstablishSession{.id = 2});
  }

  template <class Input>
  void give(sim::NodeId to, const Input& input) {
    post(to, input);
    for (; !outboxes_.empty(); outboxes_.pop_front()) {
      for (const fsm::Output& output : outboxes_.front().second)
        carry(outboxes_.front().first, output);
    }
  }

  void camp(std::size_t gnb) {
    cell_ = bed.gnbs[gnb].node;
    give(ue, ue::Camp{cell_, bed.gnbs[gnb].config.tai});
  }
  void go_idle() { give(cell_, gnb::RequestRelease{.ue = ue}); }
  void send_downlink_data() {
    give(bed.upfs[0].node, upf::DownlinkData{bed.smfs[0].config.data_networks[0].first_address});
  }

  template <class Machine>
  const Machine& machine(sim::NodeId node) {
    return static_cast<const Machine&>(*machines_[node]);
  }
  SessionSet bearers() { return machine<ue::Ue>(ue).summary().bearers; }
  std::size_t sessions() { return machine<smf::Smf>(bed.smfs[0].node).counts().sessions; }
  std::size_t remembered() const {
    std::size_t count = 0;
    for (const auto& endpoint : endpoints_) count += endpoint ? endpoint->remembered() : 0;
    return count;
  }

  sim::Testbed bed = sim::make_testbed({.gnbs = 2, .amfs = 2});
  sim::NodeId ue = bed.ues[0].node;
  std::map<std::string, int> events;

 private:
  struct Call {
    sim::NodeId from;
    sbi::Outgoing outgoing;
    std::size_t answered = 0;
  };
  struct Stream {
    std::shared_ptr<Call> call;
    sbi::Exchange* exchange;
    sbi::Incoming incoming;
  };

  template <class Input>
  void post(sim::NodeId to, const Input& input) {
    outboxes_.emplace_back(std::piecewise_construct, std::tuple(to), std::tuple());
    machines_[to]->handle({}, input, outboxes_.back().second);
  }

  void respond(const Stream& stream, const sbi::Response& response) {
    Call& call = *stream.call;
    stream.exchange->response = response;
    if (++call.answered < call.outgoing.exchanges().size()) return;
    post(call.from, endpoints_[call.from]->finish(call.outgoing));
    EXPECT_EQ(call.outgoing.fault(), "");
  }

  void send(sim::NodeId from, const fsm::SendCall& sent) {
    const auto call = std::make_shared<Call>(Call{from, endpoints_[from]->call(sent)});
    EXPECT_EQ(call->outgoing.fault(), "");
    for (sbi::Exchange& each : call->outgoing.exchanges()) {
      const fsm::Token token = streams_.size();
      const Stream& stream = streams_.emplace_back(
          Stream{call, &each, endpoints_[each.peer]->receive(from, token, each.request)});
      const fsm::CallReceived* received = stream.incoming.call();
      received != nullptr ? post(each.peer, *received)
                          : respond(stream, stream.incoming.response());
    }
  }

  void carry(sim::NodeId from, const fsm::Output& output) {
    if (const auto* bytes = output.as<fsm::SendBytes>()) {
      post(network_.link(bytes->link).other(from),
           fsm::BytesReceived{bytes->link, bytes->stream, bytes->bytes});
    } else if (const auto* radio = output.as<fsm::SendRadio>()) {
      if (radio->peer != 0 || from == cell_)
        post(radio->peer != 0 ? radio->peer : ue, fsm::RadioReceived{from, radio->message});
    } else if (const auto* call = output.as<fsm::SendCall>()) {
      send(from, *call);
    } else if (const auto* reply = output.as<fsm::SendReply>()) {
      const Stream& stream = streams_[reply->token];
      respond(stream, endpoints_[from]->answer(stream.incoming, reply->response));
    } else {
      ++events[network_.node(from).name + ' ' + std::string(output.name())];
    }
  }

  std::unique_ptr<security::Provider> crypto_ = *security::make_provider();
  fsm::SystemRandom random_;
  sim::Network network_;
  std::map<sim::NodeId, std::unique_ptr<fsm::Machine>> machines_;
  std::vector<std::unique_ptr<sbi::Endpoint>> endpoints_;
  std::deque<std::pair<sim::NodeId, fsm::Outbox>> outboxes_;
  std::deque<Stream> streams_;
  sim::NodeId cell_{};
};

TEST_F(StandardPeers, RegisterPageAndRelease) {
  EXPECT_EQ(bearers(), (SessionSet{1, 2}));
  go_idle();
  EXPECT_EQ(bearers(), SessionSet{});
  send_downlink_data();
  EXPECT_EQ(bearers(), SessionSet{1});
  give(ue, ue::ReleaseSession{.id = 1});
  EXPECT_EQ(sessions(), 1U);
  EXPECT_EQ(events["AMF1 SessionReleased"], 1);
  EXPECT_GT(remembered(), 0U);
  give(bed.udm.node, udm::Withdraw{bed.subscribers[0].supi});
  EXPECT_EQ(events["AMF1 UeDeregistered"], 1);
  EXPECT_EQ(sessions(), 0U);
  EXPECT_EQ(remembered(), 0U);
}

TEST_F(StandardPeers, MoveAUeToAnotherAmfWithItsKeysAndSessions) {
  go_idle();
  camp(1);
  EXPECT_EQ(events["AMF1 UeTransferred"], 1);
  EXPECT_EQ(events["AMF2 UeRegistered"], 1);
  EXPECT_EQ(events["AMF2 UeAuthenticated"], 0);
  give(ue, ue::SendData{{1, 2}});
  EXPECT_EQ(bearers(), (SessionSet{1, 2}));
  give(ue, ue::ReleaseSession{.id = 2});
  EXPECT_EQ(events["AMF2 SessionReleased"], 1);
  give(ue, ue::Deregister{});
  EXPECT_EQ(sessions(), 0U);
}

}  // namespace
}  // namespace n1n2
