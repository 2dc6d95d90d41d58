// Stands between an AMF and its gNBs, and lets a message pass once what it commits is stored. It
// also brings UEs from the store into the AMF and the SMF, and drops those that others have taken.
//
// It has no socket, thread or clock, and one thread uses it. One batch is out at a time, and the
// next gathers meanwhile, so a slower store gets larger batches.
//
//   for (const fsm::Output& output : outbox) if (!keeper.take(output)) act_on(output);
//   if (const store::Batch* batch = keeper.next_batch()) keeper.finish(redis->apply(*batch));
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include <n1n2/amf.h>
#include <n1n2/smf.h>
#include <n1n2/store.h>

namespace n1n2::store {

struct Counts {
  std::uint64_t batches{};
  std::uint64_t writes{};
  /// UEs that have been brought from the store, and UEs that have been dropped here.
  std::uint64_t taken{};
  std::uint64_t lost{};
  /// NGAP messages that were never sent: their UE was another's, or too much was waiting.
  std::uint64_t withheld{};
  std::size_t waiting_octets{};
};

class Keeper {
 public:
  /// None of these may call the keeper. What they are given lasts only for the call.
  class Host {
   public:
    virtual ~Host() = default;
    /// Each by way of the role's router, in order, and without loss.
    virtual void give_amf(const fsm::Input& input) = 0;
    virtual void give_smf(const fsm::Input& input) = 0;
    virtual void send(const fsm::SendBytes& message) = 0;
    /// A record cannot be written or used, so the UE or its session has to begin again.
    virtual void warn(const Supi& supi, std::string_view reason) = 0;
    /// It is being dropped: another instance has taken it, another UE has one of its names, or it
    /// has gone past `max_superseded_writes`.
    virtual void note_loss(const Supi& supi) = 0;
  };

  /// Past it, further messages are dropped and no more UEs are sought.
  static constexpr std::size_t max_waiting_octets = std::size_t{32} << 20;
  /// Of the writes that wait behind a later one of the same record, as when a session has taken a
  /// new address since. Past it, a UE that adds one is dropped, and is taken back when it next
  /// speaks and the store answers.
  static constexpr std::size_t max_superseded_writes = std::size_t{1} << 16;

  /// The configurations are any shard's, with `store` and `commits` set. It gives the machines the
  /// reservations that they need before any other input. `crypto` and `host` outlive it.
  Keeper(const Membership& member, const amf::Config& amf, const smf::Config& smf,
         security::Provider& crypto, Host& host);
  ~Keeper();

  /// Whether `take` is for an output of this type, other than SendBytes and SendCall.
  static bool takes_event(const fsm::Output& output);
  /// For those events, the AMF's calls to the store, and all its SendBytes, which are copied. False
  /// for any other output. A machine's outputs come in their order, and ahead of whatever another
  /// machine does on account of them.
  bool take(const fsm::Output& output);

  /// Null while one is out, or if there is nothing to do. It lasts, unchanged, until `finish`.
  /// Once a second, ask for one as a `heartbeat`, which needs nothing to do.
  const Batch* next_batch(bool heartbeat = false);
  /// With an answer that has no fault.
  void finish(const Answer& answer);

  Counts counts() const;

 private:
  class State;

  std::unique_ptr<State> state_;
};

}  // namespace n1n2::store
