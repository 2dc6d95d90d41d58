// Finding types by the names that people give, and saying what they may have meant.
//
// A family such as fsm::Input is open: records of other schemas join it, and its own table cannot
// list them. A Registry that has those schemas can. Any thread may call these; a registry may be
// null.
//
//   auto command = find_member(type_of<fsm::Input>(), "amf.Deregister", &registry);
//   if (!command) return report(command.error().message());
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/parsed.h>

namespace n1n2::reflect {

/// A protocol, or a schema with no encoding. The table of the latter has only `name`, `title` and
/// `types`, which are in the order of their declarations. The generator defines it in the schema's
/// namespace, for whoever declares it: `extern const reflect::Schema NAME_schema;`.
using Schema = Protocol;

/// Null for a type that is written in place, or whose schema is not in the registry.
const Schema* schema_of(const Type& type, const Registry* registry);

/// The schema's name and the type's, as in C++: "amf.Config". No two types share one.
std::string qualified_name(const Type& type, const Registry* registry);

/// A family's own records, then those of the registry's schemas in their order.
std::vector<const Type*> members_of(const Type& family, const Registry* registry);

/// What to call a record of a family so that `find_member` finds it: a message's name in the
/// specification, and the qualified name of any other.
std::string member_name(const Type& record, const Registry* registry);

/// By its qualified name, or by its own if no other member has that. Case and punctuation do not
/// matter in the latter.
Parsed<const Type*> find_member(const Type& family, std::string_view name,
                                const Registry* registry);

/// The name among `names` that `given` is most likely a slip for; empty if none is close.
std::string_view nearest_name(std::string_view given, std::span<const std::string_view> names);

/// `there is no member "colur"; did you mean "colour"?`, or with all the names if they are few.
ReadError no_such(std::string_view what, std::string_view given,
                  std::span<const std::string_view> names, char quote = '"');

/// `"Config" may mean amf.Config or smf.Config`
ReadError ambiguous(std::string_view given, std::span<const Type* const> types,
                    const Registry* registry);

}  // namespace n1n2::reflect
