// The host that a run and a search give their machines. It feeds a machine one input, and sorts
// what comes out into messages for other nodes, events, and uses of NAS COUNTs.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "forwarding_provider.h"
#include "rules.h"

namespace n1n2::sim::detail {

/// SplitMix64, which gives the same numbers with every standard library.
class Generator {
 public:
  explicit Generator(std::uint64_t seed) : state_(seed) {}

  std::uint64_t next() {
    std::uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
  }
  void absorb(std::uint64_t number) { state_ = next() ^ number; }

 private:
  std::uint64_t state_;
};

void extend(History& history, const History& later);

/// The plain form of each ciphered NAS message or container, by its ciphered form.
using Plaintexts = std::map<std::vector<std::uint8_t>, std::vector<std::uint8_t>>;

struct Sent {
  Lane lane;
  fsm::Input input;
  /// In place of a lane.
  Opt<Broadcast> broadcast{};
};

/// It borrows from the host until the next step.
struct Effects {
  std::vector<Sent> sent;
  std::vector<fsm::Output> events;
  /// Of this step alone.
  History history;
};

class NodeHost final : private fsm::Random, private ForwardingProvider, private Watch {
 public:
  /// With `plaintexts`, it notes there what is ciphered.
  NodeHost(const Network& network, security::Provider& crypto, std::uint64_t seed,
           Plaintexts* plaintexts = nullptr);

  /// It must not outlive this host.
  std::unique_ptr<fsm::Machine> make(NodeId node);
  const Effects& step(NodeId node, fsm::Machine& machine, fsm::Time now, const fsm::Input& input);
  /// In place of an input, `act` is given the machine or each of its shards.
  const Effects& intervene(NodeId node, fsm::Machine& machine,
                           const std::function<void(fsm::Machine&, fsm::Outbox&)>& act);

 private:
  void begin(NodeId node);
  const Effects& finish();
  void fill(const fsm::Draw& draw, MutableBytes out) override;
  Status cipher(security::CipheringAlgorithm algorithm, const security::Key128& key,
                security::AlgorithmInput input, MutableBytes data,
                std::size_t length_bits) override;
  Result<security::Mac> mac(security::IntegrityAlgorithm algorithm, const security::Key128& key,
                            security::AlgorithmInput input, ByteSpan message,
                            std::size_t length_bits) override;
  void pass_on(NodeId peer, const fsm::Input& packet) override;
  void note(std::string_view subject, char letter) override;

  bool protects(security::AlgorithmInput input) const;
  void note_use(const security::Key128& key, security::AlgorithmInput input, ByteSpan message);
  void route(const fsm::Output& output);
  /// False unless it is a packet that has a route.
  bool follow_route(const fsm::Output& output);
  void broadcast(const fsm::RadioMessage& message);
  void forward(const fsm::Forward& forward);
  template <class Input>
  void send(Opt<fsm::LinkId> link, bool fits, std::uint16_t stream, const Input& input);
  template <class Input>
  void send_to_peer(NodeId peer, Medium medium, const Input& input);

  const Network& network_;
  std::uint64_t seed_;
  Plaintexts* plaintexts_;
  NodeId node_ = 0;
  fsm::Outbox outbox_;
  /// Keeps what the watchers pass on.
  fsm::Outbox packets_;
  HeapArena arena_;
  Effects effects_;
};

}  // namespace n1n2::sim::detail
