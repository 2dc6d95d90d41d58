#include "framing.h"

namespace n1n2::tlv {
namespace {

constexpr std::size_t pfcp_header_octets = 4;
constexpr std::size_t enterprise_octets = 2;
constexpr std::size_t gtpv2_header_octets = 4;
constexpr std::size_t type_extension_octets = 2;

std::uint32_t two_octets(const std::uint8_t* at) { return at[0] << 8 | at[1]; }

Frame with_contents(Frame frame, Bytes rest, std::size_t header_octets, std::size_t size) {
  if (rest.size() >= header_octets + size) {
    frame.contents = rest.from(header_octets).first(size);
    frame.next = frame.contents.end();
  }
  return frame;
}

Frame read_nas_frame(const Layout& layout, Bytes rest) {
  Frame frame = {.id = rest[0]};
  for (const Ie& ie : layout.ies) {
    if (ie.id == (ie.format == Format::half ? rest[0] & 0xf0u : rest[0])) {
      frame = {.id = ie.id, .ie = &ie};
      break;
    }
  }
  switch (frame.ie != nullptr ? frame.ie->format : format_of_unknown(layout.framing, frame.id)) {
    case Format::half: return with_contents(frame, rest, 0, 1);
    case Format::tv:
      return with_contents(frame, rest, 1,
                           frame.ie != nullptr ? frame.ie->shape->least_bits / 8 : 0);
    case Format::tlv: return rest.size() < 2 ? frame : with_contents(frame, rest, 2, rest[1]);
    default: return rest.size() < 3 ? frame : with_contents(frame, rest, 3, two_octets(&rest[1]));
  }
}

Frame read_pfcp_frame(const Layout& layout, Bytes rest) {
  if (rest.size() < pfcp_header_octets) return {.id = reflect::Field::no_id};
  std::uint32_t id = two_octets(&rest[0]);
  const std::size_t size = two_octets(&rest[2]);
  const std::size_t prefix = is_vendor_ie(id) ? enterprise_octets : 0;
  if (size < prefix || rest.size() < pfcp_header_octets + prefix) return {.id = id};
  if (prefix != 0) id |= two_octets(&rest[pfcp_header_octets]) << 16;
  const Frame frame = {.id = id, .ie = find_ie(layout, id)};
  return with_contents(frame, rest, pfcp_header_octets + prefix, size - prefix);
}

// TS 29.274 §8.2.1.
Frame read_gtpv2_frame(const Layout& layout, Bytes rest) {
  if (rest.size() < gtpv2_header_octets) return {.id = reflect::Field::no_id};
  const std::size_t size = two_octets(&rest[1]);
  const Bytes body = rest.from(gtpv2_header_octets);
  const bool extended = rest[0] == extended_type && size >= type_extension_octets &&
                        body.size() >= type_extension_octets && body[0] != 0;
  const std::uint32_t type = extended ? two_octets(body.data()) : rest[0];
  const Ie* ie = find_ie(layout, type);
  if (ie != nullptr && ie->format == Format::gtpv2_shared) {
    return with_contents({.id = type, .ie = ie}, rest, gtpv2_header_octets - 1, size + 1);
  }
  const std::uint32_t id = type | (rest[3] & 0xfu) << instance_shift;
  const Frame frame = {.id = id,
                       .ie = id == type ? ie : find_ie(layout, id),
                       .spare = static_cast<std::uint8_t>(rest[3] >> 4)};
  const std::size_t prefix = extended ? type_extension_octets : 0;
  return with_contents(frame, rest, gtpv2_header_octets + prefix, size - prefix);
}

}  // namespace

Frame read_frame(const Layout& layout, const std::uint8_t* at, const std::uint8_t* end) {
  const Bytes rest(at, end - at);
  if (layout.framing == Framing::gtpv2) return read_gtpv2_frame(layout, rest);
  return layout.framing == Framing::pfcp ? read_pfcp_frame(layout, rest)
                                         : read_nas_frame(layout, rest);
}

const Ie* find_ie(const Layout& layout, std::uint32_t id) {
  for (const Ie& ie : layout.ies) {
    if (ie.id == id) return &ie;
  }
  return nullptr;
}

// TS 24.007 §11.2.4, and TS 24.501 §9.11.3.98 for the container.
Format format_of_unknown(Framing framing, std::uint32_t id) {
  if (framing == Framing::pfcp) return Format::pfcp;
  if (framing == Framing::gtpv2) return Format::gtpv2;
  const std::uint32_t first_tlv_e = framing == Framing::naseps ? 0x78 : 0x70;
  if (framing == Framing::nas_type6 || (id >= first_tlv_e && id < 0x80)) return Format::tlv_e;
  return id >= 0x80 ? Format::tv : Format::tlv;
}

Criticality criticality_of_unknown(Framing framing, std::uint32_t id) {
  const bool is_message = framing == Framing::nas5gs || framing == Framing::naseps;
  const bool required = is_message && is_comprehension_required(id);
  return required ? Criticality::reject : Criticality::ignore;
}

}  // namespace n1n2::tlv
