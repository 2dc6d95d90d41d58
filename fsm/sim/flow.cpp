#include <algorithm>

#include <n1n2/sim/flow.h>

namespace n1n2::sim {
namespace {

constexpr std::size_t time_columns = 10;

std::string milliseconds_text(fsm::Duration time) {
  const auto tenths = time.count() / 100;
  std::string text = std::to_string(tenths / 10) + "." + std::to_string(std::abs(tenths % 10));
  if (time.count() < 0 && text.front() != '-') text.insert(0, "-");
  return std::string(time_columns - std::min(time_columns, text.size()), ' ') + text;
}

std::string_view arrow_of(const Entry& entry) {
  switch (entry.kind) {
    case Entry::Kind::delivered:
    case Entry::Kind::duplicated: return entry.from != 0 ? "->" : "  ";
    case Entry::Kind::lost:
    case Entry::Kind::failed: return "-x";
    case Entry::Kind::link_failure: return "--";
    default: return "  ";
  }
}

}  // namespace

bool is_shown(const Entry& entry, const FlowStyle& style) {
  return entry.kind != Entry::Kind::event || style.events ||
         entry.as<fsm::Discarded>() != nullptr || entry.as<fsm::Unclaimed>() != nullptr;
}

std::string remark_of(const Entry& entry) {
  switch (entry.kind) {
    case Entry::Kind::delivered: return entry.from != 0 ? entry.text : "(" + entry.text + ")";
    case Entry::Kind::duplicated: return entry.text + " (a copy follows)";
    case Entry::Kind::lost: return entry.text + " (lost)";
    case Entry::Kind::failed: return entry.text + " (fails)";
    case Entry::Kind::timer: return "(a timer expires)";
    case Entry::Kind::early_timer: return "(a timer expires early)";
    case Entry::Kind::link_failure: return "(the association drops)";
    case Entry::Kind::event: return "(" + entry.text + ")";
  }
  return {};
}

std::string to_text(std::span<const Entry> flow, const Network& network, const FlowStyle& style) {
  std::size_t width = std::string_view("from").size();
  for (NodeId node = 1; node <= network.node_count(); ++node) {
    width = std::max(width, network.node(node).name.size());
  }
  const auto padded = [&](std::string text) { return text.append(width - text.size(), ' '); };
  const auto name = [&](NodeId node) { return padded(node != 0 ? network.node(node).name : ""); };

  std::string text = std::string(time_columns - 2, ' ') + "ms  " + padded("from") + "    " +
                     padded("to") + "  message\n";
  for (const Entry& entry : flow) {
    if (!is_shown(entry, style)) continue;
    text += milliseconds_text(entry.time - style.origin) + "  " + name(entry.from) + " ";
    text.append(arrow_of(entry)).append(" " + name(entry.to) + "  " + remark_of(entry) + "\n");
  }
  return text;
}

}  // namespace n1n2::sim
