// One line an event, as key=value pairs or as JSON. Any thread may write.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include <n1n2/serve/records.h>

namespace n1n2::serve {

class Log {
 public:
  using Sink = std::function<bool(std::string_view line)>;
  using Fields = std::vector<std::pair<std::string, std::string>>;

  Log(const Logging& settings, Sink sink) : settings_(settings), sink_(std::move(sink)) {}

  /// `node` and `event` are constants.
  void write(Level level, std::string_view node, std::string_view event, const Fields& fields = {});
  /// A machine's event, with its members that are numbers, names or text.
  void write(std::string_view node, const fsm::Output& event);

  /// The lines that were past the rate, or that the sink had no room for.
  std::uint64_t dropped() const { return dropped_; }

 private:
  /// What one kind of event has written.
  struct Tally {
    fsm::seconds second{};
    std::uint32_t lines = 0;
    std::uint64_t dropped = 0;
  };

  template <class MakeFields>
  void write_if_due(Level level, std::string_view node, std::string_view event, MakeFields fields);

  const Logging settings_;
  std::mutex mutex_;
  Sink sink_;
  absl::flat_hash_map<std::pair<std::string_view, std::string_view>, Tally> tallies_;
  std::atomic<std::uint64_t> dropped_ = 0;
};

}  // namespace n1n2::serve
