#include <n1n2/asn1c.h>
#include <n1n2/xer.h>

#include "value.h"

namespace n1n2::xer {

// The runtime's struct is filled member by member, so its faults in aligned PER do not show. Our
// own codec runs first: that checks the value, opens its transfers and settles the order of its
// IEs.
Result<std::string> write(AnyValue value, const WriteOptions& options) {
  if (!value) return Error(ErrorCode::missing, "there is no value to write");
  if (!asn1c::detail::is_aper(value.type())) {
    return Error(ErrorCode::unsupported, "XER is only for ASN.1 protocols, such as NGAP and S1AP");
  }
  asn1c::detail::Scratch scratch;
  const Result<Bytes> wire =
      scratch.encode(value, {.plmn_in_nas_order = options.plmn_in_nas_order});
  if (!wire) return wire.error();

  HeapArena arena;
  const reflect::Type& type = value.type().family != nullptr ? *value.type().family : value.type();
  const auto decoded = decode(type, *wire, arena, {.nested = true, .allow_missing = true});
  if (!decoded) return decoded.error();
  for (const Finding& finding : decoded.findings()) {
    if (finding.code != FindingCode::unknown_extension) continue;
    Error error(ErrorCode::unsupported, "XER has no form for an extension of a later release",
                finding.offset_bits);
    if (finding.within != nullptr && finding.within->name != nullptr) {
      error.inside(finding.within->name);
    }
    return error;
  }
  using asn1c::detail::Value;
  const auto secrets = options.secrets ? Value::Secrets::keep : Value::Secrets::leave_out;
  return Value::of(reflect::ref(*decoded), secrets).to_xer();
}

}  // namespace n1n2::xer
