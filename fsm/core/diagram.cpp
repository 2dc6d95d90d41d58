#include <algorithm>
#include <bit>
#include <map>
#include <utility>
#include <vector>

#include <n1n2/fsm/diagram.h>

namespace n1n2::fsm {
namespace {

/// A set of states, as in a Row. A box stands for one, or for a group.
using Box = std::uint32_t;
using Triggers = std::vector<std::string_view>;

constexpr int smallest_group = 3;
constexpr int most_exceptions = 2;
constexpr std::size_t label_columns = 40;

std::vector<Box> each_of(Box states) {
  std::vector<Box> single;
  for (; states != 0; states &= states - 1) single.push_back(Box{1} << std::countr_zero(states));
  return single;
}

std::string label_of(const Triggers& triggers) {
  std::string label;
  std::size_t column = 0;
  for (const std::string_view trigger : triggers) {
    if (column != 0 && column + trigger.size() > label_columns) {
      label += ",<br>";
      column = 0;
    } else if (column != 0) {
      label += ", ";
    }
    label += trigger;
    column += trigger.size() + 2;
  }
  return label;
}

class Diagram {
 public:
  explicit Diagram(const Procedure& procedure) : states_(*procedure.states) {
    for (const Row& row : procedure.rows) used_ |= row.from | row.to;
    for (const Row& row : procedure.rows) {
      const bool is_group = std::popcount(row.from) >= smallest_group &&
                            std::popcount(used_ & ~row.from) <= most_exceptions;
      if (is_group && std::ranges::count(groups_, row.from) == 0) groups_.push_back(row.from);
      for (const Box from : is_group ? std::vector{row.from} : each_of(row.from)) {
        if (row.to == 0) add(from, from, row);
        for (const Box to : each_of(row.to)) add(from, to, row);
      }
    }
  }

  std::string text() const {
    std::string text = "stateDiagram-v2\n";
    for (const Box state : each_of(used_)) text += declare(state, name_of(state));
    for (const Box group : groups_) text += declare(group, title_of(group));
    if ((used_ & 1) != 0) text += "  [*] --> " + id_of(1) + "\n";
    for (const auto& [ends, triggers] : arrows_) {
      if (ends.first == ends.second) continue;
      text += "  " + id_of(ends.first) + " --> " + id_of(ends.second);
      text += " : " + label_of(triggers) + "\n";
    }
    if (!groups_.empty()) text += "  classDef several stroke-dasharray:4\n";
    for (const Box group : groups_) text += "  class " + id_of(group) + " several\n";
    return text;
  }

 private:
  void add(Box from, Box to, const Row& row) {
    Triggers& triggers = arrows_[{from, to}];
    const std::string_view name = row.trigger->display_name();
    if (std::ranges::count(triggers, name) == 0) triggers.push_back(name);
  }

  std::string name_of(Box state) const {
    const auto value = static_cast<unsigned>(std::countr_zero(state));
    const reflect::Enumerator* known = states_.find_enumerator(value);
    return known != nullptr ? known->name : std::to_string(value);
  }

  std::string title_of(Box group) const {
    std::string title = "any state";
    const char* joint = " but ";
    for (const Box state : each_of(used_ & ~group)) {
      title.append(std::exchange(joint, " or ")).append(name_of(state));
    }
    return title;
  }

  // The underscore keeps a state's name apart from Mermaid's keywords.
  std::string id_of(Box box) const {
    if (std::has_single_bit(box)) return name_of(box) + "_";
    return "any" + std::to_string(std::ranges::find(groups_, box) - groups_.begin() + 1);
  }

  std::string declare(Box box, const std::string& title) const {
    std::string text = "  state \"" + title + "\" as " + id_of(box) + "\n";
    const auto inside = arrows_.find({box, box});
    if (inside == arrows_.end()) return text;
    return text + "  " + id_of(box) + " : " + label_of(inside->second) + "\n";
  }

  const reflect::Type& states_;
  Box used_ = 0;
  std::vector<Box> groups_;
  std::map<std::pair<Box, Box>, Triggers> arrows_;
};

}  // namespace

std::string to_mermaid(const Procedure& procedure) { return Diagram(procedure).text(); }

std::string to_markdown(std::string_view title, std::span<const Procedure* const> procedures) {
  std::string page = "# " + std::string(title) + "\n\n";
  page +=
      "These diagrams are drawn from the transition tables. A trigger on several arrows takes one\n"
      "of them. A trigger inside a box may leave the state as it is. A dashed box stands for\n"
      "several states.\n";
  for (const Procedure* procedure : procedures) {
    page.append("\n## ").append(procedure->name).append("\n\n").append(procedure->clause);
    page += "\n\n```mermaid\n" + to_mermaid(*procedure) + "```\n";
  }
  return page;
}

}  // namespace n1n2::fsm
