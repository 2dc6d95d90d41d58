// A procedure is a constant table of transitions, which drives dispatch, diagrams and coverage.
//
// A row names a handler, the states in which it applies and the states that it may lead to. The
// handler's parameter is its trigger: a message, a service call or answer, a command, or a signal
// such as a timer's expiry. It returns the next state.
// All here may change in any release, but for a Procedure's `name`, `clause`, `states` and `rows`,
// and a Row's `trigger`, `from` and `to`.
//
//   State check_response(UeStep& step, const nas5gs::AuthenticationResponse& response);
//   constexpr fsm::Row rows[] = {fsm::row<check_response>({challenged}, {confirming, idle})};
//   constexpr fsm::Procedure authentication = fsm::procedure<State>("Authentication", "…", rows);
//   fsm::dispatch(authentication, ue.authentication, step, trigger);
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <initializer_list>
#include <type_traits>

#include <n1n2/fsm/step.h>

namespace n1n2::fsm {

struct Row {
  const reflect::Type* trigger = nullptr;
  /// Bit n stands for the state whose value is n. No state in `to` means that the state stays.
  std::uint32_t from = 0;
  std::uint32_t to = 0;
  unsigned (*run)(void* scope, const void* trigger, unsigned state) = nullptr;
  /// The trigger's, which a constant expression cannot read from its table.
  std::uint8_t bucket = 0;
};

struct Procedure {
  const char* name = nullptr;
  /// Where the standard describes it.
  const char* clause = nullptr;
  /// An enumeration of at most 32 states.
  const reflect::Type* states = nullptr;
  List<Row> rows{};
  /// By a trigger's bucket: the states in which a row may take it, and the first such row. Most
  /// triggers are offered to many procedures that have no use for them.
  std::array<std::uint32_t, reflect::Type::bucket_count> open_states{};
  std::array<std::uint8_t, reflect::Type::bucket_count> first_row{};

  /// False if no row takes the trigger in this state. True says only that one might.
  template <class State>
  bool may_take(State state, AnyValue trigger) const {
    return trigger && (open_states[trigger.type().bucket] >> static_cast<unsigned>(state) & 1) != 0;
  }
};

/// A set of one procedure's states.
class States {
 public:
  template <class State>
  constexpr States(std::initializer_list<State> states) {
    for (const State state : states) mask_ |= std::uint32_t{1} << static_cast<unsigned>(state);
  }
  constexpr std::uint32_t mask() const { return mask_; }

 private:
  std::uint32_t mask_ = 0;
};

namespace detail {

template <auto handler>
struct Handler;

template <class Next, class Scope, class Trigger, Next (*handler)(Scope&, const Trigger&)>
struct Handler<handler> {
  static constexpr bool stays = std::is_void_v<Next>;

  static unsigned run(void* scope, const void* input, unsigned state) {
    if constexpr (stays) {
      handler(*static_cast<Scope*>(scope), *static_cast<const Trigger*>(input));
      return state;
    } else {
      return static_cast<unsigned>(
          handler(*static_cast<Scope*>(scope), *static_cast<const Trigger*>(input)));
    }
  }

  static constexpr Row row(std::uint32_t from, std::uint32_t to) {
    return {&reflect::type_of<Trigger>(), from, to, run, reflect::Described<Trigger>::bucket};
  }
};

inline constexpr unsigned no_row = ~0U;

/// Runs the row for this state and trigger, and gives the next state or `no_row`.
unsigned run_row(const Procedure& procedure, unsigned state, AnyValue trigger, Step& step,
                 void* scope);

}  // namespace detail

/// A row whose handler returns one of the states in `to`.
template <auto handler>
  requires(!detail::Handler<handler>::stays)
constexpr Row row(States from, States to) {
  return detail::Handler<handler>::row(from.mask(), to.mask());
}

/// A row whose handler returns nothing, and leaves the state as it is.
template <auto handler>
  requires detail::Handler<handler>::stays
constexpr Row row(States from) {
  return detail::Handler<handler>::row(from.mask(), 0);
}

template <class State>
constexpr Procedure procedure(const char* name, const char* clause, List<Row> rows) {
  Procedure table = {name, clause, &reflect::type_of<State>(), rows};
  for (std::size_t i = rows.size(); i-- > 0;) {
    table.open_states[rows[i].bucket] |= rows[i].from;
    table.first_row[rows[i].bucket] =
        static_cast<std::uint8_t>(std::min<std::size_t>(i, UINT8_MAX));
  }
  return table;
}

/// Gives a trigger to a procedure. False if no row takes it in this state.
///
/// `scope` is the handlers' first parameter, and has the Step as `scope.step`. `state` must still
/// be there when the handler returns, so a context is freed only after its step.
template <class State, class Scope>
[[gnu::always_inline]] inline bool dispatch(const Procedure& procedure, State& state, Scope& scope,
                                            AnyValue trigger) {
  if constexpr (std::is_enum_v<State>) assert(procedure.states == &reflect::type_of<State>());
  if (!procedure.may_take(state, trigger)) [[likely]]
    return false;
  const unsigned to =
      detail::run_row(procedure, static_cast<unsigned>(state), trigger, scope.step, &scope);
  if (to != detail::no_row) state = static_cast<State>(to);
  return to != detail::no_row;
}

/// A trigger of any generated type; for a family, its record. It borrows the value.
template <reflect::Reflected T>
AnyValue trigger(const T& value) {
  if constexpr (std::is_base_of_v<AnyValue, T>) {
    return value;
  } else {
    return {reflect::type_of<T>(), &value};
  }
}

}  // namespace n1n2::fsm
