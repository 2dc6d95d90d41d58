#include <optional>
#include <string>
#include <thread>

#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include "turning.h"

namespace n1n2::net {
namespace {

struct LoopTest : testing::Test, Turning {};

struct SocketPair {
  SocketPair() {
    int numbers[2] = {-1, -1};
    ::socketpair(AF_UNIX, SOCK_STREAM, 0, numbers);
    near = Descriptor(numbers[0]);
    far = Descriptor(numbers[1]);
  }

  Descriptor near;
  Descriptor far;
};

TEST_F(LoopTest, AlarmsFireInOrderAndNeverEarly) {
  std::string order;
  const Time start = clock_now();
  Alarm late(*loop, [&] {
    order += 'b';
    EXPECT_GE(loop->now(), start + fsm::milliseconds(4));
    loop->stop();
  });
  Alarm early(*loop, [&] { order += 'a'; });
  Alarm cancelled(*loop, [&] { order += 'x'; });
  late.set(start);
  late.set(start + fsm::milliseconds(4));
  early.set(start + fsm::milliseconds(2));
  cancelled.set(start);
  cancelled.set({});
  loop->run();
  EXPECT_EQ(order, "ab");
  EXPECT_FALSE(late.deadline());
}

TEST_F(LoopTest, AnAlarmThatSetsItselfWaitsForTheNextTurn) {
  int calls = 0;
  std::optional<Alarm> alarm;
  alarm.emplace(*loop, [&] { ++calls < 3 ? alarm->set_soon() : alarm.reset(); });
  alarm->set_soon();
  for (const int expected : {1, 2, 3, 3}) {
    loop->turn(Duration());
    EXPECT_EQ(calls, expected);
  }
}

TEST_F(LoopTest, AWatchThatWasDestroyedInThisTurnIsNotCalled) {
  const SocketPair sockets;
  int calls = 0;
  std::optional<Watch> first;
  std::optional<Watch> second;
  const auto end_both = [&](Events) {
    first.reset();
    second.reset();
    ++calls;
  };
  first.emplace(*loop, sockets.near.get(), Events{.write = true}, end_both);
  second.emplace(*loop, sockets.far.get(), Events{.write = true}, end_both);
  loop->turn();
  EXPECT_EQ(calls, 1);
}

TEST_F(LoopTest, AHangUpWaitsUntilSomethingIsWanted) {
  SocketPair sockets;
  Events seen;
  Watch watch(*loop, sockets.near.get(), {.read = true}, [&](Events ready) { seen = ready; });
  watch.want({});
  sockets.far = {};
  loop->turn(fsm::milliseconds(2));
  EXPECT_GE(loop->waited(), fsm::milliseconds(2));
  EXPECT_EQ(seen, Events());
  watch.want({.read = true});
  loop->turn();
  EXPECT_EQ(seen, Events{.read = true});
}

TEST_F(LoopTest, AnotherThreadPostsInOrderAndLosesNoWakeUp) {
  constexpr int count = 2000;
  int posted = 0;
  int seen = 0;
  std::atomic<int> produced = 0;
  Waker waker(*loop, [&] { seen = produced; });
  const std::jthread other([&] {
    for (int i = 0; i < count; ++i) {
      loop->post([&, i] { EXPECT_EQ(posted++, i); });
      ++produced;
      waker.wake();
    }
  });
  EXPECT_TRUE(until([&] { return posted == count && seen == count; }));
}

TEST_F(LoopTest, AWakerThatIsGoneIsNotCalled) {
  bool is_called = false;
  Waker(*loop, [&] { is_called = true; }).wake();
  loop->turn();
  EXPECT_FALSE(is_called);
}

}  // namespace
}  // namespace n1n2::net
