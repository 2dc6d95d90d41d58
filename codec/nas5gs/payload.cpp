#include <cstdint>

#include <n1n2/detail/tlv_tables.h>
#include <n1n2/nas5gs/payload.h>

namespace n1n2::nas5gs {

PayloadContainer to_payload_container(const Payload& payload) {
  Pdu held;
  static_cast<AnyValue&>(held) = payload;
  return held;
}

Decoded<Payload> decode_payload(PayloadContainerType type, const PayloadContainer& container,
                                Arena& arena, const DecodeOptions& options) {
  if (!container.holds_bytes()) return Decoded<Payload>(container.value());
  const reflect::Type* content =
      type == PayloadContainerType::n1_sm_information
          ? &reflect::type_of<Pdu>()
          : tlv::find_selected(reflect::type_of<Payload>(), static_cast<std::uint64_t>(type));
  if (content == nullptr) return Decoded<Payload>(AnyValue());
  return {*content, container.bytes(), arena, options};
}

}  // namespace n1n2::nas5gs
