// How a role's saved state is checked, brought back, and made safe if it may be stale.
//
// This is for those who write roles; a host uses <n1n2/snapshot.h>. A Persistence has no state of
// its own, and is used on the thread of the machine that it is given.
// All here but `Recovery` may change in any release.
//
//   class Amf::Restorer final : public fsm::PersistenceOf<&Amf::node_> { ... };
//   const fsm::Persistence* Amf::persistence() const { static const Restorer one; return &one; }
#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include <n1n2/fsm/step.h>

namespace n1n2::fsm {

namespace saved {

/// Those of a machine's settings that give its state its meaning.
struct Settings {
  Opt<Shard> shard{};
  Opt<Guami> guami{};
  Opt<Supi> supi{};
  Opt<std::uint32_t> gnb_id{};
  /// On N4, or for a role without it on GTPv2-C.
  Opt<Ipv4Address> address{};
  Opt<std::uint32_t> recovery_time_stamp{};
  /// A session knows its own by its place here.
  SmallList<Dnn, 8> data_networks{};

  friend bool operator==(const Settings&, const Settings&) = default;
};

/// What a snapshot says of the machine, beside its records.
struct Origin {
  /// None for a whole machine.
  Opt<Supi> ue{};
  Time saved_at{};
  std::uint16_t epoch{};
  Settings settings{};
};

}  // namespace saved

/// What the host knows of a snapshot that it restores.
struct Recovery {
  /// The saved machine has sent nothing since, and nobody has gone on from this snapshot. Only then
  /// do keys and procedures carry on.
  bool latest = false;
  /// Unless it is `latest`: one that is higher than any that the saved machine, or UE, has had.
  std::uint16_t epoch = 0;
  /// The N2 associations have not outlived the saved machine, so each is lost.
  bool links_lost = false;
  /// The time since the save. Without it, the clock is taken to have the same origin as then.
  Opt<Duration> elapsed{};
};

/// Whether a machine's counter may move on to the number of a UE that it takes. From further ahead
/// it could land in the range of a later epoch.
constexpr bool is_just_ahead(std::uint64_t number, std::uint64_t counter) {
  return number > counter && number - counter <= 1U << 16;
}

/// Takes counters past all that they may have reached since a stale snapshot was saved.
struct Leap {
  /// So many strides do not take a counter of 32 bits round.
  static constexpr unsigned max_epochs = 255;
  static constexpr std::uint32_t stride = std::uint32_t{1} << 24;

  std::uint16_t epoch{};
  /// From the snapshot's to that one.
  unsigned epochs{};

  template <class Counter>
  void advance(Counter& counter, std::uint64_t each_epoch = stride) const {
    counter = static_cast<Counter>(counter + epochs * each_epoch);
  }
  /// For a cursor in a range too small to share out: a place as far as can be from those at which
  /// the epochs before have begun.
  std::uint32_t turn(std::uint32_t place, std::uint32_t range) const;
};

class Persistence {
 public:
  using Visit = std::function<void(reflect::Ref)>;
  /// Gives each record in turn to a function, which may change it, and stops at a failure.
  using Records = std::function<Status(const std::function<Status(reflect::Mut)>&)>;

  struct Table {
    const reflect::Type* type = nullptr;
    /// How many records of it a machine has.
    std::uint64_t least = 0;
    std::uint64_t most = UINT64_MAX;
  };

  virtual ~Persistence() = default;

  virtual std::string_view role() const = 0;
  virtual std::span<const Table> tables() const = 0;

  /// The role's, and then those of the machine's features.
  std::vector<Table> tables_of(const Machine& machine) const;
  saved::Origin origin_of(const Machine& machine, Time now) const;
  /// Like `Machine::save`, with only the records that one UE needs.
  Status save_ue(const Machine& machine, const Supi& supi, const Visit& visit) const;
  /// All or nothing: the records are loaded into a new machine, and checked there.
  Status restore(Machine& machine, Time now, const saved::Origin& origin, const Records& records,
                 const Recovery& recovery, Outbox& outbox) const;

 private:
  Status load(Machine& blank, const Records& records, Duration shift) const;

