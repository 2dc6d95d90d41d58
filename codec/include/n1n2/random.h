// Valid random values of any generated type, for tests, load and a fuzzer's seeds.
//
// A seed gives the same values with every compiler and standard library, as long as the schemas
// are the same. A value borrows from the arena alone. Unlike the codecs, this uses the heap. Link
// n1n2::random.
// One thread uses a RandomValues at a time.
//
//   RandomValues random(7);
//   Result<AnyValue> message = random.make(reflect::type_of<ngap::Paging>(), arena);
//   Result<Bytes> wire = encode(*message, buffer);
#pragma once

#include <cstddef>
#include <cstdint>
#include <unordered_set>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/type.h>

namespace n1n2 {

namespace detail {
class RandomFiller;
}

struct RandomOptions {
  /// How likely each optional member is. A value that has grown large gets fewer.
  unsigned percent_present = 50;
  /// A list or a string is no longer than this, unless its lower bound is.
  std::size_t longest_list = 300;
  std::size_t longest_string = 70000;
  /// Now and then passes the bounds of an extensible number or size, as a later release may.
  bool beyond_bounds = false;
  /// For containers that hold another protocol's message. Without it they hold random bytes.
  const Registry* registry = nullptr;
};

class RandomValues {
 public:
  explicit RandomValues(std::uint64_t seed) : state_(seed) {}

  /// A value that encodes, and decodes again with no finding; for a family, one of its records.
  /// What cannot be made valid is left out, and if the type needs it, this fails.
  Result<AnyValue> make(const reflect::Type& type, Arena& arena, const RandomOptions& options = {});

  /// A number from 0 to `most`.
  std::uint64_t up_to(std::uint64_t most);

  /// Whether a value so far has had this member or alternative. Those that none has are favoured.
  bool has_used(const reflect::Field& field) const { return used_.contains(&field); }

 private:
  friend class detail::RandomFiller;

  std::uint64_t state_;
  std::unordered_set<const reflect::Field*> used_;
};

}  // namespace n1n2
