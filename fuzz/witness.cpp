#include "witness.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

namespace n1n2::fuzz {
namespace {

/// libFuzzer keeps an input that sets a new one of these. Edges alone would not tell it that a
/// handler has run in another state.
[[gnu::used, gnu::section("__libfuzzer_extra_counters")]] std::uint8_t transition_counters[8192];

template <class Set>
std::string share(const Set& reached, const Set& goal, const char* what) {
  if (goal.empty()) return {};
  const auto count =
      std::ranges::count_if(goal, [&](const auto& each) { return reached.contains(each); });
  return ", " + std::to_string(count) + " of " + std::to_string(goal.size()) + " " + what;
}

}  // namespace

void fail(std::string_view rule, std::string_view details) {
  std::string text = "finding: " + std::string(rule) + "\n";
  if (!details.empty()) text.append(details) += '\n';
  (void)std::fputs(text.c_str(), stderr);
  std::abort();
}

void Reach::add_rows_of(std::span<const fsm::Procedure* const> procedures) {
  for (const fsm::Procedure* procedure : procedures) {
    for (const fsm::Row& row : procedure->rows) rows.emplace(procedure, &row);
  }
}

Witness::Story::Story(Witness& witness, std::function<std::string()> text) : witness_(witness) {
  if (witness.tells_) witness.story_ = std::move(text);
}

void Witness::tell() {
  if (!story_) return;
  (void)std::fputs(std::exchange(story_, nullptr)().c_str(), stdout);
  (void)std::fflush(stdout);
}

void Witness::count(bool accepted) {
  ++inputs_;
  accepted_ += accepted ? 1 : 0;
}

AnyValue Witness::on_message(const fsm::Passage& passage, AnyValue message, Arena& /*arena*/) {
  if (passage.heading == fsm::Passage::Heading::in) saw(message.type());
  return message;
}

void Witness::on_transition(const fsm::Procedure& procedure, const fsm::Row& row, unsigned from,
                            unsigned to) {
  reached_.rows.emplace(&procedure, &row);
  const auto place = static_cast<std::size_t>(&row - procedure.rows.begin());
  const std::size_t name = std::hash<std::string_view>()(procedure.name);
  transition_counters[(name + place * 1021 + from * 32 + to) % std::size(transition_counters)] = 1;
}

std::string Witness::summary(const Reach& goal) const {
  return std::to_string(inputs_) + " inputs, " + std::to_string(accepted_) + " accepted" +
         share(reached_.messages, goal.messages, "message types") +
         share(reached_.rows, goal.rows, "rows");
}

std::string Witness::missing(const Reach& goal) const {
  std::string text;
  for (const reflect::Type* type : goal.messages) {
    if (!reached_.messages.contains(type)) text.append("  ").append(type->name) += '\n';
  }
  for (const auto& [procedure, row] : goal.rows) {
    if (reached_.rows.contains({procedure, row})) continue;
    text.append("  ").append(procedure->name).append(", row ");
    text.append(std::to_string(row - procedure->rows.begin() + 1)).append(": ");
    text.append(row->trigger->name) += '\n';
  }
  return text;
}

}  // namespace n1n2::fuzz
