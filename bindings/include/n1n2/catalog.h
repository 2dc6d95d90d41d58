// The six protocols in one place, and finding them and their types by what users type.
//
// Everything here is a constant, which any thread may read. <n1n2/roles.h> adds the
// machines.
//
//   auto type = catalog::find_type("ngap.UEContextReleaseComplete");
//   if (!type) return report(type.error().message());
//   auto message = decode(**type, wire, arena, {.nested = true, .registry = &catalog::registry()});
#pragma once

#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/names.h>

namespace n1n2::catalog {

/// ngap, nas5gs, s1ap, naseps, gtpv2 and pfcp.
List<const reflect::Protocol*> protocols();

/// Those, then nas_common, which has values that several share and no messages.
const Registry& registry();

/// The types that all schemas share, such as core.Plmn and core.Extras.
const reflect::Schema& core_schema();

/// One of the six.
reflect::Parsed<const reflect::Protocol*> find_protocol(std::string_view name);

/// By a qualified name such as "ngap.Pdu", or by the name of just one type in `within` or, without
/// that, in the registry. Case and punctuation do not matter after the schema's name.
reflect::Parsed<const reflect::Type*> find_type(std::string_view name,
                                                const reflect::Schema* within = nullptr,
                                                const Registry& known = registry());

namespace detail {

/// What `find_type` chooses from. The command line words its own errors.
struct Matches {
  std::vector<const reflect::Type*> types{};
  /// If there is no such type, the names that were searched.
  std::vector<std::string_view> other_names{};
};
Matches match_types(std::string_view name, const reflect::Schema* within = nullptr,
                    const Registry& known = registry());

}  // namespace detail

}  // namespace n1n2::catalog
