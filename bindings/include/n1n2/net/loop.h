// An event loop over epoll: descriptors, deadlines, and wake-ups from other threads.
//
// One thread uses a loop and all that is attached to it, except where a function says "any thread".
// A Watch, an Alarm and a Waker are attached for as long as they live, and go before their loop.
// A callback may destroy any of them, its own included.
//
//   auto loop = Loop::create();
//   Alarm tick(**loop, [&] { amf.handle((*loop)->now(), fsm::Tick{}, outbox); });
//   tick.set(amf.next_deadline());
//   (*loop)->run();
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include <n1n2/core/result.h>
#include <n1n2/fsm/time.h>
#include <n1n2/net/descriptor.h>

namespace n1n2::net {

using fsm::Duration;
using fsm::Time;

/// Since 1970, as the system had it at the first call. It never jumps after that. Any thread.
Time clock_now();

class Alarm;
class Waker;
class Watch;

class Loop {
 public:
  static Result<std::unique_ptr<Loop>> create();
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop();

  /// Takes turns until `stop`.
  void run();
  /// Waits until something is due, or for `longest`. Then it calls back the descriptors that are
  /// ready, the wakers, and last the alarms that are due by then.
  void turn(Opt<Duration> longest = {});
  /// Ends the present `run` after its turn, or else the next. Any thread, and signal handlers.
  void stop();
  /// Runs `task` in the loop's thread. Those of one thread keep their order. Any thread.
  void post(std::function<void()> task);

  /// `clock_now` when this turn's waiting ended.
  Time now() const { return now_; }
  /// How long it has waited in all. The rest of the time it was busy. Any thread.
  Duration waited() const { return Duration(waited_.load(std::memory_order_relaxed)); }

 private:
  friend class Alarm;
  friend class Waker;
  friend class Watch;

  Loop(Descriptor epoll, Descriptor bell);
  void ring() const;
  void run_tasks();
  void run_alarms();

  Descriptor epoll_;
  Descriptor bell_;
  Time now_ = clock_now();
  std::uint64_t turns_ = 0;
  std::vector<Watch*> watches_;  // By descriptor.
  std::multimap<Time, Alarm*> alarms_;
  std::atomic<Duration::rep> waited_ = 0;
  std::atomic<bool> stopped_ = false;
  std::mutex mutex_;
  std::vector<std::function<void()>> tasks_;
};

struct Events {
  bool read{};
  bool write{};

  friend constexpr bool operator==(const Events&, const Events&) = default;
};

/// Calls back in each turn in which a descriptor is ready for what is wanted, and now and then
/// when it is not. An error or a hang-up makes it ready for both. It goes before the descriptor is
/// closed, and a descriptor has only one.
class Watch {
 public:
  Watch(Loop& loop, int descriptor, Events wanted, std::function<void(Events)> on_ready);
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch();

  void want(Events wanted);
  Events wanted() const { return wanted_; }

 private:
  friend class Loop;

  Loop& loop_;
  int descriptor_;
  Events wanted_;
  std::shared_ptr<std::function<void(Events)>> on_ready_;
};

/// Calls back once for each time that it is set, and at most once in a turn.
class Alarm {
 public:
  Alarm(Loop& loop, std::function<void()> on_due);
  Alarm(const Alarm&) = delete;
  Alarm& operator=(const Alarm&) = delete;
  ~Alarm();

  /// Replaces the deadline. None cancels it.
  void set(Opt<Time> deadline);
  /// For the end of this turn, which suits work that is done in batches.
  void set_soon();
  Opt<Time> deadline() const;

 private:
  friend class Loop;

  Loop& loop_;
  std::multimap<Time, Alarm*>::iterator place_;
  std::uint64_t last_turn_ = 0;
  std::shared_ptr<std::function<void()>> on_due_;
};

/// Calls back in the loop's thread, once for any number of `wake` since the last call began.
class Waker {
 public:
  Waker(Loop& loop, std::function<void()> on_wake);
  Waker(const Waker&) = delete;
  Waker& operator=(const Waker&) = delete;
  ~Waker();

  /// Any thread, while the waker lives.
  void wake();

 private:
  struct State;

  Loop& loop_;
  std::shared_ptr<State> state_;
};

}  // namespace n1n2::net
