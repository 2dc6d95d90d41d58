// Puts a server together, and takes it through its start and its stop.
#include <algorithm>
#include <fstream>
#include <utility>

#include <unistd.h>

#include <n1n2/serve.h>

#include "network.h"
#include "state_file.h"
#include "worker.h"

#ifdef N1N2_WITH_HTTP2
#include "services.h"
#endif

namespace n1n2::serve {
namespace {

using Fault = std::optional<ReadError>;

/// On the loopback, since gNBs send their users' packets there.
constexpr Ipv4Address model_upf_address = Ipv4Address::of(0x7f000002);

std::size_t resident_bytes() {
  std::size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * sysconf(_SC_PAGESIZE);
}

}  // namespace

class Server::State {
 public:
  State(Plan plan, Options options)
      : options_(std::move(options)),
        commons_{.plan = std::move(plan), .log = {commons_.plan.log, std::move(options_.log)}} {}

  Fault start();
  std::vector<ReadError> stop();
  std::string metrics() const;
  const Endpoints& endpoints() const { return endpoints_; }

 private:
  Fault open_network();
  Fault join_store();
  Status keep_in_store();
  Status add_machines(std::uint32_t recovery_time_stamp);
  Result<Worker*> add_worker(std::string name);
  template <class... Arguments>
  Status add_node(Worker& worker, const Arguments&... arguments);
  void settle();
  void announce();
  ReadError pcap_fault(const Error& error) const {
    return {.code = error.code(), .path = options_.pcap, .reason = error.message()};
  }

