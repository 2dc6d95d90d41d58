#include "judge.h"

#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <iterator>
#include <sstream>

#include <n1n2/core.h>

namespace n1n2::test::judge {
namespace {

using reflect::Field;
using reflect::Ref;

/// What lies between the last `before` and the next `after`; empty if there is none.
std::string between(const std::string& text, std::string_view before, std::string_view after) {
  const std::size_t found = text.rfind(before);
  if (found == std::string::npos) return "";
  const std::size_t start = found + before.size();
  return text.substr(start, text.find(after, start) - start);
}

std::string shown_octets(const tshark::Field& field) {
  std::string hex = field.show;
  std::erase(hex, ':');
  return hex;
}

/// Whatever is not a number stays as it is, and so agrees with none.
std::string decimal(const std::string& text, int base) {
  char* end = nullptr;
  const std::uint64_t number = std::strtoull(text.c_str(), &end, base);
  return !text.empty() && *end == '\0' ? std::to_string(number) : "'" + text + "'";
}

std::string shown_number(const tshark::Field& field) {
  // A bit string is shown as octets, with its value in words.
  std::string of_bits = between(field.showname, "decimal value ", "]");
  if (!of_bits.empty()) return of_bits;
  return decimal(field.show, field.show.starts_with("0x") ? 16 : 10);
}

std::string read(const tshark::Field& field, Reading reading) {
  switch (reading) {
    case Reading::nothing: return "";
    case Reading::number: return shown_number(field);
    case Reading::named:
      return fold(between(field.showname, ": ", " (")) + "=" + shown_number(field);
    case Reading::octets: return shown_octets(field);
    case Reading::big_number: return decimal(shown_octets(field), 16);
    case Reading::raw: return field.value;
    case Reading::raw_number: return decimal(field.value, 16);
    case Reading::text: return field.show;
    case Reading::words: return field.showname.substr(field.showname.find(": ") + 2);
    case Reading::digits: return between(field.showname, "(", ")");
    case Reading::bits:
      return shown_octets(field) + "/" +
             std::to_string(
                 std::strtol(between(field.showname, "bit length ", "]").c_str(), nullptr, 10));
    case Reading::session: return between(field.name, "psi_", "_") + "=" + field.show;
  }
  return "";
}

/// In the TLV protocols, a list that is written in place is an IE that repeats.
bool repeats(const Field& field) {
  return is_on_wire(field.id) && field.type->kind == reflect::Kind::list &&
         field.type->name == nullptr;
}

/// Puts the IEs among `parts` in the order in which they arrived.
std::vector<Part> as_received(std::vector<Part> parts, List<WireIe> received) {
  const auto is_listed = [&](const Part& part) {
    return std::ranges::find(received, part.id, &WireIe::id) != received.end();
  };
  std::vector<Part> ordered;
  std::ranges::remove_copy_if(parts, std::back_inserter(ordered), is_listed);
  for (const WireIe& ie : received) {
    Part part = {.id = ie.id};
    const auto member = std::ranges::find(parts, ie.id, &Part::id);
    if (ie.role == IeRole::member && member != parts.end()) {
      part = *member;
      parts.erase(member);
    }
    part.criticality = ie.criticality.value_or(part.criticality);
    ordered.push_back(part);
  }
  return ordered;
}

std::vector<std::string> words_of(const std::string& line) {
  std::istringstream stream(line.substr(0, line.find('#')));
  return {std::istream_iterator<std::string>(stream), {}};
}

}  // namespace

void compare(std::size_t row, std::span<const Leaf> ours,
             std::span<const tshark::Field* const> theirs, Verdict& verdict) {
  const std::size_t common = std::min(ours.size(), theirs.size());
  for (std::size_t i = 0; i < common; ++i) {
    if (ours[i].reading == Reading::nothing) continue;
    ++verdict.compared;
    if (const std::string value = read(*theirs[i], ours[i].reading); value != ours[i].value) {
      verdict.disagreements.push_back(
          {row, ours[i].name,
           ours[i].path + " is " + ours[i].value + ", but " + value + " in tshark"});
    }
  }
  if (common < ours.size()) {
    verdict.disagreements.push_back({row, ours[common].name, "tshark lacks " + ours[common].path});
  } else if (common < theirs.size()) {
    verdict.disagreements.push_back(
        {row, theirs[common]->name, "only tshark has " + theirs[common]->showname});
  }
}

bool is_on_wire(std::uint32_t id) { return id != Field::no_id && id >> 16 != 1; }

std::string fold(std::string_view name) {
  std::string folded;
  for (const unsigned char c : name) {
    if (std::isalnum(c) != 0) folded += static_cast<char>(std::tolower(c));
  }
  return folded;
}

void add_plmn(Ref plmn, const std::string& prefix, const std::string& path,
              std::vector<Leaf>& leaves) {
  const auto& value = *static_cast<const Plmn*>(plmn.address());
  // tshark shows an MCC without its leading zeros.
  leaves.push_back({prefix + "mcc", Reading::number, decimal(value.mcc(), 10), path});
  leaves.push_back({prefix + "mnc", Reading::digits, value.mnc(), path});
}

std::vector<Part> parts_of(Ref owner) {
  std::vector<Part> parts;
  for (const Field& field : owner.type().fields) {
    const Ref member = owner.member(field);
    if (!member) continue;
    for (std::size_t i = 0; i < (repeats(field) ? member.size() : 1); ++i) {
      parts.push_back({&field, repeats(field) ? member[i] : member, field.id, field.criticality});
    }
  }
  const auto* extras = static_cast<const Extras*>(owner.extras().address());
  return extras != nullptr ? as_received(parts, extras->ies) : parts;
}

bool ends_in(std::span<const Step> path, std::span<const std::string> steps) {
  return steps.size() <= path.size() && std::equal(steps.rbegin(), steps.rend(), path.rbegin(),
                                                   [](const std::string& name, const Step& step) {
                                                     return name == step.member ||
                                                            name == step.type || name == "*";
                                                   });
}

std::vector<std::string> steps_of(std::string path) {
  std::ranges::replace(path, '.', ' ');
  return words_of(path);
}

std::vector<std::vector<std::string>> read_lines(const std::filesystem::path& table) {
  std::vector<std::vector<std::string>> lines;
  std::istringstream text(read_file(table));
  for (std::string line, more; std::getline(text, line);) {
    while (line.ends_with('\\') && std::getline(text, more)) line.replace(line.size() - 1, 1, more);
    const std::vector<std::string> words = words_of(line);
    if (words.size() == 2 && words[0] == "include") {
      std::ranges::move(read_lines(table.parent_path() / words[1]), std::back_inserter(lines));
    } else if (!words.empty()) {
      lines.push_back(words);
    }
  }
  return lines;
}

}  // namespace n1n2::test::judge
