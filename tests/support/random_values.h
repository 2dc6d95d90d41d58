// Seeded random values of any generated type, within the bounds that its table states.
#pragma once

#include <cstdint>
#include <map>
#include <random>
#include <set>

#include <n1n2/reflect/ref.h>

namespace n1n2::test {

class RandomValues {
 public:
  explicit RandomValues(std::uint64_t seed) : random_(seed) {}

  /// A value in `arena`, in which each optional member is present at `percent_present`.
  AnyValue make(const reflect::Type& type, Arena& arena, unsigned percent_present);

  /// Keeps an integer type to `most` and below, where its table is wider than its true values.
  void narrow(const reflect::Type& type, std::uint64_t most) { narrowed_[&type] = most; }

  /// A number from 0 to `most`, the same with every standard library.
  std::uint64_t up_to(std::uint64_t most);

  /// The members and alternatives that have had a value so far.
  const std::set<const reflect::Field*>& filled() const { return filled_; }

 private:
  bool one_in(std::uint64_t count) { return up_to(count - 1) == 0; }
  std::uint64_t number(const reflect::Type& type);
  std::size_t size(const reflect::Type& type, std::size_t usual_spread, std::size_t most);
  void fill(reflect::Mut value);
  void fill_member(reflect::Mut owner, const reflect::Field& field);
  void fill_string(reflect::Mut value);

  std::mt19937_64 random_;
  unsigned percent_present_ = 0;
  unsigned container_depth_ = 0;
  const void* outermost_ = nullptr;
  /// What is left of one value's allowance. Once it is spent, its members are as small as may be.
  std::int64_t members_left_ = 0;
  std::set<const reflect::Field*> filled_;
  std::map<const reflect::Type*, std::uint64_t> narrowed_;
};

}  // namespace n1n2::test
