// The worked case of docs/session-race.md, with each SMF in a process of its own. All that reaches
// or leaves one is Protobuf: its configuration, the AMF's calls, its replies, and its state.
#include <stdexcept>

#include <gmock/gmock.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <n1n2/fsm/step.h>
#include <n1n2/protobuf.h>
#include <n1n2/roles.h>
#include <n1n2/sim.h>

#include "support/data.h"

namespace n1n2 {
namespace {

template <class T>
T must(Result<T> result) {
  if (!result) throw std::runtime_error(result.error().message());
  if constexpr (!std::is_void_v<T>) return *std::move(result);
}

/// Messages over a stream, each after its length.
class Channel {
 public:
  explicit Channel(int socket) : socket_(socket) {}

  void send(reflect::Ref value) const {
    std::vector<std::uint8_t> frame(sizeof(std::uint32_t));
    must(protobuf::append(value, frame, {.registry = &catalog::machine_registry()}));
    const auto size = static_cast<std::uint32_t>(frame.size() - sizeof(std::uint32_t));
    std::memcpy(frame.data(), &size, sizeof size);
    if (::send(socket_, frame.data(), frame.size(), MSG_NOSIGNAL) != std::ssize(frame)) {
      throw std::runtime_error("the other process has gone");
    }
  }
  template <reflect::Reflected T>
  void send(const T& value) const {
    send({reflect::type_of<T>(), &value});
  }

  reflect::Ref receive(const reflect::Type& type, Arena& arena, Pool* pool = nullptr) const {
    std::uint32_t size = 0;
    fill(&size, sizeof size);
    std::vector<std::uint8_t> bytes(size);
    fill(bytes.data(), size);
    const reflect::Mut value = must(reflect::Mut::make(type, arena, pool));
    must(protobuf::read_into(bytes, value, arena,
                             {.registry = &catalog::machine_registry(), .pool = pool}));
    return value;
  }
  template <reflect::Reflected T>
  const T& receive(Arena& arena) const {
    return *static_cast<const T*>(receive(reflect::type_of<T>(), arena).address());
  }

 private:
  void fill(void* data, std::size_t size) const {
    if (size != 0 && recv(socket_, data, size, MSG_WAITALL) != static_cast<ssize_t>(size)) {
      throw std::runtime_error("the other process has gone");
    }
  }

  int socket_;
};

/// Sends each record of the machine's state after the name of its type, and then no name.
void send_state(const fsm::Machine& machine, const Channel& channel) {
  machine.save([&](reflect::Ref record) {
    const std::string name = qualified_name(record.type(), &catalog::machine_registry());
    channel.send(fsm::Unclaimed{.name = name});
    channel.send(record);
  });
  channel.send(fsm::Unclaimed{});
}

/// Answers a time and an input with the outputs, an empty one, and the next deadline. An empty
/// input asks for the state.
[[noreturn]] void serve_as_smf(const Channel& channel, const fsm::Host& host) {
  try {
    HeapArena arena;
    smf::Smf smf(channel.receive<smf::Config>(arena), host);
    for (fsm::Outbox outbox;; outbox.clear(), arena.reset()) {
      const fsm::Time now = channel.receive<fsm::Timer>(arena).deadline;
      const auto& input = channel.receive<fsm::Input>(arena);
      if (!input) {
        send_state(smf, channel);
        continue;
      }
      smf.handle(now, input, outbox);
      for (const fsm::Output& output : outbox) channel.send(output);
      channel.send(fsm::Output());
      const Opt<fsm::Time> next = smf.next_deadline();
      channel.send(fsm::Timer{.deadline = next.value_or({}), .running = next.has_value()});
    }
  } catch (const std::exception&) {
    _exit(0);  // The parent notices if it has not asked for this.
  }
}

/// Stands for the SMF in the simulator.
class RemoteSmf final : public fsm::Machine {
 public:
  RemoteSmf(const smf::Config& config, const fsm::Host& host) : Machine(host) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0) throw std::runtime_error("no socket pair");
    child_ = fork();
    if (child_ < 0) throw std::runtime_error("cannot fork");
    close(ends[child_ == 0 ? 0 : 1]);
    if (child_ == 0) serve_as_smf(Channel(ends[1]), host);
    socket_ = ends[0];
    Channel(socket_).send(config);
  }
  ~RemoteSmf() override {
    shutdown(socket_, SHUT_RDWR);
    close(socket_);
    waitpid(child_, nullptr, 0);
  }

  Opt<fsm::Time> next_deadline() const override { return deadline_; }
  std::span<const fsm::Procedure* const> procedures() const override { return {}; }
  Status load(reflect::Ref /*record*/) override { return Error(ErrorCode::unsupported); }

