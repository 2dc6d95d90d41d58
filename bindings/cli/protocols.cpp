#include "protocols.h"

#include <vector>

#include <n1n2/catalog.h>
#include <n1n2/reflect/text.h>

namespace n1n2::cli {
namespace {

std::string codec_names() {
  std::string names;
  for (const auto* protocol : protocols()) {
    names.append(names.empty() ? "" : ", ").append(protocol->name);
  }
  return names;
}

}  // namespace

const Registry& registry() { return catalog::registry(); }

List<const reflect::Protocol*> protocols() { return catalog::protocols(); }

const reflect::Protocol* find_protocol(std::string_view name) {
  if (name.empty()) return nullptr;
  if (const auto found = catalog::find_protocol(name)) return *found;
  std::vector<std::string_view> names;
  for (const reflect::Protocol* protocol : protocols()) names.emplace_back(protocol->name);
  throw Unusable(no_such("protocol", name, names));
}

const reflect::Type& find_type(const reflect::Protocol* protocol, std::string_view name) {
  const auto matches = catalog::detail::match_types(name, protocol);
  const std::vector<const reflect::Type*>& found = matches.types;
  if (found.empty()) throw Unusable(no_such("type", name, matches.other_names));
  if (found.size() == 1) return *found[0];
  std::string text = escaped(name).append(" is a type of several protocols; choose one with");
  for (const reflect::Type* type : found) {
    text.append(type == found[0] ? " -p " : " or -p ").append(type->protocol->name);
  }
  throw Unusable(text);
}

DecodeOptions tool_decode_options() {
  return {.nested = true, .allow_missing = true, .registry = &registry()};
}

Option protocol_option(std::string& target, std::string help, bool required) {
  return {"-p,--protocol", "PROTOCOL", help.append(": ").append(codec_names()), &target, required};
}

Option plmn_order_option(bool& target) {
  return {"--plmn-in-nas-order", "", "The peer puts three-digit MNCs into NGAP or S1AP as NAS does",
          &target};
}

std::string no_such(std::string_view what, std::string_view given,
                    std::span<const std::string_view> names) {
  return reflect::no_such(what, given, names, '\'').reason;
}

}  // namespace n1n2::cli
