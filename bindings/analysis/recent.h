// A table that forgets what has not been used for longest, at no cost for each use.
//
// Entries live in two generations, and a use moves one to the younger. When that is full the
// older is dropped, so the table holds at least `limit` entries and at most twice as many.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>
#include <absl/hash/hash.h>

namespace n1n2::analysis::detail {

/// Stands for whatever it was made from. Sixty-four bits do not collide within a bounded table.
using Key = std::uint64_t;

template <class... Parts>
Key key_of(const Parts&... parts) {
  return absl::HashOf(parts...) | 1;  // Zero is kept for "none".
}

template <class Value>
class Recent {
 public:
  explicit Recent(std::size_t limit) : limit_(limit) {}

  /// Null if absent. The pointer lasts until the next call.
  Value* find(Key key) {
    if (const auto found = young_.find(key); found != young_.end()) return &found->second;
    const auto found = old_.find(key);
    if (found == old_.end()) return nullptr;
    Value* moved = &young_.emplace(key, std::move(found->second)).first->second;
    old_.erase(found);
    return moved;
  }
  Value& operator[](Key key) {
    Value* found = find(key);
    return found != nullptr ? *found : young_[key];
  }
  void erase(Key key) {
    if (young_.erase(key) == 0) old_.erase(key);
  }

  /// Returns what is forgotten, in no order.
  std::vector<Value> trim() {
    return young_.size() >= limit_ ? drop_older() : std::vector<Value>();
  }
  /// Forgets everything.
  std::vector<Value> drain() {
    std::vector<Value> all = drop_older();
    for (Value& value : drop_older()) all.push_back(std::move(value));
    return all;
  }

 private:
  std::vector<Value> drop_older() {
    std::vector<Value> dropped;
    dropped.reserve(old_.size());
    for (auto& entry : old_) dropped.push_back(std::move(entry.second));
    old_ = std::exchange(young_, {});
    return dropped;
  }

  std::size_t limit_;
  absl::flat_hash_map<Key, Value> young_;
  absl::flat_hash_map<Key, Value> old_;
};

}  // namespace n1n2::analysis::detail
