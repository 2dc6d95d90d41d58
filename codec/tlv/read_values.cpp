// Reading what is not a record or a choice, and what may surround any value.
#include <algorithm>
#include <tuple>
#include <utility>

#include <n1n2/core/session_set.h>
#include <n1n2/detail/tlv_straight.h>
#include <n1n2/detail/tlv_strings.h>

#include "reader.h"

namespace n1n2::tlv {

using reflect::Holding;
using reflect::Type;

bool Reader::read_whole(const Shape& shape, const Type& type, void* value) {
  SpareBits unkept;
  spare_ = &unkept;
  outermost_ = shape.layout;
  const bool read = read_shape(shape, type, value, nullptr);
  spare_ = nullptr;
  if (!read || at_ == end_) return read;
  if (shape.layout != nullptr && shape.layout->exact) return finish_contents(shape.layout, nullptr);
  return decoder_.note({.code = FindingCode::trailing_bytes, .within = &type}, at_);
}

bool Reader::read_bits(unsigned count, std::uint64_t& value) {
  if (bit_ + count > 8 * remaining()) return fail(ErrorCode::truncated);
  if (count == 0) return value = 0, true;
  // The whole octets that it touches, and then the bits that it has of the next.
  const unsigned end = bit_ + count;
  std::uint64_t number = *at_ & 0xffU >> bit_;
  if (end < 8) {
    number >>= 8 - end;
  } else {
    for (unsigned i = 1; i < end / 8; ++i) number = number << 8 | at_[i];
    if (end % 8 != 0) number = number << end % 8 | at_[end / 8] >> (8 - end % 8);
  }
  at_ += end / 8;
  bit_ = end % 8;
  value = number;
  return true;
}

bool Reader::read_spare(unsigned count, std::uint64_t usual) {
  for (unsigned run = 0; count > 0; count -= run) {
    run = std::min(count, 8 - bit_);
    std::uint64_t bits = 0;
    if (!read_bits(run, bits)) return false;
    const std::uint64_t expected =
        count - run < 64 ? usual >> (count - run) & ((1u << run) - 1) : 0;
    if (!keep_spare(static_cast<std::uint8_t>(bits ^ expected))) return false;
  }
  return true;
}

bool Reader::keep_spare(std::uint8_t difference) {
  if (difference == 0) return ++spare_->usual_count, true;
  for (; spare_->usual_count > 0; --spare_->usual_count) {
    if (!spare_->octets.push_back(decoder_.arena, 0)) return decoder_.fail_for_room(at_);
  }
  return spare_->octets.push_back(decoder_.arena, difference) || decoder_.fail_for_room(at_);
}

bool Reader::read_tag(const Tag& tag) {
  const auto start = std::pair(at_, bit_);
  std::uint64_t bits = 0;
  if (!read_bits(tag.bits, bits)) return false;
  const std::uint64_t difference = bits ^ tag.value;
  if (tag.shared || (difference & tag.mask) != 0) std::tie(at_, bit_) = start;
  if ((difference & tag.mask) != 0) return fail(ErrorCode::malformed, "this is of another type");
  return tag.shared || !has_spare_bits(tag) || keep_spare(static_cast<std::uint8_t>(difference));
}

bool Reader::read_length(unsigned bits, int plus, Bytes& contents) {
  const auto start = std::pair(at_, bit_);
  std::uint64_t length = 0;
  if (!read_bits(bits, length)) return false;
  const std::int64_t size = static_cast<std::int64_t>(length) - plus;
  const std::uint8_t* begin = at_ + (bit_ != 0 ? 1 : 0);
  if (size >= 0 && size <= end_ - begin) {
    contents = Bytes(begin, size);
    return true;
  }
  std::tie(at_, bit_) = start;
  return size < 0 ? fail(ErrorCode::out_of_range, "the length is too small")
                  : fail(ErrorCode::truncated, "the length runs past the end");
}

bool Reader::read_shape(const Shape& shape, const Type& type, void* value, Bytes* surplus,
                        std::size_t count) {
  if (is_bare_number(shape)) return read_number(shape, type, value);
  if (shape.length_octets == 0 && shape.leave == 0) return read_contents(shape, type, value, count);
  Bytes contents;
  if (shape.leave != 0) {
    if (remaining() < shape.leave) return fail(ErrorCode::truncated);
    contents = Bytes(at_, remaining() - shape.leave);
  } else if (!read_length(8 * shape.length_octets, shape.length_plus, contents)) {
    return false;
  }
  const std::uint8_t* outer_end = std::exchange(end_, contents.end());
  const bool read =
      read_contents(shape, type, value, count) && finish_contents(shape.layout, surplus);
  end_ = outer_end;
  return read;
}

bool Reader::finish_contents(const Layout* layout, Bytes* surplus) {
  if (at_ == end_) return true;
  if (surplus == nullptr || (layout != nullptr && layout->exact)) {
    return fail(ErrorCode::malformed, "no value has this length");
  }
  *surplus = take(remaining());
  return true;
}

bool Reader::read_contents(const Shape& shape, const Type& type, void* value, std::size_t count) {
  return (shape.tag.bits == 0 || read_tag(shape.tag)) && read_spare(shape.spare_before) &&
         read_value(shape, type, value, count) && read_spare(shape.spare_after);
}

bool Reader::read_value(const Shape& shape, const Type& type, void* value, std::size_t count) {
  switch (shape.form) {
    case Form::null: return true;
    case Form::number:
    case Form::swapped_decimal: return read_number(shape, type, value);
    case Form::signed_number: return read_signed_number(shape, type, value);
    case Form::octets:
    case Form::labels: return read_octets(shape, type, value);
    case Form::digits:
    case Form::identity_digits: return read_digits(shape, type, value);
    case Form::sessions: return read_sessions(value);
    case Form::container: set_container(value, take(remaining())); return true;
    case Form::list: return read_list(shape, type, value, count);
    case Form::record:
    case Form::choice: return read_composite(shape, type, value);
  }
  return false;
}

bool Reader::read_number(const Shape& shape, const Type& type, void* value) {
  const auto start = std::pair(at_, bit_);
  std::uint64_t number = 0;
  if (!read_bits(shape.value_bits, number)) return false;
  if (shape.form == Form::swapped_decimal) number = from_swapped_decimal(number);
  number -= shape.plus;
  if (number < shape.min || number > shape.max) {
    std::tie(at_, bit_) = start;
    return fail(ErrorCode::out_of_range);
  }
  detail::store_number(type, value, number);
  return true;
}

bool Reader::read_signed_number(const Shape& shape, const Type& type, void* value) {
  std::uint64_t bits = 0;
  if (!read_bits(shape.value_bits, bits)) return false;
  const std::uint64_t sign = std::uint64_t{1} << (shape.value_bits - 1);
  detail::store_number(type, value, (bits ^ sign) - sign);
  return true;
}

bool Reader::read_octets(const Shape& shape, const Type& type, void* value) {
  if (remaining() < shape.min) return fail(ErrorCode::truncated);
  if (shape.form == Form::labels) {
    if (remaining() > shape.max) return fail(ErrorCode::out_of_range, "the name is too long");
    if (!are_labels({at_, end_})) {
      return fail(ErrorCode::malformed, "a name is made of whole labels of 1 to 63 letters");
    }
  }
  const Bytes octets = take(std::min<std::uint64_t>(remaining(), shape.max));
  switch (type.holding) {
    case Holding::fixed: set_fixed(value, octets); break;
    case Holding::small: set_small(value, octets); break;
    default: set_view(value, octets);
  }
  return true;
}

bool Reader::read_digits(const Shape& shape, const Type& type, void* value) {
  const std::size_t size = shape.value_bits != 0 ? shape.value_bits / 8 : remaining();
  if (size > remaining()) return fail(ErrorCode::truncated);
  const std::size_t room = std::min<std::uint64_t>(2 * size, shape.max);
  const bool small = type.holding == Holding::small;
  char* text = static_cast<char*>(small ? small_elements(value) : decoder_.arena.allocate(room));
  if (text == nullptr) return decoder_.fail_for_room(at_);
  const Filler filler = shape.value_bits != 0 ? Filler::any : Filler::one;
  const std::size_t count = shape.form == Form::digits
                                ? unpack_digits({at_, size}, filler, {text, room})
                                : unpack_identity_digits({at_, size}, {text, room});
  if (count == bad_digits) return fail(ErrorCode::malformed, "these are not digits, or too many");
  if (count < shape.min) return fail(ErrorCode::out_of_range, "there are too few digits");
  small ? set_small_size(value, count) : set_view(value, text, count);
  if (shape.form == Form::digits) return at_ += size, true;
  // Some UEs leave the end mark zero, so it is kept as spare bits are.
  at_ += count / 2 + 1;
  return count % 2 != 0 || keep_spare(at_[-1] >> 4 ^ 0xf);
}

bool Reader::read_sessions(void* value) {
  if (remaining() < 2) return fail(ErrorCode::truncated);
  const Bytes octets = take(2);
  tlv::read_sessions(*static_cast<SessionSet*>(value), octets.data());
  return keep_spare(octets[0] & 1);
}

bool Reader::read_list(const Shape& shape, const Type& type, void* value, std::size_t count) {
  const Shape& element = *shape.element;
  const std::size_t element_size = type.element->size;
  const std::size_t most_that_fit = remaining() / (element.least_bits / 8);
  const bool counted = count != uncounted;
  if (counted && (count < shape.min || count > shape.max)) {
    return fail(ErrorCode::out_of_range, "the count is out of range");
  }
  if (counted && count > most_that_fit) {
    return fail(ErrorCode::truncated, "the count is more than there is room for");
  }
  std::size_t capacity = counted ? count : first_capacity(most_that_fit, shape.max, element.fixed);
  void* data = capacity == 0 ? nullptr : decoder_.arena.allocate(capacity * element_size);
  if (capacity != 0 && data == nullptr) return decoder_.fail_for_room(at_);
  std::size_t size = 0;
  for (; counted ? size < count : at_ != end_ && size < shape.max; ++size) {
    if (size == capacity) {
      data = grow(decoder_.arena, data, capacity, element_size);
      capacity = grown(capacity);
      if (data == nullptr) return decoder_.fail_for_room(at_);
    }
    void* next = detail::advance(data, size * element_size);
    detail::initialise(*type.element, next);
    if (!read_shape(element, *type.element, next, nullptr)) return decoder_.inside_element(size);
  }
  if (size < shape.min) return fail(ErrorCode::out_of_range, "there are too few elements");
  set_view(value, data, size);
  return true;
}

}  // namespace n1n2::tlv
