#include "plan.h"

#include <algorithm>
#include <string>

#include <n1n2/fsm/persistence.h>
#include <n1n2/gnb.h>
#include <n1n2/settings/test_network.h>
#include <n1n2/ue.h>

namespace n1n2::load {
namespace {

using Fault = std::optional<ReadError>;
using settings::File;

constexpr std::size_t max_amfs = 16;
constexpr std::uint32_t pci_count = 1008;

constexpr std::string_view filled_in[] = {"ue.supi",        "ue.credentials", "ue.requested_nssai",
                                          "gnb.tai",        "gnb.slices",     "gnb.pci",
                                          "gnb.neighbours", "gnb.links"};

/// Longer than `first` if the sum does not fit.
std::string digits_after(const Supi& first, std::uint32_t offset) {
  const std::string sum = std::to_string(std::stoull(std::string(first.digits())) + offset);
  return std::string(first.digits().size() - std::min(first.digits().size(), sum.size()), '0') +
         sum;
}

Fault plan_amfs(const File& file, Plan& plan) {
  const List<Text> amfs = plan.settings.amfs;
  if (amfs.empty() || amfs.size() > max_amfs) return file.blame("amfs", "it takes 1 to 16");
  for (const Text text : amfs) {
    const std::string setting = "amfs[" + std::to_string(plan.amfs.size()) + ']';
    const Result<net::Address> address = net::Address::parse(text.view(), net::ngap_port);
    if (!address) return file.blame(setting, address.error().reason());
    if (std::ranges::count(plan.amfs, *address) != 0)
      return file.blame(setting, "this AMF is named twice");
    plan.amfs.push_back(*address);
  }
  return {};
}

Fault plan_keys(const File& file, Plan& plan) {
  Settings& settings = plan.settings;
  settings.ue.credentials = test_network::credentials;
  if (!settings.k && !settings.opc && !settings.op) return {};
  if (!settings.k || !settings.opc == !settings.op)
    return file.blame(settings.k    ? "k"
                      : settings.op ? "op"
                                    : "opc",
                      "give k, and either opc or op");
  const auto crypto = security::make_provider();
  if (!crypto) return ReadError::of(crypto.error());
  settings.ue.credentials = {
      *settings.k,
      settings.opc ? *settings.opc : security::derive_opc(**crypto, *settings.k, *settings.op)};
  return {};
}

Fault plan_ues(const File& file, Plan& plan) {
  Settings& settings = plan.settings;
  ue::Config& ue = settings.ue;
  if (!settings.plmn.is_valid()) return file.blame("plmn", "it needs an MCC and an MNC");
  if (ue.suci.home_plmn == Plmn()) ue.suci.home_plmn = settings.plmn;
  const std::string home = to_string(ue.suci.home_plmn);
  if (!settings.supi) {
    const auto first =
        Supi::parse(home + std::string(Supi::max_digits - 1 - home.size(), '0') + '1');
    if (!first) return file.blame("ue.suci.home_plmn", "it needs an MCC and an MNC");
    settings.supi = *first;
  }
  ue.supi = *settings.supi;
  if (!ue.supi.digits().starts_with(home))
    return file.blame("supi", "it must begin with the PLMN, " + home);
  const std::string last = digits_after(ue.supi, settings.ues - 1);
  if (last.size() != ue.supi.digits().size() || !last.starts_with(home))
    return file.blame("supi", "the PLMN has too few SUPIs after it for so many UEs");
  ue.requested_nssai = {settings.slice};
  if (const Status valid = ue::check(ue); !valid) return file.blame("ue", valid.error());
  return {};
}

Fault plan_gnbs(const File& file, Plan& plan) {
  Settings& settings = plan.settings;
  settings.gnb.tai = {settings.plmn, settings.tac};
  settings.gnb.slices = {settings.slice};
  if (settings.gnb.id > UINT32_MAX - (settings.gnbs - 1))
    return file.blame("gnb.id", "too few IDs follow it for so many gNBs");
  const Status valid = gnb::check(plan.gnb_config(settings.gnbs - 1));
  return valid ? Fault() : file.blame("gnb", valid.error());
}

Fault plan_mix(const File& file, Plan& plan) {
  const Settings& settings = plan.settings;
  if (settings.mix.empty()) return file.blame("mix", "it needs a script");
  for (std::size_t i = 0; i < settings.mix.size(); ++i) {
    const List<Step> steps = settings.mix[i].steps;
    const std::string setting = "mix[" + std::to_string(i) + "].steps";
    if (steps.empty()) return file.blame(setting, "it needs a step");
    for (const Step step : steps) {
      const bool moves = step == Step::handover || step == Step::xn_handover || step == Step::race;
      if (moves && settings.gnbs < 2)
        return file.blame(setting, std::string(to_string(step)) + " needs at least two gNBs");
    }
  }
  return {};
}

Fault plan_times(const File& file, Plan& plan) {
  const Settings& settings = plan.settings;
  if (settings.pause < fsm::Duration()) return file.blame("pause", "it must not be negative");
  for (const auto& [name, length] : {std::pair("timeout", settings.timeout),
                                     {"patience", settings.patience},
                                     {"dwell", settings.dwell},
                                     {"race_delay", settings.race_delay},
                                     {"duration", settings.duration.value_or(fsm::seconds(1))}}) {
    if (length <= fsm::Duration()) return file.blame(name, "it must be longer than zero");
  }
  return {};
}

}  // namespace

Supi Plan::supi(UeIndex ue) const { return *Supi::parse(digits_after(settings.ue.supi, ue)); }

ue::Config Plan::ue_config(UeIndex ue) const {
  ue::Config config = settings.ue;
  config.supi = supi(ue);
  return config;
}

gnb::Config Plan::gnb_config(CellIndex cell) const {
  const auto alone = [this](CellIndex index) {
    gnb::Config config = settings.gnb;
    config.id += index;
    config.pci = static_cast<std::uint16_t>(index % pci_count);
    return config;
  };
  gnb::Config config = alone(cell);
  for (CellIndex other = 0; other < settings.gnbs; ++other) {
    if (other != cell && (other == cell_after(cell) || cell == cell_after(other)))
      (void)config.neighbours.push_back(gnb::as_neighbour(other + 1, alone(other)));
  }
  return config;
}

Settings default_settings() {
  using enum Step;
  static constexpr Text amfs[] = {"127.0.0.1"};
  static constexpr Step steps[] = {registration, session, idle, service, deregistration};
  static constexpr Script mix[] = {{.steps = steps}};
  return {.amfs = amfs,
          .plmn = test_network::plmn,
          .slice = test_network::slice,
          .dnn = *Dnn::parse(test_network::dnn),
          .mix = mix,
          .gnb = {.n3_address = net::Address::loopback().ip}};
}

Parsed<Plan> plan_of(const Settings& settings, const File& file) {
  for (const std::string_view setting : filled_in) {
    if (file.gives(setting)) return file.blame(setting, "it follows from the settings at the top");
  }
  if (const Status bounded = fsm::check_bounds(reflect::ref(settings)); !bounded)
    return file.blame("", bounded.error());
  Plan plan = {.settings = settings, .amfs = {}};
  for (const auto part : {plan_amfs, plan_keys, plan_ues, plan_gnbs, plan_mix, plan_times}) {
    if (Fault fault = part(file, plan)) return std::move(*fault);
  }
  return plan;
}

Parsed<std::uint32_t> for_each_subscriber(const Settings& settings,
                                          const std::function<void(const udm::Subscriber&)>& visit,
                                          const File& file) {
  const Parsed<Plan> plan = plan_of(settings, file);
  if (!plan) return plan.error();
  udm::Subscriber subscriber = {.credentials = plan->settings.ue.credentials,
                                .slices = {settings.slice}};
  if (!settings.dnn.empty()) subscriber.dnns = {settings.dnn};
  for (UeIndex ue = 0; ue < settings.ues; ++ue) {
    subscriber.supi = plan->supi(ue);
    visit(subscriber);
  }
  return settings.ues;
}

}  // namespace n1n2::load
