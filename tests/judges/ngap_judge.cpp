#include "ngap_judge.h"

#include <algorithm>

#include <n1n2/core.h>
#include <n1n2/detail/printing.h>

namespace n1n2::test::judge {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;

/// Containers of IEs, which hold no value of their own.
constexpr std::string_view framing[] = {
    "ngappdu",
    "initiatingmessage",
    "successfuloutcome",
    "unsuccessfuloutcome",
    "value",
    "protocolies",
    "protocoliefield",
    "ieextensions",
    "protocolextensionfield",
    "extensionvalue",
};
/// Octet strings that we hold as numbers and tshark shows as octets.
constexpr std::string_view numbers_shown_as_octets[] = {"sst", "sd", "gtpteid", "timestamp"};
/// A message's id counts its procedure's request and two outcomes.
constexpr std::uint32_t message_kinds = 3;
/// The last IE that tshark 4.0 knows. It shows a later one without contents.
constexpr std::uint32_t last_known_ie = 359;

bool is_among(std::span<const std::string_view> names, std::string_view name) {
  return std::ranges::find(names, name) != names.end();
}

/// "ngap.pDUSessionID" is "pdusessionid", and "e212.guami.mcc" is "mcc".
std::string short_name(const tshark::Field& field) {
  std::string_view name = field.name;
  name.remove_prefix(name.rfind('.') + 1);
  if (name.ends_with("_element")) name.remove_suffix(std::string_view("_element").size());
  return fold(name);
}

/// tshark's leaves, without what other dissectors make of a container's octets.
std::vector<const tshark::Field*> their_leaves(const std::vector<tshark::Field>& frame,
                                               std::vector<std::string>& names) {
  std::vector<const tshark::Field*> leaves;
  std::size_t foreign_depth = SIZE_MAX;
  for (const tshark::Field& field : frame) {
    if (field.depth > foreign_depth) continue;
    const bool is_ours = field.name.starts_with("ngap") || field.name.starts_with("e212.");
    foreign_depth = is_ours || field.name.empty() ? SIZE_MAX : field.depth;
    if (!is_ours || field.hidden || field.name == "ngap") continue;
    // The single bits of a bit string that is compared whole.
    if (field.name.find("Algorithms.") != std::string::npos) continue;
    std::string name = short_name(field);
    if (is_among(framing, name)) continue;
    // The procedure's criticality is in no member; the codec's own tests cover it.
    if (name == "criticality" && !names.empty() && names.back() == "procedurecode") continue;
    names.push_back(std::move(name));
    leaves.push_back(&field);
  }
  return leaves;
}

class OurLeaves {
 public:
  explicit OurLeaves(Ref message) {
    const std::string path(message.type().display_name());
    add("procedurecode", Reading::number, std::to_string(message.type().id / message_kinds), path);
    visit(message, path, path);
  }

  const std::vector<Leaf>& leaves() const { return leaves_; }

 private:
  void add(std::string_view name, Reading reading, std::string value, const std::string& path) {
    leaves_.push_back({fold(name), reading, std::move(value), path});
  }

  void visit(Ref value, std::string_view name, const std::string& path) {
    switch (value.kind()) {
      case Kind::integer: return add_integer(value, name, path);
      case Kind::boolean: return add(name, Reading::number, std::to_string(value.number()), path);
      case Kind::enumeration: {
        const auto* known = value.type().find_enumerator(value.number());
        return add(
            name, Reading::named,
            fold(known != nullptr ? known->name : "unknown") + "=" + std::to_string(value.number()),
            path);
      }
      case Kind::octets:
        if (!is_plmn(value)) return add(name, Reading::octets, to_hex(value.octets()), path);
        add(name, Reading::nothing, "", path);
        return add_plmn(value, "", path, leaves_);
      case Kind::bits: return add_bits(value, name, path);
      case Kind::text: return add(name, Reading::text, std::string(value.text()), path);
      case Kind::list:
        add(name, Reading::number, std::to_string(value.size()), path);
        for (std::size_t i = 0; i < value.size(); ++i) {
          visit(value[i], value[i].type().display_name(), path + "[" + std::to_string(i) + "]");
        }
        return;
      case Kind::encoded:
        if (!value.content()) return add(name, Reading::octets, to_hex(value.octets()), path);
        add(name, Reading::nothing, "", path);
        return visit(value.content(), value.content().type().display_name(), path);
      case Kind::choice: add_alternative(value, name, path); break;
      default: add(name, Reading::nothing, "", path); break;
    }
    if (value.kind() != Kind::null) visit_parts(value, path);
  }

  void visit_parts(Ref owner, const std::string& path) {
    for (const Part& part : parts_of(owner)) {
      const std::string inner = path + "." + (part.field != nullptr ? part.field->name : "extras");
      if (part.id == Field::no_id) {
        visit(part.value, part.field->name, inner);
        continue;
      }
      add("id", Reading::number, std::to_string(part.id), inner);
      add("criticality", Reading::number, std::to_string(static_cast<int>(part.criticality)),
          inner);
      if (part.value && part.id <= last_known_ie) {
        visit(part.value, part.value.type().display_name(), inner);
      }
    }
  }

  static bool is_plmn(Ref value) {
    return value.type().notation == reflect::type_of<Tai>().find_field("plmn")->type->notation;
  }

  void add_integer(Ref value, std::string_view name, const std::string& path) {
    const Reading reading =
        is_among(numbers_shown_as_octets, fold(name)) ? Reading::big_number : Reading::number;
    add(name, reading, std::to_string(value.number()), path);
  }

  void add_bits(Ref value, std::string_view name, const std::string& path) {
    std::string hex;
    detail::append_hex(value.bits(), hex);
    add(name, Reading::bits, hex + "/" + std::to_string(value.bits().size_bits()), path);
    const auto address = TransportAddress::from_bits(value.bits());
    if (value.type().notation == nullptr || !address) return;
    if (address->ipv4)
      add("TransportLayerAddressIPv4", Reading::text, to_string(*address->ipv4), path);
    if (address->ipv6)
      add("TransportLayerAddressIPv6", Reading::text, to_string(*address->ipv6), path);
  }

  void add_alternative(Ref choice, std::string_view name, const std::string& path) {
    const Field* chosen = choice.chosen();
    if (chosen == nullptr || chosen->id != Field::no_id) {
      add(name, Reading::nothing, "", path);
      return add("choice-Extensions", Reading::nothing, "", path);
    }
    const auto index = chosen - choice.type().fields.data();
    add(name, Reading::named, fold(chosen->name) + "=" + std::to_string(index), path);
  }

  std::vector<Leaf> leaves_;
};

}  // namespace

void NgapJudge::judge(std::size_t row, Ref message, const std::vector<tshark::Field>& frame,
                      Verdict& verdict) const {
  const OurLeaves walk(message);
  const std::span<const Leaf> ours = walk.leaves();
  std::vector<std::string> names;
  const std::vector<const tshark::Field*> theirs = their_leaves(frame, names);
  const auto [our_end, their_end] = std::ranges::mismatch(ours, names, {}, &Leaf::name);
  if (our_end == ours.end() || their_end == names.end()) return compare(row, ours, theirs, verdict);
  const std::size_t alike = our_end - ours.begin();
  compare(row, ours.first(alike), std::span(theirs).first(alike), verdict);
  verdict.disagreements.push_back(
      {row, our_end->name,
       "in the place of " + our_end->path + ", tshark has " + theirs[alike]->showname});
}

}  // namespace n1n2::test::judge
