// Figures for Prometheus. Each thread publishes its own, so a scrape waits for none of them.
#pragma once

#include <functional>
#include <initializer_list>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>

#include <n1n2/net/loop.h>

namespace n1n2::serve {

/// Both are constants. It is a counter if its name ends in _total, and else a gauge.
struct Metric {
  std::string_view name;
  std::string_view help;
};

class Metrics {
 public:
  /// The values are our own words, never a peer's. An empty one is left out.
  using Labels = std::initializer_list<std::pair<std::string_view, std::string_view>>;

  /// Adds to what the series has, so that the shards' figures make one.
  template <class Number>
  void add(const Metric& metric, Number value, Labels labels = {}) {
    series(metric, labels) += static_cast<double>(value);
  }
  void add(const Metrics& others);

  std::string text() const;

 private:
  struct Family {
    std::string_view help;
    std::map<std::string, double> series;
  };

  double& series(const Metric& metric, Labels labels);

  std::map<std::string_view, Family> families_;
};

/// What one thread last said of itself.
class Bulletin {
 public:
  static constexpr fsm::Duration interval = fsm::milliseconds(250);

  Bulletin(net::Loop& loop, std::function<void(Metrics&)> collect);

  /// In the loop's thread. After the first time, the loop does it at each interval.
  void renew();
  /// Any thread.
  void add_to(Metrics& metrics) const;

 private:
  net::Loop& loop_;
  std::function<void(Metrics&)> collect_;
  net::Alarm alarm_;
  mutable std::mutex mutex_;
  Metrics latest_;
};

}  // namespace n1n2::serve
