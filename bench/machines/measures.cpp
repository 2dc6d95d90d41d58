#include "measures.h"

#include <algorithm>
#include <atomic>
#include <barrier>
#include <chrono>
#include <deque>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <thread>

#include <n1n2/reflect.h>

#include "instruments.h"
#include "traffic.h"

namespace n1n2::bench {
namespace {

using Clock = std::chrono::steady_clock;
using Entries = std::span<const Entry>;

constexpr double never = std::numeric_limits<double>::infinity();

double nanoseconds(Clock::duration time) {
  return std::chrono::duration<double, std::nano>(time).count();
}

template <class Work>
double time_of(Work work) {
  const Clock::time_point start = Clock::now();
  work();
  return nanoseconds(Clock::now() - start);
}

/// In and out.
double ngap_messages(Entries entries) {
  double messages = 0;
  for (const Entry& entry : entries) {
    messages += entry.input.as<fsm::BytesReceived>() != nullptr;
    for (const fsm::Output& output : entry.outputs)
      messages += output.as<fsm::SendBytes>() != nullptr;
  }
  return messages;
}

/// A new machine that is given a tape.
template <class Machine>
struct Player {
  template <class Config>
  explicit Player(const Config& config, bool tapped = false)
      : machine(config, {tapped ? tap : *provider, random}) {}

  void give(fsm::Time now, const fsm::Input& input) {
    outbox.clear();
    machine.handle(now, input, outbox);
  }

  void play(Entries entries) {
    for (const Entry& entry : entries) give(entry.now, entry.input);
  }

  void check(const Entry& entry) const {
    if (!std::ranges::equal(outbox, entry.outputs, n1n2::equal<fsm::Output>))
      throw std::runtime_error("a replay differs from its recording at " + to_text(entry.input));
  }

  void play_and_check(Entries entries) {
    for (const Entry& entry : entries) {
      give(entry.now, entry.input);
      check(entry);
    }
  }

  void play_up_to_turns(const Tape& tape) {
    for (const Entries part : {Entries(tape.set_up), Entries(tape.growth), Entries(tape.warm_up)})
      play(part);
  }

  std::unique_ptr<security::Provider> provider = new_provider();
  Tap tap{*provider};
  RepeatableRandom random;
  Machine machine;
  fsm::Outbox outbox;
};

using AmfPlayer = Player<amf::Amf>;

std::unique_ptr<Recording> record_and_check(const Plan& plan) {
  std::unique_ptr<Recording> recording = record(plan);
  for (std::uint8_t shard = 0; shard < plan.shards; ++shard) {
    const Tape& tape = recording->amfs[shard];
    AmfPlayer player(amf_config(shard, plan.shards));
    for (const auto* part : {&tape.set_up, &tape.growth, &tape.warm_up, &tape.turns})
      player.play_and_check(*part);
  }
  return recording;
}

// Callgrind is slow, and a count needs no more.
Plan plan_to_count(const Settings& settings) {
  const std::size_t ues = std::min<std::size_t>(settings.ues, 400);
  return {.ues = ues, .warm_up_turns = ues * 3 / 4, .turns = ues / 4, .active = 8};
}

template <class Machine, class Config>
Opt<double> bytes_each(const Config& config, const Tape& tape, std::size_t count) {
  Player<Machine> player(config);
  player.play_and_check(tape.set_up);
  const Opt<std::size_t> before = heap_bytes();
  player.play_and_check(tape.growth);
  if (!before) return {};
  return static_cast<double>(*heap_bytes() - *before) / static_cast<double>(count);
}

/// The time of each input, with that of reading the clock once.
std::vector<double> times_of(AmfPlayer& player, Entries entries) {
  std::vector<double> times(entries.size());
  Clock::time_point start = Clock::now();
  for (std::size_t i = 0; i < entries.size(); ++i) {
    player.give(entries[i].now, entries[i].input);
    const Clock::time_point end = Clock::now();
    times[i] = nanoseconds(end - std::exchange(start, end));
  }
  return times;
}

/// An input that is slow in every replay is the machine's doing, not the operating system's.
void keep_least(std::vector<double>& least, const std::vector<double>& times) {
  least.resize(times.size(), never);
  for (std::size_t i = 0; i < times.size(); ++i) least[i] = std::min(least[i], times[i]);
}

void add_percentiles(Figures& figures, const std::string& name, std::vector<double> times) {
  std::ranges::sort(times);
  for (const auto& [label, permille] :
       {std::pair{"p50", 500}, {"p99", 990}, {"p99_9", 999}, {"max", 1000}}) {
    figures.push_back(
        {name + "_input_" + label + "_ns", times[(times.size() - 1) * permille / 1000]});
  }
}

/// Adds the figures for one population, and gives its time a message.
double measure_population(const Settings& settings, std::size_t population, const std::string& name,
                          Figures& figures) {
  const auto recording = record_and_check(
      {.ues = settings.ues, .bystanders = population - settings.ues, .turns = settings.ues});
  const Tape& tape = recording->amfs[0];
  std::vector<double> growth;
  std::vector<double> turns;
  double fastest = never;
  for (unsigned repeat = 0; repeat < settings.repeats; ++repeat) {
    AmfPlayer player(amf_config());
    player.play(tape.set_up);
    keep_least(growth, times_of(player, tape.growth));
    const std::vector<double> times = times_of(player, tape.turns);
    keep_least(turns, times);
    fastest = std::min(fastest, std::reduce(times.begin(), times.end()));
  }
  const double each = fastest / ngap_messages(tape.turns);
  figures.push_back({name + "_ues", static_cast<double>(population)});
  figures.push_back({name + "_message_ns", each});
  add_percentiles(figures, name, turns);
  add_percentiles(figures, name + "_growth", growth);
  return each;
}

/// The Forwards of one shard, which any other thread may read once they are published.
struct alignas(128) Mailbox {
  std::vector<fsm::Input> inputs;
  HeapArena arena{SIZE_MAX / 4};
  alignas(128) std::atomic<std::size_t> published = 0;
};

/// A shard's thread. It routes its own share of the inputs, and waits for what others forward.
class ShardThread {
 public:
  ShardThread(const Tape& tape, std::uint8_t index, std::deque<Mailbox>& mailboxes)
      : tape_(tape),
        index_(index),
        mailboxes_(mailboxes),
        player_(amf_config(index, static_cast<std::uint8_t>(mailboxes.size()))),
        router_(amf_config(index, static_cast<std::uint8_t>(mailboxes.size())).shard) {
    // No input gives more than two Forwards here, and `at` holds us to that.
    mailboxes[index].inputs.resize(2 * (tape.growth.size() + tape.turns.size()));
  }

