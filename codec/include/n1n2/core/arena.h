// Memory for what a message cannot hold by value: lists and optional records.
//
// An arena has a cap and frees everything at once; no destructor runs. Whatever was decoded into
// it or kept in it is valid until it is reset or destroyed. One thread uses it at a time.
//
// `keep`, `list` and `copy` need no check each. When there is no room they return a marked value,
// and encoding a message that holds one fails with `arena_exhausted`.
//
//   InlineArena<4096> arena;
//   message.tai_list_for_paging = arena.list<TaiListForPagingItem>({{.tai = tai}});
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <new>
#include <span>
#include <string_view>

#include <n1n2/core/extras.h>
#include <n1n2/core/opt.h>
#include <n1n2/core/views.h>
#include <n1n2/detail/poison.h>

namespace n1n2 {

namespace detail {
template <Record T>
inline constexpr T overflow_record{.extras = &overflow_extras};
}

class Arena {
 public:
  /// Every allocation is aligned to this, which suits every member type.
  static constexpr std::size_t alignment = 8;

  /// An arena in the caller's memory.
  explicit Arena(std::span<std::byte> memory);
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;

  /// Uninitialised memory, or null when there is no room.
  void* allocate(std::size_t size) {
    // The room left is a multiple of the alignment, so rounding up cannot pass the end.
    if (size > static_cast<std::size_t>(end_ - next_)) [[unlikely]] {
      return allocate_elsewhere(size);
    }
    std::byte* memory = next_;
    // So that a caller's test for null costs nothing on this path.
    if (memory == nullptr) __builtin_unreachable();
    next_ += (size + alignment - 1) & ~(alignment - 1);
    if constexpr (detail::poisons) guard(memory, size);
    return memory;
  }

  /// An empty T, or null.
  template <class T>
  T* make() {
    void* memory = allocate(sizeof(T));
    return memory != nullptr ? new (memory) T{} : nullptr;
  }

  /// `count` empty elements to fill and then assign to a List. None when there is no room.
  template <class T>
  std::span<T> make_list(std::size_t count) {
    const std::size_t size = count <= SIZE_MAX / sizeof(T) ? count * sizeof(T) : SIZE_MAX;
    T* elements = static_cast<T*>(allocate(size));
    if (elements == nullptr) return {static_cast<T*>(overflow_address()), std::size_t{0}};
    for (std::size_t i = 0; i < count; ++i) new (elements + i) T{};
    return {elements, count};
  }

  /// A shallow copy that a message may borrow.
  template <Record T>
  const T& keep(const T& value) {
    void* memory = allocate(sizeof(T));
    return memory != nullptr ? *new (memory) T(value) : detail::overflow_record<T>;
  }
  /// A side record for a message's `extras`.
  const Extras* keep_extras(const Extras& extras) {
    void* memory = allocate(sizeof(Extras));
    return memory != nullptr ? new (memory) Extras(extras) : &detail::overflow_extras;
  }
  template <class T>
  List<T> list(std::span<const T> elements) {
    // The copy of a list that had no room must not pass for an empty one.
    const bool lost = elements.data() == overflow_address();
    void* memory = lost ? nullptr : allocate(elements.size_bytes());
    if (memory == nullptr) return List<T>(static_cast<const T*>(overflow_address()), 0);
    if (!elements.empty()) std::memcpy(memory, elements.data(), elements.size_bytes());
    return List<T>(static_cast<const T*>(memory), elements.size());
  }
  template <class T>
  List<T> list(std::initializer_list<T> elements) {
    return list(std::span<const T>(elements.begin(), elements.size()));
  }
  Bytes copy(ByteSpan bytes) { return list(bytes); }
  Text copy_text(std::string_view text) {
    const List<char> kept = list(std::span<const char>(text));
    return std::string_view(kept.data(), kept.size());
  }

  /// Whether an allocation has failed since the last reset.
  bool exhausted() const { return exhausted_; }

  /// Frees everything.
  void reset() {
    if constexpr (detail::poisons) poison_from(begin_);
    next_ = begin_;
    exhausted_ = false;
  }

  /// A point to go back to, freeing only what was allocated since.
  struct Mark {
    std::byte* next;
    std::byte* end;
  };
  Mark mark() const { return {next_, end_}; }
  void rewind(Mark mark) {
    if (mark.end != end_) return;
    if constexpr (detail::poisons) poison_from(mark.next);
    next_ = mark.next;
  }

 protected:
  /// Returns an aligned block of at least `size` bytes to go on in, or an empty one.
  using Grow = std::span<std::byte> (*)(Arena& arena, std::size_t size);

  Arena(std::byte* aligned, std::size_t size, Grow grow)
      : next_(aligned), end_(aligned + size), begin_(aligned), grow_(grow) {}

 private:
  void* allocate_elsewhere(std::size_t size);
  // Only a HeapArena is poisoned, since other memory goes back to its owner without notice.
  void guard(std::byte* memory, std::size_t size);
  void poison_from(std::byte* first);
  static void* overflow_address() { return const_cast<unsigned char*>(detail::overflow_mark); }

  std::byte* next_;
  std::byte* end_;
  std::byte* begin_;
  Grow grow_ = nullptr;
  bool exhausted_ = false;
};

/// An arena that holds its own memory, for the stack.
template <std::size_t Size>
class InlineArena : public Arena {
 public:
  InlineArena() : Arena(memory_, Size / alignment * alignment, nullptr) {}

 private:
  alignas(alignment) std::byte memory_[Size];
};

/// An arena that takes blocks from the heap as it needs them, up to a cap. A reset keeps its
/// newest block, so one that is reused soon stops allocating.
class HeapArena : public Arena {
 public:
  static constexpr std::size_t default_cap_bytes = std::size_t{64} << 20;

  explicit HeapArena(std::size_t cap_bytes = default_cap_bytes);
  ~HeapArena();

  void reset() {
    if (has_older_blocks_) free_older_blocks();
    Arena::reset();
  }

 private:
  struct Block;
  static std::span<std::byte> grow(Arena& arena, std::size_t size);
  void free_older_blocks();

  Block* newest_ = nullptr;
  std::size_t held_bytes_ = 0;
  std::size_t cap_bytes_;
  bool has_older_blocks_ = false;
};

template <class T>
std::span<T> List<T>::edit(Arena& arena) {
  *this = arena.list(std::span<const T>(data_, size_));
  return {const_cast<T*>(data_), size_};
}

template <class T>
void List<T>::append(Arena& arena, const T& element) {
  if (overflowed()) return;
  const std::span<T> longer = arena.make_list<T>(size_ + 1);
  for (std::size_t i = 0; i < longer.size(); ++i) longer[i] = i < size_ ? data_[i] : element;
  *this = longer;
}

template <Record T>
T* Opt<T>::edit(Arena& arena) {
  value_ = &arena.keep(value_ != nullptr ? *value_ : T{});
  return value_ != &detail::overflow_record<T> ? const_cast<T*>(value_) : nullptr;
}

}  // namespace n1n2
