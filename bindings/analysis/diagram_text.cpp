// The two diagrams that are text: a ladder for a terminal, and Mermaid.
#include <algorithm>

#include <absl/strings/str_format.h>

#include <n1n2/analysis/diagram.h>
#include <n1n2/reflect/text.h>

namespace n1n2::analysis {
namespace {

using Line = Diagram::Row::Line;

/// With more nodes than this, a row names its ends and has no ladder.
constexpr std::size_t max_ladder_columns = 24;
constexpr std::size_t max_heading_octets = 11;

/// Each at the last row of its first frame.
std::multimap<std::uint64_t, const Fault*> faults_by_frame(const Diagram& diagram) {
  std::multimap<std::uint64_t, const Fault*> faults;
  for (const Fault& fault : diagram.faults) faults.emplace(fault.frames.at(0), &fault);
  return faults;
}

template <class ShowRow, class ShowFault>
void each_row(const Diagram& diagram, const ShowRow& show_row, const ShowFault& show_fault) {
  const auto faults = faults_by_frame(diagram);
  for (const Diagram::Row& row : diagram.rows) {
    show_row(row);
    if (&row != &diagram.rows.back() && (&row + 1)->frame == row.frame) continue;
    for (auto [fault, end] = faults.equal_range(row.frame); fault != end; ++fault) {
      show_fault(row, std::string(to_string(fault->second->kind)) + ": " + fault->second->text);
    }
  }
}

/// The node's name if that is short and plain, or else its role and its place.
std::string heading_of(const Diagram& diagram, std::size_t index) {
  const Diagram::Column& column = diagram.columns[index];
  const bool is_plain =
      std::ranges::all_of(column.name, [](char c) { return c > ' ' && c <= '~'; });
  if (is_plain && column.name.size() <= max_heading_octets) return column.name;
  return absl::StrFormat("%s#%d", std::string(to_string(column.role)), index + 1);
}

std::string ladder_of(const Diagram::Row& row, std::string lifelines, std::size_t width) {
  const auto [left, right] = std::minmax({row.from * width, row.to * width});
  if (left == right) {
    lifelines[left] = '*';
    return lifelines;
  }
  lifelines.replace(left + 1, right - left - 1, right - left - 1, '-');
  if (row.line == Line::undirected) return lifelines;
  const bool is_rightward = row.from < row.to;
  lifelines[is_rightward ? right - 1 : left + 1] = row.line == Line::lost ? 'x'
                                                   : is_rightward         ? '>'
                                                                          : '<';
  return lifelines;
}

/// Only letters, digits and harmless punctuation stand for themselves.
std::string for_mermaid(std::string_view raw) {
  std::string text;
  for (const char c : raw) {
    const auto octet = static_cast<unsigned char>(c);
    const bool is_plain = octet >= 0x80 || std::isalnum(octet) != 0 ||
                          std::string_view(" -_.,=()[]{}/'").find(c) != std::string_view::npos;
    text += is_plain ? std::string(1, c) : absl::StrFormat("#%d;", octet);
  }
  return text;
}

}  // namespace

void write_text(const Diagram& diagram, const TextSink& out) {
  if (diagram.rows.empty()) return;
  std::vector<std::string> headings;
  std::size_t width = 5;
  for (std::size_t i = 0; i < diagram.columns.size(); ++i) {
    width = std::max(width, headings.emplace_back(heading_of(diagram, i)).size() + 1);
  }
  const auto padded = [&](std::string text) { return text.append(width - text.size(), ' '); };
  std::string top;
  std::string lifelines;
  for (std::size_t i = 0; i < headings.size(); ++i) {
    const Diagram::Column& column = diagram.columns[i];
    top += padded(headings[i]);
    lifelines += i + 1 < headings.size() ? padded("|") : "|";
    const std::string name = headings[i] == column.name ? "" : " \"" + escaped(column.name) + '"';
    if (column.address.empty() && name.empty()) continue;
    out(padded(headings[i]) + std::string(to_string(column.role)) + name +
        (column.address.empty() ? "" : " at ") + column.address + "\n");
  }
  std::map<UeId, std::string> tags;
  for (const auto& [ue, identities] : diagram.ues) {
    const std::string tag = "UE" + std::to_string(tags.size() + 1);
    out(absl::StrFormat("%-*s %s\n", width - 1, tag, escaped(identities.at(0))));
    tags[ue] = diagram.ues.size() > 1 ? tag + " " : "";
  }
  const bool has_ladder = headings.size() <= max_ladder_columns;
  top.erase(top.find_last_not_of(' ') + 1);
  out(absl::StrFormat("\n%7s %11s  %s\n", "frame", "seconds", has_ladder ? top : "message"));
  each_row(
      diagram,
      [&](const Diagram::Row& row) {
        const std::chrono::duration<double> time = row.time - diagram.rows[0].time;
        const std::string ends = has_ladder ? ladder_of(row, lifelines, width)
                                            : padded(headings[row.from]) +
                                                  (row.line == Line::arrow  ? "-> "
                                                   : row.line == Line::lost ? "-x "
                                                                            : "-- ") +
                                                  padded(headings[row.to]);
        out(absl::StrFormat("%7d %11.6f  %s  %s%s\n", row.frame, time.count(), ends, tags[row.ue],
                            row.label));
      },
      [&](const Diagram::Row&, const std::string& text) {
        out(absl::StrFormat("%21s%s  ! %s\n", "", has_ladder ? lifelines : "", text));
      });
}

void write_mermaid(const Diagram& diagram, const TextSink& out) {
  out("sequenceDiagram\n");
  for (std::size_t i = 0; i < diagram.columns.size(); ++i) {
    out(absl::StrFormat("  participant n%d as %s\n", i,
                        for_mermaid(escaped(diagram.columns[i].name))));
  }
  each_row(
      diagram,
      [&](const Diagram::Row& row) {
        const std::string label = std::to_string(row.frame) + " " + for_mermaid(row.label);
        if (row.from == row.to)
          return out(absl::StrFormat("  Note over n%d: %s\n", row.from, label));
        const char* arrow = row.line == Line::arrow ? "->>" : row.line == Line::lost ? "-x" : "->";
        out(absl::StrFormat("  n%d%sn%d: %s\n", row.from, arrow, row.to, label));
      },
      [&](const Diagram::Row& row, const std::string& text) {
        out(absl::StrFormat("  Note over n%d: %s\n", row.to, for_mermaid(text)));
      });
}

}  // namespace n1n2::analysis
