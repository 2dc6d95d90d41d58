#include <bit>
#include <optional>
#include <string>

#include <google/protobuf/io/coded_stream.h>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/printing.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>

#include "mapping.h"

namespace n1n2::protobuf {
namespace detail {
namespace {

using google::protobuf::io::CodedOutputStream;
using n1n2::detail::is_utf8;
using reflect::Field;
using reflect::Holding;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;

constexpr std::size_t max_varint_bytes = 10;

ByteSpan octets_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

/// Whether the value stands for one that an arena had no room for.
bool overflowed(Ref value) {
  switch (value.kind()) {
    case Kind::record:
    case Kind::choice: return value.extras().address() == &n1n2::detail::overflow_extras;
    case Kind::octets:
    case Kind::text:
    case Kind::list:
    case Kind::encoded:
      return value.type().holding == Holding::view &&
             n1n2::detail::load<const void*>(value.address()) == n1n2::detail::overflow_mark;
    default: return false;
  }
}

/// Writes fields in the order of their numbers, in one pass. The first failure sticks, and each
/// caller adds its step to the path.
class Writer {
 public:
  Writer(std::vector<std::uint8_t>& out, const WriteOptions& options)
      : out_(out), start_(out.size()), options_(options) {}

  Status write(Ref value) {
    const bool ok = is_message(form_of(value.type())) ? body(value) : field(number::items, value);
    return ok && has_room(0) ? Status() : Status(*error_);
  }

 private:
  bool fail(ErrorCode code, const char* reason = nullptr) {
    error_.emplace(code, reason);
    return false;
  }
  bool inside(const char* name, bool ok) {
    if (!ok) error_->inside(name);
    return ok;
  }
  bool has_room(std::size_t size) {
    return out_.size() - start_ + size <= max_message_bytes ||
           fail(ErrorCode::limit_exceeded, "the message is longer than max_message_bytes");
  }

  void varint(std::uint64_t value) {
    std::uint8_t octets[max_varint_bytes];
    const std::uint8_t* end = CodedOutputStream::WriteVarint64ToArray(value, octets);
    for (const std::uint8_t* next = octets; next != end; ++next) out_.push_back(*next);
  }
  void tag(std::uint32_t number, WireType type) {
    varint(number << wire_type_bits | static_cast<std::uint32_t>(type));
  }
  void varint_field(std::uint32_t number, std::uint64_t value) {
    tag(number, WireType::varint);
    varint(value);
  }
  bool bytes_field(std::uint32_t number, ByteSpan octets) {
    if (!has_room(octets.size())) return false;
    tag(number, WireType::delimited);
    varint(octets.size());
    out_.insert(out_.end(), octets.begin(), octets.end());
    return true;
  }

  /// Leaves one octet for the length, which nearly always does, and makes room later if not.
  template <class Contents>
  bool delimited(std::uint32_t number, Contents contents) {
    tag(number, WireType::delimited);
    out_.push_back(0);
    const std::size_t begin = out_.size();
    if (!contents() || !has_room(0)) return false;
    const std::size_t size = out_.size() - begin;
    out_.insert(out_.begin() + static_cast<std::ptrdiff_t>(begin),
                CodedOutputStream::VarintSize64(size) - 1, 0);
    CodedOutputStream::WriteVarint64ToArray(size, &out_[begin - 1]);
    return true;
  }
  template <class Contents>
  bool message(std::uint32_t number, Contents contents) {
    if (++depth_ > max_depth) {
      return fail(ErrorCode::limit_exceeded, "messages nest deeper than max_depth");
    }
    const bool ok = delimited(number, contents);
    --depth_;
    return ok;
  }

  bool field(std::uint32_t number, Ref value) {
    switch (form_of(value.type())) {
      case Form::number: tag(number, WireType::varint); return scalar(value);
      case Form::bytes:
        return overflowed(value) ? fail(ErrorCode::arena_exhausted)
                                 : bytes_field(number, value.octets());
      default: return message(number, [&] { return body(value); });
    }
  }

  bool scalar(Ref value) {
    std::uint64_t number = value.number();
    if (value.kind() == Kind::enumeration) {
      if (number > UINT32_MAX) {
        return fail(ErrorCode::out_of_range, "an enumeration has only 32 bits in Protobuf");
      }
      number = static_cast<std::uint64_t>(std::int64_t{static_cast<std::int32_t>(number)});
    } else if (value.type().is_signed) {
      number = number << 1 ^ (0 - (number >> 63));  // ZigZag
    }
    varint(number);
    return true;
  }

  bool body(Ref value) {
    if (overflowed(value)) return fail(ErrorCode::arena_exhausted);
    switch (form_of(value.type())) {
      case Form::readable: return readable(value);
      case Form::bits: return bits(value.bits());
      case Form::sessions: return sessions(value.sessions());
      case Form::record:
      case Form::choice: return members(value);
      case Form::list: return repeated(number::items, value);
      case Form::container: return container(value);
      case Form::family: return !value.content() || family_member(value.type(), value.content());
      default: return true;
    }
  }

