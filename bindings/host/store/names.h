// The names in the store of what no two UEs may share: "tmsi:268435457", "ipv4:10.45.0.2" and
// "ipv6:2001:db8::".
#pragma once

#include <charconv>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/smf.h>

namespace n1n2::store::detail {

inline std::string name_of(std::uint32_t tmsi) { return "tmsi:" + std::to_string(tmsi); }

inline std::vector<std::string> names_of(const Opt<Ipv4Address>& ipv4,
                                         const Opt<Ipv6Address>& prefix) {
  std::vector<std::string> names;
  if (ipv4) names.push_back("ipv4:" + to_string(*ipv4));
  if (prefix) names.push_back("ipv6:" + to_string(*prefix));
  return names;
}

inline constexpr std::size_t kind_length = 5;

inline Opt<std::uint32_t> tmsi_named(std::string_view name) {
  std::uint32_t tmsi = 0;
  if (!name.starts_with("tmsi:")) return {};
  const auto read = std::from_chars(name.data() + kind_length, name.data() + name.size(), tmsi);
  return read.ec == std::errc() ? tmsi : Opt<std::uint32_t>();
}

/// It has neither family for a name of another kind.
inline smf::ReserveAddress address_named(std::string_view name) {
  smf::ReserveAddress address;
  if (name.starts_with("ipv4:")) {
    if (const auto ipv4 = Ipv4Address::parse(name.substr(kind_length))) address.ipv4 = *ipv4;
  } else if (name.starts_with("ipv6:")) {
    if (const auto ipv6 = Ipv6Address::parse(name.substr(kind_length))) address.ipv6_prefix = *ipv6;
  }
  return address;
}

}  // namespace n1n2::store::detail
