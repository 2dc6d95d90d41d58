#include <algorithm>
#include <cctype>
#include <numeric>
#include <vector>

#include <n1n2/reflect/names.h>
#include <n1n2/reflect/text.h>

namespace n1n2::reflect {
namespace {

/// No name is longer, so a longer text is no slip.
constexpr std::size_t max_name_bytes = 128;
/// A shorter text is part of too many names to point at one.
constexpr std::size_t min_part_bytes = 3;
constexpr std::size_t max_listed_names = 16;
constexpr std::size_t max_quoted_bytes = 60;

std::string letters_and_digits(std::string_view name) {
  std::string folded;
  for (const unsigned char c : name) {
    if (std::isalnum(c) != 0) folded += static_cast<char>(std::tolower(c));
  }
  return folded;
}

std::size_t edit_distance(std::string_view left, std::string_view right) {
  std::vector<std::size_t> row(right.size() + 1);
  std::iota(row.begin(), row.end(), std::size_t{0});
  for (const char c : left) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t replaced = diagonal + (c == right[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

std::string in_quotes(std::string_view text, char quote) {
  return std::string(1, quote)
      .append(escaped(text.substr(0, max_quoted_bytes)))
      .append(text.size() > max_quoted_bytes ? "..." : "")
      .append(1, quote);
}

List<const Schema*> schemas_in(const Registry* registry) {
  return registry != nullptr ? registry->protocols : List<const Schema*>();
}

std::vector<const Type*> members_in(const Schema& schema, const Type& family) {
  std::vector<const Type*> members;
  for (const Type* type : schema.types) {
    if (type->family == &family) members.push_back(type);
  }
  return members;
}

const Type* find_in(const Schema& schema, const Type& family, std::string_view name) {
  const std::vector<const Type*> members = members_in(schema, family);
  return Schema{.types = members}.find_type(name);
}

ReadError no_such_member(const Type& family, std::string_view name, const Registry* registry) {
  const bool is_qualified = name.find('.') != std::string_view::npos;
  std::vector<std::string> names;
  for (const Type* member : members_of(family, registry)) {
    names.emplace_back(is_qualified ? member_name(*member, registry)
                                    : std::string(member->display_name()));
  }
  return no_such("message", name, std::vector<std::string_view>(names.begin(), names.end()));
}

}  // namespace

const Schema* schema_of(const Type& type, const Registry* registry) {
  if (type.name == nullptr) return nullptr;
  if (type.protocol != nullptr) return type.protocol;
  for (const Schema* schema : schemas_in(registry)) {
    if (schema->decode != nullptr) continue;
    if (std::ranges::find(schema->types, &type) != schema->types.end()) return schema;
  }
  return nullptr;
}

std::string qualified_name(const Type& type, const Registry* registry) {
  const Schema* schema = schema_of(type, registry);
  if (schema == nullptr) return type.name != nullptr ? type.name : "";
  return std::string(schema->name).append(".").append(type.name);
}

std::vector<const Type*> members_of(const Type& family, const Registry* registry) {
  std::vector<const Type*> members(family.members.begin(), family.members.end());
  if (family.protocol != nullptr) return members;
  for (const Schema* schema : schemas_in(registry)) {
    for (const Type* type : members_in(*schema, family)) {
      if (std::ranges::find(family.members, type) == family.members.end()) members.push_back(type);
    }
  }
  return members;
}

std::string member_name(const Type& record, const Registry* registry) {
  if (record.protocol != nullptr) return std::string(record.display_name());
  return qualified_name(record, registry);
}

Parsed<const Type*> find_member(const Type& family, std::string_view name,
                                const Registry* registry) {
  std::vector<const Type*> found;
  const auto add = [&](const Type* type) {
    if (type != nullptr && std::ranges::find(found, type) == found.end()) found.push_back(type);
  };
  const std::size_t dot = name.find('.');
  const bool may_be_qualified = dot != std::string_view::npos && registry != nullptr;
  if (const Schema* schema = may_be_qualified ? registry->find(name.substr(0, dot)) : nullptr) {
    add(find_in(*schema, family, name.substr(dot + 1)));
  } else {
    add(family.find_member(name));
    for (const Schema* other : schemas_in(family.protocol == nullptr ? registry : nullptr)) {
      if (other->decode == nullptr) add(find_in(*other, family, name));
    }
  }
  if (found.empty()) return no_such_member(family, name, registry);
  if (found.size() > 1) return ambiguous(name, found, registry);
  return found[0];
}

std::string_view nearest_name(std::string_view given, std::span<const std::string_view> names) {
  if (given.size() > max_name_bytes) return {};
  const std::string wanted = letters_and_digits(given);
  std::string_view nearest;
  std::size_t least = SIZE_MAX;
  for (const std::string_view name : names) {
    const std::string known = letters_and_digits(name);
    const std::size_t distance = edit_distance(wanted, known);
    const bool is_part = wanted.size() >= min_part_bytes && known.find(wanted) != std::string::npos;
    // As "ran_ue_id" is for "ran_ue_ngap_id": only letters are left out, and fewer than are given.
    const bool is_clipped = wanted.size() + distance == known.size() && distance < wanted.size();
    if (distance < least && (distance <= (wanted.size() + 2) / 3 || is_part || is_clipped)) {
      nearest = name;
      least = distance;
    }
  }
  return nearest;
}

ReadError no_such(std::string_view what, std::string_view given,
                  std::span<const std::string_view> names, char quote) {
  std::string reason = std::string("there is no ").append(what);
  reason.append(" ").append(in_quotes(given, quote));
  if (const std::string_view nearest = nearest_name(given, names); !nearest.empty()) {
    reason.append("; did you mean ").append(1, quote).append(nearest).append(1, quote).append("?");
  } else if (names.size() <= max_listed_names) {
    for (const std::string_view& name : names) {
      reason.append(&name == names.data() ? "; there are: " : ", ").append(name);
    }
  }
  return {.code = ErrorCode::not_found, .reason = reason};
}

ReadError ambiguous(std::string_view given, std::span<const Type* const> types,
                    const Registry* registry) {
  std::string reason = in_quotes(given, '"');
  for (const Type* type : types) {
    reason.append(type == types[0] ? " may mean " : " or ").append(qualified_name(*type, registry));
  }
  return {.code = ErrorCode::invalid_argument, .reason = reason};
}

}  // namespace n1n2::reflect