  virtual Status save_role_ue(const Machine& machine, const Supi& supi,
                              const Visit& visit) const = 0;
  virtual saved::Settings settings_of(const Machine& machine) const = 0;
  virtual std::unique_ptr<Machine> make_like(const Machine& machine, const Host& host) const = 0;
  virtual Status check_whole(const Machine& loaded) const = 0;
  virtual void replace(Step& step, Machine& machine, Machine& loaded, const Opt<Leap>& leap,
                       bool links_lost) const = 0;
  virtual Status add_ue(Step& step, Machine& machine, Machine& loaded, const Supi& supi,
                        const Opt<Leap>& leap, bool links_lost) const = 0;
};

template <auto member>
class PersistenceOf;

/// For a role that keeps all its state, with a copy of its `config`, behind this one pointer.
template <class Role, class State, std::unique_ptr<State> Role::* member>
class PersistenceOf<member> : public Persistence {
 private:
  Status save_role_ue(const Machine& machine, const Supi& supi, const Visit& visit) const final {
    return save_one(state_of(machine), supi, visit);
  }

  virtual saved::Settings settings(const State& state) const = 0;
  /// Says how the records contradict each other. Each member is within its type's bounds.
  virtual Status check(const State& state) const = 0;
  /// Before the state is used, if it may be stale. It may put another in its place.
  virtual void distrust(Step& step, std::unique_ptr<State>& state, const Leap& leap,
                        bool links_lost) const = 0;
  /// The same for one that is the latest.
  virtual void lose_links(Step& /*step*/, State& /*state*/) const {}

  virtual Status save_one(const State& /*state*/, const Supi& /*supi*/,
                          const Visit& /*visit*/) const {
    return Error(ErrorCode::unsupported, "this role is saved only as a whole");
  }
  /// `from` has only what `save_one` showed, and a `leap` if it may be stale. After a failure
  /// `into` and the step are untouched.
  virtual Status adopt(Step& /*step*/, State& /*into*/, State& /*from*/, const Supi& /*supi*/,
                       const Opt<Leap>& /*leap*/, bool /*links_lost*/) const {
    return Error(ErrorCode::unsupported, "this role is restored only as a whole");
  }

  static State& state_of(const Machine& machine) {
    return *(static_cast<const Role&>(machine).*member);
  }
  saved::Settings settings_of(const Machine& machine) const final {
    return settings(state_of(machine));
  }
  std::unique_ptr<Machine> make_like(const Machine& machine, const Host& host) const final {
    return std::make_unique<Role>(state_of(machine).config, host);
  }
  Status check_whole(const Machine& loaded) const final { return check(state_of(loaded)); }
  void replace(Step& step, Machine& machine, Machine& loaded, const Opt<Leap>& leap,
               bool links_lost) const final {
    std::unique_ptr<State>& state = static_cast<Role&>(machine).*member;
    state = std::move(static_cast<Role&>(loaded).*member);
    if (leap) return distrust(step, state, *leap, links_lost);
    if (links_lost) lose_links(step, *state);
  }
  Status add_ue(Step& step, Machine& machine, Machine& loaded, const Supi& supi,
                const Opt<Leap>& leap, bool links_lost) const final {
    return adopt(step, state_of(machine), state_of(loaded), supi, leap, links_lost);
  }
};

/// Something that holds in every state that a machine can reach.
struct Rule {
  bool holds = false;
  /// A literal.
  const char* otherwise = nullptr;
};

/// Fails with the first rule that a record of this name breaks.
Status require(const char* record, std::initializer_list<Rule> rules,
               ErrorCode code = ErrorCode::malformed);

/// Whether each member of a configuration is within its type's bounds, as those of a saved state
/// must be. A role's `check` ends with this.
Status check_bounds(reflect::Ref config);

/// Checks each of a table's contexts, up to the first that fails.
template <class Table, class Check>
Status check_each(const Table& table, const Check& check) {
  for (const auto id : table.ids()) {
    if (Status checked = check(*table.find(id)); !checked) return checked;
  }
  return {};
}

}  // namespace n1n2::fsm
