#include "metrics.h"

#include <charconv>

namespace n1n2::serve {

double& Metrics::series(const Metric& metric, Labels labels) {
  std::string key;
  for (const auto& [name, value] : labels) {
    if (!value.empty())
      key.append(key.empty() ? "{" : ",").append(name).append("=\"").append(value) += '"';
  }
  if (!key.empty()) key += '}';
  Family& family = families_[metric.name];
  family.help = metric.help;
  return family.series[key];
}

void Metrics::add(const Metrics& others) {
  for (const auto& [name, theirs] : others.families_) {
    Family& family = families_[name];
    family.help = theirs.help;
    for (const auto& [labels, value] : theirs.series) family.series[labels] += value;
  }
}

std::string Metrics::text() const {
  std::string text;
  for (const auto& [name, family] : families_) {
    text.append("# HELP ").append(name).append(" ").append(family.help);
    text.append("\n# TYPE ")
        .append(name)
        .append(name.ends_with("_total") ? " counter\n" : " gauge\n");
    for (const auto& [labels, value] : family.series) {
      char digits[64];
      char* end = std::to_chars(digits, std::end(digits), value, std::chars_format::fixed).ptr;
      text.append(name).append(labels).append(" ").append(digits, end) += '\n';
    }
  }
  return text;
}

Bulletin::Bulletin(net::Loop& loop, std::function<void(Metrics&)> collect)
    : loop_(loop), collect_(std::move(collect)), alarm_(loop, [this] { renew(); }) {}

void Bulletin::renew() {
  alarm_.set(loop_.now() + interval);
  Metrics fresh;
  collect_(fresh);
  const std::scoped_lock lock(mutex_);
  std::swap(latest_, fresh);
}

void Bulletin::add_to(Metrics& metrics) const {
  const std::scoped_lock lock(mutex_);
  metrics.add(latest_);
}

}  // namespace n1n2::serve
