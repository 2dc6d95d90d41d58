#include <iterator>

#include <n1n2/catalog.h>

// Declared here, since the protocols' headers take longer to compile than all of this library.
namespace n1n2 {
extern const reflect::Schema core_schema;
namespace gtpv2 {
extern const reflect::Protocol protocol;
}
namespace nas5gs {
extern const reflect::Protocol protocol;
}
namespace nas_common {
extern const reflect::Protocol protocol;
}
namespace naseps {
extern const reflect::Protocol protocol;
}
namespace ngap {
extern const reflect::Protocol protocol;
}
namespace pfcp {
extern const reflect::Protocol protocol;
}
namespace s1ap {
extern const reflect::Protocol protocol;
}
}  // namespace n1n2

namespace n1n2::catalog {
namespace {

using reflect::Parsed;
using reflect::Schema;
using reflect::Type;

constexpr const reflect::Protocol* codecs[] = {
    &ngap::protocol,  &nas5gs::protocol, &s1ap::protocol,      &naseps::protocol,
    &gtpv2::protocol, &pfcp::protocol,   &nas_common::protocol};

bool shares_nas_values(const Schema* schema) {
  return schema == nullptr || schema == &nas5gs::protocol || schema == &naseps::protocol ||
         schema == &gtpv2::protocol || schema == &pfcp::protocol;
}

/// Takes the name of a schema off the front of `name`. Null if there is none.
const Schema* take_schema(std::string_view& name, const Registry& known) {
  const std::size_t dot = name.find('.');
  const Schema* schema = dot != std::string_view::npos ? known.find(name.substr(0, dot)) : nullptr;
  if (schema != nullptr) name.remove_prefix(dot + 1);
  return schema;
}

}  // namespace

const Registry& registry() {
  static constexpr Registry all = {.protocols = codecs};
  return all;
}

List<const reflect::Protocol*> protocols() {
  return registry().protocols.first(std::size(codecs) - 1);
}

const Schema& core_schema() { return n1n2::core_schema; }

Parsed<const reflect::Protocol*> find_protocol(std::string_view name) {
  std::vector<std::string_view> names;
  for (const reflect::Protocol* protocol : protocols()) {
    if (names.emplace_back(protocol->name) == name) return protocol;
  }
  return reflect::no_such("protocol", name, names);
}

detail::Matches detail::match_types(std::string_view name, const Schema* within,
                                    const Registry& known) {
  if (const Schema* named = take_schema(name, known)) within = named;
  Matches matches;
  std::vector<const Schema*> searched;
  const auto look_in = [&](const Schema& schema) {
    searched.push_back(&schema);
    if (const Type* type = schema.find_type(name)) matches.types.push_back(type);
  };
  if (within != nullptr) look_in(*within);
  for (const Schema* schema : known.protocols) {
    if (within == nullptr && schema != &nas_common::protocol) look_in(*schema);
  }
  if (matches.types.empty() && shares_nas_values(within)) look_in(nas_common::protocol);
  if (!matches.types.empty()) return matches;
  for (const Schema* schema : searched) {
    for (const Type* type : schema->types) matches.other_names.push_back(type->display_name());
  }
  return matches;
}

Parsed<const Type*> find_type(std::string_view name, const Schema* within, const Registry& known) {
  if (const Schema* named = take_schema(name, known)) within = named;
  const detail::Matches matches = detail::match_types(name, within, known);
  if (matches.types.size() == 1) return matches.types[0];
  if (!matches.types.empty()) return reflect::ambiguous(name, matches.types, &known);
  if (within != nullptr) {
    return reflect::no_such(std::string(within->name).append(" type"), name, matches.other_names);
  }
  const std::size_t dot = name.find('.');
  if (dot == std::string_view::npos) return reflect::no_such("type", name, matches.other_names);
  std::vector<std::string_view> schemas;
  for (const Schema* schema : known.protocols) schemas.emplace_back(schema->name);
  return reflect::no_such("schema", name.substr(0, dot), schemas);
}

}  // namespace n1n2::catalog
