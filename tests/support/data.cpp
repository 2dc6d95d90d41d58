#include "support/data.h"

#include <cstdlib>
#include <fstream>
#include <sstream>
#include <stdexcept>

namespace n1n2::test {
namespace {

std::filesystem::path folder_in(const char* variable) {
  const char* value = std::getenv(variable);
  return value != nullptr ? value : "";
}

}  // namespace

std::vector<std::uint8_t> octets(std::string_view hex) {
  std::string digits(hex);
  std::erase(digits, ' ');
  std::vector<std::uint8_t> bytes(digits.size() / 2);
  if (!from_hex(digits, bytes)) throw std::invalid_argument("not hex: " + digits);
  return bytes;
}

std::filesystem::path traffic_dir() { return folder_in("N1N2_TRAFFIC"); }
std::filesystem::path standards_dir() { return folder_in("N1N2_STANDARDS"); }
std::filesystem::path performance_dir() { return folder_in("N1N2_PERFORMANCE"); }

std::vector<std::vector<std::string>> read_rows(const std::filesystem::path& file) {
  std::ifstream in(file);
  if (!in) throw std::runtime_error("cannot read " + file.string());
  std::vector<std::vector<std::string>> rows;
  for (std::string line; std::getline(in, line);) {
    std::istringstream cells(line + '\t');
    auto& row = rows.emplace_back();
    for (std::string cell; std::getline(cells, cell, '\t');) row.push_back(cell);
  }
  return rows;
}

std::vector<std::map<std::string, std::string>> read_table(const std::filesystem::path& file) {
  const auto rows = read_rows(file);
  std::vector<std::map<std::string, std::string>> table;
  for (std::size_t line = 1; line < rows.size(); ++line) {
    auto& row = table.emplace_back();
    for (std::size_t i = 0; i < rows[line].size(); ++i) row[rows[0].at(i)] = rows[line][i];
  }
  return table;
}

}  // namespace n1n2::test
