#include <algorithm>

#include <absl/container/flat_hash_map.h>
#include <absl/strings/ascii.h>
#include <absl/strings/str_cat.h>
#include <absl/strings/str_split.h>

#include <n1n2/core/hex.h>
#include <n1n2/security/milenage.h>
#include <n1n2/settings/subscribers.h>

#include "../../capture/table.h"
#include "place.h"
#include "values.h"

namespace n1n2::settings {
namespace {

using capture::detail::Cells;
using capture::detail::heading_of;
using capture::detail::resembles_key;
using capture::detail::take_key;
using reflect::Field;
using udm::Subscriber;

const reflect::Type& subscriber_type() { return reflect::type_of<Subscriber>(); }

/// Every member but the SUPI and the keys is read and written by its type alone.
bool is_ordinary(const Field& field) {
  return !field.secret && field.name != std::string_view("supi");
}

struct Column {
  enum class Kind : std::uint8_t { other, supi, k, opc, op, op_or_opc, op_type, amf, sd, member };

  Kind kind = Kind::other;
  const Field* member = nullptr;

  friend bool operator==(const Column&, const Column&) = default;
};

Column column_of(std::string_view cell) {
  using enum Column::Kind;
  constexpr std::pair<std::string_view, Column::Kind> kinds[] = {
      {"supi", supi}, {"imsi", supi},       {"k", k},           {"ki", k},
      {"key", k},     {"opc", opc},         {"op", op},         {"amf", amf},
      {"sd", sd},     {"opopc", op_or_opc}, {"optype", op_type}};
  constexpr std::pair<std::string_view, std::string_view> synonyms[] = {
      {"slice", "slices"}, {"snssai", "slices"}, {"nssai", "slices"}, {"sst", "slices"},
      {"dnn", "dnns"},     {"apn", "dnns"},      {"apns", "dnns"},    {"5qi", "fiveqi"}};
  std::string name = heading_of(cell);
  for (const auto& [known, kind] : kinds) {
    if (name == known) return {.kind = kind};
  }
  for (const auto& [synonym, known] : synonyms) {
    if (name == synonym) name = known;
  }
  for (const Field& field : subscriber_type().fields) {
    if (is_ordinary(field) && name == heading_of(field.name))
      return {.kind = member, .member = &field};
  }
  return {};
}

std::string read_cell(std::string cell, reflect::Mut value) {
  using json::detail::Node;
  if (value.kind() != reflect::Kind::list)
    return detail::read_value({.kind = Node::Kind::string, .text = std::move(cell)}, value, false);
  const Cells words = absl::StrSplit(cell, absl::ByAnyChar(" \n,;|"), absl::SkipEmpty());
  if (!value.resize(words.size()))
    return "there may be at most " + std::to_string(value.type().max);
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (std::string wrong = read_cell(words[i], value.element(i)); !wrong.empty()) return wrong;
  }
  return {};
}

void write_cell(reflect::Ref value, std::string& row) {
  const reflect::Type& type = value.type();
  if (type.kind == reflect::Kind::list) {
    for (std::size_t i = 0; i < value.size(); ++i)
      write_cell(value[i], row.append(i > 0 ? " " : ""));
  } else if (detail::is_slice(type)) {
    const auto& slice = *static_cast<const Snssai*>(value.address());
    absl::StrAppend(&row, slice.sst);
    if (slice.has_sd()) absl::StrAppend(&row, "-", absl::Hex(slice.sd, absl::kZeroPad6));
  } else if (type.notation != nullptr) {
    std::string text;
    type.notation->print(value.address(), text);
    row += text;
  } else if (const reflect::Enumerator* known = type.find_enumerator(value.number())) {
    row += known->name;
  } else {
    row += std::to_string(value.number());
  }
}

/// What the cells of one row say.
struct Row {
  Subscriber subscriber;
  std::vector<Supi> supis{};
  Opt<security::Key128> k{};
  Opt<security::Key128> opc{};
  Opt<security::Key128> op{};
  Opt<security::Key128> op_or_opc{};
  /// Which of the two that is, or `op`.
  std::string op_type{};
  Opt<Octets<3>> sd{};

  std::string take(const Column& column, const std::string& cell) {
    switch (column.kind) {
      case Column::Kind::supi: return capture::detail::take_supis(cell, supis);
      case Column::Kind::k: return take_key("K", cell, k.emplace());
      case Column::Kind::opc: return take_key("OPc", cell, opc.emplace());
      case Column::Kind::op: return take_key("OP", cell, op.emplace());
      case Column::Kind::op_or_opc: return take_key("OP or OPc", cell, op_or_opc.emplace());
      case Column::Kind::op_type: op_type = heading_of(cell); break;
      case Column::Kind::sd: return take_sd(cell);
      case Column::Kind::amf: return take_amf(cell);
      case Column::Kind::member: return take_member(*column.member, cell);
      case Column::Kind::other: break;
    }
    return {};
  }

  std::string take_sd(const std::string& cell) {
    if (cell.size() < 6 && std::ranges::all_of(cell, absl::ascii_isdigit))
      return "the SD has lost its leading zeros; format the column as text";
    return take_key("SD", cell, sd.emplace());
  }

  std::string follow_op_type() {
    if (op_type.empty()) return op_or_opc ? "op_type must say whether that is OP or OPc" : "";
    if (op_type != "op" && op_type != "opc") return "op_type is neither op nor opc";
    if (op_or_opc) op = op_or_opc;
    if (op_type == "opc" && !opc) std::swap(op, opc);
    return {};
  }