  void save(const std::function<void(reflect::Ref)>& visit) const override {
    const Channel channel(socket_);
    channel.send(fsm::Timer{});
    channel.send(fsm::Input());
    HeapArena arena;
    Pool pool;
    for (Text name; !(name = channel.receive<fsm::Unclaimed>(arena).name).empty();) {
      const auto type = catalog::find_type(name.view(), nullptr, catalog::machine_registry());
      visit(channel.receive(**type, arena, &pool));
    }
  }

 private:
  void run(fsm::Step& step, const fsm::Input& input) override {
    const Channel channel(socket_);
    channel.send(fsm::Timer{.deadline = step.now});
    channel.send(input);
    while (const fsm::Output& output = channel.receive<fsm::Output>(step.arena)) step.emit(output);
    deadline_ = {};
    consider(deadline_, channel.receive<fsm::Timer>(step.arena));
  }

  int socket_ = -1;
  pid_t child_ = 0;
  Opt<fsm::Time> deadline_;
};

/// The network with a copy of each SMF's state in this process, where the invariants can see it.
class Gathered final : public sim::View {
 public:
  Gathered(const sim::View& view, const sim::Testbed& bed) : view_(view) {
    for (const auto& [node, config] : bed.smfs) {
      smf::Smf& copy = smfs_.try_emplace(node, config, fsm::Host{*crypto_, random_}).first->second;
      view.machine(node).save([&](reflect::Ref record) { must(copy.load(record)); });
    }
  }

  const sim::Network& network() const override { return view_.network(); }
  const sim::History& history() const override { return view_.history(); }
  const fsm::Machine& machine(sim::NodeId node) const override {
    return smfs_.contains(node) ? smfs_.at(node) : view_.machine(node);
  }

 private:
  const sim::View& view_;
  std::unique_ptr<security::Provider> crypto_ = must(security::make_provider());
  fsm::SystemRandom random_;
  std::map<sim::NodeId, smf::Smf> smfs_;
};

/// Leaves the UE suspended at gNB1, with six sessions of which {2,4,5,6} are active.
void suspend_at_first_gnb(sim::Simulation& run, const sim::Testbed& bed) {
  const auto perform = [&](sim::NodeId node, const auto& command) {
    run.command(node, command);
    run.settle();
  };
  const sim::NodeId ue = bed.ues[0].node;
  const sim::NodeId gnb = bed.gnbs[0].node;
  perform(bed.udm.node, udm::Provision{bed.subscribers[0]});
  perform(ue, ue::Camp{.gnb = gnb, .tai = bed.gnbs[0].config.tai});
  perform(ue, ue::Register{});
  const SessionSet sessions[] = {{1, 2, 3}, {4, 5}, {6}};
  for (std::size_t smf = 0; smf < bed.smfs.size(); ++smf) {
    for (const std::uint8_t id : sessions[smf]) {
      perform(ue, ue::EstablishSession{id, bed.smfs[smf].config.data_networks[0].dnn});
    }
  }
  perform(gnb, gnb::RequestRelease{.ue = ue});
  perform(ue, ue::SendData{{2, 4, 5, 6}});
  perform(gnb, gnb::Suspend{.ue = ue});
}

TEST(Processes, AnAmfAndThreeSmfsInOthersComeThroughTheWorkedCase) {
  const sim::Testbed bed = sim::make_testbed({.gnbs = 2, .smfs = 3});
  sim::Scenario scenario = *sim::make_scenario("processes", bed);
  for (const auto& member : bed.smfs) {
    scenario.network.set_machine<RemoteSmf>(member.node, member.config);
  }
  const std::vector<sim::Invariant> invariants = std::exchange(scenario.invariants, {});
  scenario.outcome = {};
  scenario.set_up = [&](sim::Simulation& run) {
    suspend_at_first_gnb(run, bed);
    return reflect::Parsed<void>();
  };
  auto run = sim::Simulation::start(scenario);
  ASSERT_TRUE(run) << run.error().message();
  EXPECT_EQ(describe_sessions(Gathered(run->view(), bed), bed),
            "{2,4,5,6} active at gNB1; {1,3} inactive");

  const sim::NodeId old_gnb = bed.gnbs[0].node;
  run->set_delay(*bed.network.find_link(old_gnb, bed.amfs[0].node), old_gnb,
                 fsm::milliseconds(100));
  run->command(
      bed.ues[0].node,
      ue::Camp{.gnb = bed.gnbs[1].node, .tai = bed.gnbs[1].config.tai, .data = {1, 2, 3, 4}});
  run->run();

  const Gathered end(run->view(), bed);
  EXPECT_EQ(describe_sessions(end, bed), "{1,2,3,4} active at gNB2; {5,6} inactive");
  EXPECT_TRUE(run->violations().empty());
  for (const sim::Invariant& invariant : invariants) {
    EXPECT_EQ(invariant.check(end), "") << invariant.name;
  }
}

}  // namespace
}  // namespace n1n2
