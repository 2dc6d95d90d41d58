// The conversions, and how people write a PLMN ID. gtpv2.schema names that.
#include <n1n2/detail/datagram.h>
#include <n1n2/gtpv2.h>

namespace n1n2::gtpv2 {
namespace {

namespace datagram = n1n2::detail::datagram;

/// An MNC of two digits has a filler in the high half of the second octet, in either order.
bool has_two_digits(const Octets<3>& octets) { return octets[1] >> 4 == 0xf; }

std::uint8_t octet(unsigned high, unsigned low) {
  return static_cast<std::uint8_t>((high & 0xf) << 4 | (low & 0xf));
}

bool print_plmn_id(const void* value, std::string& text) {
  const PlmnId& id = *static_cast<const PlmnId*>(value);
  const Plmn plmn = to_plmn(id);
  return to_plmn_id(plmn) == id && n1n2::detail::plmn_notation.print(&plmn, text);
}

Status parse_plmn_id(std::string_view text, void* value, Arena& /*arena*/) {
  const Result<Plmn> plmn = Plmn::parse(text);
  if (!plmn) return plmn.error();
  *static_cast<PlmnId*>(value) = to_plmn_id(*plmn);
  return {};
}

}  // namespace

const reflect::Notation detail::plmn_id_notation = {print_plmn_id, parse_plmn_id};

// TS 29.274 figure 8.50-2 has the MNC's digits in the order 1, 3, 2, and figure 8.18-1 in 3, 2, 1.
Plmn to_plmn(const PlmnId& id) {
  if (has_two_digits(id)) return {id};
  return {{id[0], octet(id[2] >> 4, id[1]), octet(id[2], id[1] >> 4)}};
}

PlmnId to_plmn_id(const Plmn& plmn) {
  const Octets<3>& octets = plmn.octets;
  if (has_two_digits(octets)) return octets;
  return {octets[0], octet(octets[2], octets[1]), octet(octets[1] >> 4, octets[2] >> 4)};
}

Opt<std::uint32_t> to_seconds(EpcTimer timer) {
  return datagram::to_seconds({static_cast<std::uint8_t>(timer.unit), timer.value});
}

Result<EpcTimer> to_epc_timer(std::uint32_t seconds) {
  const Result<datagram::Timer> timer = datagram::to_timer(seconds);
  if (!timer) return timer.error();
  return EpcTimer{static_cast<TimerUnit>(timer->unit), timer->value};
}

}  // namespace n1n2::gtpv2
