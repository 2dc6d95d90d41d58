// Storage for long-lived records that hold no pointer.
//
// A context refers to its variable parts by handles into its shard's pool. The pool owns the
// memory, and addresses stay put until their handle is freed. One thread uses a pool at a time.
//
//   pool.make(ue.registration).attempts = 1;
//   pool.push_back(ue.sessions, session);
//   reflect::release(ue, pool);  // frees both
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <span>
#include <type_traits>

#include <n1n2/detail/poison.h>

namespace n1n2 {

/// An optional T in a pool.
template <class T>
struct Handle {
  std::uint32_t slot{};
  constexpr explicit operator bool() const { return slot != 0; }
};

/// A list of T in a pool.
template <class T>
struct Pooled {
  std::uint32_t slot{};
  std::uint32_t size{};
  constexpr bool empty() const { return size == 0; }
};

using PooledBytes = Pooled<std::uint8_t>;

class Pool {
 public:
  /// The largest record or list. Callers bound what a peer can make them store.
  static constexpr std::size_t max_block_bytes = std::size_t{1} << 18;

  Pool() = default;
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;
  ~Pool();

  /// Null for an empty handle.
  template <class T>
  T* get(Handle<T> handle) {
    return handle ? static_cast<T*>(address(handle.slot)) : nullptr;
  }
  template <class T>
  const T* get(Handle<T> handle) const {
    return handle ? static_cast<const T*>(address(handle.slot)) : nullptr;
  }
  template <class T>
  std::span<T> get(Pooled<T> list) {
    return {list.empty() ? nullptr : static_cast<T*>(address(list.slot)), list.size};
  }
  template <class T>
  std::span<const T> get(Pooled<T> list) const {
    return {list.empty() ? nullptr : static_cast<const T*>(address(list.slot)), list.size};
  }

  /// The handle's record, made empty first if there was none.
  template <class T>
  T& make(Handle<T>& handle) {
    if (handle) return *get(handle);
    handle.slot = allocate(sizeof(T));
    return *new (address(handle.slot)) T{};
  }

  /// Changing a list's size may move its elements.
  template <class T>
  void assign(Pooled<T>& list, std::type_identity_t<std::span<const T>> elements) {
    // They may be a part of the list itself, which shrinking would free.
    if (elements.empty()) return free(list);
    if (elements.size() > list.size) resize(list, elements.size());
    std::memmove(address(list.slot), elements.data(), elements.size_bytes());
    if (elements.size() < list.size) resize(list, elements.size());
  }
  template <class T>
  T& push_back(Pooled<T>& list, std::type_identity_t<T> element) {
    resize(list, list.size + 1);
    return *new (&get(list).back()) T(element);
  }
  template <class T>
  void erase(Pooled<T>& list, std::size_t index) {
    const std::span<T> elements = get(list);
    for (; index + 1 < elements.size(); ++index) elements[index] = elements[index + 1];
    resize(list, list.size - 1);
  }

  /// Frees one block. `reflect::release` also follows the handles inside it.
  template <class T>
  void free(Handle<T>& handle) {
    if (handle) deallocate(handle.slot, sizeof(T));
    handle = {};
  }
  template <class T>
  void free(Pooled<T>& list) {
    if (!list.empty()) deallocate(list.slot, list.size * sizeof(T));
    list = {};
  }

  /// The size of all blocks that are not freed.
  std::size_t bytes_in_use() const { return bytes_in_use_; }

  /// The untyped layer, from here on, is for reflection and may change in any release. Slot 0 is no
  /// block, and stands for size 0.
  std::uint32_t allocate(std::size_t size) {
    const SizeClass size_class = class_of(size);
    bytes_in_use_ += size_class.slots * slot_bytes;
    std::uint32_t& free_list = free_lists_[size_class.index];
    const std::uint32_t slot = free_list;
    if (slot == 0) return extend(size_class.slots);
    if constexpr (detail::poisons) detail::unpoison(address(slot), size_class.slots * slot_bytes);
    std::memcpy(&free_list, address(slot), sizeof free_list);
    return slot;
  }
  void deallocate(std::uint32_t slot, std::size_t size) {
    const SizeClass size_class = class_of(size);
    bytes_in_use_ -= size_class.slots * slot_bytes;
    std::memcpy(address(slot), &free_lists_[size_class.index], sizeof slot);
    free_lists_[size_class.index] = slot;
    if constexpr (detail::poisons) detail::poison(address(slot), size_class.slots * slot_bytes);
  }
  std::uint32_t reallocate(std::uint32_t slot, std::size_t old_size, std::size_t new_size) {
    if (old_size == 0) return new_size != 0 ? allocate(new_size) : 0;
    if (new_size != 0) return move(slot, old_size, new_size);
    deallocate(slot, old_size);
    return 0;
  }
  void* address(std::uint32_t slot) const {
    return chunks_[slot / slots_per_chunk] + slot % slots_per_chunk * slot_bytes;
  }

 private:
  static constexpr std::size_t slot_bytes = 8;
  static constexpr std::size_t slots_per_chunk = max_block_bytes / slot_bytes;
  /// Blocks of up to so many slots fit exactly. Larger ones have four sizes to each doubling.
  static constexpr std::size_t exact_slots = 128;
  static constexpr std::size_t size_classes = 161;

  struct SizeClass {
    std::size_t index;
    std::size_t slots;
  };

  static SizeClass class_of(std::size_t size) {
    const std::size_t slots = (size + slot_bytes - 1) / slot_bytes;
    return size - 1 < exact_slots * slot_bytes ? SizeClass{slots, slots} : large_class_of(size);
  }
  static SizeClass large_class_of(std::size_t size);

  template <class T>
  void resize(Pooled<T>& list, std::size_t size) {
    list.slot = reallocate(list.slot, list.size * sizeof(T), size * sizeof(T));
    list.size = static_cast<std::uint32_t>(size);
  }
  std::uint32_t move(std::uint32_t slot, std::size_t old_size, std::size_t new_size);
  std::uint32_t extend(std::size_t slots);
  void add_chunk();

  std::byte** chunks_ = nullptr;
  std::size_t chunk_count_ = 0;
  std::size_t next_slot_ = 0;
  std::size_t bytes_in_use_ = 0;
  std::uint32_t free_lists_[size_classes] = {};
};

}  // namespace n1n2
