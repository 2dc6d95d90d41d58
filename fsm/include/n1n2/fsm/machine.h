// The interface of every state machine.
//
// A machine owns no socket, thread or clock. `handle` runs one input to completion and appends
// what follows from it to the caller's outbox; it keeps nothing that the input borrows. One thread
// uses a machine at a time.
//
//   amf.handle(now, fsm::BytesReceived{.link = 1, .stream = 1, .bytes = wire}, outbox);
//   act_on(outbox);
//   if (auto deadline = amf.next_deadline()) wake_at(*deadline);  // then handle an fsm::Tick
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include <n1n2/fsm/host.h>
#include <n1n2/fsm/io.h>
#include <n1n2/fsm/outbox.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::fsm {

class Feature;
class Persistence;

namespace detail {

/// The memory that one machine reuses for every input.
struct Workspace {
  std::vector<Hooks*> hooks;
  HeapArena arena;
  std::vector<std::uint8_t> buffer;
  std::vector<AnyValue> signals;
  std::vector<std::unique_ptr<Feature>> features;
  /// Those of all hooks, which `registry` borrows.
  std::vector<const AnyPrivateIe*> private_ies;
  Registry registry;
};

}  // namespace detail

class Machine {
 public:
  Machine(const Machine&) = delete;
  Machine& operator=(const Machine&) = delete;
  virtual ~Machine();

  void handle(Time now, const Input& input, Outbox& outbox);
  template <MemberOf<Input> T>
  void handle(Time now, const T& input, Outbox& outbox) {
    handle(now, Input(input), outbox);
  }

  /// When the machine next needs a Tick. It stands for all its timers.
  virtual Opt<Time> next_deadline() const = 0;

  void add_hooks(Hooks& hooks);
  /// Those that its role's `add_feature` has been given (<n1n2/fsm/feature.h>).
  std::span<const std::unique_ptr<Feature>> features() const { return workspace_.features; }

  /// Shows `visit` each of the records that together are the machine's whole state, keys included.
  /// Equal states give equal records in the same order. The configuration is not among them.
  virtual void save(const std::function<void(reflect::Ref)>& visit) const = 0;
  /// Copies in one such record. A new machine that is given them all, in order, is in that state.
  virtual Status load(reflect::Ref record) = 0;
  /// What snapshots need of its role (<n1n2/fsm/persistence.h>). Null if it has none.
  virtual const Persistence* persistence() const { return nullptr; }

  /// The transition tables that it runs.
  virtual std::span<const Procedure* const> procedures() const = 0;

 protected:
  explicit Machine(const Host& host);

  virtual void run(Step& step, const Input& input) = 0;

  /// Before the first input. A role that takes features makes this public, and uses the functions
  /// below in `next_deadline`, `procedures`, `save` and `load`.
  void add_feature(std::unique_ptr<Feature> feature);
  Opt<Time> with_features(Opt<Time> own) const {
    return workspace_.features.empty() ? own : earliest_with_features(own);
  }
  std::span<const Procedure* const> with_features(std::span<const Procedure* const> own) const {
    return workspace_.features.empty() ? own : all_procedures_;
  }
  /// After the role's own records.
  void save_features(const std::function<void(reflect::Ref)>& visit) const;
  /// None if the record is no feature's.
  std::optional<Status> load_into_feature(reflect::Ref record);

 private:
  friend class Feature;
  friend class Persistence;

  void run_with_features(Step& step, const Input& input, const Outbox& outbox);
  Opt<Time> earliest_with_features(Opt<Time> own) const;

  Host host_;
  detail::Workspace workspace_;
  std::vector<const Procedure*> all_procedures_;
  std::uint16_t epoch_ = 0;
};

}  // namespace n1n2::fsm
