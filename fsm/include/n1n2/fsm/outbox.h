// A machine's outputs, in the order in which the host must act on them.
//
// The outbox owns copies, which stay valid until it is cleared. Reuse one: after a few inputs it
// no longer allocates. One thread uses it at a time.
//
//   for (const fsm::Output& output : outbox)
//     if (auto* send = output.as<fsm::SendBytes>()) write(send->link, send->stream, send->bytes);
//   outbox.clear();
#pragma once

#include <cstddef>
#include <vector>

#include <n1n2/core.h>
#include <n1n2/fsm/io.h>

namespace n1n2::fsm {

class Outbox {
 public:
  using value_type = Output;
  using const_iterator = std::vector<Output>::const_iterator;

  const_iterator begin() const { return outputs_.begin(); }
  const_iterator end() const { return outputs_.end(); }
  std::size_t size() const { return outputs_.size(); }
  bool empty() const { return outputs_.empty(); }
  const Output& operator[](std::size_t index) const { return outputs_[index]; }

  /// The first output of type T, or null.
  template <MemberOf<Output> T>
  const T* find() const {
    for (const Output& output : outputs_) {
      if (const T* found = output.as<T>()) return found;
    }
    return nullptr;
  }

  /// Appends a deep copy.
  Status add(const Output& output);

  void clear() {
    outputs_.clear();
    arena_.reset();
  }

 private:
  // It encodes what it sends straight into the arena.
  friend class Step;

  std::vector<Output> outputs_;
  // The host bounds an outbox by clearing it; a cap here would lose outputs instead.
  HeapArena arena_{SIZE_MAX / 4};
};

}  // namespace n1n2::fsm
