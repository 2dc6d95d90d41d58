#include <algorithm>
#include <array>
#include <unordered_map>
#include <vector>

#include <n1n2/detail/fields.h>
#include <n1n2/reflect/summarizer.h>
#include <n1n2/reflect/text.h>

#include "one_line.h"

namespace n1n2::reflect {
namespace {

/// Whether a member's name says that it tells one UE, session or outcome from another.
bool identifies(std::string_view name) {
  static constexpr std::string_view endings[] = {
      "ap_id", "session_id", "session_identity", "seid", "supi", "suci", "dnn", "cause"};
  return std::ranges::any_of(endings, [&](auto ending) { return name.ends_with(ending); });
}

bool is_shown(const Field& field) {
  return field.type->kind == Kind::sessions || identifies(field.name);
}

/// Whether a message has no type of its own and only carries another, as a security header does.
bool is_open_envelope(Ref message) {
  const Type& type = message.type();
  if (type.protocol == nullptr || type.id != Field::no_id || type.fields.empty()) return false;
  const Ref last = message.member(type.fields.back());
  return last && last.kind() == Kind::encoded && last.content();
}

/// The members of a record or a choice that can add to a summary.
struct Plan {
  struct Step {
    const Field* field = nullptr;
    /// Empty unless the member itself is shown.
    std::string_view name{};
    /// That of its type, or of its elements.
    const Plan* inside = nullptr;
  };

  std::vector<Step> steps;
  bool is_complete = false;
};

class Plans {
 public:
  const Plan& of(const Type& type) {
    if (type.kind == Kind::list) return of(*type.element);
    const auto [entry, is_new] = plans_.try_emplace(&type);
    Plan& plan = entry->second;
    if (!is_new) return plan;
    for (const Field& field : type.fields) {
      if (field.secret) continue;
      const bool shown = is_shown(field);
      if (shown || may_add(*field.type))
        plan.steps.push_back({&field, shown ? field.name : "", &of(*field.type)});
    }
    plan.is_complete = true;
    return plan;
  }

 private:
  bool may_add(const Type& type) {
    if (type.kind == Kind::family) return true;
    if (type.kind == Kind::list) return may_add(*type.element);
    if (type.kind == Kind::encoded)
      return type.element == nullptr || type.element->family != nullptr ||
             type.element->protocol == nullptr || may_add(*type.element);
    // One that is not complete is of a type that holds itself.
    const Plan& plan = of(type);
    return !plan.is_complete || !plan.steps.empty();
  }

  std::unordered_map<const Type*, Plan> plans_;
};

class Summary {
 public:
  /// Without plans, every member is looked at. `values` is room to work in.
  Summary(Plans* plans, std::string& values, std::string& line)
      : plans_(plans), values_(values), line_(line) {}

  void append(Ref value) {
    value = without_wrapper(value);
    if (!value) return void(line_ += "(none)");
    const std::string_view name = value.type().display_name();
    line_ += name;
    values_.clear();
    if (append_one_line(value, values_))
      return void(line_.append(name.empty() ? "" : " ").append(values_));
    visit(value, "", plan_of(value), value.type().protocol == nullptr);
    for (const Item& item : std::span(items_).first(item_count_)) {
      (line_ += ' ') += item.name;
      for (std::size_t i = 0; i < std::min(item.count, max_values); ++i)
        (line_ += i == 0 ? '=' : ',') += text_of(item.values[i]);
      if (item.count > max_values) line_ += ",...";
    }
  }

 private:
  static constexpr std::size_t max_items = 8;
  static constexpr std::size_t max_values = 8;
  static constexpr std::size_t max_nested_names = 8;
  static constexpr std::size_t max_value_bytes = 100;

  /// A part of `values_`.
  struct Value {
    std::uint16_t offset;
    std::uint16_t size;
  };
  struct Item {
    std::string_view name;
    std::size_t count;
    std::array<Value, max_values + 1> values;
  };

  std::string_view text_of(Value value) const {
    return {values_.data() + value.offset, value.size};
  }
  const Plan* plan_of(Ref value) const {
    return plans_ != nullptr ? &plans_->of(value.type()) : nullptr;
  }