  Options options_;
  Commons commons_;
  /// The network first.
  std::vector<std::unique_ptr<Station>> stations_;
  Network* network_ = nullptr;
  std::vector<Node*> nodes_;
  std::optional<StateFile> state_file_;
  store::Membership member_;
  /// Set by the network's thread.
  Fault store_fault_;
  Endpoints endpoints_;
  bool runs_ = false;
};

Fault Server::State::start() {
  const Plan& plan = commons_.plan;
  if (Fault fault = open_network()) return fault;
  if (!options_.pcap.empty()) {
    if (const Status opened = commons_.recorder.open(options_.pcap); !opened)
      return pcap_fault(opened.error());
  }
  if (!plan.state_directory.empty()) {
    if (Fault fault = state_file_.emplace().open(plan.state_directory)) return fault;
  }
  if (Fault fault = plan.store ? join_store() : Fault()) return fault;
  Status added = add_machines(state_file_ ? state_file_->recovery_time_stamp() : time_stamp_now());
  if (added && plan.store) added = keep_in_store();
  if (!added) return ReadError::of(added.error());
  // Last of all that can fail, since it uses up a clean stop's state.
  if (state_file_) {
    if (Fault fault = state_file_->restore(nodes_)) return fault;
    if (Fault fault = state_file_->save(nodes_, StateFile::Run::running)) return fault;
  }

  announce();
  for (fsm::LinkId upf = 1; upf <= std::max<std::size_t>(plan.upfs.size(), 1); ++upf) {
    const fsm::LinkUp up = {.link = upf};
    network_->deliver(Role::smf, up);
  }
  settle();
  for (const auto& station : stations_) station->start();
  runs_ = true;
  return {};
}

Fault Server::State::open_network() {
  auto loop = net::Loop::create();
  if (!loop) return ReadError::of(loop.error());
  auto network =
      std::make_unique<Network>(std::move(*loop), commons_, [this] { return metrics(); });
  network_ = network.get();
  stations_.push_back(std::move(network));
  const Parsed<Endpoints> endpoints = network_->open(options_.file);
  if (!endpoints) return endpoints.error();
  endpoints_ = *endpoints;
#ifdef N1N2_WITH_HTTP2
  if (!commons_.plan.peers.address) return {};
  auto services = std::make_unique<Services>(*network_, commons_);
  const Parsed<sbi::Function> self = services->open(options_.file);
  if (!self) return self.error();
  endpoints_.api_root = self->api_root;
  endpoints_.instance_id = self->instance_id;
  network_->attach(std::move(services));
#endif
  return {};
}

// After the sockets, since it shuts out a process that still runs as this instance.
Fault Server::State::join_store() {
  Plan& plan = commons_.plan;
  member_ = plan.store->join(plan.instance, plan.instances);
  if (member_.fault) return options_.file.blame("store.redis", member_.fault->reason);
  if (member_.earlier_instances != 0 && member_.earlier_instances != plan.instances) {
    commons_.log.write(
        Level::warning, "host", "InstancesDiffer",
        {{"instances", std::to_string(plan.instances)},
         {"earlier", std::to_string(member_.earlier_instances)},
         {"reason", "while one runs with another store.instances, the pools may overlap"}});
  }
  plan.udm.sqn_share = sqn_share_of(member_);
  return {};
}

Status Server::State::keep_in_store() {
  Result<Crypto> crypto = security::make_provider();
  if (!crypto) return crypto.error();
  network_->keep_in_store(
      std::exchange(member_, {}), std::move(*crypto), [this](const store::Fault& fault) {
        commons_.log.write(Level::error, "host", "StoreFailed", {{"reason", fault.reason}});
        store_fault_ =
            ReadError{.code = ErrorCode::invalid_state, .path = "store", .reason = fault.reason};
        if (options_.on_failure) options_.on_failure();
      });
  return {};
}

Result<Worker*> Server::State::add_worker(std::string name) {
  auto loop = net::Loop::create();
  if (!loop) return loop.error();
  auto worker = std::make_unique<Worker>(std::move(name), std::move(*loop), commons_);
  Worker* added = worker.get();
  stations_.push_back(std::move(worker));
  return added;
}

template <class... Arguments>
Status Server::State::add_node(Worker& worker, const Arguments&... arguments) {
  Result<Crypto> crypto = security::make_provider();
  if (!crypto) return crypto.error();
  nodes_.push_back(&worker.add(make_node(std::move(*crypto), arguments...)));
  return {};
}

Status Server::State::add_machines(std::uint32_t recovery_time_stamp) {
  const Plan& plan = commons_.plan;
  amf::Config amf = plan.amf;
  smf::Config smf = plan.smf;
  smf.recovery_time_stamp = recovery_time_stamp;
  const Peers& peers = plan.peers;
  for (std::uint8_t shard = 0; (peers.runs_amf || peers.runs_smf) && shard < amf.shard.count;
       ++shard) {
    amf.shard.index = smf.shard.index = shard;
    const Result<Worker*> worker = add_worker("shard" + std::to_string(shard));
    if (!worker) return worker.error();
    if (peers.runs_amf) {
      if (const Status added = add_node(**worker, amf); !added) return added;
      if (options_.amf_hooks != nullptr) nodes_.back()->machine().add_hooks(*options_.amf_hooks);
    }
    if (!peers.runs_smf) continue;
    if (const Status added = add_node(**worker, smf); !added) return added;
  }

  const Result<Worker*> models = add_worker("models");
  if (!models) return models.error();
  if (peers.runs_udm) {
    if (const Status added = add_node(**models, plan.udm, plan.subscribers); !added) return added;
  }
  if (!peers.runs_smf || !plan.upfs.empty()) return {};
  const bool smf_allocates =
      std::ranges::any_of(plan.smf.data_networks,
                          [](const smf::DataNetwork& each) { return each.n3_address.has_value(); });
  return add_node(**models, upf::Config{.address = model_upf_address,
                                        .n3_address = model_upf_address,
                                        .recovery_time_stamp = recovery_time_stamp,
                                        .takes_given_teids = smf_allocates});
}

void Server::State::announce() {
  const Plan& plan = commons_.plan;
  Log::Fields fields = {{"shards", std::to_string(plan.amf.shard.count)}};
  if (plan.peers.runs_amf) {
    fields.insert(fields.end(), {{"ngap", to_string(endpoints_.ngap)},
                                 {"transport", std::string(to_string(endpoints_.sctp))},
                                 {"plmn", to_string(plan.amf.guami.plmn)}});
  }
  if (plan.peers.runs_smf)
    fields.emplace_back("pfcp", endpoints_.pfcp ? to_string(*endpoints_.pfcp) : "model");
  if (plan.peers.runs_udm) {
    fields.insert(fields.end(),
                  {{"subscribers", std::to_string(plan.subscribers.size())},
                   {"test_subscribers", plan.has_test_subscribers ? "true" : "false"}});
  }
  if (plan.peers.address) {
    fields.insert(fields.end(),
                  {{"api_root", endpoints_.api_root}, {"instance_id", endpoints_.instance_id}});
  }
  if (endpoints_.metrics) fields.emplace_back("metrics", to_string(*endpoints_.metrics));
  commons_.log.write(Level::info, "host", "Started", fields);

  const StateFile::Run last = state_file_ ? state_file_->last_run() : StateFile::Run::none;
  if (last == StateFile::Run::stopped) commons_.log.write(Level::info, "host", "StateRestored");
  if (last == StateFile::Run::running) {
    commons_.log.write(
        Level::warning, "host", "StateStale",
        {{"reason", "the last run did not stop cleanly, so its keys and sessions are lost"}});
  }
}

// With no thread running, this one does the work of all until no letter is left. So none is lost.
void Server::State::settle() {
  // A restored machine has outputs before its first letter.
  for (const auto& station : stations_) station->read_mail();
  while (std::ranges::count_if(stations_, &Station::read_mail) != 0) {
  }
}

std::vector<ReadError> Server::State::stop() {
  std::vector<ReadError> faults;
  if (!std::exchange(runs_, false)) return faults;
  for (const auto& station : stations_) station->join();
  settle();
  network_->close();
  if (store_fault_) faults.push_back(*store_fault_);
  if (Fault fault = state_file_ ? state_file_->save(nodes_, StateFile::Run::stopped) : Fault())
    faults.push_back(std::move(*fault));
  state_file_.reset();
  if (const Status written = commons_.recorder.commit(); !written)
    faults.push_back(pcap_fault(written.error()));
  commons_.log.write(Level::info, "host", "Stopped");
  return faults;
}

std::string Server::State::metrics() const {
  Metrics metrics;
  for (const auto& station : stations_) station->add_to(metrics);
  metrics.add({"n1n2_log_lines_dropped_total", "Lines past the rate, or that found no room"},
              commons_.log.dropped());
  metrics.add({"process_resident_memory_bytes", "Resident memory"}, resident_bytes());
  return metrics.text();
}

Parsed<std::unique_ptr<Server>> Server::start(const Settings& settings, Options options) {
  Parsed<Plan> plan = plan_of(settings, options.file, options.store);
  if (!plan) return plan.error();
  auto state = std::make_unique<State>(*std::move(plan), std::move(options));
  if (Fault fault = state->start()) return std::move(*fault);
  return std::unique_ptr<Server>(new Server(std::move(state)));
}

Server::Server(std::unique_ptr<State> state) : state_(std::move(state)) {}

Server::~Server() { stop(); }

const Endpoints& Server::endpoints() const { return state_->endpoints(); }

std::string Server::metrics() const { return state_->metrics(); }

std::vector<ReadError> Server::stop() { return state_->stop(); }

}  // namespace n1n2::serve
