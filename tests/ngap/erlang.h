// Erlang's asn1, compiled from a protocol's ASN.1 modules, as a judge of our aligned PER.
#pragma once

#include <algorithm>
#include <bit>
#include <iostream>
#include <sstream>

#include <n1n2/detail/aper.h>
#include <n1n2/random.h>
#include <n1n2/reflect/ref.h>

#include "support/data.h"
#include "support/process.h"

namespace n1n2::test::erlang {

using detail::aper::Form;
using detail::aper::Layout;
using detail::aper::Slot;
using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;

inline constexpr const char* criticalities[] = {"reject", "ignore", "notify"};
inline constexpr const char* message_kinds[] = {"initiatingmessage", "successfuloutcome",
                                                "unsuccessfuloutcome"};

inline std::vector<std::uint8_t> wire_of(Ref value) {
  static std::vector<std::uint8_t> buffer(std::size_t{8} << 20);
  // The judge knows nothing of the digits in a PLMN identity, so they must not be reordered.
  const auto wire =
      encode(AnyValue(value.type(), value.address()), buffer, {.plmn_in_nas_order = true});
  if (!wire) throw std::runtime_error(wire.error().message());
  return {wire->begin(), wire->end()};
}

/// A value's leaves in the order of the wire, spelled as judge.escript spells them.
class Leaves {
 public:
  explicit Leaves(Ref value) {
    if (const Type& type = value.type(); type.family != nullptr) {
      word(message_kinds[type.id % std::size(message_kinds)]);
      word(std::to_string(type.id / std::size(message_kinds)));
      word(criticalities[static_cast<int>(layout_of(value).criticality)]);
    }
    add(value);
  }

  std::string text;
  std::size_t count = 0;

 private:
  static const Layout& layout_of(Ref value) {
    return *static_cast<const Layout*>(value.type().wire);
  }

  static Form form_of(Ref value) { return static_cast<Form>(value.type().form); }

  void word(std::string_view spelled) { text.append(" ").append(spelled); }

  void name(std::string spelled) {
    std::erase(spelled, '_');
    word(spelled);
  }

  void bits(Bits string) {
    const std::size_t whole = string.size_bits() / 8;
    for (std::size_t i = 0; i < whole; ++i) word(std::to_string(string.octet(i)));
    if (const std::size_t rest = string.size_bits() % 8; rest != 0) {
      word(std::to_string(string.octet(whole) >> (8 - rest)) + "/" + std::to_string(rest));
    }
  }

  void octets(ByteSpan string) { bits(Bits::leading(string, string.size() * 8)); }

  void integer(Ref value) {
    const Type& type = value.type();
    if (form_of(value) == Form::fixed_string) {
      return bits(Bits::of(value.number(), std::bit_width(type.max)));
    }
    word(type.is_signed ? std::to_string(static_cast<std::int64_t>(value.number()))
                        : std::to_string(value.number()));
  }

  /// X.690 §8.19, for arcs of one octet.
  void arcs(ByteSpan string) {
    word(std::to_string(string[0] / 40));
    word(std::to_string(string[0] % 40));
    octets(string.subspan(1));
  }

  void ie(std::uint32_t id, Criticality criticality, Ref value) {
    word(std::to_string(id));
    word(criticalities[static_cast<int>(criticality)]);
    add(value);
  }
  void ie(Ref owner, const Field& field) {
    const auto* extras = static_cast<const Extras*>(owner.extras().address());
    const List<WireIe> entries = extras != nullptr ? extras->ies : List<WireIe>();
    const WireIe* entry = std::ranges::find(entries, field.id, &WireIe::id);
    ie(field.id, entry != entries.end() ? *entry->criticality : field.criticality,
       owner.member(field));
  }

  void elements(Ref list) {
    for (std::size_t i = 0; i < list.size(); ++i) {
      if (form_of(list) == Form::single_containers) {
        ie(layout_of(list).item_id, layout_of(list).criticality, list[i]);
      } else {
        add(list[i]);
      }
    }
  }

  void container(Ref record) {
    const std::size_t before = text.size();
    for (const Field& field : record.type().fields) {
      if (field.id != Field::no_id && record.member(field)) ie(record, field);
    }
    if (text.size() == before && layout_of(record).slot == Slot::extensions) word("-");
  }

  void members(Ref record) {
    const Layout& layout = layout_of(record);
    const List<Field> fields = record.type().fields;
    for (std::size_t i = 0; i <= fields.size(); ++i) {
      if (layout.slot != Slot::none && i == layout.slot_position) container(record);
      if (i < fields.size() && fields[i].id == Field::no_id) add(record.member(fields[i]));
    }
  }

