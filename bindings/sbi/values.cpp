#include "values.h"

#include <algorithm>
#include <array>
#include <charconv>

#include <absl/strings/str_cat.h>

#include <n1n2/core/hex.h>
#include <n1n2/detail/digits.h>

#include "uri.h"

namespace n1n2::sbi::detail {
namespace {

using n1n2::detail::is_digits;
using n1n2::detail::swap_pairs;

constexpr std::array<std::string_view, 5> rate_units = {"bps", "Kbps", "Mbps", "Gbps", "Tbps"};
constexpr std::size_t imei_digits = 15;
constexpr std::size_t amf_id_digits = 6;
constexpr std::size_t tmsi_digits = 8;

bool strip(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

template <class T>
bool parse_into(std::string_view text, T& value) {
  const Result<T> parsed = T::parse(text);
  if (parsed) value = *parsed;
  return static_cast<bool>(parsed);
}

std::uint32_t amf_id_of(const Guami& guami) {
  return std::uint32_t{guami.amf_region_id} << 16 | std::uint32_t{guami.amf_set_id} << 6 |
         guami.amf_pointer;
}

void set_amf_id(Guami& guami, std::uint64_t id) {
  guami.amf_region_id = static_cast<std::uint8_t>(id >> 16);
  guami.amf_set_id = id >> 6 & 0x3ff;
  guami.amf_pointer = id & 0x3f;
}

/// Under the null scheme the output is the MSIN's digits, which NAS has in swapped BCD.
std::string print_suci(const Suci& suci) {
  std::string output = to_hex(suci.scheme_output);
  if (suci.protection_scheme == 0) {
    swap_pairs(output);
    if (output.ends_with('f')) output.pop_back();
  }
  return "suci-0-" + suci.home_plmn.mcc() + '-' + suci.home_plmn.mnc() + '-' +
         std::string(suci.routing_indicator.begin(), suci.routing_indicator.end()) + '-' +
         to_hex({&suci.protection_scheme, 1}).back() + '-' +
         std::to_string(suci.home_network_key_id) + '-' + output;
}

bool parse_suci(std::string_view text, Suci& suci) {
  if (!strip(text, "suci-0-")) return false;
  std::string plmn(cut(text, "-"));
  plmn.append("-").append(cut(text, "-"));
  const std::string_view routing = cut(text, "-");
  const std::uint64_t scheme = number_in(cut(text, "-"), 16).value_or(UINT64_MAX);
  const std::uint64_t key = number_in(cut(text, "-")).value_or(UINT64_MAX);
  std::string output(text);
  if (scheme == 0) {
    if (!is_digits(output)) return false;
    output.append(output.size() % 2, 'f');
    swap_pairs(output);
  }
  std::vector<std::uint8_t> octets(output.size() / 2);
  suci.protection_scheme = static_cast<std::uint8_t>(scheme);
  suci.home_network_key_id = static_cast<std::uint8_t>(key);
  return scheme < 16 && key <= UINT8_MAX && parse_into(plmn, suci.home_plmn) &&
         is_digits(routing) && suci.routing_indicator.assign(routing) && from_hex(output, octets) &&
         suci.scheme_output.assign(octets);
}

void bit_rate(Place at, std::uint64_t& rate) {
  const auto print = [&] {
    std::size_t unit = 0;
    std::uint64_t count = rate;
    for (; count != 0 && count % 1000 == 0 && unit + 1 < rate_units.size(); ++unit) count /= 1000;
    return std::to_string(count).append(" ").append(rate_units[unit]);
  };
  spelled(at, "a bit rate, such as 1.5 Mbps", print, [&](std::string_view unit) {
    std::string_view fraction = cut(unit, " ");
    const std::string whole(cut(fraction, "."));
    const auto* found = std::ranges::find(rate_units, unit);
    if (found == rate_units.end() || !is_digits(whole) || !is_digits("0" + std::string(fraction)))
      return false;
    std::string scaled(fraction);
    scaled.resize(3 * (found - rate_units.begin()), '0');
    const std::optional<std::uint64_t> bits = number_in(whole + scaled);
    rate = bits.value_or(0);
    return bits.has_value();
  });
}

constexpr std::uint8_t min_gnb_id_bits = 22;

constexpr std::size_t hex_digits(std::size_t bits) { return (bits + 3) / 4; }

void gnb_id(Place at, services::NgRanTargetId& target) {
  target.node_id_bits =
      static_cast<std::uint8_t>(number(at["bitLength"], target.node_id_bits, min_gnb_id_bits, 32));
  // Some peers pad it further.
  const Place value = at["gNBValue"];
  const std::size_t digits = value ? std::clamp<std::size_t>(value.node()->text.size(), 6, 8)
                                   : hex_digits(target.node_id_bits);
  target.node_id = static_cast<std::uint32_t>(hex(value, target.node_id, digits));
}

void ng_enb_id(Place at, services::NgRanTargetId& target) {
  constexpr std::pair<std::string_view, std::uint8_t> kinds[] = {
      {"SMacroNGeNB-", 18}, {"MacroNGeNB-", 20}, {"LMacroNGeNB-", 21}};
  const auto* kind = std::ranges::find_if(kinds, [&](const auto& each) {
    return at ? at.node()->text.starts_with(each.first) : each.second == target.node_id_bits;
  });
  if (kind == std::end(kinds)) return at.fail("is not an ng-eNB's ID");
  const std::size_t digits = hex_digits(kind->second);
  target.node_id_bits = kind->second;
  spelled(
      at, "an ng-eNB's ID",
      [&] {
        return absl::StrCat(
            std::string(kind->first),
            absl::Hex(target.node_id, digits == 5 ? absl::kZeroPad5 : absl::kZeroPad6));
      },
      [&](std::string_view text) {
        text.remove_prefix(kind->first.size());
        const auto read =
            std::from_chars(text.data(), text.data() + text.size(), target.node_id, 16);
        return text.size() == digits && read.ptr == text.data() + text.size();
      });
}

}  // namespace

void map(Place at, Supi& supi) {
  spelled(
      at, "an IMSI, such as imsi-001010000000001", [&] { return to_string(supi); },
      [&](std::string_view text) { return text.starts_with("imsi-") && parse_into(text, supi); });
}

void map(Place at, Suci& suci) {
  spelled(
      at, "the SUCI of an IMSI", [&] { return print_suci(suci); },
      [&](std::string_view text) { return parse_suci(text, suci); });
}

// A UE may put any octets in a label, even a dot, which would make another name of it.
void map(Place at, Dnn& dnn) {
  Text text = at.form().arena.copy_text(to_string(dnn));
  map(at, text);
  Dnn parsed;
  if ((!text.empty() && !parse_into(text.view(), parsed)) || (at.writing() && parsed != dnn))
    at.fail("is not a DNN");
  dnn = parsed;
}

void map(Place at, Plmn& plmn) {
  Text mcc = at.form().arena.copy_text(plmn.mcc());
  Text mnc = at.form().arena.copy_text(plmn.mnc());
  map(at["mcc"], mcc);
  map(at["mnc"], mnc);
  if (!parse_into(std::string(mcc.view()).append("-").append(mnc.view()), plmn))
    at.fail("is not an MCC and an MNC");
}

void map(Place at, Guami& guami) {
  map(at["plmnId"], guami.plmn);
  set_amf_id(guami, hex(at["amfId"], amf_id_of(guami), amf_id_digits));
}

// TS 29.518 §6.1.3.2.2.
void map(Place at, Guti& guti) {
  constexpr std::size_t digits = amf_id_digits + tmsi_digits;
  const auto print = [&] {
    const std::uint64_t id = std::uint64_t{amf_id_of(guti.guami)} << 32 | guti.tmsi;
    Octets<digits / 2> octets{};
    for (std::size_t i = 0; i < octets.size(); ++i)
      octets[octets.size() - 1 - i] = static_cast<std::uint8_t>(id >> (8 * i));
    return "5g-guti-" + to_string(guti.guami.plmn) + to_hex(octets);
  };
  spelled(at, "a 5G-GUTI", print, [&](std::string_view text) {
    if (!strip(text, "5g-guti-") || text.size() < digits) return false;
    const std::optional<std::uint64_t> id = number_in(text.substr(text.size() - digits), 16);
    set_amf_id(guti.guami, id.value_or(0) >> 32);
    guti.tmsi = static_cast<std::uint32_t>(id.value_or(0));
    return id && parse_into(text.substr(0, text.size() - digits), guti.guami.plmn);
  });
}

void map(Place at, Snssai& slice) {
  map(at["sst"], slice.sst);
  if (slice.has_sd() || at["sd"]) slice.sd = static_cast<std::uint32_t>(hex(at["sd"], slice.sd, 6));
}

void map(Place at, services::Ambr& ambr) {
  bit_rate(at["uplink"], ambr.uplink);
  bit_rate(at["downlink"], ambr.downlink);
}

void map(Place at, Tai& tai) {
  const Place tac = at["tac"];
  map(at["plmnId"], tai.plmn);
  const bool is_short = tac && tac.node()->text.size() == 4;
  tai.tac = static_cast<std::uint32_t>(hex(tac, tai.tac, is_short ? 4 : 6));
}

void map(Place at, services::NrLocation& location) {
  map(at["tai"], location.tai);
  Plmn of_cell = location.tai.plmn;
  map(at["ncgi"]["plmnId"], of_cell);
  location.nr_cell_id = hex(at["ncgi"]["nrCellId"], location.nr_cell_id, 9);
}

void target_id(Place at, Opt<services::NgRanTargetId>& target) {
  const Place node = at["ranNodeId"];
  if (at.writing() ? !target : !node["gNbId"] && !node["ngeNbId"]) return;
  if (!target) target.emplace();
  map(node["plmnId"], target->plmn);
  const bool is_gnb = at.writing() ? target->node_id_bits >= min_gnb_id_bits : !!node["gNbId"];
  is_gnb ? gnb_id(node["gNbId"], *target) : ng_enb_id(node["ngeNbId"], *target);
  map(at["tai"], target->tai);
}

void pei(Place at, Opt<Text>& digits) {
  if (at.writing() && digits) {
    const char* kind = digits->size() > imei_digits ? "imeisv-" : "imei-";
    at.put(Node::Kind::string, kind + std::string(digits->view()));
  } else if (at) {
    std::string_view text = at.node()->text;
    if (!(strip(text, "imeisv-") || strip(text, "imei-")) || !is_digits(text)) return;
    digits = at.form().arena.copy_text(text);
    at.skip();
  }
}

void arp(Place at, std::uint8_t& priority_level) {
  priority_level = static_cast<std::uint8_t>(number(at["priorityLevel"], priority_level, 1, 15));
  fixed(at["preemptCap"], "NOT_PREEMPT");
  fixed(at["preemptVuln"], "NOT_PREEMPTABLE");
}

void nas_part(Place at, Bytes& message) { binary(at, message, nas_type); }

void ngap_part(Place at, Place type, Opt<services::N2SmInfo>& info) {
  if (at.writing() ? !info : !at) return;
  if (!info) info.emplace();
  enumerator(type, info->type) ? binary(at, info->bytes, ngap_type) : info.reset();
}

void whole_ie(Place at, Bytes& bytes, std::string (*header)(std::size_t value_octets)) {
  if (at.writing()) {
    const std::string start = header(bytes.size());
    std::vector<std::uint8_t> octets(start.begin(), start.end());
    octets.insert(octets.end(), bytes.begin(), bytes.end());
    Bytes whole = octets;
    return base64(at, whole);
  }
  base64(at, bytes);
  const std::size_t size = header(0).size();
  if (bytes.size() >= size &&
      header(bytes.size() - size) == std::string(bytes.begin(), bytes.begin() + size))
    bytes = bytes.from(size);
}

}  // namespace n1n2::sbi::detail
