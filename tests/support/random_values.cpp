#include "random_values.h"

#include <algorithm>
#include <stdexcept>
#include <vector>

namespace n1n2::test {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Type;

constexpr std::int64_t members_per_value = 600;
constexpr unsigned deepest_container = 4;
constexpr std::size_t longest_list = 300;
constexpr std::size_t longest_string = 70000;
/// Where the form of a length changes, in one encoding or another.
constexpr std::size_t awkward_sizes[] = {127, 128, 255, 256, 16383, 16384, 16385, 65536, 65537};

template <class T>
T must(const Result<T>& result) {
  if (!result) throw std::runtime_error(result.error().message());
  if constexpr (!std::is_void_v<T>) return *result;
}

}  // namespace

AnyValue RandomValues::make(const Type& type, Arena& arena, unsigned percent_present) {
  percent_present_ = percent_present;
  members_left_ = members_per_value;
  const Mut value = must(Mut::make(type, arena));
  outermost_ = value.address();
  fill(value);
  return {type, value.address()};
}

std::uint64_t RandomValues::up_to(std::uint64_t most) {
  return most == UINT64_MAX ? random_() : random_() % (most + 1);
}

/// Bounds and every width are likely, which a uniform choice would not give.
std::uint64_t RandomValues::number(const Type& type) {
  if (const auto most = narrowed_.find(&type); most != narrowed_.end()) {
    return type.min + up_to(most->second - type.min);
  }
  if (type.extensible && one_in(16)) {
    const std::uint64_t beyond = 1 + (random_() >> (24 + up_to(39)));
    return type.is_signed && one_in(2) ? type.min - beyond : type.max + beyond;
  }
  if (one_in(8)) return one_in(2) ? type.min : type.max;
  const std::uint64_t span = type.max - type.min;
  return type.min + up_to(one_in(2) ? span : std::min(span, UINT64_MAX >> up_to(63)));
}

std::size_t RandomValues::size(const Type& type, std::size_t usual_spread, std::size_t most) {
  if (members_left_ <= 0) return type.min;
  if (type.extensible && type.max < most && one_in(16)) return type.max + 1 + up_to(8);
  if (type.max <= most && one_in(32)) return type.max;
  if (one_in(64)) {
    const std::size_t awkward = awkward_sizes[up_to(std::size(awkward_sizes) - 1)];
    if (awkward >= type.min && awkward <= std::min<std::uint64_t>(type.max, most)) return awkward;
  }
  return type.min + up_to(std::min<std::uint64_t>(type.max - type.min, usual_spread));
}

void RandomValues::fill_member(Mut owner, const Field& field) {
  filled_.insert(&field);
  fill(must(owner.member(field)));
}

void RandomValues::fill_string(Mut value) {
  constexpr std::string_view letters = "ABYZabyz0189 '()+,-./:=?";
  const bool is_bits = value.kind() == Kind::bits;
  const std::size_t units = size(value.type(), is_bits ? 170 : 12, longest_string);
  std::vector<std::uint8_t> octets(is_bits ? (units + 7) / 8 : units);
  for (std::uint8_t& octet : octets) {
    octet = static_cast<std::uint8_t>(
        value.kind() == Kind::text ? letters[up_to(letters.size() - 1)] : up_to(0xff));
  }
  must(is_bits ? value.set_bits(Bits::leading(octets, units)) : value.set_octets(octets));
}

void RandomValues::fill(Mut value) {
  const Type& type = value.type();
  --members_left_;
  switch (type.kind) {
    case Kind::null: return;
    case Kind::boolean: return must(value.set_number(up_to(1)));
    case Kind::integer: return must(value.set_number(number(type)));
    case Kind::enumeration:
      return must(value.set_number(type.enumerators[up_to(type.enumerators.size() - 1)].value));
    case Kind::sessions: return value.set_sessions(SessionSet::from_psi_bitmap(random_() & 0xffff));
    case Kind::record:
      for (const Field& field : type.fields) {
        const bool wanted =
            (members_left_ > 0 || value.address() == outermost_) && up_to(99) < percent_present_;
        if (wanted || field.storage == reflect::Storage::plain) fill_member(value, field);
      }
      return;
    case Kind::choice: return fill_member(value, type.fields[up_to(type.fields.size() - 1)]);
    case Kind::list: {
      const std::size_t count = size(type, 2, longest_list);
      must(value.resize(count));
      for (std::size_t i = 0; i < count; ++i) fill(value.element(i));
      return;
    }
    case Kind::family:
      return fill(must(value.content(*type.members[up_to(type.members.size() - 1)])));
    case Kind::encoded:
      if (type.element == nullptr || type.element->kind == Kind::family) return fill_string(value);
      if (++container_depth_ == deepest_container) members_left_ = 0;
      fill(must(value.content(*type.element)));
      --container_depth_;
      return;
    case Kind::octets:
    case Kind::bits:
    case Kind::text: return fill_string(value);
  }
}

}  // namespace n1n2::test