  /// `name` is that of the nearest member that is to be shown, or empty.
  void visit(Ref value, std::string_view name, const Plan* plan, bool show_members = false) {
    const Kind kind = value.kind();
    const bool is_raw =
        value.type().notation == nullptr && (kind == Kind::octets || kind == Kind::encoded);
    if (!name.empty() && !is_raw && keep(name, value)) return;
    if (kind == Kind::list) {
      for (std::size_t i = 0, size = value.size(); i < size; ++i) visit(value[i], "", plan);
    } else if (kind == Kind::encoded || kind == Kind::family) {
      visit_content(value.content());
    } else if (kind == Kind::choice || kind == Kind::record) {
      // A choice, or a record of one member, only wraps what has the name.
      const bool passes_name = !name.empty() &&
                               (kind == Kind::choice || value.type().fields.size() == 1) &&
                               identifies(name);
      if (plan != nullptr && !show_members && !passes_name) return visit_planned(value, *plan);
      visit_members(value, passes_name ? name : "", show_members);
    }
  }

  void visit_planned(Ref owner, const Plan& plan) {
    const bool is_record = owner.kind() == Kind::record;
    for (const Plan::Step& step : plan.steps) {
      // Most are absent, which is told without a call.
      if (is_record && detail::find_member(*step.field, owner.address()) == nullptr) continue;
      if (const Ref member = owner.member(*step.field)) visit(member, step.name, step.inside);
    }
  }

  void visit_members(Ref owner, std::string_view name, bool show_members) {
    for (const Field& field : owner.type().fields) {
      const Ref member = owner.member(field);
      if (!member || field.secret) continue;
      visit(member, show_members || is_shown(field) ? field.name : name,
            member.kind() >= Kind::record ? plan_of(member) : nullptr);
    }
  }

  void visit_content(Ref content) {
    if (!content) return;
    const bool named = content.type().family != nullptr && !is_open_envelope(content) &&
                       nested_names_++ < max_nested_names;
    if (named) line_.append(" [").append(content.type().display_name());
    visit(content, "", plan_of(content), content.type().protocol == nullptr);
    if (named) line_ += ']';
  }

  /// False if the value does not fit on a line.
  bool keep(std::string_view name, Ref shown) {
    // In a message, a list without elements is an IE that is absent.
    if (shown.kind() == Kind::list && shown.size() == 0 && identifies(name)) return true;
    const std::size_t offset = values_.size();
    if (!append_one_line(shown, values_)) return false;
    const std::string_view text = std::string_view(values_).substr(offset);
    if (text.size() > max_value_bytes ||
        !add(name, {static_cast<std::uint16_t>(offset), static_cast<std::uint16_t>(text.size())}))
      values_.resize(offset);
    return true;
  }

  bool add(std::string_view name, Value value) {
    Item* item = std::ranges::find(items_.data(), items_.data() + item_count_, name, &Item::name);
    if (item == items_.data() + max_items) return false;
    if (item == items_.data() + item_count_) items_[item_count_++] = {name, 0, {}};
    const auto is_same = [&](Value other) { return text_of(other) == text_of(value); };
    if (item->count > max_values ||
        std::ranges::any_of(std::span(item->values).first(item->count), is_same))
      return false;
    item->values[item->count++] = value;
    return true;
  }

  Plans* plans_;
  std::string& values_;
  std::string& line_;
  std::array<Item, max_items> items_;
  std::size_t item_count_ = 0;
  std::size_t nested_names_ = 0;
};

}  // namespace

std::string to_summary(Ref value) {
  std::string values;
  std::string line;
  Summary(nullptr, values, line).append(value);
  return line;
}

struct Summarizer::State {
  Plans plans;
  std::string values;
};

Summarizer::Summarizer() : state_(std::make_unique<State>()) {}
Summarizer::~Summarizer() = default;

void Summarizer::append(Ref value, std::string& out) {
  Summary(&state_->plans, state_->values, out).append(value);
}

}  // namespace n1n2::reflect