  std::string take_amf(const std::string& cell) {
    Octets<2> amf{};
    std::string wrong = take_key("AMF", cell, amf);
    subscriber.management_field = static_cast<std::uint16_t>(amf[0] << 8 | amf[1]);
    return wrong;
  }

  std::string take_member(const Field& field, const std::string& cell) {
    InlineArena<256> arena;
    const std::string wrong = read_cell(cell, *reflect::mut(subscriber, &arena).member(field));
    return wrong.empty() ? wrong : field.name + (": " + wrong);
  }
};

class Table final : public capture::detail::Table {
 public:
  explicit Table(const Subscriber& defaults) : defaults_(defaults) {}

  std::string add(const Cells& cells, std::uint64_t line) override {
    // Tables that were joined repeat their heading.
    if (std::ranges::none_of(cells, resembles_key)) {
      if (is_heading(cells)) return take_heading(cells);
      if (columns_.empty()) return {};  // A title.
    }
    if (columns_.empty()) {
      if (cells.size() != 3)
        return "expected a heading such as \"imsi,k,opc\", or those three values";
      columns_ = {{Column::Kind::supi}, {Column::Kind::k}, {Column::Kind::opc}};
    }
    Row row = {.subscriber = defaults_};
    for (std::size_t i = 0; i < cells.size(); ++i) {
      if (cells[i].empty()) continue;
      if (i >= columns_.size()) return "there are more cells than columns; put a list in quotes";
      if (std::string wrong = row.take(columns_[i], cells[i]); !wrong.empty()) return wrong;
    }
    if (std::string wrong = complete(row); !wrong.empty()) return wrong;
    return keep(row, line);
  }

  bool has_columns() const override { return !columns_.empty(); }
  std::vector<Subscriber>& subscribers() { return subscribers_; }

 private:
  static bool is_heading(const Cells& cells) {
    return std::ranges::count_if(cells, [](const std::string& cell) {
             return column_of(cell).kind != Column::Kind::other;
           }) >= 2;
  }

  std::string take_heading(const Cells& cells) {
    columns_.clear();
    for (const std::string& cell : cells) {
      const Column column = column_of(cell);
      if (column != Column() && std::ranges::find(columns_, column) != columns_.end())
        return "the column " + json::detail::quote(cell) + " repeats an earlier one";
      columns_.push_back(column);
    }
    return {};
  }

  std::string complete(Row& row) {
    if (row.supis.empty()) return "the IMSI is missing";
    if (!row.k) return "K is missing";
    if (std::string wrong = row.follow_op_type(); !wrong.empty()) return wrong;
    if (!row.opc && !row.op) return "K needs OPc or OP";
    if (row.op && !provider_) {
      auto made = security::make_provider();
      if (!made) return made.error().message();
      provider_ = std::move(*made);
    }
    const security::Key128 opc =
        row.op ? security::derive_opc(*provider_, *row.k, *row.op) : *row.opc;
    if (row.opc && *row.opc != opc) return "OPc does not follow from K and OP";
    row.subscriber.credentials = {.k = *row.k, .opc = opc};
    if (!row.sd) return {};
    if (row.subscriber.slices.size() != 1) return "an SD needs one SST";
    const Octets<3>& sd = *row.sd;
    row.subscriber.slices[0].sd = sd[0] << 16 | sd[1] << 8 | sd[2];
    return {};
  }

  std::string keep(const Row& row, std::uint64_t line) {
    for (const Supi& supi : row.supis) {
      if (subscribers_.size() == max_subscribers)
        return "there are more than 1,000,000 subscribers";
      const auto [first, is_first] = lines_.emplace(to_string(supi), line);
      if (!is_first)
        return first->first + " is given twice, first on line " + std::to_string(first->second);
      subscribers_.emplace_back(row.subscriber).supi = supi;
    }
    return {};
  }

  const Subscriber& defaults_;
  std::vector<Column> columns_;
  std::vector<Subscriber> subscribers_;
  absl::flat_hash_map<std::string, std::uint64_t> lines_;
  std::unique_ptr<security::Provider> provider_;
};

}  // namespace

reflect::Parsed<std::vector<Subscriber>> read_subscribers(const std::string& path,
                                                          const Subscriber& defaults) {
  Result<capture::Input> input = capture::Input::open(path);
  if (!input) return detail::unreadable(path, input.error());
  return read_subscribers(*input, path, defaults);
}

reflect::Parsed<std::vector<Subscriber>> read_subscribers(capture::Input& input,
                                                          const std::string& name,
                                                          const Subscriber& defaults) {
  Table table(defaults);
  if (auto fault = read_table(input, table))
    return detail::error_at(name, fault->line, std::move(fault->reason));
  if (!table.has_columns())
    return detail::error_at(name, 0, "there is no heading such as \"imsi,k,opc\", and no key");
  if (table.subscribers().empty())
    return detail::error_at(name, 0, "there are no subscribers in it");
  return std::move(table.subscribers());
}

std::string subscriber_heading() {
  std::string heading = "supi,k,opc";
  for (const Field& field : subscriber_type().fields) {
    if (is_ordinary(field)) heading.append(",").append(field.name);
  }
  return heading + '\n';
}

std::string subscriber_row(const Subscriber& subscriber) {
  std::string row = to_string(subscriber.supi) + ',' + to_hex(subscriber.credentials.k) + ',' +
                    to_hex(subscriber.credentials.opc);
  for (const Field& field : subscriber_type().fields) {
    if (!is_ordinary(field)) continue;
    row += ',';
    if (const reflect::Ref value = reflect::ref(subscriber).member(field)) write_cell(value, row);
  }
  return row + '\n';
}

}  // namespace n1n2::settings