  /// Whether `text_` now has a form of the value that gives the very same value back.
  bool print(Ref value) {
    text_.clear();
    if (!value.type().notation->print(value.address(), text_) || !is_utf8(text_)) return false;
    InlineArena<1024> arena;
    const Result<reflect::Mut> again = reflect::Mut::make(value.type(), arena);
    return again && again->parse(text_) && reflect::equal(value, *again);
  }

  bool readable(Ref value) {
    if (value.type().notation == nullptr) {
      const bool is_string = is_utf8(value.text());
      return bytes_field(is_string ? number::readable_text : number::readable_raw, value.octets());
    }
    if (print(value)) return bytes_field(number::readable_text, octets_of(text_));
    if (value.kind() != Kind::bits) return bytes_field(number::readable_raw, value.octets());
    return message(number::readable_raw, [&] { return bits(value.bits()); });
  }

  bool bits(Bits value) {
    if (value.size_bits() != 0) varint_field(number::bits_size, value.size_bits());
    if (value.is_number()) {
      if (std::size_t(std::bit_width(value.number())) > value.size_bits()) {
        return fail(ErrorCode::out_of_range, "the number has more bits than its size");
      }
      if (value.number() != 0) varint_field(number::bits_number, value.number());
      return true;
    }
    if (!bytes_field(number::bits_octets, value.borrowed())) return false;
    out_.back() = value.octet(value.size_octets() - 1);
    return true;
  }

  bool sessions(const SessionSet& set) {
    return set.empty() || delimited(number::items, [&] {
             for (const std::uint8_t id : set) varint(id);
             return true;
           });
  }

  bool repeated(std::uint32_t number, Ref list) {
    if (overflowed(list)) return fail(ErrorCode::arena_exhausted);
    const bool is_packed = form_of(*list.type().element) == Form::number;
    const auto elements = [&] {
      for (std::size_t i = 0, size = list.size(); i < size; ++i) {
        if (is_packed ? scalar(list[i]) : field(number, list[i])) continue;
        error_->inside_element(i);
        return false;
      }
      return true;
    };
    return is_packed && list.size() != 0 ? delimited(number, elements) : elements();
  }

  bool members(Ref owner) {
    const NumberedMembers numbered(owner.type());
    bool left_out = false;
    for (std::uint32_t number = 1; number <= numbered.last(); ++number) {
      const Field& member = numbered[number];
      const Ref value = owner.member(member);
      if (!value) continue;
      if (member.secret && !options_.secrets) {
        left_out = true;
      } else if (!inside(member.name, member_field(number, owner.type(), member, value))) {
        return false;
      }
    }
    if (!options_.secrets && n1n2::detail::extras_hold_secret(owner)) {
      left_out = true;
    } else if (owner.extras() && !inside("extras", field(number::extras, owner.extras()))) {
      return false;
    }
    if (left_out) varint_field(number::secrets_left_out, 1);
    return true;
  }

  bool member_field(std::uint32_t number, const Type& owner, const Field& member, Ref value) {
    if (is_repeated(owner, member)) return repeated(number, value);
    if (has_presence(owner, member)) return field(number, value);
    if (value.kind() == Kind::record) {
      // One that comes out empty says nothing. Asking beforehand would visit it at every level.
      const std::size_t before = out_.size();
      if (!field(number, value)) return false;
      const std::size_t empty_size = CodedOutputStream::VarintSize32(number << wire_type_bits) + 1;
      if (out_.size() - before == empty_size) out_.resize(before);
      return true;
    }
    // The zeros of a fixed string are its octets, so other programs should see them.
    const bool is_fixed = value.type().holding == Holding::fixed;
    return (!is_fixed && is_zero(value) && !overflowed(value)) || field(number, value);
  }

  bool container(Ref value) {
    const Ref content = value.content();
    if (!content) return bytes_field(number::container_octets, value.octets());
    if (!can_hold(value.type(), content.type())) {
      return fail(ErrorCode::invalid_argument, "the container cannot hold a value of this type");
    }
    if (value.type().element == &content.type()) return field(number::container_value, content);
    const Type* family = value.type().element;
    if (family == nullptr) family = content.type().protocol->pdu;
    return message(number::container_value, [&] { return family_member(*family, content); });
  }

  bool family_member(const Type& family, Ref record) {
    if (!can_hold(family, record.type())) {
      return fail(ErrorCode::invalid_argument, "the value is not of this family");
    }
    const reflect::Schema* schema = schema_of(record.type(), options_.registry);
    const bool ok = schema != nullptr
                        ? field(family_number(schema->name, record.type()), record)
                        : fail(ErrorCode::not_found, "the registry lacks this record's schema");
    return inside(record.type().name, ok);
  }

  std::vector<std::uint8_t>& out_;
  std::size_t start_;
  const WriteOptions& options_;
  std::size_t depth_ = 0;
  std::string text_;
  std::optional<Error> error_;
};

}  // namespace
}  // namespace detail

Status append(reflect::Ref value, std::vector<std::uint8_t>& out, const WriteOptions& options) {
  if (!value) return Error(ErrorCode::invalid_argument, "there is no value");
  if (options.pool != nullptr) value = {value.type(), value.address(), options.pool};
  const std::size_t size = out.size();
  Status written = detail::Writer(out, options).write(value);
  if (!written) out.resize(size);
  return written;
}

}  // namespace n1n2::protobuf
