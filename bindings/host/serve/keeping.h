// An instance's use of a store: the keeper on the network's loop, and a thread that waits for the
// store in its place.
#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include <n1n2/store/keeper.h>

#include "station.h"

namespace n1n2::serve {

inline constexpr fsm::PeerId store_peer = UINT32_MAX;

/// Gives the plan's machines this instance's part of what the instances share out.
std::optional<ReadError> plan_store(const Settings& settings, const settings::File& file,
                                    Plan& plan);
/// For one start.
udm::SqnShare sqn_share_of(const store::Membership& member);

class Keeping final : private store::Keeper::Host {
 public:
  /// Each is called on the loop.
  struct Ports {
    std::function<void(Role, const fsm::Input&)> deliver;
    std::function<void(const fsm::SendBytes&)> send;
    /// No further message passes.
    std::function<void(const store::Fault&)> fail;
  };

  Keeping(net::Loop& loop, Commons& commons, const store::Membership& member,
          std::unique_ptr<security::Provider> crypto, Ports ports);
  ~Keeping() override;

  bool take(const fsm::Output& output) { return keeper_.take(output); }
  /// After the last `take` of a turn.
  void send_batch(bool heartbeat = false);
  void report(Metrics& metrics) const;

 private:
  void give_amf(const fsm::Input& input) override { ports_.deliver(Role::amf, input); }
  void give_smf(const fsm::Input& input) override { ports_.deliver(Role::smf, input); }
  void send(const fsm::SendBytes& message) override { ports_.send(message); }
  void warn(const Supi& supi, std::string_view reason) override;
  void note_loss(const Supi& supi) override;

  void carry_batches();
  void take_answer();

  net::Loop& loop_;
  Commons& commons_;
  std::unique_ptr<security::Provider> crypto_;
  Ports ports_;
  store::Keeper keeper_;
  net::Alarm heartbeat_;
  bool heartbeat_is_due_ = false;
  net::Waker answered_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  const store::Batch* batch_ = nullptr;
  std::optional<store::Answer> answer_;
  bool is_reachable_ = true;
  bool stops_ = false;
  std::thread courier_;
};

}  // namespace n1n2::serve
