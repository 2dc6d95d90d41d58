// The decoding half of the interpreter.
//
// Each function reads at the cursor into a value that starts out empty. On failure it sets the
// decoder's error and returns false, and the cursor means nothing until a caller sets it again.
#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>

#include <n1n2/detail/codec_state.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/tlv_straight.h>

#include "framing.h"

namespace n1n2::tlv {

/// Collects Extras::spare. The usual values are only counted until an unusual one follows.
struct SpareBits {
  ListBuilder<std::uint8_t> octets;
  std::size_t usual_count = 0;
};

class Reader {
 public:
  Reader(detail::Decoder& decoder, Bytes wire)
      : decoder_(decoder), at_(wire.begin()), end_(wire.end()) {}

  /// Reads a value that should fill the input.
  bool read_whole(const Shape& shape, const reflect::Type& type, void* value);

 private:
  static constexpr std::size_t uncounted = ~std::size_t{0};

  /// A record or a choice that is being read, and what will become its side record.
  struct Owner {
    const Layout& layout;
    const reflect::Type& type;
    void* value;
    ListBuilder<WireIe> ies{};
    ListBuilder<std::uint32_t> missing{};
    SpareBits spare{};
    Bytes surplus{};
  };

  /// The IEs of a record that is being read.
  struct Section {
    const std::uint8_t* begin;
    /// Whether something irregular has made it necessary to list every IE.
    bool listing = false;
    const Ie* furthest = nullptr;
    std::bitset<max_ies> arrived{};
    std::bitset<max_ies> filled{};
  };

  // read_values.cpp
  bool read_bits(unsigned count, std::uint64_t& value);
  bool read_spare(unsigned count, std::uint64_t usual = 0);
  bool keep_spare(std::uint8_t difference);
  bool read_tag(const Tag& tag);
  bool read_length(unsigned bits, int plus, Bytes& contents);
  bool read_shape(const Shape& shape, const reflect::Type& type, void* value, Bytes* surplus,
                  std::size_t count = uncounted);
  bool read_contents(const Shape& shape, const reflect::Type& type, void* value, std::size_t count);
  bool read_value(const Shape& shape, const reflect::Type& type, void* value, std::size_t count);
  bool read_number(const Shape& shape, const reflect::Type& type, void* value);
  bool read_signed_number(const Shape& shape, const reflect::Type& type, void* value);
  bool read_octets(const Shape& shape, const reflect::Type& type, void* value);
  bool read_digits(const Shape& shape, const reflect::Type& type, void* value);
  bool read_sessions(void* value);
  bool read_list(const Shape& shape, const reflect::Type& type, void* value, std::size_t count);
  /// Takes what is left of the contents as surplus, if there is a place for that.
  bool finish_contents(const Layout* layout, Bytes* surplus);

  // read_records.cpp
  bool read_composite(const Shape& shape, const reflect::Type& type, void* value);
  bool read_record(Owner& record);
  bool read_step(Owner& record, const Step& step, std::size_t* slots);
  bool read_extension(Owner& record, const Step& extent, const std::uint8_t* begin);
  bool read_field(Owner& record, const Step& step, const std::size_t* slots);
  bool read_unless_empty(Owner& record, const Step& step);
  bool read_member(Owner& record, const Step& step, std::size_t count);
  bool read_mandatory_ie(Owner& record, const Step& step);
  bool read_choice(Owner& choice);
  bool read_alternative(Owner& choice, const Step& step);
  bool keep_alternative(Owner& choice, const Step& step, IeRole role);
  /// Makes a member present, or an alternative's storage ready. Null if there is no room.
  void* make_member(const reflect::Field& field, void* owner);
  static void clear_member(const reflect::Field& field, void* owner);
  bool add_entry(Owner& owner, const WireIe& entry);
  bool add_missing(Owner& record, const reflect::Field& field, bool arrived);
  bool note_surplus(const Owner& owner, const reflect::Field* field, Bytes surplus);
  static Finding finding_at(FindingCode code, const Owner& owner, const reflect::Field& field);
  bool attach_extras(const Owner& owner);

  // read_ies.cpp
  bool read_ies(Owner& record);
  bool read_ie(Owner& record, Section& section, const Frame& frame, WireIe& entry);
  bool keep_as_bytes(const Frame& frame, WireIe& entry);
  bool read_occurrence(Owner& record, const Frame& frame, WireIe& entry);
  bool reserve_occurrences(Owner& record, const Ie& ie);
  bool keep_overrun(Owner& record, Section& section, const Frame& frame);
  bool list_earlier_ies(Owner& record, Section& section, const std::uint8_t* until);
  bool check_mandatory_ies(Owner& record, const Section& section);

  std::size_t remaining() const { return end_ - at_; }
  Bytes take(std::size_t size) {
    at_ += size;
    return Bytes(at_ - size, size);
  }
  bool fail(ErrorCode code, const char* reason = nullptr) {
    return decoder_.fail(code, reason, at_, bit_);
  }

  detail::Decoder& decoder_;
  const std::uint8_t* at_;
  unsigned bit_ = 0;
  /// The end of the innermost length.
  const std::uint8_t* end_;
  /// Those of the nearest entry, record or choice.
  SpareBits* spare_ = nullptr;
  const Layout* outermost_ = nullptr;
};

}  // namespace n1n2::tlv