  template <class Barrier>
  void run(Barrier& barrier) {
    player_.play(tape_.set_up);
    play(tape_.growth);
    barrier.arrive_and_wait();
    play(tape_.turns);
    barrier.arrive_and_wait();
  }

 private:
  void play(Entries entries) {
    for (const Entry& entry : entries) {
      player_.give(entry.now, entry.forwarder ? await(entry) : route(entry));
      for (const fsm::Output& output : player_.outbox) {
        if (const auto* forward = output.as<fsm::Forward>()) publish(forward->input);
      }
      if (player_.outbox.size() != entry.outputs.size()) player_.check(entry);
    }
  }

  const fsm::Input& route(const Entry& entry) {
    if (!router_.route(entry.input).includes(index_))
      throw std::runtime_error("the router has changed its mind");
    return entry.input;
  }

  const fsm::Input& await(const Entry& entry) {
    const Mailbox& mailbox = mailboxes_[*entry.forwarder];
    while (mailbox.published.load(std::memory_order_acquire) <= entry.forward_number)
      std::this_thread::yield();
    return mailbox.inputs[entry.forward_number];
  }

  void publish(const fsm::Input& input) {
    Mailbox& mailbox = mailboxes_[index_];
    mailbox.inputs.at(forwards_) = clone(input, mailbox.arena).value_or({});
    mailbox.published.store(++forwards_, std::memory_order_release);
  }

