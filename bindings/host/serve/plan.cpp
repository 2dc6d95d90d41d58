#include "plan.h"

#include <algorithm>
#include <utility>

#include <n1n2/amf.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/settings/subscribers.h>
#include <n1n2/settings/test_network.h>
#include <n1n2/smf.h>
#include <n1n2/udm.h>

#include "keeping.h"
#include "role.h"

namespace n1n2::serve {
namespace {

using Fault = std::optional<ReadError>;
using settings::File;

constexpr std::uint16_t pfcp_port = 8805;
constexpr std::uint16_t metrics_port = 9412;

/// What joins the machines to each other, or to peers that this host does not have.
constexpr std::string_view hosts_own[] = {
    "amf.policy",    "amf.delegated", "amf.shard",   "amf.ausf",         "amf.udm",
    "amf.smfs",      "amf.amfs",      "amf.gtp",     "amf.n26",          "amf.store",
    "smf.commits",   "udm.sqn_share", "smf.address", "smf.udm",          "smf.policy",
    "smf.delegated", "smf.shard",     "smf.gtp",     "smf.interworking", "smf.recovery_time_stamp"};

std::string element(std::string_view list, std::size_t index) {
  return std::string(list) + '[' + std::to_string(index) + ']';
}

bool is_loopback(const net::Address& address) {
  return address.ip.ipv4 ? address.ip.ipv4->octets[0] == 127
                         : address.ip.ipv6 == *Ipv6Address::parse("::1");
}

Fault read_address(const File& file, std::string_view setting, Text text, std::uint16_t port,
                   net::Address& address) {
  const Result<net::Address> parsed = net::Address::parse(text.view(), port);
  if (!parsed) return file.blame(setting, parsed.error().reason());
  address = *parsed;
  return {};
}

Fault plan_pfcp(const Pfcp& pfcp, const File& file, Plan& plan) {
  const auto read = [&](const std::string& setting, Text text, net::Address& address) -> Fault {
    if (Fault fault = read_address(file, setting, text, pfcp_port, address)) return fault;
    if (address.ip.ipv4.value_or({}).number() != 0) return {};
    return file.blame(setting, "it must be one IPv4 address");
  };
  if (Fault fault = read("pfcp.address", pfcp.address, plan.pfcp)) return fault;
  for (std::size_t i = 0; i < pfcp.upfs.size(); ++i) {
    const std::string setting = element("pfcp.upfs", i);
    net::Address upf;
    if (Fault fault = read(setting, pfcp.upfs[i], upf)) return fault;
    if (upf.port == 0) return file.blame(setting, "a UPF cannot have port 0");
    if (upf == plan.pfcp || std::ranges::count(plan.upfs, upf) != 0)
      return file.blame(setting, "the SMF or another UPF has this address");
    plan.upfs.push_back(upf);
  }
  return {};
}

Fault plan_sockets(const Settings& settings, const File& file, Plan& plan) {
  constexpr net::SctpKind kinds[] = {net::SctpKind::automatic, net::SctpKind::kernel,
                                     net::SctpKind::udp};
  plan.sctp = kinds[static_cast<std::size_t>(settings.ngap.sctp)];
  if (Fault fault =
          read_address(file, "ngap.address", settings.ngap.address, net::ngap_port, plan.ngap))
    return fault;
  if (!settings.metrics.address.empty()) {
    net::Address address;
    if (Fault fault =
            read_address(file, "metrics.address", settings.metrics.address, metrics_port, address))
      return fault;
    plan.metrics = address;
  }
  return plan_pfcp(settings.pfcp, file, plan);
}

Fault plan_machines(const Settings& settings, const File& file, Plan& plan) {
  for (const std::string_view setting : hosts_own) {
    if (file.gives(setting)) return file.blame(setting, "the host sets this itself");
  }
  const std::uint8_t shards = settings.shards;
  // A limit is for the whole function, and the shards share the work evenly.
  const auto share = [shards](std::uint32_t& limit) {
    limit = limit / shards + (limit % shards != 0);
  };

  plan.amf = settings.amf;
  plan.amf.shard = {.count = shards};
  plan.amf.ausf = plan.peers.ausf;
  plan.amf.udm = plan.peers.udm;
  plan.amf.smfs = plan.peers.smfs;
  plan.amf.amfs = plan.peers.amfs;
  share(plan.amf.max_ues);
  for (Opt<std::uint32_t>* limit :
       {&plan.amf.max_unproven_ues, &plan.amf.max_connections_per_gnb}) {
    if (*limit) share(**limit);
  }
  if (const Status valid = amf::check(plan.amf); !valid) return file.blame("amf", valid.error());

  plan.smf = settings.smf;
  plan.smf.shard = {.count = shards};
  plan.smf.udm = plan.peers.udm;
  plan.smf.address = *plan.pfcp.ip.ipv4;
  share(plan.smf.max_sessions);
  if (const Status valid = smf::check(plan.smf); !valid) return file.blame("smf", valid.error());
  for (std::size_t i = 0; i < plan.smf.data_networks.size(); ++i) {
    const smf::DataNetwork& network = plan.smf.data_networks[i];
    const std::string setting = element("smf.data_networks", i);
    if (network.upf &&
        (*network.upf == 0 || *network.upf > std::max<std::size_t>(plan.upfs.size(), 1)))
      return file.blame(setting + ".upf", "it must be a place in pfcp.upfs, counted from 1");
    if (std::min(network.address_count, network.prefix_count) < shards)
      return file.blame(setting, "the shards divide its pool, which needs an address for each");
    // The model UDM takes the slices from there too.
    if (network.s_nssai && plan.peers.runs_udm &&
        std::ranges::count(plan.amf.slices, *network.s_nssai) == 0)
      return file.blame(setting + ".s_nssai", "amf.slices does not have it");
  }

  plan.udm = settings.udm;
  if (const Status valid = udm::check(plan.udm); !valid) return file.blame("udm", valid.error());
  return {};
}

udm::Subscriber first_of(const Subscribers& range, security::Provider& crypto) {
  const security::Key128 opc =
      range.opc ? *range.opc : security::derive_opc(crypto, *range.k, *range.op);
  return {.supi = range.supi,
          .credentials = {.k = *range.k, .opc = opc},
          .sqn = range.sqn,
          .management_field = range.management_field,
          .slices = range.slices,
          .dnns = range.dnns,
          .ue_ambr = range.ue_ambr,
          .session_ambr = range.session_ambr,
          .five_qi = range.five_qi,
          .arp_priority_level = range.arp_priority_level,
          .authentication_method = range.authentication_method};
}

/// All that is served, as far as a subscription has room.
udm::Subscriber usual_subscription(const Plan& plan) {
  udm::Subscriber usual;
  for (const Snssai& slice : plan.amf.slices) (void)usual.slices.push_back(slice);
  for (const smf::DataNetwork& network : plan.smf.data_networks) {
    if (network.emergency || std::ranges::count(usual.dnns, network.dnn) != 0) continue;
    // An empty list admits any DNN, but gives no default.
    if (!usual.dnns.push_back(network.dnn)) return {.slices = usual.slices};
  }
  return usual;
}

/// What a subscriber lacks to get any service here, or empty. Beside that, it may have slices and
/// DNNs that only another core serves.
std::string_view lack_of(const udm::Subscriber& subscriber, const Plan& plan) {
  const auto& slices = subscriber.slices;
  if (plan.peers.runs_amf && !slices.empty() &&
      std::ranges::find_first_of(slices, plan.amf.slices) == slices.end())
    return "amf.slices has none of its slices";
  const auto is_subscribed = [&](const smf::DataNetwork& network) {
    return std::ranges::count(subscriber.dnns, network.dnn) != 0;
  };
  if (plan.peers.runs_smf && !subscriber.dnns.empty() &&
      std::ranges::none_of(plan.smf.data_networks, is_subscribed))
    return "smf.data_networks has none of its DNNs";
  return {};
}

Fault plan_subscribers(const Settings& settings, const File& file, Plan& plan) {
  if (!plan.peers.runs_udm) {
    if (settings.subscribers.empty() && settings.subscribers_file.empty()) return {};
    return file.blame(settings.subscribers.empty() ? "subscribers_file" : "subscribers",
                      "the UDM among sbi.peers has the subscribers");
  }
  const udm::Subscriber usual = usual_subscription(plan);
  const auto add = [&](udm::Subscriber first, std::uint32_t count) {
    if (first.slices.empty()) first.slices = usual.slices;
    if (first.dnns.empty()) first.dnns = usual.dnns;
    return plan.subscribers.add(first, count);
  };

  plan.has_test_subscribers = settings.subscribers.empty() && settings.subscribers_file.empty();
  if (plan.has_test_subscribers) {
    if (file.gives("subscribers")) return file.blame("subscribers", "there are none in it");
    if (!is_loopback(plan.peers.runs_amf ? plan.ngap : *plan.peers.address)) {
      return file.blame(plan.peers.runs_amf ? "ngap.address" : "sbi.address",
                        "anybody has the test subscribers' keys, so they are served only on the "
                        "loopback; give subscribers or subscribers_file");
    }
    if (plan.udm.home_network_keys.empty())
      plan.udm.home_network_keys = {test_network::home_network_key};
    (void)add({.supi = test_network::supi(0), .credentials = test_network::credentials},
              test_network::subscriber_count);
  }

  const auto crypto = security::make_provider();
  if (!crypto) return ReadError::of(crypto.error());
  for (std::size_t i = 0; i < settings.subscribers.size(); ++i) {
    const Subscribers& range = settings.subscribers[i];
    const std::string setting = element("subscribers", i);
    if (range.supi.empty() || !range.k || !range.opc == !range.op)
      return file.blame(setting, "it needs supi, k, and either opc or op");
    const udm::Subscriber first = first_of(range, **crypto);
    if (const std::string_view lack = lack_of(first, plan); !lack.empty())
      return file.blame(setting, lack);
    if (const Status added = add(first, range.count); !added)
      return file.blame(setting, added.error().reason());
  }

  if (settings.subscribers_file.empty()) return {};
  const auto rows = settings::read_subscribers(file.resolve(settings.subscribers_file.view()));
  if (!rows) return rows.error();
  for (const udm::Subscriber& row : *rows) {
    if (const std::string_view lack = lack_of(row, plan); !lack.empty())
      return file.blame("subscribers_file", to_string(row.supi).append(": ").append(lack));
    if (!add(row, 1))
      return file.blame("subscribers_file", to_string(row.supi) + " is in subscribers too");
  }
  return {};
}

}  // namespace

Settings default_settings() {
  constexpr std::uint32_t pool_size = (1U << 22) - 3;
  return {
      .ngap = {.address = "127.0.0.1"},
      .pfcp = {.address = "127.0.0.1"},
      .amf = {.name = "n1n2",
              .guami = {.plmn = test_network::plmn, .amf_region_id = 1, .amf_set_id = 1},
              .slices = {test_network::slice},
              .max_unproven_ues = 1U << 16,
              .max_connections_per_gnb = 1U << 18},
      .smf = {.data_networks = {smf::DataNetwork{.dnn = *Dnn::parse(test_network::dnn),
                                                 .first_address = *Ipv4Address::parse("10.64.0.2"),
                                                 .address_count = pool_size}}},
      .metrics = {.address = "127.0.0.1"},
      .store = {.prefix = "n1n2"},
      .sbi = {.address = "127.0.0.1"}};
}

Parsed<Plan> plan_of(const Settings& settings, const File& file,
                     std::shared_ptr<store::Store> store) {
  if (const Status bounded = fsm::check_bounds(reflect::ref(settings)); !bounded)
    return file.blame("", bounded.error());
  Plan plan = {.limits = settings.limits, .log = settings.log, .store = std::move(store)};
  if (plan.limits.overload_after < fsm::Duration::zero())
    return file.blame("limits.overload_after", "it must not be negative");
  if (!settings.state_directory.empty())
    plan.state_directory = file.resolve(settings.state_directory.view());
  if (Fault fault = plan_peers(settings, file, plan.peers)) return std::move(*fault);
  if (plan.peers.address && (plan.store || !settings.store.redis.empty()))
    return file.blame("store", "it keeps an AMF and an SMF together, so function must be all");
  for (const auto part : {plan_sockets, plan_machines, plan_subscribers, plan_store}) {
    if (Fault fault = part(settings, file, plan)) return std::move(*fault);
  }
  return plan;
}

Parsed<void> check(const Settings& settings, const File& file) {
  const Parsed<Plan> plan = plan_of(settings, file);
  if (!plan) return plan.error();
  return {};
}

}  // namespace n1n2::serve
