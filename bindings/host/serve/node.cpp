#include "node.h"

#include <n1n2/amf.h>
#include <n1n2/smf.h>
#include <n1n2/udm.h>
#include <n1n2/upf.h>

namespace n1n2::serve {
namespace {

void add_gauges(Metrics& metrics, const amf::Amf& amf, const amf::Config& config) {
  const amf::Counts counts = amf.counts();
  // Each shard knows every gNB.
  if (fsm::is_first(config.shard)) metrics.add({"n1n2_amf_gnbs", "gNBs"}, counts.gnbs);
  metrics.add({"n1n2_amf_ues", "UE contexts, proven or not"}, counts.ues);
  metrics.add({"n1n2_amf_unproven_ues", "Contexts whose UE has not proved who it is"},
              counts.unproven_ues);
  metrics.add({"n1n2_amf_connections", "N2 connections of UEs"}, counts.connections);
  metrics.add({"n1n2_amf_context_bytes", "Memory of the contexts"}, counts.pool_bytes);
}

void add_gauges(Metrics& metrics, const smf::Smf& smf, const smf::Config& /*config*/) {
  const smf::Counts counts = smf.counts();
  metrics.add({"n1n2_smf_sessions", "PDU sessions"}, counts.sessions);
  metrics.add({"n1n2_smf_addresses", "IPv4 addresses in use"}, counts.addresses);
  metrics.add({"n1n2_smf_transactions", "Unanswered PFCP requests"}, counts.transactions);
}

// Its `counts` visits every session.
void add_gauges(Metrics& /*metrics*/, const upf::Upf& /*upf*/, const upf::Config& /*config*/) {}

void add_gauges(Metrics& metrics, const udm::Udm& udm, const udm::Config& /*config*/) {
  metrics.add({"n1n2_udm_subscribers", "Subscribers that the model UDM has been asked about"},
              udm.counts().subscribers);
}

template <class Machine, class Config>
class NodeOf : public Node {
 public:
  NodeOf(Role role, Crypto crypto, const Config& config)
      : Node(role, std::move(crypto)), config_(config), machine_(config, host()) {
    machine_.add_hooks(hooks());
  }

  Machine& machine() override { return machine_; }
  const Config& config() const { return config_; }

  void report(Metrics& metrics) const override {
    Node::report(metrics);
    add_gauges(metrics, machine_, config_);
  }

 private:
  Config config_;
  Machine machine_;
};

template <class... Requests>
Opt<Supi> supi_in(const fsm::Request& request) {
  Opt<Supi> supi;
  ((request.as<Requests>() != nullptr ? void(supi = request.as<Requests>()->supi) : void()), ...);
  return supi;
}

class UdmNode final : public NodeOf<udm::Udm, udm::Config> {
 public:
  UdmNode(Crypto crypto, const udm::Config& config, const Directory& directory)
      : NodeOf(Role::udm, std::move(crypto), config), directory_(directory) {}

  void handle(fsm::Time now, const fsm::Input& input) override {
    const auto* call = input.as<fsm::CallReceived>();
    if (call == nullptr) return Node::handle(now, input);
    if (const auto* request = call->request.as<services::Authenticate>()) {
      const services::Authenticate plain = deconcealed(*request);
      if (plain.supi) look_up(now, *plain.supi);
      const fsm::CallReceived same = {call->peer, call->token, plain};
      return Node::handle(now, same);
    }
    if (const auto supi = supi_in<services::RegisterAmf, services::GetAccessAndMobilityData,
                                  services::GetSessionManagementData>(call->request))
      look_up(now, *supi);
    Node::handle(now, input);
  }

 private:
  /// The UDM refuses a SUCI that stays.
  services::Authenticate deconcealed(services::Authenticate request) {
    if (request.supi || !request.suci) return request;
    if (const Result<Supi> supi =
            security::deconceal(host().crypto, *request.suci, config().home_network_keys))
      request.supi = *supi;
    return request;
  }

  /// Each time, since what the UDM has may be from a run with other settings. It keeps the SQN.
  void look_up(fsm::Time now, const Supi& supi) {
    if (const std::optional<udm::Subscriber> subscriber = directory_.find(supi)) {
      machine().handle(now, udm::Provision{*subscriber}, outbox());
    } else if (machine().subscriber(supi)) {
      machine().handle(now, udm::Withdraw{supi}, outbox());
    }
  }

  const Directory& directory_;
};

}  // namespace

void Node::handle(fsm::Time now, const fsm::Input& input) {
  counters_.count(input);
  machine().handle(now, input, outbox_);
}

void Node::clear_outbox() {
  counters_.count(outbox_);
  outbox_.clear();
}

void Node::report(Metrics& metrics) const {
  using enum fsm::Counters::Metric;
  const std::string_view node = to_string(role_);
  for (const auto& [metric, protocol, type, cause, reason, count] : counters_.samples()) {
    if (metric == events) {
      metrics.add({"n1n2_events_total", "Events of the machines"}, count,
                  {{"node", node}, {"type", type}, {"cause", cause}, {"reason", reason}});
    } else {
      metrics.add({"n1n2_messages_total", "Messages, calls and replies"}, count,
                  {{"node", node},
                   {"direction", metric == messages_in ? "in" : "out"},
                   {"protocol", protocol},
                   {"type", type}});
    }
  }
}

std::unique_ptr<Node> make_node(Crypto crypto, const amf::Config& config) {
  return std::make_unique<NodeOf<amf::Amf, amf::Config>>(Role::amf, std::move(crypto), config);
}

std::unique_ptr<Node> make_node(Crypto crypto, const smf::Config& config) {
  return std::make_unique<NodeOf<smf::Smf, smf::Config>>(Role::smf, std::move(crypto), config);
}

std::unique_ptr<Node> make_node(Crypto crypto, const upf::Config& config) {
  return std::make_unique<NodeOf<upf::Upf, upf::Config>>(Role::upf, std::move(crypto), config);
}

std::unique_ptr<Node> make_node(Crypto crypto, const udm::Config& config,
                                const Directory& directory) {
  return std::make_unique<UdmNode>(std::move(crypto), config, directory);
}

}  // namespace n1n2::serve
