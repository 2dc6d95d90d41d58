// What tshark predates or misreads in a TLV protocol; nas_common.excuses gives the form.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "judge.h"

namespace n1n2::test::judge {

struct Excuse {
  /// As the table has it.
  std::string text;
  std::vector<std::string> steps{};
  /// If it has a range, it is only for a number or a size inside that, or else outside.
  bool has_range = false;
  bool inside = true;
  std::uint64_t low = 0;
  std::uint64_t high = 0;
  /// `@18` is for every member that this release or a later one brought.
  std::uint8_t release = 0;
  /// So few values trip tshark that the samples need not show it.
  bool is_seldom = false;
};

std::vector<Excuse> read_excuses(const std::filesystem::path& table);
Excuse to_excuse(const std::string& text);

/// Whether every value at the end of this path is excused.
bool is_excused(std::span<const Excuse> excuses, std::span<const Step> path);

/// Takes what is excused out of a message, in place: the nearest optional member or list element
/// around it goes, and a flag is cleared. The result may break a rule of the encoding.
class Pruner {
 public:
  /// What `spared` excuses stays.
  Pruner(std::span<const Excuse> excuses, const Excuse* spared, Arena& arena)
      : excuses_(excuses), spared_(spared), arena_(arena) {}

  /// False if the value cannot do without something that is excused.
  bool prune(reflect::Ref value, Step step = {});

  /// The excuses that applied.
  const std::set<const Excuse*>& met() const { return met_; }

 private:
  bool prune_inside(reflect::Ref value);
  bool prune_members(reflect::Ref owner);
  bool prune_elements(reflect::Ref list);
  reflect::Mut writable(reflect::Ref value) const;

  std::span<const Excuse> excuses_;
  const Excuse* spared_;
  Arena& arena_;
  std::vector<Step> path_;
  std::set<const Excuse*> met_;
};

}  // namespace n1n2::test::judge
