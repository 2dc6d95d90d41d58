// What a configuration must be, alone and beside the SMF's.
#include <algorithm>

#include <n1n2/address_policy.h>

#include "anchoring.h"

namespace n1n2::anchors {
namespace {

/// That of an advertisement, which refreshing keeps from running out.
constexpr fsm::seconds router_lifetime{packets::Advertisement{}.router_lifetime_seconds};

Error wrong(const char* reason) { return Error(ErrorCode::invalid_argument, reason); }

Status check_site(const Config& config, const Site& site) {
  const std::uint64_t first = smf::detail::prefix_number(site.first_prefix);
  if (std::ranges::count(config.sites, site.upf, &Site::upf) > 1)
    return wrong("another site has it").inside("upf");
  if (first > UINT64_MAX - site.prefix_count)
    return wrong("the pool runs past the last prefix").inside("prefix_count");
  const bool overlaps = std::ranges::any_of(config.sites, [&](const Site& other) {
    return &other != &site && other.prefix_count != 0 &&
           smf::detail::prefix_number(other.first_prefix) - first < site.prefix_count;
  });
  return overlaps ? wrong("the pool overlaps another site's").inside("first_prefix") : Status();
}

}  // namespace

Status check(const Config& config) {
  for (std::size_t i = 0; i < config.networks.size(); ++i) {
    if (std::ranges::count(config.networks, config.networks[i].dnn, &Network::dnn) > 1)
      return wrong("another network has it").inside("dnn").inside_element(i).inside("networks");
  }
  for (std::size_t i = 0; i < config.sites.size(); ++i) {
    if (const Status sound = check_site(config, config.sites[i]); !sound)
      return Error(sound.error()).inside_element(i).inside("sites");
  }
  if (const Status sound = address_policy::check(config.carriers); !sound)
    return Error(sound.error()).inside("carriers");
  if (config.interface_id == Octets<8>{}) return wrong("must not be zero").inside("interface_id");
  if (config.transit_time <= fsm::Duration::zero())
    return wrong("must be positive").inside("transit_time");
  if (config.refresh_interval < fsm::Duration::zero() || config.refresh_interval >= router_lifetime)
    return wrong("must be from zero to less than 9,000 s").inside("refresh_interval");
  return fsm::check_bounds(reflect::ref(config));
}

namespace detail {

const Network* find_network(const Config& config, const Dnn& dnn) {
  const Network* network = std::ranges::find(config.networks, dnn, &Network::dnn);
  return network != config.networks.end() ? network : nullptr;
}

Site site_of(const Config& config, fsm::LinkId upf) {
  const Site* site = std::ranges::find(config.sites, upf, &Site::upf);
  return site != config.sites.end() ? *site : Site{.upf = upf};
}

Status check_against(const Config& config, const smf::Config& smf) {
  for (std::size_t i = 0; i < config.networks.size(); ++i) {
    const auto fault = [&](const char* reason) {
      return wrong(reason).inside("dnn").inside_element(i).inside("networks");
    };
    const Dnn& dnn = config.networks[i].dnn;
    if (std::ranges::count(smf.data_networks, dnn, &smf::DataNetwork::dnn) == 0)
      return fault("the SMF has no such data network");
    for (const smf::DataNetwork& network : smf.data_networks) {
      if (network.dnn == dnn && network.n3_address)
        return fault("its UPFs must allocate their own tunnels");
    }
  }
  return {};
}

}  // namespace detail
}  // namespace n1n2::anchors
