#include "protocols.h"

#include <algorithm>
#include <vector>

#include <n1n2/json.h>
#include <n1n2/nas5gs.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/text.h>

namespace n1n2::cli {
namespace {

constexpr const reflect::Protocol* codecs[] = {&ngap::protocol, &nas5gs::protocol, &pfcp::protocol};
constexpr std::size_t max_listed_names = 16;

std::string codec_names() {
  std::string names;
  for (const auto* protocol : codecs)
    names.append(names.empty() ? "" : ", ").append(protocol->name);
  return names;
}

}  // namespace

const Registry& registry() {
  static constexpr Registry all = {.protocols = codecs};
  return all;
}

const reflect::Protocol* find_protocol(std::string_view name) {
  if (name.empty()) return nullptr;
  if (const reflect::Protocol* protocol = registry().find(name)) return protocol;
  if (std::ranges::find(protocol_names, name) == std::end(protocol_names)) {
    throw Unusable(no_such("protocol", name, protocol_names));
  }
  throw Unusable(std::string(name).append(" is not supported yet; there are codecs for ") +
                 codec_names());
}

const reflect::Type& find_type(const reflect::Protocol* protocol, std::string_view name) {
  const reflect::Type* found = nullptr;
  std::vector<std::string_view> names;
  for (const reflect::Protocol* candidate : codecs) {
    if (protocol != nullptr && protocol != candidate) continue;
    for (const reflect::Type* type : candidate->types) names.push_back(type->display_name());
    const reflect::Type* type = candidate->find_type(name);
    if (type == nullptr) continue;
    if (found != nullptr) {
      throw Unusable(
          std::string(name).append(" is a type of several protocols; choose one with -p"));
    }
    found = type;
  }
  if (found == nullptr) throw Unusable(no_such("type", name, names));
  return *found;
}

DecodeOptions tool_decode_options() {
  return {.nested = true, .allow_missing = true, .registry = &registry()};
}

Option protocol_option(std::string& target, std::string help, bool required) {
  return {"-p,--protocol", "PROTOCOL", help.append(": ").append(codec_names()), &target, required};
}

Option plmn_order_option(bool& target) {
  return {"--plmn-nas-order", "", "The peer puts three-digit MNCs into NGAP in the order of NAS",
          &target};
}

std::string no_such(std::string_view what, std::string_view given,
                    std::span<const std::string_view> names) {
  std::string text = std::string("there is no ").append(what);
  text.append(" '").append(escaped(given)).append("'");
  if (const std::string_view nearest = json::nearest_name(given, names); !nearest.empty()) {
    return text.append("; did you mean '").append(nearest).append("'?");
  }
  for (std::size_t i = 0; names.size() <= max_listed_names && i < names.size(); ++i) {
    text.append(i == 0 ? "; there are: " : ", ").append(names[i]);
  }
  return text;
}

}  // namespace n1n2::cli
