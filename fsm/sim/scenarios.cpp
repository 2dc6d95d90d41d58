#include <algorithm>
#include <array>

#include <n1n2/reflect/text.h>

#include "race.h"

namespace n1n2::sim {
namespace {

using amf::Strategy;
using amf::TransferStrategy;

struct Listed {
  ScenarioInfo info;
  detail::RaceStrategy strategy{};
};

constexpr Listed catalogue[] = {
    {{"registration", "A registration with identification and resynchronisation, and a session"}},
    {{"naive", "The fault: the late release deactivates all that it names", true},
     {.strategy = Strategy::naive}},
    {{"activate-first", "Activates at once; the release spares what has moved", true},
     {.strategy = Strategy::activate_first}},
    {{"deactivate-first", "Waits for the release, deactivates the overlap and activates it", true},
     {.strategy = Strategy::deactivate_first}},
    {{"release-first", "Waits for the release, and moves the overlap in one request", true},
     {.strategy = Strategy::release_first}},
    {{"transfer-naive", "The fault across two AMFs: the old one deactivates all, late", true},
     {.transfer = TransferStrategy::naive}},
    {{"transfer-after-deactivate", "The old AMF answers once all is deactivated", true},
     {.transfer = TransferStrategy::after_deactivate}},
    {{"transfer-after-release", "The old AMF waits for the release, and reports the overlap", true},
     {.transfer = TransferStrategy::after_release}},
    {{"transfer-first", "The old AMF answers at once; its release spares what is wanted", true},
     {.transfer = TransferStrategy::first}},
};

constexpr auto infos = [] {
  std::array<ScenarioInfo, std::size(catalogue)> all;
  std::ranges::transform(catalogue, all.begin(), &Listed::info);
  return all;
}();

// The UE has a GUTI that the AMF never gave out, and a USIM that is ahead of its home network.
absl::StatusOr<Experiment> make_registration(std::string_view name, const RaceOptions& options,
                                             const std::function<void(Testbed&)>& adjust) {
  constexpr security::Sqn usim_sqn = 0x10000;
  constexpr std::uint8_t session = 1;
  Testbed bed = make_testbed({.cipher = options.cipher});
  bed.ues[0].config.guti = Guti{bed.amfs[0].config.guami, 0xc0ffee};
  bed.ues[0].config.sqn = usim_sqn;
  if (adjust) adjust(bed);
  absl::StatusOr<Scenario> scenario = make_scenario(std::string(name), bed);
  if (!scenario.ok()) return scenario.status();

  scenario->set_up = [bed](Simulation& run) {
    absl::Status ready = bring_up(run, bed);
    const NodeId phone = bed.ues[0].node;
    run.command(phone, ue::Camp{.gnb = bed.gnbs[0].node, .tai = bed.gnbs[0].config.tai});
    run.command(phone, ue::Register{});
    run.command(phone, ue::EstablishSession{session, bed.smfs[0].config.data_networks[0].dnn});
    run.command(phone, ue::SendData{.sessions = {session}, .continuous = true});
    return ready;
  };
  scenario->invariants.insert(scenario->invariants.begin(), wanted_active(bed, {session}));
  scenario->goal = [bed](const View& view) { return !active_sessions(view, bed).empty(); };
  return Experiment{std::move(bed), *std::move(scenario)};
}

}  // namespace

std::span<const ScenarioInfo> scenarios() { return infos; }

absl::StatusOr<Experiment> make_experiment(std::string_view name, const RaceOptions& options,
                                           const std::function<void(Testbed&)>& adjust) {
  const auto crypto = security::make_provider();
  if (crypto && !(*crypto)->supports(options.cipher)) {
    return absl::UnimplementedError(std::string(to_string(options.cipher)) + " is not built in");
  }
  for (const Listed& listed : catalogue) {
    if (listed.info.name != name) continue;
    return listed.info.is_race ? detail::make_race(name, listed.strategy, options, adjust)
                               : make_registration(name, options, adjust);
  }
  return absl::NotFoundError("there is no scenario '" + escaped(name) + "'");
}

}  // namespace n1n2::sim
