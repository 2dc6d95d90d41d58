#include "scenario_diagram.h"

#include <algorithm>

#include <n1n2/reflect/text.h>

#include "following.h"
#include "protocols.h"
#include "sim_settings.h"

namespace n1n2::cli {
namespace {

using analysis::Diagram;
using analysis::Role;

analysis::Keys keys_of(const sim::Testbed& testbed) {
  analysis::Keys keys = {.home_network = {testbed.udm.config.home_network_keys.begin(),
                                          testbed.udm.config.home_network_keys.end()}};
  for (const udm::Subscriber& subscriber : testbed.subscribers) {
    keys.subscribers.push_back(
        {subscriber.supi, subscriber.credentials.k, subscriber.credentials.opc});
  }
  return keys;
}

/// By the nodes' numbers, from 1.
std::vector<analysis::Node> nodes_of(const sim::Testbed& testbed, const sim::Network& network) {
  std::vector<analysis::Node> nodes(network.node_count() + 1);
  for (sim::NodeId id = 1; id <= network.node_count(); ++id) nodes[id].name = network.node(id).name;
  const auto cast = [&](const auto& members, Role role) {
    for (const auto& member : members) nodes[member.node].role = role;
  };
  cast(testbed.ues, Role::ue);
  cast(testbed.gnbs, Role::gnb);
  cast(testbed.enbs, Role::enb);
  cast(testbed.amfs, Role::amf);
  cast(testbed.mmes, Role::mme);
  cast(testbed.sgws, Role::sgw);
  cast(testbed.smfs, Role::smf);
  cast(testbed.upfs, Role::upf);
  return nodes;
}

class Drawing {
 public:
  Drawing(const sim::Experiment& experiment, std::size_t first_shown)
      : testbed_(experiment.testbed),
        first_shown_(first_shown),
        builder_(experiment.scenario.name),
        follower_(make_follower(options())) {
    for (const auto& [node, own] : addresses_of(testbed_))
      addresses_[node] = own.value_or(Ipv4Address::of(0x0a00'0000 + node));
  }

  /// The set-up is followed even where it is not shown.
  void add(const sim::Entry& entry) {
    ++frame_;
    if (entry.kind == sim::Entry::Kind::link_failure)
      ++associations_[std::minmax(entry.from, entry.to)];
    const auto* received = entry.is_message() ? entry.as<fsm::BytesReceived>() : nullptr;
    const bool is_signalling =
        received != nullptr && registry().find(protocol_of(entry.medium)) != nullptr;
    const analysis::Message* message = is_signalling ? &follow(entry, received->bytes) : nullptr;
    if (frame_ <= first_shown_ || !is_shown(entry)) return;

    const sim::NodeId from = entry.from != 0 ? entry.from : entry.to;
    Diagram::Row row = {.frame = frame_,
                        .time = entry.time.time_since_epoch(),
                        .from = from,
                        .to = entry.to != 0 ? entry.to : from,
                        .line = line_of(entry),
                        .protocol = std::string(is_signalling ? protocol_of(entry.medium)
                                                              : to_string(entry.medium)),
                        .label = sim::remark_of(entry)};
    if (message != nullptr) {
      row.ue = message->ue;
      row.fields = analysis::fields_of(*message, received->bytes);
    } else if (entry.input) {
      row.fields = to_text(**entry.input);
    }
    builder_.add(std::move(row));
  }

  Diagram take(const sim::Network& network) {
    follower_.finish();
    Diagram diagram = builder_.take(nodes_of(testbed_, network));
    // Radio and service calls name no UE as a capture would. With one UE, they are its own.
    if (diagram.ues.size() == 1 && testbed_.ues.size() == 1) {
      for (Diagram::Row& row : diagram.rows) row.ue = diagram.ues.begin()->first;
    }
    return diagram;
  }

 private:
  static Diagram::Row::Line line_of(const sim::Entry& entry) {
    using Kind = sim::Entry::Kind;
    if (entry.kind == Kind::link_failure) return Diagram::Row::Line::undirected;
    return entry.kind == Kind::lost || entry.kind == Kind::failed ? Diagram::Row::Line::lost
                                                                  : Diagram::Row::Line::arrow;
  }

  analysis::FollowOptions options() {
    analysis::FollowOptions options = builder_.observe({.keys = keys_of(testbed_)});
    options.on_session = [this, keep = options.on_session](analysis::SessionChange change) {
      if (change.radio_node)
        change.radio_node = sim_node_at(follower_.nodes()[*change.radio_node].address);
      keep(change);
    };
    return options;
  }

  sim::NodeId sim_node_at(const TransportAddress& address) const {
    const auto found = std::ranges::find_if(
        addresses_, [&](const auto& node) { return Opt(node.second) == address.ipv4; });
    return found->first;
  }

  const analysis::Message& follow(const sim::Entry& entry, ByteSpan bytes) {
    const auto [low, high] = std::minmax(entry.from, entry.to);
    // The ports tell one association between two nodes from the next.
    const auto port = static_cast<std::uint16_t>(associations_[{low, high}]);
    return follower_.follow({.protocol = protocol_of(entry.medium),
                             .bytes = bytes,
                             .frame = frame_,
                             .time = entry.time.time_since_epoch(),
                             .source = {{addresses_.at(entry.from)}, port},
                             .destination = {{addresses_.at(entry.to)}, port}});
  }

  const sim::Testbed& testbed_;
  std::size_t first_shown_;
  std::map<sim::NodeId, Ipv4Address> addresses_;
  std::map<std::pair<sim::NodeId, sim::NodeId>, std::uint32_t> associations_;
  std::uint64_t frame_ = 0;
  analysis::DiagramBuilder builder_;
  analysis::Follower follower_;
};

}  // namespace

Diagram scenario_diagram(const std::string& name, bool with_set_up) {
  const sim::Experiment experiment =
      cli::make_experiment(name, read_settings({}, find_scenario(name)));
  if (!experiment.run.record) {
    throw Unusable(
        "'" + name +
        "' has too many UEs to draw; make a capture of a few with 'n1n2 sim --ues 3 --pcap'");
  }
  sim::Simulation run = value_of(sim::Simulation::start(experiment.scenario, experiment.run));
  run.run();
  Drawing drawing(experiment, with_set_up ? 0 : run.flow().size() - run.flow_after_set_up().size());
  for (const sim::Entry& entry : run.flow()) drawing.add(entry);
  return drawing.take(experiment.scenario.network);
}

}  // namespace n1n2::cli
