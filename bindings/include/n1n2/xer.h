// A value of NGAP, S1AP or another aligned-PER protocol as XML, written by the asn1c runtime.
//
// The text is the caller's and borrows nothing. Any thread may call this; the first call for a
// protocol builds its descriptors, which are kept. Link n1n2::xer.
//
//   Result<std::string> text = xer::write(*pdu);  // "<NGAP-PDU>\n    <initiatingMessage>..."
#pragma once

#include <string>
#include <type_traits>

#include <n1n2/core/family.h>
#include <n1n2/core/result.h>

namespace n1n2::xer {

struct WriteOptions {
  /// Writes members that are marked `secret`. Without it their elements are empty.
  bool secrets = false;
  /// As the message was decoded.
  bool plmn_in_nas_order = false;
};

/// A message as a whole PDU, or any other value bare, with its IEs and transfers expanded. It fails
/// for a value that does not encode, or that has a later release's extension other than an IE.
Result<std::string> write(AnyValue value, const WriteOptions& options = {});

template <reflect::Reflected T>
  requires(!std::is_base_of_v<AnyValue, T>)
Result<std::string> write(const T& value, const WriteOptions& options = {}) {
  return write(AnyValue(reflect::type_of<T>(), &value), options);
}

}  // namespace n1n2::xer
