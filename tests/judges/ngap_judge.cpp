#include "ngap_judge.h"

#include <algorithm>
#include <utility>

#include <n1n2/core.h>
#include <n1n2/detail/aper.h>
#include <n1n2/detail/printing.h>

namespace n1n2::test::judge {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Ref;

/// Containers of IEs, which hold no value of their own.
constexpr std::string_view framing[] = {
    "ngappdu",
    "s1appdu",
    "protocoliesinglecontainer",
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
constexpr std::string_view numbers_shown_as_octets[] = {"sst",       "sd", "gtpteid",  "dlgtpteid",
                                                        "ulgtpteid", "ci", "timestamp"};
/// S1AP's octet strings that tshark opens if the same message gives the type of handover, and what
/// they hold in a handover within LTE.
constexpr std::pair<std::string_view, std::string_view> transparent_containers[] = {
    {"Source-ToTarget-TransparentContainer", "SourceeNB-ToTargeteNB-TransparentContainer"},
    {"Target-ToSource-TransparentContainer", "TargeteNB-ToSourceeNB-TransparentContainer"}};

/// The last IE that tshark 4.0 knows. It shows a later one without contents.
std::uint32_t last_known_ie(std::string_view protocol) { return protocol == "ngap" ? 359 : 344; }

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
std::vector<const tshark::Field*> their_leaves(std::string_view protocol,
                                               const std::vector<tshark::Field>& frame,
                                               std::vector<std::string>& names) {
  std::vector<const tshark::Field*> leaves;
  std::size_t foreign_depth = SIZE_MAX;
  for (const tshark::Field& field : frame) {
    if (field.depth > foreign_depth) continue;
    const bool is_ours = field.name.starts_with(protocol) ||
                         (field.name.starts_with("e212.") && field.name != "e212.assoc.imsi");
    foreign_depth = is_ours || field.name.empty() ? SIZE_MAX : field.depth;
    if (!is_ours || field.hidden || field.name == protocol) continue;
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
  explicit OurLeaves(Ref message)
      : last_known_ie_(last_known_ie(message.type().protocol->name)),
        has_handover_type_(message.type().find_field("handover_type") != nullptr) {
    const std::string path(message.type().display_name());
    add("procedurecode", Reading::number,
        std::to_string(message.type().id / detail::aper::message_kinds), path);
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
        if (!is_plmn(value)) return add_octets(value, name, path);
        add(name, Reading::nothing, "", path);
        return add_plmn(value, "", path, leaves_);
      case Kind::bits: return add_bits(value, name, path);
      case Kind::text: return add(name, Reading::text, std::string(value.text()), path);
      case Kind::list: return visit_elements(value, name, path);
      case Kind::encoded:
        if (!value.content()) return add(name, Reading::octets, to_hex(value.octets()), path);
        add(name, Reading::nothing, "", path);
        return visit(value.content(), value.content().type().display_name(), path);
      case Kind::choice: add_alternative(value, name, path); break;
      default: add(name, Reading::nothing, "", path); break;
    }
    if (value.kind() != Kind::null) visit_parts(value, path);
  }

  void add_ie_head(std::uint32_t id, Criticality criticality, const std::string& path) {
    add("id", Reading::number, std::to_string(id), path);
    add("criticality", Reading::number, std::to_string(static_cast<int>(criticality)), path);
  }

  void visit_elements(Ref list, std::string_view name, const std::string& path) {
    using detail::aper::Form;
    add(name, Reading::number, std::to_string(list.size()), path);
    for (std::size_t i = 0; i < list.size(); ++i) {
      const std::string inner = path + "[" + std::to_string(i) + "]";
      if (static_cast<Form>(list.type().form) == Form::single_containers) {
        const auto& layout = *static_cast<const detail::aper::Layout*>(list.type().wire);
        const auto* extras = static_cast<const Extras*>(list[i].extras().address());
        const Opt<Criticality> received =
            extras != nullptr ? extras->criticality : Opt<Criticality>();
        add_ie_head(layout.item_id, received.value_or(layout.criticality), inner);
      }
      visit(list[i], list[i].type().display_name(), inner);
    }
  }

  void visit_parts(Ref owner, const std::string& path) {
    for (const Part& part : parts_of(owner)) {
      const std::string inner = path + "." + (part.field != nullptr ? part.field->name : "extras");
      if (part.id == Field::no_id) {
        visit(part.value, part.field->name, inner);
        continue;
      }
      add_ie_head(part.id, part.criticality, inner);
      if (part.value && part.id <= last_known_ie_) {
        visit(part.value, part.value.type().display_name(), inner);
      }
    }
  }

  static bool is_plmn(Ref value) {
    return value.type().notation == reflect::type_of<Tai>().find_field("plmn")->type->notation;
  }

  void add_octets(Ref value, std::string_view name, const std::string& path) {
    const reflect::Type& type = value.type();
    std::string hex = to_hex(value.octets());
    add(name, Reading::octets, hex, path);
    if (type.display_name() == "IMSI") {
      for (std::size_t i = 0; i < hex.size(); i += 2) std::swap(hex[i], hex[i + 1]);
      add("imsi", Reading::text, hex.substr(0, hex.find('f')), path);
    }
    for (const auto& [outer, inner] : transparent_containers) {
      if (type.display_name() != outer || !has_handover_type_) continue;
      HeapArena arena;
      const Bytes wire(value.octets().data(), value.octets().size());
      const auto content = decode(*type.protocol->find_type(inner), wire, arena);
      if (content) visit(reflect::ref(*content), inner, path);
    }
  }

  void add_integer(Ref value, std::string_view name, const std::string& path) {
    // tshark names this one after its type.
    if (value.type().display_name() == "CellIdentity") name = "CellIdentity";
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

  std::uint32_t last_known_ie_;
  bool has_handover_type_;
  std::vector<Leaf> leaves_;
};

}  // namespace

void NgapJudge::judge(std::size_t row, Ref message, const std::vector<tshark::Field>& frame,
                      Verdict& verdict) const {
  const OurLeaves walk(message);
  const std::span<const Leaf> ours = walk.leaves();
  std::vector<std::string> names;
  const std::vector<const tshark::Field*> theirs =
      their_leaves(message.type().protocol->name, frame, names);
  const auto [our_end, their_end] = std::ranges::mismatch(ours, names, {}, &Leaf::name);
  if (our_end == ours.end() || their_end == names.end()) return compare(row, ours, theirs, verdict);
  const std::size_t alike = our_end - ours.begin();
  compare(row, ours.first(alike), std::span(theirs).first(alike), verdict);
  verdict.disagreements.push_back(
      {row, our_end->name,
       "in the place of " + our_end->path + ", tshark has " + theirs[alike]->showname});
}

}  // namespace n1n2::test::judge