  void add(Ref value) {
    if (!value) return word("-");
    switch (value.kind()) {
      case Kind::record: return members(value);
      case Kind::choice: {
        const Field& chosen = *value.chosen();
        if (chosen.id != Field::no_id) return ie(value, chosen);
        name(chosen.name);
        return add(value.member(chosen));
      }
      case Kind::list: return elements(value);
      case Kind::null: word("null"); break;
      case Kind::boolean: word(value.number() != 0 ? "true" : "false"); break;
      case Kind::integer: integer(value); break;
      case Kind::enumeration: name(value.type().find_enumerator(value.number())->name); break;
      case Kind::bits: bits(value.bits()); break;
      case Kind::encoded:
        value.content() ? octets(wire_of(value.content())) : octets(value.octets());
        break;
      default:
        form_of(value) == Form::object_identifier ? arcs(value.octets()) : octets(value.octets());
    }
    ++count;
  }
};

/// Both texts, from a little before their first difference.
inline std::string difference(std::string_view ours, std::string_view theirs) {
  const auto at = static_cast<std::size_t>(std::ranges::mismatch(ours, theirs).in1 - ours.begin());
  const std::size_t from = at - std::min<std::size_t>(at, 60);
  return std::string("\n  ours:   ")
      .append(ours.substr(from, 160))
      .append("\n  Erlang: ")
      .append(theirs.substr(from, 300));
}

/// The files in a folder of official modules, such as "ngap-19.2.0".
inline std::vector<std::string> official_modules(const std::string& folder) {
  std::vector<std::string> modules;
  for (const auto& file : std::filesystem::directory_iterator(standards_dir() / "asn1" / folder)) {
    modules.push_back(file.path());
  }
  std::ranges::sort(modules);
  return modules;
}

class Trial {
 public:
  /// `pdu` is the modules' name for the type of every message.
  explicit Trial(std::string pdu = "") : pdu_(std::move(pdu)) {}

  /// Erlang must decode our encoding to the same leaves, and encode those to the same bytes.
  void ask(Ref value) {
    const Leaves leaves(value);
    const std::string hex = to_hex(wire_of(value));
    add(value.type(), hex, {&value.type(), hex + leaves.text, leaves.count});
  }

  /// Erlang must decode `hex`, and encode it as we encode `value`.
  void ask_for_canonical_form(const std::string& hex, Ref value) {
    add(value.type(), hex, {&value.type(), to_hex(wire_of(value)), 0, true});
  }

  /// At least `count` random values, and more if a member is still unused. False if there are none.
  bool ask(const Type& type, int count) {
    constexpr int most_extra_values = 200;
    const auto used = [&](const Field& field) { return random_.has_used(field); };
    for (int i = 0; i < count + most_extra_values; ++i) {
      if (i >= count && std::ranges::all_of(type.fields, used)) break;
      arena_.reset();
      const unsigned percent = i == 0 ? 100 : i % 2 != 0 ? 50 : 15;
      const auto value =
          random_.make(type, arena_, {.percent_present = percent, .beyond_bounds = true});
      if (!value) return false;
      ask(reflect::ref(*value));
    }
    return true;
  }

  /// `count` values of each message and transfer, and a few of every other type. Returns the types
  /// that have no valid value, and the members that none of the values has.
  std::vector<std::string> ask_about_all(const reflect::Protocol& protocol, int count) {
    std::vector<std::string> unreached;
    for (const Type* type : protocol.types) {
      if (is_envelope(*type)) continue;
      const std::string_view name = type->display_name();
      const bool whole = type->family != nullptr || name.ends_with("Transfer") ||
                         (type->kind == Kind::record && name.ends_with("Container"));
      if (!ask(*type, whole ? count : type->kind == Kind::choice ? 12 : 3)) {
        unreached.emplace_back(type->name);
        continue;
      }
      for (const Field& field : type->fields) {
        if (!random_.has_used(field))
          unreached.push_back(type->name + std::string(".") + field.name);
      }
    }
    return unreached;
  }

  /// Returns how many values Erlang has agreed on.
  std::size_t judge(const std::vector<std::string>& modules) const {
    constexpr std::size_t most_reported = 20;
    const ScratchDir scratch;
    write_file(scratch / "questions", questions_);
    std::vector<std::string> command = {"escript", N1N2_SOURCE_DIR "/tests/ngap/judge.escript",
                                        N1N2_CACHE_DIR "/erlang", scratch / "questions"};
    command.insert(command.end(), modules.begin(), modules.end());
    const Finished judged = run(command);
    EXPECT_EQ(judged.status, 0) << judged.err << judged.out.substr(0, 2000);
    std::istringstream answers(judged.out);
    std::size_t agreed = 0;
    std::size_t leaves = 0;
    std::size_t disagreed = 0;
    for (const Case& asked : cases_) {
      std::string answer;
      std::getline(answers, answer);
      // A type that the modules write in place has a name only in our schema.
      if (answer == "undefined" && asked.type->standard_name == nullptr) continue;
      if (asked.bytes_only) answer.resize(std::min(answer.find(' '), answer.size()));
      if (answer == asked.expected) {
        ++agreed;
        leaves += asked.leaves;
      } else if (disagreed++ < most_reported) {
        ADD_FAILURE() << asked.type->name << difference(asked.expected, answer);
      }
    }
    std::cout << "Erlang agrees on " << agreed << " values with " << leaves
              << " leaves, and not on " << disagreed << "\n";
    return agreed;
  }

 private:
  struct Case {
    const Type* type;
    std::string expected;
    std::size_t leaves;
    bool bytes_only = false;
  };

  /// What the importer adds for the envelope, which the modules spell in another way.
  static bool is_envelope(const Type& type) {
    const std::string_view name = type.name;
    return name == "Pdu" || name == "MessageKind" || name == "UnknownMessage" ||
           name == "PrivateIe";
  }

  void add(const Type& type, const std::string& hex, Case expected) {
    questions_.append(type.family != nullptr ? pdu_ : type.display_name());
    questions_.append(" ").append(hex).append("\n");
    cases_.push_back(std::move(expected));
  }

  std::string pdu_;
  RandomValues random_{691};
  HeapArena arena_;
  std::string questions_;
  std::vector<Case> cases_;
};

}  // namespace n1n2::test::erlang
