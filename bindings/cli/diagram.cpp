// n1n2 diagram: a role's procedures as state diagrams.
#include <memory>
#include <string>
#include <vector>

#include <n1n2/anchors.h>
#include <n1n2/fsm/diagram.h>
#include <n1n2/groups.h>
#include <n1n2/nef.h>
#include <n1n2/shared_sessions.h>
#include <n1n2/sim/testbed.h>

#include "command.h"
#include "console.h"

namespace n1n2::cli {
namespace {

struct Role {
  const char* name;
  /// In a testbed.
  const char* node;
  /// For a feature of that node's role, whose own procedures are then left out.
  Status (*attach)(fsm::Machine&) = nullptr;
};

Status attach_anchors(fsm::Machine& smf) {
  return anchors::attach(static_cast<smf::Smf&>(smf), {});
}

template <class Machine, class Config>
Status attach_groups(fsm::Machine& machine) {
  return groups::attach(static_cast<Machine&>(machine), Config());
}

template <class Machine>
Status attach_exposure(fsm::Machine& machine) {
  return nef::attach(static_cast<Machine&>(machine), {});
}

constexpr Role roles[] = {{"amf", "AMF"},
                          {"smf", "SMF"},
                          {"ue", "UE"},
                          {"gnb", "gNB"},
                          {"upf", "UPF"},
                          {"udm", "UDM"},
                          {"mme", "MME"},
                          {"sgw", "S-GW"},
                          {"enb", "eNB"},
                          {"anchors", "SMF", attach_anchors},
                          {"amf-groups", "AMF", attach_groups<amf::Amf, groups::AmfConfig>},
                          {"gnb-groups", "gNB", attach_groups<gnb::Gnb, groups::GnbConfig>},
                          {"smf-groups", "SMF", attach_groups<smf::Smf, groups::SmfConfig>},
                          {"udm-groups", "UDM", attach_groups<udm::Udm, groups::Repeat>},
                          {"nef", "NEF"},
                          {"af", "AF"},
                          {"capif", "CAPIF"},
                          {"pcf", "PCF"},
                          {"smf-exposure", "SMF", attach_exposure<smf::Smf>},
                          {"udm-exposure", "UDM", attach_exposure<udm::Udm>}};

class DiagramCommand final : public Command {
 public:
  Usage usage() override {
    std::vector<std::string> names;
    for (const Role& role : roles) names.emplace_back(role.name);
    return {.name = "diagram",
            .purpose = "Draw a role's procedures, as Markdown with Mermaid state diagrams",
            .examples = {"n1n2 diagram amf > amf.md"},
            .options = {{"ROLE", "", "The role or feature; without one, all of them", &role_, false,
                         names}}};
  }

  Outcome run() override {
    const auto scenario =
        sim::make_scenario("diagram", sim::make_testbed({.systems = sim::Systems::both}));
    if (!scenario) throw Unusable(scenario.error().message());
    const auto crypto = security::make_provider();
    if (!crypto) throw Unusable(crypto.error().message());
    fsm::SystemRandom random;
    sim::Network network = scenario->network;
    network.set_machine<nef::Nef>(network.add_node("NEF"), nef::Config());
    network.set_machine<nef::Af>(network.add_node("AF"), af::Config());
    network.set_machine<nef::Capif>(network.add_node("CAPIF"), nef::ModelConfig());
    network.set_machine<nef::Pcf>(network.add_node("PCF"), nef::CoreConfig());
    for (const Role& role : roles) {
      if (!role_.empty() && role_ != role.name) continue;
      if (role_.empty() && &role != roles) print_line("");
      const auto machine = network.node(*network.find_node(role.node)).factory({**crypto, random});
      std::string title = "The " + std::string(role.node) + "'s procedures";
      std::size_t first = 0;
      if (role.attach != nullptr) {
        const std::string name = role.name;
        first = machine->procedures().size();
        if (const Status attached = role.attach(*machine); !attached)
          throw Unusable(attached.error().message());
        title += " for " + name.substr(name.find('-') + 1);
      }
      print(fsm::to_markdown(title, machine->procedures().subspan(first)));
    }
    return Outcome::success;
  }

 private:
  std::string role_;
};

const Registration<DiagramCommand> registration;

}  // namespace
}  // namespace n1n2::cli
