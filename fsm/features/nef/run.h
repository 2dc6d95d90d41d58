// What every function of network exposure runs on: calls that are repeated until they are
// answered, and that take effect once however often they arrive.
//
// A procedure sees one trigger for each of its calls: the answer, or a Failure. Its timers are
// alarms of this layer, so no other record has one.
#pragma once

#include <algorithm>
#include <deque>
#include <span>
#include <vector>

#include <n1n2/fsm/feature.h>
#include <n1n2/nef.h>
#include <n1n2/nef/contexts.h>

#include "packing.h"

namespace n1n2::nef::detail {

using services::NoContent;

struct Books {
  Pool& pool;
  fsm::Contexts<ExposureNode>& nodes;
  fsm::Contexts<ExposurePeer>& peers;
  fsm::Contexts<OpenCall>& calls;
  fsm::Contexts<TakenCall>& taken;
  fsm::Contexts<ListedNef>& listed;
};

class Run;

/// What a function adds to this layer. Each returns false if it has no use for its last argument.
class Duties {
 public:
  virtual ~Duties() = default;

  virtual bool obey(Run& /*run*/, const fsm::Input& /*command*/) { return false; }
  /// It answers the caller, at once or later.
  virtual bool serve(Run& /*run*/, const Caller& /*caller*/, AnyValue /*request*/) { return false; }
  virtual bool deliver(Run& /*run*/, const Owner& /*owner*/, AnyValue /*trigger*/) { return false; }
  virtual std::size_t open_calls() const = 0;
};

/// Lasts for one input.
class Run {
 public:
  Run(fsm::Step& current, const CallSettings& settings, const Books& records, Duties& duties)
      : step(current), books(records), settings_(settings), duties_(duties) {}

  /// False if the input is for the role, or for another feature.
  bool take(const fsm::Input& input);
  /// Delivers what has been raised.
  void finish();

  template <MemberOf<fsm::Request> T>
  void call(const Owner& owner, fsm::PeerId peer, const T& request) {
    start_call(owner, peer, fsm::trigger(request));
  }
  template <MemberOf<fsm::Response> T>
  void answer(const Caller& caller, const T& response) {
    send_answer(caller, response);
  }
  void refuse(const Caller& caller, Cause cause) { answer(caller, Failure{cause}); }
  /// NoContent, or the Failure.
  void conclude(const Caller& caller, const Opt<Cause>& cause);
  /// Status 503, so that the caller's next retry counts as a new call.
  void defer(const Caller& caller);
  /// Keeps a request unanswered until `resume` serves it again.
  void park(const Caller& caller, AnyValue request);
  void resume(const Caller& caller);

  /// The owner gets an Elapsed. Returns what `cancel` takes.
  std::uint64_t alarm(const Owner& owner, fsm::Duration length);
  void cancel(std::uint64_t alarm) { books.calls.erase(alarm); }

  /// The owner gets it once the present transition is over. What it borrows must last as long as
  /// the step.
  template <reflect::Reflected T>
  void raise(const Owner& owner, const T& signal) {
    T* kept = step.arena.make<T>();
    if (kept == nullptr) return step.discard({}, "the machine's scratch memory is used up");
    *kept = signal;
    queue_.push_back({owner, fsm::trigger(*kept), 0});
  }

  /// One that this function has not given before, in any epoch or start.
  std::uint64_t new_number();
  std::uint64_t last_number() const { return stamped(node().numbers_given); }
  ExposureNode& node() const { return books.nodes.create(0); }

  /// Those of `KnowNef` and `RegisterNef`, in the step's arena.
  std::vector<Profile> profiles() const;
  bool list(const Profile& profile);
  /// The owner gets NefsFound or a Failure, from the registry or, if that is 0, from our own list.
  void discover(const Owner& owner, fsm::PeerId registry, const Query& query);

  fsm::Step& step;
  Books books;
  /// Of what is being delivered: its procedure, and the peer whose answer or silence it is.
  Part part{};
  fsm::PeerId from = 0;

 private:
  struct Signal {
    Owner owner;
    AnyValue trigger;
    fsm::PeerId from;
  };

  std::uint64_t stamped(std::uint32_t number) const;
  void start_call(const Owner& owner, fsm::PeerId peer, AnyValue request);
  void fail(const Owner& owner, fsm::PeerId peer, Cause cause);
  void transmit(const OpenCall& call, AnyValue request);
  bool take_reply(const fsm::ReplyReceived& reply);
  void expire(OpenCall& call);
  void tick();
  void take_call(const fsm::CallReceived& call);
  void serve(const Caller& caller, AnyValue request);
  void send_answer(const Caller& caller, const fsm::Response& response);
  bool obey(const fsm::Input& command);
  void deliver(const Signal& signal);

