// What a run shows besides its verdict: what it has reached and, for a person, what happened.
#pragma once

#include <cstdint>
#include <functional>
#include <set>
#include <string>
#include <string_view>
#include <utility>

#include <n1n2/fsm/procedure.h>

namespace n1n2::fuzz {

/// Ends the program with a finding. Two inputs that break one rule count as one fault in shrinking.
[[noreturn]] void fail(std::string_view rule, std::string_view details = {});

inline void require(bool holds, std::string_view rule) {
  if (!holds) fail(rule);
}
template <class Outcome>
void require_success(const Outcome& outcome, std::string_view rule) {
  if (!outcome) fail(rule, outcome.error().message());
}

struct Reach {
  std::set<const reflect::Type*> messages{};
  std::set<std::pair<const fsm::Procedure*, const fsm::Row*>> rows{};

  void add_rows_of(std::span<const fsm::Procedure* const> procedures);
};

class Witness final : public fsm::Hooks {
 public:
  /// While it lasts, this is how to say what has happened so far.
  class Story {
   public:
    Story(Witness& witness, std::function<std::string()> text);
    Story(const Story&) = delete;
    Story& operator=(const Story&) = delete;
    ~Story() { witness_.tell(); }

   private:
    Witness& witness_;
  };

  explicit Witness(bool tells = false) : tells_(tells) {}

  bool tells() const { return tells_; }
  /// Prints the present story, once. It is also for a program that is dying.
  void tell();

  void count(bool accepted);
  void saw(const reflect::Type& message) { reached_.messages.insert(&message); }
  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override;
  void on_transition(const fsm::Procedure& procedure, const fsm::Row& row, unsigned from,
                     unsigned to) override;

  std::uint64_t accepted() const { return accepted_; }
  const Reach& reached() const { return reached_; }
  /// "90 inputs, 85 accepted, 7 of 12 message types, 20 of 31 rows"
  std::string summary(const Reach& goal) const;
  /// A line for each part of the goal that has not been reached.
  std::string missing(const Reach& goal) const;

 private:
  bool tells_;
  std::function<std::string()> story_;
  std::uint64_t inputs_ = 0;
  std::uint64_t accepted_ = 0;
  Reach reached_;
};

}  // namespace n1n2::fuzz
