#include <optional>

#include <n1n2/core.h>
#include <n1n2/detail/printing.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>

#include "one_line.h"

namespace n1n2::reflect {
namespace {

void append_bits(Ref value, std::string& out) {
  const Bits bits = value.bits();
  if (detail::reads_as_number(value)) {
    out += std::to_string(bits.number());
  } else {
    detail::append_hex(bits, out);
  }
  out.append(" (").append(std::to_string(bits.size_bits())).append(" bits)");
}

bool append_list(Ref list, std::string& out) {
  const std::size_t before = out.size();
  out += '[';
  for (std::size_t i = 0; i < list.size(); ++i) {
    if (i != 0) out += ", ";
    if (append_one_line(list[i], out)) continue;
    out.resize(before);
    return false;
  }
  out += ']';
  return true;
}

std::optional<std::string> one_line(Ref value) {
  std::string text;
  if (!append_one_line(value, text)) return std::nullopt;
  return text;
}

class Tree {
 public:
  explicit Tree(const Registry& registry) : registry_(registry) {}

  std::string take() { return std::move(text_); }

  void add_line(std::string_view label, std::string_view value, unsigned depth) {
    text_.append(std::size_t{2} * depth, ' ').append(label);
    if (!value.empty()) text_.append(label.empty() ? "" : ": ").append(value);
    text_ += '\n';
  }

  void add(const std::string& label, Ref value, unsigned depth) {
    if (const auto line = one_line(value)) return add_line(label, *line, depth);
    if (value.kind() == Kind::list) {
      for (std::size_t i = 0; i < value.size(); ++i) {
        add(std::string(label).append("[").append(std::to_string(i)).append("]"), value[i], depth);
      }
    } else if (value.kind() == Kind::choice) {
      // An alternative extends its parent's label, which saves a level for every choice.
      add_members(label.empty() ? label : label + ".", value, depth);
    } else if (value.kind() == Kind::record) {
      add_line(label, "", depth);
      add_members("", value, depth + 1);
    } else {
      add_content(label, value.content(), depth);
    }
  }

  void add_content(std::string_view label, Ref content, unsigned depth) {
    add_line(label, content.type().display_name(), depth);
    if (content.kind() == Kind::record) return add_members("", content, depth + 1);
    add("", content, depth + 1);
  }

 private:
  void add_members(const std::string& prefix, Ref owner, unsigned depth) {
    for (const Field& field : owner.type().fields) {
      const Ref member = owner.member(field);
      if (!member || (detail::goes_without_saying(owner.type(), field) && is_zero(member)))
        continue;
      add_member(prefix + field.name, member, field.secret, depth);
    }
    const detail::PrivateValues private_ies = detail::private_values(owner, &registry_, arena_);
    for (const auto& [key, value] : private_ies.values) add(prefix + key->name, value, depth);
    if (const Ref extras = owner.extras(); extras && !private_ies.replace_extras) {
      add_member(prefix + "extras", extras, detail::extras_hold_secret(owner), depth);
    }
  }

  void add_member(const std::string& label, Ref member, bool secret, unsigned depth) {
    if (secret) return add_line(label, detail::hidden_secret, depth);
    add(label, member, depth);
  }

  const Registry& registry_;
  HeapArena arena_;
  std::string text_;
};

}  // namespace

bool append_one_line(Ref value, std::string& out) {
  const auto append = [&](std::string_view text) { return out += text, true; };
  const Notation* notation = value.type().notation;
  if (std::string text; notation != nullptr && notation->print(value.address(), text))
    return append(escaped(text));
  switch (value.kind()) {
    case Kind::null: return append("present");
    case Kind::boolean: return append(value.number() != 0 ? "true" : "false");
    case Kind::integer:
    case Kind::enumeration:
      if (const Enumerator* known = value.type().find_enumerator(value.number()))
        return append(known->name);
      detail::append_integer(value, out);
      return true;
    case Kind::encoded:
      if (value.content()) return false;
      [[fallthrough]];
    case Kind::octets:
      if (value.octets().empty()) return append("(empty)");
      // The prefix keeps octets that a notation cannot show from passing for its digits.
      return append(notation != nullptr ? "hex " : "") && append(to_hex(value.octets()));
    case Kind::bits: append_bits(value, out); return true;
    case Kind::text: return append("\"") && append(escaped(value.text())) && append("\"");
    case Kind::sessions: return append(to_string(value.sessions()));
    case Kind::list: return append_list(value, out);
    case Kind::family: return !value.content() && append("(none)");
    case Kind::choice: return value.chosen() == nullptr && !value.extras() && append("(none)");
    case Kind::record: break;
  }
  return false;
}

Ref without_wrapper(Ref value) {
  const bool wraps = value && (value.kind() == Kind::family || value.kind() == Kind::encoded);
  return wraps && value.content() ? value.content() : value;
}

std::string to_text(Ref value) { return to_text(value, Registry()); }

std::string to_text(Ref value, const Registry& registry) {
  value = without_wrapper(value);
  if (!value) return "(none)\n";
  Tree tree(registry);
  if (const auto line = one_line(value)) {
    tree.add_line(value.type().display_name(), *line, 0);
  } else {
    tree.add_content("", value, 0);
  }
  return tree.take();
}

}  // namespace n1n2::reflect
