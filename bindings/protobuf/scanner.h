// Splits Protobuf's wire format into fields, knowing nothing of their types.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include <n1n2/core/views.h>

#include "mapping.h"

namespace n1n2::protobuf::detail {

/// One occurrence of a field. It borrows the input.
struct Item {
  std::uint32_t number = 0;
  WireType type = WireType::varint;
  /// A varint's value, or the length of what is delimited.
  std::uint64_t value = 0;
  /// Just past the tag, or past the length if there is one.
  const std::uint8_t* data = nullptr;

  ByteSpan octets() const { return {data, static_cast<std::size_t>(value)}; }
};

using Items = std::span<const Item>;

enum class Scanned : std::uint8_t { whole, truncated, malformed, too_many };

/// Appends the fields of one message, until `items` has `most`. On failure `stop` is at the field
/// that caused it.
Scanned scan_fields(ByteSpan message, std::size_t most, std::vector<Item>& items,
                    const std::uint8_t*& stop);

/// Takes the first varint off the contents of a packed field.
bool take_varint(ByteSpan& packed, std::uint64_t& value);

/// Orders items by a key below `key_count` in linear time, and keeps the order of equal ones.
template <class Key>
void group(std::vector<Item>& items, std::size_t key_count, Key key) {
  bool is_grouped = true;
  for (std::size_t i = 1; i < items.size(); ++i) is_grouped &= key(items[i - 1]) <= key(items[i]);
  if (is_grouped) return;
  std::vector<std::size_t> places(key_count + 1);
  for (const Item& item : items) ++places[key(item) + 1];
  for (std::size_t i = 1; i < key_count; ++i) places[i] += places[i - 1];
  std::vector<Item> grouped(items.size());
  for (const Item& item : items) grouped[places[key(item)]++] = item;
  items.swap(grouped);
}

/// Takes the items with this number off the front.
Items take_field(Items& items, std::uint32_t number);

/// What counts of a oneof: the occurrences of its last field since any other.
Items last_of_oneof(Items items);

}  // namespace n1n2::protobuf::detail
