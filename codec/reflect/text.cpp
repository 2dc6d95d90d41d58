#include <algorithm>
#include <optional>
#include <vector>

#include <n1n2/core.h>
#include <n1n2/detail/printing.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>

namespace n1n2::reflect {
namespace {

using Line = std::optional<std::string>;

Line one_line(Ref value);

std::string bits_text(Ref value) {
  const Bits bits = value.bits();
  std::string text;
  if (detail::reads_as_number(value)) {
    text = std::to_string(bits.number());
  } else {
    detail::append_hex(bits, text);
  }
  return text.append(" (").append(std::to_string(bits.size_bits())).append(" bits)");
}

std::string number_text(Ref value) {
  if (const Enumerator* known = value.type().find_enumerator(value.number())) return known->name;
  std::string text;
  detail::append_integer(value, text);
  return text;
}

Line list_text(Ref list) {
  std::string text = "[";
  for (std::size_t i = 0; i < list.size(); ++i) {
    const Line element = one_line(list[i]);
    if (!element) return std::nullopt;
    text.append(i == 0 ? "" : ", ").append(*element);
  }
  return text.append("]");
}

/// A value that needs no lines of its own.
Line one_line(Ref value) {
  const Notation* notation = value.type().notation;
  if (std::string text; notation != nullptr && notation->print(value.address(), text)) {
    return escaped(text);
  }
  switch (value.kind()) {
    case Kind::null: return "present";
    case Kind::boolean: return value.number() != 0 ? "true" : "false";
    case Kind::integer:
    case Kind::enumeration: return number_text(value);
    case Kind::encoded:
      if (value.content()) return std::nullopt;
      [[fallthrough]];
    case Kind::octets:
      if (value.octets().empty()) return "(empty)";
      // The prefix keeps octets that a notation cannot show from passing for its digits.
      return std::string(notation != nullptr ? "hex " : "").append(to_hex(value.octets()));
    case Kind::bits: return bits_text(value);
    case Kind::text: return std::string("\"").append(escaped(value.text())).append("\"");
    case Kind::sessions: return to_string(value.sessions());
    case Kind::list: return list_text(value);
    case Kind::family: return value.content() ? Line() : "(none)";
    case Kind::choice: return value.chosen() != nullptr || value.extras() ? Line() : "(none)";
    case Kind::record: break;
  }
  return std::nullopt;
}

Ref without_wrapper(Ref value) {
  const bool wraps = value && (value.kind() == Kind::family || value.kind() == Kind::encoded);
  return wraps && value.content() ? value.content() : value;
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
    if (const Line line = one_line(value)) return add_line(label, *line, depth);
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

/// Whether a member's name says that it tells one UE, session or outcome from another.
bool identifies(std::string_view name) {
  constexpr std::string_view endings[] = {
      "ap_id", "session_id", "session_identity", "seid", "supi", "suci", "dnn", "cause"};
  return std::ranges::any_of(endings, [&](auto ending) { return name.ends_with(ending); });
}

/// Whether a message has no type of its own and only carries another, as a security header does.
bool is_open_envelope(Ref message) {
  const Type& type = message.type();
  if (type.protocol == nullptr || type.id != Field::no_id || type.fields.empty()) return false;
  const Ref last = message.member(type.fields.back());
  return last && last.kind() == Kind::encoded && last.content();
}

class Summary {
 public:
  explicit Summary(Ref value) : line_(value.type().display_name()) {
    visit(value, "", value.type().protocol == nullptr);
  }

  std::string take() {
    for (const Item& item : items_) {
      line_.append(" ").append(item.name).append("=");
      for (std::size_t i = 0; i < std::min(item.values.size(), max_values); ++i) {
        line_.append(i == 0 ? "" : ",").append(item.values[i]);
      }
      if (item.values.size() > max_values) line_ += ",...";
    }
    return std::move(line_);
  }

 private:
  static constexpr std::size_t max_items = 8;
  static constexpr std::size_t max_values = 8;
  static constexpr std::size_t max_nested_names = 8;
  static constexpr std::size_t max_value_bytes = 100;

  struct Item {
    std::string_view name;
    std::vector<std::string> values;
  };

  /// `name` is that of the nearest member that is to be shown, or empty.
  void visit(Ref value, std::string_view name, bool show_members = false) {
    const bool is_raw = value.type().notation == nullptr &&
                        (value.kind() == Kind::octets || value.kind() == Kind::encoded);
    if (const Line line = name.empty() || is_raw ? Line() : one_line(value)) {
      return keep(name, *line);
    }
    switch (value.kind()) {
      case Kind::list:
        for (std::size_t i = 0; i < value.size(); ++i) visit(value[i], "");
        return;
      case Kind::choice:
      case Kind::record: return visit_members(value, name, show_members);
      case Kind::encoded:
      case Kind::family: return visit_content(value.content());
      default: return;
    }
  }

  void visit_members(Ref owner, std::string_view name, bool show_members) {
    const bool is_wrapper = owner.kind() == Kind::choice || owner.type().fields.size() == 1;
    for (const Field& field : owner.type().fields) {
      const Ref member = owner.member(field);
      if (!member || field.secret) continue;
      if (show_members || identifies(field.name) || member.kind() == Kind::sessions) {
        visit(member, field.name);
      } else {
        visit(member, is_wrapper && identifies(name) ? name : "");
      }
    }
  }

  void visit_content(Ref content) {
    if (!content) return;
    const bool named = content.type().family != nullptr && !is_open_envelope(content) &&
                       nested_names_++ < max_nested_names;
    if (named) line_.append(" [").append(content.type().display_name());
    visit(content, "", content.type().protocol == nullptr);
    if (named) line_ += ']';
  }

  void keep(std::string_view name, const std::string& value) {
    if (value.size() > max_value_bytes) return;
    const auto item = std::ranges::find(items_, name, &Item::name);
    if (item == items_.end()) {
      if (items_.size() < max_items) items_.push_back({name, {value}});
    } else if (item->values.size() <= max_values &&
               std::ranges::find(item->values, value) == item->values.end()) {
      item->values.push_back(value);
    }
  }

  std::string line_;
  std::vector<Item> items_;
  std::size_t nested_names_ = 0;
};

}  // namespace

std::string to_text(Ref value) { return to_text(value, Registry()); }

std::string to_text(Ref value, const Registry& registry) {
  value = without_wrapper(value);
  if (!value) return "(none)\n";
  Tree tree(registry);
  if (const Line line = one_line(value)) {
    tree.add_line(value.type().display_name(), *line, 0);
  } else {
    tree.add_content("", value, 0);
  }
  return tree.take();
}

std::string to_summary(Ref value) {
  value = without_wrapper(value);
  if (!value) return "(none)";
  const Line line = one_line(value);
  if (!line) return Summary(value).take();
  const std::string_view name = value.type().display_name();
  return std::string(name).append(name.empty() ? "" : " ").append(*line);
}

}  // namespace n1n2::reflect
