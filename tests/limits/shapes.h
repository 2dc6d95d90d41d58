// Messages of any size that are made to cost their decoder much, for each IE of a schema.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include <n1n2/reflect/type.h>

namespace n1n2::test {

using Wire = std::vector<std::uint8_t>;

inline constexpr std::size_t megabyte = std::size_t{1} << 20;

struct Shape {
  std::string name;
  /// A message whose costly part has about so many octets.
  std::function<Wire(std::size_t size)> make;
  /// As far as its lengths and counts reach.
  std::size_t largest_size = megabyte;
};

/// Shapes that strain a decoder in the same way.
struct ShapeFamily {
  std::string name;
  std::vector<Shape> shapes{};
};

std::vector<ShapeFamily> shapes_of(const reflect::Protocol& protocol);

}  // namespace n1n2::test
