// What straight-line code needs too rarely to carry inline.
#include <n1n2/detail/aper_straight.h>

namespace n1n2::detail::aper {
namespace {

constexpr std::ptrdiff_t ie_head_octets = 3;
constexpr unsigned criticality_shift = 6;

}  // namespace

void rotate_mnc(std::uint8_t* octets, bool to_nas_order) {
  const unsigned first = octets[1] >> 4;
  const unsigned second = octets[2] & 0xf;
  const unsigned third = octets[2] >> 4;
  if (first == 0xf || second == 0xf || third == 0xf) return;
  const unsigned last_of_mcc = octets[1] & 0xf;
  octets[1] = static_cast<std::uint8_t>((to_nas_order ? third : second) << 4 | last_of_mcc);
  octets[2] = static_cast<std::uint8_t>(to_nas_order ? second << 4 | first : first << 4 | third);
}

bool keep_criticalities(Decoder& decoder, const std::uint8_t* container, const std::uint8_t* end,
                        const Extras*& extras) {
  auto* side = decoder.arena.make<Extras>();
  const std::span<WireIe> entries = decoder.arena.make_list<WireIe>(load_octets<2>(container));
  if (side == nullptr || entries.empty()) return false;
  const std::uint8_t* p = container + 2;
  for (WireIe& entry : entries) {
    const auto criticality = static_cast<Criticality>(p[2] >> criticality_shift);
    // Stray padding looks irregular too, but alone it gets no side record.
    if (p[2] % (1U << criticality_shift) != 0) return false;
    entry.id = static_cast<std::uint32_t>(load_octets<2>(p));
    entry.criticality = criticality;
    p += ie_head_octets;
    Bytes contents;
    if (criticality > Criticality::notify || !take_open_type(p, end, contents)) return false;
  }
  side->ies = entries;
  extras = side;
  return true;
}

std::uint8_t* restore_criticalities(const Extras& extras, std::uint8_t* container,
                                    std::uint8_t* end) {
  // A side record that an arena had no room for lists nothing, so it ends here too.
  if (extras.ies.empty() || extras.ies.size() != load_octets<2>(container) ||
      extras.missing.data() != nullptr || extras.additions.data() != nullptr ||
      extras.addition_count != 0) {
    return nullptr;
  }
  const std::uint8_t* p = container + 2;
  for (const WireIe& entry : extras.ies) {
    if (entry.role != IeRole::member || entry.id != load_octets<2>(p) || !entry.criticality ||
        *entry.criticality > Criticality::notify) {
      return nullptr;
    }
    container[p + 2 - container] =
        static_cast<std::uint8_t>(static_cast<unsigned>(*entry.criticality) << criticality_shift);
    p += ie_head_octets;
    if (Bytes contents; !take_open_type(p, end, contents)) return nullptr;
  }
  return end;
}

}  // namespace n1n2::detail::aper
