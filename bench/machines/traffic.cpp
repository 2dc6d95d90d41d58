#include "traffic.h"

#include <algorithm>
#include <cstring>
#include <deque>
#include <random>
#include <stdexcept>

#include <n1n2/gnb.h>
#include <n1n2/reflect.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

namespace n1n2::bench {
namespace {

/// The nodes, by the numbers under which they know each other. The UEs follow.
enum : fsm::PeerId { gnb_id = 1, amf_id, smf_id, upf_id, udm_id, first_ue_id };
enum : fsm::LinkId { n2 = 1, n4 };

constexpr Plmn plmn = {{0x00, 0xf1, 0x10}};
constexpr Tai tai = {plmn, 1};
constexpr std::uint8_t session_id = 1;
constexpr fsm::Duration time_a_delivery(1);

template <class T>
T checked(Result<T> result) {
  if (!result) throw std::runtime_error(result.error().message());
  return *std::move(result);
}

Dnn internet() { return checked(Dnn::parse("internet")); }

Supi supi_of(std::uint64_t number) {
  return checked(Supi::parse("00101" + std::to_string(1'000'000'000 + number)));
}

std::uint64_t scramble(std::uint64_t word) {
  word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
  word = (word ^ word >> 27) * 0x94d049bb133111eb;
  return word ^ word >> 31;
}

gnb::Config gnb_config() {
  gnb::Config config = {.tai = tai};
  config.n3_address.ipv4 = Ipv4Address::of(0xc6336401);
  return config;
}

enum class Stage : std::uint8_t { registration, session, idle, service, deregistration };

bool has_completed(const ue::Summary& ue, Stage stage) {
  const bool is_idle = ue.connection == ue::ConnectionState::idle;
  const bool is_registered = ue.registration == ue::RegistrationState::registered;
  switch (stage) {
    case Stage::registration: return is_registered;
    case Stage::session:
    case Stage::service: return !is_idle && ue.bearers.contains(session_id);
    case Stage::idle: return is_idle && is_registered && ue.sessions.contains(session_id);
    case Stage::deregistration:
      return is_idle && ue.registration == ue::RegistrationState::deregistered;
  }
  return false;
}

struct Phone {
  fsm::PeerId id = 0;
  std::unique_ptr<ue::Ue> machine;
};

struct Message {
  fsm::PeerId to = 0;
  fsm::Input input;
  /// For a Forward.
  Opt<std::uint8_t> shard{};
  Opt<std::uint8_t> forwarder{};
  std::size_t forward_number = 0;
};

/// One UE's stage, and all the messages that follow from it, which keep their order.
struct Flow {
  Phone phone;
  Stage stage{};
  std::deque<Message> messages;
  HeapArena arena;

  template <MemberOf<fsm::Input> T>
  void post(fsm::PeerId to, const T& input) {
    messages.push_back({to, checked(clone(fsm::Input(input), arena))});
  }
};

class Network {
 public:
  Network(const Plan& plan, Recording& recording)
      : plan_(plan), recording_(recording), forwards_(plan.shards), flows_(plan.active) {
    recording.amfs.resize(plan.shards);
    for (std::uint8_t shard = 0; shard < plan.shards; ++shard)
      amfs_.push_back(std::make_unique<amf::Amf>(amf_config(shard, plan.shards), host_));
  }

  void run() {
    for (const auto& [node, link] :
         {std::pair{amf_id, n2}, {gnb_id, n2}, {upf_id, n4}, {smf_id, n4}})
      settle(node, fsm::LinkUp{.link = link});
    if (plan_.bystanders != 0) export_model();
    part_ = &Tape::growth;
    run_flows(plan_.ues, Stage::registration);
    std::ranges::shuffle(idle_, chance_);
    part_ = &Tape::warm_up;
    run_flows(plan_.warm_up_turns, Stage::service);
    part_ = &Tape::turns;
    run_flows(plan_.turns, Stage::service);
  }

 private:
  /// Runs `count` arrivals, or turns, to their end.
  void run_flows(std::size_t count, Stage first) {
    for (bool busy = true; busy || count != 0;) {
      busy = false;
      for (Flow& flow : flows_) {
        if (chance_() % 2 == 0) {
          if (!flow.messages.empty()) {
            deliver_next(flow);
          } else if (flow.phone.machine) {
            end_stage(flow);
          } else if (count != 0) {
            --count;
            begin_stage(flow, first);
          }
        }
        busy |= flow.phone.machine != nullptr;
      }
    }
  }

  void begin_stage(Flow& flow, Stage stage) {
    flow.arena.reset();
    flow.stage = stage;
    if (stage == Stage::registration) add_subscriber(flow);
    if (stage == Stage::service) {
      flow.phone = std::move(idle_.back());
      idle_.pop_back();
    }
    const fsm::PeerId ue = flow.phone.id;
    switch (stage) {
      case Stage::registration: return flow.post(ue, ue::Register{});
      case Stage::session: return flow.post(ue, ue::EstablishSession{session_id, internet()});
      case Stage::idle: return flow.post(gnb_id, gnb::RequestRelease{.ue = ue});
      case Stage::service: return flow.post(ue, ue::SendData{.sessions = {session_id}});
      case Stage::deregistration: return flow.post(ue, ue::Deregister{});
    }
  }

  void end_stage(Flow& flow) {
    const ue::Summary summary = flow.phone.machine->summary();
    if (!has_completed(summary, flow.stage))
      throw std::runtime_error("a UE has not completed its step: " + to_text(summary));
    switch (flow.stage) {
      case Stage::registration: return begin_stage(flow, Stage::session);
      case Stage::session: return begin_stage(flow, Stage::idle);
      case Stage::service: return begin_stage(flow, Stage::deregistration);
      case Stage::deregistration: return begin_stage(flow, Stage::registration);
      case Stage::idle: break;
    }
    Phone phone = std::move(flow.phone);
    if (part_ != &Tape::growth) return;
    idle_.push_back(std::move(phone));
    while (bystanders_ < plan_.bystanders * idle_.size() / plan_.ues) import_bystander();
  }

  void add_subscriber(Flow& flow) {
    const fsm::PeerId id = next_ue_id_++;
    ue::Config config = {.supi = supi_of(id), .suci = {.home_plmn = plmn}};
    std::ranges::copy(config.supi.digits(), config.credentials.k.begin());
    flow.phone = {id, std::make_unique<ue::Ue>(config, host_)};
    flow.post(udm_id, udm::Provision{{.supi = config.supi, .credentials = config.credentials}});
    flow.post(id, ue::Camp{.gnb = gnb_id, .tai = tai});
  }

  void export_model() {
    run_flows(1, Stage::registration);
    settle(amf_id, amf::ExportUe{supi_of(next_ue_id_ - 1)});
    if (model_.sessions.empty()) throw std::runtime_error("the AMF has not exported a UE");
  }

  void import_bystander() {
    amf::ImportUe command = {model_};
    command.ue.supi = supi_of(1'000'000'000 + bystanders_);
    command.ue.guti.tmsi = static_cast<std::uint32_t>(chance_());
    // Now and then the TMSI is taken, and the AMF refuses.
    const std::size_t before = amfs_[0]->counts().ues;
    handle(*amfs_[0], &recording_.amfs[0], {amf_id, command});
    bystanders_ += amfs_[0]->counts().ues - before;
    if (amfs_[0]->counts().ues == before && ++refusals_ > plan_.bystanders)
      throw std::runtime_error("the AMF does not import UEs: " + to_text(outbox_[0]));
  }

  template <class Input>
  void settle(fsm::PeerId node, const Input& input) {
    Flow flow;
    flow.post(node, input);
    while (!flow.messages.empty()) deliver_next(flow);
  }

  void deliver_next(Flow& flow) {
    const Message message = flow.messages.front();
    flow.messages.pop_front();
    now_ += time_a_delivery;
    switch (message.to) {
      case gnb_id: return deliver(flow, message, gnb_);
      case smf_id: return deliver(flow, message, smf_, &recording_.smf);
      case upf_id: return deliver(flow, message, upf_);
      case udm_id: return deliver(flow, message, udm_);
      case amf_id: break;
      default: return deliver(flow, message, *flow.phone.machine);
    }
    const auto to = message.shard ? fsm::Destination{message.shard} : router_.route(message.input);
    for (std::uint8_t shard = 0; shard < plan_.shards; ++shard) {
      if (to.includes(shard)) deliver(flow, message, *amfs_[shard], &recording_.amfs[shard], shard);
    }
  }

  void deliver(Flow& flow, const Message& message, fsm::Machine& machine, Tape* tape = nullptr,
               std::uint8_t shard = 0) {
    static constexpr fsm::Tick tick;
    handle(machine, tape, message);
    for (const fsm::Output& output : outbox_) carry(flow, message.to, shard, output);
    if (const Opt<fsm::Time> deadline = machine.next_deadline(); deadline && *deadline <= now_)
      deliver(flow, {message.to, tick}, machine, tape, shard);
  }

  void handle(fsm::Machine& machine, Tape* tape, const Message& message) {
    outbox_.clear();
    machine.handle(now_, message.input, outbox_);
    if (tape == nullptr) return;
    Arena& arena = recording_.arena;
    const std::span<fsm::Output> outputs = arena.make_list<fsm::Output>(outbox_.size());
    for (std::size_t i = 0; i < outputs.size(); ++i) outputs[i] = checked(clone(outbox_[i], arena));
    const fsm::Input input = checked(clone(message.input, *tape->inputs));
    (tape->*part_).push_back({now_, input, outputs, message.forwarder, message.forward_number});
  }

  void carry(Flow& flow, fsm::PeerId from, std::uint8_t shard, const fsm::Output& output) {
    if (const auto* send = output.as<fsm::SendBytes>()) {
      const fsm::PeerId ends = send->link == n2 ? gnb_id + amf_id : smf_id + upf_id;
      flow.post(ends - from, fsm::BytesReceived{send->link, send->stream, send->bytes});
    } else if (const auto* call = output.as<fsm::SendCall>()) {
      flow.post(call->peer, fsm::CallReceived{from, call->token, call->request});
    } else if (const auto* reply = output.as<fsm::SendReply>()) {
      flow.post(reply->peer, fsm::ReplyReceived{from, reply->token, reply->response});
    } else if (const auto* radio = output.as<fsm::SendRadio>()) {
      flow.post(radio->peer, fsm::RadioReceived{from, radio->message});
    } else if (const auto* forward = output.as<fsm::Forward>()) {
      flow.messages.push_back({amf_id, checked(clone(forward->input, flow.arena)), forward->shard,
                               shard, forwards_[shard]++});
    } else if (const auto* exported = output.as<amf::UeExported>()) {
      model_ = checked(clone(exported->ue, recording_.arena));
    } else if (output.as<fsm::Discarded>() || output.as<fsm::Unclaimed>() ||
               output.as<fsm::CommandRefused>()) {
      throw std::runtime_error("a machine has not taken its input: " + to_text(output));
    }
  }

  const Plan plan_;
  Recording& recording_;
  std::vector<Entry> Tape::* part_ = &Tape::set_up;

  std::unique_ptr<security::Provider> crypto_ = new_provider();
  RepeatableRandom random_;
  fsm::Host host_ = {*crypto_, random_};
  gnb::Gnb gnb_{gnb_config(), host_};
  smf::Smf smf_{smf_config(), host_};
  upf::Upf upf_{{}, host_};
  udm::Udm udm_{{}, host_};
  std::vector<std::unique_ptr<amf::Amf>> amfs_;
  amf::Router router_{amf_config(0, plan_.shards).shard};
  std::vector<std::size_t> forwards_;

  fsm::Time now_;
  fsm::Outbox outbox_;
  std::mt19937_64 chance_;
  std::vector<Flow> flows_;
  std::vector<Phone> idle_;
  fsm::PeerId next_ue_id_ = first_ue_id;
  amf::UeRecord model_;
  std::size_t bystanders_ = 0;
  std::size_t refusals_ = 0;
};

}  // namespace

std::unique_ptr<Recording> record(const Plan& plan) {
  auto recording = std::make_unique<Recording>();
  Network(plan, *recording).run();
  return recording;
}

amf::Config amf_config(std::uint8_t shard, std::uint8_t shards) {
  amf::Config config = {.guami = {plmn, 1, 1, 0},
                        .shard = {.index = shard, .count = shards},
                        .ausf = udm_id,
                        .udm = udm_id,
                        .max_ues = UINT32_MAX};
  (void)config.slices.push_back({.sst = 1});
  (void)config.ciphering.push_back(security::CipheringAlgorithm::nea2);
  (void)config.integrity.push_back(security::IntegrityAlgorithm::nia2);
  (void)config.smfs.push_back({.peer = smf_id, .extended = true});
  return config;
}

smf::Config smf_config() {
  smf::Config config = {.udm = udm_id};
  (void)config.data_networks.push_back({.dnn = internet()});
  return config;
}

std::unique_ptr<security::Provider> new_provider() { return checked(security::make_provider()); }

void RepeatableRandom::fill(const fsm::Draw& draw, MutableBytes out) {
  std::uint64_t word = draw.count << 8 | static_cast<std::uint8_t>(draw.purpose);
  for (const char digit : draw.subject.digits())
    word = word * 1'000'003 + static_cast<unsigned>(digit);
  for (std::size_t at = 0; at < out.size(); at += sizeof word) {
    word = scramble(word + 1);
    std::memcpy(&out[at], &word, std::min(sizeof word, out.size() - at));
  }
}

}  // namespace n1n2::bench
