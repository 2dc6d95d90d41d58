// How people write a SUCI. nas5gs.schema names this.
#include <algorithm>
#include <charconv>

#include <n1n2/detail/digits.h>
#include <n1n2/nas5gs.h>

namespace n1n2::nas5gs::detail {
namespace {

using n1n2::detail::is_digits;
using n1n2::detail::swap_pairs;

constexpr std::string_view suci_prefix = "suci-0-";
constexpr std::uint8_t max_scheme = 15;

bool parse_octet(std::string_view text, int base, std::uint8_t& octet) {
  const auto parsed = std::from_chars(text.data(), text.data() + text.size(), octet, base);
  return parsed.ec == std::errc() && parsed.ptr == text.data() + text.size();
}

/// As SupiOrSuci in TS 29.571. Under the null scheme the last part is the MSIN.
bool print_suci(const void* value, std::string& text) {
  const auto& suci = *static_cast<const ImsiSuci*>(value);
  const std::string_view routing(suci.routing_indicator.data(), suci.routing_indicator.size());
  std::string output = to_hex(suci.scheme_output);
  if (suci.protection_scheme == 0) {
    swap_pairs(output);
    if (output.ends_with('f')) output.pop_back();
    if (!is_digits(output)) return false;
  }
  text.assign(suci_prefix).append(suci.home_plmn.mcc()).append("-").append(suci.home_plmn.mnc());
  text.append("-").append(routing).append("-");
  text.append(to_hex(Octets<1>{suci.protection_scheme}), 1).append("-");
  text.append(std::to_string(suci.home_network_key_id)).append("-").append(output);
  return suci.home_plmn.is_valid() && is_digits(routing) && suci.protection_scheme <= max_scheme &&
         !output.empty();
}

Status parse_suci(std::string_view text, void* value, Arena& arena) {
  const Error invalid(ErrorCode::invalid_argument,
                      "expected suci-0-MCC-MNC-ROUTING-SCHEME-KEY-OUTPUT, such as "
                      "suci-0-001-01-0-0-0-0123456789");
  if (!text.starts_with(suci_prefix)) return invalid;
  text.remove_prefix(suci_prefix.size());
  const auto take = [&text] {
    const std::string_view part = text.substr(0, text.find('-'));
    text.remove_prefix(std::min(part.size() + 1, text.size()));
    return part;
  };
  ImsiSuci suci;
  const std::string_view mcc = take();
  const Result<Plmn> plmn = Plmn::parse(std::string(mcc).append(take()));
  const std::string_view routing = take();
  if (mcc.size() != 3 || !plmn || !is_digits(routing) || !suci.routing_indicator.assign(routing) ||
      !parse_octet(take(), 16, suci.protection_scheme) || suci.protection_scheme > max_scheme ||
      !parse_octet(take(), 10, suci.home_network_key_id)) {
    return invalid;
  }
  std::string hex(text);
  if (suci.protection_scheme == 0) {
    if (!is_digits(text)) return invalid;
    swap_pairs(hex.append(hex.size() % 2, 'f'));
  }
  const std::span<std::uint8_t> output = arena.make_list<std::uint8_t>(hex.size() / 2);
  if (output.size() != hex.size() / 2) return Error(ErrorCode::arena_exhausted);
  if (hex.empty() || !from_hex(hex, output)) return invalid;
  suci.home_plmn = *plmn;
  suci.scheme_output = output;
  *static_cast<ImsiSuci*>(value) = suci;
  return {};
}

}  // namespace

const reflect::Notation suci_notation = {print_suci, parse_suci};

}  // namespace n1n2::nas5gs::detail
