// A session's PDRs, FARs and QERs: how requests change them, and what they do with a packet.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core.h"

namespace n1n2::upf::detail {

/// Null if there is none.
template <class Rules>
auto* find(Rules&& rules, std::uint32_t id) {
  const auto rule = std::ranges::find_if(rules, [id](const auto& each) { return each.id == id; });
  return rule != rules.end() ? &*rule : nullptr;
}

/// One request's changes, made on a copy, so that a request that fails changes nothing
/// (TS 29.244 §6.3.3.3).
class RuleChange {
 public:
  RuleChange(Core& core, Session& session, Arena& arena);

  /// For the next TEID that it chooses. One that may have been given out before is passed over.
  void prefer(std::uint32_t teid) { preferred_teid_ = std::max(preferred_teid_, teid); }
  void apply(const pfcp::SessionEstablishmentRequest& request);
  void apply(const pfcp::SessionModificationRequest& request);

  /// Whether the SMF has allocated an F-TEID that is ours to allocate.
  bool dictates_tunnel() const { return dictates_tunnel_; }
  /// Stores the rules, or names the first that is wrong.
  Opt<pfcp::FailedRuleId> commit();
  /// The PDRs for which it chose an F-TEID.
  List<pfcp::CreatedPdr> created() const { return created_; }
  List<pfcp::CreatedTrafficEndpoint> created_endpoints() const { return created_endpoints_; }
  /// The tunnels that are owed an End Marker.
  const std::vector<fsm::TunnelEndpoint>& ended() const { return ended_; }

 private:
  template <class Request>
  void create_all(const Request& request);
  template <class Rule>
  Rule* add(std::vector<Rule>& rules, decltype(Rule::id) id);
  template <class Rule>
  Rule* existing(std::vector<Rule>& rules, decltype(Rule::id) id);
  template <class Rule>
  void remove(std::vector<Rule>& rules, decltype(Rule::id) id);

  void create(const pfcp::CreateTrafficEndpoint& endpoint);
  void remove_endpoint(std::uint8_t id);
  void update(const pfcp::UpdatePdr& change);
  void update(const pfcp::UpdateFar& change);
  void update(const pfcp::UpdateQer& change);
  void set_detection(Pdr& pdr, const pfcp::Pdi& pdi);
  void set_qers(Pdr& pdr, List<std::uint32_t> ids);
  void set_action(Far& far, const pfcp::ApplyAction& action);
  std::uint32_t next_teid();
  fsm::TunnelEndpoint take_tunnel(const pfcp::AssignedFTeid& given);
  fsm::TunnelEndpoint choose_tunnel(const Pdr& pdr, const pfcp::ChooseFTeid& choice);
  void refuse(const pfcp::FailedRuleId& rule);

  Core& core_;
  Session& session_;
  Arena& arena_;
  std::vector<Pdr> pdrs_;
  std::vector<Far> fars_;
  std::vector<Qer> qers_;
  std::vector<Filter> filters_;
  std::vector<TrafficEndpoint> endpoints_;
  std::uint32_t last_teid_;
  std::uint32_t preferred_teid_ = 0;
  bool restores_ = false;
  bool dictates_tunnel_ = false;
  std::map<std::uint8_t, std::uint32_t> teid_by_choose_id_;
  List<pfcp::CreatedPdr> created_;
  List<pfcp::CreatedTrafficEndpoint> created_endpoints_;
  std::vector<fsm::TunnelEndpoint> ended_;
  Opt<pfcp::FailedRuleId> refusal_;
};

struct Match {
  Route route{};
  std::uint16_t pdr{};
};

/// Without an address, any PDR for the downlink may match.
Match match_downlink(const Pool& pool, const Session& session, const Opt<AddressKey>& address = {},
                     const Opt<std::uint32_t>& precedence = {});

/// Its tunnel, and for the downlink its UE's addresses.
SmallList<AddressKey, 3> keys_of(const Pdr& pdr);

}  // namespace n1n2::upf::detail
