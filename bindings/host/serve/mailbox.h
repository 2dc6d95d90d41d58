// The queue in front of a thread. Any thread posts, and its own takes all that waits at once.
//
// It never refuses a letter, since threads that waited for each other could deadlock. It is kept
// short where work comes in: see Throttle.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <mutex>
#include <span>
#include <utility>
#include <vector>

#include <n1n2/fsm/io.h>
#include <n1n2/net/loop.h>
#include <n1n2/reflect/algorithms.h>

#include "role.h"

namespace n1n2::serve {

/// An input for the machine of that role, or an output from it.
template <class Message>
struct Letter {
  Role role{};
  Message message{};
};

/// A copy that borrows from `arena` alone, which has no cap.
template <class Message>
Message kept(Message message, Arena& arena) {
  // Only memory can run out, which ends the process everywhere else too.
  if (!reflect::detach(reflect::type_of<Message>(), &message, arena)) std::abort();
  return message;
}

inline constexpr std::size_t no_cap = SIZE_MAX / 4;

/// One, and one more for each full KiB that a peer has sent.
inline std::size_t load_of(AnyValue message) {
  const auto* received = message.as<fsm::BytesReceived>();
  return 1 + (received != nullptr ? received->bytes.size() / 1024 : 0);
}

/// The load of the letters that wait.
struct Backlog {
  std::size_t present{};
  std::size_t peak{};
};

template <class Message>
class Mailbox {
 public:
  Mailbox(net::Loop& loop, std::function<void()> on_letters)
      : waker_(loop, std::move(on_letters)) {}

  /// Copies the letters.
  void post(std::span<const Letter<Message>> letters) {
    {
      const std::scoped_lock lock(mutex_);
      std::size_t load = load_;
      for (const auto& [role, message] : letters) {
        waiting_->letters.push_back({role, kept(message, waiting_->arena)});
        load += load_of(message);
      }
      load_ = load;
      peak_ = std::max<std::size_t>(peak_, load);
    }
    waker_.wake();
  }

  /// They last until the next call.
  std::span<const Letter<Message>> take() {
    taken_->letters.clear();
    taken_->arena.reset();
    const std::scoped_lock lock(mutex_);
    std::swap(waiting_, taken_);
    load_ = 0;
    return taken_->letters;
  }

  /// Any thread.
  Backlog backlog() const { return {load_, peak_}; }

 private:
  struct Batch {
    std::vector<Letter<Message>> letters;
    HeapArena arena{no_cap};
  };

  std::mutex mutex_;
  Batch batches_[2];
  Batch* waiting_ = &batches_[0];
  Batch* taken_ = &batches_[1];
  std::atomic<std::size_t> load_ = 0;
  std::atomic<std::size_t> peak_ = 0;
  net::Waker waker_;
};

}  // namespace n1n2::serve
