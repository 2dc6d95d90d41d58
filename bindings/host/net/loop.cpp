#include <algorithm>
#include <array>
#include <cassert>

#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <n1n2/net/loop.h>

#include "sockets.h"

namespace n1n2::net {
namespace {

constexpr int events_per_turn = 256;

template <class Clock>
Duration since_epoch() {
  return std::chrono::duration_cast<Duration>(Clock::now().time_since_epoch());
}

bool control(const Descriptor& epoll, int operation, int descriptor, Events wanted) {
  epoll_event event{};
  event.events = (wanted.read ? EPOLLIN : 0U) | (wanted.write ? EPOLLOUT : 0U);
  event.data.fd = descriptor;
  return ::epoll_ctl(epoll.get(), operation, descriptor, &event) == 0;
}

/// epoll_wait itself counts in whole milliseconds.
void wait_for(const Descriptor& epoll, const Opt<Duration>& longest) {
  pollfd ready = {.fd = epoll.get(), .events = POLLIN, .revents = 0};
  timespec timeout{};
  if (longest) {
    timeout.tv_sec = *longest / fsm::seconds(1);
    timeout.tv_nsec = std::chrono::nanoseconds(*longest % fsm::seconds(1)).count();
  }
  ::ppoll(&ready, 1, longest ? &timeout : nullptr, nullptr);
}

}  // namespace

Time clock_now() {
  using std::chrono::steady_clock;
  static const Duration origin =
      since_epoch<std::chrono::system_clock>() - since_epoch<steady_clock>();
  return Time(origin + since_epoch<steady_clock>());
}

Result<std::unique_ptr<Loop>> Loop::create() {
  Descriptor epoll(::epoll_create1(EPOLL_CLOEXEC));
  if (!epoll) return detail::last_error();
  Descriptor bell(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!bell || !control(epoll, EPOLL_CTL_ADD, bell.get(), {.read = true}))
    return detail::last_error();
  return std::unique_ptr<Loop>(new Loop(std::move(epoll), std::move(bell)));
}

Loop::Loop(Descriptor epoll, Descriptor bell) : epoll_(std::move(epoll)), bell_(std::move(bell)) {}

Loop::~Loop() = default;

void Loop::run() {
  while (!stopped_.exchange(false)) turn();
}

void Loop::turn(Opt<Duration> longest) {
  const Time start = clock_now();
  if (!alarms_.empty()) {
    const Duration left = std::max(alarms_.begin()->first, start) - start;
    if (!longest || left < *longest) longest = left;
  }
  if (!longest || *longest > Duration::zero()) wait_for(epoll_, longest);
  now_ = clock_now();
  waited_.fetch_add((now_ - start).count(), std::memory_order_relaxed);
  ++turns_;

  std::array<epoll_event, events_per_turn> events;
  const int count = ::epoll_wait(epoll_.get(), events.data(), events_per_turn, 0);
  bool has_rung = false;
  for (int i = 0; i < count; ++i) {
    const int descriptor = events[i].data.fd;
    if (descriptor == bell_.get()) {
      has_rung = true;
    } else if (const Watch* watch = watches_[descriptor]) {
      const auto has = [&](std::uint32_t event) {
        return (events[i].events & (event | EPOLLERR | EPOLLHUP)) != 0;
      };
      const Events ready = {.read = watch->wanted_.read && has(EPOLLIN),
                            .write = watch->wanted_.write && has(EPOLLOUT)};
      if (const auto callback = watch->on_ready_; ready != Events()) (*callback)(ready);
    }
  }
  if (has_rung) run_tasks();
  run_alarms();
}

void Loop::stop() {
  stopped_ = true;
  ring();
}

void Loop::post(std::function<void()> task) {
  std::unique_lock lock(mutex_);
  tasks_.push_back(std::move(task));
  if (tasks_.size() > 1) return;
  lock.unlock();
  ring();
}

void Loop::ring() const { ::eventfd_write(bell_.get(), 1); }

void Loop::run_tasks() {
  eventfd_t rings = 0;
  ::eventfd_read(bell_.get(), &rings);
  std::unique_lock lock(mutex_);
  const std::vector<std::function<void()>> tasks = std::exchange(tasks_, {});
  lock.unlock();
  for (const auto& task : tasks) task();
}

void Loop::run_alarms() {
  for (auto next = alarms_.begin(); next != alarms_.end() && next->first <= now_;) {
    Alarm& alarm = *next->second;
    if (std::exchange(alarm.last_turn_, turns_) == turns_) {
      ++next;
      continue;
    }
    alarm.set({});
    const auto callback = alarm.on_due_;
    (*callback)();
    next = alarms_.begin();
  }
}

Watch::Watch(Loop& loop, int descriptor, Events wanted, std::function<void(Events)> on_ready)
    : loop_(loop),
      descriptor_(descriptor),
      on_ready_(std::make_shared<std::function<void(Events)>>(std::move(on_ready))) {
  loop_.watches_.resize(std::max<std::size_t>(loop_.watches_.size(), descriptor + 1));
  assert(loop_.watches_[descriptor] == nullptr);
  loop_.watches_[descriptor] = this;
  want(wanted);
}

Watch::~Watch() {
  want({});
  loop_.watches_[descriptor_] = nullptr;
}

// One that wants nothing leaves the set, where it would still be told of a hang-up in every turn.
void Watch::want(Events wanted) {
  if (wanted == wanted_) return;
  const int operation = wanted == Events()    ? EPOLL_CTL_DEL
                        : wanted_ == Events() ? EPOLL_CTL_ADD
                                              : EPOLL_CTL_MOD;
  control(loop_.epoll_, operation, descriptor_, wanted);
  wanted_ = wanted;
}

Alarm::Alarm(Loop& loop, std::function<void()> on_due)
    : loop_(loop),
      place_(loop.alarms_.end()),
      on_due_(std::make_shared<std::function<void()>>(std::move(on_due))) {}

Alarm::~Alarm() { set({}); }

void Alarm::set(Opt<Time> deadline) {
  if (place_ != loop_.alarms_.end()) {
    if (deadline && *deadline == place_->first) return;
    loop_.alarms_.erase(place_);
  }
  place_ = deadline ? loop_.alarms_.emplace(*deadline, this) : loop_.alarms_.end();
}

void Alarm::set_soon() { set(loop_.now()); }

Opt<Time> Alarm::deadline() const {
  if (place_ == loop_.alarms_.end()) return {};
  return place_->first;
}

struct Waker::State {
  std::function<void()> on_wake;
  std::atomic<bool> is_posted = false;
  bool is_alive = true;
};

Waker::Waker(Loop& loop, std::function<void()> on_wake)
    : loop_(loop), state_(std::make_shared<State>()) {
  state_->on_wake = std::move(on_wake);
}

Waker::~Waker() { state_->is_alive = false; }

void Waker::wake() {
  if (state_->is_posted.exchange(true)) return;
  loop_.post([state = state_] {
    // An exchange, so that the callback sees what came before each `wake` that it stands for.
    if (state->is_posted.exchange(false) && state->is_alive) state->on_wake();
  });
}

}  // namespace n1n2::net
