#include "sim_settings.h"

#include <algorithm>
#include <charconv>

#include <n1n2/groups/id.h>
#include <n1n2/reflect/text.h>

#include "protocols.h"

namespace n1n2::cli {
namespace {

using sim::ScenarioOptions;

constexpr std::uint32_t max_delay_ms = 3'600'000;

struct Value {
  std::string_view name;
  std::string_view text;
  /// Its place among the setting's choices.
  std::size_t choice = 0;

  [[noreturn]] void refuse(const std::string& expected) const {
    throw Unusable("--" + std::string(name) + " takes " + expected + ", not '" + escaped(text) +
                   "'");
  }

  std::uint32_t number(std::uint32_t least, std::uint32_t most, const char* unit) const {
    std::uint32_t number = 0;
    const char* first = text.data();
    const char* end = first + text.size();
    const auto parsed = std::from_chars(first, end, number);
    if (parsed.ec != std::errc() || parsed.ptr != end || number < least || number > most) {
      refuse(std::string(unit) + ", from " + std::to_string(least) + " to " + std::to_string(most));
    }
    return number;
  }

  SessionSet sessions(std::string_view part) const {
    const Result<SessionSet> set = SessionSet::parse(part == "none" ? "" : part);
    if (!set || !set->to_psi_bitmap()) refuse("session IDs from 1 to 15, such as 1,2,4, or none");
    return *set;
  }
};

struct Setting {
  const char* name;
  /// Null for a flag.
  const char* placeholder;
  const char* help;
  void (*apply)(const Value& value, ScenarioOptions& options);
  /// In the order of the enumeration's values.
  std::vector<std::string> choices{};
};

template <bool ScenarioOptions::* member>
void set_flag(const Value& /*value*/, ScenarioOptions& options) {
  options.*member = true;
}

template <SessionSet ScenarioOptions::* member>
void set_sessions(const Value& value, ScenarioOptions& options) {
  options.*member = value.sessions(value.text);
}

template <auto member>
void set_choice(const Value& value, ScenarioOptions& options) {
  options.*member = static_cast<std::remove_reference_t<decltype(options.*member)>>(value.choice);
}

void set_layout(const Value& value, ScenarioOptions& options) {
  options.sessions.clear();
  for (std::size_t start = 0; start <= value.text.size();) {
    const std::size_t end = std::min(value.text.find('/', start), value.text.size());
    options.sessions.push_back(value.sessions(value.text.substr(start, end - start)));
    start = end + 1;
  }
}

void set_delay(const Value& value, ScenarioOptions& options) {
  options.delay = fsm::milliseconds(value.number(0, max_delay_ms, "whole milliseconds"));
}

void set_ues(const Value& value, ScenarioOptions& options) {
  options.ues = value.number(1, sim::max_crowd, "a number");
}

void set_members(const Value& value, ScenarioOptions& options) {
  options.members = value.number(1, groups::max_members, "a number");
}

void set_standard_only(const Value& /*value*/, ScenarioOptions& options) {
  options.standard_smfs = options.standard_amfs = true;
}

const std::vector<Setting>& settings() {
  static const std::vector<Setting> all = {
      {"cipher",
       "",
       "The NAS ciphering algorithm (default 0)",
       set_choice<&ScenarioOptions::cipher>,
       {"0", "1", "2", "3"}},
      {"wanted", "IDS", "The sessions that the UE asks for at gNB2 (default 1,2,3,4)",
       set_sessions<&ScenarioOptions::wanted>},
      {"active", "IDS", "The sessions that have a tunnel at gNB1 (default 2,4,5,6)",
       set_sessions<&ScenarioOptions::active>},
      {"sessions", "IDS/IDS", "Each SMF's sessions (default 1,2,3/4,5/6)", set_layout},
      {"shared-upf", nullptr, "One UPF for all the SMFs", set_flag<&ScenarioOptions::shared_upf>},
      {"form",
       "",
       "How the overlap is requested",
       set_choice<&ScenarioOptions::form>,
       {"activate", "activate-delete", "reactivate"}},
      {"report",
       "",
       "What the old AMF reports in transfer-after-release",
       set_choice<&ScenarioOptions::report>,
       {"overlap", "active"}},
      {"trigger",
       "",
       "What the UE sends at gNB2",
       set_choice<&ScenarioOptions::trigger>,
       {"service", "registration"}},
      {"standard-smfs", nullptr, "The SMFs take one session a call, and have no guard",
       set_flag<&ScenarioOptions::standard_smfs>},
      {"standard-amfs", nullptr, "The AMFs send each other no added fields",
       set_flag<&ScenarioOptions::standard_amfs>},
      {"standard-only", nullptr, "Both of those", set_standard_only},
      {"delay", "MS", "How late gNB1 answers (default 100)", set_delay},
      {"old-gnb",
       "",
       "How gNB1 behaves",
       set_choice<&ScenarioOptions::old_gnb>,
       {"answers", "silent", "drops", "omits-list", "names-unknown", "answers-twice",
        "requests-release"}},
      {"wanted-later", "IDS", "The UE asks for these too, before gNB1 answers",
       set_sessions<&ScenarioOptions::wanted_later>},
      {"moves-on", nullptr, "The UE moves on to gNB3 before gNB1 answers",
       set_flag<&ScenarioOptions::moves_on>},
      {"refused", "IDS", "The SMFs refuse to activate these",
       set_sessions<&ScenarioOptions::refused>},
      {"bad-integrity", nullptr, "The request through gNB2 fails its integrity check",
       set_flag<&ScenarioOptions::bad_integrity>},
      {"one-burst", nullptr, "The UE does not ask again for a bearer that it has had",
       set_flag<&ScenarioOptions::one_burst>},
      {"downlink-data", nullptr, "Afterwards, a packet arrives for each wanted session",
       set_flag<&ScenarioOptions::downlink_data>},
      {"ues", "N", "The UEs of restart-many-ues (default 10000; 2 if its steps are kept)", set_ues},
      {"always-page", nullptr, "Run restart-many-ues on the baseline",
       set_flag<&ScenarioOptions::always_page>},
      {"members", "N", "The UEs of a group (default 10; 3 in a search)", set_members},
  };
  return all;
}

}  // namespace

void SettingOptions::add_to(std::vector<Option>& options) {
  for (const Setting& setting : settings()) {
    const std::string names = std::string("--") + setting.name;
    if (setting.placeholder == nullptr) {
      options.push_back({names, "", setting.help, &flags_[setting.name]});
    } else {
      options.push_back({names, setting.placeholder, setting.help, &values_[setting.name], false,
                         setting.choices});
    }
  }
}

Settings SettingOptions::given() const {
  Settings given;
  for (const auto& [name, is_set] : flags_) {
    if (is_set) given[name] = "";
  }
  for (const auto& [name, values] : values_) {
    if (values.size() > 1) throw Unusable("--" + name + " is given more than once");
    if (!values.empty()) given[name] = values[0];
  }
  return given;
}

const sim::ScenarioInfo& find_scenario(const std::string& name) {
  std::vector<std::string_view> names;
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    if (info.name == name) return info;
    names.push_back(info.name);
  }
  throw Unusable(no_such("scenario", name, names));
}

