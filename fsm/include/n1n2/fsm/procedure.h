// A procedure is a constant table of transitions, which drives dispatch, diagrams and coverage.
//
// A row names a handler, the states in which it applies and the states that it may lead to. The
// handler's parameter is its trigger: a message, a service call or answer, a command, or a signal
// such as a timer's expiry. It returns the next state.
//
//   State check_response(UeStep& step, const nas5gs::AuthenticationResponse& response);
//   constexpr fsm::Row rows[] = {fsm::row<check_response>({challenged}, {confirming, idle})};
//   constexpr fsm::Procedure authentication = fsm::procedure<State>("Authentication", "…", rows);
//   fsm::dispatch(authentication, ue.authentication, step, trigger);
#pragma once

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
};

struct Procedure {
  const char* name = nullptr;
  /// Where the standard describes it.
  const char* clause = nullptr;
  /// An enumeration of at most 32 states.
  const reflect::Type* states = nullptr;
  List<Row> rows{};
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
  static constexpr const reflect::Type* trigger = &reflect::type_of<Trigger>();

  static unsigned run(void* scope, const void* input, unsigned state) {
    if constexpr (stays) {
      handler(*static_cast<Scope*>(scope), *static_cast<const Trigger*>(input));
      return state;
    } else {
      return static_cast<unsigned>(
          handler(*static_cast<Scope*>(scope), *static_cast<const Trigger*>(input)));
    }
  }
};

/// Runs the row for this state and trigger. False if there is none.
bool dispatch(const Procedure& procedure, unsigned& state, Step& step, void* scope,
              AnyValue trigger);

}  // namespace detail

/// A row whose handler returns one of the states in `to`.
template <auto handler>
  requires(!detail::Handler<handler>::stays)
constexpr Row row(States from, States to) {
  return {detail::Handler<handler>::trigger, from.mask(), to.mask(), detail::Handler<handler>::run};
}

/// A row whose handler returns nothing, and leaves the state as it is.
template <auto handler>
  requires detail::Handler<handler>::stays
constexpr Row row(States from) {
  return {detail::Handler<handler>::trigger, from.mask(), 0, detail::Handler<handler>::run};
}

template <class State>
constexpr Procedure procedure(const char* name, const char* clause, List<Row> rows) {
  return {name, clause, &reflect::type_of<State>(), rows};
}

/// Gives a trigger to a procedure. False if no row takes it in this state.
///
/// `scope` is the handlers' first parameter, and has the Step as `scope.step`. `state` must still
/// be there when the handler returns, so a context is freed only after its step.
template <class State, class Scope>
bool dispatch(const Procedure& procedure, State& state, Scope& scope, AnyValue trigger) {
  assert(procedure.states == &reflect::type_of<State>());
  auto number = static_cast<unsigned>(state);
  if (!detail::dispatch(procedure, number, scope.step, &scope, trigger)) return false;
  state = static_cast<State>(number);
  return true;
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