  const Tape& tape_;
  std::uint8_t index_;
  std::deque<Mailbox>& mailboxes_;
  AmfPlayer player_;
  amf::Router router_;
  std::size_t forwards_ = 0;
};

/// A thread for each shard of each of so many copies of the AMF, which have nothing in common.
double time_on_threads(const Recording& recording, std::size_t copies = 1) {
  std::deque<std::deque<Mailbox>> mailboxes;
  std::vector<std::unique_ptr<ShardThread>> shards;
  while (mailboxes.size() < copies) {
    std::deque<Mailbox>& theirs = mailboxes.emplace_back(recording.amfs.size());
    std::uint8_t index = 0;
    for (const Tape& tape : recording.amfs)
      shards.push_back(std::make_unique<ShardThread>(tape, index++, theirs));
  }
  const std::size_t count = shards.size();
  Clock::time_point start;
  Clock::time_point end;
  std::barrier barrier(static_cast<std::ptrdiff_t>(count),
                       [&]() noexcept { start = std::exchange(end, Clock::now()); });
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (const auto& shard : shards) threads.emplace_back([&] { shard->run(barrier); });
  for (std::thread& thread : threads) thread.join();
  return nanoseconds(end - start);
}

}  // namespace

void replay_for_callgrind(const Settings& settings) {
  const auto recording = record(plan_to_count(settings));
  const Tape& tape = recording->amfs[0];
  AmfPlayer player(amf_config(), true);
  player.play_up_to_turns(tape);
  CALLGRIND_START_INSTRUMENTATION;
  const Toggle counted;
  player.play(tape.turns);
}

Figures count(const Settings& settings) {
  const Plan plan = plan_to_count(settings);
  const auto recording = record_and_check(plan);
  const Tape& tape = recording->amfs[0];
  const double messages = ngap_messages(tape.turns);
  const auto cycles = static_cast<double>(plan.turns);

  Figure instructions = {.name = "message_instructions", .at_most = 3000.0};
  if (settings.callgrind) {
    const Opt<std::uint64_t> total =
        count_instructions({"--counted", "--ues", std::to_string(settings.ues)}, settings.profile);
    if (total) instructions.value = static_cast<double>(*total) / messages;
  }
  AmfPlayer player(amf_config());
  player.play_up_to_turns(tape);
  const Opt<std::size_t> before = allocations();
  player.play(tape.turns);
  const Opt<double> made = before ? static_cast<double>(*allocations() - *before) : Opt<double>();
  return {{"cycle_ngap_messages", messages / cycles},
          {"cycle_inputs", static_cast<double>(tape.turns.size()) / cycles},
          instructions,
          {.name = "allocations", .value = made, .at_most = 0.0}};
}

Figures crypto(const Settings& settings) {
  const std::size_t ues = std::min<std::size_t>(settings.ues, 2000);
  const auto recording = record_and_check({.ues = ues, .turns = ues});
  const Tape& tape = recording->amfs[0];
  AmfPlayer tapped(amf_config(), true);
  tapped.play_up_to_turns(tape);
  tapped.tap.recording = true;
  tapped.play(tape.turns);

  double whole = never;
  double bare = never;
  for (unsigned repeat = 0; repeat < settings.repeats; ++repeat) {
    AmfPlayer player(amf_config());
    player.play_up_to_turns(tape);
    whole = std::min(whole, time_of([&] { player.play(tape.turns); }));
    // A provider that has the keys which the AMF's had when the turns began.
    AmfPlayer other(amf_config());
    other.play_up_to_turns(tape);
    bare = std::min(bare, time_of([&] { tapped.tap.replay(*other.provider); }));
  }
  const auto cycles = static_cast<double>(ues);
  return {{"cycle_provider_calls", static_cast<double>(tapped.tap.recorded_calls()) / cycles},
          {"cycle_ns", whole / cycles},
          {"cycle_cryptography_ns", bare / cycles},
          {.name = "ratio", .value = whole / bare, .at_most = 2.0}};
}

Figures memory(const Settings& settings) {
  const auto recording = record({.ues = settings.ues});
  return {{"amf_idle_ue_bytes",
           bytes_each<amf::Amf>(amf_config(), recording->amfs[0], settings.ues), 1024.0},
          {"smf_session_bytes", bytes_each<smf::Smf>(smf_config(), recording->smf, settings.ues),
           1024.0}};
}

Figures scale(const Settings& settings) {
  Figures figures;
  const double few = measure_population(settings, settings.ues, "few", figures);
  const double many = measure_population(settings, settings.population, "many", figures);
  figures.push_back({.name = "ratio", .value = many / few, .at_most = 2.0});
  return figures;
}

Figures shards(const Settings& settings) {
  // With many UEs active, a shard has other work while a Forward is on its way.
  Plan plan = {.ues = settings.ues, .turns = settings.ues, .active = settings.ues / 10 + 1};
  const auto whole = record_and_check(plan);
  plan.shards = 2;
  const auto halves = record_and_check(plan);
  double one = never;
  double two = never;
  double apart = never;
  for (unsigned repeat = 0; repeat < settings.repeats; ++repeat) {
    one = std::min(one, time_on_threads(*whole));
    two = std::min(two, time_on_threads(*halves));
    apart = std::min(apart, time_on_threads(*whole, 2));
  }
  const double messages = ngap_messages(whole->amfs[0].turns);
  const auto inputs =
      static_cast<double>(halves->amfs[0].turns.size() + halves->amfs[1].turns.size());
  return {{"one_message_ns", one / messages},
          {"two_message_ns", two / messages},
          {"two_cycle_inputs", inputs / static_cast<double>(plan.turns)},
          {"unrelated_amfs_ratio", 2 * one / apart},
          {.name = "ratio", .value = one / two, .at_least = 1.8}};
}

}  // namespace n1n2::bench
