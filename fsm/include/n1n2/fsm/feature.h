// A feature adds procedures to a role that does not know of it.
//
// It keeps its own records, by the numbers of the role's contexts, so a machine without it pays
// nothing. The machine owns it, and counts its timers, records and tables as its own: it is saved,
// restored, searched and drawn with the role.
// This header is for those who write roles and features, and may change in any release.
//
//   struct State : fsm::Tables<Tally> {};
//   class Counting final : public fsm::FeatureOf<State> { ... };
//   smf.add_feature(std::make_unique<Counting>());
#pragma once

#include <memory>
#include <span>
#include <tuple>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/fsm/procedure.h>

namespace n1n2::fsm {

class Feature : public Hooks {
 public:
  using Visit = Persistence::Visit;

  /// Is offered each input before the role, and returns true to keep it from the role. A Tick goes
  /// to all, whatever they return.
  virtual bool on_input(Step& /*step*/, const Input& /*input*/) { return false; }
  /// Is offered what `call`, `reply` and `transmit` of a Step are about to send, and returns true
  /// to keep it back. The output only borrows, and the role is in the middle of a procedure.
  virtual bool on_send(Step& /*step*/, const Output& /*output*/) { return false; }
  /// Follows each input, whoever has taken it.
  virtual void on_done(Step& /*step*/) {}
  /// Is shown each output that an input has had, once the role is done with that input.
  virtual void on_output(Step& /*step*/, const Output& /*output*/) {}

  virtual std::span<const Procedure* const> procedures() const = 0;
  virtual Opt<Time> next_deadline() const = 0;

  /// The types of its records. Their names differ from those of the role and of other features.
  virtual std::span<const Persistence::Table> tables() const = 0;
  virtual void save(const Visit& visit) const = 0;
  /// The role's records have been loaded before.
  virtual Status load(reflect::Ref record) = 0;

  /// One with the same settings, and no state.
  virtual std::unique_ptr<Feature> make_like() const = 0;
  /// Says how its restored records contradict each other, or the role's.
  virtual Status check() const = 0;
  /// Takes the state of one that `make_like` has made, in place of its own.
  virtual void replace(Feature& loaded) = 0;
  /// Follows the role's own recovery from a snapshot that may be stale.
  virtual void distrust(Step& /*step*/, const Leap& /*leap*/) {}

  /// Shows the records that one UE needs.
  virtual Status save_ue(const Supi& supi, const Visit& visit) const = 0;
  /// Says what keeps it from adding the records of `loaded`, which has those of one UE.
  virtual Status check_room(const Feature& loaded) const = 0;
  /// Adds them, after the role has added its own.
  virtual void adopt(Step& step, const Feature& loaded, const Opt<Leap>& leap) = 0;

 protected:
  /// The one that it has been added to.
  Machine& machine() const { return *machine_; }
  /// Gives the role an input, past all features. Only from `on_input` and `on_done`.
  void run_role(Step& step, const Input& input) const { machine_->run(step, input); }

 private:
  friend class Machine;

  Machine* machine_ = nullptr;
};

/// The earliest deadline of the timers that run anywhere in a record.
Opt<Time> earliest_timer(reflect::Ref record);

/// A pool, and a table for each type of context. What is node-wide is the context with the id 0.
template <reflect::Reflected... Context>
class Tables {
 public:
  static constexpr Persistence::Table types[] = {{&reflect::type_of<Context>()}...};

  template <class T>
  Contexts<T>& table() {
    return std::get<Contexts<T>>(tables_);
  }
  template <class T>
  const Contexts<T>& table() const {
    return std::get<Contexts<T>>(tables_);
  }

  /// Call it when a step is done with a context whose timers it may have changed.
  template <class T>
  void schedule(const T& context) {
    table<T>().schedule(context, earliest_timer(reflect::ref(context, &pool)));
  }

  Opt<Time> next_deadline() const {
    Opt<Time> deadline;
    ((deadline = earlier(deadline, table<Context>().next_deadline())), ...);
    return deadline;
  }

  void save(const Feature::Visit& visit) const { (table<Context>().save(visit), ...); }

  Status load(reflect::Ref record) {
    Status loaded = Error(ErrorCode::invalid_argument, "the feature has no such record");
    ((Contexts<Context>::holds(record) ? void(loaded = load_as<Context>(record)) : void()), ...);
    return loaded;
  }

  /// Whether a context of this one's type has its id.
  bool has(reflect::Ref record) const {
    return ((Contexts<Context>::holds(record) &&
             table<Context>().find(static_cast<const Context*>(record.address())->id) != nullptr) ||
            ...);
  }

  Pool pool;

 private:
  template <class T>
  Status load_as(reflect::Ref record) {
    const Result<T*> context = table<T>().load(record);
    if (!context) return context.error();
    schedule(**context);
    return {};
  }

  std::tuple<Contexts<Context>...> tables_{(static_cast<void>(sizeof(Context)), pool)...};
};

/// A feature whose state is a `Tables`, or derives from one. A State with indexes has a `load` of
/// its own, which fills them.
template <class State>
class FeatureOf : public Feature {
 public:
  Opt<Time> next_deadline() const final { return state_->next_deadline(); }
  std::span<const Persistence::Table> tables() const final { return State::types; }
  void save(const Visit& visit) const final { state_->save(visit); }
  Status load(reflect::Ref record) override { return state_->load(record); }
  void replace(Feature& loaded) final {
    state_ = std::move(static_cast<FeatureOf&>(loaded).state_);
  }

  Status check_room(const Feature& loaded) const override {
    bool is_taken = false;
    loaded.save([&](reflect::Ref record) { is_taken = is_taken || state_->has(record); });
    if (!is_taken) return {};
    return Error(ErrorCode::invalid_state, "a feature has one of the UE's records already");
  }

  void adopt(Step& /*step*/, const Feature& loaded, const Opt<Leap>& /*leap*/) override {
    // With room for them, none fails.
    loaded.save([&](reflect::Ref record) { (void)load(record); });
  }

  /// A restore replaces it, so no reference to it outlasts a step.
  State& state() { return *state_; }
  const State& state() const { return *state_; }

 protected:
  /// Forgets everything.
  void clear() { state_ = std::make_unique<State>(); }

 private:
  std::unique_ptr<State> state_ = std::make_unique<State>();
};

/// For a role's own hooks, which are an interface that a feature derives from as well. Calls `ask`
/// for each feature that does, until it returns true.
template <class Interface, class Ask>
bool any_feature(const Step& step, const Ask& ask) {
  for (const std::unique_ptr<Feature>& feature : step.features()) [[unlikely]] {
    auto* hooks = dynamic_cast<Interface*>(feature.get());
    if (hooks != nullptr && ask(*hooks)) return true;
  }
  return false;
}

template <class Interface, class Tell>
void each_feature(const Step& step, const Tell& tell) {
  any_feature<Interface>(step, [&](Interface& hooks) { return tell(hooks), false; });
}

/// Null if the machine has none of this type.
template <class T>
T* find_feature(const Machine& machine) {
  for (const std::unique_ptr<Feature>& feature : machine.features()) {
    if (auto* found = dynamic_cast<T*>(feature.get())) return found;
  }
  return nullptr;
}

}  // namespace n1n2::fsm
