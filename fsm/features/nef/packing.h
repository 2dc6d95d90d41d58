// A record of nef.schema as bytes, so that a context can keep one that borrows.
//
// The bytes name the type, and count each struct's members, so a later release reads them.
#pragma once

#include <cstdint>
#include <vector>

#include <n1n2/core/arena.h>
#include <n1n2/core/pool.h>
#include <n1n2/nef/records.h>

namespace n1n2::nef::detail {

bool is_ours(AnyValue value);

/// Empty if the value is of no type that we keep, or is too long for a pool.
std::vector<std::uint8_t> pack(AnyValue value);
/// None if the bytes are not what `pack` writes. The value borrows from the arena alone.
AnyValue unpack(ByteSpan bytes, Arena& arena);

/// False, with `kept` as it was, if the value cannot be packed.
template <reflect::Reflected T>
bool keep(Pool& pool, PooledBytes& kept, const T& value) {
  const std::vector<std::uint8_t> bytes = pack({reflect::type_of<T>(), &value});
  if (!bytes.empty()) pool.assign(kept, bytes);
  return !bytes.empty();
}

/// Null unless a T is kept.
template <reflect::Reflected T>
const T* kept_as(const Pool& pool, PooledBytes kept, Arena& arena) {
  return unpack(pool.get(kept), arena).as<T>();
}

}  // namespace n1n2::nef::detail
