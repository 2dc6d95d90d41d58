// The framing of the private items, and the one that both the PCO and a session context have.
#include <algorithm>

#include "coding.h"

namespace n1n2::interworking::detail {
namespace {

constexpr std::size_t header_octets = 3;
/// A container's length has one octet, and counts the PLMN.
constexpr std::size_t max_container_octets = 252;
constexpr std::size_t extras_octets = 5;
constexpr std::uint8_t lowest_priority = 15;

std::size_t size_of_first(Bytes items) {
  return header_octets + (std::size_t{items[1]} << 8 | items[2]);
}

}  // namespace

void ItemWriter::add(ItemType type, ByteSpan value) {
  is_too_long_ |= value.size() > UINT16_MAX;
  if (is_too_long_) return;
  const auto longer = arena_.make_list<std::uint8_t>(bytes_.size() + header_octets + value.size());
  is_too_long_ = longer.empty();
  if (is_too_long_) return;
  const std::uint8_t header[] = {static_cast<std::uint8_t>(type),
                                 static_cast<std::uint8_t>(value.size() >> 8),
                                 static_cast<std::uint8_t>(value.size())};
  std::ranges::copy(value,
                    std::ranges::copy(header, std::ranges::copy(bytes_, longer.begin()).out).out);
  bytes_ = longer;
}

void ItemWriter::add_extras(const Flow& flow) {
  if (!flow.arp) return;
  const std::uint8_t value[extras_octets] = {flow.qfi, flow.arp->priority_level,
                                             flow.arp->may_preempt, flow.arp->preemptable,
                                             flow.notification_control};
  add(ItemType::flow_extras, value);
}

Result<Bytes> ItemWriter::bytes() const {
  if (is_too_long_) return Error(ErrorCode::limit_exceeded, "there is no room for an item");
  return bytes_;
}

List<Bytes> ItemWriter::split() const {
  List<Bytes> parts;
  for (Bytes rest = bytes_; !rest.empty();) {
    std::size_t size = size_of_first(rest);
    while (size < rest.size() && size + size_of_first(rest.from(size)) <= max_container_octets)
      size += size_of_first(rest.from(size));
    parts.append(arena_, rest.first(size));
    rest = rest.from(size);
  }
  return parts;
}

bool for_each_item(Bytes items, const TakeItem& take) {
  while (!items.empty()) {
    if (items.size() < header_octets || items.size() < size_of_first(items)) return false;
    take(ItemType{items[0]}, items.first(size_of_first(items)).from(header_octets));
    items = items.from(size_of_first(items));
  }
  return true;
}

bool read_extras(Bytes value, Mapping& mapping, Arena& arena) {
  if (value.size() < extras_octets || value[1] > lowest_priority) return false;
  for (Flow& flow : mapping.flows.edit(arena)) {
    if (flow.qfi != value[0]) continue;
    flow.arp = Arp{value[1], value[2] != 0, value[3] != 0};
    flow.notification_control = value[4] != 0;
  }
  return true;
}

Result<Bytes> encode_in(Arena& arena, AnyValue value, std::size_t max_octets) {
  constexpr std::size_t first_try_octets = 128;
  for (std::size_t size = first_try_octets;; size *= 4) {
    const Arena::Mark mark = arena.mark();
    const MutableBytes buffer = arena.make_list<std::uint8_t>(std::min(size, max_octets));
    if (buffer.empty()) return Error(ErrorCode::arena_exhausted);
    Result<Bytes> wire = encode(value, buffer);
    if (wire || wire.error().code() != ErrorCode::buffer_too_small) return wire;
    arena.rewind(mark);
    if (size >= max_octets)
      return Error(ErrorCode::limit_exceeded, "it is too long for its container");
  }
}

}  // namespace n1n2::interworking::detail
