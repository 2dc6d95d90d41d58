// Pairs the members of a TLV protocol with tshark's fields by a table; see nas_common.fields.
//
// For each field, the values that it has in a message are compared in order.
#pragma once

#include <filesystem>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "judge.h"

namespace n1n2::test::judge {

class TableJudge final : public Judge {
 public:
  /// Throws if the table has a line that makes no sense.
  explicit TableJudge(const std::filesystem::path& table);

  void judge(std::size_t row, reflect::Ref message, const std::vector<tshark::Field>& frame,
             Verdict& verdict) const override;

  struct Rule {
    std::vector<std::string> steps;
    std::string how;
    std::vector<std::string> fields;
  };

 private:
  /// What the table calls one of tshark's fields; empty if it is not compared.
  const std::string& name_of(const tshark::Field& field) const;
  /// Whether what lies below a field or a label is left out.
  bool is_closed(const tshark::Field& field) const;

  /// By their last step.
  std::multimap<std::string, Rule, std::less<>> rules_;
  /// Patterns of tshark's fields, with the name that each gets.
  std::vector<std::pair<std::string, std::string>> renamed_;
  std::vector<std::string> closed_;
  /// As FIELD=VALUE. Ours are left out too.
  std::set<std::string> ignored_values_;
  mutable std::map<std::string, std::string> names_;
};

}  // namespace n1n2::test::judge
