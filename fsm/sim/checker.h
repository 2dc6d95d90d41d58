// Checks invariants on the states of a search, loading only the machines that each one reads.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "space.h"

namespace n1n2::sim::detail {

class StateView final : public View {
 public:
  /// Marks in `read` the parts of the state that are looked at.
  StateView(Model& model, const State& state, std::vector<bool>* read = nullptr)
      : model_(model), state_(state), read_(read) {}

  const Network& network() const override { return model_.network(); }
  const History& history() const override { return model_.history(part(Model::history_part)); }
  const fsm::Machine& machine(NodeId node) const override {
    return model_.machine(node, part(node));
  }

 private:
  std::uint32_t part(std::size_t index) const {
    if (read_ != nullptr) (*read_)[index] = true;
    return state_.parts[index];
  }

  Model& model_;
  const State& state_;
  std::vector<bool>* read_;
};

/// The states on which a check has passed, each known only by the parts that the check reads.
class Passed {
 public:
  bool contains(const State& state, std::span<const std::size_t> parts) {
    key_.clear();
    for (const std::size_t part : parts) put_number(key_, state.parts[part]);
    if (last_ == key_) return true;
    if (!keys_.contains(key_)) return false;
    last_ = key_;
    return true;
  }
  /// Adds the state that was last asked about.
  void add() { keys_.insert(key_); }
  const absl::flat_hash_set<std::string>& keys() const { return keys_; }

 private:
  absl::flat_hash_set<std::string> keys_;
  std::string key_;
  std::optional<std::string> last_;
};

/// A check depends only on what it reads. So it need not run on a state that agrees, in all the
/// parts that it has ever read, with one on which it has passed.
class Checker {
 public:
  Checker(Model& model, const Invariant& invariant) : model_(model), invariant_(invariant) {}

  const Invariant& invariant() const { return invariant_; }

  bool holds(const State& whole) {
    if (wholes_.contains(whole, parts_)) return true;
    read_.resize(whole.parts.size());
    const bool passed = invariant_.check(StateView(model_, whole, &read_)).empty();
    if (static_cast<std::size_t>(std::ranges::count(read_, true)) > parts_.size()) {
      earlier_.emplace_back(std::exchange(parts_, {}), std::exchange(wholes_, {}));
      for (std::size_t part = 0; part < read_.size(); ++part) {
        if (read_[part]) parts_.push_back(part);
      }
      states_ = {};
    } else if (passed) {
      wholes_.add();
    }
    return passed;
  }

  /// Visits the violations among all that a state of the search stands for.
  template <class Visit>
  void find_violations(const Space& space, const State& state, const Visit& visit) {
    while (!states_.contains(state, parts_)) {
      const std::vector<std::size_t> parts = parts_;
      bool passed = true;
      space.for_each_choice(state, parts, [&](const State& whole, const auto&... choice) {
        if (holds(whole)) return;
        passed = false;
        visit(whole, choice...);
      });
      // If it has read a part that it never read before, more leaves may matter.
      if (parts != parts_) continue;
      if (passed) states_.add();
      return;
    }
  }

  /// Whether it also holds in all that was skipped beside the states on which it has passed. Not
  /// every combination of those is a state of the network, so false proves nothing.
  bool holds_in_skipped(const Postponement& postponement) {
    const auto holds_around = [&](std::span<const std::size_t> parts, const Passed& passed) {
      State whole = model_.initial();
      for (std::string_view key : passed.keys()) {
        for (const std::size_t part : parts)
          whole.parts[part] = static_cast<std::uint32_t>(take_number(key));
        if (!holds_with_any(postponement, parts, parts, whole)) return false;
      }
      return true;
    };
    return holds_around(parts_, wholes_) && std::ranges::all_of(earlier_, [&](const auto& each) {
             return holds_around(each.first, each.second);
           });
  }

 private:
  /// With one or more of the `open` parts in a skipped state. Only the `known` ones may be read.
  bool holds_with_any(const Postponement& postponement, std::span<const std::size_t> known,
                      std::span<const std::size_t> open, State whole) {
    for (; !open.empty(); open = open.subspan(1)) {
      const std::size_t part = open.front();
      const std::uint32_t searched = whole.parts[part];
      for (const std::uint32_t state : postponement.skipped(static_cast<NodeId>(part), searched)) {
        whole.parts[part] = state;
        if (!holds_by(known, whole) || !holds_with_any(postponement, known, open.subspan(1), whole))
          return false;
      }
      whole.parts[part] = searched;
    }
    return true;
  }

  bool holds_by(std::span<const std::size_t> known, const State& whole) {
    if (known.size() == parts_.size() &&
        (wholes_.contains(whole, known) || skipped_.contains(whole, known)))
      return true;
    std::vector<bool> read(whole.parts.size());
    if (!invariant_.check(StateView(model_, whole, &read)).empty()) return false;
    for (const std::size_t part : known) read[part] = false;
    if (known.size() == parts_.size()) skipped_.add();
    return std::ranges::count(read, true) == 0;
  }

  Model& model_;
  const Invariant& invariant_;
  std::vector<bool> read_;
  std::vector<std::size_t> parts_;
  Passed wholes_;
  Passed states_;
  Passed skipped_;
  /// What had passed each time that it read more.
  std::vector<std::pair<std::vector<std::size_t>, Passed>> earlier_;
};

}  // namespace n1n2::sim::detail
