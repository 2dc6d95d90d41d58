#include "scanner.h"

#include <google/protobuf/io/coded_stream.h>

namespace n1n2::protobuf::detail {
namespace {

using google::protobuf::io::CodedInputStream;

/// Reads what follows a tag.
Scanned scan_value(ByteSpan message, CodedInputStream& input, Item& item) {
  item.data = message.data() + input.CurrentPosition();
  std::uint64_t size = 0;
  switch (item.type) {
    case WireType::varint:
      return input.ReadVarint64(&item.value) ? Scanned::whole : Scanned::truncated;
    case WireType::fixed32: size = 4; break;
    case WireType::fixed64: size = 8; break;
    case WireType::delimited:
      if (!input.ReadVarint64(&size)) return Scanned::truncated;
      item.data = message.data() + input.CurrentPosition();
      item.value = size;
      break;
    default: return Scanned::malformed;  // Groups too, which proto3 does not have.
  }
  const bool fits = size <= message.size() && input.Skip(static_cast<int>(size));
  return fits ? Scanned::whole : Scanned::truncated;
}

}  // namespace

Scanned scan_fields(ByteSpan message, std::size_t most, std::vector<Item>& items,
                    const std::uint8_t*& stop) {
  if (message.empty()) return Scanned::whole;
  const auto size = static_cast<int>(message.size());
  CodedInputStream input(message.data(), size);
  while (input.CurrentPosition() < size) {
    stop = message.data() + input.CurrentPosition();
    if (items.size() >= most) return Scanned::too_many;
    std::uint64_t tag = 0;
    if (!input.ReadVarint64(&tag)) return Scanned::truncated;
    if (tag > UINT32_MAX || tag >> wire_type_bits == 0) return Scanned::malformed;
    Item item = {.number = static_cast<std::uint32_t>(tag >> wire_type_bits),
                 .type = static_cast<WireType>(tag % (1U << wire_type_bits))};
    if (const Scanned value = scan_value(message, input, item); value != Scanned::whole) {
      return value;
    }
    items.push_back(item);
  }
  return Scanned::whole;
}

bool take_varint(ByteSpan& packed, std::uint64_t& value) {
  CodedInputStream input(packed.data(), static_cast<int>(packed.size()));
  if (!input.ReadVarint64(&value)) return false;
  packed = packed.subspan(input.CurrentPosition());
  return true;
}

Items take_field(Items& items, std::uint32_t number) {
  std::size_t count = 0;
  while (count < items.size() && items[count].number == number) ++count;
  const Items taken = items.first(count);
  items = items.subspan(count);
  return taken;
}

Items last_of_oneof(Items items) {
  std::size_t first = items.size();
  while (first > 0 && items[first - 1].number == items.back().number) --first;
  return items.subspan(first);
}

}  // namespace n1n2::protobuf::detail
