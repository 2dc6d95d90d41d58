// Random numbers, sizes and strings that keep to a place's rules.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <string>
#include <string_view>

#include <n1n2/core.h>
#include <n1n2/detail/value_rules.h>
#include <n1n2/random.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::detail {

/// No expression draws twice, since the order of its operands would be the compiler's choice.
class RandomLeaves {
 public:
  RandomLeaves(RandomValues& random, const RandomOptions& options)
      : random_(random), options_(options) {}

  bool one_in(std::uint64_t count) { return random_.up_to(count - 1) == 0; }

  template <class Elements>
  auto any_of(const Elements& elements) {
    return elements[random_.up_to(std::size(elements) - 1)];
  }

  /// Bounds and every width are likely, which a uniform choice would not give.
  std::uint64_t number(const reflect::Type& type, const Place& place) {
    if (place.values.empty() && passes_bounds(type)) {
      const std::uint64_t beyond = 1 + random_.up_to(UINT64_MAX >> (24 + random_.up_to(39)));
      return type.is_signed && one_in(2) ? place.min - beyond : place.max + beyond;
    }
    const Range range = place.values.empty() ? Range{place.min, place.max} : any_of(place.values);
    if (one_in(4)) return one_in(2) ? range.min : range.max;
    const std::uint64_t span = range.max - range.min;
    const std::uint64_t widest = one_in(2) ? span : UINT64_MAX >> random_.up_to(63);
    return range.min + random_.up_to(std::min(span, widest));
  }

  /// Mostly a little over the least, and sometimes where something changes.
  std::size_t size(const reflect::Type& type, const Place& place, std::size_t usual_spread) {
    // A length takes another form at these, in one encoding or another.
    constexpr std::size_t awkward[] = {127, 128, 255, 256, 16383, 16384, 16385, 65536, 65537};
    const bool is_list = type.kind == reflect::Kind::list;
    const std::uint64_t longest = is_list ? options_.longest_list : options_.longest_string;
    const std::uint64_t most = std::max(place.min, std::min(place.max, longest));
    if (place.max < longest && passes_bounds(type)) return place.max + 1 + random_.up_to(8);
    if (place.max == most && one_in(16)) return most;
    if (one_in(64)) {
      if (const std::size_t size = any_of(awkward); size >= place.min && size <= most) return size;
    }
    return place.min + random_.up_to(std::min<std::uint64_t>(most - place.min, usual_spread));
  }

  /// Octets, bits, text, or the bytes of a container.
  Status fill_string(reflect::Mut value, const Place& place, bool keep_short) {
    constexpr std::size_t usual_octets = 12;
    constexpr std::size_t usual_bits = 170;
    const reflect::Type& type = value.type();
    if (type.notation == &plmn_notation) return value.parse(of(digits, 5 + random_.up_to(1)));
    const bool is_bits = type.kind == reflect::Kind::bits;
    std::size_t units = place.min;
    if (type.holding == reflect::Holding::fixed) {
      units = type.max;
    } else if (type.notation == &transport_address_notation && !one_in(4)) {
      constexpr std::size_t address_bits[] = {32, 128, 160};
      units = any_of(address_bits);
    } else if (!keep_short) {
      units = size(type, place, is_bits ? usual_bits : usual_octets);
    }
    if (type.notation == &supi_notation) units = std::max(units, Supi::min_digits);
    const std::string text = spelled(type, place.spelling, is_bits ? (units + 7) / 8 : units);
    const Bytes octets(reinterpret_cast<const std::uint8_t*>(text.data()), text.size());
    return is_bits ? value.set_bits(Bits::leading(octets, units)) : value.set_octets(octets);
  }

 private:
  static constexpr std::string_view digits = "0123456789";

  bool passes_bounds(const reflect::Type& type) {
    return options_.beyond_bounds && type.extensible && one_in(16);
  }

  std::string of(std::string_view alphabet, std::size_t size) {
    std::string text(size, '\0');
    for (char& letter : text) letter = any_of(alphabet);
    return text;
  }

  std::string octets(std::size_t size, std::uint8_t highest) {
    std::string text(size, '\0');
    for (char& octet : text) octet = static_cast<char>(random_.up_to(highest));
    return text;
  }

  /// TS 23.003 §9.1. One octet is too few for a label, and so becomes two.
  std::string labels(std::size_t size) {
    constexpr std::size_t longest_label = 63;
    std::string text;
    while (text.size() < size) {
      const std::size_t room = std::max<std::size_t>(size - text.size() - 1, 1);
      std::size_t letters = 1 + random_.up_to(std::min(room, longest_label) - 1);
      if (room - letters == 1) letters = room <= longest_label ? room : letters - 1;
      text.append(1, static_cast<char>(letters)).append(of("abcxyz", letters));
    }
    return text;
  }

  std::string spelled(const reflect::Type& type, Spelling spelling, std::size_t size) {
    // X.690 §8.19: arcs of one octet each, of which the first stands for two.
    constexpr std::uint8_t highest_arc = 2 * 40 + 39;
    // Enough for a length of two octets. Erlang's codec cannot read one that needs fragments.
    constexpr std::size_t most_arcs = 256;
    if (spelling == Spelling::digits || type.notation == &supi_notation) return of(digits, size);
    if (spelling == Spelling::labels || type.notation == &dnn_notation) return labels(size);
    if (spelling == Spelling::object_identifier) {
      return octets(std::clamp<std::size_t>(size, 1, most_arcs), highest_arc);
    }
    // Letters that every kind of text has.
    if (type.kind == reflect::Kind::text) return of("ABYZabyz0189 '()+,-./:=?", size);
    return octets(size, UINT8_MAX);
  }

  RandomValues& random_;
  const RandomOptions& options_;
};

}  // namespace n1n2::detail
