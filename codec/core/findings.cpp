#include <n1n2/core/findings.h>

namespace n1n2 {
namespace {

struct Wording {
  std::string_view name;
  std::string_view phrase;
};

Wording wording_of(FindingCode code) {
  switch (code) {
    case FindingCode::unknown_message: return {"unknown_message", "unknown message"};
    case FindingCode::unknown_ie: return {"unknown_ie", "unknown IE"};
    case FindingCode::unknown_extension: return {"unknown_extension", "unknown extension"};
    case FindingCode::missing_ie: return {"missing_ie", "missing IE"};
    case FindingCode::repeated_ie: return {"repeated_ie", "repeated IE"};
    case FindingCode::misplaced_ie: return {"misplaced_ie", "misplaced IE"};
    case FindingCode::malformed_ie: return {"malformed_ie", "malformed contents"};
    case FindingCode::trailing_bytes: return {"trailing_bytes", "bytes after the end"};
    case FindingCode::longer_than_needed: return {"longer_than_needed", "longer than needed"};
  }
  return {"unknown", "an unknown finding"};
}

}  // namespace

std::string_view to_string(FindingCode code) { return wording_of(code).name; }

std::string Finding::message() const {
  constexpr std::string_view criticalities[] = {"reject", "ignore", "notify"};
  std::string text(wording_of(code).phrase);
  if (id != reflect::Field::no_id) text.append(" ").append(std::to_string(id));
  if (field != nullptr) text.append(" (").append(field->name).append(")");
  if (within != nullptr && within->name != nullptr)
    text.append(" in ").append(within->display_name());
  if (criticality) text.append(", ").append(criticalities[static_cast<unsigned>(*criticality) % 3]);
  if (cause != nullptr) return text.append(": ").append(cause->message());
  return text.append(", at bit ").append(std::to_string(offset_bits));
}

}  // namespace n1n2
