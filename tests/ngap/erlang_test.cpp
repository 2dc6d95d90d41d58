// Erlang's asn1, compiled from the ASN.1 modules, judges our encoding of random values.
#include <algorithm>
#include <bit>
#include <iostream>
#include <sstream>

#include <n1n2/detail/aper.h>
#include <n1n2/ngap.h>
#include <n1n2/sample/messages.h>

#include "support/data.h"
#include "support/process.h"
#include "support/random_values.h"

namespace n1n2::test {
namespace {

using detail::aper::Layout;
using detail::aper::Slot;
using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;

constexpr const char* criticalities[] = {"reject", "ignore", "notify"};
constexpr const char* message_kinds[] = {"initiatingmessage", "successfuloutcome",
                                         "unsuccessfuloutcome"};

std::vector<std::uint8_t> wire_of(Ref value) {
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
    if (static_cast<detail::aper::Form>(type.form) == detail::aper::Form::fixed_string) {
      return bits(Bits::of(value.number(), std::bit_width(type.max)));
    }
    word(type.is_signed ? std::to_string(static_cast<std::int64_t>(value.number()))
                        : std::to_string(value.number()));
  }

  void ie(const Field& field, Ref value) {
    word(std::to_string(field.id));
    word(criticalities[static_cast<int>(field.criticality)]);
    add(value);
  }

  void container(Ref record) {
    const std::size_t before = text.size();
    for (const Field& field : record.type().fields) {
      if (field.id != Field::no_id && record.member(field)) ie(field, record.member(field));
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
        if (chosen.id != Field::no_id) return ie(chosen, value.member(chosen));
        name(chosen.name);
        return add(value.member(chosen));
      }
      case Kind::list:
        for (std::size_t i = 0; i < value.size(); ++i) add(value[i]);
        return;
      case Kind::null: word("null"); break;
      case Kind::boolean: word(value.number() != 0 ? "true" : "false"); break;
      case Kind::integer: integer(value); break;
      case Kind::enumeration: name(value.type().find_enumerator(value.number())->name); break;
      case Kind::bits: bits(value.bits()); break;
      case Kind::encoded:
        value.content() ? octets(wire_of(value.content())) : octets(value.octets());
        break;
      default: octets(value.octets());
    }
    ++count;
  }
};

/// Both texts, from a little before their first difference.
std::string difference(std::string_view ours, std::string_view theirs) {
  const auto at = static_cast<std::size_t>(std::ranges::mismatch(ours, theirs).in1 - ours.begin());
  const std::size_t from = at - std::min<std::size_t>(at, 60);
  return std::string("\n  ours:   ")
      .append(ours.substr(from, 160))
      .append("\n  Erlang: ")
      .append(theirs.substr(from, 300));
}

class Trial {
 public:
  /// At least `count` values, and as many as it takes to use every member.
  void ask(const Type& type, int count) {
    const auto used = [&](const Field& field) { return random_.filled().contains(&field); };
    for (int i = 0; i < count || !std::ranges::all_of(type.fields, used);) {
      arena_.reset();
      const Ref value = reflect::ref(random_.make(type, arena_, i == 0 ? 100 : i % 2 ? 50 : 15));
      const Leaves leaves(value);
      // An OBJECT IDENTIFIER is octets to us, and random ones are not valid.
      if ((leaves.text + " ").find(" global ") != std::string::npos) continue;
      const std::string hex = to_hex(wire_of(value));
      questions_.append(type.family != nullptr ? "NGAP-PDU" : type.display_name());
      questions_.append(" ").append(hex).append("\n");
      cases_.push_back({&type, hex + leaves.text, leaves.count});
      ++i;
    }
  }

  /// Returns how many values Erlang has agreed on.
  std::size_t judge(const std::vector<std::string>& modules) const {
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
    std::string answer;
    for (std::size_t i = 0; i < cases_.size() && std::getline(answers, answer); ++i) {
      const Case& asked = cases_[i];
      // A type that the modules write in place has a name only in our schema.
      if (answer == "undefined" && asked.type->standard_name == nullptr) continue;
      EXPECT_TRUE(answer == asked.expected)
          << asked.type->name << difference(asked.expected, answer);
      agreed += answer == asked.expected ? 1 : 0;
      leaves += answer == asked.expected ? asked.leaves : 0;
    }
    std::cout << "Erlang agrees on " << agreed << " values with " << leaves << " leaves\n";
    return agreed;
  }

  RandomValues& random() { return random_; }

 private:
  struct Case {
    const Type* type;
    std::string expected;
    std::size_t leaves;
  };

  RandomValues random_{691};
  HeapArena arena_;
  std::string questions_;
  std::vector<Case> cases_;
};

/// What the importer adds for the envelope, which the modules spell in another way.
bool is_envelope(const Type& type) {
  const std::string_view name = type.name;
  return name == "Pdu" || name == "MessageKind" || name == "UnknownMessage" || name == "PrivateIe";
}

TEST(Erlang, AgreesOnEveryTypeOfNgap) {
  N1N2_NEEDS(standards_dir);
  std::vector<std::string> modules;
  for (const auto& file :
       std::filesystem::directory_iterator(standards_dir() / "asn1/ngap-19.2.0")) {
    modules.push_back(file.path());
  }
  std::sort(modules.begin(), modules.end());
  Trial trial;
  // These are unions with gaps. Erlang sends a value in a gap as an extension, and we as part of
  // the range that covers the union (X.691 §13.1). No valid value lies there.
  for (const char* name : {"ExpectedActivityPeriod", "ExpectedIdlePeriod"}) {
    trial.random().narrow(*ngap::protocol.find_type(name), 30);
  }
  for (const Type* type : ngap::protocol.types) {
    if (is_envelope(*type)) continue;
    const bool whole = type->family != nullptr || type->display_name().ends_with("Transfer");
    trial.ask(*type, whole ? 8 : type->kind == Kind::choice ? 12 : 3);
  }
  EXPECT_GT(trial.judge(modules), 5000U);
}

TEST(Erlang, AgreesOnWhatNgapLacks) {
  Trial trial;
  for (const char* name : {"Numbers", "Strings", "Sparse", "Empty", "Shapes", "New", "Holder"}) {
    trial.ask(*sample::protocol.find_type(name), 100);
  }
  EXPECT_EQ(trial.judge({N1N2_SOURCE_DIR "/tests/ngap/Sample.asn"}), 700U);
}

}  // namespace
}  // namespace n1n2::test
