// What restoring is in every role: the settings, the epoch, the clock, and each member's bounds.
#include <algorithm>
#include <vector>

#include <n1n2/fsm/feature.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/security/described.h>

namespace n1n2::fsm {
namespace {

using reflect::Kind;
using reflect::Ref;

/// Over 30,000 years. No sum of a few such times overflows.
constexpr Duration longest{std::int64_t{1} << 60};

bool is_sane(Duration length) { return length > -longest && length < longest; }

template <class T>
const T* as(Ref value) {
  return &value.type() == &reflect::type_of<T>() ? static_cast<const T*>(value.address()) : nullptr;
}

Error wrong(const char* reason) { return Error(ErrorCode::out_of_range, reason); }

using Procedures = std::span<const Procedure* const>;

Status check_number(Ref value, Procedures procedures) {
  const reflect::Type& type = value.type();
  // A peer may have sent any value of these. But a procedure has no state beyond those it lists.
  if ((type.extensible || type.protocol != nullptr) &&
      std::ranges::find(procedures, &type, &Procedure::states) == procedures.end())
    return {};
  if (type.kind == Kind::enumeration)
    return type.find_enumerator(value.number()) != nullptr ? Status()
                                                           : wrong("it has no such value");
  if (type.is_signed) {
    // Outside timers, the signed numbers of a machine are lengths of time.
    const auto length = static_cast<std::int64_t>(value.number());
    const auto most = static_cast<std::int64_t>(type.max);
    return length >= -most && length <= most ? Status() : wrong("it is too long a time");
  }
  return value.number() >= type.min && value.number() <= type.max ? Status()
                                                                  : wrong("it is out of bounds");
}

/// Checks all that a type says of its values, and moves each running timer. `value` is ours to
/// change.
Status settle(Ref value, Duration shift, Procedures procedures) {
  if (auto* timer = const_cast<Timer*>(as<Timer>(value))) {
    if (!is_sane(timer->deadline.time_since_epoch())) return wrong("the deadline is too far off");
    if (timer->running) timer->deadline += shift;
    return {};
  }
  if (const auto* keys = as<security::NasContext>(value)) {
    if (keys->ksi > security::no_ksi || keys->bearer > 31 ||
        std::max(keys->next_uplink_count, keys->next_downlink_count) > security::max_nas_count + 1)
      return wrong("its ngKSI, its bearer or a COUNT is out of bounds");
  }
  switch (value.kind()) {
    case Kind::integer:
    case Kind::enumeration: return check_number(value, procedures);
    case Kind::record:
    case Kind::choice:
      for (const reflect::Field& field : value.type().fields) {
        const Ref member = value.member(field);
        if (!member) continue;
        if (Status settled = settle(member, shift, procedures); !settled)
          return Error(settled.error()).inside(field.name);
      }
      return {};
    case Kind::list:
      for (std::size_t i = 0; i < value.size(); ++i) {
        if (Status settled = settle(value[i], shift, procedures); !settled)
          return Error(settled.error()).inside_element(i);
      }
      return {};
    default: return {};
  }
}

Status compare(const saved::Settings& then, const saved::Settings& now, bool resumes) {
  const auto& networks = then.data_networks;
  const bool has_networks =
      std::ranges::mismatch(networks, now.data_networks).in1 == networks.end();
  const std::pair<const char*, bool> settings[] = {
      {"shard", then.shard == now.shard},
      {"guami", then.guami == now.guami},
      {"supi", then.supi == now.supi},
      {"id", then.gnb_id == now.gnb_id},
      {"address", then.address == now.address},
      // After a loss of state it is meant to change.
      {"recovery_time_stamp", !resumes || then.recovery_time_stamp == now.recovery_time_stamp},
      {"data_networks", has_networks}};
  for (const auto& [name, is_same] : settings) {
    if (is_same) continue;
    return Error(ErrorCode::invalid_argument, "the snapshot was saved under another setting")
        .inside(name);
  }
  return {};
}

/// What takes a deadline from the saved machine's clock to the present one.
Result<Duration> shift_for(Time saved_at, Time now, const Opt<Duration>& elapsed) {
  if (!is_sane(saved_at.time_since_epoch()) || !is_sane(now.time_since_epoch()))
    return wrong("the clock is too far from its origin");
  if (!elapsed) {
    if (now >= saved_at) return Duration();
    return Error(ErrorCode::invalid_argument,
                 "the clock is before the snapshot's: say how much time has elapsed");
  }
  if (*elapsed < Duration() || !is_sane(*elapsed))
    return Error(ErrorCode::invalid_argument, "it is no length of time").inside("elapsed");
  return now - *elapsed - saved_at;
}

Result<Leap> leap_to(std::uint16_t epoch, std::uint16_t saved, std::uint16_t present) {
  if (epoch <= std::max(saved, present)) {
    return Error(ErrorCode::invalid_argument,
                 "a snapshot that may be stale needs one above its own and the machine's")
        .inside("epoch");
  }
  const Leap leap = {.epoch = epoch, .epochs = static_cast<unsigned>(epoch - saved)};
  if (leap.epochs <= Leap::max_epochs) return leap;
  return Error(ErrorCode::limit_exceeded, "it is more than 255 above the snapshot's")
      .inside("epoch");
}

}  // namespace

// A configuration has no timer, so nothing is written.
Status check_bounds(Ref config) { return settle(config, {}, {}); }

std::uint32_t Leap::turn(std::uint32_t place, std::uint32_t range) const {
  // Multiples of the golden ratio keep further from each other than those of any other fraction.
  const std::uint32_t fraction = epochs * 0x9e3779b9U;
  if (range == 0) return 0;
  return static_cast<std::uint32_t>((place + (std::uint64_t{fraction} * range >> 32)) % range);
}

Status require(const char* record, std::initializer_list<Rule> rules, ErrorCode code) {
  const Rule* broken = std::ranges::find(rules, false, &Rule::holds);
  return broken == rules.end() ? Status() : Error(code, broken->otherwise).inside(record);
}

std::vector<Persistence::Table> Persistence::tables_of(const Machine& machine) const {
  std::vector<Table> all(tables().begin(), tables().end());
  for (const auto& feature : machine.features())
    all.insert(all.end(), feature->tables().begin(), feature->tables().end());
  return all;
}

Status Persistence::save_ue(const Machine& machine, const Supi& supi, const Visit& visit) const {
  Status shown = save_role_ue(machine, supi, visit);
  for (const auto& feature : machine.features()) {
    if (shown) shown = feature->save_ue(supi, visit);
  }
  return shown;
}

saved::Origin Persistence::origin_of(const Machine& machine, Time now) const {
  return {.saved_at = now, .epoch = machine.epoch_, .settings = settings_of(machine)};
}

Status Persistence::load(Machine& blank, const Records& records, Duration shift) const {
  const std::vector<Table> known = tables_of(blank);
  std::vector<std::uint64_t> counts(known.size());
  Status loaded = records([&](reflect::Mut record) -> Status {
    const auto table = std::ranges::find(known, &record.type(), &Table::type);
    if (table == known.end()) return Error(ErrorCode::malformed, "the role has no such record");
    ++counts[static_cast<std::size_t>(table - known.begin())];
    Status taken = settle(record, shift, blank.procedures());
    if (taken) taken = blank.load(record);
    return taken ? taken : Error(taken.error()).inside(record.type().name);
  });
  for (std::size_t i = 0; loaded && i < known.size(); ++i) {
    loaded = require(known[i].type->name, {{counts[i] >= known[i].least, "it is missing"},
                                           {counts[i] <= known[i].most, "it is there twice"}});
  }
  if (loaded) loaded = check_whole(blank);
  for (const auto& feature : blank.features()) {
    if (loaded) loaded = feature->check();
  }
  return loaded;
}

Status Persistence::restore(Machine& machine, Time now, const saved::Origin& origin,
                            const Records& records, const Recovery& recovery,
                            Outbox& outbox) const {
  if (Status same = compare(origin.settings, settings_of(machine), recovery.latest && !origin.ue);
      !same)
    return same;
  const Result<Duration> shift = shift_for(origin.saved_at, now, recovery.elapsed);
  if (!shift) return shift.error();
  Opt<Leap> leap;
  const std::uint16_t present = origin.ue ? origin.epoch : machine.epoch_;
  if (!recovery.latest) {
    const Result<Leap> wanted = leap_to(recovery.epoch, origin.epoch, present);
    if (!wanted) return wanted.error();
    leap = *wanted;
  } else if (origin.epoch < present) {
    return Error(ErrorCode::invalid_argument, "the machine has had a later epoch than the snapshot")
        .inside("latest");
  }
  const std::unique_ptr<Machine> loaded = make_like(machine, machine.host_);
  const auto features = machine.features();
  for (const auto& feature : features) loaded->add_feature(feature->make_like());
  if (Status sound = load(*loaded, records, *shift); !sound) return sound;

  machine.workspace_.arena.reset();
  machine.workspace_.signals.clear();
  Step step(now, machine.host_, machine.workspace_, outbox);
  if (origin.ue) {
    for (std::size_t i = 0; i < features.size(); ++i) {
      if (Status room = features[i]->check_room(*loaded->features()[i]); !room) return room;
    }
    Status added = add_ue(step, machine, *loaded, *origin.ue, leap, recovery.links_lost);
    for (std::size_t i = 0; added && i < features.size(); ++i)
      features[i]->adopt(step, *loaded->features()[i], leap);
    return added;
  }
  machine.epoch_ = leap ? leap->epoch : origin.epoch;
  for (std::size_t i = 0; i < features.size(); ++i) features[i]->replace(*loaded->features()[i]);
  replace(step, machine, *loaded, leap, recovery.links_lost);
  for (std::size_t i = 0; leap && i < features.size(); ++i) features[i]->distrust(step, *leap);
  return {};
}

}  // namespace n1n2::fsm