  const CallSettings& settings_;
  Duties& duties_;
  std::deque<Signal> queue_;
  std::deque<Caller> resumed_;
};

Status check_books(const Books& books);

template <reflect::Reflected... Context>
using Records = fsm::Tables<ExposureNode, ExposurePeer, OpenCall, TakenCall, ListedNef, Context...>;

/// A function, as the feature of a machine. `State` is a Records, or derives from one.
template <class State, class Settings>
class Agent : public fsm::FeatureOf<State>, public Duties {
 public:
  explicit Agent(const Settings& settings) : config(settings) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    return begin(step).take(input);
  }
  std::size_t open_calls() const final { return this->state().template table<OpenCall>().size(); }

  Status check() const override { return check_books(const_cast<Agent*>(this)->books()); }
  /// What it has said since the snapshot went under numbers that it must not use again.
  void distrust(fsm::Step& /*step*/, const fsm::Leap& leap) final {
    books().nodes.create(0).epoch = leap.epoch;
  }
  /// No record is one UE's.
  Status save_ue(const Supi& /*supi*/, const fsm::Feature::Visit& /*visit*/) const final {
    return {};
  }

  template <class T>
  fsm::Contexts<T>& all() {
    return this->state().template table<T>();
  }
  template <class T>
  const fsm::Contexts<T>& all() const {
    return this->state().template table<T>();
  }

  const Settings config;

 protected:
  Run begin(fsm::Step& step) { return {step, config.calls, books(), *this}; }

 private:
  Books books() {
    return {this->state().pool, all<ExposureNode>(), all<ExposurePeer>(),
            all<OpenCall>(),    all<TakenCall>(),    all<ListedNef>()};
  }
};

/// The first parameter of a procedure's handlers.
template <class Function, class Record>
struct Scoped {
  fsm::Step& step;
  Run& run;
  Function& function;
  Record& self;

  Owner as(Part part) const { return {part, self.id}; }
  Pool& pool() const { return run.books.pool; }
};

/// Runs a record's one procedure, and frees the record when that is back in its first state.
template <class Record, class Function>
bool drive(Run& run, Function& function, const fsm::Procedure& procedure, std::uint64_t id,
           AnyValue trigger) {
  fsm::Contexts<Record>& table = function.template all<Record>();
  Record* record = table.find(static_cast<decltype(Record::id)>(id));
  if (record == nullptr) return true;
  Scoped<Function, Record> scope = {run.step, run, function, *record};
  const bool is_taken = fsm::dispatch(procedure, record->state, scope, trigger);
  if (record->state == decltype(record->state){}) table.erase(record->id);
  return is_taken;
}

template <class Range, class T>
bool has(const Range& range, const T& value) {
  return std::ranges::find(range, value) != std::ranges::end(range);
}

template <class T, std::size_t Capacity, class Unwanted>
void remove_if(SmallList<T, Capacity>& list, const Unwanted& is_unwanted) {
  for (std::size_t i = list.size(); i-- > 0;) {
    if (is_unwanted(list[i])) list.erase(i);
  }
}

template <std::size_t Capacity>
void remove(SmallList<fsm::PeerId, Capacity>& peers, fsm::PeerId peer) {
  remove_if(peers, [&](fsm::PeerId each) { return each == peer; });
}

/// Makes it the last. A full list loses its first.
template <std::size_t Capacity>
void add(SmallList<fsm::PeerId, Capacity>& peers, fsm::PeerId peer) {
  if (peer == 0) return;
  remove(peers, peer);
  if (peers.size() == Capacity) peers.erase(0);
  (void)peers.push_back(peer);
}

template <class T>
List<T> listed(const Pool& pool, Pooled<T> elements) {
  return List<T>(pool.get(elements).data(), elements.size);
}

/// A record's number for a name. Two names may have the same, so the record has its name too.
std::uint64_t number_of(std::string_view name);

/// `given`, unless that is 0.
constexpr fsm::PeerId either(fsm::PeerId given, fsm::PeerId otherwise) {
  return given != 0 ? given : otherwise;
}
Functions with_defaults(const Functions& given, const Functions& defaults);

bool is_valid(const Terms& terms);
bool is_valid(const Trigger& trigger);
/// Whether both are for one application, and one UE or group.
bool same_subject(const Terms& left, const Terms& right);
bool in_scope(const Scope& scope, const Holding& holding);

/// The order's query, and where that is silent, what its scope says of the contexts.
Query query_of(const Relocate& order);
/// The best of the NEFs that were found, other than `excluded`. 0 if there is none.
fsm::PeerId best_of(List<Profile> found, const Query& query, fsm::PeerId excluded = 0,
                    const Permitted& permitted = {});

inline constexpr fsm::Duration max_delay = std::chrono::hours(24);
inline constexpr std::size_t max_contexts_per_answer = 64;
/// That one relocation names.
inline constexpr std::size_t max_moved = 32768;

}  // namespace n1n2::nef::detail
