// The rows of a table of subscribers, as a spreadsheet, a core's own tools or a person writes it.
//
// Each function that returns a string says in it what is wrong, if anything. None quotes a cell.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/capture/input.h>
#include <n1n2/core/identity.h>

namespace n1n2::capture::detail {

using Cells = std::vector<std::string>;

class Table {
 public:
  virtual ~Table() = default;

  /// A row with something in it. Its cells have no quotes or spaces around them.
  virtual std::string add(const Cells& cells, std::uint64_t line) = 0;
  /// Until it has, each row may have a separator of its own.
  virtual bool has_columns() const = 0;
};

struct TableFault {
  std::uint64_t line;
  std::string reason;
};

/// Stops at the first fault.
std::optional<TableFault> read_table(Input& input, Table& table);

/// A heading's letters and digits, in lower case.
std::string heading_of(std::string_view cell);
/// A mistyped one counts.
bool resembles_key(std::string_view text);

/// As people paste it: in either case, with "0x", spaces, colons or dashes.
[[nodiscard]] bool read_key(std::string_view text, MutableBytes key);
std::string take_key(std::string_view name, std::string_view cell, MutableBytes key);
/// Several may share a cell. Words beside them are remarks.
std::string take_supis(std::string_view cell, std::vector<Supi>& supis);

}  // namespace n1n2::capture::detail
