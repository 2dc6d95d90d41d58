// n1n2 diagram: a role's procedures as state diagrams.
#include <memory>
#include <string>
#include <vector>

#include <n1n2/fsm/diagram.h>
#include <n1n2/sim/testbed.h>

#include "command.h"
#include "console.h"

namespace n1n2::cli {
namespace {

struct Role {
  const char* name;
  /// In a testbed.
  const char* node;
};

constexpr Role roles[] = {{"amf", "AMF"}, {"smf", "SMF"},  {"ue", "UE"},
                          {"gnb", "gNB"}, {"upf", "UPF"},  {"udm", "UDM"},
                          {"mme", "MME"}, {"sgw", "S-GW"}, {"enb", "eNB"}};

class DiagramCommand final : public Command {
 public:
  Usage usage() override {
    std::vector<std::string> names;
    for (const Role& role : roles) names.emplace_back(role.name);
    return {.name = "diagram",
            .purpose = "Draw a role's procedures, as Markdown with Mermaid state diagrams",
            .examples = {"n1n2 diagram amf > amf.md"},
            .options = {{"ROLE", "", "The role; without one, all of them", &role_, false, names}}};
  }

  Outcome run() override {
    const auto scenario =
        sim::make_scenario("diagram", sim::make_testbed({.systems = sim::Systems::both}));
    if (!scenario.ok()) throw Unusable(std::string(scenario.status().message()));
    const auto crypto = security::make_provider();
    if (!crypto) throw Unusable(crypto.error().message());
    fsm::SystemRandom random;
    const sim::Network& network = scenario->network;
    for (const Role& role : roles) {
      if (!role_.empty() && role_ != role.name) continue;
      if (role_.empty() && &role != roles) print_line("");
      const auto machine = network.node(*network.find_node(role.node)).factory({**crypto, random});
      print(fsm::to_markdown("The " + std::string(role.node) + "'s procedures",
                             machine->procedures()));
    }
    return Outcome::success;
  }

 private:
  std::string role_;
};

const Registration<DiagramCommand> registration;

}  // namespace
}  // namespace n1n2::cli
