// What the scenarios of network exposure share: a fleet of registered UEs, NEFs and AFs.
#pragma once

#include "../exposure.h"
#include "script.h"

namespace n1n2::sim::detail {

class ExposureScript {
 public:
  static constexpr nef::Name group = "0000000a-001-01-01";
  static constexpr nef::ExternalId external_group = "extgroupid-fleet@example.org";
  static constexpr Snssai slice = {.sst = 100};

  /// The acceptance cases have ten members, and the others three.
  ExposureScript(Script& script, std::size_t members,
                 const std::vector<std::string>& nefs = {"S-NEF", "T-NEF"},
                 const std::vector<std::string>& afs = {"AF"});

  /// Every NEF keeps its contexts in storage, and perhaps publishes itself to CAPIF.
  void use_storage(bool with_capif = false);

  // Steps of a set-up, in this order. No configuration may change after the first.

  /// The subscribers get their GPSIs.
  void provision_identities();
  void register_members();
  /// OAM gives the NEF its profile, which has its node's name as the instance ID.
  void assign(NodeId nef, nef::Profile profile);
  /// Those three, with the group of all the members. The first NEF has the zone "west" and the
  /// second "east".
  void bring_up();
  /// The first AF opens a context for the group at the first NEF.
  void open(nef::ContextId context = 1);

  template <MemberOf<fsm::Request> T>
  static Command invoke(NodeId peer, const T& request) {
    return nef::Invoke{peer, request};
  }
  static nef::ExternalId gpsi(std::size_t member);
  static nef::Terms terms(nef::ContextId context = 1);
  static nef::Policy policy(std::uint64_t group_ambr = 10'000'000);
  /// OAM's request to create the group.
  nef::StoreGroup whole_group() const;
  /// The first member's DNAI changes.
  void event(fsm::Duration after = {}) const;
  /// Counts the four subscriptions of one NEF, and its four cancellations, so many times.
  void count_subscriptions(const std::string& nef, std::size_t made, std::size_t cancelled) const;

  Script& s;
  Exposure net;
  NodeId source{};
  NodeId target{};
  NodeId af{};
};

}  // namespace n1n2::sim::detail
