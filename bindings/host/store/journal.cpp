#include "journal.h"

#include <algorithm>
#include <utility>

#include <n1n2/fsm/index.h>

namespace n1n2::store::detail {
namespace {

std::uint64_t key_of(const Write& write) {
  return fsm::key_of(write.supi) * part_count + write.part;
}

/// Whether a write may be stored in an earlier one's place, ahead of those between them.
bool may_replace(const Write& write, const Write& earlier) {
  // A claim would let the messages of the earlier one pass, which by itself may be refused.
  if (write.claims) return false;
  // The UE would be gone before the writes of its sessions.
  if (write.part == 0 && write.value.empty()) return false;
  // A new name may be free only through one of those between.
  return std::ranges::all_of(write.names, [&](const std::string& name) {
    return std::ranges::count(earlier.names, name) != 0;
  });
}

}  // namespace

void Journal::add(Write write) {
  const auto [latest, is_first] = latest_.try_emplace(key_of(write), added());
  if (is_first || !may_replace(write, writes_[latest->second - batched_])) {
    latest->second = added();
    return writes_.push_back(std::move(write));
  }
  Write& earlier = writes_[latest->second - batched_];
  write.claims = earlier.claims;
  earlier = std::move(write);
}

void Journal::hold(const fsm::SendBytes& message, const Supi& ue) {
  messages_.push_back(
      {added(), ue, message.link, message.stream, {message.bytes.begin(), message.bytes.end()}});
  octets_ += messages_.back().octets();
}

std::size_t Journal::withhold(const Supi& ue) {
  return std::erase_if(messages_, [&](const Message& message) {
    if (message.ue == ue) octets_ -= message.octets();
    return message.ue == ue;
  });
}

std::vector<Write> Journal::next_batch(std::size_t most) {
  std::vector<Write> batch;
  for (; batch.size() < most && !writes_.empty(); writes_.pop_front(), ++batched_) {
    const auto latest = latest_.find(key_of(writes_.front()));
    if (latest->second == batched_) latest_.erase(latest);
    batch.push_back(std::move(writes_.front()));
  }
  return batch;
}

void Journal::release(const std::function<void(const fsm::SendBytes&)>& send) {
  stored_ = batched_;
  for (; !messages_.empty() && messages_.front().after <= stored_; messages_.pop_front()) {
    const Message& message = messages_.front();
    octets_ -= message.octets();
    send({.link = message.link, .stream = message.stream, .bytes = ByteSpan(message.bytes)});
  }
}

}  // namespace n1n2::store::detail
