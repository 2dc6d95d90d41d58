// What a standard peer has told us and expects us to keep, and a machine has no room for.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <utility>

namespace n1n2::sbi::detail {

enum class Topic : std::uint8_t {
  challenge_name,
  session_name,
  session_of_connection,
  status_uri,
  failure_uri,
  deregistration_uri,
  change_uri,
  registration,
  count,
};

/// A peer and a number.
using Key = std::pair<std::uint32_t, std::uint64_t>;

/// Each topic has its own bound, so that abandoned challenges cannot push out sessions.
class Memory {
 public:
  explicit Memory(std::size_t max_entries) : max_entries_(max_entries) {}

  /// An owner is a second key. It has one entry, so a new one replaces the last.
  void put(Topic topic, Key key, std::string text, std::optional<Key> owner = {});
  std::optional<std::string> get(Topic topic, Key key);
  void erase(Topic topic, Key key);
  void erase_owned(Topic topic, Key owner);
  std::size_t size() const;

 private:
  struct Entry {
    Key key;
    std::optional<Key> owner;
    std::string text;
  };
  using Index = std::map<Key, std::list<Entry>::iterator>;
  struct Table {
    /// The one that was used last comes last.
    std::list<Entry> entries;
    Index by_key;
    Index by_owner;

    void erase(const Index& index, Key key);
  };

  Table& table(Topic topic) { return tables_[static_cast<std::size_t>(topic)]; }

  const std::size_t max_entries_;
  mutable std::mutex mutex_;
  std::array<Table, static_cast<std::size_t>(Topic::count)> tables_;
};

}  // namespace n1n2::sbi::detail
