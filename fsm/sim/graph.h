#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <span>
#include <vector>

namespace n1n2::sim::detail {

/// The edges between numbered states, kept only to find a loop among them.
class Graph {
 public:
  bool is_expanded(std::uint32_t state) const {
    return state < first_edges_.size() && first_edges_[state] != 0;
  }

  void expand(std::uint32_t state, std::span<const std::uint32_t> successors) {
    if (state >= first_edges_.size()) first_edges_.resize(state + std::size_t{1});
    first_edges_[state] = edges_.size();
    edges_.insert(edges_.end(), successors.begin(), successors.end());
    edges_.push_back(end_mark);
  }

  /// The states of some loop, in its order; empty if there is none.
  std::vector<std::uint32_t> find_loop() const {
    enum class Mark : std::uint8_t { unseen, on_path, done };
    std::vector<Mark> marks(first_edges_.size());
    std::vector<std::uint32_t> path;
    std::vector<std::size_t> next_edges;
    const auto enter = [&](std::uint32_t state) {
      if (!is_expanded(state) || marks[state] != Mark::unseen) return;
      marks[state] = Mark::on_path;
      path.push_back(state);
      next_edges.push_back(first_edges_[state]);
    };
    for (std::uint32_t root = 0; root < marks.size(); ++root) {
      for (enter(root); !path.empty();) {
        const std::uint32_t next = edges_[next_edges.back()++];
        if (next == end_mark) {
          marks[path.back()] = Mark::done;
          path.pop_back();
          next_edges.pop_back();
        } else if (is_expanded(next) && marks[next] == Mark::on_path) {
          return {std::ranges::find(path, next), path.end()};
        } else {
          enter(next);
        }
      }
    }
    return {};
  }

 private:
  static constexpr std::uint32_t end_mark = UINT32_MAX;

  std::deque<std::size_t> first_edges_;
  /// Each state's successors and a mark. Place 0 stands for a state that is not expanded.
  std::deque<std::uint32_t> edges_ = {end_mark};
};

}  // namespace n1n2::sim::detail
