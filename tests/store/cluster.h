// Instances with two shards each that share a store, one gNB with a link to each, and UEs.
//
// All are the real machines and the real keeper, in virtual time. Each queue keeps its order, and a
// seed decides which goes next. Whatever a test does, it fails if a NAS COUNT, a KgNB or an address
// is given twice, even in a message that reaches no gNB.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <set>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/gnb.h>
#include <n1n2/store/keeper.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

namespace n1n2::store {

class Cluster;

class Instance final : public Keeper::Host {
 public:
  /// The places of its machines.
  static constexpr std::size_t amf_at = 0, smf_at = 2, udm_at = 4, upf_at = 5;

  Instance(Cluster& cluster, std::uint8_t number);

  void give_amf(const fsm::Input& input) override;
  void give_smf(const fsm::Input& input) override;
  void send(const fsm::SendBytes& message) override;
  void warn(const Supi& /*supi*/, std::string_view reason) override {
    warnings.emplace_back(reason);
  }
  void note_loss(const Supi& supi) override { losses.push_back(supi); }

  void give(std::size_t machine, const fsm::Input& input);
  void send_batch(bool heartbeat);
  std::size_t ues() const;
  std::size_t upf_sessions() const;

  fsm::LinkId link = 0;
  bool is_alive = true;
  bool reaches_gnb = true;
  bool reaches_upf = true;
  std::vector<std::unique_ptr<fsm::Machine>> machines;
  std::unique_ptr<Keeper> keeper;
  std::vector<std::string> warnings;
  std::vector<Supi> losses;

 private:
  void carry(std::size_t from, const fsm::Output& output);
  void give_role(fsm::PeerId peer, const fsm::Input& input);
  void apply(const Batch& batch);

  Cluster& cluster_;
  amf::Router amf_router_{{.count = 2}};
  smf::Router smf_router_{{.count = 2}};
};

struct Phone {
  fsm::PeerId id{};
  std::unique_ptr<ue::Ue> machine;
  bool was_accepted{};
  unsigned challenges_since_accept{};
  unsigned sessions_ended{};
  unsigned resynchronisations{};
  /// Its last Initial UE Message.
  std::vector<std::uint8_t> initial_nas{};
  std::set<std::uint8_t> sequence_numbers{};
};

class Cluster {
 public:
  explicit Cluster(unsigned seed = 1);

  Instance& start(std::uint8_t number);
  void kill(Instance& instance);
  /// The gNB loses the link, and the instance does not hear of it.
  void cut(Instance& instance);
  Phone& add_phone();

  template <class Input>
  void tell(Phone& phone, const Input& input) {
    give(phone, fsm::Input(input));
  }
  void release(const Phone& phone);
  /// Gives an instance the NAS of a phone's last Initial UE Message, on a connection of nobody's.
  void replay(const Phone& phone, Instance& to);

  /// False if nothing is in flight.
  bool step();
  void run(fsm::Duration length = fsm::seconds(2));

  // Each takes a phone through a procedure.
  void attach(Phone& phone);
  void go_idle(Phone& phone);
  /// Whether each of its sessions gets a bearer.
  [[nodiscard]] bool get_service(Phone& phone, fsm::Duration patience = fsm::seconds(2));
  static Ipv4Address address_of(const Phone& phone);

  std::mt19937 dice;
  std::unique_ptr<Store> store = make_memory();
  bool store_is_up = true;
  /// The store carries batches out, and its answers are lost.
  bool loses_answers = false;
  /// Of each instance.
  std::uint32_t pool_size = 64;
  std::deque<Phone> phones;

 private:
  friend class Instance;

  struct Dice : fsm::Random {
    explicit Dice(std::mt19937& engine) : source(engine) {}
    void fill(const fsm::Draw& draw, MutableBytes out) override;
    std::mt19937& source;
  };
  using Queue = std::pair<const void*, std::size_t>;

  /// Copies the input.
  void post(Queue queue, const fsm::Input& input, std::function<void(const fsm::Input&)> take);
  void give_gnb(const fsm::Input& input);
  void give(Phone& phone, const fsm::Input& input);
  void note_uplink(const fsm::SendBytes& message, const fsm::Input& cause);
  void note_downlink(const fsm::SendBytes& message, bool arrives);
  void fire_timers();

  std::unique_ptr<security::Provider> crypto_ = *security::make_provider();
  Dice random_{dice};
  fsm::Host host_ = {*crypto_, random_};
  fsm::Time now_{};
  gnb::Gnb gnb_;
  std::deque<Instance> instances_;
  /// In the order in which they were first used, which does not depend on addresses.
  std::deque<std::pair<Queue, std::deque<std::function<void()>>>> queues_;
  std::map<std::uint32_t, Phone*> by_ran_id_;
  std::set<std::string> gnb_keys_;
  std::uint32_t replays_ = 0;
};

}  // namespace n1n2::store
