// A UE asks for sessions {1,2,3,4} at gNB2, while gNB1's release of {2,4,5,6} is still on its way.
// Runs that on the real UE, gNB, AMF, SMF and UPF machines, and prints the sessions that survive.
//
//   session-race [STRATEGY]    the default is activate-first; naive shows the fault
#include <iostream>

#include <n1n2/ngap.h>
#include <n1n2/sim.h>

using namespace n1n2;

namespace {

// Reads the sessions of each UE Context Release Complete from the bytes that crossed N2.
void print_releases(const sim::Simulation& run) {
  for (const sim::Entry& entry : run.flow_after_set_up()) {
    const auto* received = entry.as<fsm::BytesReceived>();
    if (received == nullptr || entry.medium != sim::Medium::n2) continue;
    HeapArena arena;
    const auto pdu = ngap::decode(received->bytes, arena);
    if (const auto* complete = pdu ? pdu->as<ngap::UeContextReleaseComplete>() : nullptr) {
      std::cout << run.view().network().node(entry.from).name << " released "
                << to_string(active_sessions(*complete)) << "\n";
    }
  }
}

int report(const sim::ReadError& error) {
  std::cerr << error.message() << "\n";
  return 2;
}

}  // namespace

int main(int argc, char** argv) {
  const sim::ScenarioOptions options = {.wanted = {1, 2, 3, 4}, .active = {2, 4, 5, 6}};
  const auto race = sim::make_experiment(argc > 1 ? argv[1] : "activate-first", options);
  if (!race) return report(race.error());
  auto run = sim::Simulation::start(race->scenario);
  if (!run) return report(run.error());
  run->run();

  print_releases(*run);
  const SessionSet active = sim::active_sessions(run->view(), race->testbed);
  std::cout << "Active at gNB2: " << to_string(active) << "\n";
  return active == options.wanted && run->violations().empty() ? 0 : 1;
}
