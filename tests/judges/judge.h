// Compares the values that we decode with those that tshark decodes from the same bytes.
//
// Each side is reduced to a sequence of leaves in wire order. A leaf that only one side has is a
// disagreement too, so nothing goes uncompared unless a rule or an exception says so.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/ref.h>

#include "support/tshark.h"

namespace n1n2::test::judge {

/// How to get a value out of one of tshark's fields.
enum class Reading : std::uint8_t {
  nothing,     ///< Only its place and name count.
  number,      ///< In decimal.
  named,       ///< An enumerator or an alternative, as "name=number".
  octets,      ///< In hex.
  big_number,  ///< Its octets, as a number.
  raw,         ///< The input that it covers, in hex, where what it shows is converted.
  raw_number,  ///< The same, as a number.
  text,
  words,    ///< As Wireshark displays it.
  digits,   ///< An MCC or an MNC with its leading zeros.
  bits,     ///< As "hex/length".
  session,  ///< A bit of a session bitmap, as "PSI=bit".
};

/// One of our values, and what tshark calls it.
struct Leaf {
  std::string name;
  Reading reading = Reading::nothing;
  std::string value{};
  std::string path{};
  /// A flag in an octet that the sender may leave out, which we then read as zero.
  bool may_be_unsent = false;
};

struct Disagreement {
  std::size_t row = 0;  ///< From 1.
  std::string name;
  std::string text;
};

struct Verdict {
  std::size_t compared = 0;
  std::vector<Disagreement> disagreements;
};

/// Compares two sequences leaf by leaf, and reports the first leaf that one has beyond the other.
void compare(std::size_t row, std::span<const Leaf> ours,
             std::span<const tshark::Field* const> theirs, Verdict& verdict);

/// False for no id, and for one that only stands for a member's place.
bool is_on_wire(std::uint32_t id);
/// Letters in lower case, and digits.
std::string fold(std::string_view name);
/// The MCC and the MNC, as `prefix` + "mcc" and so on.
void add_plmn(reflect::Ref plmn, const std::string& prefix, const std::string& path,
              std::vector<Leaf>& leaves);

/// A member, one occurrence of an IE that repeats, or an IE that is only in the side record.
struct Part {
  const reflect::Field* field = nullptr;
  reflect::Ref value{};
  std::uint32_t id = reflect::Field::no_id;
  Criticality criticality{};
};

/// What a record or a choice holds, as it was on the wire.
std::vector<Part> parts_of(reflect::Ref owner);

/// A member on the way down from the message.
struct Step {
  std::string_view member{};
  std::string_view type{};
  bool may_be_unsent = false;
  /// The release that brought the member, if it is marked.
  std::uint8_t release = 0;
  bool is_optional = false;
};

/// Whether `path` ends in these steps, each of which is a member, its type or `*`.
bool ends_in(std::span<const Step> path, std::span<const std::string> steps);
/// The steps of "Type.member".
std::vector<std::string> steps_of(std::string path);

/// The words of each line of a table, without comments. A line goes on after a backslash, and
/// `include FILE` stands for the lines of that file.
std::vector<std::vector<std::string>> read_lines(const std::filesystem::path& table);

/// One protocol's way of pairing our members with tshark's fields.
class Judge {
 public:
  Judge() = default;
  Judge(const Judge&) = delete;
  Judge& operator=(const Judge&) = delete;
  virtual ~Judge() = default;

  virtual void judge(std::size_t row, reflect::Ref message, const std::vector<tshark::Field>& frame,
                     Verdict& verdict) const = 0;
};

}  // namespace n1n2::test::judge
