// A table of subscribers, as a spreadsheet, a core's own tools or a person writes it.
#include <algorithm>

#include <n1n2/analysis/keys.h>

#include "../capture/table.h"

namespace n1n2::analysis {
namespace {

using capture::detail::Cells;
using capture::detail::resembles_key;
using capture::detail::take_key;
using reflect::ReadError;

enum class Column : std::uint8_t { other, supi, k, opc, op, kamf, kasme };

struct Heading {
  std::string_view name;
  Column column;
};

constexpr Heading headings[] = {
    {"supi", Column::supi}, {"imsi", Column::supi}, {"k", Column::k},
    {"ki", Column::k},      {"key", Column::k},     {"opc", Column::opc},
    {"op", Column::op},     {"kamf", Column::kamf}, {"kasme", Column::kasme}};

Column column_of(std::string_view cell) {
  const std::string name = capture::detail::heading_of(cell);
  const auto* found = std::ranges::find(headings, name, &Heading::name);
  return found != std::end(headings) ? found->column : Column::other;
}

class Table final : public capture::detail::Table {
 public:
  std::string add(const Cells& cells, std::uint64_t /*line*/) override {
    if (take_heading(cells)) return {};
    if (columns_.empty()) {
      if (std::ranges::none_of(cells, resembles_key)) return {};  // A title.
      if (cells.size() < 2)
        return "expected a heading such as \"imsi,k,opc\", or those three values";
      columns_ = {Column::supi, Column::k, Column::opc};
      if (cells.size() == 2) columns_.erase(columns_.begin());
    }
    SubscriberKeys keys;
    std::vector<Supi> supis;
    for (std::size_t i = 0; i < std::min(cells.size(), columns_.size()); ++i) {
      if (cells[i].empty()) continue;
      if (std::string wrong = take(columns_[i], cells[i], keys, supis); !wrong.empty())
        return wrong;
    }
    if (keys.k && !keys.opc && !keys.op) return "K needs OPc or OP";
    if (!keys.k && (keys.opc || keys.op)) return "K is missing";
    if (!keys.k && !keys.kamf && !keys.kasme) return {};
    if (supis.empty()) supis.emplace_back();
    if (keys_.subscribers.size() + supis.size() > max_key_rows)
      return "there are more than 1,000,000 subscribers";
    for (const Supi& supi : supis) keys_.subscribers.emplace_back(keys).supi = supi;
    return {};
  }

  bool has_columns() const override { return !columns_.empty(); }
  Keys& keys() { return keys_; }

 private:
  /// Tables that were joined repeat theirs.
  bool take_heading(const Cells& cells) {
    std::vector<Column> columns;
    for (const std::string& cell : cells) columns.push_back(column_of(cell));
    const auto is_key = [](Column column) {
      return column == Column::k || column == Column::kamf || column == Column::kasme;
    };
    if (std::ranges::none_of(columns, is_key) || std::ranges::any_of(cells, resembles_key))
      return false;
    columns_ = std::move(columns);
    return true;
  }

  static std::string take(Column column, const std::string& cell, SubscriberKeys& keys,
                          std::vector<Supi>& supis) {
    switch (column) {
      case Column::supi: return capture::detail::take_supis(cell, supis);
      case Column::k: return take_key("K", cell, keys.k.emplace());
      case Column::opc: return take_key("OPc", cell, keys.opc.emplace());
      case Column::op: return take_key("OP", cell, keys.op.emplace());
      case Column::kamf: return take_key("KAMF", cell, keys.kamf.emplace());
      case Column::kasme: return take_key("KASME", cell, keys.kasme.emplace());
      case Column::other: break;
    }
    return {};
  }

  std::vector<Column> columns_;
  Keys keys_;
};

ReadError error_at(std::uint64_t line, std::string reason) {
  return {.path = line != 0 ? "line " + std::to_string(line) : "", .reason = std::move(reason)};
}

}  // namespace

bool read_key(std::string_view text, MutableBytes key) {
  return capture::detail::read_key(text, key);
}

reflect::Parsed<Keys> read_keys(capture::Input& input) {
  Table table;
  if (auto fault = read_table(input, table)) return error_at(fault->line, std::move(fault->reason));
  if (table.keys().empty()) return error_at(0, "there are no keys in it");
  return std::move(table.keys());
}

}  // namespace n1n2::analysis
