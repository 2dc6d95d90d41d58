// Counts a machine's events and messages, whatever its role. A host that makes none pays nothing.
//
// As hooks it sees the messages that travel as bytes. All else it learns from the inputs and
// outboxes that it is shown. It keeps nothing of them, and serves one thread at a time.
//
//   fsm::Counters counters;
//   amf.add_hooks(counters);
//   amf.handle(now, input, outbox);
//   counters.count(input);
//   counters.count(outbox);
//   for (const fsm::Counters::Sample& sample : counters.samples()) publish(sample);
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <string>
#include <tuple>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include <n1n2/fsm/host.h>
#include <n1n2/fsm/outbox.h>

namespace n1n2::fsm {

class Counters final : public Hooks {
 public:
  enum class Metric : std::uint8_t { events, messages_in, messages_out };

  /// One series. No two have the same metric and labels, and nothing is counted in two.
  struct Sample {
    Metric metric{};
    /// A message's protocol, "service" or "radio". Empty for an event.
    std::string protocol{};
    std::string type{};
    /// The event's first enumeration or number whose name ends in this word, if it has one.
    std::string cause{};
    std::string reason{};
    std::uint64_t count{};

    friend auto operator<=>(const Sample&, const Sample&) = default;
  };

  static constexpr std::size_t default_max_series = 2048;

  explicit Counters(std::size_t max_series = default_max_series) : max_series_(max_series) {}

  /// Counts a call, a reply or a radio record that comes in.
  void count(const Input& input);
  /// Counts the events, and the calls, replies and radio records that go out.
  void count(const Outbox& outbox);
  AnyValue on_message(const Passage& passage, AnyValue message, Arena& arena) override;

  /// Sorted by metric and labels.
  std::vector<Sample> samples() const;
  /// What was left out because it would have begun a series past the limit.
  std::uint64_t overflow() const { return overflow_; }

 private:
  /// A value and its type, which is null if there is none.
  using Label = std::tuple<const reflect::Type*, std::uint64_t>;
  using Series = std::tuple<Metric, const reflect::Type*, Label, Label>;

  void add(const Series& series);
  void add_message(Metric metric, AnyValue message);

  std::size_t max_series_;
  absl::flat_hash_map<Series, std::uint64_t> counts_;
  std::uint64_t overflow_ = 0;
};

}  // namespace n1n2::fsm
