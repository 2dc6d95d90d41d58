// The mutations of single values, of their bounds and of their lengths.
#include <algorithm>
#include <bit>
#include <cstring>

#include "editor.h"

namespace n1n2::detail::mutation {
namespace {

/// A greater upper bound is not worth passing, for the size of the mutant.
constexpr std::uint64_t longest_exceeded_list = 300;
constexpr std::uint64_t longest_exceeded_string = 4096;
/// What is added to a string whose contents do not matter.
constexpr std::uint8_t filler = 0xa5;

bool is_number(const Site& site) {
  return site.kind() == Kind::integer || site.kind() == Kind::enumeration;
}

/// Whether it is a string whose size can change, or a list with an element to repeat.
bool is_sized(const Site& site) {
  const Kind kind = site.kind();
  if (site.type().holding == reflect::Holding::fixed) return false;
  if (kind == Kind::list) return site.ref().size() != 0;
  return kind == Kind::octets || kind == Kind::text || kind == Kind::bits;
}

bool holds_bytes(const Site& site) { return site.kind() == Kind::encoded && !site.ref().content(); }

/// Whether any octet may follow any other.
bool is_free_form(const Site& site) {
  const bool is_name = site.type().notation != nullptr && is_sized(site);
  return holds_bytes(site) ||
         (site.kind() == Kind::octets && site.place.spelling == Spelling::any && !is_name);
}

bool is_within(const Place& place, std::uint64_t number) {
  const auto has = [&](Range range) { return number - range.min <= range.max - range.min; };
  return place.values.empty() ? has({place.min, place.max})
                              : std::ranges::any_of(place.values, has);
}

std::vector<std::uint8_t> octets_of(const Site& site) {
  const ByteSpan octets = site.ref().octets();
  return {octets.begin(), octets.end()};
}

std::vector<std::uint8_t> octets_of(const Bits& bits) {
  std::vector<std::uint8_t> octets(bits.size_octets());
  for (std::size_t i = 0; i < octets.size(); ++i) octets[i] = bits.octet(i);
  return octets;
}

unsigned weight_of_change(const Site& site) {
  constexpr unsigned leaf = 6;
  if (site.holds_kept) return 0;
  switch (site.kind()) {
    case Kind::null:
    case Kind::family: return 0;
    case Kind::record:
    case Kind::list: return 1;
    // Flags come by the dozen.
    case Kind::boolean: return 2;
    case Kind::choice: return 3;
    case Kind::encoded: return holds_bytes(site) ? leaf : 1;
    default: return leaf;
  }
}

unsigned weight_of_excess(const Site& site) {
  const Place& place = site.place;
  if (is_number(site)) {
    const std::uint64_t count = place.max - place.min + 1;
    // A number that fills its field seldom has room for more.
    const bool fills_field = std::has_single_bit(count) && !site.type().extensible;
    return count == 0 ? 0 : fills_field ? 1 : 8;
  }
  const bool is_list = site.kind() == Kind::list;
  const bool has_bound =
      place.min != 0 || place.max <= (is_list ? longest_exceeded_list : longest_exceeded_string);
  return is_sized(site) && has_bound && !site.holds_kept ? 8 : 0;
}

/// Where the encodings of a value and of a longer one differ before what was added. Those octets
/// are the lengths and the counts around it, in whatever encoding and at whatever depth.
std::vector<std::size_t> lengths_in(Bytes wire, Bytes longer) {
  std::size_t end = wire.size();
  while (end != 0 && wire[end - 1] == longer[end - 1 + longer.size() - wire.size()]) --end;
  std::vector<std::size_t> positions;
  for (std::size_t i = 0; i < end; ++i) {
    if (wire[i] != longer[i]) positions.push_back(i);
  }
  return positions;
}

}  // namespace

bool Editor::change() {
  if (!choose(weight_of_change)) return false;
  const Site& site = *chosen_;
  const Ref old = site.value;
  if (site.kind() == Kind::boolean)
    return static_cast<bool>(site.value.set_number(old.number() ^ 1));
  if (one_in(3)) return replace(site);
  switch (site.kind()) {
    case Kind::integer:
    case Kind::enumeration: return change_number(site);
    case Kind::bits: return change_bits(site);
    case Kind::octets:
    case Kind::text: return change_octets(site);
    case Kind::encoded: return holds_bytes(site) ? change_octets(site) : replace(site);
    case Kind::record: return takes_ies(site) ? change_criticality(site) : replace(site);
    case Kind::sessions: {
      constexpr std::size_t psi_count = 15;
      const SessionSet one = {static_cast<std::uint8_t>(1 + index_below(psi_count))};
      site.value.set_sessions((old.sessions() | one) - (old.sessions() & one));
      return true;
    }
    default: return replace(site);
  }
}

bool Editor::change_number(const Site& site) {
  constexpr std::size_t small_step = 4;
  // An enumeration on the wire is open, and one in a call is not.
  if (site.kind() == Kind::enumeration && (!site.is_encoded() || one_in(2))) return replace(site);
  const Place& place = site.place;
  const std::uint64_t span = place.max - place.min;
  std::uint64_t number = site.ref().number();
  if (options_.mutate_octets != nullptr && one_in(2)) {
    const std::size_t size = site.type().size;
    options_.mutate_octets(static_cast<std::uint8_t*>(site.value.address()), size, size);
    number = site.ref().number();
  } else if (one_in(2)) {
    number ^= std::uint64_t{1} << index_below(std::bit_width(span | 1));
  } else {
    const std::uint64_t step = 1 + index_below(small_step);
    number = one_in(2) ? number + step : number - step;
  }
  if (span != UINT64_MAX) number = place.min + (number - place.min) % (span + 1);
  return is_within(place, number) && site.value.set_number(number);
}

bool Editor::change_bits(const Site& site) {
  const std::size_t size = site.ref().bits().size_bits();
  if (size == 0) return replace(site);
  std::vector<std::uint8_t> octets = octets_of(site.ref().bits());
  const std::size_t bit = index_below(size);
  octets[bit / 8] ^= static_cast<std::uint8_t>(0x80 >> bit % 8);
  return static_cast<bool>(site.value.set_bits(Bits::leading(octets, size)));
}

bool Editor::change_octets(const Site& site) {
  constexpr std::uint8_t telling[] = {0x00, 0x01, 0x7f, 0x80, 0xff};
  constexpr std::size_t most_growth = 32;
  std::vector<std::uint8_t> octets = octets_of(site);
  const std::size_t size = octets.size();
  if (size == 0) return replace(site);
  const std::size_t at = index_below(size);
  const bool is_fixed = site.type().holding == reflect::Holding::fixed;
  const std::uint64_t least = is_fixed ? size : site.place.min;
  const std::uint64_t most = is_fixed ? size : std::min(site.place.max, size + most_growth);
  if (!is_free_form(site)) {
    // One letter of a new value suits the old one too, unless that has labels.
    if (!replace(site)) return false;
    const ByteSpan other = site.ref().octets();
    if (site.kind() != Kind::text || other.empty()) return true;
    octets[at] = other[at % other.size()];
  } else if (options_.mutate_octets != nullptr && most >= size && one_in(2)) {
    octets.resize(most);
    octets.resize(std::max(options_.mutate_octets(octets.data(), size, most), least));
  } else if (least < most && one_in(3)) {
    octets.resize(least + random_.up_to(most - least), octets[at]);
  } else if (one_in(2)) {
    octets[at] ^= static_cast<std::uint8_t>(1 << index_below(8));
  } else {
    octets[at] = one_in(2) ? telling[index_below(std::size(telling))]
                           : static_cast<std::uint8_t>(random_.up_to(UINT8_MAX));
  }
  return static_cast<bool>(site.value.set_octets(octets));
}

bool Editor::exceed() {
  constexpr std::size_t far = 64;
  if (!choose(weight_of_excess)) return false;
  const Site& site = *chosen_;
  if (is_number(site)) return exceed_number(site);
  const Place& place = site.place;
  const bool is_list = site.kind() == Kind::list;
  const bool can_grow = place.max <= (is_list ? longest_exceeded_list : longest_exceeded_string);
  if (place.min != 0 && (!can_grow || one_in(3))) return set_size(site, index_below(place.min));
  return set_size(site, place.max + 1 + (one_in(2) ? 0 : index_below(far)));
}

bool Editor::exceed_number(const Site& site) {
  const Place& place = site.place;
  const std::uint64_t span = place.max - place.min;
  const std::uint64_t all_ones = UINT64_MAX >> std::countl_zero(span | 1);
  const std::uint64_t beyond[] = {place.max + 1, place.min + all_ones, place.min - 1,
                                  place.min + random_.up_to(all_ones),
                                  place.max + 1 + random_.up_to(span)};
  const std::uint64_t number = beyond[index_below(std::size(beyond))];
  const bool has_wrapped = !site.type().is_signed && number == UINT64_MAX;
  return !has_wrapped && !is_within(place, number) &&
         site.type().find_enumerator(number) == nullptr && site.value.set_number(number);
}

/// What is added repeats what was last.
bool Editor::set_size(const Site& site, std::size_t size) {
  if (site.kind() == Kind::list) {
    const std::size_t old = site.ref().size();
    if (size <= old) return static_cast<bool>(site.value.resize(size));
    return repeat_element(site.value, old - 1, size - old);
  }
  if (site.kind() == Kind::bits) {
    std::vector<std::uint8_t> octets = octets_of(site.ref().bits());
    octets.resize((size + 7) / 8, filler);
    return static_cast<bool>(site.value.set_bits(Bits::leading(octets, size)));
  }
  std::vector<std::uint8_t> octets = octets_of(site);
  const std::uint8_t letter = octets.empty() ? std::uint8_t{'0'} : octets.back();
  octets.resize(size, is_free_form(site) ? filler : letter);
  return static_cast<bool>(site.value.set_octets(octets));
}

bool Editor::break_length() {
  const auto is_open = [](const Site& site) {
    return site.kind() == Kind::encoded && site.ref().content();
  };
  if (!choose(is_open)) return false;
  const Result<Bytes> wire = with_wrong_length(chosen_->ref().content());
  return wire && chosen_->value.set_octets(*wire);
}

bool Editor::lengthen(const Site& site) {
  if (site.kind() == Kind::list) return set_size(site, site.ref().size() + 1);
  if (site.kind() != Kind::record) return set_size(site, site.ref().octets().size() + 1);
  if (one_in(2)) return add_unknown_ie(site, /*at_end=*/true);
  Extras* extras = own_extras(site.value);
  if (extras != nullptr) extras->surplus.append(arena_, filler);
  return extras != nullptr;
}

Result<Bytes> Editor::with_wrong_length(Ref value) {
  constexpr unsigned attempts = 32;
  // With more differences than lengths can be nested, something has moved instead.
  constexpr std::size_t most_lengths = 12;
  const auto can_lengthen = [](const Site& site) {
    // The last octet of digits changes too when one is added, and so would pass for a length.
    const bool is_plain = site.kind() != Kind::bits && site.place.spelling != Spelling::digits;
    return (is_sized(site) && is_plain) || holds_bytes(site) || takes_ies(site);
  };
  const Result<Bytes> wire = encode(value, Checks::on);
  for (unsigned attempt = 0; wire && attempt < attempts; ++attempt) {
    const Result<Mut> copy = copy_of(value);
    if (!copy) return copy.error();
    other_sites_.collect(*copy, Sites::Reach::everything);
    const Site* site = any_site(other_sites_, can_lengthen);
    if (site == nullptr) break;
    if (!lengthen(*site)) continue;
    const Result<Bytes> longer = encode(*copy, Checks::off);
    if (!longer || longer->size() <= wire->size()) continue;
    const std::vector<std::size_t> lengths = lengths_in(*wire, *longer);
    if (lengths.empty() || lengths.size() > most_lengths) continue;

    const std::size_t at = lengths[index_below(lengths.size())];
    const int right = (*wire)[at];
    const int step = (*longer)[at] - right;
    // A step of many is that of a field which shares its octet, or of a whole element.
    const int wrong[] = {right + step, right - step, 0, INT8_MAX, UINT8_MAX};
    const auto octet = static_cast<std::uint8_t>(wrong[index_below(step == 1 ? 5 : 2)]);
    if (octet == right) continue;
    Bytes broken = *wire;
    const MutableBytes own = broken.edit(arena_);
    if (own.empty()) return Error(ErrorCode::arena_exhausted);
    own[at] = octet;
    return broken;
  }
  return Error(ErrorCode::not_found, "this has no length to break");
}

}  // namespace n1n2::detail::mutation
