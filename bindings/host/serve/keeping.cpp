#include "keeping.h"

#include <algorithm>
#include <utility>

#ifdef N1N2_WITH_REDIS
#include <n1n2/store/redis.h>
#endif

namespace n1n2::serve {
namespace {

using Fault = std::optional<ReadError>;

constexpr fsm::Duration heartbeat_interval = fsm::seconds(1);
constexpr fsm::Duration retry_interval = fsm::milliseconds(100);

Fault plan_redis(const Store& wanted, const settings::File& file, [[maybe_unused]] Plan& plan) {
  if (wanted.timeout <= fsm::Duration::zero())
    return file.blame("store.timeout", "it must be positive");
  if (wanted.prefix.empty()) return file.blame("store.prefix", "it must not be empty");
  if (wanted.redis.view().find("://") != std::string_view::npos)
    return file.blame("store.redis", "it takes no URL, but an IP address or a socket's path");
#ifdef N1N2_WITH_REDIS
  constexpr std::uint16_t redis_port = 6379;
  constexpr std::size_t max_socket_path = 107;
  store::RedisOptions options = {.password = std::string(wanted.password.view()),
                                 .prefix = std::string(wanted.prefix.view()),
                                 .timeout = wanted.timeout};
  if (wanted.redis.view().find('/') != std::string_view::npos) {
    options.socket = file.resolve(wanted.redis.view());
    if (options.socket.size() > max_socket_path)
      return file.blame("store.redis", "a socket's path has at most 107 characters");
  } else if (const auto address = net::Address::parse(wanted.redis.view(), redis_port)) {
    options.address = *address;
  } else {
    return file.blame("store.redis", "it must be an IP address, or a socket's path with a '/'");
  }
  plan.store = store::make_redis(std::move(options));
  return {};
#else
  return file.blame("store.redis", "this build has no Redis");
#endif
}

Ipv6Address prefix_after(Ipv6Address prefix, std::uint64_t count) {
  for (std::size_t i = 8; i-- > 0; count >>= 8) {
    count += prefix.octets[i];
    prefix.octets[i] = static_cast<std::uint8_t>(count);
  }
  return prefix;
}

}  // namespace

Fault plan_store(const Settings& settings, const settings::File& file, Plan& plan) {
  const Store& wanted = settings.store;
  if (!plan.store && wanted.redis.empty())
    return file.gives("store") ? file.blame("store", "it needs redis") : Fault();
  if (wanted.instance >= wanted.instances)
    return file.blame("store.instance", "it counts from 0, and must be below store.instances");
  if (!plan.state_directory.empty())
    return file.blame("state_directory", "the store keeps the state; leave this out");
  if (settings.amf.guami.amf_pointer != 0)
    return file.blame("amf.guami.amf_pointer", "with a store, store.instance is the pointer");

  plan.instance = plan.amf.guami.amf_pointer = wanted.instance;
  plan.instances = wanted.instances;
  plan.amf.store = store_peer;
  plan.smf.commits = true;
  for (std::size_t i = 0; i < plan.smf.data_networks.size(); ++i) {
    smf::DataNetwork& network = plan.smf.data_networks[i];
    const std::string setting = "smf.data_networks[" + std::to_string(i) + ']';
    if (network.n3_address)
      return file.blame(setting + ".n3_address", "the instances would choose the same TEIDs");
    network.address_count /= wanted.instances;
    network.first_address =
        Ipv4Address::of(network.first_address.number() + wanted.instance * network.address_count);
    network.prefix_count /= wanted.instances;
    network.first_prefix =
        prefix_after(network.first_prefix, std::uint64_t{wanted.instance} * network.prefix_count);
    if (std::min(network.address_count, network.prefix_count) < settings.shards)
      return file.blame(setting, "its pool needs an address for each shard of each instance");
  }
  if (const Status valid = amf::check(plan.amf); !valid) return file.blame("amf", valid.error());
  if (const Status valid = smf::check(plan.smf); !valid) return file.blame("smf", valid.error());
  return plan.store ? Fault() : plan_redis(wanted, file, plan);
}

udm::SqnShare sqn_share_of(const store::Membership& member) {
  constexpr unsigned challenges_per_start = 1U << 16;
  return {member.instance, static_cast<std::uint32_t>(member.start * challenges_per_start)};
}

Keeping::Keeping(net::Loop& loop, Commons& commons, const store::Membership& member,
                 std::unique_ptr<security::Provider> crypto, Ports ports)
    : loop_(loop),
      commons_(commons),
      crypto_(std::move(crypto)),
      ports_(std::move(ports)),
      keeper_(member, commons.plan.amf, commons.plan.smf, *crypto_, *this),
      heartbeat_(loop, [this] { send_batch(true); }),
      answered_(loop, [this] { take_answer(); }),
      courier_([this] { carry_batches(); }) {
  heartbeat_.set_soon();
}

Keeping::~Keeping() {
  {
    const std::scoped_lock lock(mutex_);
    stops_ = true;
  }
  changed_.notify_one();
  courier_.join();
}

void Keeping::send_batch(bool heartbeat) {
  heartbeat_is_due_ |= heartbeat;
  const store::Batch* batch = keeper_.next_batch(heartbeat_is_due_);
  if (batch == nullptr) return;
  if (std::exchange(heartbeat_is_due_, false)) heartbeat_.set(loop_.now() + heartbeat_interval);
  {
    const std::scoped_lock lock(mutex_);
    batch_ = batch;
  }
  changed_.notify_one();
}

void Keeping::carry_batches() {
  std::unique_lock lock(mutex_);
  std::string last_fault;
  while (changed_.wait(lock, [this] { return stops_ || batch_ != nullptr; }), !stops_) {
    const store::Batch& batch = *batch_;
    lock.unlock();
    store::Answer answer = commons_.plan.store->apply(batch);
    const bool tries_again = answer.fault && !answer.fault->final;
    if (tries_again && std::exchange(last_fault, answer.fault->reason) != answer.fault->reason)
      commons_.log.write(Level::error, "host", "StoreUnreachable", {{"reason", last_fault}});
    if (!answer.fault && !std::exchange(last_fault, {}).empty())
      commons_.log.write(Level::info, "host", "StoreReached");
    lock.lock();
    is_reachable_ = !answer.fault;
    if (tries_again) {
      changed_.wait_for(lock, retry_interval, [this] { return stops_; });
    } else {
      batch_ = nullptr;
      answer_ = std::move(answer);
      answered_.wake();
    }
  }
}

void Keeping::take_answer() {
  std::unique_lock lock(mutex_);
  const std::optional<store::Answer> answer = std::exchange(answer_, {});
  lock.unlock();
  if (!answer) return;
  if (answer->fault) return ports_.fail(*answer->fault);
  keeper_.finish(*answer);
  send_batch();
}

void Keeping::warn(const Supi& supi, std::string_view reason) {
  commons_.log.write(Level::warning, "host", "StoredUeUnusable",
                     {{"supi", to_string(supi)}, {"reason", std::string(reason)}});
}

void Keeping::note_loss(const Supi& supi) {
  commons_.log.write(
      Level::warning, "host", "UeLost",
      {{"supi", to_string(supi)},
       {"reason", "another instance has it, or another UE has its address or 5G-TMSI"}});
}

void Keeping::report(Metrics& metrics) const {
  const store::Counts counts = keeper_.counts();
  metrics.add({"n1n2_store_batches_total", "Round trips to the store"}, counts.batches);
  metrics.add({"n1n2_store_writes_total", "Records written or removed"}, counts.writes);
  metrics.add({"n1n2_store_ues_taken_total", "UEs brought from the store"}, counts.taken);
  metrics.add({"n1n2_store_ues_lost_total", "UEs dropped as another instance's"}, counts.lost);
  metrics.add({"n1n2_store_withheld_total", "NGAP messages that were never sent"}, counts.withheld);
  metrics.add({"n1n2_store_waiting_bytes", "What waits for the store"}, counts.waiting_octets);
  const std::scoped_lock lock(mutex_);
  metrics.add({"n1n2_store_reachable", "0 while batches fail"}, is_reachable_);
}

}  // namespace n1n2::serve
