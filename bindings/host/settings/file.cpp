#include <filesystem>

#include <n1n2/core/bits.h>
#include <n1n2/core/hex.h>
#include <n1n2/reflect/names.h>
#include <n1n2/settings.h>

#include "place.h"
#include "values.h"
#include "yaml_tree.h"

namespace n1n2::settings {
namespace {

using detail::Node;
using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Storage;
using Lines = std::map<std::string, std::uint64_t, std::less<>>;

struct Wrong {
  std::uint64_t line;
  std::string setting;
  std::string reason;
};

using Fault = std::optional<Wrong>;

std::string joined(std::string_view outer, std::string_view inner) {
  const bool needs_dot = !outer.empty() && !inner.empty() && !inner.starts_with('[');
  return std::string(outer).append(needs_dot ? "." : "").append(inner);
}

std::string named(std::string_view setting, std::string_view reason) {
  return std::string(setting).append(setting.empty() ? "" : ": ").append(reason);
}

/// Six digits are hex, as an SD is written everywhere (TS 29.571 §5.4.4.2).
Node as_sd(Node node) {
  if (Octets<3> octets; from_hex(node.text, octets)) node.text.insert(0, "0x");
  return node;
}

/// Where the reader is.
struct Place {
  std::string setting{};
  bool is_secret = false;
  /// The value was made for this file, so it has no keys but those that the file gives.
  bool is_new = false;

  Wrong wrong(const Node& node, std::string reason) const {
    return {node.line, setting, std::move(reason)};
  }
};

class Reader {
 public:
  explicit Reader(Lines& lines) : lines_(lines) {}

  Fault read(const Node& node, Mut value, const Place& place) {
    const bool has_members = value.kind() == Kind::record || value.kind() == Kind::choice;
    const bool has_notation = value.type().notation != nullptr;
    const bool is_null = node.is(Node::Kind::null);
    if (value.kind() == Kind::list && !(has_notation && node.is(Node::Kind::string)))
      return read_list(node, value, place);
    if (has_members && (node.is(Node::Kind::object) || (is_null && !has_notation)))
      return read_members(node, value, place);
    if (is_null && value.kind() != Kind::null) return place.wrong(node, "the value is missing");
    if (value.kind() == Kind::record && !has_notation &&
        node.text.find_first_of(":=") != std::string::npos)
      return place.wrong(node, unknown(node.text, value.type()));
    std::string wrong = detail::read_value(node, value, place.is_secret);
    return wrong.empty() ? Fault() : place.wrong(node, std::move(wrong));
  }

 private:
  Fault read_members(const Node& node, Mut owner, const Place& place) {
    if (owner.kind() == Kind::choice && node.children.size() != 1)
      return place.wrong(node, "expected exactly one alternative");
    for (const Node& child : node.children) {
      const Field* field = owner.type().find_field(child.key);
      if (field == nullptr) return place.wrong(child, unknown(child.key, owner.type()));
      if (Fault fault = read_member(child, *field, owner, place)) return fault;
    }
    if (!place.is_new || owner.kind() == Kind::choice) return {};
    for (const Field& field : owner.type().fields) {
      if (field.secret && field.storage == Storage::plain && node.find(field.name) == nullptr)
        return place.wrong(node, json::detail::quote(field.name) + " is missing");
    }
    return {};
  }

  Fault read_member(const Node& node, const Field& field, Mut owner, const Place& outer) {
    const Place place = {.setting = joined(outer.setting, field.name),
                         .is_secret = outer.is_secret || field.secret,
                         .is_new = outer.is_new || !reflect::Ref(owner).member(field)};
    if (const auto [first, is_first] = lines_.emplace(place.setting, node.line); !is_first)
      return place.wrong(node,
                         "this is given twice, first on line " + std::to_string(first->second));
    if (node.is(Node::Kind::null) && field.storage != Storage::plain &&
        owner.kind() == Kind::record) {
      owner.clear(field);
      return {};
    }
    const Result<Mut> member = owner.member(field);
    if (!member) return place.wrong(node, std::string(member.error().reason()));
    const bool is_sd = detail::is_slice(owner.type()) && node.key == "sd";
    return is_sd ? read(as_sd(node), *member, place) : read(node, *member, place);
  }

  /// One element may stand without a list around it.
  Fault read_list(const Node& node, Mut list, const Place& outer) {
    std::span<const Node> elements = node.children;
    if (node.is(Node::Kind::string) || node.is(Node::Kind::object)) elements = {&node, 1};
    if (elements.size() > list.type().max)
      return outer.wrong(node, "there may be at most " + std::to_string(list.type().max));
    for (const std::size_t size : {std::size_t{0}, elements.size()}) {
      if (const Status resized = list.resize(size); !resized)
        return outer.wrong(node, std::string(resized.error().reason()));
    }
    for (std::size_t i = 0; i < elements.size(); ++i) {
      const Place place = {.setting = outer.setting + '[' + std::to_string(i) + ']',
                           .is_secret = outer.is_secret,
                           .is_new = true};
      lines_.emplace(place.setting, elements[i].line);
      if (Fault fault = read(elements[i], list.element(i), place)) return fault;
    }
    return {};
  }

  /// For "password:secret", which YAML takes as one word; or else empty.
  static std::string run_together(std::string_view given, const reflect::Type& type) {
    const std::string_view name = given.substr(0, given.find_first_of(":= "));
    if (name == given || type.find_field(name) == nullptr) return {};
    return "put a colon and a space after " + json::detail::quote(name);
  }

  static std::string unknown(std::string_view given, const reflect::Type& type) {
    if (std::string wrong = run_together(given, type); !wrong.empty()) return wrong;
    given = given.substr(0, given.find_first_of(":="));
    if (detail::may_hold_key(given)) return "there is no such setting, and it looks like a key";
    std::vector<std::string_view> names;
    for (const Field& field : type.fields) names.emplace_back(field.name);
    return reflect::no_such("setting", given, names).reason;
  }

  Lines& lines_;
};

}  // namespace

Parsed<File> File::read(const std::string& path, Mut record, Arena& arena) {
  Result<capture::Input> input = capture::Input::open(path);
  if (!input) return detail::unreadable(path, input.error());
  return read(*input, path, record, arena);
}

Parsed<File> File::read(capture::Input& input, std::string name, Mut record, Arena& arena) {
  Node root;
  if (auto fault = detail::parse_yaml(input, root))
    return detail::error_at(name, fault->line, std::move(fault->reason));
  File file;
  if (const Fault fault =
          Reader(file.lines_).read(root, {record.type(), record.address(), &arena}, {}))
    return detail::error_at(name, fault->line, named(fault->setting, fault->reason));
  file.name_ = std::move(name);
  return file;
}

ReadError File::blame(std::string_view setting, std::string_view reason) const {
  if (const auto source = sources_.find(setting); source != sources_.end())
    return detail::error_at(source->second, 0, std::string(reason));
  std::string_view given = setting;
  while (!given.empty() && !gives(given)) {
    const std::size_t step = given.find_last_of(".[");
    given = given.substr(0, step != given.npos ? step : 0);
  }
  const std::uint64_t line = given.empty() ? 0 : lines_.find(given)->second;
  return detail::error_at(name_, line, named(setting, reason));
}

ReadError File::blame(std::string_view setting, const Error& error) const {
  ReadError blamed = blame(joined(setting, error.path()), error.reason());
  blamed.code = error.code();
  return blamed;
}

std::string File::resolve(std::string_view path) const {
  if (path.empty() || path == "-") return std::string(path);
  return (std::filesystem::path(name_).parent_path() / path).string();
}

}  // namespace n1n2::settings
