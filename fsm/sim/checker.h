// Checks invariants on the states of a search, loading only the machines that each one reads.
#pragma once

#include <string>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "model.h"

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

/// A check depends only on what it reads. So it need not run on a state that agrees, in all the
/// parts that it has ever read, with one on which it has passed.
class Checker {
 public:
  Checker(Model& model, const Invariant& invariant) : model_(model), invariant_(invariant) {}

  const Invariant& invariant() const { return invariant_; }

  /// `passed` is a state on which it is known to hold, or null.
  std::string check(const State& state, const State* passed) {
    const auto agrees = [&](std::size_t part) { return state.parts[part] == passed->parts[part]; };
    if (passed != nullptr && std::ranges::all_of(parts_, agrees)) return {};
    key_.clear();
    for (const std::size_t part : parts_) put_number(key_, state.parts[part]);
    if (!passed_.insert(key_).second) return {};

    read_.resize(state.parts.size());
    std::string reason = invariant_.check(StateView(model_, state, &read_));
    if (static_cast<std::size_t>(std::ranges::count(read_, true)) > parts_.size()) {
      parts_.clear();
      for (std::size_t part = 0; part < read_.size(); ++part) {
        if (read_[part]) parts_.push_back(part);
      }
      passed_.clear();
    }
    return reason;
  }

 private:
  Model& model_;
  const Invariant& invariant_;
  std::vector<bool> read_;
  std::vector<std::size_t> parts_;
  absl::flat_hash_set<std::string> passed_;
  std::string key_;
};

}  // namespace n1n2::sim::detail
