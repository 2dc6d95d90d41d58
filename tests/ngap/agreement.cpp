#include "agreement.h"

namespace n1n2::test {

std::string hex_of(AnyValue value, EncodeOptions options) {
  const Result<Wire> wire = encode_both_ways(value, options);
  return wire ? to_hex(*wire) : spelled(wire.error());
}

std::string packed(std::string_view hex) { return to_hex(octets(hex)); }

Reading::Reading(const reflect::Type& type, Wire input, DecodeOptions options)
    : wire_((input.shrink_to_fit(), std::move(input))),
      decoded_(decode_both_ways(type, wire_, arena_, options)) {}

std::string Reading::summary() const {
  constexpr const char* criticalities[] = {" reject", " ignore", " notify"};
  std::string text;
  for (const Finding& finding : findings()) {
    text.append(text.empty() ? "" : ", ").append(to_string(finding.code));
    if (finding.id != reflect::Field::no_id) text.append(" ").append(std::to_string(finding.id));
    if (finding.criticality) text.append(criticalities[static_cast<int>(*finding.criticality)]);
  }
  return text;
}

}  // namespace n1n2::test
