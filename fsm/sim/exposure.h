// The nodes of network exposure around a testbed, and the invariants that they keep.
#pragma once

#include <string>
#include <vector>

#include <n1n2/nef.h>
#include <n1n2/sim/testbed.h>

namespace n1n2::sim::detail {

/// Plain data, like a Testbed. The AMF, the SMF and the UDM are the testbed's first.
struct Exposure {
  std::vector<Member<nef::Config>> nefs{};
  std::vector<Member<nef::AfConfig>> afs{};
  Member<nef::CoreConfig> amf{};
  Member<nef::CoreConfig> smf{};
  Member<nef::CoreConfig> udm{};
  Member<nef::CoreConfig> pcf{};
  NodeId nrf{};
  NodeId nssf{};
  NodeId capif{};
  NodeId storage{};
  NodeId oam{};
  NodeId sms_centre{};
  /// The contexts that are to end without a NEF, because the scenario takes away every remedy.
  std::vector<nef::ContextId> stranded{};
};

/// Adds the nodes and their links. The nth AF has the ID "af-n". The NEFs register with the NRF,
/// and use neither CAPIF nor storage.
Exposure add_exposure(Testbed& bed, const std::vector<std::string>& nefs,
                      const std::vector<std::string>& afs);

/// Gives the nodes their machines and features, and the scenario its outcome and the invariants
/// one-nef, event-once, groups-agree and no-leak.
void install(const Exposure& exposure, Scenario& scenario);

}  // namespace n1n2::sim::detail
