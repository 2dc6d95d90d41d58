// The memory of our private copy of the asn1c runtime, which is malloc's.
#pragma once

#include <cstddef>
#include <unordered_set>

namespace n1n2::asn1c::detail {

/// Zeroed memory that the runtime may free. Like `new` here, it ends the program if there is none.
void* allocate(std::size_t size);

/// While one exists, it tracks this thread's blocks, and at its end frees those that are left.
/// The runtime loses a block on some damaged input, which would stop a fuzzer.
class Sweeper {
 public:
  Sweeper();
  Sweeper(const Sweeper&) = delete;
  Sweeper& operator=(const Sweeper&) = delete;
  ~Sweeper();

  std::size_t blocks_in_use() const { return blocks_.size(); }

 private:
  std::unordered_set<void*> blocks_;
};

}  // namespace n1n2::asn1c::detail
