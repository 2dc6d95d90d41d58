// Finds chosen members at any depth of a message, and visits nothing that cannot hold one.
//
// NGAP and S1AP, like the two NAS protocols, say the same things in hundreds of types. Choosing
// members by name reads them all, and those of later releases too.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include <absl/container/node_hash_map.h>

#include <n1n2/detail/fields.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::analysis::detail {

/// Tag is an enumeration whose zero is "not wanted".
template <class Tag>
class Selector {
 public:
  /// Asked once for each member of each type.
  using Choose = Tag (*)(const reflect::Type& owner, const reflect::Field& field);

  explicit Selector(Choose choose) : choose_(choose) {}

  /// Calls `visit(tag, member)` in the order of the schema, for a member before those inside it.
  /// It looks into containers such as transfers, but not into those of a whole message.
  template <class Visit>
  void each(reflect::Ref value, const Visit& visit) {
    walk(value, plan_of(value.type()), visit);
  }

 private:
  struct Plan {
    struct Step {
      const reflect::Field* field;
      Tag tag;
      const Plan* inside;
    };
    std::vector<Step> steps;
    bool is_complete = false;
  };

  const Plan& plan_of(const reflect::Type& type) {
    if (type.element != nullptr) return plan_of(*type.element);
    const auto [entry, is_new] = plans_.try_emplace(&type);
    Plan& plan = entry->second;
    if (!is_new) return plan;
    for (const reflect::Field& field : type.fields) {
      const Tag tag = choose_(type, field);
      const Plan& inside = plan_of(*field.type);
      // One that is not complete is of a type that holds itself.
      const bool is_empty = inside.is_complete && inside.steps.empty();
      if (tag != Tag{} || !is_empty)
        plan.steps.push_back({&field, tag, is_empty ? nullptr : &inside});
    }
    plan.is_complete = true;
    return plan;
  }

  template <class Visit>
  static void walk(reflect::Ref value, const Plan& plan, const Visit& visit) {
    if (value.kind() == reflect::Kind::list) {
      for (std::size_t i = 0; i < value.size(); ++i) walk(value[i], plan, visit);
    } else if (value.kind() == reflect::Kind::encoded) {
      const reflect::Ref content = value.content();
      if (content && &content.type() == value.type().element) walk(content, plan, visit);
    } else {
      const bool is_record = value.kind() == reflect::Kind::record;
      for (const typename Plan::Step& step : plan.steps) {
        // Most are absent, which is told without a call.
        if (is_record && n1n2::detail::find_member(*step.field, value.address()) == nullptr)
          continue;
        const reflect::Ref member = value.member(*step.field);
        if (!member) continue;
        if (step.tag != Tag{}) visit(step.tag, member);
        if (step.inside != nullptr) walk(member, *step.inside, visit);
      }
    }
  }

  Choose choose_;
  absl::node_hash_map<const reflect::Type*, Plan> plans_;
};

/// Null unless the value is a T.
template <reflect::Reflected T>
const T* as(reflect::Ref value) {
  return value && &value.type() == &reflect::type_of<T>() ? static_cast<const T*>(value.address())
                                                          : nullptr;
}

template <reflect::Reflected... Types>
bool is_any(const reflect::Type& type) {
  return ((&type == &reflect::type_of<Types>()) || ...);
}

/// None if the type has no such member, or the value lacks it.
inline reflect::Ref member_of(reflect::Ref record, std::string_view name) {
  if (!record) return {};
  for (const reflect::Field& field : record.type().fields) {
    if (field.name[0] == name[0] && field.name == name) return record.member(field);
  }
  return {};
}

}  // namespace n1n2::analysis::detail
