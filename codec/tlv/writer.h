// The encoding half of the interpreter.
//
// Each function writes at the cursor. On failure it sets the encoder's error and returns false.
#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>

#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/tlv_tables.h>

#include "framing.h"

namespace n1n2::tlv {

class Writer {
 public:
  Writer(detail::Encoder& encoder, std::uint8_t* out) : encoder_(encoder), at_(out) {}

  /// Returns the end, or null.
  std::uint8_t* write_whole(const Shape& shape, const reflect::Type& type, const void* value);

 private:
  static constexpr std::size_t unlimited = ~std::size_t{0};

  /// A length that has been left zero until its contents are written.
  struct Length {
    std::uint8_t* at = nullptr;
    unsigned bit = 0;
    unsigned bits = 0;
    int plus = 0;
  };

  /// A record or a choice that is being written.
  struct Owner {
    const Layout& layout;
    const reflect::Type& type;
    const void* value;
    /// Empty if it has none.
    const Extras& extras;
    Length length{};
    const Step* extent = nullptr;
    /// Where the octets after the extent start.
    const std::uint8_t* extension = nullptr;
    /// The first of the mandatory IEs at the end that were missing, and stay so.
    const reflect::Field* cut_at = nullptr;
    /// Whether the surplus is the start of a mandatory IE that has been set since.
    bool surplus_is_stale = false;
  };

  /// How far the IEs of a record have been written. The arrays go by place in the layout.
  struct Tally {
    /// The entries that stand for a value, and those of them that have had their turn.
    std::uint32_t listed[max_ies] = {};
    std::uint32_t passed[max_ies] = {};
    std::uint32_t written[max_ies] = {};
    std::bitset<max_ies> kept_malformed{};
    std::size_t next_unlisted = 0;
  };

  // write_values.cpp
  bool write_bits(unsigned count, std::uint64_t value);
  bool write_bytes(Bytes bytes);
  std::uint8_t next_spare();
  bool write_spare(unsigned count, std::uint64_t usual = 0);
  /// A shared tag is added by `finish_tag`, once the value has written its octet.
  bool write_tag(const Tag& tag);
  static void finish_tag(const Tag& tag, std::uint8_t* start);
  bool open_length(unsigned bits, int plus, Length& length);
  bool close_length(const Length& length);
  bool write_surplus(Bytes surplus);
  bool write_shape(const Shape& shape, const reflect::Type& type, const void* value, Bytes surplus);
  /// Contents that stayed bytes, after the shape's length.
  bool write_kept(const Shape& shape, Bytes contents);
  bool write_value(const Shape& shape, const reflect::Type& type, const void* value);
  bool write_number(const Shape& shape, std::uint64_t number);
  bool write_signed_number(const Shape& shape, std::uint64_t number);
  [[gnu::cold]] bool write_bad_number(const Shape& shape, std::uint64_t number);
  bool write_string(const Shape& shape, const reflect::Type& type, const void* value);
  bool write_sessions(const void* value);
  bool write_list(const Shape& shape, const reflect::Type& type, const void* value);
  bool check_size(const void* data, std::size_t size, std::uint64_t min, std::uint64_t max);

  // write_records.cpp
  bool write_composite(const Shape& shape, const reflect::Type& type, const void* value);
  bool write_record(Owner& record);
  bool write_steps(Owner& record, const Step* first);
  bool write_step(Owner& record, const Step& step);
  bool write_count(const Owner& record, const Step& count);
  bool write_field(Owner& record, const Step& step);
  bool write_after_absent(Owner& record, const Step& absent);
  bool write_after_empty(Owner& record, const Step& absent, bool was_left_out);
  bool write_member(const Owner& record, const Step& step, const void* value);
  bool write_mandatory_ie(Owner& record, const Step& step);
  bool trim_extension(const Owner& record, const std::uint8_t* begin);
  bool write_choice(const Owner& choice);

  // write_ies.cpp
  bool write_ies(const Owner& record);
  bool write_entry(const Owner& record, const WireIe& entry, Tally& tally);
  /// The members before `until` that the side record does not list.
  bool write_unlisted(const Owner& record, const Ie* until, Tally& tally);
  /// Writes the next occurrences until `count` have been written, or there are no more.
  bool write_occurrences(const Owner& record, const Ie& ie, std::size_t count, const WireIe& entry,
                         Tally& tally);
  bool write_occurrence(const Ie& ie, const reflect::Type& type, const void* value,
                        const WireIe& entry);
  bool write_kept_ie(Format format, const WireIe& entry);
  bool open_ie(Format format, std::uint32_t id, Length& length);
  bool open_gtpv2_ie(std::uint32_t id, Length& length);

  std::size_t room() const { return encoder_.end - at_; }
  bool fail(ErrorCode code, const char* reason = nullptr) { return encoder_.fail(code, reason); }
  /// The same for a rule that the unchecked encoder breaks, for which it returns true.
  [[gnu::cold]] bool fail_if_checked(ErrorCode code, const char* reason);
  /// After `check_size` has failed: whether to go on all the same.
  [[gnu::cold]] bool waives_size(const Shape* shape = nullptr);

  detail::Encoder& encoder_;
  std::uint8_t* at_;
  unsigned bit_ = 0;
  /// What is left of the spare bits of the nearest entry, record or choice.
  Bytes spare_;
  /// The most octets that could follow now without being read as part of the value.
  std::size_t surplus_limit_ = unlimited;
  /// In flag octets after an extent, zeros at the end need no room, since they are not sent.
  enum class Extension : std::uint8_t { outside, inside, past_the_buffer };
  Extension extension_ = Extension::outside;
};

}  // namespace n1n2::tlv
