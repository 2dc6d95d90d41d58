// What generated straight-line code is made of. The interpreter shares it, so that the two paths
// build the same values.
//
// Values borrow the input and the arena. The caller has checked that the octets are there.
//
//   value.tmsi = static_cast<std::uint32_t>(load_big_endian<4>(in + 2));
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>

#include <n1n2/core/session_set.h>
#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/straight.h>
#include <n1n2/detail/tlv_strings.h>
#include <n1n2/detail/tlv_tables.h>

namespace n1n2::tlv {

using detail::any_present;

inline constexpr bool little_endian = std::endian::native == std::endian::little;

template <unsigned Size>
[[gnu::always_inline]] inline std::uint64_t load_big_endian(const std::uint8_t* in) {
  if constexpr (Size == 1) {
    return *in;
  } else if constexpr (Size == 2 && little_endian) {
    return __builtin_bswap16(detail::load<std::uint16_t>(in));
  } else if constexpr (Size == 4 && little_endian) {
    return __builtin_bswap32(detail::load<std::uint32_t>(in));
  } else {
    constexpr unsigned high = std::bit_ceil(Size) / 2;
    return load_big_endian<high>(in) << 8 * (Size - high) | load_big_endian<Size - high>(in + high);
  }
}

template <unsigned Size>
[[gnu::always_inline]] inline void store_big_endian(std::uint8_t* out, std::uint64_t number) {
  if constexpr (Size == 1) {
    *out = static_cast<std::uint8_t>(number);
  } else if constexpr (Size == 2 && little_endian) {
    detail::store(out, 0, __builtin_bswap16(static_cast<std::uint16_t>(number)));
  } else if constexpr (Size == 4 && little_endian) {
    detail::store(out, 0, __builtin_bswap32(static_cast<std::uint32_t>(number)));
  } else {
    constexpr unsigned high = std::bit_ceil(Size) / 2;
    store_big_endian<high>(out, number >> 8 * (Size - high));
    store_big_endian<Size - high>(out + high, number);
  }
}

/// Eight adjacent `bool` members and their octet, whose highest bit is the first of them.
inline void unpack_flags(void* record, std::size_t offset, std::uint64_t octet) {
  const std::uint64_t spread = (octet * 0x8040201008040201u & 0x8080808080808080u) >> 7;
  detail::store(record, offset, little_endian ? spread : __builtin_bswap64(spread));
}
inline std::uint64_t pack_flags(const void* record, std::size_t offset) {
  const auto spread = detail::load<std::uint64_t>(record, offset);
  return (little_endian ? spread : __builtin_bswap64(spread)) * 0x8040201008040201u >> 56;
}

/// Past 99 if a half is not a digit.
constexpr std::uint64_t from_swapped_decimal(std::uint64_t octet) {
  return octet >> 4 > 9 ? 100 : (octet & 0xf) * 10 + (octet >> 4);
}
constexpr std::uint64_t to_swapped_decimal(std::uint64_t number) {
  return number % 10 << 4 | number / 10;
}

/// Calls the library. For a size with a known bound g++ would use a string instruction instead,
/// which is slow to start.
inline void copy_octets(void* to, Bytes from) {
  std::size_t size = from.size();
  if (size == 0) return;
  asm("" : "+r"(size));
  std::memcpy(to, from.data(), size);
}

/// These set and get members whose types keep their parts private.
inline void set_view(void* value, const void* data, std::size_t size) {
  detail::store(value, 0, detail::RawView{data, size});
}
inline void set_view(void* value, Bytes bytes) { set_view(value, bytes.data(), bytes.size()); }
inline Bytes view_bytes(const void* value) { return detail::load<Bytes>(value); }
inline void set_fixed(void* value, Bytes bytes) { std::memcpy(value, bytes.data(), bytes.size()); }
inline void set_container(void* value, Bytes bytes) {
  // The container is empty. A whole temporary would go through the stack, and stall its own load.
  detail::store(value, offsetof(detail::RawEncoded, data), bytes.data());
  detail::store(value, offsetof(detail::RawEncoded, size), bytes.size());
}
inline void* small_elements(void* value) { return detail::advance(value, 1); }
inline void set_small_size(void* value, std::size_t size) {
  detail::store(value, 0, static_cast<std::uint8_t>(size));
}
inline void set_small(void* value, Bytes bytes) {
  set_small_size(value, bytes.size());
  copy_octets(small_elements(value), bytes);
}
inline Bytes small_bytes(const void* value) {
  const auto* octets = static_cast<const std::uint8_t*>(value);
  return Bytes(octets + 1, octets[0]);
}
inline std::string_view as_text(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// The sessions 7 to 1, a spare bit, and then 15 to 8 (TS 24.501 §9.11.3.44).
inline void read_sessions(SessionSet& empty, const std::uint8_t* in) {
  const auto sessions = SessionSet::from_psi_bitmap(static_cast<std::uint16_t>(in[0] | in[1] << 8));
  // Only the first word can have any.
  detail::store(&empty, 0, detail::load<std::uint64_t>(&sessions));
}

enum class Digits : std::uint8_t { fixed, open, identity };

/// Reads digits that fill `octets` canonically into a small text or a view.
template <Digits Coding, bool Small>
bool read_digits(Arena& arena, Bytes octets, std::size_t min, std::size_t max, void* value) {
  const std::size_t room = std::min(2 * octets.size(), max);
  char* text = static_cast<char*>(Small ? small_elements(value) : arena.allocate(room));
  if (text == nullptr) return false;
  const Filler filler = Coding == Digits::fixed ? Filler::any : Filler::one;
  const std::size_t count = Coding == Digits::identity
                                ? unpack_identity_digits(octets, {text, room})
                                : unpack_digits(octets, filler, {text, room});
  if (count == bad_digits || count < min) return false;
  Small ? set_small_size(value, count) : set_view(value, text, count);
  return Coding != Digits::identity ||
         (count / 2 + 1 == octets.size() && (count % 2 != 0 || octets.back() >= 0xf0));
}

/// Each writes at `out`, and returns the end or null.
inline std::uint8_t* write_octets(const detail::Encoder& encoder, Bytes octets, std::uint8_t* out) {
  if (octets.size() > static_cast<std::size_t>(encoder.end - out)) return nullptr;
  copy_octets(out, octets);
  return out + octets.size();
}
inline std::uint8_t* write_container(detail::Encoder& encoder, const void* value,
                                     std::uint8_t* out) {
  const auto& raw = *static_cast<const detail::RawEncoded*>(value);
  // Only an empty container can stand for one that an arena had no room for.
  return raw.type == nullptr && raw.size != 0 ? write_octets(encoder, raw.bytes(), out)
                                              : encoder.write_container(raw, out);
}
inline std::uint8_t* write_digits(const detail::Encoder& encoder, Bytes digits, std::size_t size,
                                  std::uint8_t* out) {
  if (size > static_cast<std::size_t>(encoder.end - out)) return nullptr;
  return pack_digits(as_text(digits), {out, size}) ? out + size : nullptr;
}
inline std::uint8_t* write_identity_digits(const detail::Encoder& encoder, Bytes digits,
                                           std::uint8_t* out) {
  const std::size_t size = digits.size() / 2 + 1;
  if (size > static_cast<std::size_t>(encoder.end - out)) return nullptr;
  return pack_identity_digits(as_text(digits), out) ? out + size : nullptr;
}

/// Takes back the zero octets at the end of an extension, as far as the extent allows. Null if
/// the extent asks for more than was written.
inline std::uint8_t* trim_extension(std::uint8_t* extension, std::uint8_t* out, std::size_t extent,
                                    std::size_t octets_before) {
  const std::size_t least = extent > octets_before ? extent - octets_before : 0;
  if (least > static_cast<std::size_t>(out - extension)) return nullptr;
  while (out != extension + least && out[-1] == 0) --out;
  return out;
}

/// Makes an empty Opt present without clearing its value again.
template <class T>
T& make_present(Opt<T>& member) {
  detail::store(&member, sizeof(T), true);
  return *member;
}

/// Makes an empty choice hold an empty T: the alternative, or a pointer to it.
template <class T>
T& choose(void* choice, std::uint16_t which) {
  detail::store(choice, offsetof(detail::ChoiceHead, which), which);
  return *new (detail::advance(choice, detail::choice_payload_offset)) T{};
}

/// Makes a T in the arena, which `Read` fills from all of `wire`. Null if that gives up.
template <class T, auto Read>
N1N2_STRAIGHT_INLINE const T* read_whole(Arena& arena, const reflect::Type& type, Bytes wire) {
  // Empty input may have no address, and then its end could not be told from giving up.
  if (wire.empty()) return nullptr;
  const Arena::Mark mark = arena.mark();
  T* value = detail::make_whole<T>(arena, type);
  if (value != nullptr && Read(arena, wire.begin(), wire.end(), *value) == wire.end()) [[likely]] {
    return value;
  }
  arena.rewind(mark);
  return nullptr;
}

/// Opens the container that is the record's member at `place`, as open_containers would. `allowed`
/// says whether the member's condition holds.
N1N2_STRAIGHT_INLINE bool open_member(detail::Decoder& decoder, const reflect::Type& record,
                                      std::size_t place, const void* member, bool allowed = true,
                                      std::uint64_t selector = 0) {
  const reflect::Field& field = record.fields[place];
  auto& container = *static_cast<detail::RawEncoded*>(const_cast<void*>(member));
  const reflect::Type* selected =
      selector != 0 ? find_selected(*field.type->element, selector) : nullptr;
  const bool opened = selected != nullptr
                          ? decoder.open_as(*selected, container)
                          : !allowed || decoder.open_container(*field.type, container);
  return opened || decoder.inside(field.name) || decoder.inside(record.name);
}

/// How many elements start before `end`, if each has a length octet that counts what follows it.
N1N2_STRAIGHT_INLINE std::size_t count_elements(const std::uint8_t* in, const std::uint8_t* end) {
  std::size_t count = 0;
  for (std::ptrdiff_t at = 0; at < end - in; at += 1 + in[at]) ++count;
  return count;
}

/// Room for the elements of a list whose count is known, or null.
template <class T>
N1N2_STRAIGHT_INLINE T* reserve(Arena& arena, std::size_t count) {
  return static_cast<T*>(arena.allocate(count * sizeof(T)));
}

/// The elements to allocate at first for a list that runs to the end of its contents, if they
/// cannot be counted beforehand.
constexpr std::size_t first_capacity(std::size_t octets, std::size_t least_each,
                                     std::uint64_t max) {
  constexpr std::uint64_t usual = 4;
  return octets >= 2 * least_each ? std::min(max, usual) : octets != 0 ? 1 : 0;
}

constexpr std::size_t grown(std::size_t capacity) { return capacity == 0 ? 1 : 2 * capacity; }

/// Copies a full list to a place with the next capacity. Null if there is no room.
[[gnu::noinline]] inline void* grow(Arena& arena, const void* data, std::size_t capacity,
                                    std::size_t element_size) {
  void* moved = arena.allocate(grown(capacity) * element_size);
  if (moved != nullptr && capacity != 0) std::memcpy(moved, data, capacity * element_size);
  return moved;
}

/// A list that is being decoded into an arena.
template <class T>
class ListBuilder {
 public:
  ListBuilder() = default;
  [[gnu::always_inline]] ListBuilder(Arena& arena, std::size_t capacity)
      : data_(capacity != 0 ? arena.allocate(capacity * sizeof(T)) : nullptr),
        capacity_(data_ != nullptr ? capacity : 0) {}

  /// An empty element, or null.
  [[gnu::always_inline]] T* append(Arena& arena) {
    if (size_ == capacity_) [[unlikely]] {
      void* moved = grow(arena, data_, capacity_, sizeof(T));
      if (moved == nullptr) return nullptr;
      data_ = moved;
      capacity_ = grown(capacity_);
    }
    return new (static_cast<T*>(data_) + size_++) T{};
  }
  [[nodiscard]] bool push_back(Arena& arena, const T& element) {
    T* last = append(arena);
    if (last != nullptr) *last = element;
    return last != nullptr;
  }
  std::size_t size() const { return size_; }
  List<T> list() const { return List<T>(static_cast<const T*>(data_), size_); }

 private:
  void* data_ = nullptr;
  std::size_t capacity_ = 0;
  std::size_t size_ = 0;
};

}  // namespace n1n2::tlv