ScenarioOptions read_settings(const Settings& given, const sim::ScenarioInfo& scenario) {
  ScenarioOptions options;
  for (const auto& [name, text] : given) {
    const auto setting = std::ranges::find(settings(), name, &Setting::name);
    if (setting == settings().end()) throw Unusable("there is no option --" + escaped(name));
    if (name == "ues" || name == "always-page") {
      if (!scenario.is_crowd) throw Unusable("--" + name + " is for restart-many-ues");
    } else if (name == "members") {
      if (!scenario.is_group) throw Unusable("--members is for the scenarios of groups");
    } else if (!scenario.is_race && name != "cipher") {
      throw Unusable("--" + name + " is for the session scenarios");
    }
    const std::vector<std::string>& choices = setting->choices;
    const Value value = {
        name, text, static_cast<std::size_t>(std::ranges::find(choices, text) - choices.begin())};
    if (setting->placeholder == nullptr && !text.empty()) value.refuse("no value");
    if (!choices.empty() && value.choice == choices.size()) {
      value.refuse("a choice such as '" + choices[0] + "'");
    }
    setting->apply(value, options);
  }
  return options;
}

sim::Experiment make_experiment(std::string_view name, const ScenarioOptions& options) {
  return value_of(sim::make_experiment(name, options));
}

}  // namespace n1n2::cli
