#include "agreement.h"

#include <n1n2/reflect/algorithms.h>

namespace n1n2::test {
namespace {

std::string spelled(const Error& error) {
  return std::string(to_string(error.code())).append(": ").append(error.message());
}

std::string outcome_of(const Decoded<AnyValue>& decoded) {
  if (!decoded) return spelled(decoded.error());
  std::string text;
  for (const Finding& finding : decoded.findings()) text.append(finding.message()).append("\n");
  return text;
}

}  // namespace

std::string hex_of(AnyValue value, EncodeOptions options) {
  static Wire buffer(std::size_t{8} << 20);
  const auto attempt = [&](bool tables_only) {
    options.tables_only = tables_only;
    const Result<Bytes> wire = encode(value, buffer, options);
    if (!wire) return spelled(wire.error());
    std::string hex = to_hex(*wire);
    // So that the next call cannot pass by leaving these octets alone.
    for (std::size_t i = 0; i < wire->size(); ++i) buffer[i] ^= 0xff;
    return hex;
  };
  std::string plain = attempt(false);
  EXPECT_EQ(plain, attempt(true)) << "the paths encode " << value.name() << " differently";
  return plain;
}

std::string packed(std::string_view hex) { return to_hex(octets(hex)); }

Reading::Reading(const reflect::Type& type, Wire input, DecodeOptions options)
    : wire_((input.shrink_to_fit(), std::move(input))),
      decoded_(decode(type, wire_, arena_, options)) {
  options.tables_only = true;
  const Decoded<AnyValue> by_tables = decode(type, wire_, arena_, options);
  EXPECT_EQ(outcome_of(decoded_), outcome_of(by_tables)) << to_hex(wire_);
  if (decoded_ && by_tables) {
    EXPECT_TRUE(reflect::equal(reflect::ref(*decoded_), reflect::ref(*by_tables)))
        << "the paths decode " << to_hex(wire_) << " differently";
  }
}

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
