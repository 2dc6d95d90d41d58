// Searches a PDU for its UE IDs, wherever they lie.
#include <algorithm>

#include <n1n2/detail/aper_routing.h>

#include "layout.h"

namespace n1n2::detail::aper {
namespace {

/// Reads a length with no bound (X.691 §11.9.3.6 to 8). `more` says that it is a fragment's.
template <class Source>
bool read_length(Source& source, std::size_t& size, bool& more) {
  std::uint8_t first = 0;
  std::uint8_t second = 0;
  if (!source.read(&first, 1)) return false;
  more = first >= first_fragment_mark;
  if (more) {
    size = (first & 0x3f) * fragment_units;
    return first >= 0xc1 && first <= 0xc4;
  }
  if (first >= 0x80 && !source.read(&second, 1)) return false;
  size = first < 0x80 ? first : (first & 0x3f) << 8 | second;
  return true;
}

/// Each source's `read` copies the next octets, or skips them if `to` is null.
class Input {
 public:
  explicit Input(Bytes octets) : rest_(octets) {}

  bool read(std::uint8_t* to, std::size_t count) {
    if (count > rest_.size()) return false;
    if (to != nullptr) std::copy_n(rest_.data(), count, to);
    rest_ = rest_.from(count);
    return true;
  }

 private:
  Bytes rest_;
};

/// The contents of an open type, with the lengths between its fragments left out.
template <class Source>
class OpenType {
 public:
  explicit OpenType(Source& source) : source_(source) {}

  bool open() { return read_length(source_, left_, more_); }
  /// What is left of this fragment.
  std::size_t left() const { return left_; }

  bool read(std::uint8_t* to, std::size_t count) {
    while (count > left_) {
      if (!more_ || !source_.read(to, left_)) return false;
      if (to != nullptr) to += left_;
      count -= left_;
      if (!open()) return false;
    }
    left_ -= count;
    return source_.read(to, count);
  }

  bool skip_rest() {
    while (more_) {
      if (!read(nullptr, left_) || !open()) return false;
    }
    return read(nullptr, left_);
  }

 private:
  Source& source_;
  std::size_t left_ = 0;
  bool more_ = false;
};

using Message = OpenType<Input>;

bool read_id(const UeIdIes& ies, std::uint16_t id, OpenType<Message>& value, UeIdNumbers& ids) {
  std::uint8_t copy[UeIdReader::margin_octets + UeIdReader::max_octets] = {};
  std::uint8_t* contents = copy + UeIdReader::margin_octets;
  const std::size_t size = std::min(value.left(), UeIdReader::max_octets);
  if (!value.read(contents, size)) return false;
  UeIdReader reader(contents, contents + size);
  if (id == ies.either) return reader.either(ies, ids.core, ids.ran);
  if (id == ies.ran) return reader.number(ies.ran_octets, ids.ran);
  return reader.number(ies.core_octets, id == ies.core ? ids.core : ids.source_core);
}

}  // namespace

bool search_ue_ids(const UeIdIes& ies, const LowIes& listed, Bytes wire, UeIdNumbers& ids) {
  std::uint16_t wanted[] = {ies.core, ies.ran, ies.source_core, ies.either};
  std::uint16_t* wanted_end = std::remove_if(
      std::begin(wanted), std::end(wanted), [&](std::uint16_t id) { return !listed.contains(id); });
  if (wanted_end == wanted) return true;
  // The PDU's header, then the message's extension bit and count, then each IE's id and
  // criticality.
  std::uint8_t head[3];
  Input input(wire);
  Message message(input);
  if (!input.read(head, sizeof head) || !message.open() || !message.read(head, sizeof head)) {
    return false;
  }
  for (std::uint64_t left = load_octets<2>(head + 1); left > 0; --left) {
    OpenType<Message> value(message);
    if (!message.read(head, sizeof head) || !value.open()) return false;
    const auto id = static_cast<std::uint16_t>(load_octets<2>(head));
    if (std::uint16_t* place = std::find(wanted, wanted_end, id); place != wanted_end) {
      if (!read_id(ies, id, value, ids)) return false;
      *place = *--wanted_end;
      if (wanted_end == wanted) break;
    }
    if (!value.skip_rest()) return false;
  }
  return true;
}

}  // namespace n1n2::detail::aper
