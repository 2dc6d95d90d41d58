// The options of `n1n2 sim` that shape a scenario. A trace keeps them as they were typed.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <n1n2/sim/scenarios.h>

#include "command.h"

namespace n1n2::cli {

/// By their names without the dashes. A flag has an empty value.
using Settings = std::map<std::string, std::string>;

class SettingOptions {
 public:
  /// The options point into this object.
  void add_to(std::vector<Option>& options);
  Settings given() const;

 private:
  std::map<std::string, bool> flags_;
  std::map<std::string, std::vector<std::string>> values_;
};

/// Each throws Unusable for a name or a value that makes no sense.
const sim::ScenarioInfo& find_scenario(const std::string& name);
sim::ScenarioOptions read_settings(const Settings& given, const sim::ScenarioInfo& scenario);
sim::Experiment make_experiment(std::string_view name, const sim::ScenarioOptions& options);

/// The value, or throws Unusable with the error's text.
template <class T>
T value_of(reflect::Parsed<T> result) {
  if (!result) throw Unusable(result.error().message());
  return *std::move(result);
}

}  // namespace n1n2::cli
