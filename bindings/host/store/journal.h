// The writes that have yet to be stored, and the messages that wait behind them, in one order.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include <n1n2/fsm/io.h>
#include <n1n2/store.h>

namespace n1n2::store::detail {

class Journal {
 public:
  /// If it can, it replaces one of that part which is not yet in a batch. So however long the store
  /// is away, there is about one for each part, and one more each time that it takes a new name.
  void add(Write write);
  /// The waiting writes that are not the last of their part.
  std::size_t superseded() const { return writes_.size() - latest_.size(); }
  /// A copy waits for all writes so far. `ue` is empty if it is no stored UE's.
  void hold(const fsm::SendBytes& message, const Supi& ue);
  /// Whether a message would have to wait.
  bool is_behind() const { return stored_ != added() || !messages_.empty(); }
  /// Forgets a UE's messages, and returns their number.
  std::size_t withhold(const Supi& ue);

  /// Each counts writes from the first: those that have come, and those put in a batch.
  std::uint64_t added() const { return batched_ + writes_.size(); }
  std::uint64_t batched() const { return batched_; }
  std::vector<Write> next_batch(std::size_t most);
  /// All that were put in a batch have been stored or refused.
  void release(const std::function<void(const fsm::SendBytes&)>& send);

  std::size_t message_octets() const { return octets_; }

 private:
  struct Message {
    std::uint64_t after{};
    Supi ue{};
    fsm::LinkId link{};
    std::uint16_t stream{};
    std::vector<std::uint8_t> bytes{};

    std::size_t octets() const { return sizeof(Message) + bytes.size(); }
  };

  std::deque<Write> writes_;
  /// By SUPI and part, the number of the last of `writes_`.
  absl::flat_hash_map<std::uint64_t, std::uint64_t> latest_;
  std::deque<Message> messages_;
  std::uint64_t batched_ = 0;
  std::uint64_t stored_ = 0;
  std::size_t octets_ = 0;
};

}  // namespace n1n2::store::detail
