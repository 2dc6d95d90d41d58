// Values as the report names them.
#pragma once

#include <string>

#include <n1n2/reflect/ref.h>

namespace n1n2::load {

/// An enumerator's name, also where a choice holds it, as in NGAP's cause.
inline std::string name_of(reflect::Ref value) {
  if (value.kind() == reflect::Kind::choice)
    return value.chosen() != nullptr ? name_of(value.member(*value.chosen())) : "unknown";
  if (value.kind() != reflect::Kind::enumeration) return "unknown";
  const reflect::Enumerator* known = value.type().find_enumerator(value.number());
  return known != nullptr ? known->name : "unknown";
}

/// "congestion (#22)"
template <class Cause>
std::string nas_cause(Cause cause) {
  return name_of(reflect::ref(cause)) + " (#" + std::to_string(static_cast<unsigned>(cause)) + ')';
}

}  // namespace n1n2::load
