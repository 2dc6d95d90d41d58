// How people write the core's value types. core.schema names these.
#include <algorithm>

#include <n1n2/core.h>

namespace n1n2::detail {
namespace {

template <class T>
bool print(const void* value, std::string& text) {
  const T& typed = *static_cast<const T*>(value);
  text = to_string(typed);
  const Result<T> again = T::parse(text);
  return again && *again == typed;
}

template <class T>
Status parse(std::string_view text, void* value, Arena& /*arena*/) {
  const Result<T> parsed = T::parse(text);
  if (!parsed) return parsed.error();
  *static_cast<T*>(value) = *parsed;
  return {};
}

bool print_supi(const void* value, std::string& text) {
  text = static_cast<const Supi*>(value)->digits();
  return static_cast<bool>(Supi::parse(text));
}

bool print_dnn(const void* value, std::string& text) {
  return print<Dnn>(value, text) &&
         std::ranges::all_of(text, [](char c) { return c >= ' ' && c <= '~'; });
}

bool print_transport_address(const void* value, std::string& text) {
  const auto address = TransportAddress::from_bits(*static_cast<const Bits*>(value));
  if (address) text = to_string(*address);
  return static_cast<bool>(address);
}

Status parse_transport_address(std::string_view text, void* value, Arena& arena) {
  const auto address = TransportAddress::parse(text);
  if (!address) return address.error();
  const Bits bits = address->to_bits(arena);
  if (bits.size_bits() == 0) return Error(ErrorCode::arena_exhausted);
  *static_cast<Bits*>(value) = bits;
  return {};
}

}  // namespace

const reflect::Notation plmn_notation = {print<Plmn>, parse<Plmn>};
const reflect::Notation supi_notation = {print_supi, parse<Supi>};
const reflect::Notation dnn_notation = {print_dnn, parse<Dnn>};
const reflect::Notation ipv4_notation = {print<Ipv4Address>, parse<Ipv4Address>};
const reflect::Notation ipv6_notation = {print<Ipv6Address>, parse<Ipv6Address>};
const reflect::Notation transport_address_notation = {print_transport_address,
                                                      parse_transport_address};

}  // namespace n1n2::detail
