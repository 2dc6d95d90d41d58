#include "protocols.h"

#include <iterator>
#include <vector>

#include <n1n2/gtpv2.h>
#include <n1n2/json.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/reflect/text.h>
#include <n1n2/s1ap.h>

namespace n1n2::cli {
namespace {

/// The last has no messages. It has the values that the others share, which `--type` may name.
constexpr const reflect::Protocol* codecs[] = {
    &ngap::protocol,  &nas5gs::protocol, &s1ap::protocol,      &naseps::protocol,
    &gtpv2::protocol, &pfcp::protocol,   &nas_common::protocol};
constexpr std::size_t max_listed_names = 16;

std::string codec_names() {
  std::string names;
  for (const auto* protocol : protocols()) {
    names.append(names.empty() ? "" : ", ").append(protocol->name);
  }
  return names;
}

}  // namespace

const Registry& registry() {
  static constexpr Registry all = {.protocols = codecs};
  return all;
}

List<const reflect::Protocol*> protocols() {
  return registry().protocols.first(std::size(codecs) - 1);
}

const reflect::Protocol* find_protocol(std::string_view name) {
  if (name.empty()) return nullptr;
  std::vector<std::string_view> names;
  for (const reflect::Protocol* protocol : protocols()) {
    if (names.emplace_back(protocol->name) == name) return protocol;
  }
  throw Unusable(no_such("protocol", name, names));
}

const reflect::Type& find_type(const reflect::Protocol* protocol, std::string_view name) {
  std::vector<const reflect::Type*> found;
  std::vector<std::string_view> names;
  const auto look_in = [&](const reflect::Protocol& candidate) {
    for (const reflect::Type* type : candidate.types) names.push_back(type->display_name());
    if (const reflect::Type* type = candidate.find_type(name)) found.push_back(type);
  };
  for (const reflect::Protocol* candidate : protocols()) {
    if (protocol == nullptr || protocol == candidate) look_in(*candidate);
  }
  if (found.empty() && protocol != &ngap::protocol && protocol != &s1ap::protocol) {
    look_in(nas_common::protocol);
  }
  if (found.empty()) throw Unusable(no_such("type", name, names));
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
  return {"--plmn-nas-order", "", "The peer puts three-digit MNCs into NGAP or S1AP as NAS does",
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
