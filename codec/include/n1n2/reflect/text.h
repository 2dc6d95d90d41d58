// Any generated value as text for people: an indented tree, or one line for a log or a call flow.
//
// The text is the caller's and borrows nothing. Members marked `secret` are never shown, and a
// peer's text cannot break a line or steer a terminal. The layout may change; JSON is for programs.
// Any thread may call these.
//
//   std::puts(to_summary(*pdu).c_str());
//   // UplinkNASTransport [AuthenticationResponse] amf_ue_ngap_id=1 ran_ue_ngap_id=2
#pragma once

#include <string>
#include <string_view>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::reflect {

/// The type's name, then a line for each member that is present. Every line ends in a newline.
std::string to_text(Ref value);
/// The same, with the values of the private IEs that the registry has keys for.
std::string to_text(Ref value, const Registry& registry);

/// The type's name, the names of the messages inside it in brackets, and a few values: those that
/// name a UE, a session or a cause, and the plain members of a record that has no encoding.
std::string to_summary(Ref value);

}  // namespace n1n2::reflect

namespace n1n2 {

/// `pool` is needed if the value holds handles.
template <reflect::Reflected T>
std::string to_text(const T& value, const Pool* pool = nullptr) {
  return reflect::to_text({reflect::type_of<T>(), &value, pool});
}
template <reflect::Reflected T>
std::string to_text(const T& value, const Registry& registry) {
  return reflect::to_text({reflect::type_of<T>(), &value}, registry);
}
template <reflect::Reflected T>
std::string to_summary(const T& value, const Pool* pool = nullptr) {
  return reflect::to_summary({reflect::type_of<T>(), &value, pool});
}

/// `text` with backslashes, quotes, control characters and invalid UTF-8 written as C escapes.
std::string escaped(std::string_view text);

}  // namespace n1n2
