// The page is page/page.html with its style, its script and the diagram as JSON. The script puts
// all of that JSON's text on the page as text.
#include <absl/strings/str_cat.h>

#include <n1n2/analysis/diagram.h>
#include <n1n2/detail/printing.h>

#include "page.h"

namespace n1n2::analysis {
namespace {

/// A JSON string that cannot end the element that it stands in.
std::string json_string(std::string_view raw) {
  constexpr char32_t replacement = 0xfffd;
  std::string text = "\"";
  while (!raw.empty()) {
    const n1n2::detail::Character next = n1n2::detail::first_character(raw);
    if (next.size == 0) {
      n1n2::detail::append_escape(replacement, text);
    } else if (next.code == '\n') {
      text += "\\n";
    } else if (next.is_control() || next.code == '<' || next.code == '"' || next.code == '\\') {
      n1n2::detail::append_escape(next.code, text);
    } else {
      text += raw.substr(0, next.size);
    }
    raw.remove_prefix(std::max<std::size_t>(next.size, 1));
  }
  return text += '"';
}

template <class Range, class Write>
std::string array_of(const Range& range, const Write& write) {
  std::string text = "[";
  for (const auto& element : range)
    absl::StrAppend(&text, text.size() == 1 ? "" : ",", write(element));
  return text += ']';
}

template <class Range, class Write>
void write_member(const TextSink& out, std::string_view name, const Range& range,
                  const Write& write) {
  out(",\n" + json_string(name) + ":[");
  const char* separator = "\n";
  for (const auto& element : range) out(std::exchange(separator, ",\n") + write(element));
  out("]");
}

}  // namespace

void write_html(const Diagram& diagram, const TextSink& out) {
  using absl::StrCat;
  out(detail::page_before_data);
  out("{\"title\":" + json_string(diagram.title));
  write_member(out, "columns", diagram.columns, [](const Diagram::Column& column) {
    return StrCat("[", json_string(column.name), ",", json_string(to_string(column.role)), ",",
                  json_string(column.address), "]");
  });
  write_member(out, "rows", diagram.rows, [&](const Diagram::Row& row) {
    const auto time =
        std::chrono::duration_cast<std::chrono::microseconds>(row.time - diagram.rows[0].time);
    return StrCat("[", row.frame, ",", time.count(), ",", row.from, ",", row.to, ",",
                  static_cast<int>(row.line), ",", row.ue, ",", json_string(row.protocol), ",",
                  json_string(row.label), ",", json_string(row.fields), "]");
  });
  write_member(out, "ues", diagram.ues, [](const auto& ue) {
    return StrCat("[", ue.first, ",", array_of(ue.second, json_string), "]");
  });
  write_member(out, "sessions", diagram.sessions, [](const SessionChange& change) {
    const std::string name =
        StrCat(change.system == security::System::eps ? "Bearer " : "Session ", change.id);
    return StrCat("[", change.frame, ",", change.ue, ",", json_string(name), ",",
                  json_string(to_string(change.state)), ",",
                  change.radio_node ? StrCat(*change.radio_node) : "null", "]");
  });
  write_member(out, "faults", diagram.faults, [](const Fault& fault) {
    return StrCat("[", array_of(fault.frames, [](std::uint64_t frame) { return frame; }), ",",
                  fault.ue, ",", json_string(to_string(fault.kind)), ",", json_string(fault.text),
                  ",", json_string(fault.clause), "]");
  });
  out("}");
  out(detail::page_after_data);
}

}  // namespace n1n2::analysis
