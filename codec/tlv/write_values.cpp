// Writing what is not a record or a choice, and what may surround any value.
#include <algorithm>
#include <cstring>

#include <n1n2/core/session_set.h>
#include <n1n2/detail/tlv_straight.h>
#include <n1n2/detail/tlv_strings.h>
#include <n1n2/unchecked.h>

#include "writer.h"

namespace n1n2::tlv {

using detail::RawView;
using reflect::Holding;
using reflect::Type;

std::uint8_t* Writer::write_whole(const Shape& shape, const Type& type, const void* value) {
  return write_shape(shape, type, value, {}) ? at_ : nullptr;
}

[[gnu::noinline]] bool Writer::fail_if_checked(ErrorCode code, const char* reason) {
  return detail::is_unchecked(encoder_) || fail(code, reason);
}

[[gnu::noinline]] bool Writer::waives_size(const Shape* shape) {
  return detail::is_unchecked(encoder_) && encoder_.error().code() == ErrorCode::out_of_range &&
         (shape == nullptr || shape->value_bits == 0);
}

bool Writer::write_bits(unsigned count, std::uint64_t value) {
  if (bit_ + count > 8 * room()) {
    if (extension_ == Extension::outside || room() != 0 || value != 0)
      return fail(ErrorCode::buffer_too_small);
    extension_ = Extension::past_the_buffer;
    return true;
  }
  while (count > 0) {
    const unsigned taken = std::min(count, 8 - bit_);
    count -= taken;
    const std::uint64_t bits = (value >> count & ((1u << taken) - 1)) << (8 - bit_ - taken);
    *at_ = static_cast<std::uint8_t>(bit_ == 0 ? bits : *at_ | bits);
    at_ += (bit_ + taken) / 8;
    bit_ = (bit_ + taken) % 8;
  }
  return true;
}

bool Writer::write_bytes(Bytes bytes) {
  if (bytes.overflowed()) return fail(ErrorCode::arena_exhausted);
  if (bytes.size() > room()) return fail(ErrorCode::buffer_too_small);
  at_ = std::copy(bytes.begin(), bytes.end(), at_);
  return true;
}

std::uint8_t Writer::next_spare() {
  if (spare_.empty()) return 0;
  const std::uint8_t difference = spare_.front();
  spare_ = spare_.from(1);
  return difference;
}

bool Writer::write_spare(unsigned count, std::uint64_t usual) {
  for (unsigned run = 0; count > 0; count -= run) {
    run = std::min(count, 8 - bit_);
    if (!write_bits(run, (count - run < 64 ? usual >> (count - run) : 0) ^ next_spare()))
      return false;
  }
  return true;
}

bool Writer::write_tag(const Tag& tag) {
  if (tag.bits == 0 || tag.shared) return true;
  return write_bits(tag.bits, tag.value ^ (has_spare_bits(tag) ? next_spare() & ~tag.mask : 0));
}

void Writer::finish_tag(const Tag& tag, std::uint8_t* start) {
  if (tag.shared) *start = static_cast<std::uint8_t>((*start & ~tag.mask) | (tag.value & tag.mask));
}

bool Writer::open_length(unsigned bits, int plus, Length& length) {
  length = {at_, bit_, bits, plus};
  surplus_limit_ = unlimited;
  return write_bits(bits, 0);
}

bool Writer::close_length(const Length& length) {
  if (length.bits == 0) return true;
  surplus_limit_ = unlimited;
  const unsigned field_octets = (length.bit + length.bits + 7) / 8;
  const std::uint64_t size = at_ - length.at - field_octets + length.plus;
  if (size >> length.bits != 0) {
    return fail(ErrorCode::out_of_range, "the contents are too long for their length field");
  }
  const std::uint64_t placed = size << (8 * field_octets - length.bit - length.bits);
  for (unsigned i = 0; i < field_octets; ++i) {
    length.at[i] |= static_cast<std::uint8_t>(placed >> 8 * (field_octets - 1 - i));
  }
  return true;
}

bool Writer::write_surplus(Bytes surplus) {
  return surplus.size() > surplus_limit_ || write_bytes(surplus);
}

bool Writer::write_shape(const Shape& shape, const Type& type, const void* value, Bytes surplus) {
  if (is_bare_number(shape)) return write_number(shape, detail::load_number(type, value));
  Length length;
  const bool delimited = shape.length_octets != 0;
  if (delimited && !open_length(8 * shape.length_octets, shape.length_plus, length)) return false;
  std::uint8_t* start = at_;
  if (!write_tag(shape.tag) || !write_spare(shape.spare_before) ||
      !write_value(shape, type, value) || !write_spare(shape.spare_after)) {
    return false;
  }
  finish_tag(shape.tag, start);
  return !delimited || (write_surplus(surplus) && close_length(length));
}

bool Writer::write_kept(const Shape& shape, Bytes contents) {
  Length length;
  if (!open_length(8 * shape.length_octets, shape.length_plus, length)) return false;
  surplus_limit_ = 0;
  return write_bytes(contents) && close_length(length);
}

bool Writer::write_value(const Shape& shape, const Type& type, const void* value) {
  switch (shape.form) {
    case Form::null: return true;
    case Form::number:
    case Form::swapped_decimal: return write_number(shape, detail::load_number(type, value));
    case Form::signed_number: return write_signed_number(shape, detail::load_number(type, value));
    case Form::octets:
    case Form::labels:
    case Form::digits:
    case Form::identity_digits: return write_string(shape, type, value);
    case Form::sessions: return write_sessions(value);
    case Form::container:
      at_ = encoder_.write_container(detail::load<detail::RawEncoded>(value), at_);
      surplus_limit_ = 0;
      return at_ != nullptr;
    case Form::list: return write_list(shape, type, value);
    case Form::record:
    case Form::choice: return write_composite(shape, type, value);
  }
  return false;
}

bool Writer::write_number(const Shape& shape, std::uint64_t number) {
  if (number < shape.min || number > shape.max) return write_bad_number(shape, number);
  const bool decimal = shape.form == Form::swapped_decimal;
  return write_bits(shape.value_bits, decimal ? to_swapped_decimal(number) : number + shape.plus);
}

bool Writer::write_signed_number(const Shape& shape, std::uint64_t number) {
  // The bounds are in two's complement too, so the differences are in order.
  if (number - shape.min > shape.max - shape.min) return write_bad_number(shape, number);
  return write_bits(shape.value_bits, number);
}

[[gnu::noinline]] bool Writer::write_bad_number(const Shape& shape, std::uint64_t number) {
  constexpr std::uint64_t most_decimal = 99;
  const bool decimal = shape.form == Form::swapped_decimal;
  if (!detail::is_unchecked(encoder_) || (decimal && number > most_decimal)) {
    return fail(ErrorCode::out_of_range);
  }
  const std::uint64_t sent = decimal ? to_swapped_decimal(number) : number + shape.plus;
  const std::uint64_t bias =
      shape.form == Form::signed_number ? std::uint64_t{1} << (shape.value_bits - 1) : 0;
  const bool fits = shape.value_bits >= 64 || (sent + bias) >> shape.value_bits == 0;
  return fits ? write_bits(shape.value_bits, sent) : fail(ErrorCode::out_of_range);
}

bool Writer::check_size(const void* data, std::size_t size, std::uint64_t min, std::uint64_t max) {
  if (data == detail::overflow_mark) return fail(ErrorCode::arena_exhausted);
  return (size >= min && size <= max) || fail(ErrorCode::out_of_range, "the size is out of range");
}

bool Writer::write_string(const Shape& shape, const Type& type, const void* value) {
  const Bytes string = type.holding == Holding::fixed
                           ? Bytes(static_cast<const std::uint8_t*>(value), type.size)
                       : type.holding == Holding::small ? small_bytes(value)
                                                        : detail::load<Bytes>(value);
  if (!check_size(string.data(), string.size(), shape.min, shape.max) && !waives_size(&shape)) {
    return false;
  }
  const bool stops_by_itself = shape.form == Form::octets && string.size() == shape.max;
  const bool has_end_mark = shape.form == Form::identity_digits && string.size() % 2 == 0;
  const unsigned mark_difference = has_end_mark ? next_spare() & 0xf : 0;
  if (shape.value_bits == 0 && !stops_by_itself && !(has_end_mark && mark_difference == 0)) {
    surplus_limit_ = 0;
  }
  if (shape.form == Form::labels && !are_labels(string) &&
      !fail_if_checked(ErrorCode::malformed, "a name is made of whole labels of 1 to 63 letters")) {
    return false;
  }
  if (shape.form == Form::octets || shape.form == Form::labels) return write_bytes(string);

  const bool identity = shape.form == Form::identity_digits;
  const std::size_t size =
      shape.value_bits != 0 ? shape.value_bits / 8 : (string.size() + (identity ? 2 : 1)) / 2;
  if (size > room()) return fail(ErrorCode::buffer_too_small);
  const bool packed = identity ? pack_identity_digits(as_text(string), at_)
                               : pack_digits(as_text(string), {at_, size});
  at_ += size;
  if (has_end_mark) at_[-1] ^= static_cast<std::uint8_t>(mark_difference << 4);
  return packed || fail(ErrorCode::malformed, "these are not digits");
}

bool Writer::write_sessions(const void* value) {
  const Result<std::uint16_t> bitmap = detail::load<SessionSet>(value).to_psi_bitmap();
  if (!bitmap) return encoder_.fail(bitmap.error());
  return write_bits(8, *bitmap | (next_spare() & 1u)) && write_bits(8, *bitmap >> 8);
}

bool Writer::write_list(const Shape& shape, const Type& type, const void* value) {
  const auto list = detail::load<RawView>(value);
  if (!check_size(list.data, list.size, shape.min, shape.max) && !waives_size(&shape)) return false;
  for (std::size_t i = 0; i < list.size; ++i) {
    const void* element = detail::advance(list.data, i * type.element->size);
    if (shape.open_ended && i > 0 && surplus_limit_ == 0) {
      fail(ErrorCode::invalid_argument, "this would be read as part of the element before it");
      return encoder_.inside_element(i);
    }
    if (!write_shape(*shape.element, *type.element, element, {})) return encoder_.inside_element(i);
  }
  if (!shape.counted && list.size < shape.max) surplus_limit_ = 0;
  return true;
}

}  // namespace n1n2::tlv
